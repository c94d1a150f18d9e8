"""Remaining life: in events, in years, and as a probability of fracture."""

import math

from shm_agent.fatigue.curves import Scatter

YEAR = 365.25 * 86400
LONGEST = 1e6
"""Events or years. More than this is shown as this, because JSON has no infinity."""


def events_left(damage: float, limit: float, worst_event: float) -> int | None:
    """Whole events like the worst so far that fit below the limit. None before the first."""
    if damage >= limit:
        return 0
    return math.floor(min((limit - damage) / worst_event, LONGEST)) if worst_event > 0 else None


def years_left(
    damage: float, limit: float, background: float, seconds: float, min_seconds: float
) -> float | None:
    """Years to the limit at the rate seen outside events. None until that has been seen for long enough."""
    if seconds < min_seconds:
        return None
    if damage >= limit:
        return 0.0
    return min((limit - damage) / background * seconds / YEAR, LONGEST) if background > 0 else LONGEST


def fracture_probability(damage: float, scatter: Scatter | None) -> float | None:
    """The chance that the Miner sum at fracture is no more than `damage`: Φ(ln(D/median)/log_sd)."""
    if scatter is None:
        return None
    if damage <= 0 or scatter.log_sd == 0:
        return float(damage >= scatter.median)
    return 0.5 * math.erfc(-math.log(damage / scatter.median) / (scatter.log_sd * math.sqrt(2)))
