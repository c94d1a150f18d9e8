"""The rules of one shaking, applied to all sensors: a pure function from observations to findings."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from shm_agent.common.faults import BLINDING, GLITCHES, INTERFERENCE, MEANINGLESS
from shm_agent.common.findings import Finding
from shm_agent.common.samples import Floats
from shm_agent.monitor.thresholds import largest_motion
from shm_agent.site import pairs, signs
from shm_agent.site.config_history import Pair
from shm_agent.site.motion_measures import EDGE, Hole, MotionMeasures
from shm_agent.site.observation import Observation
from shm_agent.site.pairs import Partner
from shm_agent.site.plausibility import implausible
from shm_agent.site.waivers import Witnesses, moved_in, tare

_TRACES_AT_ONCE = 64
_CROSS_FRAME = 0.01  # of the strongest motion, which a sound member across the shaking may show
_SLOW = 0.2  # seconds between samples, at which even motion that looks small may be an earthquake
_GENTLE_STEP = 0.25  # of the range: the largest step between two samples of an ordinary gust


class Review(NamedTuple):
    findings: dict[str, list[Finding]]
    strong: set[str]
    """The members that yielded, or whose faults may hide that they did."""
    yielded: set[str]


class _Strongest(NamedTuple):
    """The site's motion, against which each sensor is held."""

    span: float
    member: str | None
    envelope: Floats | None
    """In units of yield."""


def review(
    start: float,
    end: float,
    observations: Sequence[Observation],
    paired: Sequence[Pair] = (),
    declared: bool = False,
    recalled: bool = False,
) -> Review:
    """`declared` says that someone has reported an earthquake, so that no gap is waived.

    `recalled` says that members have yielded whose samples are sealed, so the others must have moved.
    """
    crowded, flat_peaks, motions = len(observations) > _TRACES_AT_ONCE, {}, []
    for seen in observations:
        motions.append(motion := MotionMeasures(seen, start, end))
        motion.findings += _of_its_own_samples(motion)
        if motion.yielded and motion.clocked:
            flat_peaks[motion.id] = signs.flat_peaks(motion)
        if crowded:
            _condense(motion)
    partners = pairs.partners_of(motions, paired)
    believed = [motion for motion in motions if MEANINGLESS.isdisjoint(motion.flaws)]
    yielded = [motion for motion in believed if motion.yielded]
    # One sensor that slips is no earthquake for the others.
    quake, strict = any(motion.swayed or motion.holes for motion in yielded), declared or recalled
    strongest = _strongest([motion for motion in yielded if motion.swayed], recalled)

    def in_turn(some: Sequence[MotionMeasures]) -> Iterator[tuple[MotionMeasures, Sequence[Partner]]]:
        for motion in some:
            yield motion, (own := partners.get(motion.id, ()))
            if crowded:
                for each in (motion, *(partner.motion for partner in own)):
                    each.release()

    for motion, own in in_turn([motion for motion in believed if not motion.continuous]):
        motion.holes += [pause for pause in motion.pauses if moved_in(motion, pause, own, strongest.envelope)]
    if quake or strict:
        for motion, own in in_turn([motion for motion in believed if motion.count and not motion.flaws]):
            motion.findings += _in_an_earthquake(motion, strongest, own, flat_peaks.get(motion.id))
    for motion, own in in_turn([motion for motion in believed if not motion.flaws]):
        motion.findings += _against_partners(motion, own)

    witnesses, result = Witnesses(believed, quake), Review({}, set(), {motion.id for motion in yielded})
    for motion, own in in_turn(motions):
        findings = _weighed(motion, own, witnesses, strict, quake)
        result.findings[motion.id] = findings + _recovery(motion, own, findings)
        if motion.id in result.yielded or (motion.seen.events and _may_have_yielded(motion, findings)):
            result.strong.add(motion.id)
    return result


def _condense(motion: MotionMeasures) -> None:
    """Take the measures that the rules across members will ask for, and let go of the samples."""
    if motion.yielded or motion.seen.faults:
        for measure in ("envelope", "noise", "swayed", "turn_times", "spacing"):
            getattr(motion, measure)
    motion.release()


def _strongest(shaken: Sequence[MotionMeasures], recalled: bool) -> _Strongest:
    if not shaken:
        return _Strongest(np.inf if recalled else 0.0, None, None)
    envelopes = [np.nan_to_num(motion.envelope) / motion.yields_at for motion in shaken if motion.clocked]
    most = max(shaken, key=lambda motion: motion.span)
    return _Strongest(most.span, most.id, np.fmax.reduce(envelopes) if envelopes else None)


def _of_its_own_samples(motion: MotionMeasures) -> list[Finding]:
    """The faults that can pass for a small event, and so are looked for in every one."""
    if senseless := [hole.kind for hole in motion.holes if hole.kind in MEANINGLESS]:
        return [motion.finding("plausible", senseless[0])]
    if not motion.seen.events or motion.count < 2:
        return []
    member, gentle = motion.seen.member, np.abs(motion.steps).max() < _GENTLE_STEP * motion.span
    if gentle and not motion.yielded and not motion.slow_logger:
        return [signs.sampling(motion)] if motion.spacing > _SLOW and _sampling_could_matter(motion) else []
    if motion.smooth and motion.span <= largest_motion(member):
        return [signs.sampling(motion)] if motion.yielded else []
    # Slow samples that swing about zero may be a list of peaks and valleys.
    slow = not motion.timed or motion.spacing >= _SLOW / 2
    peaks = slow and motion.values.min() <= 0 <= motion.values.max()
    if kind := implausible(motion.values, member, motion.clocked and not peaks):
        if kind == "oversize":
            return [motion.finding("plausible", kind, 1e3 * motion.span, 1e3 * largest_motion(member))]
        return [motion.finding("one-series", kind)]
    if not _sampling_could_matter(motion):
        return []
    finding = signs.sampling(motion)
    is_noise = finding.fault and motion.spacing <= signs.FAST and motion.timed
    return [replace(finding, fault="noise") if is_noise else finding]


def _sampling_could_matter(motion: MotionMeasures) -> bool:
    # A logger that averages over whole cycles shows little of an earthquake but the offset that it leaves.
    over = not any(event.open for event in motion.seen.events)
    shifted = over and abs(motion.values[-1] - motion.values[0]) > motion.trigger / 2
    least = motion.yields_at if motion.slow_logger else motion.yields_at / 2
    could_matter = motion.yielded or (motion.spacing > _SLOW and motion.span >= least and bool(shifted))
    return could_matter and (motion.continuous or motion.swayed)


def _in_an_earthquake(
    motion: MotionMeasures, site: _Strongest, partners: Sequence[Partner], flat_peaks: Finding | None
) -> list[Finding]:
    if motion.slow_logger:
        return [] if motion.yielded else [signs.sampling(motion)]
    findings, witness = [], None if site.member == motion.id else site.member
    saw_the_worst = not motion.holes or (
        site.envelope is not None
        and np.isfinite(motion.envelope[site.envelope >= site.envelope.max() / 2]).any()
    )
    if site.span and saw_the_worst:
        findings.append(_alive(motion, site.span, witness, partners))
    if motion.clocked and motion.continuous and motion.spacing > _SLOW and not motion.findings:
        findings.append(signs.sampling(motion))
    if not motion.clocked or any(finding.doubtful for finding in findings):
        return findings
    holes = {hole.kind for hole in motion.holes}
    if "stuck" not in holes:
        in_step = site.envelope is not None and motion.seen.synchronised
        others = site.envelope if site.envelope is not None and in_step else np.zeros(len(motion.envelope))
        findings.append(signs.ring_down(motion, others, witness))
    if flat_peaks and "clipping" not in holes:
        findings.append(flat_peaks)
    # The screen cannot tell small cycles from interference, and here they would be yielding.
    if motion.interference > 2 * motion.yields_at:
        kind = next(fault.kind for fault in motion.seen.faults if fault.kind in INTERFERENCE)
        findings.append(
            motion.finding("interference", kind, 1e3 * motion.interference, 2e3 * motion.yields_at)
        )
    return findings


def _alive(
    motion: MotionMeasures, strongest: float, witness: str | None, partners: Sequence[Partner]
) -> Finding:
    """Two partners that agree are believed if their sensors are too coarse to show a cross frame's motion."""
    finding = signs.alive(motion, witness)
    if finding.fault and (_CROSS_FRAME * strongest < 4 * motion.seen_noise or not motion.continuous):
        for other, _ in partners:
            if other.covers(motion.start, motion.end) and not other.seen.events:
                return replace(finding, rule="partner-still", outcome="passed", witness=other.id)
    return finding


def _against_partners(motion: MotionMeasures, partners: Sequence[Partner]) -> list[Finding]:
    """A failure is a doubt where the missing motion would be yielding, and a warning where it is smaller."""
    findings = []
    for partner in partners:
        if not MEANINGLESS.isdisjoint(partner.motion.flaws):
            continue
        finding = pairs.share_of_motion(motion, partner)
        if finding.fault:
            minor = partner.factor * partner.motion.amplitude <= motion.yields_at
            motion.witness &= not minor
            return [replace(finding, fault=signs.alive(motion).fault or "mismatch", minor=minor)]
        findings.append(finding)
    return findings


def _weighed(
    motion: MotionMeasures, partners: Sequence[Partner], witnesses: Witnesses, strict: bool, quake: bool
) -> list[Finding]:
    """All of a sensor's findings, with waivers in the place of what they excuse."""
    findings, whole = list(motion.findings), Hole("undersampled", motion.start - EDGE, motion.end)
    only_slow = motion.flaws == ["undersampled"] and not motion.yielded
    if only_slow and not strict and (waiver := witnesses.waiver(motion, whole, partners)):
        findings = [waiver if finding.doubtful else finding for finding in findings]
    if not motion.slow_logger or quake or strict or motion.seen.events:
        may_waive = not strict and MEANINGLESS.isdisjoint(motion.flaws)
        flawed = any(finding.doubtful for finding in findings)
        findings += _of_its_holes(motion, partners, witnesses if may_waive else None, may_fill=not flawed)
    if not any(finding.doubtful for finding in findings):
        findings += filter(None, (tare(motion, hole) for hole in motion.holes))
    if motion.yielded or any(finding.doubtful for finding in findings) or (strict and motion.seen.events):
        findings += _glitches(motion)
    for index, finding in enumerate(findings):
        if finding.doubtful and finding.fault in BLINDING:
            if sound := next((each for each in partners if each.motion.covers(whole.start, whole.end)), None):
                findings[index] = replace(finding, estimate=pairs.estimate(motion, sound))
            break
    return findings


def _of_its_holes(
    motion: MotionMeasures, partners: Sequence[Partner], witnesses: Witnesses | None, may_fill: bool
) -> list[Finding]:
    if not motion.holes:
        return [motion.finding("coverage", None, 0.0, 0.0)]
    waivers = {hole: witnesses.waiver(motion, hole, partners) if witnesses else None for hole in motion.holes}
    findings, left = [each for each in waivers.values() if each], [h for h in waivers if not waivers[h]]
    if left and may_fill:
        for partner in partners:
            if filled := pairs.fill(motion, partner, left):
                return [*findings, filled]
    for kind, start, end in left:
        seconds = max(0.0, min(end, motion.end) - max(start, motion.start - EDGE))
        findings.append(Finding("coverage", "failed", start, end, kind, seconds, 0.0))
    return findings


def _glitches(motion: MotionMeasures) -> list[Finding]:
    return [
        Finding("glitch", "failed", fault.start, fault.end, fault.kind, float(max(1, fault.dropped)), 0.0)
        for fault in motion.seen.faults
        if fault.kind in GLITCHES
        and any(fault.start <= event.end and fault.end >= event.start - EDGE for event in motion.seen.events)
    ]


def _recovery(
    motion: MotionMeasures, partners: Sequence[Partner], findings: Sequence[Finding]
) -> list[Finding]:
    """A suspect sensor has recovered once it moves without a fault, and as much as any partner."""
    if not (motion.seen.suspect and motion.seen.events) or any(f.doubtful or f.minor for f in findings):
        return []
    whole = (other for other, _ in partners if other.covers(motion.start, motion.end))
    witness = next((other.id for other in whole if other.seen.events and other.swayed), None)
    return [motion.finding("recovered", None, witness=witness)] if witness or not partners else []


def _may_have_yielded(motion: MotionMeasures, findings: Sequence[Finding]) -> bool:
    """For a member that moved, and was not seen to yield."""
    faults = {finding.fault for finding in findings if finding.doubtful}
    hides_peaks = not faults.isdisjoint(("undersampled", "clipping", "stuck"))
    return hides_peaks or (motion.span > motion.yields_at and not BLINDING.isdisjoint(faults))
