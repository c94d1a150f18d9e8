"""Remaining life: in events, in years, and as a probability of fracture."""

import math

from shm_agent.fatigue.curves import Scatter

YEAR = 365.25 * 86400
LONGEST = 1e6
"""Events or years. More than this is shown as this, because JSON has no infinity."""
_LEAST_PROBABILITY = 0.001


def events_left(damage: float, limit: float, worst_event: float) -> int | None:
    """Whole events like the worst so far that fit below the limit. None before the first."""
    if damage >= limit:
        return 0
    return math.floor(min((limit - damage) / worst_event, LONGEST)) if worst_event > 0 else None


def years_left(
    damage: float,
    limit: float,
    background: float,
    seconds: float,
    min_seconds: float,
    high_cycle: tuple[float, float] | None = None,
) -> float | None:
    """Years to the limit at the rate seen outside events. None until that has been seen for long enough.

    `background` is the damage gained outside events in `seconds`. `high_cycle` holds the damage and the
    background of the second sum. The sum that reaches the limit sooner decides, even if it is now smaller.
    """
    if seconds < min_seconds:
        return None
    sums = [(damage, background), *([high_cycle] if high_cycle else [])]
    return min(_years_to(limit - now, gained, seconds) for now, gained in sums)


def _years_to(room: float, gained: float, seconds: float) -> float:
    if room <= 0:
        return 0.0
    return min(room / gained * seconds / YEAR, LONGEST) if gained > 0 else LONGEST


def fracture_probability(damage: float, scatter: Scatter | None) -> float | None:
    """The chance that the Miner sum at fracture is no more than `damage`: Φ(ln(D/median)/log_sd)."""
    if scatter is None:
        return None
    if damage <= 0 or scatter.log_sd == 0:
        return float(damage >= scatter.median)
    return 0.5 * math.erfc(-math.log(damage / scatter.median) / (scatter.log_sd * math.sqrt(2)))


def probability_words(chance: float, lower_bound: bool = False) -> str:
    """A probability of fracture for people. A few tests say nothing of the tails, so those get no number.

    >>> probability_words(3e-65), probability_words(0.0432), probability_words(0.0432, lower_bound=True)
    ('below 0.1 %', '4.3 %', '≥ 4.3 %')
    """
    if chance < _LEAST_PROBABILITY:
        return "not known" if lower_bound else "below 0.1 %"
    if chance > 1 - _LEAST_PROBABILITY:
        return "above 99.9 %"
    return f"{'≥ ' if lower_bound else ''}{100 * chance:.1f} %"
