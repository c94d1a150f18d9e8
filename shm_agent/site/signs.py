"""What a member's own samples show to be wrong with its sensor.

Each rule rests on the inertia of a building: it turns round smoothly, and it rings down.
"""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from shm_agent.common.faults import FaultKind
from shm_agent.common.findings import Finding
from shm_agent.common.samples import Floats
from shm_agent.site.motion_measures import EDGE, SLOW_LOGGER, SMOOTH, MotionMeasures, span_of
from shm_agent.site.observation import AROUND

# The slower the sampling, the more of the higher modes it misses without a sign, so the limits tighten.
_SPACINGS = (0.05, 0.1, 0.2)  # seconds
_ROUGHEST = (1.1, 0.85, 0.5)  # second differences over first: 2·sin(π/n) for n samples in a cycle
_MOST_HIDDEN = (0.2, 0.14, 0.06)  # the share of damage that sharper peaks could add
_LIKELY_HIDDEN = (0.6, 2.4, 4.0)  # times that share: what the verdict must be able to bear
_NEGLIGIBLE = 0.005  # damage
FAST = 0.025
"""Seconds between samples that no building outruns."""
_LONGEST_GLIDE = 10.0  # seconds
_STILL_FOR = 3  # bins of an envelope
_COARSE = 0.15  # seconds between samples, beyond which large leaps are motion and no sensor's fault
_LARGEST_LEAP, _LARGE_LEAP, _LARGE_STEP = 0.25, 0.1, 0.03  # shares of the range, between two samples
_WORTH_A_BOUND = 0.02  # the share of damage that sharper peaks could add


def sampling(motion: MotionMeasures) -> Finding:
    """Whether peaks fell between the samples to an extent that could matter."""
    spacing, too_few = motion.spacing, not motion.clocked or len(motion.steps) < 3
    if motion.slow_logger and (too_few or not motion.yielded):
        return motion.finding("interval", "undersampled", spacing, SLOW_LOGGER)
    if not too_few and motion.smooth:
        return motion.finding("smooth", None, motion.sharpest_bend / motion.span, SMOOTH)
    # A slip of the sensor or a lone pulse is rough at any rate, and so is interference.
    if too_few or (not motion.swayed and spacing < _SPACINGS[-1]) or (motion.interference and spacing < FAST):
        return motion.untested("roughness")
    negligible = float(np.interp(spacing, (0.1, 0.25, 0.3), (_NEGLIGIBLE, _NEGLIGIBLE / 2, 0)))
    if motion.damage < negligible:
        return motion.finding("negligible", None, motion.damage, negligible)
    second, largest = np.partition(np.abs(motion.steps), -2)[-2:] / (motion.span or np.inf)
    if spacing > _COARSE and motion.yielded and largest > _LARGEST_LEAP and second > _LARGE_LEAP:
        return motion.finding("leap", "undersampled", largest, _LARGEST_LEAP)
    return _samples_to_a_swing(motion)


def _samples_to_a_swing(motion: MotionMeasures) -> Finding:
    steps, spacing = motion.steps, motion.spacing
    in_laboratory = motion.swayed and _quasi_static(motion) and np.abs(steps).max() < 0.2 * motion.span
    # Lone leaps are a sensor's fault, and not motion that it samples coarsely.
    large = np.abs(steps) > max(_LARGE_STEP * motion.span, motion.noise)
    if np.count_nonzero(large[2:] & large[1:-1] & large[:-2]) < min(2, len(steps) - 2):
        return motion.untested("roughness")
    roughest = float(np.interp(0 if in_laboratory else spacing, _SPACINGS, _ROUGHEST))
    roughness = _roughness(_without_largest(steps) if spacing < _SPACINGS[1] else steps)
    if roughness > roughest:
        if np.count_nonzero(np.abs(steps) > _LARGE_LEAP * motion.span) < 3 and spacing <= _COARSE:
            return motion.untested("roughness")
        return motion.finding("roughness", "undersampled", roughness, roughest)
    if not motion.yielded or not motion.damage or in_laboratory:
        return motion.finding("roughness", None, roughness, roughest)
    return _hidden_damage(motion)


def _hidden_damage(motion: MotionMeasures) -> Finding:
    """A parabola through three samples tops the middle one by at most ⅛ of their second difference."""
    most_hidden, likely = (
        float(np.interp(motion.spacing, _SPACINGS, each)) for each in (_MOST_HIDDEN, _LIKELY_HIDDEN)
    )
    tame = _without_largest(motion.steps)
    rise, fall = tame[motion.turns - 1], tame[motion.turns]
    most, fitted = (rise - fall) / 8, (rise + fall) ** 2 / (8 * np.where(rise == fall, np.inf, rise - fall))
    peaks, likely_peaks = motion.values.copy(), motion.values.copy()
    peaks[motion.turns] += most
    likely_peaks[motion.turns] += fitted + (likely - 0.35) * most
    hidden = motion.damage_of(peaks) / motion.damage - 1
    finding = motion.finding(
        "hidden-peaks", "undersampled" if hidden > most_hidden else None, hidden, most_hidden
    )
    if finding.fault or hidden <= _WORTH_A_BOUND:
        return finding
    most_range = span_of(likely_peaks) / motion.seen.member.metres_per_reading
    return replace(finding, fault="undersampled", most_added=likely * hidden, most_range=most_range)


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


def flat_peaks(motion: MotionMeasures) -> Finding:
    """Whether the reading ran into its highest or lowest value at speed, stayed, and left at speed."""
    least = max(4 * motion.noise, 0.015 * motion.span, motion.trigger / 2, 3 * motion.interference)
    height = max([0.0, *(each for sign in (1, -1) for each in _hidden_peaks(motion, sign * motion.values))])
    if height > least and (not motion.swayed or _quasi_static(motion)):
        return motion.untested("flat-peaks")
    return motion.finding("flat-peaks", "stop" if height > least else None, 1e3 * height, 1e3 * least)


def _hidden_peaks(motion: MotionMeasures, values: Floats) -> Iterator[float]:
    """For each stay at the top, the height of the parabola that fits its length and the speed at its ends."""
    top = values >= values.max() - max(motion.noise, 1e-4 * motion.span)
    edges = np.flatnonzero(np.diff(top, prepend=False, append=False))
    sizes = np.abs(motion.steps)
    for first, after in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        if after - first >= 3 and first >= 2 and after + 2 <= len(values):
            # The steps next to the stay are only partly motion, so those before and after them count too.
            speed = min(sizes[first - 2 : first].max(), sizes[after - 1 : after + 1].max())
            yield float((speed - motion.noise / 2) * (after - first) / 4)


def _quasi_static(motion: MotionMeasures) -> bool:
    """A testing machine holds its peaks, but takes longer for a swing than any braced building."""
    turns = motion.turns
    swings = np.abs(np.diff(motion.values[turns]))
    usual = np.median(np.diff(motion.turn_times)[swings >= swings.max() / 2])
    return bool(usual > 3.0 and np.abs(_without_largest(motion.steps)).max() < motion.spacing * swings.max())


def ring_down(motion: MotionMeasures, others: Floats, witness: str | None) -> Finding:
    """Whether its motion broke off. `others` is the envelope of the rest of the site, in units of yield."""
    if not motion.clocked or motion.span < motion.trigger:
        return motion.untested("ring-down")
    envelope, abrupt = motion.envelope, 6 * _rest_band(motion)
    flat = envelope <= _rest_band(motion)
    edges = np.flatnonzero(np.diff(flat, prepend=False, append=False))
    for first, after in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        if after - first < _STILL_FOR - 1:
            continue
        start, end = motion.seconds[first], motion.seconds[after + 1]
        lately = float(np.fmax.reduce(envelope[max(first - 3, 0) : first], initial=0.0))
        before = max(_last_swing(motion, start, -1) if lately >= abrupt else 0.0, _last_glide(motion, start))
        outlasted = np.count_nonzero(others[first:after] >= 2) >= _STILL_FOR
        if outlasted and lately > 2 * motion.yields_at:
            return motion.finding("ring-down", "detached", 1e3 * lately, 2e3 * motion.yields_at, witness)
        if outlasted and (swing := max(before, _last_swing(motion, end, 1))) >= abrupt:
            return motion.finding("ring-down", "detached", 1e3 * swing, 1e3 * abrupt, witness)
        if before >= abrupt and motion.yielded and _broke_off(motion, start, before):
            return motion.finding("ring-down", "detached", 1e3 * before, 1e3 * abrupt)
    return motion.finding("ring-down", None)


def _rest_band(motion: MotionMeasures) -> float:
    return max(1.5 * motion.noise, motion.trigger / 6)


def _last_glide(motion: MotionMeasures, time: float) -> float:
    """How far it came without turning, to a rest at `time`. A sensor's spring pulls it home like that."""
    index = int(motion.turn_times.searchsorted(time))
    if index < 1 or time - motion.turn_times[index - 1] > _LONGEST_GLIDE:
        return 0.0
    bins = (motion.seconds[:-2] >= motion.turn_times[index - 1] - EDGE) & (motion.seconds[:-2] < time)
    if not motion.envelope[bins].max(initial=0.0) > motion.yields_at:  # also where samples are missing
        return 0.0
    level = np.interp(time, motion.times, motion.values)
    return abs(float(motion.values[motion.turns[index - 1]] - level))


def _last_swing(motion: MotionMeasures, time: float, direction: int) -> float:
    """The range of the last half cycle before a rest that includes `time`, or of the first after it."""
    at = int(motion.times.searchsorted(time))
    rest = motion.between(*sorted((time, time - direction * EDGE)))
    level = float(rest.mean()) if len(rest) else float(motion.values[max(at - 1, 0)])
    side = slice(at, None) if direction > 0 else slice(None, at)
    times, values = motion.times[side][::direction], motion.values[side][::direction]
    moved = np.flatnonzero(np.abs(values - level) > _rest_band(motion))
    if not len(moved) or abs(times[moved[0]] - time) > EDGE:
        return 0.0
    edge = float(times[moved[0]])
    if any(
        fault.kind == "gap" and fault.start - 0.1 <= edge <= fault.end + 0.1 for fault in motion.seen.faults
    ):
        return 0.0
    near = motion.turn_times[np.abs(motion.turn_times - edge) < 3 * EDGE]
    half_cycle = float(np.median(np.diff(near))) if len(near) > 1 else 0.5
    return span_of(np.append(values[np.abs(times - edge) <= min(1.2 * half_cycle, EDGE)], level))


def _broke_off(motion: MotionMeasures, time: float, last_swing: float) -> bool:
    """Whether an earthquake was under way just before `time`. A machine repeats its swings, or is slow."""
    turns = motion.turns[(motion.turn_times < time) & (motion.turn_times > time - 2 * _LONGEST_GLIDE)]
    if len(turns) < 3 or _quasi_static(motion):
        return False
    swings = np.abs(np.diff(motion.values[turns[-5:]]))
    if np.ptp(swings) <= 0.02 * swings.max() + motion.noise:
        return False
    if last_swing >= max(motion.yields_at, 0.1 * motion.span):
        return True
    # No frame loses a yielding motion within two seconds, unless its last swings dwindle steadily.
    dwindled = bool(np.all(np.diff([*swings, last_swing / 2]) < 0))
    return span_of(motion.between(time - 1.5 * EDGE, time)) >= 2 * motion.yields_at and not (
        dwindled and abs(np.interp(time, motion.times, motion.values) - motion.values[0]) < motion.trigger / 4
    )


def alive(motion: MotionMeasures, witness: str | None = None) -> Finding:
    """Whether it showed more in the shaking than it does at rest."""

    def compared(moved: float, at_rest: float) -> Finding:
        fault: FaultKind | None = None if moved > at_rest else "dead"
        return motion.finding("alive", fault, 1e3 * moved, 1e3 * at_rest, witness)

    if motion.seen.events and (len(motion.pieces) == 1 or motion.amplitude > motion.trigger / 2):
        return motion.finding("alive", None, 1e3 * motion.span, 1e3 * motion.trigger, witness)
    if not motion.clocked or motion.seen.events:  # It has no known time of rest, or leapt across a gap.
        return compared(motion.amplitude, motion.trigger / 8)
    first, last = motion.start - EDGE, motion.end
    rest = motion.between(first - AROUND, first)
    if not len(rest) or motion.times[0] > first - 5:
        rest = motion.between(last + EDGE, last + AROUND)
    at_rest = span_of(rest) if len(rest) > 1 else motion.gate / 2
    moved = span_of(motion.between(first, last))
    if not motion.continuous:
        return compared(moved, max(1.5 * at_rest, motion.gate / 2))
    outside = np.ones(len(motion.times), bool)
    for start, end in motion.still:
        outside &= (motion.times < start) | (motion.times > end)
    if not np.any(outside & (motion.times >= first) & (motion.times <= last)):
        return compared(moved, max(moved, motion.noise))  # The record has kept only an outline of its noise.
    at_rest = max(at_rest, motion.noise * bool(motion.still) * (motion.noise < motion.gate))
    return compared(moved, 1.5 * at_rest + 1.01 * motion.resolution)
