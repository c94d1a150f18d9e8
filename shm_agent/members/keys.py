"""The types of a member's config keys, each with the checks that catch a likely slip."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from shm_agent.common.config import Length, Stress
from shm_agent.common.units import parse_quantity

LONGEST_MEMBER = 100.0
"""Metres. A length beyond this has the wrong unit, and would hide nearly all damage."""
SHORTEST_DIMENSION = 1e-4


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("is not a number")
    return value


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError("must be above zero")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError("must not be negative")
    return value


def _negative(value: float) -> float:
    if not -3 <= value <= -0.01:
        raise ValueError("must lie between -3 and -0.01, since strain falls as life grows")
    return value


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("would turn every value into zero; leave it out, or use -1 to reverse the sign")
    return value


def _member_sized(metres: float) -> float:
    if not SHORTEST_DIMENSION <= metres <= LONGEST_MEMBER:
        raise ValueError(f"is not between 0.1 mm and {LONGEST_MEMBER:g} m; check the number and its unit")
    return metres


def _ratio_or_quantity(value: object) -> object:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return parse_quantity(value, "strain")


POSITIVE = AfterValidator(_positive)
NOT_NEGATIVE = AfterValidator(_not_negative)

Number = Annotated[float, BeforeValidator(_not_a_switch)]
Positive = Annotated[Number, POSITIVE]
Exponent = Annotated[Number, AfterValidator(_negative)]
Scale = Annotated[Number, AfterValidator(_not_zero)]
Count = Annotated[int, BeforeValidator(_not_a_switch), NOT_NEGATIVE]
Dimension = Annotated[Length, AfterValidator(_member_sized)]
Strength = Annotated[Stress, POSITIVE]
Strain = Annotated[Number, BeforeValidator(_ratio_or_quantity), POSITIVE]
"""A plain ratio, or text such as "0.15 %"."""
