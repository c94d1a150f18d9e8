"""What the config's models say about its keys: where each belongs, and what it cannot hold."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from shm_agent.settings.sections import MemberSettings, Settings

Location = tuple[str | int, ...]
Shape = Literal["text", "number", "list", "table"]


def keys_at(location: Location) -> list[str]:
    """The keys of the table at a location such as ("members", 0, "curve")."""
    model: Any = Settings
    for part in location:
        if isinstance(part, str):
            model = _model_in(model.model_fields[part].annotation)
    return [*model.model_fields, *(["defaults"] if model is Settings else [])]


@cache
def member_keys(model: type[BaseModel] = MemberSettings) -> dict[str, Shape]:
    """What each key of a member holds. Those of its sub-tables are dotted."""
    keys: dict[str, Shape] = {}
    for name, field in model.model_fields.items():
        types = [get_origin(kind) or kind for kind in _types_in(field.annotation)]
        if inner := _model_in(field.annotation):
            keys |= {f"{name}.{key}": shape for key, shape in member_keys(inner).items()}
        if inner or dict in types:
            keys[name] = "table"
        else:
            keys[name] = "list" if tuple in types else "number" if int in types or float in types else "text"
    return keys


def homes_of(key: str) -> list[str]:
    """The tables that have this key. The top of the file is ""."""
    tables = {name: _model_in(field.annotation) for name, field in Settings.model_fields.items()}
    return [name for name, model in ({"": Settings} | tables).items() if model and key in model.model_fields]


def slips(table: Any, model: type[BaseModel] = Settings, at: Location = ()) -> Iterator[ErrorDetails]:
    """Values that pydantic would let through, such as true for 1, or would fail on with a traceback."""
    if not isinstance(table, dict):
        return
    for key, value in table.items():
        if (field := model.model_fields.get(key)) is None:
            continue
        types = list(_types_in(field.annotation))
        if (inner := _model_in(field.annotation)) and isinstance(value, list):
            for index, item in enumerate(value):
                yield from slips(item, inner, (*at, key, index))
        elif inner:
            yield from slips(value, inner, (*at, key))
        elif problem := _slip(value, types):
            yield ErrorDetails(type="value_error", loc=(*at, key), msg=problem, input=value)


def _slip(value: object, types: list[Any]) -> str | None:
    if isinstance(value, bool) and (int in types or float in types):
        return "is not a number; write the value that it should have"
    if isinstance(value, str) and "\0" in value:
        return "has a NUL character; remove it"
    if isinstance(value, str) and Path in types:
        try:
            Path(value).expanduser()
        except RuntimeError:
            return "starts with a home folder that does not exist; write the whole path"
    return None


def _types_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _types_in(argument)


def _model_in(annotation: Any) -> Any:
    return next((kind for kind in _types_in(annotation) if isinstance(kind, type(BaseModel))), None)
