"""The compact binary block for microcontrollers. docs/reference/payloads.md gives its layout as C structs."""

import math
import struct

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.limits import MAX_VALUES, too_many
from shm_agent.ingest.payloads.message import DecodedMessage, FieldGroup
from shm_agent.ingest.payloads.quoting import quote
from shm_agent.ingest.payloads.readings import check_sample_count

MAGIC = b"\x89SHM"  # no UTF-8 text starts with this byte
_VERSION = 1
_HEADER = struct.Struct("<4sBBHqdII")
_CHANNEL = struct.Struct("<16s8sd")
# By type code: the struct letter, and the value that marks a missing reading.
_SAMPLE_TYPES = {1: ("h", -(2**15)), 2: ("i", -(2**31)), 3: ("f", math.nan), 4: ("d", math.nan)}


def decode_binary(payload: bytes) -> DecodedMessage:
    if len(payload) < _HEADER.size:
        raise PayloadError(f"the binary block has {len(payload)} bytes, but its header needs {_HEADER.size}")
    _, version, sample_type, channels, microseconds, step, count, number = _HEADER.unpack_from(payload)
    if version != _VERSION:
        raise PayloadError(f"the binary block has version {version}; this agent reads version {_VERSION}")
    if sample_type not in _SAMPLE_TYPES:
        raise PayloadError(f"the binary block has sample type {sample_type}; send 1, 2, 3 or 4")
    if not channels or not count:
        raise PayloadError("the binary block holds no sample")
    check_sample_count(count)
    if channels * count > MAX_VALUES:
        raise too_many(MAX_VALUES, "values")

    letter, missing = _SAMPLE_TYPES[sample_type]
    layout = struct.Struct(f"<{channels * count}{letter}")
    samples_at = _HEADER.size + channels * _CHANNEL.size
    if len(payload) != samples_at + layout.size:
        raise PayloadError(
            f"the binary block has {len(payload):,} bytes, but its header describes "
            f"{samples_at + layout.size:,}; check its channels, count and sample type"
        )
    samples = layout.unpack_from(payload, samples_at)

    fields: dict[str, object] = {}
    units = {}
    for index, (raw_name, unit, scale) in enumerate(_CHANNEL.iter_unpack(payload[_HEADER.size : samples_at])):
        name = _c_string(raw_name) or f"ch{index}"
        if name in fields:
            raise PayloadError(f"the binary block has two channels named {quote(name)}; rename one")
        if scale == 0 or not math.isfinite(scale):
            raise PayloadError(
                f"channel {quote(name)} of the binary block has scale {scale}; send 1 for none"
            )
        fields[name] = [math.nan if raw == missing else raw * scale for raw in samples[index::channels]]
        units[name] = _c_string(unit)
    record = FieldGroup(fields, microseconds or None, step or None, units=units)
    return DecodedMessage("binary", [record], ordered=True, time_unit="us", number=number)


def _c_string(padded: bytes) -> str:
    return padded.partition(b"\0")[0].decode(errors="replace")
