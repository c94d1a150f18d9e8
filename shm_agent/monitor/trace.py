"""A stretch of the past as screened readings, for the site step and for drawings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.monitor.pace import WITHIN_BURST
from shm_agent.monitor.plan import Plan
from shm_agent.monitor.record_screener import KeptReadings, OutlineReadings, RecordScreener
from shm_agent.record.record import SensorRecord
from shm_agent.record.stretch import Stretch, joined
from shm_agent.record.timed import NO_SAMPLES, TimedSamples, join

_RUN_UP = 5.0  # seconds that the screen needs to settle
_BEYOND = 8  # samples that are screened beyond each end
_LONGEST_BURST_PAUSE = 2.5  # seconds


class PastReadings(NamedTuple):
    samples: TimedSamples
    """Readings in SI, with the one sample beyond each end."""
    still: list[tuple[float, float]]
    """Where only an outline is kept."""
    spacing: float
    """The usual seconds between samples then, or 0 if they are too few to tell."""
    timed: bool
    """False if the times are those of arrival."""


def trace(record: SensorRecord, plan: Plan, start: float, end: float, floor: float) -> PastReadings:
    """Nothing at or before `floor` is read."""
    floor = max(floor, record.state.sealed)
    stretches = list(record.read(start - _RUN_UP, end, as_stored=True))
    if (not stretches or stretches[0].start >= start) and (
        earlier := record.before(np.nextafter(start - _RUN_UP, NEVER))
    ):
        stretches.insert(0, earlier)
    if (not stretches or stretches[-1].end <= end) and end < record.end:
        later = next((each for each in record.read(end) if each.start > end), None)
        stretches += [later] if later else []

    screener = RecordScreener(plan, lambda *_: None)
    parts, still, outlined = [], [], []
    for index, whole in enumerate(_joined(stretches)):
        if stretch := whole.between(*_needed_of(whole, start if index == 0 else NEVER, end, floor)):
            for item in screener.feed(stretch):
                if isinstance(item, OutlineReadings):
                    still.append((whole.start, float(item.samples.times[-1])))
                    outlined.append(item.spacing)
                if isinstance(item, KeptReadings | OutlineReadings):
                    parts.append(item.samples)
                elif item.kind == "false start":
                    parts, still = [], []
    parts += [item.samples for item in screener.flush() if isinstance(item, KeptReadings)]
    samples = join(parts) if parts else NO_SAMPLES
    first, stop = int(samples.times.searchsorted(start)), int(samples.times.searchsorted(end, "right"))
    spacing = min(outlined) if outlined else _usual_spacing(np.diff(samples.times))
    return PastReadings(samples.part(max(0, first - 1), stop + 1), still, spacing, screener.state.timed)


def _needed_of(stretch: Stretch, start: float, end: float, floor: float) -> tuple[float, float]:
    """The times between which it is screened."""
    since, until, times = floor, ALWAYS, stretch.samples.times
    if stretch.form == "whole":
        if (first := int(times.searchsorted(start - _RUN_UP)) - _BEYOND) >= 0:
            since = max(floor, float(times[first]))
        if (stop := int(times.searchsorted(end, "right")) + _BEYOND) < len(times):
            until = float(times[stop])
    return since, until


def _usual_spacing(steps: Floats) -> float:
    """The mean of the steps that are no gaps. Where stamps come in bursts, the pauses between them count."""
    if len(steps) < 2:
        return 0.0
    middle = float(np.partition(steps, (len(steps) - 1) // 2)[(len(steps) - 1) // 2])
    longest = _LONGEST_BURST_PAUSE if middle <= WITHIN_BURST else 2.5 * middle
    return round(float(steps[steps <= longest].mean()), 6)


def _joined(stretches: list[Stretch]) -> Iterator[Stretch]:
    """An event is stored in as many stretches as it had commits."""
    first = 0
    for index, stretch in enumerate(stretches[1:], 1):
        if not (stretch.form == stretches[first].form == "whole" and stretch.goes_on_from(stretches[first])):
            yield joined(stretches[first:index])
            first = index
    if stretches:
        yield joined(stretches[first:])
