"""Lets blocks wait for the next commit where nobody would learn anything sooner.

A call through a monitor costs far more than the samples of one message, so this makes a large site cheap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from shm_agent.common.jit import in_place
from shm_agent.common.samples import Block, Floats
from shm_agent.monitor.monitor import Monitor
from shm_agent.record.dating import JITTER
from shm_agent.record.stretch import SampleOrigin, Stretch, outline_of
from shm_agent.record.timed import samples_of

_BAND = 0.45  # of the trigger, either way: readings inside it cannot make an event


@in_place
def _inside(values: Floats, low: float, high: float) -> bool:
    count = 0
    for index in range(len(values)):
        count += (values[index] > low) & (values[index] < high)
    return count == len(values)


def warm_up() -> None:
    _inside(np.frombuffer(bytes(8)), 0.0, 1.0)
    _inside(np.zeros(1), 0.0, 1.0)


@dataclass(slots=True)
class BufferedStream:
    """What a sensor's next block must be like to wait too. Values are as the source writes them."""

    start: float
    spacing: float
    unit: str | None
    low: float
    high: float
    quiet: bool = True
    arrival: float = 0.0
    blocks: list[Block] = field(default_factory=list)


class BlockBuffer:
    def __init__(self) -> None:
        self._expected: dict[str, BufferedStream] = {}
        self.holding: set[str] = set()

    def expect(self, monitor: Monitor, last: Block) -> None:
        """After blocks have been counted. Only an even stream on a steady clock may wait."""
        sensor, member = monitor.sensor, monitor.member.id
        timeline = sensor.timeline.state
        if (
            last.start is None
            or not len(last.values)
            or not (timeline.clock.steady and timeline.clock.lead is not None)
            or timeline.held
            or timeline.parked
        ):
            self._expected.pop(member, None)
            return
        spacing, value = last.step or timeline.spacing, float(last.values[-1])
        at_rest = monitor.open_event is None and last.force is None and not monitor.sensor.state.silent
        at_rest &= not any("silent" in case.doubts for case in monitor.proof.cases[-1:])
        width = _BAND * sensor.setup.trigger / abs(sensor.record.keeping.factor_for(last.unit)) * at_rest
        self._expected[member] = BufferedStream(
            timeline.eras[-1].last + spacing, spacing, last.unit, value - width, value + width
        )

    def hold(self, member: str, blocks: Sequence[Block], arrival: float, in_motion_too: bool) -> bool:
        """Takes all the blocks, or none."""
        if (waiting := self._expected.get(member)) is None:
            return False
        start, low, high, quiet = waiting.start, waiting.low, waiting.high, waiting.quiet
        for block in blocks:
            values = block.values
            if (
                block.start is None
                or block.lost
                or block.unit != waiting.unit
                or abs(block.start - start) > JITTER
            ):
                return False
            start = block.start + len(values) * (block.step or waiting.spacing)
            if quiet:
                quiet = (
                    _inside(values, low, high)
                    if type(values) is np.ndarray
                    else all(low < v < high for v in values)
                )
            if not (quiet or in_motion_too):
                return False
        waiting.start, waiting.quiet, waiting.arrival = start, quiet, arrival
        waiting.blocks += blocks
        self.holding.add(member)
        return True

    def outline(self, monitor: Monitor) -> tuple[list[Any], float] | None:
        """What waits, as a packed outline with its arrival. None if that would not stand for it."""
        waiting, record = self._expected[monitor.member.id], monitor.sensor.record
        first = waiting.blocks[0]
        shape = first.step, len(first.values)
        if not (
            waiting.quiet
            and record.keeping.margins
            and all((b.step, len(b.values)) == shape for b in waiting.blocks)
        ):
            return None
        whole = Stretch.of(samples_of(waiting.blocks), SampleOrigin(first.unit, first.force_unit))
        times, last = whole.samples.times, monitor.sensor.timeline.state.eras[-1].last
        starts = times[:: shape[1]]
        steps = starts - np.r_[last, times[shape[1] - 1 : -1 : shape[1]]]
        if not 0 < steps.min() <= steps.max() < 2 * waiting.spacing or any(
            b.force is not None for b in waiting.blocks
        ):
            return None
        outline = outline_of(whole)
        return (outline.pack(), waiting.arrival) if record.is_quiet(outline) else None

    def take(self, member: str) -> BufferedStream | None:
        """What waits, if anything does. It is to be counted now."""
        if member not in self.holding:
            return None
        self.holding.remove(member)
        return self._expected.pop(member)

    def forget(self, member: str) -> None:
        """Its next block is to be counted at once."""
        self._expected.pop(member, None)
