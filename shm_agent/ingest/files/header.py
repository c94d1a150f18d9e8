"""Which lines above a table hold its names and its units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from shm_agent.ingest.files.cells import SPACES, VALUES, kind_of
from shm_agent.ingest.files.columns import Column, Kind, bare_unit, is_time_like, name_and_unit
from shm_agent.ingest.files.head import Row, TableHead, is_full_data, is_numbering
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.source import LayoutError
from shm_agent.ingest.vocabulary import words
from shm_agent.ingest.vocabulary.numbers import take_apart
from shm_agent.ingest.vocabulary.words import is_a, is_familiar, is_unit, is_unit_name, words_of

_RULE = re.compile(r"[-=_*:+|\s]*[-=_]{3}[-=_*:+|\s]*")
_BRACKETED = re.compile(r"[\[(].*[\])]")
_MOST_LINES = 200
"""How far above a table its header is looked for."""


def read_header(head: TableHead, layout: ReadOptions) -> None:
    """Fill in the names and the units, from the rows that the layout states or else from the likeliest."""
    rows, near = _rows_across(head)
    rows.pop(layout.names_row or 0, None)
    head.units_row = _units_row(head, rows, near) if layout.units_row is None else layout.units_row
    head.names_row = _names_row(head, rows, near) if layout.names_row is None else layout.names_row
    if layout.units_row is None and not head.units_row and head.names_row and head.names_row + 1 in near:
        head.units_row = head.names_row + 1  # It stands where units would, understood or not.
    head.names, head.units = (_cells_of(head, number) for number in (head.names_row, head.units_row))
    for key, number in (("names_row", layout.names_row), ("units_row", layout.units_row)):
        row = head.preamble.get(number or 0)
        if row is not None and (not row or (is_full_data(row, head.kinds) and not "".join(row).isdigit())):
            raise LayoutError(f"line {number}, the layout's {key}, {'holds data' if row else 'is empty'}")
    if _is_labelled(head.units, head.kinds):
        head.units = ["", *head.units[1:]]
        if head.names and not is_time_like(Column(head.names[0], None, 1)) and not _is_a_name(head.names[0]):
            head.names = ["", *head.names[1:]]
    head.names = _with_groups(head.names, rows.get(head.names_row - 1, []))
    if not head.units and all(map(is_unit, head.names)) and any(len(name) > 1 for name in head.names):
        head.units = head.names
    if head.names:
        _check_width(head)


def _cells_of(head: TableHead, number: int) -> Row:
    return _aligned(head.lines[number - 1], head.preamble[number], head) if number else []


def _rows_across(head: TableHead) -> tuple[dict[int, Row], list[int]]:
    """The rows that reach across the table, nearest first, and the numbers of those that adjoin it."""
    rows: dict[int, Row] = {}
    near: list[int] = []
    is_near = True
    for number in range(head.first_row - 1, max(0, head.first_row - _MOST_LINES), -1):
        if _RULE.fullmatch(head.lines[number - 1][:500]):
            continue
        row = _cells_of(head, number) if head.preamble[number] else []
        if rows and is_full_data(row, head.kinds) and not re.search(r"[^\W\deE]", "".join(row)):
            break  # What lies above belongs to another table.
        if _spans(row, head.kinds, is_nearest=not rows):
            rows[number] = row
            near += [number] if is_near else []
        elif rows and (row or not all(map(_is_unit_row, rows.values()))):
            is_near = False
    return rows, near


def _is_labelled(row: Row, kinds: Sequence[Kind]) -> bool:
    """Whether a row has a word such as "Unit" over a column of values, and no names or labels after it."""
    if len(row) < 2 or kinds[0] is Kind.TEXT or row[1].startswith(row[0]) or any(map(_is_a_name, row[1:50])):
        return False
    return len(row[0]) > 1 and any(map(is_unit_name, words_of(row[0][:40])))


def _is_a_name(name: str) -> bool:
    return not is_unit(bare_unit(name) or "s") and (is_familiar(name) or name_and_unit(name)[1] is not None)


def _units_row(head: TableHead, rows: dict[int, Row], near: list[int]) -> int:
    """A row that says so, or else the one with most units. Details may lie between it and the data."""
    for number, row in rows.items():
        reaches = len(row) > 2 or number == near[0]
        if reaches and _is_labelled(row, head.kinds) and (len(rows) > 1 or is_unit(row[1])):
            return number
    within = near if head.first_row - 1 in near else list(rows)
    found = [number for number in within[:-1] if number in rows and _is_unit_row(rows[number])]
    return max(found, key=lambda number: sum(map(is_unit, rows[number][:50])), default=0)


def _names_row(head: TableHead, rows: dict[int, Row], near: list[int]) -> int:
    """Of several rows of words, the one that sounds most like names."""
    if _is_labelled(rows.get(head.units_row, []), head.kinds):
        ranks = {at: _rank(row[: len(head.kinds)]) for at, row in rows.items() if at != head.units_row}
        return max(ranks, key=ranks.__getitem__, default=0)
    above = [number for number in near if number < head.units_row or not head.units_row]
    above = above or [number for number in rows if number < head.units_row][:1]
    if not above or is_numbering(rows[above[0]], head.sample):
        return 0
    return max(above[:8], key=lambda number: _likeness(rows[number], head.kinds))


def _rank(row: Row) -> tuple[int, bool, bool]:
    """Among rows that each open with a label, names differ most, and are words."""
    is_text = all(kind_of(cell) not in VALUES for cell in row[:50])
    return len(set(row) - {""}), is_text, any(map(is_familiar, row[:50]))


def _spans(row: Row, kinds: Sequence[Kind], *, is_nearest: bool) -> bool:
    """Whether a row of the preamble reaches across the table, as names and units do."""
    if not row or len(row) > 2 * len(kinds) + 8:
        return False
    if len(kinds) == 1:
        return kind_of(row[0]) not in VALUES and not re.search(r"[:=]\s*\S|^[A-Z_\d]+:$", row[0])
    if len(row) == 2 and (kind_of(row[1]) in VALUES or row[0].endswith((":", "="))) and row[0]:
        return is_nearest and row[1] in ("0", "1")
    return len(row) > 1 and (is_nearest or 2 * len(row) >= len(kinds))


def _is_unit_row(row: Row) -> bool:
    stated = [cell for cell in row if bare_unit(cell)]
    known = sum(bool(_BRACKETED.fullmatch(cell)) or is_unit(cell) for cell in stated)
    named = sum(is_familiar(cell) and not is_unit(bare_unit(cell) or "") for cell in stated)
    # One letter is as likely a symbol as a unit, while "mm" or "kN" by itself is never a name.
    is_plain = any(len(cell) > 1 and (is_a("length", cell) or is_a("force", cell)) for cell in stated)
    has_longer = any(len(cell) > 1 for cell in stated)
    return known > named and (is_plain or 2 * known + has_longer > len(stated))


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


def _aligned(line: str, row: Row, head: TableHead) -> Row:
    """A header's cells over their columns. Those separated by spaces may have spaces inside them too."""
    width = len(head.kinds)
    if head.separator == "\t":
        return _closed_up(row, head.kinds)
    if head.separator != SPACES or len(row) == width:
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
        if len(cells) == width - 1 and head.kinds[:2] == [Kind.DATE, Kind.CLOCK]:
            return [cells[0], "", *cells[1:]]
    return row if len(row) == width - 1 and _has_row_names(head, row[0]) else []


def _closed_up(row: Row, kinds: Sequence[Kind]) -> Row:
    """Tabs that were doubled to line a table up for the eye leave names beside their columns."""
    names = [cell for cell in row if cell]
    filled = [index for index, kind in enumerate(kinds) if kind is not Kind.EMPTY]
    if len(names) != len(filled) or all(index < len(row) and row[index] for index in filled):
        return row
    placed = dict(zip(filled, names, strict=True))
    return [placed.get(index, "") for index in range(len(kinds))]


def _has_row_names(head: TableHead, first_name: str) -> bool:
    """R and pandas print a number before each row and no name above it."""
    cells = head.cells(0)[:20]
    if words.TIME.any_in(first_name) or words.COUNTER.any_in(first_name) or first_name == "t":
        # The name suits a column that counts up, so it belongs to the next only if that one climbs too.
        following = [float(written.text) for written in map(take_apart, head.cells(1)[:20]) if written]
        if not all(earlier < later for earlier, later in pairwise(following)):
            return False
    return any(cells == [str(first + index) for index in range(len(cells))] for first in (0, 1))


def _check_width(head: TableHead) -> None:
    unnamed = len(head.kinds) - len(head.names)
    if unnamed <= 0 or not any(kind in VALUES for kind in head.kinds[-unnamed:]):
        return
    if head.separator == "," and not any("." in cell for row in head.sample for cell in row):
        raise LayoutError(
            f"has {len(head.names)} names but {len(head.kinds)} cells a row, as when commas both "
            "separate cells and mark decimals. Export it again with semicolons, or with decimal points"
        )
    if unnamed == 1 and _has_row_names(head, head.names[0]):
        head.notices.append("the first column is taken as row numbers, which the header does not name")
        head.names = ["", *head.names]
        head.units = ["", *head.units]
        return
    # Names that may stand over the wrong columns are worse than none.
    head.notices.append(
        f"the header has {len(head.names)} names for {len(head.kinds)} columns, so they are not used"
    )
    head.names, head.units = [], []
