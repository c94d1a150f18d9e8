"""Turns validation errors into sentences: the file, the key, what is wrong and what to do."""

import json
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import ErrorDetails

from shm_agent.settings.keys import Location, homes_of, keys_at

Table = dict[str, Any]
_WITH_SECRETS = ("mqtt", "influx", "notify")
_SECRETS = {"password", "token", "url", "urls", "username"}
_MOST_SHOWN = 12
_EXAMPLES = {"site": '"pier-7"', "id": '"L1-north"', "topic": '"sensors/L1-north"', "unit": '"mm"'}
_EXAMPLES |= {"model": '"brb-saxey"', "url": '"http://127.0.0.1:8086"'}
_PROBLEMS = {
    "model_type": "must be one table, with its name in single brackets above its keys",
    "dict_type": 'must be a table, such as { id = "j1" }',
    "string_type": "must be text; put it in quotes",
    "string_too_short": "is empty; fill it in, or remove it",
    "string_unicode": "is not UTF-8 text; type it again",
    "path_type": "must be a path; put it in quotes",
    "tuple_type": "must be a list; put its items in [ ], with commas between them",
    "missing": "has too few items; see docs/reference/models.md for its form",
    "too_long": "has too many items; see docs/reference/models.md for its form",
    **dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "must be a whole number"),
    **dict.fromkeys(("float_type", "float_parsing"), "must be a plain number, with a point for decimals"),
}


class ScheduleRow(NamedTuple):
    """Where in the schedule a member stands."""

    path: Path
    number: int
    columns: dict[str, str]
    """Each key's column, by its letter."""


class Sources(NamedTuple):
    """Where the values came from."""

    path: Path
    table: Table
    """All of them, before [defaults] is applied."""
    origins: dict[Location, str]
    """The variable or credential behind each value that is not the file's."""
    rows: dict[int, ScheduleRow]
    """For the members that come from the schedule, by their index."""


def explain(details: Iterable[ErrorDetails], sources: Sources) -> str:
    """One line for each key. A mistake in [defaults] is told once, and not for each member."""
    by_location: dict[Location, ErrorDetails] = {}
    for detail in details:
        by_location.setdefault(detail["loc"], detail)
    # An unknown key comes first, since it is often why another is missing.
    ordered = sorted(by_location.values(), key=lambda detail: detail["type"] != "extra_forbidden")
    lines = list(
        dict.fromkeys(
            f"{_file_and_cell(detail, sources)}: {_sentence(detail, sources)}" for detail in ordered
        )
    )
    more = [f"and {len(lines) - _MOST_SHOWN} more"] if len(lines) > _MOST_SHOWN else []
    return "\n".join(printable(line) for line in lines[:_MOST_SHOWN] + more)


def printable(text: str) -> str:
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)


def _file_and_cell(detail: ErrorDetails, sources: Sources) -> str:
    location, members = detail["loc"], sources.table.get("members", [])
    # A check of the whole site names its member in its text.
    named = (index for index in sources.rows if f'member "{members[index].get("id")}"' in detail["msg"])
    index = location[1] if location[:1] == ("members",) and len(location) > 1 else next(named, None)
    row = sources.rows.get(index) if isinstance(index, int) else None
    if row is None or _place(location, sources.table)[1] == ("defaults",):
        return str(sources.path)
    keys = [str(part) for part in location[2:]]
    likely = (
        [".".join(keys[:2]), *keys[:1]]
        if keys
        else re.findall(r"[\w.]*\w", re.sub('".*?"', "", detail["msg"]))
    )
    column = next(
        (row.columns[key] for key in likely if key in row.columns and (keys or key != "model")), None
    )
    return f"{row.path}: row {row.number}" + (f", column {column}" if column else "")


def _sentence(detail: ErrorDetails, sources: Sources) -> str:
    location, kind, value = detail["loc"], detail["type"], detail["input"]
    where, table, keys = _place(location, sources.table)
    key = ".".join(part for part in keys if isinstance(part, str))
    origin = sources.origins.get((*table, *keys[:1]))
    source = f" (from {origin})" if origin else ""

    if kind == "missing" and isinstance(location[-1], str):
        return f"{where}{key} is missing; add {f'{key} = {_EXAMPLES[key]}' if key in _EXAMPLES else 'it'}"
    if kind == "extra_forbidden":
        return f"{where}{key}{source} is not a known key; {_suggestion(location)}"
    problem = _problem(detail)
    if not key:
        return f"{where}{problem}{_inherited(location, problem, sources.table)}"
    if isinstance(value, dict) and kind == "value_error":
        return f"{where}{key}: {problem}"
    shown = "" if _may_be_secret(location, value) else f" = {_shown(value)}"
    return f"{where}{key}{shown}{source} {problem}"


def _place(location: Location, table: Table) -> tuple[str, Location, Location]:
    """The words for the table that holds a mistake, that table, and the keys within it."""
    if location[:1] == ("members",) and len(location) > 1:
        index, keys = int(location[1]), location[2:]
        member = table["members"][index]
        if keys and keys[0] not in member and keys[0] in table["defaults"]:
            return "[defaults] ", ("defaults",), keys
        name = member.get("id")
        is_named = isinstance(name, str) and name and not _may_be_secret((), name)
        return f"member {_shown(name) if is_named else index + 1}: ", location[:2], keys
    if location and location[0] in (*_WITH_SECRETS, "web") and isinstance(table.get(location[0]), dict):
        return f"[{location[0]}] ", location[:1], location[1:]
    return "", (), location


def _inherited(location: Location, problem: str, table: Table) -> str:
    """Points to [defaults] when a member's keys do not fit together and one of them is from there."""
    if location[:1] != ("members",):
        return ""
    words = re.findall(r"\w+", problem.partition(";")[0])
    keys = [key for key in table["defaults"] if key in words and key not in table["members"][location[1]]]
    return f" ([defaults] sets {', '.join(keys)})" if keys else ""


def _may_be_secret(location: Location, value: object) -> bool:
    """Near the secrets no text is shown at all, since one may have been pasted under the wrong key."""
    if isinstance(value, list):
        return any(isinstance(item, dict) or _may_be_secret(location, item) for item in value)
    if isinstance(value, dict) or _SECRETS.intersection(location):
        return True
    if location and location[0] in _WITH_SECRETS:
        return isinstance(value, str)
    return isinstance(value, str) and ("://" in value or "\n" in value)


def _problem(detail: ErrorDetails) -> str:
    message = detail["msg"]
    if detail["type"] == "value_error":
        return message.removeprefix("Value error, ")
    return _PROBLEMS.get(detail["type"]) or re.sub(r"^(Input|String|Value) should", "must", message)


def _suggestion(location: Location) -> str:
    key = str(location[-1])
    known, homes = keys_at(location[:-1]), homes_of(key)
    if "" in homes:
        return "it belongs at the top of the file, above the first table"
    if "members" in homes and location[0] == "members":
        return "it belongs to the member itself; move it above the member's sub-tables"
    if "members" in homes:
        return "it belongs under [[members]], or under [defaults] for all of them"
    if close := get_close_matches(key.lower().strip()[:60], known, 1, 0.8 if homes else 0.6):
        return f"did you mean {close[0]}?"
    if homes:
        return f"it belongs under {' or '.join(f'[{home}]' for home in homes)}"
    return "remove it, or see docs/reference/configuration.md for the keys"


def _shown(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 80 else f"{text[:77]}..."
