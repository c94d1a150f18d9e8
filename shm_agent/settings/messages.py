"""Turns validation errors into sentences: the file, the key, what is wrong and what to do."""

import json
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from shm_agent.settings.sections import MemberSettings, Settings

_NEVER_SHOWN = {"password", "token", "url", "urls", "host", "username"}
_MOST_SHOWN = 12
_EXAMPLES = {"site": '"pier-7"', "id": '"L1-north"', "topic": '"sensors/L1-north"', "unit": '"mm"'}
_EXAMPLES |= {"model": '"brb-saxey"', "url": '"http://127.0.0.1:8086"'}


def explain(error: ValidationError, path: Path, table: dict[str, Any], overrides: dict[str, Any]) -> str:
    lines = [f"{path}: {_sentence(detail, table, overrides)}" for detail in error.errors()]
    more = [f"and {len(lines) - _MOST_SHOWN} more"] if len(lines) > _MOST_SHOWN else []
    return "\n".join(lines[:_MOST_SHOWN] + more)


def _sentence(detail: ErrorDetails, table: dict[str, Any], overrides: dict[str, Any]) -> str:
    location, kind = list(detail["loc"]), detail["type"]
    where, keys = "", location
    if location[:1] == ["members"] and len(location) > 1:
        index = int(location[1])
        name = table["members"][index].get("id")
        where = f"member {_shown(name)}: " if isinstance(name, str) else f"member {index + 1}: "
        keys = location[2:]
    elif (
        location
        and isinstance(table.get(str(location[0])), dict)
        and (len(location) > 1 or kind == "value_error")
    ):
        where, keys = f"[{location[0]}] ", location[1:]
    key = ".".join(str(part) for part in keys if isinstance(part, str))
    if location and str(location[0]) in overrides:
        section = overrides[str(location[0])]
        if not isinstance(section, dict) or key in section:
            where += "(from the environment or a credential) "

    if kind == "missing" and not isinstance(location[-1], int):
        return f"{where}{key} is missing; add {f'{key} = {_EXAMPLES[key]}' if key in _EXAMPLES else 'it'}"
    if kind == "extra_forbidden":
        return f"{where}{key} is not a known key; {_suggestion(location)}"
    problem = _problem(detail)
    value = detail["input"]
    if not key or (isinstance(value, dict) and kind == "value_error"):
        return f"{where}{key}{': ' if key else ''}{problem}"
    hidden = (
        _NEVER_SHOWN.intersection(map(str, location))
        or isinstance(value, dict)
        or (len(location) == 1 and key in ("mqtt", "influx", "notify"))
    )
    return f"{where}{key} {problem}" if hidden else f"{where}{key} = {_shown(value)} {problem}"


def _problem(detail: ErrorDetails) -> str:
    message = detail["msg"]
    if detail["type"] == "value_error":
        return message.removeprefix("Value error, ")
    if detail["type"] == "model_type":
        return "must be a table, with its name in brackets above its keys"
    if detail["type"] == "string_type":
        return "must be text; put it in quotes"
    if detail["type"] in ("tuple_type", "missing", "too_long"):
        return 'must be a list of the right length, such as ["-200 mm", "200 mm"]'
    return message.replace("Input should", "must").replace("String should", "must").partition(", unable")[0]


def _suggestion(location: list[str | int]) -> str:
    model: Any = Settings
    for part in location[:-1]:
        if isinstance(part, str):
            model = _model_in(model.model_fields[part].annotation)
    key = str(location[-1])
    if model is not MemberSettings and key in MemberSettings.model_fields:
        return "it belongs under [[members]], or under [defaults] for all of them"
    if model is not Settings and key in Settings.model_fields:
        return "it belongs at the top of the file, above the first table"
    if close := get_close_matches(key.lower(), model.model_fields, 1):
        return f"did you mean {close[0]}?"
    return "remove it, or see docs/configuration.md for the keys"


def _model_in(annotation: Any) -> Any:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _shown(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 80 else f"{text[:77]}..."
