"""Two members that move in step: comparing them, and filling one's gaps from the other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shm_agent.common import thresholds as limits
from shm_agent.common.findings import Finding
from shm_agent.common.samples import Floats
from shm_agent.common.thresholds import EDGE
from shm_agent.site import rules
from shm_agent.site.config_history import Pair
from shm_agent.site.motion_measures import Hole, MotionMeasures, span_of

_LARGEST_LAG = 2.0  # seconds between two clocks, after their known offsets
_LAGS, _FINE_LAGS = np.linspace(-_LARGEST_LAG, _LARGEST_LAG, 101), np.linspace(-0.03, 0.03, 13)
_IN_STEP = 0.995  # the correlation at which no other lag is tried
_CHANGE_OVER = 0.2  # seconds, which leave out the offsets that yielding leaves, and most of the noise
_FEWEST_SHARED = 20  # samples


class Partner(NamedTuple):
    motion: MotionMeasures
    factor: float
    """Turns the partner's motion into the member's."""


def partners_of(motions: Sequence[MotionMeasures], pairs: Sequence[Pair]) -> dict[str, list[Partner]]:
    """Whichever of the two names the other, each is the other's partner."""
    by_id, named = {motion.id: motion for motion in motions}, {pair[:2] for pair in pairs}
    partners: dict[str, list[Partner]] = {name: [] for name in by_id}
    for member, partner, factor in pairs:
        if member in by_id and partner in by_id:
            partners[member].insert(0, Partner(by_id[partner], factor))
            if (partner, member) not in named:
                partners[partner].append(Partner(by_id[member], 1 / factor))
    return partners


def compare(motion: MotionMeasures, partner: Partner) -> list[Finding]:
    """A sound sensor shows what its partner does. If a rule fails, its finding is the last."""
    other, factor = partner

    def found(rule: str, result: rules.Result) -> Finding:
        return motion.finding(rule, result, "mismatch", other.id)

    if not (other.seen.events and other.span) or motion.slow_logger or other.slow_logger:
        return [found("partner-share", rules.UNTESTED)]
    by_range = rules.at_least(
        (motion.span + motion.gate * (not motion.clocked)) / (factor * other.span), limits.LEAST_SHARE
    )
    if by_range.outcome == "passed" and not (motion.seen.faults or other.seen.faults or other.yielded):
        return [found("partner-share", by_range)]  # A plain gust needs no closer look.
    if not other.is_witness or not motion.clocked:
        whole = other.is_witness and not motion.holes and not other.holes
        return [found("partner-share", by_range if whole else rules.UNTESTED)]
    expected, noise = factor * other.proved_motion, motion.noise + factor * other.noise
    in_motion = np.where(expected >= factor * other.trigger, expected, 0.0)
    findings = [found("partner-share", rules.share_of_partner(motion.envelope, in_motion, noise))]
    if not findings[0].fault and motion.seen.synchronised and other.seen.synchronised:
        # Play in a mount takes the same length off every swing, so the sensor misses the small ones.
        findings.append(
            found("partner-stillness", rules.stillness(motion.envelope, expected, noise, motion.trigger))
        )
    return findings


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
    if seconds > limits.LONGEST_FILL + 0.01 or not covered or min(motion.count, other.count) < 2:
        return None
    if start < motion.times[0] or end > motion.times[-1] or (fit := _fit(motion, partner)) is None:
        return None
    parts = list(_filled(motion, other, missing.tolist(), *fit))
    values, borrowed = np.concatenate(parts), np.concatenate([np.empty(0), *parts[1::2]])
    slack = limits.BORROWED_PEAK * motion.span
    most_range = span_of(np.concatenate([values, borrowed + slack, borrowed - slack]))
    added = limits.FILL_MARGIN * max(motion.damage_of(values), motion.damage) - motion.damage
    return Finding(
        "partner-fill", "passed", start, end, holes[0].kind, seconds, limits.LONGEST_FILL, other.id,
        added=max(added, 1e-12), most_range=most_range / motion.seen.member.metres_per_reading,
    )  # fmt: skip


def _fit(motion: MotionMeasures, partner: Partner) -> tuple[float, float] | None:
    """The factor and the lag that turn the partner's motion into the member's, if the two agree."""
    other, times = partner.motion, motion.even_times
    shared = (times >= motion.start - EDGE) & (times <= motion.end)
    for hole in other.holes:
        shared &= (times < hole.start - _LARGEST_LAG) | (times > hole.end + _LARGEST_LAG)
    times, own = times[shared], motion.values[shared]
    if len(own) < _FEWEST_SHARED:
        return None
    apart = max(1, min(int(_CHANGE_OVER / max(float(np.median(np.diff(times))), 1e-3)), len(own) // 4))
    joined = times[apart:] - times[:-apart] < 2.5 * _CHANGE_OVER
    own = (own[apart:] - own[:-apart])[joined]

    def match(lag: float) -> tuple[float, float, float]:
        theirs = np.interp(times + lag, other.even_times, other.values)
        theirs = (theirs[apart:] - theirs[:-apart])[joined]
        product, power = float(own @ theirs), float(theirs @ theirs)
        if not product:
            return 0.0, 0.0, lag
        return abs(product) / float(np.sqrt(power * (own @ own))), product / power, lag

    best = match(0.0)
    if best[0] < _IN_STEP:
        best = max(best, *map(match, _LAGS.tolist()))
        best = max(map(match, (best[2] + _FINE_LAGS).tolist()))
    agreement, slope, lag = best
    alike = limits.LEAST_SHARE <= abs(slope) / partner.factor <= 1 / limits.LEAST_SHARE
    return (slope, lag) if agreement >= limits.LEAST_AGREEMENT and alike else None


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
