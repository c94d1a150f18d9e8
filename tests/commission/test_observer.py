"""The figures and warnings that `check` gives for one sensor."""

import json

import numpy as np
import pytest

from shm_agent.commission.noise import measure_noise, measure_rate
from shm_agent.commission.observer import SensorObserver
from shm_agent.ingest.router import Router
from shm_agent.settings import MemberSettings
from tests.agents import brace, native
from tests.signals import START, earthquake, quiet

TIME = np.arange(1000) / 100


@pytest.mark.parametrize(
    "under",
    [0, 77 + TIME, 40 * np.sin(2 * np.pi * TIME), 50.0 * (TIME > 5), 99.0 * (np.arange(1000) % 200 == 0)],
    ids=["rest", "drift", "motion", "step", "spikes"],
)
def test_noise_is_found_under_anything(under):
    noise = measure_noise(quiet(10) + under)
    assert noise == pytest.approx((0.02, 0.16), rel=0.1)


def test_noise_in_an_earthquake_and_from_few_samples():
    assert measure_noise(earthquake(before=0, after=0)).deviation == pytest.approx(0.02, rel=0.1)
    assert measure_noise(np.r_[quiet(0.1), [np.nan] * 50]) is None


def test_a_coarse_sensor_gets_a_gate_above_its_flicker():
    values = np.round(quiet(10), 1)
    assert np.median(np.abs(np.diff(values))) == 0
    assert np.ptp(values) < measure_noise(values).gate < 0.3


def test_rates():
    assert measure_rate(np.delete(TIME, slice(100, 500)), timed=True) == pytest.approx(100)
    assert measure_rate(np.floor(np.arange(3, 48) / 10), timed=True) == pytest.approx(10)
    assert measure_rate(np.repeat([0.0, 0.5, 1.0], 4), timed=False) == pytest.approx(8)
    assert measure_rate(TIME[:1], timed=True) is None


def observe(payloads, delay=0.0, retained=False, **keys):
    """The payloads come a second apart."""
    spec = MemberSettings(**brace("a", **keys))
    observer, router = SensorObserver(spec), Router({"a": spec})
    for second, payload in enumerate(payloads, 1):
        for _, result in router.route(spec.topic, payload.encode(), START + second + delay):
            observer.take(result, START + second + delay, retained)
    return observer.sighting(router.shape("a"), 10)


def test_a_sound_sensor_in_volts():
    seen = observe(native(1.2 + quiet(10) / 10), scale=-10, range=["0 mm", "50 mm"])
    assert (seen.shape, seen.rate_hz, seen.samples, seen.warnings) == ("native", 100, 1000, [])
    assert (seen.reading, seen.noise, seen.suggested_gate) == pytest.approx((12, 0.02, 0.16), rel=0.1)


def test_bare_numbers_have_a_rate_and_no_clock():
    seen = observe([str(value) for value in quiet(0.2)])
    assert (seen.shape, seen.rate_hz, seen.clock_offset_s, seen.warnings) == ("number", 1, None, [])


def test_repeated_messages_do_not_raise_the_rate():
    assert observe([message for message in native(quiet(5)) for _ in range(2)]).rate_hz == 100


def test_equal_readings_under_one_whole_second_are_no_repeats():
    documents = [{"t": int(START) + index // 10, "value": 1.5} for index in range(50)]
    assert observe(map(json.dumps, documents)).rate_hz == 10


@pytest.mark.parametrize(
    ("payloads", "options", "words"),
    [
        ([], {}, "Nothing for this member came in 10 s"),
        (["1.5"], {"retained": True, "delay": 9999}, "Only a retained message"),
        (
            ['{"x": 1, "y": 2}'] * 3,
            {},
            "Rejected 3 of its messages: the message holds several series",
        ),
        ([json.dumps({"value": 1, "unit": "in"})], {}, 'states the unit "in"'),
        (["1", "250"], {"range": ["-200 mm", "200 mm"]}, "1 of 2 readings lie at or outside the stroke"),
        (["1", "nan"], {}, "1 of 2 readings are missing"),
        (native(quiet(2)), {"delay": -7200}, "ahead of this machine's. Check timezone"),
        (native(quiet(2)), {"delay": 300}, "5 min behind"),
        (native(quiet(2) * 10), {}, "near the event trigger, a change of 1.4"),  # a quarter of 5.7 mm
        (["1.5"] * 20, {}, "never changed"),
        (native(quiet(2) + np.arange(200) % 2 * 30), {}, "several series mixed together"),
        (native(1000 * np.sin(TIME)), {}, "an impossible size"),
    ],
)
def test_warning(payloads, options, words):
    (warning,) = observe(payloads, **options).warnings
    assert words in warning


def test_no_suggested_gate_could_hide_yielding():
    seen = observe(native(quiet(5) * 50))
    assert seen.suggested_gate == pytest.approx(5.7 / 2, abs=0.051)
    assert "could hide yielding" in seen.warnings[-1]
