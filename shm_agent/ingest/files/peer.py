"""PEER strong-motion records (.AT2, .VT2, .DT2): one series, written several values to a line."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.ingest.files.columns import Column, printable
from shm_agent.ingest.files.source import LineSource
from shm_agent.ingest.files.summary import FileSummary
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.vocabulary.numbers import NumberStyle

_HEADER_LINES = 4
_COUNT_AND_STEP = re.compile(
    r"\s*(?:NPTS\s*=\s*)?(\d{1,12})[\s,]+(?:DT\s*=\s*)?(\d{0,6}\.\d{1,12})(?!\d|E)", re.ASCII | re.IGNORECASE
)
# Fixed-width columns leave no space before a minus sign.
_BETWEEN_VALUES = re.compile(r"\s+|(?<=\d)(?=-)")


def is_peer_record(lines: Sequence[str]) -> bool:
    return len(lines) > 3 and "NPTS" in lines[3].upper() and _COUNT_AND_STEP.match(lines[3]) is not None


class PeerTable(Table):
    def __init__(self, source: LineSource, lines: Sequence[str]) -> None:
        quantity = printable(lines[2])[:200].lower()
        unit = re.search(r"units of ([\w/]+)", quantity)
        column = Column(quantity.partition(" ")[0], unit and unit[1], 1)
        super().__init__(source.path, [column], FileSummary(str(source.path), "PEER record", source.encoding))
        self._source = source
        count, step = _COUNT_AND_STEP.findall(lines[3])[0]
        self._count = int(count)
        if float(step):
            self.steps[1] = float(step)

    def _chunks(
        self, numbers: Sequence[Column], dates: Sequence[Column], labels: Sequence[Column] | None
    ) -> Iterator[list[Floats]]:
        style, number, total, width = NumberStyle(has_thousands=True), 0, 0, 0
        for chunk in self._source.chunks():
            values: list[float | None] = []
            for line in chunk.splitlines():
                number += 1
                if number <= _HEADER_LINES or not line.strip():
                    continue
                cells = _BETWEEN_VALUES.split(self._source.decode(line).strip())
                width = width or len(cells[0].lstrip("-"))
                if not chunk.endswith(b"\n") and len(cells[-1].lstrip("-")) < width:
                    cells.pop()
                    self.summary.skip("cut short", number)
                values += map(style.read, cells)
            total += len(values)
            self.progress = self._source.progress
            yield [np.array(values, dtype=np.float64) for _ in (*numbers, *dates)]
        if total != self._count:
            self.summary.note(f"the header states {self._count} values, but the file holds {total}")
