"""The quick way to read a large file: a compiled pass that takes the plain lines and leaves the rest.

It accepts only lines that `RowReader` would read to the same values, and the tests hold it to that.
docs/reference/performance.md measures the CSV libraries that could stand in for it.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from shm_agent.common.jit import in_place, inlined
from shm_agent.common.samples import Floats
from shm_agent.ingest.files.cells import FNV_PRIME, FNV_START, SPACES, VALUES, kind_of
from shm_agent.ingest.files.columns import Column, Kind
from shm_agent.ingest.files.head import TableHead
from shm_agent.ingest.files.limits import LABELS
from shm_agent.ingest.files.rows import WantedColumn
from shm_agent.ingest.files.scan_values import (
    MINUS,
    ONE,
    PLUS,
    POINT,
    SPACE,
    Bytes,
    is_digit,
    read_iso_date,
    read_number,
)

Integers = NDArray[np.int64]
_TAB, _LINE_FEED, _QUOTE, _COMMA, _TILDE = b'\t\n",~'
_LETTER_N, _LETTER_A = b"na"
_FNV_START, _FNV_PRIME = uint64(FNV_START), uint64(FNV_PRIME)
_UNWANTED, _ISO_DATE, _LABEL = 0, 1, 2
"""A column's form is one of these, or its decimal mark."""
_NO_MARK = -1
_NEVER, _BEFORE_DIGIT, _ALWAYS = 0, 1, 2
"""Whether a row's first cell may open with a certain byte."""


class Scanner:
    def __init__(
        self,
        head: TableHead,
        columns: Sequence[Column],
        fields: Sequence[WantedColumn],
        known: Collection[float],
    ) -> None:
        """`known` holds the codes of the labels that have been read as text."""
        self._known = known
        self._labels = [slot for slot, field in enumerate(fields) if field.is_label]
        self._separator = ord(head.separator)
        self._field_count = len(fields)
        self._forms = np.full(len(columns), _UNWANTED)
        self._slots = np.zeros(len(columns), dtype=np.int64)
        self._decimals = np.zeros(len(columns), dtype=np.uint64)
        for slot, field in enumerate(fields):
            self._decimals[field.column.number - 1] = field.decimals
            self._forms[field.column.number - 1] = (
                ord(field.mark) if field.mark else _ISO_DATE + field.is_label
            )
            self._slots[field.column.number - 1] = slot
        self._fewest_cells = max(field.column.number for field in fields)
        if head.separator == SPACES:
            with_values = [column.number for column in columns if column.kind in VALUES]
            self._fewest_cells = max(self._fewest_cells, *with_values)
        self._begins_with_text = columns[0].kind is Kind.TEXT
        self._openings = _openings(head, self._begins_with_text)

    def scan(self, chunk: bytes) -> tuple[Floats, Integers]:
        """An array with a column for each line, and the indices of the lines that are left to be read."""
        data = np.frombuffer(chunk, np.uint8, count=chunk.rfind(b"\n") + 1)
        whole = int(np.count_nonzero(data == _LINE_FEED))
        values = np.empty((self._field_count, whole + (len(data) < len(chunk))))
        is_left = np.ones(values.shape[1], dtype=bool)
        _scan(
            data,
            self._separator,
            self._forms,
            self._slots,
            self._decimals,
            self._fewest_cells,
            self._openings,
            values,
            is_left,
        )
        for slot in self._labels if len(self._known) < LABELS else ():
            taken = np.flatnonzero(~is_left)
            codes, firsts = np.unique(values[slot, taken], return_index=True)
            is_left[taken[firsts[[code not in self._known for code in codes.tolist()]]]] = True
        if self._begins_with_text:
            # A row of totals shows only by its place, which is before a blank line or at the end.
            is_left = is_left | np.append(is_left[1:], True)
        return values, np.flatnonzero(is_left)


def _openings(head: TableHead, begins_with_text: bool) -> Integers:
    openings = np.full(256, _ALWAYS if begins_with_text else _NEVER)
    openings[list(b"#%/`")] = _NEVER
    openings[list(b"+-.,")] = _BEFORE_DIGIT
    openings[list(b"0123456789")] = _ALWAYS
    # A header line with a number in it could pass for a row where it is repeated.
    for row in head.preamble.values():
        if any(kind_of(cell) in VALUES for cell in row) and not row[0][:1].isdigit():
            openings["".join(row).encode("utf-8", "replace")[0]] = _NEVER
    return openings


@inlined
def _after_padding(data: Bytes, at: Any, separator: int) -> Any:
    while data[at] == SPACE or (data[at] == _TAB and separator == SPACE):
        at += ONE
    return at


@inlined
def _opens_row(data: Bytes, at: Any, separator: int, openings: Integers) -> Any:
    while data[at] == SPACE or data[at] == separator or data[at] == _QUOTE:
        at += ONE
    if openings[data[at]] == _BEFORE_DIGIT:
        at += uint64(data[at] == PLUS or data[at] == MINUS)
        return is_digit(data[at + uint64(data[at] == POINT or data[at] == _COMMA)])
    return openings[data[at]] == _ALWAYS and data[at] > SPACE


@inlined
def _is_nan(data: Bytes, at: Any) -> Any:
    is_n = data[at] | SPACE == _LETTER_N
    return is_n and data[at + ONE] | SPACE == _LETTER_A and data[at + ONE + ONE] | SPACE == _LETTER_N


@inlined
def _read_cell(data: Bytes, at: Any, separator: int, form: int) -> tuple[bool, float, Any]:
    """Whether the cell is plain, its value, and the position after it."""
    is_quoted = data[at] == _QUOTE
    at += uint64(is_quoted)
    ending = _QUOTE if is_quoted else separator
    value = math.nan
    if form == _UNWANTED:
        while data[at] != ending and data[at] != _QUOTE and SPACE <= data[at] <= _TILDE:
            at += ONE
    elif form == _LABEL:
        start, code = at, _FNV_START
        while data[at] != ending and data[at] != _QUOTE and SPACE <= data[at] <= _TILDE:
            code = (code ^ uint64(data[at])) * _FNV_PRIME
            at += ONE
        value = float(np.int64(code >> uint64(12)))
        if at != start and (data[start] == SPACE or data[at - ONE] == SPACE or at - start > uint64(200)):
            return False, value, at
    else:
        start = at
        if form != _ISO_DATE:
            value, at = read_number(data, at, form if form != ending else _NO_MARK)
        elif ending != SPACE:
            value, at = read_iso_date(data, at)
        if math.isnan(value):
            if at != start:
                return False, value, at
            at += uint64(3 * _is_nan(data, at))
    if is_quoted:
        return data[at] == _QUOTE, value, at + uint64(data[at] == _QUOTE)
    return True, value, at


@inlined
def _ends_short(data: Bytes, start: Any, end: Any, mark: int, decimals: Any) -> Any:
    """Whether a cell ends its line, and its mark is not where the column's fixed format puts it."""
    is_open = decimals != uint64(0) and data[end] == _LINE_FEED and data[end - ONE] != _QUOTE
    return is_open and (end - start < decimals or data[end - decimals] != mark)


@in_place
def _scan(
    data: Bytes,
    separator: int,
    forms: Integers,
    slots: Integers,
    decimals: NDArray[np.uint64],
    fewest_cells: int,
    openings: Integers,
    values: Floats,
    is_left: NDArray[np.bool_],
) -> None:
    at: Any = uint64(0)
    line: Any = uint64(0)
    width = uint64(len(forms))
    was_short = False
    while at < uint64(len(data)):
        is_short = False
        is_plain = _opens_row(data, at, separator, openings)
        cells: Any = uint64(0)
        at = _after_padding(data, at, separator)
        while is_plain and data[at] != _LINE_FEED and cells < width:
            is_plain, value, end = _read_cell(data, at, separator, forms[cells])
            if forms[cells] != _UNWANTED:
                values[uint64(slots[cells]), line] = value
                is_short = not math.isnan(value) and _ends_short(data, at, end, forms[cells], decimals[cells])
            cells += ONE
            at = _after_padding(data, end, separator)
            if data[at] == separator:
                at = _after_padding(data, at + ONE, separator)
            elif data[at] != _LINE_FEED and not (separator == SPACE and at > end):
                is_plain = False
        while data[at] != _LINE_FEED:
            is_plain = is_plain and data[at] == separator
            at += ONE
        # Several short lines in a row are another format, and no cut.
        is_left[line] = not (is_plain and cells >= uint64(fewest_cells)) or (is_short and not was_short)
        was_short = is_short
        at += ONE
        line += ONE
