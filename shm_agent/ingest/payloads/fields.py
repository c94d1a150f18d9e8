"""Finding the one series of a message that a member's `field` and `tags` mean."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.documents import as_label
from shm_agent.ingest.payloads.json_shapes import ORIGIN_KEYS, TIME_KEYS
from shm_agent.ingest.payloads.limits import MAX_TAGS, too_many
from shm_agent.ingest.payloads.message import Message, Record
from shm_agent.ingest.payloads.quoting import LONGEST_LIST, describe_series, listing, quote
from shm_agent.ingest.payloads.readings import looks_numeric

OWN_NAMES = ("values", "value")
_BOOKKEEPING = frozenset({*TIME_KEYS, *ORIGIN_KEYS, "dt", "seq", "id", "name", "unit", "force", "force_unit"})
_BRACKETED_INDEX = re.compile(r"\[(\d+)\]")
_TRAILING_INDEX = re.compile(r"(?:(.*)\.)?([0-9]{1,9})", re.DOTALL)


class Hit(NamedTuple):
    """A field of a record that a member reads."""

    record: Record
    name: str
    raw: object


class FieldPath:
    """A `field` setting: a whole path, the last part of one, or an item of a list."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._dotted = _BRACKETED_INDEX.sub(r".\1", text).removeprefix(".")
        self._endings = tuple(separator + self._dotted for separator in "./:")
        indexed = _TRAILING_INDEX.fullmatch(self._dotted)
        self._item = (FieldPath(indexed[1] or "values"), int(indexed[2])) if indexed else None

    def find(self, records: list[Record]) -> list[Hit]:
        """The closest kind of match wins, so `disp` means `disp` even beside `raw.disp`."""
        return self._whole(records) or self._list_items(records) or self._last_part(records)

    def look_up(self, record: Record) -> object:
        """What the path names anywhere in a record, be it a field or not. None if nothing."""
        for path in (self.text, self._dotted):
            if (found := record.look_up(path)) is not None:
                return found
        hits = self._whole([record]) or self._list_items([record])
        return hits[0].raw if hits else None

    def among(self, names: Collection[str]) -> list[str]:
        if self.text in names:
            return [self.text]
        return [name for name in names if name.endswith(self._endings)]

    def _whole(self, records: list[Record]) -> list[Hit]:
        hits = []
        for record in records:
            if (name := self._name_in(record)) is not None:
                hits.append(Hit(record, name, record.fields[name]))
        return hits

    def _name_in(self, record: Record) -> str | None:
        for path in (self.text, self._dotted):
            for prefix in ("", *record.prefixes):
                if path.startswith(prefix) and (name := path[len(prefix) :]) in record.fields:
                    return name
        return None

    def _list_items(self, records: list[Record]) -> list[Hit]:
        if self._item is None:
            return []
        parent, index = self._item
        return [
            Hit(record, name, raw[index])
            for record, name, raw in parent.find(records)
            if isinstance(raw, list) and index < len(raw)
        ]

    def _last_part(self, records: list[Record]) -> list[Hit]:
        return [
            Hit(record, name, raw)
            for record in records
            for name, raw in record.fields.items()
            if name.endswith(self._endings)
        ]


def with_tags(records: list[Record], tags: Mapping[str, str]) -> list[Record]:
    return [
        record
        for record in records
        if all(as_label(record.look_up(key)) == value for key, value in tags.items())
    ]


def numeric_fields(records: list[Record], taken: Collection[str]) -> list[Hit]:
    """The fields that could be the reading, leaving out times, counters and those `taken`."""
    return [
        Hit(record, name, raw)
        for record in records
        for name, raw in record.fields.items()
        if name not in _BOOKKEEPING and name not in taken and looks_numeric(raw)
    ]


def is_list_item(name: str) -> bool:
    """Such a field is never taken unasked: a pair in a list may as well be a time and its value."""
    return any(part.isdigit() for part in name.split("."))


def own_fields(message: Message, records: list[Record]) -> list[Hit]:
    """The `values` or `value` of our own shapes, which need no `field` whatever lies beside them."""
    if message.shape not in ("native", "number", "array"):
        return []
    return [
        Hit(record, name, record.fields[name])
        for record in records
        for name in OWN_NAMES
        if name in record.fields
    ]


def check_one_series(hits: list[Hit], key: str) -> None:
    """Refuses to merge different fields or origins. `key` is the setting that would tell them apart."""
    first = hits[0]
    if len(first.record.tags) > MAX_TAGS:
        raise too_many(MAX_TAGS, "tags of one series")
    shown = [first]
    for hit in hits:
        if all(hit.name != other.name or hit.record.tags != other.record.tags for other in shown):
            shown.append(hit)
            if len(shown) > LONGEST_LIST:
                break
    if len(shown) == 1:
        return
    origins = [hit.record.tags for hit in shown]
    candidates = listing(describe_series(hit.name, hit.record.tags, origins) for hit in shown)
    remedy = "tags" if all(hit.name == first.name for hit in shown) else key
    raise PayloadError(f"the message holds several series: {candidates}; set {remedy} to pick one")


def missing_field(key: str, path: FieldPath | None, names: Iterable[str]) -> PayloadError:
    candidates = listing(map(quote, dict.fromkeys(names)))
    if not candidates:
        return PayloadError(f"the message has no {f'field {quote(path.text)}' if path else 'numeric field'}")
    wanted = f"no field {quote(path.text)}" if path else "no single reading"
    return PayloadError(f"the message has {wanted}; set {key} to one of {candidates}")
