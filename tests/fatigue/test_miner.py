import copy
import pickle

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shm_agent import DamageAccumulator, curve
from tests.fatigue.support import CURVES, RANGE_ONLY, SAXEY, exact_damage, fed, peer_cycles, rough_signal
from tests.shared import shared_file

OPTIONS = {"scale": 0.7, "yield_strain": 0.0015}


def results(miner):
    readings = miner.damage, miner.samples, miner.max_range, miner.cumulative_inelastic
    return *readings, miner.histogram().tolist(), miner.state()


def saved_and_restored(miner, gate):
    state = msgspec.msgpack.decode(msgspec.msgpack.encode(miner.state()))
    return DamageAccumulator.restore(state, miner.curve, gate, **OPTIONS)


@pytest.mark.parametrize("model", RANGE_ONLY.values(), ids=RANGE_ONLY)
@pytest.mark.parametrize("seed", [0, 1])
def test_readings_agree_with_rainflow_and_the_exact_curve(model, seed):
    strains = rough_signal(seed, 3000)
    sizes, counts = peer_cycles(strains)
    miner = fed(strains * 128, model, scale=1 / 128, yield_strain=0.0015)
    assert miner.damage == pytest.approx(exact_damage(strains, model), rel=1e-6)
    assert miner.cumulative_inelastic == pytest.approx(np.sum(counts * np.maximum(0, 2 * sizes / 0.0015 - 4)))
    assert (miner.samples, miner.max_range) == (3000, np.ptp(strains))
    rows = miner.histogram()
    assert rows["count"].sum() == counts.sum()
    assert np.sum(rows["count"] * rows["range"]) == pytest.approx(np.sum(counts * sizes))
    assert rows["damage"].sum() == pytest.approx(miner.damage)
    assert np.all(np.diff(rows["range"]) > 0)


@pytest.mark.parametrize(
    ("name", "yield_length", "yield_deformation", "samples", "damage", "inelastic"),
    [("PC160", 176, 0.251, 34_100, 0.62091, 1063.0), ("PC250", 179.4, 0.255, 16_325, 0.24736, 430.6)],
)
def test_real_brace_tests(name, yield_length, yield_deformation, samples, damage, inelastic):
    path = shared_file(f"data/brb_{name}.csv")
    column = path.read_text().partition("\n")[0].split(",").index("Deformation[in]")
    inches = np.loadtxt(path, delimiter=",", skiprows=1, usecols=column)
    miner = fed(inches, scale=1 / yield_length, yield_strain=yield_deformation / yield_length)
    assert (miner.samples, round(miner.damage, 5)) == (samples, damage)
    assert round(miner.cumulative_inelastic, 1) == inelastic


@pytest.mark.parametrize("values", [[], [0.3], [0.3] * 5000, [np.nan]], ids=["empty", "one", "flat", "nan"])
def test_nothing_to_count(values):
    miner = fed(values, **OPTIONS)
    assert (miner.damage, miner.max_range, miner.cumulative_inelastic, len(miner.histogram())) == (0, 0, 0, 0)
    assert results(saved_and_restored(miner, 0.0)) == results(miner)
    assert fed(values).cumulative_inelastic is None


@pytest.mark.parametrize("model", CURVES.values(), ids=CURVES)
@pytest.mark.parametrize(("seed", "gate"), [(0, 0.0), (1, 0.0), (2, 1 / 128), (3, 0.007)])
def test_a_cut_or_a_restart_at_any_sample_changes_no_bit(model, seed, gate):
    values = rough_signal(seed, 60)
    values[[0, 17]] = np.nan
    whole = results(fed(values, model, gate, **OPTIONS))
    stepwise = fed([], model, gate, **OPTIONS)
    for cut in range(len(values) + 1):
        miner = fed(values[:cut], model, gate, **OPTIONS)
        restored = saved_and_restored(miner, gate)
        assert results(miner) == results(restored) == results(stepwise)
        for going_on in (miner, restored):
            going_on.feed(values[cut:])
            assert results(going_on) == whole
        stepwise.feed(values[cut : cut + 1])


@given(
    name=st.sampled_from(list(CURVES)),
    seed=st.integers(0, 1000),
    gate=st.sampled_from([0.0, 0.002, 0.02]),
    cuts=st.lists(st.tuples(st.integers(0, 6000), st.booleans()), max_size=12),
)
def test_any_chunking_of_a_long_stream_changes_no_bit(name, seed, gate, cuts):
    values = rough_signal(seed, 6000)
    values[1500:4500] = values[1499] + values[1500:4500] / 500  # a quiet stretch
    miner, start = fed([], CURVES[name], gate, **OPTIONS), 0
    for end, restart in [*sorted(cuts), (len(values), False)]:
        miner.feed(values[start:end])
        miner, start = saved_and_restored(miner, gate) if restart else miner, end
    assert results(miner) == results(fed(values, CURVES[name], gate, **OPTIONS))


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda miner: pickle.loads(pickle.dumps(miner))]
)
def test_a_copy_goes_its_own_way(duplicate):
    values = rough_signal(1, 200)
    original = fed(values[:100], curve("a36-swt"), 0.001, **OPTIONS)
    before, twin = results(original), duplicate(original)
    twin.feed(values[100:])
    assert results(twin) == results(fed(values, curve("a36-swt"), 0.001, **OPTIONS))
    assert results(original) == before


def test_a_long_ring_down_is_kept_whole_until_a_larger_swing_closes_it():
    ring_down = np.linspace(0.02, 0.001, 20_000) * np.resize([1, -1], 20_000)
    miner = saved_and_restored(fed(ring_down, **OPTIONS), 0.0)
    assert miner.damage == pytest.approx(exact_damage(ring_down * 0.7, SAXEY), rel=1e-6)
    miner.feed([0.03])
    assert miner.damage == pytest.approx(exact_damage(np.append(ring_down, 0.03) * 0.7, SAXEY), rel=1e-6)
    assert len(miner.state()["residue"]) == 2 * 8


def test_a_growing_or_steady_swing_leaves_no_residue_behind():
    signs = np.resize([1, -1], 20_000)
    for values in (np.linspace(0.001, 0.02, 20_000) * signs, 0.01 * signs):
        miner = fed(values)
        assert miner.damage == pytest.approx(exact_damage(values, SAXEY), rel=1e-6)
        assert len(miner.state()["residue"]) == 2 * 8


def test_the_state_stays_small():
    miner, random = fed([]), np.random.default_rng(0)
    for _ in range(20):
        miner.feed(random.normal(size=100_000))
    state = miner.state()
    assert len(state.pop("histogram")) < 30_000
    assert len(msgspec.msgpack.encode(state)) < 600


def test_an_older_histogram_leaves_the_damage_exact():
    values = rough_signal(1, 3000)
    for histogram in (fed(values[:1000]).state()["histogram"], b""):
        miner = DamageAccumulator.restore(fed(values[:2000]).state() | {"histogram": histogram}, SAXEY)
        miner.feed(values[2000:])
        assert miner.damage == fed(values).damage


@pytest.mark.parametrize(
    ("before", "old_gate", "after", "new_gate", "counted"),
    [
        ([0, 10, 9], 0, [9.5, 0], 2, [0, 10, 0]),
        ([0, 10, 9], 2, [9, 9.5], 0, [0, 10, 9, 9.5]),
        ([1, 0, 1.5], 2, [1], 0, [0, 1.5, 1]),
    ],
)
def test_the_gate_may_change_at_a_restart(before, old_gate, after, new_gate, counted):
    miner = DamageAccumulator.restore(
        fed(before, gate=old_gate, scale=0.01).state(), SAXEY, new_gate, scale=0.01
    )
    miner.feed(after)
    assert miner.damage == fed(counted, scale=0.01).damage


@pytest.mark.parametrize(
    ("model", "options"),
    [(curve("a36-coffin-manson"), {}), (SAXEY, {"scale": 2}), (SAXEY, {"yield_strain": 0.001})],
)
def test_damage_from_two_curves_is_never_added(model, options):
    with pytest.raises(ValueError, match="rescored"):
        DamageAccumulator.restore(fed([0, 0.01]).state(), model, **options)


@pytest.mark.parametrize(
    "harm",
    [
        {"format": 2},
        {"residue": b""},
        {"residue": b"short"},
        {"residue": np.array([0, np.nan], "<f8").tobytes()},
        {"residue": np.array([0, 1, 2], "<f8").tobytes()},
        {"direction": 0.0},
        {"closed_damage": float("nan")},
        {"closed_damage": -1.0},
        {"samples": "many"},
        {"histogram": b"short"},
        {"histogram": b"\xff\xff" + bytes(24)},
    ],
    ids=lambda harm: next(iter(harm)),
)
def test_a_damaged_state_is_refused(harm):
    with pytest.raises(ValueError, match="the saved state"):
        DamageAccumulator.restore(fed(rough_signal(1, 100)).state() | harm, SAXEY)


@pytest.mark.parametrize("options", [{"gate": -1}, {"scale": 0}, {"scale": np.inf}, {"yield_strain": 0}])
def test_bad_settings_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        DamageAccumulator(SAXEY, **options)


def test_a_name_is_no_curve():
    with pytest.raises(TypeError, match="curve"):
        DamageAccumulator("brb-saxey")
