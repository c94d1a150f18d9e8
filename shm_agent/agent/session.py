"""One lasting MQTT session, seen from the loop: what has been counted, and what may be acknowledged."""

from array import array
from collections.abc import Sequence
from enum import Enum
from itertools import groupby
from typing import cast
from zlib import crc32

import numpy as np

from shm_agent.agent.inflight_window import InflightWindow
from shm_agent.agent.redelivery import PACKET_IDS, Redelivery
from shm_agent.ingest.subscriber import ConnectionMarker, Subscriber
from shm_agent.mqtt.client import MqttMessage
from shm_agent.store.receipts import REMEMBERED, ReceiptLog

_MOST_UNSTORED = 16_000
_MOST_UNSTORED_BYTES = 32_000_000
_WORTH_STORING, _USUAL_BYTES = 4000, 2000  # messages, and the bytes that each may have
_LARGEST_BATCH = 3072
_IN_SEQUENCE = 8  # packet ids in a row that show a broker to number its messages


class LossCause(Enum):
    """Why messages may be missing at a place in the stream."""

    NO_SESSION = "the broker has no session for us, so what was published while we were away is lost"
    TAKEN_OVER = "another client has used our session, and has taken what was published meanwhile"
    DROPPED = "the broker has dropped messages; raise its limit on queues"
    RENUMBERED = "the broker's numbering broke while we were away, so messages may be lost"
    UNPLACED = (
        "cannot tell which messages the broker has sent again, so sensors that send no times have a gap; "
        "have them send times"
    )


class BrokerSession:
    def __init__(self, subscriber: Subscriber, receipts: list[int], counts_ids: bool = True) -> None:
        self.subscriber = subscriber
        self.connection = ConnectionMarker(0, False, 1)
        self.window = InflightWindow(1)
        self.received = 0
        """Messages since the start, repeats included."""
        self._receipts = array("Q", receipts)
        self._stored = self._connected_at = len(receipts)
        self._said_once = self._forget_stored = self._irregular = False
        self._counts_ids = counts_ids
        """Whether the broker may be one that numbers every message of a session, from 1 on."""
        self._redelivery: Redelivery | None = None
        self._unacknowledged: list[int] = []
        self._messages = self._bytes = self._retained = 0

    @property
    def urgent(self) -> bool:
        """Whether the broker will soon stop sending, memory wants relief, or a loss has come to light."""
        many = max(_WORTH_STORING, 3 * self.connection.window // 4)
        return (
            self.window.room <= 0
            or self._messages > many
            or self._bytes > many * _USUAL_BYTES
            # The broker says only once that it had no session, so a crash must not make us forget that.
            or self._said_once
        )

    @property
    def has_input(self) -> bool:
        return bool(self.subscriber.waiting or (self._redelivery and self._redelivery.holds))

    @property
    def is_at_ease(self) -> bool:
        """Whether the loop may sleep until the subscriber wakes it."""
        return self.subscriber.wakes_for_all and not self.window.in_a_hurry

    def take(self, now: float) -> list[MqttMessage | LossCause]:
        """The new messages that wait, which must be counted before the next commit.

        Nothing while too much is counted and not stored, which happens only when the disk fails.
        """
        if self._messages > _MOST_UNSTORED or self._bytes > _MOST_UNSTORED_BYTES:
            return []
        new: list[MqttMessage | LossCause] = []
        for kind, items in groupby(self.subscriber.take(), type):
            if kind is ConnectionMarker:
                for connection in items:
                    self._begin(cast(ConnectionMarker, connection), new)
            else:
                self._sort(cast(list[MqttMessage], list(items)), now, new)
        self._sort([], now, new)
        return new

    def taken(self, first_came_at: float, now: float) -> None:
        """The batch has been counted."""
        self.window.filled_to(len(self._unacknowledged), first_came_at, now)

    def expect_more(self) -> None:
        """Have the network thread wake the loop when the window needs it, or a batch is worth taking."""
        self.subscriber.batch_size = max(1, min(self.window.room, _LARGEST_BATCH))

    def write(self, log: ReceiptLog) -> None:
        client, unstored = self.subscriber.client_id, self._receipts[self._stored :]
        log.add(client, unstored, forget_older=self._forget_stored, counts_ids=self._counts_ids)

    def written(self, now: float) -> None:
        """The commit has succeeded."""
        if self._unacknowledged:
            self.subscriber.acknowledge(self.connection.number, self._unacknowledged)
            if self._redelivery:
                self._redelivery.owed = 0
        self.window.emptied(now)
        self._connected_at -= max(0, len(self._receipts) - REMEMBERED)
        del self._receipts[:-REMEMBERED]
        self._stored, self._said_once, self._forget_stored = len(self._receipts), False, False
        self._unacknowledged, self._messages, self._bytes, self._retained = [], 0, 0, 0

    def _begin(self, connection: ConnectionMarker, new: list[MqttMessage | LossCause]) -> None:
        """What the last connection left undecided was not acknowledged, and comes again."""
        owed = len(self._unacknowledged) - self._retained
        if self._redelivery and not self._redelivery.over:
            owed = max(owed, self._redelivery.owed)
        if not connection.session_present:
            self._receipts, self._stored, self._forget_stored, self._counts_ids = array("Q"), 0, True, True
        if not connection.session_present or connection.taken_over:
            self._said_once = True
            new.append(LossCause.TAKEN_OVER if connection.session_present else LossCause.NO_SESSION)
        self.connection, self.window = connection, InflightWindow(connection.window)
        self._redelivery = Redelivery(self._receipts, owed, self._counts_ids) if self._receipts else None
        self._unacknowledged, self._retained = [], 0
        self._connected_at, self._irregular = len(self._receipts), False

    def _sort(self, messages: list[MqttMessage], now: float, new: list[MqttMessage | LossCause]) -> None:
        if (redelivery := self._redelivery) is None:
            self._admit(messages, new)
            return
        told = redelivery.sort(messages, now)
        self._irregular = redelivery.irregular
        if redelivery.doubtful:
            redelivery.doubtful, self._said_once = False, True
            new.append(LossCause.UNPLACED)
        for message, is_repeat in told:
            if is_repeat:
                self.received += 1
                self._retained += message.retained
                self._unacknowledged.append(message.packet_id)
            else:
                self._admit([message], new)
        if redelivery.over:
            self._redelivery = None

    def _admit(self, messages: Sequence[MqttMessage], new: list[MqttMessage | LossCause]) -> None:
        receipts, unacknowledged = self._receipts, self._unacknowledged
        previous, size = receipts[-1] >> 32 if receipts else 0, 0
        for message in messages:
            size += len(payload := message.payload)
            if packet_id := message.packet_id:
                if packet_id != previous + 1 and (loss := self._loss_before(packet_id)):
                    new.append(loss)
                unacknowledged.append(previous := packet_id)
                if message.retained:  # which comes with a subscription, and has no place in the stream
                    self._retained += 1
                    receipts.append(packet_id << 32)
                else:
                    receipts.append(packet_id << 32 | crc32(payload, crc32(message.topic.encode())))
            new.append(message)
        self.received += len(messages)
        self._messages += len(messages)
        self._bytes += size

    def _loss_before(self, packet_id: int) -> LossCause | None:
        """What a break in the packet ids means.

        Mosquitto numbers every message of a session, also those that it drops from a full queue, and gives
        no other sign of them. The breaks of a broker that starts elsewhere than at 1, or goes back to it,
        mean nothing.
        """
        receipts = self._receipts
        if not receipts and not self.connection.session_present:
            self._counts_ids = False
        if not self._counts_ids or packet_id == 1 or len(receipts) < _IN_SEQUENCE:
            return None
        if (is_first := len(receipts) == self._connected_at) and self._irregular:
            return None
        if ((receipts[-1] >> 32) - (receipts[-_IN_SEQUENCE] >> 32)) % PACKET_IDS != _IN_SEQUENCE - 1:
            return None
        ids = np.array(receipts) >> 32
        self._counts_ids = not ((ids[1:] == 1) & (ids[:-1] != PACKET_IDS)).any()
        return (LossCause.RENUMBERED if is_first else LossCause.DROPPED) if self._counts_ids else None
