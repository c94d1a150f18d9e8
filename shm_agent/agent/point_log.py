"""One member's points in InfluxDB: when they were written, so that a recount can write them again."""

from functools import partial
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.record.matching import nearest
from shm_agent.store.store import Store
from shm_agent.store.tables import RecordTable

_TO_A_ROW = 32
_ROWS_AT_ONCE = 30
_APART = 1.0  # seconds from a written point at which one of the recount is worth adding


class _Row(msgspec.Struct):
    number: int
    start: float
    end: float
    steps: list[int]
    """Microseconds from each time to the next."""


class _State(msgspec.Struct):
    rows: int = 0
    newest: list[int] = []
    """Times in microseconds, too few for a row."""
    stale_from: float | None = None
    forgotten: float = NEVER
    latest: float = 0.0
    """The latest time that any point has borne. A dashboard shows that point as the present."""
    said: str = ""
    """The verdict and the like that InfluxDB has for that time."""
    damage: float = 0.0
    """And the damage."""


class PointLog:
    def __init__(self, store: Store, member: str, saved: dict[str, Any] | None) -> None:
        self.shelf = Shelf(
            RecordTable(store, member, "points", partial(msgspec.convert, type=_Row), may_overlap=True)
        )
        self.state = msgspec.convert(saved or {}, _State)
        if saved and "latest" not in saved:  # which format 2 did not keep
            last = self.shelf.before(ALWAYS)
            self.state.latest = max(
                [last.end if last else 0.0, *(stamp / 1e6 for stamp in self.state.newest)]
            )

    @property
    def stale(self) -> bool:
        return self.state.stale_from is not None

    def note(self, time: float) -> None:
        state = self.state
        if (stamp := round(time * 1e6)) not in state.newest[-1:] and abs(stamp) < 2**62:
            state.newest.append(stamp)
        state.latest = max(state.latest, time)
        if len(state.newest) >= _TO_A_ROW:
            state.rows, times, state.newest = state.rows + 1, sorted(state.newest), []
            steps = [later - before for before, later in pairwise([0, *times])]
            self.shelf.put(_Row(state.rows, times[0] / 1e6, times[-1] / 1e6, steps))

    def void_from(self, time: float) -> None:
        self.state.stale_from = min(time, self.state.stale_from or ALWAYS)

    def forget_before(self, time: float) -> None:
        if time > self.state.forgotten:
            self.state.forgotten = time
            for row in self.shelf.between(NEVER, time):
                if row.end < time:
                    self.shelf.drop(row)

    def rewrite(self, over_time: list[tuple[float, float]]) -> list[tuple[float, float]]:
        """The next points to write again, as time and damage. `over_time` is the damage up to now."""
        start = self.state.stale_from or NEVER
        rows = self.shelf.between(start, limit=_ROWS_AT_ONCE)
        end = rows[-1].end if len(rows) == _ROWS_AT_ONCE else ALWAYS
        parts = [np.cumsum(row.steps) for row in self.shelf.between(start, end)]
        stamps = np.concatenate([*parts, np.array(self.state.newest)]) / 1e6
        written = np.unique(stamps[(stamps >= start - 1e-6) & (stamps <= end)])
        times, damages = np.array(over_time).T
        turns, added = times[(times >= start) & (times <= end)], [NEVER]
        for time in (turns[nearest(turns, written)[1] >= _APART] if len(written) else turns).tolist():
            if time - added[-1] >= _APART:
                self.note(time)
                added.append(time)
        self.state.stale_from = end + 1e-5 if end < ALWAYS else None
        written = np.r_[written, added[1:]]
        return [
            (time, damage) for time, damage in np.c_[written, np.interp(written, times, damages)].tolist()
        ]
