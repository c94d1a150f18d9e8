"""CSV that a spreadsheet opens without running any of it."""

import csv
import math
from collections.abc import Iterable
from typing import TextIO

Cell = str | float | None
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


class CsvWriter:
    """Writes numbers in full, NaN and None as empty cells, and text as text.

    Open the stream with `newline=""`.
    """

    def __init__(self, stream: TextIO) -> None:
        # Text is always quoted, so that a spreadsheet set to split at semicolons finds no new cell in it.
        self._writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")

    def write_row(self, cells: Iterable[Cell]) -> None:
        self._writer.writerow(map(_harmless, cells))

    def write_rows(self, rows: Iterable[Iterable[Cell]]) -> None:
        for cells in rows:
            self.write_row(cells)


def _harmless(cell: Cell) -> str | float:
    if isinstance(cell, str):
        is_formula = cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r", "\n"))
        return f"'{cell}" if is_formula else cell
    return cell if cell is not None and math.isfinite(cell) else ""
