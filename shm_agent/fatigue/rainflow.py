"""Rainflow counting on a stream, by the three-point rule of ASTM E1049, section 5.4.4.

The stack holds the reversals that have not closed a cycle. Its ranges shrink from the bottom to the top.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shm_agent.common.samples import Floats
from shm_agent.fatigue.jit import inlined, kernel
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

COUNTER_FIELDS = [*TRACE_FIELDS, ("gate", "f8"), ("scale", "f8"), ("depth", "i8"), ("unchanged", "i8")]
"""`depth` is the stack's height. Its lowest `unchanged` points have stayed since that field was last set."""
POINT = np.dtype([("value", "f8"), ("stress", "f8"), ("damage", "f8"), ("inelastic", "f8")])
"""A reversal on the stack. The last two fields are for the Miner sum: totals of the half cycles below."""
LOOP = np.dtype(
    [("start", "f8"), ("end", "f8"), ("count", "f8"), ("start_stress", "f8"), ("end_stress", "f8")]
)
CYCLE = np.dtype([("range", "f8"), ("mean", "f8"), ("count", "f8")])


@inlined
def _stack_up(
    points: Floats, count: int, counter: Record, stack: Rows, first_loading: Table, loops: Rows
) -> int:
    """Push `count` reversals and then the tip, and write the cycles that they close to `loops`.

    The tip can only move further, so what it closes stays closed. It is left just above the stack's top.
    """
    depth, unchanged, closed = counter.depth, counter.unchanged, 0
    has_stress = len(first_loading) > 0
    points[count] = counter.tip
    direction = -counter.direction if count % 2 else counter.direction
    for index in range(count + 1):
        value = points[index]
        # Steps 2 and 3: the newest range X is at least the previous range Y if it reaches Y's start.
        while depth >= 2:
            start, end = stack[np.uint64(depth - 2)], stack[np.uint64(depth - 1)]
            if value * direction < start["value"] * direction:
                break
            loop = loops[np.uint64(closed)]
            closed += 1
            loop["start"], loop["end"] = start["value"], end["value"]
            if has_stress:
                loop["start_stress"], loop["end_stress"] = start["stress"], end["stress"]
            if depth > 2:  # Step 4: Y is a whole cycle, and both its points go.
                loop["count"] = 1.0
                depth -= 2
            else:  # Step 5: Y holds the starting point, so it is half a cycle, and only that point goes.
                loop["count"] = 0.5
                start["value"], start["stress"] = end["value"], end["stress"]
                depth = 1
        unchanged = min(unchanged, depth)
        top = stack[np.uint64(depth)]
        top["value"] = value
        if has_stress:
            top["stress"] = stress_at(value, stack, depth, counter.scale, first_loading)
        depth += 1
        direction = -direction
    counter.depth, counter.unchanged = depth - 1, unchanged
    return closed


@kernel
def count_block(
    block: Floats, counter: Record, stack: Rows, first_loading: Table, points: Floats, loops: Rows
) -> int:
    """Take in one block, write the cycles that it closes to `loops`, and return their number.

    `points` is scratch space. It needs `len(block) + 2` rows; `stack` and `loops` need the depth more.
    """
    found = find_reversals(block, counter, counter.gate, points)
    return _stack_up(points, found, counter, stack, first_loading, loops) if counter.direction else 0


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
    points = np.empty(BLOCK + 2)
    closed = 0
    for start in range(0, len(values), BLOCK):
        block = values[start : start + BLOCK]
        if not stays_inside_gate(block, counter, counter.gate):
            closed += count_block(block, counter, stack, no_table, points, loops[closed:])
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
    counters = np.zeros(1, COUNTER_FIELDS)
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
