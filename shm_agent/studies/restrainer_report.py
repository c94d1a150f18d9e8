"""The methods for sizing a restrainer side by side, as a JSON document and as a table."""

import textwrap
from dataclasses import dataclass
from typing import Any

from shm_agent.common.units import INCH, KIP
from shm_agent.studies.restrainer import Bending, euler_rigidity, kimura_rigidity, shear_flow

_TITLES = {
    "euler": "Euler (Eq. 67)",
    "euler_with_end_moment": "Euler with the end moment (Eq. 81)",
    "kimura": "Kimura (Eq. 4)",
    "one_degree_of_freedom": "One degree of freedom (Eqs. 34 to 46)",
}
_SECTION = "--modulus, --bending-stress and --fibre-distance"
_NEEDS = {
    "euler_with_end_moment": "--end-moment",
    "kimura": "--yield-force",
    "one_degree_of_freedom": _SECTION,
}
_NO_SAFETY_FACTOR = (
    "No figure holds a safety factor, and the thesis's simulations needed about a fifth more than Euler "
    "with the end moment. Equation numbers are those of Tinker 2011."
)
_ONE_DEGREE_GAP = (
    "The one-degree-of-freedom model does not reproduce the thesis. For its example these equations give "
    "407,500 kip·in², 9 % less than the 449,300 of its Table 13, and we have not found why."
)
_LAYERS_GAP = (
    "The number of layers in the wrap is not given: the thesis's Eq. 75 makes a slanted fibre stronger "
    "than a straight one."
)


@dataclass(frozen=True)
class Design:
    """In SI. A method whose inputs are None is left out."""

    load: float
    core_length: float
    span: float
    effective_length_factor: float = 1.0
    yield_force: float | None = None
    end_moment: float | None = None
    bending: Bending | None = None
    tube_first_moment: float | None = None
    wrap_stress: float | None = None
    provided_rigidity: float | None = None


def size(design: Design) -> dict[str, Any]:
    euler = euler_rigidity(design.load, design.effective_length_factor * design.core_length)
    rigidities: dict[str, float | None] = dict.fromkeys(_TITLES) | {"euler": euler}
    flow, gaps = None, []
    if design.yield_force:
        rigidities["kimura"] = kimura_rigidity(design.yield_force, design.span)
    if bending := design.bending:
        lengths = design.core_length, design.span
        rigidities["one_degree_of_freedom"] = bending.one_degree_rigidity(design.load, *lengths)
        gaps.append(_ONE_DEGREE_GAP)
        if design.end_moment is not None:
            rigidities["euler_with_end_moment"] = euler + bending.rigidity_for(design.end_moment)
        if design.tube_first_moment:
            stress = design.wrap_stress or bending.stress
            flow = shear_flow(design.tube_first_moment, stress, bending.fibre_distance, *lengths)
            gaps.append(_LAYERS_GAP)
    provided = design.provided_rigidity
    return {
        "methods": {
            name: needed
            and {
                "rigidity_n_m2": needed,
                "second_moment_m4": bending and needed / bending.modulus,
                "margin": provided and provided / needed,
            }
            for name, needed in rigidities.items()
        },
        "largest": max(rigidities, key=lambda name: rigidities[name] or 0),
        "shear_flow_n_per_m": flow,
        "notes": [_NO_SAFETY_FACTOR],
        "not_reproduced": gaps,
    }


def as_text(result: dict[str, Any], us_units: bool) -> str:
    columns = {
        "rigidity_n_m2": ("Er·Ir, kip·in²", KIP * INCH**2) if us_units else ("Er·Ir, kN·m²", 1e3),
        "second_moment_m4": ("Ir, in⁴", INCH**4) if us_units else ("Ir, cm⁴", 1e-8),
        "margin": ("Given / needed", 1.0),
    }
    columns = {key: column for key, column in columns.items() if result["methods"]["euler"][key]}
    lines = [f"{'Stiffness needed':<40}" + "".join(f"{title:>16}" for title, _ in columns.values())]
    for name, method in result["methods"].items():
        if method is None:
            lines.append(f"  {_TITLES[name]:<38}  needs {_NEEDS[name]}")
            continue
        cells = "".join(f"{_figure(method[key] / unit):>16}" for key, (_, unit) in columns.items())
        marks = ["largest"] * (name == result["largest"]) + ["too weak"] * ((method["margin"] or 1) < 1)
        lines.append(f"  {_TITLES[name]:<38}{cells}  {', '.join(marks)}".rstrip())
    if flow := result["shear_flow_n_per_m"]:
        peak = f"{_figure(flow * INCH / KIP)} kip/in" if us_units else f"{_figure(flow / 1e3)} kN/m"
    else:
        peak = "needs --tube-area and --tube-offset"
    lines += ["", f"Peak shear flow in the wrap (Eq. 74): {peak}", ""]
    remarks = (*result["notes"], *result["not_reproduced"])
    return "\n".join([*lines, *(textwrap.fill(remark, 100) for remark in remarks)])


def _figure(value: float) -> str:
    return f"{float(f'{value:.4g}'):,.10g}"
