"""The kernel that follows a member's force and finds lost strength. All in metres, newtons and joules.

Each direction is a *side*: 0 is tension and 1 compression. A side holds deformations and forces with its
own direction positive, so one set of rules serves both. A *push* is a movement one way, which the least
turn-back ends. A *stroke* runs from one large reversal to the next.
"""

import math
from typing import Any

from shm_agent.common.jit import in_place, inlined
from shm_agent.common.kernel_state import Record, layout
from shm_agent.common.samples import Floats

DROP, SOFTENING, WEAKENING = range(3)

# Shares of the earlier force that are left.
_AFTER_DROP = 0.7
_AFTER_COLLAPSE = 0.3
"""For compression, where a restrainer's friction lets go at each reversal, and before the first yielding."""
_AFTER_SOFTENING = 0.8
_AFTER_WEAKENING = 0.75
_PANEL_AFTER_WEAKENING = 0.9
"""Tamai and Kasai's definition of failure."""
_FULL_STRENGTH = 0.95
_AT_PEAK = 0.98

# Multiples of the yield deformation.
_PUSH_ENDS = 0.1
_STILL_PUSHING = 0.03
"""Too little turn-back to explain a drop elastically."""
_SOFTENING_TRAVEL = 0.25
"""With the force already low. Sound steel also loses force as it slows to a stop, but moves no further."""
_STROKE_ENDS = 1.0
_SHORTEST_STROKE, _SHORTEST_PANEL_STROKE = 4.0, 10.0

_SAME_LENGTH = 1.05
_ROWS_PER_OCTAVE, _FIRST_OCTAVE = 8, -12
STROKE_ROWS = 14 * _ROWS_PER_OCTAVE

CHANNEL = layout(
    *("samples", "energy", "deformation", "force", "force_before", "roughness", "changes"),
    *("stroke_side", "longest_stroke"),
    *("withdrawn_side", "returned"),
)
SIDE = layout(
    *("peak", "strongest", "furthest"),
    *("push_force", "push_reach", "strong_reach", "fade_time", "fade_sample"),
    # Of this side's present or last stroke: its end, its length, its largest force and the largest sure one.
    *("tip", "length", "top", "sure_top", "tip_time", "tip_sample", "weak"),
)
SIGN = layout("time", "sample", "force_before", "force_after", "loss")
"""One for each side, then the last withdrawn. `sample` counts from 1, and is 0 while there is no sign."""
STROKE = layout("length", "swing", "top")
"""The stroke with the widest swing of force among those of about one length."""
WITHDRAWN = 2


@inlined
def stroke_row(length: float) -> int:
    row = (math.log2(length) - _FIRST_OCTAVE) * _ROWS_PER_OCTAVE
    return int(min(max(row, 0.0), STROKE_ROWS - 1.0))


@inlined
def _raise_sign(channel: Any, sign: Any, time: float, sample: float, forces: Any, loss: int) -> None:
    if not sign.sample:
        sign.time, sign.sample, sign.loss = time, max(1.0, sample), loss
        sign.force_before, sign.force_after = forces
        channel.changes += 1


@inlined
def _is_credible(channel: Any, force: float) -> bool:
    """Negative energy means that the force's sign is reversed, and a rough channel is only noise."""
    credible: bool = channel.energy > 0 and channel.roughness < 0.35 * force
    return credible


@inlined
def _follow_push(side: Any, reach: float, at_least: float, at_most: float, yields_at: float) -> bool:
    """Returns whether the force is still at the peak of its push."""
    side.strongest, side.furthest = max(side.strongest, at_least), max(side.furthest, reach)
    side.push_reach = max(side.push_reach, reach)
    if side.push_reach - reach > _PUSH_ENDS * yields_at:
        side.push_force, side.push_reach = at_least, reach
    side.push_force = max(side.push_force, at_least)
    if at_most >= _AFTER_SOFTENING * side.push_force or side.push_force <= 0:
        side.strong_reach = side.push_reach
    at_peak: bool = at_most >= side.push_force - (1 - _AT_PEAK) * abs(side.push_force)
    return at_peak


@in_place
def _end_stroke(
    channel: Any, side: Any, other: Any, sign: Any, strokes: Record, yields_at: float, is_panel: bool
) -> None:
    """Compare a stroke with the best earlier one that was no longer.

    In sound steel the top force also falls when the loop has shifted, and the swing when the stroke before
    was short. So both must have fallen, the shorter of the two strokes counts, and it must happen twice.
    """
    side.length = side.tip + other.tip
    channel.longest_stroke = max(channel.longest_stroke, side.length)
    length = min(side.length, other.length)
    if length >= _SHORTEST_STROKE * yields_at:
        swing = top = 0.0
        for row in range(STROKE_ROWS):
            if strokes[row]["length"] <= _SAME_LENGTH * length and strokes[row]["swing"] > swing:
                swing, top = strokes[row]["swing"], strokes[row]["top"]
        # After larger cycles sound steel softens by a tenth, so Tamai's criterion is for a panel's largest.
        is_large = length >= max(_SHORTEST_PANEL_STROKE * yields_at, channel.longest_stroke / 2)
        left = _PANEL_AFTER_WEAKENING if is_panel and is_large else _AFTER_WEAKENING
        is_weak = side.top < left * top and side.top + other.top < (1 + left) / 2 * swing
        if is_weak and (side.weak or other.weak) and _is_credible(channel, top):
            _raise_sign(channel, sign, side.tip_time, side.tip_sample, (top, side.top), WEAKENING)
        side.weak = is_weak
    if side.length >= _SHORTEST_STROKE * yields_at:
        best = strokes[stroke_row(side.length)]
        if side.sure_top + other.sure_top > best["swing"]:
            best["length"], best["top"] = side.length, side.sure_top
            best["swing"] = side.sure_top + other.sure_top


@in_place
def follow(
    channels: Record,
    sides: Record,
    signs: Record,
    strokes: Record,
    times: Floats,
    deformations: Floats,
    forces: Floats,
    yields_at: float,
    is_panel: bool,
    counted: int,
) -> None:
    channel: Any = channels[0]
    tension: Any = sides[0]
    compression: Any = sides[1]
    for index in range(len(times)):
        deformation, force = deformations[index], forces[index]
        if not abs(force) < 1e100:
            continue
        time, sample = times[index], counted + index + 1
        if not channel.samples:
            channel.deformation, channel.force, channel.force_before = deformation, force, force
            tension.furthest = tension.push_reach = tension.tip = deformation
            compression.furthest = compression.push_reach = compression.tip = -deformation
        channel.samples += 1
        channel.energy += 0.5 * (force + channel.force) * (deformation - channel.deformation)
        bend = abs(force - 2 * channel.force + channel.force_before)
        channel.roughness += 0.02 * (bend - channel.roughness)
        # A force is sure only when three samples in a row bear it out, so one bad reading proves nothing.
        lowest = min(force, channel.force, channel.force_before)
        highest = max(force, channel.force, channel.force_before)
        channel.deformation, channel.force_before, channel.force = deformation, channel.force, force

        for number in range(2):
            side: Any = sides[number]
            other: Any = sides[1 - number]
            sign: Any = signs[number]
            reach, load = (-deformation, -force) if number else (deformation, force)
            at_least, at_most = (-highest, -lowest) if number else (lowest, highest)
            side.peak = max(side.peak, load)

            if sign.sample and at_least >= _FULL_STRENGTH * sign.force_before:
                signs[WITHDRAWN] = sign
                channel.withdrawn_side, channel.returned, sign.sample = number, time, 0
                side.weak = 0
                channel.changes += 1

            if _follow_push(side, reach, at_least, at_most, yields_at) or not side.fade_sample:
                side.fade_time, side.fade_sample = time, sample
            elif (
                side.push_reach - reach <= _STILL_PUSHING * yields_at
                and side.push_force > 0.5 * max(side.strongest, 0.0)
                and _is_credible(channel, side.push_force)
            ):
                span, fall = (side.furthest + other.furthest) / yields_at, (side.push_force, load)
                left = _AFTER_DROP if span > 1 and (is_panel or not number) else _AFTER_COLLAPSE
                if at_most < left * side.push_force and span > 0.5:
                    _raise_sign(channel, sign, time, sample - 2, fall, DROP)
                elif reach - side.strong_reach > _SOFTENING_TRAVEL * yields_at and span > 2:
                    _raise_sign(channel, sign, side.fade_time, side.fade_sample, fall, SOFTENING)

            if channel.stroke_side == number:
                side.top, side.sure_top = max(side.top, load), max(side.sure_top, at_least)
                if reach > side.tip:
                    side.tip, side.tip_time, side.tip_sample = reach, time, sample
                elif side.tip - reach > _STROKE_ENDS * yields_at:
                    _end_stroke(channel, side, other, sign, strokes[number], yields_at, is_panel)
                    channel.stroke_side = 1 - number
                    other.tip, other.top, other.sure_top = -reach, -load, -at_most
                    other.tip_time, other.tip_sample = time, sample
