"""Rainflow counting on a stream, by the three-point rule of ASTM E1049, section 5.4.4.

The stack holds the reversals that have not closed a cycle. Its ranges shrink from the bottom to the top.
It is never cut: random vibration leaves a few dozen points, and a sensor with L distinct readings at most L.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shm_agent.common.jit import choose, inlined, kernel
from shm_agent.common.samples import Floats
from shm_agent.fatigue.reversals import (
    BLOCK,
    TRACE_FIELDS,
    Record,
    checked_gate,
    find_reversals,
    float_chunks,
    stays_inside_gate,
)
from shm_agent.fatigue.stress import stress_at
from shm_agent.fatigue.tables import NO_TABLE, Table

Rows = NDArray[np.void]
Scratch = tuple[Floats, NDArray[np.int64], Rows]

COUNTER = np.dtype([*TRACE_FIELDS, ("gate", "f8"), ("scale", "f8"), ("depth", "i8"), ("unchanged", "i8")])
"""`depth` is the stack's height. Its lowest `unchanged` points have stayed since that field was last set."""
POINT = np.dtype(
    [
        *(("value", "f8"), ("reach", "i8"), ("stress", "f8")),
        *(("damage", "f8"), ("inelastic", "f8"), ("high_cycle", "f8"), ("excess", "f8")),
    ]
)
"""A reversal on the stack. The last four fields are for the Miner sum: totals of the half cycles below."""
LOOP = np.dtype(
    [("start", "f8"), ("end", "f8"), ("count", "f8"), ("start_stress", "f8"), ("end_stress", "f8")]
)
CYCLE = np.dtype([("range", "f8"), ("mean", "f8"), ("count", "f8")])


@inlined
def reach_of(value: float, is_peak: bool) -> int:
    """An integer that is larger for a higher peak or a lower valley. Integers compare faster than floats."""
    magnitude = np.float64(abs(value)).view(np.int64)
    return magnitude if (value > 0) == is_peak else -magnitude  # type: ignore[return-value]


@inlined
def _write_loop(loop: Record, start: Record, end: Record, count: float, has_stress: bool) -> None:
    loop["start"], loop["end"], loop["count"] = start["value"], end["value"], count
    if has_stress:
        loop["start_stress"], loop["end_stress"] = start["stress"], end["stress"]


@inlined
def _stack_up(
    scratch: Scratch, count: int, counter: Record, stack: Rows, first_loading: Table, has_stress: bool
) -> int:
    """Push `count` points, write the cycles that they close, and return their number.

    Y is the range between the top two points, and X runs from there to the new one, so X ≥ Y when the new
    point reaches as far as Y's start. No processor can predict that. Each turn of the loop therefore writes
    both outcomes, the pushed point and the closed cycle, and keeps one of them by moving its index on.
    """
    points, reaches, loops = scratch
    depth, scale = counter.depth, counter.scale
    index = closed = 0
    reach = reaches[0]
    start_reach, end_reach = stack[max(depth - 2, 0)]["reach"], stack[max(depth - 1, 0)]["reach"]
    while index < count:
        new, loop = stack[np.uint64(depth)], loops[np.uint64(closed)]
        new["value"], new["reach"] = points[np.uint64(index)], reach
        if has_stress:
            new["stress"] = stress_at(new["value"], stack, depth, scale, first_loading)
        next_reach = reaches[np.uint64(index + 1)]
        closes = reach >= start_reach
        if depth >= 4:
            # Step 4: if X ≥ Y, then Y is a whole cycle and both its points go.
            _write_loop(loop, stack[np.uint64(depth - 2)], stack[np.uint64(depth - 1)], 1.0, has_stress)
            start_reach = choose(closes, stack[np.uint64(depth - 4)]["reach"], end_reach)
            end_reach = choose(closes, stack[np.uint64(depth - 3)]["reach"], reach)
            reach = choose(closes, reach, next_reach)
            closed, index, depth = closed + closes, index + 1 - closes, depth + choose(closes, -2, 1)
        elif closes and depth == 3:
            # The same, where only the starting point is left.
            _write_loop(loop, stack[1], stack[2], 1.0, has_stress)
            closed, depth, end_reach = closed + 1, 1, stack[0]["reach"]
        elif closes and depth == 2:
            # Step 5: Y holds the starting point, so it is half a cycle and only that point goes.
            _write_loop(loop, stack[0], stack[1], 0.5, has_stress)
            stack[0] = stack[1]
            closed, depth = closed + 1, 1
        else:
            start_reach, end_reach, reach = end_reach, reach, next_reach
            index, depth = index + 1, depth + 1
    counter.depth = depth
    return closed


@kernel
def new_scratch(samples: int, stack: Rows) -> Scratch:
    """Working space for the blocks of one call: points, their reaches, and closed cycles."""
    rows = min(samples, BLOCK) + 2
    return np.empty(rows), np.empty(rows + 1, np.int64), np.empty(len(stack), LOOP)


@inlined
def count_block(block: Floats, counter: Record, stack: Rows, first_loading: Table, scratch: Scratch) -> int:
    """Take in one block, write the cycles that it closes to the scratch space, and return their number.

    The stack needs `counter.depth + len(block) + 2` rows.
    """
    points, reaches, _ = scratch
    count = find_reversals(block, counter, counter.gate, points) + 1
    if counter.direction == 0:
        return 0
    # The tip can only move further, so what it closes stays closed. It is pushed too, and then left just
    # above the top, where the next block writes over it.
    points[count - 1] = counter.tip
    peak_parity = (count - (counter.direction > 0)) % 2
    for index in range(count):
        reaches[index] = reach_of(points[index], index % 2 == peak_parity)
    if len(first_loading):  # Two calls, so that each is compiled without the other's work.
        closed = _stack_up(scratch, count, counter, stack, first_loading, True)
    else:
        closed = _stack_up(scratch, count, counter, stack, first_loading, False)
    counter.unchanged = min(counter.unchanged, counter.depth - count)
    counter.depth -= 1
    return closed


def with_room(stack: Rows, rows: int) -> Rows:
    """The stack itself if it has that many rows, or else a larger copy."""
    if len(stack) >= rows:
        return stack
    larger = np.zeros(rows + rows // 2, POINT)
    larger[: len(stack)] = stack
    return larger


@kernel
def _list_cycles(values: Floats, counters: Rows, stack: Rows, loops: Rows, no_table: Table) -> int:
    counter: Record = counters[0]
    points, reaches, _ = new_scratch(len(values), stack)
    closed = 0
    for start in range(0, len(values), BLOCK):
        block = values[start : start + BLOCK]
        if not stays_inside_gate(block, counter, counter.gate):
            closed += count_block(block, counter, stack, no_table, (points, reaches, loops[closed:]))
    return closed


def _as_cycles(starts: Floats, ends: Floats, counts: Floats | float) -> Rows:
    cycles = np.empty(len(starts), CYCLE)
    with np.errstate(over="ignore"):
        cycles["range"], cycles["mean"], cycles["count"] = (
            np.abs(ends - starts),
            starts / 2 + ends / 2,
            counts,
        )
    return cycles


def count_cycles(values: ArrayLike, gate: float = 0.0) -> Rows:
    """The rainflow cycles of a series, as a structured array of `range`, `mean` and `count` (1 or 0.5).

    Cycles come in the order in which they close, and then the residue as half cycles. A turn-back smaller
    than `gate` is no reversal. NaN and infinities are skipped.

    >>> count_cycles([0, 5, 3, 9, 1]).tolist()
    [(2.0, 4.0, 1.0), (9.0, 4.5, 0.5), (8.0, 5.0, 0.5)]
    """
    counters = np.zeros(1, COUNTER)
    counters["gate"] = checked_gate(gate)
    stack = np.zeros(1, POINT)
    parts = []
    for chunk in float_chunks(values):
        rows = int(counters[0]["depth"]) + len(chunk) + 2
        stack, loops = with_room(stack, rows), np.empty(rows, LOOP)
        loops = loops[: _list_cycles(chunk, counters, stack, loops, NO_TABLE)]
        parts.append(_as_cycles(loops["start"], loops["end"], loops["count"]))
    # Step 6: each range that is left is half a cycle.
    residue = stack["value"][: counters[0]["depth"] + 1]
    return np.concatenate([*parts, _as_cycles(residue[:-1], residue[1:], 0.5)])
