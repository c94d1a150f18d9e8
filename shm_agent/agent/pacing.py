"""When to commit: at once for an alert, promptly in an event, and rarely while quiet, for the SD card."""

from enum import Enum, auto

from shm_agent.agent.inflight_window import PAUSE

_IN_EVENT = 0.5
_EARLY_COMMITS = 100
_RETRY = 1.0


class CommitCause(Enum):
    URGENT = auto()
    ROUTINE = auto()
    PAUSE = auto()
    """The stream has stopped, perhaps because the broker waits for us."""
    STOP = auto()


class CommitPacer:
    """Times are monotonic. Commits at a pause draw on an allowance that refills at the routine rate."""

    def __init__(self, interval: float, now: float, gather: float = 0.0) -> None:
        """A large site lets so many seconds `gather` between the commits of an event."""
        self._interval, self._gather = interval, gather
        self._committed_at = self._message_at = now
        self._allowance = float(_EARLY_COMMITS)
        self._pause_is_new = False
        self._retry_at: float | None = None

    def heard(self, now: float) -> None:
        self._message_at, self._pause_is_new = now, True

    def allows(self, now: float, shaking: bool) -> bool:
        """Whether an alert is worth a commit yet."""
        return not shaking or now - self._committed_at >= self._gather

    def due(self, now: float, *, urgent: bool, shaking: bool, held_up: bool = False) -> CommitCause | None:
        """`held_up` is whether the broker may be waiting for our acknowledgements."""
        if self._retry_at is not None:
            return CommitCause.URGENT if now >= self._retry_at else None
        if urgent or (shaking and (held_up or now - self._committed_at >= max(_IN_EVENT, self._gather))):
            return CommitCause.URGENT
        paused = self._pause_is_new and now - self._message_at >= PAUSE
        if (paused or held_up) and self._allowance >= 1:
            return CommitCause.PAUSE
        return CommitCause.ROUTINE if now - self._committed_at >= self._interval else None

    def committed(self, now: float, cause: CommitCause) -> None:
        refill = (now - self._committed_at) / self._interval
        self._allowance = min(self._allowance + refill, _EARLY_COMMITS) - (cause is CommitCause.PAUSE)
        self._pause_is_new &= cause is not CommitCause.PAUSE or now - self._message_at < PAUSE
        self._committed_at, self._retry_at = now, None

    def failed(self, now: float) -> None:
        self._retry_at = now + _RETRY
