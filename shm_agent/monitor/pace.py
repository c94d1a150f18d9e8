"""The pace of a sensor's stamps: even, in bursts or as heartbeats, and so what counts as a gap.

These are steps of the screen's kernel, and work on its state.
"""

from typing import Any

import numpy as np

from shm_agent.common.jit import inlined

_MIN_GAP = 0.1  # seconds; anything shorter is jitter in the stamps
LEARNING = 0.125  # the weight of each step in the usual spacing
WITHIN_BURST = 0.004  # seconds between samples that a gateway stamps as it unpacks them
_BURST_PERIODS = 0.02, 1.5  # seconds

PACE_FIELDS = (
    *("max_gap", "may_pause", "beats", "fixed_step", "started", "seen_time", "spacing", "odd_spacing"),
    *("odd_count", "burst_start", "burst_count", "burst_period", "beat", "beat_count", "heartbeat"),
)


@inlined
def usual_pause(state: Any) -> float:
    """The longest time between two stamps that leaves nothing out."""
    if state.burst_period:
        return max(1.6 * float(state.burst_period) + 2 * float(state.spacing), _MIN_GAP)
    return max(2.5 * float(state.spacing), _MIN_GAP) if state.spacing > 0 else np.inf


@inlined
def gap_limit(state: Any) -> float:
    if state.max_gap > 0:
        return float(state.max_gap)
    if state.may_pause:
        return 3.5 * float(state.heartbeat) if state.heartbeat and state.beats else np.inf
    return usual_pause(state)


@inlined
def _learn_bursts(state: Any, time: float, step: float) -> bool:
    """Returns whether the stamps come in bursts. The spacing is then the mean over a burst and its pause."""
    period = state.burst_period
    if step <= max(WITHIN_BURST, 0.4 * period):
        state.burst_count += 1
        if time - state.burst_start > 3 * period:
            state.burst_period = 0.0
        return bool(state.burst_period)
    cycle, count = time - state.burst_start, state.burst_count
    state.burst_start, state.burst_count = time, 1
    if period and step <= usual_pause(state):
        state.burst_period += 0.25 * (cycle - period)
        state.spacing += 0.25 * (cycle / count - state.spacing)
        state.odd_count = 0
        return True
    bunched = count >= 2 and step >= 0.7 * cycle and _BURST_PERIODS[0] <= cycle <= _BURST_PERIODS[1]
    # A sensor that has kept an even pace has just lost data, unless this happens again and again.
    if bunched and (state.odd_count >= 2 or (not period and state.spacing <= WITHIN_BURST)):
        state.burst_period, state.spacing, state.odd_count = cycle, cycle / count, 0
        return True
    return False


@inlined
def learn_spacing(state: Any, time: float) -> None:
    """Follow the usual time between stamps. Three long steps alike are a new rate, not three gaps."""
    step = time - state.seen_time
    if state.beats and state.started and step > 1.0:
        state.beat_count = state.beat_count + 1 if abs(step - state.beat) < 0.1 * step else 1
        state.beat, state.heartbeat = step, step if state.beat_count >= 3 else state.heartbeat
    if state.fixed_step:
        state.spacing = state.fixed_step
    elif not state.started:
        state.burst_start, state.burst_count = time, 1
    elif not _learn_bursts(state, time, step) and step > 0:
        if state.spacing == 0:
            state.spacing = step
        elif step <= 2.5 * state.spacing:
            state.spacing += LEARNING * (step - state.spacing)
            state.odd_count = 0
        else:
            alike = 0.5 * state.odd_spacing < step < 2 * state.odd_spacing
            state.odd_count = state.odd_count + 1 if alike else 1
            state.odd_spacing = step
            if state.odd_count >= 3:
                state.spacing, state.burst_period = step, 0.0
    state.started, state.seen_time = 1, time
