"""The times in which no member of a site was watching. Times are on the site's clock."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.monitor.counter import LEAD_IN
from shm_agent.monitor.faults import JOIN
from shm_agent.monitor.findings import BLIND_AFTER, BlindTime, Span
from shm_agent.monitor.monitor import Monitor

BLIND_KINDS = ("gap", "stuck")
_MOST_KEPT = 64


class _State(msgspec.Struct):
    blind: list[BlindTime] = []
    calm: list[Span] = []
    """Someone has said that nothing shook then."""


class BlindTimeLog:
    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self.state = msgspec.convert(saved or {}, _State)

    def reckon(
        self, start: float, end: float, sensors: Sequence[Monitor], offsets: Mapping[str, float]
    ) -> bool:
        """Work out anew what touches this time. Returns whether anything has changed."""
        former = self.state.blind
        touching = [each for each in former if each.start <= end + JOIN and each.end >= start - JOIN]
        start, end = (
            min([start, *(each.start for each in touching)]),
            max([end, *(each.end for each in touching)]),
        )
        heard = [monitor for monitor in sensors if monitor.time is not None]
        # A logger that is too slow for an earthquake watches only where none is faster.
        quick = [
            m
            for m in heard
            if m.settings.logging != "continuous" or m.history.counter.sifter.spacing <= LEAD_IN
        ]
        spans = [BlindTime(start, end)] if heard else []
        for monitor in quick or heard:
            offset = offsets.get(monitor.member.id, 0.0)
            if not (spans := _common(spans, _not_watching(monitor, start, end, offset))):
                break
        first = min((_first_time(m) - offsets.get(m.member.id, 0.0) for m in quick or heard), default=ALWAYS)
        last = max((_reach(m) - offsets.get(m.member.id, 0.0) for m in heard), default=NEVER)
        spans = _common(spans, [BlindTime(first, last)])
        self._keep([each for each in former if each not in touching] + spans)
        return self.state.blind != former

    def on_clock(self, offset: float) -> list[BlindTime]:
        """For a sensor whose clock is ahead by this."""
        return [BlindTime(each.start + offset, each.end + offset, each.shook) for each in self.state.blind]

    def declare_calm(self, spans: Iterable[Span]) -> None:
        self.state.calm = [*self.state.calm, *spans][-4 * _MOST_KEPT :]
        self._keep(self.state.blind)

    def _keep(self, spans: list[BlindTime]) -> None:
        for first, last in self.state.calm:
            spans = _common(spans, [BlindTime(NEVER, first), BlindTime(last, ALWAYS)])
        kept = sorted(
            (each for each in spans if each.shook or each.end - each.start > BLIND_AFTER),
            key=lambda each: each.start,
        )
        if len(kept) > _MOST_KEPT:
            kept[:-_MOST_KEPT] = [BlindTime(kept[0].start, kept[-_MOST_KEPT - 1].end)]
        self.state.blind = kept


def _first_time(monitor: Monitor) -> float:
    return monitor.history.counter.motion.now.first_time


def _reach(monitor: Monitor) -> float:
    """The member's time now, as far as it can be told."""
    return monitor.channel.record.end + monitor.channel.state.dark


def _not_watching(monitor: Monitor, start: float, end: float, offset: float) -> list[BlindTime]:
    """A member that is still heard from is trusted to bring the time after its newest sample."""
    faults = monitor.shelves.faults.between(start + offset, end + offset)
    spans = [BlindTime(NEVER, _first_time(monitor))]
    spans += [
        BlindTime(f.start, f.end, f.kind == "gap" and f.value is not None)
        for f in faults
        if f.kind in BLIND_KINDS
    ]
    if monitor.channel.state.silent:
        spans.append(BlindTime(monitor.channel.record.end, ALWAYS))
    if (since := monitor.findings.lifeless_from) is not None:
        moves = (event.start for event in monitor.history.events(since, end + offset) if event.recorded)
        spans.append(BlindTime(since, next((time for time in moves if time > since), ALWAYS)))
    joined: list[BlindTime] = []
    for each in sorted(spans, key=lambda each: each.start):
        if joined and each.start - offset <= joined[-1].end + JOIN:
            joined[-1] = BlindTime(
                joined[-1].start, max(joined[-1].end, each.end - offset), joined[-1].shook or each.shook
            )
        else:
            joined.append(BlindTime(each.start - offset, each.end - offset, each.shook))
    return joined


def _common(these: list[BlindTime], those: list[BlindTime]) -> list[BlindTime]:
    both = (
        BlindTime(max(a.start, b.start), min(a.end, b.end), a.shook or b.shook) for a in these for b in those
    )
    return [each for each in both if each.end > each.start]
