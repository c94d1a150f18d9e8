"""Each rule of docs/reference/verdict.md on both sides of its limit."""

from dataclasses import replace

import pytest

from shm_agent.common.findings import Finding
from shm_agent.common.proof import Assumed, Case, Proof, Unwatched
from shm_agent.monitor.force_facts import ForceFacts, Fracture
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.verdict import beyond_tested_range, judge, restrainer_margin
from shm_agent.monitor.verdict_inputs import VerdictInputs
from tests.monitor.hand import KEYS, member

BRACE = replace(
    member(curve=KEYS["curve"] | {"tested": [0.005, 0.06]}), restrainer_capacity=1200.0, buckling_strain=None
)
PANEL = replace(member(), kind="panel", buckling_strain=0.125)
MONTH, YEAR = 30 * 86400, 31_557_600
SIGN = Fracture(7.0, 700, 9e5, 1e5)


def judged(low_cycle=0.0, of=BRACE, limits=None, **known):
    proof = Proof(**{key: known.pop(key) for key in Proof.__struct_fields__ if key in known})
    known = VerdictInputs(low_cycle, proof=proof, **{"samples": 1, "time_base": "rows"} | known)
    return judge(known, of, MonitorSettings(**limits or {}))


def doubt(event, start, faults, recorded=True, **more):
    findings = [Finding("coverage", "failed", start, start + 1, fault, **more) for fault in faults]
    return Case(start, start + 1, findings, event=event, recorded=recorded)


def bounded(damage=0.0, **bounds):
    """An event that has passed a rule with a bound."""
    return Case(0, 1, [Finding("hidden-peaks", "passed", 0, 1, "undersampled", **bounds)], damage=damage)


def blind(*spans):
    return {"unwatched": [Unwatched(*span) for span in spans]}


def force(compression=0.0, fracture=None, returned=None):
    return ForceFacts(0.0, 0.0, compression, fracture, returned and replace(SIGN, returned=returned))


@pytest.mark.parametrize(
    ("known", "verdict", "words"),
    [
        ({"low_cycle": 0.299}, "reuse", "Damage 0.299 is below"),
        ({"low_cycle": 0.3}, "inspect", "warning level of 0.3"),
        ({"low_cycle": 0.1, "high_cycle_excess": 0.2}, "inspect", "Damage 0.300"),
        ({"low_cycle": 0.499}, "inspect", "warning level"),
        ({"low_cycle": 0.5}, "replace", "0.100 for the next earthquake (the minimum)"),
        ({"low_cycle": 0.2, "worst_counted": 0.399}, "reuse", "reserve of 0.399"),
        ({"low_cycle": 0.25, "worst_counted": 0.35}, "replace", "(the largest event so far)"),
        ({"left_strain": 0.005, "left": 0.005}, "inspect", "5.0 mm or 0.50 %, has reached"),
        ({"left_strain": -0.005, "left": -0.005}, "inspect", "-5.0 mm or -0.50 %, has reached"),
        ({"left_strain": 0.3, "left": 0.3}, "inspect", "300.0 mm"),
        ({"left_strain": -0.0049}, "reuse", ""),
        ({"of": PANEL, "left_strain": -0.0199}, "reuse", ""),
        ({"of": PANEL, "left_strain": -0.02}, "inspect", "limit of 0.0200 rad"),
        ({"of": PANEL, "max_range": 0.25}, "reuse", ""),
        ({"of": PANEL, "max_range": 0.252}, "inspect", "amplitude, 0.1260 rad, is beyond the 0.1250 rad"),
        ({"max_range": 0.06 + 1e-12}, "reuse", ""),
        ({"max_range": 0.0601}, "inspect", "6.01 %, is beyond the 6.00 %"),
        ({"force": force(1000.0)}, "reuse", ""),
        ({"force": force(1010.0)}, "inspect", "1.19 times"),
        ({"force": force(fracture=SIGN)}, "replace", "fracture at row 7"),
        ({"force": force(returned=0.5)}, "inspect", "At row 7"),
        ({"force": force(returned=9.0), "inspected_until": 8.0}, "inspect", "returned by row 9"),
        ({"force": force(returned=9.0), "inspected_until": 9.0}, "reuse", ""),
        ({"residual_strain": 0.3, "residual": 0.3}, "reuse", ""),
        ({"low_cycle": 0.1, "wear_rate": 0.49 / YEAR, "quiet_seconds": MONTH}, "reuse", ""),
        ({"low_cycle": 0.1, "wear_rate": 1 / YEAR, "quiet_seconds": MONTH}, "inspect", "limit in 183 days"),
        ({"wear_rate": 1 / YEAR, "quiet_seconds": MONTH - 1}, "reuse", ""),
        ({"wear_rate": 1 / YEAR, "quiet_seconds": MONTH, "limits": {"min_years_left": 0.5}}, "reuse", ""),
        ({"undecided_tone": 9e-7}, "reuse", ""),
        ({"low_cycle": 0.1, "undecided_tone": 0.02}, "inspect", "0.100000 without it, and about 0.120000"),
        ({"samples": 9, "dropped": {"spike": 4, "invalid": 5, "late": 7}}, "reuse", ""),
        ({"samples": 9, "dropped": {"spike": 5, "invalid": 5}}, "insufficient-data", "10 of 19"),
        ({"spacing": 600, "time_base": "unix"}, "reuse", "too slow to see an earthquake"),
        ({"samples": 0}, "insufficient-data", "No sample"),
        ({"still_shaking": True}, "insufficient-data", "strong shaking"),
        ({"recounting": True}, "insufficient-data", "counted again"),
        ({"cases": [doubt(None, 9, ["restored"])]}, "insufficient-data", "backup"),
        (blind((100, 400)), "insufficient-data", "for 5 min from row 100, so"),
        (blind((0, 1), (100, 400)), "insufficient-data", "row 100, nor 1 times before, so"),
        (blind((0, 1), (2, 3), (100, 400)), "insufficient-data", "row 100, nor 2 times before"),
        ({"longest_blind": 1e9}, "reuse", ""),
        ({"longest_blind": 60, "limits": {"max_blind_time": "60 s"}}, "reuse", ""),
        ({"longest_blind": 61, "limits": {"max_blind_time": "60 s"}}, "insufficient-data", "61 s, more than"),
        ({"cases": [doubt(4, 9, ["spike"])]}, "inspect", "Event 4 at row 9 is touched by a spike. Check"),
        ({"cases": [doubt(4, 9, ["spike"])], "limits": {"inspect_glitches": False}}, "reuse", ""),
        ({"cases": [doubt(None, 9, ["gap"], False)]}, "insufficient-data", "The shaking at row 9 was not"),
        ({"cases": [doubt(4, 9, ["spike", "gap"])]}, "insufficient-data", "data. Damage is a lower bound."),
        ({"cases": [doubt(4, 9, ["gap"], settled_by=1)]}, "reuse", "each of which is excused"),
        ({"cases": [doubt(4, 9, ["dead"], minor=True)]}, "reuse", "each of which is excused"),
        (blind((100, 400, "b")), "reuse", "each of which is excused"),
        ({"faults": {"gap": 1}}, "reuse", "each of which is excused"),
        ({"faults": {"spike": 1}}, "reuse", "No fault casts doubt"),
        ({"still_shaking": True, "end_is_inspected": True}, "reuse", ""),
        ({"force": force(returned=9.0), "inspected_until": 8.0, "offset": 1.0}, "reuse", ""),
        ({"assumed": [Assumed(1, 0, 0.1)], "high_cycle_excess": 0.2}, "inspect", "Damage 0.300"),
        ({"low_cycle": 9, "cases": [doubt(4, 9, ["oversize"])]}, "insufficient-data", "wrong either way"),
    ],
)
def test_one_rule(known, verdict, words):
    found = judged(**known)
    assert (found.verdict, found.lower_bound) == (verdict, verdict == "insufficient-data")
    assert words in found.reasons[0]
    assert found.reserve == max(0.1, known.get("worst_counted", 0))


def test_a_lower_bound_can_call_for_replacement_and_every_rule_gives_its_reason():
    found = judged(0.5, cases=[doubt(1, 0, ["gap"])])
    assert (found.verdict, found.lower_bound, len(found.reasons)) == ("replace", True, 3)


@pytest.mark.parametrize("count", [3, 4, 7])
def test_the_three_newest_doubts_are_named(count):
    reasons = judged(cases=[doubt(number, 0, ["gap"]) for number in range(1, count + 1)]).reasons
    assert [int(reason.split()[1]) for reason in reasons[:3]] == [count - 2, count - 1, count]
    assert ["earlier events" in reason for reason in reasons[3:]] == [True] * (count > 3)


@pytest.mark.parametrize(("compression", "margin"), [(0.0, None), (0.5, 2400), (600.0, 2), (1e-9, 1e6)])
def test_the_restrainers_margin(compression, margin):
    known = VerdictInputs(0.0, force=force(compression))
    assert restrainer_margin(known, BRACE) == margin
    assert restrainer_margin(known, PANEL) is None


def test_a_curve_that_states_no_tested_range_is_never_left():
    assert not beyond_tested_range(VerdictInputs(0.0, max_range=9.0), member())


@pytest.mark.parametrize(
    ("known", "cases", "verdict"),
    [
        # 0.25 and a share of 0.1, against the warning level of 0.3.
        ({"low_cycle": 0.25}, [bounded(0.1, most_added=0.49)], "reuse"),
        ({"low_cycle": 0.25}, [bounded(0.1, most_added=0.51)], "insufficient-data"),
        ({"low_cycle": 0.25}, [bounded(0.1, most_added=0.26)] * 2, "insufficient-data"),
        ({"low_cycle": 0.25}, [bounded(0.1, most_added=0.51, settled_by=1)], "reuse"),
        ({"low_cycle": 0.3}, [bounded(0.1, most_added=0.5)], "inspect"),
        # Twice 0.2·(1 + share), once as damage and once as reserve, against the replace limit of 0.6.
        ({"low_cycle": 0.2, "limits": {"warning": 0.5}}, [bounded(0.2, most_added=0.49)], "reuse"),
        (
            {"low_cycle": 0.2, "limits": {"warning": 0.5}},
            [bounded(0.2, most_added=0.51)],
            "insufficient-data",
        ),
        # The brace is a metre long, tested to a range of 60 mm, and may keep 5 mm.
        ({}, [bounded(most_range=0.06)], "reuse"),
        ({}, [bounded(most_range=0.0601)], "insufficient-data"),
        ({"max_range": 0.06}, [bounded(most_range=0.0601)], "insufficient-data"),
        ({"max_range": 0.061}, [bounded(most_range=0.07)], "inspect"),
        ({"of": PANEL}, [bounded(most_range=0.25)], "reuse"),
        ({"of": PANEL}, [bounded(most_range=0.251)], "insufficient-data"),
        ({}, [bounded(most_residual=0.0049)], "reuse"),
        ({}, [bounded(most_residual=0.005)], "insufficient-data"),
        ({"of": member(yield_length="500 mm")}, [bounded(most_residual=0.0026)], "insufficient-data"),
    ],
)
def test_a_bound_is_a_doubt_only_where_it_could_end_a_reuse(known, cases, verdict):
    assert judged(cases=cases, **known).verdict == verdict


def test_only_the_bounds_that_tip_the_verdict_are_named():
    tipping = bounded(0.1, most_added=0.6)
    assert judged(0.25, cases=[bounded(0.1, most_range=0.01), tipping]).doubts == [
        (tipping, ["undersampled"])
    ]


@pytest.mark.parametrize(("damage", "verdict"), [(0.44, "inspect"), (0.46, "insufficient-data")])
def test_a_bound_is_also_weighed_against_the_replace_limit(damage, verdict):
    assert judged(damage, cases=[bounded(0.05, most_added=1.0)]).verdict == verdict
