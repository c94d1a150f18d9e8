"""Puts a member's proof into the form that people read."""

from bisect import bisect_left
from collections.abc import Iterator

from shm_agent.common.explanation import ExplainedFinding, ExplainedShaking, ExplainedSpan, Explanation
from shm_agent.common.faults import BLINDING, FAULT_WORDS, UNWATCHED, FaultKind
from shm_agent.common.findings import RULES, Finding
from shm_agent.common.proof import Case, Unwatched
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.spans import common, merged, overlap, without
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.verdict import judge
from shm_agent.site.prover import BLIND_AFTER

_FIRST_SAMPLE = 1.0  # seconds from a replacement to the next sample, which are no gap
_NEARBY = 64  # findings after the start of a span, among which is any that falls in it


def explain(monitor: Monitor) -> Explanation:
    proof, known = monitor.proof, monitor.known(monitor.history.present.tally(), monitor.proof)
    judged = judge(known, monitor.member, monitor.settings)
    doubts = {id(doubt.case): doubt.faults for doubt in judged.doubts}
    earthquakes: list[ExplainedShaking] = []
    others: list[ExplainedShaking] = []
    for case in sorted(proof.cases, key=lambda case: not case.earthquake):
        unfinished = known.still_shaking and case is proof.cases[-1]
        shaking = _shaking(monitor, case, doubts.get(id(case), []), unfinished)
        # A fixed finding comes from no shaking's review, and is shown with the earthquake of its time.
        same = None if case.shaking else next((each for each in earthquakes if overlap(each, case)), None)
        if same:
            same.findings += shaking.findings
            same.event = same.event or shaking.event
            same.damage += case.added
            if same.evidence != "missing" and shaking.evidence != "measured":
                same.evidence = shaking.evidence
        else:
            (earthquakes if case.earthquake else others).append(shaking)
    return Explanation(
        monitor.member.id,
        judged.verdict,
        known.damage,
        judged.lower_bound,
        judged.reasons,
        known.time_base,
        proof.since if proof.since > NEVER else None,
        earthquakes,
        others,
        sorted(_spans(monitor), key=lambda span: span.start),
    )


def _shaking(monitor: Monitor, case: Case, doubts: list[FaultKind], unfinished: bool) -> ExplainedShaking:
    findings = [each for finding in case.findings for each in _explained(finding, doubts)]
    evidence = case.evidence
    if unfinished and evidence != "missing":
        evidence = "inspected" if monitor.proof.end_is_inspected else "missing"
    elif not BLINDING.isdisjoint(doubts):
        evidence = "missing"
    elif evidence == "measured" and not monitor.has_sensor:
        evidence = "estimated"
    if unfinished:
        words, end = "The data ends in strong shaking.", case.end
        findings.append(
            ExplainedFinding("coverage", "failed", None, None, None, "s", "unfinished", end, end, words)
        )
    damage = monitor.proof.damage_in(case)
    return ExplainedShaking(case.start, case.end, None, damage, evidence, case.event, findings)


def _explained(finding: Finding, doubts: list[FaultKind]) -> Iterator[ExplainedFinding]:
    """The finding, and then the statement that answers it as a finding of its own."""
    f, unit = finding, RULES[finding.rule].unit
    yield ExplainedFinding(
        f.rule,
        f.outcome,
        f.measured,
        f.threshold,
        f.witness,
        unit,
        f.fault,
        f.start,
        f.end,
        _words(f, doubts),
    )
    if f.settled_by is not None:
        witness, words = f"statement {f.settled_by}", f"Statement {f.settled_by} answers for this."
        yield ExplainedFinding("statement", "passed", None, None, witness, "", f.fault, f.start, f.end, words)


def _words(finding: Finding, doubts: list[FaultKind]) -> str:
    if finding.fault is None:
        return f"It adds {finding.added:.4f} to the damage." if finding.added else ""
    fault = FAULT_WORDS[finding.fault]
    if finding.minor:
        return f"This points to {fault}, in a motion too small to matter."
    if finding.doubtful:
        return f"It shows {fault}."
    if not finding.bounded:
        return f"This excuses {fault}."
    done = "The gap is filled from the partner, with a margin. " if finding.added else ""
    bound = (
        f"up to {100 * finding.most_added:.0f} % more damage" if finding.most_added else "more deformation"
    )
    weighed = (
        "which could change the verdict" if finding.fault in doubts else "which would not change the verdict"
    )
    return f"{done}There may have been {bound} than was counted, {weighed}."


def _spans(monitor: Monitor) -> Iterator[ExplainedSpan]:
    """The proof's own spans, and the short gaps, which only a shaking in them could make matter."""
    proof, name, offset = monitor.proof, monitor.member.id, monitor.proof.offset
    long = [(each.start, each.end) for each in proof.unwatched]
    faults = (
        fault for fault in monitor.shelves.faults.between(proof.since + offset) if fault.kind in UNWATCHED
    )
    short = merged((max(fault.start - offset, proof.since), fault.end - offset) for fault in faults)
    spans = [Unwatched(start, end, name) for start, end in common(short, without((NEVER, ALWAYS), long))]
    holes = sorted(
        (f for case in proof.cases for f in case.findings if f.fault in BLINDING), key=lambda f: f.end
    )
    for span in (*proof.unwatched, *spans):
        if span.start == proof.since and span.excused_by and span.end - span.start < _FIRST_SAMPLE:
            continue
        first = bisect_left(holes, span.start, key=lambda finding: finding.end)
        inside = [each for each in holes[first : first + _NEARBY] if overlap(each, span, -1e-6)]
        yield ExplainedSpan(span.start, span.end, *_excuse(span, inside, name))


def _excuse(span: Unwatched, findings: list[Finding], name: str) -> tuple[str | None, str]:
    if any(finding.doubtful and finding.settled_by is None for finding in findings):
        return None, "A shaking falls in it, for which evidence is missing."
    if span.swung:
        return (
            None,
            "Counting was paused while the sensor swung as in an earthquake, and no other was watching.",
        )
    if span.excused_by is None:
        return None, "No member was watching, so an earthquake may have gone unseen."
    if number := next((finding.settled_by for finding in findings if finding.settled_by), None):
        return f"statement {number}", f"A shaking falls in it, for which statement {number} answers."
    if span.excused_by.startswith("statement "):
        return span.excused_by, f"No member was watching, and {span.excused_by} answers for that."
    if span.excused_by != name:
        return span.excused_by, f"{span.excused_by} was watching, so no earthquake in it has gone unseen."
    if waiver := next((finding for finding in findings if finding.witness and not finding.doubtful), None):
        return waiver.witness, f"A shaking falls in it, and the rule {waiver.rule} excuses the gap."
    if span.end - span.start > BLIND_AFTER:
        return (
            name,
            "It is a pause in a recording or a step of the clock, and no sensor shows a shaking beside it.",
        )
    return name, "It lasted at most two minutes, and no sensor shows a shaking in it or beside it."
