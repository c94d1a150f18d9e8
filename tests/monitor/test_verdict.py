"""Events, demand measures, remaining life and the rules of the verdict."""

import numpy as np
import pytest
from scipy.stats import lognorm

from shm_agent.common.samples import Block
from tests.monitor.rig import alerts, blocks, live, monitor, recorded, restarted, seconds
from tests.signals import START, earthquake, quiet, saxey_damage, saxey_life

PANEL = {"model": "shear-panel-tamai", "yield_length": None, "yield_strain": None, "steel": "LY235"}
PANEL |= {"height": "240 mm", "width": "240 mm", "thickness": "12 mm"}
MILD = earthquake()


def test_no_data_is_insufficient_unless_the_member_is_worn_out_already():
    assert monitor().status()["verdict"] == "insufficient-data"
    assert monitor(prior_damage=0.5).status()["verdict"] == "replace"


@pytest.mark.parametrize(
    ("prior", "verdict", "level"),
    [
        (0.29, "reuse", "ok"),
        (0.3, "inspect", "warning"),
        (0.49, "inspect", "warning"),
        (0.5, "replace", "critical"),
    ],
)
def test_the_limits_with_the_least_reserve(prior, verdict, level):
    status = live(blocks(quiet(3)), prior_damage=prior).status()
    assert (status["verdict"], status["level"], status["reserve"]) == (verdict, level, 0.1)
    assert status["remaining_life"] == pytest.approx(1 - prior)


def test_the_reserve_is_the_largest_event():
    large = earthquake(peak=95)
    added = saxey_damage(large)
    status = live(blocks(np.r_[large, MILD]), prior_damage=0.6 - 2 * added).status()
    assert (status["events"], status["verdict"], status["events_left"]) == (2, "replace", 0)
    assert status["reserve"] == pytest.approx(added, rel=1e-4)
    assert f"{added:.3f}" in status["reasons"][0]


def test_replace_wins_over_missing_data():
    stream = blocks(earthquake(peak=135))
    status = live(stream[:20] + stream[21:]).status()
    assert (status["verdict"], status["lower_bound"]) == ("replace", True)


@pytest.mark.parametrize(
    ("values", "keys", "reason"),
    [
        ([0, 120, -120, 0], {}, "beyond the 6.00 %"),
        ([0, 25, 20], {}, "events have left, 20.0 mm"),
        ([0, 27, -27, 0], PANEL, "tested"),
        ([0, 21, -21, 0], PANEL | {"thickness": "8.5 mm"}, "buckles in shear"),
    ],
)
def test_reasons_to_inspect(values, keys, reason):
    status = recorded(values, **keys).status()
    assert status["verdict"] == "inspect"
    assert reason in " ".join(status["reasons"])


def test_a_jump_over_both_levels_raises_both_once():
    watched = live(blocks([0, 700, 0], step=1))
    assert [(alert.key, alert.level) for alert in alerts(watched, "damage")] == [
        ("warning",) * 2,
        ("critical",) * 2,
    ]
    watched = live(blocks([700, 0], START + 3, step=1), restarted(watched))
    assert not alerts(watched, "damage")


def test_an_event_keeps_its_figures_and_its_waveform_with_a_lead():
    watched = live(blocks(np.r_[quiet(20), MILD] + 77), prior_damage=0.1, zero="77 mm")
    (event,) = watched.events
    assert START + 30 < event.start < START + 32
    assert START + 45 < event.end < START + 55
    assert (event.open, event.verdict, event.faults) == (False, "reuse", [])
    assert 0.1 <= event.damage_before < 0.1 + 0.5 / 2e6  # the half cycle that triggers it
    assert event.damage_added == pytest.approx(saxey_damage(MILD), rel=1e-4)
    assert (event.highest, event.lowest) == pytest.approx((MILD.max() / 1000, MILD.min() / 1000))
    times, metres = (
        np.concatenate([getattr(part, name) for _, part in watched.changes.waveforms])
        for name in ("times", "deformation")
    )
    assert times[0] == pytest.approx(event.start - 5, abs=0.011)
    assert metres * 1000 == pytest.approx(MILD[round((times[0] - START - 20) * 100) :][: len(times)])


def test_remaining_life_in_events_and_as_a_probability():
    status, added = live(blocks(MILD), prior_damage=0.4).status(), saxey_damage(MILD)
    assert status["events_left"] == int((0.6 - 0.4 - added) / added)
    fracture = lognorm(0.37, scale=0.92)
    assert status["fracture_probability"] == pytest.approx(fracture.cdf(0.4 + added), rel=1e-3)
    assert status["fracture_probability_next"] == pytest.approx(fracture.cdf(0.4 + 2 * added), rel=1e-3)
    assert recorded(MILD, **PANEL).status()["fracture_probability"] is None


@pytest.mark.parametrize("step", [1, 900, 3600])
def test_thermal_movement_is_no_event_and_gives_years(step):
    def days(count, first=0):
        time = np.arange(first * 86400, (first + count) * 86400, step, dtype=float)
        return [Block(-15 * np.cos(2 * np.pi * time / 86400), times=START + time)]

    watched = monitor(min_history="10 d")
    watched.feed(days(9))
    assert watched.status()["years_left"] is None
    watched.feed(days(3, first=9))
    watched.feed(blocks(MILD - 15, START + 12 * 86400, size=len(MILD)))
    status = watched.status()
    assert (status["events"], status["years_basis_days"]) == (1, pytest.approx(12, abs=0.05))
    a_year = 365.25 / saxey_life(30 / 3800)
    assert status["years_left"] == pytest.approx((0.6 - status["damage"]) / a_year, rel=0.01)


def test_demand_measures_by_hand():
    # An elastic-plastic loop: 500 kN at ±5.7 mm, to ±20 mm. A cycle dissipates 4 × 500 × 14.3 kN·mm.
    path = [0, 5.7, 20, 8.6, -20, -8.6, 20]
    force = [0, 500, 500, -500, -500, 500, 500]
    status = recorded(path, force=np.array(force, float), force_unit="kN").status()
    assert status["energy_kj"] == pytest.approx((0.5 * 500 * 5.7 + 500 * 14.3 + 4 * 500 * 14.3) / 1000)
    assert (status["peak_tension_mm"], status["peak_compression_kn"]) == pytest.approx((20, 500))
    assert status["peak_ductility"] == pytest.approx(20 / 5.7)
    assert status["cumulative_inelastic"] == pytest.approx(0.5 * (2 * 20 / 5.7 - 4) + (2 * 40 / 5.7 - 4))
    assert status["fracture_sign"] is None


def elastic_plastic(path, strength=500.0, stiffness=500 / 5.7):
    force = np.zeros(len(path))
    for index, step in enumerate(np.diff(path), 1):
        force[index] = np.clip(force[index - 1] + stiffness * step, -strength, strength)
    return force


def test_only_a_lasting_loss_of_tension_is_a_sign_of_fracture():
    force = elastic_plastic(MILD) + np.random.default_rng(0).normal(0, 3, len(MILD))
    pulling = int(np.flatnonzero((force > 490) & (np.roll(force, 6) > 490) & (np.roll(force, -8) > 490))[-1])

    def sign(loads):
        return recorded(MILD, seconds(MILD), loads).status()["fracture_sign"]

    glitch, broken = force.copy(), force.copy()
    glitch[pulling], glitch[pulling - 4] = 0, 5000
    broken[pulling:] = np.minimum(broken[pulling:], 250)
    noise = np.random.default_rng(1).normal(0, 3, len(MILD))
    stiffer = elastic_plastic(MILD, stiffness=5 * 500 / 5.7)
    assert [sign(loads) for loads in (force, glitch, -force, noise, -noise, stiffer)] == [None] * 6
    assert sign(broken)["sample"] == pulling + 1
    assert recorded(MILD, seconds(MILD), broken).status()["verdict"] == "replace"


def test_a_stated_length_unit_wins_with_a_notice_and_any_other_only_warns():
    for unit, size in (("in", 25.4), ("V", 1), ("mm", 1)):
        watched = monitor()
        watched.feed([Block([0, 1, 0], unit=unit)])
        status = watched.status()
        assert status["max_range"] == pytest.approx(size / 3800)
        assert any(f'"{unit}"' in note for note in status["notes"]) == (unit != "mm")
