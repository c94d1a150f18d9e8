"""The kernel of the Miner sum: counts a stream and scores each cycle on a curve.

Damage here is at a life factor of 1, and ranges are in the units that were fed.
"""

import math

import numpy as np

from shm_agent.common.jit import inlined, kernel
from shm_agent.common.samples import Floats
from shm_agent.fatigue.curves import Curve, PowerCurve, StressCurve, TableCurve
from shm_agent.fatigue.high_cycle import KNEE_CYCLES, HighCycleCurve
from shm_agent.fatigue.histogram import Bins, add_cycle
from shm_agent.fatigue.rainflow import Rows, count_block, new_scratch
from shm_agent.fatigue.reversals import BLOCK, Record, stays_inside_gate
from shm_agent.fatigue.stress import first_loading_table
from shm_agent.fatigue.tables import NO_TABLE, Table, look_up, points_damage_table, power_damage_table

_RANGE_ONLY, _SWT, _MORROW = range(3)
MOST_DAMAGE = 1e250
"""The cap on one cycle's damage, which keeps the sum finite whatever a faulty sensor sends."""

LEDGER = np.dtype(
    [
        ("closed_damage", "f8"),
        ("closed_inelastic", "f8"),  # Σ count·max(0, range − elastic_range)
        ("elastic_range", "f8"),  # twice the yield strain, in the units fed
        ("closed_high_cycle", "f8"),
        ("closed_excess", "f8"),  # Σ count·max(0, high-cycle damage − damage / life factor)
        ("per_life_factor", "f8"),
        ("cut_off", "f8"),  # of the high-cycle curve, in the units fed
        ("yielding_range", "f8"),  # beyond which the stress range grows no more
        ("per_knee", "f8"),
        ("rule", "i8"),
        ("threshold", "f8"),
        ("strength", "f8"),  # σf'/K'
        ("life_shift", "f8"),  # 1/(b − c)
        ("strain_shift", "f8"),  # c/(b − c)
    ]
)


def load_curve(curve: Curve, ledger: Record) -> tuple[Table, Table]:
    """Write a curve's constants to the ledger. Returns its damage table and its first-loading table."""
    if isinstance(curve, Curve):
        ledger["per_life_factor"] = 1 / curve.life_factor
    if isinstance(curve, PowerCurve):
        ledger["threshold"] = curve.threshold
        return power_damage_table(curve.terms), NO_TABLE
    if isinstance(curve, TableCurve):
        return points_damage_table(curve.points), NO_TABLE
    if not isinstance(curve, StressCurve):
        raise TypeError(f'{curve!r} is no fatigue curve; pass one such as curve("brb-saxey")')
    material = curve.material
    stress_unit = material.cyclic_strength_coefficient
    if curve.rule == "swt":
        ledger["rule"] = _SWT
        terms = tuple((factor / stress_unit, exponent) for factor, exponent in material.swt_terms)
        return power_damage_table(terms), first_loading_table(material)
    slope_gap = material.fatigue_strength_exponent - material.fatigue_ductility_exponent
    ledger["rule"] = _MORROW
    ledger["strength"] = material.fatigue_strength_coefficient / stress_unit
    ledger["life_shift"] = 1 / slope_gap
    ledger["strain_shift"] = material.fatigue_ductility_exponent / slope_gap
    return power_damage_table(material.range_terms), first_loading_table(material)


def load_high_cycle(curve: HighCycleCurve | None, scale: float, ledger: Record) -> None:
    """Without a curve, or with one whose steel yields below its cut-off, every cycle scores zero."""
    if curve is not None and 2 * curve.yield_strain >= curve.cut_off:
        ledger["cut_off"], ledger["yielding_range"] = curve.cut_off / scale, 2 * curve.yield_strain / scale
        ledger["per_knee"] = scale / curve.knee


@inlined
def _high_cycle_damage(size: float, cut_off: float, yielding_range: float, per_knee: float) -> float:
    """`HighCycleCurve.cycle_damage`, in a form without branches, which noise would make unpredictable."""
    ratio = (size if size < yielding_range else yielding_range) * per_knee
    square = ratio * ratio
    return (ratio * (1 / KNEE_CYCLES)) * square * (square if square < 1.0 else 1.0) * (size >= cut_off)


@kernel
def _morrow_damage(strain_range: float, mean_stress: float, ledger: Record, table: Table) -> float:
    """1/N from Morrow's εa = ((σf' − σm)/E)(2N)^b + εf'(2N)^c.

    With k = 1 − σm/σf', this is the curve for σm = 0 shifted along both logarithmic axes, so one table
    serves every mean stress: D(Δε, k) = k^(1/(b−c))·D(Δε·k^(c/(b−c)), 1).
    """
    strength_left = 1 - mean_stress / ledger.strength
    log_left = math.log(max(strength_left, 1e-12))
    shifted = look_up(table, strain_range * math.exp(ledger.strain_shift * log_left))
    damage = math.exp(ledger.life_shift * log_left) * shifted
    # The equation ends where the mean stress alone breaks the material: each reversal is then a whole life.
    return damage if strength_left > 0 else max(damage, 2.0)


@inlined
def _cycle_damage(
    strain_range: float, start_stress: float, end_stress: float, rule: int, ledger: Record, table: Table
) -> float:
    if rule == _RANGE_ONLY:
        damage = look_up(table, strain_range - ledger.threshold)
    elif rule == _SWT:
        damage = look_up(table, max(start_stress, end_stress) * strain_range)
    else:
        damage = _morrow_damage(strain_range, (start_stress + end_stress) / 2, ledger, table)
    return damage if damage < MOST_DAMAGE else MOST_DAMAGE


@inlined
def _beyond(size: float, limit: float) -> float:
    excess = size - limit
    return excess if excess > 0 else 0.0


@inlined
def _score_closed(loops: Rows, scale: float, rule: int, ledger: Record, table: Table, bins: Bins) -> None:
    """Cycles are added one by one in the order in which they closed, so chunking cannot change a bit."""
    total, inelastic, elastic_range = ledger.closed_damage, ledger.closed_inelastic, ledger.elastic_range
    high_cycle, excess, per_life_factor = (
        ledger.closed_high_cycle,
        ledger.closed_excess,
        ledger.per_life_factor,
    )
    cut_off, yielding_range, per_knee = ledger.cut_off, ledger.yielding_range, ledger.per_knee
    for index in range(len(loops)):
        loop = loops[index]
        size, count = abs(loop["end"] - loop["start"]), loop["count"]
        damage = _cycle_damage(size * scale, loop["start_stress"], loop["end_stress"], rule, ledger, table)
        total += count * damage
        inelastic += count * _beyond(size, elastic_range)
        other = _high_cycle_damage(size, cut_off, yielding_range, per_knee)
        high_cycle += count * other
        excess += count * _beyond(other, damage * per_life_factor)
        add_cycle(bins, size, count, count * damage)
    ledger.closed_damage, ledger.closed_inelastic, ledger.closed_high_cycle = total, inelastic, high_cycle
    ledger.closed_excess = excess


@inlined
def _score_residue(stack: Rows, counter: Record, ledger: Record, table: Table) -> None:
    """Bring up to date the running totals of the points that changed, so a deep stack costs no more."""
    stack[0]["damage"] = stack[0]["inelastic"] = stack[0]["high_cycle"] = stack[0]["excess"] = 0.0
    for index in range(max(counter.unchanged, 1), counter.depth + 1):
        start, end = stack[index - 1], stack[index]
        size = abs(end["value"] - start["value"])
        damage = _cycle_damage(
            size * counter.scale, start["stress"], end["stress"], ledger.rule, ledger, table
        )
        end["damage"] = start["damage"] + damage / 2
        end["inelastic"] = start["inelastic"] + _beyond(size, ledger.elastic_range) / 2
        high_cycle = _high_cycle_damage(size, ledger.cut_off, ledger.yielding_range, ledger.per_knee)
        end["high_cycle"] = start["high_cycle"] + high_cycle / 2
        end["excess"] = start["excess"] + _beyond(high_cycle, damage * ledger.per_life_factor) / 2
    counter.unchanged = counter.depth


@kernel
def accumulate(
    values: Floats, counters: Rows, stack: Rows, ledgers: Rows, table: Table, first_loading: Table, bins: Bins
) -> tuple[int, float, float, float, float, float]:
    """Count and score values until they end or the stack might overflow.

    Returns how many were taken, then the sum on each curve, the second's excess over the first, the
    inelastic sum and the largest range, all with the residue.
    """
    counter: Record = counters[0]
    ledger: Record = ledgers[0]
    scratch = new_scratch(len(values), stack)
    taken = 0
    while taken < len(values):
        block = values[taken : taken + BLOCK]
        if stays_inside_gate(block, counter, counter.gate):
            counter.samples += len(block)
        elif counter.depth + len(block) + 2 > len(stack):
            break
        else:
            loops = scratch[2][: count_block(block, counter, stack, first_loading, scratch)]
            if ledger.rule == _RANGE_ONLY:  # As a constant, the rule leaves the loop.
                _score_closed(loops, counter.scale, _RANGE_ONLY, ledger, table, bins)
            else:
                _score_closed(loops, counter.scale, ledger.rule, ledger, table, bins)
        taken += len(block)
    _score_residue(stack, counter, ledger, table)
    tip = stack[counter.depth]
    largest = abs(stack[1]["value"] - stack[0]["value"])
    damage, high_cycle = ledger.closed_damage + tip["damage"], ledger.closed_high_cycle + tip["high_cycle"]
    excess, inelastic = ledger.closed_excess + tip["excess"], ledger.closed_inelastic + tip["inelastic"]
    return taken, damage, high_cycle, excess, inelastic, largest
