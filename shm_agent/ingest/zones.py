"""Time zones as a config, a flag or a file's heading names them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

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
