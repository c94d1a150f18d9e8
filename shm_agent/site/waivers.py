"""Missing data: a hole in a shaking is a doubt, unless something shows that the member stayed elastic in it.

That may be its partner, most of the site, or its own samples on both sides of a short hole.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from shm_agent.common import thresholds as limits
from shm_agent.common.findings import Finding
from shm_agent.common.samples import Floats
from shm_agent.common.spans import Span
from shm_agent.common.thresholds import EDGE, SHORT_GAP
from shm_agent.site.motion_measures import Hole, MotionMeasures, amplitude_of, span_of
from shm_agent.site.observation import AROUND
from shm_agent.site.pairs import Partner
from shm_agent.site.witnesses import SiteMotion

_PRE_TRIGGER = 0.3  # seconds of a triggered record that come before its motion, at the least
_A_FEW_SAMPLES = 0.1  # seconds beside a pause, which show the speed there
_FEW_SAMPLES = 10  # of a partner in a pause, which are only its heartbeats
_STEPS_OF_A_CHANGE = 4  # of the resolution, within which an on-change logger reports
_FAINT = 0.1  # of a knock's range, at which it has died away


class Waivers:
    """What the site as a whole can say of a shaking. `quake` says that some member yielded."""

    def __init__(self, motions: Sequence[MotionMeasures], quake: bool) -> None:
        self._quake = quake
        self._followers = [motion for motion in motions if not motion.slow_logger]
        self._answers: dict[tuple[float, float], list[MotionMeasures]] = {}
        self._movers = [motion for motion in motions if motion.seen.events]

    def waiver(self, motion: MotionMeasures, hole: Hole, partners: Sequence[Partner]) -> Finding | None:
        """What shows that the member stayed elastic in the hole, if anything does."""
        if hole.kind == "unfinished":
            return None
        start, end = max(hole.start, motion.start - 2 * EDGE), min(hole.end, motion.end + 2 * EDGE)
        for other, factor in partners:
            if other.covers(start, end) and (other.continuous or len(other.between(start, end))):
                swing = factor * amplitude_of(other.between(start - EDGE, end + EDGE))
                if swing > motion.yields_at:
                    return None
                # A partner that shows nothing at all may be dead, and cannot explain a displacement.
                credible = other.seen.events or not _displaced(motion, hole) or _tared(motion, hole)
                if credible and (not motion.yielded or _edge_span(motion, hole) < 2 * motion.yields_at):
                    return _waived(hole, "partner-elastic", 1e3 * swing, 1e3 * motion.yields_at, other.id)
        at_rest = None
        if self._at_rest(motion, hole):
            at_rest = _waived(
                hole, "at-rest", 1e3 * _edge_span(motion, hole), 1e3 * motion.trigger, motion.id
            )
        if self._quake:
            return None if self._others_yield(motion, start, end) else at_rest
        return at_rest if _displaced(motion, hole) else self._in_a_gust(motion, hole, (start, end), at_rest)

    def _in_a_gust(
        self, motion: MotionMeasures, hole: Hole, span: Span, at_rest: Finding | None
    ) -> Finding | None:
        """For a member that came back to where it was, while no member was seen to yield."""
        swing = max(map(amplitude_of, _sides(motion, hole)))
        if swing > motion.yields_at:
            return None
        if watching := self._most_of_the_site(*span):
            return _waived(
                hole,
                "site-watching",
                len(watching) / len(self._followers),
                limits.MOST_OF_THE_SITE,
                watching[0].id,
            )
        if (knock := self._knock_elsewhere(motion)) <= limits.KNOCK:
            return _waived(hole, "knock", knock, limits.KNOCK, self._movers[0].id)
        if any(each.start < hole.end and each.end > hole.start for each in self._upsets):
            return None
        if not at_rest and _elastic_on_both_sides(motion, hole):
            return _waived(hole, "elastic-edges", 1e3 * swing, 1e3 * motion.yields_at, motion.id)
        return at_rest

    @cached_property
    def _upsets(self) -> list[Hole]:
        """The gaps that displaced a member. Others that shared one may have come back by chance."""
        found = []
        for mover in (mover for mover in self._movers if mover.holes):
            gaps = (hole for hole in mover.holes if hole.kind == "gap")
            found += [gap for gap in gaps if _displaced(mover, gap) and not self._at_rest(mover, gap)]
            mover.release()
        return found

    def _most_of_the_site(self, start: float, end: float) -> list[MotionMeasures]:
        """Those that watched this stretch, if they are more than half: half may stand across the shaking."""
        if (start, end) not in self._answers:
            watching = [
                motion for motion in self._followers if motion.covers(start, end) and not motion.yielded
            ]
            enough = len(watching) > limits.MOST_OF_THE_SITE * len(self._followers)
            self._answers[start, end] = watching if enough else []
        return self._answers[start, end]

    def _others_yield(self, motion: MotionMeasures, start: float, end: float) -> bool:
        others = (other for other in self._movers if other is not motion)
        return any(other.span_during(start, end) > other.yields_at for other in others)

    def _knock_elsewhere(self, motion: MotionMeasures) -> float:
        """The seconds for which one other sensor alone moved, if that is all that happened."""
        if len(self._movers) != 1 or (mover := self._movers[0]) is motion or mover.holes:
            return np.inf
        lively = mover.seconds[:-2][mover.envelope > max(_FAINT * mover.span, limits.ALIVE * mover.noise)]
        return float(np.ptp(lively)) if len(lively) else np.inf

    def _at_rest(self, motion: MotionMeasures, hole: Hole) -> bool:
        """It was still on both sides, and any change between them has a harmless cause."""
        if (
            hole.kind != "gap"
            or not _has_both_sides(motion, hole)
            or _edge_span(motion, hole) >= motion.trigger
        ):
            return False
        length, jump = hole.end - hole.start, _jump(motion, hole)
        alone = all(mover is motion or not mover.swayed for mover in self._movers)
        if length <= limits.TOO_SHORT_TO_RING_DOWN or (length <= SHORT_GAP and jump < motion.trigger):
            return True
        if length <= limits.REBOOT and _tared(motion, hole):
            return True
        in_view = motion.start - AROUND <= hole.start and hole.end <= motion.end + AROUND
        watching = self._most_of_the_site(hole.start, hole.end) if in_view else []
        if watching and all(c.span_during(hole.start, hole.end) < _rest_band(c) for c in watching):
            return True
        # Across a long outage, any shaking was seen by others or is blind time, and is judged as that.
        return (
            alone
            and not self._quake
            and length > limits.REBOOT
            and jump <= _drift(motion, hole) + motion.trigger
        )


def _waived(hole: Hole, rule: str, measured: float, threshold: float, witness: str) -> Finding:
    return Finding(rule, "passed", hole.start, hole.end, hole.kind, measured, threshold, witness)


def _rest_band(motion: MotionMeasures) -> float:
    return limits.AT_REST * motion.trigger + motion.noise


def _drift(motion: MotionMeasures, hole: Hole) -> float:
    """How far the weather may have moved it in the hole."""
    return motion.yields_at * min((hole.end - hole.start) / limits.WEATHER_TIME, limits.MOST_WEATHER)


def _has_both_sides(motion: MotionMeasures, hole: Hole) -> bool:
    times = motion.times
    return len(times) > 1 and times[0] - 1e-6 <= hole.start < hole.end <= times[-1] + 1e-6


def _sides(motion: MotionMeasures, hole: Hole) -> tuple[Floats, Floats]:
    before = motion.between(hole.start - EDGE, hole.start + 1e-6)
    return before, motion.between(hole.end - 1e-6, hole.end + EDGE)


def _edge_span(motion: MotionMeasures, hole: Hole) -> float:
    return max(map(span_of, _sides(motion, hole)))


def _jump(motion: MotionMeasures, hole: Hole) -> float:
    if not _has_both_sides(motion, hole):
        return 0.0
    before, after = motion.times.searchsorted([hole.start + 1e-6, hole.end - 1e-6])
    return abs(float(motion.values[after] - motion.values[max(before - 1, 0)]))


def _tared(motion: MotionMeasures, hole: Hole) -> bool:
    """Whether the reading came back as the member's zero."""
    ending = [event for event in motion.seen.events if hole.end - EDGE <= event.end <= hole.end + 2 * EDGE]
    return any(abs(event.residual) < motion.trigger / 2 for event in ending)


def tare(motion: MotionMeasures, hole: Hole) -> Finding | None:
    """A step across a hole at rest may be a tare, which wipes out so much residual deformation."""
    if (jump := _jump(motion, hole)) < motion.trigger or _edge_span(motion, hole) >= motion.trigger:
        return None
    reading = jump / motion.seen.member.metres_per_reading
    return Finding("tare", "passed", hole.start, hole.end, "step", 1e3 * jump, most_residual=reading)


def _elastic_on_both_sides(motion: MotionMeasures, hole: Hole) -> bool:
    close = hole.end - hole.start <= SHORT_GAP and _has_both_sides(motion, hole)
    return close and hole.kind in ("gap", "stuck", "clock", "unrecorded") and not _rings_down(motion, hole)


def _rings_down(motion: MotionMeasures, hole: Hole) -> bool:
    """Whether it came back from a long hole in the tail of something larger than it is used to."""
    after = span_of(_sides(motion, hole)[1])
    if hole.end - hole.start <= limits.TOO_SHORT_TO_RING_DOWN or after <= motion.yields_at / 2:
        return False
    earlier, later = motion.span_during(-np.inf, hole.start), motion.span_during(hole.end + 2 * EDGE, np.inf)
    usual = motion.seen.events[0].usual_range if motion.seen.events else 0.0
    return after > max(2 * earlier, later) and after > limits.UNUSUAL * usual


def _displaced(motion: MotionMeasures, hole: Hole) -> bool:
    """Whether it came to rest in another place, as a member does that has yielded."""
    if not _has_both_sides(motion, hole):
        return False
    before, after = _rest_level(motion, -np.inf, hole.start), _rest_level(motion, hole.end, np.inf)
    drift = _drift(motion, hole)
    if before is None or after is None or hole.end - hole.start <= EDGE:
        swing = min(2 * _edge_span(motion, hole), motion.yields_at)
        return _jump(motion, hole) > motion.yields_at + swing + drift
    return abs(after - before) > limits.AT_REST * motion.trigger + motion.noise / 2 + drift


def _rest_level(motion: MotionMeasures, start: float, end: float) -> float | None:
    """Where it stood in the calmest two seconds of a stretch, if it was at rest then."""
    seconds = motion.seconds
    calm = (seconds[:-2] >= start) & (seconds[2:] <= end) & (motion.envelope <= _rest_band(motion))
    if not calm.any():
        return None
    first = float(seconds[:-2][calm][motion.envelope[calm].argmin()])
    values = motion.between(first, first + EDGE)
    return float(values.mean()) if len(values) else float(np.interp(first, motion.times, motion.values))


def moved_in(motion: MotionMeasures, pause: Hole, partners: Sequence[Partner], site: SiteMotion) -> bool:
    """Whether anything shows that a member moved while its logger chose to send nothing."""
    if motion.seen.settings.logging == "on-change" and _has_both_sides(motion, pause):
        # It reports the first change, so a true pause begins slowly and ends with a small step.
        sides = (
            motion.between(pause.start - _A_FEW_SAMPLES, pause.start + 1e-6),
            motion.between(pause.end, pause.end + _A_FEW_SAMPLES),
        )
        least = max(motion.trigger, _STEPS_OF_A_CHANGE * motion.resolution)
        return min(map(span_of, sides)) > least or _jump(motion, pause) > least + _drift(motion, pause)
    # A record may begin just before its trigger, but must not end before the motion does.
    edges = _sides(motion, pause)[0], motion.between(pause.end - 1e-6, pause.end + _PRE_TRIGGER)
    if max(*map(span_of, edges), _jump(motion, pause) - _drift(motion, pause)) > motion.yields_at:
        return True
    for other, factor in partners:
        moved = other.between(pause.start, pause.end)
        if other.covers(pause.start, pause.end) and len(moved) > _FEW_SAMPLES:
            return factor * amplitude_of(moved) > motion.yields_at
    if (beside := site.beside(motion.id)) is None:
        return False
    # The others yielded in the pause, with at least half of their largest motion.
    others, edges_of_bins = beside[0], motion.seconds
    inside = others[(edges_of_bins[:-2] >= pause.start) & (edges_of_bins[2:] <= pause.end)]
    return bool(len(inside) and inside.max() >= max(2.0, others.max() / 2))
