"""Parsing JSON within the limits, and naming its values by dotted path."""

import json
import re
from collections.abc import Callable
from typing import Any

import msgspec

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.limits import MAX_NAME_LENGTH, MAX_NESTING, MAX_RECORDS, MAX_VALUES, too_many
from shm_agent.ingest.payloads.quoting import quote

_CONTAINERS = frozenset({dict, list})
_TOO_DEEP = f"the JSON is nested more than {MAX_NESTING} levels deep; send a flatter message"
# C's printf, which most firmware builds its JSON with, writes these for a failed reading.
_PRINTF_TOKENS = {"-nan": "NaN", "nan": "NaN", "NAN": "NaN", "-inf": "NaN", "inf": "NaN", "None": "null"}
_STRING_OR_TOKEN = re.compile(r'"(?:[^"\\]++|\\.?)*+"?|' + "|".join(_PRINTF_TOKENS), re.DOTALL)


def parse_json(text: str) -> Any:
    # Counting characters refuses a huge message before any object is built for it.
    if text.count(",") > MAX_VALUES or text.count('"') > 4 * MAX_VALUES:
        raise too_many(MAX_VALUES, "values")
    containers = text.count("{") + text.count("[")
    if containers > MAX_RECORDS:
        raise too_many(MAX_RECORDS, "JSON objects and arrays")
    try:
        document = _parse(text)
    except RecursionError:
        raise PayloadError(_TOO_DEEP) from None
    if containers > MAX_NESTING:
        _check_nesting(document)
    return document


def _parse(text: str) -> Any:
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, ValueError):
        pass
    # The standard library is slower, but takes NaN, Infinity and numbers beyond a float's range.
    mended = _STRING_OR_TOKEN.sub(lambda match: _PRINTF_TOKENS.get(match[0], match[0]), text)
    try:
        return json.loads(mended)
    except json.JSONDecodeError as error:
        near = quote(mended[max(error.pos - 20, 0) : error.pos + 20])
        raise PayloadError(f"not valid JSON at character {error.pos + 1}, near {near}") from None
    except ValueError:
        raise PayloadError("the JSON holds a number with thousands of digits") from None


def _check_nesting(document: Any) -> None:
    level = [document]
    for _ in range(MAX_NESTING):
        level = [
            child
            for parent in level
            if type(parent) in _CONTAINERS
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if type(child) in _CONTAINERS
        ]
    if level:
        raise PayloadError(_TOO_DEEP)


def is_plain_list(value: object) -> bool:
    """Whether this is a list with no object or list in it."""
    return isinstance(value, list) and _CONTAINERS.isdisjoint(map(type, value))


def flatten(
    document: dict[str, Any] | list[Any], is_leaf: Callable[[object], bool] = is_plain_list
) -> dict[str, object]:
    """Every scalar and other leaf by its dotted path. Of two equal paths, the less nested wins.

    >>> flatten({"a": [{"b": 1}], "c": [2, 3]})
    {'c': [2, 3], 'a.0.b': 1}
    """
    leaves: dict[str, object] = {}
    pending = [("", document)]
    for prefix, parent in pending:
        if len(leaves) + len(parent) > MAX_RECORDS:
            raise too_many(MAX_RECORDS, "fields")
        for key, child in parent.items() if isinstance(parent, dict) else enumerate(parent):
            path = check_name(f"{prefix}{key}")
            if type(child) in _CONTAINERS and not is_leaf(child):
                pending.append((f"{path}.", child))
            else:
                leaves.setdefault(path, child)
    return leaves


def check_name(name: str) -> str:
    if len(name) > MAX_NAME_LENGTH:
        raise PayloadError(f"the name {quote(name)} is longer than {MAX_NAME_LENGTH} characters; shorten it")
    return name


def as_tag(value: object) -> str | None:
    """As `as_label`, for what a member's `tags` are compared with: 5.0 and ["north"] also fit."""
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    return str(value).removesuffix(".0") if isinstance(value, float) else as_label(value)


def as_label(value: object) -> str | None:
    """A tag's value or a unit as text that is safe to store, or None if it is no such thing."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str | int):
        return None
    # JSON can spell half a surrogate pair, which no encoder takes.
    return str(value)[:MAX_NAME_LENGTH].encode(errors="replace").decode()
