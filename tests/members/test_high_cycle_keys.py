import pytest

from shm_agent.fatigue.curves import Scatter
from tests.members.examples import BRACE, MATERIAL, PANEL, custom, member

ALUMINIUM = BRACE | {"model": "aluminium-6061-t6"}
A36 = BRACE | {"model": "a36-swt"}
LIGHT_METAL = A36 | {"material": MATERIAL | {"modulus": "70 GPa"}}
OWN = {"median": 1.1, "log_sd": 0.2}


@pytest.mark.parametrize("table", [BRACE, A36, A36 | {"material": MATERIAL}, custom()])
def test_a_steel_brace_has_a_high_cycle_curve(table):
    assert (member(table).high_cycle.detail_category, member(table).cautions) == (100e6, ())
    assert member(table, detail_category="10 ksi").high_cycle.detail_category == pytest.approx(68.95e6, 1e-4)


@pytest.mark.parametrize("table", [BRACE | {"detail_category": "None"}, PANEL, ALUMINIUM, LIGHT_METAL])
def test_any_other_member_says_that_it_has_none(table):
    assert member(table).high_cycle is None
    assert "no high-cycle check" in member(table).cautions[-1]


def test_a_gate_above_the_cut_off_is_a_caution():
    # 40.5 MPa is 0.79 mm on this core.
    assert member(BRACE, gate="0.78 mm").cautions == ()
    assert "high-cycle damage can go uncounted" in member(BRACE, gate="0.8 mm").cautions[0]


def test_a_brace_of_unknown_make_gets_the_scatter_of_the_outside_tests():
    assert member(BRACE).scatter == Scatter(0.92, 0.37)
    assert member(BRACE).curve.info.scatter == Scatter(1.01, 0.21)
    assert member(BRACE, scatter=OWN).scatter == member(custom(scatter=OWN)).scatter == Scatter(1.1, 0.2)
    assert member(PANEL).scatter is None


def test_the_note_for_a_curve_below_its_tested_range():
    assert member(BRACE).below_tested_note(0.1) is None
    assert "less than 0.50 %. The high-cycle sum" in member(BRACE).below_tested_note(0.9)
    assert "less than 4.00 %. They may" in member(ALUMINIUM).below_tested_note(1)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (BRACE | {"detail_category": 100}, 'write "100 MPa"'),
        (BRACE | {"detail_category": "100 GPa"}, "not between"),
        (BRACE | {"detail_category": False}, "is no stress"),
        (BRACE | {"detail_category": "off"}, "is no stress"),
        (PANEL | {"detail_category": "100 MPa"}, "for steel braces"),
        (custom(scatter=OWN) | {"scatter": OWN}, "given twice"),
    ],
)
def test_a_slip_is_named(table, words):
    with pytest.raises(ValueError, match=words):
        member(table)
