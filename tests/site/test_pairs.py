"""One sensor against its partner's. The shaking is from 100 s to 120 s."""

import numpy as np
import pytest

from shm_agent.site.config_history import Pair
from shm_agent.site.motion_measures import MotionMeasures
from shm_agent.site.pairs import Partner, compare, fill, partners_of
from tests.site.observed import FIRST, LAST, level, observed, quake

STRONG = quake(20)


def measured(name, *motions, **keys):
    return MotionMeasures(observed(name, *motions, **keys), FIRST, LAST)


def share_of_motion(motion, partner):
    """The finding that fails, or else the first."""
    findings = compare(motion, partner)
    return findings[-1] if findings[-1].fault else findings[0]


def irregular(t):
    """Two tones, so that only one lag fits."""
    return quake(12)(t) + quake(8, hertz=0.63)(t)


def test_each_of_a_pair_is_the_others_partner_and_the_one_that_it_names_comes_first():
    pairs = [Pair("a", "b", 2), Pair("b", "c", 4), Pair("c", "b", 0.2), Pair("c", "gone", 1)]
    found = partners_of([measured(name) for name in "abc"], pairs)
    assert {name: [(p.motion.id, p.factor) for p in each] for name, each in found.items()} == {
        "a": [("b", 2)],
        "b": [("c", 4), ("a", 0.5)],
        "c": [("b", 0.2)],
    }


@pytest.mark.parametrize("keys", [{}, {"clocked": False}])
@pytest.mark.parametrize(("share", "fault"), [(0.78, "mismatch"), (0.82, None), (1.5, None)])
def test_a_sensor_must_show_four_fifths_of_its_partners_motion(keys, share, fault):
    found = share_of_motion(
        measured("a", quake(40 * share), **keys), Partner(measured("b", STRONG, **keys), 2)
    )
    assert (found.rule, found.fault, found.threshold, found.witness) == ("partner-share", fault, 0.8, "b")
    assert found.measured == pytest.approx(share, abs=0.005)


def test_a_gust_is_compared_by_its_range():
    found = share_of_motion(measured("a", quake(1.9)), Partner(measured("b", quake(1)), 2))
    assert (found.outcome, found.measured) == ("passed", pytest.approx(0.95, abs=0.01))


@pytest.mark.parametrize(
    ("own", "motion", "other"),
    [
        ({}, quake(0.1), {}),
        ({}, level(0, 9), {}),
        ({}, STRONG, {"rate": 0.3}),
        ({"rate": 0.3}, STRONG, {}),
        ({"faults": [("gap", 100, 120)]}, STRONG, {}),
        ({"clocked": False, "faults": [("gap", 109, 111)]}, STRONG, {}),
        ({"clocked": False}, STRONG, {"faults": [("gap", 109, 111)]}),
        ({"clocked": False}, level(0, 9), {}),
    ],
)
def test_without_a_motion_that_both_followed_nothing_is_tested(own, motion, other):
    found = share_of_motion(measured("a", **own), Partner(measured("b", motion, **other), 1))
    assert (found.rule, found.outcome, found.fault, found.witness) == ("partner-share", "untested", None, "b")


@pytest.mark.parametrize(("synchronised", "rule"), [(True, "partner-stillness"), (False, "partner-share")])
def test_play_in_a_mount_shows_in_the_small_swings(synchronised, rule):
    tail = quake(1, 118, 138)
    found = share_of_motion(
        measured("a", STRONG, synchronised=synchronised), Partner(measured("b", STRONG, tail), 1)
    )
    assert (found.rule, found.doubtful, found.witness) == (rule, synchronised, "b")
    assert not share_of_motion(measured("a", quake(20, 102, 122)), Partner(measured("b", STRONG), 1)).doubtful


def filled(partner, gap=("gap", 109, 111), factor=1.0, **keys):
    own = measured("a", irregular, faults=[gap])
    return fill(own, Partner(measured("b", partner, **keys), factor), own.holes)


@pytest.mark.parametrize(("size", "lag", "rest"), [(1, 0, 0), (-0.5, 0, 7), (1, 0.7, 0), (1, -1.5, 0)])
def test_a_gap_is_filled_whatever_the_partners_sign_level_and_lag(size, lag, rest):
    found = filled(lambda t: size * irregular(t - lag) + rest, factor=1 / abs(size))
    assert (found.rule, found.outcome, found.fault, found.witness) == ("partner-fill", "passed", "gap", "b")
    assert (found.start, found.end, found.measured, found.threshold) == pytest.approx((109, 111, 1.98, 5))
    # The borrowed peaks may each be off by a twentieth of the range that was seen.
    times = np.arange(5000, 6000) / 50
    inside = abs(times - 110) < 0.999
    borrowed, seen = np.ptp(irregular(times[inside])), np.ptp(irregular(times[~inside]))
    assert 1e3 * found.most_range == pytest.approx(borrowed + 0.1 * seen, rel=0.01)


def test_no_gap_is_filled_that_is_long_or_from_a_partner_that_disagrees_or_lacks_it_too():
    assert [filled(irregular, ("gap", 107, end)) is None for end in (112.02, 112.06)] == [False, True]
    assert [filled(irregular, factor=n) is None for n in (0.79, 0.81, 1.24, 1.26)] == [
        True,
        False,
        False,
        True,
    ]
    assert filled(quake(20, hertz=1.7)) is filled(irregular, ("stuck", 109, 111)) is None
    assert filled(irregular, faults=[("gap", 110, 112)]) is filled(lambda t: irregular(t - 2.5)) is None
    assert filled(irregular, faults=[("gap", 113, 114)]).outcome == "passed"
