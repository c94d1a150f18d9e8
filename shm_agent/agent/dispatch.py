"""Turns what the monitors produce into entries for the outbox."""

import logging
import math
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import msgspec

from shm_agent.agent import points
from shm_agent.agent.notice_batcher import DueNotice, NoticeBatcher
from shm_agent.agent.point_log import PointLog
from shm_agent.common.records import Level
from shm_agent.common.status import Status
from shm_agent.monitor.monitor import Monitor
from shm_agent.mqtt import topics
from shm_agent.publish.notify import target_keys
from shm_agent.settings import Settings
from shm_agent.site.shaking import Shaking, Shakings
from shm_agent.store.outbox import Channel
from shm_agent.store.store import Store

log = logging.getLogger(__name__)

_EVENT_INTERVAL = 1.0
_JUST_AFTER = 1e-3
_WHOLE_INTERVAL = 300.0
_MOST_UNSTORED_POINTS = 20_000
_MOST_REWRITTEN_UNSENT = 5000


class Outgoing(NamedTuple):
    channel: Channel
    key: str
    body: str


class _Reported(NamedTuple):
    """A member's last point."""

    time: float
    whole_at: float
    samples: int | None
    """None if the point was brief."""


_NEVER = _Reported(-1e300, -1e300, None)


class Dispatcher:
    def __init__(
        self, settings: Settings, monitors: Mapping[str, Monitor], store: Store, logs: Mapping[str, Any]
    ) -> None:
        """`logs` holds what `saved` has given for each member."""
        self.urgent: list[Outgoing] = []
        self._routine: list[Outgoing] = []
        self.prompt = False
        """A routine alert waits, which may be thinned out but is not to be late."""
        self._site, self._influx = settings.site, settings.influx
        self._monitors, self._store = monitors, store
        self._notices = NoticeBatcher(
            settings.site, store.get("digest"), settings.notify.summary_every, self._statuses
        )
        self._targets = target_keys(settings.notify)
        self._reported: dict[str, _Reported] = {}
        self._logs = {member: PointLog(store, member, logs.get(member)) for member in monitors}
        self.logged: set[str] = set()
        """The members whose `saved` has changed."""
        self._stale = {
            member for member, points_log in self._logs.items() if points_log.stale and self._influx
        }
        self._withdrawn: list[tuple[str, float, float]] = []
        self._may_rewrite = True

    def saved(self, member: str) -> Any:
        return self._logs[member].state

    def collect(self, monitor: Monitor) -> None:
        member, alerts = monitor.member, monitor.changes.alerts
        for alert in alerts:
            identity = f"{self._site}/{member.id}/{monitor.installation}/{alert.kind}/{alert.key}"
            estimated = not monitor.has_sensor or monitor.findings.added > 0
            about = {"member": member.id, "damage": monitor.damage, "estimated": estimated}
            about["indicative"] = member.curve.info.indicative
            message = alert.message
            if "damage" in alert.details:
                message += " The curve is indicative." * member.curve.info.indicative
                message += " The damage is estimated." * estimated
            self.alert(identity, alert.kind, alert.level, message, alert.time, about | alert.details)
        if self._influx and monitor.changes.history:
            self._fill_in(monitor)
        if self._influx and alerts:
            self.report(member.id)
        elif self._influx and (newest := monitor.time) is not None:
            last = self._reported.get(member.id, _NEVER)
            interval = (
                min(self._influx.interval, _EVENT_INTERVAL) if monitor.shaking else self._influx.interval
            )
            if newest - last.time >= interval - 1e-3 or (monitor.channel.stalled and newest > last.time):
                whole = monitor.channel.stalled or newest - last.whole_at >= _WHOLE_INTERVAL
                self._point(monitor, whole)
        alerts.clear()

    def alert(
        self, identity: str, kind: str, level: Level, message: str, when: float, details: dict[str, Any]
    ) -> None:
        """Queue an alert on every channel."""
        alert = {
            "id": identity,
            "site": self._site,
            "kind": kind,
            "level": level,
            "time": when or time.time(),
        }
        alert |= {"message": message, **details}
        log.log(
            logging.INFO if level == "info" else logging.WARNING,
            "%s: %s",
            details.get("member", "alert"),
            message,
        )
        outgoing = Outgoing(
            "mqtt", topics.alert(self._site, details.get("member")), msgspec.json.encode(alert).decode()
        )
        queue = self._routine if details.get("routine") else self.urgent
        queue.append(outgoing)
        self.prompt = True
        if self._influx:
            queue.append(Outgoing("influx", f"{details.get('member', '')}/alert", points.alert_point(alert)))
        self._notices.add(alert, in_summary=True)

    def summarise(self, ended: list[Shaking], shakings: Shakings) -> None:
        """Shakings that end together share the last one's summary. People hear only of those that matter."""
        ended = [shaking for shaking in ended if shaking.matters] or ended
        shaking = ended[-1]
        start, end = min(each.start for each in ended), max(each.end for each in ended)
        statuses = self._statuses()
        details: dict[str, Any] = {"start": start, "end": end, "routine": not shaking.matters}
        details["damage"] = max(status["damage"] for status in statuses)
        details["verdicts"] = {status["id"]: status["verdict"] for status in statuses}
        level: Level = "info"
        title = f"{self._site}: routine motion"
        if shaking.matters:
            if not (notice := self._notices.summary(shakings.first_in_row(shaking), start, end, statuses)):
                return
            self._notify(notice)
            level, title = notice.level, notice.title
        shaking.summaries += 1
        shakings.close(shaking)
        self.alert(
            f"{self._site}/site/{shaking.number}-{shaking.summaries}", "site", level, title, end, details
        )

    def tick(self, shaking: bool, now: float) -> None:
        if notice := self._notices.due(shaking, now):
            self._notify(notice)

    def catch_up(self) -> None:
        """The stream has paused, so bring every member's last point up to its last sample."""
        for member, monitor in self._monitors.items() if self._influx else ():
            if monitor.time is not None and self._reported.get(member, _NEVER).samples != monitor.samples:
                self._point(monitor)

    def health(self, health: dict[str, Any]) -> None:
        if self._influx:
            self._add_routine("/agent", points.agent_point(self._site, health, health["time"]))

    def report(self, member: str) -> None:
        """Send a member's point ahead of any backlog."""
        # It also joins the routine points, so that an older one for the same instant cannot overwrite it.
        if self._influx:
            self.urgent.append(Outgoing("influx", "", self._point(self._monitors[member])))

    def prepare(self, monitors: Iterable[Monitor]) -> None:
        """Just before a commit: the points of events, and what a recount has made of earlier points."""
        for monitor in monitors if self._influx else ():
            member, changes = monitor.member.id, monitor.changes
            for event, withdrawn in (
                *((e, True) for e in changes.withdrawn),
                *((e, False) for e in changes.concluded.values()),
            ):
                damage = (
                    event.damage_before
                    + event.damage_added
                    + monitor.findings.beside_the_count(event.end + 60)
                )
                point = points.event_point(self._site, member, event, damage, withdrawn)
                outgoing = Outgoing("influx", f"{member}/event", point)
                if event.routine and not withdrawn:
                    self._routine.append(outgoing)
                else:  # It is never thinned out, and an older point that waits must not overwrite it.
                    self.urgent.append(outgoing)
                    self._withdrawn.append((outgoing.key, event.start, event.start))
            changes.withdrawn.clear()
            changes.concluded.clear()
            if (since := changes.rewritten_from) is not None:
                self._logs[member].void_from(since)
                self._withdrawn.append((member, max(since, 0.0), math.inf))
                self.logged.add(member)
                self._stale.add(member)
                self.report(member)
            self._logs[member].forget_before(monitor.history.floor)
            self.logged.add(member)

    def work(self) -> None:
        """Write some of the points that a recount has changed: once a commit, and as they are sent."""
        if not (self._stale and self._may_rewrite):
            return
        monitor = self._monitors[member := min(self._stale)]
        settled = not monitor.history.state.stale and monitor.changes.rewritten_from is None
        if not settled or self._store.outbox.depth()["influx"] > _MOST_REWRITTEN_UNSENT:
            return
        self._may_rewrite = False
        course = self._store.journal.history(member, monitor.installation)
        course += [point[:2] for point in monitor.changes.history]
        for when, damage in self._logs[member].rewrite(
            sorted([*course, (monitor.time or 0.0, monitor.damage)])
        ):
            self.urgent.append(
                Outgoing("influx", "", points.brief_member_point(self._site, member, damage, None, when))
            )
        self.logged.add(member)
        if not self._logs[member].stale:
            self._stale.remove(member)

    def write(self) -> None:
        outbox = self._store.outbox
        for channel, key, body in self._routine:
            outbox.add(channel, body, key=key, routine=True)
        for series, since, until in self._withdrawn:
            outbox.withdraw(series, since, until)
        for channel, key, body in self.urgent:
            outbox.add(channel, body, key=key if channel != "influx" else "")
        outbox.thin(*[self._influx.outbox_cap] if self._influx else [])
        for member in self.logged:
            self._logs[member].shelf.write()
        self._store.put("digest", self._notices.state)

    def written(self) -> None:
        for member in self.logged:
            self._logs[member].shelf.written()
        for part in (self.urgent, self._routine, self.logged, self._withdrawn):
            part.clear()
        self.prompt, self._may_rewrite = False, True

    def _statuses(self) -> list[Status]:
        return [monitor.status() for monitor in self._monitors.values()]

    def _point(self, monitor: Monitor, whole: bool = True) -> str:
        """Most points are brief, since the outbox writes each one to the SD card."""
        member, samples = monitor.member.id, monitor.samples
        # Before a first sample there is no sensor time, and the point must not outrank any that will follow.
        when = monitor.time or max(monitor.channel.record.end, 0.0) + _JUST_AFTER
        if whole:
            point = points.member_point(self._site, monitor.status(), when)
        else:
            point = points.brief_member_point(self._site, member, monitor.damage, samples, when)
        whole_at = monitor.time or 0.0 if whole else self._reported[member].whole_at
        self._reported[member] = _Reported(monitor.time or 0.0, whole_at, samples if whole else None)
        self._add_point(member, point, when)
        return point

    def fill_in_rest(self, monitor: Monitor) -> None:
        """Blocks at rest have been counted together, and each interval among them gets its point."""
        member, spacing = monitor.member.id, monitor.history.counter.sifter.spacing
        if not (
            self._influx and spacing and (last := self._reported.get(member)) and (newest := monitor.time)
        ):
            return
        when, interval = last.time, max(self._influx.interval, _EVENT_INTERVAL)
        while newest - _WHOLE_INTERVAL < (later := when + interval) <= newest - interval + 1e-3:
            when, samples = later, monitor.samples - round((newest - later) / spacing)
            self._add_point(
                member, points.brief_member_point(self._site, member, monitor.damage, samples, when), when
            )
        self._reported[member] = last._replace(time=when)

    def _fill_in(self, monitor: Monitor) -> None:
        """A backlog is counted in one call, so its course comes from the monitor's history."""
        member, newest = monitor.member.id, monitor.time or 0.0
        last = self._reported.get(member, _NEVER).time
        for when, damage, _ in monitor.changes.history:
            if last + _EVENT_INTERVAL <= when < newest:
                self._add_point(
                    member, points.brief_member_point(self._site, member, damage, None, when), when
                )
                last = when
        self._reported[member] = self._reported.get(member, _NEVER)._replace(time=last)

    def _add_point(self, member: str, point: str, when: float) -> None:
        self._add_routine(member, point)
        self._logs[member].note(when)
        self.logged.add(member)

    def _add_routine(self, series: str, point: str) -> None:
        self._routine.append(Outgoing("influx", series, point))
        if len(self._routine) > _MOST_UNSTORED_POINTS:  # only while the disk fails
            del self._routine[: _MOST_UNSTORED_POINTS // 2]

    def _notify(self, notice: DueNotice) -> None:
        body = msgspec.json.encode(notice).decode()
        self.urgent += [Outgoing("notify", target, body) for target in self._targets]
