"""A brace and motions whose damage can be worked out by hand. Lengths are in millimetres.

The brace is 1,000 mm long and yields at 2 mm, and 0.5 mm make an event. A cycle of r mm does (r/200)² damage.
"""

from dataclasses import replace

import numpy as np

from shm_agent.members.build import build_member
from shm_agent.monitor.plan import Mark, Period
from shm_agent.monitor.setup import Setup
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
    return {key: value for key, value in brace(name, **KEYS | keys).items() if value is not None}


def spec(name="a", **keys):
    return MemberSettings.model_validate(table(name, **keys))


def member(name="a", **keys):
    return build_member(spec(name, **keys))


def watched(saved=None, **keys):
    return monitor(saved, **KEYS | keys)


def setup(name="a", **keys):
    return Setup.of(member(name, **keys), spec(name, **keys))


def estimated(name="e", partner="a", **keys):
    """The table of a member without a sensor."""
    return {k: v for k, v in table(name, partner=partner, **keys).items() if k not in ("topic", "unit")}


def follow(one, plan):
    one.monitor.follow(plan, one.settings)
    one.step()
    return one


def corrected(one, **keys):
    """Count its whole history with another config."""
    new = setup(**keys)
    one.monitor.sensor.configure(new)
    return follow(one, replace(one.monitor.history.plan, first=Period(new, new)))


def marked(one, kind, time=None, **keys):
    """By default after its newest sample. `keys` are the config after a carry or a replacement."""
    plan, then = one.monitor.history.plan, None
    if kind in ("carry", "replace"):
        then = Period(setup(**keys), setup(**keys))
        one.monitor.sensor.configure(then.sensor)
    mark = Mark(one.monitor.sensor.record.end + 1e-3 if time is None else time, kind, then=then)
    return follow(one, replace(plan, marks=[*plan.marks, mark]))


def sealed(one):
    one.monitor.sensor.seal(one.monitor.sensor.record.end)
    return one


def rest(seconds, level=0.0):
    return np.full(round(100 * seconds), float(level))


def swings(amplitude, cycles=3):
    """At 1 Hz from zero, so there are two half cycles of the amplitude, and 2·cycles − 1 of twice that."""
    return amplitude * np.sin(2 * np.pi * np.arange(100 * cycles) / 100)


def shake(amplitude=10.0):
    """30 s, with three swings from the 10th. They do 11·(amplitude/200)² damage, which is SHAKE for 10 mm."""
    return np.r_[rest(10), swings(amplitude), rest(17)]


SHAKE = 0.0275
