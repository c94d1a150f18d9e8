"""Draws each event's waveform from the record, so that a crash costs none of it."""

from typing import Any

import msgspec
import numpy as np

from shm_agent.common.records import Changes, Event, Waveform
from shm_agent.common.shelf import NEVER
from shm_agent.monitor.history import CountChanges, MemberHistory

_DRAW_EVERY = 15.0  # seconds of an open event
_MOST_REDRAWN = 20  # elastic events, after a recount


class _State(msgspec.Struct):
    drawn: tuple[int, float] = (0, NEVER)
    """An event, and the time up to which its waveform is stored."""
    undrawn: list[tuple[int, float, float, float]] = []
    """Parts of waveforms that wait: the event, the times and its zero."""


class WaveformDrawer:
    """`follow` notes what is to be drawn, and `draw` puts that into `changes` when there is time."""

    def __init__(self, history: MemberHistory, changes: Changes, saved: dict[str, Any] | None) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._history, self._changes = history, changes

    def follow(self, outcome: CountChanges | None, lead: float, stalled: bool) -> None:
        """`lead` is the seconds that are drawn before an event."""
        events = [] if outcome is None else self._void(outcome) if outcome.revision else outcome.events
        drawn, current = self.state.drawn, self._history.counter.state.current
        for event in events:
            if not event.open:
                self.note(event, lead, 0.0)
        if current:
            self.state.drawn = drawn if current.number == drawn[0] else self.state.drawn
            self.note(current, lead, 0.0 if stalled else _DRAW_EVERY)

    def note(self, event: Event, lead: float, least: float) -> None:
        """What is new of an event, if that is more than the `least` seconds."""
        (number, drawn), counter = self.state.drawn, self._history.counter
        start = drawn if number == event.number else event.start - lead - 1e-4
        end = min(counter.seen[1], event.end + counter.period.sensor.settings.event_quiet)
        if event.open and end == counter.seen[1]:
            end -= 1e-4  # More samples may come under the newest stamp.
        if end > start + least:
            self.state.drawn = event.number, end
            self.state.undrawn.append((event.number, start, end, event.zero))

    def draw(self) -> None:
        parts, self.state.undrawn = self.state.undrawn, []
        for number, start, end, zero in parts:
            if len((waveform := self._waveform(start, end, zero)).times):
                self._changes.waveforms.append((number, waveform))

    def _waveform(self, start: float, end: float, zero: float) -> Waveform:
        """The counted samples that are kept whole, after `start` and up to `end`."""
        past, member = self._history.trace(start, end), self._history.plan.at(start).own.member
        samples = past.samples.between(start, end)
        whole = np.ones(len(samples.times), bool)
        for first, last in past.still:
            whole &= (samples.times < first) | (samples.times > last)
        times, readings, force = samples if whole.all() else samples.pick(whole)
        force = None if member.estimated_from else force
        return Waveform(times, (readings - zero) * member.metres_per_reading, force)

    def _void(self, outcome: CountChanges) -> list[Event]:
        """Forget the waveforms that a recount has changed. Returns the events that are worth a new one."""
        changes, state = self._changes, self.state
        # What was drawn of an event that began in sealed time could not be drawn again.
        void = {event.number for event in outcome.events if event.start > self._history.floor}
        void |= {event.number for event in outcome.withdrawn}
        changes.redrawn |= void
        changes.waveforms = [each for each in changes.waveforms if each[0] not in void]
        state.undrawn = [part for part in state.undrawn if part[0] not in void]
        if state.drawn[0] in void:
            state.drawn = 0, NEVER
        small = sorted(outcome.events, key=lambda event: event.damage_added)[:-_MOST_REDRAWN]
        void -= {event.number for event in small if not self._history.yields_in(event)}
        return [event for event in outcome.events if event.number in void]
