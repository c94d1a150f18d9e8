"""Mending a file's times, so that every reading gets one and none is mistaken for a repeat."""

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.ingest.files.columns import Kind
from shm_agent.ingest.files.summary import FileSummary
from shm_agent.ingest.files.timebase import TimeColumn
from shm_agent.ingest.vocabulary.dates import DAY

_HOUR = 3600


class TimeMender:
    """Takes one file's time column, a chunk at a time and oldest first."""

    def __init__(self, time: TimeColumn, begin: float, since: float | None = None) -> None:
        """Relative times are moved so that `since`, or else the first of them, is `begin`."""
        self._time = time
        self._begin = begin
        self._shift: float | None = 0.0 if time.absolute else None if since is None else begin - since
        self._previous: float | None = None
        self._filled = 0
        self._steps_back = 0
        self.last: float | None = None
        """The latest time given out."""

    def times(self, values: Floats) -> Floats:
        times = self._filled_in(values)
        if self._shift is None:
            self._shift = self._begin - times[0]
        before = times[0] if self._previous is None else self._previous
        self._previous = float(times[-1])
        shift: Floats | float = self._shift
        if times[0] < before or (times[1:] < times[:-1]).any():
            shift = self._shift + self._catch_up(np.diff(times, prepend=before))
            self._shift = float(shift[-1])
        if np.any(shift):
            times = times + shift
        self.last = float(times[-1])
        return times

    def report(self, summary: FileSummary) -> None:
        if self._filled:
            summary.note(f"rows with no readable time, placed between their neighbours: {self._filled}")
        if self._steps_back and self._time.absolute:
            summary.note(
                f"the time steps back {self._steps_back} time(s); rows that repeat a time may be dropped. "
                "If another sensor's rows begin there, split the file. If summer time ended, give "
                "--timezone; if the clock was reset, give --rate"
            )
        elif self._steps_back:
            summary.note(f"the time starts again {self._steps_back} time(s); the rows are kept in file order")

    def _filled_in(self, times: Floats) -> Floats:
        missing = np.isnan(times)
        if not missing.any():
            return times
        self._filled += int(missing.sum())
        step = self._time.step
        rows = np.flatnonzero(~missing)
        known = times[rows]
        if self._previous is not None:
            before = self._previous
        else:
            before = known[0] - (rows[0] + 1) * step if len(rows) else self._time.first - step
        rows, known = np.append(-1, rows), np.append(before, known)
        rows, known = (
            np.append(rows, len(times)),
            np.append(known, known[-1] + (len(times) - rows[-1]) * step),
        )
        filled: Floats = np.where(missing, np.interp(np.arange(len(times)), rows, known), times)
        return filled

    def _catch_up(self, steps: Floats) -> Floats:
        """What to add to each time to make up for the steps back so far. Dates stay as they are."""
        back = steps < 0
        gain = np.where(back, self._time.step - steps, 0.0)
        if self._time.column.kind is Kind.CLOCK:
            # A time of day wraps at midnight, and a spreadsheet's mm:ss.0 at each hour.
            for period, wraps in ((DAY, steps < -DAY / 2), (_HOUR, np.abs(steps + _HOUR - 30) <= 30)):
                gain[wraps] = period
                back &= ~wraps
        self._steps_back += int(back.sum())
        return np.zeros(len(steps)) if self._time.absolute else np.cumsum(gain)
