"""How the numbers that a sensor sends become SI readings, with tension positive."""

import json
import math
from dataclasses import dataclass
from typing import Literal

from shm_agent.common.units import unit_size

ASSUMED_FORCE_UNIT = "kN"
_LONGEST_UNIT_SHOWN = 40


@dataclass(frozen=True)
class Sensor:
    quantity: Literal["length", "strain"]
    unit: str
    """The config's unit, as it is written there."""
    unit_size: float
    """The SI size of `unit`."""
    factor: float
    """Turns a value into a reading: `unit_size` times the config's signed scale."""
    stroke: tuple[float, float] | None
    """The lowest and the highest reading that the sensor can give."""
    zero: float | None
    """The reading of the unloaded member. None means the first valid reading."""
    gate: float
    """A turn-back smaller than this reading is no reversal."""
    force_factor: float
    """Turns a force value into newtons."""
    force_unit: str | None
    """The config's force unit. Without one, kN is assumed."""

    def factor_for(self, stated: str | None) -> tuple[float, str | None]:
        """The factor for values whose source states this unit, and a sentence for the user if one is due.

        A unit of the sensor's quantity means that the source has calibrated its values already, so it
        replaces the config's unit and the size of its scale. The sign is a matter of mounting, and stays.
        """
        return _reconcile(stated, self.quantity, self.unit, self.factor, "scale")

    def force_factor_for(self, stated: str | None) -> tuple[float, str | None]:
        """As `factor_for`, for the force channel."""
        unit = self.force_unit or ASSUMED_FORCE_UNIT
        factor, sentence = _reconcile(stated, "force", unit, self.force_factor, "force_scale")
        if self.force_unit is not None:
            return factor, sentence
        if unit_size(stated or "", "force") is None:
            cause = f"{_quoted(stated)} is no force unit" if stated and sentence else "The force has no unit"
            return factor, f"{cause}, so {unit} is assumed; set force_unit."
        # A config that says nothing about the force cannot disagree with the source.
        return factor, None if abs(self.force_factor) == unit_size(unit, "force") else sentence


def _reconcile(
    stated: str | None, quantity: str, unit: str, factor: float, scale_key: str
) -> tuple[float, str | None]:
    if stated is None or not stated.strip():
        return factor, None
    scale = abs(factor) / (unit_size(unit, quantity) or math.nan)
    configured = _quoted(unit) + ("" if math.isclose(scale, 1) else f" with a {scale_key} of {scale:g}")
    size = unit_size(stated, quantity)
    if size is None:
        return factor, (
            f"The source's unit {_quoted(stated)} is no {quantity} unit, "
            f"so the config's {configured} applies."
        )
    if math.isclose(size, abs(factor)):
        return factor, None
    return math.copysign(size, factor), (
        f"The source states the unit {_quoted(stated)}, which is used instead of the config's {configured}."
    )


def _quoted(unit: str) -> str:
    """A source's text on one short line, without control characters."""
    shown = "".join(filter(str.isprintable, unit.strip()[:_LONGEST_UNIT_SHOWN]))
    return json.dumps(shown, ensure_ascii=False)
