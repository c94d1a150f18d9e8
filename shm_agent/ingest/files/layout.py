"""Where the table is in a text file: below which preamble, under which names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from shm_agent.ingest.files import limits
from shm_agent.ingest.files.cells import COMMENT, SPACES, VALUES, kind_of, split_line
from shm_agent.ingest.files.columns import Kind, bare_unit
from shm_agent.ingest.files.separator import LayoutError
from shm_agent.ingest.files.vocabulary import TOTAL, is_familiar, is_unit

Row = list[str]
_SAMPLE_CELLS = 6000
_RULE = re.compile(r"[-=_*:+|\s]*[-=_]{3}[-=_*:+|\s]*")
_BRACKETED = re.compile(r"[\[(].*[\])]")
_SHORTEST_TABLE = 10
"""A shorter run of numbers above another header is a preamble's table of results."""


@dataclass
class Layout:
    separator: str
    start: int
    """How many lines stand above the first row of data."""
    preamble: list[Row]
    """Those lines' cells."""
    sample: list[Row]
    """The first rows of data."""
    kinds: list[Kind]
    names: Row = field(default_factory=list)
    units: Row = field(default_factory=list)
    steps: dict[int, float] = field(default_factory=dict)
    format: str = "delimited text"
    notices: list[str] = field(default_factory=list)

    def cells(self, index: int) -> list[str]:
        return [row[index] for row in self.sample if index < len(row)]


def find_layout(lines: Sequence[str], separator: str, start: int | None = None) -> Layout:
    """Make out the table. `start` is given where the format fixes it, and then no names are looked for."""
    rows = [[] if COMMENT.match(line) else split_line(line, separator) for line in lines]
    if max(map(len, rows), default=0) > limits.COLUMNS:
        raise LayoutError(f"has more columns than the limit of {limits.COLUMNS}. Save one sample to a line")
    kinds = _column_kinds(rows[start or 0 :])
    if not any(kind in VALUES for kind in kinds):
        raise LayoutError(
            f"has no rows of numbers in its first {limits.HEAD_LINES} lines. Check that the export finished"
        )
    first = _first_data_row(rows, kinds) if start is None else start
    body = [row for row in rows[first:] if _is_data(row, kinds)]
    layout = Layout(
        separator=separator,
        start=first,
        preamble=[split_line(_uncommented(line, separator), separator) for line in lines[:first]],
        sample=_thinned(body),
        kinds=kinds,
    )
    if start is None:
        _read_header(layout, lines[:first])
        if above := [number for number, row in enumerate(rows[:first], 1) if _is_full_data(row, kinds)]:
            layout.notices.append(
                f"the table is taken to begin on line {first + 1}; "
                f"the numbers above it, from line {above[0]} on, are not read"
            )
    return layout


def _uncommented(line: str, separator: str) -> str:
    """A header may be written as a comment. A # by itself in the first cell is a column's name."""
    mark = COMMENT.match(line)
    is_name = separator != SPACES and line.startswith((f"#{separator}", f"%{separator}"))
    return line[mark.end() :] if mark and not is_name else line


def _thinned(rows: list[Row]) -> list[Row]:
    """Few enough rows to look at quickly: the first ones, and some from further down."""
    most = max(20, min(150, _SAMPLE_CELLS // max(map(len, rows), default=1) // 2))
    return rows[:most] + rows[most :: max(1, len(rows) // most)]


def _column_kinds(rows: Sequence[Row]) -> list[Kind]:
    """What each column holds, judged by the rows that look most like the body of a table."""
    rows = [row for row in rows if row]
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


def _is_data(row: Row, kinds: Sequence[Kind]) -> bool:
    if not row or _is_labelled(row, kinds):
        return False
    if len(row) >= len(kinds) and kinds[0] in VALUES and kind_of(row[0]) is kinds[0]:
        return True
    fitting, other = _fit(row, kinds)
    return fitting > 0 and fitting >= other


def _is_full_data(row: Row, kinds: Sequence[Kind]) -> bool:
    return len(row) == len(kinds) and _is_data(row, kinds)


def _is_heading(row: Row, kinds: Sequence[Kind]) -> bool:
    """Whether a row has a word over nearly every column of values."""
    fitting, other = _fit(row, kinds)
    values = sum(kind in VALUES for kind in kinds[:50])
    return not _is_data(row, kinds) and other > 0 and fitting + other >= max(min(values, 2), values - 1)


def _first_data_row(rows: Sequence[Row], kinds: Sequence[Kind]) -> int:
    runs: list[list[int]] = [[]]
    headings: list[Row] = []
    for index, row in enumerate(rows):
        if _is_data(row, kinds):
            # A short line of numbers above everything else is a count or a date in the preamble.
            if runs[-1] or headings or len(row) >= len(kinds) or _fit(row, kinds)[0] > 1:
                runs[-1].append(index)
                if len(runs[-1]) >= _SHORTEST_TABLE:
                    break
        elif _is_heading(row, kinds) and row not in headings and not TOTAL.any_in(row[0] * bool(runs[-1])):
            is_new_table = not headings or len(kinds) > 1 or is_familiar(row[0])
            if runs[-1] and is_new_table:
                runs.append([])
            if not runs[-1]:
                headings.append(row)
    longest = max(runs, key=len)
    if not longest:
        raise LayoutError("has no rows of numbers under its header. Check that the export finished")
    first = longest[0]
    if _is_numbering(rows[first], [rows[index] for index in longest[1:]]) and not headings:
        return first + 1
    while first and _is_all_missing(rows[first - 1], kinds):
        first -= 1
    return first


def _is_all_missing(row: Row, kinds: Sequence[Kind]) -> bool:
    is_missing = len(row) == len(kinds) and all(kind_of(cell) is Kind.EMPTY for cell in row)
    return is_missing and any(len(cell) > 1 and cell[-1].isalpha() for cell in row)


def _is_numbering(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row is the 0,1,2 or ,0,1 that pandas writes for columns without names."""
    numbers = row if row[0] else row[1:]
    if len(row) < 2 or not below or numbers != [str(number) for number in range(len(numbers))]:
        return False
    return not row[0] or not any(cell.lstrip("-").isdigit() for other in below for cell in other)


def _read_header(layout: Layout, lines: Sequence[str]) -> None:
    above: list[Row] = []
    for line, row in zip(reversed(lines), reversed(layout.preamble), strict=True):
        if not row or _RULE.fullmatch(line):
            if above and not row:
                break
            continue
        row = _aligned(line, row, layout)
        if not _spans(row, layout.kinds, is_nearest=not above):
            if above:
                break
            continue
        above.append(row)
    unit_rows = [index for index, row in enumerate(above[:-1]) if _is_unit_row(row)]
    if unit_rows:
        layout.units = above[unit_rows[0]]
        above = above[unit_rows[0] + 1 :]
    if not above:
        return
    # Of several rows of words, the names are the row that sounds most like names.
    chosen = max(range(min(len(above), 8)), key=lambda index: _likeness(above[index], layout.kinds))
    layout.names = _with_groups(above[chosen], above[chosen + 1] if chosen + 1 < len(above) else [])
    if not unit_rows and _is_unit_row(layout.names) and any(len(name) > 1 for name in layout.names):
        layout.units = layout.names
    _check_width(layout)


def _spans(row: Row, kinds: Sequence[Kind], *, is_nearest: bool) -> bool:
    """Whether a row of the preamble reaches across the table, as names and units do."""
    if not row or len(row) > 2 * len(kinds) + 8:
        return False
    if len(kinds) == 1:
        return kind_of(row[0]) not in VALUES and not re.search(r"[:=]\s*\S", row[0])
    if len(row) == 2 and (kind_of(row[1]) in VALUES or row[0].endswith((":", "="))) and row[0]:
        return is_nearest and row[1] in ("0", "1")
    return len(row) > 1 and (is_nearest or 2 * len(row) >= len(kinds))


def _is_unit_row(row: Row) -> bool:
    stated = [cell for cell in row if bare_unit(cell)]
    known = sum(bool(_BRACKETED.fullmatch(cell)) or is_unit(cell) for cell in stated)
    named = sum(is_familiar(cell) and not is_unit(bare_unit(cell) or "") for cell in stated)
    return known > named and 2 * known >= len(stated)


def _likeness(row: Row, kinds: Sequence[Kind]) -> tuple[bool, bool, bool]:
    is_whole = len(row) >= len(kinds) and all(row[1 : len(kinds)])
    return is_whole, len(set(row)) > 1, len(kinds) > 1 and any(map(is_familiar, row[:50]))


def _with_groups(names: Row, groups: Row) -> Row:
    """Names that are empty or repeated take the group's name from the row above."""
    counts, result, group = Counter(names), [], ""
    for index, name in enumerate(names):
        own_group = groups[index] if index < len(groups) else ""
        group = own_group or group
        result.append(own_group if not name else f"{group} {name}".strip() if counts[name] > 1 else name)
    return result


def _aligned(line: str, row: Row, layout: Layout) -> Row:
    """A header whose cells are separated by spaces may have spaces inside them too."""
    width = len(layout.kinds)
    if layout.separator != SPACES or len(row) == width:
        return row
    joined: Row = []
    for word in row:
        if joined and word.startswith(("(", "[")) and not joined[-1].endswith((")", "]")):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    text = " ".join(row) if '"' in line else line.strip().lstrip("#%/ ")
    for cells in (joined, re.split(r"\s{2,}|\t", text), re.split(r"\s*[,;]\s*", text)):
        if len(cells) == width:
            return cells
        if len(cells) == width - 1 and layout.kinds[:2] == [Kind.DATE, Kind.CLOCK]:
            return [cells[0], "", *cells[1:]]
    return row if len(row) == width - 1 and _has_row_names(layout) else []


def _has_row_names(layout: Layout) -> bool:
    """R and pandas print a number before each row and no name above it."""
    cells = layout.cells(0)[:20]
    return any(cells == [str(first + index) for index in range(len(cells))] for first in (0, 1))


def _check_width(layout: Layout) -> None:
    unnamed = len(layout.kinds) - len(layout.names)
    if unnamed <= 0 or not any(kind in VALUES for kind in layout.kinds[-unnamed:]):
        return
    if layout.separator == "," and not any("." in cell for row in layout.sample for cell in row):
        raise LayoutError(
            f"has {len(layout.names)} names but {len(layout.kinds)} cells a row, as when commas both "
            "separate cells and mark decimals. Export it again with semicolons, or with decimal points"
        )
    if unnamed == 1 and _has_row_names(layout) and not is_familiar(layout.names[0]):
        layout.names = ["", *layout.names]
        layout.units = ["", *layout.units]
        return
    # Names that may stand over the wrong columns are worse than none.
    layout.notices.append(
        f"the header has {len(layout.names)} names for {len(layout.kinds)} columns, so they are not used"
    )
    layout.names, layout.units = [], []
