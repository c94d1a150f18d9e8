"""One sensor: its record, the timeline that fills it, and whether it is heard from."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import msgspec

from shm_agent.common.samples import Block
from shm_agent.common.shelf import NEVER, Shelf
from shm_agent.members.member import Member
from shm_agent.monitor.motion import MotionDetector
from shm_agent.monitor.screen import Screen
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.thresholds import trigger_of
from shm_agent.record.record import DAY, RetentionRules, SensorRecord, UpkeepMark
from shm_agent.record.reducer import Margins
from shm_agent.record.stretch import Stretch
from shm_agent.record.timeline import Timeline

_STALL, SILENCE = 5.0, 30.0  # seconds without a message, at the least
_LEAST_LEAD = 5.0  # seconds that the screen needs before a motion
_RATE_SECONDS, _BRIDGED = 60.0, 0.5
MOST_IN_MEMORY = 24e6
HORIZON = 90 * 86_400.0


class _State(msgspec.Struct):
    timed: bool = True
    notices: list[str] = []
    period: float = 0.0
    """The usual seconds between messages."""
    heartbeat: float = 0.0
    """Of a triggered logger, once it is known."""
    waits: list[float] = []
    rate: float = 0.0
    """Samples a second, of a sensor that sends no times."""
    owed: tuple[float, float, float] | None = None
    """After a stop: its last sample's time, when it was heard again, and the samples that it owes."""
    arrival: float | None = None
    silent: bool = False
    dark: float = 0.0
    """Seconds for which a silent sensor has brought nothing new."""
    interrupted: bool = False
    unreadable: int = 0
    """Messages since the last that could be read."""
    rejected: int = 0
    last_rejection: str | None = None
    missed: int = 0
    """Samples that were new, and could have no place."""
    stroke: list[tuple[float, float] | None] = []
    """The one that it was last opened with."""


class SensorFeed:
    """Without a `shelf`, the record is kept whole in memory, as far back as a small cap allows."""

    def __init__(
        self,
        member: Member,
        settings: MonitorSettings,
        shelf: Shelf[Stretch] | None = None,
        saved: dict[str, Any] | None = None,
        cap: float = MOST_IN_MEMORY,
        horizon: float = HORIZON,
    ) -> None:
        saved, sensor = saved or {}, member.sensor
        self.member, self.settings = member, settings
        self.state = state = msgspec.convert(saved.get("channel", {}), _State)
        self.trigger = trigger_of(member, settings) / member.metres_per_reading
        """As a reading."""
        self.force_factor_for = lru_cache(8)(lambda unit: sensor.force_factor_for(unit)[0])
        sparse = settings.logging != "continuous"
        margins = Margins(
            max(settings.event_lead, _LEAST_LEAD), settings.event_quiet + 3, settings.max_gap or 1e9
        )
        keeping = RetentionRules(
            lru_cache(8)(lambda unit: sensor.factor_for(unit)[0]),
            sensor.gate,
            self.trigger,
            None if sparse or shelf is None else margins,
            horizon,
            cap,
        )
        self.record = SensorRecord(keeping, shelf or Shelf(), saved.get("record"))
        self.timeline = Timeline(self.record, self.note_missed, sparse, saved.get("timeline"))
        if state.stroke and state.stroke != [sensor.stroke]:
            self.record.mark(UpkeepMark(self.record.end, "range", state.stroke[0]))
        state.stroke = [sensor.stroke]
        self.missed: list[tuple[float, float, bool]] = []
        """When samples could have no place, and whether they moved. Whoever reads it clears it."""
        self.stalled = False
        self.away = 0.0
        """Seconds before this start in which nothing was heard."""
        self._fruitless = 0.0
        self._units: tuple[str | None, str | None, bool] | None = None

    def saved(self) -> dict[str, Any]:
        return {"channel": self.state, "record": self.record.saved(), "timeline": self.timeline.state}

    def new_screen(self, stroke: tuple[float, float] | None, saved: dict[str, Any] | None) -> Screen:
        member = self.member
        if stroke != member.sensor.stroke:
            member = replace(member, sensor=replace(member.sensor, stroke=stroke))
        return Screen.of(member, self.settings, saved)

    def new_motion(self, saved: dict[str, Any] | None) -> MotionDetector:
        return MotionDetector.of(self.member, self.settings, saved)

    def feed(self, blocks: Sequence[Block], arrival: float | None) -> None:
        state, revision = self.state, self.record.state.revision
        if not (blocks := [block for block in blocks if len(block.values)]):
            return
        last = blocks[-1]
        self._note_units(last.unit, last.force_unit, last.force is not None)
        state.timed = last.start is not None or last.times is not None
        if not state.timed and arrival is not None:
            self._note_rate(sum(len(block.values) for block in blocks), arrival)
        # Where samples carry times, a gap shows by itself.
        lost = state.unreadable or int(not state.timed and (state.silent or state.interrupted))
        self.timeline.place(blocks, arrival, lost)
        state.unreadable, state.interrupted, self.stalled = 0, False, False
        if arrival is None:
            return
        waited = max(0.0, arrival - (state.arrival or arrival))
        if state.timed:
            state.period = len(last.values) * (last.step or self.timeline.state.spacing)
        else:
            state.period = max(0.9 * state.period, min(waited, 4 * max(state.period, _STALL)))
        if self.settings.logging == "triggered" and waited > 1:
            state.waits = waits = [*state.waits[-2:], waited]
            state.heartbeat = (
                max(waits) if len(waits) == 3 and max(waits) < 1.1 * min(waits) else state.heartbeat
            )
        state.arrival = arrival
        if self.record.state.revision != revision:
            state.silent, state.dark, self.away, self._fruitless = False, 0.0, 0.0, 0.0
        else:
            self._fruitless += waited

    def wait(self, idle: float) -> bool:
        """No message has come for `idle` seconds. Returns whether that has changed anything."""
        if idle + self._fruitless <= min(_STALL, self.settings.silent_after or _STALL):
            return False
        state, changed = self.state, False
        if not self.stalled and idle > max(_STALL, 3 * state.period):
            self.timeline.release()
            self.stalled = changed = True
        idle += self._fruitless
        if idle > (self.settings.silent_after or self._longest_silence):
            dark = idle + self.away
            if not state.silent or dark > state.dark + max(_STALL, 0.02 * state.dark):
                state.silent, state.dark, changed = True, dark, True
        return changed

    @property
    def _longest_silence(self) -> float:
        """A logger that need not send all the time is silent when its heartbeat stays away."""
        if self.settings.logging == "continuous":
            return max(SILENCE, 3 * self.state.period)
        return max(SILENCE, self.settings.max_gap or 3.5 * self.state.heartbeat or DAY)

    def _note_rate(self, samples: int, arrival: float) -> None:
        """Without times, only the size of its backlog shows that the sensor went on while we were away."""
        state, waited = self.state, max(0.0, arrival - (self.state.arrival or arrival))
        if self.away > self._longest_silence and self.record.end > NEVER:
            state.owed = self.record.end, arrival, _BRIDGED * state.rate * self.away
        if state.owed:
            before, since, owed = state.owed
            state.owed = (before, since, owed - samples) if owed > samples else None
            if state.owed and arrival - since > 2 * _STALL:
                state.owed = None
                self.record.note_loss_after(before)
        else:
            weight = min(1.0, waited / _RATE_SECONDS)
            state.rate += samples / max(waited, _RATE_SECONDS) - weight * state.rate

    def note_missed(self, stretch: Stretch, counts: bool = True) -> None:
        """Those of an import are not counted here, since it may be repeated."""
        self.state.missed += stretch.count * counts
        self.missed.append((stretch.start, stretch.end, self.record.moves(stretch)))

    def _note_units(self, unit: str | None, force_unit: str | None, has_force: bool) -> None:
        if (unit, force_unit, has_force) != self._units:
            self._units, sensor = (unit, force_unit, has_force), self.member.sensor
            notices = (
                sensor.factor_for(unit)[1],
                sensor.force_factor_for(force_unit)[1] if has_force else None,
            )
            self.state.notices = [text for text in notices if text]
