"""From the rows of a file to one sensor's samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Block, Floats
from shm_agent.common.units import UNITS
from shm_agent.ingest.files.channels import configured, quality_column, unit_column
from shm_agent.ingest.files.columns import (
    Column,
    bare_unit,
    lengths_in,
    name_and_unit,
    printable,
    strange_unit,
)
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.series import MergeGuard, Selection, names_sources
from shm_agent.ingest.files.summary import LineCount
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.files.time_mender import TimeMender
from shm_agent.ingest.files.timebase import TimeColumn, find_time, is_off, usual_step
from shm_agent.ingest.vocabulary.missing import MissingValues
from shm_agent.ingest.vocabulary.numbers import is_hex, take_apart
from shm_agent.ingest.vocabulary.words import (
    DISPLACEMENT,
    fold,
    is_a,
    is_unit,
    seconds_in,
    unit_ratio,
    words_of,
)

Cells = Mapping[Column, Floats]
_ONLY_CLIMBS, _ROWS_TO_TELL = 0.95, 20  # the share of steps that rise, and the fewest rows that show it
_TOP_ROWS, _ROWS_KEPT = 3, 2000  # where a bare count may stand, and the readings that it is compared with


@dataclass(frozen=True)
class SensorColumns:
    """Where in a table a sensor's samples are."""

    reading: Column
    force: Column | None
    selection: Selection

    @property
    def columns(self) -> list[Column]:
        return [self.reading, *filter(None, [self.force])]


class _Quantity:
    """One column of a sensor, without placeholders and in one unit."""

    def __init__(self, table: Table, column: Column, key: str, options: ReadOptions) -> None:
        """`key` is the layout's key for its unit."""
        cells = table.first_cells(column)[:200]
        if sum(map(is_hex, cells)) > max(1, len(cells) / 20) and len(set(map(len, cells))) == 1:
            raise table.error(f"{column.label} is in hexadecimal. Export it as decimal numbers")
        self._table = table
        self.column = column
        self._key, self._stated = key, getattr(options, key)
        scaled = take_apart(self._stated or "")
        self._scale, stated = (float(scaled.text), scaled.unit) if scaled else (1.0, self._stated)
        self.unit: str | None = stated or column.unit
        self.unit_column = unit_column(table, column, "length" if key == "unit" else "force")
        own_missing = options.member.missing_values if options.member and key == "unit" else ()
        self._missing = MissingValues(own_missing)
        if stated and column.unit and (ratio := unit_ratio(column.unit, stated)) != 1:
            line = table.layout.units_row or table.layout.names_row or table.layout.first_row
            # A layout may calibrate volts or counts, but cannot make a length of a force.
            if ratio is not None or seconds_in(column.unit) or any(is_a(kind, column.unit) for kind in UNITS):
                raise table.error(f"line {line} gives {column.label}, but the layout's {key} is {stated}")
            table.summary.note(f"{column.label} is read in {self._stated}, as the layout says")

    def read(self, values: Floats, labels: Cells) -> Floats:
        self._table.blank_placeholders(self.column, values, self._missing)
        if self.unit_column is not None:
            self._convert(values, labels[self.unit_column], self.unit_column)
        if not self._stated and (strange := strange_unit(replace(self.column, unit=self.unit))):
            self._table.doubt(self._key, f'the unit "{strange}" of {self.column.label} is not understood')
        return values if self._scale == 1 else values * self._scale

    def _convert(self, values: Floats, codes: Floats, side: Column) -> None:
        for code in dict.fromkeys(codes[~np.isnan(values)].tolist()):
            unit = bare_unit(self._table.label(code))
            if unit is None or (self._stated and not is_unit(unit)):
                continue
            if self.unit is None or (
                is_unit(unit) and not is_unit(self.unit) and self.unit == self.column.unit
            ):
                self.unit = unit
            ratio = unit_ratio(unit, self.unit)
            if ratio is None and is_unit(unit):
                raise self._table.error(
                    f"{self.column.label} holds several series, in {self.unit} and in {unit}. "
                    f'Pick one, as with --series "{side.name or side.number}={self.unit}"'
                )
            if ratio is None:
                self._table.summary.note("rows whose unit is not understood are taken as no reading")
            values[codes == code] *= np.nan if ratio is None else ratio


class SampleReader:
    """Takes one sensor's samples from the chunks of one file, oldest first."""

    def __init__(
        self, table: Table, options: ReadOptions, place: SensorColumns, keys: Sequence[Column]
    ) -> None:
        self._table = table
        self.place = place
        self._options = options
        name = place.reading.name
        self.mentioned = table.mentioned | lengths_in(fold(name)) | lengths_in(" ".join(words_of(name)))
        """Lengths that may be the reading's unit: from the preamble, its name, and the other files."""
        channels = place.columns
        self._keys = [] if any(map(is_off, options.series)) else [key for key in keys if key not in channels]
        try:
            found = find_time(table, options, channels, list(place.selection))
        except FileError:
            # Series that follow one another put the times out of order, and are the better explanation.
            for values, *labels in table.read_rows([place.reading], [], self._keys):
                MergeGuard(table, place.reading, self._keys).check(values, None, labels)
                break
            raise
        self.newest_first = found is not None and found.newest_first
        self.time = found if options.rate is None else None
        self.stamps = found if self.time or (found and not found.is_steady) else None
        """The times to read. Under `--rate`, repeated ones still show series that take turns."""
        self.step = self._step()
        self.last: float | None = None
        self.clock: TimeMender | None = None
        self._keys = [key for key in self._keys if not (self.stamps and key in self.stamps.columns)]
        self.start(None)

    def _step(self) -> float | None:
        options = self._options
        if options.rate is not None:
            return 1 / options.rate
        if self.time is not None:
            return self.time.step
        stated = None if is_off(options.time_column) else self._table.steps.get(self.place.reading.number)
        return stated or options.usual_step

    @property
    def time_base(self) -> str:
        if self.time and self.time.absolute:
            return "dates"
        return "times from its start" if self.step else "no times"

    @property
    def unit(self) -> str | None:
        return self._quantities[0].unit

    @property
    def labels(self) -> list[Column]:
        """The columns that it reads as text."""
        sides = [self._flag and self._flag[0], *(each.unit_column for each in self._quantities)]
        return [*self.place.selection, *self._keys, *filter(None, sides)]

    def start(self, earlier: "SampleReader | None") -> None:
        """Begin the file. Relative times go on one step after those of the `earlier` one."""
        table, place, options = self._table, self.place, self._options
        self._quantities = [
            _Quantity(table, column, key, options)
            for column, key in ((place.reading, "unit"), (place.force, "force_unit"))
            if column
        ]
        if self.unit is None and self._quantities[0].unit_column is None:
            self._quantities[0].unit = self._unit_in_label()
        self._flag = quality_column(table, options, place.reading)
        self._guard = MergeGuard(table, place.reading, self._keys)
        self._begin = 0.0
        if earlier and earlier.last is not None:
            self._begin = earlier.last + min(self.step or 0.0, earlier.step or 0.0)
        self._earlier = earlier.clock.previous if earlier and earlier.clock else None
        self.clock = None
        self._rows = self._rises = 0
        self.dropped_at_end = 0
        """How many rows with neither time nor reading follow the last sample."""
        self._has_reading = False
        self._top: Floats = np.empty(0)
        self._is_whole = True
        is_chosen = options.column or configured(table, options.field) or is_a("length", self.unit)
        self._may_be_time = not (is_chosen or (self.stamps and DISPLACEMENT.any_in(place.reading.name)))

    def _unit_in_label(self) -> str | None:
        """A long table may name its series as others name a column: `Disp [cm]`."""
        labels = [self._table.label(codes[0]) for codes in self.place.selection.values() if codes]
        labels += [
            self._table.first_cells(key)[0]
            for key in self._keys
            if key not in self.place.selection and names_sources(key)
        ]
        units = (name_and_unit(printable(label).rstrip(":="))[1] for label in labels)
        return next((unit for unit in units if unit and len(unit) > 1 and is_unit(unit)), None)

    def blocks(self, numbers: Cells, times: Floats | None, labels: Cells) -> list[Block]:
        """The samples in the next chunk, cut where the clock restarts. `times` are its stamps in seconds."""
        arrays = [numbers[each.column] for each in self._quantities]
        if (rows := self._own_rows(arrays[0], times, labels)) is not None:
            arrays, times = [each[rows] for each in arrays], None if times is None else times[rows]
            labels = {column: labels[column][rows] for column in self.labels}
        if not len(arrays[0]):
            return []
        self._blank_flagged(arrays[0], labels)
        values, *force = (
            each.read(array, labels) for each, array in zip(self._quantities, arrays, strict=True)
        )
        if self._keys or (
            self.stamps and not self.stamps.is_steady and not any(map(is_off, self._options.series))
        ):
            self._guard.check(values, times, [labels[key] for key in self._guard.keys])
        block = Block(values, unit=self.unit)
        if force:
            block.force, block.force_unit = force[0], self._quantities[1].unit
        if self._rows < _ROWS_KEPT:
            self._top = np.append(self._top, values[: _ROWS_KEPT - self._rows])
        if self._table.factor and self._is_whole:
            self._is_whole = not (values % 1 > 0).any()
        self._rows += len(values)
        self._rises += int((values[1:] > values[:-1]).sum()) if self._may_be_time else 0
        self._has_reading = self._has_reading or not np.isnan(values).all()
        if self.time is None or times is None:
            if self.step:
                block.start, block.step = self._begin + (self._rows - len(values)) * self.step, self.step
                self.last = block.start + (len(values) - 1) * self.step
            return [block]
        self.clock = self.clock or self._new_clock(self.time, times)
        times, restarts = self.clock.times(times)
        self.last = float(times[-1])
        blocks = []
        for first, stop in pairwise(sorted({0, *restarts, len(values)})):
            part = replace(block, values=values[first:stop], times=times[first:stop])
            part.force, part.restart = (
                force[0][first:stop] if force else None,
                first > 0 or restarts[:1] == [0],
            )
            blocks.append(part)
        return blocks

    def finish(self) -> int:
        """Note what is only known at the end, and say how many rows were used."""
        if self.clock:
            self.clock.report(self._table.summary)
        if self._rows >= _ROWS_TO_TELL and self._rises >= _ONLY_CLIMBS * self._rows:
            self._table.doubt("column", f"{self.place.reading.label} only climbs, as a time does")
        if self.unit is None:
            self._check_members_unit()
        if self._table.factor and not self._options.unit:
            self._check_factor(self._table.factor)
        if self.time is None and self._table.layout.first_row and not self._options.first_row:
            self._check_top()
        if not self._has_reading:
            self._table.summary.note(f"{self.place.reading.label} holds no readings")
        return self._rows

    def _check_members_unit(self) -> None:
        """A reading without a unit takes the member's, unless the files mention another."""
        reading, member = self.place.reading, self._options.member
        own, scale = getattr(member, "unit", "mm"), getattr(member, "scale", 1)
        for unit in sorted(self.mentioned):
            if unit_ratio(unit, own) != abs(scale):
                self._table.doubt("unit", f'{reading.label} states no unit, but "{unit}" is given near it')

    def _check_factor(self, factor: str) -> None:
        """Readings are raw if they have no unit or are all whole, and then the config must scale them."""
        is_counted = self._is_whole and len(np.unique(self._top[~np.isnan(self._top)])) > 1
        is_raw = self.unit is None or (is_counted and is_a("length", self.unit))
        if is_raw and getattr(self._options.member, "scale", 1) == 1:
            self._table.doubt(
                "unit", f'the header states a factor, "{printable(factor)}", which may not be applied yet'
            )
        elif is_a("length", self.unit):
            self._table.summary.note(f'"{printable(factor)}" in the header is taken as applied already')

    def _check_top(self) -> None:
        """A whole number among the first readings is doubted if it shows two of three signs of a count."""
        top, rest = self._top[:_TOP_ROWS], self._top[_TOP_ROWS:]
        if len(rest := rest[~np.isnan(rest)]) < _ROWS_TO_TELL:
            return
        for value in top[(top >= _ROWS_TO_TELL) & (top % 1 == 0)].tolist():
            counts_rows = 0 < self._rows - value <= _TOP_ROWS
            is_far = value > rest.max() + np.ptp(rest)
            has_decimals = (rest % 1 > 0).mean() > 0.5
            if sum(map(bool, (counts_rows, is_far, has_decimals))) >= 2:
                self._table.doubt("first_row", f"the {value:.0f} at its top may be a count, and no reading")

    def _new_clock(self, time: TimeColumn, times: Floats) -> TimeMender:
        if not self.place.selection:
            return TimeMender(time, self._begin, self._earlier)
        # Each series of a long table has its own rate, and all count from the file's first time.
        if (times[1:] > times[:-1]).any():
            self.step = usual_step(np.diff(times[~np.isnan(times)]))
        own = replace(time, step=self.step or time.step)
        return TimeMender(own, self._begin, self._earlier, since=time.first)

    def _own_rows(self, values: Floats, times: Floats | None, labels: Cells) -> NDArray[np.intp] | None:
        """The indices of this sensor's rows, or None for all."""
        keep = None
        for column, codes in self.place.selection.items():
            # A row too damaged to show its label may have been this sensor's.
            is_own = np.isin(labels[column], codes) | np.isnan(labels[column])
            keep = is_own if keep is None else keep & is_own
        length = self._table.lengths.get(self.place.reading.number)
        rows = None if keep is None else np.flatnonzero(keep)
        if length is not None and self._rows + len(values) > length and rows is None:
            rows = np.arange(max(0, length - self._rows))
        dropped, self.dropped_at_end = self.dropped_at_end, 0
        if times is None or self.time is None or not np.isnan(times).any():
            return rows
        rows = np.arange(len(values)) if rows is None else rows
        # A row with neither time nor reading is a lost one if the times leave room for it, and else padding.
        is_kept = ~(np.isnan(times[rows]) & np.isnan(values[rows]))
        filled = np.flatnonzero(is_kept)
        is_tight = np.diff(times[rows[filled]]) < 1.5 * (self.step or 0) * self.time.is_steady
        is_kept |= np.concatenate([[len(filled) > 0], ~is_tight, [False]])[np.cumsum(is_kept)]
        self.dropped_at_end = int(len(rows) - 1 - filled[-1] if len(filled) else len(rows) + dropped)
        return rows[is_kept]

    def _blank_flagged(self, values: Floats, labels: Cells) -> None:
        if self._flag is None:
            return
        column, flag = self._flag
        codes = labels[column]
        texts = {code: self._table.label(code) for code in np.unique(codes[~np.isnan(codes)]).tolist()}
        for text in texts.values():
            flag.is_bad(text)  # a good code further down tells what the zeros above it mean
        is_bad = np.isin(codes, [code for code, text in texts.items() if flag.is_bad(text)])
        if is_bad.any():
            values[is_bad] = np.nan
            reason = f"marked bad by {column.label}"
            self._table.summary.unreadable.setdefault(reason, LineCount()).count += int(is_bad.sum())
