"""All the members of a site, and the one transaction that stores what they have counted."""

import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from shm_agent.agent import inheritance
from shm_agent.agent.block_buffer import BlockBuffer
from shm_agent.agent.dispatch import Dispatcher
from shm_agent.agent.housekeeping import DRAWN_AT_ONCE, Housekeeping
from shm_agent.agent.roster import Roster
from shm_agent.agent.saving import Saver
from shm_agent.common.errors import StateError
from shm_agent.common.samples import Block
from shm_agent.common.shelf import NEVER
from shm_agent.common.status import Status
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.sensor_feed import SILENCE, Uncounted
from shm_agent.record.stretch import Stretch
from shm_agent.settings import Settings
from shm_agent.site.motion_measures import warm_up
from shm_agent.site.shakings import Shaking
from shm_agent.store.store import Store

log = logging.getLogger(__name__)

_SLICES_BEFORE_A_COMMIT = 4
_LARGE = 128  # sensors
_GATHER_FOR_EACH = 0.003
_STALL = 4.0
_LATEST_RELEASE = 0.7  # of the commit interval

Write = Callable[[], None]


class SiteRunner:
    """Changes collect in memory until `commit` stores them all, or fails and keeps them all.

    A member whose changed config needs a decision stops the opening, unless a command is `deciding` about
    one: then such members stay as they are stored. `now` is always a monotonic time.
    """

    def __init__(
        self, settings: Settings, store: Store, deciding: str | None = None, *, live: bool = True
    ) -> None:
        self.store, self.roster = store, Roster(settings, store, live)
        self.site, self._now = self.roster.site, 0.0
        self.monitors: dict[str, Monitor] = {}
        """Of the config's members, in its order."""
        self.changed: set[str] = set()
        self.survives_defects = False
        """Whether an error in counting puts its member in doubt, and is not raised."""
        sensors = len(settings.sensors)
        self.gather_in_motion = sensors * _GATHER_FOR_EACH if sensors > _LARGE else 0.0
        """Seconds for which a large site lets its blocks, and so its alerts, wait while it shakes."""
        self.site.timing.held = self.gather_in_motion
        self.dispatcher = Dispatcher(settings, self.monitors, store, self.roster.points)
        self._saver, self._buffer = Saver(self.roster, store), BlockBuffer()
        self._housekeeping = Housekeeping(self.site, store, settings.roll_up_after, self.also_write)
        self._writes: list[Write] = []
        self._heard_at: dict[str, float] = {}
        self._fed: set[str] = set()
        self._defective: set[str] = set()
        self._awaited, self._released_at = False, NEVER
        if left := store.get(inheritance.KEY):
            inheritance.inherit(self.roster, left)
            self.also_write(lambda: store.put(inheritance.KEY, None))
        for member, (packed, arrival) in (store.get("resting") or {}).items():  # which a crash has left
            self.roster.sensors[member].timeline.dating.append(Stretch.unpack(packed), arrival)
        if (refusals := self.follow(settings, deciding)) and deciding is None:
            raise StateError("\n".join(refusals.values()))
        away = max(0.0, time.time() - health["time"]) if (health := store.get("health")) else 0.0
        for sensor in self.roster.sensors.values():
            sensor.resume_after(away)
        if live:
            warm_up()

    @property
    def settings(self) -> Settings:
        return self.roster.settings

    @property
    def urgent(self) -> bool:
        """Whether someone is waiting for what the next commit holds."""
        waiting = self.dispatcher.urgent or self.dispatcher.prompt or self._writes or self.roster.audit
        return bool(waiting or self._awaited or self._housekeeping.drawn >= DRAWN_AT_ONCE)

    @property
    def has_news(self) -> bool:
        return bool(self.changed or self._buffer.holding)

    def follow(self, settings: Settings, leave_alone: str | None = None) -> dict[str, str]:
        """Take on a config. Returns a refusal for each member whose change needs a decision."""
        self.release()
        refusals, known = self.roster.follow(settings, leave_alone), self.roster.monitors
        self.monitors.clear()
        self.monitors |= {spec.id: known[spec.id] for spec in settings.members if spec.id in known}
        waiting = {name for name in self.monitors if self.roster.change_of(name)}
        self._saver.note_configs(
            {spec.id: "" if spec.id in waiting else spec.digest() for spec in settings.members}
        )
        self.dispatcher.say_left(known.keys() - self.monitors.keys())
        for sensor, readers in self.site.readers.items():
            self._buffer.forget(sensor)
            self.collect(readers[0].member.id, self._now)
        return refusals

    def feed(self, member: str, blocks: Sequence[Block], arrival: float | None, now: float) -> None:
        self._heard_at[member], shaking = now, self.site.shaking
        may_wait = arrival is not None and (not shaking or self.gather_in_motion)
        if not (may_wait and self._buffer.hold(member, blocks, arrival or 0.0, shaking)):
            self.release(member)
            self._count(member, blocks, arrival, now)

    def release(self, member: str | None = None) -> None:
        """Count the blocks that wait: one sensor's, before anything else is done to it, or all."""
        for name in [member] if member else list(self._buffer.holding):
            if waiting := self._buffer.take(name):
                self._count(name, waiting.blocks, waiting.arrival, self._now, waiting.quiet)

    def _count(
        self, member: str, blocks: Sequence[Block], arrival: float | None, now: float, rested: bool = False
    ) -> None:
        monitor = self.monitors[member]
        self._fed.add(member)
        self._awaited |= monitor.sensor.record.end == NEVER
        with self._surviving_a_defect([member]):
            monitor.sensor.feed(blocks, arrival)
            if rested:
                for reader in self.site.readers[member]:
                    self.dispatcher.fill_in_rest(reader)
            self.collect(member, now)
        if blocks:
            self._buffer.expect(monitor, blocks[-1])

    @contextmanager
    def _surviving_a_defect(self, members: Collection[str]) -> Iterator[None]:
        """On an exception, log it, put these members in doubt, and go on with the rest.

        A recount that has failed stays due, which is a doubt that no inspection clears.
        """
        try:
            yield
        except Exception:
            if not self.survives_defects:
                raise
            if new := [member for member in members if member not in self._defective]:
                log.exception("samples could not be counted, so these are in doubt: %s", ", ".join(new[:20]))
                self._defective.update(new)
            for member in members:
                monitor = self.site.monitors[member]
                if not monitor.history.failed:
                    newest = monitor.sensor.record.end if monitor.sensor.record.end > NEVER else time.time()
                    monitor.sensor.note_uncounted(Uncounted(newest, newest, "gap"))
                self.site.note_failure(monitor)

    def collect(self, member: str, now: float) -> None:
        """Take up what has come of a member's sensor."""
        self._now = now
        self.site.collect(member, now)
        self._dispatch()

    def tick(self, now: float, listening: bool = True) -> None:
        """Let time pass. While messages wait unread, no sensor is taken for silent."""
        self._now = now
        if listening:
            for monitor in self.site.sensors:
                member = monitor.member.id
                if (idle := now - self._heard_at.setdefault(member, now)) > _STALL:
                    self.release(member)
                    self._buffer.forget(member)
                if monitor.sensor.wait(idle):
                    self.site.collect(member, now)
        # Drawing would slow the thread that sends a shaking's alerts.
        self._housekeeping.may_draw = (
            now >= (self.site.timing.stirred_at or NEVER) + 4 * self.gather_in_motion
        )
        self.work()
        gathering = self.gather_in_motion and self.site.shaking and self._buffer.holding
        if not (gathering and any(monitor.shaking for monitor in self.monitors.values())):
            self.step(now)
        self.dispatcher.tick(self.site.shaking, now)

    def work(self) -> bool:
        """Do a slice of what takes long. Returns whether there is more."""
        if self.site.busy:
            self.release()
            self._work_slice()
            self._awaited |= not self.site.busy
        else:
            self._housekeeping.work()
        self._dispatch()
        self.dispatcher.work()
        return self.site.busy or self._housekeeping.busy

    def _work_slice(self) -> None:
        with self._surviving_a_defect(sorted(self.site.recounting)[:1] or self.monitors):
            self.site.work(self._now)

    def step(self, now: float, at_once: bool = False) -> None:
        """The site step. `at_once` leaves no recount or review for later."""
        if at_once or self.site.shaking:
            self.release()
        with self._surviving_a_defect(self.monitors):
            if at_once:
                self.site.settle(now)
            self._summarise(self.site.step(now))

    def wind_up(self) -> None:
        """Store all, where no service will go on from here: no shaking or notice is left waiting."""
        self.step(self._now, at_once=True)
        self._summarise(self.site.end_all())
        for monitor in self.monitors.values():
            self.site.announce(monitor, at_once=True)
        self._dispatch()
        self.dispatcher.tick(False, self._now)
        self.commit_all(self._now)

    def _summarise(self, ended: list[Shaking]) -> None:
        self._dispatch()
        if ended:
            self.dispatcher.summarise(ended, self.site.shakings)

    def unheard(self, monitor: Monitor) -> float:
        """Seconds by which the member's time has gone on since its newest sample, where that is known."""
        sensor = monitor.sensor
        idle = self._now - self._heard_at.get(sensor.id, self._now) + sensor.away
        return idle if sensor.timeline.state.clock.lead is not None and idle > SILENCE else 0.0

    def is_heard(self, monitor: Monitor) -> bool:
        """Whether its sensor has sent anything since this start."""
        return monitor.sensor.id in self._fed

    def also_write(self, write: Write) -> None:
        """Make a write part of the next commit."""
        self._writes.append(write)

    def commit(self, now: float, also: Write | None = None) -> Mapping[str, Status]:
        """Count all that waits, and store what has changed. Returns the status of each member that has."""
        self._release_all(now)
        return self._commit({}, also)

    def commit_promptly(self, now: float, also: Write | None = None) -> Mapping[str, Status]:
        """A commit that the broker or an alert asks for.

        Blocks at rest go on waiting. Only their outlines are stored, which is enough to count them after a
        crash.
        """
        self._now = now
        overdue = now - self._released_at > _LATEST_RELEASE * self.settings.commit_interval
        if overdue or self.site.shaking or self.site.busy:
            return self.commit(now, also)
        outlines = {member: self._buffer.outline(self.monitors[member]) for member in self._buffer.holding}
        for member in [member for member, outline in outlines.items() if outline is None]:
            self.release(member)
        return self._commit(outlines, also)

    def commit_all(self, now: float, also: Write | None = None) -> Mapping[str, Status]:
        """The last commit, which saves every member, histogram and waveform."""
        self._release_all(now)
        return self._commit({}, also, last=True)

    def _release_all(self, now: float) -> None:
        self._now = self._released_at = now
        self.release()

    def _commit(
        self, resting: dict[str, Any], also: Write | None, last: bool = False
    ) -> Mapping[str, Status]:
        now, store = self._now, self.store
        for _ in range(_SLICES_BEFORE_A_COMMIT):
            if self.site.busy and not self.dispatcher.urgent:
                self._work_slice()
        self.step(now)
        names = self.site.monitors if last else self.changed | self.dispatcher.logged
        monitors = [self.site.monitors[name] for name in names]
        statuses = {monitor.member.id: monitor.status() for monitor in monitors}
        for monitor in monitors:
            self.site.announce(monitor, statuses[monitor.member.id])
            if last and (event := monitor.open_event):
                monitor.drawer.note(event, monitor.settings.event_lead, 0.0)
            if last or not self.gather_in_motion:
                monitor.drawer.draw()
        self._dispatch()
        shown = {
            name: statuses[name] for name in (self.monitors if last else statuses) if name in self.monitors
        }
        self.dispatcher.prepare(shown, last)
        with store.transaction():
            for write in self._writes:
                write()
            self._saver.write(statuses, self.dispatcher.saved, now, last)
            store.put("resting", {m: each for m, each in resting.items() if m in self._buffer.holding})
            self.dispatcher.write()
            if also:
                also()
        self._saver.written()
        self.dispatcher.written()
        self._housekeeping.consider(monitors)
        self.changed.clear()
        self._writes.clear()
        self._awaited = False
        return shown

    def _dispatch(self) -> None:
        unreported = self.site.unreported
        while unreported:
            monitor = self.site.monitors[member := unreported.pop()]
            self.changed.add(member)
            if member not in self.monitors:  # It has left the config, and ages in silence.
                monitor.changes.alerts.clear()
                continue
            if monitor.verdict_is_stale and not self.site.is_held(member):
                self.site.announce(monitor)
                unreported.discard(member)
            self.dispatcher.collect(monitor)
