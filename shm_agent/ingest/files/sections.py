"""Text files that are not one table: wrapped values, stacked blocks, and a second table."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.ingest.files.cells import SPACES, VALUES, kind_of
from shm_agent.ingest.files.columns import Column, Kind, bare_unit, name_and_unit
from shm_agent.ingest.files.layout import Layout, Row
from shm_agent.ingest.files.separator import LayoutError
from shm_agent.ingest.files.summary import FileSummary
from shm_agent.ingest.files.timebase import is_time_like
from shm_agent.ingest.vocabulary import words
from shm_agent.ingest.vocabulary.numbers import NumberStyle
from shm_agent.ingest.vocabulary.words import fold, is_familiar, is_unit, unit_ratio, words_of

_FORTRAN_FORMAT = re.compile(r"\(([2-9]|1\d)[fei]\d+(\.\d+)?\)", re.IGNORECASE)
_CONTENTS = words.Words(
    "disp* deform* stroke force* load* strain* acc accel* vel* temp* peak* summary results"
)
_SOURCES = words.Words("sensor channel chan ch device node member gauge gage station location component axis")


def check_not_wrapped(layout: Layout, columns: Sequence[Column], styles: Sequence[NumberStyle]) -> None:
    """Refuse a series that runs along the lines, where a column would hold only some of its samples."""
    places = [each.number - 1 for each in columns if each.kind is Kind.NUMBER and not is_time_like(each)]
    rows = [row for row in layout.body if len(row) == len(columns)]
    if len(places) < (4 if layout.names else 2) or not rows:
        return
    readers = [NumberStyle(styles[place].mark, has_thousands=True).read for place in places]
    cells = np.array(
        [
            [read(row[place]) for read, place in zip(readers, places, strict=True)]
            for row in rows[: 16000 // len(places) + 8]
        ],
        dtype=np.float64,
    )
    # A line may begin with its time or its count, or hold pairs of a time and a value.
    is_wrapped = len(cells) >= 8 and any(map(_runs_along, (cells, cells[:, 1:], cells[:, ::2])))
    if not layout.names and len(places) > 2 and not (np.diff(cells[:, 0]) > 0).all():
        above, total = " ".join(layout.above)[:20_000], sum(map(len, layout.body))
        ends_short = len(rows) == len(layout.body) - 1 and len(layout.body[-1]) < len(columns)
        is_counted = len(rows) >= 8 and len(places) > 4 and (str(total) in words_of(above) or ends_short)
        is_wrapped = is_wrapped or is_counted or bool(_FORTRAN_FORMAT.search(above))
    if is_wrapped or (not layout.names and len(places) > max(20, 10 * len(layout.body))):
        raise LayoutError(
            "its values are wrapped: a series runs along the lines, several samples to a line, so no column "
            "holds it. Save the series with one sample to a line"
        )


def _runs_along(values: Floats) -> bool:
    """Whether each line's end leads to the next line as its values lead to each other, and no column does."""
    if values.shape[1] < 2:
        return False
    steps = (np.diff(values), values[1:, 0] - values[:-1, -1], np.diff(values, axis=0))
    along, wrap, down = (np.abs(np.nan_to_num(step).clip(-1e30, 1e30)).mean() for step in steps)
    slack, excess = (2, 1.5) if values.shape[1] > 2 else (1.1, 1.85)
    return bool(along / slack < wrap < slack * along and down > excess * max(along, wrap))


class SectionWatch:
    """Judges the lines of text among a table's rows, in file order."""

    def __init__(
        self, layout: Layout, columns: Sequence[Column], wanted: Sequence[Column], summary: FileSummary
    ) -> None:
        self._layout = layout
        self._columns = columns
        self._wanted = wanted
        self._summary = summary
        self._above = {tuple(row) for row in layout.preamble}
        self._openings = {word for row in layout.preamble for word in words_of(" ".join(row)[:80])[:1]}
        self._title_lengths = {
            len(words_of(text))
            for row in layout.preamble
            if row not in (layout.names, layout.units) and not re.search(r"\d", text := " ".join(row)[:200])
        }
        self.is_elsewhere = False
        """Whether the rows are another table's."""

    def take(
        self, cells: Row, number: int, following: Iterable[Row], *, is_apart: bool, is_comment: bool
    ) -> None:
        """`is_apart` tells that the line before holds no row. Raises where rows would be misread."""
        if not cells:
            return
        if cells == self._layout.names or self._is_own_header(cells):
            self.is_elsewhere = False
        if self.is_elsewhere or tuple(cells) in self._above:
            return
        below = [row for row in following if row]
        if not is_comment and not _has_values(cells):
            self._check_header(cells, number, below, is_apart)
        if not self.is_elsewhere and not self._is_own_header(cells) and any(map(self._is_row, below)):
            self._check_title(" ".join(cells)[:200], number, below[0], is_apart and not is_comment)

    def _is_row(self, cells: Row) -> bool:
        return _has_values(cells) and (kind_of(cells[0]) is Kind.TEXT) == (self._columns[0].kind is Kind.TEXT)

    def _is_own_header(self, cells: Row) -> bool:
        return all(
            each.name
            and each.number <= len(cells)
            and fold(name_and_unit(cells[each.number - 1])[0]) == fold(each.name)
            for each in self._wanted
        )

    def _check_header(self, cells: Row, number: int, below: list[Row], is_apart: bool) -> None:
        headings = [Column(*name_and_unit(cell), at) for at, cell in enumerate(cells, 1)]
        is_changed = any(
            unit_ratio(headings[each.number - 1].unit or bare_unit(cells[each.number - 1]), each.unit)
            not in (None, 1.0)
            for each in self._wanted
            if each.number <= len(cells)
        )
        if (
            len(cells) > 1
            and not self._is_own_header(cells)
            and not all(is_unit(bare_unit(each) or "s") for each in cells)
        ):
            first = next(filter(_has_values, below), [])
            units = [
                *(each.unit for each in headings),
                *(bare_unit(cell) for row in below[:1] if not _has_values(row) for cell in row),
            ]
            # Among spaces any sentence has cells, so it takes more to pass for a header.
            has_cells = self._layout.separator != SPACES
            differs = any(is_unit(unit or "") for unit in units) or (
                has_cells and len(first) not in map(len, self._layout.body[:10])
            )
            names = {fold(column.name) for column in self._columns}
            familiar = sum(
                is_familiar(each.name) or fold(each.name or "?") in names for each in headings[:50]
            )
            is_header = len(first) == len(cells) and (differs or (has_cells and (is_apart or familiar > 0)))
            is_header = is_header or (familiar > 1 and len(cells) >= len(self._columns))
            # A table without times is no further part of one that has them.
            has_times = any(map(is_time_like, headings)) or not {Kind.DATE, Kind.CLOCK}.isdisjoint(
                map(kind_of, first)
            )
            self.is_elsewhere = (
                is_header and differs and not has_times and any(map(is_time_like, self._columns))
            )
            is_changed = (is_changed or is_header) and not self.is_elsewhere
        if is_changed:
            raise LayoutError(
                f"line {number}: a second header begins another table, or changes a column's name or unit. "
                "Split the file there"
            )

    def _check_title(self, title: str, number: int, below: Row, is_apart: bool) -> None:
        said = words_of(name_and_unit(title)[0])
        if not said or words.STAGE.any_in(title):
            return
        names_source = (
            _SOURCES.all_of(said[:1]) and said[0] in self._openings and not words.STATE.any_in(title)
        )
        names_quantity = (
            _CONTENTS.any_in(title) and not re.search(r"\d", title) and (len(said) == 1 or is_apart)
        )
        heads_block = (
            tuple(below) in self._above and len(said) in self._title_lengths and said[0] not in self._openings
        )
        if names_source or names_quantity or heads_block:
            raise LayoutError(
                f"line {number}: stacked blocks; this title begins the rows of another sensor or quantity. "
                "Split the file there, and give the block that you want"
            )
        if is_apart and said[0] not in self._openings:
            self._summary.note("titles divide the rows into blocks, which are read as one series")


def _has_values(cells: Row) -> bool:
    return any(kind_of(cell) in VALUES for cell in cells[:50])
