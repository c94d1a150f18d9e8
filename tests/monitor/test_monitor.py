"""All that is known of a member reaches the verdict."""

from dataclasses import replace

import numpy as np
import pytest

from shm_agent.common.proof import Assumed, Case, Proof
from shm_agent.monitor.plan import Strike
from shm_agent.monitor.verdict_inputs import VerdictInputs
from tests.monitor.hand import KEYS, SHAKE, marked, rest, shake, swings, watched
from tests.monitor.rig import NOW, blocks, live
from tests.signals import START


def known(one):
    monitor = one.monitor
    return monitor.known(monitor.history.present.tally(), monitor.proof)


def test_a_member_that_has_sent_nothing():
    one = watched()
    assert known(one) == VerdictInputs(0.0)


def test_a_member_that_was_left_in_compression():
    values = np.r_[rest(10), swings(10, 1), np.linspace(0, -12, 100), np.linspace(-12, -6, 100), rest(17, -6)]
    one = live(blocks(values, size=500, force=values), watched(yield_length="500 mm"))
    found = known(one)
    assert (found.highest, found.lowest, found.residual) == pytest.approx((0.01, -0.012, -0.006))
    assert (found.highest_strain, found.lowest_strain) == pytest.approx((0.02, -0.024))
    assert (found.residual_strain, found.max_range) == pytest.approx((-0.012, 0.044))
    # Half cycles of 10, 22 and 6 mm and a whole one of 10 mm, each less 2 mm of elastic range.
    assert found.cumulative_inelastic == pytest.approx(8 + 20 + 4 + 2 * 8)
    assert (
        found.low_cycle == found.worst_event + found.wear_rate * found.quiet_seconds == pytest.approx(0.041)
    )
    assert (found.time - START, found.samples, found.spacing) == pytest.approx((29.99, 3000, 0.01), rel=1e-4)
    assert (found.events, found.in_event, found.force.compression) == (1, False, pytest.approx(12e3))
    assert "residual" in one.status()["reasons"][-1]


def test_what_people_and_partners_have_added_is_in_both_sums_and_in_the_chart():
    keys = {"model": "brb-saxey", "curve": None, "detail_category": "100 MPa", "prior_damage": 0.1}
    one = live(blocks(rest(10), size=500), watched(**keys))
    monitor, case = one.monitor, Case(START + 5, START + 6, [], added=0.04)
    monitor.take_proof(Proof([case], assumed=[Assumed(1, START - 1, 0.2)]))
    status = monitor.status()
    figures = [status[key] for key in ("damage", "low_cycle_damage", "high_cycle_damage", "reserve")]
    assert figures == pytest.approx([0.34, 0.34, 0.34, 0.2])
    assert [monitor.uncounted_by(START + time) for time in (-2, -1, 5.9, 6)] == pytest.approx(
        [0, 0.2, 0.2, 0.24]
    )
    assert [point.damage for point in one.changes.history] == pytest.approx([0.3, 0.34])
    monitor.take_proof(Proof([case]))
    assert one.changes.shifts == [(START + 6, 0.04), (START - 1, 0.2), (START - 1, -0.2)]
    assert [point.damage for point in one.changes.history] == pytest.approx([0.1, 0.14, 0.14])
    assert [alert.key for alert in one.changes.alerts] == ["warning"]


def test_a_warning_of_the_proof_is_raised_once_and_ends_with_it():
    one = live(blocks(rest(5)), watched())
    monitor = one.monitor
    for second, warnings in enumerate((["dead"], ["dead"], []), 5):
        monitor.take_proof(Proof(warnings=warnings))
        monitor.sensor.feed(blocks(rest(1), START + second), NOW)
        monitor.collect()
        assert monitor.status()["active_faults"] == warnings
    assert [(each.kind, each.key) for each in one.changes.alerts] == [
        ("fault", "dead-1"),
        ("recovery", "dead-1"),
    ]


@pytest.mark.parametrize(("amplitude", "yields"), [(10, True), (1, False)])
def test_an_open_event_is_everyday_wear_only_while_it_is_elastic(amplitude, yields):
    # From 0 to +a, −a and so on, four times, and back to 0: 15·(a/200)².
    one = live(blocks(np.r_[rest(10), swings(amplitude, 4), 0.0]), watched())
    found, damage = known(one), 15 * (amplitude / 200) ** 2
    assert (found.in_event, found.still_shaking) == (True, yields)
    assert found.worst_event == pytest.approx(damage, rel=0.02)
    assert found.wear_rate * found.quiet_seconds == pytest.approx(0 if yields else damage, abs=damage / 50)
    assert found.quiet_seconds == pytest.approx(10 if yields else 14, abs=0.2)


def test_an_elastic_event_counts_as_time_at_rest_and_lies_below_the_tested_range():
    one = live(blocks(shake(1), size=500), watched(curve=KEYS["curve"] | {"tested": [0.005, 0.06]}))
    assert (known(one).quiet_seconds, known(one).below_tested) == pytest.approx((30, 1), rel=0.03)


def test_blind_time_is_the_longest_gap_or_the_present_silence_since_the_last_inspection():
    one = live(blocks(rest(5)) + blocks(rest(5), START + 65), watched())
    assert known(one).longest_blind == pytest.approx(60, abs=0.1)
    one.wait(40)
    assert known(one).longest_blind == pytest.approx(60, abs=0.1)
    one.wait(100)
    assert known(one).longest_blind == pytest.approx(100)
    one.monitor.take_proof(Proof(inspected_until=START + 140, longest_uninspected=30))
    assert known(one).longest_blind == 30


def test_what_was_left_out_is_accounted_for():
    values = shake()
    values[200:203] = np.nan
    stream = blocks(values, size=500)
    one = live([*stream, stream[-1]], watched())
    one.monitor.sensor.reject("unreadable", lost=False)
    state = one.monitor.sensor.state
    state.missed, state.notices, one.monitor.sensor.timeline.state.set_aside = 7, ["a unit"], 2
    strike, history = Strike(START + 1, START + 1.5, 1, "me", "a bird"), one.monitor.history
    history.follow(replace(history.plan, strikes=[strike]))
    assert known(one).recounting
    marked(one, "pause")
    one.feed(blocks(rest(1), START + 30), NOW)
    found = known(one)
    assert found.struck == [{"start": START + 1, "end": START + 1.5, "by": "me", "note": "a bird"}]
    assert (found.repeats, found.set_aside, found.rejected, found.last_rejection) == (500, 2, 1, "unreadable")
    assert (found.dropped["invalid"], found.dropped["late"]) == (3, 7)
    assert (found.faults["invalid"], found.faults["late"]) == (1, 1)
    assert (found.paused, found.recounting, found.notices) == (True, False, ["a unit"])


def test_carried_damage_and_interference_are_shown():
    one = marked(live(blocks(shake(), size=500), watched()), "carry", logging="triggered")
    one.feed(blocks(rest(1), START + 30), NOW)
    for kind, band in (("hum", 0.002), ("noise", None), ("spike", 0.05)):
        one.monitor.history.counter.faults.add(kind, START, START, 0, band, 0.01)
    found = known(one)
    assert (found.carried_damage, found.suggested_gate, found.spacing) == (pytest.approx(SHAKE), 0.002, 0)
