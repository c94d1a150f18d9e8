"""Time zones and times as a config, a flag or a file's heading names them."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from shm_agent.common.errors import ShmError

_EARLIEST, _LATEST = 946_684_800.0, 4_102_444_800.0  # the years 2000 and 2100
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?")


def parse_timezone(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset from UTC.

    >>> parse_timezone("-03:30").utcoffset(None).total_seconds()
    -12600.0
    """
    if name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            'is no time zone; write a name such as "Asia/Tokyo" or an offset such as "+09:00"'
        ) from None


def instant_of(text: str, zone: str) -> float:
    """Unix seconds from ISO 8601, or NaN. `zone` applies if the text names none."""
    try:
        written = datetime.fromisoformat(text.strip().upper().replace(" UTC", "Z"))
        return written.replace(tzinfo=written.tzinfo or parse_timezone(zone)).timestamp()
    except (ValueError, OverflowError):
        return math.nan


def parse_time(text: str, zone: str, flag: str) -> float:
    """Unix seconds, from ISO 8601 or from Unix seconds.

    >>> parse_time("2026-01-01 09:00", "Asia/Tokyo", "--start")
    1767225600.0
    """
    try:
        time = float(text)
    except ValueError:
        time = instant_of(text, zone)
    if not _EARLIEST < time < _LATEST:
        raise ShmError(
            f"{flag} {text} is no time between the years 2000 and 2100; "
            "write one such as 2026-01-01T09:00:00Z, or Unix seconds"
        )
    return time
