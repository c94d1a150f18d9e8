"""From the sessions' messages to the members' monitors, a batch at a time."""

import logging
import math
import struct
import time
from collections import defaultdict

import numpy as np

from shm_agent.agent.session import BrokerSession, LossCause
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.errors import PayloadError
from shm_agent.common.samples import Block
from shm_agent.ingest.payloads.message import PayloadNotice
from shm_agent.ingest.payloads.topics import matches
from shm_agent.ingest.router import Router
from shm_agent.ingest.unclaimed import UnclaimedTopics

log = logging.getLogger(__name__)

_LOG_PAUSE = 60.0
_SAMPLES_AT_ONCE = 50_000  # of one member; on its way through a monitor, a sample takes many bytes
_WORTH_PACKING = 16


class Intake:
    """Many messages of one member go through its monitor in one call, so a backlog is the cheapest load."""

    def __init__(self, runner: SiteRunner, router: Router) -> None:
        self.rejected = 0
        self.unclaimed = UnclaimedTopics()
        self._runner, self._router = runner, router
        self._logged_at: dict[tuple[str, str], float] = {}
        self._notices: dict[str, list[str]] = {}

    def take(self, session: BrokerSession, now: float) -> bool:
        """Count what waits. Returns whether there was any."""
        first_came_at, before = session.subscriber.waiting_since, session.received
        arrival, route = time.time(), self._router.route
        blocks: defaultdict[str, list[Block]] = defaultdict(list)
        samples: defaultdict[str, int] = defaultdict(int)
        for message in (batch := session.take(now)):
            if isinstance(message, LossCause):
                self._feed(blocks, arrival, now)
                self._note_loss(session, message.value, now)
                continue
            results = route(message.topic, message.payload, arrival, message.retained)
            if not results and not self._router.claims(message.topic):
                self.unclaimed.note(message.topic, session.subscriber)
            for member, result in results:
                if not isinstance(result, Block):
                    if member in blocks:  # so that the loss has its place after them
                        self._feed({member: blocks.pop(member)}, arrival, now)
                    self._reject(member, result, now)
                elif not message.retained or self._wants_retained(session, member, result):
                    samples[member] += (count := len(result.values))
                    if count >= _WORTH_PACKING and type(result.values) is list:
                        # Packed while they are still in the cache, floats take a quarter of the room.
                        result.values = np.frombuffer(struct.pack(f"{count}d", *result.values))
                    blocks[member].append(result)
                    if samples[member] >= _SAMPLES_AT_ONCE:
                        self._feed({member: blocks.pop(member)}, arrival, now)
                        samples[member] = 0
        self._feed(blocks, arrival, now)
        session.taken(first_came_at, now)
        return bool(batch) or session.received > before

    def take_overdue(self, now: float, *, final: bool = False) -> None:
        """Count what the router has held back for long enough, or at the end all of it."""
        arrival = time.time()
        for member, result in self._router.overdue(math.inf if final else arrival):
            if isinstance(result, Block):
                self._feed({member: [result]}, arrival, now)
            else:
                self._reject(member, result, now)

    def _note_loss(self, session: BrokerSession, cause: str, now: float) -> None:
        """Tell the members whose messages come over this session."""
        runner, filters = self._runner, set(session.subscriber.filters)
        for member in runner.settings.sensors:
            monitor = runner.monitors[member.id]
            if monitor.time is not None and (
                member.topic in filters or any(matches(subscribed, member.topic) for subscribed in filters)
            ):
                monitor.sensor.note_loss()
                runner.changed.add(member.id)
                if self._may_log(session.subscriber.client_id, cause, now):
                    log.warning("%s", cause)

    def _wants_retained(self, session: BrokerSession, member: str, block: Block) -> bool:
        """A retained message comes again with every subscription, and a kept session has had it already."""
        timeline = self._runner.monitors[member].sensor.timeline
        return not session.connection.session_present and timeline.is_ahead(block)

    def _feed(self, blocks: dict[str, list[Block]], arrival: float, now: float) -> None:
        for member, its_blocks in blocks.items():
            monitor = self._runner.monitors[member]
            self._runner.feed(member, its_blocks, arrival, now)
            notices = monitor.sensor.state.notices
            if notices and notices != self._notices.get(member) and self._may_log(member, "notice", now):
                self._notices[member] = notices
                log.warning("%s: %s", member, " ".join(notices))
        blocks.clear()

    def _reject(self, member: str, error: PayloadError, now: float) -> None:
        monitor = self._runner.monitors[member]
        self._runner.release(member)
        monitor.sensor.reject(reason := str(error), lost=not isinstance(error, PayloadNotice))
        self.rejected += 1
        self._runner.changed.add(member)
        if self._may_log(member, "reject", now):
            log.warning(
                "%s: rejected a message (%d so far): %s", member, monitor.sensor.state.rejected, reason
            )

    def _may_log(self, about: str, what: str, now: float) -> bool:
        if now - self._logged_at.get((about, what), -1e300) < _LOG_PAUSE:
            return False
        self._logged_at[about, what] = now
        return True
