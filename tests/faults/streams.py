"""What the sensors send: an earthquake as a stream with times, with whole seconds, and with no times."""

import json
from typing import NamedTuple

import numpy as np

from tests.agents import native
from tests.signals import RATE, START, earthquake

LEVELS = {"warning": 0.02, "critical": 0.05}
"""Low enough for every stream here to raise both alerts."""


class Stream(NamedTuple):
    values: np.ndarray
    payloads: list[str]


def shaking(seed):
    """42 s, of which 4 to 29 shake. Rounding makes equal readings, which must not pass for repeats."""
    return earthquake(peak=90, seed=seed, before=4, after=13).round(2)


def timed(seed):
    values = shaking(seed)
    return Stream(values, native(values, size=50))


def whole_seconds(seed):
    """Telegraf's default: twenty readings in a row share one stamp."""
    values = shaking(seed)[:: RATE // 20]
    documents = (
        {"name": "joint", "fields": {"disp": value}, "timestamp": int(START) + index // 20}
        for index, value in enumerate(values)
    )
    return Stream(values, list(map(json.dumps, documents)))


def bare(seed):
    values = shaking(seed)[:: RATE // 10]
    return Stream(values, list(map(str, values)))


def all_kinds(seed=1):
    return {kind.__name__: kind(seed + place) for place, kind in enumerate((timed, whole_seconds, bare))}


def interleaved(streams, since, until):
    """Topics and payloads between two shares of each stream, in the order in which they were measured."""
    placed = [
        (index / len(stream.payloads), f"sensors/{member}", payload)
        for member, stream in streams.items()
        for index, payload in enumerate(stream.payloads)
    ]
    return [(topic, payload) for share, topic, payload in sorted(placed) if since <= share < until]
