"""One sensor's data around a shaking, as the rules see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar
from zlib import crc32

import msgspec

from shm_agent.common.records import Event, Fault
from shm_agent.common.samples import Floats
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.spans import Span
from shm_agent.common.thresholds import SHORT_GAP
from shm_agent.members.member import Member
from shm_agent.monitor.counter import LEAD_IN
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.thresholds import yield_deformation

AROUND = 20.0
"""Seconds of a trace before and after the shaking, and beyond a short gap that touches it."""
REACH = 2 * AROUND + SHORT_GAP
"""Seconds from a shaking, beyond which no sample has a bearing on it."""

_Timed = TypeVar("_Timed", Fault, Event)


class ShakingSamples(NamedTuple):
    """Screened samples from about 20 s before a shaking to 20 s after, and one more at each end."""

    times: Floats
    deformation: Floats
    still: list[Span]
    """Stretches that were fully sampled and held only noise, of which there are a few samples."""
    spacing: float
    """The usual seconds between the sensor's stamps, or 0 if it sent none."""
    timed: bool = True
    """False if the times are those of arrival."""


@dataclass(frozen=True)
class Observation:
    """Times are on the site's clock, and lengths in metres."""

    member: Member
    settings: MonitorSettings
    trigger: float
    read: Callable[[], ShakingSamples]
    """A large site's traces do not all fit in memory, so the review may ask for one more than once."""
    clocked: bool
    """False if the times are only row numbers."""
    faults: list[Fault]
    """Those that touch the trace. Data that stops short is "silent", and time not watched is a "gap"."""
    events: list[Event]
    synchronised: bool = True
    """The offset of its clock is known."""
    suspect: bool = False
    """Earlier events have pointed to a bad sensor, so it is no witness."""
    is_excerpt: bool = False
    """The site's whole record begins with this shaking, as a laboratory's does, so nothing came before it."""
    others_yield_at: float = ALWAYS
    """The least deformation here at which a member without a sensor, which reads this one, yields."""
    digest: int = 0
    """Changes whenever anything here does, or the samples."""


def observe(
    monitor: Monitor,
    shaking: Span,
    offset: float,
    readers: Sequence[Monitor] = (),
    *,
    synchronised: bool,
    suspect: bool,
    is_excerpt: bool,
) -> Observation:
    """Of a member with a sensor, whose clock is ahead of the site's by `offset`. `readers` have none."""
    history, (start, end) = monitor.history, (shaking[0] + offset, shaking[1] + offset)
    setup, counter = history.plan.at(start).sensor, history.counter
    events = [event for event in history.events(start, end) if event.recorded]
    first, last = start - AROUND, end + AROUND
    faults = monitor.shelves.faults.between(first, last)
    for fault in faults:
        if fault.kind == "gap" and fault.end - fault.start <= SHORT_GAP:
            first, last = min(first, fault.start - AROUND), max(last, fault.end + AROUND)
    faults += _unwatched(monitor, start, end, is_excerpt)

    def read() -> ShakingSamples:
        past, cuts = history.trace(first, last), [cut.time for cut in history.plan.cuts]
        times, readings, _ = past.samples.between(
            max((time for time in cuts if time < start), default=NEVER),
            min((time for time in cuts if time >= end), default=ALWAYS),
        )
        sealed = [(first, history.floor)] if history.floor >= max(first, counter.seen[0]) else []
        return ShakingSamples(
            times - offset if offset else times,
            readings * setup.member.metres_per_reading,
            [(since - offset, until - offset) for since, until in sealed + past.still],
            (past.spacing or counter.screener.spacing) if past.timed else 0.0,
            past.timed,
        )

    others = (reader.history.plan.at(start).own.member for reader in readers)
    readings = (yield_deformation(member) / member.metres_per_reading for member in others)
    others_yield_at = min((each * setup.member.metres_per_reading for each in readings), default=ALWAYS)
    inputs = (
        others_yield_at,
        (shaking, offset, synchronised, suspect, is_excerpt, setup.digest, min(counter.position, last)),
        monitor.sensor.record.version(first, last),
        [(mark.time, mark.kind) for mark in history.plan.marks if first <= mark.time <= last],
        [strike[:3] for strike in history.plan.strikes if strike.start <= last and strike.end >= first],
        [(e.start, e.end, e.open, e.highest, e.lowest, f"{e.damage_added:.6g}") for e in events],
        [(f.kind, f.start, f.end if f.end <= counter.seen[1] else min(f.end, last)) for f in faults],
    )
    return Observation(
        setup.member,
        setup.settings,
        setup.trigger * setup.member.metres_per_reading,
        read,
        counter.clocked,
        [_shifted(fault, offset) for fault in faults],
        [_shifted(event, offset) for event in events],
        synchronised,
        suspect,
        is_excerpt,
        others_yield_at,
        crc32(repr(inputs).encode()),
    )


def _unwatched(monitor: Monitor, start: float, end: float, is_excerpt: bool) -> list[Fault]:
    """The time before its first counted sample, and after its newest."""
    counter, (first, newest) = monitor.history.counter, monitor.history.counter.seen
    behind = counter.position < end - LEAD_IN
    if first == ALWAYS:
        return [Fault(0, "silent" if behind else "gap", start - AROUND, end)]
    began_late = first > (start + LEAD_IN if is_excerpt else start - LEAD_IN)
    faults = [Fault(0, "gap", start - AROUND, first)] if began_late else []
    broke_off = monitor.sensor.state.silent and counter.breaks_off and newest <= end + LEAD_IN
    if behind or broke_off:
        faults.append(Fault(0, "silent", newest, max(end, newest)))
    elif newest < end - LEAD_IN and not counter.screener.screen.holding:
        faults.append(Fault(0, "gap", newest, counter.position))
    return faults


def _shifted(item: _Timed, offset: float) -> _Timed:
    return msgspec.structs.replace(item, start=item.start - offset, end=item.end - offset) if offset else item
