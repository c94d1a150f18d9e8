"""The judgement of one shaking: who has shown that they measured it, and whose doubt can be waived."""

from collections.abc import Iterator, Sequence

import numpy as np

from shm_agent.common.faults import BLINDING, FAULT_WORDS, GLITCHES, INTERFERENCE, MEANINGLESS, FaultKind
from shm_agent.common.samples import Floats
from shm_agent.monitor.thresholds import largest_motion
from shm_agent.site import pairs, signs
from shm_agent.site.evidence import MemberReview, Observation, Review
from shm_agent.site.motion_measures import EDGE, Hole, MotionMeasures
from shm_agent.site.pairs import Partner
from shm_agent.site.plausibility import implausible
from shm_agent.site.waivers import Witnesses, hides_residual, moved_in

_TRACES_AT_ONCE = 64
_NOTHING = MemberReview()
_CROSS_FRAME = 0.01  # of the strongest motion, which a sound member across the shaking may show


def review(
    start: float, end: float, observations: Sequence[Observation], declared: bool, recalled: bool = False
) -> Review:
    """A pure function. `declared` says that someone has reported an earthquake, so that no gap is waived.

    `recalled` says that members have yielded that can no longer be heard, so the others must have moved.
    """
    crowded, courses = len(observations) > _TRACES_AT_ONCE, []
    for seen in observations:
        courses.append(course := MotionMeasures(seen, start, end))
        course.flaws += [hole.kind for hole in course.holes if hole.kind in MEANINGLESS] or _own_flaws(course)
        if course.yielded:
            course.cut_flat = course.clocked and signs.cut_flat(course)
        if crowded:
            _condense(course)
    partners = pairs.partners_of(courses)
    believed = [course for course in courses if MEANINGLESS.isdisjoint(course.flaws)]
    yielded = [course for course in believed if course.yielded]
    # One sensor that slips is no earthquake for the others.
    quake = any(course.swayed or course.holes for course in yielded)
    shaken = [course for course in yielded if course.swayed and course.clocked]
    site = np.fmax.reduce([np.nan_to_num(c.envelope) / c.yields_at for c in shaken]) if shaken else None
    strongest = max((course.span for course in yielded if course.swayed), default=np.inf if recalled else 0.0)
    declared |= recalled

    def in_turn(some: Sequence[MotionMeasures]) -> Iterator[tuple[MotionMeasures, Sequence[Partner]]]:
        for course in some:
            yield course, (own := partners.get(course.id, ()))
            for each in (course, *(partner.course for partner in own)) if crowded else ():
                each.release()

    for course, own in in_turn([course for course in believed if not course.continuous]):
        course.holes += [pause for pause in course.pauses if moved_in(course, pause, own, site)]
    for course, own in in_turn(believed if quake or declared else ()):
        course.flaws += _flaws_in_an_earthquake(course, site, strongest, own)
    warnings = {course.id: _compare(course, own) for course, own in in_turn(believed) if own}

    witnesses, result = Witnesses(believed, quake), Review(matters=bool(yielded) or declared)
    for course, own in in_turn(courses):
        finding = MemberReview(warnings=warnings.get(course.id, []))
        if course.flaws or course.holes or course.seen.faults:
            _weigh(finding, course, own, witnesses, declared, quake)
        if course.seen.warned and course.seen.events and not (finding.faults or finding.warnings):
            whole = (partner.course for partner in own if partner.course.covers(start, end))
            finding.recovered = not own or any(other.seen.events and other.swayed for other in whole)
        if finding != _NOTHING:
            result.findings[course.id] = finding
            result.matters |= bool(course.seen.events) and _may_have_yielded(course, finding)
    return result


def _condense(course: MotionMeasures) -> None:
    """Take the measures that the rules across members will ask for, and let go of the samples."""
    for measure in (
        ("envelope", "noise", "swayed", "turn_times", "spacing")
        if course.yielded or course.seen.faults
        else ()
    ):
        getattr(course, measure)
    course.release()


def _own_flaws(course: MotionMeasures) -> list[FaultKind]:
    """Those that can pass for a small event, and so are looked for in every one."""
    if not course.seen.events or course.count < 2:
        return []
    if not course.yielded and not course.slow_logger and np.abs(course.steps).max() < 0.25 * course.span:
        return ["undersampled"] if course.spacing > 0.2 and _looks_undersampled(course) else []
    if course.smooth and course.span <= largest_motion(course.seen.member):
        return []
    # Slow samples that swing about zero may be a list of peaks and valleys.
    slow = not course.seen.timed or course.spacing >= 0.1
    peaks = slow and course.values.min() <= 0 <= course.values.max()
    if kind := implausible(course.values, course.seen.member, course.clocked and not peaks):
        return [kind]
    if _looks_undersampled(course):
        return ["undersampled" if course.spacing > signs.FAST or not course.seen.timed else "noise"]
    return []


def _looks_undersampled(course: MotionMeasures) -> bool:
    # A logger that averages over whole cycles shows little of an earthquake but the offset that it leaves.
    over = not any(event.open for event in course.seen.events)
    shifted = over and abs(course.values[-1] - course.values[0]) > course.trigger / 2
    least = course.yields_at * (1.0 if course.slow_logger else 0.5)
    could_matter = course.yielded or (course.spacing > 0.2 and course.span >= least and bool(shifted))
    return could_matter and (course.continuous or course.swayed) and signs.undersampled(course)


def _flaws_in_an_earthquake(
    course: MotionMeasures, site: Floats | None, strongest: float, partners: Sequence[Partner]
) -> list[FaultKind]:
    if course.flaws or not course.count:
        return []
    if course.slow_logger:
        return [] if course.yielded else ["undersampled"]
    present = not course.holes or (
        site is not None and np.isfinite(course.envelope[site >= site.max() / 2]).any()
    )
    if strongest and present and _dead(course, strongest, partners):
        return ["dead"]
    if not course.clocked:
        return []
    if course.continuous and course.spacing > 0.2 and signs.undersampled(course):
        return ["undersampled"]
    in_step = site is not None and course.seen.synchronised
    flaws: list[FaultKind] = []
    if all(hole.kind != "stuck" for hole in course.holes):
        others = site if site is not None and in_step else np.zeros(len(course.envelope))
        flaws += ["detached"] * signs.let_go(course, others)
    if course.cut_flat and all(hole.kind != "clipping" for hole in course.holes):
        flaws.append("stop")
    # The screen cannot tell small cycles from interference, and here they would be yielding.
    hides = course.interference > 2 * course.yields_at
    return flaws + [fault.kind for fault in course.seen.faults if hides and fault.kind in INTERFERENCE]


def _dead(course: MotionMeasures, strongest: float, partners: Sequence[Partner]) -> bool:
    if not signs.dead(course):
        return False
    # Two partners that agree are believed if their sensors are too coarse to show a cross frame's motion.
    hidden = _CROSS_FRAME * strongest < 4 * max(course.noise, course.resolution)
    agreed = any(other.covers(course.start, course.end) and not other.seen.events for other, _ in partners)
    return not (agreed and (hidden or not course.continuous))


def _compare(course: MotionMeasures, partners: Sequence[Partner]) -> list[FaultKind]:
    """Adds a flaw where the missing motion would be yielding, and returns a warning where it is smaller."""
    for partner in partners if not course.flaws else ():
        other = partner.course
        if MEANINGLESS.isdisjoint(other.flaws) and pairs.moved_too_little(course, partner):
            kind: FaultKind = "dead" if signs.dead(course) else "mismatch"
            if partner.factor * other.amplitude <= course.yields_at:
                course.witness = False
                return [kind]
            course.flaws.append(kind)
            break
    return []


def _weigh(
    finding: MemberReview,
    course: MotionMeasures,
    partners: Sequence[Partner],
    witnesses: Witnesses,
    declared: bool,
    quake: bool,
) -> None:
    """Fill in what is left of a member's faults after waivers and splicing."""
    flaws, holes = list(course.flaws), course.holes
    whole = Hole("undersampled", course.start - EDGE, course.end)
    only_slow = flaws == ["undersampled"] and not course.yielded
    if only_slow and not declared and witnesses.excuse(course, whole, partners):
        flaws = []
    if course.slow_logger and not (quake or declared) and not course.seen.events:
        holes = []
    if not declared and MEANINGLESS.isdisjoint(flaws):
        holes = [hole for hole in holes if not witnesses.excuse(course, hole, partners)]
    for partner in partners if holes and not flaws else ():
        if (damage := pairs.spliced_damage(course, partner, holes)) is not None:
            finding.added_damage = max(
                pairs.SPLICE_MARGIN * max(damage, course.damage) - course.damage, 1e-12
            )
            holes = []
            break
    kinds = {*flaws, *(hole.kind for hole in holes)}
    if not kinds and any(hides_residual(course, hole) for hole in course.holes):
        kinds.add("step")
    if course.yielded or kinds or (declared and course.seen.events):
        kinds.update(_glitches(course))
    finding.faults = [kind for kind in FAULT_WORDS if kind in kinds]
    sound = [partner for partner in partners if partner.course.covers(whole.start, whole.end)]
    if sound and not BLINDING.isdisjoint(kinds):
        finding.estimate = pairs.estimate(course, sound[0])


def _glitches(course: MotionMeasures) -> list[FaultKind]:
    return [
        fault.kind
        for fault in course.seen.faults
        for event in course.seen.events
        if fault.kind in GLITCHES and fault.start <= event.end and fault.end >= event.start - EDGE
    ]


def _may_have_yielded(course: MotionMeasures, finding: MemberReview) -> bool:
    """For a member that moved, and was not seen to yield."""
    hides_peaks = {"undersampled", "clipping", "stuck"}.intersection(finding.faults)
    return bool(hides_peaks) or (course.span > course.yields_at and not BLINDING.isdisjoint(finding.faults))
