"""Turns what the monitors produce into entries for the outbox."""

import logging
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from shm_agent.agent import points
from shm_agent.agent.digest import Digest, Notice
from shm_agent.common.records import Level
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.site import Shaking, Site
from shm_agent.mqtt import topics
from shm_agent.publish.notify import target_keys
from shm_agent.settings import Settings
from shm_agent.store.outbox import Channel
from shm_agent.store.store import Store

log = logging.getLogger(__name__)

_EVENT_INTERVAL = 1.0
_JUST_AFTER = 1e-3
_WHOLE_INTERVAL = 300.0
_MOST_UNSTORED_POINTS = 20_000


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
        self, settings: Settings, monitors: Mapping[str, Monitor], site: Site, digest: dict[str, Any] | None
    ) -> None:
        self.urgent: list[Outgoing] = []
        self._routine: list[Outgoing] = []
        self._site, self._influx = settings.site, settings.influx
        self._monitors, self._site_state = monitors, site.state
        self._digest = Digest(settings.site, digest)
        self._targets = target_keys(settings.notify)
        self._reported: dict[str, _Reported] = {}

    def collect(self, monitor: Monitor) -> None:
        member, alerts = monitor.member, monitor.changes.alerts
        for alert in alerts:
            identity = f"{self._site}/{member.id}/{monitor.state.installation}/{alert.kind}/{alert.key}"
            about = {
                "member": member.id,
                "damage": monitor.tally.damage,
                "indicative": member.curve.info.indicative,
            }
            message = alert.message + " The curve is indicative." * (
                member.curve.info.indicative and "damage" in alert.details
            )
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
            if newest - last.time >= interval - 1e-3 or (monitor.stalled and newest > last.time):
                whole = monitor.stalled or newest - last.whole_at >= _WHOLE_INTERVAL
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
        self.urgent.append(outgoing)
        if self._influx:
            self.urgent += [Outgoing("influx", "", line) for line in points.alert_points(alert)]
        self._digest.add(alert, in_summary=details.get("member") not in self._site_state.restless)

    def summarise(self, ended: list[Shaking]) -> None:
        """Shakings that end together share the last one's summary."""
        shaking = ended[-1]
        start, end = min(each.start for each in ended), max(each.end for each in ended)
        statuses = [monitor.status() for monitor in self._monitors.values()]
        if notice := self._digest.summary(shaking.number, start, end, statuses):
            self._notify(notice)
            details: dict[str, Any] = {"start": start, "end": end}
            details["damage"] = max(status["damage"] for status in statuses)
            details["verdicts"] = {status["id"]: status["verdict"] for status in statuses}
            shaking.summaries += 1
            identity = f"{self._site}/site/{shaking.number}-{shaking.summaries}"
            self.alert(identity, "site", notice.level, notice.title, end, details)

    def tick(self, shaking: bool, now: float) -> None:
        if notice := self._digest.due(shaking, now):
            self._notify(notice)

    def catch_up(self) -> None:
        """The stream has paused, so bring every member's last point up to its last sample."""
        for member, monitor in self._monitors.items() if self._influx else ():
            if (
                monitor.time is not None
                and self._reported.get(member, _NEVER).samples != monitor.tally.samples
            ):
                self._point(monitor)

    def health(self, health: dict[str, Any]) -> None:
        if self._influx:
            self._add_routine("/agent", points.agent_point(self._site, health, health["time"]))

    def report(self, member: str) -> None:
        """Send a member's point ahead of any backlog."""
        # It also joins the routine points, so that an older one for the same instant cannot overwrite it.
        if self._influx:
            self.urgent.append(Outgoing("influx", "", self._point(self._monitors[member])))

    def write(self, store: Store) -> None:
        for channel, key, body in self.urgent:
            store.outbox.add(channel, body, key=key)
        for channel, key, body in self._routine:
            store.outbox.add(channel, body, key=key, routine=True)
        if self._influx:
            store.outbox.thin(self._influx.outbox_cap)
        store.put("digest", self._digest.state)

    def written(self) -> None:
        self.urgent.clear()
        self._routine.clear()

    def _point(self, monitor: Monitor, whole: bool = True) -> str:
        """Most points are brief, since the outbox writes each one to the SD card."""
        member, samples = monitor.member.id, monitor.tally.samples
        # Before a first sample there is no sensor time, and the point must not outrank any that will follow.
        when = monitor.time or (monitor.timeline.time or 0.0) + _JUST_AFTER
        if whole:
            point = points.member_point(self._site, monitor.status(), when)
        else:
            point = points.brief_member_point(self._site, member, monitor.tally.damage, samples, when)
        whole_at = monitor.time or 0.0 if whole else self._reported[member].whole_at
        self._reported[member] = _Reported(monitor.time or 0.0, whole_at, samples if whole else None)
        self._add_routine(member, point)
        return point

    def _fill_in(self, monitor: Monitor) -> None:
        """A backlog is counted in one call, so its course comes from the monitor's history."""
        member, newest = monitor.member.id, monitor.time or 0.0
        last = self._reported.get(member, _NEVER).time
        for when, damage in monitor.changes.history:
            if last + _EVENT_INTERVAL <= when < newest:
                self._add_routine(member, points.brief_member_point(self._site, member, damage, None, when))
                last = when
        self._reported[member] = self._reported.get(member, _NEVER)._replace(time=last)

    def _add_routine(self, series: str, point: str) -> None:
        self._routine.append(Outgoing("influx", series, point))
        if len(self._routine) > _MOST_UNSTORED_POINTS:  # only while the disk fails
            del self._routine[: _MOST_UNSTORED_POINTS // 2]

    def _notify(self, notice: Notice) -> None:
        body = msgspec.json.encode(notice).decode()
        self.urgent += [Outgoing("notify", target, body) for target in self._targets]
