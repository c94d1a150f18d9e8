"""Telling a file's format by its content, whatever its name ends in."""

import re
import stat
from dataclasses import replace
from pathlib import Path
from typing import Any

from shm_agent.common.errors import FileError
from shm_agent.ingest.files.delimited import TextTable
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.source import GZIP_MARK, LayoutError, LineSource, TextFile, are_alike
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.files.tdms import TdmsTable
from shm_agent.ingest.files.workbook import Worksheet
from shm_agent.ingest.files.wrapped import WrappedTable, is_peer_record

_DECIMAL_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|(?s:.{257})ustar": "an archive. Unpack it first",
    rb"PK\x03\x04|TDS[mh]|\x1f\x8b": "a packed binary file. Unpack it first",
    rb"MATLAB \d\.\d MAT|\x89HDF|PAR1|\x93NUMPY|SQLite format": "a binary data file. Export it as CSV",
    rb'"TOB[123]"': "a binary Campbell file. Convert it to TOA5",
    rb"%PDF": "a PDF document. Export the data as CSV",
    rb"(?i)\s*<(\?xml|!doctype|html|table)": "XML or HTML. Export the data as CSV",
    rb'\s*(\[\s*)?\{\s*"|\s*\[\s*[-\[\d][^\]]*,': "JSON. Export the data as CSV",
}
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19]")


def open_table(path: Path | str, options: ReadOptions | None = None, **more: Any) -> Table:
    """Look at the top of a file and make out its columns. `more` are further options. Raises FileError."""
    path, options = Path(path), replace(options or ReadOptions(), **more)
    options = replace(options, decimal=_mark(options.decimal))
    if _first_bytes(path) in (b"TDSm", b"TDSh"):
        return TdmsTable(path, options)
    source = open_source(path, encoding=options.encoding, sheet=options.sheet)
    try:
        lines = source.head(options)
        if not any(line.strip() for line in lines):
            raise LayoutError("is empty. Check that the export finished")
        above = (options.first_row or 1) - 1
        is_unmarked = above and not options.names_row and above != options.units_row
        edge = lines[above - 1 : above + 1]
        # A bare count and a step above one column look like its rows.
        has_count = any(map(str.isdigit, map(str.strip, lines[max(0, above - 2) : above])))
        is_unmarked = is_unmarked and not (has_count and not edge[-1].strip().lstrip("-").isdigit())
        if is_unmarked and are_alike(*edge) and not edge[0].startswith(options.ignore):
            raise LayoutError(f"the rows begin above line {above + 1}, the layout's first_row")
        is_wrapped = options.wrapped or is_peer_record(lines)
        return (WrappedTable if is_wrapped else TextTable)(source, lines, options)
    except LayoutError as error:
        raise LayoutError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def open_source(path: Path, *, encoding: str | None = None, sheet: str | None = None) -> LineSource:
    """The lines of a text file or a worksheet."""
    mark = _first_bytes(path)
    if mark == b"PK\x03\x04":
        return Worksheet(path, sheet)
    source = TextFile(path, packed=mark.startswith(GZIP_MARK), encoding=encoding)
    _check_is_text(source)
    return source


def _mark(decimal: str | None) -> str | None:
    if decimal is not None and decimal.lower() not in _DECIMAL_MARKS:
        raise FileError(f'--decimal "{decimal}" is unknown. Write "." or ","')
    return decimal and _DECIMAL_MARKS[decimal.lower()]


def _first_bytes(path: Path) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise FileError(f"{path}: is a folder, pipe or device. Give the path of a saved file")
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise FileError(f"{path}: cannot be read: {error.strerror}") from error


def _check_is_text(source: TextFile) -> None:
    for pattern, what in _UNREADABLE.items():
        if re.match(pattern, source.first_bytes):
            raise FileError(f"{source.path}: is {what}")
    controls = len(_CONTROL_BYTES.findall(source.first_bytes))
    if source.encoding is None and controls > max(4, len(source.first_bytes) / 50):
        raise FileError(f"{source.path}: is a binary file of an unknown kind. Export the data as CSV")
