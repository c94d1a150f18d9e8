"""A bounded histogram of closed cycles, fine enough to score them again on another curve.

Bins are spaced like the cells of a table, 64 to each doubling of the range, so none is wider than 1.6 %.
Each also keeps the sum of its ranges: scoring a bin at its mean cancels the error's first order.
"""

import mmap
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.jit import inlined
from shm_agent.common.samples import Floats
from shm_agent.fatigue.tables import CELLS_PER_OCTAVE, cell_edges, cell_of, cells_of

Bins = NDArray[np.void]

_FIELDS = [("count", "<f8"), ("range_sum", "<f8"), ("damage", "<f8")]
_PACKED = np.dtype([("index", "<u2"), *_FIELDS])
# From 2^-32 to 2^32, which suits strain, metres and raw counts. The end bins also take all beyond them.
_FIRST_CELL = int(cells_of(np.array([2.0**-32]))[0])
_LAST = 64 * CELLS_PER_OCTAVE - 1


def empty_bins() -> Bins:
    """On pages of their own, of which only the few in use take memory."""
    size = (_LAST + 1) * np.dtype(_FIELDS).itemsize
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), _FIELDS)


@inlined
def add_cycle(bins: Bins, size: float, count: float, damage: float) -> None:
    chosen = bins[np.uint64(min(max(cell_of(size) - _FIRST_CELL, 0), _LAST))]
    chosen["count"] += count
    chosen["range_sum"] += count * size
    chosen["damage"] += damage


def add_cycles(bins: Bins, sizes: Floats, counts: Floats, damages: Floats) -> None:
    chosen = np.clip(cells_of(sizes) - _FIRST_CELL, 0, _LAST)
    for name, amounts in (("count", counts), ("range_sum", counts * sizes), ("damage", damages)):
        np.add.at(bins[name], chosen, amounts)


def occupied(bins: Bins) -> tuple[Floats, Floats, Floats]:
    """The mean range, the count and the damage of each bin in use."""
    used = bins[bins["count"] > 0]
    return used["range_sum"] / used["count"], used["count"], used["damage"]


def damage_below(bins: Bins, size: float) -> float:
    """The damage in the bins that lie wholly below a range."""
    return float(bins["damage"][: max(0, int(cells_of(np.array([size]))[0]) - _FIRST_CELL)].sum())


def scoring_error(bins: Bins, largest: float, damage_at: Callable[[Floats], Floats]) -> float:
    """How far off it can be to score each bin at its mean: at worst its cycles lie on its two edges."""
    indices = np.flatnonzero(bins["count"] > 0)
    means, counts, _ = occupied(bins)
    lows = np.where(indices == 0, 0.0, cell_edges(indices + _FIRST_CELL))
    highs = np.where(indices == _LAST, largest, np.minimum(cell_edges(indices + _FIRST_CELL + 1), largest))
    upper_share = np.divide(means - lows, highs - lows, out=np.zeros(len(means)), where=highs > lows)
    on_edges = (1 - upper_share) * damage_at(lows) + upper_share * damage_at(highs)
    return float(np.sum(counts * np.abs(on_edges - damage_at(means))))


def pack(bins: Bins) -> bytes:
    indices = np.flatnonzero(bins["count"] > 0)
    packed = np.empty(len(indices), _PACKED)
    packed["index"] = indices
    for name, _ in _FIELDS:
        packed[name] = bins[name][indices]
    return packed.tobytes()


def unpack(content: bytes) -> Bins:
    packed = np.frombuffer(content, _PACKED)
    bins = empty_bins()
    for name, _ in _FIELDS:
        if not np.all(packed[name] >= 0):
            raise ValueError(f"the histogram has a {name} that is negative or no number")
        bins[name][packed["index"]] = packed[name]
    return bins
