"""A file against a record of the same sensor. Files are in metres, and the record in millimetres."""

import numpy as np
import pytest

from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.record import alignment
from shm_agent.record.alignment import Agreement, EvenRecord
from shm_agent.record.stretch import SampleOrigin, Stretch
from shm_agent.record.timed import TimedSamples
from tests.monitor.hand import setup
from tests.signals import earthquake

MOTION, TIMES = earthquake(10, before=1, after=1), np.arange(2700) / 100
FILE = MOTION / 1000


def holding(*parts, strikes=(), slip=0.0):
    """Each part is times, values and perhaps an origin."""
    record = SensorFeed(setup()).record
    for times, values, *source in parts or [(TIMES, MOTION)]:
        samples = TimedSamples(np.array(times, float), np.array(values, float), None)
        record.append(Stretch.of(samples, *source or [SampleOrigin()]))
    return EvenRecord(record, slip, -1e9, 1e9, strikes)


@pytest.mark.parametrize(
    ("offset", "correlation", "swings", "same_noise", "proved"),
    [
        (2, 0.98, 4, False, True),
        (2, 0.98, 3, False, False),
        (-2.1, -1, 12, False, True),
        (-2.1, 1, 11, False, False),
        (99, 1, 0, True, True),
        (0, 0.979, 99, True, False),
    ],
)
def test_proof_needs_the_same_noise_or_more_swings_the_further_the_clock_is_off(
    offset, correlation, swings, same_noise, proved
):
    assert Agreement(offset, correlation, 1, 0, 0, swings, same_noise).proved == proved


@pytest.mark.parametrize(("scale", "level"), [(1, 0), (-2, 0), (1, 0.003)])
def test_a_fit_gives_the_files_scale_and_level(scale, level):
    fit = alignment.fit_at(holding(), TIMES + 7, scale * FILE + level, 7)
    assert (fit.offset, fit.correlation, fit.scale) == pytest.approx((7, np.sign(scale), scale))
    assert (fit.level, fit.misfit) == pytest.approx(
        ((scale - 1) * np.median(FILE) + level, abs(scale - 1) * FILE.std())
    )
    assert (fit.same_noise, fit.exact, fit.empty) == (True, scale == 1, False)
    assert alignment.fit_at(holding(), TIMES + 99, FILE, 0) == Agreement(0, 0, 1, 0, 0, 0, False)


@pytest.mark.parametrize("offset", [0, 0.5, -3600, 25 * 3600, 40 * 86_400])
def test_the_same_samples_are_found_under_any_clock(offset):
    _, fit = alignment.align(holding(), TIMES + offset, FILE, anywhere=False)
    assert (fit.offset, fit.same_noise) == (pytest.approx(offset, abs=1e-6), True)


@pytest.mark.parametrize(
    ("scale", "offset", "found"), [(1.04, 100, True), (1.06, 100, False), (1, 27 * 3600, False)]
)
def test_the_same_motion_with_other_noise_is_found_within_a_day_and_at_the_same_scale(scale, offset, found):
    other = scale * (MOTION + np.random.default_rng(9).normal(0, 0.05, 2700)) / 1000
    _, fit = alignment.align(holding(), TIMES + offset, other, anywhere=False)
    assert (fit and round(fit.offset, 2)) == (offset if found else None)


def test_a_file_joins_the_record_by_the_lesser_step_at_its_two_ends():
    even = holding(([0, 1], [0, 1]), ([5, 6], [3, 0]))
    for times, readings, step in [
        ([1.02, 4.98], [1.4, 9], 0.4),
        ([1.02, 4.98], [9, 2.4], 0.6),
        ([1.03, 4.97], [1, 3], None),
    ]:
        file = np.array(times), np.array(readings) / 1000
        assert alignment.step_at_the_edges(even, *file) == (step and pytest.approx(step / 1000))
        assert alignment.joins(even, *file) == (step == 0.4)


def test_struck_and_guessed_samples_vouch_for_nothing_but_a_later_card_does():
    parts = (
        (range(6), [0] * 6),
        ([6, 7], [0, 0], SampleOrigin(imported=3)),
        ([8, 9], [0, 0], SampleOrigin(guessed=True)),
    )
    even = holding(*parts, strikes=[(1, 2, 1), (5, 7, 2)])
    assert [each.samples.times.tolist() for each in even.sound(0, 9)] == [[0], [3, 4], [6, 7]]


def test_stamps_that_jitter_are_evened_out_between_the_gaps():
    times = np.array([0, 1.3, 1.7, 3])
    (even,) = holding((np.r_[times, times + 10], [0] * 8), slip=0.5).read(0, 99)
    # The line through the first four has a slope of 0.94.
    assert even.samples.times == pytest.approx([0.09, 1.03, 1.97, 2.91, 10.09, 11.03, 11.97, 12.91])
    assert [alignment.usual_step(np.array(each)) for each in ([0, 0, 0, 2, 4, 9], [5, 5])] == [2, 1]


@pytest.mark.parametrize(
    ("ahead", "assumed", "expected"), [(50, 0, 50), (50, 50, None), (1.5, 0, None), (9e4, 8e4, 9e4)]
)
def test_a_motion_that_the_file_has_under_another_offset_would_count_twice(ahead, assumed, expected):
    found = alignment.counted_elsewhere(holding(), TIMES + ahead, FILE, assumed)
    assert found == (expected and pytest.approx(expected))


def test_a_file_holds_a_motion_under_whatever_time_but_not_at_another_scale():
    record = holding().record
    (stretch,) = record.read()
    files = FILE, 1.5 * FILE, earthquake(10, seed=4)[:2700] / 1000
    assert [alignment.is_in_the_file(record, stretch, TIMES + 500, each) for each in files] == [
        True,
        False,
        False,
    ]
    assert alignment.is_in_the_file(record, stretch.between(-1, 0.9), TIMES, 0 * FILE)
