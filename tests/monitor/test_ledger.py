"""A member's counted damage through a restart, a corrected config and a carry. Readings are in metres."""

from dataclasses import replace

import numpy as np
import pytest

from shm_agent.fatigue.high_cycle import HighCycleCurve
from shm_agent.monitor.ledger import DamageLedger, Sums
from shm_agent.monitor.scoring_config import scoring_config_of
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.store.database import pack, unpack
from tests.monitor.hand import member

CYCLE = [0.0, 0.02, 0.0]
"""Damage 0.01, and 2 · (20 − 4)/2 = 16 yield deformations of inelastic travel."""
DETAIL = HighCycleCurve(820e6, 0.002)
"""Any cycle that yields has a stress range of 820 MPa, and does 1/2,000,000 on this."""


def opened(of, former=None, carry=False):
    config = scoring_config_of(of, MonitorSettings())
    if former is None:
        return DamageLedger(of, config)
    saved, histogram = unpack(pack(former.saved(False))), former.miner.state()["histogram"]
    if not carry:
        return DamageLedger(of, config, saved, histogram=histogram)
    ledger = DamageLedger(of, former.state.basis, saved, histogram=histogram)
    ledger.rescoring = ledger.carry(of, config)
    return ledger


def fed(ledger, readings=CYCLE):
    ledger.feed(ledger.from_origin(np.array(readings)))
    return ledger


def test_the_sums_add_and_subtract_each_by_itself():
    assert Sums(1, 2, 1).plus(Sums(4, 8, 5)) == (5, 10, 6)
    assert Sums(0.5, 2, 2).over(Sums(0.25, 8, 1)) == (0.25, 0, 0)
    assert Sums(1, 0.5, 0.5).over(Sums(4, 0.25, 0.375)) == (0, 0.25, 0.125)
    assert (Sums(1, 2, 1.5).total, Sums(1, 2).total) == (2.5, 2)


def test_the_margin_multiplies_both_sums_and_not_the_prior_damage():
    of = replace(member(prior_damage=0.2), margin=1.5, high_cycle=DETAIL)
    first = fed(opened(of))
    for ledger in (first, opened(of, first)):
        assert ledger.counted == pytest.approx((0.015, 0.75e-6, 0))
        assert (ledger.damage, ledger.rescoring) == (pytest.approx(0.215), None)
    assert fed(opened(member())).counted == pytest.approx((0.01, 0, 0))


def test_every_carry_adds_to_those_before():
    of = replace(member(prior_damage=0.2), high_cycle=DETAIL)
    ledger = fed(opened(of), [0.0, 0.04, 0.0])
    for _ in range(2):
        ledger = fed(opened(of, ledger, carry=True))
    assert ledger.counted == pytest.approx((0.06, 1.5e-6, 0))
    assert (ledger.damage, ledger.samples, ledger.max_range) == pytest.approx((0.26, 9, 0.04))
    assert ledger.cumulative_inelastic == pytest.approx(36 + 16 + 16)


def test_a_carry_takes_on_a_new_mounting_and_a_new_prior_damage():
    ledger = opened(member(mounting="drift", angle="60 deg", prior_damage=0.1), fed(opened(member())), True)
    assert (ledger.rescoring.stretch, ledger.rescoring.restarted) == (pytest.approx(2), True)
    assert fed(ledger).damage == pytest.approx(0.1 + 0.01 + 0.0025)


@pytest.mark.parametrize(
    ("keys", "damage", "stretch", "deformation", "force"),
    [
        ({"yield_length": "500 mm"}, 4, 1, 1, 1),
        ({"life_factor": 0.5, "force_scale": 3}, 2, 1, 1, 3),
        ({"scale": 2}, 4, 2, 2, 1),
        ({"mounting": "drift", "angle": "60 deg"}, 0.25, 1, 0.5, 1),
    ],
)
def test_a_correction_scales_what_was_counted_and_not_what_was_carried(
    keys, damage, stretch, deformation, force
):
    former = fed(opened(member(prior_damage=0.1), fed(opened(member())), carry=True))
    ledger = opened(member(prior_damage=0.2, **keys), former)
    found = ledger.rescoring
    assert ledger.damage == pytest.approx(0.21 + 0.01 * damage, rel=1e-3)
    assert (found.damage_ratio, found.ratio_at(0.02)) == pytest.approx((damage, damage), rel=1e-3)
    assert (found.stretch, found.deformation_ratio, found.force_ratio) == pytest.approx(
        (stretch, deformation, force)
    )
    assert (found.fixed_damage, found.ratio_at(0.0)) == (pytest.approx((0.11, 0.21)), 1)


def test_a_correction_between_two_drift_mountings_with_margins():
    old = replace(member(mounting="drift", angle="60 deg"), margin=2.0, high_cycle=DETAIL)
    ledger = opened(replace(old, margin=3.0), fed(opened(old)))
    assert ledger.counted == pytest.approx((0.0075, 1.5e-6, 0), rel=1e-3)
    assert (ledger.rescoring.ratio_at(0.01), ledger.rescoring.deformation_ratio) == pytest.approx((1.5, 1))
    assert ledger.cumulative_inelastic == pytest.approx(6, rel=1e-2)


def test_one_cycle_is_rescored_by_its_own_size():
    # On range = 0.2/N, a cycle of 10 mm does 0.05, and did 0.0025 before.
    keys = {"mounting": "drift", "angle": "60 deg"}
    linear = member(curve={"measure": "range", "life": "cycles", "terms": [[0.2, -1.0]]}, **keys)
    assert opened(linear, fed(opened(member(**keys)))).rescoring.ratio_at(0.01) == pytest.approx(20)


def test_before_the_first_sample_any_change_is_taken_on():
    ledger = opened(member(scale=-1, zero="3 mm", yield_length="500 mm"), opened(member()))
    assert (ledger.zero, ledger.rescoring.damage_ratio, ledger.rescoring.ratio_at(0.02)) == (-0.003, 1, 1)
    assert fed(ledger).damage == pytest.approx(0.04)
    with pytest.raises(ValueError, match="another way"):
        opened(member(), ledger)


def test_a_corrected_zero_moves_the_deformation_and_not_the_count():
    ledger = fed(opened(member()), [0.005, 0.025, 0.005])
    assert (ledger.zero, ledger.deformation(0.02)) == (0.005, 0.02)
    ledger = opened(member(zero="1 mm", scale=2, yield_length="500 mm"), ledger)
    assert (ledger.zero, ledger.deformation(0.0), ledger.strain(0.001)) == pytest.approx((0.001, 0.009, 0.02))
    assert ledger.from_origin(np.array([0.01])) == pytest.approx([0])
    assert opened(member(scale=2), ledger).deformation(0.0) == 0


def test_after_a_rezero_the_next_reading_stands_for_the_last_whatever_zero_says():
    ledger = opened(member(zero="1 mm"), fed(opened(member()), [0.005, 0.025, 0.008]))
    ledger.rezero(0.003)
    assert ledger.zero == pytest.approx(-0.004)
    ledger = opened(member(zero="50 mm", scale=2), ledger)
    assert ledger.deformation(ledger.from_origin(np.array([0.1, 0.101]))) == pytest.approx([0.014, 0.015])
    assert opened(member(zero="70 mm", scale=2), ledger).zero == pytest.approx(0.086)


def test_strain_leaves_out_the_elastic_stretch_outside_the_core():
    ledger = fed(opened(replace(member(), elastic_correction=(0.003, 0.001))), [0.0, 0.021, 0.0])
    assert (ledger.strain(0.021), ledger.deformation(0.021), ledger.damage) == pytest.approx(
        (0.02, 0.021, 0.01)
    )


def test_the_gate_holds_before_and_after_a_restart():
    for ledger in (opened(member()), opened(member(), opened(member()))):
        assert fed(ledger, [0.0, 0.0001, 0.0, 0.0001, 0.0]).damage == 0


def test_a_brace_at_sixty_degrees_deforms_by_half_the_drift():
    assert opened(member(mounting="drift", angle="60 deg")).deformation(0.02) == pytest.approx(0.01)


def test_a_stated_zero_holds_from_the_first_sample():
    ledger = opened(member(zero="3 mm"))
    assert ledger.deformation(ledger.from_origin(np.array([0.01]))) == pytest.approx([0.007])


@pytest.mark.parametrize(("stated", "damage"), [(0.2, 0), (0.1, 0.1)])
def test_a_successor_has_only_a_prior_damage_that_was_written_for_it(stated, damage):
    new = member(prior_damage=stated)
    ledger = fed(opened(member(prior_damage=0.2))).successor(new, scoring_config_of(new, MonitorSettings()))
    assert (ledger.damage, ledger.samples) == (damage, 0)
