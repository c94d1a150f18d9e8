"""Expected values are hand calculations from Tamai and Kasai's equations."""

from dataclasses import replace

import pytest
from pydantic import ValidationError

from shm_agent.members.panel import STEELS, Panel
from tests.members.examples import FLANGE, PANEL, STIFFENED, member

SQUARE = Panel(0.4, 0.4, 0.009, STEELS["LY235"], 1, 1, stiffener_thickness=0.009, stiffener_width=0.09)
THREE_EACH_WAY = {"height": "800 mm", "width": "800 mm", "horizontal_stiffeners": 3, "vertical_stiffeners": 3}


def test_yield_and_buckling_angles():
    # τy = 135.68 MPa, G = 78,846 MPa, κc = 14.58, so γB/γy = 3.2989/(400 × 4.5394e-5) = 181.68.
    built = member(PANEL)
    assert built.yield_strain == pytest.approx(0.0017208, rel=1e-4)
    assert built.buckling_strain == pytest.approx(182.68 / 2 * 0.0017208, rel=1e-4)


def test_stiffeners_shorten_the_height_that_yields():
    assert member(STIFFENED).strain_per_reading == pytest.approx(1 / 0.382)


@pytest.mark.parametrize(("height", "width"), [(0.2, 0.3), (0.3, 0.2)])
def test_the_shorter_side_sets_the_slenderness(height, width):
    # κs = 5.34 + 4/1.5² = 7.118 and τu = 202.07 MPa.
    assert Panel(height, width, 0.01, STEELS["LY235"]).slenderness == pytest.approx(0.23536, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "ratio"),
    [
        # Is = 9 × 90³/3 and D·h/E = 9³ × 400/10.92, so γs = 81.9.
        ({}, 81.9 / 21.75),
        ({"stiffener_sides": 2}, 189.62 / 21.75),
        ({"horizontal_stiffeners": 2, "vertical_stiffeners": 2}, 81.9 / 12.516),
        ({"vertical_stiffeners": 0}, 81.9 / 33.333),
        ({"horizontal_stiffeners": 0}, 81.9 / 33.333),
    ],
)
def test_stiffener_rigidity(changes, ratio):
    assert replace(SQUARE, **changes).rigidity_ratio == pytest.approx(ratio, rel=1e-4)


@pytest.mark.parametrize("count", [1, 2])
def test_a_panel_on_its_side_needs_the_same_stiffeners(count):
    panel = replace(SQUARE, horizontal_stiffeners=count, vertical_stiffeners=count)
    assert replace(panel, width=0.7).rigidity_ratio == pytest.approx(
        replace(panel, height=0.7).rigidity_ratio
    )


@pytest.mark.parametrize(
    ("table", "condition"),
    [
        (PANEL | {"thickness": "6 mm"}, "slenderness x is 0.4109, outside 0.15 to 0.30"),
        (PANEL | {"thickness": "24 mm"}, "slenderness x is 0.1027"),
        (PANEL | {"width": "600 mm"}, "ds/hs is 2.5, outside 0.50 to 2.00"),
        (STIFFENED | THREE_EACH_WAY, "3 stiffeners one way"),
        (STIFFENED | {"stiffener_width": "45 mm"}, "is 0.471, not above 3"),
        (PANEL | FLANGE | {"flange_thickness": "16 mm"}, "is 3.3, not above 6"),
    ],
)
def test_a_panel_outside_the_valid_range_starts_only_when_accepted(table, condition):
    with pytest.raises(ValidationError, match=f"{condition}.*accept_outside_range"):
        member(table)
    assert condition in member(table, accept_outside_range=True).cautions[0]


def test_a_condition_without_its_dimensions_is_a_caution():
    stiffeners, flanges, high_cycle = member(STIFFENED).cautions
    assert "no high-cycle check" in high_cycle
    assert "stiffener_width" in stiffeners
    assert "flange_width" in flanges
    assert member(PANEL | FLANGE).cautions == (high_cycle,)
    assert member(STIFFENED | FLANGE, stiffener_width="90 mm", flange_width="200 mm").cautions == (
        high_cycle,
    )
    assert "no formula" in member(STIFFENED, vertical_stiffeners=2, stiffener_width="90 mm").cautions[0]


def test_a_steel_can_be_given_by_its_strengths():
    same = member(PANEL, steel=None, yield_strength="235 MPa", tensile_strength="350 N/mm2")
    assert same == member(PANEL)
    strong = member(PANEL, steel=None, yield_strength="345 MPa", tensile_strength="450 MPa")
    assert strong.yield_strain == pytest.approx(345 / 3**0.5 / (205_000 / 2.6))
    assert "outside those tested" in strong.cautions[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"steel": None}, "needs steel"),
        ({"steel": None, "yield_strength": "235 MPa"}, "needs tensile_strength"),
        ({"steel": None, "yield_strength": "350 MPa", "tensile_strength": "235 MPa"}, "swapped"),
        ({"steel": None, "yield_strength": "235 ksi", "tensile_strength": "350 ksi"}, "its unit"),
        ({"yield_strength": "235 MPa"}, "named steel"),
    ],
)
def test_a_steel_is_given_one_way_and_whole(keys, words):
    with pytest.raises(ValueError, match=words):
        member(PANEL, **keys)
