"""The fatigue life of a brace across a bridge joint (Wei, Ngeljaratan and Bruneau 2019).

Every equation depends only on ratios of lengths, so a brace is described by its length over the length of
deck that expands, L2/L1. Temperatures are in °C and all else is in SI.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.fatigue.curves import A36, Curve
from shm_agent.fatigue.high_cycle import HighCycleCurve
from shm_agent.fatigue.miner import DamageAccumulator

EQUATIONS = {
    9: "the core takes all of the deck's movement",
    13: "deck and brace are elastic springs in series",
    17: "deck and brace are elastic springs in series, and the brace expands too",
    19: "the brace's yield force holds the deck back",
    21: "the brace's yield force holds the deck back, and the brace expands too",
}
FAHRENHEIT_PER_CELSIUS = 1.8
SHORTEST_BRACE, LONGEST_BRACE = 1e-4, 1.0
"""The bounds on L2/L1."""


@dataclass(frozen=True)
class Bridge:
    """The defaults are those of the paper's example. Only Eq. 9 does without the two areas."""

    equation: int = 9
    yield_share: float = 0.5
    deck_expansion: float = 6e-6 * FAHRENHEIT_PER_CELSIUS
    brace_expansion: float = 6.5e-6 * FAHRENHEIT_PER_CELSIUS
    deck_modulus: float = 21_525e6
    yield_stress: float = 248e6
    deck_area: float | None = None
    core_area: float | None = None

    def strain(self, cooling: Floats, brace_ratio: float) -> Floats:
        """Core strain for ΔT = installation temperature − temperature (Eqs. 9, 13, 17, 19 and 21).

        Movements and stiffnesses here are those of a deck of unit length. Below the yield force,
        Eqs. 19 and 21 follow Eqs. 13 and 17, which they meet at yield.
        """
        expansion = self.deck_expansion
        if self.equation in (17, 21):
            expansion += self.brace_expansion * brace_ratio
        movement = expansion * cooling
        if self.equation != 9:
            if self.deck_area is None or self.core_area is None:
                raise ValueError(f"Eq. {self.equation} needs deck_area and core_area")
            deck = self.deck_modulus * self.deck_area
            brace = A36.elastic_modulus * self.core_area / brace_ratio
            force = movement * deck * brace / (deck + brace)
            if self.equation in (19, 21):
                yield_force = self.core_area * self.yield_stress
                force = np.clip(force, -yield_force, yield_force)
            movement = movement - force / deck
        return movement / (self.yield_share * brace_ratio)


@dataclass(frozen=True)
class ThermalStudy:
    bridge: Bridge
    temperatures: Floats
    """Each day's minimum, then its maximum."""
    years: float
    """The time that the temperatures cover."""
    installed_at: float
    replace_from: float
    """The damage at which the agent's verdict turns to "replace"."""
    high_cycle: HighCycleCurve | None

    def strains(self, brace_ratio: float) -> Floats:
        return self.bridge.strain(self.installed_at - self.temperatures, brace_ratio)

    def counted(self, curve: Curve, brace_ratio: float) -> DamageAccumulator:
        """The record's cycles, on the curve and on the high-cycle curve."""
        miner = DamageAccumulator(curve, gate=0.0, high_cycle=self.high_cycle)
        miner.feed(self.strains(brace_ratio))
        return miner

    def life(self, curve: Curve, brace_ratio: float) -> float:
        """Years until the curve's Miner sum reaches 1 (Eq. 8). Infinite if the record does no damage."""
        damage = self.counted(curve, brace_ratio).damage
        return self.years / damage if damage else math.inf

    def years_to_replace(self, curve: Curve, brace_ratio: float) -> float:
        """Years until the agent says "replace", if no earthquake comes."""
        damage = self.counted(curve, brace_ratio).combined_damage
        return self.replace_from * self.years / damage if damage else math.inf


def shortest_brace(years_of: Callable[[float], float], design_life: float) -> float | None:
    """The least L2/L1 whose years reach the design life. None if a brace as long as the deck's would not."""
    too_short, enough = SHORTEST_BRACE, LONGEST_BRACE
    if years_of(enough) < design_life:
        return None
    while enough / too_short > 1.0001:
        middle = math.sqrt(too_short * enough)
        if years_of(middle) >= design_life:
            enough = middle
        else:
            too_short = middle
    return enough
