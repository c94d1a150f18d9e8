"""Derives one member's proof: its evidence for each earthquake, and the excuse for each unwatched span.

The member answers for every earthquake that the site knows of since it was installed. Where nothing is on
file for it, the evidence is missing. Times are on the site's clock.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from heapq import merge
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from shm_agent.common.faults import MISSING_DATA, UNWATCHED, FaultKind, each_once
from shm_agent.common.findings import Finding
from shm_agent.common.proof import Assumed, Case, Proof, Unwatched
from shm_agent.common.records import Event
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.spans import Span, merged, overlap, without
from shm_agent.common.statements import Answered, Statement, Statements
from shm_agent.common.thresholds import EDGE
from shm_agent.members.member import Member
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.scoring_config import MOST_ENLARGED, ScoringConfig, enlargement
from shm_agent.monitor.setup import Setup
from shm_agent.site.config_history import Posting
from shm_agent.site.shakings import LONGEST_SHAKING, Shaking, Shakings
from shm_agent.site.watch import Shifts, Watch, suspect_until

BLIND_AFTER = 120.0
"""Seconds for which no member of a site may be watching."""
_SAME_TIME = 0.1  # seconds by which the edges of a gap may differ from those that an inspection named
_AFTER_A_CALM = 3.0  # seconds of the event that is only the step by which a member comes back from a gap
_OF_THE_RECORD = ("restore", "enlarged")  # the fixed findings that hold for all who read a sensor
_SAME_DAMAGE = 1.05  # the factor by which a former sensor's damage may grow without a doubt
_LARGEST_RANGE = 0.06  # strain


class Tenure(NamedTuple):
    """The time for which one member in a place answers."""

    since: float = NEVER
    until: float = ALWAYS
    statement: int = 0
    """The number of the replacement that it began with."""


def tenure_of(monitor: Monitor, posting: Posting, statements: Statements, back: int = 0) -> Tenure:
    """Of the present member, or of the one so many replacements `back`."""
    cuts = sorted(statements.about(monitor.member.id, "replace"), key=lambda each: (each.at, each.number))
    until = cuts[-back].at if back else ALWAYS
    if back < len(cuts):
        return Tenure(cuts[-back - 1].at, until, cuts[-back - 1].number)
    if not (posting.states_prior or posting.inherited):
        return Tenure(NEVER, until)
    # Whatever its own sensor has recorded is not part of its prior damage.
    first = monitor.history.counter.seen[0] if monitor.has_sensor else ALWAYS
    return Tenure(min(posting.joined, first), until)


def wear_ratio(source: Member, target: Member) -> float:
    """The most damage that `target` takes from yielding motion that does a damage of 1 to `source`.

    Both read one sensor. The ratio depends on the size of the cycles, so the worst size is taken.
    """
    smallest = 4 * source.yield_strain
    readings = np.geomspace(smallest, max(smallest, _LARGEST_RANGE), 8) / source.strain_per_reading
    lives = (
        [member.curve.cycles_to_failure(reading * member.strain_per_reading) for member in (source, target)]
        for reading in readings.tolist()
    )
    return target.margin * max(
        (own / other for own, other in lives if own < np.inf and other > 0), default=1.0
    )


def _start(item: Shaking | Case) -> float:
    return item.start


def answers_to(case: Case) -> list[Answered]:
    """What an inspection names of a case: each open finding, as far as it lies in the case."""
    first, last = case.start - EDGE, case.end
    return [
        Answered(
            min(max(f.start, first), last),
            max(min(f.end, last), first),
            f.fault,
            case.earthquake,
            f.bounded and not f.added,
        )
        for f in case.findings
        if f.needs_attention and f.settled_by is None
    ]


class Prover:
    """It remembers each case for as long as the shaking stays the same. Make a new one for anything else."""

    def __init__(self, monitor: Monitor, tenure: Tenure, statements: Statements, shakings: Shakings) -> None:
        self._monitor, self.tenure, self._statements, self._shakings = monitor, tenure, statements, shakings
        self._name, self._sensor = monitor.member.id, monitor.sensor.id
        self._lacks_until = monitor.history.state.lacks_until
        self._cases: dict[int, tuple[Shaking, Case]] = {}
        # What an inspection finds of a member with a sensor holds for all who read that sensor.
        self._inspections = statements.about(self._name, "inspect") + [
            each
            for each in statements.about(self._sensor, "inspect")
            if self._sensor != self._name
            and self._name not in each.except_for
            and each.at > self._lacks_until
        ]
        named = [(answered, each.number) for each in self._inspections for answered in each.answers]
        self._named = sorted((pair for pair in named if pair[0].fault), key=lambda pair: pair[0].end)
        self._calm = [(span, each.number) for each in statements.about("", "calm") for span in each.spans]
        self._inspected = [((a.start, a.end), number) for a, number in named if not a.fault]

    def forget(self, shaking: int | None) -> None:
        self._cases.pop(shaking or 0, None)

    def prove(self, watch: Watch, shifts: Shifts, offset: float) -> Proof:
        """`offset` is how far the sensor's clock is ahead now."""
        cases = sorted([*self._shaking_cases(), *self._fixed_cases(offset)], key=_start)
        since, until, _ = self.tenure
        late_start = [] if watch.just_begun else [(NEVER, watch.first)]
        holes = [
            (max(start, since, shifts.start), min(end, until)) for start, end in late_start + watch.holes
        ]
        holes = merged(hole for hole in holes if hole[0] < hole[1] < ALWAYS)
        inspected = [span for span, _ in self._inspected]
        own = [each for each in self._inspections if self._is_in_tenure(each)]
        newest = Finding("coverage", "failed", watch.newest, watch.newest, "unfinished")
        return Proof(
            cases,
            [part for hole in holes for part in self._excuses(hole, watch, shifts)],
            [each for one in self._inspections if (each := self._assumed(one, cases, watch, offset))],
            self._warnings(),
            since,
            offset,
            max((each.at for each in own if each.of_everything), default=NEVER),
            max((b - a for hole in holes for a, b in without(hole, inspected)), default=0.0),
            self._settled_by(newest, (watch.newest, watch.newest), earthquake=True) is not None,
        )

    def _shaking_cases(self) -> Iterator[Case]:
        remembered, self._cases = self._cases, {}
        for shaking in merge(self._shakings.earthquakes, self._routine_shakings(), key=_start):
            if self._answers_for(shaking.start, shaking.end):
                former, case = remembered.get(shaking.number, (None, None))
                if case is None or former is not shaking:
                    case = self._case_of(shaking)
                self._cases[shaking.number] = shaking, case
                yield case

    def _routine_shakings(self) -> list[Shaking]:
        """Those that concern the verdict. Of all that one hole hides, the last stands for the others."""
        concerning, found = self._shakings.concerning.get(self._sensor, []), []
        count = bisect_right(concerning, self.tenure.until, key=_start)
        while count:
            found.append(shaking := concerning[count - 1])
            count = min(count - 1, bisect_right(concerning, self._hidden_since(shaking) + EDGE, key=_start))
        return found[::-1]

    def _hidden_since(self, shaking: Shaking) -> float:
        """The start of the hole that hides all of this shaking and so casts doubt, or else ALWAYS."""
        offset = shaking.offsets.get(self._sensor, 0.0)
        for finding in shaking.answers[self._sensor].findings:
            whole = (
                finding.fault in MISSING_DATA and finding.start < shaking.start <= shaking.end <= finding.end
            )
            if whole and finding.doubtful and self._calmed(finding, shaking).settled_by is None:
                was_heard = self._monitor.history.counter.seen[0] < shaking.end + offset
                return finding.start if was_heard else NEVER
        return ALWAYS

    def _answers_for(self, start: float, end: float) -> bool:
        since, until, _ = self.tenure
        return (start >= since or end > since + EDGE) and start <= until

    def _case_of(self, shaking: Shaking) -> Case:
        span, answer = (shaking.start, shaking.end), shaking.answers.get(self._sensor)
        if shaking.start <= self._lacks_until:
            answer = None
        if answer:
            findings = [self._calmed(finding, shaking) for finding in answer.findings]
        else:
            findings = self._kept_for(shaking) or [Finding("on-file", "untested", *span, "absent")]
        case = self._case(span, findings, shaking.offsets.get(self._sensor, 0.0), shaking.matters)
        added = sum(finding.added for finding in findings)
        estimate = next(
            (f.estimate for f in case.findings if f.estimate is not None and not f.settled_by), None
        )
        if answer and (added or estimate):
            ratio = case.damage / answer.damage if case.damage and answer.damage else self._wear_ratio
            added, estimate = added * ratio, estimate and estimate * ratio
        return replace(case, shaking=shaking.number, added=added, estimate=estimate)

    def _kept_for(self, shaking: Shaking) -> list[Finding]:
        """Before it changed its sensor. The doubts and the damage of that time are fixed cases."""
        kept = (f for each in self._statements.about(self._name, "carry") for f in each.fixed if not f.fault)
        if not shaking.matters:
            return [Finding("earlier", "passed", shaking.start, shaking.end)]
        for finding in kept:
            if finding.start - EDGE <= shaking.start and shaking.end <= finding.end + EDGE:
                now = shaking.answers.get(finding.witness or "")
                if now and now.damage > (most := _SAME_DAMAGE * (finding.measured or 0.0) + 1e-6):
                    return [
                        replace(
                            finding,
                            rule="former-sensor",
                            outcome="failed",
                            fault="sealed",
                            measured=now.damage,
                            threshold=most,
                            added=0.0,
                        )
                    ]
                return [replace(finding, added=0.0)]
        return []

    def _fixed_cases(self, offset: float) -> Iterator[Case]:
        """For the findings that come from no shaking's review."""
        fixed = [
            Finding("counted", "failed", each.start - offset, each.end - offset, each.fault)
            for each in self._monitor.sensor.state.uncounted
            if each.imported not in self._statements.undone_by
        ]
        period = self._monitor.history.plan.present
        fixed += [f for f in self._stated_about(period.own) if f.fault or f.added]
        if self._sensor != self._name:
            own = {(each.rule, each.start) for each in fixed}
            theirs = self._stated_about(period.sensor)
            fixed += [f for f in theirs if f.rule in _OF_THE_RECORD and (f.rule, f.start) not in own]
        for finding in fixed:
            if self._answers_for(finding.start, finding.end):
                case = self._case((finding.start, finding.end), [finding], offset, earthquake=False)
                yield replace(case, added=finding.added)

    def _stated_about(self, setup: Setup) -> Iterator[Finding]:
        """The fixed findings about one member. Those of a config edit go when the config is put back."""
        for each in self._statements.about(setup.member.id):
            edit = each.action == "config" and each.former_config
            if not edit or enlargement(msgspec.convert(edit, ScoringConfig), setup.config) > MOST_ENLARGED:
                yield from each.fixed

    def _case(self, span: Span, findings: Sequence[Finding], offset: float, earthquake: bool) -> Case:
        settled = [
            replace(each, settled_by=self._settled_by(each, span, earthquake))
            if each.needs_attention and each.settled_by is None
            else each
            for each in findings
        ]
        events = self._events(span, offset) if all(each.fault != "restored" for each in findings) else []
        recorded = [event for event in events if event.recorded]
        stand_ins = events if any(each.doubtful for each in findings) else []
        main = max(recorded or stand_ins, key=lambda event: event.damage_added, default=None)
        damage = sum(event.damage_added for event in recorded)
        return Case(*span, settled, earthquake, None, main.number if main else None, bool(recorded), damage)

    def _events(self, span: Span, offset: float) -> list[Event]:
        events = self._monitor.history.events(span[0] + offset, span[1] + offset)
        since, until, _ = self.tenure
        return [event for event in events if event.end - offset > since and event.start - offset <= until]

    def _settled_by(self, finding: Finding, case: Span, earthquake: bool) -> int | None:
        """An inspection answers a finding only as far as it was known, in kind, in time and in severity."""
        start, end = max(finding.start, case[0] + EDGE), min(finding.end, case[1] - EDGE)
        for index in range(
            bisect_left(self._named, case[0] - EDGE, key=lambda pair: pair[0].end), len(self._named)
        ):
            named, number = self._named[index]
            if named.end > case[1] + LONGEST_SHAKING:
                break
            same_kind = named.fault == finding.fault or {named.fault, finding.fault} <= MISSING_DATA
            holds_it = start > end or (named.start - _SAME_TIME <= start and end <= named.end + _SAME_TIME)
            if (
                same_kind
                and overlap(named, finding, _SAME_TIME)
                and holds_it
                and named.earthquake >= earthquake
            ):
                return number
        return None

    def _calmed(self, finding: Finding, shaking: Shaking) -> Finding:
        """`site calm` answers for the step by which a member came back from a gap, and for no earthquake."""
        if finding.doubtful and finding.fault == "gap" and not shaking.declared:
            for (start, end), number in self._calm:
                inside = start <= shaking.start and shaking.end <= end + _AFTER_A_CALM
                if inside and not any(answer.yielded for answer in shaking.answers.values()):
                    return replace(finding, settled_by=number)
        return finding

    def _excuses(self, hole: Span, watch: Watch, shifts: Shifts) -> Iterator[Unwatched]:
        for start, end, witness in shifts.during(*hole):
            if witness:
                yield Unwatched(start, end, witness)
                continue
            parts, left = [], [(start, end)]
            # `site calm` does not answer for a pause in which the sensor itself swung.
            swung = any(a < end and b > start for a, b in watch.shook)
            answered = self._inspected if swung else self._calm + self._inspected
            for (first, last), number in (
                each for each in answered if each[0][0] < end and each[0][1] > start
            ):
                stated = ((max(a, first), min(b, last)) for a, b in left)
                parts += [Unwatched(a, b, f"statement {number}") for a, b in stated if a < b]
                left = [part for span in left for part in without(span, [(first, last)])]
            for first, last in left:
                shook = any(a < last and b > first for a, b in watch.shook)
                too_short = last - first <= BLIND_AFTER and not shook
                parts.append(Unwatched(first, last, self._name if too_short else None, shook))
            yield from sorted(parts, key=lambda part: part.start)

    def _is_in_tenure(self, inspection: Statement) -> bool:
        """Whether it is about this member, and not one that stood here before or after it."""
        since, until, began_with = self.tenure
        if inspection.answers:
            return any(self._answers_for(each.start, each.end) for each in inspection.answers)
        return (since, began_with) < (inspection.at, inspection.number) and inspection.at <= until

    def _assumed(
        self, inspection: Statement, cases: list[Case], watch: Watch, offset: float
    ) -> Assumed | None:
        """Assumed damage stands until all that its inspection answered has been measured."""
        if not inspection.assumed_damage or not self._is_in_tenure(inspection):
            return None
        answers = [each for each in inspection.answers if not each.bound] or inspection.answers
        if answers and all(self._is_measured(each, cases, watch, offset) for each in answers):
            return None
        ratio = 1.0 if inspection.member == self._name else self._wear_ratio
        newest = next(
            (c.start for c in reversed(cases) for a, b in inspection.spans if c.start <= b and c.end >= a),
            None,
        )
        time = min(inspection.at, max((each.end for each in answers), default=ALWAYS))
        return Assumed(inspection.number, time, inspection.assumed_damage * ratio, newest)

    def _is_measured(self, named: Answered, cases: list[Case], watch: Watch, offset: float) -> bool:
        if not watch.first - EDGE <= named.start <= named.end < watch.newest + _SAME_TIME:
            return False
        if named.fault == "unfinished" and named.end > watch.newest - _SAME_TIME:
            return False
        findings = (f for case in cases if overlap(case, named) for f in case.findings)
        faults = self._monitor.shelves.faults.between(named.start + offset, named.end + offset)
        return not (
            any(f.doubtful or f.minor or f.added or (f.bounded and named.bound) for f in findings)
            or (not named.earthquake and self._stood_for_more(named, cases))
            or any(fault.kind in UNWATCHED for fault in faults)
            or any(start < named.end and end > named.start for start, end in watch.holes)
        )

    def _stood_for_more(self, named: Answered, cases: list[Case]) -> bool:
        """Whether earlier gusts are still missing. The one that was named may have stood for them."""
        earlier = (
            f for case in cases if not case.earthquake and case.end < named.start for f in case.findings
        )
        return named.fault in MISSING_DATA and any(f.doubtful and f.fault in MISSING_DATA for f in earlier)

    def _warnings(self) -> list[FaultKind]:
        test = self._shakings.last_test(self._sensor, ALWAYS)
        if test is None or suspect_until(self._sensor, test, self._statements) < ALWAYS:
            return []
        return each_once(finding.fault for finding in test.answers[self._sensor].findings if finding.minor)

    @property
    def _wear_ratio(self) -> float:
        return wear_ratio(self._monitor.sensor.setup.member, self._monitor.member)
