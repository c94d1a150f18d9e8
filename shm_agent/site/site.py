"""The site step: from what the members have counted to shakings, proofs and the verdicts' alerts."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple
from zlib import crc32

from shm_agent.common.faults import BLINDING
from shm_agent.common.proof import Proof
from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.common.statements import Statement, Statements
from shm_agent.common.status import Status
from shm_agent.monitor.counter import LEAD_IN
from shm_agent.monitor.history import CountChanges
from shm_agent.monitor.monitor import Monitor
from shm_agent.site import labels
from shm_agent.site.clocks import SiteClock
from shm_agent.site.config_history import ConfigHistory
from shm_agent.site.derivation import Derivation
from shm_agent.site.observation import AROUND, REACH
from shm_agent.site.proofs import Proofs
from shm_agent.site.shakings import Shaking, Shakings
from shm_agent.site.timing import ReviewTiming, is_restless

_CLOCKS_EVERY = 5.0


class _Progress(NamedTuple):
    """How far a member's count had come when the site last looked."""

    position: float
    newest: float
    faults: int
    silent: bool
    stalled: bool
    uncounted: list[float]
    """When each earthquake began that its sensor has shown and that could not be counted."""

    @classmethod
    def of(cls, monitor: Monitor) -> "_Progress":
        counter, sensor = monitor.history.counter, monitor.sensor
        faults, silent = counter.faults.numbered, sensor.state.silent
        uncounted = [each.start for each in sensor.state.uncounted if each.earthquake]
        return cls(counter.position, counter.seen[1], faults, silent, monitor.stalled, uncounted)


class Site:
    """`monitors` has every member that the site has had. `now` is a monotonic time in seconds.

    Unwatched time is a doubt only at a `live` site, and not in a recording.
    """

    def __init__(
        self,
        monitors: Mapping[str, Monitor],
        config: ConfigHistory,
        statements: Statements | None = None,
        shelf: Shelf[Shaking] | None = None,
        saved: dict[str, Any] | None = None,
        *,
        live: bool = True,
    ) -> None:
        saved, self._live = saved or {}, live
        self.monitors, self.config, self.statements = monitors, config, statements or Statements()
        self.shakings = Shakings(shelf or Shelf())
        self.clock = SiteClock(saved.get("clock"), self.shakings)
        self.derivation = Derivation(
            monitors, config, self.statements, self.shakings, self.clock, saved.get("shakings")
        )
        self._proofs = Proofs(monitors, config, self.statements, self.shakings, self.clock, live)
        self.timing = ReviewTiming(live, lambda: self.time)
        self.unreported: set[str] = set()
        """The members that have something new to store or send. Whoever reads it clears it."""
        self.recounting: set[str] = set()
        self._progress: dict[str, _Progress] = {}
        self._moving: set[str] = set()
        self._held: set[str] = set()
        self._urgent = self._walking = self.derivation.is_due
        self._clocks_at = NEVER
        self.regroup()

    def regroup(self) -> None:
        """Members have joined or left, or read another sensor."""
        self.readers: dict[str, list[Monitor]] = {n: [m] for n, m in self.monitors.items() if m.has_sensor}
        """For each sensor, the members that read it, beginning with its own."""
        for name, monitor in self.monitors.items():
            self._progress.setdefault(name, _Progress.of(monitor))
            if not monitor.has_sensor:
                self.readers.setdefault(monitor.sensor.id, []).append(monitor)
        present = (m for name, m in self.monitors.items() if not self.config.members[name].has_left)
        self.sensors = self.timing.sensors = [monitor for monitor in present if monitor.has_sensor]
        """The members of the config that have a sensor."""
        self.clock.follow(self.sensors)
        self.unreported |= self._proofs.renew()

    def saved(self) -> dict[str, Any]:
        return {"shakings": self.derivation.state, "clock": self.clock.state}

    @property
    def shaking(self) -> bool:
        return bool(self.shakings.open or self._moving or (self._urgent and self.derivation.is_due))

    @property
    def busy(self) -> bool:
        return bool(self.recounting or self._walking)

    @property
    def is_final(self) -> bool:
        """Whether every status is all that follows from the data so far."""
        return not (self.busy or self.derivation.is_due or self._moving or self._proofs.are_due)

    @property
    def time(self) -> float:
        """The newest that any sensor has reached, on the site's clock."""
        sensors = (monitor for monitor in self.monitors.values() if monitor.has_sensor)
        return max((m.sensor.record.end - self.offset_of(m) for m in sensors), default=NEVER)

    def offset_of(self, monitor: Monitor) -> float:
        return self.clock.offsets.get(monitor.sensor.id, 0.0)

    def is_settled(self, time: float) -> bool:
        """Whether every shaking that reaches back to this time is over, and has been reviewed."""
        starts = [self.derivation.state.since, *(each.start - REACH for each in self.shakings.open.values())]
        return min(starts) > time + self.clock.largest_offset

    def add(self, statement: Statement) -> None:
        """The caller has the monitors follow their plans."""
        self.statements.add(statement)
        statement = self.statements.first_of(statement)
        self.derive_from(min([statement.at, *(start for start, _ in statement.spans)]))
        self.unreported |= self._proofs.renew()

    def note_failure(self, monitor: Monitor) -> None:
        """An error has left its data in doubt. What waited is tried again when more data comes."""
        self._walking = self._urgent = False
        for reader in self.readers[monitor.sensor.id]:
            self._proofs.notice(reader)
            self.unreported.add(reader.member.id)

    def derive_from(self, time: float) -> None:
        self.derivation.go_back_to(time)
        self._urgent = self._walking = self.derivation.is_due

    def proof_before(self, monitor: Monitor, installation: int) -> Proof:
        """Of a member that has been replaced."""
        return self._proofs.of_earlier(monitor, monitor.installation - installation)

    def collect(self, member: str, now: float) -> None:
        """Take up what has come of a member's sensor, for every member that reads it."""
        for monitor in self.readers[self.monitors[member].sensor.id]:
            name, outcome = monitor.member.id, monitor.collect()
            before, self._progress[name] = self._progress[name], _Progress.of(monitor)
            self._note_change(monitor, before, outcome or CountChanges(), now)
            self._proofs.notice(monitor)
            self.unreported.add(name)
            if not self._moving:
                self.timing.moving_since = now
            _keep_if(self._moving, name, monitor.shaking and not self.config.members[name].has_left)
            _keep_if(self.recounting, name, bool(monitor.history.state.stale) and not monitor.history.failed)

    def work(self, now: float) -> None:
        """A slice of what is long: a recount, or else the reviews that follow from one."""
        if self.recounting:
            member = min(self.recounting)
            self.recounting.discard(member)
            self.monitors[member].history.work()
            self.collect(member, now)
        elif self._walking:
            self._derive(now)

    def step(self, now: float) -> list[Shaking]:
        """Review what is due. Returns the shakings that have just ended."""
        if now - self._clocks_at >= _CLOCKS_EVERY or self.clock.state.reference is None:
            self._clocks_at = now
            if (since := self.clock.follow(self.sensors)) < ALWAYS:
                self.derive_from(since)
        ended, count = [], len(self.shakings.open)
        if not self.recounting:
            if self.derivation.is_due and self._is_time_to_derive(now):
                self._derive(now)
            if not self._walking:
                ended = self.close(self._ending(now))
            self.unreported |= self._proofs.follow()
        if self._held and (len(self.shakings.open) < count or not self.shaking):
            self._announce_held()
        return ended

    def _is_time_to_derive(self, now: float) -> bool:
        """A shaking is always reviewed once more before it is closed."""
        if self._walking or self.timing.may_review(now, self._urgent):
            return True
        return bool((self._urgent or self._moving) and self._ending(now))

    def settle(self, now: float) -> None:
        """Do all that waits, however long it takes."""
        for monitor in self.monitors.values():
            if event := monitor.open_event:
                self.derivation.go_back_to(event.start)
        self._walking = self.derivation.is_due
        while self.busy:
            self.work(now)
        self.unreported |= self._proofs.follow(exactly=True)

    def take_up_all(self) -> None:
        """Collect what has come of every sensor, and settle. For a site that no service runs."""
        for sensor in self.readers:
            self.collect(sensor, 0.0)
        self.settle(0.0)

    def catch_up(self) -> None:
        """Between the stretches of a recording, in which no time passes."""
        while self.recounting:
            self.work(0.0)
        until, before = self.time - AROUND, NEVER
        while self._urgent and before < (before := self.derivation.state.since) < until:
            self._derive(0.0, until)
        self._walking = False
        self.close(self._ending(0.0))

    def finish(self) -> None:
        """The recording has ended."""
        for monitor in self.sensors:
            monitor.sensor.timeline.release()
            for reader in self.readers[monitor.member.id]:
                reader.history.finish_recount()
                reader.history.counter.finish()
            self.collect(monitor.member.id, 0.0)
        self.settle(0.0)
        self.end_all()

    def end_all(self) -> list[Shaking]:
        """As `step`, without waiting for more. A shaking in which an event is still open stays so."""
        opened = [event.start - self.offset_of(m) for m in self.sensors if (event := m.open_event)]
        ended = self.close(
            [each for each in self.shakings.open.values() if each.end < min([ALWAYS, *opened])]
        )
        self._announce_held()
        return ended

    def announce(self, monitor: Monitor, status: Status | None = None, *, at_once: bool = False) -> None:
        """Say so if the verdict has changed. In a shaking, only a worn-out member at rest does not wait."""
        member, status = monitor.member.id, status or monitor.status()
        waits = self.shaking and (status["verdict"] != "replace" or monitor.open_event is not None)
        if member in self.recounting or ((waits or self.busy) and not at_once):
            self._held.add(member)
            return
        self._held.discard(member)
        monitor.announce_verdict(status)
        if monitor.changes.alerts:
            self.unreported.add(member)

    def is_held(self, member: str) -> bool:
        return member in self._held

    def _announce_held(self) -> None:
        if not self.busy:
            for member in list(self._held):
                self.announce(self.monitors[member], at_once=True)

    def _note_change(self, monitor: Monitor, before: _Progress, outcome: CountChanges, now: float) -> None:
        """Have the shakings derived again from where this member's data is no longer what it was."""
        after, revision = self._progress[monitor.member.id], outcome.revision
        if after.uncounted != before.uncounted:
            self.derive_from(min(after.uncounted))
        if revision:
            self.derive_from(revision.start)
        ended = [event for event in (*outcome.events, *outcome.withdrawn) if not event.open]
        if after.stalled and not before.stalled and monitor.open_event:
            ended.append(monitor.open_event)
        new_faults = [fault for fault in outcome.faults if fault.number > before.faults]
        since = before.position if after.newest == before.newest else before.newest
        since -= monitor.sensor.setup.settings.event_quiet
        since = min([since, *(event.start for event in ended), *(fault.start for fault in new_faults)])
        shook = outcome.events or ended or any(fault.kind == "oversize" for fault in new_faults)
        if not shook and (after == before or not self.derivation.reaches(since)):
            return
        self.derivation.go_back_to(since)
        if ended or after.silent != before.silent or any(fault.kind in BLINDING for fault in new_faults):
            self._urgent = True
        for case in monitor.proof.cases_in(before.position - monitor.proof.offset, ALWAYS):
            if "silent" in case.doubts and case.end + monitor.proof.offset - LEAD_IN <= after.position:
                self._urgent = True
        if ended or (outcome.events and not is_restless(monitor)):
            self.timing.stirred_at = now

    def _derive(self, now: float, until: float = ALWAYS) -> None:
        adopting, changes = self.derivation.state.adopting, self.derivation.advance(until)
        self.timing.reviewed_at, self._walking = now, self.derivation.is_due
        self._urgent &= self._walking
        for old, new in changes:
            if (
                old
                and new
                and new.over
                and (new.end > old.end or (new.matters and _doubts_in(new) != new.told))
            ):
                self.shakings.reopen(new)
                self.timing.stirred_at = now
        self.unreported |= self._proofs.follow(each for change in changes for each in change if each)
        for shaking in (new for _, new in changes if new):
            for name, monitor in self.monitors.items():
                if events := labels.label_shaking(monitor, shaking):
                    labels.announce_events(monitor, [] if adopting else events, shaking)
                    self.unreported.add(name)

    def _ending(self, now: float) -> list[Shaking]:
        longest = self.derivation.longest if self.shakings.open else 0.0
        return [each for each in self.shakings.open.values() if self.timing.has_ended(each, longest, now)]

    def close(self, shakings: Iterable[Shaking]) -> list[Shaking]:
        """Returns those of which there is anything new to tell."""
        closed, ended = sorted(shakings, key=lambda each: each.start), []
        for shaking in closed:
            if (doubts := _doubts_in(shaking)) != shaking.told:
                ended.append(shaking)
            self.shakings.close(shaking, doubts)
        if closed:
            self.unreported |= self._proofs.follow(closed)
        return ended


def _keep_if(members: set[str], member: str, holds: bool) -> None:
    if holds:
        members.add(member)
    else:
        members.discard(member)


def _doubts_in(shaking: Shaking) -> int:
    """A checksum of which sensors are in doubt."""
    doubted = (name for name, answer in shaking.answers.items() if any(f.doubtful for f in answer.findings))
    return crc32("\n".join(doubted).encode())
