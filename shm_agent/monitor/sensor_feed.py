"""One sensor: its record, the timeline that fills it, and whether it is heard from."""

from collections.abc import Container, Sequence
from typing import Any

import msgspec

from shm_agent.common.faults import FaultKind
from shm_agent.common.samples import Block
from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.common.spans import overlap
from shm_agent.monitor.setup import Setup
from shm_agent.record.layers import ImportLayers
from shm_agent.record.record import DAY, RetentionRules, SensorRecord
from shm_agent.record.reducer import Margins
from shm_agent.record.stretch import Stretch
from shm_agent.record.timeline import Timeline

_STALL, SILENCE = 5.0, 30.0  # seconds without a message, at the least
_LEAST_LEAD = 5.0  # seconds that the screen needs before a motion
_RATE_SECONDS, _BRIDGED = 60.0, 0.5
MOST_IN_MEMORY = 24e6
HORIZON = 90 * 86_400.0
_SAME_MOTION = 10.0  # seconds


class Uncounted(msgspec.Struct):
    """Samples that showed motion, or may have, and that are not in the record."""

    start: float
    end: float
    fault: FaultKind
    imported: int = 0
    earthquake: bool = False
    """They swung as in an earthquake, at a time that is known."""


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
    heard_until: float = ALWAYS
    """Where its record ended when it last did. A card may have taken the record further."""
    interrupted: bool = False
    unreadable: int = 0
    """Messages since the last that could be read."""
    rejected: int = 0
    last_rejection: str | None = None
    missed: int = 0
    """Samples that were new, and could have no place."""
    uncounted: list[Uncounted] = []


class SensorFeed:
    """Without a `shelf`, the record is kept whole in memory, as far back as a small cap allows.

    `aside` holds the samples that imports have displaced.
    """

    def __init__(
        self,
        setup: Setup,
        shelf: Shelf[Stretch] | None = None,
        aside: Shelf[Stretch] | None = None,
        saved: dict[str, Any] | None = None,
        cap: float = MOST_IN_MEMORY,
        horizon: float = HORIZON,
    ) -> None:
        saved = saved or {}
        self.setup, self.id = setup, setup.member.id
        self.state = msgspec.convert(saved.get("channel", {}), _State)
        self.shelves, self._reduces = (shelf or Shelf(), aside or Shelf()), shelf is not None
        self.record = SensorRecord(self._keeping(horizon, cap), self.shelves[0], saved.get("record"))
        self.layers = ImportLayers(self.record, self.shelves[1], saved.get("layers"))
        self.timeline = Timeline(self.record, self.note_missed, saved.get("timeline"))
        self.stalled = False
        self.away = 0.0
        """Seconds before this start in which nothing was heard."""
        self._fruitless = 0.0
        self._units: tuple[str | None, str | None, bool] | None = None

    def saved(self) -> dict[str, Any]:
        saved = {"channel": self.state, "record": self.record.saved(), "timeline": self.timeline.state}
        return saved | {"layers": self.layers.state} if self.layers.state.spans else saved

    def configure(self, setup: Setup) -> None:
        former, self.setup, self._units = self.setup, setup, None
        self.record.keep_by(self._keeping(self.record.keeping.horizon, self.record.keeping.cap))
        if former.member.sensor.stroke != setup.member.sensor.stroke and self.record.end > NEVER:
            self.record.note_range(former.member.sensor.stroke)

    def lay(self, stretch: Stretch) -> None:
        """Imported samples, which take the place of any that the record has for their time."""
        record = self.record
        if (sealed := stretch.between(NEVER, record.state.sealed)) and record.moves(sealed):
            imported, strong = sealed.source.imported, record.is_strong(sealed)
            self.note_uncounted(Uncounted(sealed.start, sealed.end, "late", imported, strong))
        if unsealed := stretch.between(record.state.sealed, ALWAYS):
            self.layers.lay(unsealed)
            self.timeline.dating.follow_the_record(unsealed.start)

    def follow_import(self, number: int, undone: Container[int]) -> None:
        """An import has been undone, or its undoing has."""
        if number in undone:
            self.layers.withdraw(number, undone)
        else:
            self.layers.reinstate(number)
        self.timeline.dating.follow_the_record(self.layers.state.spans[number][0])

    def seal(self, time: float) -> None:
        self.record.seal(time)
        self.layers.seal(time)

    def resume_after(self, seconds: float) -> None:
        """The agent has been stopped for so long."""
        self.away = self.state.dark + seconds

    def note_loss(self) -> None:
        """Messages may be lost. Where samples carry times, their gap shows that by itself."""
        self.state.interrupted = True

    def reject(self, reason: str, lost: bool = True) -> None:
        """A message could not be read, or only in part."""
        state = self.state
        state.rejected, state.last_rejection = state.rejected + 1, reason
        state.unreadable += lost

    def note_missed(self, stretch: Stretch) -> None:
        """Samples of the stream were new, and could have no place."""
        self.state.missed += stretch.count
        if self.record.moves(stretch):
            self.note_uncounted(Uncounted(stretch.start, stretch.end, "late"))

    def note_uncounted(self, new: Uncounted) -> None:
        for old in self.state.uncounted:
            if (old.fault, old.imported) == (new.fault, new.imported) and overlap(old, new, _SAME_MOTION):
                old.start, old.end = min(old.start, new.start), max(old.end, new.end)
                old.earthquake |= new.earthquake
                return
        self.state.uncounted.append(new)

    def _keeping(self, horizon: float, cap: float) -> RetentionRules:
        setup, settings = self.setup, self.setup.settings
        sparse, margins = settings.logging != "continuous", None
        if self._reduces and not sparse:
            lead = max(settings.event_lead, _LEAST_LEAD)
            margins = Margins(lead, settings.event_quiet + 3, settings.max_gap or 1e9)
        gate = setup.member.sensor.gate
        return RetentionRules(setup.factor_for, gate, setup.trigger, margins, horizon, cap, sparse)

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
        if self.setup.settings.logging == "triggered" and waited > 1:
            state.waits = waits = [*state.waits[-2:], waited]
            state.heartbeat = (
                max(waits) if len(waits) == 3 and max(waits) < 1.1 * min(waits) else state.heartbeat
            )
        state.arrival = arrival
        if self.record.state.revision != revision:
            state.silent, state.dark, self.away, self._fruitless = False, 0.0, 0.0, 0.0
            state.heard_until = self.record.end
        else:
            self._fruitless += waited

    def wait(self, idle: float) -> bool:
        """No message has come for `idle` seconds. Returns whether that has changed anything."""
        if idle + self._fruitless <= min(_STALL, self.setup.settings.silent_after or _STALL):
            return False
        state, changed = self.state, False
        if not self.stalled and idle > max(_STALL, 3 * state.period):
            self.timeline.release()
            self.stalled = changed = True
        idle += self._fruitless
        if idle > (self.setup.settings.silent_after or self._longest_silence):
            dark = idle + self.away
            if not state.silent or dark > state.dark + max(_STALL, 0.02 * state.dark):
                state.silent, state.dark, changed = True, dark, True
        return changed

    @property
    def _longest_silence(self) -> float:
        """A logger that need not send all the time is silent when its heartbeat stays away."""
        if self.setup.settings.logging == "continuous":
            return max(SILENCE, 3 * self.state.period)
        return max(SILENCE, self.setup.settings.max_gap or 3.5 * self.state.heartbeat or DAY)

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

    def _note_units(self, unit: str | None, force_unit: str | None, has_force: bool) -> None:
        if (unit, force_unit, has_force) != self._units:
            self._units, sensor = (unit, force_unit, has_force), self.setup.member.sensor
            notices = (
                sensor.factor_for(unit)[1],
                sensor.force_factor_for(force_unit)[1] if has_force else None,
            )
            self.state.notices = [text for text in notices if text]
