"""A member as the monitor sees it, whatever its model and however its sensor is mounted.

Three quantities lie between a message and the fatigue curve:

- The *value* is the number that the source sent.
- The *reading* is the value in SI: metres, or a plain ratio for a strain gauge. Tension is positive.
- The *strain* is what the curve takes: core strain for a brace, the effective shear angle for a panel.
"""

from dataclasses import dataclass
from typing import Literal

from shm_agent.common.samples import Floats
from shm_agent.fatigue.curves import Curve
from shm_agent.members.sensor import Sensor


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

    def effective(self, readings: Floats) -> Floats:
        """Readings from zero, less any elastic stretch outside the yielding length."""
        if self.elastic_correction is None:
            return readings
        at_yield, stretch = self.elastic_correction
        elastic: Floats = readings.clip(-at_yield, at_yield)
        return readings - elastic * (stretch / at_yield)
