"""How many unacknowledged messages the broker really sends, which may be fewer than we ask for."""

import logging
from typing import NamedTuple

log = logging.getLogger(__name__)

PAUSE = 1.5
"""Seconds without a message: longer than a sensor that reports each second is ever silent."""
_BRIEF, _GAP, _LONGER = 0.04, 0.12, 0.25  # shorter pauses; a gap outlasts the subscriber's rest between reads
_LARGE_BURST = 100  # messages: at this size, waiting out a PAUSE could overflow a broker's queue
_PROMPT = 0.6  # seconds after an acknowledgement within which a message may have been released by it
_JITTER = 0.03  # seconds by which a broker's answers differ
_FEWEST_TRIALS, _MOST_TRIALS = 3, 6
_RUSH = 10  # messages, more than which a slow stream does not bring within a gap
_FIRST_TRUST, _LONGEST_TRUST = 60.0, 3600.0  # seconds until a learnt window is tried again


class _Trial(NamedTuple):
    """The stream stopped at `stopped_at`, and `pause` seconds later we acknowledged."""

    stopped_at: int
    pause: float
    acknowledged_at: float
    delay: float = 0.0
    """From then until the next message."""


class InflightWindow:
    """A broker does not say that it waits for us: its stream just stops. Times are monotonic.

    When the stream stops at its highest count, we acknowledge. If it stops there again, we do so after
    other pauses. A window then goes on as promptly as before, whereas a sensor keeps its own time.
    While we wait, the broker's queue fills, so the first pause is long only for a slow stream.
    Mosquitto 2.0 answers with its whole queue, and so never stops at the same count twice.
    """

    def __init__(self, expected: int) -> None:
        self.size = self._expected = expected
        self._count = self._highest = self._tried = self._burst = self._usual_burst = 0
        self._grew_at = self._burst_at = self._emptied_at = self._trusted_until = 0.0
        self._trust = _FIRST_TRUST
        self._running: _Trial | None = None
        self._trials: list[_Trial] = []
        self._learnt = 0
        self._overshot = False

    @property
    def room(self) -> int:
        """Messages until three quarters are used, when a commit is due."""
        return -(-3 * self.size // 4) - self._count

    @property
    def in_a_hurry(self) -> bool:
        """Whether a short pause would be worth a commit."""
        return self._at_limit and self._patience < PAUSE

    def may_be_full(self, now: float, shaking: bool) -> bool:
        """Whether it is worth a commit to find out. An earthquake is no time to spare the SD card."""
        pause = _BRIEF if shaking and not self._suspected else self._patience
        return self._at_limit and now - self._grew_at >= pause

    def needs_second_look(self, now: float) -> bool:
        """Whether a commit now could settle the matter, which saves more commits than it takes."""
        return self._suspected and self.may_be_full(now, shaking=False)

    def filled_to(self, count: int, first_came_at: float, now: float) -> None:
        """`count` messages are unacknowledged."""
        if count == self._count:
            return
        if trial := self._running:
            self._running = None
            self._judge(trial._replace(delay=first_came_at - trial.acknowledged_at), now)
        # A burst ends at a gap, or after a PAUSE, so that a slow and even stream makes no large one.
        if first_came_at - self._grew_at >= _GAP or now - self._burst_at >= PAUSE:
            if self._count:  # It went on unacknowledged, so that is the sensors' own rhythm.
                self._usual_burst = max(self._usual_burst, self._burst)
            self._burst, self._burst_at = 0, now
        if self._trials and count > (last := self._trials[-1]).stopped_at >= _RUSH:
            self._overshot |= last.delay < _JITTER and now - last.acknowledged_at < _GAP
        is_answer = self._overshot and first_came_at - self._emptied_at < _GAP
        is_outdated = now > self._trusted_until or (count > self.size and not is_answer)
        if self.size < self._expected and is_outdated:
            self.size, self._highest, self._usual_burst = self._expected, self.size, 0
        self._burst += count - self._count
        self._count, self._highest, self._grew_at = count, max(count, self._highest), now

    def emptied(self, now: float) -> None:
        """All are acknowledged."""
        pause = now - self._grew_at
        is_news = self._count > self._tried or self._suspected or pause >= PAUSE
        if self._at_limit and self.room > 0 and pause >= _BRIEF and is_news:
            stopped_at = self._trials[-1].stopped_at if self._suspected else self._count
            self._running, self._tried = _Trial(min(stopped_at, self._count), pause, now), self._count
        self._count, self._emptied_at = 0, now

    @property
    def _at_limit(self) -> bool:
        return self._count > 0 and (self._count == self._highest or self._overshot)

    @property
    def _suspected(self) -> bool:
        return bool(self._trials) and (self._trials[-1].stopped_at == self._count or self._overshot)

    @property
    def _patience(self) -> float:
        if self._suspected:
            return _LONGER if len(self._trials) % 2 == 0 and self._trials[0].pause < _LONGER else _BRIEF
        is_fast = self._burst > 2 * self._usual_burst or self._usual_burst >= _LARGE_BURST
        return _GAP if is_fast and self._count > self._tried else PAUSE

    def _judge(self, trial: _Trial, now: float) -> None:
        earlier = [each for each in self._trials if each.stopped_at == trial.stopped_at]
        is_prompt = trial.delay < (_GAP if self._overshot else _PROMPT)
        if is_prompt and _keep_our_time(earlier, trial):
            # A stop after an overshoot says only that the window is no larger.
            largest = self._learnt if self._overshot and self._learnt else trial.stopped_at
            self._learn(min(trial.stopped_at, largest), now)
        elif is_prompt and len(earlier) + 1 < _MOST_TRIALS:
            self._trials = [*earlier, trial]
        else:
            self._trials, self._usual_burst = [], max(self._usual_burst, self._burst)
            self._overshot = False

    def _learn(self, size: int, now: float) -> None:
        if size != self._learnt:
            log.warning(
                "the broker seems to send only %d messages before it waits for us, which takes many more "
                "writes to the disk; raise its limit of messages in flight",
                size,
            )
        self.size = self._learnt = size
        self._trusted_until, self._trust = now + self._trust, min(4 * self._trust, _LONGEST_TRUST)
        self._trials, self._tried, self._usual_burst = [], 0, 0


def _keep_our_time(earlier: list[_Trial], last: _Trial) -> bool:
    """Whether the stream went on in step with our acknowledgements, and not with a clock of its own."""
    pauses = [each.pause for each in (*earlier, last) if abs(each.delay - last.delay) < _JITTER]
    return len(pauses) >= _FEWEST_TRIALS and max(pauses) - min(pauses) >= _GAP
