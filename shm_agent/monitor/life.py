"""Remaining life: in events, in years, and as a probability of fracture."""

import math
from collections.abc import Sequence

from shm_agent.fatigue.curves import Scatter

WEEK, YEAR = 7 * 86400.0, 365.25 * 86400
WEEKS_IN_A_RATE = 4
LONGEST = 1e6
"""Events or years. More than this is shown as this, because JSON has no infinity."""
_LEAST_PROBABILITY = 0.001


def events_left(damage: float, limit: float, worst_event: float) -> int | None:
    """Whole events like the worst so far that fit below the limit. None before the first."""
    if damage >= limit:
        return 0
    return math.floor(min((limit - damage) / worst_event, LONGEST)) if worst_event > 0 else None


def wear_rate(weeks: Sequence[tuple[float, float]], now: tuple[float, float]) -> float:
    """The present damage in a second. Takes the seconds watched and their damage, week by week and now.

    It is the mean of the whole life or that of any recent four weeks, whichever is highest. So a new machine
    soon shows, and neither a weekend nor a calm week makes the rate fall.
    """
    seconds, damage = weeks[-1] if weeks and weeks[-1][0] >= WEEKS_IN_A_RATE * WEEK else now
    recent = (
        (later[1] - earlier[1]) / (later[0] - earlier[0])
        for earlier, later in zip(weeks, weeks[WEEKS_IN_A_RATE:], strict=False)
    )
    return max([damage / seconds if seconds else 0.0, *recent])


def years_left(damage: float, limit: float, rate: float) -> float:
    """Years until the damage reaches the limit, if it grows by `rate` in a second."""
    if damage >= limit:
        return 0.0
    return min((limit - damage) / rate / YEAR, LONGEST) if rate > 0 else LONGEST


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
