"""Blocks as arrays."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from shm_agent.common.samples import Block, Floats


class Run(NamedTuple):
    """Consecutive samples, each with a time."""

    times: Floats
    values: Floats
    force: Floats | None

    def part(self, start: int | None, stop: int | None = None) -> "Run":
        force = None if self.force is None else self.force[start:stop]
        return Run(self.times[start:stop], self.values[start:stop], force)

    def to_bytes(self) -> list[bytes]:
        return [column.astype("<f8").tobytes() for column in self if column is not None]

    @classmethod
    def from_bytes(cls, columns: Sequence[bytes]) -> "Run":
        times, values, *force = (np.frombuffer(column, "<f8").copy() for column in columns)
        return cls(times, values, force[0] if force else None)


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


def _forces(parts: Sequence[Block] | Sequence[Run]) -> Floats | None:
    if all(part.force is None for part in parts):
        return None
    return _joined([np.full(len(p.values), np.nan) if p.force is None else p.force for p in parts])


def join(runs: Sequence[Run]) -> Run:
    return Run(_joined([run.times for run in runs]), _joined([run.values for run in runs]), _forces(runs))


def run_of(blocks: Sequence[Block]) -> Run:
    """One block, or several of one length and step. Without a clock, the times run from zero."""
    first = blocks[0]
    values = _joined([block.values for block in blocks])
    if first.times is not None:
        times = _joined([first.times])
    else:
        times = np.array([block.start or 0.0 for block in blocks])
        if len(first.values) > 1:
            times = (times[:, None] + np.arange(len(first.values)) * (first.step or 0.0)).ravel()
    return Run(times, values, _forces(blocks))
