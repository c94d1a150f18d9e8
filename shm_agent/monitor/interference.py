"""Finds hum and electrical noise, takes them out of the readings, and keeps count of the tones among them.

Interference flicks to and fro faster than a building sways. It is removed by play, as in a loose hinge, and
not by a filter. So a reading at rest stands still whatever the frequency. Play would swallow small motion
too, so it ends as soon as anything else moves, and the interference is then counted with that motion.

A machine can shake a member just as mains hum looks. The cycles of a tone that is taken out are therefore
counted apart, and the verdict asks about them if they would do damage.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from shm_agent.common.faults import FaultKind
from shm_agent.common.jit import in_place, inlined
from shm_agent.common.kernel_state import Record, fields_of, layout, new_record
from shm_agent.common.samples import Floats
from shm_agent.members.member import Member
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.thresholds import trigger_of, yield_deformation
from shm_agent.record.timed import TimedSamples, join

FaultSink = Callable[[FaultKind, float, float, int, float | None, float], None]
"""Takes a fault's kind, start, end, dropped samples, extreme reading, and the samples' spacing then."""

_QUICK, _QUICK_SAMPLES = 0.105, 4  # a flick is a swing out and back within these seconds, or samples
_SMALLEST, _LARGEST = 0.00025, 0.0045  # metres between the peaks of interference
_HIGHEST_MODE = 15.0  # Hz
_MAINS = (50.0, 60.0, 100.0, 120.0)  # Hz, with the ripple of a rectifier
_UNFOLDED = 80.0  # samples a second, from which no mains is folded to a structure's frequency
_BEATS = -0.9  # the cosine of the angle between samples, below which a steady tone seems to swell and fade
_MOSTLY_MOTION = 0.5  # the share of a window's variance that its interference must explain
_NEAR_MAINS = 0.06  # between two cosines of the angle that a tone turns from one sample to the next
_NOT_A_TONE = 0.15  # by which the correlation at lag 2 may miss that of a sine
_WHITE, _NEARLY_WHITE = -0.5, -0.3  # the correlation of one step of white noise with the next
_NO_SECOND_ECHO = 0.35  # three deviations of white noise's correlation at lag 2, in one window
_EVEN = 0.8  # the mean flick of a steady tone, as a share of the largest in a window
_SWELLS = 1.5  # the factor by which the flicks of hum may change
_NOT_WHITE, _WINDOWS_HEARD = 0.8, 32  # six deviations of one window's correlation; how many are averaged
_ON_THE_SPOT = 2.2  # times a window's largest flick: the range of one that holds nothing else
_OUT_OF_REST = 1.5  # times the least band: the range at which the reading has left its rest
_SLOWEST = 0.07  # seconds between samples, beyond which a building's own motion can look like flicks
_COARSE = 0.03  # seconds between samples, beyond which only elastic swings are taken for flicks
_WINDOW_SAMPLES, _WINDOW_SECONDS = 64, 0.5
_FLICKS_IN_A_WINDOW, _LARGE_FLICKS = 6, 4
_BEAT = 4.0  # seconds, which is less than the record keeps whole before any motion
_LONGEST_HOLD = 200  # samples
_HUM, _NOISE = 1, 2
_HUM_BAND, _NOISE_BAND = 1.2, 2.4  # times a window's largest flick; for noise, that is about ±4 deviations
_FADING = 0.92  # each second; hum that beats with the sampling rate comes back
_CREEP = 1 / 128  # of the way to each reading
_STEPS_IN_AN_OCTAVE = 16
TONE_RANGES = _SMALLEST / 2 * 2 ** (np.arange(85) / _STEPS_IN_AN_OCTAVE)
"""Metres. The cycles of a tone are counted at the nearest of these."""
_DONE, _LEFT_REST, _ENDED = range(3)  # why `_clean` has returned

_STATE = layout(
    *("least", "floor", "largest", "elastic", "started", "time", "step", "armed", "suspect"),
    *("direction", "tip", "tip_time", "tip_age", "turn", "turn_time", "turn_age"),
    *("swing", "swing_time", "swing_samples", "earlier_low", "earlier_high"),
    *("since", "count", "low", "high", "flicks", "flick_sum", "flick_most", "large_flicks"),
    *("value", "rise", "earlier_rise", "power", "echo", "second_echo"),
    *("band", "usual_band", "lead", "kind", "centre", "lean", "found_from", "found_to", "found_band"),
    *("least_tone", "windows_heard", "usual_echo", "usual_second_echo", "usual_flick", "toned"),
    *("steady_flick", "cosine", "is_tone", "first", "total", "squares"),
)


@inlined
def _next_beat(time: float) -> float:
    """At rest, windows begin anew at fixed times, so that a recount from outlines finds the same ones."""
    return float((np.floor(time / _BEAT) + 1) * _BEAT)


@inlined
def _new_window(state: Any, time: float, value: float) -> None:
    state.since, state.low, state.high = time, value, value
    state.count = state.flicks = state.flick_sum = state.flick_most = state.large_flicks = 0
    state.power = state.echo = state.second_echo = state.total = state.squares = 0
    state.first = value


@inlined
def _watch(state: Any, time: float, value: float) -> None:
    """Follow the turns of the reading, and count the flicks among them."""
    state.count += 1
    state.tip_age += 1
    state.turn_age += 1
    state.low, state.high = min(state.low, value), max(state.high, value)
    change = value - state.tip
    if change * state.direction > 0:
        state.tip, state.tip_time, state.tip_age = value, time, 0
    elif abs(change) > state.floor / 3:
        swing, took = abs(state.tip - state.turn), state.tip_time - state.turn_time
        samples = state.turn_age - state.tip_age
        quick = took + state.swing_time <= _QUICK or samples + state.swing_samples <= _QUICK_SAMPLES
        largest = state.elastic if took > _COARSE * samples else state.largest
        flick = min(swing, state.swing)
        if quick and flick > 0 and max(swing, state.swing) <= largest:
            state.flicks += 1
            state.flick_sum += flick
            state.large_flicks += flick > state.least
            state.flick_most = max(state.flick_most, flick)
        state.swing, state.swing_time, state.swing_samples = swing, took, samples
        state.direction = 1.0 if change > 0 else -1.0
        state.turn, state.turn_time, state.turn_age = state.tip, state.tip_time, state.tip_age
        state.tip, state.tip_time, state.tip_age = value, time, 0


@inlined
def _only_flicks(state: Any, time: float) -> bool:
    """Whether the window holds nothing else. A building's higher modes flick too, but not on the spot."""
    enough = state.flicks >= _FLICKS_IN_A_WINDOW and time - state.since <= _SLOWEST * state.count
    return bool(enough and state.high - state.low <= _ON_THE_SPOT * state.flick_most)


@inlined
def _listen(state: Any, value: float) -> None:
    rise = value - state.value if state.count > 1 else 0.0
    state.total += value - state.first
    state.squares += (value - state.first) ** 2
    state.power += rise**2
    state.echo += rise * state.rise
    state.second_echo += rise * state.earlier_rise
    state.value, state.rise, state.earlier_rise = value, rise, state.rise * (state.count > 1)


@inlined
def _one_tone(state: Any) -> bool:
    """A sine's correlations at lags 1 and 2 are cos ω and cos 2ω. White noise's steps miss that by 0.5."""
    first, second = state.echo / state.power, state.second_echo / state.power
    return bool(abs(second - (2 * first**2 - 1)) < _NOT_A_TONE)


@inlined
def _could_sway(window: Any, time: float) -> bool:
    """Whether a tone seems slow enough for a structure. One at half the sampling rate beats, so is not."""
    turn = min(2 * np.pi * _HIGHEST_MODE * (time - window.since) / window.count, np.pi)
    return bool(window.echo / window.power >= max(np.cos(turn), _BEATS))


@inlined
def _is_even(window: Any) -> bool:
    return bool(window.flick_sum >= _EVEN * window.flicks * window.flick_most)


@inlined
def _is_white(window: Any) -> bool:
    """The steps of white noise undo one another, unlike those of a reading that wanders or rings."""
    power = window.power
    return bool(window.echo < _NEARLY_WHITE * power and abs(window.second_echo) < _NO_SECOND_ECHO * power)


@inlined
def _is_mains(window: Any, time: float) -> bool:
    """Whether a tone lies where the sampling puts the mains, and is steady if a structure could ring so.

    Notes the `cosine` of the angle that the mains turns from one sample to the next.
    """
    turn, cosine = 2 * np.pi * (time - window.since) / window.count, window.echo / window.power
    if _could_sway(window, time) and (_UNFOLDED * turn <= 2 * np.pi or not _is_even(window)):
        return False
    for hertz in _MAINS:
        window.cosine = np.cos(hertz * turn)
        if abs(cosine - window.cosine) < _NEAR_MAINS:
            return True
    return False


@inlined
def _holds_motion(window: Any) -> bool:
    """Whether the readings vary by more than their interference explains, and by enough to do damage.

    The variance of a tone is its steps' mean square over 2(1 − cosine). That of white noise has cosine 0.
    """
    variance = window.squares / window.count - (window.total / window.count) ** 2
    rest = variance - window.power / window.count / (2 * (1 - window.cosine))
    return bool(rest > _MOSTLY_MOTION * variance and 8 * rest > window.floor**2)  # A sine's range² is 8σ².


@inlined
def _is_coloured(state: Any) -> bool:
    """Whether the windows that it has heard are surely no white noise."""
    off_white = max(abs(state.usual_echo - _WHITE), abs(state.usual_second_echo))
    return bool(off_white * np.sqrt(state.windows_heard) > _NOT_WHITE)


@inlined
def _has_changed(state: Any) -> bool:
    """Whether this window holds something other than the interference that was found."""
    if _holds_motion(state) or (_is_coloured(state) and not state.is_tone):
        return True
    is_loud_tone = state.is_tone and state.flick_most > state.floor and state.large_flicks >= _LARGE_FLICKS
    if is_loud_tone and abs(state.echo / state.power - state.cosine) > 3 * _NEAR_MAINS:
        return True
    # Hum is steady, unlike a structure that rings at the frequency of its alias.
    smaller, larger = min(state.flick_most, state.steady_flick), max(state.flick_most, state.steady_flick)
    return bool(smaller and (larger > _SWELLS * smaller or not _is_even(state)))


@inlined
def _learn(state: Any) -> None:
    """From a window that holds only flicks: their size, and how one step follows from the last."""
    state.windows_heard = min(state.windows_heard + 1, _WINDOWS_HEARD)
    weight = 1 / state.windows_heard
    state.usual_echo += weight * (state.echo / state.power - state.usual_echo)
    state.usual_second_echo += weight * (state.second_echo / state.power - state.usual_second_echo)
    state.usual_flick += max(weight, 0.25) * (state.flick_most - state.usual_flick)


@inlined
def _count_tone(state: Any, tone: Floats) -> None:
    """Count this window's cycles, unless they are white noise, which no structure makes."""
    if (state.steady_flick or _is_coloured(state)) and state.flicks >= _FLICKS_IN_A_WINDOW:
        size = min(state.usual_flick, state.flick_most) / state.least_tone
        tone[min(max(round(_STEPS_IN_AN_OCTAVE * np.log2(size)), 0), len(tone) - 1)] += state.flicks / 2
        state.toned = 1


@inlined
def _band_of(window: Any) -> float:
    return float(window.flick_most * (_HUM_BAND if _one_tone(window) else _NOISE_BAND))


@inlined
def _close_window(state: Any, time: float, value: float, tone: Floats) -> None:
    flicking, size = _only_flicks(state, time), state.high - state.low
    state.suspect = flicking and not state.band and state.large_flicks >= _LARGE_FLICKS
    if state.band:
        state.found_from = state.found_from if state.found_band else state.since
        state.found_to = time
        faded = state.band * _FADING ** (time - state.since)
        if _has_changed(state):
            state.band = 0.0
        elif flicking:
            _learn(state)
            state.usual_band += 0.25 * (_band_of(state) - state.usual_band)
            state.band = max(state.usual_band, _HUM_BAND * state.flick_most, faded)
            state.lead = 0.45 * state.flick_sum / state.flicks
        elif size < (state.band / 2 if state.flicks else state.largest):
            state.band = faded * (faded >= state.floor / 2)
        _count_tone(state, tone)
        state.found_band = max(state.found_band, state.usual_band, _HUM_BAND * state.flick_most * flicking)
    state.armed = (
        max(state.high, state.earlier_high) - min(state.low, state.earlier_low) < _OUT_OF_REST * state.floor
    )
    state.earlier_low, state.earlier_high = state.low, state.high
    _new_window(state, time, value)


@inlined
def _with_play(state: Any, value: float) -> float:
    """The centre moves only when the reading pushes it. In a long swing, most of the play is given back."""
    half = state.band / 2
    off = value - state.centre
    push = off - min(max(off, -half), half)
    creep = _CREEP * min(1.0, 100 * state.step)
    most = state.floor / 4 * state.step  # so that creeping is never taken for motion
    state.centre += push + min(max(creep * (off - push), -most), most)
    state.lean = min(max(state.lean * (1 - creep) + push / state.band, -1.0), 1.0)
    return float(state.centre + state.lean * max(half - state.lead, 0.0))


@inlined
def _pass_calm(state: Any, times: Floats, values: Floats, start: int) -> int:
    """Pass samples that neither turn nor end a window, as `_clean` would, with the state in registers."""
    time, step, low, high = state.time, state.step, state.low, state.high
    tip, tip_time, tip_age, direction = state.tip, state.tip_time, state.tip_age, state.direction
    gate, reach = state.floor / 3, _OUT_OF_REST * state.floor if state.armed else np.inf
    outer_low, outer_high = state.earlier_low, state.earlier_high
    stop = min(len(times), start + max(0, _WINDOW_SAMPLES - 1 - int(state.count)))
    index, beat = start, _next_beat(time)
    while index < stop:
        value, now = values[index], times[index]
        change = value - tip
        onward = change * direction > 0
        wider = max(high, outer_high, value) - min(low, outer_low, value) >= reach
        if wider or now >= beat or now - time > 1.0 or (abs(change) > gate and not onward):
            break
        tip_age += 1
        if onward:
            tip, tip_time, tip_age = value, now, 0.0
        time, step, low, high = now, now - time, min(low, value), max(high, value)
        index += 1
    state.time, state.step, state.low, state.high = time, step, low, high
    state.tip, state.tip_time, state.tip_age = tip, tip_time, tip_age
    state.count += index - start
    state.turn_age += index - start
    return index


@in_place
def _look_ahead(copy: Record, record: Record, times: Floats, values: Floats, start: int) -> bool:
    """From where the reading leaves its rest, so that interference starts no event. False if undecided."""
    ahead: Any = copy[0]
    state: Any = record[0]
    _new_window(ahead, state.time, values[start])
    last_time, last_index = state.time, start
    for index in range(start, min(len(times), start + _LONGEST_HOLD)):
        flicks, time = ahead.flicks, times[index]
        _watch(ahead, time, values[index])
        _listen(ahead, values[index])
        if ahead.flicks > flicks:
            last_time, last_index = time, index
        lull = time - last_time
        if (
            (lull > 0.12 and index - last_index > 12)
            or lull > 1.0
            or ahead.high - ahead.low > 2 * state.largest
        ):
            return True
        if ahead.count >= _WINDOW_SAMPLES and (time - ahead.since >= _WINDOW_SECONDS or ahead.flicks >= 16):
            ahead.cosine = 0.0
            bound = _is_mains(ahead, time) if _one_tone(ahead) else _is_white(ahead)
            if (
                bound
                and not _holds_motion(ahead)
                and _only_flicks(ahead, time)
                and ahead.large_flicks >= _LARGE_FLICKS
            ):
                furthest = max(ahead.high - state.centre, state.centre - ahead.low)
                state.kind, state.usual_band = _HUM if _one_tone(ahead) else _NOISE, _band_of(ahead)
                state.band, state.lean = max(state.usual_band, _ON_THE_SPOT * furthest), 0.0
                state.lead = 0.45 * ahead.flick_sum / ahead.flicks
                state.found_from = state.found_to = times[start]
                state.found_band, state.windows_heard = state.usual_band, 0
                state.usual_flick, state.cosine, state.is_tone = (
                    ahead.flick_most,
                    ahead.cosine,
                    _one_tone(ahead),
                )
                state.steady_flick = (
                    ahead.flick_most if _one_tone(ahead) and _could_sway(ahead, time) else 0.0
                )
                _new_window(state, state.time, values[start])
            return True
    return len(times) - start >= _LONGEST_HOLD


@in_place
def _clean(record: Record, times: Floats, values: Floats, start: int, tone: Floats) -> tuple[int, int]:
    """Works on `values` in place. Returns the first sample that it has not taken, and why."""
    state: Any = record[0]
    index = start
    while index < len(times):
        if state.started and not state.band and not state.suspect:
            index, before = _pass_calm(state, times, values, index), index
            state.centre = values[index - 1] if index > before else state.centre
            if index == len(times):
                break
        time, value = times[index], values[index]
        calm = not state.band and state.high - state.low < state.least
        if not state.started or time - state.time > 1.0 or (calm and time >= _next_beat(state.time)):
            _new_window(state, time, value)
            state.started, state.armed, state.time, state.swing, state.direction = 1, 1, time, 0.0, 0.0
            state.tip_time = state.turn_time = time
            state.earlier_low = state.earlier_high = state.tip = state.turn = value
        reach = max(state.high, state.earlier_high, value) - min(state.low, state.earlier_low, value)
        if not state.band and (state.suspect or (state.armed and reach >= _OUT_OF_REST * state.floor)):
            if time - state.time <= 0.3:
                return index, _LEFT_REST
            state.armed = state.suspect = 0
        state.time, state.step = time, time - state.time
        _watch(state, time, value)
        if state.band:
            _listen(state, value)
            values[index] = _with_play(state, value)
        else:
            state.centre = value
        index += 1
        if state.count >= _WINDOW_SAMPLES and time - state.since >= _WINDOW_SECONDS:
            _close_window(state, time, value, tone)
            if state.found_band and not state.band:
                return index, _ENDED
    return index, _DONE


def warm_up() -> None:
    """Compile or load the kernel that only a first motion needs."""
    record = new_record(_STATE)
    _look_ahead(record, record, np.zeros(1), np.zeros(1), 0)


class Interference:
    """A sample is held back only from where the reading leaves its rest, until it is clear why."""

    def __init__(
        self, member: Member, settings: MonitorSettings, saved: dict[str, Any] | None = None
    ) -> None:
        metres, yields_at = member.metres_per_reading, yield_deformation(member)
        harmless = min(trigger_of(member, settings) / 2, max(yields_at / 8, _SMALLEST)) / metres
        if member.high_cycle:
            harmless = min(
                harmless, max(member.high_cycle.cut_off / member.strain_per_reading, _SMALLEST / metres)
            )
        limits = {
            "least": max(member.sensor.gate, 0.6 * harmless),
            "floor": max(member.sensor.gate, harmless),
        }
        limits |= {"largest": _LARGEST / metres, "elastic": min(yields_at, _LARGEST) / metres}
        limits["least_tone"] = TONE_RANGES[0] / metres
        self._tone = np.zeros(len(TONE_RANGES))
        self._record = new_record(_STATE, saved["fields"] if saved else {}, limits)
        self._now = self._record[0]
        self.held = TimedSamples.from_bytes(saved["held"]) if saved and saved["held"] else None

    def state(self) -> dict[str, Any]:
        return {"fields": fields_of(self._record), "held": self.held.to_bytes() if self.held else []}

    def take_tone(self) -> Floats | None:
        """The cycles that it has taken out since this was last asked, for each of `TONE_RANGES`."""
        if not self._now["toned"]:
            return None
        tone, self._tone, self._now["toned"] = self._tone, np.zeros(len(TONE_RANGES)), 0
        return tone

    def feed(self, run: TimedSamples, on_fault: FaultSink, spacing: float, flush: bool) -> TimedSamples:
        """Changes the run's values. A fault's value is the gate that would hold the interference."""
        if self.held:
            run, self.held = join([self.held, run]), None
        done, now, record = 0, self._now, self._record
        while True:
            done, why = _clean(record, run.times, run.values, done, self._tone)
            if band := now["found_band"]:
                kind: FaultKind = "hum" if now["kind"] == _HUM else "noise"
                on_fault(kind, float(now["found_from"]), float(now["found_to"]), 0, float(band), spacing)
                now["found_band"] = 0.0
            if why == _DONE:
                return run
            if why == _LEFT_REST:
                if not _look_ahead(record.copy(), record, run.times, run.values, done) and not flush:
                    self.held = run.part(done)
                    return run.part(0, done)
                now["armed"] = now["suspect"] = 0
