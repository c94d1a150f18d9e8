"""The keys around a reading that say something about it: its unit, its quality and its labels."""

from collections.abc import Callable, Collection
from itertools import islice
from typing import NamedTuple

from shm_agent.ingest.payloads.labels import WRAPPERS, may_name_origin
from shm_agent.ingest.payloads.limits import MAX_TAGS
from shm_agent.ingest.payloads.message import FieldGroup
from shm_agent.ingest.vocabulary.missing import is_quality_name
from shm_agent.ingest.vocabulary.words import TIME, is_familiar, is_unit_name, words_of

_SPELT_OUT = frozenset({"code", "symbol", "name", "displayname", "text"})
_MOST_KEYS = 1024
_MOST_LAYOUTS = 16


class Neighbours(NamedTuple):
    units: list[str]
    """The nearest comes first."""
    flags: list[str]
    labels: dict[str, tuple[type, ...]]
    """With the kinds of value that would be a label there. `str` stands for a text that is no number."""


class NeighbourFinder:
    """Sorts the keys once for each layout of message. `taken` are those with another use."""

    def __init__(self, taken: Collection[str]) -> None:
        self._taken = taken
        self._layouts: dict[tuple[str, ...], Neighbours] = {}

    def around(self, record: FieldGroup, name: str) -> Neighbours:
        layout = (record.path, name, *record.fields, "", *record.tags, "", *record.envelope)
        if (found := self._layouts.get(layout)) is None:
            if len(self._layouts) >= _MOST_LAYOUTS or len(layout) > _MOST_KEYS:
                self._layouts.clear()
            found = self._layouts[layout] = self._sort(record, name)
        return found

    def _sort(self, record: FieldGroup, name: str) -> Neighbours:
        places = [(name, [*record.fields, *record.tags]), (record.path + name, list(record.envelope))]
        units, flags = (
            [key for own, keys in places for key in _describing(own, keys, role)]
            for role in (is_unit_name, is_quality_name)
        )
        labels: dict[str, tuple[type, ...]] = {}
        for key in [*record.fields, *record.envelope][:_MOST_KEYS]:
            last = key.rpartition(".")[2]
            if may_name_origin(key, name) and key != name:
                labels = {key: (str, int, float)} | labels
            elif key in units:
                labels[key] = (int,)  # a Modbus unit
            elif not (
                key in (name, *flags) or key in self._taken or last in self._taken or TIME.any_in(last)
            ):
                labels[key] = (str,) if is_familiar(last) else (str, int)
        return Neighbours(units, flags, dict(islice(labels.items(), MAX_TAGS)))


def _describing(name: str, keys: list[str], has_role: Callable[[str], bool]) -> list[str]:
    """The keys beside or above a field that have a role for it, nearest first.

    >>> _describing("a.disp", ["unit", "b.unit", "a.meta.uom", "a.disp_unit", "a.load_unit"], is_unit_name)
    ['a.disp_unit', 'a.meta.uom', 'unit']
    """
    *parents, last = name.split(".")
    own = words_of(last)
    ranked = []
    for key in keys if len(keys) <= _MOST_KEYS else [key for key in keys if key.count(".") <= len(parents)]:
        parts, depth = key.split("."), 0
        while depth < min(len(parents), len(parts) - 1) and parts[depth] == parents[depth]:
            depth += 1
        head, *rest = [part for part in parts[depth:-1] if part.lower() not in WRAPPERS] + parts[-1:]
        if key == name or (rest and rest != [last] and not _SPELT_OUT.issuperset(map(str.lower, rest))):
            continue
        words = words_of(head)
        is_own = words[: len(own)] == own and has_role(" ".join(words[len(own) :]))
        if is_own or has_role(head):
            ranked.append((-depth, not is_own and rest != [last], key))
    return [key for *_, key in sorted(ranked)]
