"""The axes of a figure: where a value lies, and which values get a label."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from shm_agent.common.words import moment

SIZE = 1000
"""The width and the height of the square that is drawn in, which the page then stretches."""

_DAY = 86400
_CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_MOST_TIME_LABELS = 3  # as many as fit under a third of a printed page


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: list[tuple[float, str]]
    logarithmic: bool = False

    def place(self, values: Any) -> Any:
        """From 0 at `low` to SIZE at `high`. Values beyond them stay on the edge."""
        values, low, high = np.clip(values, self.low, self.high), self.low, self.high
        if self.logarithmic:
            return SIZE * np.log(values / low) / math.log(high / low)
        return SIZE * (values - low) / (high - low)

    def percent(self, value: float) -> float:
        return round(100 * float(self.place(value)) / SIZE, 2)


def linear(title: str, low: float, high: float, *, margin: float = 0.0, labels: int = 6) -> Axis:
    """
    >>> [label for _, label in linear("mm", -12, 31).ticks]
    ['−10', '0', '10', '20', '30']
    """
    low, high = _apart(low, high)
    low, high = low - margin * (high - low) * (low != 0), high + margin * (high - low)
    ticks = _multiples(_round_step((high - low) / labels), low, high)
    return Axis(title, low, high, [(tick, f"{tick:,.10g}".replace("-", "−")) for tick in ticks])


def logarithmic(title: str, low: float, high: float) -> Axis:
    powers = range(math.ceil(math.log10(low)), math.floor(math.log10(high)) + 1)
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    ticks = [
        (10.0**power, f"{10.0**power:g}" if -4 < power < 4 else "10" + str(power).translate(raised))
        for power in powers[:: 1 + len(powers) // 8]
    ]
    return Axis(title, low, high, ticks, logarithmic=True)


def timeline(start: float, end: float, time_base: str) -> Axis:
    if not moment(end, time_base).endswith("UTC") or start < 0:
        title = "Row" if time_base == "rows" else "Time, s"
        return linear(title, start, end, labels=_MOST_TIME_LABELS + 1)
    start, end = _apart(start, end)
    least = (end - start) / _MOST_TIME_LABELS
    if step := next((step for step in _CLOCK_STEPS if step >= least), None):
        title, pattern = f"UTC, from {moment(start)[:10]}", "%H:%M:%S" if step < 60 else "%H:%M"
        ticks = _multiples(step, start, end)
    elif least < 60 * _DAY:
        title, pattern = f"Date, from {moment(start)[:10]}", "%d %b"
        ticks = _multiples(math.ceil(least / _DAY) * _DAY, start, end)
    else:
        title, pattern = "Date", "%Y-%m"
        months = math.ceil(least / (30 * _DAY))
        months = next((size for size in (3, 6) if size >= months), 12 * math.ceil(months / 12))
        first, last = (np.datetime64(int(time), "s").astype("M8[M]").astype(int) for time in (start, end))
        firsts = np.array(_multiples(months, first + 1, last), np.int64).astype("M8[M]")
        ticks = firsts.astype("M8[s]").astype(float).tolist()
    return Axis(
        title, start, end, [(tick, f"{datetime.fromtimestamp(tick, UTC):{pattern}}") for tick in ticks]
    )


def _apart(low: float, high: float) -> tuple[float, float]:
    return (low, high) if high - low > max(1e-9, 1e-12 * abs(high)) else (low, low + max(1, 1e-9 * abs(low)))


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next((factor * power for factor in (1, 2, 5) if factor * power >= least), 10 * power)


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
