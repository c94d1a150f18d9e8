"""What each rule measures of a sine, for which it is known. The brace yields at 2 mm."""

import numpy as np
import pytest

from shm_agent.site import signs
from tests.site.observed import level, measured, quake, sway


def sine(amplitude, hertz):
    return lambda t: amplitude * np.sin(2 * np.pi * hertz * t + 1)


def told(finding):
    return finding.rule, finding.outcome, finding.fault


def test_the_sharpest_bend_of_a_sine_with_n_samples_to_a_cycle_is_one_less_the_cosine_of_a_step():
    found = signs.sampling(measured(sine(40, 1), rate=30))
    assert told(found) == ("smooth", "passed", None)
    assert (found.measured, found.threshold) == pytest.approx((1 - np.cos(2 * np.pi / 30), 0.03), rel=0.02)


@pytest.mark.parametrize(("rate", "samples", "limit"), [(20, 5.2, 1.1), (10, 6.9, 0.85), (8, 7.7, 0.7625)])
def test_the_roughness_of_a_sine_is_twice_the_sine_of_half_a_step(rate, samples, limit):
    found = signs.sampling(measured(sine(10, rate / samples), rate=rate))
    assert told(found) == ("roughness", "failed", "undersampled")
    assert (found.measured, found.threshold) == pytest.approx((2 * np.sin(np.pi / samples), limit), rel=0.02)


@pytest.mark.parametrize(
    ("rate", "samples", "outcome", "limit", "likely"),
    [
        (20, 6.3, "failed", 0.2, 0),
        (20, 10.3, "passed", 0.2, 0.6),
        (10, 10.3, "passed", 0.14, 2.4),
        (5, 15.3, "passed", 0.06, 4),
    ],
)
def test_peaks_between_the_samples_give_a_bound_or_a_failure(rate, samples, outcome, limit, likely):
    found = signs.sampling(measured(sine(10, rate / samples), rate=rate))
    # The second difference at a peak is 2·(1 − cos step) of it, and damage goes with the square.
    hidden = (1 + (1 - np.cos(2 * np.pi / samples)) / 4) ** 2 - 1
    assert told(found) == ("hidden-peaks", outcome, "undersampled")
    assert (found.measured, found.threshold, found.most_added) == pytest.approx(
        (hidden, limit, likely * hidden), rel=0.04
    )
    if likely:
        rise = 1 + (likely - 0.35) * (1 - np.cos(2 * np.pi / samples)) / 4
        assert found.most_range == pytest.approx(0.02 * rise, rel=0.005)


def test_sampling_is_not_asked_of_a_slip_or_of_negligible_damage_and_a_coarse_leap_fails():
    assert told(signs.sampling(measured(level(0, 9)))) == ("roughness", "untested", None)
    # Sixty cycles of 1 mm do 60·(1/200)².
    found = signs.sampling(measured(sine(0.5, 1.0), rate=13))
    assert told(found) == ("negligible", "passed", None)
    assert (found.measured, found.threshold) == pytest.approx((0.0015, 0.005), rel=0.06)
    found = signs.sampling(measured(sine(10, 5 / 8.3), rate=5))
    assert told(found) == ("leap", "failed", "undersampled")
    assert (found.measured, found.threshold) == pytest.approx((np.sin(np.pi / 8.3), 0.25), rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_flat_top_hides_the_parabola_that_fits_its_length_and_its_speed(sign):
    def zigzag(t):
        return sign * np.interp(
            t, [100, 101, 102, 103, 104, 105, 105.4, 106.4, 107, 109], [0, -5, 2, -5, 0, 10, 10, 0, -6, 0]
        )

    # 21 samples at the top, between steps of 0.2 mm.
    found = signs.flat_peaks(measured(zigzag))
    assert told(found) == ("flat-peaks", "failed", "stop")
    assert (found.measured, found.threshold) == pytest.approx((0.2 * 21 / 4, 0.25), rel=0.03)
    slowly = measured(lambda t: np.clip(sine(10, 0.1)(t), -7, 7))
    assert told(signs.flat_peaks(slowly)) == ("flat-peaks", "untested", None)


def rung_down(*motions, others=None, **keys):
    own = measured(*motions, **keys)
    envelope = (
        np.nan_to_num(measured(others).envelope) / own.yields_at if others else np.zeros(len(own.envelope))
    )
    return signs.ring_down(own, envelope, "b")


def test_motion_that_breaks_off_is_a_sensor_that_let_go_unless_a_machine_made_it():
    assert told(rung_down(quake(20))) == told(rung_down(sway(10, 100, 110))) == ("ring-down", "passed", None)
    assert rung_down(quake(0.1)).outcome == rung_down(quake(20), clocked=False).outcome == "untested"
    alone = rung_down(lambda t: quake(20)(t) * (t < 108.25))
    assert (alone.fault, alone.threshold, alone.witness) == ("detached", pytest.approx(0.5), None)
    assert 18 < alone.measured < 36  # between one peak of about 18 mm and two


@pytest.mark.parametrize(
    ("amplitude", "last", "expected"),
    [(10, 110, (20, 4)), (1, 110, (1 + np.sin(0.2 * np.pi), 0.5)), (0.2, 110, None), (10, 119, None)],
)
def test_a_sensor_that_is_still_while_others_yield_has_let_go_if_it_stopped_abruptly(
    amplitude, last, expected
):
    found = rung_down(sway(amplitude, 100, last), sway(1, 90, 92), others=sway(5, 100, 120))
    assert (found.fault, found.witness) == (("detached", "b") if expected else (None, None))
    if expected:  # An elastic sensor's last swing is taken over 1.2 half cycles.
        assert (found.measured, found.threshold) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("moved", "fault"), [(0.075, "dead"), (0.085, None)])
def test_a_sensor_is_alive_if_it_shows_half_as_much_again_as_at_rest(moved, fault):
    found = signs.alive(measured(sway(0.05, 0, 97), sway(moved, 100, 120)), "b")
    assert (found.rule, found.witness) == ("alive", "b")
    # The flicker adds 0.01 mm to each range.
    assert (found.measured, found.threshold) == pytest.approx((2 * moved + 0.01, 1.5 * 0.11), abs=0.002)
    assert found.fault == fault


def test_a_leap_across_a_gap_is_no_sign_of_life():
    for amplitude, fault in ((0.05, "dead"), (0.07, None)):
        found = signs.alive(measured(level(0, 3), sway(amplitude), faults=[("gap", 109, 111)]))
        assert (found.fault, found.threshold) == (fault, pytest.approx(0.0625))
        assert found.measured == pytest.approx(amplitude + 0.005, abs=0.002)
