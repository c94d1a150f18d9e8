"""Finds the reversals of a stream, block by block, behind a hysteresis gate.

The `trace` record is all that is carried from one block to the next:

- `tip`: the furthest value since the last reversal, which becomes a reversal once the signal turns back.
- `direction`: +1 or -1 towards the tip, and 0 until the signal has first spanned the gate.
- `anchor`: while the direction is 0, the older of the two extremes so far. The tip is the newer.
- `samples`: how many finite values have come.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shm_agent.common.jit import inlined, trailing_zeros
from shm_agent.common.samples import Floats

Record = Any
"""One row of a structured array. Kernels read its fields as attributes."""

TRACE_FIELDS = [("anchor", "f8"), ("tip", "f8"), ("direction", "f8"), ("samples", "i8")]
BLOCK = 1024
"""Samples per pass: few enough that each stage finds the last one's output in the first-level cache."""

_COPY_SIZE = 64 * BLOCK
_WORD = 64


def checked_gate(gate: float) -> float:
    if not 0 <= gate < math.inf:
        raise ValueError(f"gate is {gate}; it must be a finite number, 0 or more, in the units of the values")
    return float(gate)


def float_chunks(values: ArrayLike) -> Iterator[Floats]:
    """Any series as the one kind of array that the kernels are compiled for, copied a piece at a time."""
    series = np.asanyarray(values)
    if series.dtype.kind not in "fiub":
        if series.dtype.kind != "O" or series.ndim == 0:  # A list with None in it is of kind "O".
            raise ValueError(
                f"the values are of type {series.dtype}; give a list or an array of real numbers"
            )
        series = series.astype(np.float64)
    if series.ndim > 1 and series.size not in (0, max(series.shape)):
        raise ValueError(f"the values have shape {series.shape}; give one series, such as a single column")
    if type(series) is not np.ndarray and hasattr(series, "mask"):
        series = np.ma.filled(series.astype(np.float64), np.nan)
    series = np.asarray(series).reshape(-1)
    for start in range(0, len(series), _COPY_SIZE):
        yield np.array(series[start : start + _COPY_SIZE], dtype=np.float64)


@inlined
def stays_inside_gate(block: Floats, trace: Record, gate: float) -> bool:
    """Whether every value is finite and none can move the tip or turn the signal back."""
    # Just short of the gate, so that rounding cannot let a reversal through.
    edge = trace.tip - trace.direction * gate * 0.999 if trace.direction else trace.anchor
    low, high = min(edge, trace.tip), max(edge, trace.tip)
    if trace.samples == 0 or not high - low < gate:
        return False
    inside = 0
    for index in range(len(block)):  # With no early exit, this compiles to vector instructions.
        inside += (block[index] >= low) & (block[index] <= high)
    return inside == len(block)


@inlined
def _copy_finite(block: Floats, points: Floats) -> int:
    """Copy the finite values to `points`, from its second place on, and return their number."""
    finite = 0
    for index in range(len(block)):
        points[index + 1] = block[index]
        finite += abs(block[index]) < math.inf
    if finite < len(block):
        place = 1
        for value in block:
            points[place] = value
            place += abs(value) < math.inf
    return finite


@inlined
def _keep_turns(points: Floats, steps: int, rising_before: bool) -> tuple[int, bool]:
    """Of `steps + 1` points keep, in place, those where rising starts or stops, and then the last.

    Returns the number of turns, and whether there was a plateau, whose ends may pass for turns. Noise turns
    at random, which defeats branch prediction, so 64 steps at a time are compared into the bits of a word.
    """
    one = np.uint64(1)
    carry = np.uint64(rising_before)
    found = level_steps = 0
    for first in range(0, steps, _WORD):
        width = min(_WORD, steps - first)
        rising = np.uint64(0)
        for bit in range(width):
            before, after = points[np.uint64(first + bit)], points[np.uint64(first + bit + 1)]
            rising |= np.uint64(after > before) << np.uint64(bit)
            level_steps += after == before
        turns = (rising ^ (rising << one | carry)) & (~np.uint64(0) >> np.uint64(_WORD - width))
        carry = rising >> np.uint64(_WORD - 1)
        while turns:
            points[np.uint64(found)] = points[np.uint64(first) + trailing_zeros(turns)]
            found += 1
            turns &= turns - one
    points[found] = points[steps]
    return found, level_steps > 0


@inlined
def _leave_start(points: Floats, count: int, trace: Record, gate: float) -> int:
    """Follow both extremes until they span the gate, which sets the direction. Returns the points used."""
    for index in range(count):
        value = points[index]
        if not min(trace.anchor, trace.tip) <= value <= max(trace.anchor, trace.tip):
            if (value > trace.tip) != (trace.tip > trace.anchor):
                trace.anchor = trace.tip
            trace.tip = value
        if trace.tip != trace.anchor and abs(trace.tip - trace.anchor) >= gate:
            trace.direction = 1.0 if trace.tip > trace.anchor else -1.0
            return index + 1
    return count


@inlined
def _apply_gate(points: Floats, count: int, trace: Record, gate: float) -> int:
    """Keep, in place, the points from which the signal turns back by the gate or more."""
    used = kept = 0
    if trace.direction == 0:
        used = _leave_start(points, count, trace, gate)
        if trace.direction == 0:
            return 0
        points[0], kept = trace.anchor, 1
    tip, direction = trace.tip, trace.direction
    for index in range(used, count):
        value = points[np.uint64(index)]
        turn_back = (tip - value) * direction
        if turn_back <= 0:
            tip = value
        elif turn_back >= gate:
            points[np.uint64(kept)] = tip
            kept += 1
            tip, direction = value, -direction
    trace.tip, trace.direction = tip, direction
    return kept


@inlined
def find_reversals(block: Floats, trace: Record, gate: float, points: Floats) -> int:
    """Write the reversals that `block` confirms to `points`, which is longer, and return their number."""
    finite = _copy_finite(block, points)
    if trace.samples == 0 and finite > 0:
        trace.anchor = trace.tip = points[1]
    trace.samples += finite
    points[0] = trace.tip
    # With no direction yet, the tip is made to pass for a turn: under a lowered gate it may be one.
    rising_before = trace.direction > 0 if trace.direction else points[1] <= points[0]
    found, has_plateau = _keep_turns(points, finite, rising_before)
    if gate > 0 or has_plateau or trace.direction == 0:
        return _apply_gate(points, found + 1, trace, gate)
    trace.tip = points[found]
    if found % 2:
        trace.direction = -trace.direction
    return found
