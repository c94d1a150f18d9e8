"""Publishes alerts from the outbox, the members' retained status, and whether the agent is online."""

import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.reasoncodes import ReasonCode

from shm_agent.mqtt.link import Link
from shm_agent.mqtt.settings import MqttSettings
from shm_agent.publish.sender import Backoff, Sender

log = logging.getLogger(__name__)

_IN_FLIGHT = 20
_WAITING = 1000


class Delivery:
    """One message on its way to the broker."""

    def __init__(self, topic: str, payload: str | bytes, retain: bool = False, qos: int = 1) -> None:
        self.topic, self.payload, self.retain, self.qos = topic, payload, retain, qos
        self.done = threading.Event()
        self.refusal: str | None = None


class Publisher(Link):
    """Has a connection of its own, so that an alert never waits behind a backlog of samples.

    What is not acknowledged is sent again on the next connection. `presence` is the topic of the last will.
    """

    def __init__(self, settings: MqttSettings, client_id: str, presence: str | None = None) -> None:
        super().__init__(settings, client_id)
        self._presence = presence
        self._queue: deque[Delivery] = deque()
        self._in_flight: dict[int, Delivery] = {}
        self._retained: dict[str, str | bytes] = {}
        self._stale: dict[str, None] = {}
        self._lock = threading.Lock()
        self._give_up_at: float | None = None

    @property
    def full(self) -> bool:
        return len(self._queue) >= _WAITING

    def send(self, delivery: Delivery) -> Delivery:
        """Queue a message. The caller keeps the queue bounded, by waiting for it or by minding `full`."""
        self._queue.append(delivery)
        self.wake()
        return delivery

    def retain(self, messages: dict[str, str | bytes]) -> None:
        """Keep these topics' retained messages current. Only the newest of each is ever sent."""
        with self._lock:
            self._retained |= messages
            self._stale |= dict.fromkeys(messages)
        self.wake()

    def set_online(self, online: bool) -> None:
        word = "online" if online else "offline"
        if self._presence and self._retained.get(self._presence, "offline") != word:
            self.retain({self._presence: word})

    def _prepare(self, client: paho.Client) -> None:
        client.on_publish = self._on_publish
        client.max_inflight_messages = 0  # `_serve` keeps the limit
        if self._presence:
            client.will_set(self._presence, "offline", qos=1, retain=True)

    def _opened(self, client: paho.Client, session_present: bool) -> None:
        self._queue.extendleft(reversed([sent for sent in self._in_flight.values() if not sent.retain]))
        self._in_flight.clear()
        self.retain(self._retained)

    def _serve(self, client: paho.Client) -> None:
        while len(self._in_flight) < _IN_FLIGHT and (self._queue or self._stale):
            if self._queue:
                delivery = self._queue.popleft()
            else:
                with self._lock:
                    del self._stale[topic := next(iter(self._stale))]
                    delivery = Delivery(topic, self._retained[topic], retain=True)
            sent = client.publish(delivery.topic, delivery.payload, delivery.qos, delivery.retain)
            self._in_flight[sent.mid] = delivery

    def _on_publish(self, _: paho.Client, __: Any, packet_id: int, code: ReasonCode, ___: Any) -> None:
        if delivery := self._in_flight.pop(packet_id, None):
            if code.is_failure:
                delivery.refusal = (
                    f"the broker refused a message on {delivery.topic} ({code}); check its access rules"
                )
                self._report(f"the broker refuses our messages ({code}); check its access rules")
            delivery.done.set()

    def _finished(self, client: paho.Client) -> bool:
        self._give_up_at = self._give_up_at or time.monotonic() + 1.0
        return not (self._queue or self._stale or self._in_flight) or time.monotonic() > self._give_up_at


class AlertSender(Sender):
    """Removes an alert from the outbox only when the broker has acknowledged it."""

    def __init__(self, publisher: Publisher, connect: Callable[[], sqlite3.Connection]) -> None:
        super().__init__("MQTT alerts", "mqtt", connect)
        self._publisher = publisher
        self._deliveries: dict[int, Delivery] = {}
        self._backoff = Backoff(1.0, 60.0)

    def _send(self, last_try: bool) -> float | None:
        if self._backoff.remaining:
            return self._backoff.remaining
        entries = self._waiting(_IN_FLIGHT)
        for entry in entries:
            if entry.id not in self._deliveries:
                self._deliveries[entry.id] = self._publisher.send(Delivery(entry.key, entry.body))
        for entry in entries:
            if not self._deliveries[entry.id].done.wait(0.5):
                return None if last_try else 0.1
            refusal = self._deliveries.pop(entry.id).refusal
            self._report("broker", refusal)
            if refusal:
                self._backoff.fail()
            else:
                self._delivered([entry])
        return 0.0 if entries else None

    def _close(self) -> None:
        self._deliveries.clear()
