"""From a sensor's time to its member's.

*Sensor time* is what the source wrote. An *era* is a stretch over which it only ran forward.
*Member time* never runs back: it is sensor time plus an offset, which is zero while the clock is sound.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from shm_agent.common.faults import FaultKind
from shm_agent.common.samples import Block
from shm_agent.monitor.memory import TOLERANCE, SampleMemory
from shm_agent.monitor.runs import Run

YEAR_2000 = 946_684_800.0
DAY = 86_400.0
JITTER = 0.25  # seconds by which blocks may overlap without being called a clock fault
_SLEW = 0.01  # the rate at which an offset is given up once the sensor's clock is right again
_CLEAR = 5.0  # seconds
_MAX_ERAS = _MAX_HOLES = 16


class Placed(NamedTuple):
    """Samples to count, in member time."""

    run: Run
    timed: bool
    """Whether the times came from the sensor, so that they can be screened."""


class TimeFault(NamedTuple):
    kind: FaultKind
    start: float
    end: float
    dropped: int = 0
    span: float = 0.0
    """The range of the dropped values."""


class Suspects(msgspec.Struct):
    """Samples with times that have passed, held until they prove to be repeats, late, or a new era."""

    columns: list[bytes]
    last: float
    since: float
    messages: int
    new: bool
    clashes: bool


class ClockState(msgspec.Struct):
    eras: list[list[float]] = []  # first time, newest time, first value
    holes: list[list[float]] = []
    time: float | None = None
    offset: float = 0.0
    spacing: float = 0.0
    arrival: float | None = None
    block_start: float = 0.0
    stamps_repeat: bool = False
    equal_ties: int = 0
    echoed_ties: int = 0
    echo_until: float | None = None  # the end of the last block, if it was a known repeat
    echo_proved: float = 0.0  # the last time at which that was shown
    suspects: Suspects | None = None
    repeats: int = 0


class Clock:
    """Dates the samples that are to be counted, and remembers them."""

    def __init__(self, state: ClockState, memory: SampleMemory) -> None:
        self._state, self._memory = state, memory

    def note_gap(self, start: float, end: float) -> None:
        """Samples that turn up later inside this stretch of member time are no repeats."""
        holes, offset = self._state.holes, self._state.offset
        if holes and holes[-1][0] == start - offset:
            holes.pop()
        holes.append([start - offset, end - offset])
        if len(holes) > _MAX_HOLES:
            holes.remove(min(holes[:-1], key=lambda hole: hole[1] - hole[0]))

    def count_in_order(self, blocks: Sequence[Block], index: int) -> int:
        """How many blocks of one shape simply go on from the newest sample. Nearly all do."""
        state, first = self._state, blocks[index]
        if not state.eras or state.suspects or first.start is None:
            return 0
        newest, step, size = state.eras[-1][1], first.step, len(first.values)
        length = (size - 1) * (step or 0.0)
        limit = min((era[0] for era in state.eras[:-1] if era[1] > newest), default=np.inf) - length
        end = index
        for block in blocks[index:]:
            start = block.start
            if start is None or block.step != step or len(block.values) != size:
                break
            if not TOLERANCE < start - newest < DAY or start >= limit - TOLERANCE:
                break
            newest = start + length
            end += 1
        return end - index

    def stamp(self, run: Run, arrival: float | None) -> Placed:
        """Samples with no clock take their arrival time, or in a recording their row number."""
        state = self._state
        last = state.time or 0.0
        if arrival is None:
            times = np.arange(last + 1, last + 1 + len(run.values))
        else:
            now = max(arrival, last + (1 - _SLEW) * max(0.0, arrival - (state.arrival or arrival)))
            times = np.maximum.accumulate(np.maximum(run.times + (now - run.times[-1]), last))
        state.time, state.arrival = float(times[-1]), arrival
        return Placed(run._replace(times=times), timed=False)

    def follows(self, first: float, last: float) -> bool:
        longest = max(2.5 * self._state.spacing, 1.0 if self._state.stamps_repeat else JITTER)
        return -TOLERANCE <= first - last <= longest

    def reaches(self, last: float, newest: float) -> bool:
        return last + 0.9 * self._state.spacing + TOLERANCE > newest

    def begin_era(self, run: Run, arrival: float | None) -> Iterator[Placed | TimeFault]:
        state = self._state
        first, length = float(run.times[0]), float(run.times[-1] - run.times[0])
        # The agent's own clock may be far behind after a power cut, so a first sample gets more trust.
        believable = arrival is None or YEAR_2000 < first < arrival + (DAY if state.eras else 365 * DAY)
        if believable and (state.time is None or first > state.time):
            start, faulty = first, state.offset != 0.0
        elif state.time is None:
            start, faulty = (arrival or 0.0) - length, True
        else:
            away = arrival - state.arrival - length if arrival and state.arrival else 0.0
            start, faulty = state.time + max(state.spacing, away), True
        if faulty and state.time is not None:
            yield TimeFault("clock", state.time, start)
        elif faulty:
            # Nothing is missing before a first sample, so the fault lies clear of any motion after it.
            yield TimeFault("clock", start - _CLEAR, start - _CLEAR)
        state.offset = start - first
        state.eras = [*state.eras[1 - _MAX_ERAS :], [first, first, float(run.values[0])]]
        yield from self.accept(run, arrival)

    def accept(self, run: Run, arrival: float | None) -> Iterator[Placed]:
        if not len(run.times):
            return
        state, times = self._state, run.times
        era, first, last = state.eras[-1], float(times[0]), float(times[-1])
        before = float(times[-2]) if len(times) > 1 else era[1]
        if last > before:
            state.spacing = min(last - before, 2 * state.spacing or np.inf)
        elif len(times) > 1:
            state.stamps_repeat = True
        era[1] = max(era[1], last)
        state.echo_until, state.arrival = None, arrival
        state.equal_ties = state.echoed_ties = 0
        self._memory.remember(times, run.values)

        clocks_agree = arrival is not None and abs(last - arrival) < 60
        if state.offset < -60 and clocks_agree:
            state.offset = 0.0  # it was our own clock that was wrong; the screen flags the leap as a gap
        elif state.offset > 0 and clocks_agree:
            offsets = np.maximum(state.offset - _SLEW * (times - first + state.spacing), 0.0)
            times, state.offset = times + offsets, float(offsets[-1])
        elif state.offset:
            times = times + state.offset
        if state.time is not None and times[0] < state.time:
            times = times + (state.time + (state.spacing if last > first else 0.0) - times[0])
        state.time = float(times[-1])
        yield Placed(Run(times, run.values, run.force), timed=True)
