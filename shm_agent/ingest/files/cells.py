"""Cutting a line into cells, and telling what a cell holds."""

import csv
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

from shm_agent.ingest.files.columns import Kind
from shm_agent.ingest.files.limits import LINES_IN_A_CELL
from shm_agent.ingest.vocabulary.dates import is_date, read_clock
from shm_agent.ingest.vocabulary.numbers import is_missing, take_apart

SPACES = " "
"""As a separator: any run of spaces and tabs."""
VALUES = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)
COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]{2,10}[!?]?(?:$|[,;\t]))|//|%|```)+\s*")
"""What starts a comment, but not a spreadsheet's #N/A."""
STARTS_WITH_VALUE = re.compile(r'[\s"]*[-+]?[.,]?\d')
FNV_START, FNV_PRIME = 0xCBF29CE484222325, 0x100000001B3
_PADDING = " \t\ufeff"


def split_line(line: str, separator: str) -> list[str]:
    """A line's cells without quotes, padding, or the empty cells at its end."""
    if '"' in line:
        cells = _split_quoted(line, separator)
    else:
        cells = line.split() if separator == SPACES else line.split(separator)
    cells = [cell.strip(_PADDING) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_quoted(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def join_quoted(line: str, following: Iterable[str], separator: str) -> tuple[str, int]:
    """The row that starts on a line, and how many lines it takes: several, if a quoted cell has breaks."""
    if line.count('"') % 2 == 0 or _quotes_close(line, separator):
        return line, 1
    places = _places_of_values(split_line(line, separator)[:-1])
    joined = line
    for taken, more in enumerate(islice(following, LINES_IN_A_CELL - 1), 2):
        found = _places_of_values(split_line(more, separator))
        if found >= places if places else found and '"' not in more:
            break  # a stray quote must not swallow the rows below it
        joined += f" {more}"
        if _quotes_close(joined, separator):
            return joined, taken
    return line, 1


def _places_of_values(cells: list[str]) -> set[int]:
    return {index for index, cell in enumerate(cells[:50]) if kind_of(cell) in VALUES}


def _quotes_close(text: str, separator: str) -> bool:
    """Whether every quoted cell in the text ends, and ends at a separator."""
    try:
        return len(list(csv.reader([text], delimiter=separator, skipinitialspace=True, strict=True))) == 1
    except csv.Error:
        return False


@lru_cache(maxsize=8192)
def label_code(label: str) -> float:
    """A number that stands for a text: the top 52 bits of its FNV-1a hash, as the scanner computes them."""
    code = FNV_START
    for byte in label.encode("utf-8", "replace"):
        code = (code ^ byte) * FNV_PRIME % 2**64
    return float(code >> 12)


def kind_of(cell: str) -> Kind:
    return Kind.TEXT if len(cell) > 400 else _kind_of(cell)


@lru_cache(maxsize=8192)
def _kind_of(cell: str) -> Kind:
    if take_apart(cell):
        return Kind.NUMBER
    if is_missing(cell):
        return Kind.EMPTY
    if is_date(cell):
        return Kind.DATE
    return Kind.TEXT if read_clock(cell) is None else Kind.CLOCK
