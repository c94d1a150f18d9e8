"""Finds each sample's place in the record. Coverage decides what a sample is.

In covered time with the same values it is a repeat, and in uncovered time it is new. Only other values in
covered time mean a bad clock, and then a new era begins.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from shm_agent.common.samples import Block, Floats
from shm_agent.common.shelf import NEVER
from shm_agent.record.clock import YEAR_2000, ClockWatch, Era, believable
from shm_agent.record.matching import LIKELY, NEW, OTHER, SAME, Codes, Leeway, pairs_in
from shm_agent.record.record import DAY, Record
from shm_agent.record.stretch import Source, Stretch, joined
from shm_agent.record.timed import TOLERANCE, TimedSamples, join, samples_of

JITTER = 0.25  # seconds by which blocks may overlap without being called a clock fault
LEAP = 60.0  # seconds that time may go forward, beyond what has passed here, on one message's word
_MOST_SLIP = 1.0
_NEAR_THE_START = 600.0
_PROOF_MESSAGES, _PROOF_SECONDS = 3, 5.0
_MOST_HELD, _MOST_ERAS, _MOST_PARKED = 8192, 16, 16
_TIES_PROVED = 4  # equal readings under one stamp; fewer may be one message that was delivered again


class _Waiting(msgspec.Struct):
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


class _State(msgspec.Struct):
    eras: list[Era] = []
    spacing: float = 0.0
    arrival: float | None = None
    timed_at: float | None = None
    """The arrival of the newest samples that had times."""
    block_start: float = 0.0
    slip: float = 0.0
    ties: bool = False
    equal_ties: int = 0
    echo: float | None = None
    """The last stamp of the message before, if that was a repeat."""
    echoed_ties: int = 0
    held: _Waiting | None = None
    """Stamped with a time that has passed."""
    parked: list[_Waiting] = []
    """Stamped suddenly far ahead."""
    repeats: int = 0
    set_aside: int = 0
    clock: ClockWatch = msgspec.field(default_factory=ClockWatch)


class Timeline:
    """`arrival` is the agent's clock for a live message, and None for a recording.

    `on_missed` takes new samples, in member time, that can have no place. A `sparse` sensor reports only now
    and then, so each of its samples covers no more than its own instant.
    """

    def __init__(
        self,
        record: Record,
        on_missed: Callable[[Stretch], None],
        sparse: bool = False,
        saved: dict[str, Any] | None = None,
    ) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._record, self._on_missed, self._sparse = record, on_missed, sparse

    def is_ahead(self, block: Block) -> bool:
        """Whether a block carries times, and they begin after every sample so far."""
        first = block.start if block.times is None else block.times[0]
        return first is not None and all(first > era.last + TOLERANCE for era in self.state.eras)

    def place(self, blocks: Sequence[Block], arrival: float | None, lost: int = 0) -> None:
        """`lost` adds to what the first block says is missing before it."""
        index = 0
        while index < len(blocks):
            block, count = blocks[index], self._count_alike(blocks, index)
            samples, timed = samples_of(blocks[index : index + count]), _has_times(block)
            source = Source(block.unit, block.force_unit, 0.0, timed, None if timed else block.step)
            lost += block.lost
            if not timed:
                self._stamp(Stretch.of(samples, source, lost), arrival)
            for part in () if not timed else [samples] if block.times is None else _forward_parts(samples):
                self._examine(Stretch.of(part, source, lost), block.step, count, arrival)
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
            self._begin_era(held.stretch, held.since, held)
        elif held and not held.repeats:
            self._dismiss(None)
        self._unpark(state.arrival, paused=True)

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

    def _count_alike(self, blocks: Sequence[Block], index: int) -> int:
        """How many blocks of one shape simply go on from one another. Nearly all do."""
        first, end = blocks[index], index + 1
        shape, newest = (first.step, len(first.values), first.unit, first.force_unit), first.start
        length, longest = (
            (shape[1] - 1) * (first.step or 0.0),
            max(2.5 * (first.step or self.state.spacing), JITTER),
        )
        while first.times is None and end < len(blocks):
            block = blocks[end]
            if block.lost or block.times is not None or (block.start is None) != (newest is None):
                break
            if (block.step, len(block.values), block.unit, block.force_unit) != shape:
                break
            if newest is not None and not TOLERANCE < (block.start or 0.0) - newest - length <= longest:
                break
            newest, end = block.start, end + 1
        return end - index

    def _stamp(self, stretch: Stretch, arrival: float | None) -> None:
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

    def _follows(self, first: float, last: float) -> bool:
        longest = max(2.5 * self.state.spacing, 1.0 if self.state.ties else JITTER)
        return -TOLERANCE <= first - last <= longest

    def _examine(self, new: Stretch, step: float | None, messages: int, arrival: float | None) -> None:
        state, first = self.state, new.start
        if not state.eras:
            self._begin_era(new, arrival)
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
            if self._follows(first, earlier.end) and new.source == earlier.source:
                new, messages, since = joined([earlier, new]), messages + held.messages, held.since
                state.held, tied = None, False
        if state.held:
            self._dismiss(new)
        if tied:
            self._take_tied(new, arrival)
        else:
            self._compare(new, step, _Waiting([], since, messages), arrival)

    def _compare(self, new: Stretch, step: float | None, waited: _Waiting, arrival: float | None) -> None:
        state, era, first, last = self.state, self.state.eras[-1], new.start, new.end
        ahead = first > era.last + TOLERANCE
        goes_on = ahead and self._follows(first, era.last)
        resending = state.echo is not None and self._follows(first, state.echo)
        fit, clashes = (
            self._best_fit(new, step, arrival) if not ahead or len(state.eras) > 1 else (None, False)
        )
        if fit:
            covered, same = (fit[1] != NEW).any(), new.samples.values[fit[1] == SAME]
            # A quiet, coarse sensor matches its own past by chance, so going on in step counts for more.
            if not goes_on or _varied(same) or (resending and covered):
                if (
                    (fit[1] == LIKELY).all()
                    and not resending
                    and arrival is not None
                    and new.count < _MOST_HELD
                ):
                    state.held = msgspec.structs.replace(waited, packed=new.pack(), repeats=True)
                else:
                    self._take(new, *fit, waited.messages, arrival)
                return
        # Several short blocks in one second may all bear that second as their stamp.
        shares_stamp = first == state.block_start and last - first < 0.75
        reaches = last + 0.9 * state.spacing + TOLERANCE > era.last
        if ahead:
            self._go_forward(new, waited, arrival)
        elif reaches and (era.last - first < JITTER or shares_stamp):
            self._append(new, arrival)
        else:
            patience = (arrival or 0.0) - waited.since
            # With nothing to compare, pace decides: a backlog comes in a rush and a live sensor does not.
            live = patience >= _PROOF_SECONDS and last - first <= 2 * patience
            proved = waited.messages >= _PROOF_MESSAGES and (
                clashes or live or first < YEAR_2000 or self._carries_on(new)
            )
            if arrival is None or proved or reaches:
                self._begin_era(new, arrival, waited)
                return
            state.held, state.echo = msgspec.structs.replace(waited, packed=new.pack()), None
            if new.count > _MOST_HELD and (clashes or not self._precedes(new)):
                state.held = None
                self._begin_era(new, arrival, waited)
            elif new.count > _MOST_HELD:
                self._dismiss(None)

    def _carries_on(self, new: Stretch) -> bool:
        """Whether these samples begin in motion, and just where the newest left off."""
        values = np.r_[self._record.newest_values()[-1:], new.samples.between(NEVER, new.start + 1).values]
        steps = abs(np.diff(values.clip(-1e100, 1e100)))
        opening = new.holding(new.samples.part(0, len(steps)))
        return self._record.moves(opening) and bool(steps[0] <= 2 * steps[1:].max(initial=0))

    def _best_fit(
        self, new: Stretch, step: float | None, arrival: float | None
    ) -> tuple[tuple[Era, Codes] | None, bool]:
        """The era in which the record does not contradict the samples, and whether it does so in any."""
        state, times, best, clashes = self.state, new.samples.times, None, False
        reach = 0.0 if self._sparse else 0.75 * step if step and new.count > 1 else 0.55 * state.spacing
        for era in reversed(state.eras):
            near = _NEAR_THE_START if era is state.eras[0] and arrival is not None else 0.0
            current = era is state.eras[-1]
            passed = new.start <= era.last + TOLERANCE or (not current and self._follows(new.start, era.last))
            if not passed or new.end < era.first - near - TOLERANCE:
                continue
            dated = new.holding(new.samples._replace(times=era.dated(times)))
            codes = self._record.match(dated, Leeway(reach, state.slip, state.ties))
            other, same = times[codes == OTHER], new.samples.values[codes == SAME]
            proved = len(same) > 4 * len(other) and _varied(same)
            at_the_edges = ((other - times[0] < JITTER) | (times[-1] - other < JITTER)).all()
            jitters = at_the_edges and 2 * (codes == NEW).sum() > len(codes) and dated.end < self._record.end
            if proved:
                return (era, codes), False
            if len(other) and not jitters:
                clashes = True
            elif best is None:
                best = era, codes
        return best, clashes

    def _take(self, new: Stretch, era: Era, codes: Codes, messages: int, arrival: float | None) -> None:
        """Of samples that the record does not contradict, add those that it lacks."""
        state, record, fresh = self.state, self._record, codes == NEW
        times = era.dated(new.samples.times)
        if 2 * fresh.sum() > len(fresh) and (codes == OTHER).any():  # Jitter has pushed its edges out.
            times, fresh = times.clip(*times[fresh][[0, -1]]), fresh | (codes == OTHER)
            state.slip = max(state.slip, JITTER)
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
            self._append(new.holding(new.samples.pick(ahead), first=False), arrival)

    def _take_tied(self, new: Stretch, arrival: float | None) -> None:
        """Samples that start on the newest stamp: the sensor's clock is coarse, or they come again."""
        state, (times, values, _) = self.state, new.samples
        tied, stored = int(times.searchsorted(times[0] + TOLERANCE, "right")), self._record.newest_values()
        again = stored[state.echoed_ties :][:tied] if state.echo is not None else stored[:0]
        if len(again) and np.array_equal(again, values[: len(again)], equal_nan=True):
            state.echoed_ties += (known := len(again))
        elif np.array_equal(values[:tied], stored[-tied:], equal_nan=True) and (
            _varied(values[:tied]) or (not state.ties and state.equal_ties < _TIES_PROVED)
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
            self._append(new.holding(new.samples.part(known)), arrival)

    def _go_forward(self, new: Stretch, waited: _Waiting, arrival: float | None) -> None:
        state = self.state
        passed = DAY if arrival is None else LEAP + max(0.0, arrival - (state.arrival or arrival))
        if new.start - state.eras[-1].last <= passed + 2.5 * state.spacing:
            if (
                state.parked
                and state.parked[-1].fresh
                and self._fills_hole(state.parked[-1].stretch, new, False)
            ):
                state.parked.pop()
            self._append(new, arrival)
            return
        long_motion = new.end - new.start >= 2 * _PROOF_SECONDS and self._record.moves(new)
        witness = state.parked[-1].stretch if state.parked and state.parked[-1].fresh else None
        if any(pairs_in(*new.samples[:2], each.stretch.samples[:2]).all() for each in state.parked):
            state.repeats += new.count
        elif witness and witness.start < new.start:
            self._leap(witness, state.parked.pop().since)
            self._examine(new, None, waited.messages, arrival)
        elif arrival is None or witness or waited.messages > 1 or long_motion:
            self._leap(new, arrival)
        else:
            state.parked.append(msgspec.structs.replace(waited, packed=new.pack()))

    def _believable(self, stamp: float, arrival: float | None) -> bool:
        return believable(stamp, arrival, LEAP if self.state.clock.steady else DAY)

    def _leap(self, new: Stretch, arrival: float | None) -> None:
        if self._believable(new.start, arrival) and not self.state.eras[-1].offset:
            self._append(new, arrival)
        else:
            self._begin_era(new, arrival)

    def _unpark(self, arrival: float | None, paused: bool) -> None:
        """Place what the stream has come up to. A pause also ends the wait of all that could matter."""
        state = self.state
        for parked in list(state.parked):
            stray, newest = parked.stretch, state.eras[-1].last
            crowded = len(state.parked) > _MOST_PARKED
            if stray.start <= newest + TOLERANCE or self._follows(stray.start, newest):
                state.parked.remove(parked)
                self._compare_stray(stray)
            elif crowded or (
                paused and (parked.fresh or stray.start < newest + LEAP or self._record.moves(stray))
            ):
                state.parked.remove(parked)
                if (paused and parked.fresh) or self._believable(stray.start, parked.since):
                    self._leap(stray, parked.since)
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
        elif following and self._fills_hole(stretch, following, True):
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

    def _fills_hole(self, stray: Stretch, following: Stretch, misdated: bool) -> bool:
        """Put a message with a stray stamp where the stream lacks just that one."""
        state, era = self.state, self.state.eras[-1]
        length = stray.end - stray.start + 2 * state.spacing
        if abs(following.start - era.last - length) > 0.25 * (length - state.spacing):
            return False
        from_the_future = not believable(
            stray.start, state.arrival, LEAP if era.last <= (state.arrival or 0.0) else DAY
        )
        if not (misdated or from_the_future or self._carries_on(stray)):
            return False
        shift = era.last + state.spacing - stray.start
        state.eras = [*state.eras[-_MOST_ERAS:-1], Era(stray.start, stray.end, era.offset + shift), era]
        placed = stray.holding(stray.samples._replace(times=stray.samples.times + shift))
        placed.jump = True
        self._append(placed, state.arrival)
        return True

    def _set_aside(self, stretch: Stretch) -> None:
        self.state.set_aside += stretch.count
        times = self.state.eras[-1].dated(stretch.samples.times)
        if not self._record.end - self._record.keeping.horizon < times[0] <= self._record.end:
            times = times + (self._record.end - times[-1])
        self._on_missed(stretch.holding(stretch.samples._replace(times=times)))

    def _begin_era(self, new: Stretch, arrival: float | None, waited: _Waiting | None = None) -> None:
        """Samples that have `waited` are dated by their first message."""
        state, end, first = self.state, self._record.end, new.start
        since = waited.since if waited and arrival is not None else arrival
        self._note_base("unix" if since is not None or first > 1e8 else "seconds")
        # The agent's own clock may be far behind after a power cut, so a first sample gets more trust.
        sound = self._believable(first, since) if state.eras else believable(first, since, 365 * DAY)
        length = (new.end - first) / (waited.messages if waited else 1)
        if sound and first > end:
            start = first
        elif end == NEVER:
            start = (since or 0.0) - (new.end - first)
        else:
            away = since - state.arrival - length if since and state.arrival else 0.0
            start = end + max(state.spacing, away if away > JITTER else 0.0)
        new.jump = start != first or any(era.offset for era in state.eras[-1:])
        right_again = since is not None and start > first and abs(first - since) < LEAP
        state.eras = [*state.eras[1 - _MOST_ERAS :], Era(first, first, start - first, right_again)]
        self._append(new, arrival, begins_era=True)

    def _append(self, new: Stretch, arrival: float | None, begins_era: bool = False) -> None:
        state, era, end, stamps = self.state, self.state.eras[-1], self._record.end, new.samples.times
        times, last = era.dated(stamps), float(stamps[-1])
        if (overlap := end - float(times[0])) > 2.5 * _MOST_SLIP and not begins_era:
            self._begin_era(new, arrival)
            return
        if overlap > TOLERANCE:
            # The block goes on from the newest sample. It is squeezed, if need be, so as not to drift away.
            start = end + state.spacing * (new.count > 1)
            stop = max(start, min(start + times[-1] - times[0], times[-1] + _MOST_SLIP))
            state.slip = max(state.slip, min(start - float(times[0]), 2 * _MOST_SLIP))
            times = np.linspace(start, stop, new.count)
        elif overlap > 0:
            times = np.maximum(times, end)
        before = float(stamps[-2]) if new.count > 1 else era.last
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


def _has_times(block: Block) -> bool:
    return block.start is not None or block.times is not None


def _varied(values: Floats) -> bool:
    """Whether the values are too varied to match others by chance."""
    return len(set(values[:256].tolist())) > 2


def _forward_parts(samples: TimedSamples) -> Iterator[TimedSamples]:
    """Cut where time steps back or leaps."""
    steps = np.diff(samples.times)
    cuts = np.flatnonzero((steps < 0) | (steps >= 30 * DAY)) + 1
    return (samples.part(start, stop) for start, stop in pairwise([0, *cuts.tolist(), None]))
