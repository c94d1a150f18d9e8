"""The cycles of the tones that were taken out as hum, and what they would have done as motion."""

from functools import lru_cache

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.fatigue.high_cycle import CUT_OFF_CYCLES
from shm_agent.members.member import Member
from shm_agent.monitor.interference import TONE_RANGES

Tones = list[tuple[float, float]]
"""Each range, as a reading, with its cycles."""


class ToneScorer:
    """`share` is the member's deformation over that of the member whose sensor it reads."""

    def __init__(self, member: Member, share: float) -> None:
        self._member, self._readings = member, TONE_RANGES * share / member.metres_per_reading
        self._damages_at = lru_cache(256)(self._damages)

    def added(self, tones: Tones, cycles: Floats) -> Tones:
        """With these `cycles`, which are counted for each of `TONE_RANGES`."""
        counts = dict(tones)
        for index in np.flatnonzero(cycles):
            reading = float(self._readings[index])
            counts[reading] = counts.get(reading, 0.0) + float(cycles[index])
        return sorted(counts.items())

    def sums(self, tones: Tones) -> list[float]:
        """The sum on each curve, and the high-cycle curve's excess."""
        total = sum((cycles * self._damages_at(reading) for reading, cycles in tones), np.zeros(3))
        return [float(each) for each in total]

    def _damages(self, reading: float) -> Floats:
        """Of one cycle. One that the member outlasts does no damage."""
        member = self._member
        strain = reading * member.strain_per_reading
        life = float(member.curve.cycles_to_failure(strain))
        low = 1 / life if life < CUT_OFF_CYCLES else 0.0
        high = float(member.high_cycle.cycle_damage(strain)) if member.high_cycle else 0.0
        return np.array([low, high, max(high - low, 0.0)])
