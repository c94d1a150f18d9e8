"""Motion, rest and a stuck sensor in a few samples. The trigger is 1, and an event ends after 3 s of rest."""

import numpy as np
import pytest

from shm_agent.monitor.motion import MotionDetector, MotionSignal


def followed(values, times=None, clocked=True, sparse=False):
    """By default ten samples a second. Returns each signal with its sample's index, and the last state."""
    values = np.array(values, float)
    times = np.arange(len(values)) / 10 if times is None else np.array(times, float)
    saved, signals, start = None, [], 0
    while start < len(values):
        detector = MotionDetector(1.0, 3.0, 0.5, saved, sparse)
        start, signal = detector.follow(times, values, start, True, clocked)
        saved, signals = detector.state(), signals + [(MotionSignal(signal).name, start)] * bool(signal)
    return signals, detector.now


def test_an_event_begins_at_the_trigger_and_ends_when_the_range_has_been_below_it_for_the_quiet_time():
    assert followed([0, 0.99, 0.01] * 9)[0] == []
    signals, now = followed([2, 2, 3, 1, 2, 2, 2, 2, 2, 2], range(10))
    assert signals == [("START", 2), ("END", 8)]
    assert (now.event_start, now.last_motion, now.event_lowest, now.event_highest, now.event_rest) == (
        2,
        4,
        1,
        3,
        2,
    )
    assert (now.lowest, now.highest, now.rest, now.quiet_seconds, now.first_time) == (1, 3, 2, 3, 0)
    assert followed([2, 2, 3, 1, *[2] * 9], range(13), clocked=False)[0] == [("START", 2)]


@pytest.mark.parametrize(
    ("times", "limit"), [([0, 300, 600], 2), ([0, 3000, 6000], 11), ([0, 1, 3001], 5), ([0, 1, 31], 1.1)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_across_a_pause_drift_explains_a_trigger_in_five_minutes_and_in_a_gap_four_at_most(
    times, limit, sign
):
    assert [followed([0, 0, sign * (limit + more)], times)[0] for more in (-0.01, 0.01)] == [
        [],
        [("START", 2)],
    ]


@pytest.mark.parametrize(
    ("outage", "sparse", "ends"), [(60, False, False), (61, False, True), (9, True, True)]
)
def test_an_event_goes_on_across_an_outage_of_a_minute_in_mid_motion(outage, sparse, ends):
    signals, _ = followed([0, 2, 0, 0.1], [0, 0.5, 1, 1 + outage], sparse=sparse)
    assert (("END", 3) in signals) == ends


def test_no_event_lasts_more_than_half_an_hour():
    assert followed([0, 2] * 902, range(1804))[0] == [("START", 1), ("END", 1802), ("START", 1802)]


@pytest.mark.parametrize(
    ("pause", "sparse", "counts"), [(60, False, 1), (61, False, 0), (86_400, True, 1), (86_401, True, 0)]
)
def test_a_gap_is_no_time_at_rest(pause, sparse, counts):
    assert followed([0, 0.1, 0], [0, 1, 1 + pause], sparse=sparse)[1].quiet_seconds == 1 + pause * counts


@pytest.mark.parametrize(("flat", "stuck"), [(5, False), (7, True)])
def test_a_reading_that_stops_dead_in_motion_for_half_a_second_is_stuck(flat, stuck):
    signals, now = followed([0, 0.1, 2, -2, *[3] * flat, 0])
    assert signals == [("START", 2), *[("STUCK", 5 + flat)] * stuck]
    assert (now.stuck_start, now.stuck_end) == pytest.approx((0.4, 1.0) if stuck else (0, 0))


@pytest.mark.parametrize(("after", "stuck"), [(0.7, True), (0.8, False)])
def test_a_jump_from_rest_four_times_the_next_step_is_a_sensor_that_catches_up(after, stuck):
    assert followed([*[0] * 20, 3, 3 + after])[0] == [("START", 20), *[("STUCK", 22)] * stuck]


@pytest.mark.parametrize(("noise", "flat", "stuck"), [(0.2, 49, False), (0.2, 50, True), (0.01, 99, False)])
def test_only_a_noisy_sensor_is_frozen_after_fifty_equal_readings(noise, flat, stuck):
    assert followed([*[0, 0.01, 0, noise] * 30, *[0] * flat])[1].flat_stuck == stuck
