"""Which lines above a table hold its names and its units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from shm_agent.ingest.files.cells import SPACES, VALUES, kind_of
from shm_agent.ingest.files.columns import Kind, bare_unit
from shm_agent.ingest.files.layout import Layout, Row, is_numbering
from shm_agent.ingest.files.separator import LayoutError
from shm_agent.ingest.vocabulary.numbers import take_apart
from shm_agent.ingest.vocabulary.words import COUNTER, TIME, is_a, is_familiar, is_unit

_RULE = re.compile(r"[-=_*:+|\s]*[-=_]{3}[-=_*:+|\s]*")
_BRACKETED = re.compile(r"[\[(].*[\])]")


def read_header(layout: Layout) -> None:
    """Fill in the layout's names and units."""
    above: list[Row] = []
    for line, row in zip(reversed(layout.above), reversed(layout.preamble), strict=True):
        if not row or _RULE.fullmatch(line[:500]):
            if not row and not all(map(_is_unit_row, above)):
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
    if not above or (above[0][-1].isdigit() and is_numbering(above[0], layout.sample)):
        return
    # Of several rows of words, the names are the row that sounds most like names.
    chosen = max(range(min(len(above), 8)), key=lambda index: _likeness(above[index], layout.kinds))
    layout.names = _with_groups(above[chosen], above[chosen + 1] if chosen + 1 < len(above) else [])
    if not unit_rows and all(map(is_unit, layout.names)) and any(len(name) > 1 for name in layout.names):
        layout.units = layout.names
    _check_width(layout)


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


def _aligned(line: str, row: Row, layout: Layout) -> Row:
    """A header's cells over their columns. Those separated by spaces may have spaces inside them too."""
    width = len(layout.kinds)
    if layout.separator == "\t":
        return _closed_up(row, layout.kinds)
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
    return row if len(row) == width - 1 and _has_row_names(layout, row[0]) else []


def _closed_up(row: Row, kinds: Sequence[Kind]) -> Row:
    """Tabs that were doubled to line a table up for the eye leave names beside their columns."""
    names = [cell for cell in row if cell]
    filled = [index for index, kind in enumerate(kinds) if kind is not Kind.EMPTY]
    if len(names) != len(filled) or all(index < len(row) and row[index] for index in filled):
        return row
    placed = dict(zip(filled, names, strict=True))
    return [placed.get(index, "") for index in range(len(kinds))]


def _has_row_names(layout: Layout, first_name: str) -> bool:
    """R and pandas print a number before each row and no name above it."""
    cells = layout.cells(0)[:20]
    if TIME.any_in(first_name) or COUNTER.any_in(first_name) or first_name == "t":
        # The name suits a column that counts up, so it belongs to the next only if that one climbs too.
        following = [float(written.text) for written in map(take_apart, layout.cells(1)[:20]) if written]
        if not all(earlier < later for earlier, later in pairwise(following)):
            return False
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
    if unnamed == 1 and _has_row_names(layout, layout.names[0]):
        layout.notices.append("the first column is taken as row numbers, which the header does not name")
        layout.names = ["", *layout.names]
        layout.units = ["", *layout.units]
        return
    # Names that may stand over the wrong columns are worse than none.
    layout.notices.append(
        f"the header has {len(layout.names)} names for {len(layout.kinds)} columns, so they are not used"
    )
    layout.names, layout.units = [], []
