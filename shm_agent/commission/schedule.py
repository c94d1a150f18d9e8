"""Puts a recording on the clock, and cuts it into messages."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime

import numpy as np

from shm_agent.commission.encoder import Piece
from shm_agent.common.errors import ShmError
from shm_agent.common.samples import Block
from shm_agent.ingest.zones import parse_timezone

MOST_SAMPLES = 200
_EARLIEST, _LATEST = 946_684_800.0, 4_102_444_800.0  # the years 2000 and 2100


def parse_start(text: str, zone: str) -> float:
    """Unix seconds, from ISO 8601 or from Unix seconds.

    >>> parse_start("2026-01-01 09:00", "Asia/Tokyo")
    1767225600.0
    """
    try:
        start = float(text)
    except ValueError:
        try:
            written = datetime.fromisoformat(text.strip().upper().replace(" UTC", "Z"))
            start = written.replace(tzinfo=written.tzinfo or parse_timezone(zone)).timestamp()
        except (ValueError, OverflowError):
            start = math.nan
    if not _EARLIEST < start < _LATEST:
        raise ShmError(
            f"--start {text} is no time between the years 2000 and 2100; "
            "write now, a time such as 2026-01-01T09:00:00Z, or Unix seconds"
        )
    return start


def pieces(
    blocks: Iterable[Block], start: float | None, usual_step: float, speed: float
) -> Iterator[tuple[float, Piece]]:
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
        # A time that steps back is sent as it is, but takes no time to replay.
        steps = np.diff(times, prepend=times[0] if previous is None else previous)
        clock = elapsed + np.cumsum(np.maximum(steps, 0.0))
        rows, elapsed, previous = rows + len(values), float(clock[-1]), float(times[-1])

        first = 0
        while first < len(values):
            within = int(np.searchsorted(clock, clock[first] + (speed or math.inf) * (1 - 1e-6)))
            part = slice(first, max(first + 1, min(within, first + MOST_SAMPLES)))
            its_force = None if force is None else force[part]
            piece = Piece(times[part] + shift, step, values[part], its_force, block.unit, block.force_unit)
            yield (float(clock[part.stop - 1]) / speed if speed else 0.0), piece
            first = part.stop
