"""Each figure of a status from what is known of the hand brace."""

from dataclasses import replace

import pytest

from shm_agent.common.faults import REMEDIES
from shm_agent.common.findings import Finding
from shm_agent.common.proof import Assumed, Case, Proof, Unwatched
from shm_agent.fatigue.curves import Scatter
from shm_agent.monitor.force_facts import ForceFacts, Fracture
from shm_agent.monitor.status import by_urgency, damage_words, level_of, status_of, unheard_status
from shm_agent.monitor.verdict_inputs import VerdictInputs
from tests.monitor.hand import member, spec

YEAR = 31_557_600


def status(low_cycle=0.0, of=None, **known):
    return status_of(
        VerdictInputs(low_cycle, **{"samples": 1} | known), of or member(), spec(storey="2", line="B")
    )


def agrees(found, **expected):
    return {key: found[key] for key in expected} == pytest.approx(expected)


def test_the_figures_are_in_the_units_that_their_names_say():
    extremes = {"highest_strain": 0.004, "lowest_strain": -0.006, "highest": 0.002, "lowest": -0.003}
    found = status(
        force=ForceFacts(1e3, 2e3, 3e3, None, None), residual=-0.001, residual_strain=-0.002, **extremes
    )
    assert agrees(found, peak_tension=0.004, peak_compression=0.006, peak_tension_mm=2, peak_compression_mm=3)
    assert agrees(found, peak_ductility=3, residual_mm=-1, residual_strain=-0.002)
    assert agrees(found, energy_kj=1, peak_tension_kn=2, peak_compression_kn=3, restrainer_margin=None)
    assert agrees(
        status(),
        peak_tension=0,
        peak_compression=0,
        peak_tension_mm=0,
        peak_compression_mm=0,
        peak_ductility=0,
    )


def test_what_is_known_is_handed_on_under_its_name():
    known = {
        "installation": 2,
        "time": 5.0,
        "time_base": "rows",
        "clock_offset": 3.0,
        "events": 4,
        "in_event": True,
    }
    known |= {
        "max_range": 0.01,
        "samples": 6,
        "repeats": 7,
        "set_aside": 8,
        "rejected": 9,
        "last_rejection": "why",
    }
    found = status(cumulative_inelastic=10, **known)
    assert agrees(found, cumulative_inelastic=10, beyond_tested_range=False, **known)
    assert agrees(found, id="a", description="", kind="brace", storey="2", line="B", partner=None)
    assert agrees(
        found, has_sensor=True, estimated=False, partner_estimate=None, model=member().curve.info.name
    )
    assert (found["limits"]["replace_at"], found["indicative"]) == (0.6, member().curve.info.indicative)


def test_damage_is_one_sum_and_the_events_left_come_after_a_year_of_wear():
    of = replace(member(), scatter=Scatter(0.3, 0.5))
    wear = {"wear_rate": 0.04 / YEAR, "quiet_seconds": YEAR}
    found = status(0.1, of, high_cycle=0.15, high_cycle_excess=0.1, worst_counted=0.1, events=1, **wear)
    assert agrees(
        found, damage=0.2, governs="high-cycle", level="ok", remaining_life=0.8, worst_event_damage=0.1
    )
    assert agrees(found, low_cycle_damage=0.1, high_cycle_damage=0.15, events_left=3)
    assert agrees(found, years_left=10, years_basis_days=365.25, fracture_probability_next=0.5)
    found = status(0.3, of, high_cycle=0.3, worst_counted=0.12, **wear)
    assert agrees(found, governs="low-cycle", level="warning", events_left=2, years_left=7.5)
    assert agrees(found, fracture_probability=0.5, fracture_probability_next=None)
    assert agrees(
        status(1.5), remaining_life=0, level="critical", high_cycle_damage=None, governs="low-cycle"
    )
    assert [level_of(damage, spec()) for damage in (0.499, 0.5)] == ["warning", "critical"]


def test_a_fractured_member_has_no_life_left():
    force = ForceFacts(0.0, 0.0, 0.0, Fracture(7.0, 700, 9e5, 1e5), None)
    found = status(0.1, replace(member(), scatter=Scatter(1, 0.5)), force=force, worst_counted=0.1)
    assert (found["fracture_sign"], found["events_left"], found["fracture_probability"]) == (
        {"time": 7, "sample": 700},
        0,
        None,
    )


def test_each_doubt_brings_its_remedy_once_and_its_estimate():
    gap = [Finding("coverage", "failed", 0, 1, "gap")]
    cases = [
        Case(0, 1, gap, estimate=0.2),
        Case(2, 3, gap, estimate=0.3),
        Case(4, 5, [], added=0.01, estimate=9),
    ]
    found = status(0.1, proof=Proof(cases, [Unwatched(6, 7, "b")], warnings=["dead"]))
    assert found["remedies"] == [REMEDIES["gap"], REMEDIES["dead"]]
    assert agrees(found, partner_estimate=0.61, estimated=True, lower_bound=True)
    assert (damage_words(found), damage_words(status(0.1))) == ("≥ 0.11000", "0.10000")
    assert "site calm" in status(proof=Proof(unwatched=[Unwatched(6, 7)]))["remedies"][0]


@pytest.mark.parametrize(
    ("known", "words"),
    [
        ({"of": replace(member(), estimated_from="b", margin=1.5)}, "motion of b, with a margin of 1.5"),
        ({"proof": Proof(warnings=["spike"])}, "Small events point to a spike"),
        ({"paused": True}, "paused"),
        ({"active_faults": ["spike"]}, "recovered from a spike"),
        (
            {"suggested_gate": 0.002, "faults": {"hum": 1, "gap": 1}},
            'mains hum, which is not counted. Mend it, or set gate = "2 mm"',
        ),
        ({"longest_blind": 11}, "blind for 11 s"),
        ({"longest_blind": 10}, None),
        ({"longest_blind": 11, "time_base": "rows"}, None),
        ({"spacing": 600}, "10 min apart"),
        ({"spacing": 0.07}, "0.07 s apart"),
        ({"events": 1, "spacing": 1, "time_base": "rows"}, None),
        ({"spacing": 0.066}, None),
        ({"prior_damage": 0.1}, "0.100 from before"),
        ({"carried_damage": 0.1}, "0.100 carried"),
        ({"proof": Proof(assumed=[Assumed(1, 0, 0.1)])}, "0.100 assumed"),
        ({"proof": Proof([Case(0, 1, [], added=0.1)])}, "0.100 estimated"),
        ({"notices": ["a unit"]}, "a unit"),
    ],
)
def test_one_note(known, words):
    notes = [note for note in status(**known)["notes"] if note not in status()["notes"]]
    assert [words in note for note in notes] == [True] * bool(words)


def test_a_member_that_was_never_heard_has_its_prior_damage_and_the_worst_come_first():
    unheard = unheard_status(member(prior_damage=0.1), spec())
    assert agrees(unheard, damage=0.1, verdict="insufficient-data", high_cycle_damage=None)
    ordered = by_urgency([status(0.1), status(0.2), status(0.3), unheard, status(0.5)])
    assert [each["damage"] for each in ordered] == [0.5, 0.1, 0.3, 0.2, 0.1]
