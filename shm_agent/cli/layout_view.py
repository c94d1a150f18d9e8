"""What `shm-agent layout` prints: the file's top, the rows as read, a plot, and the assumptions."""

import math
import textwrap
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from shm_agent.cli.reading import summary_lines
from shm_agent.commission.assumptions import Assumption
from shm_agent.commission.preview import Envelope, Preview
from shm_agent.ingest.files.samples import SampleReader

_WIDTH = 100
_PLOT_COLUMNS, _PLOT_ROWS = 72, 9
_LINES_SHOWN = 40


def lines_of(seen: Preview, found: list[Assumption]) -> Iterator[str]:
    yield from _top_of_the_file(seen)
    if seen.table and seen.reader and seen.envelope.rows:
        yield from summary_lines(seen.table.summary)
        yield ""
        yield from _rows(seen, seen.reader)
        yield ""
        yield from plot(seen.envelope)
        yield ""
    yield "Assumptions"
    for each in found:
        alternative = f"or {each.alternative}" if each.alternative else "as stated"
        yield f"{'?' if each.doubt else ' '} {each.line:<27} {alternative}"
    yield ""
    problems = [f"{each.key}: {each.doubt}" for each in found if each.doubt]
    problems += [seen.refusal] if seen.refusal else []
    yield "The file is refused until a layout settles this:" if problems else "Nothing is in doubt."
    for problem in problems:
        yield from textwrap.wrap(f"{problem}.", _WIDTH, initial_indent="- ", subsequent_indent="  ")


def plot(envelope: Envelope) -> list[str]:
    """Each column of signs spans the readings in its share of the rows, so that no peak is lost."""
    starts = np.unique(np.arange(_PLOT_COLUMNS) * len(envelope.low) // _PLOT_COLUMNS)
    low, high = np.fmin.reduceat(envelope.low, starts), np.fmax.reduceat(envelope.high, starts)
    if np.isnan(low).all():
        return ["There is no reading to plot."]
    least, most = float(np.nanmin(low)), float(np.nanmax(high))
    rows = _PLOT_ROWS if most > least else 1
    low, high = (np.round((each - least) / (most - least or 1) * (rows - 1)) for each in (low, high))
    labels = {0: f"{least:.6g}", rows - 1: f"{most:.6g}"}
    lines = [
        f"{labels.get(row, ''):>12} |" + "".join(np.where((low <= row) & (row <= high), "#", " ")).rstrip()
        for row in reversed(range(rows))
    ]
    return [*lines, f"{'':>12} +{'-' * len(starts)}", f"{'':>14}rows 1 to {envelope.rows:,}"]


def _top_of_the_file(seen: Preview) -> Iterator[str]:
    """With line numbers. Of a long preamble, the lines that have a role and those around the first row."""
    roles = {}
    if seen.table:
        layout = seen.table.layout
        roles = {layout.names_row: "names", layout.units_row: "units", layout.first_row: "data"}
    first = (seen.table and seen.table.layout.first_row) or _LINES_SHOWN
    shown = {*range(1, min(first, _LINES_SHOWN) + 1), *range(first - 2, first + 3), *filter(None, roles)}
    previous = 0
    for number in sorted(shown & set(range(1, len(seen.lines) + 1))):
        if number > previous + 1:
            yield f"{'...':>11}"
        text = seen.lines[number - 1][: 2 * _WIDTH].expandtabs(4)
        yield f"{roles.get(number, ''):<5}{number:>6}  {text[: _WIDTH - 13]}".rstrip()
        previous = number
    if previous:
        yield ""


def _rows(seen: Preview, reader: SampleReader) -> Iterator[str]:
    is_dated = reader.time_base == "dates"
    headings = ["time (UTC)" if is_dated else "time (s)", f"reading ({reader.unit or 'no unit'})", "force"]
    used = slice(0, 2 if reader.place.force is None else 3)

    def line(cells: list[str]) -> str:
        return "".join(f"{cell:>25}" for cell in cells[used])

    yield line(headings)
    for rows in (seen.first, seen.last):
        if rows is seen.last and seen.envelope.rows > len(seen.first) + len(rows):
            yield line(["..."] * 3)
        for time, *values in rows.tolist():
            yield line([_date(time) if is_dated else _number(time), *map(_number, values)])


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.10g}"


def _date(time: float) -> str:
    try:
        return f"{datetime.fromtimestamp(round(time, 3), UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3]
    except (ValueError, OverflowError, OSError):
        return _number(time)
