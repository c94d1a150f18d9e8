"""Fit only the life factor of a built-in curve, where tests are too few for a curve of their own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Floats
from shm_agent.fatigue.curves import Curve, Scatter
from shm_agent.members.spec import LIFE_FACTORS
from shm_agent.studies.fit import FittedTests

_ENOUGH_FOR_SCATTER = 6
_ONE_MAKERS_LOG_SD = 0.21
"""Of Saxey's 18 braces. A few tests that happen to agree better than this prove no smaller scatter."""


@dataclass(frozen=True, kw_only=True)
class Calibration(FittedTests):
    curve: Curve
    """With the fitted life factor."""

    def life(self, ranges: Floats) -> Floats:
        return self.curve.cycles_to_failure(ranges)

    @property
    def equation(self) -> str:
        return f"N = {self.curve.life_factor:g} × the life that {self.curve.info.name} gives at Δε"

    @property
    def measured_log_sd(self) -> float | None:
        return float(np.log(self.damages).std(ddof=1)) if len(self.ranges) > 1 else None

    @property
    def scatter(self) -> Scatter | None:
        if (measured := self.measured_log_sd) is None:
            return None
        least = _ONE_MAKERS_LOG_SD if len(self.ranges) < _ENOUGH_FOR_SCATTER else 0.01
        return Scatter(median=1.0, log_sd=round(max(measured, least), 3))

    def config_block(self, file_name: str) -> str:
        return "\n".join(
            [
                f'model = "{self.curve.info.name}"',
                f"life_factor = {self.curve.life_factor}",
                *self.scatter_lines,
            ]
        )


def calibrate(curve: Curve, ranges: Floats, cycles: Floats) -> Calibration:
    """The life factor is the geometric mean of tested life over that on `curve`, whose own factor is 1."""
    name, lives = curve.info.name, curve.cycles_to_failure(ranges)
    if not len(ranges):
        raise FileError("has no row with both a strain and a life")
    if np.isinf(lives).any():
        raise FileError(
            f"{name} gives no damage at a range of {ranges[np.isinf(lives)][0]:g}, so no factor fits "
            "that test; leave it out, or fit a curve of your own without --model"
        )
    factor = float(f"{math.exp(np.log(cycles / lives).mean()):.3g}")
    fit = Calibration(ranges, cycles, curve=replace(curve, life_factor=factor))
    if not LIFE_FACTORS[0] <= factor <= LIFE_FACTORS[1] or (fit.measured_log_sd or 0) > 5:
        raise FileError(
            f"the tests lasted {factor:g} times as long as {name} gives, or scatter wildly about it; "
            "check the model, the columns and the strains' unit"
        )
    notes = []
    if (measured := fit.measured_log_sd) is None:
        notes.append("One test shows no scatter, so the model's default stays, and the factor is rough.")
    elif len(ranges) < _ENOUGH_FOR_SCATTER:
        notes.append(
            f"The tests' log sd is {measured:.3f}. With only {len(ranges)}, the factor is rough, and no less "
            f"than {_ONE_MAKERS_LOG_SD} is given."
        )
    if (tested := curve.info.tested_range) and (outside := np.sum(ranges.clip(*tested) != ranges)):
        notes.append(
            f"Tests outside the range that {name} was tested in, which may skew the factor: {outside}."
        )
    return replace(fit, notes=tuple(notes))
