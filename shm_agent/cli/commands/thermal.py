"""`shm-agent thermal`: the fatigue life of a brace across a bridge joint."""

import json
import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shm_agent.cli import reading
from shm_agent.cli.quantities import optional_quantity, panel_option, quantity, within
from shm_agent.common.errors import ShmError

if TYPE_CHECKING:
    from shm_agent.fatigue.high_cycle import HighCycleCurve

_PAPERS_BRACE_RATIOS = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06)
_WITH_DEGREES = re.compile(r"\s*(.+?)\s*(/|per)?\s*(?:°|º|deg)?\s*([CF])\s*", re.IGNORECASE)
_BRIDGE, _REFINED, _FILE = "Bridge and brace", "Equations 13 to 21", "Reading files"
_AGENT = "As in the member's config"


class Degrees(StrEnum):
    CELSIUS = "C"
    FAHRENHEIT = "F"


class Equation(StrEnum):
    SIMPLE = "9"
    ELASTIC = "13"
    ELASTIC_EXPANDING = "17"
    PLASTIC = "19"
    PLASTIC_EXPANDING = "21"


class Model(StrEnum):
    COFFIN_MANSON = "a36-coffin-manson"
    SWT = "a36-swt"
    MORROW = "a36-morrow"


def register(app: typer.Typer) -> None:
    app.command()(thermal)


def thermal(
    file: Annotated[Path, typer.Argument(metavar="TEMPERATURES", help="Each day's minimum and maximum.")],
    unit: Annotated[
        Degrees | None, typer.Option(case_sensitive=False, help="Of the file, if its header does not say.")
    ] = None,
    model: Annotated[
        list[Model] | None, typer.Option(help="Repeat for several. By default all three.")
    ] = None,
    life_factor: Annotated[float, typer.Option(help="Multiplies every life; 1 is plain steel.")] = 0.1,
    design_life: Annotated[float, typer.Option(metavar="YEARS", help="For the shortest core.")] = 75,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    span: Annotated[
        str | None, panel_option(_BRIDGE, "LENGTH", "The length of deck that expands: 30m.")
    ] = None,
    brace_length: Annotated[
        str | None, panel_option(_BRIDGE, "LENGTH", "Needs --span. By default 1 to 6 % of the span.")
    ] = None,
    yield_share: Annotated[
        float, panel_option(_BRIDGE, "RATIO", "The core's length over the brace's.")
    ] = 0.5,
    installed_at: Annotated[
        str | None, panel_option(_BRIDGE, "DEGREES", "Such as 20C or 70F. By default the record's highest.")
    ] = None,
    deck_expansion: Annotated[str, panel_option(_BRIDGE, "RATE", "Strain a degree, C or F.")] = "6e-6/F",
    equation: Annotated[
        Equation, typer.Option(help="Of Wei et al. 2019.", rich_help_panel=_BRIDGE)
    ] = Equation.SIMPLE,
    deck_area: Annotated[str | None, panel_option(_REFINED, "AREA", "Its cross-section: 2m2.")] = None,
    core_area: Annotated[str | None, panel_option(_REFINED, "AREA", "Its cross-section: 2000mm2.")] = None,
    deck_modulus: Annotated[str, panel_option(_REFINED, "STRESS", "Young's modulus.")] = "21525MPa",
    yield_stress: Annotated[str, panel_option(_REFINED, "STRESS", "Of the core.")] = "248MPa",
    brace_expansion: Annotated[str, panel_option(_REFINED, "RATE", "Strain a degree, C or F.")] = "6.5e-6/F",
    replace_at: Annotated[float | None, panel_option(_AGENT, "DAMAGE", "By default the agent's.")] = None,
    min_reserve: Annotated[float | None, panel_option(_AGENT, "DAMAGE", "By default the agent's.")] = None,
    detail_category: Annotated[
        str | None, panel_option(_AGENT, "STRESS", "Or none. By default the agent's.")
    ] = None,
    year: Annotated[int | None, panel_option(_FILE, "YYYY", "Use only this calendar year.")] = None,
    min_column: Annotated[str | None, panel_option(_FILE, "NAME|N", "The column of daily minima.")] = None,
    max_column: Annotated[str | None, panel_option(_FILE, "NAME|N", "The column of daily maxima.")] = None,
    date_column: Annotated[str | None, panel_option(_FILE, "NAME|N", "The column of dates, or none.")] = None,
    day_first: reading.DayFirst = None,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    sheet: reading.Sheet = None,
) -> None:
    """Estimate the fatigue life of a brace across a bridge joint, from daily temperatures."""
    from shm_agent.fatigue.catalogue import curve
    from shm_agent.ingest.files import open_table
    from shm_agent.studies.thermal import Bridge, ThermalStudy
    from shm_agent.studies.thermal_report import as_text, assess
    from shm_agent.studies.weather import read_weather

    if equation is Equation.SIMPLE and (deck_area or core_area):
        raise ShmError("Eq. 9 does not use --deck-area or --core-area; add --equation 13, 17, 19 or 21")
    if equation is not Equation.SIMPLE and not (deck_area and core_area):
        raise ShmError(f"Eq. {equation} needs both areas, such as --deck-area 2m2 --core-area 2000mm2")
    bridge = Bridge(
        equation=int(equation),
        yield_share=within("--yield-share", yield_share, 0.01, 1),
        deck_expansion=_expansion("--deck-expansion", deck_expansion),
        brace_expansion=_expansion("--brace-expansion", brace_expansion),
        deck_modulus=quantity("--deck-modulus", deck_modulus, "stress", "1 GPa", "500 GPa"),
        yield_stress=quantity("--yield-stress", yield_stress, "stress", "50 MPa", "2000 MPa"),
        deck_area=optional_quantity("--deck-area", deck_area or None, "area", "0.01 m2", "1000 m2"),
        core_area=optional_quantity("--core-area", core_area or None, "area", "10 mm2", "0.5 m2"),
    )
    span_metres = optional_quantity("--span", span, "length", "1 m", "10000 m")
    brace_ratios = _brace_ratios(brace_length, span_metres)
    within("--life-factor", life_factor, 0.001, 100)
    within("--design-life", design_life, 0.01, 10_000)
    installed = None if installed_at is None else _celsius("--installed-at", installed_at)
    verdict = _replace_from(replace_at, min_reserve), _high_cycle(detail_category, bridge.yield_stress)

    table = open_table(file, day_first=day_first, encoding=encoding, decimal=decimal, sheet=sheet)
    weather = read_weather(
        table, unit=unit, min_column=min_column, max_column=max_column, date_column=date_column, year=year
    )
    reading.print_summary(table)
    if installed is None:
        installed = float(weather.temperatures.max())
    study = ThermalStudy(bridge, weather.temperatures, weather.years, installed, *verdict)
    curves = [curve(name, life_factor=life_factor) for name in dict.fromkeys(model or Model)]
    result = assess(study, weather, curves, brace_ratios, design_life, span_metres)
    typer.echo(
        json.dumps(result | {"file": table.summary.as_dict()}, indent=2) if as_json else as_text(result)
    )


def _replace_from(replace_at: float | None, min_reserve: float | None) -> float:
    from shm_agent.monitor.settings import MonitorSettings

    defaults = MonitorSettings()
    limit = within("--replace-at", defaults.replace_at if replace_at is None else replace_at, 0.01, 10)
    reserve = within("--min-reserve", defaults.min_reserve if min_reserve is None else min_reserve, 0, 10)
    if reserve >= limit:
        raise ShmError(
            f"--min-reserve {reserve:g} reaches --replace-at {limit:g}, so a new brace is condemned"
        )
    return limit - reserve


def _high_cycle(detail_category: str | None, yield_stress: float) -> "HighCycleCurve | None":
    from shm_agent.fatigue.curves import A36
    from shm_agent.fatigue.high_cycle import DEFAULT_DETAIL_CATEGORY, HighCycleCurve
    from shm_agent.members.spec import parse_detail_category

    try:
        stress = (
            DEFAULT_DETAIL_CATEGORY if detail_category is None else parse_detail_category(detail_category)
        )
    except ValueError as error:
        raise ShmError(f"--detail-category {detail_category} {error}") from error
    return None if stress is None else HighCycleCurve(stress, yield_stress / A36.elastic_modulus)


def _brace_ratios(brace_length: str | None, span: float | None) -> tuple[float, ...]:
    if brace_length is None:
        return _PAPERS_BRACE_RATIOS
    if span is None:
        raise ShmError("--brace-length needs --span, the length of deck that expands, such as --span 30m")
    return (quantity("--brace-length", brace_length, "length", "10 mm", f"{span:g} m") / span,)


def _with_degrees(flag: str, text: str, examples: str) -> tuple[float, bool]:
    """The number, and whether its degrees are Fahrenheit."""
    match = _WITH_DEGREES.fullmatch(text.replace("−", "-"))
    try:
        if match:
            return float(match[1]), match[3].upper() == "F"
    except ValueError:
        pass
    raise ShmError(f"{flag} {text} must be a number with its degrees, such as {examples}")


def _celsius(flag: str, text: str) -> float:
    value, is_fahrenheit = _with_degrees(flag, text, "20C or 70F")
    celsius = (value - 32) / 1.8 if is_fahrenheit else value
    if not -60 <= celsius <= 60:
        raise ShmError(f"{flag} {text} is not between -60 and 60 °C; check the number and its unit")
    return celsius


def _expansion(flag: str, text: str) -> float:
    value, is_fahrenheit = _with_degrees(flag, text, "1.2e-5/C or 6.5e-6/F")
    per_celsius = value * 1.8 if is_fahrenheit else value
    if not 2e-6 <= per_celsius <= 5e-5:
        raise ShmError(f"{flag} {text} fits no building material; steel's is 1.2e-5/C or 6.5e-6/F")
    return per_celsius
