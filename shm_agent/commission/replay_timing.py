"""Puts a recording on the clock, and cuts it into messages."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from shm_agent.commission.encoder import MessageSamples
from shm_agent.common.samples import Block

MOST_SAMPLES = 200
RESTART_GAP = 60.0
"""Seconds left empty where a recording's relative time restarts, so that the agent sees a gap there."""


def pieces(
    blocks: Iterable[Block], start: float | None, usual_step: float, speed: float
) -> Iterator[tuple[float, MessageSamples]]:
    """Each message's samples, and the seconds after the first sample at which it is due.

    The first sample moves to `start`, if that is given. `usual_step` spaces samples that have no time.
    A message holds one second of the replay, so a fast or unpaced replay needs few of the broker's slots.
    """
    rows, elapsed = 0, 0.0
    shift: float | None = 0.0 if start is None else None
    previous: float | None = None
    for block in blocks:
        values = np.asarray(block.values)
        force = None if block.force is None else np.asarray(block.force)
        step = None if block.times is not None else block.step or usual_step
        if step is None:
            times = np.asarray(block.times)
        else:
            times = (rows * step if block.start is None else block.start) + step * np.arange(len(values))
        if shift is None:
            shift = (start or 0.0) - times[0]
        if block.restart and previous is not None and 0 < times[0] - previous < RESTART_GAP:
            shift += RESTART_GAP
        # A time that steps back is sent as it is, but takes no time to replay.
        steps = np.diff(times, prepend=times[0] if previous is None else previous)
        clock = elapsed + np.cumsum(np.maximum(steps, 0.0))
        rows, elapsed, previous = rows + len(values), float(clock[-1]), float(times[-1])

        first = 0
        while first < len(values):
            within = int(np.searchsorted(clock, clock[first] + (speed or math.inf) * (1 - 1e-6)))
            part = slice(first, max(first + 1, min(within, first + MOST_SAMPLES)))
            its_force = None if force is None else force[part]
            piece = MessageSamples(
                times[part] + shift, step, values[part], its_force, block.unit, block.force_unit
            )
            yield (float(clock[part.stop - 1]) / speed if speed else 0.0), piece
            first = part.stop
