import numpy as np
import pytest

from shm_agent.fatigue.miner import DamageAccumulator
from tests.members.examples import BRACE, MATERIAL, STIFFENED, custom, member

TABLES = {
    **{model: BRACE | {"model": model} for model in ("brb-saxey", "a36-coffin-manson", "aluminium-6061-t6")},
    "material": BRACE | {"model": "a36-morrow", "material": MATERIAL | {"modulus": "190 GPa"}},
    "corrected": BRACE
    | {"model": "a36-swt", "elastic_correction": {"brace_length": "6 m", "area_ratio": 0.5}},
    "panel": STIFFENED,
    "terms": custom(),
    "points": custom(terms=None, points=[[0.005, 2000], [0.01, 400], [0.04, 25]]),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_chunks_and_restarts_do_not_change_a_members_damage(table):
    built, random = member(table), np.random.default_rng(3)
    settings = {"curve": built.curve, "gate": built.sensor.gate, "scale": built.strain_per_reading}
    readings = random.normal(0, 0.02, 400)
    whole, pieced = DamageAccumulator(**settings), DamageAccumulator(**settings)
    whole.feed(built.effective(readings))
    for chunk in np.split(readings, np.sort(random.integers(0, 400, 30))):
        pieced.feed(built.effective(chunk))
        pieced = DamageAccumulator.restore(pieced.state(), **settings)
    assert pieced.damage == whole.damage > 0
