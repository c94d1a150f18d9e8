"""Each rule on a few numbers whose answer is plain by hand."""

from itertools import pairwise

import numpy as np
import pytest

from shm_agent.site import rules

NAN = np.nan


def array(*values):
    return np.array(values, float)


@pytest.mark.parametrize(
    ("middle", "leaps"),
    [
        ([0, -15, 0], [20, 21]),
        ([0, 15, 15, 0], [20, 22]),
        ([0, *[15] * 6, 0], [20, 26]),
        ([0, *[15] * 7, 0], []),
        ([0, 5, 0], []),
        ([0, 15, 30], []),
    ],
    ids=["one sample", "two", "six", "seven", "too small", "a slip"],
)
def test_a_spike_leaps_away_and_comes_back_within_six_samples(middle, leaps):
    values = array(*[0] * 20, *middle, *[middle[-1]] * 20)
    assert rules.spikes(np.diff(values), least=5).tolist() == leaps
    assert rules.spikes(np.diff(values) + 3, least=5).tolist() == leaps


@pytest.mark.parametrize(("rough", "found"), [(0.3, True), (0.4, False)])
def test_a_spike_is_ten_times_the_usual_bend(rough, found):
    """Readings that go ±0.4 have bends of 1.6."""
    values = rough * (-1.0) ** np.arange(60)
    values[30] += 14
    assert bool(len(rules.spikes(np.diff(values), least=5))) == found


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("top", "noise", "least", "expected"),
    [
        ([6, 6, 6, 6], 0, 0, ("failed", 2, 0.135)),
        ([6, 6, 6], 0, 0, ("failed", 1.5, 0.135)),
        ([6, 6], 0, 0, ("passed", 0, 0.135)),
        ([6, 6, 6, 6], 0, 2, ("passed", 2, 2)),
        ([6, 5.6, 6, 6], 0.5, 0, ("passed", 1.75, 2)),
    ],
)
def test_a_flat_top_hides_a_quarter_of_its_length_times_the_speed_at_its_ends(
    sign, top, noise, least, expected
):
    values = sign * array(-3, 0, 2, 4, *top, 4, 2, 0)
    assert rules.flat_peaks(values, np.diff(values), 0.1, noise, least) == pytest.approx(expected)


@pytest.mark.parametrize(("spacing", "outcome"), [(0.66, "failed"), (0.67, "untested")])
def test_a_machine_that_takes_over_two_seconds_for_the_range_may_hold_its_peaks(spacing, outcome):
    values = array(0, 2, 4, 6, 6, 6, 4, 2, 0)
    assert rules.flat_peaks(values, np.diff(values), spacing, 0, 0).outcome == outcome


@pytest.mark.parametrize(
    ("steps", "span", "expected"),
    [
        ([1, 2, -1], 10, ("passed", 0.2)),
        ([1, -3, 1], 10, ("failed", 0.3)),
        ([0, 0], 0, ("failed", 1)),
        ([], 5, ("failed", 1)),
    ],
)
def test_a_slow_logger_may_step_by_a_fifth_of_the_range(steps, span, expected):
    assert rules.largest_step(array(*steps), span) == (*expected, 0.2)


def hidden(values, scale):
    """One peak, on a curve where damage is the square of the range."""
    values = array(*values)
    return rules.hidden_peaks(
        values, np.diff(values), values.argmax(keepdims=True), lambda v: scale * np.ptp(v) ** 2
    )


def test_a_peak_may_be_higher_by_an_eighth_of_the_second_difference():
    assert hidden([0, 8, 10, 8, 0], 1)[0] == pytest.approx(("passed", 1.05**2 - 1, 0.25))
    assert hidden([0, 4, 10, 4, 0], 1)[0] == pytest.approx(("failed", 1.15**2 - 1, 0.25))
    assert hidden([0, 4, 10, 4, 0], 0)[0] == rules.UNTESTED


def test_hidden_damage_under_two_thousandths_passes_whatever_its_share():
    assert hidden([0, 4, 10, 4, 0], 4e-5)[0] == pytest.approx(("passed", 1.15**2 - 1, 0.5))


def test_the_largest_range_is_the_fitted_parabolas_and_a_quarter_of_the_most():
    """The parabola through 2, 10 and 10 tops at 11. An eighth of their second difference is 1."""
    assert hidden([0, 2, 10, 10, 2, 0], 1)[1] == pytest.approx(11.25)
    assert hidden([0, 8, 10, 8, 0], 1)[1] == pytest.approx(10.125)


def test_the_three_largest_of_many_steps_are_taken_for_slips():
    assert rules.without_slips(array(1, 9, 1, -8, 2, 7, 1, 1, 1, 1)).tolist() == [
        1,
        2,
        1,
        -2,
        2,
        2,
        1,
        1,
        1,
        1,
    ]
    assert rules.without_slips(array(1, 9, 1, -8, 2, 7, 1, 1, 1)).max() == 9


@pytest.mark.parametrize(
    ("envelope", "at_rest", "resolution", "expected"),
    [
        ([1, 1, 1, 1.5, 2, NAN], 1, 0, ("passed", 1.5, 1.5)),
        ([1, 1, 1, 1.4, 9], 1, 0, ("failed", 1.4, 1.5)),
        ([1, 1], 0, 1, ("failed", 1, 1.5)),
        ([0, 0], 0, 0, ("failed", 0, 5)),
        ([5, 5], 5, 0, ("passed", 5, 5)),
        ([NAN], 1, 0, rules.UNTESTED),
    ],
    ids=["half as much again", "a blip", "a last digit", "frozen", "steady motion", "no samples"],
)
def test_a_sensor_is_alive_if_it_often_shows_more_than_at_rest_or_a_trigger(
    envelope, at_rest, resolution, expected
):
    assert rules.alive(array(*envelope), at_rest, resolution, trigger=5) == expected


@pytest.mark.parametrize(
    ("envelope", "expected", "noise", "found"),
    [
        ([9, 0, 0, 0], [9, 8, 6, 4], 0, ("failed", 3, 2)),
        ([9, 0, 0, 0], [9, 8, 6, 0.9], 0, ("passed", 2, 2)),
        ([9, 0, 0, NAN], [9, 8, 6, 4], 0, ("passed", 2, 2)),
        ([9, 0.4, 0.4, 0.4], [9, 10, 10, 7], 0, ("passed", 2, 2)),
        ([9, 1.4, 1.4, 1.1], [9, 10, 10, 3], 1, ("failed", 3, 2)),
        ([9, 1.4, 1.4, 1.1], [9, 10, 10, 2.9], 1, ("passed", 2, 2)),
        ([0, 0, 0], [0.9, 0.9, 0], 0, rules.UNTESTED),
    ],
    ids=["let go", "under the trigger", "a gap", "a twentieth", "only noise", "lost in noise", "no motion"],
)
def test_a_sensor_may_stand_still_for_two_seconds_in_which_it_should_move(envelope, expected, noise, found):
    assert rules.stillness(array(*envelope), array(*expected), noise, trigger=1) == found


@pytest.mark.parametrize(
    ("witnesses", "count"), [([8] * 14 + [2, 1.9], 15), ([99] + [3] * 11 + [2], 12), ([9, 1] + [0] * 14, 2)]
)
def test_the_strongest_seconds_have_a_quarter_of_the_largest_motion_or_are_the_twelve_largest(
    witnesses, count
):
    assert rules.strongest_seconds(array(*witnesses)).tolist() == [at < count for at in range(len(witnesses))]


@pytest.mark.parametrize(("spacing", "outcome"), [(0.1, "failed"), (0.3, "passed")])
def test_a_stop_may_give_by_three_per_cent_of_the_range_for_up_to_a_second(spacing, outcome):
    values = array(0, 30, 60, 98, 100, 99, 98, 60, 30, 0)
    found = rules.flat_peaks(values, np.diff(values), spacing, 0, 0)
    assert found == pytest.approx((outcome, 36.5, 12) if outcome == "failed" else (outcome, 0, 1.5))


def test_a_sensor_is_expected_to_keep_the_share_that_it_has_when_both_move():
    envelope, witnesses = array(0, 9, 2, 4, 0, NAN), array(5, 0, 4, 8, 6, 2)
    assert rules.expected_motion(envelope, witnesses, trigger=1).tolist() == [0, 0, 2, 4, 3, 1]
    assert not rules.expected_motion(envelope, witnesses, trigger=10).any()


@pytest.mark.parametrize(
    ("envelope", "noise", "expected"),
    [
        ([8.1, 8.1, 8.1, 0], 0, ("passed", 0.81, 0.8)),
        ([7, 7, 7, 9], 0, ("failed", 0.7, 0.8)),
        ([8, 8, 8, 0], 2, ("passed", 0.9, 0.8)),
        ([1, 1, NAN, 1], 0, rules.UNTESTED),
    ],
)
def test_a_sensor_shows_four_fifths_of_its_partners_motion(envelope, noise, expected):
    found = rules.share_of_partner(array(*envelope), array(10, 10, 10, 0), noise)
    assert (found.outcome, found[1:]) == (expected[0], pytest.approx(expected[1:]))


def test_a_result_on_its_threshold_passes():
    for low, high in pairwise((1, 1, 2)):
        assert (rules.at_most(low, high).outcome, rules.at_least(high, low).outcome) == ("passed", "passed")
    assert (rules.at_most(2, 1), rules.at_least(1, 2)) == (("failed", 2, 1), ("failed", 1, 2))
