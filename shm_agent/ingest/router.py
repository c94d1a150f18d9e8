"""From an MQTT message to the sample blocks of the members that listen to it."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from zlib import crc32

import msgspec

from shm_agent.common.errors import PayloadError, StateError
from shm_agent.common.samples import Block
from shm_agent.ingest.payloads import topics
from shm_agent.ingest.payloads.decode import decode
from shm_agent.ingest.payloads.labels import LabelWatch
from shm_agent.ingest.payloads.limits import MAX_PAYLOAD_BYTES
from shm_agent.ingest.payloads.member_reader import MemberReader
from shm_agent.ingest.payloads.message import DecodedMessage
from shm_agent.ingest.payloads.native import NativeReader
from shm_agent.ingest.payloads.sequence import Arrivals, Continuity
from shm_agent.ingest.payloads.series_identity import SeriesIdentity
from shm_agent.ingest.payloads.sparkplug import Sparkplug, data_topic, owner_of
from shm_agent.ingest.topic_settings import SPARKPLUG_PREFIX, ChannelSettings

log = logging.getLogger(__name__)

Routed = list[tuple[str, Block | PayloadError]]

_MOST_CACHED_TOPICS = 4096
_LONGEST_CACHED_TOPIC = 512


class _MemberProgress(msgspec.Struct, array_like=True):
    choice: int
    continuity: Continuity
    watch: LabelWatch
    stalls: float


class _Progress(msgspec.Struct):
    members: dict[str, _MemberProgress] = {}
    nodes: dict[str, Arrivals] = {}


class Router:
    """Decodes each message once, for all the members on its topic."""

    def __init__(self, channels: Mapping[str, ChannelSettings]) -> None:
        self._readers = {member: MemberReader(member, channel) for member, channel in channels.items()}
        self._by_filter: dict[str, list[MemberReader]] = {}
        lifecycle = []
        for reader in self._readers.values():
            channel = reader.channel
            for topic_filter in topics.sample_filters(channel.topic):
                self._by_filter.setdefault(topic_filter, []).append(reader)
            lifecycle += topics.lifecycle_filters(channel.topic, whole_node=channel.reads_sequence)
        self._lifecycle = list(dict.fromkeys(lifecycle))
        self._wildcards = [name for name in self._by_filter if "+" in name or "#" in name]
        self.filters = topics.without_overlap([*self._by_filter, *self._lifecycle])
        """What to subscribe to. No topic matches two of them."""
        self._by_topic: dict[str, list[MemberReader] | None] = {}
        self._native: dict[str, NativeReader] = {}  # topics whose one member takes the fast path
        self._holding: dict[str, MemberReader] = {}
        self._choices = {member: _checksum(channel) for member, channel in channels.items()}
        self._sparkplug = Sparkplug()
        self._sources_changed = False

    def route(self, topic: str, payload: bytes, now: float, retained: bool = False) -> Routed:
        """Each member's samples, or why it gets none. This never raises.

        Where only a part of a message is bad, a member's block is followed by an error for that part.
        """
        native = self._native.get(topic)
        if native is not None and not retained and (block := native.read(payload)) is not None:
            return [(native.member, block)]

        readers = self._readers_of(topic)
        if readers is None:
            return []
        try:
            message = self._decode(topic, payload, now, readers, retained)
        except Exception as error:
            origin = _origin(topic)
            return [
                (reader.member, _as_rejection(error))
                for reader in readers
                if reader.channel.tags or not reader.reads_elsewhere(origin)
            ]
        finally:
            self._spread_breaks()
        if message is None:
            return []
        message.payload, message.is_retained = payload, retained
        routed = self._distribute(_origin(topic), message, now, readers)
        if len(readers) == 1 and readers[0].takes_native_as_is(topic):
            self._native[topic] = (native or NativeReader(readers[0])).refreshed()
        else:
            self._native.pop(topic, None)
        return routed

    def claims(self, topic: str) -> bool:
        """Whether a member reads this topic, or needs it to follow its Sparkplug node."""
        return self._readers_of(topic) is not None

    def overdue(self, now: float) -> Routed:
        """The samples that have waited long enough for their labels to show a second sensor."""
        routed: Routed = []
        for member, reader in list(self._holding.items()):
            watch = reader.watch
            if not watch.held or not 0 <= now - watch.heard_at < watch.patience:
                routed += [(member, result) for result in watch.release("")]
                del self._holding[member]
        return routed

    def _readers_of(self, topic: str) -> list[MemberReader] | None:
        if topic in self._by_topic:
            return self._by_topic[topic]
        filters = [topic, *(name for name in self._wildcards if topics.matches(name, topic))]
        readers = list(dict.fromkeys(each for name in filters for each in self._by_filter.get(name, ())))
        is_claimed = bool(readers) or any(topics.matches(name, topic) for name in self._lifecycle)
        if len(self._by_topic) >= _MOST_CACHED_TOPICS:
            self._by_topic.clear()
        if len(topic) <= _LONGEST_CACHED_TOPIC:
            self._by_topic[topic] = readers if is_claimed else None
        return readers if is_claimed else None

    def _decode(
        self, topic: str, payload: bytes, now: float, readers: list[MemberReader], retained: bool
    ) -> DecodedMessage | None:
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise PayloadError(
                f"the message has {len(payload):,} bytes, over the limit of {MAX_PAYLOAD_BYTES:,}; "
                "send smaller messages"
            )
        if not topic.startswith(SPARKPLUG_PREFIX):
            return decode(payload)
        may_ask = any(reader.channel.sparkplug_rebirth for reader in readers)
        return self._sparkplug.decode(topic, payload, now, may_ask=may_ask, is_retained=retained)

    def _spread_breaks(self) -> None:
        """Nothing says whose messages a Sparkplug node has lost, so it may be any of its members'."""
        while self._sparkplug.breaks:
            owner, missed = self._sparkplug.breaks.pop()
            for reader in self._readers.values():
                source = reader.source
                if (
                    source
                    and source.shape == "sparkplug"
                    and f"{owner_of(source.topic)}/".startswith(f"{owner}/")
                ):
                    reader.continuity.expect(missed)

    def _distribute(
        self, origin: str, message: DecodedMessage, now: float, readers: list[MemberReader]
    ) -> Routed:
        routed: Routed = []
        for reader in readers:
            source = reader.source
            try:
                routed += [(reader.member, result) for result in reader.take(origin, message, now)]
            except Exception as error:
                routed.append((reader.member, _as_rejection(error)))
            self._sources_changed |= reader.source is not source
            if reader.watch.held:
                self._holding[reader.member] = reader
        return routed

    def shape(self, member: str) -> str | None:
        """The name of the last shape that came for a member."""
        return self._readers[member].shape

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
            member: {"choice": _choice(reader.channel), "source": msgspec.to_builtins(reader.source)}
            for member, reader in self._readers.items()
            if reader.source is not None
        }
        return {"births": self._sparkplug.state(), "sources": sources}

    def restore(self, state: Mapping[str, Any]) -> None:
        """A member whose topic, field or tags have changed since chooses its series afresh."""
        with _as_damage():
            self._sparkplug.restore(state.get("births", {}))
            for member, saved in state.get("sources", {}).items():
                reader = self._readers.get(member)
                if reader is not None and saved["choice"] == _choice(reader.channel):
                    reader.source = msgspec.convert(saved["source"], SeriesIdentity)
        self._native.clear()

    def progress(self) -> dict[str, Any]:
        """Where the streams stand, by their numbers and labels. Store it together with what was counted."""
        members = {
            member: _MemberProgress(self._choices[member], reader.continuity, reader.watch.stored(), stalls)
            for member, reader in self._readers.items()
            if (stalls := reader.series.clock.stalls) or reader.continuity.has_begun or reader.watch.messages
        }
        progress = _Progress(members, self._sparkplug.arrivals)
        return msgspec.to_builtins(progress, builtin_types=(bytearray,)) if members or progress.nodes else {}

    def resume(self, progress: Mapping[str, Any]) -> None:
        """Only for a router that gets every message from where `progress` was taken."""
        with _as_damage():
            stored = msgspec.convert(progress, _Progress)
        self._sparkplug.arrivals = stored.nodes
        for member, saved in stored.members.items():
            if self._choices.get(member) == saved.choice:
                reader = self._holding[member] = self._readers[member]
                reader.continuity, reader.watch = saved.continuity, saved.watch
                reader.series.clock.stalls = saved.stalls
        self._native.clear()


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (msgspec.ValidationError, AttributeError, KeyError, TypeError) as error:
        raise StateError(f"the stored payload state is damaged ({error}); restore a backup") from error


def _checksum(channel: ChannelSettings) -> int:
    return crc32(repr([_choice(channel), channel.sequence_field]).encode(errors="replace"))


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
