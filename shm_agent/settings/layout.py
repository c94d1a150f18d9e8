"""A layout: the TOML file in which a user declares how a logger's files are to be read."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from shm_agent.common.errors import ConfigError
from shm_agent.ingest.files import ReadOptions, limits
from shm_agent.ingest.files.options import ColumnName
from shm_agent.ingest.vocabulary.dates import DAY_COUNTS
from shm_agent.ingest.vocabulary.numbers import take_apart
from shm_agent.ingest.vocabulary.words import in_latin, is_unit, seconds_in
from shm_agent.ingest.zones import instant_of, parse_timezone
from shm_agent.settings.messages import printable
from shm_agent.settings.text import read_tables

Check = Callable[[Any], Any]
"""Gives the value to use, or raises a ValueError whose text follows `key = value`."""
_LONGEST_TEXT = 200
_MOST_ITEMS = 100


def _whole(least: int, most: int) -> Check:
    def check(value: object) -> int:
        if type(value) is not int or not least <= value <= most:
            raise ValueError(f"must be a whole number from {least} to {most:,}, without quotes")
        return value

    return check


def _text(value: object) -> str:
    if not isinstance(value, str) or len(value) > _LONGEST_TEXT:
        raise ValueError(f"must be text in quotes, of at most {_LONGEST_TEXT} characters")
    return value


def _one_of(*choices: str) -> Check:
    def check(value: object) -> object:
        if value not in choices:
            raise ValueError(f"must be one of {', '.join(map(toml_value, choices))}")
        return value

    return check


def _several(check: Check) -> Check:
    def check_each(value: object) -> tuple[object, ...]:
        items = value if isinstance(value, list) else [value]
        if not 0 < len(items) <= _MOST_ITEMS or "" in items:
            raise ValueError(f"must have 1 to {_MOST_ITEMS} items, and none that is empty")
        return tuple(map(check, items))

    return check_each


def _yes_or_no(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false, without quotes")
    return value


def _column(value: object) -> str:
    return ColumnName(_text(value)) if isinstance(value, str) else str(_whole(1, limits.COLUMNS)(value))


def _sheet(value: object) -> str:
    return str(_column(value))


def _rate(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 1e-9 <= value <= 1e9:
        raise ValueError("is no sample rate; write the samples a second, such as 200")
    return float(value)


def _unit(value: object) -> str:
    unit = in_latin(_text(value).strip())
    scaled = take_apart(unit)
    if not (is_unit(unit) or (scaled and scaled.unit and 0 < float(scaled.text) < math.inf)):
        raise ValueError('is not understood; write a unit such as "mm", "0.01 mm", "kN", "V" or "counts"')
    return unit


def _time_unit(value: object) -> str:
    if seconds_in(unit := _text(value)) is None:
        raise ValueError("is no unit of time; write ns, us, ms, s, min, h or d")
    return unit


def _time_format(value: object) -> str:
    form = _text(value)
    codes = re.findall("%(.?)", form.replace("%%", ""))
    is_known = set(codes) <= set("aAbBdfHIjmMpSyYz") and len(set(codes)) == len(codes)
    if not (is_known and {"y", "Y"} & set(codes) and {"d", "j"} & set(codes)):
        raise ValueError('must give a year and a day, and each part once, as in "%d.%m.%Y %H:%M:%S"')
    return form


def _origin(value: object) -> str:
    text = value.isoformat() if isinstance(value, date | datetime) else _text(value).lower()
    text = "1970-01-01T00:00Z" if text == "unix" else text
    if text not in DAY_COUNTS and math.isnan(instant_of(text, "UTC")):
        raise ValueError('must be a time such as "2026-03-10 09:30:00", or "unix", "spreadsheet" or "matlab"')
    return text


def _zone(value: object) -> str:
    parse_timezone(name := _text(value).strip())
    return name


KEYS: dict[str, Check] = {
    "sheet": _sheet,
    "encoding": _text,
    "separator": _one_of(",", ";", "\t", "|", " ", ":"),
    "decimal": _one_of(".", ","),
    "names_row": _whole(0, limits.FIRST_ROW),
    "units_row": _whole(0, limits.FIRST_ROW),
    "first_row": _whole(1, limits.FIRST_ROW),
    "last_row": _whole(1, 10**12),
    "ends_before": _text,
    "ignore": _several(_text),
    "columns": _whole(1, limits.COLUMNS),
    "wrapped": _yes_or_no,
    "width": _whole(1, 100),
    "column": _column,
    "unit": _unit,
    "series": _several(_text),
    "force_column": _column,
    "force_unit": _unit,
    "time_column": _several(_column),
    "time_format": _time_format,
    "time_unit": _time_unit,
    "time_origin": _origin,
    "timezone": _zone,
    "day_first": _yes_or_no,
    "rate": _rate,
}
_DETAILS = {
    "column": ["unit"],
    "force_column": ["force_unit"],
    "time_column": ["more_time_columns", "time_format", "time_unit", "time_origin", "rate"],
}
"""What describes the layout's column, and so not another that a flag chooses."""
_NEEDS = {"ends_before": ["first_row"], "wrapped": ["first_row", "unit"], "width": ["wrapped"]}
_NEEDS |= {"time_format": ["time_column"], "time_origin": ["time_column", "time_unit"]}


def read_layout(path: Path) -> dict[str, Any]:
    """A layout's keys as they are written, once they have been checked. Raises ConfigError."""
    try:
        keys = read_tables(path)
    except ConfigError as error:
        said = re.sub(r"name the config with --config.*", "write one with `shm-agent layout`", str(error))
        raise ConfigError(said.replace("config; check --config", "layout")) from None
    problems = [problem for key, value in keys.items() if (problem := _mistake(key, value))]
    if problems := problems or _contradictions(keys):
        raise ConfigError("\n".join(printable(f"{path}: {problem}") for problem in problems[:12]))
    return keys


def with_layout(flags: ReadOptions, path: Path) -> ReadOptions:
    """The options that the flags give, and the layout's for all that they leave open."""
    stated = {key: KEYS[key](value) for key, value in read_layout(path).items()}
    if "time_column" in stated:
        stated["time_column"], *more = stated["time_column"]
        stated["more_time_columns"] = tuple(more)
    for key, details in _DETAILS.items():
        if key in stated and getattr(flags, key) not in (None, stated[key]):
            stated = {name: value for name, value in stated.items() if name not in details}
    if "timezone" in stated and not flags.has_timezone:
        flags = replace(flags, timezone=stated["timezone"], insists_on_timezone=True)
    left_open = {key: value for key, value in stated.items() if getattr(flags, key) in (None, ())}
    return replace(flags, **left_open, layout=path)


def toml_value(value: object) -> str:
    """
    >>> print(toml_value(['a "b"', 2, True, "\\t"]))
    ["a \\"b\\"", 2, true, "\\t"]
    """
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if not isinstance(value, str):
        return str(value).lower() if isinstance(value, bool) else str(value)
    text = value.replace("\\", "\\\\").replace('"', '\\"').replace("\t", "\\t")
    return '"' + "".join(sign if sign.isprintable() else f"\\U{ord(sign):08x}" for sign in text) + '"'


def _mistake(key: str, value: object) -> str | None:
    if key not in KEYS:
        close = get_close_matches(key[:60].lower(), KEYS, 1)
        hint = f"did you mean {close[0]}?" if close else "docs/reference/files.md lists the keys"
        return f"{key[:60]} is no key of a layout; {hint}"
    try:
        KEYS[key](value)
    except ValueError as error:
        return f"{key} = {toml_value(value)[:80]} {error}"
    return None


def _contradictions(keys: dict[str, Any]) -> list[str]:
    problems = [
        f"{key} needs {other} too; add it"
        for key, others in _NEEDS.items()
        for other in others
        if keys.get(key, False) is not False and other not in keys
    ]
    for upper, lower in [("names_row", "first_row"), ("units_row", "first_row")]:
        if keys.get(upper, 0) >= keys.get(lower, limits.HEAD_LINES):
            problems.append(f"{upper} must lie above {lower}; set {lower} to a later line")
    if keys.get("wrapped") and keys.get("time_column", "none") != "none":
        problems.append("wrapped values have no time_column; give their rate")
    if keys.get("last_row", math.inf) < keys.get("first_row", 1):
        problems.append("last_row lies above first_row; correct one of them")
    return problems
