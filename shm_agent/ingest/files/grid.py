"""A small table of text, such as a list of members, as rows of cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from shm_agent.common.errors import FileError
from shm_agent.ingest.files.columns import printable
from shm_agent.ingest.files.formats import open_source
from shm_agent.ingest.files.limits import MEGABYTE
from shm_agent.ingest.files.source import LineSource
from shm_agent.ingest.files.workbook import Worksheet

_MOST_BYTES = 4 * MEGABYTE
_HEAD_ROWS = 50


def read_grids(
    path: Path, sheet: str | None, is_header: Callable[[list[str]], bool]
) -> dict[str, list[list[str]]]:
    """The rows of each sheet that has such a header, by the sheet's name. A text file's name is empty."""
    source = open_source(path, sheet=sheet or "1")
    if isinstance(source, Worksheet) and sheet is None:
        sources: dict[str, LineSource] = {name: Worksheet(path, name) for name in source.names[:_HEAD_ROWS]}
    else:
        sources = {sheet or "" if source.separator else "": source}
    grids = {}
    for name, each in sources.items():
        head = "\n".join(each.head()[:_HEAD_ROWS])
        # Of the separators that show a header, the right one cuts it into the most cells.
        widths = {
            separator: max((len(row) for row in _rows(path, head, separator) if is_header(row)), default=0)
            for separator in each.separator or ",;\t|"
        }
        if widths[separator := max(widths, key=widths.__getitem__)]:
            grids[name] = list(_rows(path, _text(each), separator, strict=True))
    return grids


def _text(source: LineSource) -> str:
    data = b""
    with closing(source.chunks()) as chunks:
        for chunk in chunks:
            if len(data := data + chunk) > _MOST_BYTES:
                raise FileError(
                    f"{source.path}: holds more than the limit of 4 MB of text; check the file's name"
                )
    return "\n".join(map(source.decode, data.split(b"\n")))


def _rows(path: Path, text: str, separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    number = 1
    try:
        for row in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict):
            yield [printable(cell.replace("\u200b", "")) for cell in row]
            number += 1
    except csv.Error:
        if strict:
            raise FileError(
                f"{path}: row {number}: a quoted cell does not end; close or remove its quotes"
            ) from None
