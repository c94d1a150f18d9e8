"""What every format offers: named columns, read in chunks."""

import re
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.ingest.files import limits
from shm_agent.ingest.files.columns import Column, hinted, listing, named
from shm_agent.ingest.files.options import ColumnName, ReadOptions
from shm_agent.ingest.files.source import LayoutError
from shm_agent.ingest.files.summary import FileSummary
from shm_agent.ingest.vocabulary.dates import Order
from shm_agent.ingest.vocabulary.missing import MissingValues

Chunks = Generator[list[Floats], None, None]


class Table(ABC):
    """A file's columns. It holds no open file, and may be read more than once."""

    def __init__(self, path: Path, columns: list[Column], summary: FileSummary, options: ReadOptions) -> None:
        self.path = path
        self.columns = columns
        self.summary = summary
        self.options = options
        self.layout = options
        """The options, with the rows filled in where they were guessed."""
        self.separator: str | None = None
        self.count: int | None = None
        """How many rows the file's header states."""
        self.zone: str | None = None
        """The time zone that it states apart from its dates, as it is written."""
        self.mentioned: set[str] = set()
        """The units of length that its preamble gives a displacement."""
        self.factor: str | None = None
        """A factor other than 1 that its preamble states, as it is written."""
        self.has_rival = False
        """Whether a second table that was skipped has a column of the same name as one that is read."""
        self.is_second = False
        """Whether another table stands above it."""
        self.figures_above = 0
        """How many lines above the first row open with a number."""
        self.progress = 0.0
        self.steps: dict[int, float] = {}
        """Seconds between rows by column number, where the file's header states them."""
        self.lengths: dict[int, int] = {}
        """Rows by column number, where the columns may end apart."""
        self.date_orders: dict[int, Order] = {}
        """Of day, month and year, by column number, where the dates have been read."""
        self._surveyed: dict[Column, list[float]] = {}
        self._heads: dict[tuple[object, ...], list[Floats]] = {}

    def find(
        self, wanted: str | None, *, hints: Sequence[str] = (), role: str, flag: str = "--column"
    ) -> Column:
        """The column with this name or number or, if none is wanted, the one that the hint words fit."""
        if wanted is None:
            found = hinted(self.columns, hints)
        elif not (found := self.lookup(wanted)):
            where = f" in line {self.options.names_row}" if self.options.names_row else ""
            raise self.error(
                f'has no column "{wanted}"{where}. Give {flag} a name or number from: {listing(self.columns)}'
            )
        elif named(self.columns, wanted) not in ([], found):
            self.summary.note(f"{flag} {wanted} is taken as a column's position, not as its name")
        return self.choose(found, role=role, flag=flag)

    def lookup(self, wanted: str) -> list[Column]:
        """The column at this position, or those with this name. A number such as 003 is a name."""
        is_position = re.fullmatch(r" *[1-9][0-9]{0,8} *", wanted) and not isinstance(wanted, ColumnName)
        if is_position and int(wanted) <= len(self.columns):
            return [self.columns[int(wanted) - 1]]
        return named(self.columns, wanted)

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
        missing = [MissingValues() for _ in numbers]
        for chunk in self.read_as_written(numbers, dates):
            for column, values, each in zip(numbers, chunk, missing, strict=False):
                self.blank_placeholders(column, values, each)
            yield chunk

    def read_as_written(self, numbers: Sequence[Column] = (), dates: Sequence[Column] = ()) -> Chunks:
        """Like `read`, but -9999 and its kind stay numbers."""
        return self.read_rows(numbers, dates, None)

    def read_rows(
        self, numbers: Sequence[Column], dates: Sequence[Column], labels: Sequence[Column] | None
    ) -> Chunks:
        """With `labels`, their codes follow, and a line that may be a lost row comes as a row of NaN."""
        self.summary.restart()
        self.progress = 0.0
        try:
            for chunk in self._chunks(numbers, dates, labels):
                if chunk and len(chunk[0]):
                    self.summary.rows_used += len(chunk[0])
                    yield chunk
        except LayoutError as error:
            raise self.error(str(error)) from None
        self.progress = 1.0

    def first_rows(
        self, numbers: Sequence[Column], dates: Sequence[Column], labels: Sequence[Column]
    ) -> list[Floats]:
        """Enough of the table's top to judge a column by."""
        key = (tuple(numbers), tuple(dates), tuple(labels))
        if key not in self._heads:
            with closing(self.read_rows(numbers, dates, labels or None)) as chunks:
                head = next(chunks, [np.empty(0) for each in key for _ in each])
                if len(head[0]) < 100 and (more := next(chunks, None)):
                    head = list(map(np.concatenate, zip(head, more, strict=True)))
            self.summary.restart()
            self.progress = 0.0
            self._heads = dict([*self._heads.items()][-7:]) | {key: head}
        return self._heads[key]

    def first_cells(self, column: Column) -> list[str]:
        """The top of a column as it is written, if the file is text."""
        return []

    def label(self, code: float) -> str:
        """The text that a label's code stands for."""
        return f"{code:.12g}"

    def survey(self, columns: Sequence[Column]) -> Mapping[Column, list[float]]:
        """The codes of each column's labels in order of appearance, from one pass through the whole file."""
        found: dict[Column, dict[float, None]] = {each: {} for each in columns if each not in self._surveyed}
        for chunk in self.read_rows([], [], list(found)) if found else ():
            for seen, codes in zip(found.values(), chunk, strict=True):
                if len(seen) < limits.LABELS:
                    seen |= dict.fromkeys(codes[~np.isnan(codes)].tolist())
        self._surveyed |= {column: list(seen) for column, seen in found.items()}
        return self._surveyed

    def use_timezone(self, name: str) -> None:
        """Of written dates that name none."""
        self.options = replace(self.options, timezone=name)

    def blank_placeholders(self, column: Column, values: Floats, missing: MissingValues) -> None:
        """Turn the numbers that loggers write for "no reading" into NaN, in place."""
        for placeholder in missing.blank(values):
            self.summary.note(f"{placeholder:.10g} in {column.label} is taken to mean no reading")

    def error(self, problem: str) -> LayoutError:
        return LayoutError(f"{self.path}: {problem.removeprefix(f'{self.path}: ')}")

    def doubt(self, key: str, problem: str) -> None:
        """Refuse the file for a doubt that this key of a layout would end."""
        if self.options.doubts is None:
            raise self.error(f"{problem}. A layout can state it as {key}")
        self.options.doubts.setdefault(key, problem)

    @abstractmethod
    def _chunks(
        self, numbers: Sequence[Column], dates: Sequence[Column], labels: Sequence[Column] | None
    ) -> Iterator[list[Floats]]:
        """Writable arrays with no infinities, and `progress` kept up to date."""
