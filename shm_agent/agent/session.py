"""One lasting MQTT session, seen from the loop: what has been counted, and what may be acknowledged."""

from array import array
from zlib import crc32

from shm_agent.ingest.subscriber import Connection, Message, Subscriber
from shm_agent.store.receipts import REMEMBERED, ReceiptLog

_MOST_UNSTORED = 16_000
_MOST_UNSTORED_BYTES = 32_000_000
_LARGEST_BATCH = 1024
_PROMPT = 0.1  # seconds after an acknowledgement within which a message counts as released by it


class Session:
    def __init__(self, subscriber: Subscriber, receipts: list[int]) -> None:
        self.subscriber = subscriber
        self.connection = Connection(0, False, 1)
        self.window = 1
        self._receipts = array("Q", receipts)
        self._stored = len(receipts)
        self._forget_stored = False
        self._counted: dict[int, int] | None = None
        self._unacknowledged: list[int] = []
        self._messages = self._bytes = 0
        self._probe: tuple[int, float] | None = None
        self._suspected_window = 0

    @property
    def uncommitted(self) -> bool:
        return self._messages > 0

    @property
    def crowded(self) -> bool:
        """Whether the broker will soon stop sending, or memory wants relief."""
        return (
            4 * len(self._unacknowledged) >= 3 * self.window
            or 4 * self._messages > _MOST_UNSTORED
            or 4 * self._bytes > _MOST_UNSTORED_BYTES
        )

    def take(self) -> list[Message | Connection]:
        """Nothing while too much is counted and not stored, which happens only when the disk fails."""
        if self._messages > _MOST_UNSTORED or self._bytes > _MOST_UNSTORED_BYTES:
            return []
        if self._probe and self.subscriber.waiting:
            self._learn_window(*self._probe)
        self._counted = None
        return self.subscriber.take()

    def begin(self, connection: Connection) -> None:
        self.connection, self.window, self._counted = connection, connection.window, None
        self._unacknowledged = []
        self._suspected_window, self._probe = 0, None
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

    def expect_more(self) -> None:
        """Have the network thread wake the loop when the window needs it, or a batch is worth taking."""
        room = -(-3 * self.window // 4) - len(self._unacknowledged)
        self.subscriber.batch_size = max(1, min(room, _LARGEST_BATCH))

    def write(self, log: ReceiptLog) -> None:
        log.add(self.subscriber.client_id, self._receipts[self._stored :], forget_older=self._forget_stored)

    def written(self, now: float, after_pause: bool) -> None:
        """The commit has succeeded."""
        if self._unacknowledged:
            self._probe = (len(self._unacknowledged), now) if after_pause else None
            self.subscriber.acknowledge(self.connection.number, self._unacknowledged)
        del self._receipts[:-REMEMBERED]
        self._stored, self._forget_stored = len(self._receipts), False
        self._unacknowledged, self._messages, self._bytes = [], 0, 0

    def _learn_window(self, acknowledged: int, when: float) -> None:
        """A stream that twice stops at one count, and goes on as soon as we acknowledge, has met a window."""
        released = self.subscriber.waiting_since - when < _PROMPT
        if released and acknowledged == self._suspected_window:
            self.window = acknowledged
        self._suspected_window, self._probe = acknowledged if released else 0, None
