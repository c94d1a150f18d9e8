"""Writes a site's state inside the commit's transaction."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from shm_agent.agent.roster import Roster
from shm_agent.common.shelf import Shelf
from shm_agent.common.status import Status
from shm_agent.monitor.monitor import Monitor
from shm_agent.store.store import Store

log = logging.getLogger(__name__)

_HISTOGRAM_DAMAGE = 1e-7
_HISTOGRAM_SECONDS = 3600.0
"""A histogram is saved when it has gained that much damage, or else this often."""


class Saver:
    """Nothing is forgotten until `written`, since the transaction may fail."""

    def __init__(self, roster: Roster, store: Store) -> None:
        self._roster, self._site, self._store = roster, roster.site, store
        self._configs: dict[str, str] = {}
        self._histograms: dict[str, tuple[float, int, float]] = {}
        self._writing: dict[str, tuple[float, int, float]] = {}

    def note_configs(self, digests: Mapping[str, str]) -> None:
        """Of the config that each member is now counted and judged by, or "" if that is an earlier one."""
        self._configs |= digests

    def write(
        self, statuses: Mapping[str, Status], points: Callable[[str], Any], now: float, final: bool
    ) -> None:
        roster, site, store = self._roster, self._site, self._store
        self._writing = {}
        for name, status in statuses.items():
            monitor = site.monitors[name]
            damage, recounts, saved_at = self._histograms.get(name, (-1.0, 0, now))
            gained = (
                abs(status["damage"] - damage) > _HISTOGRAM_DAMAGE or monitor.history.recounts != recounts
            )
            due = final or gained or now - saved_at > _HISTOGRAM_SECONDS
            self._writing[name] = (
                (status["damage"], monitor.history.recounts, now) if due else self._histograms[name]
            )
            histogram = monitor.history.histogram() if due else None
            store.save(name, roster.saved(name) | {"points": points(name)}, status, histogram)
            self._write_journal(monitor)
        if any(site.monitors[name].changes.waveforms for name in statuses):
            store.waveforms.keep_under(roster.settings.waveform_cap)
        store.journal.add_statements(roster.unsaved, roster.audit)
        if self._configs or roster.unsaved:
            store.put("configs", (store.get("configs") or {}) | self._configs)
            store.put("config_history", roster.config)
        site.shakings.shelf.write()
        store.put("site", site.saved())
        store.put("unsettled", not site.is_final)

    def written(self) -> None:
        for name in self._writing:
            monitor = self._site.monitors[name]
            monitor.changes.clear()
            monitor.history.stored(archived=not self._site.busy)
            for shelf in self._shelves(monitor):
                shelf.written()
        for entry in self._roster.audit:
            log.info("%s: %s", entry.member or "site", entry.message)
        self._site.shakings.shelf.written()
        self._histograms |= self._writing
        for part in (self._configs, self._roster.unsaved, self._roster.audit):
            part.clear()

    def _shelves(self, monitor: Monitor) -> list[Shelf[Any]]:
        sensor = self._roster.sensors.get(monitor.member.id)
        return [*msgspec.structs.astuple(monitor.shelves), *(sensor.shelves if sensor else ())]

    def _write_journal(self, monitor: Monitor) -> None:
        """All of a member but its saved state."""
        name, history, changes, store = monitor.member.id, monitor.history, monitor.changes, self._store
        if rescoring := history.sealed_rescoring:
            sealed = history.sealed_events()
            store.journal.revise_history(name, history.sealed_installation, history.floor, rescoring.damage)
            if (ratios := (rescoring.deformation_ratio, rescoring.force_ratio)) != (1, 1):
                store.waveforms.rescale(name, [event.number for event in sealed], *ratios)
        store.journal.add_history(name, monitor.installation, changes)
        drawn = (
            event for _, each in changes.waveforms for event in history.events(each.times[0], each.times[-1])
        )
        store.waveforms.add(name, changes, [*monitor.shelves.events.unsaved, *drawn])
        for shelf in self._shelves(monitor):
            shelf.write()
        if changes.rewritten_from is not None:
            store.unarchive(name, monitor.installation)
        for installation, (tally, member) in history.retired.items():
            if installation < monitor.installation:
                store.archive(
                    monitor.status_of_earlier(tally, member, self._site.proof_before(monitor, installation))
                )
