"""Recognising a message's shape from its bytes. Sparkplug is recognised by its topic instead."""

import re

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.binary import MAGIC, decode_binary
from shm_agent.ingest.payloads.documents import parse_json
from shm_agent.ingest.payloads.json_shapes import decode_json
from shm_agent.ingest.payloads.line_protocol import decode_lines
from shm_agent.ingest.payloads.message import DecodedMessage, FieldGroup
from shm_agent.ingest.payloads.quoting import quote
from shm_agent.ingest.payloads.readings import to_float

# Firmware often publishes a C string with its terminator.
_PADDING = " \t\r\n\0\ufeff"
# Not "1,25", which may as well be two readings.
_MAY_BE_READING = re.compile(r"[^=,\n]{0,64}|[^=\n]{1,32}[^\W\d_]")


def decode(payload: bytes) -> DecodedMessage:
    if payload.startswith(MAGIC):
        return decode_binary(payload)
    text = _as_text(payload).strip(_PADDING)
    if not text:
        raise PayloadError("the message is empty")
    if text[0] in "{[":
        return decode_json(parse_json(text))
    bare = text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
    if to_float(bare) is not None:
        return DecodedMessage("number", [FieldGroup({"value": bare})])
    if message := decode_lines(text):
        return message
    fault = f"{quote(text)} is not a number, JSON, line protocol or a binary block"
    if _MAY_BE_READING.fullmatch(bare):  # "12.5 cm", "03E4", or a sensor's own word for no reading
        return DecodedMessage("number", [FieldGroup({"value": bare})], fault=fault)
    raise PayloadError(fault)


def _as_text(payload: bytes) -> str:
    if payload.startswith((b"\xff\xfe", b"\xfe\xff")):
        return payload.decode("utf-16", errors="replace")
    try:
        return payload.decode()
    except UnicodeDecodeError:
        return payload.decode("latin-1")  # loggers write the ° and µ of their units in it
