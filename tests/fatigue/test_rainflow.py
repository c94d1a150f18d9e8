import json

import numpy as np
import pytest
import rainflow
from hypothesis import given
from hypothesis import strategies as st

from shm_agent import count_cycles
from shm_agent.fatigue.reversals import BLOCK
from tests.fatigue.support import SAXEY, fed, merged, rough_signal
from tests.shared import shared_file


def test_the_example_of_astm_e1049():
    cycles = count_cycles([-2, 1, -3, 5, -1, 3, -4, 4, -2])
    by_range = {size: cycles["count"][cycles["range"] == size].sum() for size in cycles["range"]}
    assert by_range == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


def test_series_that_other_counters_get_wrong():
    for case in json.loads(shared_file("cases/rainflow.json").read_text()):
        values = np.array(case["series"], dtype=float)
        assert merged(count_cycles(values)) == merged(case["cycles"]), case["name"]
        miner = fed([], scale=0.001)
        for chunk in np.split(values, case.get("split_at", [])):
            miner.feed(chunk)
        damage = sum(count / SAXEY.cycles_to_failure(size / 1000) for size, _, count in case["cycles"])
        assert miner.damage == pytest.approx(damage, rel=1e-6, abs=0), case["name"]


@given(st.lists(st.integers(-4, 4), max_size=150))
def test_short_series_with_ties_agree_with_rainflow(values):
    assert merged(count_cycles(values)) == merged(rainflow.extract_cycles(values))


@pytest.mark.parametrize("length", [63, 64, 65, 128, BLOCK - 1, BLOCK, BLOCK + 1, 3 * BLOCK, 70_000])
@pytest.mark.parametrize("seed", [0, 1])
def test_long_series_give_the_same_cycles_in_the_same_order_as_rainflow(seed, length):
    values = rough_signal(seed, length)
    expected = [cycle[:3] for cycle in rainflow.extract_cycles(values.tolist()) if cycle[0]]
    assert count_cycles(values).tolist() == expected


@pytest.mark.parametrize("seed", range(1, 40, 2))
def test_the_gate_agrees_with_rfcnt(seed):
    rfcnt = pytest.importorskip("rfcnt", reason="rfcnt has no wheel for this platform")
    values, gate = rough_signal(seed, 4 * BLOCK), 0.0005 * seed
    values[BLOCK // 2 : 3 * BLOCK] = values[BLOCK // 2] + (values[BLOCK // 2 : 3 * BLOCK] % gate) / 3
    width = np.ptp(values) / 98
    result = rfcnt.rfc(
        values,
        width,
        class_offset=values.min() - width,
        hysteresis=gate,
        enforce_margin=False,
        residual_method=rfcnt.ResidualMethod.NONE,
        spread_damage=rfcnt.SDMethod.NONE,
    )
    expected = merged(rainflow.extract_cycles(result["tp"][:, 1]))
    assert expected
    assert merged(count_cycles(values, gate)) == expected


@pytest.mark.parametrize(
    ("values", "cycles"),
    [
        ([0, 10, 8, 12], [(2, 9, 1), (12, 6, 0.5)]),  # a turn-back of exactly the gate counts
        ([0, 10, 8.5, 12], [(12, 6, 0.5)]),
        ([0, 10, 9], [(10, 5, 0.5)]),  # the true peak ends the series
        ([0, 1, -5], [(6, -2, 0.5)]),  # and starts it
        ([0, -1, 0.5, -1.25, 5], [(6.25, 1.875, 0.5)]),
        ([0, 1, -0.5, 1], []),
    ],
)
def test_a_gate_of_two(values, cycles):
    assert count_cycles(values, gate=2).tolist() == cycles


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("blip", "ranges"), [(10.5, [10.5]), (8.0, [2.0, 10.0]), (np.nan, [10.0])])
@pytest.mark.parametrize("place", [BLOCK, 2 * BLOCK - 1, 2 * BLOCK + 77])
def test_one_sample_in_a_quiet_stretch_is_seen(sign, blip, ranges, place):
    values = np.full(4 * BLOCK, 9.5)
    values[[0, 1, place, -1]] = 0, 10, blip, 10
    assert count_cycles(sign * values, gate=2)["range"].tolist() == ranges
    assert fed(sign * values, gate=2).samples == np.isfinite(values).sum()


@pytest.mark.parametrize("gate", [0.0, 0.004])
def test_values_that_are_not_finite_are_skipped(gate):
    values = rough_signal(1, 3000)
    places = [0, 0, 5, 5, 5, 1023, 1024, 3000, *[2000] * 2500]
    holed = np.insert(values, places, np.resize([np.nan, np.inf, -np.inf], len(places)))
    assert np.array_equal(count_cycles(holed, gate), count_cycles(values, gate))
    assert fed(holed, gate=gate).state() == fed(values, gate=gate).state()
    assert len(count_cycles([np.nan] * 5)) == 0


def test_every_kind_of_series_counts_alike():
    plain = np.array([0.0, 5, 3, 9, 1, 4])
    kinds = [
        plain.tolist(),
        tuple(plain),
        [0, 5, None, 3, 9, 1, 4],
        plain.astype(np.uint8),
        plain.astype(np.float32),
        plain.astype(">f8"),
        np.repeat(plain, 2)[::2],
        plain[:, None],
        np.frombuffer(plain.tobytes()),
        np.frombuffer(bytearray(b"x" + plain.tobytes()), offset=1),
        np.ma.masked_equal([0, 5, -999, 3, 9, 1, 4], -999),
    ]
    for values in kinds:
        assert count_cycles(values).tolist() == [(2, 4, 1), (9, 4.5, 0.5), (8, 5, 0.5), (3, 2.5, 0.5)]
        assert fed(values).state() == fed(plain).state()
    assert plain.tolist() == [0, 5, 3, 9, 1, 4]


@pytest.mark.parametrize("size", [5e-324, 1e-200, 1e300])
def test_extreme_sizes_count_like_ordinary_ones(size):
    cycles = count_cycles(np.array([0, 5, 3, 9, 1]) * size)
    assert cycles["range"] / size == pytest.approx([2, 9, 8])


@pytest.mark.parametrize(
    ("values", "gate", "message"),
    [
        ([1, 2], -1, "gate is -1"),
        ([1, 2], np.nan, "gate is nan"),
        (np.ones((3, 2)), 0, "one series"),
        (["a", "b"], 0, "real numbers"),
        ([1j, 2], 0, "real numbers"),
        (iter([1, 2]), 0, "real numbers"),
    ],
)
def test_bad_input_is_refused(values, gate, message):
    with pytest.raises(ValueError, match=message):
        count_cycles(values, gate)
