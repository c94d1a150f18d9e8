"""Telling the JSON shapes apart, and reading those that need little more than a path."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads import campbell, senml
from shm_agent.ingest.payloads.documents import as_label, check_name, flatten, is_plain_list
from shm_agent.ingest.payloads.labels import may_name_origin, names_origin
from shm_agent.ingest.payloads.message import DecodedMessage, FieldGroup
from shm_agent.ingest.vocabulary.dates import epoch_scale

TIME_KEYS = ("t", "time", "Time", "timestamp", "Timestamp", "TIMESTAMP", "ts", "datetime", "received_at")
_FEW_ROWS = 64  # in which a path can also name one cell
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d")


def decode_json(document: dict[str, Any] | list[Any]) -> DecodedMessage:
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


def _decode_list(items: list[Any]) -> DecodedMessage:
    if not items:
        raise PayloadError("the message is an empty list")
    if is_plain_list(items):
        return DecodedMessage("array", [FieldGroup({"values": items})])
    if _is_telegraf(items[0]):
        return _telegraf(items, "")
    if senml.is_senml(items):
        return senml.decode_senml(items)
    if all(isinstance(item, dict) for item in items):
        return DecodedMessage("json", _item_records(items, "", FieldGroup({})))
    if _are_rows(items):
        cells = FieldGroup({}, context=flatten(items, lambda _: False) if len(items) <= _FEW_ROWS else {})
        return DecodedMessage("json", [cells, *_item_records(items, "", FieldGroup({}))])
    return DecodedMessage("json", [FieldGroup(flatten(items))])


def _decode_object(document: dict[str, Any]) -> DecodedMessage:
    records = _records(document, "", None)
    number = document.get("seq")
    own_keys = ("value", "values") if records[1:] else ("t", "dt", "value", "values")
    if not records[0].fields.keys().isdisjoint(own_keys):
        return DecodedMessage("native", records, ordered=True, number=number)
    return DecodedMessage("tasmota" if "Time" in document else "json", records, number=number)


def _is_time(cell: object) -> bool:
    if isinstance(cell, str):
        return _ISO_DATE.match(cell) is not None
    return isinstance(cell, int | float) and abs(cell) < 1e19 and epoch_scale(cell) is not None


def _are_rows(items: list[Any]) -> bool:
    """Whether these are lists such as [time, reading], with a date at one end."""
    width = len(items[0]) if is_plain_list(items[0]) else 0
    return (
        width > 1
        and _is_time(items[0][0]) != _is_time(items[0][-1])
        and all(is_plain_list(item) and len(item) == width for item in items)
    )


def _is_batch(value: object) -> bool:
    """Whether this is a list of objects or rows that each carry their own time."""
    if not isinstance(value, list) or not value:
        return False
    return _are_rows(value) or all(
        isinstance(item, dict) and not item.keys().isdisjoint(TIME_KEYS) for item in value
    )


def _records(document: dict[str, Any], path: str, parent: FieldGroup | None) -> list[FieldGroup]:
    """An object's own record, then those of the lists in it, at any depth."""
    fields = flatten(document, lambda value: is_plain_list(value) or _is_batch(value))
    batches = {
        key: items for key, items in fields.items() if isinstance(items, list) and not is_plain_list(items)
    }
    stamps = [key for key in TIME_KEYS if key in document]
    if stamps[1:] and not _is_time(document[stamps[0]]):  # a `t` beside a date is something else
        stamps = [key for key in stamps if _is_time(document[key])] or stamps
    # Alone, an id or a name may be the message's. Among the items of a list, a text must agree.
    origins = [
        key
        for key, value in document.items()
        if names_origin(key)
        or (parent and isinstance(value, str) and "." not in key and may_name_origin(key))
    ]
    record = FieldGroup(fields, document[stamps[0]] if stamps else None, document.get("dt"), path=path)
    record.tags, record.context = _labels(fields, origins), fields
    record.may_be_no_time = stamps == ["t"] and document.keys().isdisjoint(("dt", "value", "values"))
    if parent:
        record.tags, record.envelope = {**parent.tags, **record.tags}, parent.envelope
    if not batches:
        return [record]
    record.fields = {key: value for key, value in fields.items() if key not in batches}
    record.context = dict(record.fields)
    holder = FieldGroup({}, tags=record.tags, envelope={**record.envelope, **record.fields})
    records = [record]
    for key, items in batches.items():
        records += _item_records(items, f"{path}{key}.", holder)
        if ("." in key or isinstance(items[0], list)) and len(items) <= _FEW_ROWS:
            record.context |= flatten({key: items}, lambda _: False)
    return records


def _item_records(items: list[Any], path: str, holder: FieldGroup) -> list[FieldGroup]:
    check_name(path)
    records = []
    if isinstance(items[0], dict):
        for index, item in enumerate(items):
            records += (found := _records(item, path, holder))
            for record in found:
                record.prefixes = (f"{path}{index}.{record.path.removeprefix(path)}", record.path)
        return records
    at = 0 if _is_time(items[0][0]) else len(items[0]) - 1
    columns = [column for column in range(len(items[0])) if column != at]
    names = [f"{path}{column}" for column in columns] if columns[1:] else [path[:-1] or "values"]
    return [
        FieldGroup(
            {name: row[column] for name, column in zip(names, columns, strict=True)},
            row[at],
            tags=holder.tags,
            envelope=holder.envelope,
        )
        for row in items
    ]


def _labels(values: Mapping[str, object], keys: Iterable[str]) -> dict[str, str]:
    return {key: label for key in keys if key in values and (label := as_label(values[key])) is not None}


def _is_telegraf(metric: object) -> bool:
    return isinstance(metric, dict) and isinstance(metric.get("fields"), dict) and "name" in metric


def _telegraf(metrics: list[Any], prefix: str) -> DecodedMessage:
    records = []
    for index, metric in enumerate(metrics):
        if not _is_telegraf(metric):
            raise PayloadError(f'Telegraf metric {index + 1} has no "name" or no "fields"')
        name = as_label(metric["name"]) or ""
        tags = metric["tags"] if isinstance(metric.get("tags"), dict) else {}
        records.append(
            FieldGroup(
                flatten(metric["fields"]),
                metric.get("timestamp"),
                tags={**_labels(tags, tags), "measurement": name},
                prefixes=("fields.", f"{name}.", f"{prefix}fields.", f"{prefix}{index}.fields."),
                context=flatten(metric),
            )
        )
    return DecodedMessage("telegraf", records, sparse=True)


def _chirpstack(event: dict[str, Any]) -> DecodedMessage:
    context = flatten(event)
    # Version 4 keeps the device's names in deviceInfo, version 3 at the top.
    for path, value in list(context.items()):
        if path.startswith("deviceInfo."):
            context.setdefault(path.removeprefix("deviceInfo.").removeprefix("tags."), value)
    records = _records(event["object"] if isinstance(event.get("object"), dict) else {}, "", None)
    stamp = next((event[key] for key in TIME_KEYS[1:-1] if key in event), None)
    records[0].stamp, records[0].may_be_no_time, records[0].context = stamp, False, context
    device = _labels(context, ("devEui", "devEUI"))
    around = {} if device else {key: value for key, value in context.items() if "." not in key}
    for record in records:
        record.tags = {**device, **(record.tags if record.path else {})}
        record.prefixes = tuple(f"{top}{each}" for top in ("", "object.") for each in ("", *record.prefixes))
        record.envelope = {**around, **record.envelope}
    return DecodedMessage("chirpstack", records, sparse=True)
