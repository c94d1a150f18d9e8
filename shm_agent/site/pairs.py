"""Two members that move in step: comparing them, and filling one's gaps from the other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.site.motion_measures import EDGE, Hole, MotionMeasures, span_of

LEAST_SHARE = 0.8
"""Of its partner's motion, which a sound sensor shows."""
LONGEST_SPLICE = 5.0
"""Seconds in one shaking."""
SPLICE_MARGIN = 1.25
_AGREEMENT = 0.95  # correlation
_LARGEST_LAG = 2.0  # seconds between two clocks, after their known offsets


class Partner(NamedTuple):
    course: MotionMeasures
    factor: float
    """Turns the partner's motion into the member's."""


def partners_of(courses: Sequence[MotionMeasures]) -> dict[str, list[Partner]]:
    """Whichever of the two names the other, each is the other's partner."""
    by_id = {course.id: course for course in courses}
    partners: dict[str, list[Partner]] = {}
    for course in courses:
        if (other := by_id.get(course.seen.partner or "")) and other is not course:
            factor = abs(course.seen.partner_factor)
            partners.setdefault(course.id, []).insert(0, Partner(other, factor))
            if other.seen.partner != course.id:
                partners.setdefault(other.id, []).append(Partner(course, 1 / factor))
    return partners


def moved_too_little(course: MotionMeasures, partner: Partner) -> bool:
    """Only the seconds that both followed are compared."""
    other, factor = partner
    if not other.seen.events or course.slow_logger or other.slow_logger:
        return False
    if not course.clocked:
        whole = not course.holes and not other.holes and other.swayed
        return whole and course.span + course.gate < LEAST_SHARE * factor * other.span
    plain = not course.seen.faults and not other.seen.faults and not other.yielded
    if (plain and course.span >= 0.9 * factor * other.span) or not other.swayed:
        return False
    own, expected = course.envelope, factor * other.envelope
    blur = course.noise + factor * other.noise
    both = np.isfinite(own) & (expected >= max(factor * other.trigger, blur))
    if np.count_nonzero(both) < 3:
        return False
    if np.linalg.norm(own[both] + blur / 2) < LEAST_SHARE * np.linalg.norm(expected[both]):
        return True
    # Play in a mount takes the same length off every swing, so it shows in the small ones.
    in_step = course.seen.synchronised and other.seen.synchronised
    lag = min((0, -1, 1, -2, 2), key=lambda shift: np.nansum((np.roll(own, shift) - expected) ** 2))
    nearby = np.maximum.reduce([np.roll(own, lag + shift) for shift in (-1, 0, 1)])
    return in_step and int(np.count_nonzero(both & (nearby + blur < 0.4 * expected))) >= 2


def estimate(course: MotionMeasures, partner: Partner) -> float:
    return course.damage_of(partner.factor * partner.course.values)


def spliced_damage(course: MotionMeasures, partner: Partner, holes: Sequence[Hole]) -> float | None:
    """The shaking's damage with the holes filled, or None if the partner cannot stand in for them."""
    other = partner.course
    missing = course.missing_steps([(hole.start, hole.end) for hole in holes])
    if np.sum(course.times[missing + 1] - course.times[missing] - course.spacing) > LONGEST_SPLICE + 0.01:
        return None
    if any(
        hole.kind not in ("gap", "unrecorded") or not other.covers(hole.start, hole.end) for hole in holes
    ):
        return None
    if len(course.times) < 2 or len(other.times) < 2:
        return None
    if (
        min(hole.start for hole in holes) < course.times[0]
        or max(hole.end for hole in holes) > course.times[-1]
    ):
        return None
    if (fit := _fit(course, partner)) is None:
        return None
    parts = list(_filled(course, other, missing.tolist(), *fit))
    values, borrowed = np.concatenate(parts), np.concatenate([np.empty(0), *parts[1::2]])
    # A peak that rests on the partner may have been a little higher.
    reach = np.concatenate([values, borrowed + 0.05 * course.span, borrowed - 0.05 * course.span])
    if course.beyond_limits(span_of(reach)) and not course.beyond_limits(course.span):
        return None
    return course.damage_of(values)


def _fit(course: MotionMeasures, partner: Partner) -> tuple[float, float] | None:
    """The factor and the lag that turn the partner's motion into the member's, if the two agree."""
    other, times = partner.course, course.even_times
    shared = (times >= course.start - EDGE) & (times <= course.end)
    for hole in other.holes:
        shared &= (times < hole.start - _LARGEST_LAG) | (times > hole.end + _LARGEST_LAG)
    times, own = times[shared], course.values[shared]
    if len(own) < 20:
        return None
    # Changes over a fifth of a second leave out the offsets that yielding leaves, and most of the noise.
    apart = max(1, min(int(0.2 / max(float(np.median(np.diff(times))), 1e-3)), len(own) // 4))
    joined = times[apart:] - times[:-apart] < 0.5
    own = (own[apart:] - own[:-apart])[joined]

    def match(lag: float) -> tuple[float, float, float]:
        theirs = np.interp(times + lag, other.even_times, other.values)
        theirs = (theirs[apart:] - theirs[:-apart])[joined]
        product, power = float(own @ theirs), float(theirs @ theirs)
        if not product:
            return 0.0, 0.0, lag
        return abs(product) / float(np.sqrt(power * (own @ own))), product / power, lag

    best = match(0.0)
    if best[0] < 0.995:
        best = max(best, *map(match, np.linspace(-_LARGEST_LAG, _LARGEST_LAG, 101).tolist()))
        best = max(map(match, (best[2] + np.linspace(-0.03, 0.03, 13)).tolist()))
    agreement, slope, lag = best
    alike = LEAST_SHARE <= abs(slope) / partner.factor <= 1 / LEAST_SHARE
    return (slope, lag) if agreement >= _AGREEMENT and alike else None


def _filled(
    course: MotionMeasures, other: MotionMeasures, missing: list[int], slope: float, lag: float
) -> Iterator[Floats]:
    """The member's values, with the partner's after each sample in `missing`, bent to meet both ends."""
    times, values, done = course.even_times, course.values, 0
    for at in missing:
        ends, theirs = times[at : at + 2] + lag, other.even_times
        inside = slice(int(theirs.searchsorted(ends[0], "right")), int(theirs.searchsorted(ends[1])))
        misfit = values[at : at + 2] - slope * np.interp(ends, theirs, other.values)
        yield values[done : at + 1]
        yield slope * other.values[inside] + np.interp(theirs[inside], ends, misfit)
        done = at + 1
    yield values[done:]
