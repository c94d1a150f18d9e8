"""Readings as senders spell them."""

import math

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.limits import MAX_SAMPLES, too_many
from shm_agent.ingest.payloads.quoting import quote

_NULL_WORDS = frozenset({"none", "null"})
_MISSING_WORDS = _NULL_WORDS | {"", "n/a", "na", "unknown", "unavailable"}


def parse_number(text: str) -> float | None:
    """The number that a text spells, "nan" and "inf" included."""
    if "_" in text:  # Python would read "1_2" as 12
        return None
    try:
        return float(text)
    except ValueError:
        return None


def spells_reading(text: str) -> bool:
    """Whether a text is a number or a word for a missing one."""
    return text.strip().lower() in _MISSING_WORDS or parse_number(text) is not None


def looks_numeric(raw: object) -> bool:
    """Whether a field could be the reading. A null could: the sensor may be failing just now."""
    if isinstance(raw, list):
        return bool(raw) and looks_numeric(raw[0])
    if isinstance(raw, str):
        return raw.strip().lower() in _NULL_WORDS or parse_number(raw) is not None
    return raw is None or type(raw) in (int, float)


def to_float(raw: object) -> float | None:
    """A number or its text as a float, or None for anything else."""
    if isinstance(raw, str):
        return parse_number(raw)
    if isinstance(raw, bool) or not isinstance(raw, int | float):
        return None
    try:
        return float(raw)
    except OverflowError:
        return math.inf


def _to_reading(raw: object, name: str) -> float:
    number = to_float(raw)
    if number is not None:
        return number if math.isfinite(number) else math.nan
    if raw is None or (isinstance(raw, str) and spells_reading(raw)):
        return math.nan
    raise PayloadError(f"field {quote(name)} holds {quote(raw)}, which is not a number")


def to_readings(raw: object, name: str) -> list[float]:
    """One reading or a list of them, as floats. A missing or infinite reading is NaN."""
    if not isinstance(raw, list):
        return [_to_reading(raw, name)]
    check_sample_count(len(raw))
    if set(map(type, raw)) == {float} and math.isfinite(sum(raw)):
        return raw.copy()
    return [_to_reading(item, name) for item in raw]


def check_sample_count(count: int) -> None:
    if count > MAX_SAMPLES:
        raise too_many(MAX_SAMPLES, "samples")
