"""A member as the monitor sees it, whatever its model and however its sensor is mounted.

Three quantities lie between a message and the fatigue curve:

- The *value* is the number that the source sent.
- The *reading* is the value in SI: metres, or a plain ratio for a strain gauge. Tension is positive.
- The *strain* is what the curve takes: core strain for a brace, the effective shear angle for a panel.
"""

from dataclasses import dataclass
from typing import Literal

from shm_agent.common.samples import Floats
from shm_agent.fatigue.curves import Curve, Scatter
from shm_agent.fatigue.high_cycle import HighCycleCurve
from shm_agent.members.sensor import Sensor

_SHARE_WORTH_A_NOTE = 0.25


@dataclass(frozen=True)
class Member:
    id: str
    description: str
    kind: Literal["brace", "panel"]
    curve: Curve
    sensor: Sensor
    prior_damage: float
    strain_per_reading: float
    """Strain for one unit of `effective` reading. Positive."""
    metres_per_reading: float
    """Deformation of the member for one unit of reading. Positive."""
    yield_strain: float
    buckling_strain: float | None = None
    """The amplitude at which a panel starts to buckle in shear."""
    restrainer_capacity: float | None = None
    """The compression, in newtons, that the restrainer can carry."""
    cautions: tuple[str, ...] = ()
    """Sentences that go with every result, such as a validity condition that the config waives."""
    elastic_correction: tuple[float, float] | None = None
    """The reading at yield, and the part of it that is stretch outside the yielding length."""
    high_cycle: HighCycleCurve | None = None
    """The curve of the second Miner sum. Without one, a caution says so."""
    scatter: Scatter | None = None
    """Of the damage at failure, for the probability of fracture. It may be wider than the curve's own."""
    estimated_from: str | None = None
    """For a member without a sensor: the partner whose readings it takes."""
    margin: float = 1.0
    """Multiplies the counted damage."""

    @property
    def smallest_tested_range(self) -> float:
        """As strain, and 0 where the curve does not say."""
        return (self.curve.info.tested_range or (0.0, 0.0))[0]

    def strain_words(self, strain: float) -> str:
        return f"{strain:.4f} rad" if self.kind == "panel" else f"{100 * strain:.2f} %"

    def below_tested_note(self, share: float) -> str | None:
        """The note that is due when this share of the curve's damage lies below `smallest_tested_range`."""
        if share < _SHARE_WORTH_A_NOTE:
            return None
        consequence = (
            "The high-cycle sum covers them." if self.high_cycle else "They may do more than it says."
        )
        return (
            f"The curve {self.curve.info.name} is used below its tested range, for cycles of less than "
            f"{self.strain_words(self.smallest_tested_range)}. {consequence}"
        )

    def effective(self, readings: Floats) -> Floats:
        """Readings from zero, less any elastic stretch outside the yielding length."""
        if self.elastic_correction is None:
            return readings
        at_yield, stretch = self.elastic_correction
        elastic: Floats = readings.clip(-at_yield, at_yield)
        return readings - elastic * (stretch / at_yield)
