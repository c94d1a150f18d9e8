"""InfluxDB line protocol."""

import re

from shm_agent.ingest.payloads.documents import check_name
from shm_agent.ingest.payloads.limits import MAX_RECORDS, MAX_VALUES, too_many
from shm_agent.ingest.payloads.message import DecodedMessage, FieldGroup
from shm_agent.ingest.payloads.quoting import quote

# Every repeat is possessive, so a line that does not match costs no more than one that does.
_MEASUREMENT = r"(?:[^,\s\\]++|\\.)++"
_KEY = r"(?:[^,=\s\\]++|\\.)++"
_VALUE = r'"(?:[^"\\]++|\\.)*+"|[^,"\s]++'
_LINE = re.compile(
    rf"({_MEASUREMENT})((?:,{_KEY}={_MEASUREMENT})*+)"
    rf" ++({_KEY}=(?:{_VALUE})(?:,{_KEY}=(?:{_VALUE}))*+)(?: ++(-?\d{{1,20}}(?:\.\d{{1,9}})?))?"
)
_TAG = re.compile(rf",({_KEY})=({_MEASUREMENT})")
_FIELD = re.compile(rf"({_KEY})=({_VALUE})")
_ESCAPE = re.compile(r'\\([,= "\\])')
_INTEGER = re.compile(r"[-+]?\d++[iu]")


def decode_lines(text: str) -> DecodedMessage | None:
    """None if no line is line protocol. Bad lines among good ones are a fault that spares the good."""
    if text.count("\n") >= MAX_RECORDS:
        raise too_many(MAX_RECORDS, "lines")
    if text.count(",") > MAX_VALUES:
        raise too_many(MAX_VALUES, "values")
    message = DecodedMessage("line-protocol", [], sparse=True)
    for number, padded in enumerate(text.split("\n"), 1):
        line = padded.strip()
        if not line or line.startswith("#"):
            continue
        if match := _LINE.fullmatch(line):
            message.records.append(_record(*match.groups()))
        elif message.fault is None:
            message.fault = f"line {number} is not line protocol: {quote(line)}"
    return message if message.records else None


def _record(measurement: str, tag_set: str, field_set: str, stamp: str | None) -> FieldGroup:
    tags = {_name(key): _name(value) for key, value in _TAG.findall(tag_set)}
    name = tags["measurement"] = _name(measurement)
    fields = {_name(key): _value(value) for key, value in _FIELD.findall(field_set)}
    time = int(stamp) if stamp and "." not in stamp else stamp
    return FieldGroup(fields, time, tags=tags, prefixes=(f"{name}.",))


def _name(text: str) -> str:
    return _unescape(check_name(text))


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> str:
    """The value's text without its marks of type. Only the fields that a member reads are converted."""
    if text.startswith('"'):
        return _unescape(text[1:-1])
    return text[:-1] if _INTEGER.fullmatch(text) else text
