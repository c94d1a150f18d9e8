"""Publishes alerts from the outbox, the members' retained status, and whether the agent is online."""

import math
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from shm_agent.mqtt.limits import PACKET_OVERHEAD
from shm_agent.mqtt.link import BrokerLink
from shm_agent.mqtt.settings import MqttSettings
from shm_agent.publish.sender import Backoff, Sender

_IN_FLIGHT = 20
_WAITING = 1000
_RETAIN_REFUSED, _QOS_REFUSED = 154, 155
_MOST_HANG_UPS = 3
_HELD_BACK = 300.0  # seconds for which statuses like one that breaks the connection are left unsent


class Delivery:
    """One message on its way to the broker."""

    def __init__(self, topic: str, payload: str | bytes, retain: bool = False, qos: int = 1) -> None:
        self.topic, self.payload, self.retain, self.qos = topic, payload, retain, qos
        self.done = threading.Event()
        self.refusal: str | None = None
        self.is_too_large = False
        self.hang_ups = 0
        """How many connections have ended with it unacknowledged."""

    @property
    def size(self) -> int:
        payload = self.payload.encode() if isinstance(self.payload, str) else self.payload
        return PACKET_OVERHEAD + len(self.topic.encode()) + len(payload)


class Publisher(BrokerLink):
    """Has a connection of its own, so that an alert never waits behind a backlog of samples.

    What is not acknowledged is sent again on the next connection. `presence` is the topic of the last will.
    """

    _will = "offline"

    def __init__(self, settings: MqttSettings, client_id: str, presence: str | None = None) -> None:
        super().__init__(settings, client_id)
        self._presence = presence
        self._queue: deque[Delivery] = deque()
        self._in_flight: dict[int, Delivery] = {}
        self._retained: dict[str, str | bytes] = {}
        self._stale: dict[str, None] = {}
        self._lock = threading.Lock()
        self._give_up_at: float | None = None
        self._fatal_size, self._held_until = math.inf, math.inf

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

    def _prepare(self, client: paho.Client) -> Properties | None:
        client.on_publish = self._on_publish
        client.max_inflight_messages = 0  # `_serve` keeps the limit
        if self._presence:
            client.will_set(self._presence, self._will, qos=self.limits.qos, retain=self.limits.retains)
        return None

    def _asks_for_less(self, refusal: ReasonCode) -> bool:
        before = self.limits
        if refusal.value == _RETAIN_REFUSED:
            self.limits = before._replace(retains=False)
        elif refusal.value == _QOS_REFUSED:
            self.limits = before._replace(qos=0)
        return self.limits != before

    def _opened(self, client: paho.Client, session_present: bool) -> None:
        unkept = "the broker retains no messages, so a listener sees a status or `offline` only as it is sent"
        self._fall_short("retain", None if self.limits.retains else unkept)
        unconfirmed = "the broker takes only QoS 0, so an alert that is sent as the connection breaks is lost"
        self._fall_short("qos", None if self.limits.qos else unconfirmed)
        for delivery in reversed(self._in_flight.values()):
            delivery.hang_ups += 1
            self._queue.appendleft(delivery)
        self._in_flight.clear()
        self.retain(self._retained)

    def _serve(self, client: paho.Client) -> None:
        limits = self.limits
        if time.monotonic() > self._held_until:
            self._fatal_size = self._held_until = math.inf
            self.retain(self._retained)
        while len(self._in_flight) < min(_IN_FLIGHT, limits.in_flight) and (self._queue or self._stale):
            # On 3.1.1 a broker's only way to refuse is to hang up. Going singly shows which message is why.
            ahead = [*islice(self._in_flight.values(), 1), *([self._queue[0]] if self._queue else [])]
            if self._in_flight and any(delivery.hang_ups for delivery in ahead):
                return
            delivery = self._queue.popleft() if self._queue else self._next_retained()
            if refusal := self._reason_to_hold(delivery):
                delivery.refusal = refusal
                delivery.done.set()
                continue
            qos, retain = min(delivery.qos, limits.qos), delivery.retain and limits.retains
            self._in_flight[client.publish(delivery.topic, delivery.payload, qos, retain).mid] = delivery

    def _next_retained(self) -> Delivery:
        with self._lock:
            del self._stale[topic := next(iter(self._stale))]
            return Delivery(topic, self._retained[topic], retain=True)

    def _reason_to_hold(self, delivery: Delivery) -> str | None:
        is_presence = delivery.retain and delivery.topic == self._presence
        if is_fatal := delivery.hang_ups >= _MOST_HANG_UPS and not is_presence:
            self._lost_at.clear()
        if is_fatal and delivery.retain:
            self._fatal_size, self._held_until = 0.8 * delivery.size, time.monotonic() + _HELD_BACK
        if delivery.size > self.limits.packet_size:
            delivery.is_too_large = True
            reason = (
                f"the broker takes packets of at most {self.limits.packet_size:,} bytes, so larger alerts "
                "and statuses are not sent; raise its limit"
            )
        elif is_fatal or (delivery.retain and delivery.size >= self._fatal_size):
            reason = (
                "the broker hangs up on some of our messages; check its access rules, its limit on the size "
                "of packets, and that it allows QoS 1 and retained messages"
            )
        else:
            return None
        self._fall_short("held", reason, _HELD_BACK)
        return reason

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
            delivery = self._deliveries.pop(entry.id)
            self._report("broker", None if delivery.is_too_large else delivery.refusal)
            if delivery.refusal and delivery.is_too_large:
                self._refused([entry], delivery.refusal)
            elif delivery.refusal:
                self._backoff.fail()
            else:
                self._delivered([entry])
        return 0.0 if entries else None

    def _close(self) -> None:
        self._deliveries.clear()
