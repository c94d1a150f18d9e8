"""Fit range = Σ coefficient·N^exponent to constant-amplitude tests.

A test sets the strain and measures the life, so the fit minimises the error in log life. That error is
also the logarithm of the Miner sum at failure, which gives the scatter.
"""

import json
import math
import tomllib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from pydantic import ValidationError

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Floats
from shm_agent.fatigue.curves import Scatter, Terms, solve_power_sum
from shm_agent.members.tables import CurveSpec

FEWEST_TESTS = {1: 3, 2: 6}
FEWEST_LEVELS = {1: 2, 2: 4}
_LEVEL_SPACING = 1.1
"""Strains closer than this ratio count as one level."""
_SHALLOW_EXPONENTS = (-0.25, -0.05)
_STEEP_EXPONENTS = (-1.5, -0.3)
"""Where metals lie. Left free, the shallow term can turn flat and promise an endless life."""
_EXPONENTS = (-3.0, -0.01)
_LEAST_SCATTER = 0.005
_DIGITS = 5


@dataclass(frozen=True)
class FittedTests(ABC):
    """Test results with a curve through them."""

    ranges: Floats
    cycles: Floats
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    @abstractmethod
    def life(self, ranges: Floats) -> Floats: ...

    @property
    @abstractmethod
    def equation(self) -> str: ...

    @property
    @abstractmethod
    def scatter(self) -> Scatter | None: ...

    @abstractmethod
    def config_block(self, file_name: str) -> str:
        """TOML for a `[[members]]` table."""

    @property
    def damages(self) -> Floats:
        """Each test's Miner sum at failure."""
        return self.cycles / self.life(self.ranges)

    @property
    def tested_range(self) -> tuple[float, float]:
        return float(self.ranges.min()), float(self.ranges.max())

    @property
    def scatter_lines(self) -> list[str]:
        scatter = self.scatter
        return [f"scatter = {{ median = {scatter.median}, log_sd = {scatter.log_sd} }}"] if scatter else []


@dataclass(frozen=True)
class CurveFit(FittedTests):
    terms: Terms

    def life(self, ranges: Floats) -> Floats:
        return solve_power_sum(self.terms, ranges)

    @property
    def equation(self) -> str:
        return "Δε = " + " + ".join(f"{factor:.4g}·N^{exponent:.3f}" for factor, exponent in self.terms)

    @property
    def scatter(self) -> Scatter | None:
        """None when the results lie on the curve, as figures read off a maker's curve do."""
        errors = np.log(self.damages)
        freedom = len(errors) - 2 * len(self.terms)
        log_sd = math.sqrt(float(np.sum((errors - errors.mean()) ** 2)) / freedom)
        if log_sd < _LEAST_SCATTER:
            return None
        return Scatter(median=round(math.exp(errors.mean()), 3), log_sd=round(log_sd, 3))

    def config_block(self, file_name: str) -> str:
        source = f"Fitted to {len(self.ranges)} tests in {file_name}"
        lines = [
            'model = "custom"',
            "",
            "[members.curve]",
            f"source = {json.dumps(source, ensure_ascii=False)}",
            'measure = "range"',
            'life = "cycles"',
            f"terms = {json.dumps(self.terms)}",
            f"tested = {json.dumps([_rounded(end) for end in self.tested_range])}",
        ]
        return "\n".join([*lines, *self.scatter_lines])


def fit_curve(ranges: Floats, cycles: Floats, term_count: int | None = None) -> CurveFit:
    """Fit strain ranges (plain ratios) and full cycles. By default the results decide the number of terms."""
    _require_enough(ranges, term_count or 1)
    terms = _one_term(ranges, cycles)
    notes = []
    if term_count == 2 or (term_count is None and _is_enough(ranges, 2)):
        candidate = _two_terms(ranges, cycles)
        one, two = (_squared_error(fitted, ranges, cycles) for fitted in (terms, candidate))
        if term_count is None:
            terms = candidate if _score(two, 2, len(ranges)) < _score(one, 1, len(ranges)) else terms
        elif two < 0.999 * one:
            terms = candidate
        else:
            notes.append("A second term does not improve the fit, so the curve has one.")
    rounded = tuple((_rounded(coefficient), _rounded(exponent)) for coefficient, exponent in terms)
    _require_plausible(CurveFit(ranges, cycles, rounded))
    if len(ranges) < FEWEST_TESTS[2]:
        notes.append(f"With only {len(ranges)} tests, the curve and its scatter are rough.")
    if CurveFit(ranges, cycles, rounded).scatter is None:
        notes.append("The results lie on the curve, so they show no scatter and none is given.")
    return CurveFit(ranges, cycles, rounded, notes=tuple(notes))


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _levels(ranges: Floats) -> int:
    count, level = 0, 0.0
    for size in np.unique(ranges):
        if size > level * _LEVEL_SPACING:
            count, level = count + 1, size
    return count


def _is_enough(ranges: Floats, term_count: int) -> bool:
    return len(ranges) >= FEWEST_TESTS[term_count] and _levels(ranges) >= FEWEST_LEVELS[term_count]


def _require_enough(ranges: Floats, term_count: int) -> None:
    if not _is_enough(ranges, term_count):
        raise FileError(
            f"a {'one' if term_count == 1 else 'two'}-term curve needs {FEWEST_TESTS[term_count]} tests at "
            f"{FEWEST_LEVELS[term_count]} strain levels or more; there are {len(ranges)} at {_levels(ranges)}"
            ". For fewer, fit a built-in curve's life factor with --model"
        )


def _require_plausible(fit: CurveFit) -> None:
    """Print no curve that the config would refuse."""
    try:
        CurveSpec.model_validate(tomllib.loads(fit.config_block(""))["members"]["curve"])
    except ValidationError as error:
        raise FileError(
            "the results give a curve that fits no brace or panel; check the columns and the strains' unit"
        ) from error


def _one_term(ranges: Floats, cycles: Floats) -> Terms:
    slope, intercept = np.polyfit(np.log(ranges), np.log(cycles), 1)
    if not 1 / _EXPONENTS[1] <= slope <= 1 / _EXPONENTS[0]:
        raise FileError(
            f"life goes as strain to the power {slope:.3g}, which is no fatigue curve; "
            "check that the strain and life columns are the right ones"
        )
    return ((math.exp(-intercept / slope), float(1 / slope)),)


def _squared_error(terms: Terms, ranges: Floats, cycles: Floats) -> float:
    with np.errstate(divide="ignore"):
        return float(np.sum(np.log(cycles / solve_power_sum(terms, ranges)) ** 2))


def _score(squared_error: float, term_count: int, tests: int) -> float:
    """Akaike's criterion for small samples, by which a further term has to earn its two constants."""
    constants = 2 * term_count
    variance = max(squared_error / tests, 1e-8)
    return tests * math.log(variance) + 2 * constants * tests / (tests - constants - 1)


def _two_terms(ranges: Floats, cycles: Floats) -> Terms:
    """The best of several descents, each from terms that meet the tests at opposite ends."""
    longest, shortest = int(np.argmax(cycles)), int(np.argmin(cycles))
    fits = []
    for shallow, steep, share in product((-0.08, -0.18), (-0.45, -0.8), (0.2, 0.7)):
        shallow_log = math.log(share * ranges[longest]) - shallow * math.log(cycles[longest])
        steep_log = math.log(ranges[shortest]) - steep * math.log(cycles[shortest])
        fits.append(_descend(np.array([shallow_log, steep_log, shallow, steep]), ranges, cycles))
    return min(fits, key=lambda terms: _squared_error(terms, ranges, cycles))


def _descend(constants: Floats, ranges: Floats, cycles: Floats) -> Terms:
    """Levenberg-Marquardt on two log coefficients and two exponents, kept within bounds."""
    lowest, highest = np.array([(-30, 10), (-30, 10), _SHALLOW_EXPONENTS, _STEEP_EXPONENTS]).T
    error, damping = _squared_error(_as_terms(constants), ranges, cycles), 0.01
    for _ in range(150):
        log_life = np.log(solve_power_sum(_as_terms(constants), ranges))
        parts = np.exp(constants[:2, None] + constants[2:, None] * log_life)
        # How log life moves with each constant, by differentiating the curve at a fixed range.
        slopes = -np.vstack([parts, parts * log_life]) / (constants[2:] @ parts)
        pull = slopes @ (np.log(cycles) - log_life)
        pinned = ((constants <= lowest) & (pull < 0)) | ((constants >= highest) & (pull > 0))
        slopes[pinned], pull[pinned] = 0, 0
        step = np.linalg.solve(slopes @ slopes.T + damping * np.eye(4), pull)
        trial = np.clip(constants + step, lowest, highest)
        gain = error - _squared_error(_as_terms(trial), ranges, cycles)
        if gain > 0:
            constants, error, damping = trial, error - gain, max(damping / 5, 1e-9)
        else:
            damping *= 5
        if 0 < gain < 1e-8 * error or damping > 1e6:
            break
    return _as_terms(constants)


def _as_terms(constants: Floats) -> Terms:
    return tuple((math.exp(constants[index]), float(constants[index + 2])) for index in (0, 1))
