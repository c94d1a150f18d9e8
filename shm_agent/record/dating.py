"""Dates the newest samples in member time, and adds them to the end of the record."""

from typing import Any

import msgspec
import numpy as np

from shm_agent.common.shelf import NEVER
from shm_agent.record.clock import ClockWatch, Era, believable
from shm_agent.record.matching import varied
from shm_agent.record.record import DAY, SensorRecord
from shm_agent.record.stretch import Stretch
from shm_agent.record.timed import TOLERANCE, TimedSamples, join

JITTER = 0.25  # seconds by which blocks may overlap without being called a clock fault
LEAP = 60.0  # seconds by which a stamp may be ahead of the agent's clock, and still be that of now
_MOST_SLIP, _SQUEEZED = 1.0, 0.9
_MOST_ERAS = 16
_TIES_PROVED = 4  # equal readings under one stamp; fewer may be one message that was delivered again


class Undecided(msgspec.Struct):
    """Samples in sensor time that have yet to show what they are."""

    packed: list[Any]
    since: float
    messages: int
    repeats: bool = False
    """Nothing so far speaks against their being repeats."""
    fresh: bool = True
    """Nothing has come after them."""

    @property
    def stretch(self) -> Stretch:
        return Stretch.unpack(self.packed)

    def holding(self, stretch: Stretch, repeats: bool = False) -> "Undecided":
        return Undecided(stretch.pack(), self.since, self.messages, repeats)


class TimelineState(msgspec.Struct):
    eras: list[Era] = []
    spacing: float = 0.0
    arrival: float | None = None
    timed_at: float | None = None
    """The arrival of the newest samples that had times."""
    block_start: float = 0.0
    slip: float = 0.0
    """Seconds by which jitter has moved a sample from its stamp, at the most."""
    ties: bool = False
    """Several samples may bear one stamp."""
    equal_ties: int = 0
    echo: float | None = None
    """The last stamp of the message before, if that was a repeat."""
    echoed_ties: int = 0
    filling: float | None = None
    """The last stamp that was put in a gap. More may come under it."""
    held: Undecided | None = None
    """Stamped with a time that has passed."""
    parked: list[Undecided] = []
    """Stamped suddenly far ahead."""
    repeats: int = 0
    set_aside: int = 0
    clock: ClockWatch = msgspec.field(default_factory=ClockWatch)


class SampleDater:
    """`arrival` is the agent's clock for a live message, and None for a recording."""

    def __init__(self, state: TimelineState, record: SensorRecord) -> None:
        self.state, self._record = state, record

    def follows(self, first: float, last: float) -> bool:
        longest = max(2.5 * self.state.spacing, 1.0 if self.state.ties else JITTER)
        return -TOLERANCE <= first - last <= longest

    def believable(self, stamp: float, arrival: float | None) -> bool:
        return believable(stamp, arrival, LEAP if self.state.clock.steady else DAY)

    def carries_on(self, new: Stretch) -> bool:
        """Whether these samples begin in motion, and just where the newest left off."""
        values = np.r_[self._record.newest_values()[-1:], new.samples.between(NEVER, new.start + 1).values]
        steps = abs(np.diff(values.clip(-1e100, 1e100)))
        opening = new.holding(new.samples.part(0, len(steps)))
        return self._record.moves(opening) and bool(steps[0] <= 2 * steps[1:].max(initial=0))

    def stamp(self, stretch: Stretch, arrival: float | None) -> None:
        """Samples with no clock take their arrival time, or in a recording their row number."""
        state, times = self.state, stretch.samples.times
        last = max(self._record.end, 0.0)
        if arrival is None:
            times = np.arange(last + 1, last + 1 + len(times))
        else:
            now = max(arrival, last + 0.99 * max(0.0, arrival - (state.arrival or arrival)))
            if state.timed_at is not None and abs(arrival - state.timed_at) < LEAP:  # a lapse of its clock
                times = times if times[-1] else np.arange(len(times), dtype=np.float64) * state.spacing
                now = last + times[-1] + state.spacing
            times = np.maximum.accumulate(np.maximum(times + (now - times[-1]), last))
        self._note_base("rows" if arrival is None else "unix")
        state.arrival = arrival
        self._record.append(stretch.holding(stretch.samples._replace(times=times)))

    def take_tied(self, new: Stretch, arrival: float | None) -> None:
        """Samples that start on the newest stamp: the sensor's clock is coarse, or they come again."""
        state, (times, values, _) = self.state, new.samples
        tied, stored = int(times.searchsorted(times[0] + TOLERANCE, "right")), self._record.newest_values()
        again = stored[state.echoed_ties :][:tied] if state.echo is not None else stored[:0]
        if len(again) and np.array_equal(again, values[: len(again)], equal_nan=True):
            state.echoed_ties += (known := len(again))
        elif np.array_equal(values[:tied], stored[-tied:], equal_nan=True) and (
            varied(values[:tied]) or (not state.ties and state.equal_ties < _TIES_PROVED)
        ):
            known = tied
            state.equal_ties += bool(new.count == 1 and times[0] % 1 == 0)
        else:
            # Equal readings under this stamp looked like repeats until this one showed that stamps do repeat.
            known, owed, state.ties = 0, state.equal_ties, True
            state.repeats -= owed
            equal = TimedSamples(np.full(owed, times[0]), np.resize(stored[-1:], owed), None)
            new = new.holding(join([equal, new.samples])) if owed else new
        state.repeats += known
        if known < new.count:
            self.append(new.holding(new.samples.part(known)), arrival)

    def leap(self, new: Stretch, arrival: float | None) -> None:
        era = self.state.eras[-1]
        near = new.start - era.last <= LEAP + 2.5 * self.state.spacing
        if near or (self.believable(new.start, arrival) and not era.offset):
            self.append(new, arrival)
        else:
            self.begin_era(new, arrival)

    def fills_hole(self, stray: Stretch, following: Stretch, misdated: bool) -> bool:
        """Put a message with a stray stamp where the stream lacks just that one."""
        state, era = self.state, self.state.eras[-1]
        length = stray.end - stray.start + 2 * state.spacing
        if abs(following.start - era.last - length) > 0.25 * (length - state.spacing):
            return False
        from_the_future = not believable(
            stray.start, state.arrival, LEAP if era.last <= (state.arrival or 0.0) else DAY
        )
        if not (misdated or from_the_future or self.carries_on(stray)):
            return False
        shift = era.last + state.spacing - stray.start
        state.eras = [*state.eras[-_MOST_ERAS:-1], Era(stray.start, stray.end, era.offset + shift), era]
        placed = stray.holding(stray.samples._replace(times=stray.samples.times + shift))
        placed.jump = True
        self.append(placed, state.arrival)
        return True

    def add_imported(self, stretch: Stretch) -> None:
        """Samples in member time that the record lacks. The live stream may yet bring the same."""
        state, record = self.state, self._record
        if stretch.start > record.end:
            record.append(stretch)
        else:
            record.insert(stretch, messages=stretch.count)
        state.eras = state.eras or [Era(stretch.start, stretch.end)]
        oldest, newest = state.eras[0], state.eras[-1]
        if not oldest.slews:
            oldest.first = min(oldest.first, stretch.start - oldest.offset)
        newest.last = max(newest.last, stretch.end - float(newest.dated(np.array(newest.last)) - newest.last))

    def begin_era(self, new: Stretch, arrival: float | None, waited: Undecided | None = None) -> None:
        """Samples that have `waited` are dated by their first message."""
        state, end, first = self.state, self._record.end, new.start
        since = waited.since if waited and arrival is not None else arrival
        self._note_base("unix" if since is not None or first > 1e8 else "seconds")
        # The agent's own clock may be far behind after a power cut, so a first sample gets more trust.
        sound = self.believable(first, since) if state.eras else believable(first, since, 365 * DAY)
        length = (new.end - first) / (waited.messages if waited else 1)
        if sound and first > end:
            start = first
        elif end == NEVER:
            start = (since or 0.0) - (new.end - first)
        else:
            away = since - state.arrival - length if since and state.arrival else 0.0
            start = end + max(state.spacing, away if away > JITTER else 0.0)
        new.jump |= start != first or any(era.offset for era in state.eras[-1:])
        right_again = since is not None and start > first and abs(first - since) < LEAP
        state.eras = [*state.eras[1 - _MOST_ERAS :], Era(first, first, start - first, right_again)]
        self.append(new, arrival, begins_era=True)

    def append(self, new: Stretch, arrival: float | None, begins_era: bool = False) -> None:
        state, era, end, stamps = self.state, self.state.eras[-1], self._record.end, new.samples.times
        times, last = era.dated(stamps), float(stamps[-1])
        if (overlap := end - float(times[0])) > 2.5 * _MOST_SLIP and not begins_era:
            self.begin_era(new, arrival)
            return
        if overlap > TOLERANCE:
            # It goes on from the newest sample, squeezed back towards its stamps if they are its own.
            start, length = end + state.spacing * (new.count > 1), float(times[-1] - times[0])
            length *= 1.0 if stamps[0] == state.block_start else _SQUEEZED
            stop = max(start, min(max(start + length, times[-1]), times[-1] + _MOST_SLIP))
            slipped = np.linspace(start, stop, new.count)
            state.slip, times = (
                max(state.slip, min(float(abs(slipped - times).max()), 2 * _MOST_SLIP)),
                slipped,
            )
        elif overlap > 0:
            times = np.maximum(times, end)
        before = (
            last - new.spacing if new.form != "whole" else float(stamps[-2]) if new.count > 1 else era.last
        )
        if last > before:
            state.spacing = min(last - before, 1.25 * state.spacing or np.inf)
        elif new.count > 1:
            state.ties = True
        era.last = max(era.last, last)
        state.echo, state.equal_ties = None, 0
        state.arrival = state.timed_at = arrival
        for parked in state.parked:
            parked.fresh = False
        if arrival is not None:
            state.clock.note(float(times[-1]), arrival)
        if times is not stamps:
            new.samples, new.source = (
                new.samples._replace(times=times),
                new.source._replace(offset=era.offset),
            )
        self._record.append(new)

    def _note_base(self, time_base: str) -> None:
        if self._record.end == NEVER:
            self._record.state.time_base = time_base
