"""One member from samples to verdict: timeline → screen → motion → count → events → alerts."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from shm_agent.common.faults import FaultKind
from shm_agent.common.records import Changes, Event, Waveform
from shm_agent.common.samples import Block, Floats
from shm_agent.members.member import Member
from shm_agent.monitor.alerts import Announcer
from shm_agent.monitor.clock import Placed, TimeFault
from shm_agent.monitor.events import EventLog
from shm_agent.monitor.faults import FaultLog
from shm_agent.monitor.force import ForceChannel
from shm_agent.monitor.motion import Mark, MotionDetector
from shm_agent.monitor.rescoring import Rescoring
from shm_agent.monitor.runs import Run
from shm_agent.monitor.screen import Screen
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.snapshot import facts_of
from shm_agent.monitor.status import Status, status_of
from shm_agent.monitor.tally import OnChange, Tally
from shm_agent.monitor.timeline import Timeline

_SMALLEST_TRIGGER = 0.0005  # metres
_STALL, _SILENCE = 5.0, 30.0  # seconds without a message, at the least
_SLICE = 256  # samples of an event between looks at the damage
_NOTHING = Run(np.empty(0), np.empty(0), None)
_UNITS = attrgetter("unit", "force_unit")


class _State(msgspec.Struct):
    installation: int = 1
    time_base: str = "unix"
    timed: bool = True
    units: tuple[str | None, str | None] = (None, None)
    notices: list[str] = []
    period: float = 0.0
    """The usual seconds between messages."""
    arrival: float | None = None
    silent: bool = False
    interrupted: bool = False
    paused: bool = False
    rejected: int = 0
    last_rejection: str | None = None
    history: tuple[float, float] | None = None


class Monitor:
    """A state machine with no I/O, threads or clock. What it produces collects in `changes`.

    Without `detail` it keeps no waveforms and no damage history.
    """

    def __init__(
        self,
        member: Member,
        settings: MonitorSettings,
        saved: dict[str, Any] | None = None,
        *,
        on_change: OnChange = "refuse",
        detail: bool = True,
    ) -> None:
        saved = saved or {}
        self.member, self.settings, self._detail = member, settings, detail
        self.changes = Changes()
        self.state = msgspec.convert(saved.get("monitor", {}), _State)
        metres, sensor = member.metres_per_reading, member.sensor
        yields_at = member.yield_strain / member.strain_per_reading * metres
        trigger = settings.event_trigger or max(yields_at / 4, 2 * sensor.gate * metres, _SMALLEST_TRIGGER)

        self.timeline = Timeline(saved.get("timeline"))
        self.screen = Screen(
            sensor.stroke, settings.max_velocity / metres, settings.max_gap, saved.get("screen")
        )
        self.motion = MotionDetector(
            trigger / metres, settings.event_quiet, settings.stuck_after, saved.get("motion")
        )
        self.tally = Tally(member, saved.get("count"), on_change)
        self.force = ForceChannel(yields_at, saved.get("force"))
        self.faults = FaultLog(self.changes, saved.get("faults"))
        self.events = EventLog(self.changes, self.faults, settings.event_lead, saved.get("events"))
        self.announcer = Announcer(self.changes, settings, saved.get("announced"))
        self._factors = (
            sensor.factor_for(self.state.units[0])[0],
            sensor.force_factor_for(self.state.units[1])[0],
        )
        self.faults.spacing = self.screen.spacing if self.state.timed else 0.0
        self._units_seen: tuple[str | None, str | None, bool] | None = None
        self.stalled = False
        if self.tally.rescoring:
            self._follow(self.tally.rescoring)
        self.announcer.damage(self.time or 0.0, self.tally)

    def saved(self) -> dict[str, Any]:
        return {
            "monitor": self.state,
            "timeline": self.timeline.state(),
            "screen": self.screen.state(),
            "motion": self.motion.state(),
            "count": self.tally.saved(),
            "force": self.force.state(),
            "faults": self.faults.state,
            "events": self.events.state,
            "announced": self.announcer.state,
        }

    @property
    def time(self) -> float | None:
        """Of the newest counted sample."""
        return self.motion.now.time if self.motion.now.started else None

    @property
    def shaking(self) -> bool:
        """Whether an event is open and its samples are still coming."""
        return self.events.state.current is not None and not self.stalled

    def feed(self, blocks: Sequence[Block], arrival: float | None = None) -> None:
        """Count blocks that came at the Unix time `arrival`, or that come from a recording."""
        for units, group in groupby((block for block in blocks if len(block.values)), _UNITS):
            same_units = list(group)
            self._use_units(*units, has_force=same_units[0].force is not None)
            self._take(self.timeline.place(same_units, arrival), arrival)
        if arrival is not None and blocks:
            self._note_arrival(blocks[-1], arrival)
        self._review()

    def wait(self, idle: float) -> bool:
        """No message has come for `idle` seconds. Returns whether that has changed anything."""
        state, changed = self.state, False
        if not self.stalled and idle > max(_STALL, 3 * state.period):
            self._release()
            self.stalled = changed = True
        if not state.silent and idle > (self.settings.silent_after or max(_SILENCE, 3 * state.period)):
            state.silent = changed = True
            self.faults.raise_alert("silent", self.time or 0.0)
        if changed:
            if event := self.events.state.current:
                self._announce(event)
            self._review()
        return changed

    def finish(self) -> None:
        """The stream has ended: count what is held, and close the open event."""
        self._release()
        if event := self.events.state.current:
            if self.state.time_base != "rows" and self.motion.now.cut_short:
                self.faults.add("gap", event.end, event.end)
            self._end_event(event)
        self._review()

    def witness(self, site_event: int, start: float, end: float, over: bool) -> None:
        """The site shook from `start` to `end`, whether or not this member's data shows it."""
        self.events.watch(site_event, start, end, over)
        self._review()

    def note_loss(self) -> None:
        """Messages may be lost. Where samples carry times, their gap shows that by itself."""
        self.state.interrupted = not self.state.timed

    def reject(self, reason: str) -> None:
        """A message could not be read."""
        self.state.rejected += 1
        self.state.last_rejection = reason
        self.note_loss()

    def note_failure(self, arrival: float) -> None:
        """Samples were taken and may not have been counted, so anything may have happened in them."""
        time = self.time or arrival
        self.events.note_missed_motion(time, time, self.tally.damage, "gap")

    def status(self) -> Status:
        return status_of(facts_of(self), self.member, self.settings)

    def _use_units(self, unit: str | None, force_unit: str | None, has_force: bool) -> None:
        if (unit, force_unit, has_force) == self._units_seen:
            return
        self._units_seen, self.state.units = (unit, force_unit, has_force), (unit, force_unit)
        factor, notice = self.member.sensor.factor_for(unit)
        force_factor, force_notice = self.member.sensor.force_factor_for(force_unit)
        self._factors = factor, force_factor
        self.state.notices = [text for text in (notice, force_notice if has_force else None) if text]

    def _note_arrival(self, block: Block, arrival: float) -> None:
        state = self.state
        if state.timed:
            state.period = len(block.values) * (block.step or self.faults.spacing)
        elif state.arrival is not None:
            state.period = max(
                0.9 * state.period, min(arrival - state.arrival, 4 * max(state.period, _STALL))
            )
        state.arrival, state.silent, self.stalled = arrival, False, False

    def _release(self) -> None:
        self._take(self.timeline.release(), self.state.arrival)
        if self.screen.holding:
            self._count(self.screen.feed(_NOTHING, True, self._on_fault, flush=True))

    def _take(self, items: Iterable[Placed | TimeFault], arrival: float | None) -> None:
        state, (factor, force_factor) = self.state, self._factors
        for item in items:
            if isinstance(item, TimeFault):
                self._on_time_fault(item)
                continue
            times, values, force = item.run
            if state.paused:
                continue
            state.timed = item.timed
            if arrival is None and self.time is None:
                state.time_base = "rows" if not item.timed else "unix" if times[0] > 1e8 else "seconds"
            if not item.timed and self.time is not None and (state.silent or state.interrupted):
                self.faults.add("gap", self.time, float(times[0]))
                state.silent = state.interrupted = False
            with np.errstate(over="ignore"):
                readings = Run(times, values * factor, None if force is None else force * force_factor)
            kept = self.screen.feed(readings, item.timed, self._on_fault)
            self.faults.spacing = self.screen.spacing if item.timed else 0.0
            self._count(kept)
            event = self.events.state.current
            if event and not len(kept.times) and state.time_base != "rows" and not self.screen.holding:
                self._update_event(event)
                if times[-1] - event.end > self.settings.event_quiet:
                    self._end_event(event)

    def _on_fault(
        self, kind: FaultKind, start: float, end: float, dropped: int, value: float | None, spacing: float
    ) -> None:
        self.faults.add(kind, start, end, dropped, value, spacing if self.state.timed else 0.0)
        if kind == "gap":
            self.timeline.clock.note_gap(start, end)

    def _on_time_fault(self, fault: TimeFault) -> None:
        self.faults.add(fault.kind, fault.start, fault.end, fault.dropped)
        if fault.span * abs(self._factors[0]) >= self.motion.now.trigger:
            self.events.note_missed_motion(fault.start, fault.end, self.tally.damage, "late")

    def _count(self, kept: Run) -> None:
        if not len(kept.times):
            return
        run = Run(kept.times, self.tally.from_origin(kept.values), kept.force)
        clocked, start = self.state.time_base != "rows", 0
        while start < len(run.times):
            stop, mark = self.motion.follow(run.times, run.values, start, self.state.timed, clocked)
            motion, event = self.motion.now, self.events.state.current
            if mark == Mark.STUCK or motion.flat_stuck:
                self.faults.add("stuck", motion.stuck_start, motion.stuck_end)
            if stop > start:
                self._count_part(run.part(start, stop), in_event=event is not None)
            if event and mark == Mark.END:
                self._close_event(event)
            elif event:
                self._update_event(event)
            elif mark == Mark.START:
                self._note_history(motion.time, always=True)
                self.events.begin(motion.event_start, self.tally.damage)
            start = stop
        self.faults.note_sound_data(self.motion.now.time)

    def _count_part(self, run: Run, in_event: bool) -> None:
        tally, count = self.tally, len(run.times)
        if self._detail or run.force is not None:
            deformation: Floats = tally.deformation(run.values)
            if run.force is not None:
                self.force.feed(run.times, deformation, run.force, tally.samples)
            if self._detail:
                self.events.record(Waveform(run.times, deformation, run.force))
        size = _SLICE if in_event and self._detail else count
        for first in range(0, count, size):
            tally.feed(run.values[first : first + size])
            time = float(run.times[min(first + size, count) - 1])
            self.announcer.damage(time, tally)
            self._note_history(time)

    def _note_history(self, time: float, always: bool = False) -> None:
        damage, last = self.tally.damage, self.state.history
        due = always or last is None or damage - last[1] > 5e-4 * max(1.0, damage) or time - last[0] >= 86400
        if due and self._detail:
            self.state.history = time, damage
            self.changes.history.append((time, damage))

    def _update_event(self, event: Event) -> None:
        motion, metres = self.motion.now, self.tally.deformation
        event.highest, event.lowest = metres(motion.event_highest), metres(motion.event_lowest)
        event.residual = metres(motion.value)
        self.events.extend(event, motion.last_motion, self.tally.damage)

    def _end_event(self, event: Event) -> None:
        self.motion.end_event()
        self._close_event(event)

    def _close_event(self, event: Event) -> None:
        self._update_event(event)
        self.events.close(event)
        self._note_history(self.motion.now.time, always=True)
        self._announce(event)

    def _announce(self, event: Event) -> None:
        self.announcer.event(event, self.status())
        self.changes.events[event.number] = event

    def _review(self) -> None:
        """Settle what the newest data allows, and say so if the verdict has changed."""
        events = self.events.state
        had_watches = bool(events.watches)
        if had_watches:
            self.events.resolve_watches(self.motion.now, self.faults.spacing, self.tally.damage)
        self.faults.trim()
        if events.current is None and all(watch.over for watch in events.watches):
            # Judging costs more than counting a message, so it waits for something that it depends on.
            motion, faults = self.motion.now, self.faults.state
            inputs = (
                round(self.tally.damage, 4),
                motion.started,
                round(motion.rest / motion.trigger),
                events.numbered,
            )
            if self.announcer.is_news((*inputs, len(events.watches), had_watches, faults.longest_blind)):
                self.announcer.verdict(self.status())

    def _follow(self, rescoring: Rescoring) -> None:
        """Bring everything beside the count into line with a changed config."""
        self.motion.stretch(rescoring.stretch)
        self.force.rescale(rescoring.deformation_ratio, rescoring.force_ratio)
        self.events.rescale(
            rescoring, self.tally.miner.damage + self.tally.state.carried + self.tally.state.assumed
        )
        if rescoring.restarted:
            self.tally.rezero(self.motion.now.value)
        self.screen.allow_jump()
        self.state.history = None


def warm_up(like: Monitor) -> None:
    """Compile or load the kernels now, so that no real sample waits for that."""
    sensor = like.member.sensor
    mid_stroke = sum(sensor.stroke or ()) / 2 / sensor.factor
    Monitor(like.member, like.settings).feed([Block([mid_stroke], 1.0, force=[0.0])])
