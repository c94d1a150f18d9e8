"""All the members of a site, and the one transaction that stores what they have counted."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import msgspec

from shm_agent.agent.block_buffer import BlockBuffer
from shm_agent.agent.dispatch import Dispatcher
from shm_agent.agent.housekeeping import DRAWN_AT_ONCE, Housekeeping
from shm_agent.agent.roster import MonitorRoster
from shm_agent.common.errors import StateError
from shm_agent.common.records import AuditEntry
from shm_agent.common.samples import Block
from shm_agent.common.shelf import NEVER, Shelf
from shm_agent.common.status import Status
from shm_agent.monitor.history import OnChange
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.sensor_feed import SILENCE
from shm_agent.record.stretch import Stretch
from shm_agent.settings import Settings
from shm_agent.site.shaking import Shaking
from shm_agent.site.site import Site
from shm_agent.store.store import Store
from shm_agent.store.tables import RecordTable

log = logging.getLogger(__name__)

_HISTOGRAM_DAMAGE = 1e-7
_HISTOGRAM_SECONDS = 3600.0
"""A histogram is saved when it has gained that much damage, or else this often."""
_SLICES_BEFORE_A_COMMIT = 4
_LARGE = 128  # sensors
_GATHER_FOR_EACH = 0.003
_STALL = 4.0
_LATEST_RELEASE = 0.7  # of the commit interval


class SiteRunner:
    """Changes collect in memory until `commit` stores them all, or fails and keeps them all.

    A member whose changed config needs a decision stops the opening, unless it is the one `decided`: then the
    others stay as they are stored. `now` is always a monotonic time.
    """

    def __init__(
        self,
        settings: Settings,
        store: Store,
        decided: str | None = None,
        decision: OnChange = "refuse",
        *,
        live: bool = True,
    ) -> None:
        self.store, self.roster = store, MonitorRoster(settings, store)
        logs = {}

        def load(member: str) -> dict[str, Any] | None:
            if saved := store.load(member):
                logs[member] = saved.pop("points", None)
            return saved

        self.roster.open_all(decided, decision, load)
        if refusals := [text for name, text in self.roster.refusals.items() if decided in (None, name)]:
            raise StateError("\n".join(refusals))
        self.monitors = self.roster.monitors
        if decided and decided not in self.monitors:
            raise StateError("\n".join(self.roster.refusals.values()))
        self.changed: set[str] = set()
        self.audit: list[AuditEntry] = []
        self._writes: list[Callable[[], None]] = []
        self._histograms: dict[str, tuple[float, float]] = {}
        self._heard_at: dict[str, float] = {}
        self._fed: set[str] = set()
        self._gatherer = BlockBuffer()
        self._defective: set[str] = set()
        self.forgives = False
        """Whether an error in counting marks its member as in doubt, and is not raised."""
        sensors = len(settings.sensors)
        self.gather_in_motion = sensors * _GATHER_FOR_EACH if sensors > _LARGE else 0.0
        """Seconds for which a large site lets its blocks, and so its alerts, wait while it shakes."""
        self._first_data = False
        self._configs: dict[str, str] = {}
        self._now = 0.0
        self._shakings = Shelf(
            RecordTable(store, "", "shakings", partial(msgspec.convert, type=Shaking), may_overlap=True)
        )
        self.site = Site(self.monitors, self._shakings, store.get("site"), live=live)
        self.site.timing.held = self.gather_in_motion
        self.dispatcher = Dispatcher(settings, self.monitors, store, logs)
        self._housekeeping = Housekeeping(self.site, store, settings.roll_up_after, self.also_write)
        away = max(0.0, time.time() - health["time"]) if (health := store.get("health")) else 0.0
        for readers in self.site.readers.values():
            readers[0].channel.away = readers[0].channel.state.dark + away
        for monitor in self.roster.newcomers:
            monitor.findings.state.since = self.site.time
        self._released_at = NEVER
        self._count_resting(store.get("resting") or {})
        self.welcome(self.monitors.values())

    @property
    def settings(self) -> Settings:
        return self.roster.settings

    @property
    def urgent(self) -> bool:
        """Whether someone is waiting for what the next commit holds."""
        waiting = self.dispatcher.urgent or self.dispatcher.prompt or self._writes or self.audit
        return bool(waiting or self._first_data or self._housekeeping.drawn >= DRAWN_AT_ONCE)

    def welcome(self, monitors: Iterable[Monitor]) -> None:
        """Take up monitors that have just been opened."""
        self.site.regroup()
        for monitor in list(monitors):
            member = monitor.member.id
            self.changed.add(member)
            self._histograms.pop(member, None)
            self._gatherer.forget(member)
            self._configs[member] = self.settings.member(member).digest()
            monitor.draws_later = self.gather_in_motion > 0
            if monitor.config_change:
                self.record(AuditEntry(time.time(), member, "config", monitor.config_change))
                self._rescore_sealed(monitor)
                self.dispatcher.report(member)
            self.collect(member, self._now)

    @property
    def has_news(self) -> bool:
        return bool(self.changed or self._gatherer.holding)

    def feed(self, member: str, blocks: Sequence[Block], arrival: float | None, now: float) -> None:
        self._heard_at[member], shaking = now, self.site.shaking
        may_wait = arrival is not None and (not shaking or self.gather_in_motion)
        if not (may_wait and self._gatherer.hold(member, blocks, arrival or 0.0, shaking)):
            self.release(member)
            self._count(member, blocks, arrival, now)

    def release(self, member: str | None = None) -> None:
        """Count the blocks that wait: one sensor's, before anything else is done to it, or all."""
        for name in [member] if member else list(self._gatherer.holding):
            if waiting := self._gatherer.take(name):
                self._count(name, waiting.blocks, waiting.arrival, self._now, waiting.quiet)

    def _count(
        self, member: str, blocks: Sequence[Block], arrival: float | None, now: float, rested: bool = False
    ) -> None:
        monitor = self.monitors[member]
        self._fed.add(member)
        self._first_data |= monitor.channel.record.end == NEVER
        with self._forgiving([member]):
            monitor.feed(blocks, arrival)
            for reader in self.site.readers[member] if rested else ():
                self.dispatcher.fill_in_rest(reader)
            self.collect(member, now)
        if blocks:
            self._gatherer.expect(monitor, blocks[-1])

    @contextmanager
    def _forgiving(self, members: Iterable[str]) -> Iterator[None]:
        """A defect must cost neither the other members nor the honesty of these."""
        try:
            yield
        except Exception:
            if not self.forgives:
                raise
            for member in members:
                if member not in self._defective:
                    log.exception(
                        "%s: samples could not be counted; the member is marked as in doubt", member
                    )
                self._defective.add(member)
                self.site.recounting.discard(member)
                for reader in self.site.readers[self.monitors[member].channel.member.id]:
                    reader.history.state.stale = None
                    reader.note_failure(time.time())
                    self.site.touched.add(reader.member.id)

    def _work_slice(self) -> None:
        with self._forgiving(sorted(self.site.recounting)[:1] or self.monitors):
            self.site.work(self._now)

    def collect(self, member: str, now: float) -> None:
        """Take up what has come of a member's sensor."""
        self._now = now
        self.site.collect(member, now)
        self._dispatch()

    def tick(self, now: float, listening: bool = True) -> None:
        """Let time pass. While messages wait unread, no sensor is taken for silent."""
        self._now = now
        for member, readers in self.site.readers.items() if listening else ():
            if (idle := now - self._heard_at.setdefault(member, now)) > _STALL:
                self.release(member)
                self._gatherer.forget(member)
            if readers[0].channel.wait(idle):
                self.site.collect(member, now)
        # Drawing would slow the thread that sends a shaking's alerts.
        self._housekeeping.may_draw = (
            now >= (self.site.timing.stirred_at or NEVER) + 4 * self.gather_in_motion
        )
        self.work()
        gathering = self.gather_in_motion and self.site.shaking and self._gatherer.holding
        if not (gathering and any(monitor.shaking for monitor in self.monitors.values())):
            self.step(now)
        self.dispatcher.tick(self.site.shaking, now)

    def work(self) -> bool:
        """Do a slice of what takes long. Returns whether there is more."""
        if self.site.busy:
            self.release()
            self._work_slice()
            self._first_data |= not self.site.busy and any(self.monitors[m].news for m in self.site.touched)
        else:
            self._housekeeping.work()
        self._dispatch()
        self.dispatcher.work()
        return self.site.busy or self._housekeeping.busy

    def step(self, now: float, at_once: bool = False) -> None:
        """The site step. `at_once` leaves no recount or review for later."""
        if at_once or self.site.shaking:
            self.release()
        if at_once:
            self.site.settle(now)
        ended = self.site.step(now)
        self._dispatch()
        if ended:
            self.dispatcher.summarise(ended, self.site.shakings)

    def wind_up(self) -> None:
        """Store all, where no service will go on from here: no shaking or notice is left waiting."""
        self.step(self._now, at_once=True)
        ended = self.site.end_all()
        self._dispatch()
        if ended:
            self.dispatcher.summarise(ended, self.site.shakings)
        self.dispatcher.tick(False, self._now)
        self.commit(self._now, final=True)

    def unheard(self, monitor: Monitor) -> float:
        """Seconds by which the member's time has gone on since its newest sample, where that is known."""
        channel = monitor.channel
        idle = self._now - self._heard_at.get(channel.member.id, self._now) + channel.away
        return idle if channel.timeline.state.clock.lead is not None and idle > SILENCE else 0.0

    def is_heard(self, monitor: Monitor) -> bool:
        """Whether its sensor has sent anything since this start."""
        return monitor.channel.member.id in self._fed

    def record(self, entry: AuditEntry) -> None:
        log.info("%s: %s", entry.member or "site", entry.message)
        self.audit.append(entry)

    def also_write(self, write: Callable[[], None]) -> None:
        """Make a write part of the next commit."""
        self._writes.append(write)

    def commit(
        self, now: float, *, final: bool = False, light: bool = False, also: Callable[[], None] | None = None
    ) -> Mapping[str, Status]:
        """Returns the status of each member that has changed. `final` saves every member and histogram.

        A `light` commit is one that the broker or an alert asks for. Blocks at rest go on waiting, and only
        their outlines are stored, which is enough to count them from after a crash.
        """
        self._now, store = now, self.store
        resting = self._resting(light and not self.site.shaking and not self.site.busy)
        for _ in range(_SLICES_BEFORE_A_COMMIT):
            if self.site.busy and not self.dispatcher.urgent:
                self._work_slice()
        self.step(now)
        monitors = [
            self.monitors[member]
            for member in (self.monitors if final else self.changed | self.dispatcher.logged)
        ]
        statuses = {monitor.member.id: monitor.status() for monitor in monitors}
        for monitor in monitors:
            self.site.announce(monitor, statuses[monitor.member.id])
            if final and (event := monitor.open_event):
                monitor.draw(event, whole=True)
            if final:
                monitor.draw_waiting()
        self._dispatch()
        self.dispatcher.prepare(monitors)
        histograms = {
            member for member, status in statuses.items() if final or self._histogram_due(status, now)
        }
        with store.transaction():
            for write in self._writes:
                write()
            for monitor in monitors:
                member = monitor.member.id
                histogram = monitor.histogram() if member in histograms else None
                store.save(
                    member,
                    monitor.saved() | {"points": self.dispatcher.saved(member)},
                    statuses[member],
                    histogram,
                )
                self.write_journal(monitor)
            if any(monitor.changes.waveforms for monitor in monitors):
                store.waveforms.keep_under(self.settings.waveform_cap)
            for entry in self.audit:
                store.journal.add_audit(entry)
            store.put(
                "resting",
                self._unopened | {m: each for m, each in resting.items() if m in self._gatherer.holding},
            )
            if self._configs:
                store.put("configs", (store.get("configs") or {}) | self._configs)
            self._shakings.write()
            store.put("site", self.site.saved())
            self.dispatcher.write()
            if also:
                also()
        for monitor in monitors:
            monitor.changes.clear()
            for shelf in monitor.shelves.each():
                shelf.written()
            self._housekeeping.consider(monitor)
        self._shakings.written()
        self._housekeeping.drawn = 0
        self._histograms |= {member: (statuses[member]["damage"], now) for member in histograms}
        self.dispatcher.written()
        self.changed.clear()
        self.audit.clear()
        self._writes.clear()
        self._configs.clear()
        self._first_data = False
        return statuses

    def _resting(self, light: bool) -> dict[str, Any]:
        """Count what waits, but for that which may be stored in outline."""
        if not light or self._now - self._released_at > _LATEST_RELEASE * self.settings.commit_interval:
            self._released_at = self._now
            self.release()
        outlines = {
            member: self._gatherer.outline(self.monitors[member]) for member in self._gatherer.holding
        }
        for member in [member for member, outline in outlines.items() if outline is None]:
            self.release(member)
        return outlines

    def _count_resting(self, resting: dict[str, Any]) -> None:
        """Those that a crash has left. They are of no use to a member that has just been sealed."""
        self._unopened = {member: each for member, each in resting.items() if member not in self.site.readers}
        for member, (packed, arrival) in resting.items():
            if (
                member in self.site.readers
                and (channel := self.monitors[member].channel).record.end > channel.record.state.sealed
            ):
                channel.timeline.dating.append(Stretch.unpack(packed), arrival)

    def write_journal(self, monitor: Monitor) -> None:
        """Inside the transaction: all of a member but its saved state."""
        member, changes, shelves = monitor.member.id, monitor.changes, monitor.shelves
        self.store.journal.add_history(member, monitor.installation, changes)
        self.store.waveforms.add(member, changes, shelves.events.unsaved)
        for shelf in shelves.each():
            shelf.write()

    def _dispatch(self) -> None:
        touched = self.site.touched
        while touched:
            monitor = self.monitors[touched.pop()]
            if monitor.news:
                self.site.announce(monitor)
                touched.discard(monitor.member.id)
            self.changed.add(monitor.member.id)
            self.dispatcher.collect(monitor)

    def _histogram_due(self, status: Status, now: float) -> bool:
        damage, saved_at = self._histograms.get(status["id"], (-1.0, now))
        return abs(status["damage"] - damage) > _HISTOGRAM_DAMAGE or now - saved_at > _HISTOGRAM_SECONDS

    def _rescore_sealed(self, monitor: Monitor) -> None:
        """Sealed events, waveforms and damage over time cannot be counted again, and are scaled."""
        if (rescoring := monitor.history.sealed_rescoring) is None:
            return
        member, floor, store = monitor.member.id, monitor.history.floor, self.store
        events = [
            event
            for event in monitor.shelves.events.between(NEVER, floor)
            if event.end <= floor and not event.open
        ]
        for event in events:
            rescoring.apply(event)
            monitor.shelves.events.put(event)
            monitor.findings.follow(event)

        def write() -> None:
            store.journal.revise_history(member, monitor.installation, floor, rescoring.damage)
            if (ratios := (rescoring.deformation_ratio, rescoring.force_ratio)) != (1, 1):
                store.waveforms.rescale(member, [event.number for event in events], *ratios)

        self.also_write(write)
