"""The physical keys of a `[[members]]` table. Every quantity is held in SI."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from shm_agent.common.config import Angle, Section
from shm_agent.common.units import parse_quantity, unit_size
from shm_agent.members.keys import NOT_NEGATIVE, Count, Dimension, Number, Positive, Scale, Strain, Strength
from shm_agent.members.panel import STEELS, Panel, Steel
from shm_agent.members.tables import (
    CurveSpec,
    ElasticCorrectionSpec,
    MaterialSpec,
    RestrainerSpec,
    ScatterSpec,
)

SAXEY = "brb-saxey"
PANEL = "shear-panel-tamai"
ALUMINIUM = "aluminium-6061-t6"
CUSTOM = "custom"
STRAIN_LIFE_MODELS = ("a36-coffin-manson", "a36-swt", "a36-morrow")
MODELS = (SAXEY, *STRAIN_LIFE_MODELS, PANEL, ALUMINIUM, CUSTOM)
MOUNTINGS = ("axial", "drift", "strain-gauge")
LIFE_FACTORS = (0.001, 100)

_YIELD_STRAINS = (0.0001, 0.02)
_DETAIL_CATEGORIES = (10e6, 500e6)
_STEEL_MODULI = (180e9, 220e9)
_NO_CURVE_SLENDERNESS = 1.18  # Eq. 6b's angle at failure reaches zero just beyond this.
_BRACE_ANGLES = (math.radians(5), math.radians(85))

_BRACE_KEYS = ("yield_length", "yield_strain", "mounting", "angle", "elastic_correction", "restrainer")
_PANEL_SIZE_KEYS = ("height", "width", "thickness")
_STRENGTH_KEYS = ("yield_strength", "tensile_strength")
_STEEL_STRENGTHS = (50e6, 1500e6)
_STIFFENER_SIZE_KEYS = ("stiffener_thickness", "stiffener_width", "stiffener_sides")
_FLANGE_KEYS = ("flange_width", "flange_thickness", "flange_strength")
_PANEL_KEYS = (
    *_PANEL_SIZE_KEYS,
    *("steel", *_STRENGTH_KEYS),
    *("horizontal_stiffeners", "vertical_stiffeners", "accept_outside_range"),
    *_STIFFENER_SIZE_KEYS,
    *_FLANGE_KEYS,
)
_MODEL_KEYS = (*_BRACE_KEYS, *_PANEL_KEYS, "material", "curve")
_EXAMPLES = {
    "yield_length": 'yield_length = "3800 mm", the length of the core that yields',
    "yield_strain": "yield_strain = 0.0015, the yield stress over the modulus",
    "height": 'height = "240 mm"',
    "width": 'width = "240 mm"',
    "thickness": 'thickness = "12 mm"',
    "steel": 'steel = "LY235", or in its place yield_strength and tensile_strength',
    "yield_strength": 'yield_strength = "225 MPa"',
    "tensile_strength": 'tensile_strength = "300 MPa"',
    "curve": "a [members.curve] table, which `shm-agent fit` writes from test results",
    "angle": 'angle = "40 deg", between the brace and the floor',
    "stiffener_thickness": 'stiffener_thickness = "9 mm"',
    "flange_width": 'flange_width = "150 mm"',
    "flange_thickness": 'flange_thickness = "16 mm"',
    "flange_strength": 'flange_strength = "400 MPa", the tensile strength',
}


class MemberSpec(Section):
    id: str
    description: str = ""
    model: str
    prior_damage: Annotated[Number, NOT_NEGATIVE] = 0.0
    life_factor: Annotated[Positive, Field(ge=LIFE_FACTORS[0], le=LIFE_FACTORS[1])] | None = None
    scatter: ScatterSpec | None = None
    detail_category: float | Literal["none"] | None = None

    # The sensor. `unit` comes first, because it decides whether the next three are lengths or strains.
    unit: str
    gate: Annotated[float, NOT_NEGATIVE] | None = None
    range: tuple[float, float] | None = None
    zero: float | None = None
    scale: Scale = 1.0
    force_unit: str | None = None
    force_scale: Scale = 1.0

    # A brace.
    yield_length: Dimension | None = None
    yield_strain: Strain | None = None
    mounting: str = "axial"
    angle: Angle | None = None
    elastic_correction: ElasticCorrectionSpec | None = None
    restrainer: RestrainerSpec | None = None
    material: MaterialSpec | None = None
    curve: CurveSpec | None = None

    # A shear panel.
    height: Dimension | None = None
    width: Dimension | None = None
    thickness: Dimension | None = None
    steel: str | None = None
    yield_strength: Strength | None = None
    tensile_strength: Strength | None = None
    horizontal_stiffeners: Annotated[Count, Field(le=100)] = 0
    vertical_stiffeners: Annotated[Count, Field(le=100)] = 0
    stiffener_thickness: Dimension | None = None
    stiffener_width: Dimension | None = None
    stiffener_sides: Annotated[Count, Field(ge=1, le=2)] = 1
    flange_width: Dimension | None = None
    flange_thickness: Dimension | None = None
    flange_strength: Strength | None = None
    accept_outside_range: bool = False

    @property
    def kind(self) -> Literal["brace", "panel"]:
        """A maker's curve belongs to a panel when the member has a height and no yielding length."""
        custom_panel = self.model == CUSTOM and self.height is not None and self.yield_length is None
        return "panel" if self.model == PANEL or custom_panel else "brace"

    @property
    def is_steel_brace(self) -> bool:
        """A brace on a maker's curve is taken for steel."""
        other_metal = self.material and not _STEEL_MODULI[0] <= self.material.modulus <= _STEEL_MODULI[1]
        return self.kind == "brace" and self.model != ALUMINIUM and not other_metal

    @property
    def quantity(self) -> Literal["length", "strain"]:
        return _quantity_of(self.unit)

    def panel(self) -> Panel:
        """The geometry of a member whose model is `shear-panel-tamai`."""
        steel = STEELS.get(self.steel or "")
        if self.yield_strength and self.tensile_strength:
            steel = Steel(self.yield_strength, self.tensile_strength)
        if not (self.height and self.width and self.thickness and steel):
            raise TypeError(f"{self.model} has no panel geometry")
        flange = None
        if self.flange_width and self.flange_thickness and self.flange_strength:
            flange = self.flange_width * self.flange_thickness * self.flange_strength
        return Panel(
            height=self.height,
            width=self.width,
            thickness=self.thickness,
            steel=steel,
            horizontal_stiffeners=self.horizontal_stiffeners,
            vertical_stiffeners=self.vertical_stiffeners,
            stiffener_thickness=self.stiffener_thickness or 0.0,
            stiffener_width=self.stiffener_width,
            stiffener_sides=self.stiffener_sides,
            flange_capacity=flange,
        )

    @field_validator("model", "mounting", "steel")
    @classmethod
    def _known_name(cls, name: str, info: ValidationInfo) -> str:
        known = {"model": MODELS, "mounting": MOUNTINGS, "steel": tuple(STEELS)}[str(info.field_name)]
        for candidate in known:
            if _bare(candidate) == _bare(name):
                return candidate
        raise ValueError(f"is not known; use one of {', '.join(known)}")

    @field_validator("unit")
    @classmethod
    def _length_or_strain(cls, unit: str) -> str:
        if unit_size(unit, _quantity_of(unit)) is None:
            raise ValueError(
                'is no unit of length or strain; use one such as "mm", "in" or "microstrain". For volts or '
                'counts, write unit = "mm" and give the millimetres for each volt or count as scale'
            )
        return unit

    @field_validator("force_unit")
    @classmethod
    def _force(cls, unit: str) -> str:
        if unit_size(unit, "force") is None:
            raise ValueError(
                'is no unit of force; use one such as "kN" or "kip", with force_scale for volts or counts'
            )
        return unit

    @field_validator("gate", "zero", mode="before")
    @classmethod
    def _as_reading(cls, value: object, info: ValidationInfo) -> float:
        return _parse_reading(value, info)

    @field_validator("range", mode="before")
    @classmethod
    def _as_stroke(cls, value: object, info: ValidationInfo) -> tuple[float, float]:
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise ValueError('must be the two ends of the stroke, such as ["-200 mm", "200 mm"]')
        low, high = (_parse_reading(end, info) for end in value)
        if low >= high:
            raise ValueError("must give the lower end first; to reverse the sensor's sign, set scale = -1")
        return low, high

    @field_validator("yield_strain")
    @classmethod
    def _yields_like_a_metal(cls, strain: float) -> float:
        low, high = _YIELD_STRAINS
        if low <= strain <= high:
            return strain
        if low <= strain / 100 <= high:
            raise ValueError(f"looks like per cent; write the plain ratio, {strain / 100:g}")
        raise ValueError(f"is not between {low:g} and {high:g}; write the yield stress over the modulus")

    @field_validator("detail_category", mode="before")
    @classmethod
    def _stress_or_none(cls, value: object) -> float | str:
        return parse_detail_category(value) or "none"

    @field_validator(*_STRENGTH_KEYS)
    @classmethod
    def _strong_as_steel(cls, stress: float) -> float:
        if not _STEEL_STRENGTHS[0] <= stress <= _STEEL_STRENGTHS[1]:
            raise ValueError("is not between 50 and 1500 MPa; check the number and its unit")
        return stress

    @field_validator("angle")
    @classmethod
    def _diagonal(cls, angle: float) -> float:
        if not _BRACE_ANGLES[0] <= angle <= _BRACE_ANGLES[1]:
            raise ValueError("is not between 5 and 85 deg; give the angle between the brace and the floor")
        return angle

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        self._check_model_keys()
        self._check_sensor()
        if self.model == PANEL:
            self._check_panel()
        elif self.kind == "brace":
            self._check_mounting()
        return self

    def _check_model_keys(self) -> None:
        needed: tuple[str, ...]
        allowed: tuple[str, ...]
        if self.model == PANEL:
            by_strengths = self.steel is None and (self.yield_strength or self.tensile_strength)
            needed, allowed = (
                (*_PANEL_SIZE_KEYS, *(_STRENGTH_KEYS if by_strengths else ("steel",))),
                _PANEL_KEYS,
            )
        elif self.kind == "panel":
            needed = allowed = ("height", "yield_strain", "curve")
        else:
            needed = ("yield_length",) if self.model == ALUMINIUM else ("yield_length", "yield_strain")
            needed += ("curve",) if self.model == CUSTOM else ()
            allowed = (*needed, *_BRACE_KEYS, *(("material",) if self.model in STRAIN_LIFE_MODELS else ()))
        subject = f'model "{self.model}"' + (f" on a {self.kind}" if self.model == CUSTOM else "")
        self._refuse(tuple(key for key in _MODEL_KEYS if key not in allowed), subject)
        self._require(needed, subject)
        if isinstance(self.detail_category, float) and not self.is_steel_brace:
            raise ValueError("detail_category is for steel braces, and this member is none; remove it")
        if self.scatter and self.curve and self.curve.scatter:
            raise ValueError("scatter is given twice, for the member and in its curve; remove one")

    def _check_sensor(self) -> None:
        if self.quantity == "strain" and self.kind == "panel":
            raise ValueError('a panel\'s sensor reads shear displacement; use a unit of length, such as "mm"')
        if self.range and self.zero is not None and not self.range[0] <= self.zero <= self.range[1]:
            raise ValueError("zero lies outside range; write both as the sensor shows them")
        if self.range and self.gate is not None and self.gate >= self.range[1] - self.range[0]:
            raise ValueError("gate is as wide as range, so nothing would be counted; check its unit")

    def _check_mounting(self) -> None:
        subject = f'mounting "{self.mounting}"'
        if self.mounting == "strain-gauge":
            self._refuse(("elastic_correction",), subject)
            if self.quantity != "strain":
                raise ValueError(f'{subject} needs a unit of strain, such as unit = "microstrain"')
        elif self.quantity == "strain":
            raise ValueError('unit is a strain; add mounting = "strain-gauge", or use a unit of length')
        if self.mounting == "drift":
            self._require(("angle",), subject)
        elif self.angle is not None:
            raise ValueError(f'{subject} does not use angle; remove it, or add mounting = "drift"')
        if self.elastic_correction and self.elastic_correction.brace_length <= (self.yield_length or 0):
            raise ValueError("elastic_correction.brace_length must be longer than yield_length")

    def _check_panel(self) -> None:
        if self.steel:
            self._refuse(_STRENGTH_KEYS, "a panel with a named steel")
        elif (self.tensile_strength or 0) < (self.yield_strength or 0):
            raise ValueError("tensile_strength is below yield_strength; are they swapped?")
        if self.horizontal_stiffeners or self.vertical_stiffeners:
            self._require(("stiffener_thickness",), "a stiffened panel")
        else:
            self._refuse(_STIFFENER_SIZE_KEYS, "a panel without horizontal_stiffeners or vertical_stiffeners")
        if self.model_fields_set.intersection(_FLANGE_KEYS):
            self._require(_FLANGE_KEYS, "the check of flange strength")
        panel = self.panel()
        if min(panel.yielding_height, panel.subpanel_width) <= 0:
            raise ValueError("the stiffeners leave no panel between them; check stiffener_thickness")
        if panel.slenderness >= _NO_CURVE_SLENDERNESS:
            raise ValueError(
                f"the panel's slenderness x is {panel.slenderness:.4g}, so far outside 0.15 to 0.30 that "
                "the curve gives it no life at all; check height, width and thickness"
            )
        broken = panel.broken_conditions()
        if broken and not self.accept_outside_range:
            raise ValueError(
                f"the panel is outside the valid range of {PANEL}: {'; '.join(broken)}. "
                "Check its dimensions, or set accept_outside_range = true to use the curve all the same"
            )

    def _require(self, keys: tuple[str, ...], subject: str) -> None:
        missing = [key for key in keys if getattr(self, key) is None]
        if missing:
            examples = "; ".join(_EXAMPLES[key] for key in missing)
            raise ValueError(f"{subject} needs {' and '.join(missing)}; for example, {examples}")

    def _refuse(self, keys: tuple[str, ...], subject: str) -> None:
        unused = [key for key in keys if key in self.model_fields_set]
        if unused:
            remedy = "remove it" if len(unused) == 1 else "remove them"
            raise ValueError(f"{subject} does not use {', '.join(unused)}; {remedy}")


def parse_detail_category(value: object) -> float | None:
    """In Pa, or None for "none". A ValueError's text follows the value."""
    if isinstance(value, str) and _bare(value) == "none":
        return None
    if isinstance(value, bool) or (isinstance(value, str) and not re.search(r"\d", value)):
        raise ValueError('is no stress; write one such as "100 MPa", or "none" for no high-cycle check')
    stress = parse_quantity(value, "stress")
    if not _DETAIL_CATEGORIES[0] <= stress <= _DETAIL_CATEGORIES[1]:
        raise ValueError('is not between 10 and 500 MPa; write one such as "100 MPa", or "none"')
    return stress


def _bare(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def _quantity_of(unit: str) -> Literal["length", "strain"]:
    return "length" if unit_size(unit, "strain") is None else "strain"


def _parse_reading(value: object, info: ValidationInfo) -> float:
    return parse_quantity(value, _quantity_of(info.data.get("unit", "mm")))
