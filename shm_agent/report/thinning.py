"""Fewer points for a figure, without losing a peak."""

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Floats

Indices = NDArray[np.intp]


def peaks(times: Floats, values: Floats, columns: int) -> Indices:
    """The first and last point, and the lowest and highest in each of `columns` equal spans of time.

    >>> peaks(np.arange(8.0), np.array([0, 1, 9, 2, 3, -7, 1, 0.0]), 1).tolist()
    [0, 2, 5, 7]
    """
    if len(values) <= 2 * columns:
        return np.arange(len(values))
    edges = np.linspace(times[0], times[-1], columns, endpoint=False)
    starts = np.unique(np.searchsorted(np.maximum.accumulate(times), edges))
    ends = [0, len(values) - 1]
    return np.unique(np.concatenate([ends, _largest(values, starts), _largest(-values, starts)]))


def corners(across: Floats, up: Floats, tolerance: float) -> Indices:
    """The points that keep a path within `tolerance` of itself, and its four extremes.

    This is Douglas and Peucker's method, splitting all spans at once so that numpy does the work.
    """
    travelled = np.cumsum(np.hypot(np.diff(across, prepend=across[0]), np.diff(up, prepend=up[0])))
    kept = np.union1d([0, len(up) - 1], extremes(across, up))
    while True:
        error = np.hypot(
            across - np.interp(travelled, travelled[kept], across[kept]),
            up - np.interp(travelled, travelled[kept], up[kept]),
        )
        worst = _largest(error, kept)
        if not (too_far := error[worst] > tolerance).any():
            return kept
        # Halving as well bounds the rounds, where equal loops would otherwise come off one at a time.
        middles = kept + np.diff(kept, append=kept[-1]) // 2
        kept = np.unique(np.concatenate([kept, worst[too_far], middles[too_far]]))


def extremes(across: Floats, up: Floats) -> Indices:
    return np.array([across.argmin(), across.argmax(), up.argmin(), up.argmax()])


def _largest(values: Floats, starts: Indices) -> Indices:
    """Where each stretch has its first largest value. The first stretch starts at 0."""
    tops = np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(values)))
    candidates = np.flatnonzero(values == tops)
    return candidates[np.searchsorted(candidates, starts)]
