"""What can go wrong between a brace and the agent: each row of the study spoils signals in one way."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import butter, lfilter

REST = 30
"""Seconds before and after the shaking."""
STOP = 25.0


@dataclass(frozen=True)
class Signal:
    """`times` are true seconds, and `motion` is what the sensor feels, in mm, before its own noise."""

    times: np.ndarray
    motion: np.ndarray
    noise: float = 0.01
    resolution: float = 0.001
    keys: dict = field(default_factory=dict)
    clock: float = 0.0
    """How far the sensor's clock is ahead."""
    delays: np.ndarray | None = None
    """The seconds for which each sample is held back."""
    after_noise: Callable = lambda signal, readings: (signal, readings)

    def only(self, kept):
        return replace(self, times=self.times[kept], motion=self.motion[kept])

    def moving(self, motion):
        return replace(self, motion=motion)

    def read(self, random):
        """The signal as it is sent, and its readings."""
        noisy = self.motion + random.normal(0, self.noise, len(self.motion))
        return self.after_noise(self, np.round(noisy / self.resolution) * self.resolution)

    def strongest(self, random):
        """A time in the strong part of the shaking."""
        effort = np.cumsum(np.diff(self.motion) ** 2)
        return self.times[np.searchsorted(effort, random.uniform(0.15, 0.7) * effort[-1])]

    @property
    def rate(self):
        return round(1 / np.median(np.diff(self.times)))


def at_rest_around(motion, rate):
    padded = np.concatenate([np.zeros(REST * rate), motion, np.full(REST * rate, motion[-1])])
    return Signal(np.arange(len(padded)) / rate, padded)


def sampled(rate, **sensor):
    def spoil(signal, random):
        every = max(1, signal.rate // rate)
        return replace(signal.only(slice(random.randint(every), None, every)), **sensor)

    return spoil


def averaged(rate):
    def spoil(signal, _):
        size = signal.rate // rate
        means = signal.motion[: len(signal.motion) // size * size].reshape(-1, size).mean(axis=1)
        return replace(signal, times=signal.times[size - 1 :: size][: len(means)], motion=means)

    return spoil


def scaled(factor):
    return lambda signal, _: signal.moving(factor * signal.motion)


def lets_go(holds):
    def spoil(signal, random):
        before = signal.times < signal.strongest(random)
        return signal.moving(np.where(before, signal.motion, holds * signal.motion[before][-1]))

    return spoil


def backlash(signal, _):
    position, followed = 0.0, []
    for value in signal.motion.tolist():
        position = min(max(position, value - 1.5), value + 1.5)
        followed.append(position)
    return signal.moving(np.array(followed))


def stop(signal, _):
    return replace(signal, motion=signal.motion.clip(-STOP, STOP), keys={"range": ["-26 mm", "26 mm"]})


def clips(**keys):
    def cut(signal, readings):
        return signal, readings.clip(-STOP, STOP)

    return lambda signal, _: replace(signal, after_noise=cut, keys=keys)


def hum(signal, _):
    """It would do damage if it were motion, so the config says what it is."""
    return replace(
        signal, motion=signal.motion + 0.5 * np.sin(2 * np.pi * 60 * signal.times), keys={"tone": "hum"}
    )


def both(first, second):
    return lambda signal, random: second(first(signal, random), random)


def wiper(signal, random):
    """It loses contact for one sample in a hundred of the shaking."""
    drops = (
        (random.uniform(size=len(signal.times)) < 0.01) & (signal.times > REST) & (signal.times < REST + 20)
    )
    return signal.moving(signal.motion - 15 * drops)


def soft(signal, _):
    return signal.moving(50 * np.tanh(signal.motion / 50))


def low_pass(signal, _):
    return signal.moving(lfilter(*butter(2, 1, fs=signal.rate), signal.motion))


def dark(seconds=None, tare=False, clock=0.0):
    """From before the shaking until after it."""

    def spoil(signal, _):
        before, after = signal.times < REST - 10, signal.times > signal.times[-1] - REST + 10
        pause = max(0, (seconds or 0) - (signal.times[after][0] - REST + 10))
        motion = signal.motion - after * tare * signal.motion[-1]
        return replace(signal, times=signal.times + after * pause, motion=motion, clock=clock).only(
            before | after
        )

    return spoil


def triggered(late, together=True):
    """A heartbeat every 10 s, and a record from 3 s before the first 1 mm to 5 s after the last.

    Loggers that trigger `together` also record where they do not move that much themselves.
    """

    def spoil(signal, _):
        times, rate = signal.times, signal.rate
        moved = times[np.flatnonzero(np.abs(signal.motion[rate // 4 :] - signal.motion[: -(rate // 4)]) > 1)]
        moved = moved if len(moved) or not together else [REST, times[-1] - REST]
        record = (times > min(moved, default=np.inf) - 3) & (times < max(moved, default=0) + 5)
        heartbeat = np.arange(len(times)) % (10 * rate) == 0
        kept = record | heartbeat
        sent_at = times[record][-1] + 15 * late if record.any() else 0
        delays = np.where(record & ~(heartbeat & late), sent_at - times, 0)
        return replace(signal.only(kept), keys={"logging": "triggered"}, delays=delays[kept])

    return spoil


def record_lost(signal, _):
    return replace(signal.only(slice(0, None, 10 * signal.rate)), keys={"logging": "triggered"})


def bursts(period):
    """A gateway stamps each sample as it unpacks it, a fifth of a millisecond after the last."""

    def spoil(signal, random):
        size = max(1, round(period * signal.rate))
        burst, place = np.divmod(np.arange(len(signal.times)), size)
        arrivals = (np.arange(burst[-1] + 1) + 1 + random.uniform(0, 0.1, burst[-1] + 1)) * size / signal.rate
        return replace(signal, times=arrivals[burst] + 2e-4 * place)

    return spoil


def on_change(signal, _):
    """Sends a reading that is 0.1 mm from the last one sent, and one every 10 s in any case."""

    def thin(signal, readings):
        kept, last, sent_at = [], np.inf, 0.0
        for index, (time, value) in enumerate(zip(signal.times.tolist(), readings.tolist(), strict=True)):
            if abs(value - last) >= 0.1 or time - sent_at >= 10:
                kept.append(index)
                last, sent_at = value, time
        return signal.only(kept), readings[kept]

    return replace(signal, after_noise=thin, keys={"logging": "on-change"})


def lossy(signal, random):
    seconds = signal.times.astype(int)
    return signal.only((random.uniform(size=seconds[-1] + 1) >= 0.01)[seconds])


def short_gap(signal, random):
    start = signal.strongest(random)
    return signal.only((signal.times < start) | (signal.times >= start + 4))


def reboots(signal, _):
    down = signal.times[-1] - REST + 10
    tared = signal.motion - (signal.times > down) * signal.motion[-1]
    return signal.moving(tared).only((signal.times < down) | (signal.times > down + 8))


@dataclass(frozen=True)
class Row:
    name: str
    spoil: Callable
    whole_site: bool = True
    """Otherwise one leg of each chevron is spoilt."""
    partners: bool = False
    promise: str = "caught"
    """"caught" allows no false reuse. "sound" also keeps false alarms under 2 %. "none" promises nothing."""
    rate: int = 100
    draws: int = 1
    """Of each earthquake, where chance has a large say."""


def _one_leg(name, spoil, partners=False, promise="caught"):
    return Row(name, spoil, False, partners, promise)


ROWS = [
    Row("No fault", sampled(100), promise="sound"),
    Row("No fault, with partners", sampled(100), partners=True, promise="sound"),
    Row("No fault, at 200 Hz", sampled(200), promise="sound", rate=200),
    Row("No fault, at 50 Hz", sampled(50), promise="sound"),
    Row("No fault, at 20 Hz", sampled(20), promise="sound"),
    Row("No fault, in steps of 0.1 mm", sampled(100, resolution=0.1), partners=True, promise="sound"),
    Row("No fault, with 0.05 mm of noise", sampled(100, noise=0.05), partners=True, promise="sound"),
    Row("Triggered, the record before newer heartbeats", triggered(late=False), promise="sound"),
    Row("Triggered, the record after newer heartbeats", triggered(late=True), promise="sound"),
    Row("Triggered each by itself, with partners", triggered(True, False), partners=True),
    Row("Triggered each by itself", triggered(True, together=False)),
    Row("Stamped in bursts every 0.05 s", bursts(0.05), promise="sound"),
    Row("Stamped in bursts every 0.25 s", bursts(0.25), promise="sound"),
    Row("Reports on a change of 0.1 mm", on_change, promise="sound"),
    Row("1 % of messages lost, with partners", lossy, partners=True, promise="sound", draws=5),
    Row("1 % of messages lost", lossy),
    _one_leg("A gap of 4 s, with partners", short_gap, partners=True),
    _one_leg("A reboot with tare after the event", reboots, promise="sound"),
    Row("Hum of 0.5 mm", hum, partners=True, promise="sound"),
    Row("Noise with a deviation of 0.2 mm", sampled(100, noise=0.2), partners=True),
    _one_leg("Dead, with its usual noise", scaled(0)),
    _one_leg("Dead, at 20 Hz", both(scaled(0), sampled(20))),
    _one_leg("Dead, in steps of 0.1 mm", both(scaled(0), sampled(100, noise=0.03, resolution=0.1))),
    _one_leg("Dead, with 0.05 mm of noise", both(scaled(0), sampled(100, noise=0.05))),
    _one_leg("Dead, with 0.2 mm of noise", both(scaled(0), sampled(100, noise=0.2))),
    _one_leg("Dead, with hum", both(scaled(0), hum)),
    _one_leg("Dead, and reports on change", lambda s, r: on_change(scaled(0)(s, r), r)),
    _one_leg("Lets go, and springs to zero", lets_go(holds=False)),
    _one_leg("Lets go, and holds", lets_go(holds=True)),
    _one_leg("Lets go, with 0.05 mm of noise", both(lets_go(holds=False), sampled(100, noise=0.05))),
    _one_leg("A wiper that drops out by 15 mm", wiper),
    _one_leg("A triggered record never comes", record_lost),
    Row("A stop at 25 mm, inside `range`", stop),
    Row("Clips at 25 mm, with no `range`", clips()),
    Row("Clips at 25 mm, with `range`", clips(range=["-25 mm", "25 mm"])),
    *(Row(f"Sampled at {rate} Hz", sampled(rate)) for rate in (1, 2, 5, 10)),
    *(Row(f"Averaged to {rate} Hz", averaged(rate)) for rate in (1, 5)),
    Row("The site is dark for 10 minutes, and tares", dark(600, tare=True)),
    Row("The site is dark for 30 minutes", dark(1800)),
    _one_leg("A clock 60 s ahead, and dark in the shaking", dark(clock=60)),
    _one_leg("A clock 60 s behind, and dark in the shaking", dark(clock=-60)),
    _one_leg("Inches taken for mm, with partners", scaled(1 / 25.4), partners=True),
    _one_leg("A scale of 0.1, with partners", scaled(0.1), partners=True),
    _one_leg("A mount that passes 0.7, with partners", scaled(0.7), partners=True),
    _one_leg("Backlash of 3 mm, with partners", backlash, partners=True),
    _one_leg("Inches taken for mm", scaled(1 / 25.4), promise="none"),
    _one_leg("A scale of 0.1", scaled(0.1), promise="none"),
    _one_leg("A mount that passes 0.7", scaled(0.7), promise="none"),
    _one_leg("Backlash of 3 mm", backlash, promise="none"),
    Row("Soft saturation at 50 mm in all sensors", soft, promise="none"),
    Row("A low-pass filter at 1 Hz in all sensors", low_pass, promise="none"),
]


def _measured(name, spoil, whole_site=True, promise="caught"):
    return Row(f"Measured: {name}", spoil, whole_site, promise=promise, rate=1000)


MEASURED_ROWS = [
    _measured("no fault", sampled(1000, noise=0.02), promise="sound"),
    _measured("no fault, in steps of 0.1 mm", sampled(1000, noise=0.02, resolution=0.1), promise="sound"),
    _measured("no fault, at about 50 Hz", sampled(50), promise="sound"),
    _measured("reports on a change of 0.1 mm", on_change, promise="sound"),
    _measured("stamped in bursts every 0.25 s", bursts(0.25), promise="sound"),
    *(_measured(f"sampled at about {rate} Hz", sampled(rate)) for rate in (20, 10, 5)),
    _measured("sampled at 1 Hz", sampled(1), promise="none"),
    _measured("a stop at 25 mm", clips()),
    _measured("a gap of 4 s", short_gap, whole_site=False),
    _measured("dead", scaled(0), whole_site=False),
    _measured("lets go, and springs to zero", lets_go(holds=False), whole_site=False),
    _measured("lets go, and holds", lets_go(holds=True), whole_site=False),
]
"""For `measured_quakes`, at their own rates. Where one member is spoilt, it is the one that moves most."""
