import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from shm_agent import curve
from shm_agent.fatigue.curves import A36, CurveInfo, PowerCurve, Scatter, TableCurve, strain_life_curve
from tests.fatigue.support import CURVES, INFO, SAXEY

LIVES = np.logspace(-3, 20, 47)


def test_saxey_inverts_equation_5():
    assert SAXEY.cycles_to_failure(0.0065 * LIVES**-0.126 + 0.1905 * LIVES**-0.540) == pytest.approx(LIVES)


@pytest.mark.parametrize("name", ["a36-coffin-manson", "a36-morrow"])
def test_reversals_of_weis_table_1(name):
    reversals = 2 * curve(name).cycles_to_failure(2 * np.array([0.015, 0.02, 0.04, 0.045, 0.03]))
    assert reversals == pytest.approx([852.4, 423.2, 81.9, 62.2, 160.9], abs=0.05)


def test_a36_transition_life_and_first_loading():
    assert A36.transition_reversals == pytest.approx(261_100, rel=1e-3)
    assert A36.stress(np.array([-0.02, 0, 0.05])) / 1e6 == pytest.approx([-403.3, 0, 513.5], abs=0.05)


def test_swt_is_fully_reversed():
    amplitude = 400 / 200_000 + (400 / 1097) ** (1 / 0.249)
    reversals = 2 * curve("a36-swt").cycles_to_failure(2 * amplitude)
    product = 1014**2 / 200_000 * reversals**-0.264 + 0.271 * 1014 * reversals**-0.583
    assert product == pytest.approx(400 * amplitude)


def test_shear_panel_life_is_converted_from_half_cycles_at_an_amplitude():
    panel = curve("shear-panel-tamai", slenderness=0.2055)
    assert 2 * panel.cycles_to_failure(2 * 0.05) == pytest.approx(90.61, rel=1e-3)


def test_aluminium_does_no_damage_below_yield():
    aluminium = curve("aluminium-6061-t6")
    assert aluminium.cycles_to_failure(2 * 0.03) == pytest.approx(0.5186 * (0.03 - 0.0038) ** -0.9416)
    assert aluminium.cycles_to_failure([0.001, 0.0076]).tolist() == [np.inf, np.inf]
    assert aluminium.info.indicative


def test_a_table_is_straight_on_log_axes_and_goes_on_at_both_ends():
    table = TableCurve(info=INFO, points=[(0.1, 10), (0.001, 1e6), (0.01, 1000)])
    assert table.cycles_to_failure([1e-4, 0.001, 0.02, 1.0]) == pytest.approx([1e9, 1e6, 250, 0.1])


@pytest.mark.parametrize("model", CURVES.values(), ids=CURVES)
def test_what_all_curves_share(model):
    assert model.cycles_to_failure([[0.0], [np.inf]]).tolist() == [[np.inf], [0.0]]
    assert np.isnan(model.cycles_to_failure(np.nan))
    assert type(model.cycles_to_failure(0.02)) is float
    shorter = replace(model, life_factor=model.life_factor / 10)
    assert shorter.cycles_to_failure(0.02) == pytest.approx(model.cycles_to_failure(0.02) / 10)
    assert json.loads(json.dumps(model.definition())) == replace(model, info=CurveInfo("other")).definition()
    assert shorter.definition() == model.definition() | {"life_factor": shorter.life_factor}
    assert len({model, replace(model), shorter}) == 2
    assert sum(other.definition() == model.definition() for other in CURVES.values()) == 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: curve("brb"), "choose from brb-saxey, .*shear-panel-tamai"),
        (lambda: curve("brb-saxey", life_factor=0), "life_factor is 0"),
        (lambda: curve("brb-saxey", slenderness=0.2), "leave it out"),
        (lambda: curve("shear-panel-tamai"), "slenderness=0.2"),
        (lambda: curve("shear-panel-tamai", slenderness=2), "exists only"),
        (lambda: SAXEY.cycles_to_failure(-0.01), "negative"),
        (lambda: PowerCurve(info=INFO, terms=()), "no terms"),
        (lambda: PowerCurve(info=INFO, terms=((0.2, 0.5),)), "exponent is 0.5"),
        (lambda: PowerCurve(info=INFO, terms=((np.nan, -0.5),)), "coefficient is nan"),
        (lambda: PowerCurve(info=INFO, terms=((0.2, -0.5),), threshold=-1), "threshold is -1"),
        (lambda: TableCurve(info=INFO, points=((0.01, 100),)), "two points"),
        (lambda: TableCurve(info=INFO, points=((0.01, 100), (0.02, 100))), "life must fall"),
        (lambda: TableCurve(info=INFO, points=((0.01, 100), (0.01, 50))), "life must fall"),
        (lambda: replace(A36, fatigue_strength_exponent=-0.6), "swapped"),
        (lambda: replace(A36, cyclic_hardening_exponent=4), "below 1"),
        (lambda: replace(A36, elastic_modulus=0), "elastic_modulus is 0"),
        (lambda: strain_life_curve("goodman", A36, INFO), "goodman"),
        (lambda: Scatter(1.0, -0.2), "log_sd"),
        (lambda: CurveInfo("maker", tested_range=(0.06, 0.005)), "smaller range"),
    ],
)
def test_bad_constants_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_curves_load_without_numba():
    script = "import sys, shm_agent; shm_agent.curve('a36-swt'); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
