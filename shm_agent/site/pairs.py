"""Two members that move in step: comparing them, and filling one's gaps from the other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from shm_agent.common.faults import FaultKind
from shm_agent.common.findings import Finding
from shm_agent.common.samples import Floats
from shm_agent.site.config_history import Pair
from shm_agent.site.motion_measures import EDGE, Hole, MotionMeasures, span_of

LEAST_SHARE = 0.8
"""Of its partner's motion, which a sound sensor shows."""
LONGEST_SPLICE = 5.0
"""Seconds in one shaking."""
SPLICE_MARGIN = 1.25
_AGREEMENT = 0.95  # correlation
_LARGEST_LAG = 2.0  # seconds between two clocks, after their known offsets
_CLEARLY_ENOUGH = 0.9  # of the partner's range in a gust, which needs no closer look
_FEWEST_SECONDS = 3  # in which both followed a motion
_SMALL_SWING, _MOST_MISSED = 0.4, 1  # a second's share of the partner's range; how many may show less
_BORROWED_PEAK = 0.05  # of the range, by which a peak that rests on the partner may have been higher


class Partner(NamedTuple):
    motion: MotionMeasures
    factor: float
    """Turns the partner's motion into the member's."""


def partners_of(motions: Sequence[MotionMeasures], pairs: Sequence[Pair]) -> dict[str, list[Partner]]:
    """Whichever of the two names the other, each is the other's partner."""
    by_id, named = {motion.id: motion for motion in motions}, {pair[:2] for pair in pairs}
    partners: dict[str, list[Partner]] = {}
    for member, partner, factor in pairs:
        if member in by_id and partner in by_id:
            partners.setdefault(member, []).insert(0, Partner(by_id[partner], factor))
            if (partner, member) not in named:
                partners.setdefault(partner, []).append(Partner(by_id[member], 1 / factor))
    return partners


def share_of_motion(motion: MotionMeasures, partner: Partner) -> Finding:
    """A sound sensor shows what its partner does. Only the seconds that both followed are compared."""
    other, factor = partner
    untested = replace(motion.untested("partner-share"), witness=other.id)

    def compared(share: float) -> Finding:
        fault: FaultKind | None = "mismatch" if share < LEAST_SHARE else None
        return motion.finding("partner-share", fault, share, LEAST_SHARE, other.id)

    if not (other.seen.events and other.span) or motion.slow_logger or other.slow_logger:
        return untested
    if not motion.clocked:
        whole = not motion.holes and not other.holes and other.swayed
        return compared((motion.span + motion.gate) / (factor * other.span)) if whole else untested
    plain = not motion.seen.faults and not other.seen.faults and not other.yielded
    if plain and motion.span >= _CLEARLY_ENOUGH * factor * other.span:
        return compared(motion.span / (factor * other.span))
    if not other.swayed:
        return untested
    own, expected = motion.envelope, factor * other.envelope
    blur = motion.noise + factor * other.noise
    both = np.isfinite(own) & (expected >= max(factor * other.trigger, blur))
    if np.count_nonzero(both) < _FEWEST_SECONDS:
        return untested
    finding = compared(float(np.linalg.norm(own[both] + blur / 2) / np.linalg.norm(expected[both])))
    if finding.fault or not (motion.seen.synchronised and other.seen.synchronised):
        return finding
    # Play in a mount takes the same length off every swing, so it shows in the small ones.
    lag = min((0, -1, 1, -2, 2), key=lambda shift: np.nansum((np.roll(own, shift) - expected) ** 2))
    nearby = np.maximum.reduce([np.roll(own, lag + shift) for shift in (-1, 0, 1)])
    if (missed := int(np.count_nonzero(both & (nearby + blur < _SMALL_SWING * expected)))) > _MOST_MISSED:
        return motion.finding("partner-play", "mismatch", missed, _MOST_MISSED, other.id)
    return finding


def estimate(motion: MotionMeasures, partner: Partner) -> float:
    """The damage that the partner's motion would do beyond what was counted."""
    counted = sum(event.damage_added for event in motion.seen.events)
    return max(0.0, motion.damage_of(partner.factor * partner.motion.values) - counted)


def fill(motion: MotionMeasures, partner: Partner, holes: Sequence[Hole]) -> Finding | None:
    """Fills the holes with the partner's motion, or gives None if the partner cannot stand in for them."""
    other, start, end = partner.motion, min(hole.start for hole in holes), max(hole.end for hole in holes)
    missing = motion.missing_steps([(hole.start, hole.end) for hole in holes])
    seconds = float(np.sum(motion.times[missing + 1] - motion.times[missing] - motion.spacing))
    covered = all(hole.kind in ("gap", "unrecorded") and other.covers(hole.start, hole.end) for hole in holes)
    if seconds > LONGEST_SPLICE + 0.01 or not covered or min(motion.count, other.count) < 2:
        return None
    if start < motion.times[0] or end > motion.times[-1] or (fit := _fit(motion, partner)) is None:
        return None
    parts = list(_filled(motion, other, missing.tolist(), *fit))
    values, borrowed = np.concatenate(parts), np.concatenate([np.empty(0), *parts[1::2]])
    slack = _BORROWED_PEAK * motion.span
    most_range = span_of(np.concatenate([values, borrowed + slack, borrowed - slack]))
    added = SPLICE_MARGIN * max(motion.damage_of(values), motion.damage) - motion.damage
    return Finding(
        "partner-fill", "passed", start, end, holes[0].kind, seconds, LONGEST_SPLICE, other.id,
        added=max(added, 1e-12), most_range=most_range / motion.seen.member.metres_per_reading,
    )  # fmt: skip


def _fit(motion: MotionMeasures, partner: Partner) -> tuple[float, float] | None:
    """The factor and the lag that turn the partner's motion into the member's, if the two agree."""
    other, times = partner.motion, motion.even_times
    shared = (times >= motion.start - EDGE) & (times <= motion.end)
    for hole in other.holes:
        shared &= (times < hole.start - _LARGEST_LAG) | (times > hole.end + _LARGEST_LAG)
    times, own = times[shared], motion.values[shared]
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
    motion: MotionMeasures, other: MotionMeasures, missing: list[int], slope: float, lag: float
) -> Iterator[Floats]:
    """The member's values, with the partner's after each sample in `missing`, bent to meet both ends."""
    times, values, done = motion.even_times, motion.values, 0
    for at in missing:
        ends, theirs = times[at : at + 2] + lag, other.even_times
        inside = slice(int(theirs.searchsorted(ends[0], "right")), int(theirs.searchsorted(ends[1])))
        misfit = values[at : at + 2] - slope * np.interp(ends, theirs, other.values)
        yield values[done : at + 1]
        yield slope * other.values[inside] + np.interp(theirs[inside], ends, misfit)
        done = at + 1
    yield values[done:]
