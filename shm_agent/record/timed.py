"""Blocks as arrays."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Block, Floats

TOLERANCE = 2e-6
"""Seconds within which two stamps are the same. A float holds Unix time to 0.24 µs."""


class TimedSamples(NamedTuple):
    """Consecutive samples, each with a time."""

    times: Floats
    values: Floats
    force: Floats | None

    def part(self, start: int | None, stop: int | None = None) -> "TimedSamples":
        force = None if self.force is None else self.force[start:stop]
        return TimedSamples(self.times[start:stop], self.values[start:stop], force)

    def to_bytes(self) -> list[bytes]:
        return [column.astype("<f8").tobytes() for column in self if column is not None]

    @classmethod
    def from_bytes(cls, columns: Sequence[bytes]) -> "TimedSamples":
        times, values, *force = (np.frombuffer(column, "<f8").copy() for column in columns)
        return cls(times, values, force[0] if force else None)

    def pick(self, chosen: NDArray[Any]) -> "TimedSamples":
        """By a mask or by indices."""
        force = None if self.force is None else self.force[chosen]
        return TimedSamples(self.times[chosen], self.values[chosen], force)

    def between(self, start: float, end: float) -> "TimedSamples":
        """After `start`, and up to `end`."""
        return self.part(*self.times.searchsorted((start, end), "right").tolist())

    @property
    def span(self) -> float:
        """The range of the values that are numbers."""
        if len(self.values) and (span := float(self.values.max()) - float(self.values.min())) < 1e100:
            return span
        finite = self.values[np.abs(self.values) < 1e100]
        return float(finite.max() - finite.min()) if len(finite) else 0.0


NO_SAMPLES = TimedSamples(np.empty(0), np.empty(0), None)


def _joined(series: Sequence[Sequence[float] | Floats]) -> Floats:
    if len(series) == 1:
        return (
            np.require(series[0], np.float64, ("C", "W"))
            if isinstance(series[0], np.ndarray)
            else np.array(series[0], np.float64)
        )
    if isinstance(series[0], np.ndarray):
        return np.concatenate(series, dtype=np.float64)
    return np.fromiter(chain.from_iterable(series), np.float64, sum(map(len, series)))


def _forces(parts: Sequence[Block] | Sequence[TimedSamples]) -> Floats | None:
    if all(part.force is None for part in parts):
        return None
    return _joined([np.full(len(p.values), np.nan) if p.force is None else p.force for p in parts])


def join(parts: Sequence[TimedSamples]) -> TimedSamples:
    if len(parts) == 1:
        return parts[0]
    return TimedSamples(
        _joined([part.times for part in parts]), _joined([part.values for part in parts]), _forces(parts)
    )


def samples_of(blocks: Sequence[Block]) -> TimedSamples:
    """One block, or several of one length and step. Without a clock, the times run from zero."""
    first = blocks[0]
    values = _joined([block.values for block in blocks])
    if first.times is not None:
        times = _joined([first.times])
    else:
        times = np.array([block.start or 0.0 for block in blocks])
        if len(first.values) > 1:
            times = (times[:, None] + np.arange(len(first.values)) * (first.step or 0.0)).ravel()
    return TimedSamples(times, values, _forces(blocks))
