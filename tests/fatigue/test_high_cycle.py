import json
import pickle

import fatpack
import numpy as np
import pytest

from shm_agent import DamageAccumulator, curve
from shm_agent.fatigue.high_cycle import HighCycleCurve
from tests.fatigue.support import CURVES, SAXEY, fed, peer_cycles, rough_signal
from tests.signals import saxey_damage

DETAIL = HighCycleCurve(100e6, 0.0015)
WIND = rough_signal(1, 20_000) / 12


def peer_damage(values, category=100, yield_strain=0.0015):
    sizes, counts = peer_cycles(values)
    stresses = 205_000 * np.minimum(sizes, 2 * yield_strain)
    return np.sum(counts / fatpack.TriLinearEnduranceCurve(category).get_endurance(stresses))


@pytest.mark.parametrize(
    ("amplitude", "cycles", "damage"),
    [(0.085, 63_900, 1.35), (0.0425, 376_000, 0.99), (0.03, 1_140_000, 1.06), (0.017, 5_350_000, 0.81)],
)
def test_maedas_elastic_failures(amplitude, cycles, damage):
    miner = fed(
        np.resize([amplitude, -amplitude], 2001), scale=0.01, high_cycle=HighCycleCurve(100e6, 0.00126)
    )
    assert miner.high_cycle_damage * cycles / 1000 == pytest.approx(damage, abs=0.005)


@pytest.mark.parametrize("name", CURVES)
def test_the_second_sum_agrees_with_fatpack_and_leaves_the_first_alone(name):
    both, alone = fed(WIND, CURVES[name], high_cycle=DETAIL), fed(WIND, CURVES[name])
    assert both.high_cycle_damage == pytest.approx(peer_damage(WIND), rel=1e-9)
    assert (both.damage, alone.high_cycle_damage) == (alone.damage, None)
    assert both.histogram(high_cycle=True)["damage"].sum() == pytest.approx(peer_damage(WIND), rel=1e-3)


def test_nothing_counts_below_the_cut_off_and_yielding_caps_the_stress():
    def cycle(stress, detail=DETAIL):
        in_kernel = fed([0, stress / 205_000, 0], high_cycle=detail).high_cycle_damage
        assert in_kernel == pytest.approx(detail.cycle_damage(stress / 205_000), rel=1e-12, abs=0)
        return in_kernel

    assert (cycle(40.4), cycle(40.5)) == (0, pytest.approx(1e-8, rel=0.01))
    assert cycle(1e300) == cycle(5000) == pytest.approx(6.15**3 / 2e6)
    assert cycle(5000, HighCycleCurve(500e6, 0.0001)) == 0


def test_any_chunking_and_restart_gives_the_same_bits_even_with_an_old_histogram():
    miner = DamageAccumulator(SAXEY, high_cycle=DETAIL)
    old = miner.state()["histogram"]
    for chunk in np.array_split(WIND, 37):
        miner.feed(chunk)
        state = miner.state(histogram=False)
        assert "histogram" not in state
        miner = DamageAccumulator.restore(state | {"histogram": old}, SAXEY, high_cycle=DETAIL)
    whole = fed(WIND, high_cycle=DETAIL)
    assert miner.high_cycle_damage == whole.high_cycle_damage
    assert pickle.loads(pickle.dumps(whole)).high_cycle_damage == whole.high_cycle_damage
    assert json.dumps(state["high_cycle_basis"])


def test_a_state_without_the_sum_or_with_another_category_gets_it_from_the_histogram():
    released = {key: value for key, value in fed(WIND).state().items() if "high_cycle" not in key}
    other = fed(WIND, high_cycle=HighCycleCurve(71e6, 0.0015)).state()
    switched_off = DamageAccumulator.restore(other, SAXEY).state()
    for state in (released, other, switched_off):
        restored = DamageAccumulator.restore(state, SAXEY, high_cycle=DETAIL)
        assert restored.high_cycle_damage == pytest.approx(peer_damage(WIND), rel=1e-3)


@pytest.mark.parametrize(("scale", "stretch"), [(1, 1), (0.5, 1), (1, -2)])
def test_scoring_again_follows_the_strains(scale, stretch):
    detail = HighCycleCurve(80e6, 0.001)
    for before in (None, DETAIL, detail):
        again = fed(WIND, high_cycle=before).rescored(
            curve("a36-coffin-manson"), scale=scale, yield_strain=0.001, stretch=stretch, high_cycle=detail
        )
        assert again.high_cycle_damage == pytest.approx(
            peer_damage(WIND * scale * stretch, 80, 0.001), rel=2e-3
        )


def test_the_share_of_damage_below_a_range():
    small, large = 1000 / SAXEY.cycles_to_failure(0.002), 1 / SAXEY.cycles_to_failure(0.02)
    miner = fed([0, 0.002] * 1000 + [0])
    assert (fed([]).share_below(0.005), miner.share_below(0.005), miner.share_below(0)) == (0, 1, 0)
    miner.feed([0.02, 0])
    assert miner.share_below(0.005) == pytest.approx(small / (small + large), rel=1e-5)


def test_quiet_samples_are_added_to_a_count_that_has_begun():
    miner = fed([0, 0.01])
    miner.add_quiet_samples(98)
    assert (miner.samples, miner.damage) == (100, fed([0, 0.01]).damage)
    with pytest.raises(ValueError, match="after feeding a first value"):
        fed([]).add_quiet_samples(1)


def one_sum(values, life_factor=1.0, category=100e6):
    miner = DamageAccumulator(
        curve("brb-saxey", life_factor=life_factor),
        scale=1 / 3800,
        high_cycle=HighCycleCurve(category, 0.0015),
    )
    miner.feed(values)
    return miner


MIXED = np.r_[np.tile([3.0, -3.0], 5000), 0, np.tile([40.0, -40.0], 3), 2, -2, 1]
"""Wind, which does most on the high-cycle curve, and an earthquake, which does most on Saxey's."""


def test_each_cycle_counts_on_its_worse_curve_whatever_the_chunks_and_restores():
    whole, first = one_sum(MIXED), one_sum(MIXED[:7001])
    assert whole.combined_damage == pytest.approx(saxey_damage(MIXED), rel=1e-6)
    assert whole.combined_damage > 1.3 * max(whole.damage, whole.high_cycle_damage)
    resumed = pickle.loads(pickle.dumps(first))
    resumed.feed(MIXED[7001:])
    assert resumed.combined_damage == whole.combined_damage


@pytest.mark.parametrize(("life_factor", "category"), [(1.0, 100e6), (0.1, 100e6), (5.0, 100e6), (1.0, 50e6)])
def test_an_older_state_or_another_curve_gets_the_one_sum_from_the_histogram(life_factor, category):
    state, expected = one_sum(MIXED).state(), one_sum(MIXED, life_factor, category)
    older = {key: value for key, value in state.items() if key != "closed_excess"}
    settings = {"scale": 1 / 3800, "high_cycle": expected.high_cycle}
    for found in (
        DamageAccumulator.restore(state, expected.curve, **settings),
        DamageAccumulator.restore(older, expected.curve, **settings),
        one_sum(MIXED).rescored(expected.curve, yield_strain=None, **settings),
    ):
        assert found.combined_damage == pytest.approx(expected.combined_damage, rel=1e-3)
