"""How many unacknowledged messages the broker really sends, which may be fewer than we ask for."""

import logging

log = logging.getLogger(__name__)

PAUSE = 1.5
"""Seconds without a message: longer than a sensor that reports each second is ever silent."""
_SHORT_PAUSE = 0.25
_PAUSE_IN_EVENT = 0.04
_PROMPT = 0.6  # seconds after an acknowledgement within which a message counts as released by it
_RELEARN_AFTER = 3600.0


class Window:
    """A broker does not say that it waits for us: its stream just stops. Times are monotonic.

    A stream has met a window if it stops twice at its highest count, and both times goes on as soon as we
    acknowledge. We wait long the first time and briefly the second, so that no sensor's rhythm fits both.
    """

    def __init__(self, expected: int) -> None:
        self.size = self._expected = expected
        self._count = self._highest = self._suspected = 0
        self._grew_at = self._learnt_at = 0.0
        self._trial: tuple[int, float] | None = None
        self._logged = False

    @property
    def room(self) -> int:
        """Messages until three quarters are used, when a commit is due."""
        return -(-3 * self.size // 4) - self._count

    def may_be_full(self, now: float, shaking: bool) -> bool:
        """Whether it is worth a commit to find out. An earthquake is no time to spare the SD card."""
        pause = _PAUSE_IN_EVENT if shaking else _SHORT_PAUSE if self._count == self._suspected else PAUSE
        return 0 < self._count == self._highest and now - self._grew_at >= pause

    def filled_to(self, count: int, first_came_at: float, now: float) -> None:
        """`count` messages are unacknowledged."""
        if count == self._count:
            return
        if self._trial:
            (stopped_at, acknowledged_at), self._trial = self._trial, None
            released = first_came_at - acknowledged_at < _PROMPT
            if released and stopped_at == self._suspected:
                self._learn(stopped_at, now)
            self._suspected = stopped_at if released and stopped_at < self.size else 0
        if count > self.size or now - self._learnt_at > _RELEARN_AFTER:
            self.size = self._expected
        self._count, self._highest, self._grew_at = count, max(count, self._highest), now

    def emptied(self, now: float) -> None:
        """All are acknowledged."""
        if self.may_be_full(now, shaking=False):
            self._trial = self._count, now
        self._count = 0

    def _learn(self, size: int, now: float) -> None:
        self.size, self._learnt_at = size, now
        if not self._logged:
            self._logged = True
            log.warning(
                "the broker seems to send only %d messages before it waits for us, which takes many more "
                "writes to the disk; raise its limit of messages in flight",
                size,
            )
