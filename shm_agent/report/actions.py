"""What needs doing: which members need attention, and what to look at on each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from shm_agent.common.faults import REMEDIES
from shm_agent.common.records import Verdict
from shm_agent.common.status import Status
from shm_agent.common.words import duration, listed, moment
from shm_agent.members.member import Member
from shm_agent.monitor.status import by_urgency

TASKS: dict[Verdict, str] = {
    "replace": "Replace",
    "insufficient-data": "Recover the missing data, or inspect",
    "inspect": "Inspect",
}
_MOST_NAMED = 12
_STALE_SECONDS = 900
_VISIBLE_MM = 2.0


def needs_attention(status: Status) -> bool:
    return status["verdict"] != "reuse" or bool(remedies(status))


def named(ids: Sequence[str], most: int = _MOST_NAMED) -> str:
    """
    >>> named(["a", "b", "c", "d"], 2)
    'a, b and 2 more'
    """
    return listed(ids if len(ids) <= most + 1 else [*ids[:most], f"{len(ids) - most:,} more"])


def grouped(statuses: Iterable[Status], sentences: Callable[[Status], Iterable[str]]) -> dict[str, list[str]]:
    """Each sentence once, with the ids of the members that it holds for."""
    groups: dict[str, list[str]] = {}
    for status in statuses:
        for sentence in dict.fromkeys(sentences(status)):
            groups.setdefault(sentence, []).append(status["id"])
    return groups


def remedies(status: Status) -> list[str]:
    """Also for faults that go on without raising a doubt. A member without a sensor has its partner's."""
    if not status["has_sensor"]:
        return []
    return list(dict.fromkeys([*status["remedies"], *(REMEDIES[kind] for kind in status["active_faults"])]))


def to_do(statuses: Iterable[Status]) -> Iterator[tuple[Verdict | None, str]]:
    """The verdicts that ask for work, the most urgent first, and then the remedies."""
    ranked = by_urgency(statuses)
    for verdict, task in TASKS.items():
        due = [s["id"] + " (estimated)" * s["estimated"] for s in ranked if s["verdict"] == verdict]
        if due:
            yield verdict, f"{task}: {named(due)}."
    groups = list(grouped(ranked, remedies).items())
    for remedy, ids in groups[:_MOST_NAMED]:
        yield None, f"{named(ids)}: {remedy}"
    if len(groups) > _MOST_NAMED:
        yield None, f"Further remedies stand with their members below: {len(groups) - _MOST_NAMED:,}."


def staleness(agent: dict[str, Any] | None, now: float) -> str | None:
    """`agent` is the service's health when it last stored its state."""
    if not agent or now - agent["time"] <= _STALE_SECONDS:
        return None
    return (
        f"The service last stored its state at {moment(agent['time'])}, {duration(now - agent['time'])} ago."
    )


def look_at(status: Status, member: Member) -> Iterator[str]:
    """What the results point to, beyond what is checked on every member."""
    panel = status["kind"] == "panel"
    if status["fracture_sign"]:
        yield (
            "The force showed a failure: look for a torn or buckled plate."
            if panel
            else ("The force showed a failure: look for a loose core end, or a bent casing.")
        )
    years = status["years_left"]
    short_lived = years is not None and years < (status["limits"]["min_years_left"] or 0.0)
    if status["verdict"] == "replace":
        yield "Mark it for replacement, and check that its connections can be used again."
    elif short_lived or (status["level"] != "ok" and status["governs"] == "high-cycle"):
        yield "Worn by many small cycles: test the welds for fine cracks."
    elif status["level"] != "ok":
        where = "at the plate's corners" if panel else "where the core leaves the casing"
        yield f"Worn by yielding: look for cracks {where}."
    if member.buckling_strain is not None and status["max_range"] / 2 > member.buckling_strain:
        yield "It may have buckled: lay a straightedge across the plate."
    elif status["beyond_tested_range"]:
        yield "It moved further than was tested: look for marks of contact at both ends."
    margin, least = status["restrainer_margin"], status["limits"]["min_restrainer_margin"]
    if margin is not None and least is not None and margin < least:
        yield "Compression came near the restrainer's capacity: sight along the casing for a bow."
    if status["lower_bound"]:
        yield "Motion may have been missed: measure the slide marks and any lasting offset."
    elif abs(residual := status["event_residual_mm"]) >= _VISIBLE_MM:
        known = "longer" if residual > 0 else "shorter"
        direction = "to one side" if panel else known if status["has_sensor"] else "longer or shorter"
        yield f"It should stand about {abs(residual):,.0f} mm {direction}: measure that."
    if remedies(status) or (status["has_sensor"] and not status["samples"]):
        yield "Check the sensor, its mount and its cable."
    if not status["has_sensor"]:
        yield f"It has no sensor: compare its slide marks with those of {status['partner']}."
