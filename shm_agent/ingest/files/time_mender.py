"""Mending a file's times, so that every reading gets one, and finding where its clock restarts."""

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Floats
from shm_agent.ingest.files.columns import Kind
from shm_agent.ingest.files.summary import FileSummary
from shm_agent.ingest.files.timebase import TimeColumn
from shm_agent.ingest.vocabulary.dates import DAY

_HOUR = 3600
_JITTER = 0.25  # seconds by which dates may step back without a restart
_LEAP = 365 * DAY  # A longer step is a clock being set. A shorter one shows as a gap by itself.
_GOES_ON = 2.5  # steps; a file that begins no later than this after another continues it
_MOST_UNTIMED = 10  # rows without a time that may end a chunk, before the clock is taken as lost
_FULL = 0.8  # of the usual rows in a second; with fewer, some are taken as lost

Flags = NDArray[np.bool_]


class TimeMender:
    """Takes one file's time column, a chunk at a time and oldest first."""

    def __init__(
        self, time: TimeColumn, begin: float, earlier: float | None, since: float | None = None
    ) -> None:
        """Relative times move so that `since`, or the first, is `begin`. `earlier` ended the last file."""
        self._time = time
        self._begin = begin
        self._earlier = earlier
        self._shift: float | None = 0.0 if time.absolute else None if since is None else begin - since
        self._stamp = np.nan
        self._filled = self._restarts = 0
        self.previous: float | None = None
        """The latest time, by the file's own clock."""

    def times(self, values: Floats) -> tuple[Floats, list[int]]:
        """The times, and the indices of those before which the clock restarted."""
        times, restarts = self._filled_in(values)
        if self._time.tick:
            times = self._spread(times)
        if self._shift is None:
            self._shift = self._begin - times[0]
        steps = np.diff(times, prepend=times[0] if self.previous is None else self.previous)
        if self.previous is None and self._earlier is not None:
            restarts[0] = not self._goes_on(times[0] - self._earlier)
        self.previous = float(times[-1])
        shift: Floats | float = self._shift
        if steps.min() < 0 or steps.max() > _LEAP:
            shift = self._shift + self._catch_up(steps, restarts)
            self._shift = float(shift[-1])
        self._restarts += len(found := np.flatnonzero(restarts).tolist())
        return times + shift if np.any(shift) else times, found

    def report(self, summary: FileSummary) -> None:
        if self._filled:
            summary.note(f"rows with no readable time, placed between their neighbours: {self._filled}")
        if self._restarts and self._time.absolute:
            summary.note(
                f"the time steps back or leaps {self._restarts} time(s); rows that repeat others count once. "
                "If another sensor's rows begin there, split the file. If summer time ended, give --timezone"
            )
        elif self._restarts:
            summary.note(f"the time starts again {self._restarts} time(s); each is a gap of unknown length")

    def _goes_on(self, step: float) -> bool:
        """Whether a file continues the one that ended so long before it."""
        if self._time.absolute:
            return -max(_JITTER, self._time.tick) <= step <= _LEAP
        return (
            0 <= (step % DAY if self._time.column.kind is Kind.CLOCK else step) <= _GOES_ON * self._time.step
        )

    def _filled_in(self, times: Floats) -> tuple[Floats, Flags]:
        """Rows without a time go between their neighbours. Where those do not fit, the clock was lost."""
        missing = np.isnan(times)
        if not missing.any():
            return times, missing
        self._filled += int(missing.sum())
        step, rows = self._time.step, np.flatnonzero(~missing)
        known = times[rows]
        if (before := self.previous) is None:
            before = known[0] - (rows[0] + 1) * step if len(rows) else self._time.first - step
        rows, known = np.append(-1, rows), np.append(before, known)
        last = known[-1] + (len(times) - rows[-1]) * step
        filled = np.interp(np.arange(len(times)), np.append(rows, len(times)), np.append(known, last))
        is_long = len(times) - rows[-1] > max(_MOST_UNTIMED, np.diff(rows).max(initial=0))
        is_unsure = (np.diff(filled, prepend=before) > 1.25 * step) & self._time.is_steady
        is_unsure[rows[-1] + 1 :] = is_long
        if self._time.tick:
            filled = filled[np.maximum.accumulate(np.arange(len(times)) * ~missing)]
        return filled, missing & is_unsure & np.diff(missing, prepend=False)

    def _spread(self, stamps: Floats) -> Floats:
        """Space the rows that share a stamp evenly over its tick. No chunk ends among such rows."""
        tick, usual = self._time.tick, self._time.tick / self._time.step
        starts = np.flatnonzero(np.diff(stamps, prepend=np.nan) != 0)
        counts = np.diff(starts, append=len(stamps))
        adjoins = np.abs(np.diff(stamps[starts], prepend=self._stamp, append=np.nan) - tick) < tick / 2
        follows, leads = adjoins[:-1], adjoins[1:]
        self._stamp = stamps[-1]
        places = np.where(follows & leads & (counts > _FULL * usual), counts, np.maximum(counts, usual))
        # The first tick after a pause is filled towards its end.
        first = starts - (places - counts) * (leads & ~follows)
        within: Floats = (np.arange(len(stamps)) - first.repeat(counts)) / places.repeat(counts)
        return stamps + within * tick

    def _catch_up(self, steps: Floats, restarts: Flags) -> Floats:
        """Mark the restarts, and say what to add to each time to make up for them. Dates stay as they are."""
        if self._time.absolute:
            restarts |= (steps < -_JITTER) | (steps > _LEAP)
            return np.zeros(len(steps))
        breaks = (steps < 0) | (steps > _LEAP + _GOES_ON * self._time.step)
        gain = np.where(breaks, self._time.step - steps, 0.0)
        if self._time.column.kind is Kind.CLOCK:
            # A time of day wraps at midnight, and a spreadsheet's mm:ss.0 at each hour.
            for period, wraps in ((DAY, steps < -DAY / 2), (_HOUR, np.abs(steps + _HOUR - 30) <= 30)):
                gain[wraps] = period
                breaks &= ~wraps
        restarts |= breaks
        return np.cumsum(gain)
