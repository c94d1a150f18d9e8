"""What one message may hold. The limits keep a faulty sender from using up a Pi's memory or time."""

from shm_agent.common.errors import PayloadError

MAX_PAYLOAD_BYTES = 4 * 1024 * 1024
MAX_SPARKPLUG_BYTES = 1024 * 1024
"""Lower, since metrics can be counted only once parsed, at up to 60 times their size."""
MAX_SAMPLES = 100_000
"""For one member."""
MAX_VALUES = 250_000
"""Of all channels together, with their times and labels."""
MAX_RECORDS = 50_000
"""Lines, Sparkplug metrics, JSON objects and arrays, or fields of one object."""
MAX_NESTING = 32
MAX_TAGS = 64
"""Of one series."""
MAX_NAME_LENGTH = 256
"""Of a field's dotted path, a tag or a unit."""

EARLIEST_TIME = -2_208_988_800.0
"""The year 1900. A clock that restarts in 1970 gives a time below zero east of Greenwich."""
LATEST_TIME = 1e11
"""The year 5138. A larger number is a time in a finer unit."""
MAX_STEP = 1e6
"""Seconds between samples: over eleven days."""


def too_many(limit: int, things: str) -> PayloadError:
    return PayloadError(f"more than {limit:,} {things} in one message; send smaller messages")
