"""Compiled readers for one plain number or ISO 8601 date. What they cannot read exactly, they decline.

Each takes bytes that end in a line feed, and a position. It gives the value, or NaN, and the next position.
Positions are unsigned, which spares numba a check for negative indices on every byte.
"""

import math
from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from shm_agent.common.jit import inlined

Bytes = NDArray[np.uint8]

ONE, TEN = uint64(1), uint64(10)
PLUS, MINUS, ZERO, POINT, COLON, SPACE = b"+-0.: "
_LOWER_CASE = 0x20
_LETTER_E, _LETTER_T, _LETTER_Z = b"eTZ"
_MOST_DIGITS = 19
_FURTHEST_POWER = 100
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])
_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE_MONTH = np.cumsum(_MONTH_DAYS)


def _leading_bits(power: int) -> tuple[int, int]:
    """10^power as m·2^e, with m rounded down to 64 bits."""
    scaled: int = (10 ** max(power, 0) << 512) // 10 ** max(-power, 0)
    extra = scaled.bit_length() - 64
    return scaled >> extra, extra - 512


_POWERS = [_leading_bits(power) for power in range(-_FURTHEST_POWER, _FURTHEST_POWER + 1)]
_POWER_BITS = np.array([bits for bits, _ in _POWERS], dtype=np.uint64)
_POWER_EXPONENTS = np.array([exponent for _, exponent in _POWERS])


@inlined
def is_digit(byte: Any) -> Any:
    return np.uint8(byte - ZERO) < 10


@inlined
def _digits(data: Bytes, at: Any, total: Any) -> tuple[Any, Any]:
    while is_digit(data[at]):
        total = total * TEN + uint64(data[at] - ZERO)
        at += ONE
    return total, at


@inlined
def read_number(data: Bytes, at: Any, mark: int) -> tuple[float, Any]:
    sign = 1.0 - 2.0 * (data[at] == MINUS)
    start = at + uint64((data[at] == MINUS) | (data[at] == PLUS))
    mantissa, at = _digits(data, start, uint64(0))
    count, power = np.int64(at - start), np.int64(0)
    if data[at] == mark:
        decimals = at + ONE
        mantissa, at = _digits(data, decimals, mantissa)
        power = -np.int64(at - decimals)
        count -= power
    if count == 0:
        return math.nan, at
    while count > _MOST_DIGITS:
        if data[start] != ZERO and data[start] != mark:
            return math.nan, at
        count -= data[start] == ZERO
        start += ONE
    if data[at] | _LOWER_CASE == _LETTER_E:
        is_negative = data[at + ONE] == MINUS
        start = at + ONE + uint64(is_negative | (data[at + ONE] == PLUS))
        exponent, at = _digits(data, start, uint64(0))
        if at == start or at - start > uint64(4):
            return math.nan, at
        power += -np.int64(exponent) if is_negative else np.int64(exponent)
    if mantissa <= uint64(1 << 53) and -22 <= power <= 22:
        # Both factors are exact as floats, so the one operation rounds correctly.
        whole = float(np.int64(mantissa))
        return sign * (whole / _EXACT_POWERS[-power] if power < 0 else whole * _EXACT_POWERS[power]), at
    return sign * _scaled(mantissa, power), at


@inlined
def _scaled(mantissa: Any, power: Any) -> float:
    """mantissa·10^power, correctly rounded, or NaN if 64 bits of the power leave the rounding in doubt.

    This is the first stage of the Eisel-Lemire method.
    """
    if mantissa == uint64(0):
        return 0.0
    if abs(power) > _FURTHEST_POWER:
        return math.nan
    exponent = _POWER_EXPONENTS[power + _FURTHEST_POWER] + 64
    for shift in (32, 16, 8, 4, 2, 1):
        if mantissa >> uint64(64 - shift) == uint64(0):
            mantissa <<= uint64(shift)
            exponent -= shift
    upper = _upper_product(mantissa, _POWER_BITS[power + _FURTHEST_POWER])
    spare = TEN + (upper >> uint64(63))
    half = ONE << (spare - ONE)
    rest = upper & (half + half - ONE)
    # The true product is less than 2 above `upper`, which matters only right beside a halfway point.
    if rest == half or rest + ONE == half:
        return math.nan
    return math.ldexp(float(np.int64((upper >> spare) + uint64(rest > half))), exponent + np.int64(spare))


@inlined
def _upper_product(left: Any, right: Any) -> Any:
    """The upper 64 bits of a 128-bit product."""
    bits, mask = uint64(32), uint64(0xFFFFFFFF)
    first = (left >> bits) * (right & mask) + ((left & mask) * (right & mask) >> bits)
    second = (left & mask) * (right >> bits) + (first & mask)
    return (left >> bits) * (right >> bits) + (first >> bits) + (second >> bits)


@inlined
def _part(data: Bytes, at: Any, before: int) -> tuple[Any, Any]:
    """Two digits after the byte `before`, or -1."""
    if data[at] != before:
        return np.int64(-1), at
    value, end = _digits(data, at + ONE, uint64(0))
    return (np.int64(value) if end - at == uint64(3) else np.int64(-1)), end


@inlined
def read_iso_date(data: Bytes, start: Any) -> tuple[float, Any]:
    """2026-01-31T12:00:00, with a fraction and an offset if it has them, as Unix seconds."""
    figures, at = _digits(data, start, uint64(0))
    year = np.int64(figures) if at - start == uint64(4) else np.int64(0)
    month, at = _part(data, at, MINUS)
    day, at = _part(data, at, MINUS)
    hour, at = _part(data, at, _LETTER_T if data[at] == _LETTER_T else SPACE)
    minute, at = _part(data, at, COLON)
    second, at = _part(data, at, COLON)
    if not (
        1900 < year < 2100 and 1 <= month <= 12 and 0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60
    ):
        return math.nan, at
    is_leap = year % 4 == 0
    if not 1 <= day <= _MONTH_DAYS[month] + (is_leap and month == 2):
        return math.nan, at
    days = (year - 1970) * 365 + (year - 1969) // 4 + _DAYS_BEFORE_MONTH[month - 1] + (is_leap and month > 2)
    seconds = (((days + day - 1) * 24 + hour) * 60 + minute) * 60 + second
    fraction = 0.0
    if data[at] == POINT:
        decimals = at + ONE
        figures, at = _digits(data, decimals, uint64(0))
        if at == decimals or at - decimals > uint64(15):
            return math.nan, at
        fraction = float(np.int64(figures)) / _EXACT_POWERS[at - decimals]
    if data[at] == _LETTER_Z:
        at += ONE
    elif data[at] == PLUS or data[at] == MINUS:
        east = 1 if data[at] == PLUS else -1
        hour, at = _part(data, at, data[at])
        minute, at = _part(data, at, COLON)
        if hour < 0 or minute < 0:
            return math.nan, at
        seconds -= east * (hour * 3600 + minute * 60)
    return seconds + fraction, at
