"""From an MQTT message to the sample blocks of the members that listen to it."""

import logging
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import msgspec

from shm_agent.common.errors import PayloadError, StateError
from shm_agent.common.samples import Block
from shm_agent.ingest.channel import SPARKPLUG_PREFIX, ChannelSettings
from shm_agent.ingest.payloads import topics
from shm_agent.ingest.payloads.decode import decode
from shm_agent.ingest.payloads.limits import MAX_PAYLOAD_BYTES
from shm_agent.ingest.payloads.listener import Listener, Source
from shm_agent.ingest.payloads.message import Message
from shm_agent.ingest.payloads.native import decode_native
from shm_agent.ingest.payloads.sparkplug import Sparkplug, data_topic

log = logging.getLogger(__name__)

Routed = list[tuple[str, Block | PayloadError]]

_MOST_CACHED_TOPICS = 4096
_LONGEST_CACHED_TOPIC = 512


class Router:
    """Decodes each message once, for all the members on its topic."""

    def __init__(self, channels: Mapping[str, ChannelSettings]) -> None:
        self._listeners = {member: Listener(member, channel) for member, channel in channels.items()}
        self._by_filter: dict[str, list[Listener]] = {}
        self._lifecycle: list[str] = []
        for listener in self._listeners.values():
            for topic_filter in topics.sample_filters(listener.channel.topic):
                self._by_filter.setdefault(topic_filter, []).append(listener)
            self._lifecycle += topics.lifecycle_filters(listener.channel.topic)
        self._wildcards = [name for name in self._by_filter if "+" in name or "#" in name]
        self.filters = topics.without_overlap([*self._by_filter, *self._lifecycle])
        """What to subscribe to. No topic matches two of them."""
        self._by_topic: dict[str, list[Listener]] = {}
        self._native: dict[str, Listener] = {}  # topics whose one member takes the fast path
        self._sparkplug = Sparkplug()
        self._sources_changed = False

    def route(self, topic: str, payload: bytes, now: float) -> Routed:
        """Each member's samples, or why it gets none. This never raises.

        Where only a part of a message is bad, a member's block is followed by an error for that part.
        """
        listener = self._native.get(topic)
        if listener is not None and (decoded := decode_native(payload, listener.usual_step)):
            listener.shape, block = decoded
            return [(listener.member, block)]

        listeners = self._listeners_of(topic)
        try:
            message = self._decode(topic, payload, now, listeners)
        except Exception as error:
            origin = _origin(topic)
            return [
                (listener.member, _as_rejection(error))
                for listener in listeners
                if listener.channel.tags or not listener.reads_elsewhere(origin)
            ]
        if message is None:
            return []
        routed = self._distribute(_origin(topic), message, now, listeners)
        if len(listeners) == 1 and listeners[0].takes_native_as_is(topic):
            self._native[topic] = listeners[0]
        return routed

    def _listeners_of(self, topic: str) -> list[Listener]:
        if (listeners := self._by_topic.get(topic)) is not None:
            return listeners
        filters = [topic, *(name for name in self._wildcards if topics.matches(name, topic))]
        listeners = list(dict.fromkeys(each for name in filters for each in self._by_filter.get(name, ())))
        if len(self._by_topic) >= _MOST_CACHED_TOPICS:
            self._by_topic.clear()
        if len(topic) <= _LONGEST_CACHED_TOPIC:
            self._by_topic[topic] = listeners
        return listeners

    def _decode(self, topic: str, payload: bytes, now: float, listeners: list[Listener]) -> Message | None:
        is_sparkplug = topic.startswith(SPARKPLUG_PREFIX)
        if not listeners and not (
            is_sparkplug and any(topics.matches(name, topic) for name in self._lifecycle)
        ):
            return None
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise PayloadError(
                f"the message has {len(payload):,} bytes, over the limit of {MAX_PAYLOAD_BYTES:,}; "
                "send smaller messages"
            )
        if not is_sparkplug:
            return decode(payload)
        may_ask = any(listener.channel.sparkplug_rebirth for listener in listeners)
        return self._sparkplug.decode(topic, payload, now, may_ask)

    def _distribute(self, origin: str, message: Message, now: float, listeners: list[Listener]) -> Routed:
        routed: Routed = []
        for listener in listeners:
            source = listener.source
            try:
                routed += [(listener.member, result) for result in listener.take(origin, message, now)]
            except Exception as error:
                routed.append((listener.member, _as_rejection(error)))
            if listener.source is not source:
                self._sources_changed = True
        return routed

    def shape(self, member: str) -> str | None:
        """The name of the last shape that came for a member."""
        return self._listeners[member].shape

    def rebirth_requests(self) -> list[tuple[str, bytes]]:
        """Topics and payloads to publish once, at QoS 0. Empty unless a member sets `sparkplug_rebirth`."""
        return self._sparkplug.rebirth_requests()

    @property
    def changed(self) -> bool:
        """Whether `state()` has something new to store."""
        return self._sources_changed or self._sparkplug.changed

    def state(self) -> dict[str, Any]:
        """What must outlive a restart: Sparkplug's births, and which series each member reads."""
        self._sources_changed = False
        sources = {
            member: {"choice": _choice(listener.channel), "source": asdict(listener.source)}
            for member, listener in self._listeners.items()
            if listener.source is not None
        }
        return {"births": self._sparkplug.state(), "sources": sources}

    def restore(self, state: Mapping[str, Any]) -> None:
        """A member whose topic, field or tags have changed since chooses its series afresh."""
        try:
            self._sparkplug.restore(state.get("births", {}))
            for member, saved in state.get("sources", {}).items():
                listener = self._listeners.get(member)
                if listener is not None and saved["choice"] == _choice(listener.channel):
                    listener.source = msgspec.convert(saved["source"], Source)
        except (msgspec.ValidationError, AttributeError, KeyError, TypeError) as error:
            raise StateError(f"the stored payload state is damaged ({error}); restore a backup") from error
        self._native.clear()


def _origin(topic: str) -> str:
    return data_topic(topic) if topic.startswith(SPARKPLUG_PREFIX) else topic


def _choice(channel: ChannelSettings) -> dict[str, Any]:
    return {"topic": channel.topic, "field": channel.field, "tags": dict(channel.tags)}


def _as_rejection(error: Exception) -> PayloadError:
    if isinstance(error, PayloadError):
        # Its traceback would keep the decoded message alive for as long as the error is kept.
        return PayloadError(str(error))
    # A fault of ours in one message must not stop every member's stream.
    log.debug("A decoder failed", exc_info=error)
    return PayloadError(f"a decoder failed with {type(error).__name__}; please report this message as a bug")
