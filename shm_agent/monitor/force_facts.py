"""What a force channel has shown, and how it is put into words. Nothing here needs numba."""

from dataclasses import dataclass
from typing import Literal

from shm_agent.common.words import moment

Loss = Literal["drop", "softening", "weakening"]
"""At once; while the member moves on; or from one cycle to the next."""

_HOW: dict[Loss, str] = {
    "drop": "without unloading",
    "softening": "while the deformation still grew",
    "weakening": "from one cycle to another at least as large",
}


@dataclass(frozen=True)
class Fracture:
    """A sign of fracture. Forces are sizes in newtons, in the direction that lost strength."""

    time: float
    sample: int
    force_before: float
    force_after: float
    force_name: Literal["tension", "compression", "shear force"] = "tension"
    loss: Loss = "drop"
    returned: float | None = None
    """When full strength came back, which withdraws the sign."""

    def reason(self, time_base: str) -> str:
        """The sentence for "replace", or for "inspect" once the sign is withdrawn."""
        when = moment(self.time, time_base)
        fell = (
            f"{self.force_name} fell from {self.force_before / 1e3:,.0f} kN "
            f"to {round(self.force_after / 1e3):,} kN {_HOW[self.loss]}"
        )
        if self.returned is None:
            return f"A sign of fracture at {when}: {fell}."
        return (
            f"At {when} {fell}, but full strength had returned by {moment(self.returned, time_base)}, "
            "so this is not taken for a fracture. Check the connections and the force sensor."
        )


@dataclass(frozen=True)
class ForceFacts:
    energy: float
    tension: float
    compression: float
    fracture: Fracture | None
    """The earliest sign that still stands."""
    withdrawn: Fracture | None = None
    """The sign that was withdrawn last. It asks for an inspection."""
