"""Receives sensor messages at QoS 1, and acknowledges them only when told that they are stored."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from shm_agent.mqtt.client import MqttMessage, PlainClient
from shm_agent.mqtt.limits import PACKET_OVERHEAD
from shm_agent.mqtt.link import BrokerLink
from shm_agent.mqtt.settings import LARGEST_WINDOW, MqttSettings
from shm_agent.mqtt.topics import some_of

_WINDOW, _OLD_WINDOW, _EMBEDDED_WINDOW = 4096, 20, 100
_WINDOW_PER_MEMBER = 16  # so that a large site, too, goes many seconds between commits
_REST = 0.08
"""Seconds between reads of a light stream. Waking for each message would cost more than counting it."""
_LIGHT = 256  # messages in a second
_INBOX_MESSAGES, _INBOX_BYTES = 4096, 3_000_000
_BATCH, _BATCH_BYTES = 4096, 3_000_000
_FILTERS_AT_ONCE = 8  # the most that AWS IoT takes in one packet


class ConnectionMarker(NamedTuple):
    """Stands in the inbox ahead of the messages that came over it."""

    number: int
    session_present: bool
    window: int
    taken_over: bool = False
    """Whether another client has had the session since our last connection."""


class Subscriber(BrokerLink):
    """`on_batch` is called, in the network thread, when enough messages wait to be worth taking at once.

    Without a lasting session there is nothing to lose, and each message is acknowledged as it comes.
    """

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        filters: Sequence[str],
        on_batch: Callable[[], None] = lambda: None,
        *,
        dropped_filters: Sequence[str] = (),
        lasting: bool = True,
        members: int = 1,
    ) -> None:
        super().__init__(settings, client_id, lasting=lasting)
        self.filters = list(filters)
        self.batch_size = 1
        self._window = min(max(_WINDOW, _WINDOW_PER_MEMBER * members), LARGEST_WINDOW)
        self.dropped_filters = list(dropped_filters)
        self._on_batch = on_batch
        self._inbox: deque[MqttMessage | ConnectionMarker] = deque()
        self._acknowledgements: deque[tuple[int, list[int]]] = deque()
        self._connections = 0
        self._unanswered: dict[int | None, list[str]] = {}
        self._refused: list[str] = []
        self._unqueued: list[str] = []
        self._granted = self._was_full = False
        # Each count has one writing thread, so none needs a lock.
        self._received = self._bytes_in = self._bytes_out = 0
        self._second_began, self._received_before = 0.0, 0
        self._busy = False
        self.waiting_since = 0.0
        """When the oldest message in the inbox came, on the monotonic clock."""

    @property
    def subscribed(self) -> bool:
        return self.connected and self._granted

    @property
    def waiting(self) -> int:
        return len(self._inbox)

    @property
    def wakes_for_all(self) -> bool:
        """Whether `on_batch` follows every read, as it does for a light stream with a wide window."""
        return not self._busy and self.batch_size > _LIGHT

    def take(self) -> list[MqttMessage | ConnectionMarker]:
        """The oldest of what waits: little enough that other sessions soon get their turn."""
        batch, size = [], 0
        for _ in range(min(len(self._inbox), _BATCH)):
            batch.append(item := self._inbox.popleft())
            if type(item) is MqttMessage and (size := size + len(item.payload)) >= _BATCH_BYTES:
                self._on_batch()
                break
        self._bytes_out += size
        if self._was_full:
            self._was_full = False
            self.wake()
        return batch

    def acknowledge(self, connection: int, packet_ids: list[int]) -> None:
        """In the order of arrival. Those of a connection that has ended are dropped."""
        self._acknowledgements.append((connection, packet_ids))
        self.wake()

    def _prepare(self, client: PlainClient) -> Properties | None:
        self._granted = False
        client.receive = self._receive if self._lasting else partial(self._receive_and_confirm, client)
        client.on_subscribe = self._on_subscribe
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.ReceiveMaximum = self.settings.window or self._window
        if self._lasting:
            properties.SessionExpiryInterval = int(self.settings.session_expiry)
        return properties

    def _opened(self, client: paho.Client, session_present: bool) -> None:
        self._connections += 1
        usual = self._window if client.protocol == paho.MQTTv5 else _OLD_WINDOW
        window = self.settings.window or (_EMBEDDED_WINDOW if self.settings.embedded else usual)
        self._inbox.append(ConnectionMarker(self._connections, session_present, window, self._taken_over))
        if self._lasting:
            self._note_session_expiry()
        # A broker without wildcards would hang up on one, and so cost the other members their messages.
        allowed = [topic for topic in self.filters if self.limits.wildcards or not {"+", "#"} & set(topic)]
        self._refused, self._unqueued = sorted({*self.filters} - {*allowed}), []
        # In this order, a topic that an old filter and a new one both match is never without either.
        self._unanswered = {
            client.subscribe([(topic, self.limits.qos) for topic in batch])[1]: batch
            for batch in _batches(allowed, self.limits.packet_size)
        }
        for batch in _batches(self.dropped_filters if session_present else (), self.limits.packet_size):
            client.unsubscribe(batch)
        self._note_answers()

    def _on_subscribe(
        self, _: paho.Client, __: Any, packet_id: int, codes: list[ReasonCode], ___: Any
    ) -> None:
        for topic, code in zip(self._unanswered.pop(packet_id, ()), codes, strict=False):
            if code.is_failure:
                self._refused.append(topic)
            elif code.value == 0:
                self._unqueued.append(topic)
        self._note_answers()

    def _note_answers(self) -> None:
        if self._unanswered:
            return
        if self._refused:
            remedy = "check its access rules" if self.limits.wildcards else "it allows no + or # in a topic"
            self._report(f"the broker refused the subscription to {some_of(self._refused)}; {remedy}")
        weak = f"the broker grants only QoS 0 for {some_of(self._unqueued)}, so an outage loses messages"
        self._fall_short("qos", weak if self._unqueued else None)
        self._granted = len(self._refused) < len(self.filters)
        self._on_batch()

    def _receive_and_confirm(self, client: PlainClient, message: MqttMessage) -> None:
        self._receive(message)
        if message.packet_id:
            client.acknowledge([message.packet_id])

    def _receive(self, message: MqttMessage) -> None:
        inbox = self._inbox
        if not inbox:
            self.waiting_since = time.monotonic()
        inbox.append(message)
        self._received += 1
        self._bytes_in += len(message.payload)
        if len(inbox) == self.batch_size:
            self._on_batch()

    def _serve(self, client: PlainClient) -> None:
        while self._acknowledgements:
            connection, packet_ids = self._acknowledgements.popleft()
            if connection == self._connections:
                client.acknowledge(packet_ids)

    def _has_room(self) -> bool:
        room = len(self._inbox) < _INBOX_MESSAGES and self._bytes_in - self._bytes_out < _INBOX_BYTES
        if not room and not self._was_full:
            self._on_batch()
        self._was_full = not room
        return room

    def _rest(self) -> float:
        now, in_this_second = time.monotonic(), self._received - self._received_before
        self._busy |= in_this_second > _LIGHT
        if now - self._second_began > 1:
            self._second_began, self._received_before = now, self._received
            self._busy = in_this_second > _LIGHT
        if not self.wakes_for_all or not self._inbox:
            return 0.0
        self._on_batch()
        return _REST

    def _packets(self) -> int:
        return self._received


def _batches(filters: Sequence[str], packet_size: int) -> Iterator[list[str]]:
    batch: list[str] = []
    for topic in filters:
        size = PACKET_OVERHEAD + sum(len(each.encode()) + 3 for each in [*batch, topic])
        if batch and (len(batch) == _FILTERS_AT_ONCE or size > packet_size):
            yield batch
            batch = []
        batch.append(topic)
    if batch:
        yield batch
