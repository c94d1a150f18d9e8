"""A table of text: CSV and its relatives, the loggers' text formats, and worksheets."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import UTC
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Floats
from shm_agent.ingest.files import limits
from shm_agent.ingest.files.cells import COMMENT, STARTS_WITH_VALUE, join_quoted, label_code, split_line
from shm_agent.ingest.files.columns import Column, Kind, bare_unit, name_and_unit
from shm_agent.ingest.files.head import Row, TableHead, find_head, is_data, is_plain_row, uncommented
from shm_agent.ingest.files.header import read_header
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.preamble import read_preamble
from shm_agent.ingest.files.rows import RowReader, WantedColumn, fixed_decimals
from shm_agent.ingest.files.sections import SectionWatch, is_wrapped
from shm_agent.ingest.files.separator import find_separator
from shm_agent.ingest.files.source import LineSource
from shm_agent.ingest.files.summary import FileSummary, LineCount
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.vocabulary import dates as calendar
from shm_agent.ingest.vocabulary.numbers import NumberStyle, is_missing, number_styles
from shm_agent.ingest.vocabulary.words import STAGE, fold, is_unit, seconds_in, words_of

SCANNED_FROM_BYTES = 2 * limits.MEGABYTE
"""A smaller file is read in less time than it takes to load the scanner."""
OTHER_TABLE = "another table"
_DATE_PARTS = (
    ("-", ("month", "mo", "mon", "mm")),
    ("-", ("day", "dy", "dd")),
    (" ", ("hour", "hr", "hh")),
    (":", ("minute", "min", "mn", "mm")),
    (":", ("second", "sec", "ss")),
)
_DATE_IN_FIGURES = re.compile(rb"\d\d?[-/. ] ?\d\d?[-/. ] ?\d\d")
_OPENS_ROW = rb'[ \t",;|]*[-+]?[.,]?\d'
_AMONG_ROWS = re.compile(rb"(?s:.*)\n(?:%b.*\n){4}(?=%b)" % (_OPENS_ROW, _OPENS_ROW))
_LONGEST_BREAK = 200  # lines that are judged together
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces", ":": "colons"}


class _Chunk:
    """Some lines of a table, with a column of `values` for each."""

    def __init__(self, data: bytes, first_line: int, values: Floats) -> None:
        self.lines = data.split(b"\n")
        self.first_line = first_line
        self.values = values
        self.is_row = np.ones(values.shape[1], dtype=bool)
        self._headers: list[int] = []
        self._texts: list[int] = []

    def drop(self, index: int, reason: str, text: str) -> None:
        """Mark a line as holding no row."""
        self.is_row[index] = False
        if reason in (OTHER_TABLE, "repeated header"):
            self._headers.append(index)
        elif reason == "text" and not STAGE.any_in(text[:40]):
            self._texts.append(index)

    def keep_lost_rows(self) -> int:
        """Make a missing reading of each text between two rows, unless it came with a header. Counts them."""
        if not self._texts:
            return 0
        rows_above = np.cumsum(self.is_row)
        is_excused = np.isin(rows_above[self._texts], [*rows_above[self._headers], rows_above[-1]])
        lost = np.array(self._texts)[~is_excused]
        self.values[:, lost], self.is_row[lost] = np.nan, True
        return len(lost)


class TextTable(Table):
    def __init__(self, source: LineSource, lines: Sequence[str], options: ReadOptions) -> None:
        super().__init__(source.path, [], FileSummary(str(source.path), "", source.encoding), options)
        self._source = source
        self._dates: calendar.DateReader | None = None
        self._labels: dict[float, str] = {}
        calendar.zone_named(options.timezone)
        separator = source.separator or options.separator or find_separator(lines, options.decimal)
        self._head = head = find_head(lines, separator, _by_its_mark(lines, options))
        read_header(head, _by_its_mark(lines, options))
        read_preamble(head, self)
        self.layout = replace(
            options, names_row=head.names_row, units_row=head.units_row, first_row=head.first_row
        )
        self.separator = None if source.separator else separator
        head.kinds += [Kind.EMPTY] * (len(head.names) - len(head.kinds))
        numeric = [head.cells(index) * (kind is Kind.NUMBER) for index, kind in enumerate(head.kinds)]
        self._styles = number_styles(numeric, separator, options.decimal)
        self.columns = [_column(head, index, style) for index, style in enumerate(self._styles)]
        self.is_second = head.is_second
        self.figures_above = sum(bool(STARTS_WITH_VALUE.match(line)) for line in lines[: head.first_row - 1])
        self.summary.format = self._format()
        self.summary.notices += head.notices
        if options.columns not in (None, len(self.columns)):
            raise self.error(f"line {head.first_row} has {len(self.columns)} columns, not {options.columns}")
        is_declared = options.wrapped is False or options.names_row or options.columns
        if not is_declared and is_wrapped(head, self.columns, self._styles):
            self.doubt("wrapped", "its values seem to be wrapped: one series runs along the lines")

    def _format(self) -> str:
        if self._source.separator:
            return str(self._source.container)
        details = ["Campbell TOA5" if _is_toa5(self._head.lines) else "delimited text"]
        if len(self.columns) > 1:
            details.append(SEPARATOR_NAMES[self._head.separator])
        cells = (cell for row in self._head.sample for cell in row)
        if any(style.mark == "," for style in self._styles) and any("," in cell for cell in cells):
            details.append("decimal comma")
        return ", ".join([*details, *filter(None, [self._source.container])])

    def first_cells(self, column: Column) -> list[str]:
        return [row[column.number - 1] if column.number <= len(row) else "" for row in self._head.body]

    def label(self, code: float) -> str:
        return self._labels.get(code, "")

    def _code_of(self, label: str) -> float:
        code = label_code(label[:200])
        if len(self._labels) < limits.LABELS:
            self._labels[code] = label[:200]
        return code

    def _chunks(
        self, numbers: Sequence[Column], dates: Sequence[Column], labels: Sequence[Column] | None
    ) -> Iterator[list[Floats]]:
        fields = [*map(self._number_field, numbers), *map(self._date_field, dates)]
        fields += [WantedColumn(column, self._code_of, is_label=True) for column in labels or ()]
        reader = RowReader(self._head, self.columns, fields, self.summary)
        watch = SectionWatch(self._head, self.columns, [field.column for field in fields])
        scan = self._scan_for(fields)
        line = self._head.first_row
        for chunk in self._body():
            values, left = scan(chunk)
            rows = values
            if len(left) or watch.is_elsewhere:
                lines = _Chunk(chunk, line, values)
                self._read_left(lines, left.tolist(), reader, watch)
                if labels is not None:
                    self.summary.rows_used -= lines.keep_lost_rows()
                rows = values if lines.is_row.all() else values.compress(lines.is_row, axis=1)
            line += values.shape[1]
            self.progress, self.has_rival = self._source.progress, watch.has_rival
            yield list(rows)
        if self._source.lines_after:
            self.summary.skipped["past the layout's end"] = LineCount(self._source.lines_after)
        if dates and self._dates and (twice := self._dates.twice):
            date = f"its first date, {twice:%Y-%m-%d %H:%M}, is ambiguous, as that hour comes twice"
            self.doubt("timezone", f"{date}. Give --timezone {twice:%z} or {twice.replace(fold=1):%z}")

    def _scan_for(
        self, fields: Sequence[WantedColumn]
    ) -> Callable[[bytes], tuple[Floats, NDArray[np.int64]]]:
        is_large = self._source.size * (4 if self._source.container else 1) > SCANNED_FROM_BYTES
        is_each_once = len({field.column.number for field in fields}) == len(fields) > 0
        if (
            is_large
            and is_each_once
            and all(field.mark or field.is_iso_date or field.is_label for field in fields)
        ):
            from shm_agent.ingest.files.scan import Scanner

            return Scanner(self._head, self.columns, fields, self._labels).scan

        def leave_all(chunk: bytes) -> tuple[Floats, NDArray[np.int64]]:
            count = chunk.count(b"\n") + (not chunk.endswith(b"\n"))
            return np.empty((len(fields), count)), np.arange(count)

        return leave_all

    def _body(self) -> Iterator[bytes]:
        """Chunks of the data. They end among rows if they can, and never inside a quoted cell."""
        held = b""
        with closing(self._source.data(self.layout)) as chunks:
            for chunk in chunks:
                rows = _AMONG_ROWS.match(chunk, max(0, len(chunk) - 65536))
                end = rows.end() if rows and self._source.progress < 1 else len(chunk)
                whole, unclosed = _before_open_quote(held + memoryview(chunk)[:end])
                held = unclosed + chunk[end:]
                if whole:
                    yield whole
        if held:
            yield held

    def _read_left(self, chunk: _Chunk, left: list[int], reader: RowReader, watch: SectionWatch) -> None:
        """Fill in the lines that the scanner left, and mark those that hold no row."""
        resume = judged = 0
        for index in left:
            if index < resume:
                continue
            if watch.is_elsewhere:
                self._skip_other_table(chunk.is_row[resume:index])
            text, resume = self._row_text(chunk.lines, index)
            if resume > index + 1:
                chunk.is_row[index + 1 : resume] = False
            if watch.is_elsewhere:
                reader.skip(OTHER_TABLE, chunk.first_line + index)
            elif (row := self._read_line(chunk, index, text, resume, reader)) is not None:
                chunk.values[:, index] = row
                continue
            if index >= judged:
                texts, below = self._break_at(chunk.lines, text, resume)
                judged = resume + len(texts) - 1
                self._judge_break(chunk, index, texts, below, reader, watch)
            chunk.drop(index, OTHER_TABLE if watch.is_elsewhere else reader.reason, text)
        if watch.is_elsewhere:
            self._skip_other_table(chunk.is_row[resume:])

    def _row_text(self, lines: list[bytes], index: int) -> tuple[str, int]:
        """The row that begins on a line, and the index of the line after it. A quoted cell may span lines."""
        text, taken = self._source.decode(lines[index]), 1
        if '"' in text:
            following = map(self._source.decode, lines[index + 1 : index + limits.LINES_IN_A_CELL])
            text, taken = join_quoted(text, following, self._head.separator)
        return text, index + taken

    def _read_line(
        self, chunk: _Chunk, index: int, text: str, resume: int, reader: RowReader
    ) -> list[float] | None:
        number = chunk.first_line + index
        if self.options.ignore and self._is_ignored(text):
            return reader.skip("ignored", number)
        if resume == len(chunk.lines):
            return reader.read_unfinished(text, number)
        return reader.read(text, number, partial(self._neighbours, chunk.lines, index))

    def _judge_break(
        self,
        chunk: _Chunk,
        index: int,
        texts: list[Row],
        below: list[Row],
        reader: RowReader,
        watch: SectionWatch,
    ) -> None:
        """Look at the rows on either side of the lines of text that begin at `index`."""
        above = self._source.decode(chunk.lines[index - 1]) if index and chunk.is_row[index - 1] else ""
        # A logger that loses power leaves half a line, and begins again with a header.
        if any(texts) and below and (cut := reader.cut_off(above)):
            chunk.values[cut, index - 1] = np.nan
            self.summary.doubt("cut short", chunk.first_line + index - 1)
        last_row = split_line(above, self._head.separator)
        watch.take(chunk.first_line + index, last_row, texts, below, is_comment=reader.reason == "comment")

    def _break_at(self, lines: list[bytes], text: str, resume: int) -> tuple[list[Row], list[Row]]:
        """The cells of the lines that hold no row, from `text` on, and of the first rows below them."""
        separator = self._head.separator
        texts: list[Row] = []
        below: list[Row] = []
        for line in chain([text], map(self._source.decode, lines[resume : resume + _LONGEST_BREAK])):
            cells = [] if self._is_ignored(line) else split_line(uncommented(line, separator), separator)
            is_row = bool(texts) and not COMMENT.match(line) and is_data(cells, self._head.kinds)
            if len(below) > 3 or (below and not is_row):
                break
            (below if is_row else texts).append(cells)
        return texts, below

    def _is_ignored(self, line: str) -> bool:
        """The layout passes over lines of text, and never a row that happens to begin as they do."""
        is_marked = line.lstrip(' "').startswith(self.options.ignore)
        if not is_marked or COMMENT.match(line):
            return is_marked
        return not is_plain_row(split_line(line, self._head.separator), self._head.kinds)

    def _skip_other_table(self, is_row: NDArray[np.bool_]) -> None:
        is_row[:] = False
        self.summary.skipped.setdefault(OTHER_TABLE, LineCount()).count += len(is_row)
        self.summary.note("a second table with other columns lies below the first, and is not read")

    def _neighbours(self, lines: Sequence[bytes], index: int) -> list[str]:
        # The chunk's first line has lost sight of the one before it, and is judged by the next alone.
        around = [lines[index - 1 if index else 1], lines[index + 1]]
        return [self._source.decode(line) for line in around]

    def _number_field(self, column: Column) -> WantedColumn:
        if column.kind is Kind.CLOCK:
            return WantedColumn(
                column, lambda cell: math.nan if is_missing(cell) else calendar.read_clock(cell)
            )
        style = replace(self._styles[column.number - 1], unit=column.unit)
        return WantedColumn(
            column, style.read, style.mark, fixed_decimals(self._head.cells(column.number - 1))
        )

    def _date_field(self, column: Column) -> WantedColumn:
        form, origin = self.options.time_format, calendar.DAY_COUNTS.get(self.options.time_origin or "")
        more = self._rest_of_date(column)
        zone = calendar.zone_in_heading(f"{column.name} {column.unit}") or calendar.zone_named(
            self.options.timezone
        )
        self._dates = reader = calendar.DateReader("ymd" if form else self._order(column), zone)
        style = replace(self._styles[column.number - 1], has_thousands=True)
        size = seconds_in(self.options.time_unit) or calendar.DAY

        def read(cell: str) -> float | None:
            seconds = None if origin else reader.read_as(form, cell) if form else reader.read(cell)
            if seconds is not None or is_missing(cell):
                return math.nan if seconds is None else seconds
            if form or column.kind is not Kind.NUMBER or (number := style.read(cell)) is None:
                return None
            return reader.read_count(number, size, origin) if origin else reader.read_number(number)

        return WantedColumn(column, read, is_iso_date=zone is UTC and not (more or form), more=more)

    def _rest_of_date(self, column: Column) -> tuple[tuple[str, int | None], ...]:
        index, options = column.number - 1, self.options
        if options.more_time_columns or options.time_format:
            stated = options.more_time_columns[: -1 if options.time_unit else None]
            return tuple((" ", self.find(each, role="rest of the time").number - 1) for each in stated)
        if fold(column.name) in ("year", "yr", "yyyy"):
            parts = []
            for (joint, names), other in zip(_DATE_PARTS, self.columns[index + 1 :], strict=False):
                if fold(other.name) not in names:
                    break
                parts.append((joint, other.number - 1))
            # An hour needs minutes beside it to read as a time.
            return (*parts, (":", None)) if len(parts) == 3 else tuple(parts)
        clocks = [other.number - 1 for other in self.columns if other.kind is Kind.CLOCK]
        if not clocks or any(map(calendar.has_clock, self._head.cells(index))):
            return ()
        nearest = min(clocks, key=lambda other: abs(other - index - 0.1))
        return ((" ", nearest),) if abs(nearest - index) == 1 else ()

    def _order(self, column: Column) -> calendar.Order:
        if self.options.day_first is not None:
            shown, _ = calendar.shown_order(self._head.cells(column.number - 1))
            if shown and (shown == "dmy") != self.options.day_first:
                flag = "--day-first" if self.options.day_first else "--month-first"
                raise self.error(f"has dates in {column.label} that cannot be read with {flag}. Leave it out")
            return "dmy" if self.options.day_first else "mdy"
        if column.number not in self.date_orders:
            self.date_orders[column.number] = self._shown_order(column)
        return self.date_orders[column.number]

    def _shown_order(self, column: Column) -> calendar.Order:
        sample = self._head.cells(column.number - 1)
        if calendar.is_year_first(sample):
            return "ymd"
        order, doubtful = calendar.shown_order(sample)
        if order is None and not any(map(calendar.needs_order, sample)):
            return "dmy"
        heading = "".join(words_of(f"{column.name} {column.unit or ''}"))
        if order is None and ("ddmm" in heading or "mmdd" in heading):
            order = "dmy" if "ddmm" in heading else "mdy"
        if order is None:
            order, doubtful = calendar.shown_order(self._each_day(column))
        # Dates with points put the day first wherever they are used.
        if order is None and doubtful and "." not in doubtful:
            raise self.error(
                f'the date "{doubtful}" in {column.label} may have the day or the month first, and no other '
                "date shows which. Give --day-first or --month-first"
            )
        return order or "dmy"

    def _each_day(self, column: Column) -> Iterator[str]:
        """The column's cells from the whole file, without most of those that repeat a day."""
        for chunk in self._body():
            lines = chunk.split(b"\n")[: -1 if b"\n" in chunk else None]
            by_day = {tuple(_DATE_IN_FIGURES.findall(line)): line for line in lines}
            for line in by_day.values():
                cells = split_line(self._source.decode(line), self._head.separator)
                yield from cells[column.number - 1 : column.number]


def _is_toa5(lines: Sequence[str]) -> bool:
    return lines[0].startswith(("TOA5", '"TOA5')) and len(lines) > 4 and all(lines[:4])


def _by_its_mark(lines: Sequence[str], options: ReadOptions) -> ReadOptions:
    """A file that opens with TOA5 has declared its own rows."""
    is_open = (options.names_row, options.units_row, options.first_row) == (None, None, None)
    return replace(options, names_row=2, units_row=3, first_row=5) if is_open and _is_toa5(lines) else options


def _column(head: TableHead, index: int, style: NumberStyle) -> Column:
    nearby = head.names[max(0, index - 8) : index + 9]
    name, unit = name_and_unit(head.names[index], nearby) if index < len(head.names) else ("", None)
    # A log names each value in the text before it: "Distance: 1.5".
    for key in (set(head.cells(at)) for at in (index - 1, index - 2) if at >= 0 and not head.names):
        text = key.pop() if len(key) == 1 else ""
        if text != "=":
            if text.endswith((":", "=")) or (text and head.cells(index - 1)[:1] == ["="]):
                name, unit = name_and_unit(text.rstrip(":="))
            break
    below = bare_unit(head.units[index]) if index < len(head.units) else None
    if below and (unit is None or not is_unit(unit)):
        unit = below
    return Column(name, style.unit or unit, index + 1, head.kinds[index])


def _before_open_quote(chunk: bytes) -> tuple[bytes, bytes]:
    """The chunk in two: the second part is a last row whose quoted cell goes on in the next chunk."""
    if b'"' not in chunk or chunk.count(b'"') % 2 == 0:
        return chunk, b""
    end = len(chunk)
    for _ in range(limits.LINES_IN_A_CELL):
        start = chunk.rfind(b"\n", 0, end - 1) + 1
        if chunk.count(b'"', start, end) % 2:
            return chunk[:start], chunk[start:]
        if not (end := start):
            break
    return chunk, b""
