"""The forgiving way to read a row: slow, and the judge of every line that the scanner passes over."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from shm_agent.ingest.files.cells import COMMENT, SPACES, STARTS_WITH_VALUE, VALUES, kind_of, split_line
from shm_agent.ingest.files.columns import Column, Kind
from shm_agent.ingest.files.head import Row, TableHead, commented_row
from shm_agent.ingest.files.source import LayoutError
from shm_agent.ingest.files.summary import FileSummary
from shm_agent.ingest.vocabulary.numbers import AmbiguousNumberError, is_missing, plain_text
from shm_agent.ingest.vocabulary.words import STAGE, TOTAL, words_of

COMMENTED_OUT = "commented out"
_DECIMALS = re.compile(r"[.,].*|$")
_ROWS_THAT_SHOW_A_FORMAT = 20


@dataclass(frozen=True)
class WantedColumn:
    """One wanted column, and how to read its cells."""

    column: Column
    read: Callable[[str], float | None]
    """Gives NaN for a missing value, and None for an unreadable one."""
    mark: str | None = None
    """The decimal mark, if the scanner may read the column as numbers."""
    decimals: int = 0
    """How many characters each number has from that mark on, if the column has a fixed format."""
    is_iso_date: bool = False
    """Whether the scanner may read the column as ISO 8601 dates in UTC."""
    is_label: bool = False
    more: tuple[tuple[str, int | None], ...] = ()
    """The other cells of a date: the text to put before each, and its index or None for a zero."""


class RowReader:
    def __init__(
        self, head: TableHead, columns: Sequence[Column], fields: Sequence[WantedColumn], summary: FileSummary
    ) -> None:
        self._head = head
        self._columns = columns
        self._fields = fields
        self._summary = summary
        self.reason = ""
        """Why the last line that held no row was skipped."""
        self._width = len(columns)
        self._value_width = max(column.number for column in columns if column.kind in VALUES)
        self._begins_with_value = columns[0].kind is not Kind.TEXT
        self._header_rows = {tuple(row) for row in head.preamble.values()}
        self._preamble_keys = {row[0] for row in self._header_rows if row and kind_of(row[0]) is Kind.TEXT}
        self._first_words = {word for key in self._preamble_keys for word in words_of(key[:80])[:1]}
        self._fixed = {field.column.number: slot for slot, field in enumerate(fields) if field.decimals}

    def read(self, line: str, number: int, neighbours: Callable[[], list[str]]) -> list[float] | None:
        """A row's values, or None for a line that holds no row. `neighbours` gives the lines around it."""
        if not line:
            return self.skip("blank", number)
        cells = split_line(line, self._head.separator)
        is_plain = bool(cells) and cells[0][:1].isdigit()
        reason = None if is_plain else self._why_no_row(line, number, cells, neighbours)
        if reason and reason != COMMENTED_OUT:
            return self.skip(reason, number)
        if reason or self._is_misshapen(cells):
            self._summary.doubt(reason or "too many or too few cells", number)
            return [math.nan] * len(self._fields)
        values = self._values(cells, number)
        slot = self._fixed.get(len(cells)) if number > self._head.first_row else None
        if slot is not None and self._falls_short(cells[-1], values[slot], self._fields[slot], neighbours):
            self._summary.doubt("cut short", number)
            values[slot] = math.nan
        return values

    def _falls_short(
        self, cell: str, value: float, field: WantedColumn, neighbours: Callable[[], list[str]]
    ) -> bool:
        """Whether a line ends in a number, other than zero, with two decimals fewer than those around it."""
        if cell[-field.decimals :][:1] == field.mark or not abs(value) > 0:
            return False
        rows = [split_line(line, self._head.separator) for line in neighbours() if line]
        around = {_decimals("".join(row[field.column.number - 1 :][:1])) for row in rows}
        return around == {field.decimals} and _decimals(cell) < field.decimals - 1

    def read_unfinished(self, line: str, number: int) -> list[float] | None:
        """The same for a last line with no line end, which a power failure may have cut."""
        if self.cut_off(line):
            cells = split_line(line, self._head.separator)
            return self.skip(self._why_no_row(line, number, cells, list) or "cut short", number)
        return self.read(line, number, list)

    def cut_off(self, line: str) -> list[int]:
        """The indices of the fields that a line has lost, if it looks cut short."""
        cells = split_line(line, self._head.separator)
        whole = len(cells) - (not line.rstrip().endswith(self._head.separator))
        lost = [slot for slot, field in enumerate(self._fields) if field.column.number > whole]
        return lost if cells and self._is_cut(line, cells) else []

    def skip(self, reason: str, number: int) -> list[float] | None:
        self.reason = reason
        self._summary.skip(reason, number)
        return None

    def _values(self, cells: Row, number: int) -> list[float]:
        values = []
        for field in self._fields:
            index = field.column.number - 1
            cell = cells[index] if index < len(cells) else ""
            for joint, other in field.more:
                cell += joint + ("0" if other is None else "".join(cells[other : other + 1]) or "?")
            try:
                value = field.read(cell)
            except AmbiguousNumberError:
                raise LayoutError(
                    f'line {number}: in "{cell}" the mark may be a decimal one or may group thousands. '
                    'Say which is the decimal mark with --decimal "," or --decimal "."'
                ) from None
            if value is None:
                self._summary.doubt(f"unreadable {field.column.label}", number)
            values.append(math.nan if value is None else value)
        return values

    def _is_misshapen(self, cells: Row) -> bool:
        """Whether cells have slid into other columns: two rows run together, or a gap among spaces."""
        if len(cells) > self._width:
            return any(kind_of(cell) in VALUES for cell in cells[self._value_width :])
        return self._head.separator == SPACES and len(cells) < self._value_width

    def _why_no_row(
        self, line: str, number: int, cells: Row, neighbours: Callable[[], list[str]]
    ) -> str | None:
        filled = [text for cell in cells if (text := plain_text(cell))]
        if not filled:
            return None if self._width == 1 and line == '""' else "blank"
        if tuple(cells) in self._header_rows:
            return "repeated header"
        if STARTS_WITH_VALUE.match(filled[0]):
            return None
        if COMMENT.match(line) and not cells[0].endswith("###"):
            row = commented_row(line, self._head.separator, self._head.kinds)
            return COMMENTED_OUT if row and tuple(row) not in self._header_rows else "comment"
        kinds = [kind_of(cell) for cell in filled]
        if all(kind is Kind.EMPTY for kind in kinds):
            return None
        if not any(kind in VALUES for kind in kinds):
            is_damaged = self._width == 1 and re.search(r"\d", line)
            return None if is_damaged and self._first_words.isdisjoint(words_of(line[:80])[:1]) else "text"
        return self._why_labelled(filled[0], cells, neighbours) if kinds[0] is Kind.TEXT else None

    def _why_labelled(self, label: str, cells: Row, neighbours: Callable[[], list[str]]) -> str | None:
        """Why a line that has values after a word holds no row, or None if it does."""
        is_total = TOTAL.all_of(words_of(label) or ["?"])
        if not self._begins_with_value:
            is_last = not any(line.strip(" \t,;") for line in neighbours()[1:])
            is_usual = self._head.cells(0).count(cells[0]) > 1
            return "totals" if is_total and is_last and not is_usual else None
        if not cells[0] and not is_total:
            return None
        if is_total or cells[0] in self._preamble_keys:
            return "totals" if is_total else "repeated header"
        # A word and a number are a damaged row among rows of data, and a key with its value elsewhere.
        around = neighbours()
        is_among_data = len(around) == 2 and all(map(STARTS_WITH_VALUE.match, around))
        is_damaged = (is_among_data and not STAGE.any_in(cells[0])) or re.search(r"\d\W?\d", cells[0])
        return None if is_damaged and len(cells) >= self._value_width else "text"

    def _is_cut(self, line: str, cells: Row) -> bool:
        if line.endswith("\0") or (line.count('"') % 2 and not line.endswith('"')):
            return True
        earlier = self._head.sample[:-1]
        if earlier and len(cells) < min(map(len, earlier)):
            return True
        index = len(cells) - 1
        if index >= self._width or self._columns[index].kind is Kind.TEXT or is_missing(cells[index]):
            return False
        usual = [cell for cell in self._head.cells(index)[:-1] if kind_of(cell) in VALUES]
        if len(usual) < _ROWS_THAT_SHOW_A_FORMAT:
            return cells[index].endswith((".", ",")) and not any(cell.endswith((".", ",")) for cell in usual)
        if self._columns[index].kind is not Kind.NUMBER:
            return len(cells[index]) < min(map(len, usual))
        counts = sorted(map(_decimals, usual))
        # A line that was cut further up does not make a fixed format a varying one.
        decimals = {counts[-1]} if counts[len(counts) // 20] == counts[-1] else set(counts)
        has_lost_power = all("e" in cell.lower() for cell in usual) and "e" not in cells[index].lower()
        found = _decimals(cells[index])
        # Where trailing zeros are dropped, only a lost mark or a lost first decimal can be told.
        return has_lost_power or found < (min(decimals) if len(decimals) == 1 else min(2, *decimals))


def fixed_decimals(cells: Sequence[str]) -> int:
    """The characters from the mark on, if nearly all numbers have as many and keep their zeros. Else 0."""
    numbers = [cell for cell in cells if cell[-1:].isdigit()]
    counts = sorted(map(_decimals, numbers))
    if len(counts) < _ROWS_THAT_SHOW_A_FORMAT or counts[len(counts) // 20] != counts[-1]:
        return 0
    return counts[-1] if any(cell.endswith("0") and _decimals(cell) for cell in numbers) else 0


def _decimals(cell: str) -> int:
    """How many characters a number has from its decimal mark on."""
    return len(_DECIMALS.findall(cell)[0])
