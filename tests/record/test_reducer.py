"""Which samples are kept whole. There are 50 a second, the gate is 1, and the margins are 5 s and 3 s."""

import numpy as np
import pytest

from shm_agent.record.reducer import Margins, Reducer, outlines
from shm_agent.record.sealing import summaries
from shm_agent.record.stretch import SampleOrigin, Stretch
from shm_agent.record.timed import TimedSamples

TIMES = np.arange(3000) / 50
FLICKER = (-1.0) ** np.arange(3000)
AT_30 = TIMES == 30.5


def stretch(values, times=TIMES, force=None):
    return Stretch.of(TimedSamples(np.array(times, float), np.array(values, float), force), SampleOrigin())


def whole(samples):
    """Between the first and the last seconds, which are always kept. The first force is a stir."""
    kept, _ = Reducer(Margins(5.0, 3.0, 1e9)).cut(samples, 1.0)
    assert sum(each.count for each in kept) == samples.count
    first, *others, last = [(round(each.start), round(each.end)) for each in kept if each.form == "whole"]
    assert (first, last) == ((0, 3 if samples.samples.force is None else 4), (58, 60))
    return others


@pytest.mark.parametrize(
    ("noise", "peak", "stirs"),
    [
        (0.3, 0.69, False),
        (0.3, 0.71, True),
        (0.1, 0.29, False),
        (0.1, 0.31, True),
        (0.01, 0.11, False),
        (0.01, 0.12, True),
    ],
)
def test_a_second_stirs_at_the_gate_or_at_twice_the_noise_and_an_eighth_of_the_gate(noise, peak, stirs):
    assert whole(stretch(np.where(AT_30, peak, noise * FLICKER))) == [(25, 34)] * stirs


@pytest.mark.parametrize(("peak", "stirs"), [(105, False), (107, True)])
def test_force_stirs_at_three_times_its_noise_and_a_hundredth_of_its_size(peak, stirs):
    force = np.where(AT_30, peak, 100 + FLICKER)
    assert whole(stretch(0.1 * FLICKER, force=force)) == [(25, 34)] * stirs


def test_two_seconds_are_kept_around_a_gap_or_no_reading_and_more_where_the_sensor_freezes():
    there = (TIMES < 30) | (TIMES > 30.1)
    assert whole(stretch(0.1 * FLICKER[there], TIMES[there])) == [(28, 33)]
    assert whole(stretch(np.where(AT_30, np.nan, 0.1 * FLICKER))) == [(28, 33)]
    assert whole(stretch(np.where((TIMES > 19.97) & (TIMES < 40), -0.1, 0.1 * FLICKER))) == [
        (15, 25),
        (35, 45),
    ]


def test_an_outline_stays_inside_the_band_and_within_five_minutes():
    assert [each.count for each in outlines(stretch(np.arange(100), np.arange(100)), 40)] == [40, 40, 20]
    assert [each.form for each in outlines(stretch(np.arange(63), np.arange(63)), 32)] == ["outline", "whole"]
    assert [each.count for each in outlines(stretch(np.zeros(700), np.arange(700)), 0)] == [301, 301, 98]


@pytest.mark.parametrize(
    ("gap", "strong", "sparse", "count"),
    [
        (2, False, False, 1),
        (2.5, False, False, 2),
        (60, False, True, 1),
        (61, False, True, 2),
        (0.09, True, True, 1),
        (0.11, True, True, 2),
    ],
)
def test_sealing_remembers_the_gaps_that_could_matter(gap, strong, sparse, count):
    first = np.arange(33) / 32
    times = np.r_[first, 1 + gap + first]
    for parts in ([times], np.split(times, 2)):
        found = list(summaries([stretch(0 * each, each) for each in parts], lambda _: strong, sparse))
        assert [(each.form, each.count) for each in found] == [("outline", 66 // count)] * count
