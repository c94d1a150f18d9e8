"""When a shaking is reviewed again, and when it is over. Times count from START."""

from functools import cache

import pytest

from shm_agent.site.shakings import Shaking
from shm_agent.site.timing import ReviewTiming, is_restless
from tests.monitor.hand import rest, swings, watched
from tests.monitor.rig import blocks, live
from tests.signals import START


@cache
def sensor(seconds, amplitude=0):
    return live(
        blocks(swings(amplitude, seconds) if amplitude else rest(seconds), size=5000), watched()
    ).monitor


def timing(*sensors, is_live=True):
    found = ReviewTiming(is_live, lambda: max(each.sensor.record.end for each in sensors))
    found.sensors, found.reviewed_at, found.stirred_at = sensors, 100.0, 100.0
    return found


@pytest.mark.parametrize(
    ("amplitude", "count", "urgent", "wait"),
    [
        (0, 1, False, 10),
        (0, 400, False, 20),
        (1, 1, False, 60),
        (10, 1, False, 2),
        (10, 100, False, 5),
        (10, 40, True, 2),
    ],
)
def test_reviews_are_the_further_apart_the_less_happens_and_the_larger_the_site(
    amplitude, count, urgent, wait
):
    one = timing(*[sensor(5, amplitude)] * count)
    assert [one.may_review(100 + wait + more, urgent) for more in (-0.01, 0)] == [False, True]


def test_an_urgent_review_waits_only_at_a_large_site_in_motion_and_a_recording_has_none():
    assert timing(*[sensor(5, 10)] * 24).may_review(100, True)
    assert timing(*[sensor(5)] * 40).may_review(100, True)
    assert not timing(sensor(5), is_live=False).may_review(999, True)
    one = timing(sensor(5, 10))
    one.moving_since = 200
    assert [one.may_review(now, False) for now in (201.9, 202)] == [False, True]


@pytest.mark.parametrize(
    ("sensors", "matters", "grace"),
    [([(30,)], True, 3), ([(30,), (5,)], True, 10), ([(330,)], True, 0), ([(30, 1)], True, None),
     ([(310, 1)], True, 20), ([(310, 1)], False, None)],
)  # fmt: skip
def test_a_shaking_ends_after_a_grace_that_is_longer_for_laggards_and_restless_members(
    sensors, matters, grace
):
    one, shaking = timing(*(sensor(*each) for each in sensors)), Shaking(1, START, START + 20, matters)
    first = next((wait / 2 for wait in range(99) if one.has_ended(shaking, 300, 100 + wait / 2)), None)
    assert first == grace


def test_a_recordings_shaking_ends_twenty_seconds_after_its_motion():
    one = timing(sensor(30), is_live=False)
    assert [one.has_ended(Shaking(1, START, START + end), 300, 0) for end in (9.9, 10.1)] == [True, False]


def test_a_member_is_restless_after_five_minutes_of_elastic_motion():
    assert [is_restless(sensor(*each)) for each in ((310, 1), (30, 1), (310, 2.1), (330,))] == [
        True,
        False,
        False,
        False,
    ]
