"""What one member's sensor sends while `check` listens, and what is worth saying about it."""

import math
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from shm_agent.commission.noise import Noise, measure_noise, measure_rate
from shm_agent.common.errors import PayloadError
from shm_agent.common.faults import FAULT_WORDS, REMEDIES, FaultKind
from shm_agent.common.samples import Block, Floats
from shm_agent.common.words import duration
from shm_agent.members.build import build_member
from shm_agent.monitor.thresholds import trigger_of
from shm_agent.settings import MemberSettings
from shm_agent.site.plausibility import implausible

_KEPT_SAMPLES = 20_000
_KEPT_TEXTS = 5
_FAR_CLOCK = 30.0  # seconds; a gateway may hold samples back for 10
_NEAR_TRIGGER = 1.5  # gates: over years, noise reaches further than it does in any short look


@dataclass
class SensorCheck:
    """A member's part of `check --json`. The reading, noise and gates are in `unit`."""

    id: str
    topic: str
    unit: str
    gate: float
    shape: str | None = None
    messages: int = 0
    samples: int = 0
    rejected: int = 0
    rate_hz: float | None = None
    reading: float | None = None
    noise: float | None = None
    suggested_gate: float | None = None
    clock_offset_s: float | None = None
    """How far the sensor's clock is ahead of ours."""
    warnings: list[str] = field(default_factory=list)
    implausible: FaultKind | None = None
    """Set if the samples cannot be this member's motion, which fails the check."""


class SensorObserver:
    def __init__(self, spec: MemberSettings) -> None:
        self._member = member = build_member(spec)
        self._sensor = sensor = member.sensor
        self._trigger = trigger_of(member, spec) / member.metres_per_reading
        self._seen = SensorCheck(spec.id, spec.topic, spec.unit, self._in_unit(sensor.gate))
        self._times, self._readings = array("d"), array("d")
        self._earlier: set[tuple[float, float]] = set()
        self._timed = False
        self._live = self._missing = self._outside = 0
        self._rejections: Counter[str] = Counter()
        self._notices: dict[str, None] = {}

    def take(self, result: Block | PayloadError, arrival: float, retained: bool) -> None:
        """A retained message shows the shape and a reading, but may be of any age."""
        seen, sensor = self._seen, self._sensor
        if isinstance(result, PayloadError):
            seen.rejected += 1
            if str(result) in self._rejections or len(self._rejections) < _KEPT_TEXTS:
                self._rejections[str(result)] += 1
            return
        seen.messages += 1
        seen.samples += len(result.values)
        factor, notice = sensor.factor_for(result.unit)
        force_notice = None if result.force is None else sensor.force_factor_for(result.force_unit)[1]
        if len(self._notices) < _KEPT_TEXTS:
            self._notices |= dict.fromkeys(filter(None, (notice, force_notice)))
        with np.errstate(over="ignore"):
            self._note_readings(np.asarray(result.values) * factor)
            if not retained:
                self._live += 1
                self._note_times(result, factor, arrival)

    def sighting(self, shape: str | None, seconds: float) -> SensorCheck:
        seen = self._seen
        seen.shape = shape
        if rate := measure_rate(np.array(self._times), self._timed):
            seen.rate_hz = float(f"{rate:.4g}")
        readings = np.array(self._readings)[np.argsort(self._times, kind="stable")]
        seen.implausible = implausible(readings * self._member.metres_per_reading, self._member, self._timed)
        noise = None if seen.implausible else measure_noise(readings)
        if noise:
            seen.noise = self._in_unit(noise.deviation, 3)
        if noise and noise.gate:
            gate = min(noise.gate, self._widest_gate)
            seen.suggested_gate = self._in_unit(gate, 2)
        seen.warnings = [*self._stream_warnings(seconds), *self._notices, *self._signal_warnings(noise)]
        return seen

    @property
    def _widest_gate(self) -> float:
        """Half the yield deformation, as for the default gate: no cycle that yields can hide in it."""
        return self._member.yield_strain / self._member.strain_per_reading / 2

    def _in_unit(self, reading: float, digits: int = 7) -> float:
        return float(f"{reading / self._sensor.unit_size:.{digits}g}")

    def _note_readings(self, readings: Floats) -> None:
        valid = readings[np.abs(readings) < 1e100]
        self._missing += len(readings) - len(valid)
        if stroke := self._sensor.stroke:
            self._outside += int(((valid <= stroke[0]) | (valid >= stroke[1])).sum())
        if len(valid):  # with the sensor's own sign, as `zero` and `range` are written
            self._seen.reading = self._in_unit(valid[-1] * math.copysign(1, self._sensor.factor))

    def _note_times(self, block: Block, factor: float, arrival: float) -> None:
        readings = np.asarray(block.values) * factor
        self._timed = block.times is not None or block.start is not None
        if block.times is not None:
            times = np.asarray(block.times)
        else:
            times = np.arange(len(readings)) * (block.step or 0.0)
            times += arrival - times[-1] if block.start is None else block.start
        if self._timed:  # The message that was least delayed says most about the clock.
            offset, before = round(float(times.max()) - arrival, 3), self._seen.clock_offset_s
            self._seen.clock_offset_s = offset if before is None else max(before, offset)
        if len(self._times) >= _KEPT_SAMPLES:
            return
        # A logger's sliding window repeats samples. Only a stamp in whole seconds may rightly come again.
        goes_on = not self._timed or (
            times[0] % 1 == 0 and times[0] in self._times[-1:] and np.ptp(times) == 0
        )
        for time, reading in zip(times[:_KEPT_SAMPLES].tolist(), readings.tolist(), strict=False):
            if goes_on or (round(time, 5), reading) not in self._earlier:
                self._times.append(time)
                self._readings.append(reading)
        self._earlier.update(zip((round(time, 5) for time in times.tolist()), readings.tolist(), strict=True))

    def _stream_warnings(self, seconds: float) -> Iterator[str]:
        seen = self._seen
        if not self._live and not (seen.rejected and not seen.messages):
            only = "Only a retained message" if seen.messages else "Nothing for this member"
            yield (
                f"{only} came in {duration(seconds)}. Check the sensor, its topic and tags, and the "
                "broker's access rules. For a slow sensor, give a longer --listen."
            )
        for cause, count in self._rejections.most_common():
            yield f"Rejected {count:,} of its messages: {cause}."
        if abs(offset := seen.clock_offset_s or 0.0) > _FAR_CLOCK:
            like_a_zone = 900 < abs(offset) < 15 * 3600 and abs(math.remainder(offset, 900)) < _FAR_CLOCK
            yield (
                f"The sensor's clock is {duration(abs(offset))} {'ahead of' if offset > 0 else 'behind'} "
                f"this machine's. Check {'timezone' if like_a_zone else 'time_unit'} and both clocks."
            )

    def _signal_warnings(self, noise: Noise | None) -> Iterator[str]:
        seen = self._seen
        if kind := seen.implausible:
            yield f"It sends {FAULT_WORDS[kind]}, so its verdict would be insufficient-data. {REMEDIES[kind]}"
        if self._missing:
            yield f"{self._missing:,} of {seen.samples:,} readings are missing. Check the sensor."
        if self._outside:
            yield (
                f"{self._outside:,} of {seen.samples:,} readings lie at or outside the stroke. "
                "Check range, unit and scale."
            )
        if noise is None:
            return
        if np.nanmin(self._readings) == np.nanmax(self._readings):
            yield "The reading never changed. Move the sensor a little to see that it is not stuck."
        if _NEAR_TRIGGER * noise.gate >= self._trigger:
            yield (
                f"The noise comes near the event trigger, a change of {self._in_unit(self._trigger, 3):g} "
                f"{seen.unit} in the reading, and may start false events. Lessen it, or raise event_trigger."
            )
        if noise.gate > self._widest_gate:
            yield "A gate that hid all this noise could hide yielding too, so a smaller one is suggested."
