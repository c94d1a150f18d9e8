"""Gives each sensor its answer for a shaking: by the rules, or for sealed samples by what was kept."""

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from shm_agent.common.faults import BLINDING
from shm_agent.common.findings import Finding
from shm_agent.common.spans import Span
from shm_agent.common.thresholds import EDGE, LEAST_SHARE
from shm_agent.monitor.thresholds import yield_deformation
from shm_agent.site.config_history import Pair
from shm_agent.site.observation import AROUND, Observation
from shm_agent.site.review import Review, review
from shm_agent.site.shakings import Answer, Severity

log = logging.getLogger(__name__)


class Sensor(NamedTuple):
    """One sensor that has a part in a shaking."""

    seen: Observation
    sealed_until: float
    kept: Answer | None
    """Its answer when the shaking was last reviewed."""


def answers_for(
    span: Span, declared: bool, sensors: Mapping[str, Sensor], pairs: Sequence[Pair]
) -> tuple[dict[str, Answer], Severity]:
    start, end = span
    sealed = {name: each for name, each in sensors.items() if each.sealed_until >= end}
    whole = [each.seen for name, each in sensors.items() if name not in sealed]
    # What a sensor has shown is not forgotten with its samples.
    lost = {name for name, each in sensors.items() if each.sealed_until > start - AROUND}
    strong = {name for name in lost if (kept := sensors[name].kept) and kept.strong}
    found = _review(span, whole, pairs, declared, recalled=not strong.isdisjoint(sealed))
    strong |= found.strong
    severity = Severity.DECLARED if declared else Severity.EARTHQUAKE if strong else Severity.ROUTINE

    answers = {}
    for name, (seen, _, kept) in sensors.items():
        if name in sealed:
            answers[name] = _sealed_answer(seen, kept or Answer(), span, severity)
        elif lost and kept and kept.digest == seen.digest and kept.judged[2] >= severity:
            answers[name] = kept
        else:
            findings = list(found.findings[name])
            if sealed:
                findings += _against_sealed_partners(seen, sealed, pairs, span)
            if kept:
                findings += _cannot_be_tested_again(name, kept, findings, lost)
            damage = sum(event.damage_added for event in seen.events)
            answers[name] = Answer(
                findings, seen.digest, (start, end, severity), damage, name in found.yielded, name in strong
            )
    if severity == Severity.ROUTINE:
        for name, answer in answers.items():
            answers[name] = replace(answer, findings=[f for f in answer.findings if _is_worth_keeping(f)])
        answers = {name: answer for name, answer in answers.items() if answer.findings}
    return answers, severity


def _is_worth_keeping(finding: Finding) -> bool:
    return finding.fault is not None or finding.rule == "recovered"


def _review(
    span: Span, seen: list[Observation], pairs: Sequence[Pair], declared: bool, recalled: bool
) -> Review:
    """On an exception, log it and put every member in doubt. It would otherwise recur at every start."""
    try:
        return review(*span, seen, pairs, declared, recalled)
    except Exception:
        log.exception("cannot review the shaking at %.0f, so every member is in doubt", span[0])
        names = {each.member.id for each in seen}
        return Review(
            {name: [Finding("review", "untested", *span, "unreviewed")] for name in names}, names, set()
        )


def _range(seen: Observation) -> float:
    return max((event.highest - event.lowest for event in seen.events), default=0.0)


def _sealed_answer(seen: Observation, kept: Answer, span: Span, severity: Severity) -> Answer:
    """What was found stands. It does not reach an earthquake, or a part of one, that was not known then."""
    findings, (first, last, severity_then) = [f for f in kept.findings if f.rule != "sealed"], kept.judged
    if severity > Severity.ROUTINE:
        for fault in seen.faults:
            in_it = fault.kind in BLINDING and fault.start <= span[1] and fault.end >= span[0] - EDGE
            was_weighed = severity_then >= severity and fault.start <= last and fault.end >= first - EDGE
            if in_it and not was_weighed:
                length = fault.end - fault.start
                findings.append(Finding("sealed", "failed", fault.start, fault.end, fault.kind, length))
        if severity_then == Severity.ROUTINE and not any(finding.doubtful for finding in findings):
            findings.append(Finding("sealed", "untested", *span, "sealed"))
    return replace(kept, findings=findings)


def _against_sealed_partners(
    seen: Observation, sealed: Mapping[str, Sensor], pairs: Sequence[Pair], span: Span
) -> list[Finding]:
    """Of a sealed partner, the range of its motion is still known."""
    findings = []
    for member, partner, factor in pairs:
        for name, other, ratio in ((member, partner, factor), (partner, member, 1 / factor)):
            if name == seen.member.id and other in sealed and not seen.faults + sealed[other].seen.faults:
                expected = ratio * _range(sealed[other].seen)
                if expected > 2 * yield_deformation(seen.member) and _range(seen) < LEAST_SHARE * expected:
                    share = _range(seen) / expected
                    findings.append(
                        Finding("partner-share", "failed", *span, "mismatch", share, LEAST_SHARE, other)
                    )
    return findings


def _cannot_be_tested_again(name: str, kept: Answer, found: list[Finding], lost: set[str]) -> list[Finding]:
    """The failures that rest on samples which are gone, the witness's or the sensor's own."""
    return [
        finding
        for finding in kept.findings
        if finding.outcome == "failed"
        and (finding.witness in lost or (name in lost and finding.rule not in ("coverage", "glitch")))
        and not any(each.fault == finding.fault and each.outcome == "failed" for each in found)
    ]
