"""Events, their damage, and the chart of damage over time."""

import numpy as np
import pytest

from shm_agent.common.samples import Block
from tests.monitor.hand import SHAKE, corrected, marked, rest, sealed, shake, swings, watched
from tests.monitor.rig import NOW, blocks, live
from tests.signals import START


def counted(values, **keys):
    return live(blocks(values, size=500), watched(**keys))


def test_an_event_holds_its_own_damage_and_extremes():
    sway = np.r_[rest(10), swings(20), np.linspace(0, -3, 100), rest(16, -3)]
    one = counted(np.r_[shake(), sway, shake(1) - 3] + 7, prior_damage=0.1)
    first, second, third = one.events
    assert [event.number for event in one.events] == [1, 2, 3]
    assert (first.start - START, first.end - START) == (pytest.approx(10, abs=0.1), pytest.approx(14, abs=1))
    assert (first.damage_before, first.damage_added) == pytest.approx((0.1, SHAKE), abs=1e-4)
    assert second.damage_before == pytest.approx(0.1 + SHAKE, abs=1e-3)
    assert (second.highest, second.lowest, second.residual, second.zero) == pytest.approx(
        (0.02, -0.02, -0.003, 0.007)
    )
    state, counter = one.monitor.history.counter.state, one.monitor.history.counter
    assert (state.count, state.worst_damage, state.worst_range) == (3, second.damage_added, 0.04)
    assert state.in_events == pytest.approx((first.damage_added + second.damage_added, 0, 0))
    assert state.elastic_seconds == pytest.approx(third.end - third.start + 10)
    assert [(e.open, counter.yields_in(e)) for e in one.events] == [(False, True)] * 2 + [(False, False)]


@pytest.mark.parametrize(("amplitude", "yields"), [(2.0, False), (2.1, True)])
def test_an_event_yields_beyond_twice_the_yield_deformation(amplitude, yields):
    one = counted(shake(amplitude))
    assert one.monitor.history.counter.yields_in(one.events[0]) == yields


def test_the_time_of_elastic_events_adds_up():
    one = counted(np.tile(shake(1), 3))
    lengths = [event.end - event.start + 10 for event in one.events]
    assert (len(lengths), one.monitor.history.counter.state.elastic_seconds) == (
        3,
        pytest.approx(sum(lengths)),
    )


def test_the_chart_has_the_damage_before_in_and_after_an_event():
    one = counted(np.r_[rest(10), swings(10, 11), rest(19)], prior_damage=0.1)
    points, (event,) = sorted(one.changes.history, key=lambda point: point.time), one.events
    assert (event.start - 1e-3, event.damage_before, None, 1) in points
    assert (points[0].damage, points[-1].damage) == pytest.approx((0.1, 0.2075))
    assert points[-1].time > event.end + 9
    counts = [point for point in points if point.samples]
    assert len(counts) > 5
    assert [point.time - START for point in counts] == pytest.approx([(p.samples - 1) / 100 for p in counts])
    assert 0.01 < np.diff([point.damage for point in points]).max() < 0.03


def test_a_member_at_rest_is_charted_once_a_day():
    one = watched()
    for hours in (0, 12, 24, 36, 48):
        one.feed([Block([0.0] * 100, START + 3600 * hours, 0.01)], START + 3600 * hours + 1)
    assert [(point.time - START) // 3600 for point in one.changes.history] == [0, 24, 48]


@pytest.mark.parametrize(("ahead", "faults"), [(1.5, ["gap"]), (4.0, [])])
def test_a_fault_just_before_the_trigger_belongs_to_the_event(ahead, faults):
    stop = round(100 * (10 - ahead))
    one = watched()
    one.monitor.sensor.feed(blocks(rest(stop / 100 - 1)) + blocks(shake()[stop:], START + stop / 100), NOW)
    assert one.monitor.collect().events[-1].faults == faults


def test_an_event_that_is_cut_off_in_strong_motion_is_unfinished():
    one = counted(shake()[:1250])
    one.finish()
    (event,), (fault,) = one.events, one.monitor.shelves.faults.between()
    assert (event.open, event.faults) == (False, ["unfinished"])
    assert (fault.start, fault.end, fault.dropped, fault.value) == (event.end, event.end, 0, None)


def test_an_event_ends_while_only_invalid_readings_come():
    one = counted(np.r_[shake()[:1700], rest(5, np.nan)])
    assert one.events[0].open
    live(blocks(rest(4, np.nan), START + 22), one)
    assert not one.events[0].open


@pytest.mark.parametrize("again", [False, True])
def test_a_frozen_reading_is_one_fault_that_drops_nothing(again):
    one = counted(np.r_[np.random.default_rng(0).normal(0, 0.02, 1000), rest(90, 0.01)])
    if again:
        corrected(one, life_factor=0.5)
        one.step()
    (fault,) = one.monitor.shelves.faults.between()
    assert (fault.kind, fault.dropped, fault.value, one.monitor.samples) == ("stuck", 0, None, 10_000)
    assert (fault.start - START, fault.end - START) == pytest.approx((10, 100), abs=0.1)


def test_a_recount_of_a_long_rest_keeps_the_samples_and_the_event_before_it():
    one = counted(np.r_[shake(), rest(100), shake()])
    times = [(event.start, event.end) for event in one.events]
    corrected(one, life_factor=0.5)
    assert (one.monitor.samples, one.monitor.damage) == (16_000, pytest.approx(2 * 0.0575))
    assert np.array([(event.start, event.end) for event in one.events]) == pytest.approx(np.array(times))


def test_sealed_events_follow_a_corrected_scale():
    # Twice the motion does four times the damage, and twice the force then takes four times the work.
    values = np.r_[shake(20), shake()[:1250]]
    one = live(blocks(values, size=500, force=10 * values), watched())
    before, peak = one.monitor.history.counter.state, one.status()["peak_tension_kn"]
    corrected(sealed(one), scale=2, force_scale=3)
    state = one.monitor.history.counter.state
    assert (state.worst_damage, state.worst_range) == pytest.approx((16 * SHAKE, 0.08), rel=0.01)
    assert (*state.in_events, *state.before) == pytest.approx((16 * SHAKE, 0, 0) * 2, rel=0.01)
    assert state.current.damage_added == pytest.approx(4 * before.current.damage_added, rel=0.01)
    assert (peak, one.status()["peak_tension_kn"], one.status()["peak_tension_mm"]) == pytest.approx(
        (200, 600, 40)
    )


def test_the_high_cycle_sum_of_sealed_events_follows_too():
    keys = {"detail_category": "100 MPa", "model": "brb-saxey", "curve": None}
    one = counted(shake(), **keys)
    before = one.monitor.history.counter.state.in_events
    after = corrected(sealed(one), life_factor=0.5, **keys).monitor.history.counter.state.in_events
    assert (after.low / before.low, after.high / before.high) == pytest.approx((2, 2), rel=1e-3)


def test_after_a_carry_the_new_sensor_goes_on_from_the_last_deformation():
    one = counted(np.r_[rest(10), np.linspace(0, 4, 100), rest(19, 4)])
    one = live(blocks(rest(5, 50), START + 30), marked(one, "carry", scale=2))
    status = one.status()
    assert (status["residual_mm"], status["damage"]) == pytest.approx((4, 0.0002))
    assert (status["faults"], status["events"]) == ({}, 1)


def test_a_recording_without_times_may_end_in_motion_and_pause_for_any_number_of_rows():
    one = watched(live=False)
    one.feed([Block(shake()[:1250])])
    one.finish()
    assert [(event.open, event.faults) for event in one.events] == [(False, [])]


def test_only_a_rezero_moves_the_zero():
    one = counted(rest(10))
    one.monitor.sensor.note_loss()
    live(blocks(rest(20, 3), START + 20), one)
    assert one.status()["residual_mm"] == pytest.approx(3)


def test_a_replacement_begins_a_new_count_and_leaves_the_old_ones_tally():
    one = marked(counted(shake(), prior_damage=0.1), "replace", prior_damage=0.1)
    live(blocks(shake(20) + 30, START + 30, 500), one)
    (old, _), new = one.monitor.history.retired[1], one.monitor.history.present.tally()
    assert (old.low_cycle, old.samples, old.events) == pytest.approx((0.1 + SHAKE, 3000, 1))
    assert (new.low_cycle, new.samples, new.events, new.residual) == pytest.approx((4 * SHAKE, 3000, 1, 0))
    assert [(event.number, event.installation) for event in one.events] == [(1, 1), (2, 2)]


@pytest.mark.parametrize(("later", "usual"), [(30, 0.002), (100, 0.003), (172_000, 0.003), (173_000, 0)])
def test_the_usual_range_is_that_of_the_largest_elastic_event_of_the_two_days_before(later, usual):
    one = counted(np.r_[shake(1), shake(10), shake(1.5)])
    one.feed(blocks(shake(), START + 60 + later, 500), START + 90 + later)
    assert one.events[-1].usual_range == pytest.approx(usual)
