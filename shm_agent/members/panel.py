"""The geometry and the validity conditions of a shear panel damper (Tamai and Kasai). All in SI."""

import math
from dataclasses import dataclass
from typing import NamedTuple

MODULUS = 205e9
POISSON_RATIO = 0.3
SHEAR_MODULUS = MODULUS / (2 * (1 + POISSON_RATIO))
BUCKLING_CONSTANT = 3.65

VALID_SLENDERNESS = (0.15, 0.30)
VALID_ASPECT = (0.5, 2.0)
MOST_STIFFENERS = 2
LEAST_RIGIDITY_RATIO = 3
LEAST_FLANGE_RATIO = 6


class Steel(NamedTuple):
    yield_stress: float
    tensile_strength: float


STEELS = {"LY100": Steel(100e6, 250e6), "LY235": Steel(235e6, 350e6), "SN400": Steel(259e6, 400e6)}


@dataclass(frozen=True)
class Panel:
    height: float
    width: float
    thickness: float
    steel: Steel
    horizontal_stiffeners: int = 0
    vertical_stiffeners: int = 0
    stiffener_thickness: float = 0.0
    stiffener_width: float | None = None
    """How far a stiffener stands out from the face of the panel."""
    stiffener_sides: int = 1
    flange_capacity: float | None = None
    """The area of one flange times its tensile strength."""

    @property
    def yielding_height(self) -> float:
        """Displacement over this height is the effective shear angle γ* (Eq. 7a)."""
        return self.height - 2 * self.horizontal_stiffeners * self.stiffener_thickness

    @property
    def subpanel_height(self) -> float:
        """hs (Eq. 7b)."""
        count = self.horizontal_stiffeners
        return (self.height - count * self.stiffener_thickness) / (count + 1)

    @property
    def subpanel_width(self) -> float:
        """ds (Eq. 7c)."""
        count = self.vertical_stiffeners
        return (self.width - count * self.stiffener_thickness) / (count + 1)

    @property
    def aspect(self) -> float:
        return self.subpanel_width / self.subpanel_height

    @property
    def slenderness(self) -> float:
        """x = (hs/tw)·√(τu/(κs·E)), with κs for simply supported edges (Eqs. 3b, 4)."""
        return self._slenderness(self.steel.tensile_strength, 5.34, 4.0)

    @property
    def yield_angle(self) -> float:
        """γy = τy/G, in radians."""
        return self.steel.yield_stress / math.sqrt(3) / SHEAR_MODULUS

    @property
    def buckling_amplitude(self) -> float:
        """The amplitude of γ* at which shear buckling starts, in radians (Eqs. 9, 10)."""
        clamped = self._slenderness(self.steel.yield_stress, 8.98, 5.60)
        ductility = BUCKLING_CONSTANT * math.pi**2 / (12 * (1 - POISSON_RATIO**2)) / clamped**2
        return (ductility + 1) * self.yield_angle / 2

    @property
    def rigidity_ratio(self) -> float | None:
        """γs/γs*, a stiffener's rigidity over the optimum (Eq. 8). None if it cannot be worked out."""
        horizontal, vertical = self.horizontal_stiffeners, self.vertical_stiffeners
        count = max(horizontal, vertical)
        if self.stiffener_width is None or not 0 < count <= MOST_STIFFENERS:
            return None
        # Shear is the same both ways, so a panel with only vertical stiffeners is taken on its side.
        height, width = (self.height, self.width) if horizontal else (self.width, self.height)
        if horizontal == vertical:
            optimum = _optimum_both_ways(count, width / height)
        elif min(horizontal, vertical) == 0:
            optimum = _optimum_one_way(count, width / height)
        else:
            return None
        if self.stiffener_sides == 1:
            second_moment = self.stiffener_thickness * self.stiffener_width**3 / 3
        else:
            second_moment = self.stiffener_thickness * (2 * self.stiffener_width + self.thickness) ** 3 / 12
        plate = self.thickness**3 / (12 * (1 - POISSON_RATIO**2))
        return second_moment / (plate * height) / optimum

    @property
    def flange_ratio(self) -> float | None:
        """Af·σfu/(τu·tw·h/2) (section 3). None without the flange's dimensions."""
        if self.flange_capacity is None:
            return None
        shear_strength = self.steel.tensile_strength / math.sqrt(3)
        return self.flange_capacity / (shear_strength * self.thickness * self.height / 2)

    def broken_conditions(self) -> list[str]:
        """Each condition of the fatigue relation that this panel does not meet."""
        ranges = {
            "its slenderness x": (self.slenderness, VALID_SLENDERNESS),
            "its subpanel aspect ratio ds/hs": (self.aspect, VALID_ASPECT),
        }
        if self.rigidity_ratio is not None:
            ranges["its aspect ratio d/h, for Eq. 8,"] = (self.width / self.height, VALID_ASPECT)
        broken = [
            f"{name} is {value:.4g}, outside {low:.2f} to {high:.2f}"
            for name, (value, (low, high)) in ranges.items()
            if not low <= round(value, 9) <= high
        ]
        count = max(self.horizontal_stiffeners, self.vertical_stiffeners)
        if count > MOST_STIFFENERS:
            broken.append(f"it has {count} stiffeners one way, more than {MOST_STIFFENERS}")
        for name, ratio, least in (
            ("its stiffener rigidity γs/γs*", self.rigidity_ratio, LEAST_RIGIDITY_RATIO),
            ("its flange strength Af·σfu/(τu·tw·h/2)", self.flange_ratio, LEAST_FLANGE_RATIO),
        ):
            if ratio is not None and ratio <= least:
                broken.append(f"{name} is {ratio:.3g}, not above {least}")
        return broken

    def unchecked_conditions(self) -> list[str]:
        """A sentence for each condition that the dimensions given cannot settle."""
        unchecked = []
        bounds = zip(STEELS["LY100"], self.steel, STEELS["SN400"], strict=True)
        if not all(weakest <= round(strength) <= strongest for weakest, strength, strongest in bounds):
            unchecked.append("The steel's strengths lie outside those tested, from LY100 to SN400.")
        if (self.horizontal_stiffeners or self.vertical_stiffeners) and self.rigidity_ratio is None:
            why = (
                "give stiffener_width"
                if self.stiffener_width is None
                else "the paper has no formula for this arrangement"
            )
            unchecked.append(f"The stiffeners are assumed to be rigid enough, which is not checked: {why}.")
        if self.flange_ratio is None:
            unchecked.append(
                "The flanges are assumed to be strong enough, which is not checked: "
                "give flange_width, flange_thickness and flange_strength."
            )
        return unchecked

    def _slenderness(self, normal_stress: float, major: float, minor: float) -> float:
        squared = self.aspect**2
        coefficient = major + minor / squared if self.aspect >= 1 else minor + major / squared
        shear_stress = normal_stress / math.sqrt(3)
        return self.subpanel_height / self.thickness * math.sqrt(shear_stress / (coefficient * MODULUS))


def _optimum_both_ways(count: int, aspect: float) -> float:
    """γs* for `count` stiffeners each way (Eq. 8b).

    Our copy of the paper has n for the inner exponent. A panel on its side must need the same stiffeners,
    and for n = 1 and 2 only 3/n − 0.3 gives that. For a square panel the two agree.
    """
    numerator = math.pow(1 + math.pow(aspect, 3 / count - 0.3), 2 * count - 1)
    shape = numerator / (1 + math.pow(aspect, 5.3 - 0.6 * count - 3 / count))
    return (23.1 / math.pow(count, 2.5) - 1.35 / math.sqrt(count)) * shape


def _optimum_one_way(count: int, aspect: float) -> float:
    """γs* for `count` horizontal stiffeners and no vertical one (Eq. 8c)."""
    divisor = 0.20 * math.pow(count, 0.7) - 0.60 / aspect + 0.52 / aspect**2
    return (27.3 * math.pow(count, 0.6) - 23.3) * aspect / divisor
