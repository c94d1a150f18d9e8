"""How far each sensor's clock is ahead of the site's."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from shm_agent.common.shelf import ALWAYS
from shm_agent.monitor.monitor import Monitor
from shm_agent.site.shakings import Shakings

_LEAST_OFFSET = 2.0  # seconds; less may be the network's delay
_STRIDE, _LEAST_IN_A_REPLAY, _RECENT = 10.0, 5.0, 300.0  # seconds of sensor time
_SHOWS_WITHIN = 120.0  # seconds of samples after which a stepped clock's new offset is known


class _State(msgspec.Struct):
    known: dict[str, float] = {}
    reference: float | None = None
    """How far the site's clock is ahead of the agent's."""
    applied: dict[str, list[tuple[float, float]]] = {}
    """For each sensor whose clock is known: from when on the site's clock each of its offsets holds."""


class SiteClock:
    """It is the agent's clock if any sensor agrees with that, or else that of the first sensors heard."""

    def __init__(self, saved: dict[str, Any] | None, shakings: Shakings) -> None:
        self.state, self._shakings = msgspec.convert(saved or {}, _State), shakings
        self.offsets: dict[str, float] = {}
        """Those that are large enough to be applied."""
        self._marks: dict[str, float] = {}
        self._guesses: dict[str, float] = {}
        self._compare({})
        self._sum_up()

    def offset_of(self, sensor: str, time: float) -> float:
        """At a time on the sensor's own clock."""
        applied = reversed(self.state.applied.get(sensor, ()))
        return next((offset for since, offset in applied if since + offset <= time), 0.0)

    def site_time(self, sensor: str, time: float, *, resumes: bool = False) -> float:
        """Of a time on the sensor's clock. Where its samples resume, a new offset takes a while to show."""
        applied = self.state.applied.get(sensor) or [(ALWAYS, self.offsets.get(sensor, 0.0))]
        known_by = time + _SHOWS_WITHIN if resumes else time
        return time - next(
            (each for since, each in reversed(applied) if since + each <= known_by), applied[0][1]
        )

    def offsets_at(self, time: float) -> dict[str, float]:
        """Of the clocks that have been off, at a time on the site's."""
        applied = ((sensor, reversed(self.state.applied[sensor])) for sensor in self._ever_off)
        return {
            sensor: next((each for since, each in past if since <= time), 0.0) for sensor, past in applied
        }

    def is_known(self, sensor: str, time: float) -> bool:
        """Where no clock has been found to be off, as in a recording, all are taken to agree."""
        applied = self.state.applied.get(sensor)
        return bool(applied and applied[0][0] <= time) or not any(self.offsets_at(time).values())

    def follow(self, sensors: Sequence[Monitor]) -> float:
        """Bring the offsets up to date. Returns the time from which any has changed, if one has."""
        heard = {m.member.id: m for m in sensors if m.sensor.state.arrival is not None}
        watches = ((name, m.sensor.timeline.state.clock) for name, m in heard.items())
        self._compare({name: w.lead for name, w in watches if w.steady and w.lead is not None})
        if self.state.reference is None and len(heard) > 1:
            timed = {name: m.history.counter.motion.now for name, m in heard.items() if m.sensor.state.timed}
            spans = {name: (each.first_time, each.time) for name, each in timed.items() if each.started}
            self._compare_strides(spans, max(m.sensor.state.arrival or 0.0 for m in heard.values()))
            self._confirm(heard)
        changed_from = ALWAYS
        for name in heard.keys() & self.state.known.keys():
            heard[name].take_clock_offset(self.state.known[name])
            changed_from = min(changed_from, self._apply(heard[name]))
        return changed_from

    def _apply(self, monitor: Monitor) -> float:
        """A first offset also holds for what the sensor has just shown. Returns from when one is new."""
        sensor, newest = monitor.member.id, monitor.sensor.record.end
        offset, applied = self.offsets.get(sensor, 0.0), self.state.applied.get(sensor, [])
        if applied and abs(applied[-1][1] - offset) < _LEAST_OFFSET / 4:
            return ALWAYS
        since = newest - offset - (0.0 if applied else _RECENT)
        ends = [*(start for start, _ in applied[1:]), since]
        holes = monitor.shelves.faults.at_hand.values()

        def is_needed(start: float, end: float, former: float) -> bool:
            """An offset under which nothing shook, and no hole began or ended, need not be remembered."""
            first, last = start + former - _SHOWS_WITHIN, end + former
            edges = (edge for hole in holes for edge in (hole.start, hole.end))
            return any(first <= edge <= last for edge in edges) or bool(
                self._shakings.shelf.between(start, end, limit=1)
            )

        kept = [
            (start, former)
            for (start, former), end in zip(applied, ends, strict=False)
            if start < since and (start == applied[0][0] or is_needed(start, end, former))
        ]
        self.state.applied[sensor] = [*kept, (since, offset)]
        if offset or applied:
            self._sum_up()
        return since if self._ever_off or applied else ALWAYS

    def _sum_up(self) -> None:
        sizes = {name: max(abs(each) for _, each in past) for name, past in self.state.applied.items()}
        self._ever_off = [name for name, size in sizes.items() if size]
        self.largest_offset = max(sizes.values(), default=0.0)

    def _compare(self, leads: Mapping[str, float]) -> None:
        """Takes the leads over the agent's clock that are steady now. The other sensors keep their offsets.

        Leads from different times are never compared, since a held-up network changes them all.
        """
        state, known = self.state, self.state.known
        familiar = [name for name in leads if name in known and state.reference is not None]
        if any(abs(lead) < _LEAST_OFFSET for lead in leads.values()):
            if state.reference and all(abs(leads[name] - known[name]) >= _LEAST_OFFSET for name in familiar):
                known.update({name: offset + state.reference for name, offset in known.items()})
            state.reference = 0.0
        elif familiar:
            # Data is late more often than clocks leap, so the least delayed sensor is believed.
            state.reference = max(leads[name] - known[name] for name in familiar)
        elif leads and state.reference != 0:
            state.reference = min(leads.values(), key=abs)
        known.update({name: lead - (state.reference or 0.0) for name, lead in leads.items()})
        self.offsets = {name: offset for name, offset in known.items() if abs(offset) >= _LEAST_OFFSET}

    def _compare_strides(self, spans: Mapping[str, tuple[float, float]], now: float) -> None:
        """For a replay, which outruns the agent's clock: sensors whose data advances in step end together.

        Takes each sensor's first and newest time, and the agent's.
        """
        strides = {name: end - self._marks.get(name, first) for name, (first, end) in spans.items()}
        if (longest := max(strides.values(), default=0.0)) < _STRIDE:
            return
        self._marks = {name: end for name, (_, end) in spans.items()}
        ends = {
            name: self._marks[name] for name, stride in strides.items() if stride > longest - _LEAST_OFFSET
        }
        if len(ends) > 1:
            ordered = sorted(end - self.state.known.get(name, 0.0) for name, end in ends.items())
            middle = ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1]
            base = min(middle, key=lambda end: abs(end - now))
            self._guesses |= {name: end - base for name, end in ends.items() if name not in self.state.known}

    def _confirm(self, heard: Mapping[str, Monitor]) -> None:
        """A replay that merely started later ends apart too, so a guess must line up two motions."""
        off = {name: guess for name, guess in self._guesses.items() if abs(guess) >= _LEAST_IN_A_REPLAY}
        onsets = [
            time for name in self._guesses.keys() - off.keys() if off for time in _onsets(heard.get(name))
        ]
        if not onsets:
            return
        for name, guess in off.items():
            for own in _onsets(heard.get(name)):
                stamped, shifted = (min(abs(own - shift - time) for time in onsets) for shift in (0, guess))
                if shifted < min(_LEAST_IN_A_REPLAY, stamped / 2):
                    self.state.known |= dict.fromkeys(self._guesses.keys() - off.keys(), 0.0)
                    self.state.known[name] = self._guesses.pop(name)
                    self._compare({})
                    break


def _onsets(monitor: Monitor | None) -> list[float]:
    """When its recent events began."""
    if monitor is None or (time := monitor.time) is None:
        return []
    return [event.start for event in monitor.history.events(time - _RECENT, time) if event.recorded]
