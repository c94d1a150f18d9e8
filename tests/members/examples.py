"""Member tables that the tests vary. A key set to None is left out."""

from shm_agent.members.build import build_member
from shm_agent.members.spec import MemberSpec

BRACE = {"model": "brb-saxey", "yield_length": "4000 mm", "yield_strain": 0.0015}
GAUGE = BRACE | {"mounting": "strain-gauge", "unit": "microstrain"}
PANEL = {
    "model": "shear-panel-tamai",
    "height": "240 mm",
    "width": "240 mm",
    "thickness": "12 mm",
    "steel": "LY235",
}
STIFFENED = PANEL | {
    "height": "400 mm",
    "width": "400 mm",
    "thickness": "9 mm",
    "horizontal_stiffeners": 1,
    "vertical_stiffeners": 1,
    "stiffener_thickness": "9 mm",
}
FLANGE = {"flange_width": "150 mm", "flange_thickness": "32 mm", "flange_strength": "400 MPa"}
CURVE = {"measure": "range", "life": "cycles", "terms": [[0.2, -0.5]]}
MATERIAL = {
    "modulus": "200 GPa",
    "fatigue_strength_coefficient": "1014 MPa",
    "fatigue_strength_exponent": -0.132,
    "fatigue_ductility_coefficient": 0.271,
    "fatigue_ductility_exponent": -0.451,
    "cyclic_strength_coefficient": "1097 MPa",
    "cyclic_hardening_exponent": 0.249,
}
RESTRAINER = {"modulus": "200 GPa", "second_moment": "1000 cm4"}


def without_none(table):
    return {key: value for key, value in table.items() if value is not None}


def member(base, **changes):
    return build_member(MemberSpec(**without_none({"id": "L1", "unit": "mm"} | base | changes)))


def custom(**changes):
    return BRACE | {"model": "custom", "curve": without_none(CURVE | changes)}
