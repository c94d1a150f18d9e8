"""How a sensor's clock relates to its member's time, and to the agent's clock.

*Sensor time* is what the source wrote. An *era* is a stretch over which that clock only ran on.
*Member time* never runs back: it is sensor time plus the era's offset, which is zero for a sound clock.
"""

import msgspec
import numpy as np

from shm_agent.common.samples import Floats

YEAR_2000 = 946_684_800.0
_SET = 1_735_689_600.0  # An agent's clock before 2025 has not been set, and judges no other.
_SLEW = 0.01
_WINDOW = 5.0
_STEADY, _AGREEING = 1.0, 2
_A_REPLAY = 26 * 3600.0  # seconds; beyond every time zone, the times are not those of now


class Era(msgspec.Struct):
    first: float
    last: float
    offset: float = 0.0
    slews: bool = False
    """The sensor's clock is right again, so the offset is given up at 1 % of the time that passes."""
    guessed: bool = False
    """The offset is a guess, because the sensor lost its true time while the agent could not follow it."""

    def dated(self, times: Floats) -> Floats:
        if self.slews:
            return times + np.maximum(self.offset - _SLEW * (times - self.first), 0.0)
        return times + self.offset if self.offset else times


def believable(stamp: float, arrival: float | None, ahead: float) -> bool:
    """Whether a stamp may be the true time, if it may be so many seconds `ahead` of the agent's clock."""
    return arrival is None or (stamp > YEAR_2000 and (arrival < _SET or stamp < arrival + ahead))


class ClockWatch(msgspec.Struct):
    """Estimates how far member time is ahead of the agent's clock, from the least delayed messages.

    A backlog comes faster than time passes, so only a lead that stays the same is believed.
    """

    lead: float | None = None
    agreeing: int = 0
    since: float = 0.0
    best: float | None = None
    best_before: float | None = None

    @property
    def steady(self) -> bool:
        return self.agreeing > 0

    def note(self, time: float, arrival: float) -> None:
        lead = time - arrival
        self.best = lead if self.best is None else max(self.best, lead)
        if abs(arrival - self.since) >= _WINDOW:
            agrees = self.best_before is not None and abs(self.best - self.best_before) < _STEADY
            self.agreeing = self.agreeing + 1 if agrees else 0
            if self.agreeing >= _AGREEING:
                self.lead = self.best
            elif self.lead is not None and (self.best > self.lead + _STEADY or abs(self.lead) > _A_REPLAY):
                self.lead = None  # It holds through a backlog, but not against a message that came sooner.
            self.since, self.best_before, self.best = arrival, self.best, None
