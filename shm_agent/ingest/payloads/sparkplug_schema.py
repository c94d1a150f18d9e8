"""The part of the Sparkplug B payload that we read, declared to the protobuf runtime.

Building the descriptor here needs no generated code, which would tie us to one release of the runtime.
Fields that are not declared (data sets, templates, metadata) are skipped by the parser.
"""

import zlib
from contextlib import suppress
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.limits import MAX_SPARKPLUG_BYTES, too_many

_COMPRESSED = b"SPBV1.0_COMPRESSED"
# Name: number and type. A capital starts the name of a message, and [] marks a repeated field.
_MESSAGES = {
    "Payload": {
        "timestamp": (1, "uint64"),
        "metrics": (2, "Metric[]"),
        "seq": (3, "uint64"),
        "uuid": (4, "bytes"),
        "body": (5, "bytes"),
    },
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"),
        "bytes_value": (16, "bytes"),
    },
    "PropertySet": {"keys": (1, "bytes[]"), "values": (2, "PropertyValue[]")},
    "PropertyValue": {"int_value": (3, "uint32"), "long_value": (4, "uint64"), "string_value": (8, "bytes")},
}


def _payload_class() -> Any:
    schema = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="sparkplug")
    descriptor = descriptor_pb2.FieldDescriptorProto
    for message_name, fields in _MESSAGES.items():
        message = schema.message_type.add(name=message_name)
        for name, (number, kind) in fields.items():
            label = descriptor.LABEL_REPEATED if kind.endswith("[]") else descriptor.LABEL_OPTIONAL
            field = message.field.add(name=name, number=number, label=label)
            item = kind.removesuffix("[]")
            if item in _MESSAGES:
                field.type, field.type_name = descriptor.TYPE_MESSAGE, f".sparkplug.{item}"
            else:
                field.type = getattr(descriptor, f"TYPE_{item.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(schema)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


Payload = _payload_class()


def parse_payload(payload: bytes) -> Any:
    outer = _parse(payload)
    if outer.uuid != _COMPRESSED:
        return outer
    inner = _parse(_inflated(outer.body))
    if inner.uuid == _COMPRESSED:
        raise PayloadError("the Sparkplug payload is compressed twice; compress it once")
    if outer.HasField("seq") and not inner.HasField("seq"):
        inner.seq = outer.seq
    return inner


def _inflated(body: bytes) -> bytes:
    """GZIP, or DEFLATE with or without zlib's header. It stops one byte past the limit."""
    for window in (32 + zlib.MAX_WBITS, -zlib.MAX_WBITS):
        inflater = zlib.decompressobj(window)
        with suppress(zlib.error):
            payload = inflater.decompress(body, MAX_SPARKPLUG_BYTES + 1)
            if inflater.eof or len(payload) > MAX_SPARKPLUG_BYTES:
                return payload
    raise PayloadError("the compressed Sparkplug payload is cut short, or is neither GZIP nor DEFLATE")


def _parse(payload: bytes) -> Any:
    if len(payload) > MAX_SPARKPLUG_BYTES:
        raise too_many(MAX_SPARKPLUG_BYTES, "bytes of Sparkplug")
    try:
        return Payload.FromString(payload)
    except DecodeError:
        raise PayloadError("the message is on a Sparkplug topic but is no Sparkplug B payload") from None
