"""When a shaking is due for a review, and when it has ended."""

from collections.abc import Callable, Sequence

from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.thresholds import yield_deformation
from shm_agent.site.motion_measures import AROUND
from shm_agent.site.shaking import LONGEST_SHAKING, Shaking

_GRACE = 3.0  # seconds to wait after the last member has come to rest
_GRACE_FOR_LAGGARDS = 10.0
_LOOK_AGAIN = 2.0  # seconds between reviews of a shaking that goes on, at the least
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

    def may_review(self, waited: float, urgent: bool) -> bool:
        if not self._live:
            return False
        pause = len(self.sensors) * _PAUSE_FOR_EACH
        if urgent:
            return len(self.sensors) <= _FEW or waited >= pause or not any(m.shaking for m in self.sensors)
        return waited >= max(_LOOK_AGAIN, pause) and any(
            event and (event.faults or m.history.counter.yields_in(event))
            for m in self.sensors
            if (event := m.open_event)
        )

    def has_ended(self, shaking: Shaking, longest: float, now: float) -> bool:
        full = shaking.cut or shaking.end - shaking.start >= longest - 1e-3
        last = (shaking.end if full else shaking.start + longest) + AROUND
        all_heard, passed, restless = True, True, False
        for monitor in self.sensors:
            end = monitor.channel.record.end - shaking.offsets.get(monitor.member.id, 0.0)
            if monitor.shaking and end < last:
                # An aftershock that follows at once holds this one open too, or its verdicts would be stale.
                if not (shaking.matters and is_restless(monitor)):
                    return False
                restless = True
            all_heard &= end >= shaking.end - AROUND * restless or monitor.channel.state.silent
            passed &= end >= last or monitor.channel.state.silent
        if not self._live:
            return all_heard and not restless and self._time() >= shaking.end + AROUND
        if self.stirred_at is None:
            self.stirred_at = now
        grace = AROUND if restless else _GRACE - self.held if all_heard else _GRACE_FOR_LAGGARDS
        ended = (passed and self._time() >= last) or now - self.stirred_at >= grace
        shaking.cut |= ended and restless
        return ended


def is_restless(monitor: Monitor) -> bool:
    """It has moved for longer than any earthquake lasts, and is elastic now."""
    counter, event = monitor.history.counter, monitor.open_event
    recent = counter.motion.now.recent_range * monitor.member.metres_per_reading
    return bool(
        event and event.end - event.start > LONGEST_SHAKING and recent < 2 * yield_deformation(monitor.member)
    )
