"""One series that is written several values to a line, as in PEER's strong-motion records."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.ingest.files.columns import Column, printable
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.source import LineSource
from shm_agent.ingest.files.summary import FileSummary
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.vocabulary.numbers import NumberStyle

_COUNT_AND_STEP = re.compile(
    r"\s*(?:NPTS\s*=\s*)?(\d{1,12})[\s,]+(?:DT\s*=\s*)?(\d{0,6}\.\d{1,12})(?!\d|E)", re.ASCII | re.IGNORECASE
)


def is_peer_record(lines: Sequence[str]) -> bool:
    return len(lines) > 3 and "NPTS" in lines[3].upper() and _COUNT_AND_STEP.match(lines[3]) is not None


class WrappedTable(Table):
    def __init__(self, source: LineSource, lines: Sequence[str], options: ReadOptions) -> None:
        summary = FileSummary(str(source.path), "wrapped values", source.encoding)
        super().__init__(source.path, [Column("", None, 1)], summary, options)
        self._source = source
        self.layout = options
        if is_peer_record(lines):
            summary.format, quantity = "PEER record", printable(lines[2])[:200].lower()
            unit = re.search(r"units of ([\w/]+)", quantity)
            self.columns = [Column(quantity.partition(" ")[0], unit and unit[1], 1)]
            self.layout = replace(options, first_row=options.first_row or 5)
            count, step = _COUNT_AND_STEP.findall(lines[3])[0]
            self.count, self.steps = int(count), {1: float(step)} if float(step) else {}

    def _chunks(
        self, numbers: Sequence[Column], dates: Sequence[Column], labels: Sequence[Column] | None
    ) -> Iterator[list[Floats]]:
        style = NumberStyle(self.options.decimal or ".", has_thousands=True)
        number, total, length = (self.layout.first_row or 1) - 1, 0, 0
        for chunk in self._source.data(self.layout):
            values: list[float | None] = []
            for line in map(self._source.decode, chunk.splitlines()):
                number += 1
                cells = self._cells(line, style.mark)
                is_marked = line.lstrip().startswith(self.options.ignore)
                if not cells or (is_marked and None in map(style.read, cells)):
                    continue
                length = length or len(cells[0].lstrip("-"))
                if not chunk.endswith(b"\n") and len(cells[-1].lstrip("-")) < length:
                    cells.pop()
                    self.summary.skip("cut short", number)
                values += (row := [style.read(cell) for cell in cells])
                if 2 * row.count(None) > len(row):
                    raise self.error(f"line {number} holds text. A layout can end the values before it")
            total += len(values)
            self.progress = self._source.progress
            yield [np.array(values, dtype=np.float64) for _ in (*numbers, *dates)]
        if self.count not in (None, total):
            self.summary.note(f"the header states {self.count} values, but the file holds {total}")

    def _cells(self, line: str, mark: str) -> list[str]:
        if width := self.options.width:
            return [line[at : at + width].strip() for at in range(0, len(line.rstrip()), width)]
        # Columns of a fixed width leave no space before a minus sign.
        between = rf" *[;|\t{',' * (mark == '.')}] *| +|(?<=\d)(?=-)"
        return re.split(between, line) if (line := line.strip(" \t;,|\0\x1a")) else []
