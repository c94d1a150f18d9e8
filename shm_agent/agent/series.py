"""One member's points in InfluxDB: when they were written, so that a recount can write them again."""

from functools import partial

import msgspec
import numpy as np

from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.record.matching import nearest
from shm_agent.store.store import Store
from shm_agent.store.tables import RecordTable

_TO_A_ROW = 48
_ROWS_AT_ONCE = 20
_APART = 1.0  # seconds from a written point at which one of the new course is worth adding


class _Row(msgspec.Struct):
    """Row 0 is the newest, and says what is left to do."""

    number: int
    start: float
    end: float
    steps: list[int] = []
    """Microseconds from each time to the next."""
    stale_from: float | None = None
    rows: int = 0


class PointLog:
    def __init__(self, store: Store, member: str) -> None:
        self.shelf = Shelf(
            RecordTable(store, member, "points", partial(msgspec.convert, type=_Row), may_overlap=True)
        )
        self._newest = self.shelf.before(NEVER) or _Row(0, NEVER, NEVER)
        self._times = np.cumsum(self._newest.steps).tolist()

    @property
    def stale(self) -> bool:
        return self._newest.stale_from is not None

    def note(self, time: float) -> None:
        if (stamp := round(time * 1e6)) not in self._times[-1:] and abs(stamp) < 2**62:
            self._times.append(stamp)
            self._save()

    def void_from(self, time: float) -> None:
        self._newest.stale_from = min(time, self._newest.stale_from or ALWAYS)
        self._save()

    def forget_before(self, time: float) -> None:
        for row in self.shelf.between(0.0, time, _ROWS_AT_ONCE):
            if row.end < time:
                self.shelf.drop(row)

    def rewrite(self, course: list[tuple[float, float]]) -> list[tuple[float, float]]:
        """The next points to write again, as time and damage. `course` is the damage over time, up to now."""
        start = self._newest.stale_from or NEVER
        rows = [row for row in self.shelf.between(max(start, 0.0), limit=_ROWS_AT_ONCE) if row.number]
        end = rows[-1].end if len(rows) == _ROWS_AT_ONCE else ALWAYS
        rows = self.shelf.between(max(start, 0.0), end) if end < ALWAYS else rows
        stamps = np.concatenate([np.cumsum(row.steps) for row in rows] + [np.array(self._times)]) / 1e6
        written = np.unique(stamps[(stamps >= start - 1e-6) & (stamps <= end)])
        times, damages = np.array(course).T
        turns = times[(times >= start) & (times <= end)]
        for time in turns[nearest(turns, written)[1] >= _APART].tolist() if len(written) else turns.tolist():
            if not self._times or abs(time - self._times[-1] / 1e6) >= _APART:
                self.note(time)
                written = np.append(written, time)
        self._newest.stale_from = end + 1e-5 if end < ALWAYS else None
        self._save()
        return list(zip(written.tolist(), np.interp(written, times, damages).tolist(), strict=True))

    def _save(self) -> None:
        newest = self._newest
        if len(self._times) >= _TO_A_ROW:
            newest.rows, times, self._times = newest.rows + 1, sorted(self._times), []
            self.shelf.put(_Row(newest.rows, times[0] / 1e6, times[-1] / 1e6, _steps(times)))
        newest.steps = _steps(self._times)
        self.shelf.put(newest)


def _steps(times: list[int]) -> list[int]:
    return [time - before for before, time in zip([0, *times], times, strict=False)]
