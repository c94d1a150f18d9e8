"""What a member's own samples show to be wrong with its sensor.

Each rule rests on the inertia of a building: it turns round smoothly, and it rings down.
"""

from collections.abc import Iterator

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.site.motion_measures import AROUND, EDGE, MotionMeasures, span_of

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


def undersampled(course: MotionMeasures) -> bool:
    """Whether peaks fell between the samples to an extent that could matter."""
    if not course.clocked or len(course.steps) < 3 or (course.slow_logger and not course.yielded):
        return course.slow_logger
    steps, spacing = course.steps, course.spacing
    # A slip of the sensor or a lone pulse is rough at any rate.
    if course.smooth or (not course.swayed and spacing < _SPACINGS[-1]):
        return False
    negligible = float(np.interp(spacing, (0.1, 0.25, 0.3), (_NEGLIGIBLE, _NEGLIGIBLE / 2, 0)))
    if course.damage < negligible or (course.interference and spacing < FAST):
        return False
    second, largest = np.partition(np.abs(steps), -2)[-2:]
    if spacing > 0.15 and course.yielded and largest > 0.25 * course.span and second > 0.1 * course.span:
        return True
    in_laboratory = course.swayed and _quasi_static(course) and np.abs(steps).max() < 0.2 * course.span
    roughest, most_hidden, likely = (
        float(np.interp(0 if in_laboratory else spacing, _SPACINGS, limits))
        for limits in (_ROUGHEST, _MOST_HIDDEN, _LIKELY_HIDDEN)
    )
    # Lone leaps are a sensor's fault, and not motion that it samples coarsely.
    large = np.abs(steps) > max(0.03 * course.span, course.noise)
    if np.count_nonzero(large[2:] & large[1:-1] & large[:-2]) < min(2, len(steps) - 2):
        return False
    if _roughness(_without_largest(steps) if spacing < _SPACINGS[1] else steps) > roughest:
        return bool(np.count_nonzero(np.abs(steps) > 0.1 * course.span) >= 3 or spacing > 0.15)
    if not course.yielded or not course.damage or in_laboratory:
        return False
    # A parabola through three samples tops the middle one by an eighth of their second difference at most.
    tame = _without_largest(steps)
    rise, fall = tame[course.turns - 1], tame[course.turns]
    most, fitted = (rise - fall) / 8, (rise + fall) ** 2 / (8 * np.where(rise == fall, np.inf, rise - fall))
    peaks, likely_peaks = course.values.copy(), course.values.copy()
    peaks[course.turns] += most
    likely_peaks[course.turns] += fitted + (likely - 0.35) * most
    hidden = course.damage_of(peaks) / course.damage - 1
    tips = hidden > 0.02 and _tips_the_verdict(course, 1 + likely * hidden, span_of(likely_peaks))
    return hidden > most_hidden or tips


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


def _tips_the_verdict(course: MotionMeasures, factor: float, span: float) -> bool:
    """Whether that much more damage, or that range, would end a "reuse"."""
    settings, events = course.seen.settings, course.seen.events

    def worn(added: float) -> bool:
        damage = events[0].damage_before + added
        return damage >= settings.warning or damage + max(added, settings.min_reserve) >= settings.replace_at

    counted = sum(event.damage_added for event in events)
    if worn(counted) or course.beyond_limits(course.span):
        return False
    return worn(factor * counted) or course.beyond_limits(span)


def cut_flat(course: MotionMeasures) -> bool:
    """Whether the reading ran into its highest or lowest value at speed, stayed, and left at speed."""
    least = max(4 * course.noise, 0.015 * course.span, course.trigger / 2, 3 * course.interference)
    cut = any(height > least for sign in (1, -1) for height in _hidden_peaks(course, sign * course.values))
    return cut and course.swayed and not _quasi_static(course)


def _hidden_peaks(course: MotionMeasures, values: Floats) -> Iterator[float]:
    """For each stay at the top, the height of the parabola that fits its length and the speed at its ends."""
    top = values >= values.max() - max(course.noise, 1e-4 * course.span)
    edges = np.flatnonzero(np.diff(top, prepend=False, append=False))
    sizes = np.abs(course.steps)
    for first, after in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        if after - first >= 3 and first >= 2 and after + 2 <= len(values):
            # The steps next to the stay are only partly motion, so those before and after them count too.
            speed = min(sizes[first - 2 : first].max(), sizes[after - 1 : after + 1].max())
            yield float((speed - course.noise / 2) * (after - first) / 4)


def _quasi_static(course: MotionMeasures) -> bool:
    """A testing machine holds its peaks, but takes longer for a swing than any braced building."""
    turns = course.turns
    swings = np.abs(np.diff(course.values[turns]))
    usual = np.median(np.diff(course.turn_times)[swings >= swings.max() / 2])
    return bool(usual > 3.0 and np.abs(_without_largest(course.steps)).max() < course.spacing * swings.max())


def let_go(course: MotionMeasures, others: Floats) -> bool:
    """Whether its motion broke off. `others` is the envelope of the rest of the site, in units of yield."""
    if not course.clocked or course.span < course.trigger:
        return False
    envelope, abrupt = course.envelope, 6 * _rest_band(course)
    flat = envelope <= _rest_band(course)
    edges = np.flatnonzero(np.diff(flat, prepend=False, append=False))
    for first, after in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        if after - first < _STILL_FOR - 1:
            continue
        start, end = course.seconds[first], course.seconds[after + 1]
        lately = float(np.fmax.reduce(envelope[max(first - 3, 0) : first], initial=0.0))
        before = max(_last_swing(course, start, -1) if lately >= abrupt else 0.0, _last_glide(course, start))
        outlasted = np.count_nonzero(others[first:after] >= 2) >= _STILL_FOR
        if outlasted and (
            lately > 2 * course.yields_at or max(before, _last_swing(course, end, 1)) >= abrupt
        ):
            return True
        if before >= abrupt and course.yielded and _broke_off(course, start, before):
            return True
    return False


def _rest_band(course: MotionMeasures) -> float:
    return max(1.5 * course.noise, course.trigger / 6)


def _last_glide(course: MotionMeasures, time: float) -> float:
    """How far it came without turning, to a rest at `time`. A sensor's spring pulls it home like that."""
    index = int(course.turn_times.searchsorted(time))
    if index < 1 or time - course.turn_times[index - 1] > _LONGEST_GLIDE:
        return 0.0
    bins = (course.seconds[:-2] >= course.turn_times[index - 1] - EDGE) & (course.seconds[:-2] < time)
    if not course.envelope[bins].max(initial=0.0) > course.yields_at:  # also where samples are missing
        return 0.0
    level = np.interp(time, course.times, course.values)
    return abs(float(course.values[course.turns[index - 1]] - level))


def _last_swing(course: MotionMeasures, time: float, direction: int) -> float:
    """The range of the last half cycle before a rest that includes `time`, or of the first after it."""
    at = int(course.times.searchsorted(time))
    rest = course.between(*sorted((time, time - direction * EDGE)))
    level = float(rest.mean()) if len(rest) else float(course.values[max(at - 1, 0)])
    side = slice(at, None) if direction > 0 else slice(None, at)
    times, values = course.times[side][::direction], course.values[side][::direction]
    moved = np.flatnonzero(np.abs(values - level) > _rest_band(course))
    if not len(moved) or abs(times[moved[0]] - time) > EDGE:
        return 0.0
    edge = float(times[moved[0]])
    if any(
        fault.kind == "gap" and fault.start - 0.1 <= edge <= fault.end + 0.1 for fault in course.seen.faults
    ):
        return 0.0
    near = course.turn_times[np.abs(course.turn_times - edge) < 3 * EDGE]
    half_cycle = float(np.median(np.diff(near))) if len(near) > 1 else 0.5
    return span_of(np.append(values[np.abs(times - edge) <= min(1.2 * half_cycle, EDGE)], level))


def _broke_off(course: MotionMeasures, time: float, last_swing: float) -> bool:
    """Whether an earthquake was under way just before `time`. A machine repeats its swings, or is slow."""
    turns = course.turns[(course.turn_times < time) & (course.turn_times > time - 2 * _LONGEST_GLIDE)]
    if len(turns) < 3 or _quasi_static(course):
        return False
    swings = np.abs(np.diff(course.values[turns[-5:]]))
    if np.ptp(swings) <= 0.02 * swings.max() + course.noise:
        return False
    if last_swing >= max(course.yields_at, 0.1 * course.span):
        return True
    # No frame loses a yielding motion within two seconds, unless its last swings dwindle steadily.
    dwindled = bool(np.all(np.diff([*swings, last_swing / 2]) < 0))
    return span_of(course.between(time - 1.5 * EDGE, time)) >= 2 * course.yields_at and not (
        dwindled and abs(np.interp(time, course.times, course.values) - course.values[0]) < course.trigger / 4
    )


def dead(course: MotionMeasures) -> bool:
    """Whether it showed no more in the shaking than it does at rest."""
    if course.seen.events and (len(course.pieces) == 1 or course.amplitude > course.trigger / 2):
        return False
    if not course.clocked or course.seen.events:  # It has no known time of rest, or leapt across a gap.
        return course.amplitude < course.trigger / 8
    first, last = course.start - EDGE, course.end
    rest = course.between(first - AROUND, first)
    if not len(rest) or course.times[0] > first - 5:
        rest = course.between(last + EDGE, last + AROUND)
    at_rest = span_of(rest) if len(rest) > 1 else course.gate / 2
    moved = span_of(course.between(first, last))
    if not course.continuous:
        return moved <= max(1.5 * at_rest, course.gate / 2)
    outside = np.ones(len(course.times), bool)
    for start, end in course.still:
        outside &= (course.times < start) | (course.times > end)
    if not np.any(outside & (course.times >= first) & (course.times <= last)):
        return True
    at_rest = max(at_rest, course.noise * bool(course.still) * (course.noise < course.gate))
    return moved <= 1.5 * at_rest + 1.01 * course.resolution
