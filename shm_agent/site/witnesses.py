"""What the site's sensors prove about its motion, against which each of them is held."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Floats
from shm_agent.common.thresholds import ALIVE
from shm_agent.site.motion_measures import MotionMeasures


def _beyond_its_own(motion: MotionMeasures) -> Floats:
    """Elastic vibration that never stops, as from a machine beside one member, says nothing of the others."""
    proved = motion.proved_motion
    return np.where(proved > min(ALIVE * motion.calmest, 2 * motion.yields_at), proved, 0.0)


class SiteMotion:
    """The envelopes of the witnesses, in units of each one's yield deformation."""

    def __init__(self, motions: Iterable[MotionMeasures]) -> None:
        proofs = {m.id: _beyond_its_own(m) / m.yields_at for m in motions if m.clocked and m.is_witness}
        self._names = list(proofs)
        if proofs:
            table = np.array([*proofs.values(), np.zeros_like(proofs[self._names[0]])])
            self._leader: NDArray[np.intp] = table.argmax(axis=0)
            self._two_largest: Floats = np.partition(table, -2, axis=0)[-2:]
            self._by_size = [self._names[row] for row in np.argsort(-table[:-1].max(axis=1))[:2]]

    def beside(self, member: str) -> tuple[Floats, str] | None:
        """The largest motion of the others in each second, and the one that moved most, if there are any."""
        if self._names in ([], [member]):
            return None
        own = self._names.index(member) if member in self._names else -1
        envelope: Floats = np.where(self._leader == own, self._two_largest[0], self._two_largest[1])
        return (envelope, next(name for name in self._by_size if name != member)) if envelope.any() else None
