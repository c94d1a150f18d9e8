"""Evidence that nothing of weight happened to a member while it was not measured."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from shm_agent.common.findings import Finding
from shm_agent.common.samples import Floats
from shm_agent.common.spans import Span
from shm_agent.site.motion_measures import EDGE, Hole, MotionMeasures, amplitude_of, span_of
from shm_agent.site.observation import AROUND, SHORT_GAP
from shm_agent.site.pairs import Partner

_TOO_SHORT_TO_RING_DOWN = 10.0
_REBOOT = 120.0
_THERMAL_TIME = 3600.0  # seconds in which the weather moves a member by its yield deformation, at the most
_PRE_TRIGGER = 0.3  # seconds
_KNOCK = 6.0  # seconds of motion that are too few for a building


class Witnesses:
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
            return _waived(hole, "site-watching", len(watching) / len(self._followers), 0.5, watching[0].id)
        if (knock := self._knock_elsewhere(motion)) <= _KNOCK:
            return _waived(hole, "knock", knock, _KNOCK, self._movers[0].id)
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
            self._answers[start, end] = watching * (len(watching) > len(self._followers) / 2)
        return self._answers[start, end]

    def _others_yield(self, motion: MotionMeasures, start: float, end: float) -> bool:
        others = (other for other in self._movers if other is not motion)
        return any(other.span_during(start, end) > other.yields_at for other in others)

    def _knock_elsewhere(self, motion: MotionMeasures) -> float:
        """The seconds for which one other sensor alone moved, if that is all that happened."""
        if len(self._movers) != 1 or (mover := self._movers[0]) is motion or mover.holes:
            return np.inf
        lively = mover.seconds[:-2][mover.envelope > max(mover.span / 10, 1.5 * mover.noise)]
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
        if length <= _TOO_SHORT_TO_RING_DOWN or (length <= SHORT_GAP and jump < motion.trigger):
            return True
        if length <= _REBOOT and _tared(motion, hole):
            return True
        in_view = motion.start - AROUND <= hole.start and hole.end <= motion.end + AROUND
        watching = self._most_of_the_site(hole.start, hole.end) if in_view else []
        if watching and all(c.span_during(hole.start, hole.end) < c.trigger / 4 + c.noise for c in watching):
            return True
        # Across a long outage, any shaking was seen by others or is blind time, and is judged as that.
        return (
            alone and not self._quake and length > _REBOOT and jump <= _drift(motion, hole) + motion.trigger
        )


def _waived(hole: Hole, rule: str, measured: float, threshold: float, witness: str) -> Finding:
    return Finding(rule, "passed", hole.start, hole.end, hole.kind, measured, threshold, witness)


def _drift(motion: MotionMeasures, hole: Hole) -> float:
    return motion.yields_at * min((hole.end - hole.start) / _THERMAL_TIME, 2.0)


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
    if hole.end - hole.start <= _TOO_SHORT_TO_RING_DOWN or after <= motion.yields_at / 2:
        return False
    earlier, later = motion.span_during(-np.inf, hole.start), motion.span_during(hole.end + 2 * EDGE, np.inf)
    usual = motion.seen.events[0].usual_range if motion.seen.events else 0.0
    return after > max(2 * earlier, later) and after > 1.25 * usual


def _displaced(motion: MotionMeasures, hole: Hole) -> bool:
    """Whether it came to rest in another place, as a member does that has yielded."""
    if not _has_both_sides(motion, hole):
        return False
    before, after = _rest_level(motion, -np.inf, hole.start), _rest_level(motion, hole.end, np.inf)
    drift = _drift(motion, hole)
    if before is None or after is None or hole.end - hole.start <= EDGE:
        swing = min(2 * _edge_span(motion, hole), motion.yields_at)
        return _jump(motion, hole) > motion.yields_at + swing + drift
    return abs(after - before) > motion.trigger / 4 + motion.noise / 2 + drift


def _rest_level(motion: MotionMeasures, start: float, end: float) -> float | None:
    """Where it stood in the calmest two seconds of a stretch, if it was at rest then."""
    seconds = motion.seconds
    calm = (
        (seconds[:-2] >= start)
        & (seconds[2:] <= end)
        & (motion.envelope <= motion.trigger / 4 + motion.noise)
    )
    if not calm.any():
        return None
    first = float(seconds[:-2][calm][motion.envelope[calm].argmin()])
    values = motion.between(first, first + EDGE)
    return float(values.mean()) if len(values) else float(np.interp(first, motion.times, motion.values))


def moved_in(motion: MotionMeasures, pause: Hole, partners: Sequence[Partner], others: Floats | None) -> bool:
    """Whether anything shows that a member moved while its logger chose to send nothing.

    `others` is the envelope of the rest of the site in units of yield, if some of it yielded.
    """
    if motion.seen.settings.logging == "on-change" and _has_both_sides(motion, pause):
        # It reports the first change, so a true pause begins slowly and ends with a small step.
        sides = (
            motion.between(pause.start - 0.1, pause.start + 1e-6),
            motion.between(pause.end, pause.end + 0.1),
        )
        least = max(motion.trigger, 4 * motion.resolution)
        return min(map(span_of, sides)) > least or _jump(motion, pause) > least + _drift(motion, pause)
    # A record may begin just before its trigger, but must not end before the motion does.
    edges = _sides(motion, pause)[0], motion.between(pause.end - 1e-6, pause.end + _PRE_TRIGGER)
    if max(*map(span_of, edges), _jump(motion, pause) - _drift(motion, pause)) > motion.yields_at:
        return True
    for other, factor in partners:
        moved = other.between(pause.start, pause.end)
        if other.covers(pause.start, pause.end) and len(moved) > 10:
            return factor * amplitude_of(moved) > motion.yields_at
        if max(motion.span, other.span) < motion.trigger and not (other.holes or other.seen.faults):
            return False
    if others is None:
        return False
    inside = others[(motion.seconds[:-2] >= pause.start) & (motion.seconds[2:] <= pause.end)]
    return bool(len(inside) and inside.max() >= max(2.0, others.max() / 2))
