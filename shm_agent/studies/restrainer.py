"""The bending stiffness that a brace's restrainer needs, and the shear in its wrap (Tinker 2011). In SI."""

import math
from dataclasses import dataclass

_KIMURA_RATIO = 1.9
_CROOKEDNESS = 1 / 1000


def euler_rigidity(load: float, buckling_length: float) -> float:
    """Er·Ir = P(K·Lc)²/π² (Eq. 67, without the core's own stiffness)."""
    return load * buckling_length**2 / math.pi**2


def kimura_rigidity(yield_force: float, span: float) -> float:
    """Er·Ir = 1.9·Py·Lru²/π² (Eq. 4)."""
    return _KIMURA_RATIO * euler_rigidity(yield_force, span)


@dataclass(frozen=True)
class Bending:
    """How far a restrainer may be bent: Er, fb and c."""

    modulus: float
    stress: float
    fibre_distance: float

    def rigidity_for(self, end_moment: float) -> float:
        """Er·M·c/fb, which an end moment adds to Euler's figure (Eq. 81)."""
        return self.modulus * end_moment * self.fibre_distance / self.stress

    def deflection(self, span: float) -> float:
        """Δt = fb·Lru²/(12·c·Er), at which a load at mid-span brings the stress to fb (Eq. 42)."""
        return self.stress * span**2 / (12 * self.fibre_distance * self.modulus)

    def one_degree_rigidity(self, load: float, core_length: float, span: float) -> float:
        """Er·Ir = F·Lru³/(48·Δt), where F holds a core with a hinge at its middle (Eqs. 34 to 46)."""
        deflection = self.deflection(span)
        offset = _CROOKEDNESS * core_length + deflection
        if offset >= core_length / 2:
            raise ValueError("the restrainer would bend by more than half the core's length")
        thrust = 2 * load * offset / math.sqrt((core_length / 2) ** 2 - offset**2)
        return thrust * span**3 / (48 * deflection)


def shear_flow(
    first_moment: float, stress: float, fibre_distance: float, core_length: float, span: float
) -> float:
    """q = yt·At·fb·π³·Lru²/(6·c·Lc³) at its peak (Eqs. 73 and 74). `first_moment` is yt·At."""
    return first_moment * stress * math.pi**3 * span**2 / (6 * fibre_distance * core_length**3)
