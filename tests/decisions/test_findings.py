"""Doubts, and damage that was estimated or assumed."""

import pytest

from shm_agent.common.records import Event
from shm_agent.monitor.findings import AssumedDamage, BlindTime, Findings, ShakingFinding


def holding(*entries, **state):
    findings = Findings(state)
    for entry in entries:
        findings.replace(None, entry)
    return findings


def test_damage_beside_the_count_adds_up_in_the_order_of_time():
    findings = holding(
        ShakingFinding(15, 20, added=0.02),
        ShakingFinding(25, 30, added=0.04),
        folded_added=0.01,
        folded_until=10.0,
    )
    findings.state.assumed += [AssumedDamage(40, 0.08), AssumedDamage(50, 0.16)]
    totals = [findings.beside_the_count(time) for time in (9, 10, 19, 20, 30, 39, 40, 50)]
    assert totals == pytest.approx([0, 0.01, 0.01, 0.03, 0.07, 0.07, 0.15, 0.31])
    assert (findings.added, findings.assumed, findings.doubts) == (pytest.approx(0.07), 0.24, [])


@pytest.mark.parametrize(
    ("entries", "assumed", "worst"),
    [
        ([ShakingFinding(1, 2, ["gap"], event=1, event_damage=0.3)], [], 0),
        ([ShakingFinding(1, 2, event=7, event_damage=0.3, added=0.02)], [], 0.32),
        (
            [ShakingFinding(1, 2, event=7, event_damage=0.3, added=0.02)],
            [AssumedDamage(9, 0.1, 7, 0.3)],
            0.42,
        ),
        ([ShakingFinding(1, 2, added=0.2), ShakingFinding(3, 4, added=0.1)], [], 0.2),
        ([], [AssumedDamage(8, 0.1, 7, 0.3), AssumedDamage(9, 0.05, 7, 0.3)], 0.45),
        ([], [AssumedDamage(8, 0.1), AssumedDamage(9, 0.05)], 0.1),
    ],
)
def test_the_worst_event_includes_all_that_was_added_to_it(entries, assumed, worst):
    findings = holding(*entries)
    findings.state.assumed += assumed
    assert findings.worst_event == pytest.approx(worst)


def test_assumed_damage_follows_its_own_event_through_a_recount():
    findings = holding()
    findings.state.assumed += [AssumedDamage(8, 0.1, 1, 0.3), AssumedDamage(9, 0.1, 2, 0.2)]
    findings.follow(Event(1, 0, 1, 0.0, 0.05))
    assert [each.event_damage for each in findings.state.assumed] == [0.05, 0.2]


@pytest.mark.parametrize("key", ["vouched", "since"])
def test_a_member_answers_for_blind_time_since_it_joined_or_was_inspected(key):
    findings = holding(**{key: 1000.0})
    findings.site_blind = [
        BlindTime(0, 1120),
        BlindTime(0, 1121),
        BlindTime(999, 1010, True),
        BlindTime(1000, 1010, True),
        BlindTime(2000, 3000),
    ]
    assert findings.blind == [BlindTime(1000, 1121), BlindTime(1000, 1010, True), BlindTime(2000, 3000)]


def test_settling_one_doubt_keeps_its_damage_and_the_other_doubts():
    first = ShakingFinding(100, 110, ["gap"], shaking=1, added=0.1, estimate=0.3, awaited=True)
    second, third = ShakingFinding(200, 210, ["gap"], shaking=2), ShakingFinding(300, 310, ["gap"], shaking=3)
    findings = holding(third, first, second, restored=True)
    assert findings.doubts == [first, second, third]
    findings.settle([first])
    findings.settle([third])
    assert [findings.about(n) for n in (1, 2, 3)] == [
        ShakingFinding(100, 110, shaking=1, added=0.1),
        second,
        None,
    ]
    settled = [findings.is_settled(middle - 9, middle + 9) for middle in (97.9, 98, 112, 112.1, 205, 305)]
    assert settled == [False, True, True, False, False, True]
    assert findings.state.restored


def test_an_inspection_of_everything_reaches_to_its_time_and_never_goes_back():
    findings = holding(restored=True, warnings={"dead": 1.0})
    findings.settle([], 100.0)
    findings.settle([], 50.0)
    state = findings.state
    assert (state.vouched, state.restored, state.warnings) == (100, False, {})
    assert [findings.is_settled(0, end) for end in (102, 102.1)] == [True, False]


@pytest.mark.parametrize("faults", [[], ["gap"]])
def test_the_oldest_entries_are_folded_without_losing_damage_or_counting_it_twice(faults):
    entries = [
        ShakingFinding(10 * n, 10 * n + 5, event=n, event_damage=0.1, added=0.001 * n) for n in range(1, 36)
    ]
    entries[0].faults, entries[0].event_damage = faults, 0.5
    findings = holding(*entries[:32])
    assert len(findings.state.entries) == 32
    findings.replace(None, entries[32])
    assert findings.doubts == [ShakingFinding(20, 25, faults, "earlier")] * len(faults)
    findings.replace(None, ShakingFinding(20, 25, added=0.002))
    for entry in entries[33:]:
        findings.replace(None, entry)
    assert (findings.added, findings.worst_event) == pytest.approx((0.001 * 35 * 36 / 2, 0.501))
    assert [doubt.faults for doubt in findings.doubts] == [faults] * len(faults)


def test_an_inspection_does_not_settle_a_shaking_that_was_found_later_but_for_the_blind_time_it_knew():
    findings = holding()
    findings.site_blind, findings.newest_shaking = [BlindTime(300, 600)], lambda: 3
    findings.settle([], 1000.0)
    assert [findings.is_settled(100, 110, shaking) for shaking in (3, 4)] == [True, False]
    assert findings.is_settled(400, 410, 4)


def test_a_sensor_is_lifeless_from_its_newest_sign_of_that():
    assert holding(ShakingFinding(1, 2, ["gap"]), warnings={"mismatch": 9.0}).lifeless_from is None
    assert holding(ShakingFinding(1, 2, ["dead"]), warnings={"dead": 1.0}).lifeless_from == 2
    assert holding(ShakingFinding(1, 2, ["detached"])).lifeless_from == 2
    assert holding(ShakingFinding(1, 2, ["detached"]), warnings={"dead": 9.0}).lifeless_from == 9
