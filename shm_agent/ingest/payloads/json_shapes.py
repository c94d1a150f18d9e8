"""Telling the JSON shapes apart, and reading those that need little more than a path."""

from collections.abc import Iterable, Mapping
from typing import Any

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads import campbell, senml
from shm_agent.ingest.payloads.documents import as_label, check_name, flatten, is_plain_list, stated_units
from shm_agent.ingest.payloads.message import Message, Record

TIME_KEYS = ("t", "time", "Time", "timestamp", "Timestamp", "TIMESTAMP", "ts", "datetime", "received_at")
ORIGIN_KEYS = ("sensor", "sensor_id", "sensorId", "device", "device_id", "deviceId", "channel")
# Alone, these may name the message, not the sensor. Among the items of a list they must agree.
_ITEM_ORIGIN_KEYS = (*ORIGIN_KEYS, "name", "id")


def decode_json(document: dict[str, Any] | list[Any]) -> Message:
    if isinstance(document, list):
        return _decode_list(document)
    if _is_telegraf(document):
        return _telegraf([document], "")
    if isinstance(metrics := document.get("metrics"), list) and metrics and _is_telegraf(metrics[0]):
        return _telegraf(metrics, "metrics.")
    if campbell.is_csijson(document):
        return campbell.decode_csijson(document)
    if properties := campbell.geojson_properties(document):
        return campbell.decode_geojson(properties)
    if isinstance(document.get("deviceInfo"), dict) or isinstance(document.get("object"), dict):
        return _chirpstack(document)
    return _decode_object(document)


def _decode_list(items: list[Any]) -> Message:
    if not items:
        raise PayloadError("the message is an empty list")
    if is_plain_list(items):
        return Message("array", [Record({"values": items})])
    if _is_telegraf(items[0]):
        return _telegraf(items, "")
    if senml.is_senml(items):
        return senml.decode_senml(items)
    if all(isinstance(item, dict) for item in items):
        return Message("json", _item_records(items, "", Record({})))
    return Message("json", [Record(flatten(items))])


def _decode_object(document: dict[str, Any]) -> Message:
    batches = {key: value for key, value in document.items() if _is_batch(value)}
    rest = {key: value for key, value in document.items() if key not in batches}
    records = [envelope := _record(rest, ORIGIN_KEYS)]
    for key, items in batches.items():
        records += _item_records(items, f"{check_name(key)}.", envelope)
    if not batches and not {"t", "dt", "value", "values"}.isdisjoint(envelope.fields):
        return Message("native", records, ordered=True)
    return Message("tasmota" if "Time" in document else "json", records)


def _is_batch(value: object) -> bool:
    """Whether this is a list of objects that each carry their own time."""
    return (
        isinstance(value, list)
        and bool(value)
        and all(isinstance(item, dict) and not item.keys().isdisjoint(TIME_KEYS) for item in value)
    )


def _record(document: dict[str, Any], origin_keys: Iterable[str]) -> Record:
    fields = flatten(document)
    units = {}
    for path in fields:
        parent, dot, name = path.rpartition(".")
        key = "force_unit" if name == "force" else "unit"
        if isinstance(unit := fields.get(f"{parent}{dot}{key}"), str):
            units[path] = unit
    stamp = next((document[key] for key in TIME_KEYS if key in document), None)
    return Record(fields, stamp, document.get("dt"), _labels(fields, origin_keys), units, context=fields)


def _item_records(items: list[dict[str, Any]], prefix: str, envelope: Record) -> list[Record]:
    records = []
    shared_unit = envelope.fields.get("unit")
    for index, item in enumerate(items):
        record = _record({"unit": shared_unit, **item} if shared_unit else item, _ITEM_ORIGIN_KEYS)
        record.tags = {**envelope.tags, **record.tags}
        record.prefixes = (f"{prefix}{index}.", prefix)
        record.envelope = envelope.context
        records.append(record)
    return records


def _labels(values: Mapping[str, object], keys: Iterable[str]) -> dict[str, str]:
    return {key: label for key in keys if key in values and (label := as_label(values[key])) is not None}


def _is_telegraf(metric: object) -> bool:
    return isinstance(metric, dict) and isinstance(metric.get("fields"), dict) and "name" in metric


def _telegraf(metrics: list[Any], prefix: str) -> Message:
    records = []
    for index, metric in enumerate(metrics):
        if not _is_telegraf(metric):
            raise PayloadError(f'Telegraf metric {index + 1} has no "name" or no "fields"')
        name = as_label(metric["name"]) or ""
        tags = metric["tags"] if isinstance(metric.get("tags"), dict) else {}
        fields = flatten(metric["fields"])
        records.append(
            Record(
                fields,
                metric.get("timestamp"),
                tags={**_labels(tags, tags), "measurement": name},
                units=stated_units(fields, tags),
                prefixes=("fields.", f"{name}.", f"{prefix}fields.", f"{prefix}{index}.fields."),
                context=flatten(metric),
            )
        )
    return Message("telegraf", records, sparse=True)


def _chirpstack(event: dict[str, Any]) -> Message:
    context = flatten(event)
    # Version 4 keeps the device's names in deviceInfo, version 3 at the top.
    for path, value in list(context.items()):
        if path.startswith("deviceInfo."):
            context.setdefault(path.removeprefix("deviceInfo.").removeprefix("tags."), value)
    record = _record(event["object"] if isinstance(event.get("object"), dict) else {}, ())
    record.stamp = event.get("time")
    record.tags = _labels(context, ("devEui", "devEUI"))
    record.prefixes = ("object.",)
    record.context = context
    return Message("chirpstack", [record], sparse=True)
