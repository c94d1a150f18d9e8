"""The two JSON formats of Campbell Scientific loggers: CSIJSON and GeoJSON."""

from typing import Any

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.documents import as_label, check_name
from shm_agent.ingest.payloads.message import DecodedMessage, FieldGroup


def is_csijson(document: dict[str, Any]) -> bool:
    head = document.get("head")
    return isinstance(head, dict) and isinstance(head.get("fields"), list) and "data" in document


def decode_csijson(document: dict[str, Any]) -> DecodedMessage:
    columns = [column if isinstance(column, dict) else {} for column in document["head"]["fields"]]
    names = _column_names([column.get("name") for column in columns])
    units = {
        name: unit
        for name, column in zip(names, columns, strict=True)
        if isinstance(unit := column.get("units"), str)
    }
    tags = _origin(document["head"].get("environment"), "station_name", "table_name")
    rows = document["data"]
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise PayloadError('the CSIJSON "data" is not a list of records')
    records = [
        FieldGroup(_row(names, row.get("vals")), row.get("time"), tags=tags, units=units, context=row)
        for row in rows
    ]
    # A logger writes its table in the order of measurement. A topic may carry several tables.
    return DecodedMessage("campbell-csijson", records, sparse=True, ordered=True)


def geojson_properties(document: dict[str, Any]) -> dict[str, Any] | None:
    properties = document.get("properties", document.get("Properties"))
    return properties if isinstance(properties, dict) and "observationNames" in properties else None


def decode_geojson(properties: dict[str, Any]) -> DecodedMessage:
    names = _column_names(properties["observationNames"])
    observations = properties.get("observations")
    if not isinstance(observations, dict):
        raise PayloadError('the GeoJSON "observations" is not an object of times and values')
    tags = _origin(properties, "loggerID")
    records = [FieldGroup(_row(names, values), stamp, tags=tags) for stamp, values in observations.items()]
    return DecodedMessage("campbell-geojson", records, sparse=True)


def _column_names(names: object) -> list[str]:
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise PayloadError("a column of the Campbell table has no name")
    if len(set(names)) < len(names):
        raise PayloadError("two columns of the Campbell table have the same name; rename one")
    return [check_name(name) for name in names]


def _row(names: list[str], values: object) -> dict[str, object]:
    if not isinstance(values, list) or len(values) != len(names):
        raise PayloadError(
            f"a row of the Campbell table does not hold one value for each of {len(names)} names"
        )
    return dict(zip(names, values, strict=True))


def _origin(place: object, *keys: str) -> dict[str, str]:
    if not isinstance(place, dict):
        return {}
    return {key: label for key in keys if (label := as_label(place.get(key))) is not None}
