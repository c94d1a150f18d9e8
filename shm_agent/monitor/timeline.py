"""Tells new samples from repeats and late ones, so that each counts once whatever the sensor's clock does."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from shm_agent.common.samples import Block, Floats
from shm_agent.monitor.clock import DAY, JITTER, YEAR_2000, Clock, ClockState, Placed, Suspects, TimeFault
from shm_agent.monitor.memory import TOLERANCE, SampleMemory, pairs_in
from shm_agent.monitor.runs import Run, join, run_of

_PROOF_MESSAGES = 3  # in a row on an earlier clock, to show a step back and not a stray
_PROOF_SECONDS = 5.0
_MAX_HELD = 8192


class Timeline:
    """`arrival` is the agent's clock for a live message, and None for a recording."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self._state = msgspec.convert(saved["clock"], ClockState) if saved else ClockState()
        self._memory = SampleMemory(saved["memory"] if saved else None)
        self.clock = Clock(self._state, self._memory)

    def state(self) -> dict[str, Any]:
        return {"clock": self._state, "memory": self._memory.state()}

    @property
    def repeats(self) -> int:
        return self._state.repeats

    @property
    def time(self) -> float | None:
        """The member time of the newest sample."""
        return self._state.time

    def is_ahead(self, block: Block) -> bool:
        """Whether a block carries times, and they begin after every sample so far."""
        first = block.start if block.times is None else block.times[0]
        return first is not None and all(first > era[1] + TOLERANCE for era in self._state.eras)

    def place(self, blocks: Sequence[Block], arrival: float | None) -> Iterator[Placed | TimeFault]:
        index = 0
        while index < len(blocks):
            block = blocks[index]
            if count := self.clock.count_in_order(blocks, index):
                self._state.block_start = blocks[index + count - 1].start or 0.0
                yield from self.clock.accept(run_of(blocks[index : index + count]), arrival)
            elif block.start is None and block.times is None:
                while index + count < len(blocks) and _same_clockless_shape(block, blocks[index + count]):
                    count += 1
                yield self.clock.stamp(run_of(blocks[index : index + count]), arrival)
            else:
                for run in _forward_runs(run_of([block])):
                    yield from self._examine(run, block.step, arrival)
            index += count or 1

    def release(self) -> Iterator[Placed | TimeFault]:
        """Decide on what is held, because the stream has paused."""
        held = self._state.suspects
        if held and held.new and held.messages >= _PROOF_MESSAGES and held.clashes:
            self._state.suspects = None
            yield from self.clock.begin_era(Run.from_bytes(held.columns), self._state.arrival)
        elif held and held.new:
            yield from self._dismiss_suspects()

    def _examine(self, run: Run, step: float | None, arrival: float | None) -> Iterator[Placed | TimeFault]:
        state = self._state
        first, last = float(run.times[0]), float(run.times[-1])
        # Several short blocks in one second may all bear that second as their stamp.
        same_start, state.block_start = first == state.block_start and last - first < 0.75, first
        if not state.eras:
            yield from self.clock.begin_era(run, arrival)
            return
        newest = state.eras[-1][1]
        if abs(first - newest) <= TOLERANCE and (step is None or len(run.times) == 1):
            yield from self.clock.accept(self._without_tied_repeats(run, step), arrival)
            return
        passed = [era[1] for era in state.eras if first <= era[1] + TOLERANCE and last >= era[0] - TOLERANCE]
        if not passed:
            yield from self._dismiss_suspects()
            goes_on = 0 < first - newest < DAY
            yield from self.clock.accept(run, arrival) if goes_on else self.clock.begin_era(run, arrival)
            return

        old = run.part(0, int(np.searchsorted(run.times, max(passed) + TOLERANCE, "right")))
        if state.stamps_repeat and first < newest <= last:
            # The sensor may have gone on sampling within its newest second.
            counted = int((self._memory.recent()[0] == newest).sum())
            old = run.part(0, min(len(old.times), int(np.searchsorted(run.times, newest)) + counted))
        known, new, clashes = self._compare(old)
        goes_on = first > newest + TOLERANCE and self.clock.follows(first, newest)
        if (held := state.suspects) and held.new:
            goes_on |= first > held.last + TOLERANCE and self.clock.follows(first, held.last)
        # A quiet, coarse sensor matches its own past by chance, so going on in step counts for more.
        if len(known) and not clashes and (_varied(known) or not goes_on):
            state.repeats += len(old.times)
            state.echo_proved = last
            state.echo_until, state.echoed_ties = last, int((old.times == newest).sum())
            if state.suspects and not state.suspects.new:
                yield from self._dismiss_suspects()
            if len(old.times) < len(run.times):
                yield from self._dismiss_suspects()
                yield from self.clock.accept(run.part(len(old.times)), arrival)
        elif first > newest + TOLERANCE and self.clock.follows(first, newest):
            yield from self._dismiss_suspects()
            yield from self.clock.accept(run, arrival)
        elif (
            new
            and not state.suspects
            and self.clock.reaches(last, newest)
            and (newest - first < JITTER or same_start)
        ):
            yield from self.clock.accept(run, arrival)
        else:
            yield from self._hold(run, new, clashes, arrival)

    def _without_tied_repeats(self, run: Run, step: float | None) -> Run:
        """Of a run that starts on the newest stamp, the part that is new."""
        state, stamp = self._state, float(run.times[0])
        times, values = self._memory.recent()
        tied = int(np.searchsorted(run.times, stamp + TOLERANCE, "right"))
        whole_seconds = stamp % 1 == 0 and state.spacing % 1 == 0
        expects_ties = state.stamps_repeat or (whole_seconds and step is not None and step < 1)
        if not expects_ties and np.array_equal(run.values[:tied], values[-1:], equal_nan=True):
            state.repeats += tied
            state.equal_ties += len(run.times) == 1 and state.echo_until is None
            return run.part(tied)
        if state.echo_until is not None:
            # The sensor is sending its past again, and has reached the second in which it broke off.
            counted = values[times == times[-1]][state.echoed_ties :][:tied]
            if len(counted) and np.array_equal(counted, run.values[: len(counted)], equal_nan=True):
                state.repeats += len(counted)
                state.echoed_ties += len(counted)
                return run.part(len(counted))
        if _varied(run.values) and np.array_equal(run.values, values[-len(run.values) :]):
            state.repeats += len(run.values)
            return run.part(0, 0)
        state.stamps_repeat = True
        # Equal readings under this stamp looked like repeats until this one showed that stamps do repeat.
        owed = min(state.equal_ties, _MAX_HELD)
        state.repeats -= owed
        return join([Run(np.full(owed, stamp), np.full(owed, values[-1]), None), run]) if owed else run

    def _compare(self, run: Run) -> tuple[Floats, bool, bool]:
        """The values known to be counted; whether any is known to be new; whether any contradicts one."""
        state = self._state
        times, values = self._memory.recent()
        mark_times, mark_values = self._landmarks()
        found = pairs_in(run.times, run.values, np.r_[times, mark_times], np.r_[values, mark_values])
        era_start, newest, _ = state.eras[-1]
        whole_from = max(times[0], era_start) + (TOLERANCE if state.stamps_repeat else -TOLERANCE)
        new = ~found & (run.times >= whole_from) & (run.times <= newest + TOLERANCE)
        for start, end in state.holes:
            new |= ~found & (run.times > start + TOLERANCE) & (run.times < end - TOLERANCE)
        unmatched = run.times[~found & (run.times > times[0] + TOLERANCE) | new]
        clashes = pairs_in(unmatched, 0 * unmatched, times, 0 * times).any()
        return run.values[found], bool(new.any()), bool(clashes)

    def _landmarks(self) -> tuple[Floats, Floats]:
        times, values = self._memory.landmarks()
        eras = np.array(self._state.eras)
        return np.r_[times, eras[:, 0]], np.r_[values, eras[:, 2]]

    def _hold(
        self, run: Run, new: bool, clashes: bool, arrival: float | None
    ) -> Iterator[Placed | TimeFault]:
        state = self._state
        first, last = float(run.times[0]), float(run.times[-1])
        echo = (
            state.echo_until is not None and self.clock.follows(first, state.echo_until) and first > YEAR_2000
        )
        messages, since = 1, arrival or 0.0
        if held := state.suspects:
            earlier = Run.from_bytes(held.columns)
            if first < held.last + TOLERANCE and pairs_in(*run[:2], *earlier[:2]).all():
                state.repeats += len(run.times)
                return
            if self.clock.follows(first, held.last):
                run, messages, since = join([earlier, run]), held.messages + 1, held.since
                new, clashes, state.suspects = new or held.new, clashes or held.clashes, None
            else:
                yield from self._dismiss_suspects()
        # A repeat would have matched any landmark that it has run across.
        marks, _ = self._landmarks()
        margin = TOLERANCE if state.stamps_repeat else -TOLERANCE
        unproved_from = state.echo_proved + TOLERANCE if echo else run.times[0] + margin
        if ((marks > unproved_from) & (marks < last - margin)).any():
            new = clashes = True
        if echo and not new:
            state.repeats += len(run.times)
            state.echo_until = last
            return

        length, waited = last - float(run.times[0]), (arrival or 0.0) - since
        sustained = messages >= _PROOF_MESSAGES and (clashes or length >= _PROOF_SECONDS)
        overtakes = run.times[0] <= state.eras[-1][1] + TOLERANCE and self.clock.reaches(
            last, state.eras[-1][1]
        )
        # With nothing to compare, pace decides: a backlog comes in a rush and a live sensor does not.
        live = messages >= _PROOF_MESSAGES and waited >= _PROOF_SECONDS and length <= 2 * waited
        if arrival is None or live or (new and (sustained or overtakes or len(run.times) > _MAX_HELD)):
            yield from self.clock.begin_era(run, arrival)
            return
        if len(run.times) > _MAX_HELD:
            state.repeats += len(run.times)
            state.echo_until = state.echo_proved = last
            return
        state.echo_until = None
        state.suspects = Suspects(run.to_bytes(), last, since, messages, new, clashes)

    def _dismiss_suspects(self) -> Iterator[TimeFault]:
        state = self._state
        held, state.suspects = state.suspects, None
        if held is None:
            return
        run = Run.from_bytes(held.columns)
        if not held.new:
            state.repeats += len(run.times)
            return
        finite = run.values[np.isfinite(run.values)]
        start, end = (min(float(time) + state.offset, state.time or 0.0) for time in run.times[[0, -1]])
        yield TimeFault("late", start, end, len(run.times), float(np.ptp(finite)) if len(finite) else 0.0)


def _varied(values: Floats) -> bool:
    """Whether the values are too varied to match others by chance."""
    return len(set(values[:256].tolist())) > 2


def _same_clockless_shape(first: Block, other: Block) -> bool:
    clockless = other.start is None and other.times is None
    return clockless and other.step == first.step and len(other.values) == len(first.values)


def _forward_runs(run: Run) -> list[Run]:
    """Cut where time steps back or leaps."""
    steps = np.diff(run.times)
    if not len(steps) or (steps.min() >= 0 and steps.max() < 30 * DAY):
        return [run]
    cuts = np.flatnonzero((steps < 0) | (steps >= 30 * DAY)) + 1
    return [run.part(start, stop) for start, stop in pairwise([0, *cuts.tolist(), len(run.times)])]
