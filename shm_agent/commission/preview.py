"""Reads a logger's file through for a person to look at, even where a count would refuse it."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Block, Floats
from shm_agent.ingest.files import Kind, ReadOptions, Table, open_recording, open_table
from shm_agent.ingest.files.columns import is_time_like
from shm_agent.ingest.files.formats import open_source
from shm_agent.ingest.files.samples import SampleReader
from shm_agent.ingest.files.source import LayoutError

ROWS_AT_EACH_END = 5
_MOST_BINS = 4096


class Envelope:
    """The least and the greatest reading in each of a bounded number of equal runs of rows."""

    def __init__(self) -> None:
        self.low, self.high = np.empty(0), np.empty(0)
        self.rows = 0
        self._size = 1

    def add(self, values: Floats) -> None:
        while (self.rows + len(values)) / self._size > _MOST_BINS:
            pairs = np.arange(0, len(self.low), 2)
            self.low, self.high = np.fmin.reduceat(self.low, pairs), np.fmax.reduceat(self.high, pairs)
            self._size *= 2
        bins = (self.rows + np.arange(len(values))) // self._size
        more = np.full(bins[-1] + 1 - len(self.low), np.nan)
        self.low, self.high = np.append(self.low, more), np.append(self.high, more)
        np.fmin.at(self.low, bins, values)
        np.fmax.at(self.high, bins, values)
        self.rows += len(values)


@dataclass
class Preview:
    path: Path
    options: ReadOptions
    """What the user stated."""
    doubts: dict[str, str] = field(default_factory=dict)
    """By the layout's key that would end each."""
    refusal: str | None = None
    """Why it could not be read to its end."""
    lines: list[str] = field(default_factory=list)
    """The top of the file, if it is text."""
    table: Table | None = None
    reader: SampleReader | None = None
    first: Floats = field(default_factory=lambda: np.empty((0, 3)))
    last: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """Rows of time, reading and force."""
    envelope: Envelope = field(default_factory=Envelope)

    def add(self, block: Block) -> None:
        count = len(block.values)
        rows = np.full((count, 3), np.nan)
        if block.times is not None:
            rows[:, 0] = block.times
        elif block.start is not None and block.step:
            rows[:, 0] = block.start + block.step * np.arange(count)
        rows[:, 1] = block.values
        if block.force is not None:
            rows[:, 2] = block.force
        room = ROWS_AT_EACH_END - len(self.first)
        self.first = np.vstack([self.first, rows[:room]])
        self.last = np.vstack([self.last, rows[room:][-ROWS_AT_EACH_END:]])[-ROWS_AT_EACH_END:]
        self.envelope.add(np.asarray(block.values))


def preview(path: Path, options: ReadOptions) -> Preview:
    """Raises FileError only for a file that cannot be opened at all."""
    seen = Preview(path, options)
    lenient = replace(options, doubts=seen.doubts)
    with suppress(FileError):
        source = open_source(path, encoding=options.encoding, sheet=options.sheet)
        seen.lines = source.head()
        if options.first_row:
            seen.lines = source.head(ReadOptions(first_row=options.first_row))
    try:
        seen.table = open_table(path, lenient)
        try:
            recording = open_recording([path], lenient)
        except LayoutError as error:
            if options.column is not None or "the reading" not in str(error):
                raise
            seen.doubts["column"] = "no one column is plainly the reading"
            recording = open_recording([path], replace(lenient, column=_any_reading(seen.table)))
        (file,) = recording.files
        seen.table, (seen.reader,) = file.table, file.readers.values()
        for block in recording:
            seen.add(block)
    except LayoutError as error:
        seen.refusal = str(error).removeprefix(f"{path}: ").partition(".\nTo see how")[0]
    return seen


def _any_reading(table: Table) -> str:
    """A column to show while the user has chosen none. The first is the likeliest to be a time."""
    numbers = [column for column in table.columns if column.kind is Kind.NUMBER and not is_time_like(column)]
    return str(min(numbers or table.columns, key=lambda column: column.number == 1).number)
