"""A member's events: those that it recorded, and those that only its neighbours did."""

from collections import deque
from typing import Any

import msgspec
import numpy as np

from shm_agent.common.faults import BLINDING, FAULT_WORDS, FaultKind
from shm_agent.common.records import Changes, Event, Waveform
from shm_agent.monitor.faults import FaultLog
from shm_agent.monitor.motion import WINDOW, Motion
from shm_agent.monitor.rescoring import Rescoring

_LEAD_IN = 2 * WINDOW
"""A trigger comes up to this long after motion starts, and the last motion as long after it stops."""
_SAME_MOTION = 10.0
_MAX_DOUBTS = 8


def _each_once(kinds: list[FaultKind]) -> list[FaultKind]:
    return [kind for kind in FAULT_WORDS if kind in kinds]


class Watch(msgspec.Struct):
    """A shaking of the site, until this member's data is known to cover it."""

    site_event: int
    start: float
    end: float
    over: bool = False


class _State(msgspec.Struct):
    numbered: int = 0
    count: int = 0
    current: Event | None = None
    worst_damage: float = 0.0
    worst_range: float = 0.0
    total_damage: float = 0.0
    doubts: list[Event] = []
    older_doubts: Event | None = None
    """Stands for all that no longer fit in `doubts`. Only an inspection of everything settles it."""
    watches: list[Watch] = []
    settled: list[tuple[float, float]] = []
    """Shakings that an inspection has dealt with."""


class EventLog:
    def __init__(
        self, changes: Changes, faults: FaultLog, lead: float, saved: dict[str, Any] | None = None
    ) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._changes = changes
        self._faults = faults
        self._lead = lead
        self._before: deque[Waveform] = deque(maxlen=4096)

    def record(self, waveform: Waveform) -> None:
        """Keep samples for the open event, or as the lead of one to come."""
        if event := self.state.current:
            self._changes.waveforms.append((event.number, waveform))
            return
        self._before.append(waveform)
        while self._before[0].times[-1] < waveform.times[-1] - self._lead:
            self._before.popleft()

    def begin(self, time: float, damage: float) -> None:
        state = self.state
        state.numbered += 1
        state.count += 1
        state.current = Event(state.numbered, time, time, damage)
        for times, deformation, force in map(msgspec.structs.astuple, self._before):
            if (first := int(np.searchsorted(times, time - self._lead))) < len(times):
                self.record(
                    Waveform(times[first:], deformation[first:], None if force is None else force[first:])
                )
        self._before.clear()

    def extend(self, event: Event, end: float, damage: float) -> None:
        event.end, event.damage_added = end, max(0.0, damage - event.damage_before)
        event.faults = _each_once(event.faults + self._faults.touching(event.start - _LEAD_IN, end))
        self._changes.events[event.number] = event

    def close(self, event: Event) -> None:
        event.open, self.state.current = False, None
        self.state.total_damage += event.damage_added
        if event.damage_added >= self.state.worst_damage:
            self.state.worst_damage, self.state.worst_range = event.damage_added, event.highest - event.lowest
        if event.faults:
            self._doubt(event)

    def add_unrecorded(self, start: float, end: float, damage: float, faults: list[FaultKind]) -> Event:
        """A shaking that left no usable samples here."""
        self.state.numbered += 1
        event = Event(self.state.numbered, start, end, damage, faults=faults, open=False, recorded=False)
        self._changes.events[event.number] = event
        self._doubt(event)
        return event

    def note_missed_motion(self, start: float, end: float, damage: float, cause: FaultKind) -> None:
        """Samples that could not be counted show that the member moved, or may have."""
        for event in filter(None, (*self.state.doubts, self.state.current)):
            if start <= event.end + _SAME_MOTION and end >= event.start - _SAME_MOTION:
                event.faults = _each_once([*event.faults, cause])
                if not event.recorded:
                    event.end = max(event.end, end)
                self._changes.events[event.number] = event
                return
        self.add_unrecorded(start, end, damage, [cause])

    def rescale(self, rescoring: Rescoring, most: float) -> None:
        """Follow a re-scored history. `most` is all the damage there is, which no event can exceed."""
        state = self.state
        # The worst event sets the reserve, so it follows its own largest cycle if that says more.
        ratio = max(rescoring.damage_ratio, rescoring.ratio_at(state.worst_range))
        state.worst_damage = min(state.worst_damage * ratio, most)
        state.worst_range *= rescoring.deformation_ratio
        state.total_damage *= rescoring.damage_ratio
        for event in filter(None, (*state.doubts, state.current)):
            rescoring.apply(event)

    def watch(self, site_event: int, start: float, end: float, over: bool) -> None:
        watches = [watch for watch in self.state.watches if watch.site_event != site_event]
        if len(watches) >= _MAX_DOUBTS:
            oldest = watches.pop(0)
            watches[0].start = min(watches[0].start, oldest.start)
        self.state.watches = [*watches, Watch(site_event, start, end, over)]

    def blind_spots(self, watch: Watch, motion: Motion, spacing: float) -> list[FaultKind]:
        """Why this member's data does not cover a shaking. `silent` clears itself if a backlog arrives."""
        if any(start <= watch.start and watch.end <= end for start, end in self.state.settled):
            return []
        if not motion.started or motion.time < watch.end - _LEAD_IN:
            return ["silent"]
        kinds = [
            kind for kind in self._faults.touching(watch.start - _LEAD_IN, watch.end) if kind in BLINDING
        ]
        too_slow = spacing > _LEAD_IN
        if (
            too_slow
            or motion.first_time > watch.start + _LEAD_IN
            or self._faults.may_have_forgotten(watch.start)
        ):
            kinds.append("gap")
        if motion.flat_since < watch.start and motion.time > watch.start:
            kinds.append("stuck")
        return _each_once(kinds)

    def resolve_watches(self, motion: Motion, spacing: float, damage: float) -> None:
        """Turn each finished watch that the data has passed into a lasting doubt, or into nothing."""
        state = self.state
        for watch in [watch for watch in state.watches if watch.over]:
            kinds = self.blind_spots(watch, motion, spacing)
            if "silent" in kinds:
                continue
            state.watches.remove(watch)
            own = [
                e
                for e in (*state.doubts, state.current)
                if e and e.start <= watch.end and e.end >= watch.start
            ]
            if kinds and all(BLINDING.isdisjoint(event.faults) for event in own):
                self.add_unrecorded(watch.start, watch.end, damage, kinds).site_event = watch.site_event

    def settle(self, doubts: list[Event], watches: list[Watch]) -> None:
        state = self.state
        for doubt in doubts:
            doubt.settled = True
            state.doubts.remove(doubt)
            self._changes.events[doubt.number] = doubt
        for watch in watches:
            state.watches.remove(watch)
        spans = [(item.start, item.end) for item in doubts] + [(item.start, item.end) for item in watches]
        state.settled = [*state.settled, *spans][-_MAX_DOUBTS:]

    def _doubt(self, event: Event) -> None:
        state = self.state
        state.doubts.append(event)
        if len(state.doubts) > _MAX_DOUBTS:
            oldest = state.doubts.pop(0)
            state.older_doubts = msgspec.structs.replace(
                oldest, faults=_each_once(oldest.faults + (state.older_doubts or oldest).faults)
            )
