"""A brace and motions whose damage can be worked out by hand. Lengths are in millimetres.

The brace is 1,000 mm long and yields at 2 mm, and 0.5 mm make an event. A cycle of r mm does (r/200)² damage.
"""

import numpy as np

from shm_agent.members.build import build_member
from shm_agent.settings import MemberSettings
from tests.agents import brace
from tests.monitor.rig import monitor

KEYS = {
    "model": "custom",
    "curve": {"measure": "range", "life": "cycles", "terms": [[0.2, -0.5]]},
    "yield_length": "1000 mm",
    "yield_strain": 0.002,
    "detail_category": "none",
}


def table(name="a", **keys):
    return brace(name, **KEYS | keys)


def spec(name="a", **keys):
    return MemberSettings.model_validate(table(name, **keys))


def member(name="a", **keys):
    return build_member(spec(name, **keys))


def watched(saved=None, on_change="refuse", **keys):
    return monitor(saved, on_change, **KEYS | keys)


def rest(seconds, level=0.0):
    return np.full(round(100 * seconds), float(level))


def swings(amplitude, cycles=3):
    """At 1 Hz from zero, so there are two half cycles of the amplitude, and 2·cycles − 1 of twice that."""
    return amplitude * np.sin(2 * np.pi * np.arange(100 * cycles) / 100)


def shake(amplitude=10.0):
    """30 s, with three swings from the 10th. They do 11·(amplitude/200)² damage, which is SHAKE for 10 mm."""
    return np.r_[rest(10), swings(amplitude), rest(17)]


SHAKE = 0.0275
