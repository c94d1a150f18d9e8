"""All the members of a site, and the one transaction that stores what they have counted."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence

from shm_agent.agent.dispatch import Dispatcher
from shm_agent.common.errors import ShmError, StateError
from shm_agent.common.records import AuditEntry
from shm_agent.common.samples import Block
from shm_agent.members.build import build_member
from shm_agent.monitor import upkeep
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.rescoring import Rescoring
from shm_agent.monitor.site import Site
from shm_agent.monitor.status import Status
from shm_agent.settings import MemberSettings, Settings
from shm_agent.store.database import damaged_member
from shm_agent.store.requests import Answer, Request
from shm_agent.store.store import Store

log = logging.getLogger(__name__)

_HISTOGRAM_DAMAGE = 1e-7
_HISTOGRAM_SECONDS = 3600.0
"""A histogram is saved when it has gained that much damage, or else this often."""


class Station:
    """Changes collect in memory until `commit` stores them all, or fails and keeps them all.

    `settle` is a request that deals with a member whose config has changed, and is applied on opening.
    `now` is always a monotonic time.
    """

    def __init__(self, settings: Settings, store: Store, settle: Request | None = None) -> None:
        self.settings, self.store = settings, store
        self.monitors: dict[str, Monitor] = {}
        self.changed: set[str] = set()
        self.audit: list[AuditEntry] = []
        self._writes: list[Callable[[], None]] = []
        self._histograms: dict[str, tuple[float, float]] = {}
        self._heard_at: dict[str, float] = {}
        self._first_data = False
        refusals = []
        for spec in settings.members:
            try:
                self._open(spec, settle if settle and settle.member == spec.id else None)
            except StateError as refusal:
                # Members with changed configs are settled one at a time, and the others stay as stored.
                if settle is None or settle.member == spec.id:
                    refusals.append(str(refusal))
        if refusals:
            raise StateError("\n".join(refusals))
        self.site = Site(self.monitors, store.get("site"))
        self.dispatcher = Dispatcher(settings, self.monitors, self.site, store.get("digest"))

    @property
    def urgent(self) -> bool:
        """Whether someone is waiting for what the next commit holds."""
        return bool(self.dispatcher.urgent or self._writes or self.audit or self._first_data)

    def feed(self, member: str, blocks: Sequence[Block], arrival: float | None, now: float) -> None:
        monitor = self.monitors[member]
        self._heard_at[member] = now
        unheard = monitor.time is None
        monitor.feed(blocks, arrival)
        self._first_data |= unheard and monitor.time is not None
        self.collect(member, now)

    def collect(self, member: str, now: float) -> None:
        """Take up what a monitor has produced."""
        monitor = self.monitors[member]
        self.changed.add(member)
        for event in monitor.changes.events.values():
            self.site.note(member, event, now)
        self.dispatcher.collect(monitor)

    def tick(self, now: float, listening: bool = True) -> None:
        """Let time pass. While messages wait unread, no sensor is taken for silent."""
        for member, monitor in self.monitors.items() if listening else ():
            if monitor.wait(now - self._heard_at.setdefault(member, now)):
                self.collect(member, now)
        told, ended = self.site.review(now)
        for member in self.monitors if told else ():
            self.collect(member, now)
        if ended:
            self.dispatcher.summarise(ended)
        self.dispatcher.tick(self.site.shaking, now)

    def apply(self, request: Request, now: float) -> Answer:
        """The caller has just committed, so a replaced member's stored state is its last."""
        try:
            spec = self.settings.member(request.member)
            monitor = self.monitors[spec.id]
            match request.action:
                case "replace":
                    self._replace(spec, request)
                case "pause":
                    self._record(request, upkeep.pause(monitor))
                case "rezero":
                    self._record(request, upkeep.rezero(monitor))
                case "inspect":
                    self._record(
                        request, upkeep.record_inspection(monitor, request.event, request.assumed_damage)
                    )
                case _:
                    raise ShmError(f'member "{spec.id}" has no change of config that waits for a decision')
        except ShmError as error:
            return Answer(False, str(error))
        self.collect(spec.id, now)
        self.dispatcher.report(spec.id)
        return Answer(True, self.audit[-1].message)

    def also_write(self, write: Callable[[], None]) -> None:
        """Make a write part of the next commit."""
        self._writes.append(write)

    def commit(
        self, now: float, *, final: bool = False, also: Callable[[], None] | None = None
    ) -> Mapping[str, Status]:
        """Returns the status of each member that has changed. `final` leaves nothing for later."""
        store = self.store
        statuses = {
            member: self.monitors[member].status() for member in (self.monitors if final else self.changed)
        }
        histograms = {member for member in statuses if final or self._histogram_due(member, now)}
        with store.transaction():
            for write in self._writes:
                write()
            for member, status in statuses.items():
                monitor = self.monitors[member]
                store.save(member, monitor.saved(), status, with_histogram=member in histograms)
                store.journal.add(member, monitor.state.installation, monitor.changes)
                store.waveforms.add(member, monitor.changes)
            if any(self.monitors[member].changes.events for member in statuses):
                store.waveforms.keep_under(self.settings.waveform_cap)
            for entry in self.audit:
                store.journal.add_audit(entry)
            store.put("site", self.site.state)
            self.dispatcher.write(store)
            if also:
                also()
        for member in statuses:
            self.monitors[member].changes.clear()
        self._histograms |= {member: (statuses[member]["damage"], now) for member in histograms}
        self.dispatcher.written()
        self.changed.clear()
        self.audit.clear()
        self._writes.clear()
        self._first_data = False
        return statuses

    def _histogram_due(self, member: str, now: float) -> bool:
        if member not in self._histograms:
            return True
        damage, saved_at = self._histograms[member]
        return (
            abs(self.monitors[member].tally.damage - damage) > _HISTOGRAM_DAMAGE
            or now - saved_at > _HISTOGRAM_SECONDS
        )

    def _open(self, spec: MemberSettings, settle: Request | None) -> None:
        if settle and settle.action == "replace":
            self._replace(spec, settle)
            return
        on_change = settle.action if settle and settle.action in ("carry", "rescale") else "refuse"
        try:
            monitor = Monitor(build_member(spec), spec, self.store.load(spec.id), on_change=on_change)
        except (ValueError, KeyError, TypeError) as error:
            raise damaged_member(self.store.path, spec.id, error) from error
        self._install(monitor)
        if rescoring := monitor.tally.rescoring:
            self._record(settle or Request("rescale", spec.id), rescoring.message, action="config")
            self._writes.append(lambda: self._revise(monitor, rescoring))

    def _install(self, monitor: Monitor) -> None:
        member = monitor.member.id
        self.monitors[member] = monitor
        self.changed.add(member)
        self._histograms.pop(member, None)

    def _revise(self, monitor: Monitor, rescoring: Rescoring) -> None:
        whose = monitor.member.id, monitor.state.installation
        self.store.journal.revise(*whose, rescoring.apply, rescoring.damage)
        if (rescoring.deformation_ratio, rescoring.force_ratio) != (1, 1):
            events = [event.number for event in self.store.journal.events(*whose)]
            self.store.waveforms.rescale(whose[0], events, rescoring.deformation_ratio, rescoring.force_ratio)

    def _replace(self, spec: MemberSettings, request: Request) -> None:
        old, status = self.store.load(spec.id), self.store.statuses().get(spec.id)
        if old is None or status is None:
            raise StateError(f'member "{spec.id}" has no history yet, so there is nothing to archive')
        self._writes.append(lambda: self.store.archive(spec.id))
        self._install(upkeep.successor(build_member(spec), spec, old))
        message = f"The member was replaced. The old one is archived with a damage of {status['damage']:.3f}."
        self._record(request, message)

    def _record(self, request: Request, message: str, action: str | None = None) -> None:
        log.info("%s: %s", request.member, message)
        self.audit.append(
            AuditEntry(
                time.time(), request.member, action or request.action, message, request.by, request.note
            )
        )
