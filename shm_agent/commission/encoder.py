"""Writes samples as the message that one member's settings expect."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np

from shm_agent.common.errors import ConfigError
from shm_agent.common.samples import Block, Floats
from shm_agent.ingest.payloads.limits import MAX_STEP
from shm_agent.ingest.router import Router
from shm_agent.ingest.topic_settings import SPARKPLUG_PREFIX, ChannelSettings

_PER_SECOND = {"auto": 1.0, "s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_ROUNDING = 5e-7  # seconds: two steps of a float that holds a Unix time
_TRIAL_TIME = 1_767_225_600.0


class MessageSamples(NamedTuple):
    """The samples of one message, at Unix times."""

    times: Floats
    step: float | None
    """The spacing, if the recording has an even one by its nature."""
    values: Floats
    force: Floats | None
    unit: str | None
    force_unit: str | None


def check_topic(member: str, channel: ChannelSettings) -> None:
    topic = channel.topic
    if topic.startswith(SPARKPLUG_PREFIX):
        problem = "belongs to a Sparkplug node, whose births and aliases a replay would upset"
    elif "+" in topic or "#" in topic:
        problem = "has a wildcard, and nothing can be published to that"
    elif topic.startswith("$"):
        problem = "starts with $, which brokers keep for themselves"
    else:
        return
    raise ConfigError(
        f'member "{member}": topic = "{topic}" {problem}; replay to a member with a plain topic, '
        "or use `shm-agent assess`"
    )


def encode_message(channel: ChannelSettings, piece: MessageSamples) -> bytes:
    """A native message. A dotted path becomes one key, which the agent reads like the nested form."""
    field = channel.field or "values"
    times = piece.times * _PER_SECOND[channel.time_unit]
    document: dict[str, Any] = {"t": float(times[0])}
    time_field = channel.time_field if (channel.time_field or "none").lower() != "none" else None
    if step := _even_step(piece):
        document |= {time_field or "t": float(times[0]), "dt": step}
    else:
        document[time_field or "t"] = times.tolist() if len(times) > 1 else float(times[0])
        if len(np.unique(times)) < len(times):  # a step marks them as one sensor's; the times overrule it
            document["dt"] = 1.0
    document |= channel.tags
    document[field] = piece.values.tolist()  # msgspec writes NaN as null
    if piece.unit:
        document["".join(field.rpartition(".")[:2]) + "unit"] = piece.unit
    if piece.force is not None:
        document[channel.force_field or "force"] = piece.force.tolist()
        if piece.force_unit:
            document["force_unit"] = piece.force_unit
    return msgspec.json.encode(document)


def rehearse(member: str, channels: Mapping[str, ChannelSettings], like: MessageSamples) -> list[str]:
    """Pass a trial message through the agent's own decoder. Returns notices about other members."""
    channel = channels[member]
    force = None if like.force is None else np.array([3.0, 4.0])
    trial = like._replace(
        times=np.array([_TRIAL_TIME, _TRIAL_TIME + 1]), step=1.0, values=np.array([1.0, 2.0]), force=force
    )
    routed = Router(channels).route(channel.topic, encode_message(channel, trial), _TRIAL_TIME)
    own = next((result for name, result in routed if name == member), None)
    if not isinstance(own, Block) or list(own.values) != [1.0, 2.0]:
        raise ConfigError(
            f'member "{member}" would not read a replayed message{f" ({own})" * isinstance(own, Exception)}; '
            "give field, force_field, time_field and tags different names, none of them t, dt or unit"
        )
    if force is not None and own.force is None:
        raise ConfigError(
            f'member "{member}" would not find the force in a replayed message; '
            "set force_field, or leave the force out with --force-column none"
        )
    fates = {name: isinstance(result, Block) for name, result in reversed(routed) if name != member}
    return [
        f'member "{name}" has the same topic, and will {"count" if counts else "reject"} these messages'
        for name, counts in sorted(fates.items())
    ]


def _even_step(piece: MessageSamples) -> float | None:
    step, times = piece.step, piece.times
    if step is None and len(times) > 1:
        step = float(f"{(times[-1] - times[0]) / (len(times) - 1):.7g}")
        if np.abs(times - times[0] - step * np.arange(len(times))).max() > _ROUNDING:
            return None
    return step if step and 0 < step <= MAX_STEP else None
