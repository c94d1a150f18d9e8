"""When a shaking is due for a review, and when it has ended."""

from collections.abc import Callable, Sequence

from shm_agent.common.shelf import NEVER
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.thresholds import yield_deformation
from shm_agent.site.observation import AROUND
from shm_agent.site.shakings import LONGEST_SHAKING, Shaking

_GRACE = 3.0  # seconds to wait after the last member has come to rest
_GRACE_FOR_LAGGARDS = 10.0
_LOOK_AGAIN = 2.0  # seconds between reviews of a shaking that goes on, at the least
_LOOK_AT_LEISURE = 60.0  # the same while every member stays elastic
_PAUSE_FOR_EACH = 0.05  # seconds between reviews for each sensor, so that they take a small share of the time
_FEW = 24  # sensors, whose review need never wait


class ReviewTiming:
    """`now` is a monotonic time in seconds."""

    def __init__(self, live: bool, site_time: Callable[[], float]) -> None:
        self._live, self._time = live, site_time
        self.sensors: Sequence[Monitor] = ()
        self.held = 0.0
        """Seconds for which blocks wait to be counted, which serve as grace too."""
        self.stirred_at: float | None = None
        """When something last happened that a shaking's end waits for."""
        self.reviewed_at = self.moving_since = NEVER

    def may_review(self, now: float, urgent: bool) -> bool:
        """`urgent` says that an event has ended, or that a doubt may have come or gone."""
        if not self._live:
            return False
        waited, pause = now - self.reviewed_at, len(self.sensors) * _PAUSE_FOR_EACH
        moving = [monitor for monitor in self.sensors if monitor.shaking]
        if urgent:
            return len(self.sensors) <= _FEW or waited >= pause or not moving
        if not moving:  # The rest after a shaking is coming in, which seldom changes anything.
            return waited >= max(AROUND / 2, pause)
        grave = any(
            m.open_event and (m.open_event.faults or m.history.yields_in(m.open_event)) for m in moving
        )
        if self.reviewed_at < self.moving_since:
            waited = now - self.moving_since
        return waited >= max(_LOOK_AGAIN if grave else _LOOK_AT_LEISURE, pause)

    def has_ended(self, shaking: Shaking, longest: float, now: float) -> bool:
        full = shaking.end - shaking.start >= longest - 1e-3
        last = (shaking.end if full else shaking.start + longest) + AROUND
        all_heard, passed, restless = True, True, False
        for monitor in self.sensors:
            end = monitor.sensor.record.end - shaking.offsets.get(monitor.member.id, 0.0)
            if monitor.shaking and end < last:
                # An aftershock that follows at once holds this one open too, or its verdicts would be stale.
                if not (shaking.matters and is_restless(monitor)):
                    return False
                restless = True
            all_heard &= end >= shaking.end - AROUND * restless or monitor.sensor.state.silent
            passed &= end >= last or monitor.sensor.state.silent
        if not self._live:
            return all_heard and not restless and self._time() >= shaking.end + AROUND
        if self.stirred_at is None:
            self.stirred_at = now
        grace = AROUND if restless else _GRACE - self.held if all_heard else _GRACE_FOR_LAGGARDS
        return (passed and self._time() >= last) or now - self.stirred_at >= grace


def is_restless(monitor: Monitor) -> bool:
    """It has moved for longer than any earthquake lasts, and is elastic now."""
    counter, event = monitor.history.counter, monitor.open_event
    recent = counter.motion.now.recent_range * monitor.member.metres_per_reading
    return bool(
        event and event.end - event.start > LONGEST_SHAKING and recent < 2 * yield_deformation(monitor.member)
    )
