"""What the hand brace shows of a shaking from 100 s to 120 s. A motion turns seconds into millimetres."""

from functools import cache

import numpy as np
from shm_agent.site.evidence import Observation, ShakingSamples

from shm_agent.common.records import Event, Fault
from shm_agent.members.build import build_member
from shm_agent.site.motion_measures import MotionMeasures
from tests.decisions.hand import spec

FIRST, LAST = 100.0, 120.0


def quake(peak, first=FIRST, last=LAST, hertz=1.0):
    """It swells and dies away, with its peak in the middle."""
    middle, length = (first + last) / 2, last - first

    def motion(t):
        swell = np.cos(np.pi * (t - middle) / length) ** 2 * (abs(t - middle) < length / 2)
        return peak * swell * np.cos(2 * np.pi * hertz * (t - middle))

    return motion


def sway(amplitude, first=0.0, last=1e9):
    return lambda t: amplitude * np.sin(2 * np.pi * t) * ((t >= first) & (t <= last))


def level(before, after, at=110.0):
    return lambda t: np.where(t < at, before, after)


@cache
def _member(name, **keys):
    settings = spec(name, **keys)
    return build_member(settings), settings


def observed(name, *motions, faults=(), unsent=(), rate=50, event=None, partner=None, factor=1.0, **more):
    """The reading flickers by 0.01 mm. Gaps, silence and `unsent` spans have no samples."""
    blind = [(a, b) for kind, a, b, *_ in faults if kind in ("gap", "silent")]
    lasting = [end + 20 for kind, _, end, *_ in faults if kind == "gap"]
    first, last = min([80, *(a - 20 for a, _ in blind)]), max([140, *lasting])
    times = np.arange(round(first * rate), round(last * rate)) / rate
    values = 0.005 * (-1.0) ** np.arange(len(times)) + sum(motion(times) for motion in motions)
    kept = np.ones(len(times), bool)
    for start, end in (*blind, *unsent):
        kept &= (times <= start + 1e-9) | (times >= end - 1e-9)
    times, values = times[kept], values[kept] / 1e3
    if event is None:
        event = len(values) and np.ptp(values) >= 5e-4 and (FIRST, LAST)
    events = [Event(1, *event, 0.0, residual=values[-1], open=False)] if event else []
    facts = {"timed": True, "clocked": True, "synchronised": True, "warned": False}
    facts |= {key: more.pop(key) for key in list(more) if key in facts}
    found = [Fault(1, kind, start, end, 0, *value) for kind, start, end, *value in faults]
    trace = ShakingSamples(times, values, [])
    return Observation(
        *_member(name, **more),
        partner,
        factor,
        5e-4,
        lambda: trace,
        1 / rate,
        faults=found,
        events=events,
        **facts,
    )


def course(*motions, **keys):
    return MotionMeasures(observed("a", *motions, **keys), FIRST, LAST)
