"""Finds each sample's place in the record. Coverage decides what a sample is.

In covered time with the same values it is a repeat, and in uncovered time it is new. Only other values in
covered time mean a bad clock, and then a new era begins.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Block, Floats
from shm_agent.record.clock import YEAR_2000, Era
from shm_agent.record.dating import JITTER, LEAP, SampleDater, TimelineState, Undecided
from shm_agent.record.matching import (
    LIKELY,
    NEW,
    OTHER,
    SAME,
    Codes,
    TimeTolerance,
    nearest,
    pairs_in,
    varied,
)
from shm_agent.record.record import DAY, SensorRecord
from shm_agent.record.stretch import SampleOrigin, Stretch, joined
from shm_agent.record.timed import TOLERANCE, TimedSamples, samples_of

_NEAR_THE_START = 600.0
_PROOF_MESSAGES, _PROOF_SECONDS = 3, 5.0
_MOST_HELD, _MOST_PARKED = 8192, 16
_SUDDEN, _SUDDEN_IF_STEADY = 10.0, 2.0
"""Seconds that time may go forward, beyond what has passed here, on one message's word."""


class Timeline:
    """`on_missed` takes new samples, in member time, that can have no place.

    A `sparse` sensor reports only now and then, so each of its samples covers no more than its own instant.
    """

    def __init__(
        self,
        record: SensorRecord,
        on_missed: Callable[[Stretch], None],
        sparse: bool = False,
        saved: dict[str, Any] | None = None,
    ) -> None:
        self.state = msgspec.convert(saved or {}, TimelineState)
        self.dating = SampleDater(self.state, record)
        self._record, self._on_missed, self._sparse = record, on_missed, sparse

    def is_ahead(self, block: Block) -> bool:
        """Whether a block carries times, and they begin after every sample so far."""
        first = block.start if block.times is None else block.times[0]
        return first is not None and all(first > era.last + TOLERANCE for era in self.state.eras)

    def place(self, blocks: Sequence[Block], arrival: float | None, lost: int = 0) -> None:
        """`lost` adds to what the first block says is missing before it."""
        index = 0
        while index < len(blocks):
            block, count = blocks[index], _count_alike(blocks, index, self.state.spacing)
            samples, timed = samples_of(blocks[index : index + count]), _has_times(block)
            source = SampleOrigin(block.unit, block.force_unit, 0.0, timed, None if timed else block.step)
            lost += block.lost
            if not timed:
                self.dating.stamp(Stretch.of(samples, source, lost), arrival)
            for part in () if not timed else [samples] if block.times is None else _forward_parts(samples):
                stretch = Stretch.of(part, source, lost)
                stretch.jump = block.restart and bool(part.times[0] == samples.times[0])
                self._examine(stretch, block.step, count, arrival)
                lost = 0
            self.state.block_start = blocks[index + count - 1].start or 0.0
            index, lost = index + count, 0
            if self.state.parked:
                self._unpark(arrival, paused=False)

    def release(self) -> None:
        """Decide on what waits, because the stream has paused."""
        state, held = self.state, self.state.held
        if held and not held.repeats and held.messages >= _PROOF_MESSAGES:
            state.held = None
            self.dating.begin_era(held.stretch, held.since, held)
        elif held and not held.repeats:
            self._dismiss(None)
        self._unpark(state.arrival, paused=True)

    def _examine(self, new: Stretch, step: float | None, messages: int, arrival: float | None) -> None:
        state, first = self.state, new.start
        if not state.eras:
            self.dating.begin_era(new, arrival)
            return
        newest = state.eras[-1].last
        if state.ties and first < newest - TOLERANCE <= new.end and step is None:
            cut = int(new.samples.times.searchsorted(newest - TOLERANCE))
            self._examine(new.holding(new.samples.part(0, cut)), step, messages, arrival)
            self._examine(new.holding(new.samples.part(cut), first=False), step, messages, arrival)
            return
        since, held = arrival or 0.0, state.held
        tied = abs(first - newest) <= TOLERANCE and (step is None or new.count == 1)
        if held and not (tied and held.repeats):
            earlier = held.stretch
            if first < earlier.end + TOLERANCE and pairs_in(*new.samples[:2], earlier.samples[:2]).all():
                state.repeats += new.count
                return
            if self.dating.follows(first, earlier.end) and new.source == earlier.source:
                new, messages, since = joined([earlier, new]), messages + held.messages, held.since
                state.held, tied = None, False
        if state.held:
            self._dismiss(new)
        if tied:
            self.dating.take_tied(new, arrival)
        else:
            self._compare(new, step, Undecided([], since, messages), arrival)

    def _compare(self, new: Stretch, step: float | None, waited: Undecided, arrival: float | None) -> None:
        state, era, first, last = self.state, self.state.eras[-1], new.start, new.end
        ahead = first > era.last + TOLERANCE
        goes_on = ahead and self.dating.follows(first, era.last)
        resending = state.echo is not None and self.dating.follows(first, state.echo)
        fit, clashes = (
            self._best_fit(new, step, arrival) if not ahead or len(state.eras) > 1 else (None, False)
        )
        patience = (arrival or 0.0) - waited.since
        # With nothing to compare, pace decides: a backlog comes in a rush and a live sensor does not.
        live = patience >= _PROOF_SECONDS and last - first <= 2 * patience
        if fit and not (live and (fit[1] == LIKELY).all() and self._has_only_landmarks(new, fit[0])):
            covered, same = (fit[1] != NEW).any(), new.samples.values[fit[1] == SAME]
            # A quiet, coarse sensor matches its own past by chance, so going on in step counts for more.
            if (
                not goes_on
                or varied(same)
                or (len(same) > 1 and self._record.is_strong(new))
                or (resending and covered)
            ):
                if (
                    (fit[1] == LIKELY).all()
                    and not resending
                    and arrival is not None
                    and new.count < _MOST_HELD
                ):
                    state.held = waited.holding(new, repeats=True)
                else:
                    self._take(new, *fit, waited.messages, arrival)
                return
        # Several short blocks in one second may all bear that second as their stamp.
        shares_stamp = first == state.block_start and last - first < 0.75
        reaches = last + 0.9 * state.spacing + TOLERANCE > era.last
        if ahead:
            self._go_forward(new, waited, arrival)
        elif reaches and (era.last - first < JITTER or shares_stamp):
            self.dating.append(new, arrival)
        else:
            proved = (
                waited.messages >= _PROOF_MESSAGES
                and last - first >= 2 * state.ties
                and (clashes or live or first < YEAR_2000 or self.dating.carries_on(new))
            )
            if arrival is None or proved or reaches:
                self.dating.begin_era(new, arrival, waited)
                return
            state.held, state.echo = waited.holding(new), None
            if new.count > _MOST_HELD and (clashes or not self._precedes(new)):
                state.held = None
                self.dating.begin_era(new, arrival, waited)
            elif new.count > _MOST_HELD:
                self._dismiss(None)

    def _best_fit(
        self, new: Stretch, step: float | None, arrival: float | None
    ) -> tuple[tuple[Era, Codes] | None, bool]:
        """The era in which the record does not contradict the samples, and whether it does so in any."""
        state, times, best, clashes = self.state, new.samples.times, None, False
        reach = 0.0 if self._sparse else 0.75 * step if step and new.count > 1 else 0.55 * state.spacing
        for era in reversed(state.eras):
            # A clock that counts from its start goes back there at every restart.
            near = _NEAR_THE_START if era.first > YEAR_2000 else _PROOF_SECONDS
            near *= era is state.eras[0] and arrival is not None
            current = era is state.eras[-1]
            passed = new.start <= era.last + TOLERANCE or (
                not current and self.dating.follows(new.start, era.last)
            )
            if not passed or new.end < era.first - near - TOLERANCE:
                continue
            dated = new.holding(new.samples._replace(times=era.dated(times)))
            codes = self._record.match(dated, TimeTolerance(reach, state.slip, state.ties))
            if state.ties and new.start == state.filling:
                codes[times == new.start] = NEW
            if (codes == OTHER).any() and self._runs_with_the_record(dated, codes != NEW):
                codes[codes == OTHER] = SAME
            other, same = times[codes == OTHER], new.samples.values[codes == SAME]
            proved = len(same) > 4 * len(other) and varied(same)
            at_the_edges = ((other - times[0] < JITTER) | (times[-1] - other < JITTER)).all()
            jitters = dated.end < self._record.end and _pushed_out(times, codes).sum() == len(other)
            if proved:
                return (era, codes), False
            if state.slip and at_the_edges and not (codes == NEW).any() and 2 * len(other) < len(codes):
                codes[codes == OTHER], other = LIKELY, other[:0]  # A neighbour has slipped over them.
            if len(other) and not jitters:
                clashes = True
            elif best is None:
                best = era, codes
        return best, clashes

    def _has_only_landmarks(self, new: Stretch, era: Era) -> bool:
        start, end = era.dated(new.samples.times[[0, -1]])
        return any(old.form == "landmarks" for old in self._record.read(start, end))

    def _runs_with_the_record(self, dated: Stretch, covered: NDArray[np.bool_]) -> bool:
        """Only the same motion can do so for longer than jitter lasts, even if at other instants."""
        part = dated.holding(dated.samples.pick(covered))
        return (
            part.end - part.start > JITTER
            and self._record.moves(part)
            and not self._record.differing(part).any()
        )

    def _take(self, new: Stretch, era: Era, codes: Codes, messages: int, arrival: float | None) -> None:
        """Of samples that the record does not contradict, add those that it lacks."""
        state, record, fresh = self.state, self._record, codes == NEW
        times = era.dated(new.samples.times)
        if (pushed_out := _pushed_out(times, codes)).any():
            inside, fresh, stamps = times[fresh], fresh | pushed_out, times
            times = times.copy()
            for first, stop in np.flatnonzero(np.diff(np.r_[False, fresh, False])).reshape(-1, 2):
                low, high = inside[nearest(stamps[[first, stop - 1]], inside)[0]]
                squeezed = (
                    np.minimum(stamps[first:stop], high)
                    if state.ties
                    else np.linspace(low, high, stop - first)
                )
                times[first:stop] = squeezed if pushed_out[first:stop].any() else stamps[first:stop]
            state.slip = max(state.slip, float(abs(times - stamps).max()))
        state.filling = new.end if fresh[-1] else None
        sealed = times <= record.state.sealed
        known = (codes != OTHER) & ~fresh & ~sealed
        state.repeats += int(known.sum())
        state.set_aside += int((~known & ~fresh | sealed).sum())
        state.echo, state.echoed_ties = None if fresh[-1] else new.end, 0
        dated, source = new.samples._replace(times=times), new.source._replace(offset=era.offset)
        ahead = fresh & (times > record.end) & (era is state.eras[-1])
        if (missed := fresh & sealed).any():
            self._on_missed(Stretch.of(dated.pick(missed), source))
        if (late := fresh & ~sealed & ~ahead & (times <= record.end)).any():
            record.insert(Stretch.of(dated.pick(late), source), messages)
            if era is not state.eras[-1]:
                era.last = max(era.last, new.end)
        if not era.slews:
            era.first = min(era.first, new.start)
        if ahead.any():
            self.dating.append(new.holding(new.samples.pick(ahead), first=False), arrival)

    def _go_forward(self, new: Stretch, waited: Undecided, arrival: float | None) -> None:
        state = self.state
        sudden = _SUDDEN_IF_STEADY if state.clock.steady else _SUDDEN
        passed = DAY if arrival is None else sudden + max(0.0, arrival - (state.arrival or arrival))
        if new.start - state.eras[-1].last <= passed + 2.5 * state.spacing:
            if (
                state.parked
                and state.parked[-1].fresh
                and self.dating.fills_hole(state.parked[-1].stretch, new, False)
            ):
                state.parked.pop()
            self.dating.append(new, arrival)
            return
        long_motion = new.end - new.start >= 2 * _PROOF_SECONDS and self._record.moves(new)
        witness = state.parked[-1].stretch if state.parked and state.parked[-1].fresh else None
        if any(pairs_in(*new.samples[:2], each.stretch.samples[:2]).all() for each in state.parked):
            state.repeats += new.count
        elif witness and witness.start < new.start:
            self.dating.leap(witness, state.parked.pop().since)
            self._examine(new, None, waited.messages, arrival)
        elif arrival is None or witness or waited.messages > 1 or long_motion:
            self.dating.leap(new, arrival)
        else:
            state.parked.append(waited.holding(new))

    def _unpark(self, arrival: float | None, paused: bool) -> None:
        """Place what the stream has come up to. A pause also ends the wait of all that could matter."""
        state = self.state
        for parked in list(state.parked):
            stray, newest = parked.stretch, state.eras[-1].last
            crowded = len(state.parked) > _MOST_PARKED
            near = stray.start < newest + (_SUDDEN_IF_STEADY if state.clock.steady else LEAP)
            if stray.start <= newest + TOLERANCE:
                state.parked.remove(parked)
                self._compare_stray(stray)
            elif crowded or (paused and (parked.fresh or near or self._record.moves(stray))):
                state.parked.remove(parked)
                if (paused and parked.fresh) or self.dating.believable(stray.start, parked.since):
                    self.dating.leap(stray, parked.since)
                else:
                    self._set_aside(stray)

    def _compare_stray(self, stray: Stretch) -> None:
        state, era = self.state, self.state.eras[-1]
        if stray.start > era.last + TOLERANCE:
            fit: tuple[Era, Codes] | None = era, np.zeros(stray.count, np.int8)
        else:
            fit, _ = self._best_fit(stray, stray.spacing, state.arrival)
        if fit:
            self._take(stray, *fit, 1, state.arrival)
        else:
            self._set_aside(stray)

    def _precedes(self, stretch: Stretch) -> bool:
        """Whether these samples may be a backlog from before the first that came."""
        oldest, horizon = self.state.eras[0], self._record.keeping.horizon
        return not oldest.offset and max(YEAR_2000, oldest.first - horizon) < stretch.start < oldest.first

    def _dismiss(self, following: Stretch | None) -> None:
        """The stream has not gone on from what is held."""
        state, held, self.state.held = self.state, self.state.held, None
        assert held is not None
        stretch, oldest = held.stretch, state.eras[0]
        if held.repeats:
            self._take_as_repeats(stretch)
        elif following and self.dating.fills_hole(stretch, following, True):
            pass
        elif self._precedes(stretch):
            oldest.first = stretch.start
            self._compare_stray(stretch)
        else:
            self._set_aside(stretch)

    def _take_as_repeats(self, stretch: Stretch) -> None:
        state = self.state
        if stretch.end + state.eras[-1].offset <= self._record.state.sealed:
            state.set_aside += stretch.count
        else:
            state.repeats += stretch.count
        state.echo, state.echoed_ties = stretch.end, 0

    def _set_aside(self, stretch: Stretch) -> None:
        self.state.set_aside += stretch.count
        times = self.state.eras[-1].dated(stretch.samples.times)
        if not self._record.end - self._record.keeping.horizon < times[0] <= self._record.end:
            times = times + (self._record.end - times[-1])
        self._on_missed(stretch.holding(stretch.samples._replace(times=times)))


def _count_alike(blocks: Sequence[Block], index: int, spacing: float) -> int:
    """How many blocks of one shape simply go on from one another. Nearly all do."""
    first, end = blocks[index], index + 1
    shape, newest = (first.step, len(first.values), first.unit, first.force_unit), first.start
    length, longest = (
        (shape[1] - 1) * (first.step or 0.0),
        max(2.5 * (first.step or spacing), JITTER),
    )
    while first.times is None and end < len(blocks):
        block = blocks[end]
        if block.lost or block.restart or block.times is not None:
            break
        if (block.start is None) != (newest is None):
            break
        if (block.step, len(block.values), block.unit, block.force_unit) != shape:
            break
        if newest is not None and not TOLERANCE < (block.start or 0.0) - newest - length <= longest:
            break
        newest, end = block.start, end + 1
    return end - index


def _pushed_out(times: Floats, codes: Codes) -> NDArray[np.bool_]:
    """The samples at the edge of a gap that jitter has pushed into covered time."""
    new, other = codes == NEW, codes == OTHER
    near = np.zeros(len(times), bool)
    if other.any() and new.sum() > other.sum():
        _, distance = nearest(times, times[new])
        near |= other & ((distance <= JITTER) | ((distance <= 1) & (times % 1 == 0)))
    return near


def _has_times(block: Block) -> bool:
    return block.start is not None or block.times is not None


def _forward_parts(samples: TimedSamples) -> Iterator[TimedSamples]:
    """Cut where time steps back or leaps."""
    steps = np.diff(samples.times)
    cuts = np.flatnonzero((steps < 0) | (steps >= 30 * DAY)) + 1
    return (samples.part(start, stop) for start, stop in pairwise([0, *cuts.tolist(), None]))
