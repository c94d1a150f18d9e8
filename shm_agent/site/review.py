"""The rules of one shaking, applied to all sensors: a pure function from observations to findings.

Each sensor's own samples are tested first, since that decides who is a witness. Then each is held against
the witnesses and its partners. Last, its holes are excused, filled, or left as doubts.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from shm_agent.common import thresholds as limits
from shm_agent.common.faults import BLINDING, GLITCHES, INTERFERENCE, MEANINGLESS
from shm_agent.common.findings import Finding
from shm_agent.common.thresholds import EDGE
from shm_agent.monitor.thresholds import largest_motion
from shm_agent.site import pairs, rules
from shm_agent.site.config_history import Pair
from shm_agent.site.motion_measures import Hole, MotionMeasures
from shm_agent.site.observation import Observation
from shm_agent.site.pairs import Partner
from shm_agent.site.plausibility import implausible
from shm_agent.site.waivers import Waivers, moved_in, tare
from shm_agent.site.witnesses import SiteMotion

_TRACES_AT_ONCE = 64
_WORTH_A_BOUND = 0.02  # the share of damage that sharper peaks could add


class Review(NamedTuple):
    findings: dict[str, list[Finding]]
    strong: set[str]
    """The members that yielded, or whose faults may hide that they did."""
    yielded: set[str]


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
    crowded = len(observations) > _TRACES_AT_ONCE
    motions = [_tested_alone(MotionMeasures(seen, start, end), crowded) for seen in observations]
    partners = pairs.partners_of(motions, paired)

    def in_turn(some: Sequence[MotionMeasures]) -> Iterator[MotionMeasures]:
        """A large site's samples do not all fit in memory."""
        for motion in some:
            yield motion
            if crowded:
                for each in (motion, *(partner.motion for partner in partners[motion.id])):
                    each.release()

    believed = [motion for motion in motions if MEANINGLESS.isdisjoint(motion.flaws)]
    yielded = [motion for motion in believed if motion.yielded]
    shaken = sorted((motion for motion in yielded if motion.is_witness), key=lambda motion: -motion.span)
    # One sensor that slips is no earthquake for the others, unless it has also missed something.
    quake, strict = bool(shaken) or any(motion.holes for motion in yielded), declared or recalled
    site = SiteMotion(in_turn(believed if quake else []))

    for motion in in_turn(believed):
        pauses = (pause for pause in motion.pauses if moved_in(motion, pause, partners[motion.id], site))
        motion.holes += pauses
        if (quake or strict) and motion.count and not motion.flaws:
            witness = next((other.id for other in shaken if other is not motion), None)
            motion.findings += _in_an_earthquake(motion, site, witness, bool(shaken) or recalled)
        if not motion.flaws:
            motion.findings += _against_partners(motion, partners[motion.id])

    waivers, result = Waivers(believed, quake), Review({}, set(), {motion.id for motion in yielded})
    for motion in in_turn(motions):
        findings = _weighed(motion, partners[motion.id], waivers, strict, quake)
        result.findings[motion.id] = findings + _recovery(motion, partners[motion.id], findings)
        if motion.id in result.yielded or (motion.seen.events and _may_have_yielded(motion, findings)):
            result.strong.add(motion.id)
    return result


def _tested_alone(motion: MotionMeasures, crowded: bool) -> MotionMeasures:
    """At a crowded site, the measures that other rules will ask for are taken, and the samples let go."""
    motion.findings += _of_its_own_samples(motion)
    if crowded:
        if motion.yielded or motion.seen.faults:
            for measure in ("is_witness", "proved_motion", "at_rest", "spacing"):
                getattr(motion, measure)
        motion.release()
    return motion


def _of_its_own_samples(motion: MotionMeasures) -> list[Finding]:
    if senseless := [hole.kind for hole in motion.holes if hole.kind in MEANINGLESS]:
        return [motion.finding("plausible", rules.Result("failed"), senseless[0])]
    if not motion.seen.events or motion.count < 2:
        return []
    if finding := _implausible(motion):
        return [finding]
    if not motion.clocked:
        return []
    if not motion.yielded:
        return [_sampling(motion)] if _shows_only_an_offset(motion) else []
    findings = [_sampling(motion)]
    if len(motion.spikes):
        findings.append(motion.finding("spikes", rules.at_most(len(motion.spikes) // 2, 0), "spike"))
    return findings if findings[0].doubtful else findings + _stop(motion)


def _stop(motion: MotionMeasures) -> list[Finding]:
    """A load that comes, stays and goes has a flat top too, but does not sway."""
    if not (motion.clocked and motion.swayed) or any(hole.kind == "clipping" for hole in motion.holes):
        return []
    least = max(motion.trigger / 2, limits.CLEARLY_MOVING * motion.interference)
    flat = rules.flat_peaks(motion.values, motion.steps, motion.spacing, motion.noise, least)
    return [motion.finding("flat-peaks", flat, "stop")]


def _implausible(motion: MotionMeasures) -> Finding | None:
    largest = largest_motion(motion.seen.member)
    if (
        np.abs(motion.steps).max()
        < limits.LARGEST_SLOW_STEP * motion.span
        <= limits.LARGEST_SLOW_STEP * largest
    ):
        return None
    # Slow samples that swing about zero may be a list of peaks and valleys.
    peaks = (not motion.timed or motion.is_slow) and motion.values.min() <= 0 <= motion.values.max()
    kind = implausible(motion.values, motion.seen.member, motion.clocked and not peaks)
    if kind == "oversize":
        return motion.finding("plausible", rules.at_most(motion.span, largest), kind)
    return kind and motion.finding("one-series", rules.Result("failed"), kind)


def _shows_only_an_offset(motion: MotionMeasures) -> bool:
    """A logger that averages over whole cycles shows little of an earthquake but the offset it leaves."""
    if not motion.continuous or motion.spacing <= limits.BLIND_SPACING or motion.span < motion.yields_at / 2:
        return False
    over = not any(event.open for event in motion.seen.events)
    return over and abs(motion.values[-1] - motion.values[0]) > motion.trigger / 2


def _sampling(motion: MotionMeasures) -> Finding:
    """Whether peaks fell between the samples. A pass gives the bound on what they could add."""
    if motion.is_slow:
        return motion.finding("largest-step", rules.largest_step(motion.steps, motion.span), "undersampled")
    result, most_range = rules.hidden_peaks(motion.values, motion.steps, motion.turns, motion.damage_of)
    too_fast_for_steel = motion.timed and motion.spacing * limits.FASTER_THAN_STEEL < 1.05
    finding = motion.finding("hidden-peaks", result, "noise" if too_fast_for_steel else "undersampled")
    if finding.fault or (hidden := result.measured or 0.0) <= _WORTH_A_BOUND:
        return finding
    most_range /= motion.seen.member.metres_per_reading
    return replace(
        finding, fault="undersampled", most_added=limits.LIKELY_HIDDEN * hidden, most_range=most_range
    )


def _in_an_earthquake(
    motion: MotionMeasures, site: SiteMotion, witness: str | None, must_move: bool
) -> list[Finding]:
    """`must_move` says that a member is known to have yielded, such as the `witness`."""
    if motion.clocked and motion.continuous and motion.spacing > limits.BLIND_SPACING:
        return [] if motion.findings else [_sampling(motion)]
    findings, others = [], site.beside(motion.id)
    frozen = any(hole.kind == "stuck" for hole in motion.holes)
    if others and motion.clocked and motion.seen.synchronised and motion.seen.events and not frozen:
        expected = rules.expected_motion(motion.envelope - motion.interference, others[0], motion.trigger)
        still = rules.stillness(motion.envelope, expected, motion.noise, motion.trigger)
        findings.append(motion.finding("stillness", still, "detached", others[1]))
    watched = (others or not motion.holes) and all(hole.kind != "unrecorded" for hole in motion.holes)
    if must_move and watched and not any(each.doubtful for each in findings):
        findings.append(motion.finding("alive", motion.alive(others[0] if others else None), "dead", witness))
    if motion.seen.events and not motion.yielded:  # A stop may be why it did not.
        findings += _stop(motion)
    # The screen cannot tell small cycles from interference, and here they would be yielding.
    if kinds := [fault.kind for fault in motion.seen.faults if fault.kind in INTERFERENCE]:
        elastic = rules.at_most(motion.interference, 2 * motion.yields_at)
        findings.append(motion.finding("interference", elastic, kinds[0]))
    return findings


def _against_partners(motion: MotionMeasures, partners: Sequence[Partner]) -> list[Finding]:
    """A failure is a doubt where the missing motion would be yielding, and a warning where it is smaller."""
    findings = []
    for partner in partners:
        findings += pairs.compare(motion, partner)
        if findings[-1].fault:
            minor = partner.factor * partner.motion.amplitude <= motion.yields_at
            motion.trusted &= not minor
            fault = "dead" if motion.alive().outcome == "failed" else "mismatch"
            return [replace(findings[-1], fault=fault, minor=minor)]
    return findings


def _weighed(
    motion: MotionMeasures, partners: Sequence[Partner], waivers: Waivers, strict: bool, quake: bool
) -> list[Finding]:
    """All of a sensor's findings, with waivers in the place of what they excuse."""
    findings, whole = list(motion.findings), Hole("undersampled", motion.start - EDGE, motion.end)
    only_slow = motion.flaws == ["undersampled"] and not motion.yielded
    if only_slow and not strict and (waiver := waivers.waiver(motion, whole, partners)):
        findings = [waiver if finding.doubtful else finding for finding in findings]
    if not motion.slow_logger or quake or strict or motion.seen.events:
        may_waive = not strict and MEANINGLESS.isdisjoint(motion.flaws)
        flawed = any(finding.doubtful and finding.fault not in GLITCHES for finding in findings)
        findings += _of_its_holes(motion, partners, waivers if may_waive else None, may_fill=not flawed)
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
    motion: MotionMeasures, partners: Sequence[Partner], waivers: Waivers | None, may_fill: bool
) -> list[Finding]:
    if not motion.holes:
        return [motion.finding("coverage", rules.at_most(0, 0))]
    waived = {hole: waivers.waiver(motion, hole, partners) if waivers else None for hole in motion.holes}
    findings, left = [each for each in waived.values() if each], [hole for hole in waived if not waived[hole]]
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
    witness = next((other.id for other in whole if other.is_witness), None)
    recovered = motion.finding("recovered", rules.Result("passed"), witness=witness)
    return [recovered] if witness or not partners else []


def _may_have_yielded(motion: MotionMeasures, findings: Sequence[Finding]) -> bool:
    """For a member that moved, and was not seen to yield."""
    faults = {finding.fault for finding in findings if finding.doubtful}
    hides_peaks = not faults.isdisjoint(("undersampled", "clipping", "stuck"))
    return hides_peaks or (motion.span > motion.yields_at and not BLINDING.isdisjoint(faults))
