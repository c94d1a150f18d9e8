"""Why a member has its verdict: its evidence for each shaking, and the excuse for each unwatched span.

Times are on the site's clock.
"""

from bisect import bisect_left, bisect_right
from typing import Literal

from msgspec import Struct

from shm_agent.common.faults import BLINDING, FaultKind, each_once
from shm_agent.common.findings import Finding
from shm_agent.common.shelf import NEVER

Evidence = Literal["measured", "estimated", "inspected", "missing"]
_OVERLAPPING = 8


class Case(Struct, frozen=True):
    """A shaking that one member must answer for, or another time about which there is a finding."""

    start: float
    end: float
    findings: list[Finding]
    earthquake: bool = False
    shaking: int | None = None
    event: int | None = None
    """The number of the member's largest event in it."""
    recorded: bool = False
    """The member has an event of its own in it."""
    damage: float = 0.0
    """What was counted."""
    added: float = 0.0
    """What is counted beside that, from a partner's motion."""
    estimate: float | None = None

    @property
    def doubts(self) -> list[FaultKind]:
        """The faults that cast doubt, and that no statement answers."""
        return each_once(f.fault for f in self.findings if f.doubtful and f.settled_by is None)

    @property
    def evidence(self) -> Evidence:
        hiding = [f for f in self.findings if f.doubtful and f.fault in BLINDING]
        if any(finding.settled_by is None for finding in hiding):
            return "missing"
        if hiding:
            return "inspected"
        return "estimated" if self.added else "measured"


class Unwatched(Struct, frozen=True):
    """A span in which the member was not watching. It casts doubt unless it is `excused_by` something."""

    start: float
    end: float
    excused_by: str | None = None
    """A member that was watching, "statement N", or the member itself if the span is too short to matter."""
    swung: bool = False
    """Its counting was paused, and its sensor swung as in an earthquake."""


class Assumed(Struct, frozen=True):
    """Damage that an inspection has added, and that no measurement has yet taken the place of."""

    statement: int
    time: float
    damage: float
    case: float | None = None
    """The start of the case that it is part of."""


class Proof(Struct, frozen=True):
    """Each list is oldest first. The defaults are those of a member about which nothing is known."""

    cases: list[Case] = []
    unwatched: list[Unwatched] = []
    assumed: list[Assumed] = []
    warnings: list[FaultKind] = []
    """Signs of a bad sensor in small events, from which it has not recovered."""
    since: float = NEVER
    """It answers for all that came after this time."""
    offset: float = 0.0
    """Seconds that are added to these times to give the sensor's."""
    inspected_until: float = NEVER
    """The time of its last inspection of everything."""
    longest_uninspected: float = 0.0
    """Seconds of the longest unwatched span that no inspection answers."""
    end_is_inspected: bool = False
    """Its data ends in strong motion, and an inspection answers for the rest."""

    @property
    def added(self) -> float:
        return sum(case.added for case in self.cases)

    @property
    def assumed_damage(self) -> float:
        return sum(each.damage for each in self.assumed)

    @property
    def uncounted(self) -> list[tuple[float, float]]:
        """The damage beside the count, estimated or assumed, each with the time from which it holds."""
        added = [(case.end, case.added) for case in self.cases if case.added]
        return added + [(each.time, each.damage) for each in self.assumed]

    def cases_in(self, start: float, end: float) -> list[Case]:
        """Those that touch this time. It looks back only at the few that could overlap one another."""
        first = bisect_left(self.cases, start, key=lambda case: case.start)
        stop = bisect_right(self.cases, end, key=lambda case: case.start)
        return [case for case in self.cases[max(0, first - _OVERLAPPING) : stop] if case.end >= start]

    def damage_in(self, case: Case) -> float:
        return case.damage + case.added + sum(a.damage for a in self.assumed if a.case == case.start)

    @property
    def worst_event(self) -> float:
        """The most damage in one shaking, of those in which some is estimated or assumed."""
        assumed_in = {each.case for each in self.assumed}
        cases = [self.damage_in(case) for case in self.cases if case.added or case.start in assumed_in]
        return max([0.0, *cases, *(each.damage for each in self.assumed)])
