"""The service's threads: the subscribers, the publisher and the senders."""

import time
from collections.abc import Callable
from functools import partial
from hashlib import sha256

from shm_agent.agent.session import BrokerSession
from shm_agent.ingest.router import Router
from shm_agent.ingest.subscriber import Subscriber
from shm_agent.mqtt import topics
from shm_agent.mqtt.link import BrokerLink
from shm_agent.publish.influx import InfluxSender
from shm_agent.publish.mqtt import AlertSender, Publisher
from shm_agent.publish.notify import NotifySender
from shm_agent.publish.sender import Sender
from shm_agent.settings import Settings
from shm_agent.store import database
from shm_agent.store.store import Store

_HUNG_AFTER = 45.0  # seconds; a name lookup and a connection attempt take less


def _by_source(filters: list[str]) -> dict[str, list[str]]:
    """Each filter alone, except that Sparkplug's births and data must stay in order on one connection."""
    groups: dict[str, list[str]] = {}
    for topic in filters:
        source = "sparkplug" if topic.startswith("spBv1.0/") else sha256(topic.encode()).hexdigest()[:8]
        groups.setdefault(f"-{source}", []).append(topic)
    return groups


class NetworkThreads:
    def __init__(self, settings: Settings, store: Store, router: Router, wake: Callable[[], None]) -> None:
        mqtt = settings.mqtt
        # The state's own id keeps two agents that were given one site name from ousting each other.
        client = mqtt.client_id or f"shm-{settings.site}-{store.get('id')}"
        groups = _by_source(router.filters) if mqtt.isolate_topics else {"": router.filters}
        before: dict[str, list[str]] = store.get("subscriptions") or {}
        self.subscriptions = dict(before)
        """Every filter that each session has ever had, since a broker keeps those that a config drops."""
        self.sessions = []
        members = len(settings.sensors) // len(groups)
        for ending, filters in groups.items():
            name = client + ending
            dropped = [topic for topic in before.get(name, ()) if topic not in filters]
            self.subscriptions[name] = filters + dropped
            subscriber = Subscriber(mqtt, name, filters, wake, dropped_filters=dropped, members=members)
            self.sessions.append(
                BrokerSession(subscriber, store.receipts.load(name), store.receipts.counts_ids(name))
            )
        self.publisher = Publisher(mqtt, f"{client}-out", topics.presence(settings.site))
        self._links: list[BrokerLink] = [*(session.subscriber for session in self.sessions), self.publisher]

        # What a sender notes can be lost with the power: the entry is then sent again, which is harmless.
        connect = partial(database.connect, store.path, durable=False)
        self._senders: list[Sender] = [AlertSender(self.publisher, connect)]
        if settings.influx:
            self._senders.append(InfluxSender(settings.influx, connect))
        if settings.notify.urls:
            self._senders.append(NotifySender(settings.notify, connect))

    @property
    def subscribed(self) -> bool:
        return all(session.subscriber.subscribed for session in self.sessions)

    @property
    def working(self) -> bool:
        """Whether every MQTT thread still goes round its loop. A broker that is down is no fault of ours."""
        return all(time.monotonic() - link.heartbeat < _HUNG_AFTER for link in self._links)

    @property
    def problems(self) -> list[str]:
        found = [f"MQTT: {text}" for link in self._links for text in (link.problem, *link.shortfalls) if text]
        found += [f"{sender.name}: {sender.problem}" for sender in self._senders if sender.problem]
        return list(dict.fromkeys(found))

    def start(self) -> None:
        for link in self._links:
            link.start()
        for sender in self._senders:
            sender.start()

    def wake_senders(self) -> None:
        for sender in self._senders:
            sender.wake()

    def stop(self) -> None:
        for session in self.sessions:
            session.subscriber.stop()
        for sender in self._senders:
            sender.stop()
        self.publisher.set_online(False)
        self.publisher.stop()
