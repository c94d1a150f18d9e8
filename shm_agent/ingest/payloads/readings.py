"""Readings as senders spell them."""

import math
from typing import Any

import msgspec

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.limits import MAX_SAMPLES, too_many
from shm_agent.ingest.payloads.quoting import listing, quote
from shm_agent.ingest.topic_settings import ChannelSettings
from shm_agent.ingest.vocabulary.missing import MissingValues
from shm_agent.ingest.vocabulary.numbers import is_hex, read_quantity
from shm_agent.ingest.vocabulary.words import unit_ratio


def to_float(raw: object) -> float | None:
    """A number or its plain text as a float, "nan" and "inf" included. None for anything else."""
    if type(raw) not in (int, float, str) or (isinstance(raw, str) and "_" in raw):  # Python reads 1_2 as 12
        return None
    try:
        return float(raw)  # type: ignore[arg-type]
    except ValueError:
        return None
    except OverflowError:
        return math.inf


def looks_numeric(raw: object) -> bool:
    """Whether a field could be the reading. A null could: the sensor may be failing just now."""
    if isinstance(raw, list):
        return bool(raw) and looks_numeric(raw[0])
    is_null = raw is None or (isinstance(raw, str) and raw.strip().lower() in ("none", "null"))
    return is_null or to_float(raw) is not None


def looks_written(raw: object) -> bool:
    """Whether a field is a number in a longer text, such as "12.5 cm" or "[2500]"."""
    quantity = read_quantity(raw) if isinstance(raw, str) else None
    return bool(quantity and quantity[1]) or unwrapped(raw) is not raw


def unwrapped(raw: object) -> object:
    """The list in a text such as "[2500]", as gateways write their registers. Anything else stays."""
    if isinstance(raw, str) and raw.startswith("["):
        try:
            return msgspec.json.decode(raw, type=list[float | None])
        except (msgspec.DecodeError, ValueError):
            pass
    return raw


class ReadingParser:
    """Turns one series' fields into floats, with NaN for "no reading"."""

    def __init__(self, channel: ChannelSettings) -> None:
        self.missing = MissingValues(channel.missing_values)
        self._has_seen_hex = False
        self._format = channel.number_format
        self._own_words = {str(word).lower() for word in channel.missing_values}

    def parse(self, raw: object, name: str, unit: object) -> tuple[list[float], list[str | None]]:
        """The readings, and the unit of each or one for all. A unit beside a number wins over `unit`."""
        items: list[Any] = raw if isinstance(raw, list) else [raw]
        check_sample_count(len(items))
        stated = unit if isinstance(unit, list) and len(unit) in (1, len(items)) else [unit]
        units = [each if isinstance(each, str) and each else None for each in stated]
        if set(map(type, items)) == {float} and math.isfinite(sum(items)):
            return items.copy(), units
        read = [self._parse_one(item, name) for item in items]
        if any(beside for _, beside in read):
            units = [beside or units[index % len(units)] for index, (_, beside) in enumerate(read)]
        return [value if math.isfinite(value) else math.nan for value, _ in read], units

    def _parse_one(self, raw: object, name: str) -> tuple[float, str | None]:
        number = to_float(raw)
        if not isinstance(raw, str):
            if number is not None or raw is None:
                return math.nan if number is None else number, None
        elif self._format != "decimal":
            if (number := self._parse_hex(raw.strip())) is not None:
                return number, None
        elif number is not None and ("." in raw or not self._may_be_hex(raw)):
            return number, None
        elif not self.missing.is_word(raw) and self._may_be_hex(raw):
            self._has_seen_hex = True
            raise PayloadError(
                f"field {quote(name)} holds {quote(raw)}, and its text looks hexadecimal; "
                'if it is, set number_format = "hex" or "signed-hex"'
            )
        elif not self.missing.is_word(raw) and (quantity := read_quantity(raw)):
            return quantity
        if isinstance(raw, str) and self.missing.is_word(raw):
            return math.nan, None
        raise PayloadError(f"field {quote(name)} holds {quote(raw)}, which is not a number")

    def _may_be_hex(self, text: str) -> bool:
        """After 03E4, 0310 is no decimal number either."""
        return is_hex(text) or (self._has_seen_hex and len(text) > 1 and text[0] == "0" and text.isdigit())

    def _parse_hex(self, text: str) -> float | None:
        digits = text.lower().removeprefix("0x")
        if not 0 < len(digits) <= 16 or digits.strip("0123456789abcdef") or text.lower() in self._own_words:
            return None
        number, size = int(digits, 16), 16 ** len(digits)
        return float(number - size if self._format == "signed-hex" and 2 * number >= size else number)


def in_one_unit(values: list[float], units: list[str | None]) -> str | None:
    """Converts the readings, in place, to the first unit that is stated. A bare one is in the unit before."""
    distinct = [unit for unit in dict.fromkeys(units) if unit]
    if len(distinct) > 1:
        ratios = {unit: unit_ratio(unit, distinct[0]) for unit in distinct[:16]}
        if len(distinct) > 16 or None in ratios.values():
            raise PayloadError(
                f"one field comes in several units: {listing(map(quote, distinct))}; set tags to pick one"
            )
        ratio = 1.0
        for index, unit in enumerate(units):
            ratio = ratios.get(unit or "") or ratio
            values[index] *= ratio
    return distinct[0] if distinct else None


def check_sample_count(count: int) -> None:
    if count > MAX_SAMPLES:
        raise too_many(MAX_SAMPLES, "samples")
