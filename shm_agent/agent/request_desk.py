"""Where the running service answers commands, and shows the status page each sensor's latest minute."""

import threading
import time
from collections.abc import Callable

import numpy as np

from shm_agent.agent.actions import Steps, carry_out
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.samples import Floats
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.trace import trace
from shm_agent.settings import Settings
from shm_agent.store.requests import Request

_MINUTE = 60.0
_FRESH_FOR = 2.0
_MOST_POINTS = 600
_TRACES_AT_ONCE = 16
_NOTHING = np.empty(0), np.empty(0)


class RequestDesk:
    """One request at a time, in steps, so that no alert waits for it."""

    def __init__(self, station: SiteRunner, reload: Callable[[], Settings] | None) -> None:
        self._station, self._reload = station, reload
        self._job: tuple[int, Steps] | None = None
        station.also_write(lambda: station.store.requests.clear_abandoned())

    def waiting(self) -> tuple[int, Request] | None:
        station = self._station
        return None if self._job or station.urgent else station.store.requests.oldest()

    def take_up(self, number: int, request: Request, now: float) -> None:
        station = self._station
        station.also_write(lambda: station.store.requests.take(number))
        self._job = number, carry_out(station, request, now, self._reload)

    def work(self) -> bool:
        """Returns whether there is more to do."""
        if self._job is None:
            return False
        station, (number, steps) = self._station, self._job
        try:
            next(steps)
        except StopIteration as done:
            answer, self._job = done.value, None
            station.also_write(lambda: station.store.requests.answer(number, answer))
        return True


class LatestMinute:
    """Any thread may ask. The loop does the reading, and only while someone is looking."""

    def __init__(self, station: SiteRunner, wake: Callable[[], None]) -> None:
        self._station, self._wake = station, wake
        self._readings: dict[str, tuple[Floats, Floats]] = {}
        self._wanted: list[str] = []
        self._read_at = -_FRESH_FOR
        self._ready, self._asking = threading.Event(), threading.Lock()

    def of(self, member: str) -> tuple[Floats, Floats]:
        """Times in seconds, and deformations in millimetres. A gap has a NaN."""
        with self._asking:
            if time.monotonic() - self._read_at > _FRESH_FOR:
                self._ready.clear()
                self._wanted = list(self._station.site.readers)
                self._wake()
                self._ready.wait(_FRESH_FOR)
                self._read_at = time.monotonic()
        return self._readings.get(member, _NOTHING)

    def work(self) -> bool:
        if not (wanted := self._wanted):
            return False
        for _ in range(min(len(wanted), _TRACES_AT_ONCE)):
            member = wanted.pop()
            self._station.release(member)
            self._readings[member] = _latest(self._station.monitors[member])
        if not wanted:
            self._ready.set()
        return bool(wanted)


def _latest(monitor: Monitor) -> tuple[Floats, Floats]:
    end = monitor.channel.record.end
    samples, still = trace(monitor.channel, end - _MINUTE, end, monitor.history.floor)
    times, readings, _ = samples.between(end - _MINUTE, end)
    pauses = np.flatnonzero(np.diff(times) > monitor.history.counter.sifter.screen.gap_limit)
    gaps = [times[at] for at in pauses if not any(first <= times[at] < last for first, last in still)]
    if (size := -(-2 * len(times) // _MOST_POINTS)) > 2:
        groups = np.pad(readings, (0, -len(readings) % size), "edge").reshape(-1, size)
        extremes = np.array([groups.argmin(1), groups.argmax(1)]) + size * np.arange(len(groups))
        kept = np.unique(extremes.clip(max=len(times) - 1))
        times, readings = times[kept], readings[kept]
    breaks = times.searchsorted(gaps, "right")
    times, readings = np.insert(times, breaks, gaps), np.insert(readings, breaks, np.nan)
    return times, (readings - monitor.history.counter.ledger.zero) * monitor.member.metres_per_reading * 1e3
