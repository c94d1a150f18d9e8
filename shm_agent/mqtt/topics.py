"""The topics that the agent publishes to."""

from collections.abc import Sequence

_NAMED = 5


def presence(site: str) -> str:
    return f"shm/{site}/agent"


def status(site: str, member: str) -> str:
    return f"shm/{site}/{member}/status"


def alert(site: str, member: str | None = None) -> str:
    """A member's alerts, or those of the whole site."""
    return f"shm/{site}/alert" if member is None else f"shm/{site}/{member}/alert"


def check(site: str) -> str:
    return f"shm/{site}/check"


def some_of(topics: Sequence[str]) -> str:
    """For a message, however many there are.

    >>> some_of("abcdefg")
    'a, b, c, d, e and 2 more'
    """
    return ", ".join(topics[:_NAMED]) + f" and {len(topics) - _NAMED:,} more" * (len(topics) > _NAMED)
