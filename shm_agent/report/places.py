"""Storeys from the lowest up, lines in order, and the walk through a building."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from shm_agent.settings import MemberSettings

_NUMBER = re.compile(r"(\d{1,9}(?:\.\d{1,9})?)")
_TOP = 1e10
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
_HEIGHTS = {word: float(number) for number, word in enumerate(_ORDINALS.split(), 1)}
_HEIGHTS |= {"ground": 0.0, "g": 0.0, "gf": 0.0, "lg": -0.5, "ug": 0.25}
_BELOW = {"b", "bf", "basement", "cellar"}
_BETWEEN = {"m", "mf", "mezz", "mezzanine"}
_ABOVE = {"r": _TOP, "rf": _TOP, "roof": _TOP, "ph": 2 * _TOP, "penthouse": 2 * _TOP}


def storeys_upwards(labels: Iterable[str | None]) -> list[str]:
    """A name that tells no height keeps its place beside its neighbour in the config.

    >>> storeys_upwards(["Roof", "Plant", "L10", "L2", "G", "B1", "B2"])
    ['B2', 'B1', 'G', 'L2', 'L10', 'Plant', 'Roof']
    """
    heights = {label: _height(label) for label in labels if label}
    known = [height for height in heights.values() if height is not None]
    from_the_top = bool(known) and known[0] > known[-1]
    ranks, below = {}, -_TOP
    for label in reversed(heights) if from_the_top else heights:
        ranks[label] = below = below if (height := heights[label]) is None else height
    return sorted(ranks, key=ranks.__getitem__)


def lines_in_order(labels: Iterable[str | None]) -> list[str]:
    """By letter and number. The empty name, of members that give no line, comes last.

    >>> lines_in_order(["X10", None, "x2", "A"])
    ['A', 'x2', 'X10', '']
    """

    def key(label: str) -> tuple[bool, list[str | float]]:
        parts = _NUMBER.split(label.casefold())
        return not label, [float(part) if index % 2 else part for index, part in enumerate(parts)]

    return sorted(dict.fromkeys(label or "" for label in labels), key=key)


def walking_order(members: Sequence["MemberSettings"]) -> list["MemberSettings"]:
    """Up the storeys, and along the lines in each. Within a bay, partners stay together."""
    storeys = {label: rank for rank, label in enumerate(storeys_upwards(spec.storey for spec in members))}
    lines = {label: rank for rank, label in enumerate(lines_in_order(spec.line for spec in members))}
    bays = {
        spec.id: (storeys.get(spec.storey or "", len(storeys)), lines[spec.line or ""]) for spec in members
    }
    ranks = {spec.id: rank for rank, spec in enumerate(members)}

    def key(spec: "MemberSettings") -> tuple[tuple[int, int], int]:
        pair = [name for name in (spec.id, spec.partner) if name and bays.get(name) == bays[spec.id]]
        return bays[spec.id], min(ranks[name] for name in pair)

    return sorted(members, key=key)


def titled(noun: str, label: str | None) -> str:
    """
    >>> titled("Storey", "2"), titled("Storey", "Level 2"), titled("Line", None)
    ('Storey 2', 'Level 2', 'No line given')
    """
    if not label:
        return f"No {noun.lower()} given"
    return label if re.search(r"[^\W\d]{4}", label) else f"{noun} {label}"


def place_of(spec: "MemberSettings") -> str:
    named = (("Storey", spec.storey), ("Line", spec.line))
    return ", ".join(titled(noun, label) for noun, label in named if label)


def _height(label: str) -> float | None:
    text = unicodedata.normalize("NFKC", label).casefold().replace("−", "-")
    words = re.findall(r"[^\W\d_]+", text)
    found = _NUMBER.search(text)
    number = float(found[0]) if found else next((_HEIGHTS[word] for word in words if word in _HEIGHTS), None)
    if _BELOW.intersection(words) or re.search(r"(^|\s)-\d", text):
        return -(number or 1)
    if _BETWEEN.intersection(words):
        return (number or 0) + 0.5
    if above := next((_ABOVE[word] for word in words if word in _ABOVE), None):
        return above + (number or 0)
    return -0.5 if words[:2] == ["lower", "ground"] else number
