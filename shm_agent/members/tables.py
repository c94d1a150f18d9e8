"""The sub-tables of a member: a maker's curve, material constants, the restrainer, the elastic correction."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from shm_agent.common.config import Section, quantity
from shm_agent.members.keys import NOT_NEGATIVE, POSITIVE, Dimension, Exponent, Positive, Strain, Strength

Measure = Literal["range", "amplitude"]
Life = Literal["cycles", "reversals"]

RANGE_PER: dict[Measure, float] = {"range": 1.0, "amplitude": 2.0}
CYCLES_PER: dict[Life, float] = {"cycles": 1.0, "reversals": 0.5}

LARGEST_RANGE = 0.5
"""No brace or panel is cycled through this range, so a figure beyond it is in per cent."""
_LARGEST_RANGE_AT_100_CYCLES = 0.25
_MOST_POINTS = 1000
_PER_CENT_HINT = "write strain as a plain ratio, such as 0.015 for 1.5 %"


class ScatterSpec(Section):
    """The damage at failure in the tests, as a lognormal distribution."""

    median: Annotated[Positive, Field(le=10)] = 1.0
    log_sd: Annotated[Positive, Field(le=5)]


class CurveSpec(Section):
    """A maker's curve: strain = Σ coefficient·life^exponent, or a table of (strain, life)."""

    measure: Measure
    life: Life
    terms: tuple[tuple[Positive, Exponent], ...] | None = None
    points: tuple[tuple[Strain, Positive], ...] | None = None
    tested: tuple[Strain, Strain] | None = None
    scatter: ScatterSpec | None = None
    name: Annotated[str, Field(min_length=1, max_length=80)] = "custom"
    source: Annotated[str, Field(max_length=500)] = "the config"

    @model_validator(mode="before")
    @classmethod
    def _states_its_conventions(cls, table: object) -> object:
        if isinstance(table, dict) and "measure" not in table:
            raise ValueError(
                'the curve must state measure = "range" or "amplitude"; '
                "mixing them up changes damage about fourfold"
            )
        if isinstance(table, dict) and "life" not in table:
            raise ValueError('the curve must state life = "cycles" or "reversals" (two to a cycle)')
        return table

    @field_validator("terms")
    @classmethod
    def _one_or_two(cls, terms: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        if not 1 <= len(terms) <= 2:
            raise ValueError("must hold one or two [coefficient, exponent] pairs")
        return terms

    @field_validator("points")
    @classmethod
    def _falling(cls, points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        if not 2 <= len(points) <= _MOST_POINTS:
            raise ValueError(f"must hold 2 to {_MOST_POINTS} [strain, life] pairs")
        for (strain, life), (next_strain, next_life) in pairwise(sorted(points)):
            if strain == next_strain or life <= next_life:
                raise ValueError(
                    f"must give a shorter life for each larger strain, which [{strain:g}, {life:g}] and "
                    f"[{next_strain:g}, {next_life:g}] do not; for raw test results use `shm-agent fit`"
                )
        return tuple(sorted(points))

    @field_validator("tested")
    @classmethod
    def _in_order(cls, tested: tuple[float, float]) -> tuple[float, float]:
        if tested[0] >= tested[1]:
            raise ValueError("must give the smaller strain first")
        return tested

    @model_validator(mode="after")
    def _one_plausible_form(self) -> Self:
        if (self.terms is None) == (self.points is None):
            raise ValueError(
                "the curve takes either terms = [[coefficient, exponent], ...] "
                "or points = [[strain, life], ...]"
            )
        at_100_cycles = sum(coefficient * 100**exponent for coefficient, exponent in self.range_terms)
        if at_100_cycles > _LARGEST_RANGE_AT_100_CYCLES:
            raise ValueError(
                f"the curve's terms give 100 cycles at a range of {at_100_cycles:.3g}; {_PER_CENT_HINT}"
            )
        if self.points and self.range_points[-1][0] >= LARGEST_RANGE:
            raise ValueError(
                f"the curve's points reach a strain of {self.points[-1][0]:g}; "
                f"give the strain first and the life second, and {_PER_CENT_HINT}"
            )
        if self.tested and self.tested[1] * RANGE_PER[self.measure] >= LARGEST_RANGE:
            raise ValueError(f"the curve's tested strain reaches {self.tested[1]:g}; {_PER_CENT_HINT}")
        return self

    @property
    def range_terms(self) -> tuple[tuple[float, float], ...]:
        """The terms for strain range against full cycles."""
        return tuple(
            (RANGE_PER[self.measure] * coefficient * CYCLES_PER[self.life] ** -exponent, exponent)
            for coefficient, exponent in self.terms or ()
        )

    @property
    def range_points(self) -> tuple[tuple[float, float], ...]:
        """The points as (strain range, full cycles), by rising range."""
        return tuple(
            (strain * RANGE_PER[self.measure], life * CYCLES_PER[self.life])
            for strain, life in self.points or ()
        )

    @property
    def tested_range(self) -> tuple[float, float] | None:
        """The strain ranges that tests cover. Unless `tested` says otherwise, a table covers its points."""
        if self.tested:
            return self.tested[0] * RANGE_PER[self.measure], self.tested[1] * RANGE_PER[self.measure]
        return (self.range_points[0][0], self.range_points[-1][0]) if self.points else None


class MaterialSpec(Section):
    """Strain-life and cyclic stress-strain constants, as handbooks give them: amplitude against reversals."""

    name: Annotated[str, Field(min_length=1, max_length=80)] = "custom material"
    modulus: Strength
    fatigue_strength_coefficient: Strength
    fatigue_strength_exponent: Exponent
    fatigue_ductility_coefficient: Annotated[Positive, Field(le=5)]
    fatigue_ductility_exponent: Exponent
    cyclic_strength_coefficient: Strength
    cyclic_hardening_exponent: Annotated[Positive, Field(ge=0.01, lt=1)]

    @model_validator(mode="after")
    def _describes_a_metal(self) -> Self:
        for key in ("fatigue_strength_coefficient", "cyclic_strength_coefficient"):
            share = getattr(self, key) / self.modulus
            if not 1e-4 <= share <= 0.1:
                raise ValueError(
                    f"the material's {key} is {share:.3g} times its modulus, which fits no metal; "
                    "check the units of both"
                )
        if self.fatigue_ductility_exponent >= self.fatigue_strength_exponent:
            raise ValueError(
                "the material's fatigue_ductility_exponent (c) must be below its "
                "fatigue_strength_exponent (b); are they swapped?"
            )
        return self


class ElasticCorrectionSpec(Section):
    """The part of a brace that lies between the sensor's ends and stays elastic."""

    brace_length: Dimension
    area_ratio: Annotated[Positive, Field(le=1)]
    """The area of the yielding core over the area of the rest."""

    def stretch_at_yield(self, yield_length: float, yield_strain: float) -> float:
        """η·εy·(Lb − Lc), in metres (Tinker 2011, Eq. 25)."""
        return self.area_ratio * yield_strain * (self.brace_length - yield_length)


class RestrainerSpec(Section):
    modulus: Strength
    second_moment: Annotated[float, quantity("second moment"), POSITIVE]
    length: Dimension | None = None
    """The length that can buckle. By default, the yielding length."""
    effective_length_factor: Annotated[Positive, Field(ge=0.1, le=10)] = 1.0
    end_moment: Annotated[float, quantity("moment"), NOT_NEGATIVE] = 0.0
    fibre_distance: Dimension | None = None
    bending_stress: Strength | None = None

    @model_validator(mode="after")
    def _carries_its_end_moment(self) -> Self:
        if self.end_moment and (self.fibre_distance is None or self.bending_stress is None):
            raise ValueError("the restrainer's end_moment needs fibre_distance and bending_stress")
        if self._rigidity_for_bending >= self.modulus * self.second_moment:
            raise ValueError(
                "the restrainer's end_moment alone exceeds its bending_stress, so it can carry no "
                "compression; check second_moment and the units"
            )
        return self

    @property
    def _rigidity_for_bending(self) -> float:
        if self.fibre_distance is None or self.bending_stress is None:
            return 0.0
        return self.modulus * self.end_moment * self.fibre_distance / self.bending_stress

    def capacity(self, yield_length: float) -> float:
        """The P, in newtons, at which Er·Ir = P(K·Lc)²/π² + Er·M·c/fb (Tinker 2011, Eqs. 67, 81)."""
        buckling_length = self.effective_length_factor * (self.length or yield_length)
        spare = self.modulus * self.second_moment - self._rigidity_for_bending
        return spare * math.pi**2 / buckling_length**2
