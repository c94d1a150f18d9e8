"""Measures of one member's motion in a shaking. Each is worked out when a rule first asks for it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shm_agent.common import thresholds as limits
from shm_agent.common.faults import BLINDING, GLITCHES, INTERFERENCE, MEANINGLESS, FaultKind
from shm_agent.common.findings import RULES, Finding
from shm_agent.common.jit import in_place
from shm_agent.common.samples import Floats
from shm_agent.common.thresholds import EDGE, SHORT_GAP, SLOW_LOGGER
from shm_agent.fatigue.miner import DamageAccumulator
from shm_agent.monitor import interference
from shm_agent.monitor.thresholds import yield_deformation
from shm_agent.site import rules
from shm_agent.site.observation import AROUND, Observation, ShakingSamples

_FULL_BIN = 10  # samples in two seconds, from which their range shows the noise
_NOISE_OVER_CALMEST = 1.3  # the band that holds all readings at rest, over the range of the calmest seconds
_RUSH = 0.002  # seconds between arrivals
_LONGEST_REST = {"triggered": 0.1, "on-change": 0.3}  # seconds between samples that are no pause yet


class Hole(NamedTuple):
    """A stretch in which the member's motion was not measured."""

    kind: FaultKind
    start: float
    end: float


def span_of(values: Floats) -> float:
    return float(values.max() - values.min()) if len(values) else 0.0


def amplitude_of(values: Floats) -> float:
    """The furthest that they lie from their mean."""
    if not len(values):
        return 0.0
    middle = values.sum() / len(values)
    return float(max(values.max() - middle, middle - values.min()))


@in_place
def _find_turns(values: Floats, gate: float, found: NDArray[np.intp]) -> int:
    count, tip, direction = 0, 0, 0.0
    for index in range(1, len(values)):
        change = values[index] - values[tip]
        if change * direction > 0:
            tip = index
        elif abs(change) >= gate:
            found[count] = tip
            count += direction != 0
            tip, direction = index, change
    return count


def warm_up() -> None:
    """Compile or load the kernels that only a shaking needs, so that the first one does not wait for that."""
    interference.warm_up()
    _find_turns(np.zeros(1), 1.0, np.empty(1, np.intp))


class MotionMeasures:
    """Lengths are in metres, and times in seconds on the site's clock."""

    def __init__(self, seen: Observation, start: float, end: float) -> None:
        self.seen, self.start, self.end = seen, start, end
        self.id, self.trigger = seen.member.id, seen.trigger
        self.count, self.still = len(self.times), self._trace.still
        self.timed, self._stamp_spacing = self._trace.timed, self._trace.spacing
        self.trusted = not seen.suspect
        """No gust has shown it to move too little."""
        self.yields_at = min(max(yield_deformation(seen.member), seen.trigger), seen.others_yield_at)
        self.gate = seen.member.sensor.gate * seen.member.metres_per_reading
        self.continuous = seen.settings.logging == "continuous"
        self.slow_logger = self.continuous and seen.clocked and self._stamp_spacing > SLOW_LOGGER
        self.span = span_of(self.values)
        self.holes = self._holes() if seen.faults or not self.count else []
        self._unheard: list[Hole] = []
        if not self.continuous and len(self.times):
            self._unheard = [h for h in self.holes if h.kind == "silent" or h.end <= self.times[0]]
            self.holes = [hole for hole in self.holes if hole not in self._unheard]
        self.findings: list[Finding] = []

    @property
    def flaws(self) -> list[FaultKind]:
        """What the rules have found wrong with the samples themselves, but for glitches among them."""
        return [f.fault for f in self.findings if f.doubtful and f.fault and f.fault not in GLITCHES]

    def finding(
        self, rule: str, result: rules.Result, fault: FaultKind | None = None, witness: str | None = None
    ) -> Finding:
        """About the whole shaking. `fault` is what a failure means."""
        scale = 1e3 if RULES[rule].unit == "mm" else 1.0
        measured, threshold = (figure and scale * figure for figure in result[1:])
        fault = fault if result.outcome == "failed" else None
        return Finding(rule, result.outcome, self.start, self.end, fault, measured, threshold, witness)

    @cached_property
    def _trace(self) -> ShakingSamples:
        return self.seen.read()

    @cached_property
    def times(self) -> Floats:
        return self._trace.times

    @cached_property
    def values(self) -> Floats:
        return self._trace.deformation

    def release(self) -> None:
        """Let go of the samples. The measures stay, and the samples are read again if a rule needs them."""
        for name in ("_trace", "times", "values", "steps", "even_times"):
            vars(self).pop(name, None)

    def _holes(self) -> list[Hole]:
        first, last = self.start - EDGE, self.end
        holes = [
            Hole(fault.kind, fault.start, max(fault.end, last) if fault.kind == "silent" else fault.end)
            for fault in self.seen.faults
            if fault.kind in BLINDING
            and (fault.kind == "silent" or (fault.start <= last and fault.end >= first))
        ]
        if not self.count and not holes and not self.still:
            return [Hole("silent", first, last)]
        from_the_start = self.seen.is_excerpt and self.count and self.times[0] <= self.start + EDGE
        begins = self.times[0] if from_the_start else -np.inf
        return [hole for hole in holes if hole.kind != "gap" or not hole.start < hole.end <= begins]

    @cached_property
    def spacing(self) -> float:
        """Seconds between samples while it moves, which may be a slower logger's than those at rest."""
        if not (self.continuous and self.timed and self.yielded):
            return self._usual_spacing
        travel = np.abs(self.steps) * (np.abs(self.steps) > self.gate)
        waits = np.diff(self.times).clip(0, 2 * SLOW_LOGGER)
        moving = float(travel @ waits / travel.sum()) if travel.any() else 0.0
        return moving if moving > 2 * self._usual_spacing else self._usual_spacing

    @cached_property
    def _usual_spacing(self) -> float:
        if (self.continuous and self.timed) or self.count < 2:
            return self._stamp_spacing
        if self.continuous:
            times = self.times[(self.times >= self.start) & (self.times <= self.end)]
            return float(np.diff(times).clip(0, SLOW_LOGGER).mean()) if len(times) > 1 else SLOW_LOGGER
        return float(np.quantile(np.diff(self.times), 0.25))

    @cached_property
    def clocked(self) -> bool:
        """Whether the times say how fast it moved. Those of messages that came in a rush do not."""
        return self.seen.clocked and (self.timed or self._usual_spacing > _RUSH)

    @cached_property
    def pauses(self) -> list[Hole]:
        """Where a logger that need not send all the time sent nothing. They are holes only if it moved."""
        logging = self.seen.settings.logging
        if self.continuous or not self.seen.clocked or not self.count:
            return []
        steps = np.diff(self.times)
        longest = max(_LONGEST_REST[logging], min(2.5 * self._usual_spacing, SLOW_LOGGER))
        kind: FaultKind = "unrecorded" if logging == "triggered" else "gap"
        pairs = [(float(self.times[at]), float(self.times[at + 1])) for at in np.flatnonzero(steps > longest)]
        return self._unheard + [
            Hole(kind, start, end)
            for start, end in pairs
            if start <= self.end and end >= self.start - EDGE and not self.is_still(start, end)
        ]

    def is_still(self, start: float, end: float) -> bool:
        return any(first <= start and end <= last for first, last in self.still)

    def between(self, start: float, end: float) -> Floats:
        return self.values[self.times.searchsorted(start) : self.times.searchsorted(end, "right")]

    def span_during(self, start: float, end: float) -> float:
        """The largest range within two seconds, in this stretch or close to it."""
        return float(
            np.fmax.reduce(self.envelope[(self.seconds[2:] > start) & (self.seconds[:-2] < end)], initial=0.0)
        )

    def covers(self, start: float, end: float) -> bool:
        """Whether it followed all of this stretch, and is to be believed."""
        if any(each.doubtful for each in self.findings) or self.slow_logger or not self.trusted:
            return False
        slack = min(2 * self.spacing, (end - start) / 4)
        blind = [(hole.start, hole.end) for hole in self.holes]
        blind += [(f.start, f.end) for f in self.seen.faults if f.kind in ("gap", "stuck")]
        return not any(first <= end - slack and last >= start + slack for first, last in blind)

    def missing_steps(self, gaps: Sequence[tuple[float, float]]) -> NDArray[np.intp]:
        """The samples after which some are missing. Gaps close together are one, with samples between."""
        found = [np.empty(0, np.intp)]
        for start, end in gaps:
            first = max(int(self.times.searchsorted(start + 1e-6)) - 1, 0)
            times = self.times[first : self.times.searchsorted(end - 1e-6) + 1]
            steps = np.diff(times)
            longest = min(1.5 * self._usual_spacing, steps.max()) if len(steps) else 0.0
            found.append(
                first + np.flatnonzero((steps >= longest) & (times[1:] > start) & (times[:-1] < end))
            )
        return np.unique(np.concatenate(found))

    @cached_property
    def pieces(self) -> list[slice]:
        """The trace, cut where samples are missing. A change across such a cut is no measured motion."""
        gaps = [(fault.start, fault.end) for fault in self.seen.faults if fault.kind == "gap"]
        gaps += [(pause.start, pause.end) for pause in self.pauses if pause.kind == "unrecorded"]
        if not gaps:
            return [slice(0, len(self.times))]
        cuts = {0, len(self.times), *(self.missing_steps(gaps) + 1).tolist()}
        return [slice(*pair) for pair in pairwise(sorted(cuts))]

    @cached_property
    def amplitude(self) -> float:
        return max(amplitude_of(self.values[piece]) for piece in self.pieces)

    @cached_property
    def yielded(self) -> bool:
        return self.span > self.yields_at and bool(self.seen.events) and self.amplitude > self.yields_at

    @cached_property
    def steps(self) -> Floats:
        """The changes from sample to sample, with zero across each cut."""
        steps: Floats = self.values[1:] - self.values[:-1]
        for piece in self.pieces[1:]:
            steps[piece.start - 1] = 0.0
        return steps

    @cached_property
    def turns(self) -> NDArray[np.intp]:
        """The peaks and valleys that lie at least half a trigger apart, without the last open one."""
        found = np.empty(len(self.values), np.intp)
        return found[: _find_turns(np.ascontiguousarray(self.values), self.trigger / 2, found)]

    @property
    def is_slow(self) -> bool:
        return self.spacing * limits.LEAST_RATE > 1

    @cached_property
    def spikes(self) -> Floats:
        """The times of the leaps that the screen has let through. Slow samples cannot show any."""
        if self.is_slow or not (self.clocked and self.yielded):
            return np.empty(0)
        return self.times[rules.spikes(self.steps, self.yields_at)]

    @cached_property
    def swayed(self) -> bool:
        """Whether it went to and fro as a building does, which a knock or a slip of the sensor does not."""
        return len(self.turns) >= limits.FEWEST_TURNS

    @cached_property
    def _moving(self) -> Floats:
        """The envelope where it plainly moved, and zero elsewhere."""
        envelope = self.envelope
        return np.where(
            envelope >= min(self.trigger, limits.CLEARLY_MOVING * self.noise) + self.noise, envelope, 0.0
        )

    @cached_property
    def proved_motion(self) -> Floats:
        """The envelope where it plainly moved, and no leap of the sensor can have made that up."""
        edges, proved = self.seconds, self._moving.copy()
        leaps = [(f.start, f.end) for f in self.seen.faults if f.kind in ("spike", "step", "unreachable")]
        for start, end in [*leaps, *((time, time) for time in np.unique(np.floor(self.spikes)))]:
            proved[(edges[:-2] <= end) & (edges[2:] > start)] = 0.0
        return proved

    @cached_property
    def is_witness(self) -> bool:
        """Whether its samples prove that the structure moved.

        A fault that can make motion up rules it out, unless most of its motion is clear of that. One that can
        only hide motion, such as a gap or a stop, takes nothing from what it did show.
        """
        if not (self.seen.events and self.swayed) or {"noise", *MEANINGLESS} & set(self.flaws):
            return False
        return not self.clocked or bool(2 * self.proved_motion.sum() > self._moving.sum())

    def alive(self, witnesses: Floats | None = None) -> rules.Result:
        """Without the envelope of `witnesses` on the same clock, its own liveliest second must do."""
        if not self.clocked:  # It has no known time of rest.
            return rules.at_least(2 * self.amplitude, limits.AT_REST * self.trigger)
        if witnesses is None or self.yielded or not self.seen.synchronised:
            inside = (self.seconds[2:] > self.start - EDGE) & (self.seconds[:-2] < self.end)
            shown = np.fmax.reduce(self.envelope[inside], initial=np.nan, keepdims=True)
        else:
            shown = self.envelope[rules.strongest_seconds(witnesses)]
        return rules.alive(shown, self.at_rest, self.resolution, self.trigger)

    @cached_property
    def resolution(self) -> float:
        sizes = np.abs(self.steps)
        sizes = sizes[sizes > 1e-9]
        return min(float(sizes.min()), self.trigger) if len(sizes) else 0.0

    @cached_property
    def seconds(self) -> Floats:
        """The edges of the one-second bins that all members' envelopes share."""
        return np.arange(
            np.floor(self.start - AROUND - SHORT_GAP), np.ceil(self.end + AROUND + SHORT_GAP) + 1
        )

    @cached_property
    def envelope(self) -> Floats:
        """The range in each bin and the next. It is NaN in a hole, and before and after the trace."""
        edges, times = self.seconds, self.times
        if not len(times):
            return np.full(len(edges) - 2, np.nan)
        at = times.searchsorted(edges)
        # A bin without samples takes the value before it: the member was still, or did not change.
        padded = np.append(self.values, self.values[-1])
        held = padded[np.maximum(at[:-1] - 1, 0)]
        filled = at[1:] > at[:-1]
        high = np.where(filled, np.maximum.reduceat(padded, at)[:-1], held)
        low = np.where(filled, np.minimum.reduceat(padded, at)[:-1], held)
        ranges: Floats = np.maximum(high[1:], high[:-1]) - np.minimum(low[1:], low[:-1])
        ranges[(edges[:-2] < times[0] - 1) | (edges[2:] > times[-1] + 1)] = np.nan
        missing = [(f.start, f.end) for f in self.seen.faults if f.kind in ("gap", "stuck")]
        for start, end in [*missing, *((hole.start, hole.end) for hole in self.holes)]:
            ranges[(edges[:-2] < end) & (edges[2:] > start)] = np.nan
        return ranges

    @cached_property
    def _full_bins(self) -> Floats:
        """The envelope where it rests on enough samples to show the noise, the calmest first."""
        edges = self.seconds
        counts = self.times.searchsorted(edges[2:]) - self.times.searchsorted(edges[:-2])
        # A logger that reports changes says as much by sending nothing.
        least = 0 if self.seen.settings.logging == "on-change" else _FULL_BIN
        return np.sort(self.envelope[(counts >= least) & np.isfinite(self.envelope)])

    @property
    def calmest(self) -> float:
        """Its range in its calmest seconds, or 0 if none has samples enough."""
        return float(self._full_bins[:3].max(initial=0.0))

    @cached_property
    def noise(self) -> float:
        """The band that holds the sensor's readings at rest."""
        resting = max([0.0, *(span_of(self.between(*stretch)) for stretch in self.still)])
        calmest = _NOISE_OVER_CALMEST * self.calmest if len(self._full_bins) else np.inf
        # What the record has taken for still lies within the gate, but few of its samples are here.
        band = min(calmest, max(resting, self.gate) if self.still else 2 * self.trigger)
        return max(band, 1.01 * self.resolution, self.interference / 2)

    @cached_property
    def at_rest(self) -> float:
        """Its usual range in two seconds of rest: that of its calmest quarter, or without any the gate's."""
        ranges, least = self._full_bins, self.interference / 8 if self.continuous else self.gate / 4
        return max(float(ranges[len(ranges) // 4]) if len(ranges) else self.gate, least)

    @cached_property
    def interference(self) -> float:
        """The range of the hum or noise that the screen has taken out, and smaller motion with it."""
        bands = [fault.value or 0.0 for fault in self.seen.faults if fault.kind in INTERFERENCE]
        return max(bands, default=0.0) * self.seen.member.metres_per_reading

    @cached_property
    def even_times(self) -> Floats:
        """The times, with samples that were stamped in bursts spread over the pause before each."""
        times = self.times
        steps = np.diff(times)
        moving = steps[np.abs(self.steps) > 0]
        moving = moving[moving <= 1.5]
        if len(moving) < 10 or np.median(moving) > 0.3 * moving.mean() or not self.continuous:
            return times
        last = np.flatnonzero(np.append(steps > moving.mean(), True))
        spread: Floats = np.interp(np.arange(len(times)), last, times[last])
        return np.maximum(spread, times - float(np.median(steps[last[:-1]])))

    def damage_of(self, values: Floats) -> float:
        """What this member would suffer from these deformations alone."""
        member = self.seen.member
        miner = DamageAccumulator(
            member.curve, member.sensor.gate, scale=member.strain_per_reading, high_cycle=member.high_cycle
        )
        if len(values):
            miner.feed(member.effective((values - values[0]) / member.metres_per_reading))
        return miner.combined_damage

    @cached_property
    def damage(self) -> float:
        return self.damage_of(self.values)
