"""What a member's own samples show to be wrong with its sensor.

Each rule rests on the inertia of a building: it turns round smoothly, and it rings down.
"""

from collections.abc import Iterator

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.site.course import EDGE, Course, span_of

_ROUGHEST = 1.1  # second differences over first: 2·sin(π/n) for n samples in a cycle, here 5.4
_MOST_SHORTFALL = 0.07  # of the damage
_SHORTFALL_DOUBT = 2.0  # how far the true shortfall may exceed its estimate
_STILL_FOR = 3  # bins of an envelope


def undersampled(course: Course) -> bool:
    """Whether peaks fell between the samples to an extent that could matter."""
    if not course.seen.clocked or len(course.steps) < 3:
        return course.slow_logger
    steps = course.steps
    if course.slow_logger:
        return not course.yielded or _roughness(steps) > _ROUGHEST / 2
    # A slip of the sensor or a lone pulse is rough at any rate.
    if not course.swayed and course.seen.spacing < 0.2:
        return False
    if _roughness(_without_largest(steps) if course.seen.spacing < 0.1 else steps) > _ROUGHEST:
        return bool(np.count_nonzero(np.abs(steps) > max(0.1 * course.span, course.noise)) >= 3)
    if not course.yielded or not course.continuous or np.abs(steps).max() < 0.05 * course.span:
        return False
    # A missed peak is short by the square of the spacing, so every second sample loses four times as much.
    halved = np.mean([course.damage_of(np.append(course.values[:1], course.values[k::2])) for k in (0, 1)])
    shortfall = float(1 - halved / course.damage) / 3 if course.damage else 0.0
    return shortfall > _MOST_SHORTFALL or (shortfall > 0.004 and _tips_the_verdict(course, shortfall))


def _roughness(steps: Floats) -> float:
    """Weighted by the size of the motion, so that noise at rest has no say."""
    bends, weights = np.diff(steps), steps[1:] ** 2 + steps[:-1] ** 2
    around = np.convolve(weights, np.ones(15))[7:-7]
    speed = float(around @ weights) / 2
    return float(np.sqrt(around @ bends**2 / speed)) if speed else 0.0


def _without_largest(steps: Floats) -> Floats:
    if len(steps) < 10:
        return steps
    limit = np.partition(np.abs(steps), -4)[-4]
    clipped: Floats = steps.clip(-limit, limit)
    return clipped


def _tips_the_verdict(course: Course, shortfall: float) -> bool:
    settings, events = course.seen.settings, course.seen.events
    tested = course.seen.member.curve.info.tested_range
    strain = course.span * course.seen.member.strain_per_reading / course.seen.member.metres_per_reading

    def reusable(factor: float) -> bool:
        added = factor * sum(event.damage_added for event in events)
        damage = events[0].damage_before + added
        worn = damage >= settings.warning or damage + max(added, settings.min_reserve) >= settings.replace_at
        return not worn and (tested is None or strain * factor**0.5 <= tested[1])

    return reusable(1.0) and not reusable(1 + _SHORTFALL_DOUBT * shortfall)


def cut_flat(course: Course) -> bool:
    """Whether the reading ran into its highest or lowest value at speed, stayed, and left at speed."""
    if not course.seen.clocked or not course.swayed or _quasi_static(course):
        return False
    least = max(4 * course.noise, 0.01 * course.span)
    return any(height > least for sign in (1, -1) for height in _hidden_peaks(course, sign * course.values))


def _hidden_peaks(course: Course, values: Floats) -> Iterator[float]:
    """For each stay at the top, the height of the parabola that fits its length and the speed at its ends."""
    top = values >= values.max() - max(course.noise, 1e-4 * course.span)
    edges = np.flatnonzero(np.diff(top, prepend=False, append=False))
    times, sizes = course.even_times, np.abs(course.steps)
    for first, after in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        if first < 2 or after + 2 > len(values) or after - first < 2:
            continue
        # The steps next to the stay are only partly motion, so those before and after them count too.
        speed = min(sizes[first - 2 : first].max(), sizes[after - 1 : after + 1].max())
        pace = max(times[first - 1] - times[first - 2], times[after + 1] - times[after], 1e-9)
        length = (times[after - 1] - times[first]) / pace + 1
        if after - first >= 3 or (length >= 4 and not course.continuous):
            yield float(speed * min(max(length, after - first), 50) / 4) if after - first >= 3 else 0.0


def _quasi_static(course: Course) -> bool:
    """A testing machine holds its peaks, but takes longer for a swing than any braced building."""
    turns = course.turns
    swings = np.abs(np.diff(course.values[turns]))
    return bool(np.median(np.diff(course.times[turns])[swings >= swings.max() / 2]) > 3.0)


def let_go(course: Course, others: Floats) -> bool:
    """Whether its motion broke off. `others` is the envelope of the rest of the site, in units of yield."""
    if not course.seen.clocked or course.span < course.trigger:
        return False
    envelope = course.envelope
    flat = envelope <= 1.5 * course.noise
    edges = np.flatnonzero(np.diff(flat, prepend=False, append=False))
    for first, after in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        if after - first < _STILL_FOR - 1:
            continue
        start, end = course.seconds[first], course.seconds[after + 1]
        before, following = _last_swing(course, start, -1), _last_swing(course, end, 1)
        abrupt = max(course.trigger, 8 * course.noise)
        if max(before, following) >= abrupt and np.count_nonzero(others[first:after] >= 2) >= _STILL_FOR:
            return True
        strong = before >= max(abrupt, course.yields_at, 0.05 * course.span)
        if strong and course.yielded and _was_shaking(course, start):
            return True
    return False


def _last_swing(course: Course, time: float, direction: int) -> float:
    """The range of the last half cycle before a rest that includes `time`, or of the first after it."""
    at = int(course.times.searchsorted(time))
    rest = course.between(*sorted((time, time - direction * EDGE)))
    level = float(rest.mean()) if len(rest) else float(course.values[max(at - 1, 0)])
    side = slice(at, None) if direction > 0 else slice(None, at)
    times, values = course.times[side][::direction], course.values[side][::direction]
    moved = np.flatnonzero(np.abs(values - level) > 1.5 * course.noise)
    if not len(moved) or abs(times[moved[0]] - time) > EDGE:
        return 0.0
    edge = float(times[moved[0]])
    if any(
        fault.kind == "gap" and fault.start - 0.1 <= edge <= fault.end + 0.1 for fault in course.seen.faults
    ):
        return 0.0
    near = course.times[course.turns]
    near = near[np.abs(near - edge) < 3 * EDGE]
    half_cycle = float(np.median(np.diff(near))) if len(near) > 1 else 0.5
    return span_of(np.append(values[np.abs(times - edge) <= min(1.2 * half_cycle, EDGE)], level))


def _was_shaking(course: Course, time: float) -> bool:
    """Whether the swings before `time` were those of an earthquake: a machine repeats them, or is slow."""
    turns = course.turns[course.times[course.turns] < time]
    turns = turns[course.times[turns] > time - 10]
    if len(turns) < 3 or _quasi_static(course):
        return False
    swings = np.abs(np.diff(course.values[turns[-5:]]))
    return bool(np.ptp(swings) > 0.02 * swings.max() + course.noise)


def dead(course: Course, start: float, end: float) -> bool:
    """Whether it showed no more from `start` to `end`, when others yielded, than it does at rest."""
    if course.seen.events:
        return False
    lead, tail = (
        course.between(course.start - 20, course.start - EDGE),
        course.between(course.end + 5, np.inf),
    )
    at_rest = max(span_of(lead), span_of(tail[:-1])) if len(lead) + len(tail) > 3 else course.gate
    if not course.continuous:
        at_rest = 0.0
    return span_of(course.between(start, end)) <= 1.5 * at_rest + 1.01 * course.resolution * course.continuous
