"""Turning the fields that a member reads into a block of samples."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import pairwise

from shm_agent.common.errors import PayloadError
from shm_agent.common.samples import Block
from shm_agent.ingest.payloads.documents import as_label, as_tag
from shm_agent.ingest.payloads.fields import BOOKKEEPING, FieldMatch, FieldPath, check_one_instant, check_run
from shm_agent.ingest.payloads.limits import MAX_STEP, MAX_TAGS
from shm_agent.ingest.payloads.message import DecodedMessage, FieldGroup
from shm_agent.ingest.payloads.neighbours import NeighbourFinder
from shm_agent.ingest.payloads.quoting import quote
from shm_agent.ingest.payloads.readings import (
    ReadingParser,
    check_sample_count,
    in_one_unit,
    to_float,
    unwrapped,
)
from shm_agent.ingest.payloads.times import TimeReader, check_time, read_step
from shm_agent.ingest.topic_settings import ChannelSettings
from shm_agent.ingest.vocabulary.missing import QualityFlag


@dataclass(slots=True)
class Series:
    """Readings in the message's order. Like a block, it has `start`, `times` or neither."""

    values: list[float]
    units: list[str | None]
    """One for each reading, or one for all."""
    step: float | None = None
    start: float | None = None
    times: list[float] | None = None

    def each_time(self) -> list[float] | None:
        if self.start is None:
            return self.times
        return [self.start + index * (self.step or 0.0) for index in range(len(self.values))]


class SeriesReader:
    """Reads the values, units, quality and times of one series, as a member's settings say."""

    def __init__(self, channel: ChannelSettings) -> None:
        self.usual_step = 1 / channel.sample_rate if channel.sample_rate else None
        self.time_field = FieldPath(channel.time_field) if channel.time_field else None
        self.quality_field = FieldPath(channel.quality_field) if channel.quality_field else None
        self.clock = TimeReader(channel.time_unit, channel.timezone, channel.time_field)
        self.parser = ReadingParser(channel)
        paths = (channel.time_field, channel.force_field, channel.quality_field, channel.sequence_field)
        self._neighbours = NeighbourFinder({*BOOKKEEPING, *filter(None, paths)})
        self._flags: dict[str, QualityFlag] = {}
        self._notices: dict[str, bool] = {}

    def take_notices(self) -> list[str]:
        """What the user should know although nothing was lost. Each is given once."""
        new = [text for text, was_given in self._notices.items() if not was_given]
        self._notices |= dict.fromkeys(new, True)
        return new

    def labels(self, hit: FieldMatch) -> dict[str, str]:
        """The texts and whole numbers beside a reading."""
        found = {}
        for key, kinds in self._neighbours.around(hit.record, hit.name).labels.items():
            text = as_tag(raw := hit.record.look_up(key)) or ""
            is_float = isinstance(raw, float) or "." in text
            if text and (str if to_float(text) is None else float if is_float else int) in kinds:
                found[as_label(key) or ""] = text
        return found

    def unit(self, hit: FieldMatch) -> object:
        """The unit that a field's shape or neighbours state."""
        stated = map(hit.record.look_up, self._neighbours.around(*hit[:2]).units)
        texts = (
            u for u in stated if isinstance(u, list) or (isinstance(u, str) and u.strip("-+.0123456789"))
        )
        return hit.record.units.get(hit.name) or next(texts, None)

    def read(
        self,
        message: DecodedMessage,
        hits: list[FieldMatch],
        now: float,
        labels: list[dict[str, str]] | None = None,
    ) -> tuple[Series, list[Series]]:
        """The whole series in one unit, and each hit's part of it."""
        parts = []
        count = 0
        graded = self._stated_flags(message, hits)
        for hit, flags in zip(hits, graded, strict=True):
            parts.append(part := self._read_one(message, hit, flags, now))
            check_sample_count(count := count + len(part.values))
        if len(hits) > 1 and not message.names_its_series and self.usual_step is None:
            instants = [(part.start, part.values) for part in parts]
            check_one_instant(hits, instants, labels or [{}] * len(hits))
        series = parts[0] if len(parts) == 1 else _joined(parts)
        if series.times is not None:
            series.times = _with_unset_filled(series.times)
        elif series.start is not None and math.isnan(series.start):
            series.start = None
        self.parser.missing.blank(series.values)
        series.units = [as_label(in_one_unit(series.values, series.units))]
        return series, parts

    def _read_one(self, message: DecodedMessage, hit: FieldMatch, stated_flag: object, now: float) -> Series:
        record, raw = hit.record, unwrapped(hit.raw)
        if raw == []:
            raise PayloadError(f"field {quote(hit.name)} is an empty list")
        series = Series(
            *self.parser.parse(self._without_bad(hit, raw, stated_flag), hit.name, self.unit(hit))
        )
        count = len(series.values)
        stamp = self._stamp(record, raw, now)
        step = None if record.step is None else read_step(record.step)
        if isinstance(stamp, list):
            if len(stamp) != count:
                raise PayloadError(f"the message has {len(stamp):,} times for {count:,} values")
            series.times = [self.clock.read(item, message, now, raw) for item in stamp]
        else:
            series.step = step or (self.usual_step if stamp is None or count > 1 else None)
            if stamp is not None:
                series.start = self.clock.read(stamp, message, now, raw)
                if count > 1 and not math.isnan(series.start):
                    check_time(series.start + (count - 1) * (series.step or 0.0), stamp)
        if count > 1:
            check_run(message, hit, series.times, is_spaced=bool(step or self.usual_step))
        return series

    def _stamp(self, record: FieldGroup, raw: object, now: float) -> object:
        if self.time_field is None:
            if record.may_be_no_time and self.clock.is_no_clock(record.stamp, raw, now):
                text = "'t' does not run like a clock, so it is not taken as the time; set time_field"
                self._notices.setdefault(text, False)
                return None
            return record.stamp
        if self.time_field.is_none:
            return None
        stamp = self.time_field.look_up(record)
        if stamp is None:
            raise PayloadError(
                f"the message has no time at {quote(self.time_field.text)}; correct time_field"
            )
        return stamp

    def _stated_flags(self, message: DecodedMessage, hits: list[FieldMatch]) -> list[object]:
        """What `quality_field` holds for each hit: in its own record, or in another of its time."""
        path = self.quality_field
        if path is None or path.is_none:
            return [None] * len(hits)
        apart = {repr(flag.record.stamp): flag.raw for flag in path.find(message.records)}
        flags = [path.look_up(hit.record, nearby=hit.name) for hit in hits]
        if message.shape in ("senml", "sparkplug"):
            flags = [apart.get(repr(hit.record.stamp)) for hit in hits]
        text = f"the message has nothing at quality_field {quote(path.text)}, so its reading is taken as good"
        self._notices.setdefault(text, any(flag is not None for flag in flags))
        return flags

    def _without_bad(self, hit: FieldMatch, raw: object, stated_flag: object) -> object:
        """The field with None for each reading that a flag says is bad."""
        if self.quality_field:
            flags = {self.quality_field.text: stated_flag}
        else:
            flags = {key: hit.record.look_up(key) for key in self._neighbours.around(*hit[:2]).flags}
        for key, flag in flags.items():
            if key not in self._flags:
                if len(self._flags) >= MAX_TAGS:
                    self._flags.clear()
                self._flags[key] = QualityFlag(key, is_stated=self.quality_field is not None)
            is_bad = self._flags[key].is_bad
            if isinstance(raw, list):
                each = flag if isinstance(flag, list) and len(flag) == len(raw) else None
                bad = map(is_bad, each) if each else [is_bad(flag)] * len(raw)
                raw = [None if is_void else item for item, is_void in zip(raw, bad, strict=True)]
            elif is_bad(flag[hit.item] if isinstance(flag, list) and hit.item < len(flag) else flag):
                raw = None
        return raw


def _joined(parts: list[Series]) -> Series:
    units = [unit for part in parts for unit in part.units * (len(part.values) // len(part.units))]
    joined = Series([value for part in parts for value in part.values], units)
    timed = [times for part in parts if (times := part.each_time()) is not None]
    if len(timed) == len(parts):
        joined.times = [time for times in timed for time in times]
    elif timed:
        raise PayloadError(
            'only some samples of the message have a time; give each one, or set time_field = "none"'
        )
    elif all(part.step == parts[0].step for part in parts):
        joined.step = parts[0].step
    return joined


def _with_unset_filled(times: list[float]) -> list[float] | None:
    """A reading whose clock was not set keeps its place in the message. None if no clock was."""
    known = next((time for time in times if not math.isnan(time)), None)
    return None if known is None else [known := known if math.isnan(time) else time for time in times]


def force_for(series: Series, force: Series, same_records: bool) -> list[float]:
    """One force for each reading. Forces from other records are matched by time, and may be NaN."""
    times, force_times = series.each_time(), force.each_time()
    if same_records or times is None or force_times is None:
        if len(force.values) != len(series.values):
            raise PayloadError(f"there are {len(force.values):,} forces for {len(series.values):,} readings")
        return force.values
    waiting: dict[float, deque[float]] = defaultdict(deque)
    for time, value in zip(force_times, force.values, strict=True):
        waiting[time].append(value)
    return [waiting[time].popleft() if waiting.get(time) else math.nan for time in times]


def to_block(message: DecodedMessage, series: Series, force: list[float] | None, now: float) -> Block:
    block = Block(series.values, series.start, series.step, force=force, unit=series.units[0])
    limit = message.relative_below
    is_even = series.start is not None and (series.step is not None or len(series.values) == 1)
    if (is_even and limit is None) or (times := series.each_time()) is None:
        return block

    is_relative = False
    if limit is not None and min(times) < limit:
        is_relative = True
        times = [time if time < limit else time - now for time in times]
    if not message.ordered and any(later < earlier for earlier, later in pairwise(times)):
        order = sorted(range(len(times)), key=times.__getitem__)
        times = [times[index] for index in order]
        block.values = [series.values[index] for index in order]
        block.force = force and [force[index] for index in order]

    block.start = block.step = None
    if is_relative:
        # Arrival time is no part of the message: a repeat would get other times and count again.
        block.step = _even_step(times)
    elif len(times) == 1:
        block.start = times[0]
    else:
        block.times = times
    return block


def _even_step(times: list[float]) -> float | None:
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    is_even = all(abs(later - earlier - step) <= 1e-3 * step for earlier, later in pairwise(times))
    return step if is_even and 0 < step <= MAX_STEP else None
