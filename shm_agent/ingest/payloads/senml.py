"""SenML in JSON (RFC 8428)."""

from typing import Any

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.documents import check_name
from shm_agent.ingest.payloads.message import DecodedMessage, FieldGroup
from shm_agent.ingest.payloads.quoting import quote
from shm_agent.ingest.payloads.readings import to_float

_BASE_KEYS = ("bn", "bt", "bu", "bv")
_RELATIVE_BELOW = 2.0**28  # section 4.5.3


def is_senml(items: list[Any]) -> bool:
    first = items[0]
    return isinstance(first, dict) and (
        not first.keys().isdisjoint((*_BASE_KEYS, "bver")) or isinstance(first.get("n"), str)
    )


def decode_senml(items: list[Any]) -> DecodedMessage:
    """A base field holds from its record until another record replaces it (section 4.1)."""
    base: dict[str, Any] = {}
    records = []
    for position, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise PayloadError(f"SenML record {position} is {quote(item)}, not an object")
        base.update((key, item[key]) for key in _BASE_KEYS if key in item)
        if "v" not in item:
            continue
        base_name, name = _text(base, "bn", position), _text(item, "n", position)
        if not name:
            base_name, name = "", base_name or "v"
        value = item["v"]
        if "bv" in base and (number := to_float(value)) is not None:
            value = _number(base, "bv", position) + number
        unit = _text(item, "u", position) or _text(base, "bu", position)
        records.append(
            FieldGroup(
                {name: value},
                _number(base, "bt", position) + _number(item, "t", position),
                tags={"bn": _text(base, "bn", position)},
                units={name: unit} if unit else {},
                prefixes=(base_name,),
                context=item,
            )
        )
    return DecodedMessage("senml", records, sparse=True, time_unit="s", relative_below=_RELATIVE_BELOW)


def _text(fields: dict[str, Any], key: str, position: int) -> str:
    text = fields.get(key, "")
    if not isinstance(text, str):
        raise PayloadError(f"SenML record {position}: {key} is {quote(text)}, not text")
    return check_name(text)


def _number(fields: dict[str, Any], key: str, position: int) -> float:
    number = to_float(fields.get(key, 0))
    if number is None:
        raise PayloadError(f"SenML record {position}: {key} is {quote(fields[key])}, not a number")
    return number
