from dataclasses import replace

import numpy as np
import pytest

from shm_agent import DamageAccumulator, curve
from tests.fatigue.support import CURVES, RANGE_ONLY, SAXEY, fed, rough_signal

MILLIMETRES = 1000 * np.random.default_rng(5).normal(0, 0.004, 6000)
PAST, FUTURE = MILLIMETRES[:5000], MILLIMETRES[5000:]
SWT = curve("a36-swt")


@pytest.mark.parametrize("new", RANGE_ONLY.values(), ids=RANGE_ONLY)
@pytest.mark.parametrize("old", [SAXEY, SWT], ids=["from range only", "from stress"])
@pytest.mark.parametrize("stretch", [1.0, 25.4, -0.001])
def test_another_curve_length_and_unit_within_one_per_cent(old, new, stretch):
    options = {"scale": 1 / 1234 / abs(stretch), "yield_strain": 0.002}
    original = fed(PAST, old, scale=1 / 1000, yield_strain=0.0015)
    before = original.state()
    rescored, truth = original.rescored(new, stretch=stretch, **options), fed(PAST * stretch, new, **options)
    for more in ([], FUTURE * stretch):
        rescored.feed(more)
        truth.feed(more)
        assert rescored.damage == pytest.approx(truth.damage, rel=0.01)
        assert rescored.cumulative_inelastic == pytest.approx(truth.cumulative_inelastic, rel=0.001)
        assert (rescored.samples, rescored.max_range) == (truth.samples, truth.max_range)
        assert rescored.state()["residue"] == truth.state()["residue"]
        assert rescored.histogram()["damage"].sum() == pytest.approx(rescored.damage)
    assert original.state() == before
    assert DamageAccumulator.restore(rescored.state(), new, **options).damage == rescored.damage


@pytest.mark.parametrize("model", CURVES.values(), ids=CURVES)
def test_a_life_factor_or_a_yield_strain_alone_is_exact(model):
    shorter = replace(model, life_factor=0.1)
    rescored = fed(PAST, model, scale=0.001).rescored(shorter, scale=0.001, yield_strain=0.002)
    rescored.feed(FUTURE)
    truth = fed(MILLIMETRES, shorter, scale=0.001, yield_strain=0.002)
    assert rescored.damage == truth.damage
    assert rescored.cumulative_inelastic == pytest.approx(truth.cumulative_inelastic, rel=0.001)
    again = truth.rescored(model, scale=0.001, yield_strain=0.002)
    assert again.cumulative_inelastic == pytest.approx(truth.cumulative_inelastic, rel=1e-12)


def test_a_stress_curve_survives_a_change_of_unit_that_leaves_the_strains():
    rescored = fed(PAST, SWT, scale=0.001).rescored(SWT, scale=1, yield_strain=None, stretch=0.001)
    rescored.feed(FUTURE / 1000)
    assert rescored.damage == pytest.approx(fed(MILLIMETRES / 1000, SWT).damage, rel=1e-9)


@pytest.mark.parametrize("past", [[], [1.0], [0.0, 20, 5, 10]])
def test_a_stress_curve_can_be_taken_up_before_any_cycle_has_closed(past):
    rescored = fed(past).rescored(SWT, scale=0.001, yield_strain=None)
    rescored.feed(FUTURE)
    assert rescored.state() == fed([*past, *FUTURE], SWT, scale=0.001).state()


@pytest.mark.parametrize(("old", "scale", "stretch"), [(SAXEY, 0.001, 1), (SWT, 0.002, 1), (SWT, 0.001, -1)])
def test_past_stresses_cannot_be_made_up(old, scale, stretch):
    with pytest.raises(ValueError, match="only their ranges are kept"):
        fed(PAST, old, scale=0.001).rescored(SWT, scale=scale, yield_strain=None, stretch=stretch)


def test_cycles_that_straddle_a_threshold_are_refused():
    values = np.zeros(2001)
    values[1::2] = np.resize([0.00758, 0.00762], 1000)
    with pytest.raises(ValueError, match="too coarse"):
        fed([-0.0001, *values]).rescored(curve("aluminium-6061-t6"), scale=1, yield_strain=None)


def test_ranges_beyond_the_bins_are_refused():
    with pytest.raises(ValueError, match="too coarse"):
        fed(rough_signal(1, 500) * 1e-12).rescored(SAXEY, scale=1e12, yield_strain=None)


def test_cycles_missing_from_an_older_histogram_are_not_dropped():
    def with_histogram_of(samples):
        older = fed(PAST[:samples], scale=0.001).state()["histogram"]
        return DamageAccumulator.restore(
            fed(PAST, scale=0.001).state() | {"histogram": older}, SAXEY, scale=0.001
        )

    rescored = with_histogram_of(4975).rescored(SAXEY, scale=0.0011, yield_strain=None)
    assert rescored.damage == pytest.approx(fed(PAST, scale=0.0011).damage, rel=0.001)
    with pytest.raises(ValueError, match="lacks some of the cycles"):
        with_histogram_of(2500).rescored(SAXEY, scale=0.0011, yield_strain=None)


@pytest.mark.parametrize("stretch", [0, np.nan, np.inf])
def test_a_bad_stretch_is_refused(stretch):
    with pytest.raises(ValueError, match="stretch"):
        fed(PAST).rescored(SAXEY, scale=1, yield_strain=None, stretch=stretch)
