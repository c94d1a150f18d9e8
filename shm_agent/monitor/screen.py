"""Drops the readings that are physically impossible, and flags gaps, clipping and steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from shm_agent.common.faults import FaultKind
from shm_agent.common.jit import in_place, inlined
from shm_agent.common.samples import Floats
from shm_agent.monitor.faults import JOIN
from shm_agent.monitor.kernel_state import Record, fields_of, layout, new_record
from shm_agent.monitor.runs import Run

FaultSink = Callable[[FaultKind, float, float, int, float | None, float], None]
"""Takes a fault's kind, start, end, dropped samples, extreme reading, and the samples' spacing then."""

_KINDS: tuple[FaultKind, ...] = ("invalid", "clipping", "spike", "step", "gap")
_INVALID, _CLIPPING, _SPIKE, _STEP, _GAP = range(5)
_MAX_HELD = 8  # a spike is at most six samples; two calm ones end it
_FAULT_ROWS = 64
_MIN_GAP = 0.1  # seconds; anything shorter is jitter in the stamps
_CLOCKLESS_GAP = 5  # dropped samples in a row
_LEARNING = 0.125  # the weight of each step in the usual spacing
_NO_FORCE = np.empty(0)

_STATE = layout(
    *("low", "high", "slack", "max_velocity", "max_gap"),
    *("started", "seen_time", "spacing", "odd_spacing", "odd_count"),
    *("kept_time", "kept_value", "has_kept", "joins", "dropped_in_row", "held", "written", "faults"),
)


@in_place
def _flag(
    state: Any, faults: Floats, kind: int, start: float, end: float, dropped: int, value: float
) -> None:
    count = int(state.faults)
    for row in range(max(0, count - 3), count):
        if faults[row, 0] == kind and start <= faults[row, 2] + JOIN:
            faults[row, 2] = end
            faults[row, 3] += dropped
            if abs(value) > abs(faults[row, 4]):
                faults[row, 4] = value
            return
    faults[count, 0], faults[count, 1], faults[count, 2] = kind, start, end
    faults[count, 3], faults[count, 4], faults[count, 5] = dropped, value, state.spacing
    state.faults += 1


@inlined
def _gap_limit(state: Any) -> float:
    if state.max_gap > 0:
        return float(state.max_gap)
    return max(2.5 * float(state.spacing), _MIN_GAP) if state.spacing > 0 else np.inf


@inlined
def _learn_spacing(state: Any, time: float) -> None:
    """Follow the usual time between stamps. Three long steps alike are a new rate, not three gaps."""
    step = time - state.seen_time
    if state.started and step > 0:
        if state.spacing == 0:
            state.spacing = step
        elif step <= 2.5 * state.spacing:
            state.spacing += _LEARNING * (step - state.spacing)
            state.odd_count = 0
        else:
            alike = 0.5 * state.odd_spacing < step < 2 * state.odd_spacing
            state.odd_count = state.odd_count + 1 if alike else 1
            state.odd_spacing = step
            if state.odd_count >= 3:
                state.spacing = step
    state.started, state.seen_time = 1, time


@inlined
def _too_fast(state: Any, distance: float, elapsed: float) -> bool:
    # Stamps may be coarser than the samples, so less than the usual spacing is never assumed.
    return bool(state.spacing > 0 and abs(distance) > state.max_velocity * max(elapsed, state.spacing))


@inlined
def _keep(
    state: Any, kept: Floats, faults: Floats, timed: bool, time: float, value: float, force: float
) -> None:
    if timed and state.has_kept and time - state.kept_time > _gap_limit(state):
        _flag(state, faults, _GAP, state.kept_time, time, 0, np.nan)
    if value <= state.low + 2 * state.slack or value >= state.high - 2 * state.slack:
        _flag(state, faults, _CLIPPING, time, time, 0, value)
    index = int(state.written)
    kept[0, index], kept[1, index] = time, value
    if len(kept) > 2:
        kept[2, index] = force
    state.written += 1
    state.kept_time, state.kept_value, state.has_kept, state.joins, state.dropped_in_row = (
        time,
        value,
        1,
        1,
        0,
    )


@in_place
def _decide(state: Any, held: Floats, kept: Floats, faults: Floats, last_chance: bool) -> None:
    """End a hold: as a spike once the reading is back and calm, or as a step when it has not come back."""
    count = int(state.held)
    # The fourth column gets how far the sharp edges so far have carried each sample.
    time, value, offset, largest, calm = state.kept_time, state.kept_value, 0.0, 0.0, False
    for index in range(count):
        edge = held[index, 1] - value
        # Real motion under a spike makes its edges unequal, so half the limit will do after the first.
        calm = not _too_fast(state, 2 * edge, held[index, 0] - time)
        if not calm:
            offset += edge
            largest = max(largest, abs(offset))
        time, value, held[index, 3] = held[index, 0], held[index, 1], offset
    back = (calm or last_chance) and (abs(offset) < 0.5 * largest or not _too_fast(state, offset, 0.0))
    if not back and count < _MAX_HELD and not last_chance:
        return
    if not back:
        _flag(state, faults, _STEP, state.kept_time, held[0, 0], 0, held[0, 1])
    for index in range(count):
        time, value = held[index, 0], held[index, 1]
        if back and held[index, 3] != offset and _too_fast(state, 2 * held[index, 3], 0.0):
            _flag(state, faults, _SPIKE, time, time, 1, value)
        else:
            _keep(state, kept, faults, True, time, value, held[index, 2])
    state.held = 0


@inlined
def _keep_ordinary(state: Any, times: Floats, values: Floats, force: Floats, kept: Floats, start: int) -> int:
    """Keep samples for as long as none could raise a doubt, as `_screen` would. Returns the next.

    Nearly all samples pass here, and this loop has its whole state in registers.
    """
    if state.held or not state.joins or state.max_gap > 0 or state.seen_time != state.kept_time:
        return start
    last_time, last_value, spacing, velocity = (
        state.kept_time,
        state.kept_value,
        state.spacing,
        state.max_velocity,
    )
    low, high = state.low + 2 * state.slack, state.high - 2 * state.slack
    index, shift = start, int(state.written) - start
    while index < len(times):
        time, value = times[index], values[index]
        step = time - last_time
        if not (
            0 < step <= 2 * spacing and low < value < high and abs(value - last_value) <= velocity * step
        ):
            break
        kept[0, index + shift], kept[1, index + shift] = time, value
        if len(kept) > 2:
            kept[2, index + shift] = force[index] if len(force) else np.nan
        last_time, last_value, spacing = time, value, spacing + _LEARNING * (step - spacing)
        index += 1
    if index > start:
        state.seen_time = state.kept_time = last_time
        state.kept_value, state.spacing, state.written = last_value, spacing, index + shift
        state.odd_count = state.dropped_in_row = 0
    return index


@in_place
def _screen(
    record: Record, held: Floats, times: Floats, values: Floats, force: Floats, timed: bool, flush: bool,
    kept: Floats, faults: Floats, start: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Returns where it stopped (early, if `faults` is nearly full), the samples kept and the fault rows."""
    state: Any = record[0]
    state.faults = 0
    if start == 0:
        state.written = 0
    index = start
    while True:
        index = _keep_ordinary(state, times, values, force, kept, index)
        if index == len(times):
            break
        if state.faults > _FAULT_ROWS - 3 * _MAX_HELD:
            return index, int(state.written), int(state.faults)
        time, value = times[index], values[index]
        load = force[index] if len(force) else np.nan
        _learn_spacing(state, time)
        if not state.low <= value <= state.high:
            finite = np.isfinite(value)
            _flag(
                state, faults, _CLIPPING if finite else _INVALID, time, time, 1, value if finite else np.nan
            )
            state.dropped_in_row += 1
            blind = (
                time - state.kept_time > _gap_limit(state)
                if timed
                else state.dropped_in_row >= _CLOCKLESS_GAP
            )
            if blind and state.has_kept:
                _flag(state, faults, _GAP, state.kept_time, time, 0, np.nan)
        elif state.held or (
            timed and state.joins and _too_fast(state, value - state.kept_value, time - state.kept_time)
        ):
            row = int(state.held)
            held[row, 0], held[row, 1], held[row, 2] = time, value, load
            state.held += 1
            _decide(state, held, kept, faults, False)
        else:
            _keep(state, kept, faults, timed, time, value, load)
        index += 1
    if flush and state.held:
        _decide(state, held, kept, faults, True)
    return len(times), int(state.written), int(state.faults)


class Screen:
    """Works on readings in SI. A sample is held back only from an impossible jump until its verdict."""

    def __init__(
        self,
        stroke: tuple[float, float] | None,
        max_velocity: float,
        max_gap: float | None,
        saved: dict[str, Any] | None = None,
    ) -> None:
        largest = 1e100  # far beyond any reading, and far enough from overflow
        low, high = stroke or (-largest, largest)
        slack = 1e-9 * (high - low)  # a reading at the stroke may miss it by a rounding of units
        limits = {"low": low - slack, "high": high + slack, "slack": slack}
        limits |= {"max_velocity": max_velocity, "max_gap": max_gap or 0.0}
        self._record = new_record(_STATE, saved["fields"] if saved else {}, limits)
        self._held = np.zeros((_MAX_HELD, 4))
        self._faults = np.zeros((_FAULT_ROWS, 6))
        self._has_force = False
        if saved and saved["held"]:
            self._held[: len(saved["held"])] = saved["held"]
            self._has_force = not all(np.isnan(row[2]) for row in saved["held"])

    def state(self) -> dict[str, Any]:
        fields = fields_of(self._record)
        return {"fields": fields, "held": self._held[: int(fields["held"])].tolist()}

    @property
    def spacing(self) -> float:
        """The usual seconds between stamps, or zero before it is known."""
        return float(self._record[0]["spacing"])

    @property
    def holding(self) -> bool:
        return bool(self._record[0]["held"])

    def allow_jump(self) -> None:
        """The sensor has been moved, so its next reading need not join the last."""
        self._record["joins"] = 0

    def rest_through(self, time: float, value: float) -> None:
        """Sound samples, which are no longer kept, led from the last one to this."""
        for name, number in (("seen_time", time), ("kept_time", time), ("kept_value", value)):
            self._record[name] = number

    def feed(self, run: Run, timed: bool, on_fault: FaultSink, flush: bool = False) -> Run:
        """The samples to count. `flush` also decides on those that are held."""
        self._has_force |= run.force is not None
        kept = np.empty((3 if self._has_force else 2, len(run.times) + _MAX_HELD))
        force = _NO_FORCE if run.force is None else run.force
        done = 0
        while True:
            done, count, rows = _screen(
                self._record, self._held, run.times, run.values, force, timed, flush, kept, self._faults, done
            )
            for kind, start, end, dropped, value, spacing in self._faults[:rows].tolist() if rows else ():
                on_fault(
                    _KINDS[int(kind)], start, end, int(dropped), None if np.isnan(value) else value, spacing
                )
            if done == len(run.times):
                return Run(kept[0, :count], kept[1, :count], kept[2, :count] if self._has_force else None)
