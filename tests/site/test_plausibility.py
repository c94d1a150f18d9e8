"""Readings, in millimetres, that cannot be the hand brace's motion."""

import numpy as np
import pytest

from shm_agent.site.caveats import NEVER_CAUGHT, caveats, uncompared
from shm_agent.site.plausibility import implausible
from tests.monitor.hand import member

DRIFT = np.arange(40) / 1000


@pytest.mark.parametrize(
    ("values", "clocked", "expected"),
    [
        ([0, 200], True, None),
        ([0, np.nan, 201], True, "oversize"),
        ([900, np.nan], True, None),
        ([0, 5] * 4, True, None),
        ([0, 5] * 4 + [0], True, "interleaved"),
        ([0, 0.05] * 20, True, None),
        ([0, 5] * 20, False, None),
        ([0, 5] * 20 + DRIFT, False, "interleaved"),
        ([0, 5, 9] * 10, True, "interleaved"),
        ([0, 9, 2, 7] * 10, True, "interleaved"),
        ([0, 9, 2, 7, 1, 12, 4, 15] * 5, True, "interleaved"),
        ([0, 5, 0, -5] * 10, True, None),
        (np.arange(40) ** 2 % 37, True, None),
    ],
)
def test_a_range_that_would_tear_it_or_leaps_that_keep_returning_are_implausible(values, clocked, expected):
    assert implausible(np.array(values) / 1000, member(), clocked) == expected


def test_the_caveats_name_the_members_without_a_partner_that_has_a_sensor():
    assert uncompared({"a": "b", "b": None, "c": "x", "d": "d"}) == ["c", "d"]
    assert caveats({"a": "b", "b": None}) == [NEVER_CAUGHT]
    alone, only = caveats({"a": None})
    assert (alone[:16], "only one sensor" in only) == ("a has no partner", True)
    for names, words in (("abcdefghijkl", "k and l have"), ("abcdefghijklmn", "l and 2 more have")):
        (sentence,) = caveats(dict.fromkeys(names))
        assert words in sentence
