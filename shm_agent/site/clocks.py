"""How far each sensor's clock is ahead of the site's."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from shm_agent.monitor.monitor import Monitor

_LEAST_OFFSET = 2.0  # seconds; less may be the network's delay
_STRIDE, _LEAST_IN_A_REPLAY, _RECENT = 10.0, 5.0, 300.0  # seconds of sensor time


class _State(msgspec.Struct):
    known: dict[str, float] = {}
    reference: float | None = None
    """How far the site's clock is ahead of the agent's."""


class SiteClock:
    """It is the agent's clock if any sensor agrees with that, or else that of the first sensors heard."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self.offsets: dict[str, float] = {}
        """Those that are large enough to be applied."""
        self._marks: dict[str, float] = {}
        self._guesses: dict[str, float] = {}
        self._compare({})

    def follow(self, sensors: Sequence[Monitor]) -> dict[str, float]:
        """Bring the offsets up to date, and show each member its own. Returns those that are new."""
        heard = {m.member.id: m for m in sensors if m.channel.state.arrival is not None}
        unknown = heard.keys() - self.state.known.keys()
        watches = ((name, m.channel.timeline.state.clock) for name, m in heard.items())
        self._compare({name: w.lead for name, w in watches if w.steady and w.lead is not None})
        if self.state.reference is None and len(heard) > 1:
            timed = {name: m.history.counter.motion.now for name, m in heard.items() if m.channel.state.timed}
            spans = {name: (each.first_time, each.time) for name, each in timed.items() if each.started}
            self._compare_strides(spans, max(m.channel.state.arrival or 0.0 for m in heard.values()))
            self._confirm(heard)
        for name in heard.keys() & self.state.known.keys():
            heard[name].findings.clock_offset = round(self.state.known[name], 1) + 0.0
        return {name: offset for name, offset in self.offsets.items() if name in unknown}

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
        for name, guess in off.items() if onsets else ():
            for own in _onsets(heard.get(name)):
                stamped, shifted = (min(abs(own - shift - time) for time in onsets) for shift in (0, guess))
                if shifted < min(_LEAST_IN_A_REPLAY, stamped / 2):
                    self.state.known |= dict.fromkeys(self._guesses.keys() - off.keys(), 0.0)
                    self.state.known[name] = self._guesses.pop(name)
                    self._compare({})
                    break

    def is_known(self, sensor: str) -> bool:
        """Where no clock has been measured, as in a recording, all are taken to agree."""
        return sensor in self.state.known or not self.offsets


def _onsets(monitor: Monitor | None) -> list[float]:
    """When its recent events began."""
    if monitor is None or (time := monitor.time) is None:
        return []
    return [event.start for event in monitor.history.events(time - _RECENT, time) if event.recorded]
