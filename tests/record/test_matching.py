"""Samples against a record that has one a second. The gate is 0.1, and the trigger 1."""

import numpy as np
import pytest

from shm_agent.record.matching import (
    LIKELY,
    NEW,
    OTHER,
    SAME,
    TimeTolerance,
    differing,
    match,
    nearest,
    pairs_in,
    varied,
)
from shm_agent.record.stretch import SampleOrigin, Stretch
from shm_agent.record.timed import TimedSamples


def kept(times, values, form="whole", **source):
    return Stretch(
        TimedSamples(np.array(times, float), np.array(values, float), None), SampleOrigin(**source), 11, form
    )


def readings(stretch):
    return stretch.samples.values


def codes(times, values, *stretches, **leeway):
    arrays = np.array(times, float), np.array(values, float)
    return match(*arrays, stretches, readings, 0.1, 1.0, TimeTolerance(0.25, **leeway)).tolist()


WHOLE, OUTLINE = kept([0, 1, 2, 3], [5, 6, np.nan, 8]), kept([0, 5, 10], [1, 2, 1.5], "outline")


@pytest.mark.parametrize(
    ("stretch", "time", "value", "code"),
    [
        (WHOLE, 1, 6, SAME),
        (WHOLE, 1.07, 6.0002, SAME),
        (WHOLE, 1.07, 6.0004, OTHER),
        (WHOLE, 1.08, 6, OTHER),
        (WHOLE, 1.25, 6, OTHER),
        (WHOLE, 1.26, 6, NEW),
        (WHOLE, -0.25, 5, OTHER),
        (WHOLE, 3.25, 8, OTHER),
        (WHOLE, 3.26, 8, NEW),
        (WHOLE, 1, np.nan, LIKELY),
        (WHOLE, 2, np.nan, SAME),
        (WHOLE, 2, 7, NEW),
        (OUTLINE, 5, 2, SAME),
        (OUTLINE, 5, 1.5, OTHER),
        (OUTLINE, 3, 0.91, LIKELY),
        (OUTLINE, 3, 0.89, OTHER),
        (OUTLINE, 3, 2.09, LIKELY),
        (OUTLINE, 3, 2.11, OTHER),
        (kept([0, 10], [1, 2], "landmarks"), 3, 9, LIKELY),
        (kept([0, 1], [5, 6], imported=1), 1, 6.9, SAME),
        (kept([0, 1], [5, 6], imported=1), 1, 7.1, OTHER),
    ],
)
def test_one_sample(stretch, time, value, code):
    assert codes([time], [value], stretch) == [code]


def test_a_sample_between_two_stretches_is_the_same_if_either_has_it():
    one, other = kept([0, 1], [5, 6]), kept([1.01, 2], [7, 8])
    assert codes([1], [6], one, other) == codes([1.01], [7], one, other) == [SAME]


def test_varied_samples_are_found_again_as_far_from_their_stamps_as_they_may_have_slipped():
    record = kept(range(10), range(10))
    assert codes(np.arange(10) + 0.5, range(10), record, slip=0.5) == [SAME] * 10
    assert codes(np.arange(10) + 0.5, range(10), record, slip=0.4) == [NEW] * 10
    assert codes(np.arange(4) + 0.5, range(4), record, slip=0.5) == [NEW] * 4


def test_the_nearest_time_and_the_same_pair():
    index, distance = nearest(np.array([-1, 0.5, 0.75, 9]), np.array([0.0, 1, 2]))
    assert (index.tolist(), distance.tolist()) == ([0, 0, 1, 2], [1, 0.5, 0.25, 7])
    known = np.array([0.0, 1, 2]), np.array([0.1, 0.2, 0.1], np.float32).astype(float)
    assert pairs_in(np.array([0.0, 1, 2, 3]), np.array([0.1, 0.1, 0.1, 0.2]), known).tolist() == [1, 0, 1, 0]
    assert [varied(np.array(each)) for each in ([1, 2, 1, 2], [1, 2, 3])] == [False, True]


@pytest.mark.parametrize(
    ("stretch", "values", "expected"),
    [
        (kept([0, 1, 2], [0, 0, 0]), [0.09] * 3, [0, 0, 0]),
        (kept([0, 1], [0, 0]), [0.11] * 3, [1, 1, 0]),
        (kept([0, 1, 2], [0, 1, 1.8]), [1, 2, 3], [0, 0, 1]),
        (kept([0, 1, 2], [0, 0, 0], timed=False), [5] * 3, [0, 0, 0]),
        (kept([0, 1, 2], [0, 0, 0]), [np.nan] * 3, [0, 0, 0]),
        *(
            (OUTLINE, [value] * 3, [differs] * 3)
            for value, differs in ((0.89, 1), (0.91, 0), (2.09, 0), (2.11, 1))
        ),
    ],
)
def test_readings_differ_by_more_than_the_gate_and_their_own_step(stretch, values, expected):
    assert differing(np.arange(3.0), np.array(values, float), [stretch], readings, 0.1).tolist() == expected
