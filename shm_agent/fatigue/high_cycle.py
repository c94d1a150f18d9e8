"""The curve for small elastic cycles, which low-cycle curves underrate. Nothing here needs numba."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from shm_agent.common.samples import Floats
from shm_agent.fatigue.curves import require_positive

STEEL_MODULUS = 205e9
DEFAULT_DETAIL_CATEGORY = 100e6
"""Pa. Our fit to four elastic failures of one make (Maeda 1998, in Wei et al. 2019), and no design value."""
KNEE_CYCLES = 5e6
CUT_OFF_CYCLES = 1e8
_CATEGORY_CYCLES = 2e6


@dataclass(frozen=True)
class HighCycleCurve:
    """EN 1993-1-9's curve for a steel detail, at the stress range Δσ = E·min(Δε, 2εy).

    `detail_category` is the stress range in Pa that lasts two million cycles. The slope is 3 up to five
    million cycles and 5 up to a hundred million. Smaller ranges do no damage.

    >>> round(1 / float(HighCycleCurve(100e6, yield_strain=0.0015).cycle_damage(100 / 205_000)))
    2000000
    """

    detail_category: float
    yield_strain: float

    def __post_init__(self) -> None:
        require_positive("detail_category", self.detail_category)
        require_positive("yield_strain", self.yield_strain)

    @property
    def knee(self) -> float:
        """The strain range at which the slope changes: 0.737 of the detail category."""
        return float(self.detail_category / STEEL_MODULUS * (_CATEGORY_CYCLES / KNEE_CYCLES) ** (1 / 3))

    @property
    def cut_off(self) -> float:
        """The smallest strain range that does damage: 0.549 of the knee."""
        return float(self.knee * (KNEE_CYCLES / CUT_OFF_CYCLES) ** (1 / 5))

    def cycle_damage(self, strain_ranges: ArrayLike) -> Floats:
        """1/N for one full cycle at each strain range."""
        elastic = np.minimum(np.asarray(strain_ranges, dtype=np.float64), 2 * self.yield_strain)
        ratio = elastic / self.knee
        return np.where(elastic < self.cut_off, 0.0, np.minimum(ratio**3, ratio**5) / KNEE_CYCLES)
