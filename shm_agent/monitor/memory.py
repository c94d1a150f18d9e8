"""A bounded memory of counted samples, to tell a repeat from new data with an old time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Floats

TOLERANCE = 2e-6
"""Seconds within which two stamps are the same. A float holds Unix time to 0.24 µs."""

_RECENT = 4096
_RECENT_SAVED = 32
_PRUNE_AT = 72
_MISSING = 1e300


def pairs_in(times: Floats, values: Floats, known_times: Floats, known_values: Floats) -> NDArray[np.bool_]:
    """For each sample, whether a known sample has the same time and value."""
    if not len(known_times):
        return np.zeros(len(times), bool)
    # Complex numbers sort by real part and then by imaginary part: here by value and then by time.
    known = np.sort(np.nan_to_num(known_values, nan=_MISSING) + 1j * known_times)
    wanted = np.nan_to_num(values, nan=_MISSING) + 1j * times
    nearest = known[np.searchsorted(known, wanted - 1j * TOLERANCE).clip(max=len(known) - 1)]
    found: NDArray[np.bool_] = (nearest.real == wanted.real) & (abs(nearest.imag - times) <= TOLERANCE)
    return found


class SampleMemory:
    """Every recent sample, and single older ones (landmarks) that thin out with age."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self._times = np.empty(2 * _RECENT)
        self._values = np.empty(2 * _RECENT)
        self._count = 0
        self._landmarks: list[list[float]] = []  # serial number, time, value
        if saved:
            self._landmarks = np.frombuffer(saved["landmarks"], "<f8").reshape(-1, 3).tolist()
            self._append(*np.frombuffer(saved["recent"], "<f8").reshape(2, -1))

    def state(self) -> dict[str, Any]:
        times, values = self.recent()
        return {
            "landmarks": np.array(self._landmarks, "<f8").tobytes(),
            "recent": np.array([times[-_RECENT_SAVED:], values[-_RECENT_SAVED:]], "<f8").tobytes(),
        }

    def recent(self) -> tuple[Floats, Floats]:
        """The times and values of the newest samples, none left out."""
        return self._times[: self._count], self._values[: self._count]

    def landmarks(self) -> tuple[Floats, Floats]:
        table = np.array(self._landmarks).reshape(-1, 3)
        return table[:, 1], table[:, 2]

    def remember(self, times: Floats, values: Floats) -> None:
        self._append(times[-_RECENT:], values[-_RECENT:])
        marks, time = self._landmarks, float(times[-1])
        if marks and abs(time - marks[-1][1]) < 1.0:
            return
        serial = int(marks[-1][0]) + 1 if marks else 1
        marks.append([serial, time, float(values[-1])])
        if len(marks) > _PRUNE_AT:
            # A serial divisible by 2ⁿ lasts for 4·2ⁿ more landmarks: two survive for each doubling of age.
            self._landmarks = [
                mark for mark in marks if serial - mark[0] <= 4 * (int(mark[0]) & -int(mark[0]))
            ]

    def _append(self, times: Floats, values: Floats) -> None:
        if self._count + len(times) > 2 * _RECENT:
            for column in (self._times, self._values):
                column[:_RECENT] = column[self._count - _RECENT : self._count]
            self._count = _RECENT
        end = self._count + len(times)
        self._times[self._count : end] = times
        self._values[self._count : end] = values
        self._count = end
