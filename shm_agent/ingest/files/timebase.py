"""Which column of a recording holds the time, and what its numbers mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Floats
from shm_agent.ingest.files.columns import Column, Kind, is_time_like, strange_unit
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.vocabulary import words
from shm_agent.ingest.vocabulary.dates import (
    CAMPBELL_EPOCH,
    DAY,
    DAY_COUNTS,
    UNSET_TIMES,
    epoch_scale,
    ticks_in_second,
)
from shm_agent.ingest.vocabulary.numbers import take_apart
from shm_agent.ingest.vocabulary.words import fold, seconds_in, words_of
from shm_agent.ingest.zones import instant_of

_MONTH = 30 * DAY
_FURTHEST = 1e11
"""Seconds. No real time is this far from zero."""
_UNREADABLE, _IN_NO_ORDER = "holds no readable times", "runs backwards as well as forwards"
_SHORTEST_BOOT = 8  # rows; times that step back more often than this are in no order
_SLOWEST_BARE_STEP = 1.5  # Without a unit, a larger step is as likely milliseconds as seconds.
_DAY_1900, _DAY_2100 = 693_962, 767_011  # as days are counted from the year 0
_SAME_RATE = 1.1  # the factor within which a stated rate agrees with the times


@dataclass(frozen=True)
class TimeColumn:
    column: Column
    as_dates: bool
    """Whether to ask the table for dates, and not for numbers."""
    absolute: bool
    ticks: float = 1.0
    """Of the column's numbers, in a second."""
    epoch: float = 0.0
    first: float = 0.0
    """The first row's time in seconds, or the last row's if the rows are newest first."""
    step: float = 1.0
    """The usual spacing."""
    is_steady: bool = True
    """Whether the first rows all have different times."""
    tick: float = 0.0
    """The spacing of the stamps, where they are whole seconds or finer and several rows share each."""
    newest_first: bool = False
    fraction: tuple[Column, float] | None = None
    """The column with the part of a second, and its size, where this one has whole seconds."""
    usual: float | None = None
    """A date that the file's clock really showed."""

    @property
    def columns(self) -> list[Column]:
        return [self.column, *(self.fraction or ())[:1]]

    def read(self, cells: Mapping[Column, Floats]) -> Floats:
        """Seconds, with NaN for what is no time."""
        values = cells[self.column]
        if self.ticks != 1 or self.epoch:
            with np.errstate(over="ignore"):
                values = values / self.ticks - self.epoch
        middle, reach = (0.0, _FURTHEST) if self.usual is None else (self.usual, _MONTH)
        if not (values.min(initial=middle) > middle - reach and values.max(initial=middle) < middle + reach):
            is_time = np.abs(values) < _FURTHEST
            for unset in UNSET_TIMES if self.usual is not None else ():
                is_unset = (np.abs(values - unset) <= DAY) & (abs(unset - middle) >= reach)
                # A clock that runs on from there has restarted, and its times are kept to show it.
                if not (is_unset[1:] & is_unset[:-1] & (values[1:] > values[:-1])).any():
                    is_time &= ~is_unset
            values = np.where(is_time, values, np.nan)
        return values + cells[self.fraction[0]] * self.fraction[1] if self.fraction else values


def is_off(wanted: str | None) -> bool:
    return wanted is not None and fold(wanted) == "none"


def leads_rows(table: Table, column: Column) -> bool:
    """Whether a column without a name climbs evenly, as a time or a row counter does."""
    return _is_even(_steps(_first_values(table, column, as_dates=False)))


def find_time(
    table: Table, options: ReadOptions, channels: list[Column], within: Sequence[Column]
) -> TimeColumn | None:
    """The time column of the first of `channels`, or None. What could be the time is not passed over."""
    if is_off(options.time_column):
        return None
    if options.time_column is None:
        found = _likely_time(table, options, channels, within)
    else:
        column = table.find(options.time_column, role="time", flag="--time-column")
        if isinstance(stated := _examine(table, column, within, is_stated=True), str):
            raise table.error(f"{column.label} {stated}. Give another --time-column, or none, or --rate")
        found = stated
    if found and options.rate is None:
        _check_step(table, options, found, table.steps.get(channels[0].number))
    return found


def _likely_time(
    table: Table, options: ReadOptions, channels: list[Column], within: Sequence[Column]
) -> TimeColumn | None:
    usable: list[TimeColumn] = []
    refusals, reasons = [], {}
    for column in _candidates(table, channels):
        if any(column in found.columns for found in usable):
            continue
        try:
            found = _examine(table, column, within, is_stated=False)
        except FileError as error:
            refusals.append(error)
            continue
        if isinstance(found, TimeColumn):
            usable.append(found)
        elif column.kind is not Kind.EMPTY:
            reasons[column] = found
    if refusals and not usable and options.rate is None:
        raise refusals[0]
    best = max(usable, key=lambda found: (found.is_steady, found.absolute), default=None)
    if options.rate is None and not (best and (best.is_steady or best.tick)):
        used = [*channels, *(column for found in usable for column in found.columns)]
        _check_passed_over(table, used, reasons, has_time=best is not None)
    if best:
        table.choose([best.column], role="time", flag="--time-column")
    return best


def _check_passed_over(
    table: Table, used: Sequence[Column], reasons: Mapping[Column, str], *, has_time: bool
) -> None:
    """Doubt each unused column that could be the time. `reasons` say why some were not taken for it."""
    for column in (column for column in table.columns if column not in used):
        reason = reasons.get(column)
        if (column.name and reason in (_UNREADABLE, _IN_NO_ORDER)) or _climbs(table, column):
            table.doubt("time_column", f"{column.label} may be the time, but {reason or 'is not named so'}")
        elif reason and not has_time:
            table.summary.note(f"{column.label} {reason}, so it is not used as the time")


def _climbs(table: Table, column: Column) -> bool:
    """Whether a column of unknown meaning rises evenly throughout, and does more than count the rows."""
    if words.is_unit(column.unit or "") or words.COUNTER.any_in(column.name):
        return False
    steps = np.diff([float(cell.text) for cell in map(take_apart, table.first_cells(column)[:100]) if cell])
    is_likely = len(steps) >= _SHORTEST_BOOT and _is_even(steps) and np.median(steps) != 1
    return bool(is_likely) and leads_rows(table, column)


def _check_step(table: Table, options: ReadOptions, time: TimeColumn, stated: float | None) -> None:
    """The times need a unit, and must agree with the step that the header states."""
    column = time.column
    is_bare = column.kind is Kind.NUMBER and not (time.absolute or options.time_unit or _time_unit(column))
    may_be_other = (
        strange_unit(column) or time.step > _SLOWEST_BARE_STEP or _DAY_1900 < time.first < _DAY_2100
    )
    if is_bare and may_be_other and not _agree(time.step, stated or options.usual_step):
        table.doubt("time_unit", f"{column.label} advances by {time.step:g}, in no unit that is understood")
    elif stated and not _agree(time.step, stated):
        problem = f"the header states a row each {stated:g} s, but {column.label} gives {time.step:g} s"
        if options.time_column is None:
            table.doubt("time_column", problem)
        table.summary.note(problem)


def _agree(step: float, other: float | None) -> bool:
    return other is not None and other / _SAME_RATE < step < other * _SAME_RATE


def _candidates(table: Table, channels: list[Column]) -> list[Column]:
    times = [column for column in table.columns if is_time_like(column) and column not in channels]
    # A lone t is a temperature where another column is plainly the time.
    times = [
        column
        for column in times
        if fold(column.name) != "t" or column.unit or column.kind is not Kind.NUMBER or column.number == 1
    ] or times
    first = table.columns[0]
    if not times:
        return [first] if not first.name and first not in channels and first.kind is Kind.NUMBER else []
    before = [column for column in times if column.number < channels[0].number]
    if not before:
        return times[:8]
    # Where each group of channels has its own times, they stand to its left.
    group = [before.pop()]
    while before and before[-1].number == group[0].number - 1:
        group.insert(0, before.pop())
    return group[:8] + [column for column in before if column.kind is Kind.DATE][-1:]


def _examine(table: Table, column: Column, within: Sequence[Column], *, is_stated: bool) -> TimeColumn | str:
    """What the first rows of a column say about it as a time, or why it is none."""
    found, times = _as_time(table, column, within)
    steps, times = _steps(times), times[np.isfinite(times)]
    if not len(times):
        return _UNREADABLE
    if column.kind is Kind.CLOCK:
        steps = steps[np.abs(steps) < DAY / 2]
    is_guess = not (column.name or found.absolute or is_stated or column.kind is Kind.CLOCK)
    reason = _why_no_time(steps, is_dated=found.absolute, is_guess=is_guess)
    if reason == _IN_NO_ORDER and found.absolute:
        raise table.error(
            f"the times in {column.label} are in no order. Sort the rows by time, unless they are "
            "several series, one below another: then save each to its own file"
        )
    if not (reason or is_stated or found.absolute) and _may_be_temperature(column, times, steps):
        reason = "may be a temperature"
    return reason or _with_spacing(found, times, steps)


def _why_no_time(steps: Floats, *, is_dated: bool, is_guess: bool) -> str | None:
    """Why these are not the steps of a clock. A column that nothing marks as one must also be even."""
    forward, backward = int((steps > 0).sum()), int((steps < 0).sum())
    if len(steps) > is_dated and not forward + backward:
        return "does not advance"
    restarts = max(1 - is_guess, (forward + backward) / _SHORTEST_BOOT)
    swings = int(((steps[1:] < 0) & (steps[:-1] < 0)).sum()) if forward > backward else 0
    if min(forward, backward) > restarts or swings > len(steps) / 50 or (is_guess and backward > forward):
        return _IN_NO_ORDER
    if is_guess and len(steps) and (steps == 1).all():
        return "counts the rows"
    return "does not advance evenly" if is_guess and not _is_even(steps) else None


def _may_be_temperature(column: Column, times: Floats, steps: Floats) -> bool:
    """Whether a bare "t" mostly stands still, and not as a clock in whole seconds does."""
    if fold(column.name) != "t" or column.unit or (steps > 0).sum() >= len(steps) / 2:
        return False
    runs = np.diff(np.flatnonzero(steps)).astype(np.float64)
    return bool((column.number > 1 or times[0] > 1) and (times % 1).any()) or not _is_even(runs)


def _with_spacing(time: TimeColumn, times: Floats, steps: Floats) -> TimeColumn:
    """The column with the start, the direction and the spacing that its first rows show."""
    newest_first = bool((steps < 0).sum() > 4 * (steps > 0).sum())
    steps = -steps if newest_first else steps
    step, tick = usual_step(steps), float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    return replace(
        time,
        first=float(times[-1 if newest_first else 0]),
        step=step,
        is_steady=bool(steps.all()),
        tick=tick if 1.5 * step < tick <= 1.001 else 0.0,
        newest_first=newest_first,
    )


def _as_time(table: Table, column: Column, within: Sequence[Column]) -> tuple[TimeColumn, Floats]:
    """How a column's cells turn into seconds, and the seconds of its first rows."""
    options = table.options
    is_dated = column.kind is Kind.DATE or fold(column.name) in ("year", "yr", "yyyy")
    is_joined = len(options.more_time_columns) > bool(options.time_unit)
    is_dated = is_dated or is_joined or bool(options.time_format) or options.time_origin in DAY_COUNTS
    values = _first_values(table, column, within, as_dates=is_dated)
    if np.isnan(values).all():
        return TimeColumn(column, as_dates=is_dated, absolute=is_dated), values
    is_set = np.isfinite(values) & ~np.isin(values, UNSET_TIMES)
    middle = float(np.median(values[is_set]) if is_set.any() else np.nanmedian(values))
    is_open = not (is_dated or options.time_unit or options.time_origin)
    if column.kind is Kind.NUMBER and is_open and _counts_days(column, middle, values):
        table.summary.note(f"the numbers in {column.label} are taken as dates")
        is_dated = True
        values = _first_values(table, column, within, as_dates=True)
    found = TimeColumn(column, as_dates=is_dated, absolute=is_dated)
    if column.kind is Kind.NUMBER and not is_dated:
        found = _counted(table, column, middle)
    if found.absolute:
        dates = found.read({column: values})
        dates = np.sort(dates[np.isfinite(dates) & ~np.isin(dates, UNSET_TIMES)])
        found = replace(found, usual=float(dates[len(dates) // 2]) if len(dates) else None)
    found, cells = _with_fraction(table, found, values, within)
    return found, found.read(cells)


def _counted(table: Table, column: Column, usual: float) -> TimeColumn:
    """A column of numbers, with its unit and its origin. `usual` is one of its values."""
    options, unit = table.options, _time_unit(column)
    if options.time_unit and not options.more_time_columns:
        if unit not in (None, seconds_in(options.time_unit)):
            raise table.error(f"{column.label} is not in {options.time_unit}, the layout's time_unit")
        unit = seconds_in(options.time_unit)
    scale = epoch_scale(usual, unit)
    ticks, epoch = scale or (ticks_in_second(unit or 1.0), 0.0)
    is_campbell = "TOA5" in table.summary.format or table.lookup("NANOSECONDS")
    if options.time_origin:
        epoch = -instant_of(options.time_origin, options.timezone)
    elif scale and column.name == "SECONDS" and is_campbell:
        epoch = -CAMPBELL_EPOCH
    is_absolute = bool(scale or options.time_origin)
    return TimeColumn(column, as_dates=False, absolute=is_absolute, ticks=ticks, epoch=epoch)


def _counts_days(column: Column, usual: float, values: Floats) -> bool:
    """Whether numbers are dates as a spreadsheet counts them, or figures run together as in 20240131."""
    if 1.9e13 < usual < 2.1e13:
        return True
    if column.unit is not None:
        return False
    if words.DATE.any_in(column.name):
        return 10_000 < usual < 80_000 or 1.9e7 < usual < 2.1e7 or 1.9e11 < usual < 2.1e11
    if not 36_500 < usual < 55_000 or any(map(seconds_in, words_of(column.name))):
        return False
    # These could be seconds since midnight, but whole seconds as parts of a day have endless decimals.
    step = usual_step(np.abs(_steps(values)))
    is_round = abs(step * 1e4 - round(step * 1e4)) < 1e-3
    is_whole_seconds = step * DAY > 0.5 and abs(step * DAY - round(step * DAY)) < 0.01
    is_stamp = "stamp" in fold(column.name) and step in (0.125, 0.25, 0.5)
    return is_whole_seconds and (not is_round or is_stamp)


def _steps(times: Floats) -> Floats:
    """The advance from each row to the next, across any rows that have no time."""
    rows = np.flatnonzero(np.isfinite(times))
    return np.diff(times[rows]) / np.diff(rows)


def usual_step(steps: Floats) -> float:
    moving = np.sort(steps[steps > 1e-12])
    if not len(moving):
        return 1.0
    middle = moving[(len(moving) - 1) // 2]
    if len(runs := np.diff(np.flatnonzero(steps > 1e-12))) and (steps == 0).any():
        # Stamps in whole seconds repeat at higher rates. A second beside a pause has fewer rows.
        most = np.sort(runs)[len(runs) // 2]
        return float(middle / runs[np.abs(runs - most) <= 1 + most / 10].mean())
    # The mean evens out the rounding of the times, and leaving out the long steps leaves out the pauses.
    return float(moving[moving < 2.5 * middle].mean()) * len(moving) / int((steps >= 0).sum())


def _is_even(steps: Floats) -> bool:
    if not len(steps):
        return False
    usual = np.median(steps)
    return bool(usual > 0 and (np.abs(steps - usual) < usual / 2).mean() > 0.8)


def _first_values(table: Table, column: Column, within: Sequence[Column] = (), *, as_dates: bool) -> Floats:
    """The top of a column. Where the columns `within` name series, only the commonest one's rows."""
    values, *labels = table.first_rows([] if as_dates else [column], [column] if as_dates else [], within)
    if labels and len(values):
        series, counts = np.unique(codes := np.sum(labels, axis=0), return_counts=True)
        values = values[codes == series[counts.argmax()]]
    return np.where(np.abs(values) < 1e30, values, np.nan)


def _with_fraction(
    table: Table, time: TimeColumn, whole: Floats, within: Sequence[Column]
) -> tuple[TimeColumn, dict[Column, Floats]]:
    """Some loggers write whole seconds, and the milliseconds or nanoseconds in the next column."""
    cells, options = {time.column: whole}, table.options
    if options.more_time_columns and (size := seconds_in(options.time_unit)):
        column = table.find(options.more_time_columns[-1], role="end of the time", flag="time_column")
        parts = _first_values(table, column, within, as_dates=False)
        return replace(time, fraction=(column, size)), cells | {column: parts}
    for column in table.columns[time.column.number :][:2]:
        size = _time_unit(column)
        if column.kind is Kind.NUMBER and size and size < 1 and time.ticks == 1 and not (whole % 1 > 0).any():
            parts = _first_values(table, column, within, as_dates=False)
            if len(parts) == len(whole) and not ((parts < 0) | (parts * size >= 1)).any():
                return replace(time, fraction=(column, size)), cells | {column: parts}
    return time, cells


def _time_unit(column: Column) -> float | None:
    return seconds_in(column.unit) or next(filter(None, map(seconds_in, words_of(column.name))), None)
