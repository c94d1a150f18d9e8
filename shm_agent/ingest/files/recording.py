"""One or more files as one history of a sensor."""

import math
import tempfile
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Block, Floats
from shm_agent.ingest.files.channels import force_column, reading_column
from shm_agent.ingest.files.clock import Clock
from shm_agent.ingest.files.formats import open_table
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.summary import Summary, Tally
from shm_agent.ingest.files.timebase import find_time, is_off
from shm_agent.ingest.vocabulary.words import fold

_BLOCKS_AHEAD = 2


def open_recording(paths: Sequence[Path], options: ReadOptions) -> "Recording":
    """Settle the columns and the time base of every file before any is read through. Raises FileError."""
    if not paths:
        raise FileError("no file was given")
    if options.rate is not None and not 1e-9 <= options.rate <= 1e9:
        raise FileError(f"--rate {options.rate} is not a sample rate. Give the samples a second, such as 200")
    return Recording([_Part(Path(path), options) for path in paths])


class Recording:
    """Iterating gives the samples in blocks, in constant memory."""

    def __init__(self, parts: list["_Part"]) -> None:
        self._parts = parts
        self._sizes = [part.table.path.stat().st_size for part in parts]
        self.absolute_time = parts[0].absolute
        self.summary = Summary([part.table.summary for part in parts])
        self._check_alike()
        if self.absolute_time:
            self._check_order()

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        done = sum(part.table.progress * size for part, size in zip(self._parts, self._sizes, strict=True))
        return done / sum(self._sizes)

    def __iter__(self) -> Iterator[Block]:
        last = None
        for part in self._parts:
            if part.time and part.absolute and last is not None and part.time.first <= last:
                part.table.summary.note("it overlaps the file before it in time")
            yield from _read_ahead(part.blocks(last))
            last = part.last

    def _check_alike(self) -> None:
        seen = set()
        for part in self._parts:
            if (path := part.table.path.resolve()) in seen and not self.absolute_time:
                part.table.summary.note("this file is given more than once, and is counted each time")
            seen.add(path)
        for earlier, later in pairwise(self._parts):
            if earlier.time_base != later.time_base:
                raise FileError(
                    f"{earlier.table.path} has {earlier.time_base} but {later.table.path} has "
                    f"{later.time_base}. Give --rate to join them by their order alone"
                )
            if fold(earlier.reading.name) != fold(later.reading.name):
                later.table.summary.note(f"the file before it gave {earlier.reading.label}")

    def _check_order(self) -> None:
        ordered = sorted(self._parts, key=lambda part: part.time.first if part.time else 0.0)
        if ordered != self._parts:
            order = " ".join(str(part.table.path) for part in ordered)
            raise FileError(f"the files are not in order of time. Give them in this order: {order}")


class _Part:
    """One file of a recording."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.table = table = open_table(
            path,
            day_first=options.day_first,
            timezone=options.timezone or "UTC",
            encoding=options.encoding,
            decimal=options.decimal,
            sheet=options.sheet,
        )
        self.reading = reading_column(table, options)
        self._force = force_column(table, options, self.reading)
        self._channels = [self.reading, *filter(None, [self._force])]
        time = find_time(table, options, self._channels)
        self._newest_first = time is not None and time.newest_first
        if self._newest_first:
            table.summary.note("the rows are newest first, and are read from the last to the first")
        self.time = time if options.rate is None else None
        self._step = None if is_off(options.time_column) else table.steps.get(self.reading.number)
        if options.rate is not None:
            self._step = 1 / options.rate
            table.summary.columns.pop("time", None)
        elif time is not None:
            self._step = time.step
        self.absolute = self.time is not None and self.time.absolute
        self.last: float | None = None
        table.summary.unit = self.reading.unit
        table.summary.rate = float(f"{1 / self._step:.7g}") if self._step else None

    @property
    def time_base(self) -> str:
        return "dates" if self.absolute else "times from its start" if self._step else "no times"

    def blocks(self, after: float | None) -> Generator[Block, None, None]:
        """The file's samples. Relative times go on one step after the time `after`."""
        begin = 0.0 if after is None else after + (self._step or 0.0)
        clock = Clock(self.time, begin) if self.time else None
        rows, has_reading = 0, False
        for chunk in _reversed(self._chunks()) if self._newest_first else self._chunks():
            block = Block(chunk[0], unit=self.reading.unit)
            if self._force:
                block.force, block.force_unit = chunk[1], self._force.unit
            if clock:
                block.times = clock.times(chunk[-1])
                self.last = clock.last
            elif self._step:
                block.start, block.step = begin + rows * self._step, self._step
                self.last = block.start + (len(chunk[0]) - 1) * self._step
            rows += len(chunk[0])
            has_reading = has_reading or not np.isnan(chunk[0]).all()
            yield block
        if clock:
            clock.report(self.table.summary)
        if not has_reading:
            self.table.summary.note(f"{self.reading.label} holds no readings")

    def _chunks(self) -> Iterator[list[Floats]]:
        """Arrays of the reading, then any force, then any time."""
        times = [self.time.column] if self.time else []
        if self.time and self.time.as_dates:
            chunks = self.table.read_as_written(self._channels, times)
        else:
            chunks = self.table.read_as_written(self._channels + times)
        for chunk in chunks:
            for column, values in zip(self._channels, chunk, strict=False):
                self.table.blank_placeholders(column, values)
            if times and math.isnan(chunk[0][-1]) and math.isnan(chunk[-1][-1]):
                chunk = self._without_padding(chunk)
            if len(chunk[0]):
                yield chunk

    def _without_padding(self, chunk: list[Floats]) -> list[Floats]:
        """Drop the empty rows under a channel that ends before the others in its file."""
        filled = np.flatnonzero(~(np.isnan(chunk[0]) & np.isnan(chunk[-1])))
        end = int(filled[-1]) + 1 if len(filled) else 0
        summary, dropped = self.table.summary, len(chunk[0]) - end
        summary.skipped.setdefault("no time and no reading", Tally()).count += dropped
        summary.rows_used -= dropped
        return [values[:end] for values in chunk]


def _read_ahead(blocks: Generator[Block, None, None]) -> Iterator[Block]:
    """Parse the next block on another core while the caller counts this one."""
    with closing(blocks), ThreadPoolExecutor(1, "file reader") as reader:
        block = next(blocks, None)  # on this thread, because it may import numba
        coming = deque(reader.submit(next, blocks, None) for _ in range(_BLOCKS_AHEAD))
        while block is not None:
            yield block
            block = coming.popleft().result()
            coming.append(reader.submit(next, blocks, None))


def _reversed(chunks: Iterator[list[Floats]]) -> Iterator[list[Floats]]:
    """The rows from last to first, by way of a temporary file so that memory stays constant."""
    try:
        with tempfile.TemporaryFile() as spool:
            places = []
            for chunk in chunks:
                places.append(spool.tell())
                np.save(spool, np.stack(chunk)[:, ::-1])
            for place in reversed(places):
                spool.seek(place)
                yield list(np.load(spool))
    except OSError as error:
        raise FileError(
            f"cannot turn the rows round in a temporary file: {error}. Sort them oldest first, or set TMPDIR"
        ) from error
