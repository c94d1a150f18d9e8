"""Derives every status from nothing but the record, the statements and the config's history, and compares."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from shm_agent.agent import inheritance
from shm_agent.agent.roster import Roster
from shm_agent.common.explanation import Explanation, Verification
from shm_agent.common.shelf import NEVER
from shm_agent.common.status import Status
from shm_agent.report.examination import Examination
from shm_agent.settings import Settings
from shm_agent.site.explaining import explain
from shm_agent.store.store import Store

_EXACT = ("verdict", "lower_bound", "installation", "events", "estimated")
_CLOSE = ("damage", "worst_event_damage", "max_range")
# Rest is kept only in outline, so a recount can differ by cycles within the gate.
_SHARE, _LEAST = 1e-3, 1e-6


def open_as_stored(settings: Settings, store: Store) -> Roster:
    """With the config that the state was counted with, and all that waited done. Nothing is written."""
    roster = Roster(settings, store, live=not store.get("recording"))
    if left := store.get(inheritance.KEY):
        inheritance.inherit(roster, left)
    roster.site.take_up_all()
    return roster


def explanations(roster: Roster, members: list[str]) -> dict[str, Explanation]:
    return {name: explain(roster.monitors[name]) for name in members if name in roster.monitors}


def explained(settings: Settings, store: Store, members: list[str]) -> Examination:
    """For a report that shows each member's evidence, and is not verified."""
    return Examination(explanations(open_as_stored(settings, store), members))


def verified(settings: Settings, store: Store, members: list[str]) -> Examination:
    """Also counts the whole record again. That uses the roster up, so the explanations come first."""
    roster = open_as_stored(settings, store)
    return Examination(explanations(roster, members), verify(settings, store, roster))


def verify(settings: Settings, store: Store, roster: Roster) -> Verification:
    """`roster` is from `open_as_stored`, in a transaction that is still open. This uses it up."""
    stored, used, site = store.statuses(), store.get("configs") or {}, roster.site
    edited = [spec.id for spec in settings.members if used.get(spec.id, spec.digest()) != spec.digest()]
    settled = {
        spec.id: roster.monitors[spec.id].status() for spec in settings.members if spec.id in roster.monitors
    }
    proofs = {name: _doubts(roster, name) for name in settled}

    site.derivation.trusts_digests = False
    for monitor in site.monitors.values():
        monitor.history.count_again()
    site.derive_from(NEVER)
    site.take_up_all()

    differences = []
    for name, status in settled.items():
        # The stored status is not due to be final while work waits, nor if another config judged it.
        final = name not in edited and not (store.get("unsettled") or store.format_is_old)
        derived = roster.monitors[name].status()
        found = list(_differences(stored[name] if final else status, derived))
        if (
            store.format_is_old
            and name not in edited
            and stored[name]["verdict"] == "reuse" != derived["verdict"]
        ):
            found.append(f"an earlier release stored the verdict reuse, and it is {derived['verdict']}")
        if not found and proofs[name] != _doubts(roster, name):
            found.append(
                f"the stored doubts are {proofs[name]}, and the derived ones {_doubts(roster, name)}"
            )
        differences += [f"{name}: {each}" for each in found]
    return Verification(len(settled), differences, edited)


def _doubts(roster: Roster, name: str) -> list[str]:
    proof = roster.monitors[name].proof
    doubts = [f"{', '.join(case.doubts)} at {case.start:.0f}" for case in proof.cases if case.doubts]
    return doubts + [f"unwatched at {each.start:.0f}" for each in proof.unwatched if each.excused_by is None]


def _differences(stored: Status, derived: Status) -> Iterator[str]:
    was: Mapping[str, Any] = stored
    now: Mapping[str, Any] = derived
    for key in _EXACT:
        if was[key] != now[key]:
            yield f"{key} is stored as {was[key]}, and derived as {now[key]}"
    for key in _CLOSE:
        if not math.isclose(was[key], now[key], rel_tol=_SHARE, abs_tol=_LEAST):
            yield f"{key} is stored as {was[key]:.6g}, and derived as {now[key]:.6g}"
