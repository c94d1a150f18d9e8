"""Where the running service answers commands, and shows the status page each sensor's latest minute."""

import threading
import time
from collections.abc import Callable

import numpy as np

from shm_agent.agent.actions import Steps, carry_out
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.samples import Floats
from shm_agent.monitor.monitor import Monitor
from shm_agent.settings import Settings
from shm_agent.store.requests import Request

_MINUTE = 60.0
_FRESH_FOR = 2.0
_MOST_POINTS = 600
_TRACES_AT_ONCE = 16
_NOTHING = np.empty(0), np.empty(0)


class RequestDesk:
    """One request at a time, in steps, so that no alert waits for it."""

    def __init__(self, runner: SiteRunner, reload: Callable[[], Settings] | None) -> None:
        self._runner, self._reload = runner, reload
        self._job: tuple[int, Steps] | None = None
        runner.also_write(lambda: runner.store.requests.clear_abandoned())

    def waiting(self) -> tuple[int, Request] | None:
        runner = self._runner
        return None if self._job or runner.urgent else runner.store.requests.oldest()

    def take_up(self, number: int, request: Request, now: float) -> None:
        runner = self._runner
        runner.also_write(lambda: runner.store.requests.take(number))
        self._job = number, carry_out(runner, request, now, self._reload)

    def work(self) -> bool:
        """Returns whether there is more to do."""
        if self._job is None:
            return False
        runner, (number, steps) = self._runner, self._job
        try:
            next(steps)
        except StopIteration as done:
            answer, self._job = done.value, None
            runner.also_write(lambda: runner.store.requests.answer(number, answer))
        return True


class LatestMinute:
    """Any thread may ask. The loop does the reading, and only while someone is looking."""

    def __init__(self, runner: SiteRunner, wake: Callable[[], None]) -> None:
        self._runner, self._wake = runner, wake
        self._readings: dict[str, tuple[Floats, Floats]] = {}
        self._wanted: list[str] = []
        self._read_at = -_FRESH_FOR
        self._ready, self._asking = threading.Event(), threading.Lock()

    def of(self, member: str) -> tuple[Floats, Floats]:
        """Times in seconds, and deformations in millimetres. A gap has a NaN."""
        with self._asking:
            if time.monotonic() - self._read_at > _FRESH_FOR:
                self._ready.clear()
                self._wanted = [monitor.member.id for monitor in self._runner.site.sensors]
                self._wake()
                self._ready.wait(_FRESH_FOR)
                self._read_at = time.monotonic()
        return self._readings.get(member, _NOTHING)

    def work(self) -> bool:
        if not (wanted := self._wanted):
            return False
        for _ in range(min(len(wanted), _TRACES_AT_ONCE)):
            member = wanted.pop()
            self._runner.release(member)
            self._readings[member] = _latest(self._runner.monitors[member])
        if not wanted:
            self._ready.set()
        return bool(wanted)


def _latest(monitor: Monitor) -> tuple[Floats, Floats]:
    end = monitor.sensor.record.end
    samples, still, *_ = monitor.history.trace(max(end - _MINUTE, monitor.proof.since), end)
    times, readings, _ = samples.between(end - _MINUTE, end)
    pauses = np.flatnonzero(np.diff(times) > monitor.history.counter.screener.screen.gap_limit)
    gaps = [times[at] for at in pauses if not any(first <= times[at] < last for first, last in still)]
    if (size := -(-2 * len(times) // _MOST_POINTS)) > 2:
        groups = np.pad(readings, (0, -len(readings) % size), "edge").reshape(-1, size)
        extremes = np.array([groups.argmin(1), groups.argmax(1)]) + size * np.arange(len(groups))
        kept = np.unique(extremes.clip(max=len(times) - 1))
        times, readings = times[kept], readings[kept]
    breaks = times.searchsorted(gaps, "right")
    times, readings = np.insert(times, breaks, gaps), np.insert(readings, breaks, np.nan)
    return times, (readings - monitor.history.counter.ledger.zero) * monitor.member.metres_per_reading * 1e3
