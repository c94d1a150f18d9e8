"""An Excel worksheet as lines of text, so that it gets the same reading as a CSV file."""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from shm_agent.common.errors import FileError
from shm_agent.ingest.files import limits
from shm_agent.ingest.files.cells import VALUES, kind_of
from shm_agent.ingest.files.columns import printable
from shm_agent.ingest.files.source import CHUNK_BYTES, LineSource
from shm_agent.ingest.vocabulary.words import fold

_ROWS_TO_COMPARE = 200
_STYLES = "xl/styles.xml"


def pick_sheet(path: Path, names: list[str], wanted: str) -> str:
    """The sheet or group with this name or, failing that, this number."""
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    choices = by_number | {fold(name): name for name in names}
    if fold(wanted) not in choices:
        raise FileError(f'{path}: has no sheet or group "{wanted}". {ask_for_sheet(names)}')
    return choices[fold(wanted)]


def ask_for_sheet(names: list[str]) -> str:
    return "Give --sheet one of: " + ", ".join(f'"{printable(name)}"' for name in names[:40])


class Worksheet(LineSource):
    separator = "\t"

    def __init__(self, path: Path, sheet: str | None) -> None:
        super().__init__(path, "xlsx", path.stat().st_size)
        with self._workbook() as book:
            self.names = names = [each.title for each in book.worksheets]
            self._name = self._only_table(book) if sheet is None else pick_sheet(path, names, sheet)
        self.container = f'xlsx, sheet "{printable(self._name)}"'

    def chunks(self) -> Generator[bytes, None, None]:
        with self._workbook() as book:
            sheet = book[self._name]
            stated_rows = sheet.max_row or limits.SHEET_ROWS
            rows = enumerate(_rows(sheet, with_formats=self._has_per_cent), 1)
            while True:
                lines, size = [], 0
                with warnings.catch_warnings(action="ignore"):
                    for number, cells in rows:
                        lines.append("\t".join(cells).rstrip("\t") + "\n")
                        size += len(lines[-1]) + len(cells)
                        if number > limits.SHEET_ROWS or len(lines[-1]) > limits.LINE_BYTES:
                            raise FileError(
                                f"{self.path}: row {number} is past the limit of {limits.SHEET_ROWS} rows "
                                "of 1 MB each. Save the sheet as CSV"
                            )
                        self.progress = min(1.0, number / stated_rows)
                        if size > CHUNK_BYTES // 2:
                            break
                if not lines:
                    return
                yield "".join(lines).encode("utf-8", "replace")

    def _only_table(self, book: Any) -> str:
        """The one sheet with a table on it. A sheet of notes with a few numbers does not compete."""
        with warnings.catch_warnings(action="ignore"):
            counts = {
                str(sheet.title): sum(
                    any(kind_of(cell) in VALUES for cell in cells[:50])
                    for cells in islice(_rows(sheet, with_formats=False), _ROWS_TO_COMPARE)
                )
                for sheet in book.worksheets
            }
        most = max(counts.values())
        tables = [name for name, count in counts.items() if count * 5 >= most]
        if len(tables) > 1 and most:
            raise FileError(f"{self.path}: several sheets hold numbers. {ask_for_sheet(tables)}")
        return tables[0]

    @contextmanager
    def _workbook(self) -> Iterator[Any]:
        from openpyxl import load_workbook

        try:
            with self.path.open("rb") as file:
                archive = zipfile.ZipFile(file)
                self._check_parts(archive.infolist())
                styles = archive.read(_STYLES) if _STYLES in archive.namelist() else b""
                self._has_per_cent = re.search(rb'%|numFmtId="(9|10)"', styles) is not None
                # openpyxl warns of styles and extensions, which have no bearing on the values.
                with warnings.catch_warnings(action="ignore"):
                    book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
                yield book
        except FileError:
            raise
        except Exception as error:  # a damaged workbook raises whatever its zip or XML parser does
            raise FileError(
                f"{self.path}: is not a readable xlsx workbook ({printable(str(error))[:200]}). "
                "Save it again, or as CSV"
            ) from error

    def _check_parts(self, parts: list[zipfile.ZipInfo]) -> None:
        if not any(part.filename.startswith("xl/") for part in parts):
            raise FileError(f"{self.path}: is a zip archive, but no xlsx workbook. Unpack it, or save as CSV")
        # Python's zipfile stops at each part's stated size, so the sizes can be trusted.
        sheets = sum(part.file_size for part in parts if "worksheets/" in part.filename)
        rest = sum(part.file_size for part in parts if "media/" not in part.filename) - sheets
        if (
            sheets > limits.SHEET_BYTES
            or rest > limits.WORKBOOK_PART_BYTES
            or limits.packs_too_well(self.size, sheets + rest)
        ):
            raise FileError(
                f"{self.path}: unpacks past the limit of 2 GB of sheets, 128 MB of other parts, or "
                f"{limits.UNPACKED_RATIO} times its packed size. Save the sheet as CSV"
            )


def _rows(sheet: Any, *, with_formats: bool) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state too few rows, and openpyxl would stop there
    for cells in sheet.iter_rows(values_only=not with_formats):  # which is quicker
        yield [_as_text(cell.value, cell.number_format) if with_formats else _as_text(cell) for cell in cells]


def _as_text(cell: object, form: str | None = None) -> str:
    if cell is None:
        return ""
    if form and "%" in form and isinstance(cell, int | float) and "%" in re.sub(r'".*?"|\\.', "", form):
        return f"{cell * 100:.15g}%"  # as it is shown, which is what its heading describes
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, str):
        text = printable(cell).replace('"', '""')
        return f'"{text}"' if '"' in text else text
    return str(cell)
