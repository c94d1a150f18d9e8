"""The last step of a migration: what an earlier release had found, and can no longer be derived, is stated.

The store's migration leaves each member's doubts and settled times under one key. They are compared here
with what the record gives, so that a migration lifts no doubt and takes back no inspection.
"""

import msgspec

from shm_agent.agent.roster import Roster
from shm_agent.common.faults import BLINDING
from shm_agent.common.findings import Finding
from shm_agent.common.proof import Case, Proof
from shm_agent.common.shelf import NEVER
from shm_agent.common.spans import Span, overlap, without
from shm_agent.common.statements import Answered
from shm_agent.site.prover import BLIND_AFTER, answers_to

KEY = "inheritance"
_SLACK = 2.0  # seconds


class Inheritance(msgspec.Struct):
    """One member's. Times are on the site's clock."""

    doubts: list[Finding]
    blind: list[Span]
    settled: list[Span]
    inspected_until: float
    inspected_shakings: int | None
    """The number of the newest shaking that was known then."""

    def settles(self, case: Case) -> bool:
        if any(overlap(doubt, case) for doubt in self.doubts) or "restored" in case.doubts:
            return False
        known = self.inspected_shakings is None or (case.shaking or 0) <= self.inspected_shakings
        middle = (case.start + case.end) / 2
        named = any(start - _SLACK <= middle <= end + _SLACK for start, end in self.settled)
        return named or (known and case.end <= self.inspected_until + _SLACK)

    def answers(self, proof: Proof) -> list[Answered]:
        answers = [each for case in proof.cases if self.settles(case) for each in answers_to(case)]
        blind = (
            each for each in proof.unwatched if each.excused_by is None and each.start < self.inspected_until
        )
        return answers + [Answered(each.start, min(each.end, self.inspected_until)) for each in blind]

    def not_derived(self, proof: Proof) -> list[Finding]:
        def is_derived(doubt: Finding) -> bool:
            cases = (
                c for c in proof.cases if overlap(c, doubt) or any(overlap(f, doubt) for f in c.findings)
            )
            kinds = {kind for case in cases for kind in case.doubts}
            return bool(kinds & BLINDING if doubt.fault in BLINDING else kinds)

        derived = [(each.start, each.end) for each in proof.unwatched if each.excused_by is None]
        blind = (
            part for span in self.blind for part in without(span, derived) if part[1] - part[0] > BLIND_AFTER
        )
        lost = [Finding("earlier", "failed", start, end, "gap", end - start) for start, end in blind]
        return [doubt for doubt in self.doubts if not is_derived(doubt)] + lost


def inherit(roster: Roster, left: dict[str, object]) -> None:
    site, were_open = roster.site, set(roster.site.shakings.open)
    stand_ins = {
        name: [event for event in monitor.shelves.events.between() if not event.recorded]
        for name, monitor in roster.monitors.items()
    }
    site.take_up_all()
    site.close([shaking for number, shaking in site.shakings.open.items() if number not in were_open])
    for name, each in msgspec.convert(left, dict[str, Inheritance]).items():
        monitor = roster.monitors[name]
        others = [reader.member.id for reader in site.readers.get(name, [])[1:]]
        if (answers := each.answers(monitor.proof)) or each.inspected_until > NEVER:
            at = max([each.inspected_until, *(answer.end for answer in answers)])
            whole = each.inspected_until > NEVER
            roster.state(
                roster.new_statement(
                    "inspect", name, at=at, answers=answers, of_everything=whole, except_for=others
                )
            )
        if fixed := each.not_derived(monitor.proof):
            for event in stand_ins[name]:  # They keep their numbers.
                if any(overlap(event, finding, abs(monitor.proof.offset)) for finding in fixed):
                    monitor.shelves.events.put(event)
            roster.state(roster.new_statement("earlier", name, at=fixed[0].start, fixed=fixed))
    site.settle(0.0)
    for monitor in roster.monitors.values():
        monitor.changes.shifts.clear()  # The stored damage over time has them already.
