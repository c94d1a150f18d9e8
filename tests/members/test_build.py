"""Expected values are hand calculations."""

import math

import numpy as np
import pytest

from tests.members.examples import BRACE, CURVE, GAUGE, MATERIAL, PANEL, RESTRAINER, custom, member

DRIFT = BRACE | {"mounting": "drift", "angle": "60 deg"}
SWT = BRACE | {"model": "a36-swt"}
ALUMINIUM = BRACE | {"model": "aluminium-6061-t6", "yield_strain": None}


@pytest.mark.parametrize(
    ("table", "value", "strain", "metres", "gate"),
    [
        (BRACE, 40, 0.01, 0.04, 0.2e-3),
        (BRACE | {"unit": "in"}, 1, 0.00635, 0.0254, 0.2e-3),
        (BRACE | {"scale": -12.5}, 3.2, -0.01, -0.04, 0.2e-3),
        (BRACE | {"yield_length": "100 mm"}, 1, 0.01, 0.001, 0.075e-3),
        (BRACE | {"gate": "0 mm"}, 40, 0.01, 0.04, 0),
        (DRIFT, 80, 0.01, 0.04, 0.4e-3),
        (GAUGE, 10_000, 0.01, 0.04, 50e-6),
        (GAUGE | {"gate": "20 microstrain"}, 10_000, 0.01, 0.04, 20e-6),
        (PANEL, 12, 0.05, 0.012, 0.2e-3),
    ],
)
def test_a_value_becomes_strain_and_deformation(table, value, strain, metres, gate):
    built = member(table)
    reading = value * built.sensor.factor
    assert reading * built.strain_per_reading == pytest.approx(strain)
    assert reading * built.metres_per_reading == pytest.approx(metres)
    assert built.sensor.gate == pytest.approx(gate)


def test_the_elastic_stretch_is_taken_off_up_to_its_value_at_yield():
    # At yield the core stretches 6 mm and the rest 0.5 × 0.0015 × 2000 = 1.5 mm: 15 mm of drift at 60°.
    built = member(DRIFT, elastic_correction={"brace_length": "6 m", "area_ratio": 0.5})
    strains = built.effective(np.array([0, 0.0075, 0.015, 0.083, -0.083])) * built.strain_per_reading
    assert strains == pytest.approx([0, 0.00075, 0.0015, 0.01, -0.01])


@pytest.mark.parametrize(
    ("table", "default"),
    [
        (BRACE, 1),
        (PANEL, 1),
        (ALUMINIUM, 1),
        (custom(), 1),
        (custom(terms=None, points=[[0.01, 400], [0.04, 25]]), 1),
        (SWT, 0.1),
        (SWT | {"material": MATERIAL}, 0.1),
        (BRACE | {"model": "a36-morrow"}, 0.1),
        (BRACE | {"model": "a36-coffin-manson"}, 0.1),
    ],
)
def test_life_factor_applies_to_every_model(table, default):
    plain, halved, unset = (
        member(table, life_factor=factor).curve.cycles_to_failure(0.02) for factor in (1, 0.5, None)
    )
    assert (halved, unset) == pytest.approx((plain / 2, plain * default))


@pytest.mark.parametrize(
    ("measure", "life", "cycles"),
    [("range", "cycles", 100), ("range", "reversals", 50), ("amplitude", "cycles", 400),
     ("amplitude", "reversals", 200)],
)  # fmt: skip
@pytest.mark.parametrize("form", [{}, {"terms": None, "points": [[0.04, 25], ["0.5 %", 1600]]}])
def test_a_makers_curve_is_read_by_its_own_conventions(measure, life, cycles, form):
    curve = member(custom(measure=measure, life=life, **form)).curve
    assert curve.cycles_to_failure(0.02) == pytest.approx(cycles)


def test_a_makers_curve_carries_its_source_tested_range_and_scatter():
    table = custom(measure="amplitude", tested=[0.0025, 0.03], scatter={"log_sd": 0.3}, source="Report 7")
    info = member(table).curve.info
    assert (info.source, info.tested_range) == ("Report 7", (0.005, 0.06))
    assert (info.scatter.median, info.scatter.log_sd) == (1, 0.3)
    assert member(custom(terms=None, points=[[0.04, 25], [0.01, 400]])).curve.info.tested_range == (
        0.01,
        0.04,
    )


def test_a_makers_curve_can_describe_a_panel():
    built = member({"model": "custom", "height": "250 mm", "yield_strain": 0.002, "curve": CURVE})
    assert (built.kind, built.strain_per_reading) == ("panel", 4)


def test_a_material_replaces_the_built_in_constants():
    assert member(SWT, material=MATERIAL).curve.definition() == member(SWT).curve.definition()
    tougher = MATERIAL | {"fatigue_ductility_coefficient": 0.5}
    curve = member(BRACE, model="a36-coffin-manson", material=tougher, life_factor=1).curve
    amplitude = 1014 / 200_000 * 1000**-0.132 + 0.5 * 1000**-0.451
    assert curve.cycles_to_failure(2 * amplitude) == pytest.approx(500)


def test_aluminium_is_indicative_and_knows_its_yield_strain():
    built = member(ALUMINIUM)
    assert built.curve.info.indicative
    assert built.yield_strain == 0.0038


def test_the_restrainer_carries_the_euler_load_less_its_end_moment():
    euler = math.pi**2 * 200e9 * 1e-5 / 4**2
    assert member(BRACE, restrainer=RESTRAINER).restrainer_capacity == pytest.approx(euler)
    longer = RESTRAINER | {"length": "16 m", "effective_length_factor": 0.5}
    assert member(BRACE, restrainer=longer).restrainer_capacity == pytest.approx(euler / 4)
    bent = RESTRAINER | {"end_moment": "5 kN*m", "fibre_distance": "100 mm", "bending_stress": "200 MPa"}
    assert member(BRACE, restrainer=bent).restrainer_capacity == pytest.approx(0.75 * euler)


def test_settings_that_can_understate_damage_bring_a_caution():
    assert member(BRACE).cautions == ()
    assert "10 times as long" in member(BRACE, life_factor=10).cautions[0]
    assert "uncounted" in member(BRACE, gate="20 mm").cautions[0]
