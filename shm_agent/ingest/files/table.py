"""What every format offers: named columns, read in chunks."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path

import numpy as np

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Floats
from shm_agent.ingest.files.columns import Column, hinted, listing, named
from shm_agent.ingest.files.summary import FileSummary

Chunks = Generator[list[Floats], None, None]

_EITHER_SIGN = np.array([999.9, 6999, 7999, 9999, 9999.9, 99999, 999999])
_PLACEHOLDERS = np.array([*_EITHER_SIGN, *-_EITHER_SIGN, -999, -999.25, -999.99, -9999.99, -1e6])
_SMALLEST_PLACEHOLDER = 999
_OVERLOAD = 1e30
"""Instruments write 9.9e37 or the largest float32 when they are out of range."""


class Table(ABC):
    """A file's columns. It holds no open file, and may be read more than once."""

    def __init__(self, path: Path, columns: list[Column], summary: FileSummary) -> None:
        self.path = path
        self.columns = columns
        self.summary = summary
        self.progress = 0.0
        self.steps: dict[int, float] = {}
        """Seconds between rows by column number, where the file's header states them."""
        self.mixed_by: Column | None = None
        """The column that names each row's sensor, if the rows of several sensors take turns."""

    @property
    def rows_read(self) -> int:
        return self.summary.rows_used

    @property
    def rows_skipped(self) -> int:
        return self.summary.rows_skipped

    def find(
        self, wanted: str | None, *, hints: Sequence[str] = (), role: str, flag: str = "--column"
    ) -> Column:
        """The column with this name or number or, if none is wanted, the one that the hint words fit."""
        if wanted is None:
            found = hinted(self.columns, hints)
        elif wanted.strip().isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= len(self.columns):
            found = [self.columns[int(wanted) - 1]]
            if named(self.columns, wanted) not in ([], found):
                self.summary.note(f"{flag} {wanted} is taken as a column's position, not as its name")
        else:
            found = named(self.columns, wanted)
            if not found:
                raise self.error(
                    f'has no column "{wanted}". Give {flag} a name or number from: {listing(self.columns)}'
                )
        return self.choose(found, role=role, flag=flag)

    def choose(self, candidates: Sequence[Column], *, role: str, flag: str) -> Column:
        """The only candidate, which the summary then names. Otherwise an error that lists the choices."""
        if len(candidates) != 1:
            problem = "several columns could be" if candidates else "cannot tell which column is"
            raise self.error(
                f"{problem} the {role}. Give {flag} a name or number from: "
                f"{listing(candidates or self.columns)}"
            )
        self.summary.columns[role] = candidates[0].label
        return candidates[0]

    def read(self, numbers: Sequence[Column] = (), dates: Sequence[Column] = ()) -> Iterator[list[Floats]]:
        """Chunks of rows, as one array a column: numbers, then dates in Unix seconds. Missing is NaN."""
        for chunk in self.read_as_written(numbers, dates):
            for column, values in zip(numbers, chunk, strict=False):
                self.blank_placeholders(column, values)
            yield chunk

    def read_as_written(self, numbers: Sequence[Column] = (), dates: Sequence[Column] = ()) -> Chunks:
        """Like `read`, but -9999 and its kind stay numbers."""
        self.summary.restart()
        self.progress = 0.0
        for chunk in self._chunks(numbers, dates):
            if chunk and len(chunk[0]):
                self.summary.rows_used += len(chunk[0])
                yield chunk
        self.progress = 1.0

    def blank_placeholders(self, column: Column, values: Floats) -> None:
        """Turn the numbers that loggers write for "no reading" into NaN, in place."""
        if values.min() > -_SMALLEST_PLACEHOLDER and values.max() < _SMALLEST_PLACEHOLDER:
            return
        values[np.abs(values) >= _OVERLOAD] = np.nan
        suspect = np.isin(values, _PLACEHOLDERS)
        if not suspect.any():
            return
        others = values[~suspect]
        for placeholder in np.unique(values[suspect]):
            # A signal in microns can pass through -999 by itself, and then it has neighbours there.
            if not (np.abs(others - placeholder) < 0.2 * abs(placeholder)).any():
                values[values == placeholder] = np.nan
                self.summary.note(f"{placeholder:.10g} in {column.label} is taken to mean no reading")

    def error(self, problem: str) -> FileError:
        return FileError(f"{self.path}: {problem}")

    @abstractmethod
    def _chunks(self, numbers: Sequence[Column], dates: Sequence[Column]) -> Iterator[list[Floats]]:
        """Writable arrays with no infinities, and `progress` kept up to date."""
