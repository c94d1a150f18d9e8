"""Flags whose values are physical quantities, with the checks that catch a wrong unit."""

import typer

from shm_agent.common.errors import ShmError
from shm_agent.common.units import parse_quantity


def panel_option(panel: str, metavar: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, help=text, rich_help_panel=panel)
    return option


def within(flag: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise ShmError(f"{flag} {value:g} is not between {low:g} and {high:g}")
    return value


def quantity(flag: str, text: str, kind: str, low: str, high: str) -> float:
    try:
        value = parse_quantity(text, kind)
    except ValueError as error:
        raise ShmError(f"{flag} {text} {error}") from error
    if not parse_quantity(low, kind) <= value <= parse_quantity(high, kind):
        raise ShmError(f"{flag} {text} is not between {low} and {high}; check the number and its unit")
    return value


def optional_quantity(flag: str, text: str | None, kind: str, low: str, high: str) -> float | None:
    return None if text is None else quantity(flag, text, kind, low, high)
