"""Where the table is in a text file: below which preamble, and with what in each column."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from shm_agent.ingest.files import limits
from shm_agent.ingest.files.cells import (
    COMMENT,
    SPACES,
    STARTS_WITH_VALUE,
    VALUES,
    join_quoted,
    kind_of,
    split_line,
)
from shm_agent.ingest.files.columns import Kind
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.source import LayoutError, are_alike
from shm_agent.ingest.vocabulary.numbers import is_missing
from shm_agent.ingest.vocabulary.words import TOTAL, is_familiar

Row = list[str]
_SAMPLE_CELLS = 6000
_SHORTEST_TABLE = 10
"""A shorter run of numbers above another header is a preamble's table of results."""


@dataclass
class TableHead:
    separator: str
    first_row: int
    lines: Sequence[str]
    preamble: dict[int, Row]
    """The cells of the lines above the first row, by line number."""
    sample: list[Row]
    """The first rows of data."""
    body: list[Row]
    """The same, without thinning."""
    kinds: list[Kind]
    unbroken: int = 0
    """How many of those rows come before any other line."""
    is_second: bool = False
    """Whether another table of numbers stands above it."""
    names: Row = field(default_factory=list)
    units: Row = field(default_factory=list)
    names_row: int = 0
    units_row: int = 0
    notices: list[str] = field(default_factory=list)

    def cells(self, index: int) -> list[str]:
        return [row[index] for row in self.sample if index < len(row)]


def find_head(lines: Sequence[str], separator: str, layout: ReadOptions) -> TableHead:
    """Make out the table, below the rows that the layout states."""
    stated = [number for number in (layout.names_row, layout.units_row) if number]
    top = layout.first_row - 1 if layout.first_row else max(stated, default=0)
    lines = _with_whole_cells(lines, separator)
    rows = [[] if COMMENT.match(line) else split_line(line, separator) for line in lines[top:]]
    if max(map(len, rows), default=0) > limits.COLUMNS:
        raise LayoutError(f"has more columns than the limit of {limits.COLUMNS}. Save one sample to a line")
    sections = _sections(rows)
    is_first = layout.first_row and len(sections[0]) >= _SHORTEST_TABLE
    kinds = _column_kinds(sections[0] if is_first else max(sections, key=_weight))
    if not any(kind in VALUES for kind in kinds):
        where = f"below line {top}" if top else f"in its first {limits.HEAD_LINES} lines"
        raise LayoutError(f"has no rows of numbers {where}. Check that the export finished")
    first = 0 if layout.first_row else _first_data_row(rows, kinds)
    opening = next((row for row in rows[first:] if row and not row[0].startswith(layout.ignore)), [])
    is_text = Kind.TEXT in (found := set(map(kind_of, opening))) and found.isdisjoint(VALUES)
    if layout.first_row and opening and (is_text or _is_heading(opening, kinds)):
        raise LayoutError(f"line {top + 1}, the layout's first_row, holds text and no row of numbers")
    body = [row for row in rows[first:] if is_data(row, kinds)]
    # Rows that are commented out just above the first belong to the table, and are no header.
    while first and _is_commented_like(lines[top + first - 1], body[0], separator, kinds):
        first -= 1
    # Far above a stated first row lie other tables, and no header of this one.
    numbers = sorted({*stated, *range(max(1, top + first - limits.HEAD_LINES), top + first + 1)})
    preamble = {at: split_line(uncommented(lines[at - 1], separator), separator) for at in numbers}
    head = TableHead(separator, top + first + 1, lines, preamble, _thinned(body), body, kinds)
    head.unbroken = next((at for at, row in enumerate(rows[first:]) if not is_data(row, kinds)), len(body))
    figures = [[bool(STARTS_WITH_VALUE.match(cell)) for cell in row[:50]] for row in rows[:first] if row]
    head.is_second = sum(row[0] and 2 * sum(row) > len(row) for row in figures) >= _SHORTEST_TABLE
    above = [at for at, row in preamble.items() if is_full_data(row, kinds) and at > max(stated, default=0)]
    if above:
        head.notices.append(
            f"the table is taken to begin on line {head.first_row}; "
            f"the numbers above it, from line {above[0]} on, are not read"
        )
    return head


def _with_whole_cells(lines: Sequence[str], separator: str) -> list[str]:
    """Each row on its first line. A rule, which counts for nothing, keeps the place of its other lines."""
    whole: list[str] = []
    while (index := len(whole)) < len(lines):
        row, taken = join_quoted(lines[index], lines[index + 1 : index + limits.LINES_IN_A_CELL], separator)
        whole += [row] + ["---"] * (taken - 1)
    return whole


def _sections(rows: Sequence[Row]) -> list[list[Row]]:
    """The runs of rows between lines of text. Keys with values, below rows of numbers, begin another."""
    sections: list[list[Row]] = [[]]
    for row in filter(None, rows):
        if any(STARTS_WITH_VALUE.match(cell) or kind_of(cell) is not Kind.TEXT for cell in row[:50] if cell):
            if sections[-1] and kind_of(row[0]) is Kind.TEXT is not kind_of(sections[-1][-1][0]):
                sections.append([])
            sections[-1].append(row)
        elif sections[-1]:
            sections.append([])
    return sections


def _weight(section: list[Row]) -> int:
    """How many values a run of rows has. Keys with values count for little."""
    return sum(len(row) * (10 if STARTS_WITH_VALUE.match("".join(row[:2])) else 1) for row in section)


def uncommented(line: str, separator: str) -> str:
    """A header may be written as a comment. A # by itself in the first cell is a column's name."""
    mark = COMMENT.match(line)
    is_name = separator != SPACES and line.startswith((f"#{separator}", f"%{separator}"))
    return line[mark.end() :] if mark and not is_name else line


def _thinned(rows: list[Row]) -> list[Row]:
    """Few enough rows to look at quickly: the first ones, and some from further down."""
    most = max(20, min(150, _SAMPLE_CELLS // max(map(len, rows), default=1) // 2))
    return rows[:most] + rows[most :: max(1, len(rows) // most)]


def _column_kinds(rows: list[Row]) -> list[Kind]:
    """What each column holds, judged by the rows that look most like the body of a table."""
    valued = [row for row in _thinned(rows[::-1]) if any(kind_of(cell) in VALUES for cell in row)]
    if not valued:
        return []
    widths = Counter(map(len, valued))
    usual = max(widths, key=lambda width: (widths[width], width))
    # Rows that end in empty cells are shorter, so a wider width that is common too is the real one.
    width = max(width for width, count in widths.items() if width == usual or count > max(2, len(valued) / 4))
    kinds = []
    for index in range(width):
        found = Counter(kind_of(row[index]) for row in valued if index < len(row) and len(row) >= usual)
        best = max(VALUES, key=found.__getitem__)
        if found[best] and found[best] >= found[Kind.TEXT]:
            kinds.append(best)
        else:
            kinds.append(Kind.TEXT if found[Kind.TEXT] > found[Kind.EMPTY] / 10 else Kind.EMPTY)
    return kinds


def _fit(row: Row, kinds: Sequence[Kind]) -> tuple[int, int]:
    """How many cells hold the kind of value that their column does, and how many hold something else."""
    pairs = [(kind_of(cell), kind) for cell, kind in zip(row[:50], kinds, strict=False) if kind in VALUES]
    fitting = sum(found is kind for found, kind in pairs)
    return fitting, sum(found is not Kind.EMPTY for found, _ in pairs) - fitting


def _is_labelled(row: Row, kinds: Sequence[Kind]) -> bool:
    """Whether a word stands where rows begin with a value, as in "Rate,100" or "Time,1,2,3"."""
    return kinds[0] is not Kind.TEXT and kind_of(row[0]) is Kind.TEXT and not re.search(r"\d\W?\d", row[0])


def is_data(row: Row, kinds: Sequence[Kind]) -> bool:
    if not row or _is_labelled(row, kinds):
        return False
    if len(row) >= len(kinds) and kinds[0] in VALUES and kind_of(row[0]) is kinds[0]:
        return True
    fitting, other = _fit(row, kinds)
    return fitting > 0 and fitting >= other


def is_full_data(row: Row, kinds: Sequence[Kind]) -> bool:
    return len(row) == len(kinds) and is_data(row, kinds)


def is_plain_row(row: Row, kinds: Sequence[Kind]) -> bool:
    """Whether a row opens with a value, and has nothing in the columns of values that does not fit them."""
    return is_data(row, kinds) and kinds[0] in VALUES and not _fit(row, kinds)[1]


def commented_row(line: str, separator: str, kinds: Sequence[Kind]) -> Row:
    """The cells of a whole row of data that is commented out, or none for any other line."""
    mark = COMMENT.match(line)
    row = split_line(line[mark.end() :], separator) if mark else []
    return row if is_full_data(row, kinds) and not _fit(row, kinds)[1] else []


def _is_commented_like(line: str, row: Row, separator: str, kinds: Sequence[Kind]) -> bool:
    return are_alike("\t".join(commented_row(line, separator, kinds)), "\t".join(row))


def _is_heading(row: Row, kinds: Sequence[Kind]) -> bool:
    """Whether a row has a word over nearly every column of values."""
    fitting, other = _fit(row, kinds)
    values = sum(kind in VALUES for kind in kinds[:50])
    return (
        not (is_data(row, kinds) or is_missing(" ".join(row)))
        and other > 0
        and fitting + other >= max(min(values, 2), values - 1)
    )


def _runs_of_rows(rows: Sequence[Row], kinds: Sequence[Kind]) -> tuple[list[list[int]], bool]:
    """The indices of the rows under each heading, up to the first long run, and whether any has a heading."""
    runs: list[list[int]] = [[]]
    headings: list[Row] = []
    for index, row in enumerate(rows):
        if is_data(row, kinds):
            # A short line of numbers above everything else is a count or a date in the preamble.
            if runs[-1] or headings or len(row) >= len(kinds) or _fit(row, kinds)[0] > 1:
                runs[-1].append(index)
        elif _is_heading(row, kinds) and row not in headings:
            if not runs[-1]:
                headings.append(row)
            elif not TOTAL.any_in(row[0]) and (not headings or len(kinds) > 1 or is_familiar(row[0])):
                runs.append([])
                headings.append(row)
        if len(runs[-1]) >= _SHORTEST_TABLE:
            break
    return runs, bool(headings)


def _first_data_row(rows: Sequence[Row], kinds: Sequence[Kind]) -> int:
    runs, has_heading = _runs_of_rows(rows, kinds)
    longest = max(runs, key=len)
    if not longest or _is_only_preamble(rows, kinds, longest[0]):
        raise LayoutError("has no rows of numbers under its header. Check that the export finished")
    first = longest[0]
    if is_numbering(rows[first], [rows[index] for index in longest[1:]]) and not has_heading:
        return first + 1
    while first and _is_spoilt(rows[first - 1], kinds, is_below_text=first > 1 and bool(rows[first - 2])):
        first -= 1
    return first


def _is_only_preamble(rows: Sequence[Row], kinds: Sequence[Kind], first: int) -> bool:
    """An export with no data still has its preamble, whose numbers must not pass for readings."""
    if kinds[0] is not Kind.TEXT or any(_is_heading(row, kinds) for row in rows[:first]):
        return False
    last = [row for row in rows if row][-2:]
    texts = [row for row in last if len(row) > 1 and all(kind_of(cell) not in VALUES for cell in row)]
    return any(is_familiar(cell) for row in texts for cell in row[:50])


def _is_spoilt(row: Row, kinds: Sequence[Kind], *, is_below_text: bool) -> bool:
    """Whether a row with no value in it is data all the same, and no header."""
    if len(row) != len(kinds):
        return False
    if all(kind_of(cell) is Kind.EMPTY for cell in row):
        return any(re.search(r"[a-zA-Z].", cell) for cell in row)
    return len(row) == 1 and is_below_text and re.fullmatch(r"[^\d:=]*\d+[.,]\d+", row[0]) is not None


def is_numbering(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row is the 0,1,2 or ,0,1 that pandas writes for columns without names."""
    numbers = row if row[0] else row[1:]
    if len(row) < 2 or not below or numbers != [str(number) for number in range(len(numbers))]:
        return False
    return not row[0] or not any(cell.lstrip("-").isdigit() for other in below for cell in other)
