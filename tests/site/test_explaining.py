"""A proof that is written out by hand, as people read it."""

import pytest

from shm_agent.common.findings import Finding
from shm_agent.common.proof import Assumed, Case, Proof, Unwatched
from shm_agent.common.records import Fault
from shm_agent.site.explaining import explain
from tests.monitor.hand import rest, shake, watched
from tests.monitor.rig import blocks, live


def explained(*cases, values=None, faults=(), **proof):
    monitor = live(blocks(rest(1) if values is None else values, size=2000), watched()).monitor
    monitor.take_proof(Proof(list(cases), **proof))
    for number, fault in enumerate(faults, 1):
        monitor.shelves.faults.put(Fault(number, *fault))
    return explain(monitor)


def quake(outcome="failed", fault="gap", **more):
    return Case(100, 120, [Finding("coverage", outcome, 105, 110, fault, **more)], True, event=3, damage=0.1)


def test_each_earthquake_has_its_findings_and_the_statement_that_answers_them():
    found = explained(
        quake(measured=5, threshold=0, witness="b", settled_by=4), assumed=[Assumed(4, 0, 0.05, 100)], since=9
    )
    (one,) = found.earthquakes
    assert (found.verdict, found.damage, found.lower_bound, found.since) == ("reuse", 0.05, False, 9)
    assert (one.start, one.end, one.pga_g, one.damage, one.event) == (100, 120, None, pytest.approx(0.15), 3)
    assert [
        (f.rule, f.outcome, f.measured, f.threshold, f.witness, f.unit, f.fault, f.start, f.end)
        for f in one.findings
    ] == [
        ("coverage", "failed", 5, 0, "b", "s", "gap", 105, 110),
        ("statement", "passed", None, None, "statement 4", "", "gap", 105, 110),
    ]
    assert (explained(Case(0, 1, [])).earthquakes, explained().since) == ([], None)


@pytest.mark.parametrize(
    ("case", "evidence", "words"),
    [
        (quake(), "missing", "It shows a gap"),
        (quake(settled_by=1), "inspected", "It shows a gap"),
        (quake(minor=True), "measured", "too small to matter"),
        (quake("passed"), "measured", "This excuses a gap"),
        (quake("passed", None, added=0.1), "measured", "adds 0.1000"),
        (
            quake("passed", most_added=0.5),
            "measured",
            "up to 50 % more damage than was counted, which would not",
        ),
        (quake("passed", most_added=4), "missing", "which could change"),
        (
            quake("passed", most_range=0.01, added=0.1),
            "measured",
            "with a margin. There may have been more deformation",
        ),
    ],
)
def test_the_evidence_is_the_one_that_the_verdict_has_weighed(case, evidence, words):
    (one,) = explained(case).earthquakes
    assert (one.evidence, words in one.findings[0].words) == (evidence, True)


@pytest.mark.parametrize(("inspected", "evidence"), [(False, "missing"), (True, "inspected")])
def test_only_the_last_earthquake_is_unfinished_when_the_data_ends_in_it(inspected, evidence):
    first, last = explained(
        Case(0, 9, [], True), Case(20, 29, [], True), values=shake()[:1250], end_is_inspected=inspected
    ).earthquakes
    assert (first.evidence, first.findings, last.evidence) == ("measured", [], evidence)
    assert [(f.rule, f.outcome, f.fault, f.start, f.end) for f in last.findings] == [
        ("coverage", "failed", "unfinished", 29, 29)
    ]


@pytest.mark.parametrize(
    ("cases", "span", "excuse"),
    [
        ([], (100, 400, None), None),
        ([], (100, 400, "statement 2"), "statement 2"),
        ([quake()], (100, 400, "b"), None),
        ([quake()], (110, 400, "b"), "b"),
        ([quake(settled_by=3)], (100, 400, "b"), "statement 3"),
        ([quake(settled_by=3)], (100, 400, None), None),
        ([quake("passed", witness="c")], (100, 200, "a"), "c"),
        ([quake("passed", witness="c")], (100, 200, "b"), "b"),
        ([quake(fault="spike")], (100, 200, "a"), "a"),
    ],
)
def test_a_span_is_excused_only_if_every_shaking_in_it_is(cases, span, excuse):
    (found,) = explained(*cases, unwatched=[Unwatched(*span)]).unwatched
    assert (found.start, found.end, found.excused_by) == (*span[:2], excuse)


def test_short_gaps_are_listed_too_on_the_sites_clock_and_since_the_installation():
    faults = [("gap", 10, 20), ("stuck", 50, 70), ("spike", 80, 81), ("gap", 105, 405), ("gap", 505, 510)]
    found = explained(faults=faults, unwatched=[Unwatched(100, 400, "b")], offset=5, since=50).unwatched
    assert [(each.start, each.end, each.excused_by) for each in found] == [
        (50, 65, "a"),
        (100, 400, "b"),
        (500, 505, "a"),
    ]
