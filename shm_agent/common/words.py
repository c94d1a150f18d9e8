"""Times, durations and lists as people read them."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_SECOND = 253_402_300_799


def moment(time: float, time_base: str = "unix") -> str:
    """A time on a member's time base: "unix", "seconds" from a recording's start, or "rows".

    >>> moment(1767225600), moment(12.34, "seconds"), moment(33638, "rows")
    ('2026-01-01 00:00:00 UTC', '12.3 s', 'row 33,638')
    """
    if time_base == "rows":
        return f"row {time:,.0f}"
    if time_base == "seconds" or not 0 <= time <= _LAST_SECOND:
        return f"{time:,.1f} s"
    return f"{_EPOCH + timedelta(seconds=time):%Y-%m-%d %H:%M:%S} UTC"


def duration(seconds: float) -> str:
    """
    >>> duration(4.25), duration(5400), duration(40 * 86400)
    ('4.2 s', '90 min', '40 days')
    """
    for size, name in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {name}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def listed(items: Sequence[str]) -> str:
    """
    >>> listed(["a", "b", "c"])
    'a, b and c'
    """
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))
