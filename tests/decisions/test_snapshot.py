"""All that is known of a member reaches the verdict."""

import numpy as np
import pytest

from shm_agent.monitor import upkeep
from shm_agent.monitor.findings import AssumedDamage, BlindTime, ShakingFinding
from shm_agent.monitor.snapshot import inputs_of
from shm_agent.monitor.verdict_inputs import Doubt, VerdictInputs
from tests.decisions.hand import KEYS, SHAKE, rest, shake, swings, watched
from tests.monitor.rig import NOW, blocks, live
from tests.signals import START


def known(one):
    m = one.monitor
    return inputs_of(m.member, 3, m.channel, m.history, m.findings, ["hum"])


def test_a_member_that_has_sent_nothing():
    one = watched()
    one.wait(100)
    assert known(one) == VerdictInputs(0.0, installation=3, active_faults=["hum"])


def test_a_member_that_was_left_in_compression():
    values = np.r_[rest(10), swings(10, 1), np.linspace(0, -12, 100), np.linspace(-12, -6, 100), rest(17, -6)]
    one = live(blocks(values, size=500, force=values), watched(yield_length="500 mm"))
    found = known(one)
    assert (found.highest, found.lowest, found.residual) == pytest.approx((0.01, -0.012, -0.006))
    assert (found.highest_strain, found.lowest_strain) == pytest.approx((0.02, -0.024))
    assert (found.residual_strain, found.max_range) == pytest.approx((-0.012, 0.044))
    # Half cycles of 10, 22 and 6 mm and a whole one of 10 mm, each less 2 mm of elastic range.
    assert found.cumulative_inelastic == pytest.approx(8 + 20 + 4 + 2 * 8)
    assert found.low_cycle == found.worst_event + found.background[0] == pytest.approx(0.041)
    assert (found.time - START, found.samples, found.spacing) == pytest.approx((29.99, 3000, 0.01), rel=1e-4)
    assert (found.events, found.in_event, found.force.compression) == (1, False, pytest.approx(12e3))
    assert "residual" in one.status()["reasons"][-1]


def test_what_people_and_the_site_have_said_is_added_to_both_sums():
    keys = {"model": "brb-saxey", "curve": None, "detail_category": "100 MPa", "prior_damage": 0.1}
    one = watched(**keys)
    findings = one.monitor.findings
    findings.state.assumed.append(AssumedDamage(1.0, 0.2))
    findings.replace(
        None, ShakingFinding(5, 6, ["gap"], "earlier", event=4, recorded=False, added=0.04, estimate=0.5)
    )
    findings.replace(None, ShakingFinding(7, 8, ["spike"]))
    findings.site_blind, findings.clock_offset = [BlindTime(100, 900)], 2.5
    findings.state.vouched, findings.state.restored, findings.state.warnings = 3.0, True, {"dead": 1.0}
    found = known(one)
    assert (found.low_cycle, found.high_cycle, found.worst_event) == pytest.approx((0.34, 0.34, 0.2))
    assert (found.prior_damage, found.assumed_damage, found.spliced_damage) == (0.1, 0.2, 0.04)
    assert found.doubts == [Doubt(4, 5, ["gap"], False, True, 0.5), Doubt(None, 7, ["spike"])]
    assert (found.site_blind, found.clock_offset, found.warnings) == ([(100, 900)], 2.5, ["dead"])
    assert (found.inspected, found.restored) == (3.0, True)


@pytest.mark.parametrize(("amplitude", "yields"), [(10, True), (1, False)])
def test_an_open_event_is_everyday_wear_only_while_it_is_elastic(amplitude, yields):
    # From 0 to +a, −a and so on, four times, and back to 0: 15·(a/200)².
    one = live(blocks(np.r_[rest(10), swings(amplitude, 4), 0.0]), watched())
    found, damage = known(one), 15 * (amplitude / 200) ** 2
    assert (found.in_event, found.still_shaking) == (True, yields)
    assert found.worst_event == pytest.approx(damage, rel=0.02)
    assert found.background == pytest.approx((0 if yields else damage, 0), abs=damage / 50)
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
    one.monitor.findings.state.vouched = START + 140
    assert known(one).longest_blind == pytest.approx(30, abs=0.1)


def test_what_was_left_out_is_accounted_for():
    values = shake()
    values[200:203] = np.nan
    stream = blocks(values, size=500)
    one = live([*stream, stream[-1]], watched())
    one.monitor.reject("unreadable", lost=False)
    state = one.monitor.channel.state
    state.missed, state.notices, one.monitor.channel.timeline.state.set_aside = 7, ["a unit"], 2
    upkeep.strike(one.monitor, START + 1, START + 1.5, "me", "a bird")
    upkeep.pause(one.monitor, 0.0)
    assert known(one).recounting
    one.step()
    one.feed(blocks(rest(1), START + 30), NOW)
    found = known(one)
    assert found.struck == [{"start": START + 1, "end": START + 1.5, "by": "me", "note": "a bird"}]
    assert (found.repeats, found.set_aside, found.rejected, found.last_rejection) == (500, 2, 1, "unreadable")
    assert (found.dropped["invalid"], found.dropped["late"]) == (3, 7)
    assert (found.faults["invalid"], found.faults["late"]) == (1, 1)
    assert (found.paused, found.recounting, found.notices) == (True, False, ["a unit"])


def test_carried_damage_and_interference_are_shown():
    one = watched(live(blocks(shake(), size=500), watched()).stored(), "carry", logging="triggered")
    for kind, band in (("hum", 0.002), ("noise", None), ("spike", 0.05)):
        one.monitor.history.counter.faults.add(kind, START, START, 0, band, 0.01)
    found = known(one)
    assert (found.carried_damage, found.suggested_gate, found.spacing) == (pytest.approx(SHAKE), 0.002, 0)
