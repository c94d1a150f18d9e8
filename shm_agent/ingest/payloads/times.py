"""A message's times as Unix seconds."""

import math
from datetime import UTC, datetime

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.limits import EARLIEST_TIME, LATEST_TIME, MAX_STEP
from shm_agent.ingest.payloads.message import DecodedMessage
from shm_agent.ingest.payloads.quoting import quote
from shm_agent.ingest.payloads.readings import to_float
from shm_agent.ingest.vocabulary.dates import CAMPBELL_EPOCH, UNSET_TIMES
from shm_agent.ingest.zones import parse_timezone

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_LIVE_DELAY = 60.0
_REMEDY = 'set time_field to the right field, or to "none"'
_UNSET = frozenset(UNSET_TIMES)
_LONGEST_UPTIME = 1e8
_TEMPERATURES = (-60, 350)  # in any of the three scales
_STALLS = 3


class TimeReader:
    """Reads the times of one member's messages."""

    def __init__(self, unit: str, timezone: str, field: str | None) -> None:
        self._unit = unit
        self._zone = parse_timezone(timezone)
        self._from_1990 = (field or "").rpartition(".")[2] == "SECONDS"
        self.previous: float | None = None
        self.stalls = 0.0
        """How often a small `t` has lately failed to go on as a clock would."""
        self._at_zero: object = None
        self._small: tuple[float, object, float] | None = None

    def read(self, stamp: object, message: DecodedMessage, now: float, readings: object) -> float:
        """NaN for a clock that is not set. The config's unit wins over that of the message's shape."""
        number = to_float(stamp)
        if number is not None:
            unit = message.time_unit if self._unit == "auto" else self._unit
            per_second = _PER_SECOND[_unit_by_magnitude(number) if unit == "auto" else unit]
            # Dividing integers rounds once, so one instant gives the same float in every unit.
            seconds = (stamp if isinstance(stamp, int) and math.isfinite(number) else number) / per_second
            if self._from_1990 and _LONGEST_UPTIME < seconds < now - CAMPBELL_EPOCH / 2:
                wall = datetime.fromtimestamp(seconds + CAMPBELL_EPOCH, UTC)  # a logger keeps local time
                seconds = wall.replace(tzinfo=self._zone).timestamp()
        elif isinstance(stamp, str):
            seconds = self._read_text(stamp, now)
        else:
            raise PayloadError(f"the time is {quote(stamp)}, not a number or a date; {_REMEDY}")
        is_unset = seconds in _UNSET and message.relative_below is None
        if is_unset and not (number == 0 and self._counts_from_zero(readings)):
            return math.nan
        check_time(seconds, stamp)
        self.previous = seconds
        return seconds

    def _counts_from_zero(self, readings: object) -> bool:
        """Whether 0 is the start of a clock, and not what a sensor sends for want of one."""
        if self.previous == 0 and readings != self._at_zero:
            self.previous = math.inf
        self._at_zero = readings
        return self.previous is None or self.previous < _LONGEST_UPTIME

    def is_no_clock(self, stamp: object, readings: object, now: float) -> bool:
        """Whether a key `t` wanders like a temperature. A clock soon leaves that range."""
        number, old = to_float(stamp), self._small
        if number is None or not _TEMPERATURES[0] < number < _TEMPERATURES[1]:
            self.stalls, self._small = 0.0, None
            return False
        self._small = (number, readings, now)
        if old and self.stalls < _STALLS and old[:2] != (number, readings):
            advance, waited = number - old[0], now - old[2]
            is_slow = waited >= 1.5 and advance < waited / 10
            has_stalled = advance > -2 and (advance < 0 or is_slow or (advance == 0 and number % 1 != 0))
            self.stalls = max(self.stalls + (1 if has_stalled else -0.125), 0.0)
        return self.stalls >= _STALLS

    def _read_text(self, stamp: str, now: float) -> float:
        try:
            moment = datetime.fromisoformat(stamp.strip().upper().replace(" UTC", "Z"))
            if moment.year == 1:
                return 0.0
            if moment.tzinfo is not None:
                return moment.timestamp()
            first = moment.replace(tzinfo=self._zone).timestamp()
            second = moment.replace(tzinfo=self._zone, fold=1).timestamp()
        except (ValueError, OverflowError):
            if not stamp.strip("0-/:.TZ "):
                return 0.0
            raise PayloadError(f"the time {quote(stamp)} is not ISO 8601 or Unix time; {_REMEDY}") from None
        return self._choose_pass(first, second, now) if second > first else first

    def _choose_pass(self, first: float, second: float, now: float) -> float:
        """Which of its two meanings a time has in the hour that repeats when summer time ends."""
        shift = second - first
        middle = first + shift / 2
        if first - shift <= now < middle:  # the second pass has not come yet
            return first
        if abs(now - second) < _LIVE_DELAY:
            return second
        # The sensor's own last time also holds for a backlog, which arrives long after it was measured.
        if self.previous is not None and abs(self.previous - middle) < 2 * shift:
            return first if self.previous < middle else second
        return first if now < middle else second


def _unit_by_magnitude(number: float) -> str:
    """The coarsest unit in which the time lies before the year 5138: right for any time since 1974."""
    for unit, per_second in _PER_SECOND.items():
        if number < LATEST_TIME * per_second:
            return unit
    return "ns"


def check_time(seconds: float, stamp: object) -> None:
    if not EARLIEST_TIME <= seconds < LATEST_TIME:
        raise PayloadError(
            f"the time {quote(stamp)} is not between the years 1900 and 5138; check time_unit and time_field"
        )


def read_step(raw: object) -> float:
    step = to_float(raw)
    if step is None or not 0 < step <= MAX_STEP:
        raise PayloadError(
            f"dt is {quote(raw)}; send the seconds between samples, above 0 and at most {MAX_STEP:,.0f}"
        )
    return step
