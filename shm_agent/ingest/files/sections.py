"""Text files that are not one table: wrapped values, stacked blocks, and a second table."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.ingest.files.cells import SPACES, VALUES, kind_of
from shm_agent.ingest.files.columns import Column, Kind, bare_unit, is_time_like, name_and_unit
from shm_agent.ingest.files.head import Row, TableHead
from shm_agent.ingest.files.source import LayoutError
from shm_agent.ingest.vocabulary import words
from shm_agent.ingest.vocabulary.numbers import NumberStyle
from shm_agent.ingest.vocabulary.words import fold, is_familiar, is_unit, words_of

_FIGURES = re.compile(r"\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?", re.ASCII)
_FORTRAN_FORMAT = re.compile(r"\(([2-9]|1\d)[fei]\d+(\.\d+)?\)", re.IGNORECASE)
_SUBJECTS = (
    *(words.DISPLACEMENT, words.FORCE, words.STRAIN, words.TEMPERATURE, words.PLACES),
    words.Words("disp* load* acc accel* vel* peak* summary results"),
)
"""What a title says that its rows hold, or where they were measured."""
_SOURCES = words.Words(
    "sensor channel chan ch device node member gauge gage brace specimen station location component axis"
)


def is_wrapped(head: TableHead, columns: Sequence[Column], styles: Sequence[NumberStyle]) -> bool:
    """Whether a series runs along the lines, so that a column would hold only some of its samples."""
    places = [each.number - 1 for each in columns if each.kind is Kind.NUMBER and not is_time_like(each)]
    rows = [row for row in head.body if len(row) == len(columns)]
    if len(places) < (4 if head.names else 2) or not rows:
        return False
    readers = [NumberStyle(styles[place].mark, has_thousands=True).read for place in places]
    cells = np.array(
        [
            [read(row[place]) for read, place in zip(readers, places, strict=True)]
            for row in rows[: 16000 // len(places) + 8]
        ],
        dtype=np.float64,
    )
    # A line may begin with its time or its count, or hold pairs of a time and a value.
    if len(cells) >= 8 and any(map(_runs_along, (cells, cells[:, 1:], cells[:, ::2]))):
        return True
    if head.names or len(places) < 3 or (len(rows) > 1 and (np.diff(cells[:, 0]) > 0).all()):
        return False
    above, total = " ".join(head.lines[: head.first_row - 1])[:20_000], sum(map(len, head.body))
    ends_short = len(rows) == len(head.body) - 1 and len(head.body[-1]) < len(columns)
    is_counted = len(rows) >= 8 and len(places) > 4 and (str(total) in words_of(above) or ends_short)
    return is_counted or bool(_FORTRAN_FORMAT.search(above)) or len(places) > max(20, 10 * len(head.body))


def _runs_along(values: Floats) -> bool:
    """Whether each line's end leads to the next line as its values lead to each other, and no column does."""
    if values.shape[1] < 2:
        return False
    steps = (np.diff(values), values[1:, 0] - values[:-1, -1], np.diff(values, axis=0))
    along, wrap, down = (np.abs(np.nan_to_num(step).clip(-1e30, 1e30)).mean() for step in steps)
    slack, excess = (2, 1.5) if values.shape[1] > 2 else (1.1, 1.85)
    return bool(along / slack < wrap < slack * along and down > excess * max(along, wrap))


class SectionWatch:
    """Judges each run of lines that breaks a table's rows, in file order."""

    def __init__(self, head: TableHead, columns: Sequence[Column], wanted: Sequence[Column]) -> None:
        self._head = head
        self._wanted = [column.number - 1 for column in wanted]
        self._wanted_names = {fold(column.name) for column in wanted} - {""}
        self._times = [column.number - 1 for column in columns if is_time_like(column)]
        self._header = [head.preamble.get(number, []) for number in (head.names_row, head.units_row)]
        self._above = {tuple(row) for row in head.preamble.values()}
        self._openings = {word for row in self._above for word in words_of(" ".join(row)[:80])[:1]}
        others = [row for row in head.preamble.values() if row not in self._header]
        self._keys = {fold(row[0]).rstrip(":") for row in others if row}
        self._titles = {_words(row) for row in others if _is_only_words(row)} - {()}
        units = (row for row in self._above if any(words.is_a("length", word) for word in _words(row)))
        self._unit_lines = set(map(_words, units))
        self.is_elsewhere = False
        """Whether the rows are another table's."""
        self.has_rival = False
        """Whether such a table had a column of the same name as a wanted one."""

    @cached_property
    def _widths(self) -> set[int]:
        return set(map(_width, self._head.body[: max(self._head.unbroken, 10)]))

    def take(self, number: int, above: Row, texts: list[Row], below: list[Row], *, is_comment: bool) -> None:
        """`texts` begin on line `number`, after the row `above`. Raises if those `below` would be misread."""
        names, units = self._header
        has_own_header = any(self._repeats(names, cells) for cells in texts)
        self.is_elsewhere = self.is_elsewhere and not has_own_header
        if self.is_elsewhere or not below:
            return
        is_apart = (len(texts) > 1 or not texts[0]) and not is_comment
        begins_again = self._steps_back(above, below[0]) if self._times else is_apart and has_own_header
        is_other_width = not has_own_header and self._widths.isdisjoint(map(_width, below))
        lines = {
            at: cells for at, cells in enumerate(texts, number) if cells and tuple(cells) not in self._above
        }
        new = {
            at: row
            for at, row in lines.items()
            if not (self._repeats(names, row) or self._repeats(units, row))
        }
        fits = len(below[0]) if is_other_width or ((is_apart or begins_again) and not has_own_header) else 0
        changes = [at for at, cells in new.items() if self._changes_header(cells, has_own_header)]
        if headers := [at for at, cells in new.items() if at in changes or self._is_header(cells, fits)]:
            placed = [cell for at in headers for cell in enumerate(new[at], 1)]
            headings = [Column(*name_and_unit(cell), place) for place, cell in placed]
            has_dates = not {Kind.DATE, Kind.CLOCK}.isdisjoint(map(kind_of, below[0]))
            is_timed = has_dates or has_own_header or any(map(is_time_like, headings))
            has_units = any(is_unit(each.unit or each.name) for each in headings if each.name[1:])
            # A table without times is no further part of one that has them.
            differs = is_other_width or (has_units and headers[0] not in changes)
            self.is_elsewhere = bool(self._times) and differs and not is_timed
            self.has_rival |= any(fold(each.name) in self._wanted_names for each in headings)
            if not self.is_elsewhere:
                raise _ends(headers[0], "a second header begins another table, or changes a name or unit")
        elif is_other_width and len(below) > 1:
            raise _ends(number, "the rows below have other columns, and so are another table")
        else:
            # Where the rows begin again, any title can stand for one that the top of the file has.
            lacking = {len(title) for title in self._titles - set(map(_words, texts))}
            for at, cells in new.items():
                is_as_long = has_own_header and len(_words(cells)) in lacking
                is_in_place = is_as_long or (bool(lacking) and begins_again and not is_comment)
                if self._is_title(cells, is_in_place=is_in_place, is_apart=is_apart or begins_again):
                    raise _ends(
                        at, "stacked blocks; this title begins the rows of another sensor or quantity"
                    )

    def _steps_back(self, above: Row, below: Row) -> bool:
        """Whether the figures of the time are lower in the row below a break than in the one above it."""
        texts = (" ".join(row[at] for at in self._times if at < len(row)) for row in (above, below))
        earlier, later = (
            [float(each.replace(",", ".")) for each in _FIGURES.findall(text)] for text in texts
        )
        return later < earlier

    def _repeats(self, own: Row, cells: Row) -> bool:
        """Whether it is the table's own row of names or units, at least for the wanted columns."""
        places = self._wanted if self._head.separator != SPACES else range(max(len(own), len(cells)))
        shared = min(len(own), len(cells))
        return bool(own) and all(at < shared and fold(own[at]) == fold(cells[at]) for at in places)

    def _changes_header(self, cells: Row, has_own_header: bool) -> bool:
        """Whether it is a row of units, or a line from above the table with another name or unit in it."""
        if all(is_unit(bare_unit(cell) or "s") for cell in cells[:50]) and max(map(len, cells)) > 1:
            return True
        alike = (zip(own, cells, strict=True) for own in self._header if len(own) == len(cells))
        if any(old and fold(old) == fold(new) for pairs in alike for old, new in pairs):
            return not _has_values(cells)
        said = _words(cells)
        lines = (own for own in self._unit_lines if len(own) == len(said) and (has_own_header or said[1:]))
        changed = ({old for old, new in zip(own, said, strict=True) if old != new} for own in lines)
        return any(old and all(words.is_a("length", word) for word in old) for old in changed)

    def _is_header(self, cells: Row, width: int) -> bool:
        """Whether most cells are names or units, or else there is one for each of `width` columns."""
        if len(cells) < 2 or _has_values(cells):
            return False
        has_cells = self._head.separator != SPACES  # Among spaces any sentence has cells.
        known = sum(
            is_familiar(cell) or is_unit(cell) or (has_cells and words.is_remark(cell)) for cell in cells[:50]
        )
        is_named = 2 * known > len(cells[:50]) and fold(cells[0]).rstrip(":") not in self._keys
        return is_named or (has_cells and len(cells) == width)

    def _is_title(self, cells: Row, *, is_in_place: bool, is_apart: bool) -> bool:
        """Whether a new line names another source or subject, or `is_in_place` of the table's own title."""
        title = " ".join(cells)[:200]
        said = words_of(name_and_unit(title)[0])
        if not said or words.STAGE.any_in(title):
            return False
        if said[0] in self._openings and _SOURCES.all_of(said[:1]):
            return not words.STATE.any_in(title)
        has_subject = any(each.any_in(title) for each in _SUBJECTS) and not re.search(r"\d", title)
        return (has_subject and (is_apart or len(said) == 1)) or (is_in_place and _is_only_words(cells))


def _has_values(cells: Row) -> bool:
    """Further along, a header may have numbers for names."""
    return any(kind_of(cell) in VALUES for cell in cells[:2])


def _words(row: Sequence[str]) -> tuple[str, ...]:
    return tuple(words_of(" ".join(row[:50])))


def _width(row: Row) -> int:
    """Without the remarks at its end."""
    return next((at for at in range(len(row), 0, -1) if kind_of(row[at - 1]) is not Kind.TEXT), 0)


def _is_only_words(row: Row) -> bool:
    """Whether it could be a title, and is no key with a value."""
    return re.search(r"[\d:=]", " ".join(row)) is None


def _ends(line: int, problem: str) -> LayoutError:
    return LayoutError(
        f"line {line}: {problem}. A layout can end the data there, with last_row or ends_before"
    )
