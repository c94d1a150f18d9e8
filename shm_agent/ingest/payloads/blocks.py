"""Turning the fields that a member reads into a block of samples."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import pairwise

from shm_agent.common.errors import PayloadError
from shm_agent.common.samples import Block
from shm_agent.ingest.channel import ChannelSettings
from shm_agent.ingest.payloads.documents import as_label
from shm_agent.ingest.payloads.fields import FieldPath, Hit
from shm_agent.ingest.payloads.limits import MAX_STEP
from shm_agent.ingest.payloads.message import Message, Record
from shm_agent.ingest.payloads.quoting import listing, quote
from shm_agent.ingest.payloads.readings import check_sample_count, to_readings
from shm_agent.ingest.payloads.times import TimeReader, check_time, read_step


@dataclass(slots=True)
class Series:
    """Readings in the message's order. Like a block, it has `start`, `times` or neither."""

    values: list[float]
    start: float | None
    step: float | None
    times: list[float] | None
    unit: str | None

    def each_time(self) -> list[float] | None:
        if self.start is None:
            return self.times
        return [self.start + index * (self.step or 0.0) for index in range(len(self.values))]


class SeriesReader:
    """Reads values and times as one member's settings say."""

    def __init__(self, channel: ChannelSettings) -> None:
        self.usual_step = 1 / channel.sample_rate if channel.sample_rate else None
        self._ignores_time = (channel.time_field or "").lower() == "none"
        self.time_field = FieldPath(channel.time_field) if channel.time_field else None
        self._clock = TimeReader(channel.time_unit, channel.timezone)

    def read(self, message: Message, hits: list[Hit], now: float) -> Series:
        parts = []
        count = 0
        for hit in hits:
            parts.append(part := self._read_one(message, hit, now))
            check_sample_count(count := count + len(part.values))
        return parts[0] if len(parts) == 1 else _joined(parts)

    def _read_one(self, message: Message, hit: Hit, now: float) -> Series:
        record = hit.record
        values = to_readings(hit.raw, hit.name)
        if not values:
            raise PayloadError(f"field {quote(hit.name)} is an empty list")
        step = None if record.step is None else read_step(record.step)
        series = Series(values, None, step, None, as_label(record.units.get(hit.name)) or None)
        stamp = self._stamp(record)
        if isinstance(stamp, list):
            if len(stamp) != len(values):
                raise PayloadError(f"the message has {len(stamp):,} times for {len(values):,} values")
            series.times = [self._clock.read(item, message.time_unit, now) for item in stamp]
            series.step = None
            return series
        if step is None and (stamp is None or len(values) > 1):
            series.step = self.usual_step
        if stamp is not None:
            series.start = self._clock.read(stamp, message.time_unit, now)
            check_time(series.start + (len(values) - 1) * (series.step or 0.0), stamp)
        return series

    def _stamp(self, record: Record) -> object:
        if self.time_field is None:
            return record.stamp
        if self._ignores_time:
            return None
        stamp = self.time_field.look_up(record)
        if stamp is None:
            raise PayloadError(
                f"the message has no time at {quote(self.time_field.text)}; correct time_field"
            )
        return stamp


def _joined(parts: list[Series]) -> Series:
    units = {part.unit for part in parts if part.unit}
    if len(units) > 1:
        raise PayloadError(f"one field comes in several units: {listing(map(quote, sorted(units)))}")
    joined = Series(
        [value for part in parts for value in part.values], None, None, None, min(units, default=None)
    )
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


def to_block(message: Message, series: Series, force: list[float] | None, now: float) -> Block:
    block = Block(series.values, series.start, series.step, force=force, unit=series.unit)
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
