"""Each ground for a waiver, on both sides of its limit. Yield is at 2 mm, and the trigger 0.5 mm."""

import numpy as np
import pytest

from shm_agent.site.motion_measures import Hole, MotionMeasures
from shm_agent.site.pairs import Partner
from shm_agent.site.waivers import Waivers, moved_in, tare
from shm_agent.site.witnesses import SiteMotion
from tests.site.observed import FIRST, LAST, level, measured, observed, quake, sway

SILENT = [("silent", 90, 1e3)]


def gap(start, end, *motions, kind="gap", **keys):
    return measured(*motions, faults=[(kind, start, end)], **keys)


def waived(own, *others, partner=None, factor=1.0, yielding=False):
    partners = [Partner(partner, factor)] if partner else []
    site = [own, *others, *([partner] if partner else [])]
    return Waivers(site, yielding).waiver(own, own.holes[0], partners) is not None


def hides_residual(own, hole):
    """Whether the step may have wiped out 5 mm of the member's deformation."""
    finding = tare(own, hole)
    return bool(finding) and finding.most_residual * own.seen.member.metres_per_reading >= 0.005


@pytest.mark.parametrize(("factor", "yielding", "limit"), [(1, False, 2), (2, False, 1), (1, True, 2)])
def test_a_partner_that_stayed_elastic_vouches_also_in_an_earthquake(factor, yielding, limit):
    for own in (measured(faults=SILENT), gap(108, 112)):
        found = [
            waived(own, partner=measured(quake(share * limit)), factor=factor, yielding=yielding)
            for share in (0.95, 1.05)
        ]
        assert found == [True, False]


@pytest.mark.parametrize(("at", "expected"), [(102, True), (104, False), (116, False), (118, True)])
def test_a_partners_motion_counts_within_two_seconds_of_the_hole(at, expected):
    assert waived(gap(105, 115), partner=measured(quake(9, at - 0.5, at + 0.5))) == expected


@pytest.mark.parametrize(("at", "expected"), [(93, True), (95, False), (125, False), (127, True)])
def test_a_partners_motion_far_from_the_shaking_belongs_to_another(at, expected):
    assert waived(gap(85, 135), partner=measured(quake(9, at - 0.5, at + 0.5))) == expected


def test_a_partner_vouches_only_for_what_it_measured():
    own = measured(faults=SILENT)
    assert not waived(own, partner=gap(108, 112, quake(1)))
    assert not waived(own, partner=measured(unsent=[(90, 130)], logging="triggered"))
    assert waived(own, partner=measured(quake(1), unsent=[(90, 100)], logging="triggered"))
    assert not waived(gap(110, 110, kind="unfinished"), partner=measured(quake(1)))


def test_a_partner_that_shows_nothing_cannot_explain_a_displacement():
    assert waived(gap(90, 130), partner=measured())
    assert not waived(gap(90, 130, level(0, 1.5)), partner=measured())
    assert waived(gap(90, 130, level(0, 1.5)), partner=measured(quake(1)))
    assert waived(gap(90, 230, level(1.5, 0), event=(230, 231)), partner=measured())


@pytest.mark.parametrize(("at_the_edge", "expected"), [(1.9, True), (2.1, False)])
def test_a_member_that_yielded_must_be_elastic_at_the_edges_whatever_its_partner_says(at_the_edge, expected):
    own = gap(112, 114, quake(9, 100, 108), sway(at_the_edge))
    assert waived(own, partner=measured(quake(0.5)), yielding=True) == expected
    assert waived(gap(112, 114, sway(1.5)), partner=measured(quake(0.5)), yielding=True)


def test_in_an_earthquake_only_a_gap_at_rest_is_waived_while_nobody_else_yields():
    assert waived(gap(100, 104, sway(0.2)), measured(quake(9, 110, 120)), yielding=True)
    assert not waived(gap(100, 104, sway(0.3)), measured(quake(9, 110, 120)), yielding=True)
    assert not waived(gap(100, 104, kind="stuck"), measured(quake(9, 110, 120)), yielding=True)
    assert waived(gap(108, 112), measured(sway(0.95)), yielding=True)
    assert not waived(gap(108, 112), measured(sway(1.05)), yielding=True)


@pytest.mark.parametrize(
    ("length", "before", "after", "expected"),
    [
        (10, 0, 3, True),
        (11, 0, 3, False),
        (30, 0, 0.45, True),
        (30, 0, 0.55, False),
        (31, 0, 0.45, False),
        (120, 3, 0.2, True),
        (120, 3, 0.3, False),
        (121, 3, 0.2, False),
        (120, 0, 0.45, False),
        # In half an hour the weather may move it by half its yield deformation, and by twice that at most.
        (1800, 0, 1.45, True),
        (1800, 0, 1.55, False),
        (36_000, 0, -4.45, True),
        (36_000, 0, -4.55, False),
    ],
)
def test_a_change_across_a_gap_at_rest_needs_a_harmless_cause(length, before, after, expected):
    end = 100 + length
    own = gap(100, end, level(before, after, 101), event=(end, end + 1), rate=5)
    assert waived(own) == expected


@pytest.mark.parametrize(("ends", "expected"), [(147, False), (148, True), (154, True), (155, False)])
def test_a_tare_shows_in_an_event_at_the_end_of_the_gap(ends, expected):
    assert waived(gap(100, 150, level(3, 0), event=(140, ends))) == expected


def test_a_long_outage_is_not_waived_if_another_member_swayed():
    own = gap(100, 1900, level(0, 1.45), rate=5)
    assert [waived(own, measured(other)) for other in (level(0, 1), quake(1))] == [True, False]
    assert not waived(own, yielding=True)


@pytest.mark.parametrize(
    ("start", "end", "motion", "expected"),
    [(80, 140, 0.06, True), (80, 140, 0.09, False), (79, 130, 0.06, False), (90, 141, 0.06, False)],
)
def test_a_displacement_is_harmless_if_most_of_the_site_stood_still(start, end, motion, expected):
    assert waived(gap(start, end, level(0, 3)), measured(), measured(quake(motion))) == expected


def test_more_than_half_of_the_site_must_have_watched_and_stayed_elastic():
    own, elastic, slow = measured(faults=SILENT), measured(quake(1)), measured(rate=0.2)
    assert waived(own, elastic, elastic)
    assert waived(own, elastic, elastic, slow)
    assert not waived(own, elastic)
    assert not waived(own, elastic, elastic, own)
    assert not waived(own, elastic, measured(quake(3)))
    assert not waived(own, elastic, gap(108, 112))


@pytest.mark.parametrize(("last", "expected"), [(109.5, True), (110.5, False)])
def test_a_knock_on_one_other_sensor_is_no_earthquake(last, expected):
    own, knocked = measured(faults=SILENT), measured(sway(1, 104, last), sway(0.05))
    assert waived(own, knocked) == expected
    assert not waived(own, knocked, knocked, own)
    assert not waived(own, gap(118, 119, sway(1, 104, 106)))
    assert not waived(measured(sway(1, 104, 106), faults=[("silent", 115, 1e3)]))


@pytest.mark.parametrize(
    ("kind", "end", "amplitude", "expected"),
    [
        *((kind, 130, 1.9, True) for kind in ("gap", "stuck", "clock", "unrecorded")),
        ("clipping", 130, 1.9, False),
        ("gap", 131, 1.9, False),
        ("gap", 130, 2.1, False),
    ],
)
def test_elastic_motion_on_both_sides_covers_a_short_hole(kind, end, amplitude, expected):
    assert waived(gap(100, end, sway(amplitude), kind=kind)) == expected


@pytest.mark.parametrize(("first", "last"), [(98, 99), (111, 112)])
def test_yielding_within_two_seconds_of_either_edge_is_not_waived(first, last):
    assert not waived(gap(100, 110, sway(3, first, last)))


@pytest.mark.parametrize(("amplitude", "limit"), [(0.3, 3.2), (1.0, 4.0)])
def test_in_motion_a_jump_is_a_displacement_if_no_elastic_swing_explains_it(amplitude, limit):
    found = [waived(gap(109, 111, sway(amplitude), level(1, 1 + limit + more))) for more in (-0.1, 0.1)]
    assert found == [True, False]


@pytest.mark.parametrize(("shift", "expected"), [(0.12, True), (0.15, False), (-0.15, False)])
def test_a_member_that_comes_to_rest_a_quarter_trigger_away_was_displaced(shift, expected):
    assert waived(gap(108, 112, quake(1), level(1, 1 + shift))) == expected
    assert waived(gap(109, 111, quake(1), level(1, 1 + shift)))


@pytest.mark.parametrize(
    ("before", "moving", "hides"), [(5.1, 0, True), (-5.1, 0.2, True), (4.9, 0, False), (5.1, 0.3, False)]
)
def test_a_tare_at_rest_may_hide_a_residual_beyond_the_limit(before, moving, hides):
    own = gap(108, 112, level(before, 0), sway(moving), mounting="drift", angle="60 deg")
    assert hides_residual(own, own.holes[0]) == hides
    assert not hides_residual(own, Hole("silent", 108, 1e3))


def moved(*motions, logging="triggered", partners=(), others=None, pause=(105, 115)):
    own = measured(*motions, unsent=[pause], logging=logging)
    return moved_in(own, own.pauses[0], partners, SiteMotion([named("b", *others)] if others else []))


def test_a_logger_that_reports_changes_pauses_only_when_slow_and_resumes_with_a_small_step():
    def fast(speed, first=0.0):
        return lambda t: speed * (np.clip(t, 104, 105) - 105 + (np.clip(t, 115, 116) - 115) * (not first))

    found = [
        moved(m, logging="on-change") for m in (level(0, 0.45), level(0, 0.55), fast(4), fast(7), fast(7, 1))
    ]
    assert found == [False, True, False, True, False]
    assert [moved(level(0, h), logging="on-change", pause=(105, 138)) for h in (0.5, 0.54)] == [False, True]


def test_a_triggered_logger_moved_in_a_pause_if_its_edges_or_its_partner_show_yielding():
    assert [moved(m) for m in (level(0, 1.9), level(0, 2.1), sway(0.9), sway(1.1))] == [False, True] * 2
    for peak, expected in ((0.95, False), (1.05, True)):
        assert moved(partners=[Partner(measured(quake(peak)), 2)], others=[quake(9)]) == expected


def test_without_a_partner_the_strong_part_of_the_sites_motion_must_be_recorded():
    assert [moved(others=[quake(peak)]) for peak in (1.9, 2.2)] == [False, True]
    assert [moved(others=[quake(20, 96, 102), quake(peak)]) for peak in (8, 11)] == [False, True]
    assert not moved(others=[quake(20, 115, 121)])
    asleep = {"unsent": [(100, 120)], "logging": "triggered"}
    assert moved(partners=[Partner(measured(**asleep), 1)], others=[quake(9)])
    assert moved(partners=[Partner(gap(100, 120), 1)], others=[quake(9)])


@pytest.mark.parametrize(("start", "end", "expected"), [(96, 108, True), (100, 112, False), (112, 124, True)])
def test_a_gap_that_displaced_another_member_is_not_waived_by_coming_back_to_the_same_place(
    start, end, expected
):
    assert waived(gap(108, 112), gap(start, end, level(0, 3, start + 1))) == expected
    assert waived(gap(108, 112), gap(108, 112, level(0, 3)))
    assert waived(gap(108, 112), gap(start, end, quake(1)))


def test_every_displaced_member_speaks_against_the_gap_that_it_shared():
    displaced = [gap(start, start + 12, level(0, 3, start + 1)) for start in (100, 115)]
    assert not waived(gap(104, 108), *displaced)
    assert not waived(gap(118, 122), *displaced)


@pytest.mark.parametrize(("first", "last"), [(107.1, 107.9), (106, 107.9), (112.1, 112.9), (112.1, 114)])
def test_the_jump_lies_between_the_two_samples_beside_the_gap(first, last):
    def beside(t):
        return 0.3 * ((t > first) & (t < last))

    for jump, expected in ((4.9, False), (5.1, True)):
        for sign in (1, -1):
            own = gap(108, 112, level(sign * jump, 0), beside)
            assert hides_residual(own, own.holes[0]) == expected


@pytest.mark.parametrize(("first", "last"), [(80, 108), (112, 140)])
def test_the_rest_level_of_each_side_comes_from_that_side(first, last):
    def rough_rest(t):
        return 0.06 * np.sin(2 * np.pi * t) * ((t > first) & (t < last))

    for shift, expected in ((0.0, True), (0.3, False)):
        assert waived(gap(108, 112, quake(1), rough_rest, level(0, shift))) == expected


def test_a_gap_has_both_sides_from_the_first_sample_to_the_last():
    assert waived(gap(100, 110, unsent=[(110, 1e3)]), yielding=True)
    assert waived(gap(100, 110, unsent=[(0, 100)]), yielding=True)


@pytest.mark.parametrize(
    ("end", "before", "after", "later", "usual", "expected"),
    [
        (111, 0, 0.55, 0, 0, False),
        (110, 0, 0.55, 0, 0, True),
        (111, 0, 0.45, 0, 0, True),
        (111, 0.7, 1.5, 0, 0, False),
        (111, 0.8, 1.5, 0, 0, True),
        (111, 0, 1.5, 1.4, 0, False),
        (111, 0, 1.5, 1.6, 0, True),
        (111, 0, 1.5, 0, 0.0023, False),
        (111, 0, 1.5, 0, 0.0025, True),
    ],
)
def test_a_long_gap_that_ends_in_the_tail_of_something_unusual_is_not_waived(
    end, before, after, later, usual, expected
):
    own = gap(100, end, sway(before, 90, 99), sway(after, end, end + 2), sway(later, 125, 130), usual=usual)
    assert waived(own) == expected


def test_a_side_that_never_comes_to_rest_gives_no_rest_level():
    assert waived(gap(108, 112, sway(0.7), level(0, 1)))


@pytest.mark.parametrize(("shift", "expected"), [(0.0, True), (1.0, False)])
def test_a_logger_that_sends_nothing_at_rest_has_a_rest_level_too(shift, expected):
    own = gap(
        100, 112, sway(0.4, 98, 114), level(0, shift), unsent=[(81, 97), (115, 139)], logging="on-change"
    )
    assert waived(own) == expected


def test_a_triggered_record_may_begin_just_before_the_motion_but_not_end_in_it():
    assert (moved(sway(3, 103, 104.5)), moved(sway(3, 115.5, 117))) == (True, False)


def named(name, *motions):
    return MotionMeasures(observed(name, *motions), FIRST, LAST)


@pytest.mark.parametrize(
    ("own", "others", "paired", "expected"),
    [
        (sway(0.5), [sway(0.4)], True, ("partner-elastic", 0.8, 2, "b")),
        (sway(0.1), [], False, ("at-rest", 0.2, 0.5, "a")),
        (sway(1), [], False, ("elastic-edges", 1, 2, "a")),
        (sway(1), [sway(1), sway(1)], False, ("site-watching", 2 / 3, 0.5, "b")),
        (sway(0.1), [sway(1, 104, 107)], False, ("knock", 3, 6, "b")),
    ],
)
def test_a_waiver_names_its_rule_its_figures_and_its_witness(own, others, paired, expected):
    own, others = gap(108, 112, own), [named(name, each) for name, each in zip("bc", others, strict=False)]
    partners = [Partner(others[0], 2)] if paired else []
    found = Waivers([own, *others], False).waiver(own, own.holes[0], partners)
    assert (found.outcome, found.start, found.end, found.fault) == ("passed", 108, 112, "gap")
    # The envelope's bins of two seconds lengthen a knock.
    slack = 1.01 if found.rule == "knock" else 0.02
    assert (found.rule, found.measured, found.threshold, found.witness) == pytest.approx(expected, abs=slack)
