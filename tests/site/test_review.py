"""The finding for each member of a shaking. The brace yields at 2 mm."""

from typing import NamedTuple

import numpy as np
import pytest
import rainflow

from shm_agent.site.config_history import Pair
from shm_agent.site.review import review
from tests.site import observed as hand
from tests.site.observed import FIRST, LAST, level, quake, sway

STRONG, ACROSS = quake(20), quake(0.1)
GAP, SILENT = [("gap", 109, 111)], [("silent", 90, 1e3)]


class Outcome(NamedTuple):
    """What a sensor's findings come to."""

    faults: tuple | list = ()
    added_damage: float = 0.0
    estimate: float | None = None
    warnings: tuple | list = ()
    recovered: bool = False


class Summary(NamedTuple):
    findings: dict[str, Outcome]
    """Of the sensors of which there is anything to say."""
    matters: bool


def observed(name, *motions, partner=None, factor=1.0, **keys):
    return hand.observed(name, *motions, **keys), [Pair(name, partner, factor)] if partner else []


def raw(*seen, **severity):
    return review(
        FIRST, LAST, [each for each, _ in seen], [p for _, pairs in seen for p in pairs], **severity
    )


def outcome(findings):
    return Outcome(
        list(dict.fromkeys(each.fault for each in findings if each.doubtful)) or (),
        sum(each.added for each in findings),
        next((each.estimate for each in findings if each.estimate is not None), None),
        [each.fault for each in findings if each.minor] or (),
        any(each.rule == "recovered" for each in findings),
    )


def reviewed(*seen, **severity):
    found = raw(*seen, **severity)
    outcomes = {name: outcome(findings) for name, findings in found.findings.items()}
    return Summary({name: each for name, each in outcomes.items() if each != Outcome()}, bool(found.strong))


def faults(*seen, declared=False):
    return list(outcome(raw(*seen, declared=declared).findings["a"]).faults)


def peers_damage(motion):
    cycles = rainflow.extract_cycles(motion(np.arange(4000, 7000) / 50))
    return sum(count * (size / 200) ** 2 for size, _, count, *_ in cycles)


def test_a_shaking_matters_if_a_member_yielded_or_may_have():
    assert reviewed(observed("a", quake(1.9))) == Summary({}, False)
    assert reviewed(observed("a", quake(2.1))) == Summary({}, True)
    assert reviewed(observed("a", quake(1)), declared=True) == Summary({}, False)
    for peak, fault, matters in [
        (0.5, ("clipping", 110, 111), True),
        (0.5, ("stuck", 110, 150), True),
        (0.9, ("silent", 112, 1e3), False),
        (1.2, ("silent", 112, 1e3), True),
        (0.1, ("stuck", 110, 150), False),
    ]:
        found = reviewed(observed("a", quake(peak), faults=[fault]))
        assert found == Summary({"a": Outcome([fault[0]])}, matters)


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
    assert reviewed(observed("a", quake(300))) == Summary({"a": Outcome(["oversize"])}, True)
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
        ({"rate": 40}, 9.1, ["undersampled"]),
        ({"rate": 100}, 23, ["noise"]),
        ({"rate": 100, "timed": False}, 23, ["undersampled"]),
        ({"rate": 10}, 0.4, []),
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
    assert reviewed(seen) == Summary({"a": Outcome(["undersampled"])}, True)
    assert faults(seen, observed("b", quake(1.5))) == []
    assert faults(seen, observed("b", quake(1.5)), declared=True) == ["undersampled"]


def test_a_sensor_that_shows_nothing_in_an_earthquake_is_dead():
    assert faults(observed("a"), observed("b", STRONG)) == ["dead"]
    assert faults(observed("a", ACROSS), observed("b", STRONG)) == []
    assert faults(observed("a"), observed("b", STRONG, clocked=False)) == ["dead"]
    assert faults(observed("a", clocked=False), observed("b", STRONG)) == ["dead"]
    assert faults(observed("a", faults=GAP), observed("b", STRONG)) == ["dead", "gap"]
    assert faults(observed("a"), declared=True) == []


def test_a_partner_that_shows_nothing_is_no_witness():
    for keys in ({}, {"logging": "on-change"}):
        assert faults(observed("a", partner="c", **keys), observed("c"), observed("b", quake(2.4))) == [
            "dead"
        ]


def test_a_sensor_that_stops_while_the_others_go_on_has_let_go():
    def cut(peak):
        return lambda t: quake(peak)(t) * (t < 108.25)

    assert faults(observed("a", cut(20))) == []
    assert faults(observed("a", cut(20)), observed("b", quake(1))) == ["detached"]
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


def test_a_tare_passes_with_a_bound_on_the_residual_that_it_may_have_wiped_out():
    for step in (6, 4):
        findings = raw(observed("a", level(step, 0), faults=GAP)).findings["a"]
        (bound,) = [each for each in findings if each.needs_attention]
        assert (bound.fault, bound.doubtful) == ("step", False)
        assert bound.most_residual == pytest.approx(step / 1e3, abs=2e-5)


def test_less_motion_than_the_partners_is_a_warning_while_elastic_and_else_a_doubt():
    for own, kind in ((0.0, "dead"), (0.3, "mismatch")):
        seen = observed("a", quake(own), partner="b", factor=2)
        assert reviewed(seen, observed("b", quake(0.95))).findings == {"a": Outcome(warnings=[kind])}
        assert faults(seen, observed("b", quake(1.05))) == [kind]
        assert faults(seen, observed("b", quake(300))) == []


def test_a_member_that_is_warned_of_is_no_witness():
    site = [observed("a", faults=SILENT), observed("b", quake(1.5))]
    assert faults(*site, observed("c", quake(1.5), partner="b")) == []
    assert faults(*site, observed("c", quake(0.5), partner="b")) == ["silent"]


def test_a_warning_ends_when_the_member_moves_as_its_partner_does():
    def recovered(own, *others):
        found = reviewed(observed("a", own, partner="b", suspect=True), *others).findings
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
    assert found == {"a": Outcome(added_damage=pytest.approx(1.25 * whole - seen, rel=0.01))}
    long = observed("a", STRONG, faults=[("gap", 107, 113)], partner="b", factor=2)
    assert reviewed(long, *site).findings == {"a": Outcome(["gap"], estimate=pytest.approx(whole, rel=0.01))}


def test_no_estimate_comes_from_a_partner_with_a_gap_or_for_a_mere_glitch():
    seen = observed("a", STRONG, faults=[("gap", 107, 113)], partner="b")
    found = reviewed(seen, observed("b", STRONG, faults=[("gap", 98.2, 99.2), ("stuck", 98.2, 99.2)]))
    assert found.findings["a"] == Outcome(["gap"])
    spiked = observed("a", STRONG, faults=[("spike", 110, 110)], partner="b")
    assert reviewed(spiked, observed("b", STRONG)).findings == {"a": Outcome(["spike"])}


def test_a_triggered_logger_that_slept_through_an_earthquake_is_in_doubt():
    asleep = {"unsent": [(95, 125)], "logging": "triggered"}
    assert faults(observed("a", **asleep), observed("b", quake(2.5))) == ["unrecorded"]
    assert faults(observed("a", **asleep), observed("b", quake(1))) == []
    assert faults(observed("a", partner="b", factor=3, **asleep), observed("b", quake(1))) == ["unrecorded"]


def test_members_that_yielded_and_can_no_longer_be_heard_still_count_as_an_earthquake():
    for seen, expected in ((observed("a"), "dead"), (observed("a", quake(1), faults=GAP), "gap")):
        assert reviewed(seen, recalled=True).findings == {"a": Outcome([expected])}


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
    assert found == Summary({"a": Outcome(["undersampled"])}, True)


def test_slow_samples_of_a_slow_elastic_drift_are_sound():
    assert reviewed(observed("a", lambda t: np.interp(t, [100, 120], [0, 1.5]), rate=2)) == Summary({}, False)


def test_a_sensor_that_froze_has_not_also_let_go_and_one_flaw_is_enough():
    frozen = observed("a", lambda t: STRONG(t) * (t < 108.25), faults=[("stuck", 115, 140)])
    assert faults(frozen) == ["stuck"]
    rough = observed("a", quake(5, hertz=1.1), rate=5, partner="b")
    assert faults(rough, observed("b", STRONG)) == ["undersampled"]


def test_samples_that_made_no_event_are_not_searched_for_flaws():
    flicker = observed("a", lambda t: 0.2 * (-1.0) ** np.arange(len(t)))
    assert reviewed(flicker) == Summary({}, False)


def test_a_triggered_logger_keeps_its_own_faults_beside_its_pauses():
    seen = observed("a", STRONG, faults=[("clipping", 109, 111)], logging="triggered")
    assert faults(seen) == ["clipping"]


def test_a_sound_sensor_in_an_earthquake_passes_each_rule_by_name():
    findings = raw(observed("a", STRONG, partner="b", factor=2), observed("b", quake(10))).findings["a"]
    rules = {each.rule: each for each in findings}
    assert set(rules) == {
        "hidden-peaks",
        "alive",
        "stillness",
        "partner-stillness",
        "flat-peaks",
        "partner-share",
        "coverage",
    }
    assert {(each.outcome, each.fault, each.start, each.end) for each in findings} == {
        ("passed", None, 100, 120)
    }
    share = rules["partner-share"]
    assert (share.measured, share.witness) == (pytest.approx(1, abs=0.01), "b")
    assert (rules["alive"].measured, rules["alive"].threshold) == pytest.approx(
        (40, 0.02), rel=0.01, abs=0.016
    )
    assert (rules["coverage"].measured, rules["coverage"].threshold) == (0, 0)


@pytest.mark.parametrize(
    ("own", "keys", "expected"),
    [
        (STRONG, {"faults": GAP}, ("coverage", 109, 111, 2, 0)),
        (STRONG, {"faults": [("stuck", 90, 99)]}, ("coverage", 90, 99, 1, 0)),
        (STRONG, {"faults": [("spike", 110, 111)]}, ("glitch", 110, 111, 1, 0)),
        (STRONG, {"faults": [("hum", 80, 140, 0.005)]}, ("interference", 100, 120, 5, 4)),
        (quake(300), {}, ("plausible", 100, 120, 598, 200)),
        (ACROSS, {"rate": 0.2}, ("largest-step", 100, 120, 0.06 / 0.11, 0.2)),
    ],
)
def test_a_failure_names_its_rule_its_time_and_its_figures(own, keys, expected):
    findings = raw(observed("a", own, **keys), observed("b", STRONG)).findings["a"]
    (found,) = [each for each in findings if each.doubtful]
    assert (found.rule, found.start, found.end) == expected[:3]
    assert (found.measured, found.threshold) == pytest.approx(expected[3:], rel=0.005)


def test_a_dead_sensors_witness_is_the_member_that_moved_most():
    found = raw(observed("a"), observed("b", quake(5)), observed("c", STRONG))
    assert [(each.rule, each.witness) for each in found.findings["a"] if each.doubtful] == [("alive", "c")]
    assert found.yielded == found.strong == {"b", "c"}
