"""One member from samples to status: record → count → what the site has found → verdict → alerts."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from shm_agent.common.faults import FaultKind
from shm_agent.common.records import Changes, Event, Waveform
from shm_agent.common.samples import Block
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.status import Status
from shm_agent.members.member import Member
from shm_agent.monitor.alerts import AlertRules
from shm_agent.monitor.counter import each_once
from shm_agent.monitor.findings import AssumedDamage, Findings, ShakingFinding
from shm_agent.monitor.history import CountChanges, MemberHistory, OnChange, Shelves
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.snapshot import inputs_of
from shm_agent.monitor.status import status_of
from shm_agent.monitor.trace import trace
from shm_agent.record.record import UpkeepMark

_DRAW_EVERY = 15.0  # seconds of an open event
_MOST_REDRAWN = 20
_SAME_MOTION, _LASTING = 10.0, 60.0


class _State(msgspec.Struct):
    installation: int = 1
    drawn: tuple[int, float] = (0, NEVER)
    """An event, and the time up to which its waveform is stored."""
    undrawn: list[tuple[int, float, float, float]] = []
    """Parts of waveforms that wait: the event, the times and its zero."""


class Monitor:
    """A state machine with no I/O, threads or clock. What it produces collects in `changes` and `shelves`.

    A member without a sensor shares its partner's `channel`. Without `detail` there are no waveforms.
    """

    def __init__(
        self,
        member: Member,
        settings: MonitorSettings,
        channel: SensorFeed | None = None,
        shelves: Shelves | None = None,
        saved: dict[str, Any] | None = None,
        *,
        on_change: OnChange = "refuse",
        detail: bool = True,
        changes: Changes | None = None,
    ) -> None:
        saved = saved or {}
        self.member, self.settings, self._detail = member, settings, detail
        self.channel, self.shelves = channel or SensorFeed(member, settings), shelves or Shelves()
        self.changes = changes or Changes()
        self._state = msgspec.convert(saved.get("monitor", {}), _State)
        self.findings = Findings(saved.get("findings"))
        self.announcer = AlertRules(self.changes.alerts, settings, saved.get("announced"))
        self.history = MemberHistory(member, self.channel, self.shelves, self.changes, saved.get("history"))
        self.config_change = None
        """A sentence, if the saved count was made with another config."""
        if "counter" in saved:
            self.config_change = self.history.resume(saved["counter"], saved.get("histogram"), on_change)
        self.channel.record.readers.append(self.history)
        self.news = False
        """Something other than new cycles may have changed the verdict."""
        self.draws_later = False
        """Waveforms wait for `draw_waiting`, so that the verdicts of a large site need not wait for them."""
        self._signs = self.history.counter.force.changes

    def begin_like(self, partner: "Monitor") -> None:
        """A member without a sensor, new to a site, takes on its partner's past and doubts."""
        self.history.begin_like(partner.history)
        margin, said = self.member.margin, partner.findings.state
        self.findings.state.entries = [
            msgspec.structs.replace(each, event=None, added=each.added * margin) for each in said.entries
        ]
        self.findings.state.assumed = [
            AssumedDamage(each.time, each.damage * margin) for each in said.assumed
        ]
        self.findings.state.vouched, self.findings.state.settled = said.vouched, list(said.settled)

    def saved(self) -> dict[str, Any]:
        """All but the shelves and the histogram, which is large and holds no damage of its own."""
        saved = {
            "monitor": self._state,
            "history": self.history.saved(),
            "counter": self.history.counter.saved(histogram=False),
            "findings": self.findings.state,
            "announced": self.announcer.state,
        }
        return saved | {"sensor": self.channel.saved()} if self.has_sensor else saved

    def histogram(self) -> bytes:
        packed: bytes = self.history.counter.ledger.miner.state()["histogram"]
        return packed

    @property
    def has_sensor(self) -> bool:
        return self.member.estimated_from is None

    @property
    def installation(self) -> int:
        return self._state.installation

    @property
    def time(self) -> float | None:
        """Of the newest counted sample."""
        return self.history.counter.time

    @property
    def damage(self) -> float:
        return self.history.counter.ledger.damage + self.findings.beside_the_count(ALWAYS)

    @property
    def samples(self) -> int:
        return self.history.counter.ledger.samples

    @property
    def open_event(self) -> Event | None:
        return self.history.counter.state.current

    @property
    def shaking(self) -> bool:
        """Whether an event is open and its samples are still coming."""
        return self.history.counter.state.current is not None and not self.channel.stalled

    def feed(self, blocks: Sequence[Block], arrival: float | None = None) -> None:
        """Record blocks that came at the Unix time `arrival`, or that come from a recording."""
        self.channel.feed(blocks, arrival)

    def note_loss(self) -> None:
        """Messages may be lost. Where samples carry times, their gap shows that by itself."""
        self.channel.state.interrupted = True

    def reject(self, reason: str, lost: bool = True) -> None:
        """A message could not be read, or only in part."""
        state = self.channel.state
        state.rejected, state.last_rejection = state.rejected + 1, reason
        state.unreadable += lost

    def note_failure(self, arrival: float) -> None:
        """Samples were taken and may not have been counted, so anything may have happened in them."""
        self.note_missed(self.time or arrival, self.time or arrival, "gap")

    def note_missed(self, start: float, end: float, cause: FaultKind) -> None:
        """Samples that could not be counted show that the member moved, or may have."""
        self.news = True
        for doubt in self.findings.doubts:
            if (
                doubt.cause == "missed"
                and start <= doubt.end + _SAME_MOTION
                and end >= doubt.start - _SAME_MOTION
            ):
                doubt.start, doubt.end = min(doubt.start, start), max(doubt.end, end)
                doubt.faults = each_once([*doubt.faults, cause])
                return
        event = self.add_unrecorded(start, end, [cause])
        self.findings.replace(
            None, ShakingFinding(start, end, [cause], "missed", event=event.number, recorded=False)
        )

    def add_unrecorded(self, start: float, end: float, faults: list[FaultKind]) -> Event:
        """A shaking that left no usable samples here."""
        number, damage = self.history.new_number(), self.history.counter.ledger.damage
        event = Event(number, start, end, damage, faults=faults, open=False, recorded=False, doubted=True)
        self.shelves.events.put(event)
        return event

    def interrupt(self) -> None:
        """Decide on all that waits, and end the open event: the stream has ended, or someone steps in."""
        self.channel.timeline.release()
        self.channel.record.mark(UpkeepMark(self.channel.record.end, "break"))

    def collect(self) -> CountChanges | None:
        """Take up what the count has produced, and raise the alerts that need no verdict."""
        counter, announcer = self.history.counter, self.announcer
        counter.catch_up()
        if self.channel.stalled:
            counter.flush()
        if outcome := self.history.outcome():
            self._take(outcome)
        if self._detail and (event := counter.state.current):
            self.draw(event, whole=self.channel.stalled)
        if counter.force.changes != self._signs:
            self._signs, self.news = counter.force.changes, True
        time = counter.time or 0.0
        if self.has_sensor and self.channel.state.silent:
            announcer.fault("silent", time)
        elif announcer.active_faults:
            announcer.sound_data(time, self.findings.state.warnings)
        announcer.damage(time, self.damage, self.samples)
        return outcome

    def status(self) -> Status:
        known = inputs_of(
            self.member,
            self.installation,
            self.channel,
            self.history,
            self.findings,
            self.announcer.active_faults,
        )
        return status_of(known, self.member, self.settings)

    def waveform(self, start: float, end: float, zero: float) -> Waveform:
        """The counted samples that are kept whole, after `start` and up to `end`."""
        samples, still = trace(self.channel, start, end, self.history.floor)
        samples = samples.between(start, end)
        whole = np.ones(len(samples.times), bool)
        for first, last in still:
            whole &= (samples.times < first) | (samples.times > last)
        times, readings, force = samples if whole.all() else samples.pick(whole)
        return Waveform(
            times, (readings - zero) * self.member.metres_per_reading, force if self.has_sensor else None
        )

    def draw(self, event: Event, whole: bool) -> None:
        """Add to an event's stored waveform. It comes from the record, so a crash costs none of it."""
        number, drawn = self._state.drawn
        start = drawn if number == event.number else event.start - self.settings.event_lead - 1e-4
        end = min(self.time or NEVER, event.end + self.channel.settings.event_quiet)
        if event.open and end == self.time:
            end -= 1e-4  # More samples may come under the newest stamp.
        if end > start and (whole or end > start + _DRAW_EVERY):
            self._state.drawn = event.number, end
            self._state.undrawn.append((event.number, start, end, event.zero))
            if not self.draws_later:
                self.draw_waiting()

    @property
    def has_undrawn(self) -> bool:
        return bool(self._state.undrawn)

    def draw_waiting(self) -> None:
        parts, self._state.undrawn = self._state.undrawn, []
        for number, start, end, zero in parts:
            if len((waveform := self.waveform(start, end, zero)).times):
                self.changes.waveforms.append((number, waveform))
        for number, start, end, _ in parts if self.draws_later else ():
            for event in self.history.events(start, end):
                if event.number == number:
                    self.shelves.events.put(event)  # so that the store ranks its waveform

    def _take(self, outcome: CountChanges) -> None:
        changes, findings = self.changes, self.findings
        if revision := outcome.revision:
            self.news = True
            changes.rewritten_from = min(revision.start, changes.rewritten_from or ALWAYS)
            changes.history = [point for point in changes.history if point.time < revision.start]
            self.announcer.damage_is_now(self.damage)
            for event in outcome.events:
                findings.follow(event)
        for point in outcome.history:
            point = point._replace(damage=point.damage + findings.beside_the_count(point.time))
            changes.history.append(point)
            if point.samples and point.damage <= self.damage:
                self.announcer.damage(point.time, point.damage, point.samples)
        for fault in outcome.faults if self.has_sensor else ():
            self.announcer.fault(fault.kind, fault.end, fault.end - fault.start >= _LASTING)
        if self._detail:
            self._draw_all(outcome)

    def _draw_all(self, outcome: CountChanges) -> None:
        changes, events = self.changes, outcome.events
        if outcome.revision:
            void = {event.number for event in (*events, *outcome.withdrawn)}
            changes.redrawn |= void
            changes.waveforms = [each for each in changes.waveforms if each[0] not in void]
            self._state.undrawn = [part for part in self._state.undrawn if part[0] not in void]
            if self._state.drawn[0] in void:
                self._state.drawn = 0, NEVER
            small = sorted(events, key=lambda event: event.damage_added)[:-_MOST_REDRAWN]
            void -= {event.number for event in small if not self.history.counter.yields_in(event)}
            events = [event for event in events if event.number in void]
        drawn = self._state.drawn
        for event in events:
            if not event.open:
                self.draw(event, whole=True)
        if (current := self.open_event) and current.number == drawn[0]:
            self._state.drawn = drawn


def warm_up(like: Monitor) -> None:
    """Compile or load the kernels now, so that no real sample waits for that."""
    member, settings = like.channel.member, like.channel.settings
    mid_stroke = sum(member.sensor.stroke or ()) / 2 / member.sensor.factor
    trial = Monitor(member, settings, SensorFeed(member, settings, Shelves.in_memory().stretches))
    trial.feed([Block(np.full(2000, mid_stroke), 1.0, 0.01, force=np.zeros(2000))])
    trial.saved()
