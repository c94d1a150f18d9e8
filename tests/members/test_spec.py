import re
import subprocess
import sys

import pytest
from pydantic import ValidationError

from tests.members.examples import BRACE, GAUGE, MATERIAL, PANEL, RESTRAINER, STIFFENED, custom, member

SWT = BRACE | {"model": "a36-swt"}
CORRECTION = {"brace_length": "6 m", "area_ratio": 0.5}
MOMENT = {"end_moment": "50 kN*m", "fibre_distance": "100 mm", "bending_stress": "200 MPa"}
SWAPPED_EXPONENTS = {"fatigue_strength_exponent": -0.451, "fatigue_ductility_exponent": -0.132}

MISTAKES = [
    (BRACE | {"model": "saxey"}, "use one of brb-saxey"),
    (BRACE | {"yield_length": 3800}, 'write "3800 mm"'),
    (BRACE | {"yield_length": "3800 m"}, "check the number and its unit"),
    (BRACE | {"yield_length": "-3800 mm"}, "check the number and its unit"),
    (BRACE | {"yield_length": None}, "needs yield_length"),
    (BRACE | {"yield_strain": None}, "needs yield_strain"),
    (BRACE | {"yield_strain": 0.15}, "per cent; write the plain ratio, 0.0015"),
    (BRACE | {"yield_strain": 345}, "yield stress over the modulus"),
    (BRACE | {"yield_strain": float("nan")}, "finite"),
    (BRACE | {"range": ["200 mm", "-200 mm"]}, "lower end first"),
    (BRACE | {"range": "200 mm"}, "two ends"),
    (BRACE | {"range": [-200, 200]}, "has no unit"),
    (BRACE | {"range": ["0 mm", "50 mm"], "zero": "60 mm"}, "zero lies outside range"),
    (BRACE | {"range": ["0 mm", "50 mm"], "gate": "0.2 m"}, "nothing would be counted"),
    (BRACE | {"gate": "-1 mm"}, "must not be negative"),
    (BRACE | {"scale": 0}, "every value into zero"),
    (BRACE | {"scale": True}, "is not a number"),
    (BRACE | {"life_factor": 0}, "above zero"),
    (BRACE | {"prior_damage": -0.1}, "must not be negative"),
    (BRACE | {"unit": "V"}, "as scale"),
    (BRACE | {"force_unit": "mm"}, "no unit of force"),
    (BRACE | {"height": "240 mm", "steel": "LY235"}, "does not use height, steel"),
    (BRACE | {"accept_outside_range": True}, "does not use accept_outside_range"),
    (BRACE | {"material": MATERIAL}, "does not use material"),
    (custom() | {"model": "brb-saxey"}, "does not use curve"),
    (BRACE | {"mounting": "drift"}, "needs angle"),
    (BRACE | {"angle": "40 deg"}, 'add mounting = "drift"'),
    (BRACE | {"mounting": "drift", "angle": "40 rad"}, "between 5 and 85"),
    (BRACE | {"unit": "microstrain"}, 'add mounting = "strain-gauge"'),
    (GAUGE | {"unit": "mm"}, "needs a unit of strain"),
    (GAUGE | {"zero": "0 mm"}, "has no strain unit"),
    (GAUGE | {"elastic_correction": CORRECTION}, "does not use elastic_correction"),
    (BRACE | {"elastic_correction": CORRECTION | {"brace_length": "3 m"}}, "longer than yield_length"),
    (BRACE | {"restrainer": RESTRAINER | {"end_moment": "5 kN*m"}}, "needs fibre_distance"),
    (BRACE | {"restrainer": RESTRAINER | MOMENT}, "can carry no compression"),
    (SWT | {"material": MATERIAL | {"modulus": "200 MPa"}}, "check the units"),
    (SWT | {"material": MATERIAL | SWAPPED_EXPONENTS}, "swapped"),
    (BRACE | {"model": "custom"}, "needs curve"),
    (custom(measure=None), '"range" or "amplitude"'),
    (custom(life=None), '"cycles" or "reversals"'),
    (custom(terms=None), "either terms"),
    (custom(points=[[0.01, 400], [0.02, 100]]), "either terms"),
    (custom(terms=[[0.2, 0.5]]), "strain falls as life grows"),
    (custom(terms=[[0.2, -0.5]] * 3), "one or two"),
    (custom(terms=[[19.05, -0.54]]), "plain ratio"),
    (custom(tested=[0.5, 6]), "plain ratio"),
    (custom(tested=[0.06, 0.005]), "smaller strain first"),
    (custom(terms=None, points=[[1, 400], [2, 100]]), "plain ratio"),
    (custom(terms=None, points=[[400, 0.01], [100, 0.02]]), "strain first"),
    (custom(terms=None, points=[[0.01, 100], [0.02, 400]]), "shorter life for each larger strain"),
    (PANEL | {"yield_length": "1 m"}, "does not use yield_length"),
    (PANEL | {"steel": None}, "needs steel"),
    (PANEL | {"steel": "S355"}, "LY100, LY235, SN400"),
    (PANEL | {"unit": "%"}, "unit of length"),
    (PANEL | {"stiffener_thickness": "9 mm"}, "does not use stiffener_thickness"),
    (PANEL | {"flange_width": "150 mm"}, "needs flange_thickness and flange_strength"),
    (PANEL | {"thickness": "1.2 mm", "accept_outside_range": True}, "no life at all"),
    (STIFFENED | {"stiffener_thickness": None}, "needs stiffener_thickness"),
    (STIFFENED | {"stiffener_thickness": "9 in"}, "leave no panel"),
]


@pytest.mark.parametrize(("table", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_refused_with_its_cause(table, message):
    with pytest.raises(ValidationError, match=re.escape(message)):
        member(table)


def test_names_and_strains_may_be_spelt_as_people_write_them():
    assert member(PANEL, steel="ly 235") == member(PANEL)
    assert member(GAUGE, mounting="strain gauge") == member(GAUGE)
    assert member(BRACE, yield_strain="0.15 %").yield_strain == pytest.approx(0.0015)


def test_building_a_member_does_not_load_numba():
    code = "import sys, shm_agent.members.build; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
