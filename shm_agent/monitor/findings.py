"""What the site step and people have said about one member: doubts, estimates and inspections."""

from collections.abc import Callable
from typing import Any, Literal

import msgspec

from shm_agent.common.faults import FaultKind
from shm_agent.common.records import Event
from shm_agent.common.shelf import NEVER
from shm_agent.monitor.counter import each_once

BLIND_AFTER = 120.0
"""Seconds for which no member of a site may be watching."""
_MOST_ENTRIES = 32
_SLACK = 2.0

Span = tuple[float, float]


class ShakingFinding(msgspec.Struct):
    """A doubt if it has faults. Times are the member's."""

    start: float
    end: float
    faults: list[FaultKind] = []
    cause: Literal["shaking", "missed", "earlier"] = "shaking"
    shaking: int | None = None
    event: int | None = None
    recorded: bool = True
    event_damage: float = 0.0
    added: float = 0.0
    """Damage that rests on a partner."""
    estimate: float | None = None
    awaited: bool = False
    """The member's data had not reached the end."""


class AssumedDamage(msgspec.Struct):
    time: float
    damage: float
    event: int | None = None
    event_damage: float = 0.0


class BlindTime(msgspec.Struct):
    """No member was watching."""

    start: float
    end: float
    shook: bool = False
    """A paused sensor swung as in an earthquake."""


class _State(msgspec.Struct):
    entries: list[ShakingFinding] = []
    assumed: list[AssumedDamage] = []
    since: float = NEVER
    """When the member joined its site. It does not answer for what came before."""
    vouched: float = NEVER
    """An inspection has settled everything up to this time."""
    vouched_shakings: int | None = None
    """The number of the newest shaking that was known then. It cannot have settled later ones."""
    settled: list[Span] = []
    restored: bool = False
    warnings: dict[FaultKind, float] = {}
    """Signs of a bad sensor in small events, and when each was last seen."""
    folded_until: float = NEVER
    folded_added: float = 0.0
    folded_worst: float = 0.0


class Findings:
    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self.site_blind: list[BlindTime] = []
        self.clock_offset: float | None = None
        self.newest_shaking: Callable[[], int | None] = lambda: None

    @property
    def doubts(self) -> list[ShakingFinding]:
        return [entry for entry in self.state.entries if entry.faults]

    @property
    def lifeless_from(self) -> float | None:
        """When its sensor was last found dead or detached, unless an inspection has settled that."""
        times = [each.end for each in self.doubts if "dead" in each.faults or "detached" in each.faults]
        return max(
            [*times, *(time for kind, time in self.state.warnings.items() if kind == "dead")], default=None
        )

    @property
    def blind(self) -> list[BlindTime]:
        since = max(self.state.vouched, self.state.since)
        return [
            BlindTime(max(each.start, since), each.end, each.shook)
            for each in self.site_blind
            if each.end - since > BLIND_AFTER or (each.shook and each.start >= since)
        ]

    @property
    def added(self) -> float:
        return self.state.folded_added + sum(entry.added for entry in self.state.entries)

    @property
    def assumed(self) -> float:
        return sum(each.damage for each in self.state.assumed)

    def beside_the_count(self, time: float) -> float:
        """The damage that had been assumed or estimated by this time."""
        state = self.state
        added = sum(entry.added for entry in state.entries if entry.end <= time)
        added += state.folded_added * (state.folded_until <= time)
        return added + sum(each.damage for each in state.assumed if each.time <= time)

    @property
    def worst_event(self) -> float:
        """The most damage that one event has, with what was assumed or estimated for it."""
        state, events = self.state, {}
        for entry in state.entries:
            if entry.added:
                events[entry.event or entry.start] = entry.event_damage + entry.added
        for each in state.assumed:
            key = each.event or each.time
            events[key] = events.get(key, each.event_damage) + each.damage
        return max([state.folded_worst, *events.values()])

    def is_settled(self, start: float, end: float, shaking: int = 0) -> bool:
        middle, newest = (start + end) / 2, self.state.vouched_shakings
        known = newest is None or shaking <= newest
        return (known and end <= self.state.vouched + _SLACK) or any(
            a - _SLACK <= middle <= b + _SLACK for a, b in self.state.settled
        )

    def about(self, shaking: int) -> ShakingFinding | None:
        return next((entry for entry in self.state.entries if entry.shaking == shaking), None)

    def replace(self, former: ShakingFinding | None, entry: ShakingFinding | None) -> None:
        state = self.state
        if former:
            state.entries.remove(former)
        elif entry and entry.end <= state.folded_until:
            entry.added = 0.0
        if entry and (entry.faults or entry.added):
            state.entries.append(entry)
            state.entries.sort(key=lambda each: each.start)
        if len(state.entries) > _MOST_ENTRIES:
            self._fold()

    def follow(self, event: Event) -> None:
        """An event has been counted again."""
        for each in self.state.assumed:
            if each.event == event.number:
                each.event_damage = event.damage_added

    def settle(self, doubts: list[ShakingFinding], everything_until: float | None = None) -> None:
        state = self.state
        for doubt in doubts:
            self.replace(doubt, msgspec.structs.replace(doubt, faults=[], estimate=None, awaited=False))
        state.settled += [(doubt.start, doubt.end) for doubt in doubts]
        if everything_until is not None:
            state.settled += [(each.start, each.end) for each in self.blind]
            state.vouched_shakings = self.newest_shaking()
            state.vouched, state.restored, state.warnings = max(state.vouched, everything_until), False, {}
        state.settled = state.settled[-2 * _MOST_ENTRIES :]

    def _fold(self) -> None:
        """The two oldest become one, which only an inspection of everything settles."""
        state = self.state
        first, second = oldest = state.entries[:2]
        state.folded_until = max(state.folded_until, first.end, second.end)
        state.folded_added += first.added + second.added
        state.folded_worst = max([state.folded_worst, *(e.event_damage + e.added for e in oldest if e.added)])
        faults = each_once(first.faults + second.faults)
        state.entries[:2] = [ShakingFinding(second.start, second.end, faults, "earlier")] * bool(faults)
