"""The results of a thermal study, as a JSON document and as a table."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from shm_agent.fatigue.curves import Curve
from shm_agent.studies.thermal import EQUATIONS, ThermalStudy
from shm_agent.studies.weather import Weather, from_celsius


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

    def life(curve: Curve, ratio: float) -> float | None:
        years = study.life(curve, ratio)
        return years if math.isfinite(years) else None

    braces = [
        {
            **lengths(ratio),
            "max_range": float(study.strains(ratio).max() - study.strains(ratio).min()),
            "life_years": {curve.info.name: life(curve, ratio) for curve in curves},
        }
        for ratio in brace_ratios
    ]
    shortest = {curve.info.name: study.shortest_brace(curve, design_life) for curve in curves}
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
        "shortest": {name: ratio and lengths(ratio) for name, ratio in shortest.items()},
        "warnings": list(weather.warnings),
    }


def as_text(result: dict[str, Any]) -> str:
    degrees = f"°{result['unit']}"
    period = " from {} to {}".format(*result["period"]) if result["period"] else ""
    extremes = f"{result['lowest']:.4g} to {result['highest']:.4g}"
    hottest = ", the record's highest" if result["installed_at"] == result["highest"] else ""
    models = list(result["shortest"])
    lines = [
        f"Weather      {result['days']} days{period}, {extremes} {degrees}",
        f"Installed at {result['installed_at']:.4g} {degrees}{hottest}",
        f"Strain       Eq. {result['equation']}: {EQUATIONS[result['equation']]}",
        f"Core         {100 * result['yield_share']:g} % of the brace",
        f"Life factor  {result['life_factor']:g}, applied to every life below",
        "",
        "Fatigue life in years",
        _row("Brace", "Largest strain range", *models),
    ]
    for brace in result["braces"]:
        lives = (_years(brace["life_years"][model]) for model in models)
        lines.append(_row(_length(brace, "brace"), f"{100 * brace['max_range']:.2f} %", *lives))
    lines += ["", f"Shortest core for {result['design_life_years']:g} years"]
    for model, found in result["shortest"].items():
        answer = "none: a brace as long as the span would not last"
        if found:
            core, brace = (_length(found, part, upwards=True) for part in ("core", "brace"))
            answer = f"{core}, in a brace of {brace}"
        lines.append(f"  {model:<20}{answer}")
    if result["warnings"]:
        lines += ["", *(textwrap.fill(f"Warning: {text}", 100) for text in result["warnings"])]
    return "\n".join(lines)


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
