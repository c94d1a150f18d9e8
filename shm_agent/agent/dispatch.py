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
from shm_agent.site.shakings import Shaking, Shakings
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


def _time_of(monitor: Monitor) -> float:
    """Before a first sample there is no sensor time, and a point must not outrank any that will follow."""
    return monitor.time or max(monitor.sensor.record.end, 0.0) + _JUST_AFTER


def _gist(status: Status) -> str:
    return f"{status['verdict']} {status['level']} {status['lower_bound']:d}{status['estimated']:d}"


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
        self._logs = {member: PointLog(store, member, saved) for member, saved in logs.items()}
        self._epoch = store.get("epoch") or ""
        """Ends every id since a backup was restored, so that none names two alerts."""
        self.logged: set[str] = set()
        """The members whose `saved` has changed."""
        self._stale = {
            member for member, points_log in self._logs.items() if points_log.stale and self._influx
        }
        self._withdrawn: list[tuple[str, float, float]] = []
        self._may_rewrite = True

    def saved(self, member: str) -> Any:
        return self._log(member).state

    def _log(self, member: str) -> PointLog:
        if member not in self._logs:
            self._logs[member] = PointLog(self._store, member, None)
        return self._logs[member]

    def say_left(self, members: Iterable[str]) -> None:
        """These have left the config, so a dashboard is not to show their last verdict for good."""
        if not self._influx:
            return
        for member in members:
            if (state := self._log(member).state).said != "left":
                state.said, state.latest = "left", state.latest + _JUST_AFTER
                self.urgent.append(
                    Outgoing("influx", "", points.left_point(self._site, member, state.latest))
                )
                self.logged.add(member)
            self._stale.discard(member)

    def after_a_restore(self, latest: Mapping[str, float], epoch: str) -> None:
        """What the state that was replaced has sent is not known, but for the `latest` time of its points."""
        self._epoch = epoch
        self._notices.forget_verdicts()
        for member, time_ in latest.items():
            state = self._log(member).state
            state.said, state.latest = "", max(state.latest, time_)

    def collect(self, monitor: Monitor) -> None:
        member, alerts = monitor.member, monitor.changes.alerts
        for alert in alerts:
            identity = f"{self._site}/{member.id}/{monitor.installation}/{alert.kind}/{alert.key}"
            estimated = not monitor.has_sensor or monitor.proof.added > 0
            about = {"member": member.id, "damage": monitor.damage, "estimated": estimated}
            about["indicative"] = member.curve.info.indicative
            message = alert.message
            if "damage" in alert.details:
                if member.curve.info.indicative:
                    message += " The curve is indicative."
                if estimated:
                    message += " The damage is estimated."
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
            if newest - last.time >= interval - 1e-3 or (monitor.sensor.stalled and newest > last.time):
                whole = monitor.sensor.stalled or newest - last.whole_at >= _WHOLE_INTERVAL
                self._point(monitor, monitor.status() if whole else None)
        alerts.clear()

    def alert(
        self, identity: str, kind: str, level: Level, message: str, when: float, details: dict[str, Any]
    ) -> None:
        """Queue an alert on every channel."""
        alert = {
            "id": identity + self._epoch,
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
        identity = f"{self._site}/site/{shaking.number}-{shakings.count_summary(shaking)}"
        self.alert(identity, "site", level, title, end, details)

    def tick(self, shaking: bool, now: float) -> None:
        if notice := self._notices.due(shaking, now):
            self._notify(notice)

    def catch_up(self) -> None:
        """The stream has paused, so bring every member's last point up to its last sample."""
        if self._influx:
            for member, monitor in self._monitors.items():
                if monitor.time is not None and self._reported.get(member, _NEVER).samples != monitor.samples:
                    self._point(monitor, monitor.status())

    def health(self, health: dict[str, Any]) -> None:
        if self._influx:
            self._add_routine("/agent", points.agent_point(self._site, health, health["time"]))

    def report(self, member: str, status: Status | None = None) -> None:
        """Send a member's point ahead of any backlog, as the newest that InfluxDB has."""
        # It also joins the routine points, so that an older one for the same instant cannot overwrite it.
        if self._influx:
            monitor = self._monitors[member]
            point = self._point(monitor, status or monitor.status(), self._log(member).state.latest)
            self.urgent.append(Outgoing("influx", "", point))

    def prepare(self, statuses: Mapping[str, Status], final: bool) -> None:
        """Just before a commit: bring InfluxDB to these statuses, with their events and any changed past."""
        if not self._influx:
            return
        for member, status in statuses.items():
            monitor, points_log = self._monitors[member], self._log(member)
            changes, stalled = monitor.changes, monitor.stalled
            told = (e for e in monitor.shelves.events.unsaved if e.verdict and (stalled or not e.open))
            for event, withdrawn in (*((e, True) for e in changes.withdrawn), *((e, False) for e in told)):
                damage = event.damage_before + event.damage_added + monitor.uncounted_by(event.end + 60)
                point = points.event_point(self._site, member, event, damage, withdrawn)
                outgoing = Outgoing("influx", f"{member}/event", point)
                if event.routine and not withdrawn:
                    self._routine.append(outgoing)
                else:  # It is never thinned out, and an older point that waits must not overwrite it.
                    self.urgent.append(outgoing)
                    self._withdrawn.append((outgoing.key, event.start, event.start))
            changes.withdrawn.clear()
            changed = [since for since, _ in changes.shifts if since < points_log.state.latest]
            if changed := changed + ([] if changes.rewritten_from is None else [changes.rewritten_from]):
                points_log.void_from(min(changed))
                self._withdrawn.append((member, max(min(changed), 0.0), math.inf))
                self._stale.add(member)
            # While samples come, the next routine point brings the damage.
            state = points_log.state
            no_more_to_come = final or (monitor.time or 0.0) <= state.latest
            has_a_time = monitor.time is not None or state.latest > 0
            if has_a_time and (
                changed
                or state.said != _gist(status)
                or (no_more_to_come and state.damage != status["damage"])
            ):
                self.report(member, status)
            points_log.forget_before(monitor.history.floor)
            self.logged.add(member)

    def work(self) -> None:
        """Write some of the points that a recount has changed: once a commit, and as they are sent."""
        if not (self._stale and self._may_rewrite):
            return
        monitor = self._monitors[member := min(self._stale)]
        settled = (
            not monitor.history.state.stale
            and monitor.changes.rewritten_from is None
            and not monitor.changes.shifts
        )
        if not settled or self._store.outbox.depth()["influx"] > _MOST_REWRITTEN_UNSENT:
            return
        self._may_rewrite = False
        now = _time_of(monitor)
        over_time = self._store.journal.history(member) + [point[:2] for point in monitor.changes.history]
        over_time = sorted(point for point in over_time if point[0] < now)
        for when, damage in self._logs[member].rewrite([*over_time, (now, monitor.damage)]):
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
            self._log(member).shelf.write()
        self._store.put("digest", self._notices.state)

    def written(self) -> None:
        for member in self.logged:
            self._logs[member].shelf.written()
        for part in (self.urgent, self._routine, self.logged, self._withdrawn):
            part.clear()
        self.prompt, self._may_rewrite = False, True

    def _statuses(self) -> list[Status]:
        return [monitor.status() for monitor in self._monitors.values()]

    def _point(self, monitor: Monitor, status: Status | None, not_before: float = 0.0) -> str:
        """Most points are brief and have no `status`, since the outbox writes each one to the SD card."""
        member, samples, whole = monitor.member.id, monitor.samples, status is not None
        when = max(_time_of(monitor), not_before)
        if status:
            point = points.member_point(self._site, status, when)
        else:
            point = points.brief_member_point(self._site, member, monitor.damage, samples, when)
        if when >= (state := self._log(member).state).latest:
            state.latest, state.damage = when, status["damage"] if status else monitor.damage
            state.said = _gist(status) if status else state.said
        whole_at = monitor.time or 0.0 if whole else self._reported[member].whole_at
        self._reported[member] = _Reported(monitor.time or 0.0, whole_at, samples if whole else None)
        self._add_point(member, point, when)
        return point

    def fill_in_rest(self, monitor: Monitor) -> None:
        """Blocks at rest have been counted together, and each interval among them gets its point."""
        member, spacing = monitor.member.id, monitor.history.counter.screener.spacing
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
        """A backlog is counted in one call, so its damage over time comes from the monitor's history."""
        member, newest = monitor.member.id, monitor.time or 0.0
        last = self._reported.get(member, _NEVER).time
        for when, damage, *_ in monitor.changes.history:
            if last + _EVENT_INTERVAL <= when < newest:
                self._add_point(
                    member, points.brief_member_point(self._site, member, damage, None, when), when
                )
                last = when
        self._reported[member] = self._reported.get(member, _NEVER)._replace(time=last)

    def _add_point(self, member: str, point: str, when: float) -> None:
        self._add_routine(member, point)
        self._log(member).note(when)
        self.logged.add(member)

    def _add_routine(self, series: str, point: str) -> None:
        self._routine.append(Outgoing("influx", series, point))
        if len(self._routine) > _MOST_UNSTORED_POINTS:  # only while the disk fails
            del self._routine[: _MOST_UNSTORED_POINTS // 2]

    def _notify(self, notice: DueNotice) -> None:
        body = msgspec.json.encode(notice).decode()
        self.urgent += [Outgoing("notify", target, body) for target in self._targets]
