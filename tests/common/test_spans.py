"""Spans of time, against sets of whole seconds."""

from itertools import combinations

import pytest

from shm_agent.common.proof import Unwatched
from shm_agent.common.spans import common, merged, overlap, without

SPANS = list(combinations(range(5), 2))


def seconds(spans):
    return {second for start, end in spans for second in range(start, end)}


@pytest.mark.parametrize(
    ("start", "margin", "touch"), [(2, 0, True), (3, 0, False), (3, 1, True), (4, 1, False)]
)
def test_spans_overlap_if_they_touch_within_the_margin(start, margin, touch):
    one, other = Unwatched(0, 2), Unwatched(start, 9)
    assert overlap(one, other, margin) == overlap(other, one, margin) == touch


def test_spans_that_touch_or_hold_one_another_are_merged():
    assert merged([(10, 11), (2, 3), (0, 5), (5, 9)]) == [(0, 9), (10, 11)]
    assert merged([(0, 1), (3, 4), (7, 8), (9, 9)], apart=2) == [(0, 4), (7, 9)]
    assert not overlap(Unwatched(0, 1), Unwatched(2, 3))


def test_what_is_shared_and_what_is_left_are_those_of_the_sets_and_never_empty():
    for span in SPANS:
        for others in combinations(SPANS, 2):
            left, apart = without(span, others), merged(others)
            assert seconds(left) == seconds([span]) - seconds(others)
            for shared in (common([span], apart), common(apart, [span])):
                assert seconds(shared) == seconds([span]) & seconds(others)
                assert all(start < end for start, end in left + shared)
    assert common([(0, 2), (4, 6), (8, 10)], [(1, 5), (6, 7), (9, 12)]) == [(1, 2), (4, 5), (9, 10)]
