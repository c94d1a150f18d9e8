"""The finding for each member of a shaking. The brace yields at 2 mm."""

import numpy as np
import pytest
import rainflow
from shm_agent.site.evidence import MemberReview, Review

from shm_agent.site.review import review
from tests.decisions.observed import FIRST, LAST, level, observed, quake, sway

STRONG, ACROSS = quake(20), quake(0.1)
GAP, SILENT = [("gap", 109, 111)], [("silent", 90, 1e3)]


def reviewed(*seen, declared=False):
    return review(FIRST, LAST, seen, declared)


def faults(*seen, declared=False):
    return reviewed(*seen, declared=declared).findings.get("a", MemberReview()).faults


def peers_damage(motion):
    cycles = rainflow.extract_cycles(motion(np.arange(4000, 7000) / 50))
    return sum(count * (size / 200) ** 2 for size, _, count, *_ in cycles)


def test_a_shaking_matters_if_a_member_yielded_or_may_have_or_someone_says_so():
    assert reviewed(observed("a", quake(1.9))) == Review({}, False)
    assert reviewed(observed("a", quake(2.1))) == Review({}, True)
    assert reviewed(observed("a", quake(1)), declared=True) == Review({}, True)
    for peak, fault, matters in [
        (0.5, ("clipping", 110, 111), True),
        (0.5, ("stuck", 110, 150), True),
        (0.9, ("silent", 112, 1e3), False),
        (1.2, ("silent", 112, 1e3), True),
        (0.1, ("stuck", 110, 150), False),
    ]:
        found = reviewed(observed("a", quake(peak), faults=[fault]))
        assert found == Review({"a": MemberReview([fault[0]])}, matters)


def test_no_gap_is_waived_in_a_declared_earthquake():
    seen = observed("a", quake(1), faults=GAP)
    assert (faults(seen), faults(seen, declared=True)) == ([], ["gap"])


def test_a_slip_of_one_sensor_is_no_earthquake_for_the_others():
    seen = observed("a", sway(0.5), faults=GAP)
    assert faults(seen, observed("b", level(0, 9))) == []
    assert faults(seen, observed("b", STRONG)) == ["gap"]
    assert faults(seen, observed("b", level(0, 9), faults=[("stuck", 115, 119)])) == ["gap"]
    assert faults(seen, observed("b", quake(300))) == []


def test_motion_that_cannot_be_one_members_is_meaningless():
    assert reviewed(observed("a", quake(300))) == Review({"a": MemberReview(["oversize"])}, True)
    assert faults(observed("a", quake(1), faults=[("oversize", 110, 110)])) == ["oversize"]

    def two_series(first, second):
        return lambda t: np.where(np.arange(len(t)) % 2, first, second)

    assert faults(observed("a", two_series(-5, 5))) == ["interleaved"]
    assert faults(observed("a", two_series(-0.5, 0.5))) == ["interleaved"]
    assert faults(observed("a", two_series(0.5, 10), rate=10)) == ["interleaved"]
    for peaks in ({"rate": 10}, {"timed": False}, {"clocked": False}):
        assert "interleaved" not in faults(observed("a", two_series(-5, 5), **peaks))


@pytest.mark.parametrize(
    ("keys", "hertz", "expected"),
    [
        ({"rate": 50}, 1.0, []),
        ({"rate": 5}, 1.1, ["undersampled"]),
        ({"rate": 20}, 4.3, ["undersampled"]),
        ({"rate": 40}, 9.1, ["noise"]),
        ({"rate": 40, "timed": False}, 9.1, ["undersampled"]),
        ({"rate": 5, "logging": "triggered"}, 1.1, ["undersampled"]),
    ],
)
def test_rough_samples_are_too_slow_unless_no_building_is_that_fast(keys, hertz, expected):
    assert faults(observed("a", quake(20, hertz=hertz), **keys)) == expected


def test_a_slow_logger_is_in_doubt_in_an_earthquake_only():
    coarse = observed("a", quake(0.9, hertz=0.83), rate=2)
    for seen in (observed("a", rate=0.2), coarse):
        assert faults(seen, observed("b", quake(1))) == []
        assert faults(seen, observed("b", STRONG)) == faults(seen, declared=True) == ["undersampled"]
    absent = observed("a", rate=0.2, faults=SILENT)
    assert faults(absent, observed("b", quake(1))) == []
    assert "silent" in faults(absent, observed("b", STRONG))
    assert "silent" in faults(absent, declared=True)


def test_coarse_samples_of_a_small_event_are_excused_by_an_elastic_partner():
    seen = observed("a", quake(1.5, hertz=0.83), level(0, 0.4), rate=2, partner="b")
    assert reviewed(seen) == Review({"a": MemberReview(["undersampled"])}, True)
    assert faults(seen, observed("b", quake(1.5))) == []
    assert faults(seen, observed("b", quake(1.5)), declared=True) == ["undersampled"]


def test_a_sensor_that_shows_nothing_in_an_earthquake_is_dead():
    assert faults(observed("a"), observed("b", STRONG)) == ["dead"]
    assert faults(observed("a", ACROSS), observed("b", STRONG)) == []
    assert faults(observed("a"), observed("b", STRONG, clocked=False)) == ["dead"]
    assert faults(observed("a", clocked=False), observed("b", STRONG)) == ["dead"]
    assert faults(observed("a", faults=GAP), observed("b", STRONG)) == ["gap", "dead"]
    assert faults(observed("a"), declared=True) == []


def test_two_still_partners_are_believed_if_their_noise_hides_a_hundredth_of_the_motion():
    # Four times the noise band of 0.013 mm is a hundredth of a range of 5.2 mm.
    pair = observed("a", partner="c"), observed("c")
    assert [faults(*pair, observed("b", quake(peak))) for peak in (2.4, 2.9)] == [[], ["dead"]]
    assert faults(pair[0], observed("b", quake(2.4))) == ["dead"]
    assert faults(pair[0], observed("c", faults=GAP), observed("b", quake(2.4))) == ["dead"]
    assert faults(observed("a", partner="c", logging="on-change"), pair[1], observed("b", STRONG)) == []


def test_a_sensor_that_stops_while_the_others_go_on_has_let_go():
    def cut(peak):
        return lambda t: quake(peak)(t) * (t < 108.25)

    assert faults(observed("a", cut(20))) == ["detached"]
    assert faults(observed("a", cut(20), faults=[("stuck", 108.25, 140)])) == ["stuck"]
    assert faults(observed("a", cut(1)), observed("b", STRONG)) == ["detached"]
    assert faults(observed("a", cut(1), synchronised=False), observed("b", STRONG)) == []
    assert faults(observed("a", cut(1)), observed("b", quake(20, 100, 108))) == []


def test_flat_peaks_are_a_stop_unless_the_stroke_explains_them():
    def flat(t):
        return np.minimum(STRONG(t), 12)

    assert faults(observed("a", flat)) == ["stop"]
    assert faults(observed("a", flat, faults=[("clipping", 108, 112)])) == ["clipping"]
    assert faults(observed("a", flat, clocked=False)) == []


@pytest.mark.parametrize(("band", "expected"), [(0.004, []), (0.0041, ["hum"])])
def test_interference_is_a_doubt_when_it_is_wider_than_the_elastic_range(band, expected):
    assert faults(observed("a", STRONG, faults=[("hum", 80, 140, band), ("spike", 85, 85)])) == expected


@pytest.mark.parametrize(("at", "expected"), [(97.9, []), (98, ["spike"]), (120, ["spike"]), (120.1, [])])
def test_a_glitch_casts_doubt_on_an_event_that_matters(at, expected):
    spike = [("spike", at, at)]
    assert faults(observed("a", STRONG, faults=spike)) == expected
    assert faults(observed("a", quake(1), faults=spike)) == []
    assert faults(observed("a", quake(1), faults=spike), declared=True) == expected


def test_a_tare_that_wipes_out_a_residual_is_a_step():
    assert faults(observed("a", level(6, 0), faults=GAP)) == ["step"]
    assert faults(observed("a", level(4, 0), faults=GAP)) == []


def test_less_motion_than_the_partners_is_a_warning_while_elastic_and_else_a_doubt():
    for own, kind in ((0.0, "dead"), (0.3, "mismatch")):
        seen = observed("a", quake(own), partner="b", factor=2)
        assert reviewed(seen, observed("b", quake(0.95))).findings == {"a": MemberReview(warnings=[kind])}
        assert faults(seen, observed("b", quake(1.05))) == [kind]
        assert faults(seen, observed("b", quake(300))) == []


def test_a_member_that_is_warned_of_is_no_witness():
    site = [observed("a", faults=SILENT), observed("b", quake(1.5))]
    assert faults(*site, observed("c", quake(1.5), partner="b")) == []
    assert faults(*site, observed("c", quake(0.5), partner="b")) == ["silent"]


def test_a_warning_ends_when_the_member_moves_as_its_partner_does():
    def recovered(own, *others):
        found = reviewed(observed("a", own, partner="b", warned=True), *others).findings
        return "a" in found and found["a"].recovered

    assert recovered(quake(1), observed("b", quake(1)))
    assert recovered(quake(1))
    assert not recovered(ACROSS)
    assert not recovered(quake(0.5), observed("b", quake(1.5)))
    assert not recovered(quake(1), observed("b", quake(1), faults=GAP))
    assert not recovered(level(0, 1), observed("b", level(0, 1)))


@pytest.mark.parametrize("crowd", [0, 70])
def test_a_short_gap_is_filled_from_the_partner_with_a_margin_and_a_long_one_estimated(crowd):
    site = [observed("b", quake(10)), *(observed(f"m{n}", ACROSS, rate=10) for n in range(crowd))]
    short = observed("a", STRONG, faults=GAP, partner="b", factor=2)
    whole, seen = peers_damage(STRONG), peers_damage(lambda t: STRONG(t[abs(t - 110) > 0.999]))
    found = reviewed(short, *site).findings
    assert found == {"a": MemberReview(added_damage=pytest.approx(1.25 * whole - seen, rel=0.01))}
    long = observed("a", STRONG, faults=[("gap", 107, 113)], partner="b", factor=2)
    assert reviewed(long, *site).findings == {
        "a": MemberReview(["gap"], estimate=pytest.approx(whole, rel=0.01))
    }


def test_no_estimate_comes_from_a_partner_with_a_gap_or_for_a_mere_glitch():
    seen = observed("a", STRONG, faults=[("gap", 107, 113)], partner="b")
    found = reviewed(seen, observed("b", STRONG, faults=[("gap", 98.2, 99.2), ("stuck", 98.2, 99.2)]))
    assert found.findings["a"] == MemberReview(["gap"])
    spiked = observed("a", STRONG, faults=[("spike", 110, 110)], partner="b")
    assert reviewed(spiked, observed("b", STRONG)).findings == {"a": MemberReview(["spike"])}


def test_a_triggered_logger_that_slept_through_an_earthquake_is_in_doubt():
    asleep = {"unsent": [(95, 125)], "logging": "triggered"}
    assert faults(observed("a", **asleep), observed("b", quake(2.5))) == ["unrecorded"]
    assert faults(observed("a", **asleep), observed("b", quake(1))) == []
    assert faults(observed("a", partner="b", factor=3, **asleep), observed("b", quake(1))) == ["unrecorded"]


def test_members_that_yielded_and_can_no_longer_be_heard_still_count_as_an_earthquake():
    for seen, expected in ((observed("a"), "dead"), (observed("a", quake(1), faults=GAP), "gap")):
        assert review(FIRST, LAST, [seen], False, recalled=True) == Review(
            {"a": MemberReview([expected])}, True
        )


@pytest.mark.parametrize(
    ("peak", "shift", "expected"), [(0.9, 0.3, True), (0.9, 0.2, False), (0.3, 0.3, False)]
)
def test_a_coarse_logger_that_shows_little_is_in_doubt_if_the_member_has_shifted(peak, shift, expected):
    seen = observed("a", quake(peak, hertz=0.83), level(1, 1 + shift), rate=2)
    assert faults(seen) == ["undersampled"] * expected


def test_a_glitch_stays_a_doubt_when_a_gap_beside_it_is_filled():
    seen = observed("a", STRONG, faults=[*GAP, ("spike", 105, 105)], partner="b")
    found = reviewed(seen, observed("b", STRONG)).findings["a"]
    assert (found.faults, found.added_damage > 0) == (["spike"], True)


def test_coarse_samples_may_hide_yielding_however_small_they_are():
    found = reviewed(observed("a", quake(0.8, hertz=0.83), level(0, 0.3), rate=2))
    assert found == Review({"a": MemberReview(["undersampled"])}, True)


def test_slow_samples_of_a_slow_elastic_drift_are_sound():
    assert reviewed(observed("a", lambda t: np.interp(t, [100, 120], [0, 1.5]), rate=2)) == Review({}, False)


def test_a_sensor_that_froze_has_not_also_let_go_and_one_flaw_is_enough():
    frozen = observed("a", lambda t: STRONG(t) * (t < 108.25), faults=[("stuck", 115, 140)])
    assert faults(frozen) == ["stuck"]
    rough = observed("a", quake(5, hertz=1.1), rate=5, partner="b")
    assert faults(rough, observed("b", STRONG)) == ["undersampled"]


def test_samples_that_made_no_event_are_not_searched_for_flaws():
    flicker = observed("a", lambda t: 0.2 * (-1.0) ** np.arange(len(t)))
    assert reviewed(flicker) == Review({}, False)


def test_a_triggered_logger_keeps_its_own_faults_beside_its_pauses():
    seen = observed("a", STRONG, faults=[("clipping", 109, 111)], logging="triggered")
    assert faults(seen) == ["clipping"]
