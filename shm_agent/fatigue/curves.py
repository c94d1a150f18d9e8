"""Fatigue curves: the life at a strain range, solved exactly. Nothing here needs numba.

A range is peak to valley, as a plain ratio or in radians. Life is in full cycles.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from shm_agent.common.samples import Floats

Terms = tuple[tuple[float, float], ...]
StrainLifeRule = Literal["coffin-manson", "swt", "morrow"]


def require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise ValueError(f"{name} is {value}; it must be a finite number above 0")


def _require_negative(name: str, value: float) -> None:
    if not -math.inf < value < 0:
        raise ValueError(f"{name} is {value}; it must be below 0, since life falls as the range grows")


def solve_power_sum(terms: Terms, totals: Floats) -> Floats:
    """The x at which Σ coefficient·x^exponent equals each total. The exponents all have one sign.

    In logarithms the sum is convex, so Newton's method closes in from one side without overshooting.
    """
    log_coefficients = np.log([[coefficient] for coefficient, _ in terms])
    exponents = np.array([[exponent] for _, exponent in terms])
    rising = terms[0][1] > 0
    solvable = (totals > 0) & (totals < np.inf)
    log_shares = log_coefficients - np.log(totals[solvable])
    roots_alone = -log_shares / exponents
    log_root = roots_alone.min(axis=0) if rising else roots_alone.max(axis=0)
    with np.errstate(over="ignore", under="ignore"):
        for _ in range(100):
            shares = np.exp(log_shares + exponents * log_root)
            whole = shares.sum(axis=0)
            step = np.log(whole) * whole / (exponents * shares).sum(axis=0)
            log_root -= step
            if not np.any(np.abs(step) > 1e-9):
                break
        roots = np.where((totals > 0) == rising, np.inf, 0.0)
        roots[solvable] = np.exp(log_root)
    roots[np.isnan(totals)] = np.nan
    return roots


@dataclass(frozen=True)
class Scatter:
    """The lognormal distribution of the Miner sum at failure."""

    median: float
    log_sd: float

    def __post_init__(self) -> None:
        require_positive("the scatter's median", self.median)
        if not 0 <= self.log_sd < math.inf:
            raise ValueError(f"the scatter's log_sd is {self.log_sd}; it must be a finite number, 0 or more")


@dataclass(frozen=True)
class CurveInfo:
    """Where a curve comes from and how far it can be trusted. None of it changes the damage."""

    name: str
    source: str = ""
    tested_range: tuple[float, float] | None = None
    """The smallest and the largest range (not amplitude) in the tests behind the curve."""
    scatter: Scatter | None = None
    indicative: bool = False
    limits: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "limits", tuple(self.limits))
        if self.tested_range is not None:
            smallest, largest = self.tested_range
            if not 0 <= smallest <= largest < math.inf:
                raise ValueError(
                    f"tested_range is {self.tested_range}; give the smaller range, then the larger"
                )
            object.__setattr__(self, "tested_range", (smallest, largest))


@dataclass(frozen=True, kw_only=True)
class Curve(ABC):
    """Life against range. `life_factor` multiplies every life."""

    info: CurveInfo
    life_factor: float = 1.0

    def __post_init__(self) -> None:
        require_positive("life_factor", self.life_factor)

    @property
    def range_only(self) -> bool:
        """Whether a cycle's range alone gives its damage."""
        return True

    @overload
    def cycles_to_failure(self, ranges: float) -> float: ...
    @overload
    def cycles_to_failure(self, ranges: ArrayLike) -> Floats: ...
    def cycles_to_failure(self, ranges: ArrayLike) -> float | Floats:
        """Full, fully reversed cycles to failure at each range; inf where a range does no damage."""
        given = np.asarray(ranges, dtype=np.float64)
        if np.any(given < 0):
            raise ValueError("a range is negative; a range is the peak minus the valley")
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            cycles = self._life(given.ravel()) * self.life_factor
        return float(cycles[0]) if given.ndim == 0 else cycles.reshape(given.shape)

    def definition(self) -> dict[str, Any]:
        """All that decides the damage, and nothing else, as JSON values."""
        return {**self._constants(), "life_factor": float(self.life_factor)}

    @abstractmethod
    def _life(self, ranges: Floats) -> Floats: ...

    @abstractmethod
    def _constants(self) -> dict[str, Any]: ...


@dataclass(frozen=True, kw_only=True)
class PowerCurve(Curve):
    """range − threshold = Σ coefficient·N^exponent, with N in full cycles. No damage up to the threshold."""

    terms: Terms
    threshold: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        terms = tuple((float(coefficient), float(exponent)) for coefficient, exponent in self.terms)
        object.__setattr__(self, "terms", terms)
        if not terms:
            raise ValueError("the curve has no terms; give at least one coefficient with its exponent")
        for coefficient, exponent in terms:
            require_positive("a coefficient", coefficient)
            _require_negative("an exponent", exponent)
        if not 0 <= self.threshold < math.inf:
            raise ValueError(f"threshold is {self.threshold}; it must be a finite range, 0 or more")

    def _life(self, ranges: Floats) -> Floats:
        return solve_power_sum(self.terms, ranges - self.threshold)

    def _constants(self) -> dict[str, Any]:
        terms = [list(term) for term in sorted(self.terms)]
        return {"kind": "power", "terms": terms, "threshold": float(self.threshold)}


@dataclass(frozen=True, kw_only=True)
class TableCurve(Curve):
    """Straight lines on log-log axes through (range, cycles) points. Both end segments go on without end."""

    points: Terms

    def __post_init__(self) -> None:
        super().__post_init__()
        points = tuple(sorted((float(size), float(cycles)) for size, cycles in self.points))
        object.__setattr__(self, "points", points)
        if len(points) < 2:
            raise ValueError("the curve needs at least two points")
        for size, cycles in points:
            require_positive("a point's range", size)
            require_positive("a point's life", cycles)
        for (size, cycles), (next_size, next_cycles) in pairwise(points):
            if next_size == size or next_cycles >= cycles:
                raise ValueError(
                    f"life must fall as the range grows, but the points have {cycles:g} cycles at a range of"
                    f" {size:g} and {next_cycles:g} at {next_size:g}"
                )

    def _life(self, ranges: Floats) -> Floats:
        log_ranges, log_cycles = np.log(self.points).T
        slopes = np.diff(log_cycles) / np.diff(log_ranges)
        asked = np.log(ranges)
        segment = np.searchsorted(log_ranges[1:-1], asked)
        cycles: Floats = np.exp(log_cycles[segment] + slopes[segment] * (asked - log_ranges[segment]))
        return cycles

    def _constants(self) -> dict[str, Any]:
        return {"kind": "table", "points": [list(point) for point in self.points]}


@dataclass(frozen=True)
class Material:
    """Strain-life constants in the usual order: E, σf', b, εf', c, K', n'. Stresses are in Pa."""

    elastic_modulus: float
    fatigue_strength_coefficient: float
    fatigue_strength_exponent: float
    fatigue_ductility_coefficient: float
    fatigue_ductility_exponent: float
    cyclic_strength_coefficient: float
    cyclic_hardening_exponent: float

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            is_slope = name in ("fatigue_strength_exponent", "fatigue_ductility_exponent")
            (_require_negative if is_slope else require_positive)(name, value)
        if self.fatigue_ductility_exponent >= self.fatigue_strength_exponent:
            raise ValueError(
                "fatigue_ductility_exponent must be below fatigue_strength_exponent; are they swapped?"
            )
        if self.cyclic_hardening_exponent >= 1:
            raise ValueError(
                f"cyclic_hardening_exponent is {self.cyclic_hardening_exponent}; it must be below 1"
            )

    @property
    def transition_reversals(self) -> float:
        """The life 2N at which elastic and plastic strain are equal (Wei et al. 2019, Eqs. 3 and 4)."""
        ratio = self.fatigue_ductility_coefficient * self.elastic_modulus / self.fatigue_strength_coefficient
        return math.pow(ratio, 1 / (self.fatigue_strength_exponent - self.fatigue_ductility_exponent))

    @property
    def range_terms(self) -> Terms:
        """εa = (σf'/E)(2N)^b + εf'(2N)^c (Wei et al. 2019, Eq. 5), as terms for the range against N."""
        elastic = self.fatigue_strength_coefficient / self.elastic_modulus, self.fatigue_strength_exponent
        plastic = self.fatigue_ductility_coefficient, self.fatigue_ductility_exponent
        return tuple((2 * factor * 2**exponent, exponent) for factor, exponent in (elastic, plastic))

    @property
    def swt_terms(self) -> Terms:
        """Terms for σmax·Δε in Pa against N: the range terms times σf'(2N)^b (Smith, Watson and Topper)."""
        slope = self.fatigue_strength_exponent
        stress = self.fatigue_strength_coefficient * 2**slope
        return tuple((factor * stress, exponent + slope) for factor, exponent in self.range_terms)

    @property
    def first_loading_terms(self) -> Terms:
        """Ramberg and Osgood's ε = σ/E + (σ/K')^(1/n'), as terms for the strain against σ/K'."""
        elastic = self.cyclic_strength_coefficient / self.elastic_modulus, 1.0
        return elastic, (1.0, 1 / self.cyclic_hardening_exponent)

    def stress(self, strains: Floats) -> Floats:
        """Stress in Pa on first loading to each strain."""
        sizes = self.cyclic_strength_coefficient * solve_power_sum(self.first_loading_terms, np.abs(strains))
        stresses: Floats = np.copysign(sizes, strains)
        return stresses


A36 = Material(200_000e6, 1_014e6, -0.132, 0.271, -0.451, 1_097e6, 0.249)
"""ASTM A36 steel (Wei, Ngeljaratan and Bruneau 2019, after Higashida et al. 1978)."""


@dataclass(frozen=True, kw_only=True)
class StressCurve(Curve):
    """A strain-life curve that corrects for the peak stress (Smith-Watson-Topper) or the mean (Morrow)."""

    rule: Literal["swt", "morrow"]
    material: Material

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rule not in ("swt", "morrow"):
            raise ValueError(f'the rule is {self.rule!r}; use "coffin-manson", "swt" or "morrow"')

    @property
    def range_only(self) -> bool:
        return False

    def _life(self, ranges: Floats) -> Floats:
        if self.rule == "morrow":
            return solve_power_sum(self.material.range_terms, ranges)
        return solve_power_sum(self.material.swt_terms, self.material.stress(ranges / 2) * ranges)

    def _constants(self) -> dict[str, Any]:
        material = {name: float(value) for name, value in asdict(self.material).items()}
        return {"kind": self.rule, "material": material}


def strain_life_curve(
    rule: StrainLifeRule, material: Material, info: CurveInfo, life_factor: float = 1.0
) -> Curve:
    """A material's curve by Basquin-Coffin-Manson, Smith-Watson-Topper or Morrow."""
    if rule == "coffin-manson":
        return PowerCurve(info=info, terms=material.range_terms, life_factor=life_factor)
    return StressCurve(info=info, rule=rule, material=material, life_factor=life_factor)
