"""Daily temperature extremes from a weather file, in °C, with every repair and gap stated."""

import calendar
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Floats
from shm_agent.ingest.files import Column, Kind, Table
from shm_agent.ingest.vocabulary.words import words_of
from shm_agent.studies.inputs import pick_numbers, settle, whole_columns

Days = NDArray[np.datetime64]

MOST_ROWS = 1_000_000
FEWEST_DAYS = 28
_FEWEST_DAYS_OF_A_MONTH = 10
_COLDEST, _HOTTEST = -90.0, 60.0
"""°C: just beyond the records for air on Earth."""
_MOST_IMPOSSIBLE_SHARE = 0.02
_PLACEHOLDERS = (-99, -99.9, -99.99, -999, -999.9, 999, 999.9, -9999, -9999.9, 9999, 9999.9, -99999, 99999)
_COOLEST_SUMMER = 10.0
"""°C. A year of Celsius figures read as Fahrenheit stays below this."""
_DATE_LIMITS = (-5e9, 2e10)
"""Unix seconds: about the years 1810 to 2600."""

_LOWS = r"\b(t?min|minimum|mint(emp\w*)?|tempmin|low|lowest|lo|tn)\b"
_HIGHS = r"\b(t?max|maximum|maxt(emp\w*)?|tempmax|high|highest|hi|tx)\b"
_TEMPERATURE = r"temp|\b(t|tmin|tmax|air)\b"
_FILLER = r"\b(daily|day|deg|degrees?|in|c|f|celsius|fahrenheit)\b"
_OTHER_TEMPERATURE = r"\b(dew\w*|feels\w*|apparent|soil|grass|wet|record|normal|flag|attributes)\b"
_UNITS = {"C": r"\b(c|degc|celsius|centigrade)\b", "F": r"\b(f|degf|fahrenheit)\b"}


@dataclass(frozen=True)
class Weather:
    temperatures: Floats
    """Each day's minimum and then its maximum, in order of date."""
    unit: str
    """The file's: C or F."""
    days: int
    """Those with both extremes."""
    years: float
    period: tuple[str, str] | None
    covers_all_seasons: bool
    warnings: tuple[str, ...]


def to_celsius(values: Floats | float, unit: str) -> Floats:
    return np.asarray(values if unit == "C" else (values - 32) / 1.8, dtype=np.float64)


def from_celsius(value: float, unit: str) -> float:
    return value if unit == "C" else value * 1.8 + 32


def read_weather(
    table: Table,
    *,
    unit: str | None = None,
    min_column: str | None = None,
    max_column: str | None = None,
    date_column: str | None = None,
    year: int | None = None,
) -> Weather:
    low = pick_numbers(table, min_column, _extremes(table, _LOWS), role="daily minimum", flag="--min-column")
    high = pick_numbers(
        table, max_column, _extremes(table, _HIGHS), role="daily maximum", flag="--max-column"
    )
    date = _date_column(table, date_column)
    unit = _unit(table, low, high, unit)
    lows, highs, *dated = whole_columns(table, table.read([low, high], [date] if date else []), MOST_ROWS)
    warnings: list[str] = []
    extremes = _in_celsius(table, np.column_stack([lows, highs]), unit, warnings)

    days = None
    if date:
        days, extremes = _by_day(table, dated[0], extremes, year, warnings)
    elif year is not None:
        raise table.error("has no date column, so --year cannot choose rows. Give --date-column")
    else:
        warnings.append("No dates were read, so the rows are taken as consecutive days.")

    complete = ~np.isnan(extremes).any(axis=1)
    count = int(complete.sum())
    if count < FEWEST_DAYS:
        raise table.error(
            f"has {count} days with both extremes. Give a whole year, or {FEWEST_DAYS} at least"
        )
    if np.mean(extremes[complete, 0] == extremes[complete, 1]) > 0.5:
        raise table.error("gives most days the same minimum and maximum. Check --min-column and --max-column")
    spanned = len(extremes) if days is None else int((days[-1] - days[0]).astype(int)) + 1
    if spanned > count:
        warnings.append(
            f"Days that lack one or both extremes: {spanned - count} of {spanned}. Damage is averaged over "
            "the others, and a heat wave or frost in a gap is missed."
        )
    gap = _missing_seasons(None if days is None else days[complete], count)
    if gap:
        warnings.append(f"Not for design: the record {gap}, so it can miss the extremes and overstate life.")
    elif unit == "F" and np.nanmax(extremes) < _COOLEST_SUMMER:
        warnings.append("No day reaches 50 °F. If the figures are °C, these lives are far too long.")
    return Weather(
        temperatures=extremes[~np.isnan(extremes)],
        unit=unit,
        days=count,
        years=_years(None if days is None else days[complete], count),
        period=None if days is None else (str(days[0]), str(days[-1])),
        covers_all_seasons=gap is None,
        warnings=tuple(warnings),
    )


def _words(column: Column) -> str:
    # Some services run the unit into the name, as in MaxTempC.
    name = re.sub(r"(?<=[a-z])(?=[CF]$)", " ", column.name)
    return " ".join(words_of(f"{name} {(column.unit or '').replace('º', ' ')}"))


def _extremes(table: Table, pattern: str) -> list[Column]:
    """Columns for this extreme of the air's temperature, and not of the wind, say."""
    found = []
    for column in table.columns:
        words = _words(column)
        is_temperature = re.search(_TEMPERATURE, words) or not re.sub(f"{pattern}|{_FILLER}| ", "", words)
        is_air = is_temperature and not re.search(_OTHER_TEMPERATURE, words)
        if re.search(pattern, words) and is_air:
            found.append(column)
    return found


def _date_column(table: Table, wanted: str | None) -> Column | None:
    if wanted is not None:
        is_off = wanted.strip().lower() == "none"
        return None if is_off else table.find(wanted, role="date", flag="--date-column")
    dates = [column for column in table.columns if column.kind is Kind.DATE]
    for names in (r"\b(date|datum|fecha|yyyymmdd|timestamp)\b", r"^(year|yyyy)$"):
        dates = dates or [column for column in table.columns if re.search(names, _words(column))]
    return table.choose(dates, role="date", flag="--date-column") if dates else None


def _unit(table: Table, low: Column, high: Column, given: str | None) -> str:
    words = f"{_words(low)} {_words(high)}"
    stated = {unit for unit, pattern in _UNITS.items() if re.search(pattern, words)}
    if len(stated) > 1:
        raise table.error(f"{low.label} and {high.label} differ in unit. Convert one of them")
    if re.search(r"\b(k|kelvin|tenths?|0 1)\b", words):
        raise table.error(f"{high.label} is not in whole °C or °F. Convert it first")
    return settle(table, high, stated, given, "--unit", _UNITS)


def _in_celsius(table: Table, extremes: Floats, unit: str, warnings: list[str]) -> Floats:
    placeholders = np.isin(extremes, _PLACEHOLDERS)
    celsius = to_celsius(np.where(placeholders, np.nan, extremes), unit)
    impossible = (celsius < _COLDEST) | (celsius > _HOTTEST)
    if impossible.sum() > max(3, _MOST_IMPOSSIBLE_SHARE * np.isfinite(celsius).sum()):
        raise table.error(
            f"has {impossible.sum()} values, such as {extremes[impossible][0]:g}, that are no air "
            f"temperature in °{unit}. Check the unit; convert tenths of a degree or kelvin first"
        )
    if (dropped := placeholders | impossible).any():
        warnings.append(
            f"Values taken as missing, being no air temperature: {dropped.sum()}, "
            f"such as {extremes[dropped][0]:g}."
        )
        celsius[dropped] = np.nan
    if (swapped := celsius[:, 0] > celsius[:, 1]).any():
        warnings.append(f"Rows whose minimum is above their maximum, swapped back: {swapped.sum()}.")
        celsius[swapped] = celsius[swapped, ::-1]
    return celsius


def _by_day(
    table: Table, times: Floats, extremes: Floats, year: int | None, warnings: list[str]
) -> tuple[Days, Floats]:
    """One row for each day, in order."""
    dated = (times > _DATE_LIMITS[0]) & (times < _DATE_LIMITS[1])
    if dated.sum() <= len(times) / 2:
        raise table.error("has no readable date in most rows. Give another --date-column, or none")
    if undated := int(np.sum(~dated & ~np.isnan(extremes).all(axis=1))):
        warnings.append(f"Rows without a readable date, left out: {undated}.")
    stamps, extremes = times[dated].astype(np.int64).astype("datetime64[s]"), extremes[dated]
    if year is not None:
        wanted = stamps.astype("datetime64[Y]").astype(int) + 1970 == year
        if not wanted.any():
            first, last = (str(stamp)[:10] for stamp in (stamps.min(), stamps.max()))
            raise table.error(f"runs from {first} to {last}, and has no day of --year {year}")
        stamps, extremes = stamps[wanted], extremes[wanted]
    if np.any(stamps[1:] < stamps[:-1]):
        warnings.append("The rows are not in order of date, so they were sorted.")
        order = np.argsort(stamps, kind="stable")
        stamps, extremes = stamps[order], extremes[order]

    days, starts = np.unique(stamps.astype("datetime64[D]"), return_index=True)
    clashes = (stamps[1:] == stamps[:-1]) & (np.abs(np.diff(extremes, axis=0)) > 0).any(axis=1)
    if clashes.sum() > _MOST_IMPOSSIBLE_SHARE * len(days):
        raise table.error(
            f"has rows that disagree about the same date, first on {str(stamps[1:][clashes][0])[:10]}, "
            "as when it holds several stations. Keep one station's rows"
        )
    if len(days) < len(stamps):
        warnings.append(f"Further rows for a day, merged into its extremes: {len(stamps) - len(days)}.")
    lows, highs = np.fmin.reduceat(extremes[:, 0], starts), np.fmax.reduceat(extremes[:, 1], starts)
    return days, np.column_stack([lows, highs])


def _years(days: Days | None, count: int) -> float:
    """Each day counts as its share of its own year, so that any calendar year is exactly one."""
    if days is None:
        return 1.0 if count in (365, 366) else count / 365.25
    years, counts = np.unique(days.astype("datetime64[Y]").astype(int) + 1970, return_counts=True)
    return float(sum(held / (365 + calendar.isleap(year)) for year, held in zip(years, counts, strict=True)))


def _missing_seasons(days: Days | None, count: int) -> str | None:
    if days is None:
        return f"has only {count} days" if count < 365 - _FEWEST_DAYS_OF_A_MONTH else None
    by_month = np.bincount(days.astype("datetime64[M]").astype(int) % 12, minlength=12)
    thin = [
        calendar.month_abbr[month + 1] for month in range(12) if by_month[month] < _FEWEST_DAYS_OF_A_MONTH
    ]
    return f"has few or no days in {', '.join(thin)}" if thin else None
