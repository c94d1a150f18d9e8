"""What every format offers: named columns, read in chunks."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Floats
from shm_agent.ingest.files.columns import Column, hinted, listing, named
from shm_agent.ingest.files.summary import FileSummary
from shm_agent.ingest.vocabulary.missing import MissingValues

Chunks = Generator[list[Floats], None, None]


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
        for placeholder in MissingValues().blank(values):
            self.summary.note(f"{placeholder:.10g} in {column.label} is taken to mean no reading")

    def error(self, problem: str) -> FileError:
        return FileError(f"{self.path}: {problem}")

    @abstractmethod
    def _chunks(self, numbers: Sequence[Column], dates: Sequence[Column]) -> Iterator[list[Floats]]:
        """Writable arrays with no infinities, and `progress` kept up to date."""
