"""Hum and noise on the hand brace, in millimetres. No swing beyond 4.5 mm is taken for them."""

import numpy as np
import pytest

from shm_agent.monitor.interference import Interference
from shm_agent.record.timed import TimedSamples
from tests.monitor.hand import member, spec

BRACE, SETTINGS = member(), spec()


def cleaned(signal, rate=500, seconds=6, size=150):
    """With a restart before each block. Returns the times, what is left of the signal, and the faults."""
    times, saved, left, faults = np.arange(seconds * rate) / rate, None, [], []
    values = signal(times) / 1000
    for first in range(0, len(times), size):
        screen, part = (
            Interference(BRACE, SETTINGS, saved),
            TimedSamples(times, values.copy(), None).part(first, first + size),
        )
        left.append(
            screen.feed(
                part, lambda *fault: faults.append(fault), 1 / rate, first + size >= len(times)
            ).values
        )
        saved = screen.state()
    return times, 1000 * np.concatenate(left), faults


def tone(amplitude, hertz, first=1.0, last=999.0):
    return lambda t: amplitude * np.sin(2 * np.pi * hertz * (t - first)) * ((t >= first) & (t < last))


@pytest.mark.parametrize(("hertz", "rate"), [(50, 600), (60, 720), (100, 1200), (60, 48), (50, 40)])
def test_mains_its_ripple_or_its_alias_is_hum_whose_gate_is_a_fifth_above_its_swing(hertz, rate):
    _, left, faults = cleaned(tone(1, hertz), rate)
    assert ({fault[0] for fault in faults}, faults[0][1]) == ({"hum"}, pytest.approx(1, abs=0.03))
    assert faults[0][4] == pytest.approx(0.0024, rel=0.05)
    assert np.ptp(left) < 0.5  # which would begin an event


@pytest.mark.parametrize(("amplitude", "hertz"), [(1, 2), (1, 12), (1, 20), (2.4, 50), (0.1, 50)])
def test_what_is_no_mains_or_too_large_or_too_small_is_left_as_it_is(amplitude, hertz):
    times, left, faults = cleaned(signal := tone(amplitude, hertz), 600)
    assert (left.tolist(), faults) == (pytest.approx(signal(times).tolist()), [])


def test_white_noise_gets_a_gate_of_about_eight_deviations():
    _, left, faults = cleaned(lambda t: np.random.default_rng(0).normal(0, 0.3, len(t)) * (t >= 1))
    assert ({fault[0] for fault in faults}, faults[-1][4]) == ({"noise"}, pytest.approx(0.0024, rel=0.35))
    assert np.ptp(left) < 0.5  # which would begin an event


def test_an_earthquake_under_hum_is_counted_with_it():
    times, left, _ = cleaned(lambda t: tone(1, 50)(t) + tone(20, 1, 3, 5)(t), 600)
    assert (left.max(), left.min()) == pytest.approx((21, -21), rel=0.01)
    assert times[left.argmax()] % 1 == pytest.approx(0.25, abs=0.03)


def test_after_hum_has_stopped_its_band_fades_by_eight_per_cent_a_second():
    # From 2.4 mm to half of the least band, which is a quarter of a millimetre or the gate.
    floor = max(1000 * BRACE.sensor.gate, 0.25)
    times, left, faults = cleaned(lambda t: tone(1, 50, 1, 3)(t) + tone(0.4, 1, 45)(t), 200, 50, 2000)
    assert faults[-1][2] == pytest.approx(3 + np.log(floor / 2 / 2.4) / np.log(0.92), abs=1)
    assert np.ptp(left[times > 45]) == pytest.approx(0.8)
