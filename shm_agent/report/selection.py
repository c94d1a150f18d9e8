"""Which of a large site's members, and of a long history's events and faults, a reader is shown."""

from collections.abc import Callable, Iterable, Sequence
from heapq import nlargest
from itertools import chain, islice
from operator import attrgetter
from typing import TypeVar

from shm_agent.common.explanation import ExplainedFinding, ExplainedShaking, ExplainedSpan
from shm_agent.common.faults import BLINDING
from shm_agent.common.records import Event, Fault

RECENT_DAYS = 7
"""Events this close to the site's newest that matters count as one earthquake with its aftershocks."""
SMALL_SITE = 20
"""Up to so many members, each has a page. Beyond, only those that need attention."""
MOST_FINE, MOST_DRAWN = 40, 200
"""Pages with finely drawn figures, and with any."""
_MOST_EVENTS = 10
_MOST_WAVEFORMS = 2
_MOST_FAULTS = 8
_MOST_SHAKINGS = 10
_MOST_FINDINGS = 16
_MOST_SPANS = 12
_VISIBLE_DAMAGE = 0.0005
_SAME_SHAKING = 60.0  # seconds
_SIZE = attrgetter("damage_added", "number")

_Item = TypeVar("_Item")


def hides_motion(event: Event) -> bool:
    return event.doubted and not BLINDING.isdisjoint(event.faults)


def matters(event: Event) -> bool:
    """Whether it shows in a damage of three decimals, or may have hidden something that would."""
    return event.damage_added >= _VISIBLE_DAMAGE or hides_motion(event)


def recent_since(events: Sequence[Event]) -> float:
    """When the site's latest earthquake began. The gusts before and after it do not move that."""
    events = list(filter(matters, events)) or events
    week = max((event.end for event in events), default=0.0) - RECENT_DAYS * 86400
    return min((event.start for event in events if event.end >= week), default=0.0) - _SAME_SHAKING


def events_to_list(events: Sequence[Event], recent: Sequence[Event]) -> list[Event]:
    """The newest, the largest ever, the largest recent ones and those in doubt, in order of time.

    Of the routine ones, which are summed up apart, only the newest is listed.
    """
    newest, events, recent = events[-1:], _not_routine(events), _not_routine(recent)
    ranked = chain(
        newest,
        nlargest(1, events, _SIZE),
        nlargest(3, recent, _SIZE),
        _doubts(events)[:4],
        nlargest(_MOST_EVENTS, events, _SIZE),
    )
    return sorted(_distinct(ranked, _MOST_EVENTS), key=attrgetter("start"))


def events_to_draw(events: Sequence[Event], recent: Sequence[Event]) -> list[Event]:
    """The largest recent event first. Then one in doubt, or else the next largest."""
    if _not_routine(events):
        events, recent = _not_routine(events), _not_routine(recent)
    ranked = chain(
        nlargest(1, (event for event in recent if event.recorded), _SIZE),
        (event for event in _doubts(events) if event.recorded),
        nlargest(_MOST_WAVEFORMS, (event for event in events if event.recorded), _SIZE),
    )
    return _distinct(ranked, _MOST_WAVEFORMS)


def faults_between(faults: Sequence[Fault], start: float, end: float) -> list[Fault]:
    return [fault for fault in faults if fault.start <= end and fault.end >= start]


def faults_to_list(faults: Sequence[Fault], events: Sequence[Event]) -> list[Fault]:
    """Those in `events` come first, then those that can hide motion, then the newest."""
    touching = {
        fault.number
        for event in events
        if event.faults
        for fault in faults_between(faults, event.start, event.end)
    }
    chosen = nlargest(_MOST_FAULTS, faults, lambda f: (f.number in touching, f.kind in BLINDING, f.start))
    return sorted(chosen, key=attrgetter("start"))


def shakings_to_list(shakings: Sequence[ExplainedShaking]) -> list[ExplainedShaking]:
    """Those that lack evidence come first, then those that were not simply measured, then the largest."""
    return _foremost(
        shakings, _MOST_SHAKINGS, lambda s: (s.evidence == "missing", s.evidence != "measured", s.damage)
    )


def findings_to_list(findings: Sequence[ExplainedFinding]) -> list[ExplainedFinding]:
    """Those that did not pass come first, then the waivers."""
    return _foremost(findings, _MOST_FINDINGS, lambda f: (f.outcome != "passed", f.fault is not None))


def spans_to_list(spans: Sequence[ExplainedSpan]) -> list[ExplainedSpan]:
    """Those without an excuse come first, then the longest."""
    return _foremost(spans, _MOST_SPANS, lambda span: (span.excused_by is None, span.end - span.start))


def _foremost(items: Sequence[_Item], most: int, rank: Callable[[_Item], tuple[float, ...]]) -> list[_Item]:
    """The `most` that rank highest, in their own order. Of equals, the later is taken."""
    chosen = nlargest(most, range(len(items)), lambda index: (rank(items[index]), index))
    return [items[index] for index in sorted(chosen)]


def _not_routine(events: Sequence[Event]) -> list[Event]:
    return [event for event in events if not event.routine]


def _doubts(events: Sequence[Event]) -> list[Event]:
    """Those that make damage a lower bound come first, and the newest of each kind."""
    doubts = (event for event in reversed(events) if event.doubted)
    return sorted(doubts, key=hides_motion, reverse=True)


def _distinct(events: Iterable[Event], most: int) -> list[Event]:
    return list(islice({event.number: event for event in events}.values(), most))
