"""Finding the one series of a message that a member's `field` and `tags` mean."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.documents import as_label, as_tag
from shm_agent.ingest.payloads.json_shapes import TIME_KEYS
from shm_agent.ingest.payloads.labels import may_name_origin
from shm_agent.ingest.payloads.limits import MAX_TAGS, too_many
from shm_agent.ingest.payloads.message import DecodedMessage, FieldGroup
from shm_agent.ingest.payloads.quoting import LONGEST_LIST, describe_series, listing, quote
from shm_agent.ingest.payloads.readings import looks_numeric, looks_written
from shm_agent.ingest.vocabulary.missing import is_quality_name
from shm_agent.ingest.vocabulary.words import is_familiar, is_unit_name

OWN_NAMES = ("values", "value")
BOOKKEEPING = frozenset({*TIME_KEYS, "dt", "seq", "unit", "force", "force_unit"})
_BRACKETED_INDEX = re.compile(r"\[(\d+)\]")
_TRAILING_INDEX = re.compile(r"(?:(.*)\.)?([0-9]{1,9})", re.DOTALL)


class FieldMatch(NamedTuple):
    """A field of a record that a member reads."""

    record: FieldGroup
    name: str
    raw: object
    item: int = 0
    """Its index, where the field is a list."""


class FieldPath:
    """A `field` setting: a whole path, the last part of one, or an item of a list."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.is_none = text.lower() == "none"
        self._dotted = _BRACKETED_INDEX.sub(r".\1", text).removeprefix(".")
        self._endings = tuple(separator + self._dotted for separator in "./:")
        indexed = _TRAILING_INDEX.fullmatch(self._dotted)
        self._item = (FieldPath(indexed[1] or "values"), int(indexed[2])) if indexed else None

    def find(self, records: list[FieldGroup]) -> list[FieldMatch]:
        """The closest kind of match wins, so `disp` means `disp` even beside `raw.disp`."""
        ways = (self._whole, self._list_items, self._last_part, self._in_list)
        return next(filter(None, (way(records) for way in ways)), [])

    def look_up(self, record: FieldGroup, nearby: str = "") -> object:
        """What the path names anywhere in a record, be it a field or not, or beside the field `nearby`."""
        for path in (nearby[: nearby.rfind(".") + 1] + self.text, self.text, self._dotted):
            if (found := record.look_up(path)) is not None:
                return found
        hits = self._whole([record]) or self._list_items([record])
        return hits[0].raw if hits else None

    def among(self, names: Collection[str]) -> list[str]:
        if self.text in names:
            return [self.text]
        return [name for name in names if name.endswith(self._endings)]

    def _whole(self, records: list[FieldGroup]) -> list[FieldMatch]:
        hits = []
        for record in records:
            if (name := self._name_in(record)) is not None:
                hits.append(FieldMatch(record, name, record.fields[name]))
        is_whole = bool(hits) and not hits[0].record.path
        return [hit for hit in hits if hit.record.path.count(".") < 2] if is_whole else hits

    def _name_in(self, record: FieldGroup) -> str | None:
        for path in (self.text, self._dotted):
            for prefix in ("", *record.prefixes):
                if path.startswith(prefix) and (name := path[len(prefix) :]) in record.fields:
                    return name
        return None

    def _list_items(self, records: list[FieldGroup]) -> list[FieldMatch]:
        if self._item is None:
            return []
        parent, index = self._item
        return [
            FieldMatch(record, name, raw[index], index)
            for record, name, raw, _ in parent.find(records)
            if isinstance(raw, list) and index < len(raw)
        ]

    def _last_part(self, records: list[FieldGroup]) -> list[FieldMatch]:
        return [
            FieldMatch(record, name, raw)
            for record in records
            for name, raw in record.fields.items()
            if name.endswith(self._endings)
        ]

    def _in_list(self, records: list[FieldGroup]) -> list[FieldMatch]:
        """A list's path and then the last part of a field, or an item of a row of the list."""
        hits = []
        for record in records:
            if record.path and self._dotted.startswith(record.path):
                ending = "." + self._dotted.removeprefix(record.path)
                hits += [
                    FieldMatch(record, name, raw)
                    for name, raw in record.fields.items()
                    if name.endswith(ending)
                ]
            elif not record.path and self._dotted in record.context:
                hits.append(FieldMatch(record, self._dotted.rpartition(".")[0], record.context[self._dotted]))
        return hits


def with_tags(records: list[FieldGroup], tags: Mapping[str, str]) -> list[FieldGroup]:
    return [
        record
        for record in records
        if all(as_tag(record.look_up(key)) == value for key, value in tags.items())
    ]


def numeric_fields(records: list[FieldGroup], taken: Collection[str]) -> list[FieldMatch]:
    """The fields that could be the reading, leaving out times, counters and those `taken`."""
    hits = [
        FieldMatch(record, name, raw)
        for record in records
        for name, raw in record.fields.items()
        if name not in BOOKKEEPING and name not in taken and ("." in name or not may_name_origin(name))
    ]
    return [hit for hit in hits if looks_numeric(hit.raw)] or [hit for hit in hits if looks_written(hit.raw)]


def is_list_item(name: str) -> bool:
    """Such a field is never taken unasked: a pair in a list may as well be a time and its value."""
    return any(part.isdigit() for part in name.split("."))


def own_fields(message: DecodedMessage, records: list[FieldGroup]) -> list[FieldMatch]:
    """The `values` or `value` of our own shapes, which need no `field` whatever lies beside them."""
    if message.shape not in ("native", "number", "array"):
        return []
    return [
        FieldMatch(record, name, record.fields[name])
        for record in records
        for name in OWN_NAMES
        if name in record.fields
    ]


def check_one_series(hits: list[FieldMatch], key: str) -> None:
    """Refuses to merge different fields or origins. `key` is the setting that would tell them apart."""
    first = hits[0]
    if len(first.record.tags) > MAX_TAGS:
        raise too_many(MAX_TAGS, "tags of one series")
    shown = [first]
    for hit in hits:
        if all(_identity(hit) != _identity(other) for other in shown):
            shown.append(hit)
            if len(shown) > LONGEST_LIST:
                break
    if len(shown) > 1:
        raise _several([_identity(hit) for hit in shown], key)


def origin_tags(record: FieldGroup) -> Mapping[str, str]:
    """A record's tags, but for one that grades its readings."""
    return {key: text for key, text in record.tags.items() if not _grades(key)} if record.tags else {}


@lru_cache(maxsize=1024)
def _grades(key: str) -> bool:
    return is_quality_name(key)


def _identity(hit: FieldMatch) -> tuple[str, Mapping[str, str]]:
    return hit.record.path + hit.name, origin_tags(hit.record)


def _several(series: list[tuple[str, Mapping[str, str]]], key: str) -> PayloadError:
    origins = [tags for _, tags in series]
    candidates = listing(describe_series(name, tags, origins) for name, tags in series)
    remedy = "tags" if len({name for name, _ in series}) == 1 else key
    return PayloadError(f"the message holds several series: {candidates}; set {remedy} to pick one")


def check_one_instant(
    hits: list[FieldMatch], instants: list[tuple[float | None, list[float]]], labels: list[dict[str, str]]
) -> None:
    """Refuses records with different readings for one time, or for none."""
    earlier: dict[float | None, int] = {}
    for index, (time, values) in enumerate(instants):
        hit, other = hits[index], earlier.setdefault(time, index)
        if (
            other != index
            and repr(instants[other][1]) != repr(values)
            and not isinstance(hit.record.stamp, list)
        ):
            if labels[other] != labels[index]:
                raise _several([(hit.record.path + hit.name, labels[each]) for each in (other, index)], "")
            raise _one_instant(f"{hit.record.path}0.{hit.name}")


def check_run(
    message: DecodedMessage, hit: FieldMatch, times: list[float] | None, *, is_spaced: bool
) -> None:
    """Refuses a list of readings that may be one from each of several sensors."""
    record, item = hit.record, "0" if message.shape == "array" else f"{hit.record.path}{hit.name}.0"
    for key, names in record.fields.items():
        is_beside = isinstance(names, list) and isinstance(hit.raw, list) and len(names) == len(hit.raw)
        if not is_beside or key == hit.name or not isinstance(names, list) or key in BOOKKEEPING:
            continue
        last = key.rpartition(".")[2]
        is_text = isinstance(names[0], str) and not looks_numeric(names[0]) and not looks_written(names[0])
        is_label = is_text and not (is_unit_name(last) or is_quality_name(last) or is_familiar(last))
        distinct = dict.fromkeys(map(as_label, names))
        is_named = may_name_origin(last.removesuffix("s")) and (is_text or len(distinct) <= LONGEST_LIST)
        if (is_named or (is_label and not is_spaced and not names[0][:1].isdigit())) and len(distinct) > 1:
            raise PayloadError(
                f"the message holds several series: {listing(map(quote, distinct))} in {quote(key)}; "
                f"set field to an item such as {quote(item)} to pick one"
            )
    is_own = hit.name == "values" and message.shape == "native" and ("t" in record.fields or not record.stamp)
    is_run = is_own or message.shape == "binary" or (times is not None and len(set(times)) == len(times))
    if not is_run and not is_spaced:
        raise _one_instant(item, "the message is a bare list" if message.shape == "array" else "")


def _one_instant(item: str, fault: str = "") -> PayloadError:
    return PayloadError(
        f"{fault or 'the message holds several readings for one instant'}; set sample_rate if they are a run "
        f"of one sensor's samples, or field to an item such as {quote(item)}, counted from 0"
    )


def missing_field(key: str, path: FieldPath | None, names: Iterable[str]) -> PayloadError:
    candidates = listing(map(quote, dict.fromkeys(names)))
    if not candidates:
        return PayloadError(f"the message has no {f'field {quote(path.text)}' if path else 'numeric field'}")
    wanted = f"no field {quote(path.text)}" if path else "no single reading"
    return PayloadError(f"the message has {wanted}; set {key} to one of {candidates}")
