"""One lasting MQTT session, seen from the loop: what has been counted, and what may be acknowledged."""

from array import array
from zlib import crc32

from shm_agent.agent.window import Window
from shm_agent.ingest.subscriber import Connection, Subscriber
from shm_agent.mqtt.client import Message
from shm_agent.store.receipts import REMEMBERED, ReceiptLog

_MOST_UNSTORED = 16_000
_MOST_UNSTORED_BYTES = 32_000_000
_LARGEST_BATCH = 3072
_PACKET_IDS = 65_535
_IN_SEQUENCE = 8  # packet ids in a row that show a broker to number its messages


class Session:
    def __init__(self, subscriber: Subscriber, receipts: list[int]) -> None:
        self.subscriber = subscriber
        self.connection = Connection(0, False, 1)
        self.window = Window(1)
        self._receipts = array("Q", receipts)
        self._stored = len(receipts)
        self._forget_stored = False
        self._counted: dict[int, int] | None = None
        self._unacknowledged: list[int] = []
        self._messages = self._bytes = 0

    @property
    def urgent(self) -> bool:
        """Whether the broker will soon stop sending, memory wants relief, or the session is a new one."""
        return (
            self.window.room <= 0
            or 4 * self._messages > _MOST_UNSTORED
            or 4 * self._bytes > _MOST_UNSTORED_BYTES
            # The broker says only once that it had no session, so a crash must not make us forget that.
            or self._forget_stored
        )

    def take(self) -> list[Message | Connection]:
        """Nothing while too much is counted and not stored, which happens only when the disk fails."""
        if self._messages > _MOST_UNSTORED or self._bytes > _MOST_UNSTORED_BYTES:
            return []
        self._counted = None
        return self.subscriber.take()

    def taken(self, first_came_at: float, now: float) -> None:
        """The batch has been counted."""
        self.window.filled_to(len(self._unacknowledged), first_came_at, now)

    def begin(self, connection: Connection) -> None:
        self.connection, self.window, self._counted = connection, Window(connection.window), None
        self._unacknowledged = []
        if not connection.session_present:
            self._receipts, self._stored, self._forget_stored = array("Q"), 0, True

    def is_new(self, message: Message) -> bool:
        """Takes the message in. False if the broker sends again what has been counted.

        No one sign proves that, but the DUP flag with a recent packet id and the same content does.
        """
        self._messages += 1
        self._bytes += len(message.payload)
        if not (packet_id := message.packet_id):
            return True
        self._unacknowledged.append(packet_id)
        receipt = packet_id << 32 | crc32(message.payload, crc32(message.topic.encode()))
        if message.redelivered:
            if self._counted is None:
                self._counted = {earlier >> 32: earlier for earlier in self._receipts[-REMEMBERED:]}
            if self._counted.get(packet_id) == receipt:
                return False
        self._receipts.append(receipt)
        return True

    def follows_a_loss(self, message: Message) -> bool:
        """Whether the new message just taken in breaks the broker's numbering.

        Mosquitto also numbers the messages that it drops from a full queue, and gives no other sign of them.
        Any broker may go back to 1.
        """
        receipts = self._receipts
        if message.packet_id <= 1 or len(receipts) <= _IN_SEQUENCE:
            return False
        previous = receipts[-2] >> 32
        return (
            message.packet_id != previous + 1
            and (previous - (receipts[-1 - _IN_SEQUENCE] >> 32)) % _PACKET_IDS == _IN_SEQUENCE - 1
        )

    def expect_more(self) -> None:
        """Have the network thread wake the loop when the window needs it, or a batch is worth taking."""
        self.subscriber.batch_size = max(1, min(self.window.room, _LARGEST_BATCH))

    def write(self, log: ReceiptLog) -> None:
        log.add(self.subscriber.client_id, self._receipts[self._stored :], forget_older=self._forget_stored)

    def written(self, now: float) -> None:
        """The commit has succeeded."""
        if self._unacknowledged:
            self.subscriber.acknowledge(self.connection.number, self._unacknowledged)
        self.window.emptied(now)
        del self._receipts[:-REMEMBERED]
        self._stored, self._forget_stored = len(self._receipts), False
        self._unacknowledged, self._messages, self._bytes = [], 0, 0
