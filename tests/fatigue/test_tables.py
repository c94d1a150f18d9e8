from dataclasses import replace

import numpy as np
import pytest

from shm_agent.fatigue.catalogue import NAMES
from shm_agent.fatigue.curves import PowerCurve
from shm_agent.fatigue.scoring import LEDGER, MOST_DAMAGE, load_curve
from tests.fatigue.support import CURVES, INFO, fed

EXTREME = {"too steep for cubics": PowerCurve(info=INFO, terms=((0.02, -0.01), (0.5, -0.9)))}


def table_of(model):
    return load_curve(model, np.zeros(1, LEDGER)[0])[0]


@pytest.mark.parametrize("model", (CURVES | EXTREME).values(), ids=list(CURVES | EXTREME))
def test_damage_is_within_a_millionth_of_the_exact_curve(model):
    random = np.random.default_rng(0)
    landmarks = np.array([0.0076, 0.002, 0.0101, 0.0102, 0.05, 0.08, 2.0**-48, 2.0**-7, 16])
    nudges = 1 + np.outer([-1, 1], [0, 1e-15, 1e-9, 1e-5, 1e-3]).ravel()
    sizes = np.concatenate(
        [
            10 ** random.uniform(-4, 0, 600),
            10 ** random.uniform(-25, 8, 200),
            np.outer(landmarks, nudges).ravel(),
        ]
    )
    if not model.range_only:
        sizes = sizes[sizes < 100]  # Beyond this, rounding alone leaves a mean stress.
    damages = [fed(np.array([-size / 2, size / 2]), model).damage for size in sizes]
    assert damages == pytest.approx(0.5 / model.cycles_to_failure(sizes), rel=1e-6, abs=1e-300)


@pytest.mark.parametrize("name", [*NAMES, "table"])
def test_published_curves_and_tables_need_no_root_search(name):
    model = CURVES[name]
    corners = len(getattr(model, "points", ()))
    assert np.isnan(table_of(model)["constant"]).sum() <= corners


@pytest.mark.parametrize("model", CURVES.values(), ids=CURVES)
@pytest.mark.parametrize("size", [1e3, 1e30, 1e200, 1.7e308])
def test_absurd_values_give_a_large_finite_damage(model, size):
    miner = fed([0, size, -size, size, 0.01, 0.02, 0], model, yield_strain=0.0015)
    assert 1 < miner.damage < 100 * MOST_DAMAGE
    assert miner.cumulative_inelastic > 1e5
    assert miner.histogram()["damage"].sum() == pytest.approx(miner.damage)


@pytest.mark.parametrize("model", CURVES.values(), ids=CURVES)
def test_equal_curves_share_a_table(model):
    assert table_of(model) is table_of(replace(model, info=INFO, life_factor=0.1))
