"""Text files that are not one table: wrapped values, stacked blocks, and a second table."""

import re
from collections.abc import Iterable, Sequence
from itertools import dropwhile

import numpy as np

from shm_agent.ingest.files.cells import SPACES, VALUES, kind_of
from shm_agent.ingest.files.columns import Column, Kind, bare_unit, name_and_unit
from shm_agent.ingest.files.layout import Layout, Row
from shm_agent.ingest.files.separator import LayoutError
from shm_agent.ingest.files.timebase import is_time_like
from shm_agent.ingest.vocabulary import words
from shm_agent.ingest.vocabulary.numbers import NumberStyle
from shm_agent.ingest.vocabulary.words import fold, is_familiar, is_unit, unit_ratio, words_of

_FORTRAN_FORMAT = re.compile(r"\(([2-9]|1\d)[fei]\d+(\.\d+)?\)", re.IGNORECASE)
_QUANTITIES = (words.DISPLACEMENT, words.FORCE, words.STRAIN, words.Words("acc accel*"), words.Words("vel*"))
_TITLES = words.Words("sensor channel chan ch device node member gauge gage station location component axis")


def check_not_wrapped(layout: Layout, columns: Sequence[Column], styles: Sequence[NumberStyle]) -> None:
    """Refuse a series that runs along the lines, where a column would hold only some of its samples."""
    places = [each.number - 1 for each in columns if each.kind is Kind.NUMBER and not is_time_like(each)]
    rows = [row for row in layout.body if len(row) == len(columns)]
    if len(places) < 3 + bool(layout.names) or not rows:
        return
    is_wrapped = not layout.names and any(_FORTRAN_FORMAT.search(line[:300]) for line in layout.above)
    is_wrapped = is_wrapped or (not layout.names and len(places) > max(20, 10 * len(layout.body)))
    readers = [NumberStyle(styles[place].mark, has_thousands=True).read for place in places]
    cells = np.array(
        [
            [read(row[place]) for read, place in zip(readers, places, strict=True)]
            for row in rows[: 16000 // len(places) + 8]
        ],
        dtype=np.float64,
    )
    # The first number of each line may be its time or its count.
    for values in (cells, cells[:, 1:]) if len(cells) >= 8 else ():
        steps = (np.diff(values), values[1:, 0] - values[:-1, -1], np.diff(values, axis=0))
        along, wrap, down = (np.abs(np.nan_to_num(step).clip(-1e30, 1e30)).mean() for step in steps)
        is_smooth = along / 2 < wrap < 2 * along and down > 1.5 * max(along, wrap)
        is_wrapped = is_wrapped or (is_smooth and values.shape[1] > 2)
    if is_wrapped:
        raise LayoutError(
            "its values are wrapped: a series runs along the lines, several samples to a line, so no column "
            "holds it. Save the series with one sample to a line"
        )


class SectionWatch:
    """Judges the lines of text among a table's rows, in file order."""

    def __init__(self, layout: Layout, columns: Sequence[Column], wanted: Sequence[Column]) -> None:
        self._layout = layout
        self._columns = columns
        self._wanted = wanted
        self._above = {tuple(row) for row in layout.preamble}
        self._titles = {word for row in layout.preamble for word in words_of(" ".join(row)[:80])[:1]}
        text = " ".join(layout.above[-50:])[:5000]
        self._quantities = [each for each in _QUANTITIES if each.any_in(text)]
        self.other_from: int | None = None
        """The line on which another table began, while the rows are that table's."""

    def take(
        self, cells: Row, number: int, following: Iterable[Row], *, is_apart: bool, is_comment: bool
    ) -> None:
        """`is_apart` tells that the line before holds no row. Raises where rows would be misread."""
        if cells and tuple(cells) not in self._above and self.other_from is None:
            self._check_title(" ".join(cells)[:200], number, is_apart)
        if not cells or is_comment or any(kind_of(cell) in VALUES for cell in cells):
            return
        headings = [name_and_unit(cell) for cell in cells]
        names = [fold(name) for name, _ in headings]
        is_ours = all(
            each.name and names[each.number - 1 : each.number] == [fold(each.name)] for each in self._wanted
        )
        if is_ours or (cells == self._layout.names):
            self.other_from = None
        if self.other_from is not None or tuple(cells) in self._above:
            return
        has_new_unit = any(
            unit_ratio(unit or bare_unit(cell), column.unit) not in (None, 1.0)
            for column in self._wanted
            for cell, (_, unit) in list(zip(cells, headings, strict=True))[column.number - 1 : column.number]
        )
        is_new = not is_ours and len(cells) > 1 and not all(is_unit(bare_unit(cell) or "s") for cell in cells)
        if is_new:
            below = [row for row in following if row]
            first = next(dropwhile(lambda row: not any(kind_of(cell) in VALUES for cell in row), below), [])
            has_units = any(is_unit(unit or "") for _, unit in headings) or any(
                is_unit(bare_unit(cell) or "") for row in below[:1] for cell in row
            )
            differs = has_units or (len(first) != len(self._columns) and self._layout.separator != SPACES)
            familiar = sum(is_familiar(name) or name in self._names for name in names[:50])
            is_likely = self._layout.separator != SPACES and (is_apart or familiar > 0)
            is_new = (len(first) == len(cells) and (differs or is_likely)) or (
                familiar > 1 and len(cells) >= len(self._columns)
            )
            # A table without times is no further part of one that has them.
            has_times = any(is_time_like(Column(name, unit, 1)) for name, unit in headings)
            has_times = has_times or any(kind_of(cell) in (Kind.DATE, Kind.CLOCK) for cell in first)
            if is_new and differs and not has_times and any(map(is_time_like, self._columns)):
                self.other_from = number
                return
        if is_new or has_new_unit:
            raise LayoutError(
                f"line {number}: a second header begins another table, or changes a column's name or unit. "
                "Split the file there"
            )

    @property
    def _names(self) -> set[str]:
        return {fold(column.name) for column in self._columns} - {""}

    def _check_title(self, title: str, number: int, is_apart: bool) -> None:
        opening = words_of(title)[:1]
        names_another = bool(opening) and _TITLES.all_of(opening) and opening[0] in self._titles
        quantities = [each for each in _QUANTITIES if each.any_in(title)]
        is_other = bool(self._quantities) and any(each not in self._quantities for each in quantities)
        is_other = is_other and len(self._columns) < 3 and any(each.all_of(opening) for each in quantities)
        is_other = is_other and (is_apart or len(words_of(name_and_unit(title)[0])) == 1)
        if (names_another or is_other) and not words.STATE.any_in(title):
            raise LayoutError(
                f"line {number}: stacked blocks; this title begins the rows of another sensor or quantity. "
                "Split the file there, and give the block that you want"
            )
