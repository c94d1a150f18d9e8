"""A monitor on the bench."""

import msgspec
import numpy as np

from shm_agent.common.samples import Block
from shm_agent.members.build import build_member
from shm_agent.monitor.monitor import Monitor
from shm_agent.settings import MemberSettings
from tests.agents import brace
from tests.signals import START

NOW = START + 3600


def monitor(saved=None, on_change="refuse", name="a", **keys):
    keys = {key: value for key, value in brace(name, **keys).items() if value is not None}
    spec = MemberSettings.model_validate(keys)
    return Monitor(build_member(spec), spec, saved, on_change=on_change)


def stored(watched):
    """As the store would give it back."""
    return msgspec.msgpack.decode(msgspec.msgpack.encode(watched.saved()))


def restarted(watched):
    return Monitor(watched.member, watched.settings, stored(watched))


def blocks(values, start=START, size=100, step=0.01, force=None):
    return [
        Block(
            np.asarray(values[at : at + size], float).tolist(),
            start + at * step,
            step,
            force=None if force is None else force[at : at + size],
        )
        for at in range(0, len(values), size)
    ]


def live(stream, watched=None, **keys):
    """Feed one message at a time."""
    watched = watched or monitor(**keys)
    for block in stream:
        watched.feed([block], NOW)
    return watched


def recorded(values, times=None, force=None, **keys):
    watched = monitor(**keys)
    watched.feed([Block(np.array(values, float), times=times, force=force)])
    watched.finish()
    return watched


def seconds(values):
    return np.arange(len(values)) / 100


def alerts(watched, *kinds):
    return [alert for alert in watched.changes.alerts if alert.kind in kinds]
