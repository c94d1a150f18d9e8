"""After a reconnection, which of the broker's first messages have been counted before.

A broker sends again what it holds no acknowledgement for, so a connection begins with some end of what the
last one brought. MQTT has it keep each packet id and set the DUP flag, but RabbitMQ numbers afresh, aedes
sets no flag, and HiveMQ uses an id again at once. So ids count only together with the content, and where
they say nothing, the order of the contents decides. If that leaves two readings, the result is in doubt.
"""

from collections import Counter
from collections.abc import Sequence
from zlib import crc32

import numpy as np

from shm_agent.mqtt.client import MqttMessage

PACKET_IDS = 65_535
_CHECKSUM = 0xFFFF_FFFF
_LONGEST_HOLD = 1.5  # seconds; what a broker sends again comes in a rush
_LONG_RUN, _VARIED = 12, 7  # so many messages, with so much variety, do not match by chance


def checksum(message: MqttMessage) -> int:
    return crc32(message.payload, crc32(message.topic.encode()))


def _is_queued(message: MqttMessage) -> bool:
    return message.packet_id > 0 and not message.retained


def _variety(messages: Sequence[MqttMessage]) -> int:
    """How many contents there are beyond one for each topic."""
    return len({(each.topic, each.payload) for each in messages}) - len({each.topic for each in messages})


class Redelivery:
    """One connection's start. Give it each message until it is `over`.

    `owed` is how many of the last `receipts` were never acknowledged, and so must come again.
    """

    def __init__(self, receipts: Sequence[int], owed: int, counts_ids: bool) -> None:
        self._counts_ids = counts_ids
        self.over = self.doubtful = False
        self.irregular = False
        """Whether a repeat came under another id or without the DUP flag."""
        every = np.array(receipts, np.int64)
        self._packet_ids = every >> 32
        self._receipts = every[every & _CHECKSUM != 0]
        self._counted = self._receipts & _CHECKSUM
        self.owed = min(owed, len(self._counted))
        self._held: list[MqttMessage] = []
        self._compared: list[MqttMessage] = []
        self._held_since = 0.0
        # An overlap is how many counted messages the connection begins with.
        self._open = np.arange(1, len(self._counted) + 1)  # overlaps that have matched so far
        self._whole = [0]  # overlaps that have matched to their end
        self._longest = self._open[:0], 0  # the overlaps that matched furthest, and how far
        self._expected: Counter[int] | None = None
        self._by_id = self._cut_short = False
        self._in_step = True

    @property
    def holds(self) -> bool:
        return bool(self._held)

    def sort(self, messages: Sequence[MqttMessage], now: float) -> list[tuple[MqttMessage, bool]]:
        """The messages that can be told by now, in order, each with whether it is a repeat."""
        told = []
        if self._cut_short and messages:
            self.doubtful, self._cut_short = messages[0].redelivered, False
        for message in messages:
            if self._expected is None and not self._held and message.packet_id:
                self._held_since = now
                self._try_ids(message)
            if self._expected is None and (self._held or _is_queued(message)):
                self._hold(message)
            else:
                told.append((message, self._is_repeat(message)))
        if self._held and not (len(self._open) and now - self._held_since < _LONGEST_HOLD):
            self._expected = Counter(self._counted[len(self._counted) - self._overlap() :].tolist())
            told += [(message, self._is_repeat(message)) for message in self._held]
            self._held, self._compared = [], []
        return told

    def _try_ids(self, first: MqttMessage) -> None:
        """Ids are of use if none has served twice, and this one fits them. Any broker may start at 1."""
        ids = self._packet_ids
        if len(np.unique(ids)) < len(ids):
            return
        known = first.packet_id > 1 and (first.packet_id << 32 | checksum(first)) in self._receipts
        if known or (first.packet_id == ids[-1] % PACKET_IDS + 1 and not self.owed):
            self._by_id, self._expected = True, Counter(self._receipts.tolist())
            # A broker that counts, and comes back with an old copy of the session, gives old ids to new ones.
            self.doubtful = known and self._counts_ids and not (first.redelivered or self.owed)

    def _hold(self, message: MqttMessage) -> None:
        self._held.append(message)
        if not _is_queued(message):
            return
        place = len(self._compared)
        self._compared.append(message)
        if not len(overlaps := self._open):
            return
        overlaps = overlaps[self._counted[place - overlaps] == checksum(message)]
        if self._held[0].redelivered and not message.redelivered:
            overlaps = overlaps[:0]
        if len(overlaps):
            self._longest = overlaps, place + 1
            if overlaps[0] == place + 1:
                self._whole.append(place + 1)
                overlaps = overlaps[1:]
        self._open = overlaps

    def _overlap(self) -> int:
        """The likeliest one. Sets `doubtful` if another is possible, and would give other damage."""
        held, flagged = self._compared, self._held[0].redelivered
        announced = flagged or self.owed > 0
        fitting = [overlap for overlap in self._whole if overlap >= self.owed]
        furthest, matched = self._longest
        alone = len(furthest) == 1 and not any(matched <= 2 * other < 2 * furthest[0] for other in fitting)
        if alone and furthest[0] > matched >= _LONG_RUN and _variety(held[:matched]) >= _VARIED:
            self.doubtful = not announced
            return int(furthest[0])
        self._cut_short = len(self._open) > 0 and held[-1].redelivered
        if len(fitting) <= 1:
            return max(fitting, default=self.owed)
        most = fitting[-1]
        if 2 * fitting[-2] < most and self._is_unique(most) and (announced or most >= _LONG_RUN):
            self.doubtful = not announced
            return most
        # Where each sensor only repeats its last reading, one more or less changes no cycle.
        self.doubtful = _variety(held[:most]) > 0
        return most if self.doubtful and flagged else fitting[0]

    def _is_unique(self, overlap: int) -> bool:
        """Whether these last contents could not come again by themselves, as periodic or coarse ones do."""
        run, later = self._counted[-overlap:], [checksum(message) for message in self._compared[overlap:]]
        if later and later[:overlap] == run[: len(later)].tolist():
            return False
        is_varied = _variety(self._compared[:overlap]) >= _VARIED // 2
        has_news = not np.isin(run, self._counted[:-overlap]).all()
        return has_news or (is_varied and run.tobytes() not in self._counted[:-1].tobytes())

    def _is_repeat(self, message: MqttMessage) -> bool:
        if self.over or (expected := self._expected) is None or not _is_queued(message):
            return message.retained and message.redelivered and message.packet_id in self._packet_ids
        key = message.packet_id << 32 | checksum(message) if self._by_id else checksum(message)
        if expected[key] and (self._in_step or message.redelivered):
            expected[key] -= 1
            if not expected[key]:
                del expected[key]
            self.irregular |= not (self._by_id and message.redelivered)
            return True
        # Order holds only within a topic, so flagged messages may still be repeats.
        self._in_step, self.over = False, not (expected and message.redelivered)
        self.doubtful |= bool(expected) and not self._by_id
        return False
