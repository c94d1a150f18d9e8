"""An explanation and a verification in words, for the terminal and the report."""

from collections.abc import Iterator

from shm_agent.common.explanation import ExplainedFinding, ExplainedShaking, Explanation, Verification
from shm_agent.common.findings import RULES
from shm_agent.common.words import duration, listed, moment

EVIDENCE_WORDS = {
    "measured": "measured",
    "estimated": "estimated from a partner",
    "inspected": "settled by a statement",
    "missing": "evidence is missing",
}
OUTCOME_WORDS = {"passed": "passed", "failed": "FAILED", "untested": "could not be tested"}


def figure_words(figure: float | None, unit: str) -> str:
    """
    >>> figure_words(0.81234, ""), figure_words(1234.5, "s"), figure_words(None, "mm")
    ('0.812', '1,234 s', '')
    """
    if figure is None:
        return ""
    return f"{figure:,.0f} {unit}".strip() if abs(figure) >= 1000 else f"{figure:.3g} {unit}".strip()


def explanation_lines(found: Explanation) -> list[str]:
    """No user's text in them can act as a control character."""
    return ["".join(sign if sign.isprintable() else "?" for sign in line) for line in _lines(found)]


def verification_lines(found: Verification) -> Iterator[str]:
    if found.differences:
        yield "The stored status differs from the one derived from the record. Do not rely on it."
        yield from found.differences
    else:
        members = "1 member" if found.members == 1 else f"{found.members:,} members"
        yield f"Derived from the record and the statements alone, the status of {members} is as stored."
    if found.edited:
        yield f"The config of {listed(found.edited)} has been edited since; restart the agent to apply it."


def _lines(found: Explanation) -> Iterator[str]:
    bound = "at least " if found.lower_bound else ""
    yield f"{found.id}: {found.verdict}, with a damage of {bound}{found.damage:.5f}"
    yield from (f"  {reason}" for reason in found.reasons)
    since = "" if found.since is None else f" since {moment(found.since, found.time_base)}"
    yield f"Earthquakes{since}: {len(found.earthquakes) or 'none known'}"
    for shaking in found.earthquakes:
        yield from _shaking_lines(shaking, found.time_base)
    if found.others:
        yield f"Other times with a finding: {len(found.others)}"
    for shaking in found.others:
        yield from _shaking_lines(shaking, found.time_base)
    yield f"Times in which it was not watching: {len(found.unwatched) or 'none'}"
    for span in found.unwatched:
        state = "NOT EXCUSED" if span.excused_by is None else "excused"
        start, length = moment(span.start, found.time_base), duration(span.end - span.start)
        yield f"  {start}, for {length}: {state}. {span.words}"


def _shaking_lines(shaking: ExplainedShaking, time_base: str) -> Iterator[str]:
    event = "" if shaking.event is None else f", event {shaking.event}"
    yield (
        f"  {moment(shaking.start, time_base)}, for {duration(shaking.end - shaking.start)}{event}: "
        f"{EVIDENCE_WORDS[shaking.evidence]}, damage {shaking.damage:.5f}"
    )
    yield from (f"    {_finding_line(finding)}" for finding in shaking.findings)


def _finding_line(finding: ExplainedFinding) -> str:
    measured, threshold = (
        figure_words(figure, finding.unit) for figure in (finding.measured, finding.threshold)
    )
    figures = f": {measured}" if measured else ""
    figures += f" (threshold {threshold})" if threshold else ""
    witness = f" Witness: {finding.witness}." if finding.witness else ""
    outcome, measures = OUTCOME_WORDS[finding.outcome], RULES[finding.rule].measures
    return f"{finding.rule} {outcome}. {measures}{figures}.{witness} {finding.words}".strip()
