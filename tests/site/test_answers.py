"""What becomes of a sensor's answer when samples are sealed. The shaking is from 100 s to 120 s."""

from dataclasses import replace

import pytest

from shm_agent.common.findings import Finding
from shm_agent.common.records import Event
from shm_agent.common.shelf import NEVER
from shm_agent.site.answers import Sensor, answers_for
from shm_agent.site.config_history import Pair
from shm_agent.site.shakings import Answer, Severity
from tests.site.observed import FIRST, LAST, observed, quake

ROUTINE, EARTHQUAKE, DECLARED = Severity


def sensor(name, peak=0.0, sealed=NEVER, kept=None, **keys):
    """Its event has the range of its motion, and a damage of 0.1."""
    seen = observed(name, quake(peak), **keys)
    events = [Event(1, FIRST, LAST, 0.0, 0.1, peak / 1e3, -peak / 1e3, open=False)] * bool(seen.events)
    return Sensor(replace(seen, events=events, digest=1), sealed, kept)


def kept(*findings, severity=EARTHQUAKE, span=(FIRST, LAST), **more):
    return Answer(list(findings), judged=(*span, severity), **more)


def answered(*sensors, declared=False, pairs=()):
    return answers_for((FIRST, LAST), declared, {each.seen.member.id: each for each in sensors}, pairs)


def doubts(*sensors, **more):
    return [each.fault for each in answered(*sensors, **more)[0]["a"].findings if each.doubtful]


def test_in_an_earthquake_every_sensor_has_an_answer_and_in_a_gust_only_one_with_a_fault():
    answers, severity = answered(sensor("a", 20), sensor("b", 1))
    assert (severity, answered(sensor("a", 1), declared=True)[1]) == (EARTHQUAKE, DECLARED)
    assert [(a.digest, a.judged, a.damage, a.yielded, a.strong) for a in answers.values()] == [
        (1, (100, 120, EARTHQUAKE), 0.1, strong, strong) for strong in (True, False)
    ]
    answers, severity = answered(
        sensor("a", 1, faults=[("gap", 109, 111)]), sensor("b", 1), sensor("c", 1, suspect=True)
    )
    assert severity == ROUTINE
    assert {name: [(f.outcome, f.fault) for f in each.findings] for name, each in answers.items()} == {
        "a": [("passed", "gap")],
        "c": [("passed", None)],
    }


def test_a_sealed_sensor_that_yielded_still_makes_an_earthquake_in_which_the_others_must_move():
    witness = sensor("b", 20, LAST, kept(strong=True))
    answers, severity = answered(sensor("a"), witness)
    assert (severity, answers["b"], doubts(sensor("a"), witness)) == (EARTHQUAKE, witness.kept, ["dead"])
    assert answered(sensor("a"), sensor("b", 1, LAST, kept(severity=ROUTINE))) == ({}, ROUTINE)


def test_a_sealed_sensor_has_no_evidence_for_an_earthquake_that_was_not_known_then():
    for former in (
        None,
        kept(severity=ROUTINE),
        kept(Finding("sealed", "untested", 0, 1, "sealed"), severity=ROUTINE),
    ):
        answers, _ = answered(sensor("a", 1, LAST, former), sensor("b", 20))
        assert answers["a"].findings == [Finding("sealed", "untested", FIRST, LAST, "sealed")]
    assert doubts(sensor("a", 1, LAST - 0.1), sensor("b", 20)) == []
    answers, _ = answered(sensor("a", 1, LAST, faults=[("gap", 109, 111)]), sensor("b", 20))
    assert answers["a"].findings == [Finding("sealed", "failed", 109, 111, "gap", 2)]


@pytest.mark.parametrize(
    ("fault", "span", "declared", "expected"),
    [
        (("gap", 109, 111), (100, 120), False, []),
        (("gap", 109, 111), (100, 120), True, ["gap"]),
        (("spike", 109, 111), (100, 120), True, []),
        (("gap", 109, 111), (100, 109), False, []),
        (("gap", 109, 111), (100, 108.9), False, ["gap"]),
        (("gap", 109, 111), (113, 120), False, []),
        (("gap", 109, 111), (113.1, 120), False, ["gap"]),
        (("gap", 90, 97.9), (100, 120), True, []),
        (("gap", 90, 98), (100, 120), True, ["gap"]),
        (("gap", 120, 130), (100, 120), True, ["gap"]),
        (("gap", 120.1, 130), (100, 120), True, []),
    ],
)
def test_a_sealed_fault_is_a_doubt_unless_it_was_weighed_as_severely(fault, span, declared, expected):
    own = sensor("a", 1, LAST, kept(span=span), faults=[fault])
    assert doubts(own, sensor("b", 20), declared=declared) == expected


@pytest.mark.parametrize(
    ("sealed", "digest", "declared", "stands"),
    [(80.1, 1, False, True), (80, 1, False, False), (80.1, 2, False, False), (80.1, 1, True, False)],
)
def test_once_a_witness_is_lost_an_answer_stands_while_its_own_data_and_the_severity_do(
    sealed, digest, declared, stands
):
    own = sensor("a", 20, kept=kept(digest=digest))
    assert (answered(own, sensor("b", 20, sealed), declared=declared)[0]["a"] is own.kept) == stands


@pytest.mark.parametrize(
    ("rule", "outcome", "witness", "lost", "stands"),
    [
        ("partner-share", "failed", "b", "b", True),
        ("partner-share", "failed", "b", "", False),
        ("partner-share", "untested", "b", "b", False),
        ("ring-down", "failed", None, "a", True),
        ("ring-down", "failed", None, "b", False),
        ("coverage", "failed", None, "a", False),
        ("glitch", "failed", None, "a", False),
    ],
)
def test_a_failure_that_rests_on_lost_samples_outlasts_new_data(rule, outcome, witness, lost, stands):
    former = kept(Finding(rule, outcome, FIRST, LAST, "mismatch", witness=witness))
    sealed = {name: 110 if name == lost else NEVER for name in "ab"}
    assert doubts(sensor("a", 20, sealed["a"], former), sensor("b", 20, sealed["b"])) == ["mismatch"] * stands


@pytest.mark.parametrize("pair", [Pair("a", "b", 2), Pair("b", "a", 0.5)])
def test_a_sealed_partner_still_shows_how_far_a_member_should_have_moved(pair):
    def failures(own, other, **keys):
        answers, _ = answered(
            sensor("a", own), sensor("b", other, LAST, kept(), **keys), declared=True, pairs=[pair]
        )
        return [
            (f.rule, f.fault, f.measured, f.threshold, f.witness) for f in answers["a"].findings if f.doubtful
        ]

    assert failures(4, 10) == [("partner-share", "mismatch", pytest.approx(0.2), 0.8, "b")]
    assert failures(0.42, 1.05) == [("partner-share", "mismatch", pytest.approx(0.2), 0.8, "b")]
    assert failures(19, 10) == failures(0.4, 1) == failures(4, 10, faults=[("spike", 85, 85)]) == []


def test_an_error_in_a_review_puts_every_sensor_in_doubt(caplog):
    broken = sensor("b")._replace(seen=replace(observed("b"), read=lambda: 1 / 0))
    answers, severity = answered(sensor("a", 1), broken)
    assert [each.findings for each in answers.values()] == [
        [Finding("review", "untested", 100, 120, "unreviewed")]
    ] * 2
    assert (severity, "ZeroDivisionError" in caplog.text) == (EARTHQUAKE, True)
