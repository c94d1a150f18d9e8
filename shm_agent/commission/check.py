"""Tries a config against the stored state, the servers and the sensors, and changes none of the state."""

import math
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from shm_agent.commission import broker
from shm_agent.commission.coverage import PartnerCoverage, coverage_of
from shm_agent.commission.observer import SensorCheck, SensorObserver
from shm_agent.common.errors import ShmError, StateError
from shm_agent.common.words import listed
from shm_agent.ingest.router import Router
from shm_agent.ingest.subscriber import Subscriber
from shm_agent.ingest.unclaimed import UnclaimedTopics
from shm_agent.mqtt.client import MqttMessage
from shm_agent.mqtt.topics import some_of
from shm_agent.publish.influx import write_test_point
from shm_agent.publish.notify import check_urls
from shm_agent.settings import Settings
from shm_agent.store import database
from shm_agent.store.store import Store

Result = Literal["ok", "warning", "failed", "skipped"]


@dataclass
class CheckResult:
    name: Literal["config", "state", "notify", "influx", "mqtt"]
    result: Result
    message: str


@dataclass
class CheckReport:
    checks: list[CheckResult] = field(default_factory=list)
    members: list[SensorCheck] = field(default_factory=list)
    coverage: PartnerCoverage = field(default_factory=PartnerCoverage)

    @property
    def ok(self) -> bool:
        failed = any(finding.result == "failed" for finding in self.checks)
        return not failed and not any(member.implausible for member in self.members)


def check(settings: Settings, path: Path, seconds: float, tell: Callable[[CheckResult], None]) -> CheckReport:
    """`tell` gets each finding as soon as it is known. One failure does not stop the other checks."""
    checked = CheckReport(coverage=coverage_of(settings))
    for finding in _findings(settings, path, seconds, checked.members):
        checked.checks.append(finding)
        tell(finding)
    return checked


def _findings(
    settings: Settings, path: Path, seconds: float, sightings: list[SensorCheck]
) -> Iterator[CheckResult]:
    count = len(settings.members)
    yield CheckResult("config", "ok", f"{path}: site {settings.site}, {count} member{'s' * (count > 1)}")
    yield _state(settings)
    yield _notify(settings)
    yield _influx(settings)
    yield from _mqtt(settings, seconds, sightings)


def _state(settings: Settings) -> CheckResult:
    folder = settings.state_dir
    nearest = next(place for place in (folder, *folder.parents) if os.path.exists(place))
    file = folder / database.FILE_NAME
    if not nearest.is_dir():
        return CheckResult("state", "failed", f"{nearest} is no folder; correct state_dir")
    if not os.access(nearest, os.X_OK) or (file.exists() and not os.access(file, os.R_OK)):
        return CheckResult("state", "warning", f"this user may not read {folder}; check as the agent's user")
    try:
        if store := Store.for_reading(folder):
            with store, store.transaction():
                return _stored_state(settings, store)
    except StateError as error:
        return CheckResult("state", "failed", str(error))
    if not os.access(nearest, os.W_OK):
        return CheckResult("state", "warning", f"this user may not write to {nearest}; the agent's user must")
    return CheckResult("state", "ok", f"none yet; the agent will start it in {folder}")


def _stored_state(settings: Settings, store: Store) -> CheckResult:
    """Opens the members as `run` would, but never commits."""
    from shm_agent.agent.site_runner import SiteRunner

    with closing(database.connect(store.path, read_only=True)) as connection:
        database.check_pages(connection, store.path)
    Router({}).restore(store.get("router") or {})
    notes = [
        f'at the next start, member "{entry.member}" is scored again. {entry.message}'
        for entry in SiteRunner(settings, store).roster.audit
    ]
    if absent := sorted(store.statuses().keys() - {member.id for member in settings.members}):
        notes.append(
            f"it also holds {listed(absent)}, which the config does not name; "
            "a new id starts at zero, and answers for earlier earthquakes"
        )
    if notes:
        return CheckResult("state", "warning", "\n".join(notes))
    return CheckResult("state", "ok", f"{store.path} fits this config")


def _notify(settings: Settings) -> CheckResult:
    if not settings.notify.urls:
        return CheckResult("notify", "skipped", "not configured")
    try:
        check_urls(settings.notify)
    except ShmError as error:
        return CheckResult("notify", "failed", str(error))
    return CheckResult("notify", "ok", "the URLs are well formed; `shm-agent alert test` sends to them")


def _influx(settings: Settings) -> CheckResult:
    if (influx := settings.influx) is None:
        return CheckResult("influx", "skipped", "not configured")
    try:
        write_test_point(influx, settings.site)
    except ShmError as error:
        return CheckResult("influx", "failed", str(error).removeprefix("InfluxDB: "))
    if influx.url.startswith("https:") and not influx.verify:
        return CheckResult(
            "influx", "warning", f"{influx.url} took a test point, but verify = false trusts anyone"
        )
    return CheckResult("influx", "ok", f"{influx.url} took a test point")


def _mqtt(settings: Settings, seconds: float, sightings: list[SensorCheck]) -> Iterator[CheckResult]:
    mqtt, address = settings.mqtt, broker.address(settings.mqtt)
    router = _router(settings)
    observers = {member.id: SensorObserver(member) for member in settings.sensors}
    try:
        with broker.subscribed(mqtt, "check", router.filters) as subscriber, ThreadPoolExecutor(1) as pool:
            if subscriber.problem:
                raise broker.BrokerError(mqtt, subscriber.problem)
            publishing = pool.submit(_both_ways, settings, subscriber)
            unclaimed = UnclaimedTopics()
            problem = _listen(subscriber, router, observers, unclaimed, seconds)
            yield publishing.result()
            if seconds:
                sightings += [each.sighting(router.shape(name), seconds) for name, each in observers.items()]
            if unclaimed.topics:
                strays = f"messages come on {some_of(unclaimed.topics)}, which no member's topic matches"
                yield CheckResult("mqtt", "warning", unclaimed.problem or strays)
            if problem:
                raise broker.BrokerError(mqtt, f"while listening: {problem}")
    except broker.BrokerError as error:
        is_idle = error.problem == broker.EMBEDDED_IS_DOWN
        yield CheckResult("mqtt", "warning" if is_idle else "failed", f"{address}: {error.problem}")
    except ShmError as error:
        yield CheckResult("mqtt", "failed", str(error))


def _both_ways(settings: Settings, subscriber: Subscriber) -> CheckResult:
    mqtt, address = settings.mqtt, broker.address(settings.mqtt)
    try:
        warnings = [*subscriber.shortfalls, *broker.try_publishing(mqtt, settings.site)]
    except broker.BrokerError as error:
        return CheckResult("mqtt", "failed", f"{address}: {error.problem}")
    if mqtt.uses_tls and not mqtt.verify:
        warnings.append("verify = false trusts anyone")
    done = f"subscribed and published at {address}{' over TLS' * mqtt.uses_tls}"
    if warnings:
        return CheckResult("mqtt", "warning", f"{done}, but " + "\n".join(warnings))
    return CheckResult("mqtt", "ok", done)


def _router(settings: Settings) -> Router:
    """With what the agent has learnt, such as Sparkplug's aliases, so that it rejects what the agent does."""
    router = Router({member.id: member for member in settings.sensors})
    with suppress(StateError):  # reported with the state
        if store := Store.for_reading(settings.state_dir):
            with store:
                router.restore(store.get("router") or {})
    return router


def _listen(
    subscriber: Subscriber,
    router: Router,
    observers: dict[str, SensorObserver],
    unclaimed: UnclaimedTopics,
    seconds: float,
) -> str | None:
    """Returns any problem that the connection had meanwhile."""
    deadline, problem = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        if not subscriber.waiting:
            time.sleep(broker.POLL)
        arrival, problem = time.time(), problem or subscriber.problem
        for message in subscriber.take():
            if isinstance(message, MqttMessage):
                if not router.claims(message.topic):
                    unclaimed.note(message.topic, subscriber)
                for member, result in router.route(message.topic, message.payload, arrival, message.retained):
                    observers[member].take(result, arrival, message.retained)
    for member, result in router.overdue(math.inf):
        observers[member].take(result, time.time(), retained=False)
    return problem
