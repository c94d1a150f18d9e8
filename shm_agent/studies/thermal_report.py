"""The results of a thermal study, as a JSON document and as a table."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from shm_agent.fatigue.curves import Curve
from shm_agent.studies.thermal import EQUATIONS, ThermalStudy, shortest_brace
from shm_agent.studies.weather import Weather, from_celsius

Years = Callable[[Curve, float], float]


def assess(
    study: ThermalStudy,
    weather: Weather,
    curves: Sequence[Curve],
    brace_ratios: Sequence[float],
    design_life: float,
    span: float | None,
) -> dict[str, Any]:
    """Lengths are in metres, and None without a span. A life of None has no end."""
    share = study.bridge.yield_share

    def lengths(ratio: float) -> dict[str, float | None]:
        return {
            "brace_ratio": ratio,
            "core_ratio": ratio * share,
            "brace_length_m": span and span * ratio,
            "core_length_m": span and span * ratio * share,
        }

    def by_model(years_of: Years, ratio: float) -> dict[str, float | None]:
        found = {curve.info.name: years_of(curve, ratio) for curve in curves}
        return {name: years if math.isfinite(years) else None for name, years in found.items()}

    def shortest(years_of: Years) -> dict[str, Any]:
        found = {curve.info.name: shortest_brace(partial(years_of, curve), design_life) for curve in curves}
        return {name: ratio and lengths(ratio) for name, ratio in found.items()}

    def governs(curve: Curve, ratio: float) -> str:
        miner = study.counted(curve, ratio)
        return "high-cycle" if (miner.high_cycle_damage or 0.0) > miner.damage else "low-cycle"

    braces = [
        {
            **lengths(ratio),
            "max_range": float(study.strains(ratio).max() - study.strains(ratio).min()),
            "life_years": by_model(study.life, ratio),
            "replace_years": by_model(study.years_to_replace, ratio),
            "governs": {curve.info.name: governs(curve, ratio) for curve in curves},
        }
        for ratio in brace_ratios
    ]
    return {
        "unit": weather.unit,
        "days": weather.days,
        "years": weather.years,
        "period": weather.period,
        "covers_all_seasons": weather.covers_all_seasons,
        "lowest": round(from_celsius(float(weather.temperatures.min()), weather.unit), 6),
        "highest": round(from_celsius(float(weather.temperatures.max()), weather.unit), 6),
        "installed_at": round(from_celsius(study.installed_at, weather.unit), 6),
        "equation": study.bridge.equation,
        "yield_share": share,
        "life_factor": curves[0].life_factor,
        "design_life_years": design_life,
        "braces": braces,
        "shortest": shortest(study.life),
        "replace_from": study.replace_from,
        "shortest_before_replace": shortest(study.years_to_replace),
        "warnings": list(weather.warnings),
    }


def as_text(result: dict[str, Any]) -> str:
    degrees = f"°{result['unit']}"
    period = " from {} to {}".format(*result["period"]) if result["period"] else ""
    extremes = f"{result['lowest']:.4g} to {result['highest']:.4g}"
    hottest = ", the record's highest" if result["installed_at"] == result["highest"] else ""
    design_life = f"{result['design_life_years']:g} years"
    lines = [
        f"Weather      {result['days']} days{period}, {extremes} {degrees}",
        f"Installed at {result['installed_at']:.4g} {degrees}{hottest}",
        f"Strain       Eq. {result['equation']}: {EQUATIONS[result['equation']]}",
        f"Core         {100 * result['yield_share']:g} % of the brace",
        f"Life factor  {result['life_factor']:g}, applied to every life below",
        "",
        "Fatigue life in years",
        *_years_table(result, "life_years"),
        "",
        f'Years until this agent says "replace", at a damage of {result["replace_from"]:g}'
        " (* where the high-cycle sum governs)",
        *_years_table(result, "replace_years"),
        "",
        f"Shortest core for {design_life}",
        *_shortest_lines(result["shortest"]),
        "",
        f'Shortest core for {design_life} without "replace"',
        *_shortest_lines(result["shortest_before_replace"]),
    ]
    if result["warnings"]:
        lines += ["", *(textwrap.fill(f"Warning: {text}", 100) for text in result["warnings"])]
    return "\n".join(lines)


def _years_table(result: dict[str, Any], key: str) -> Iterator[str]:
    yield _row("Brace", "Largest strain range", *result["shortest"])
    for brace in result["braces"]:
        cells = (
            "*" * (key == "replace_years" and brace["governs"][model] == "high-cycle") + _years(years)
            for model, years in brace[key].items()
        )
        yield _row(_length(brace, "brace"), f"{100 * brace['max_range']:.2f} %", *cells)


def _shortest_lines(shortest: dict[str, Any]) -> Iterator[str]:
    for model, found in shortest.items():
        answer = "none: a brace as long as the span would not last"
        if found:
            core, brace = (_length(found, part, upwards=True) for part in ("core", "brace"))
            answer = f"{core}, in a brace of {brace}"
        yield f"  {model:<20}{answer}"


def _row(first: str, *others: str) -> str:
    return f"  {first:<20}" + "".join(f"{cell:>20}" for cell in others)


def _length(lengths: dict[str, Any], part: str, *, upwards: bool = False) -> str:
    """A least length is rounded upwards, so that the figure shown is enough."""
    rounded = math.ceil if upwards else round
    if metres := lengths[f"{part}_length_m"]:
        return f"{rounded(metres * 1000)} mm"
    return f"{rounded(lengths[f'{part}_ratio'] * 10_000) / 100:g} % of the span"


def _years(life: float | None) -> str:
    if life is None or life > 1e6:
        return "over 1,000,000"
    return f"{life:.2g}" if life < 1 else f"{life:,.1f}"
