"""What findings come to as evidence, and the damage beside the count."""

import pytest

from shm_agent.common.findings import Finding
from shm_agent.common.proof import Assumed, Case, Proof


def finding(fault, outcome="failed", **more):
    return Finding("coverage", outcome, 0, 1, fault, **more)


@pytest.mark.parametrize(
    ("one", "doubtful", "needs_attention"),
    [
        (finding("gap"), True, True),
        (finding("absent", "untested"), True, True),
        (finding(None, "untested"), False, False),
        (finding("gap", "passed", added=0.1), False, False),
        (finding("dead", minor=True), False, True),
        *(
            (finding("gap", "passed", **{f"most_{n}": 0.1}), False, True)
            for n in ("added", "range", "residual")
        ),
    ],
)
def test_a_fault_casts_doubt_unless_it_is_waived_or_minor(one, doubtful, needs_attention):
    assert (one.doubtful, one.needs_attention) == (doubtful, needs_attention)


@pytest.mark.parametrize(
    ("findings", "added", "evidence", "doubts"),
    [
        ([finding("gap", "passed")], 0, "measured", []),
        ([finding("gap", "passed")], 0.1, "estimated", []),
        ([finding("spike")], 0, "measured", ["spike"]),
        ([finding("dead"), finding("gap"), finding("gap")], 0.1, "missing", ["gap", "dead"]),
        ([finding("gap", settled_by=1), finding("spike")], 0.1, "inspected", ["spike"]),
        ([finding("gap", settled_by=1), finding("dead")], 0, "missing", ["dead"]),
    ],
)
def test_evidence_is_missing_while_any_fault_that_hides_motion_is_unanswered(
    findings, added, evidence, doubts
):
    case = Case(0, 1, findings, added=added)
    assert (case.evidence, case.doubts) == (evidence, doubts)


def test_damage_beside_the_count_holds_from_the_end_of_its_shaking_or_its_own_time():
    cases = [Case(0, 5, [], damage=0.5), Case(15, 20, [], added=0.02), Case(25, 30, [], added=0.04)]
    proof = Proof(cases, assumed=[Assumed(1, 40, 0.08), Assumed(2, 50, 0.16)])
    assert proof.uncounted == [(20, 0.02), (30, 0.04), (40, 0.08), (50, 0.16)]
    assert (proof.added, proof.assumed_damage) == pytest.approx((0.06, 0.24))


@pytest.mark.parametrize(
    ("added", "assumed", "worst"),
    [
        (0, [], 0),
        (0.02, [], 0.32),
        (0.02, [(0.1, 7)], 0.42),
        (0, [(0.1, 7), (0.05, 7), (0.2, 1)], 0.45),
        (0, [(0.1, None), (0.05, None)], 0.1),
    ],
)
def test_the_worst_event_includes_all_that_was_added_to_it(added, assumed, worst):
    cases = [Case(1, 2, []), Case(7, 8, [], damage=0.3, added=added)]
    assert Proof(cases, assumed=[Assumed(1, 9, *each) for each in assumed]).worst_event == pytest.approx(
        worst
    )
