"""Finding two sensors that share a topic and a field, and differ only in a label beside the reading."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby, pairwise

from msgspec import Struct

from shm_agent.common.errors import PayloadError
from shm_agent.common.samples import Block
from shm_agent.ingest.payloads.quoting import listing, quote
from shm_agent.ingest.vocabulary.words import words_of

_ORIGIN = re.compile(
    r"(sensor|device|dev|node|channel|tag|station|slave|gauge|probe|asset|entity|variable|signal|metric)"
    r"(id|name|no|number|eui)|sensor|device|channel|mac(address)?"
)
WRAPPERS = frozenset({"attributes", "meta", "metadata", "properties", "tags", "info", "header"})
_TRIAL = 14  # a member's first messages, which may wait until their labels have shown what they are
_MOST_HELD = 48
_WINDOW = 128
_MOST_VALUES = 32  # of a label that names sensors
_MOST_CHANGES = 64
_PROOFS = 6
_APART = 10  # two series' distance, in their own steps


@lru_cache(maxsize=1024)
def names_origin(key: str) -> bool:
    """Whether a key such as `sensor_id` can only mean which sensor this is."""
    return _ORIGIN.fullmatch("".join(words_of(key))) is not None


@lru_cache(maxsize=1024)
def may_name_origin(key: str, field: str = "") -> bool:
    """An `id` or a `name` can also be the message's own. One in an object apart, as `gateway.id`, is not."""
    *parents, last = key.split(".")
    others = [part for part in parents if part.lower() not in WRAPPERS and part not in field.split(".")]
    is_name = "".join(words_of(last)) in ("id", "name", "tag", "serial", "serialnumber") or names_origin(last)
    return is_name and all(names_origin(f"{part} id") for part in others)


class LabelledReading(Struct, array_like=True):
    """One record's labels, with its time and its first and last reading."""

    labels: dict[str, str]
    time: float | None
    first: float
    last: float


class _Held(Struct, array_like=True):
    labels: list[dict[str, str]]
    block: tuple[list[float], float | None, float | None, list[float] | None, list[float] | None]
    rest: tuple[str | None, str | None, int]

    def unpack(self) -> Block:
        return Block(*self.block, *self.rest)


class LabelWatch(Struct, array_like=True):
    """Learns which of a member's labels mark a series, and which only count or describe messages."""

    own: dict[str, str] = {}
    """Each label's first value."""
    marks: list[str] = []
    changes: dict[str, int] = {}
    messages: int = 0
    trail: list[LabelledReading] = []
    held: list[_Held] = []
    heard_at: float = 0.0
    patience: float = 0.0

    def stored(self) -> "LabelWatch":
        trail = self.trail if self.messages <= _TRIAL else self.trail[-1:]
        times = (self.heard_at, self.patience) if self.messages <= _TRIAL else ()
        return LabelWatch(self.own, self.marks, self.changes, self.messages, trail, self.held, *times)

    def check(self, labels: Sequence[dict[str, str]], name: str) -> None:
        """Refuses what a label that is known to mark series gives to another sensor."""
        if error := self._stranger(labels, name):
            raise error

    def offer(
        self, sightings: Sequence[LabelledReading], block: Block, name: str, now: float, has_tags: bool
    ) -> list[Block | PayloadError]:
        """What can now be counted or refused, of this block and those that waited."""
        self.own = self.own if self.messages else dict(sightings[0].labels)
        is_repeat = sightings[-1].time is not None and sightings[-1:] == self.trail[-1:]
        changed, has_leapt = self._follow(sightings[-_WINDOW:])
        for key in sorted(changed, key=lambda key: not may_name_origin(key, name)):
            # An id that has stood still counts no messages. A name may be that of their kind.
            was_steady = key not in self.changes and self.messages >= 3 and not key.lower().endswith("name")
            self.changes[key] = self.changes.get(key, 0) + 1
            values = dict.fromkeys(each.labels.get(key, "") for each in self.trail)
            is_named = may_name_origin(key, name) and "" not in values
            is_second_id = is_named and was_steady and has_leapt and not has_tags
            if is_second_id or _marks_series(key, self.trail, is_named):
                self.marks.append(key)
                self.own[key] = own if (own := self.own.get(key, "")) in values else next(iter(values))
                break
            if len(values) > _MOST_VALUES:
                self.changes[key] = _MOST_CHANGES
            elif is_named:  # sensors that agree at rest can still part in motion
                self.changes[key] = 1
        is_in_burst = 0 < len(self.held) < _MOST_HELD and not changed
        self.messages = min(self.messages + (not is_in_burst and not is_repeat), _TRIAL + 1)
        self.patience, self.heard_at = max(2.0, 3 * (now - (self.heard_at or now))), now
        times, force = (None if each is None else list(each) for each in (block.times, block.force))
        series = (list(block.values), block.start, block.step, times, force)
        labels = [each.labels for each in sightings]
        self.held.append(_Held(labels, series, (block.unit, block.force_unit, block.lost)))
        is_open = len(self.held) > 1 or (bool(changed) and has_leapt)
        return [] if is_open and self.messages < _TRIAL and not self.marks else self.release(name)

    def release(self, name: str) -> list[Block | PayloadError]:
        held, self.held = self.held, []
        return [self._stranger(each.labels, name) or each.unpack() for each in held]

    def _follow(self, sightings: Sequence[LabelledReading]) -> tuple[list[str], bool]:
        """The labels still in question that have changed, and whether the reading leapt when one did."""
        changed: dict[str, None] = {}
        has_leapt = False
        for new in sightings:
            old = self.trail[-1] if self.trail else new
            if new.labels == old.labels:
                new.labels = old.labels
            elif new.time is not None and new in self.trail:  # sent again
                continue
            elif keys := [
                key
                for key in old.labels | new.labels
                if old.labels.get(key) != new.labels.get(key)
                and self.changes.get(key, 0 if len(self.changes) < _WINDOW else math.inf) < _MOST_CHANGES
            ]:
                changed |= dict.fromkeys(keys)
                has_leapt |= _leap(old.last, new.first) > 0
            self.trail.append(new)
        del self.trail[:-_WINDOW]
        return list(changed), has_leapt

    def _stranger(self, labels: Sequence[dict[str, str]], name: str) -> PayloadError | None:
        for key in self.marks:
            found = dict.fromkeys([self.own[key], *(each.get(key, "") for each in labels)])
            if len(found) > 1:
                series = listing(f"{quote(name)} {quote(f'{key}={value}')}" for value in found)
                return PayloadError(f"the topic carries several series: {series}; set tags to pick one")
        return None


def _leap(before: float, after: float) -> float:
    """The distance between two readings, or 0 if it is too small to matter or either is missing."""
    distance = abs(after - before)
    return distance if distance > 0.01 * max(abs(before), abs(after)) else 0.0


def _marks_series(key: str, trail: Sequence[LabelledReading], is_named: bool) -> bool:
    """Whether a label's values take turns, and each comes back to readings or instants of its own."""
    visits = [(value, list(group)) for value, group in groupby(trail, lambda each: each.labels.get(key, ""))]
    last: dict[str, float] = {}
    returns: list[tuple[float, float]] = []  # the leap from the other value, and the series' own steps there
    for (left, before), (value, visit) in pairwise(visits):
        last[left] = before[-1].last
        if value in last:
            step = abs(before[-1].first - before[-2].last) if before[1:] else 0.0
            returns.append((_leap(last[left], visit[0].first), max(abs(visit[0].first - last[value]), step)))
    # A number may be a measurement that goes with the reading, or a counter that wraps early.
    counts = Counter(value for value, _ in visits)
    is_number = all(not value.strip("-.0123456789") for value in counts)
    if is_named and max(counts.values()) >= 3 and (not is_number or len(counts) <= 3):
        return True
    steps = [step for leap, step in returns if step > 1e-6 * leap]
    is_regular = len({len(visit) for _, visit in visits[1:-1]}) == 1
    if len(returns) < _PROOFS or (is_number and not is_named and (not steps or len(counts) > 8)):
        return False
    shared = [
        old.labels.get(key) != new.labels.get(key) for old, new in pairwise(trail) if _at_once(old, new)
    ]
    if not is_number and is_regular and all(shared) and 2 * len(shared) >= max(len(trail) - 1, 2 * _PROOFS):
        return True
    resolution = min(steps, default=0.0 if is_regular or is_named else math.inf)
    apart = sum(leap > _APART * max(step, resolution) for leap, step in returns)
    return apart >= max(_PROOFS, 0.6 * len(returns))


def _at_once(one: LabelledReading, other: LabelledReading) -> bool:
    return one.time is not None and one.time == other.time
