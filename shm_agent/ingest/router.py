"""From an MQTT message to the sample blocks of the members that listen to it."""

from collections.abc import Mapping
from typing import Any

from shm_agent.common.errors import PayloadError
from shm_agent.common.samples import Block
from shm_agent.ingest.channel import ChannelSettings
from shm_agent.ingest.payloads.native import decode_native


class Router:
    """Decodes each message once, for all the members on its topic."""

    def __init__(self, channels: Mapping[str, ChannelSettings]) -> None:
        self._members: dict[str, list[str]] = {}
        for member, channel in channels.items():
            self._members.setdefault(channel.topic, []).append(member)
        self._shapes: dict[str, str] = {}
        self.filters = list(self._members)
        self.changed = False

    def route(self, topic: str, payload: bytes, now: float) -> list[tuple[str, Block | PayloadError]]:
        members = self._members.get(topic, [])
        if (decoded := decode_native(payload, None)) is None:
            return [(member, PayloadError("not a native message")) for member in members]
        self._shapes.update(dict.fromkeys(members, decoded[0]))
        return [(member, decoded[1]) for member in members]

    def shape(self, member: str) -> str | None:
        return self._shapes.get(member)

    def state(self) -> dict[str, Any]:
        self.changed = False
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.changed = False

    def rebirth_requests(self) -> list[tuple[str, bytes]]:
        return []
