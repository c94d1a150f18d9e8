"""The loop that owns the monitors and the store: take messages, count, commit, acknowledge."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping
from operator import methodcaller
from typing import Any

import msgspec

from shm_agent import __version__
from shm_agent.agent import host
from shm_agent.agent.intake import Intake
from shm_agent.agent.network import NetworkThreads
from shm_agent.agent.pacing import CommitCause, CommitPacer
from shm_agent.agent.request_desk import LatestMinute, RequestDesk
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.status import Status
from shm_agent.ingest.router import Router
from shm_agent.mqtt import topics
from shm_agent.publish.mqtt import Delivery
from shm_agent.settings import Settings
from shm_agent.store import database

log = logging.getLogger(__name__)

_ENCODER = msgspec.json.Encoder(enc_hook=methodcaller("item"))  # numpy's numbers become plain
_GATHER = 0.05  # seconds that messages gather, unless a batch fills sooner
_TICK = 0.25
_HEALTH_INTERVAL = 60.0
_BEHIND = 1.0  # seconds of lag at which a quiet member may only be waiting its turn


class Service:
    def __init__(self, runner: SiteRunner, reload: Callable[[], Settings] | None = None) -> None:
        """`reload` reads the config again, for a command that deals with an edited one."""
        self.runner, runner.survives_defects = runner, True
        self._settings = settings = runner.settings
        self._woken = threading.Event()
        self.stopping = False
        """Set it, from a signal handler if need be, to end `run`."""
        self._router = Router({member.id: member for member in settings.sensors})
        self._router.restore(runner.store.get("router") or {})
        self._router.resume(runner.store.get("progress") or {})
        self._router_state: dict[str, Any] | None = None
        self._network = NetworkThreads(settings, runner.store, self._router, self._woken.set)
        self._desk, self.latest_minute = RequestDesk(runner, reload), LatestMinute(runner, self._woken.set)
        self._intake = Intake(runner, self._router)
        self._started = self._ticked_at = time.monotonic()
        self._pacing = CommitPacer(settings.commit_interval, self._started, runner.gather_in_motion)
        self._health_due = self._watchdog_due = 0.0
        self._online = self._behind = False
        self._lag = self._worst_lag = 0.0
        self._storage_problem: str | None = None
        self._set_aside_problem: str | None = None
        self._storage_failed_at = 0.0
        self._sent_unstored = 0
        self._outbox: dict[str, int] = {}
        self.statuses: Mapping[str, Status] = {}
        """As last stored. Other threads may read it, since it is replaced and never changed."""

    def run(self) -> None:
        runner, network = self.runner, self._network
        runner.also_write(lambda: runner.store.put("subscriptions", network.subscriptions))
        self._commit(CommitCause.URGENT)
        left = runner.site.monitors.keys() - runner.monitors.keys()
        network.publisher.retain({topics.status(self._settings.site, member): b"" for member in left})
        network.start()
        # Ready means able to count. Waiting for the broker here would fail the start of an offline site.
        host.notify_systemd("READY=1")
        try:
            while not self.stopping:
                self._turn()
            host.notify_systemd("STOPPING=1")
            self._take_messages(time.monotonic())
            self._intake.take_overdue(time.monotonic(), final=True)
            self._commit(CommitCause.STOP)
        finally:
            network.stop()
        log.info("stopped")

    def health(self) -> dict[str, Any]:
        """Other threads may call this."""
        hung = time.monotonic() - self._ticked_at > 30 or not self._network.working
        unclaimed = self._intake.unclaimed
        faults = [*filter(None, [self._storage_problem, self._set_aside_problem])]
        problems = [*faults, *self._network.problems, *filter(None, [unclaimed.problem])]
        return {
            "ok": self._online and not hung and not faults,
            "time": time.time(),
            "version": __version__,
            "online": self._online,
            "problems": [*problems, "the agent has stopped working"] if hung else problems,
            "uptime_s": time.monotonic() - self._started,
            "lag_s": max(self._lag, self._worst_lag),
            "messages": sum(session.received for session in self._network.sessions),
            "rejected": self._intake.rejected,
            "unclaimed": unclaimed.messages,
            "unclaimed_topics": ", ".join(unclaimed.topics),
            **self._outbox,
            "memory_mb": host.resident_megabytes(),
            "disk_free_mb": host.free_megabytes(self._settings.state_dir),
        }

    def _turn(self) -> None:
        runner, sessions = self.runner, self._network.sessions
        self._woken.clear()
        now = time.monotonic()
        self._take_messages(now)
        if now - self._ticked_at >= _TICK or self._network.subscribed != self._online:
            self._tick(now)
        busy = runner.work() | self._desk.work() | self.latest_minute.work()
        urgent = any(s.urgent or s.window.needs_second_look(now) for s in sessions)
        shaking = runner.has_news and runner.site.shaking
        held_up = any(session.window.may_be_full(now, shaking) for session in sessions)
        if cause := self._pacing.due(
            now,
            urgent=urgent or (runner.urgent and self._pacing.allows(now, shaking)),
            shaking=shaking,
            held_up=held_up,
        ):
            self._commit(cause)
        for session in sessions:
            session.expect_more()
        if busy:
            return
        if self._storage_problem or all(s.subscriber.waiting < s.subscriber.batch_size for s in sessions):
            at_ease = not runner.site.shaking and all(session.is_at_ease for session in sessions)
            self._woken.wait(_TICK if at_ease else _GATHER)

    def _take_messages(self, now: float) -> None:
        lags = []
        for session in self._network.sessions:
            lags.append(now - session.subscriber.waiting_since if session.subscriber.waiting else 0.0)
            if session.has_input and self._intake.take(session, now):
                self._pacing.heard(time.monotonic())
        # A flood on a session of its own keeps nobody else waiting.
        self._lag, self._behind = max(lags), min(lags) >= _BEHIND
        self._worst_lag = max(self._worst_lag, self._lag)

    def _tick(self, now: float) -> None:
        network, self._ticked_at = self._network, now
        if network.subscribed != self._online:
            self._online = network.subscribed
            network.publisher.set_online(self._online)
            state = f"online: watching {len(self.runner.monitors)} members" if self._online else "offline"
            log.info("%s", state)
            host.notify_systemd(f"STATUS={state}")
        self._intake.take_overdue(now)
        self.runner.tick(now, listening=not (self._behind or self._storage_problem))
        for topic, payload in self._router.rebirth_requests():
            if not network.publisher.full:
                network.publisher.send(Delivery(topic, payload, qos=0))
        if now >= self._health_due and (self._online or now - self._started > 5):
            interval = self._settings.influx.interval if self._settings.influx else _HEALTH_INTERVAL
            self._health_due = now + min(interval, _HEALTH_INTERVAL)
            self.runner.dispatcher.health(self.health())
            self._worst_lag = 0.0
        if (period := host.watchdog_period()) and now >= self._watchdog_due and network.working:
            self._watchdog_due = now + period / 4
            host.notify_systemd("WATCHDOG=1")
        if not self._storage_problem:
            self._answer_request(now)

    def _answer_request(self, now: float) -> None:
        try:
            waiting = self._desk.waiting()
        except sqlite3.Error as error:
            self._storage_failed(error)
            return
        if waiting and self._commit(CommitCause.URGENT):
            self._desk.take_up(*waiting, now)

    def _commit(self, cause: CommitCause) -> bool:
        runner, network = self.runner, self._network
        commits = {CommitCause.URGENT: runner.commit_promptly, CommitCause.STOP: runner.commit_all}
        if cause in (CommitCause.PAUSE, CommitCause.STOP):
            runner.release()
            runner.dispatcher.catch_up()
        if self._router.changed:
            self._router_state = self._router.state()
        try:
            if self._storage_problem:
                runner.store.reconnect()
            statuses = commits.get(cause, runner.commit)(time.monotonic(), self._write)
        except (sqlite3.Error, OSError) as error:
            self._storage_failed(error)
            return False
        now = time.monotonic()
        self._pacing.committed(now, cause)
        for session in network.sessions:
            session.written(now)
        network.wake_senders()
        site = self._settings.site
        network.publisher.retain(
            {topics.status(site, name): _ENCODER.encode(s) for name, s in statuses.items()}
        )
        self.statuses = {**self.statuses, **statuses}
        self._router_state, self._sent_unstored = None, 0
        if self._storage_problem:
            self._storage_problem = None
            self._storage_alert(
                "recovered", "The state is being stored again. Nothing that was acknowledged is lost."
            )
        return True

    def _write(self) -> None:
        """The service's own part of a commit."""
        store = self.runner.store
        for session in self._network.sessions:
            session.write(store.receipts)
        if self._router_state is not None:
            store.put("router", self._router_state)
        if progress := self._router.progress():
            store.put("progress", progress)
        totals = store.outbox.totals()
        self._outbox = {"outbox_depth": sum(store.outbox.depth().values()), "outbox_bytes": totals.size}
        self._outbox |= {"outbox_thinned": totals.thinned, "outbox_set_aside": totals.set_aside}
        self._set_aside_problem = store.outbox.set_aside_problem()
        store.put("health", self.health())

    def _storage_failed(self, error: sqlite3.Error | OSError) -> None:
        """Nothing is acknowledged, so the broker keeps it. Alerts go round the outbox, straight to MQTT."""
        self._pacing.failed(time.monotonic())
        if self._storage_problem is None:
            self._storage_problem = database.explain(error, self.runner.store.path)
            self._storage_failed_at = time.time()
            self._storage_alert(
                "failed", f"Nothing is being stored or acknowledged: {self._storage_problem}."
            )
        unstored, publisher = self.runner.dispatcher.urgent, self._network.publisher
        for channel, topic, body in unstored[self._sent_unstored :]:
            if channel == "mqtt" and not publisher.full:
                publisher.send(Delivery(topic, body))
        self._sent_unstored = len(unstored)

    def _storage_alert(self, what: str, message: str) -> None:
        identity = f"{self._settings.site}/storage/{self._storage_failed_at:.0f}-{what}"
        self.runner.dispatcher.alert(
            identity, "storage", "critical" if what == "failed" else "info", message, time.time(), {}
        )
