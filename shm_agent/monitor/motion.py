"""Tells shaking from rest and from slow drift, and a stuck sensor from a still member."""

from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from shm_agent.common.jit import in_place, inlined
from shm_agent.common.kernel_state import Record, fields_of, layout, new_record
from shm_agent.common.samples import Floats
from shm_agent.members.member import Member
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.thresholds import trigger_of

WINDOW = 1.0
"""Seconds. The member is moving while its range over the last one to two windows reaches the trigger."""

_LONGEST_EVENT = 1800.0
_LONGEST_OUTAGE = 60.0  # seconds without samples in mid-motion, across which an event goes on
_DRIFT_TIME = 300.0  # one trigger in this many seconds is taken for thermal drift
_STRONG = 0.2  # of an event's range
_GROWTH, _STEADY_AFTER = 1.1, 20.0  # a factor on an event's range; seconds
_STUCK_SAMPLES = 5
_FROZEN_SAMPLES = 50


class MotionSignal(IntEnum):
    NONE = 0
    START = 1
    END = 2
    STUCK = 3


class Motion(NamedTuple):
    """The kernel's state. Values are readings from the member's origin, and flags are 0 or 1."""

    trigger: float
    quiet_time: float
    stuck_time: float
    started: float
    first_time: float
    time: float
    value: float
    lowest: float
    highest: float
    rest: float
    """The newest value at which the member was not moving."""
    quiet_seconds: float
    """Time observed outside events and gaps."""
    window_end: float
    low: float
    high: float
    earlier_low: float
    earlier_high: float
    recent_range: float
    in_event: float
    event_start: float
    event_rest: float
    event_lowest: float
    event_highest: float
    last_motion: float
    elapsed: float
    step: float
    """The newest change of value."""
    resolution: float
    noise: float
    """The share of samples at rest that turn back by more than the resolution."""
    flat_since: float
    flat_count: float
    flat_in_motion: float
    flat_abrupt: float
    flat_stuck: float
    thaw_step: float
    stuck_start: float
    stuck_end: float
    sparse: float
    """The logger need not send while nothing moves."""
    resumed: float
    """When samples came again after an outage in mid-motion."""
    level: float
    """The mean of about the last second, in which ringing and noise cancel."""
    event_from: float
    """Where it stood when the event began. What it did in a long outage before that is no part of it."""
    grown_range: float
    grown_at: float
    """When the event's range last grew by a tenth."""

    def is_over(self, time: float) -> bool:
        """Whether the event has ended by this time, if no sample since the newest has shown motion."""
        if not self.sparse and self.recent_range >= self.trigger and time - self.time <= _LONGEST_OUTAGE:
            return False
        return time - max(self.last_motion, self.resumed) > self.quiet_time

    @property
    def strong(self) -> bool:
        """Whether the newest sample lies in the strong part of an event."""
        enough = max(self.trigger, _STRONG * (self.event_highest - self.event_lowest))
        return bool(self.in_event) and self.recent_range >= enough

    @property
    def steady(self) -> bool:
        """Whether the event has long stopped growing, as a machine's does."""
        return self.time - self.grown_at > _STEADY_AFTER

    @property
    def cut_short(self) -> bool:
        """A record that moves from its start is a laboratory test or an excerpt, which may end in motion."""
        return self.strong and self.event_start - self.first_time >= 2 * WINDOW


_STATE = layout(*Motion._fields)


@inlined
def _watch_flat(state: Any, time: float) -> None:
    """The value has not changed. Decide whether that has become suspicious."""
    state.flat_count += 1
    if state.flat_count <= 3:
        state.noise *= 0.9  # a sensor that often repeats itself may do so for long
    if state.flat_count < _STUCK_SAMPLES or time - state.flat_since < state.stuck_time:
        return
    noisy = state.noise > 0.1
    stopped_dead = state.flat_abrupt and (noisy or abs(state.value - state.event_rest) >= state.trigger)
    if stopped_dead or (noisy and state.flat_count >= _FROZEN_SAMPLES):
        state.flat_stuck, state.stuck_start, state.stuck_end = 1, state.flat_since, time


@inlined
def _watch_change(state: Any, time: float, step: float) -> bool:
    """The value has changed. Returns whether this shows that the sensor had been stuck."""
    size = abs(step)
    coarse = size > 1.5 * state.resolution
    # After a flat stretch, a jump far larger than the motion that follows is a sensor catching up.
    stuck = bool(state.flat_stuck) or state.thaw_step > 4 * size
    state.thaw_step = 0.0
    if state.flat_count >= _STUCK_SAMPLES and not stuck:
        length = state.time - state.flat_since
        if length >= state.stuck_time and time - state.time <= WINDOW:
            state.stuck_start, state.stuck_end = state.flat_since, state.time
            if state.flat_in_motion and length < state.quiet_time:
                stuck = bool(state.flat_abrupt) or (coarse and size >= 0.25 * state.trigger)
            elif size >= state.trigger:
                state.thaw_step = size
    moving = state.recent_range >= state.trigger
    if not moving:
        state.noise += 0.02 * ((coarse and step * state.step < 0) - state.noise)
        state.resolution *= 1.05  # so that one odd step is forgotten
    state.flat_in_motion = moving
    state.flat_abrupt = moving and coarse and size >= 0.1 * state.recent_range * (time - state.time)
    state.flat_since, state.flat_count, state.flat_stuck = time, 1, 0
    state.step, state.resolution = step, min(state.resolution, size)
    return bool(stuck)


@inlined
def _slide_window(state: Any, time: float, value: float, window: float) -> None:
    elapsed = time - state.time
    if elapsed > window:
        # Across a pause, only the change that drift cannot explain counts. A gap gets a limited allowance.
        drift = state.trigger * elapsed / _DRIFT_TIME
        if elapsed > 2.5 * state.elapsed:
            drift = min(drift, 4 * state.trigger)
        before = state.value + min(max(value - state.value, -drift), drift)
        state.earlier_low = state.earlier_high = before
    else:
        state.earlier_low, state.earlier_high = state.low, state.high
    state.low = state.high = value
    state.window_end = np.floor(time) + window  # on whole seconds, so that a recount finds the same windows


@in_place
def _follow(
    record: Record, times: Floats, values: Floats, start: int, timed: bool, clocked: bool
) -> tuple[int, int]:
    """Go on from `start` to the next mark. Returns the first sample after the mark, and the mark."""
    state: Any = record[0]
    window = WINDOW if clocked else np.inf
    for index in range(start, len(times)):
        time, value = times[index], values[index]
        if not state.started:
            state.started, state.resolution, state.window_end = 1, np.inf, np.floor(time) + window
            state.first_time = state.time = state.flat_since = time
            state.value = state.lowest = state.highest = state.rest = state.level = value
            state.low = state.high = state.earlier_low = state.earlier_high = value
        if state.in_event and clocked:
            outage = max(WINDOW, 2.5 * state.elapsed) < time - state.time <= _LONGEST_OUTAGE
            if outage and not state.sparse and state.recent_range >= state.trigger:
                state.resumed = time
            over = time - max(state.last_motion, state.resumed) > state.quiet_time
            if over or time - state.event_start > _LONGEST_EVENT:
                state.in_event = 0
                return index, MotionSignal.END.value
        if time >= state.window_end:
            _slide_window(state, time, value, window)
        state.low, state.high = min(state.low, value), max(state.high, value)
        recent_range = max(state.high, state.earlier_high) - min(state.low, state.earlier_low)
        moving = recent_range >= state.trigger
        if moving and not state.in_event:
            # Nothing above changes when this sample is taken up again, now inside the event.
            state.in_event, state.event_start, state.last_motion = 1, time, time
            state.event_rest, state.grown_range, state.grown_at = state.rest, 0.0, time
            state.event_from = value if time - state.time > _LONGEST_OUTAGE else state.level
            state.event_lowest = state.event_highest = state.value
            return index, MotionSignal.START.value

        stuck = False
        if value != state.value:
            stuck = _watch_change(state, time, value - state.value)
        elif state.sparse and time - state.time > WINDOW / 2:  # a heartbeat may well repeat the last reading
            state.flat_since, state.flat_count, state.flat_stuck, state.flat_abrupt = time, 1, 0, 0
        elif timed:
            _watch_flat(state, time)
        elapsed = time - state.time
        if state.in_event:
            state.event_lowest = min(state.event_lowest, value)
            state.event_highest = max(state.event_highest, value)
            if state.event_highest - state.event_lowest > _GROWTH * state.grown_range:
                state.grown_range, state.grown_at = state.event_highest - state.event_lowest, time
        elif clocked and elapsed <= max(2.5 * state.elapsed, 86400.0 if state.sparse else 60.0):
            state.quiet_seconds += elapsed
        state.level += min(elapsed / WINDOW, 1.0) * (value - state.level) if clocked else value - state.level
        if moving:
            state.last_motion = time
        else:
            state.rest = value
        state.lowest, state.highest = min(state.lowest, value), max(state.highest, value)
        state.time, state.value, state.elapsed, state.recent_range = time, value, elapsed, recent_range
        if stuck:
            return index + 1, MotionSignal.STUCK.value
    return len(times), MotionSignal.NONE.value


class MotionDetector:
    def __init__(
        self,
        trigger: float,
        quiet_time: float,
        stuck_time: float,
        saved: dict[str, Any] | None = None,
        sparse: bool = False,
    ) -> None:
        limits = {"trigger": trigger, "quiet_time": quiet_time, "stuck_time": stuck_time}
        limits["sparse"] = sparse
        self._record = new_record(_STATE, saved or {}, limits)
        self.now = Motion._make(self._record.item())

    @classmethod
    def of(cls, member: Member, settings: MonitorSettings, saved: dict[str, Any] | None = None) -> Self:
        """A sensor that reports on change repeats its value in each heartbeat, and so is never stuck."""
        trigger = trigger_of(member, settings) / member.metres_per_reading
        stuck_time = np.inf if settings.logging == "on-change" else settings.stuck_after
        return cls(trigger, settings.event_quiet, stuck_time, saved, settings.logging != "continuous")

    def state(self) -> dict[str, Any]:
        return fields_of(self._record)

    def follow(
        self, times: Floats, values: Floats, start: int, timed: bool, clocked: bool
    ) -> tuple[int, int]:
        """Returns the index after the next mark, and that `MotionSignal`.

        `timed` says that the times are the sensor's. `clocked` says that they are seconds at all: a
        recording with only row numbers is one event from its first motion to its end.
        """
        result = _follow(self._record, times, values, start, timed, clocked)
        self.now = Motion._make(self._record.item())
        return result

    def rest_through(self, times: Floats, values: Floats, spacing: float, clocked: bool) -> None:
        """Pass a stretch of rest that is known only by its first, last and extreme samples."""
        now, first, last, value = self.now, float(times[0]), float(times[-1]), float(values[-1])
        low, high = float(values.min()), float(values.max())
        if not now.started:
            now = now._replace(started=1, first_time=first, time=first, flat_since=first, resolution=np.inf)
            now = now._replace(value=value, lowest=low, highest=high)
        flat = low == high == now.value
        self.now = now
        self._update(
            time=last,
            elapsed=spacing,
            window_end=np.floor(last) + WINDOW if clocked else np.inf,
            recent_range=0.0,
            lowest=min(now.lowest, low),
            highest=max(now.highest, high),
            quiet_seconds=now.quiet_seconds + (last - first + spacing) * (clocked and not now.in_event),
            **dict.fromkeys(("value", "rest", "level", "low", "high", "earlier_low", "earlier_high"), value),
            **({"stuck_end": last} if flat else {"flat_since": last, "flat_count": 1, "flat_stuck": 0}),
        )

    def end_event(self) -> None:
        self._update(in_event=0, rest=self.now.value, recent_range=0.0)
        self._update(**dict.fromkeys(("low", "high", "earlier_low", "earlier_high"), self.now.value))

    def take_rest_for_level(self) -> None:
        """For a state that kept neither its level nor where its open event began."""
        self._update(event_from=self.now.event_rest, level=self.now.rest)

    def stretch(self, factor: float) -> None:
        """Every past value was too small by this factor."""
        lengths: tuple[str, ...] = (
            "value",
            "lowest",
            "highest",
            "rest",
            "low",
            "high",
            "earlier_low",
            "earlier_high",
            "step",
        )
        lengths += ("resolution", "event_rest", "level", "event_from", "grown_range")
        self._update(**{name: getattr(self.now, name) * factor for name in lengths})

    def _update(self, **fields: float) -> None:
        self.now = self.now._replace(**fields)
        self._record[0] = tuple(self.now)
