"""Drops the readings that are physically impossible, and flags gaps, clipping and steps."""

from typing import Any, Self

import numpy as np

from shm_agent.common.faults import FaultKind
from shm_agent.common.jit import in_place, inlined
from shm_agent.common.kernel_state import Record, fields_of, layout, new_record
from shm_agent.common.samples import Floats
from shm_agent.members.member import Member
from shm_agent.monitor.faults import JOIN
from shm_agent.monitor.interference import FaultSink, Interference
from shm_agent.monitor.pace import LEARNING, PACE_FIELDS, WITHIN_BURST, gap_limit, learn_spacing, usual_pause
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.thresholds import largest_motion, trigger_of
from shm_agent.record.timed import TimedSamples

_KINDS: tuple[FaultKind, ...] = ("invalid", "clipping", "spike", "step", "gap", "unreachable", "oversize")
_INVALID, _CLIPPING, _SPIKE, _STEP, _GAP, _UNREACHABLE, _OVERSIZE = range(7)
_MAX_HELD = 8  # a spike is at most six samples; two calm ones end it
_FAULT_ROWS = 64
_CLOCKLESS_GAP = 5  # dropped samples in a row
_SHORTEST_STEP = 0.001  # seconds; stamps any closer may be the first burst
_WILD_READINGS = 3  # unreachable and all different, they are no placeholder but a wrong unit
_FIRST_FEW = 100  # samples, which may all be a booting logger's wrong ones
_NO_FORCE = np.empty(0)

_STATE = layout(
    *PACE_FIELDS,
    *("low", "high", "slack", "max_velocity", "reach", "zero", "clockless"),
    *("kept_time", "kept_value", "has_kept", "joins", "dropped_in_row", "held", "written", "faults"),
    *(
        "varied",
        "wild",
        "wild_value",
        "kept_since_wild",
        "young",
        "false_start",
        "kept_since_start",
        "first_value",
        "calm",
    ),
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
def _too_fast(state: Any, distance: float, elapsed: float) -> bool:
    if state.clockless and not state.fixed_step:
        return False
    # Stamps may be coarser than the samples, so less than the usual spacing is never assumed.
    elapsed = 0.0 if state.fixed_step or elapsed <= 1.6 * state.burst_period else elapsed
    spacing = state.spacing * (2 if state.burst_period else 1)
    return bool(spacing > 0 and abs(distance) > state.max_velocity * max(elapsed, spacing, _SHORTEST_STEP))


@inlined
def _since_kept(state: Any, time: float) -> float:
    """After a gap, a reading is suspect if it would be without one: what follows tells if it was true."""
    elapsed = float(time - state.kept_time)
    return 0.0 if elapsed > usual_pause(state) else elapsed


@inlined
def _unreachable(state: Any, value: float) -> bool:
    """A sensor that has shown one far value from its start may only now be giving its first reading."""
    if not state.joins or abs(value - state.kept_value) <= state.reach:
        return False
    return bool(state.varied or abs(value - state.zero) > state.reach)


@inlined
def _keep(state: Any, kept: Floats, faults: Floats, time: float, value: float, force: float) -> None:
    if not state.clockless and state.has_kept and time - state.kept_time > gap_limit(state):
        _flag(state, faults, _GAP, state.kept_time, time, 0, np.nan)
    if value <= state.low + 2 * state.slack or value >= state.high - 2 * state.slack:
        _flag(state, faults, _CLIPPING, time, time, 0, value)
    index = int(state.written)
    kept[0, index], kept[1, index] = time, value
    if len(kept) > 2:
        kept[2, index] = force
    state.written += 1
    if state.young:
        state.first_value = state.first_value if state.kept_since_start else value
        state.young, state.kept_since_start = state.young - 1, state.kept_since_start + 1
        state.young *= abs(value - state.first_value) <= state.calm  # Readings that moved are never given up.
    state.varied = state.joins and (state.varied or value != state.kept_value)
    state.kept_time, state.kept_value = time, value
    state.has_kept, state.joins, state.dropped_in_row = 1, 1, 0
    if state.wild:
        state.kept_since_wild += 1
        state.wild *= state.kept_since_wild < _MAX_HELD


@in_place
def _drop(state: Any, faults: Floats, kind: int, time: float, value: float) -> None:
    _flag(state, faults, kind, time, time, 1, value)
    if kind == _UNREACHABLE:
        state.wild += not state.wild or abs(value - state.wild_value) > 0.1 * state.reach
        state.wild_value, state.kept_since_wild = value, 0
        if state.wild > _WILD_READINGS:
            _flag(state, faults, _OVERSIZE, time, time, 0, value)
    state.dropped_in_row += 1
    by_count = state.clockless or (state.may_pause and not state.max_gap)
    blind = state.dropped_in_row >= _CLOCKLESS_GAP if by_count else time - state.kept_time > gap_limit(state)
    if blind and state.has_kept:
        _flag(state, faults, _GAP, state.kept_time, time, 0, np.nan)


@in_place
def _decide_first(state: Any, held: Floats, kept: Floats, faults: Floats, last_chance: bool) -> None:
    """A stream has begun far from zero. That is a placeholder if a reading near zero follows."""
    count = int(state.held)
    newest = held[count - 1, 1]
    false = abs(newest - state.zero) <= state.reach < abs(newest - held[0, 1])
    if not false and newest == held[0, 1] and count < _MAX_HELD and not last_chance:
        return
    for index in range(count):
        if (false and index < count - 1) or _unreachable(state, held[index, 1]):
            _drop(state, faults, _UNREACHABLE, held[index, 0], held[index, 1])
        else:
            _keep(state, kept, faults, held[index, 0], held[index, 1], held[index, 2])
    state.held = 0


@inlined
def _may_be_a_true_start(state: Any, time: float, value: float) -> bool:
    """Whether this reading cannot follow the stream's first few, so that either it or they are wrong."""
    if not (state.young and state.joins):
        return False
    leap = value - state.kept_value
    return bool(abs(leap) > state.reach or _too_fast(state, leap, time - state.kept_time))


@in_place
def _decide_start(state: Any, held: Floats, kept: Floats, faults: Floats, last_chance: bool) -> bool:
    """The first few readings give way to later ones that stay together and flicker, as a sensor's do.

    Returns False if the held readings are no such thing.
    """
    count, spread = int(state.held), 0.0
    for index in range(count):
        spread = max(spread, abs(held[index, 1] - held[0, 1]))
    if not _may_be_a_true_start(state, held[0, 0], held[0, 1]) or _too_fast(state, spread / count, 0.0):
        return False
    if 2 * spread > min(abs(held[0, 1] - state.kept_value), state.reach):
        return False
    if count < _MAX_HELD:
        return not last_chance
    if not spread:
        return False
    _flag(
        state, faults, _SPIKE, state.kept_time, state.kept_time, int(state.kept_since_start), state.kept_value
    )
    state.written, state.false_start, state.kept_since_start, state.has_kept, state.joins = 0, 1, 0, 0, 0
    for index in range(count):
        _keep(state, kept, faults, held[index, 0], held[index, 1], held[index, 2])
    state.held = 0
    return True


@in_place
def _decide(state: Any, held: Floats, kept: Floats, faults: Floats, last_chance: bool) -> None:
    """End a hold: as a spike once the reading is back and calm, or as a step when it has not come back."""
    if not state.has_kept:
        _decide_first(state, held, kept, faults, last_chance)
        return
    if _decide_start(state, held, kept, faults, last_chance):
        return
    count = int(state.held)
    # The fourth column gets how far the sharp edges so far have carried each sample.
    time, value, offset, largest, calm = state.kept_time, state.kept_value, 0.0, 0.0, False
    possible = True
    for index in range(count):
        edge = held[index, 1] - value
        # Real motion under a spike makes its edges unequal, so half the limit will do after the first.
        calm = not _too_fast(
            state, 2 * edge, held[index, 0] - time if index else _since_kept(state, held[0, 0])
        )
        possible &= not _too_fast(state, edge, held[index, 0] - time)
        if not calm:
            offset += edge
            largest = max(largest, abs(offset))
        time, value, held[index, 3] = held[index, 0], held[index, 1], offset
    back = (calm or last_chance) and (abs(offset) < 0.5 * largest or not _too_fast(state, offset, 0.0))
    if not back and count < _MAX_HELD and not last_chance:
        return
    if not back and not possible and not _unreachable(state, held[0, 1]):
        _flag(state, faults, _STEP, state.kept_time, held[0, 0], 0, held[0, 1])
    for index in range(count):
        time, value = held[index, 0], held[index, 1]
        if back and not possible and held[index, 3] != offset and _too_fast(state, 2 * held[index, 3], 0.0):
            _flag(state, faults, _SPIKE, time, time, 1, value)
        elif _unreachable(state, value):
            _drop(state, faults, _UNREACHABLE, time, value)
        else:
            _keep(state, kept, faults, time, value, held[index, 2])
    state.held = 0


@inlined
def _keep_ordinary(state: Any, times: Floats, values: Floats, force: Floats, kept: Floats, start: int) -> int:
    """Keep samples for as long as none could raise a doubt, as `_screen` would. Returns the next.

    Nearly all samples pass here, and this loop has its whole state in registers.
    """
    if state.held or state.wild or state.burst_period or state.fixed_step or state.beats or state.max_gap > 0:
        return start
    if state.young or not state.joins or state.seen_time != state.kept_time:
        return start
    last_time, last_value, spacing, velocity = (
        state.kept_time,
        state.kept_value,
        state.spacing,
        state.max_velocity,
    )
    low, high = state.low + 2 * state.slack, state.high - 2 * state.slack
    index, shift = start, int(state.written) - start
    burst_start, burst_count, reach, first, varied = (
        state.burst_start,
        state.burst_count,
        state.reach,
        last_value,
        False,
    )
    while index < len(times):
        time, value = times[index], values[index]
        step = time - last_time
        if not (0 < step <= 2 * spacing and low < value < high):
            break
        if abs(value - last_value) > min(velocity * step, reach):
            break
        if step > WITHIN_BURST:
            if burst_count > 1:
                break
            burst_start = time
        else:
            burst_count += 1
        varied |= value != first
        kept[0, index + shift], kept[1, index + shift] = time, value
        if len(kept) > 2:
            kept[2, index + shift] = force[index] if len(force) else np.nan
        last_time, last_value, spacing = time, value, spacing + LEARNING * (step - spacing)
        index += 1
    if index > start:
        state.seen_time = state.kept_time = last_time
        state.kept_value, state.spacing, state.written = last_value, spacing, index + shift
        state.burst_start, state.burst_count, state.varied = burst_start, burst_count, state.varied or varied
        state.odd_count = state.dropped_in_row = 0
    return index


@inlined
def _suspect(state: Any, time: float, value: float) -> bool:
    if not state.has_kept:
        return bool(abs(value - state.zero) > state.reach)
    if _may_be_a_true_start(state, time, value):
        return True
    if not state.joins:
        return False
    if state.wild and _unreachable(state, value):
        return False
    return _too_fast(state, value - state.kept_value, _since_kept(state, time))


@in_place
def _screen(
    record: Record, held: Floats, times: Floats, values: Floats, force: Floats, timed: bool, step: float,
    flush: bool, kept: Floats, faults: Floats, start: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Returns where it stopped (early, if `faults` is nearly full), the samples kept and the fault rows."""
    state: Any = record[0]
    state.faults = 0
    if start == 0:
        state.written = 0
    if len(times):
        state.clockless, state.fixed_step = not timed, 0.0 if timed else step
    index = start
    while True:
        index = _keep_ordinary(state, times, values, force, kept, index)
        if index == len(times):
            break
        if state.faults > _FAULT_ROWS - 5 * _MAX_HELD:
            return index, int(state.written), int(state.faults)
        time, value = times[index], values[index]
        load = force[index] if len(force) else np.nan
        learn_spacing(state, time)
        if not np.isfinite(value):
            _drop(state, faults, _INVALID, time, np.nan)
        elif not state.low <= value <= state.high:
            _drop(state, faults, _CLIPPING if state.reach == np.inf else _UNREACHABLE, time, value)
        elif state.held or _suspect(state, time, value):
            row = int(state.held)
            held[row, 0], held[row, 1], held[row, 2] = time, value, load
            state.held += 1
            _decide(state, held, kept, faults, False)
        elif _unreachable(state, value):
            _drop(state, faults, _UNREACHABLE, time, value)
        else:
            _keep(state, kept, faults, time, value, load)
        index += 1
    if flush and state.held:
        _decide(state, held, kept, faults, True)
    return len(times), int(state.written), int(state.faults)


@in_place
def _gap_limit_of(record: Record) -> float:
    return gap_limit(record[0])


class Screen:
    """Works on readings in SI. A sample is held back only from an impossible jump until its verdict."""

    def __init__(
        self,
        stroke: tuple[float, float] | None,
        max_velocity: float,
        max_gap: float | None,
        saved: dict[str, Any] | None = None,
        *,
        reach: float = np.inf,
        zero: float = 0.0,
        calm: float = 0.0,
        logging: str = "continuous",
        interference: Interference | None = None,
    ) -> None:
        largest = 1e100  # far beyond any reading, and far enough from overflow
        low, high = stroke or (-largest, largest)
        slack = 1e-9 * (high - low)  # a reading at the stroke may miss it by a rounding of units
        limits = {"low": low - slack, "high": high + slack, "slack": slack}
        limits |= {"max_velocity": max_velocity, "max_gap": max_gap or 0.0}
        limits |= {"reach": reach, "zero": zero, "may_pause": logging != "continuous"}
        limits |= {"beats": logging == "triggered", "calm": calm}
        self._interference = interference
        self._record = new_record(_STATE, saved["fields"] if saved else {"young": _FIRST_FEW}, limits)
        self._fields = self._record[0]
        self._held = np.zeros((_MAX_HELD, 4))
        self._faults = np.zeros((_FAULT_ROWS, 6))
        self._has_force = False
        if saved and saved["held"]:
            self._held[: len(saved["held"])] = saved["held"]
            self._has_force = not all(np.isnan(row[2]) for row in saved["held"])

    @classmethod
    def of(cls, member: Member, settings: MonitorSettings, saved: dict[str, Any] | None = None) -> Self:
        sensor, metres = member.sensor, member.metres_per_reading
        return cls(
            sensor.stroke,
            settings.max_velocity / metres,
            settings.max_gap,
            saved,
            reach=np.inf if sensor.stroke else largest_motion(member) / metres,
            zero=sensor.zero or 0.0,
            calm=trigger_of(member, settings) / metres / 2,
            logging=settings.logging,
            interference=Interference(member, settings, (saved or {}).get("interference"))
            if sensor.gate and settings.tone != "motion"
            else None,
        )

    def state(self) -> dict[str, Any]:
        fields = fields_of(self._record)
        state = {"fields": fields, "held": self._held[: int(fields.get("held", 0))].tolist()}
        return state | ({"interference": self._interference.state()} if self._interference else {})

    @property
    def spacing(self) -> float:
        """The mean seconds between samples, or zero before it is known."""
        return float(self._record[0]["spacing"])

    @property
    def gap_limit(self) -> float:
        """The seconds between two samples beyond which they have a gap between them."""
        return _gap_limit_of(self._record)

    @property
    def holding(self) -> bool:
        return bool(self._record[0]["held"] or (self._interference and self._interference.held))

    def allow_jump(self) -> None:
        """The sensor has been moved, so its next reading need not join the last."""
        self._record["joins"] = self._record["young"] = 0

    def take_false_start(self) -> bool:
        """Whether the samples that it gave before the last ones have turned out to be wrong."""
        found = bool(self._fields["false_start"])
        if found:
            self._fields["false_start"] = 0
        return found

    def take_tone(self) -> Floats | None:
        return self._interference.take_tone() if self._interference else None

    def rest_through(self, time: float, value: float, count: int) -> None:
        """So many sound samples, which are no longer kept, led from the last one to this."""
        for name, number in (("seen_time", time), ("kept_time", time), ("kept_value", value)):
            self._record[name] = number
        self._record["burst_start"], self._record["burst_count"] = time, 1
        if self._fields["young"]:
            self._fields["kept_since_start"] += count
            self._fields["young"] = max(0, self._fields["young"] - count)

    def feed(
        self,
        run: TimedSamples,
        timed: bool,
        on_fault: FaultSink,
        flush: bool = False,
        step: float | None = None,
    ) -> TimedSamples:
        """The samples to count. `flush` also decides on those that are held.

        `step` is the stated spacing of samples that are not `timed`, and lets them be screened for spikes.
        """
        self._has_force |= run.force is not None
        kept = np.empty((3 if self._has_force else 2, len(run.times) + _MAX_HELD))
        force = _NO_FORCE if run.force is None else run.force
        done = 0
        while True:
            done, count, rows = _screen(
                self._record,
                self._held,
                run.times,
                run.values,
                force,
                timed,
                step or 0.0,
                flush,
                kept,
                self._faults,
                done,
            )
            if rows:
                for kind, start, end, dropped, value, spacing in self._faults[:rows].tolist():
                    on_fault(
                        _KINDS[int(kind)],
                        start,
                        end,
                        int(dropped),
                        None if np.isnan(value) else value,
                        spacing,
                    )
            if done == len(run.times):
                break
        sound = TimedSamples(kept[0, :count], kept[1, :count], kept[2, :count] if self._has_force else None)
        if self._interference and (timed or step or self._interference.held):
            return self._interference.feed(sound, on_fault, self.spacing, flush or not (timed or step))
        return sound
