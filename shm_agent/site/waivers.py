"""Evidence that nothing of weight happened to a member while it was not measured."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.monitor.thresholds import residual_limit
from shm_agent.site.motion_measures import (
    AROUND,
    EDGE,
    SHORT_GAP,
    Hole,
    MotionMeasures,
    amplitude_of,
    span_of,
)
from shm_agent.site.pairs import Partner

_TOO_SHORT_TO_RING_DOWN = 10.0
_REBOOT = 120.0
_THERMAL_TIME = 3600.0  # seconds in which the weather moves a member by its yield deformation, at the most
_PRE_TRIGGER = 0.3  # seconds
_KNOCK = 6.0  # seconds


class Witnesses:
    """What the site as a whole can say of a shaking. `quake` says that some member yielded."""

    def __init__(self, courses: Sequence[MotionMeasures], quake: bool) -> None:
        self._quake = quake
        self._followers = [course for course in courses if not course.slow_logger]
        self._answers: dict[tuple[float, float], list[MotionMeasures]] = {}
        self._movers = [course for course in courses if course.seen.events]

    def excuse(self, course: MotionMeasures, hole: Hole, partners: Sequence[Partner]) -> bool:
        """Whether the member stayed elastic in the hole."""
        if hole.kind == "unfinished":
            return False
        start, end = max(hole.start, course.start - 2 * EDGE), min(hole.end, course.end + 2 * EDGE)
        for other, factor in partners:
            if other.covers(start, end) and (other.continuous or len(other.between(start, end))):
                swing = factor * amplitude_of(other.between(start - EDGE, end + EDGE))
                if swing > course.yields_at:
                    return False
                # A partner that shows nothing at all may be dead, and cannot explain a displacement.
                credible = other.seen.events or not _displaced(course, hole) or _tared(course, hole)
                if credible and (not course.yielded or _edge_span(course, hole) < 2 * course.yields_at):
                    return True
        if self._quake:
            return self._at_rest(course, hole) and not self._others_yield(course, start, end)
        if _displaced(course, hole):
            return self._at_rest(course, hole)
        if max(map(amplitude_of, _sides(course, hole))) > course.yields_at:
            return False
        own_data = self._at_rest(course, hole) or _elastic_on_both_sides(course, hole)
        return (
            bool(self._most_of_the_site(start, end))
            or self._knock_elsewhere(course)
            or (
                own_data and not any(each.start < hole.end and each.end > hole.start for each in self._upsets)
            )
        )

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
                course for course in self._followers if course.covers(start, end) and not course.yielded
            ]
            self._answers[start, end] = watching * (len(watching) > len(self._followers) / 2)
        return self._answers[start, end]

    def _others_yield(self, course: MotionMeasures, start: float, end: float) -> bool:
        others = (other for other in self._movers if other is not course)
        return any(other.span_during(start, end) > other.yields_at for other in others)

    def _knock_elsewhere(self, course: MotionMeasures) -> bool:
        """One sensor alone moved, and too briefly for a building."""
        if len(self._movers) != 1 or (mover := self._movers[0]) is course:
            return False
        lively = mover.seconds[:-2][mover.envelope > max(mover.span / 10, 1.5 * mover.noise)]
        return not mover.holes and len(lively) > 0 and bool(np.ptp(lively) <= _KNOCK)

    def _at_rest(self, course: MotionMeasures, hole: Hole) -> bool:
        """It was still on both sides, and any change between them has a harmless cause."""
        if (
            hole.kind != "gap"
            or not _has_both_sides(course, hole)
            or _edge_span(course, hole) >= course.trigger
        ):
            return False
        length, jump = hole.end - hole.start, _jump(course, hole)
        alone = all(mover is course or not mover.swayed for mover in self._movers)
        if length <= _TOO_SHORT_TO_RING_DOWN or (length <= SHORT_GAP and jump < course.trigger):
            return True
        if length <= _REBOOT and _tared(course, hole):
            return True
        in_view = course.start - AROUND <= hole.start and hole.end <= course.end + AROUND
        watching = self._most_of_the_site(hole.start, hole.end) if in_view else []
        if watching and all(c.span_during(hole.start, hole.end) < c.trigger / 4 + c.noise for c in watching):
            return True
        # Across a long outage, any shaking was seen by others or is blind time, and is judged as that.
        return (
            alone and not self._quake and length > _REBOOT and jump <= _drift(course, hole) + course.trigger
        )


def _drift(course: MotionMeasures, hole: Hole) -> float:
    return course.yields_at * min((hole.end - hole.start) / _THERMAL_TIME, 2.0)


def _has_both_sides(course: MotionMeasures, hole: Hole) -> bool:
    times = course.times
    return len(times) > 1 and times[0] - 1e-6 <= hole.start < hole.end <= times[-1] + 1e-6


def _sides(course: MotionMeasures, hole: Hole) -> tuple[Floats, Floats]:
    before = course.between(hole.start - EDGE, hole.start + 1e-6)
    return before, course.between(hole.end - 1e-6, hole.end + EDGE)


def _edge_span(course: MotionMeasures, hole: Hole) -> float:
    return max(map(span_of, _sides(course, hole)))


def _jump(course: MotionMeasures, hole: Hole) -> float:
    if not _has_both_sides(course, hole):
        return 0.0
    before, after = course.times.searchsorted([hole.start + 1e-6, hole.end - 1e-6])
    return abs(float(course.values[after] - course.values[max(before - 1, 0)]))


def _tared(course: MotionMeasures, hole: Hole) -> bool:
    """Whether the reading came back as the member's zero."""
    ending = [event for event in course.seen.events if hole.end - EDGE <= event.end <= hole.end + 2 * EDGE]
    return any(abs(event.residual) < course.trigger / 2 for event in ending)


def hides_residual(course: MotionMeasures, hole: Hole) -> bool:
    """Whether a tare in the hole has wiped out a residual deformation that calls for an inspection."""
    member = course.seen.member
    strain = _jump(course, hole) * member.strain_per_reading / member.metres_per_reading
    return (
        strain >= residual_limit(member, course.seen.settings) and _edge_span(course, hole) < course.trigger
    )


def _elastic_on_both_sides(course: MotionMeasures, hole: Hole) -> bool:
    close = hole.end - hole.start <= SHORT_GAP and _has_both_sides(course, hole)
    return close and hole.kind in ("gap", "stuck", "clock", "unrecorded") and not _rings_down(course, hole)


def _rings_down(course: MotionMeasures, hole: Hole) -> bool:
    """Whether it came back from a long hole in the tail of something larger than it is used to."""
    after = span_of(_sides(course, hole)[1])
    if hole.end - hole.start <= _TOO_SHORT_TO_RING_DOWN or after <= course.yields_at / 2:
        return False
    earlier, later = course.span_during(-np.inf, hole.start), course.span_during(hole.end + 2 * EDGE, np.inf)
    return after > max(2 * earlier, later) and after > 1.25 * course.seen.usual_range()


def _displaced(course: MotionMeasures, hole: Hole) -> bool:
    """Whether it came to rest in another place, as a member does that has yielded."""
    if not _has_both_sides(course, hole):
        return False
    before, after = _rest_level(course, -np.inf, hole.start), _rest_level(course, hole.end, np.inf)
    drift = _drift(course, hole)
    if before is None or after is None or hole.end - hole.start <= EDGE:
        swing = min(2 * _edge_span(course, hole), course.yields_at)
        return _jump(course, hole) > course.yields_at + swing + drift
    return abs(after - before) > course.trigger / 4 + course.noise / 2 + drift


def _rest_level(course: MotionMeasures, start: float, end: float) -> float | None:
    """Where it stood in the calmest two seconds of a stretch, if it was at rest then."""
    seconds = course.seconds
    calm = (
        (seconds[:-2] >= start)
        & (seconds[2:] <= end)
        & (course.envelope <= course.trigger / 4 + course.noise)
    )
    if not calm.any():
        return None
    first = float(seconds[:-2][calm][course.envelope[calm].argmin()])
    values = course.between(first, first + EDGE)
    return float(values.mean()) if len(values) else float(np.interp(first, course.times, course.values))


def moved_in(course: MotionMeasures, pause: Hole, partners: Sequence[Partner], others: Floats | None) -> bool:
    """Whether anything shows that a member moved while its logger chose to send nothing.

    `others` is the envelope of the rest of the site in units of yield, if some of it yielded.
    """
    if course.seen.settings.logging == "on-change" and _has_both_sides(course, pause):
        # It reports the first change, so a true pause begins slowly and ends with a small step.
        sides = (
            course.between(pause.start - 0.1, pause.start + 1e-6),
            course.between(pause.end, pause.end + 0.1),
        )
        least = max(course.trigger, 4 * course.resolution)
        return min(map(span_of, sides)) > least or _jump(course, pause) > least + _drift(course, pause)
    # A record may begin just before its trigger, but must not end before the motion does.
    edges = _sides(course, pause)[0], course.between(pause.end - 1e-6, pause.end + _PRE_TRIGGER)
    if max(*map(span_of, edges), _jump(course, pause) - _drift(course, pause)) > course.yields_at:
        return True
    for other, factor in partners:
        moved = other.between(pause.start, pause.end)
        if other.covers(pause.start, pause.end) and len(moved) > 10:
            return factor * amplitude_of(moved) > course.yields_at
        if max(course.span, other.span) < course.trigger and not (other.holes or other.seen.faults):
            return False
    if others is None:
        return False
    inside = others[(course.seconds[:-2] >= pause.start) & (course.seconds[2:] <= pause.end)]
    return bool(len(inside) and inside.max() >= max(2.0, others.max() / 2))
