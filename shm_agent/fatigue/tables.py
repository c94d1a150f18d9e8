"""Lookup tables that spare the kernels a root search for every cycle.

A float's leading bits are a logarithmic scale, so they index the table directly. Each cell holds a cubic in
the remaining bits. A cell whose cubic is not good enough, such as one across a corner, is marked NaN. There,
and beyond both ends of the table, the function is solved exactly from the rows that follow the cells.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.jit import inlined, kernel
from shm_agent.common.samples import Floats
from shm_agent.fatigue.curves import CurveInfo, TableCurve, Terms, solve_power_sum

Table = NDArray[np.void]

CELLS_PER_OCTAVE = 64
_FRACTION_BITS = 46  # of the 52 in a float's mantissa, after 6 for the cell
_EXPONENT_BIAS = 1023
_FIRST_CELL = (_EXPONENT_BIAS - 48) * CELLS_PER_OCTAVE
_CELLS = 52 * CELLS_PER_OCTAVE  # from 2^-48 to 2^4
_TOLERANCE = 2e-7
_ROW = np.dtype([("constant", "f8"), ("linear", "f8"), ("square", "f8"), ("cube", "f8")])
# A row after the cells holds one term or corner: its kind in `constant`, and two numbers.
_POWER_TERM, _CORNER = 0.0, 1.0
NO_TABLE: Table = np.zeros(0, _ROW)


@inlined
def cell_of(value: float) -> int:
    """The number of the cell that holds a positive value, counted from the smallest float."""
    return np.float64(value).view(np.int64) >> _FRACTION_BITS  # type: ignore[return-value]


def cell_edges(cells: NDArray[np.int64]) -> Floats:
    """The smallest value in each cell."""
    return (cells << _FRACTION_BITS).view(np.float64)


def cells_of(values: Floats) -> NDArray[np.int64]:
    return np.ascontiguousarray(values).view(np.int64) >> _FRACTION_BITS


@kernel
def _solve_exactly(table: Table, argument: float) -> float:
    if argument <= 0:
        return 0.0
    if not argument < math.inf:
        return math.inf
    log_argument = math.log(argument)
    if table[_CELLS]["constant"] == _CORNER:
        index = _CELLS + 1
        while index < len(table) - 1 and table[index]["linear"] < log_argument:
            index += 1
        left, right = table[index - 1], table[index]
        slope = (right["square"] - left["square"]) / (right["linear"] - left["linear"])
        return math.exp(left["square"] + slope * (log_argument - left["linear"]))
    # Newton's method as in `solve_power_sum`, for one value.
    log_root = math.inf
    for index in range(_CELLS, len(table)):
        log_root = min(log_root, (log_argument - table[index]["linear"]) / table[index]["square"])
    for _ in range(100):
        whole = slope = 0.0
        for index in range(_CELLS, len(table)):
            share = math.exp(table[index]["linear"] + table[index]["square"] * log_root - log_argument)
            whole += share
            slope += share * table[index]["square"]
        step = math.log(whole) * whole / slope
        log_root -= step
        if abs(step) < 1e-9:
            break
    return math.exp(log_root)


@inlined
def look_up(table: Table, argument: float) -> float:
    """The tabulated function: 0 for an argument of 0 or less, and never NaN."""
    cell = np.uint64(cell_of(argument) - _FIRST_CELL)
    if cell < np.uint64(_CELLS):
        fraction = (np.float64(argument).view(np.int64) & (2**_FRACTION_BITS - 1)) * 2.0**-_FRACTION_BITS
        row = table[cell]
        result: float = (row["constant"] + fraction * row["linear"]) + (fraction * fraction) * (
            row["square"] + fraction * row["cube"]
        )
        if result >= 0:
            return result
    return 0.0 if argument <= 0 else _solve_exactly(table, argument)


def _tabulate(function: Callable[[Floats], Floats], kind: float, pairs: Terms) -> Table:
    edges = cell_edges(np.arange(_FIRST_CELL, _FIRST_CELL + _CELLS + 1))
    # A cubic through Chebyshev's nodes errs most at both ends of the cell and in the middle.
    nodes = (1 - np.cos(np.pi * np.arange(0.5, 4) / 4)) / 2
    checks = np.array([0.0, 0.5, 1.0])
    arguments = edges[:-1, None] + np.diff(edges)[:, None] * np.concatenate([nodes, checks])
    with np.errstate(all="ignore"):
        exact = function(arguments.ravel()).reshape(arguments.shape)
        cubics = np.einsum("cn,pn->cp", exact[:, :4], np.linalg.inv(np.vander(nodes, increasing=True)))
        fitted = np.einsum("cp,np->cn", cubics, np.vander(checks, 4, increasing=True))
        cubics[~np.all(np.abs(fitted / exact[:, 4:] - 1) <= _TOLERANCE, axis=1)] = np.nan
    definition = [(kind, first, second, 0.0) for first, second in pairs]
    return np.concatenate([cubics, definition]).view(_ROW).ravel()


@lru_cache(maxsize=128)
def power_sum_table(terms: Terms) -> Table:
    """Gives the x at which Σ coefficient·x^exponent equals the argument. The exponents are positive."""
    pairs = tuple((math.log(coefficient), exponent) for coefficient, exponent in terms)
    return _tabulate(lambda totals: solve_power_sum(terms, totals), _POWER_TERM, pairs)


def power_damage_table(life_terms: Terms) -> Table:
    """Gives 1/N where the argument is Σ coefficient·N^exponent."""
    return power_sum_table(tuple((coefficient, -exponent) for coefficient, exponent in sorted(life_terms)))


@lru_cache(maxsize=128)
def points_damage_table(points: Terms) -> Table:
    """Gives 1/N on straight log-log lines through (range, N) points."""
    life = TableCurve(info=CurveInfo("table"), points=points).cycles_to_failure
    corners = tuple((math.log(size), -math.log(cycles)) for size, cycles in points)
    table = _tabulate(lambda ranges: 1 / life(ranges), _CORNER, corners)
    cells = cells_of(np.array(points)[1:-1, 0]) - _FIRST_CELL
    table["constant"][cells[(cells >= 0) & (cells < _CELLS)]] = np.nan
    return table
