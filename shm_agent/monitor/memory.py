"""A bounded memory of counted samples, to tell a repeat from new data with an old time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Floats

TOLERANCE = 2e-6
"""Seconds within which two stamps are the same. A float holds Unix time to 0.24 µs."""

_RECENT, _OLDER, _STRIDE = 4096, 2048, 200
_RECENT_SAVED = 32
_PRUNE_AT = 72
_MISSING = 1e300


def pairs_in(times: Floats, values: Floats, known_times: Floats, known_values: Floats) -> NDArray[np.bool_]:
    """For each sample, whether a known sample has the same time and value."""
    if len(times):
        near = (known_times >= times.min() - TOLERANCE) & (known_times <= times.max() + TOLERANCE)
        known_times, known_values = known_times[near], known_values[near]
    if not len(known_times):
        return np.zeros(len(times), bool)
    # Complex numbers sort by real part and then by imaginary part: here by value and then by time.
    known = np.sort(np.nan_to_num(known_values, nan=_MISSING) + 1j * known_times)
    wanted = np.nan_to_num(values, nan=_MISSING) + 1j * times
    nearest = known[np.searchsorted(known, wanted - 1j * TOLERANCE).clip(max=len(known) - 1)]
    found: NDArray[np.bool_] = (nearest.real == wanted.real) & (abs(nearest.imag - times) <= TOLERANCE)
    return found


class _Newest:
    """The newest `kept` samples, or up to a quarter more."""

    def __init__(self, kept: int) -> None:
        self._kept = kept
        self._times, self._values = np.empty((2, kept + kept // 4))
        self._count = 0

    def samples(self) -> tuple[Floats, Floats]:
        return self._times[: self._count], self._values[: self._count]

    def append(self, times: Floats, values: Floats, older: "_Newest | None" = None) -> None:
        """Of the samples that this pushes out, a few go on to `older`."""
        count = self._count
        if count + len(times) > len(self._times):
            skipped = max(0, len(times) - self._kept)
            count = self._kept - (len(times) - skipped)
            leaving = self._count - count
            if older:
                older.append(self._times[:leaving:_STRIDE], self._values[:leaving:_STRIDE])
                older.append(times[:skipped:_STRIDE], values[:skipped:_STRIDE])
            for column in (self._times, self._values):
                column[:count] = column[leaving : self._count]
            times, values = times[skipped:], values[skipped:]
        self._count = count + len(times)
        self._times[count : self._count], self._values[count : self._count] = times, values


class SampleMemory:
    """Every recent sample, and single older ones (landmarks): many at first, and ever fewer with age.

    Little of it is saved, because the state goes to the SD card at every commit.
    """

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self._recent, self._older = _Newest(_RECENT), _Newest(_OLDER)
        self._lasting: list[list[float]] = []  # serial number, time, value
        if saved:
            self._lasting = np.frombuffer(saved["landmarks"], "<f8").reshape(-1, 3).tolist()
            self._recent.append(*np.frombuffer(saved["recent"], "<f8").reshape(2, -1))

    def state(self) -> dict[str, Any]:
        times, values = self.recent()
        return {
            "landmarks": np.array(self._lasting, "<f8").tobytes(),
            "recent": np.array([times[-_RECENT_SAVED:], values[-_RECENT_SAVED:]], "<f8").tobytes(),
        }

    def recent(self) -> tuple[Floats, Floats]:
        """The times and values of the newest samples, none left out."""
        return self._recent.samples()

    def landmarks(self) -> tuple[Floats, Floats]:
        times, values = self._older.samples()
        lasting = np.array(self._lasting).reshape(-1, 3)
        return np.concatenate((times, lasting[:, 1])), np.concatenate((values, lasting[:, 2]))

    def remember(self, times: Floats, values: Floats) -> None:
        self._recent.append(times, values, self._older)
        marks, time = self._lasting, float(times[-1])
        if marks and abs(time - marks[-1][1]) < 1.0:
            return
        serial = int(marks[-1][0]) + 1 if marks else 1
        marks.append([serial, time, float(values[-1])])
        if len(marks) > _PRUNE_AT:
            # A serial divisible by 2ⁿ lasts for 4·2ⁿ more landmarks: two survive for each doubling of age.
            self._lasting = [mark for mark in marks if serial - mark[0] <= 4 * (int(mark[0]) & -int(mark[0]))]
