"""Publishes a recording as its sensor would."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal

import msgspec
from paho.mqtt import client as paho
from paho.mqtt.reasoncodes import ReasonCode

from shm_agent.commission import broker, encoder, replay_timing
from shm_agent.commission.broker import BrokerError
from shm_agent.common.errors import FileError, StateError
from shm_agent.common.samples import Block
from shm_agent.common.words import moment
from shm_agent.mqtt import topics
from shm_agent.mqtt.client import MqttMessage
from shm_agent.publish.mqtt import Delivery, Publisher
from shm_agent.settings import MemberSettings, Settings
from shm_agent.store.store import Store

USUAL_RATE = 100.0
PATIENCE = 30.0
"""Seconds that a message may go without acknowledgement, which allows for a broker's restart."""
_UNACKNOWLEDGED = 40
_RETAINED_WAIT = 0.25  # seconds; a broker sends what it retains straight after granting a subscription
_NO_SUBSCRIBERS = 16

Start = float | Literal["now"] | None
"""None keeps the recording's own times."""


@dataclass
class Replayed:
    """What the broker has acknowledged."""

    samples: int = 0
    messages: int = 0
    first: float = 0.0
    last: float = 0.0


class _Newest(msgspec.Struct):
    time: float | None


class _Sensor(Publisher):
    unheard = 0
    """Messages that had no subscriber, as far as the broker tells."""

    def _on_publish(self, _: paho.Client, __: Any, packet_id: int, code: ReasonCode, ___: Any) -> None:
        self.unheard += code.value == _NO_SUBSCRIBERS
        super()._on_publish(_, __, packet_id, code, ___)


def replay(
    settings: Settings,
    member: MemberSettings,
    blocks: Iterable[Block],
    *,
    start: Start,
    speed: float,
    notice: Callable[[str], None],
) -> Replayed:
    """Returns when the broker has acknowledged every message."""
    encoder.check_topic(member.id, member)
    rest = iter(blocks)
    if (head := next(rest, None)) is None:
        raise FileError("the recording has no rows to replay")
    usual_step = 1 / (member.sample_rate or USUAL_RATE)
    if head.start is None and head.times is None:
        source = "the member's sample_rate" if member.sample_rate else "give --rate if that is wrong"
        notice(f"the recording has no times, so it is sent at {1 / usual_step:g} Hz ({source})")
    _, sample = next(replay_timing.pieces([head], None, usual_step, 0.0))
    for text in encoder.rehearse(member.id, {each.id: each for each in settings.sensors}, sample):
        notice(text)

    newest = _newest_time(settings, member.id)
    if start == "now":
        spacing = float(sample.times[-1] - sample.times[0]) / max(len(sample.times) - 1, 1)
        start = max(round(time.time(), 3), newest + (spacing if spacing > 0 else usual_step))
    elif (sample.times[0] if start is None else start) <= newest:
        notice(
            f"the member already has samples up to {moment(newest)}, so the agent may take these "
            "for repeats or for a clock fault; give --start now to go on after them"
        )

    with broker.connected(_Sensor(settings.mqtt, broker.throwaway_id("replay"))) as sensor:
        stream = _Stream(sensor)
        began = time.monotonic()
        try:
            for due, piece in replay_timing.pieces(chain([head], rest), start, usual_step, speed):
                stream.settle(_UNACKNOWLEDGED, until=began + due)
                stream.send(Delivery(member.topic, encoder.encode_message(member, piece)), piece)
            stream.settle(0)
            if sensor.unheard:
                notice(
                    f"nobody was subscribed to {member.topic}, so the broker dropped {sensor.unheard:,} "
                    "messages; start `shm-agent run` first"
                )
        finally:
            # The agent may not have counted these yet when the next replay asks where to go on.
            if stream.sent_until > time.time():
                mark = msgspec.json.encode(_Newest(stream.sent_until))
                sensor.retain({_mark_topic(settings.site, member.id): mark})
    return stream.done


class _Stream:
    """The messages on their way, oldest first."""

    def __init__(self, sensor: Publisher) -> None:
        self.done = Replayed()
        self.sent_until = 0.0
        self._sensor = sensor
        self._waiting: deque[tuple[Delivery, encoder.MessageSamples]] = deque()
        self._progress_at = 0.0

    def send(self, delivery: Delivery, piece: encoder.MessageSamples) -> None:
        if not self._waiting:
            self._progress_at = time.monotonic()
        self._waiting.append((self._sensor.send(delivery), piece))
        self.sent_until = max(self.sent_until, float(piece.times.max()))

    def settle(self, most_waiting: int, until: float = 0.0) -> None:
        """Take acknowledgements until few enough messages wait, and the monotonic time `until` has come."""
        done = self.done
        while len(self._waiting) > most_waiting or time.monotonic() < until:
            if not self._waiting:
                time.sleep(min(max(0.0, until - time.monotonic()), PATIENCE))
                continue
            delivery, piece = self._waiting[0]
            if not delivery.done.wait(broker.POLL):
                if time.monotonic() - self._progress_at > PATIENCE:
                    cause = f" ({self._sensor.problem})" if self._sensor.problem else ""
                    raise self._failure(f"no acknowledgement for {PATIENCE:g} s{cause}")
                continue
            if delivery.refusal:
                raise self._failure(delivery.refusal)
            self._waiting.popleft()
            self._progress_at = time.monotonic()
            done.first = done.first if done.messages else float(piece.times[0])
            done.last = float(piece.times[-1])
            done.samples += len(piece.values)
            done.messages += 1

    def _failure(self, problem: str) -> BrokerError:
        return BrokerError(self._sensor.settings, f"{problem}. It had taken {self.done.samples:,} samples")


def _mark_topic(site: str, member: str) -> str:
    return f"shm/{site}/{member}/replay"


def _newest_time(settings: Settings, member: str) -> float:
    """The latest of what the state, the retained status and an earlier replay say. Zero if none does."""
    times = []
    with suppress(StateError):  # the state may be another user's, or on another machine
        if store := Store.for_reading(settings.state_dir):
            with store:
                times.append(status["time"] if (status := store.statuses().get(member)) else None)
    filters = [topics.status(settings.site, member), _mark_topic(settings.site, member)]
    with broker.subscribed(settings.mqtt, "replay", filters) as subscriber:
        time.sleep(_RETAINED_WAIT)
        for message in subscriber.take():
            if isinstance(message, MqttMessage):
                with suppress(msgspec.DecodeError):
                    times.append(msgspec.json.decode(message.payload, type=_Newest).time)
    return max(filter(None, times), default=0.0)
