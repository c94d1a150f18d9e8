"""What a session makes of a broker's packet ids and repeats, against models of four brokers."""

import random
from itertools import count, groupby

import pytest

from shm_agent.agent.session import BrokerSession, LossCause
from shm_agent.ingest.subscriber import ConnectionMarker, Subscriber
from shm_agent.mqtt.client import MqttMessage
from shm_agent.mqtt.settings import MqttSettings
from shm_agent.store.receipts import REMEMBERED
from shm_agent.store.store import Store
from tests.servers import wait_until


class Broker:
    """Stands in for the subscriber and Mosquitto behind it: ids run on, and a repeat keeps its id."""

    client_id, flags_repeats, window = "a", True, 30

    def __init__(self, chance=None):
        self.chance, self.hears, self.receipts = chance, True, []
        self.inbox, self.queue, self.in_flight = [ConnectionMarker(1, False, self.window)], [], []
        self._ids = count(1)

    def next_id(self):
        return next(self._ids)

    def again(self, message):
        return message.packet_id

    def send(self):
        while self.queue and len(self.in_flight) < self.window:
            self.in_flight.append(MqttMessage(*self.queue.pop(0), self.next_id(), False, False))
            self.inbox.append(self.in_flight[-1])

    def reconnect(self):
        self.hears = True
        self.in_flight = [
            MqttMessage(each.topic, each.payload, self.again(each), self.flags_repeats, False)
            for each in self.in_flight
        ]
        self.inbox += [ConnectionMarker(1, True, self.window), *self.in_flight]

    def take(self):
        size = self.chance.randint(1, 40) if self.chance else len(self.inbox)
        batch, self.inbox = self.inbox[:size], self.inbox[size:]
        return batch

    def acknowledge(self, _, packet_ids):
        if self.hears and not any(isinstance(item, ConnectionMarker) for item in self.inbox):
            assert packet_ids == [each.packet_id for each in self.in_flight[: len(packet_ids)]]
            del self.in_flight[: len(packet_ids)]

    def add(self, _, receipts, forget_older, counts_ids):
        self.counts_ids = counts_ids
        self.receipts = [*self.receipts * (not forget_older), *receipts]


class RabbitMQ(Broker):
    window = 10

    def reconnect(self):
        self._ids = count(1)
        super().reconnect()

    def again(self, _):
        return self.next_id()


class HiveMQ(Broker):
    def next_id(self):
        used = {each.packet_id for each in self.in_flight}
        return next(number for number in count(1) if number not in used)


class Aedes(Broker):
    flags_repeats = False

    def __init__(self, chance):
        super().__init__(chance)
        self._ids = count(77)

    def reconnect(self):
        self._ids = count(self.next_id() + self.chance.randrange(500, 2000))
        super().reconnect()


class Forgetful(RabbitMQ):
    """Keeps neither the id nor the flag."""

    flags_repeats = False


SIGNALS = {
    "varied": lambda index, chance: f"{chance.gauss(0, 20):.4f}",
    "periodic": lambda index, chance: (0, 50, 0, -50)[index % 4],
    "coarse": lambda index, chance: chance.choice((0, 0, 0.1)),
    "still, then moving": lambda index, chance: index % 100 // 70 and chance.randrange(10**6),
}


def disturbed(kind, signal, seed):
    """What was sent, what was counted and stored, and the losses that were stored, over cuts and crashes."""
    chance = random.Random(seed)
    broker, topics = kind(chance), "abc"[: chance.choice((1, 3))]
    sent = [(topics[n % len(topics)], str(SIGNALS[signal](n, chance)).encode()) for n in range(400)]
    session, unsent, stored, counted = BrokerSession(broker, []), list(sent), [], []
    for turn in range(2000):
        size = chance.randint(0, 8)
        broker.queue, unsent = broker.queue + unsent[:size], unsent[size:]
        broker.send()
        counted += session.take(turn / 10)
        troubled, luck = len(stored) > 40 and unsent, chance.random()
        if luck < 0.3:
            session.write(broker)
            session.written(turn / 10)
            stored, counted = stored + counted, []
        elif troubled and luck < 0.33:
            broker.hears = False
        elif (troubled and luck < 0.38) or (not broker.hears and luck > 0.8):
            del broker.inbox[chance.randint(0, len(broker.inbox)) :]
            if chance.random() < 0.5:
                session, counted, broker.inbox = (
                    BrokerSession(broker, broker.receipts, broker.counts_ids),
                    [],
                    [],
                )
            broker.reconnect()
        if not (unsent or broker.queue or broker.in_flight):
            break
    messages = [(each.topic, each.payload) for each in stored if isinstance(each, MqttMessage)]
    return sent, messages, [each for each in stored[1:] if isinstance(each, LossCause)]


def motion(messages):
    """Each sensor's readings, without those that repeat the one before."""
    return {name: [key for key, _ in groupby(m for m in messages if m[0] == name)] for name in "abc"}


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("kind", [Broker, RabbitMQ, HiveMQ, Aedes, Forgetful])
def test_a_stream_without_times_counts_once_or_is_flagged(kind, signal):
    for seed in range(40):
        sent, counted, losses = disturbed(kind, signal, seed)
        assert losses or motion(counted) == motion(sent), seed
        if kind is Broker or (signal == "varied" and kind is not Forgetful):
            assert (counted, losses) == (sent, []), seed


def taken(packet_ids):
    broker = Broker()
    broker.inbox += [MqttMessage("sensors/a", b"1.0", number, False, False) for number in packet_ids]
    broker.inbox[0] = ConnectionMarker(1, True, 30)
    return BrokerSession(broker, []).take(0.0)


@pytest.mark.parametrize(
    ("packet_ids", "losses"),
    [
        ([*range(1, 30), *range(45, 60)], [45]),
        ([*range(1, 30), *range(45, 60), *range(20, 30), 99], [45, 20, 99]),
        ([*range(65_520, 65_536), *range(1, 20)], []),
        ([*range(65_520, 65_531), *range(4, 20)], [4]),
        ([*range(65_530, 65_536), 1, 2, 3, 9], [9]),
        ([*range(1, 101), *range(1, 101)], []),
        ([*range(1, 21), *range(1, 13), *range(21, 40), *range(13, 21)], []),
        ([number * 7919 % 65_535 + 1 for number in range(100)], []),
        ([*range(1, 20), 0, 0, 20], []),
    ],
    ids=[
        *("dropped", "dropped again and again", "wrapped", "dropped across the wrap", "just after it"),
        *("reused", "lowest free", "scattered", "QoS 0"),
    ],
)
def test_only_a_break_in_a_sequence_is_a_loss(packet_ids, losses):
    items = taken(packet_ids)
    assert [items[at + 1].packet_id for at, item in enumerate(items) if item is LossCause.DROPPED] == losses


def resumed(messages, *, taken_over=False):
    """After 30 acknowledged messages, each with its id as its reading, and the third of them retained."""
    broker = Broker()
    broker.inbox += [MqttMessage("a", b"%d" % n, n, False, n == 3) for n in range(1, 31)]
    first = BrokerSession(broker, [])
    first.take(0.0)
    first.write(broker)
    broker.inbox = [ConnectionMarker(2, True, 30, taken_over)]
    broker.inbox += [MqttMessage("a", b"%d" % value, *rest) for value, *rest in messages]
    session = BrokerSession(broker, broker.receipts)
    items = session.take(0.0) + session.take(2.0)
    return [item if isinstance(item, LossCause) else int(item.payload) for item in items]


def test_a_retained_message_that_comes_again_breaks_no_sequence():
    again = [(n, n, True, n == 3) for n in range(3, 31)]
    assert resumed([*again, (31, 31, False, False)]) == [31]


def test_an_old_copy_of_a_session_counts_nothing_twice_and_is_a_gap():
    kept = [(n, n, True, False) for n in range(5, 25)]
    assert resumed([*kept, (99, 25, False, False)]) == [LossCause.RENUMBERED, 99]
    renumbered = [(n, n - 4, True, False) for n in range(5, 25)]
    assert resumed([*renumbered, (99, 21, False, False)]) == [LossCause.UNPLACED, 99]


def test_a_takeover_is_a_gap():
    assert resumed([(31, 31, False, False)], taken_over=True) == [LossCause.TAKEN_OVER, 31]


def test_that_ids_are_no_count_outlasts_the_receipts_but_not_the_session(tmp_path):
    with Store.for_counting(tmp_path) as store, store.transaction():
        log = store.receipts
        for first in range(0, 30_000, 1000):
            log.add("a", range(first, first + 1000), forget_older=False, counts_ids=False)
        assert (log.counts_ids("a"), log.counts_ids("b")) == (False, True)
        assert log.load("a") == list(range(30_000 - REMEMBERED, 30_000))
        log.add("a", [1], forget_older=True)
        assert log.counts_ids("a")


@pytest.mark.parametrize(("members", "between_commits"), [(16, 3072), (500, 6000), (5000, 11_250)])
def test_a_large_site_commits_after_more_messages(mosquitto, members, between_commits):
    subscriber = Subscriber(MqttSettings(port=mosquitto.port), "site", ["a"], members=members)
    subscriber.start()
    wait_until(lambda: subscriber.subscribed)
    subscriber.stop()
    broker = Broker()
    broker.inbox = [subscriber.take()[0]._replace(session_present=True)]
    session = BrokerSession(broker, [])
    while not (session.received and session.urgent):
        broker.inbox.append(MqttMessage("a", b"1" * 1900, session.received + 1, False, False))
        session.take(0.0)
        session.taken(0.0, 0.0)
    assert session.received == between_commits < REMEMBERED
