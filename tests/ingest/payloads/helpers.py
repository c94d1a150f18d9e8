"""Ways to send one message through a router."""

import json
import math
import struct

import msgspec

from shm_agent.common.errors import PayloadError
from shm_agent.common.samples import Block
from shm_agent.ingest.router import Router
from shm_agent.ingest.topic_settings import ChannelSettings

NEW_YEAR = 1767225600  # 2026-01-01T00:00:00Z
NOW = NEW_YEAR + 5.0


def router_for(**settings):
    return Router({"m": ChannelSettings(**{"topic": "s", **settings})})


def send(router, payload, topic="s", now=NOW):
    if not isinstance(payload, bytes | str):
        payload = json.dumps(payload)
    data = payload.encode() if isinstance(payload, str) else payload
    return [result for _, result in router.route(topic, data, now)]


def restarted(router, **settings):
    """A new router with all that the old one would have stored."""
    state, progress = msgspec.msgpack.decode(msgspec.msgpack.encode([router.state(), router.progress()]))
    new = router_for(**settings)
    new.restore(state)
    new.resume(progress)
    return new


def stream(payloads, *, restart_every=0, apart=0.0, **settings):
    """The blocks and the errors of many messages, with restarts between them if asked."""
    router, results = router_for(**settings), []
    for index, payload in enumerate(payloads):
        if restart_every and index % restart_every == 0:
            router = restarted(router, **settings)
        results += send(router, payload, now=NOW + index * apart)
    results += [result for _, result in router.overdue(math.inf)]
    errors = [str(result) for result in results if not isinstance(result, Block)]
    assert not any("decoder failed" in error for error in errors)
    return [result for result in results if isinstance(result, Block)], errors


def readings(blocks):
    return [value for block in blocks for value in block.values if not math.isnan(value)]


def only_block(results):
    assert [type(result) for result in results] == [Block], results
    return results[0]


def only_error(results):
    assert [type(result) for result in results] == [PayloadError], results
    assert "decoder failed" not in str(results[0])
    return str(results[0])


def block_of(payload, **settings):
    return only_block(send(router_for(**settings), payload))


def error_of(payload, **settings):
    return only_error(send(router_for(**settings), payload))


def gaps_as_none(values):
    return [None if math.isnan(value) else value for value in values]


def binary_block(channels, samples, letter="h", time_us=NEW_YEAR * 10**6, step=0.01, version=1, seq=0):
    """`channels` are (name, unit, scale), and `samples` are interleaved."""
    kind = "hifd".index(letter) + 1
    head = b"\x89SHM" + bytes([version, kind]) + len(channels).to_bytes(2, "little")
    head += struct.pack("<qdII", time_us, step, len(samples) // len(channels), seq)
    for name, unit, scale in channels:
        head += name.ljust(16, b"\0") + unit.ljust(8, b"\0") + struct.pack("<d", scale)
    return head + struct.pack(f"<{len(samples)}{letter}", *samples)
