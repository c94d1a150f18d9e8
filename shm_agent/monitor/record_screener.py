"""From the record's stretches to the readings that count: without what is struck, paused or impossible."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec
import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.spans import overlap
from shm_agent.monitor.interference import FaultSink
from shm_agent.monitor.plan import Mark, Plan
from shm_agent.monitor.screen import Screen
from shm_agent.record.stretch import Stretch
from shm_agent.record.timed import NO_SAMPLES, TimedSamples

_FILLED_AT_ONCE = 50_000
_CLOCKLESS_GAP = 5  # struck samples in a row
_SHAKING_TURNS = 6  # past the elastic range; a hand that moves a sensor makes fewer
_BEFORE_THE_FIRST = 5.0


class KeptReadings(NamedTuple):
    """Readings in SI. There may be none, where all up to `until` were dropped."""

    samples: TimedSamples
    until: float
    tone: Floats | None = None
    """The cycles of a tone that was taken out of them, by their range."""


class OutlineReadings(NamedTuple):
    """Readings of an outline, which stand for `count` samples."""

    samples: TimedSamples
    count: int  # type: ignore[assignment]
    spacing: float


Screened = KeptReadings | OutlineReadings | Mark


class _State(msgspec.Struct):
    position: float = NEVER
    """The time of the last sample that was taken from the record."""
    marked: float = NEVER
    """The time of the last marks that have been passed."""
    begins: float = NEVER
    """Samples up to this time are not this member's, which then read another sensor."""
    timed: bool = True
    paused_at: float | None = None
    swing: tuple[float, float, int] | None = None
    """In a pause: the furthest reading, the direction towards it, and the turns so far."""


class RecordScreener:
    def __init__(self, plan: Plan, on_fault: FaultSink, saved: dict[str, Any] | None = None) -> None:
        saved = saved or {}
        self.state = msgspec.convert(saved.get("sifter", {}), _State)
        self._plan, self._on_fault = plan, on_fault
        self._sensor = plan.at(self.state.marked).sensor
        self.ahead = [mark for mark in plan.marks if mark.time > self.state.marked]
        """The marks that have yet to be passed."""
        self.screen = self._screen(saved.get("screen"))

    def saved(self) -> dict[str, Any]:
        return {"sifter": self.state, "screen": self.screen.state()}

    @property
    def spacing(self) -> float:
        """The usual seconds between the sensor's own stamps."""
        return self.screen.spacing if self.state.timed else 0.0

    def feed(self, stretch: Stretch) -> Iterator[Screened]:
        rest: Stretch | None = stretch
        while rest and self.ahead and (time := self.ahead[0].time) < rest.end:
            if earlier := rest.between(NEVER, time):
                yield from self._sift(earlier)
            yield from self.pass_marks(time)
            rest = rest.between(time, ALWAYS)
        if rest:
            yield from self._sift(rest)

    def pass_marks(self, time: float) -> Iterator[KeptReadings | Mark]:
        state = self.state
        while self.ahead and self.ahead[0].time <= time:
            mark = self.ahead.pop(0)
            state.marked = mark.time
            if mark.kind == "range":
                self.screen = self._screen(self.screen.state())
                continue
            yield from self.flush()
            if mark.then:
                self._sensor = mark.then.sensor
                self.screen = self._screen(self.screen.state())
            elif mark.kind == "pause" and state.paused_at is None:
                state.paused_at = mark.time
            elif mark.kind == "rezero":
                state.paused_at = state.swing = None
                self.screen.allow_jump()
            yield mark

    def flush(self) -> Iterator[KeptReadings | Mark]:
        """Decide on the samples that the screen holds."""
        if self.screen.holding:
            yield from self._kept(
                self.screen.feed(NO_SAMPLES, True, self._on_fault, flush=True), self.state.position
            )

    def _kept(self, samples: TimedSamples, until: float) -> Iterator[KeptReadings | Mark]:
        if self.screen.take_false_start():
            yield Mark(until, "false start")
        yield KeptReadings(samples, until, self.screen.take_tone())

    def _screen(self, saved: dict[str, Any] | None) -> Screen:
        """A changed `range` never drops a past reading, which may be another sensor's."""
        member, stroke = self._sensor.member, self._sensor.member.sensor.stroke
        if then := next((mark for mark in self.ahead if mark.kind == "range"), None):
            stroke = (
                stroke and then.stroke and (min(stroke[0], then.stroke[0]), max(stroke[1], then.stroke[1]))
            )
            member = replace(member, sensor=replace(member.sensor, stroke=stroke))
        self._stroke = stroke
        return Screen.of(member, self._sensor.settings, saved)

    def _sift(self, stretch: Stretch) -> Iterator[Screened]:
        if stretch.start <= self.state.begins:
            self.state.position = min(stretch.end, self.state.begins)
            if own := stretch.between(self.state.begins, ALWAYS):
                yield from self._sift(own)
            return
        state, before, start = self.state, self.state.position, stretch.start
        state.position, state.timed = stretch.end, stretch.source.timed
        if stretch.jump:
            # Nothing is missing before a first sample, so that fault lies clear of any motion after it.
            span = (start - _BEFORE_THE_FIRST,) * 2 if before == NEVER else (before, start)
            self._on_fault("clock", *span, 0, None, self.spacing)
        if stretch.source.guessed:
            self._on_fault("clock", start, stretch.end, 0, None, self.spacing)
        if stretch.lost and before > NEVER and not self._nothing_fits(before, start):
            self._on_fault("gap", before, start, 0, None, self.spacing)
        if state.paused_at is not None:
            self._note_pause(stretch, state.paused_at if before > NEVER else start)
        else:
            yield from self._without_struck(stretch)

    def _without_struck(self, stretch: Stretch) -> Iterator[Screened]:
        rest: Stretch | None = stretch
        for strike in self._plan.strikes:
            if rest and overlap(strike, rest) and stretch.source.imported < strike.statement:
                if earlier := rest.between(NEVER, np.nextafter(strike.start, NEVER)):
                    yield from self._through_screen(earlier)
                struck = rest.between(np.nextafter(strike.start, NEVER), strike.end)
                if struck and not self.state.timed and struck.count >= _CLOCKLESS_GAP:
                    self._on_fault("gap", struck.start, struck.end, 0, None, 0.0)
                rest = rest.between(strike.end, ALWAYS)
        if rest:
            yield from self._through_screen(rest)

    def _nothing_fits(self, before: float, start: float) -> bool:
        """Whether an even stream goes on without a hole, so that a lost message held none of its samples."""
        settings = self._sensor.settings
        even = self.state.timed and settings.logging == "continuous" and not settings.max_gap
        return even and start - before <= 1.5 * self.screen.spacing

    def _through_screen(self, stretch: Stretch) -> Iterator[Screened]:
        source, (times, _, force) = stretch.source, stretch.samples
        if force is not None:
            with np.errstate(over="ignore"):
                force = force * self._sensor.force_factor_for(source.force_unit)
        samples = TimedSamples(times, self._readings(stretch), force)
        if stretch.form == "whole":
            yield from self._kept(
                self.screen.feed(samples, source.timed, self._on_fault, step=source.step), stretch.end
            )
            return
        first = self.screen.feed(samples.part(0, 1), source.timed, self._on_fault, step=source.step)
        yield from self._kept(first, stretch.start)
        low, high = self._stroke or (NEVER, ALWAYS)
        inside = low < samples.values.min() and samples.values.max() < high
        if stretch.count > 1 and len(first.times) and inside and not self.screen.holding:
            self.screen.rest_through(stretch.end, float(samples.values[-1]), stretch.count - 1)
            yield OutlineReadings(samples.part(1), stretch.count - 1, stretch.spacing)
        elif stretch.count > 1:  # Quiet, but not sound: the screen must see each sample.
            for index, part in enumerate(
                stretch.holding(samples, count=stretch.count).filled_in(_FILLED_AT_ONCE)
            ):
                kept = self.screen.feed(
                    part.part(int(not index)), source.timed, self._on_fault, step=source.step
                )
                yield from self._kept(kept, float(part.times[-1]))

    @np.errstate(over="ignore")
    def _readings(self, stretch: Stretch) -> Floats:
        return stretch.samples.values * self._sensor.factor_for(stretch.source.unit)

    def _note_pause(self, stretch: Stretch, since: float) -> None:
        """A pause is a gap. It gets a reading as its value if the sensor swings as in an earthquake."""
        member, readings = self._sensor.member, self._readings(stretch)
        readings = readings[np.abs(readings) < 1e100]
        tip, direction, turns = self.state.swing or (float(readings[0]) if len(readings) else 0.0, 0.0, 0)
        elastic = 2 * member.yield_strain / member.strain_per_reading
        if turns < _SHAKING_TURNS:
            for reading in readings.tolist():
                if (reading - tip) * direction > 0:
                    tip = reading
                elif abs(reading - tip) > elastic:
                    tip, direction, turns = reading, np.sign(reading - tip).item(), turns + 1
        self.state.swing = tip, direction, turns
        self._on_fault("gap", since, stretch.end, 0, tip if turns >= _SHAKING_TURNS else None, self.spacing)
