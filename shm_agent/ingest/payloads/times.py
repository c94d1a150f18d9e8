"""A message's times as Unix seconds."""

import math
from datetime import datetime

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.limits import EARLIEST_TIME, LATEST_TIME, MAX_STEP
from shm_agent.ingest.payloads.quoting import quote
from shm_agent.ingest.payloads.readings import to_float
from shm_agent.ingest.zones import parse_timezone

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_LIVE_DELAY = 60.0
_REMEDY = 'set time_field to the right field, or to "none"'


class TimeReader:
    """Reads the times of one member's messages."""

    def __init__(self, unit: str, timezone: str) -> None:
        self._unit = unit
        self._zone = parse_timezone(timezone)
        self._previous: float | None = None

    def read(self, stamp: object, usual_unit: str, now: float) -> float:
        """`usual_unit` is that of the message's shape. The config's unit wins over it."""
        number = to_float(stamp)
        if number is not None:
            unit = usual_unit if self._unit == "auto" else self._unit
            per_second = _PER_SECOND[_unit_by_magnitude(number) if unit == "auto" else unit]
            # Dividing integers rounds once, so one instant gives the same float in every unit.
            seconds = (stamp if isinstance(stamp, int) and math.isfinite(number) else number) / per_second
        elif isinstance(stamp, str):
            seconds = self._read_text(stamp, now)
        else:
            raise PayloadError(f"the time is {quote(stamp)}, not a number or a date; {_REMEDY}")
        check_time(seconds, stamp)
        return seconds

    def _read_text(self, stamp: str, now: float) -> float:
        try:
            moment = datetime.fromisoformat(stamp.strip().upper().replace(" UTC", "Z"))
            if moment.tzinfo is not None:
                return moment.timestamp()
            first = moment.replace(tzinfo=self._zone).timestamp()
            second = moment.replace(tzinfo=self._zone, fold=1).timestamp()
        except (ValueError, OverflowError):
            raise PayloadError(f"the time {quote(stamp)} is not ISO 8601 or Unix time; {_REMEDY}") from None
        self._previous = self._choose_pass(first, second, now) if second > first else first
        return self._previous

    def _choose_pass(self, first: float, second: float, now: float) -> float:
        """Which of its two meanings a time has in the hour that repeats when summer time ends."""
        shift = second - first
        middle = first + shift / 2
        if first - shift <= now < middle:  # the second pass has not come yet
            return first
        if abs(now - second) < _LIVE_DELAY:
            return second
        # The sensor's own last time also holds for a backlog, which arrives long after it was measured.
        if self._previous is not None and abs(self._previous - middle) < 2 * shift:
            return first if self._previous < middle else second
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
