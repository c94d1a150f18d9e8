"""Pieces of a payload for error texts, which end up in logs and terminals."""

from collections.abc import Iterable, Mapping
from itertools import islice

_LONGEST_QUOTE = 48
LONGEST_LIST = 8


def quote(piece: object) -> str:
    r"""A short piece, in quotes if it is text, with all but printable ASCII escaped.

    >>> print(quote("a\x1b[2J"))
    'a\x1b[2J'
    """
    if isinstance(piece, list | dict):
        return "a list" if isinstance(piece, list) else "an object"
    if isinstance(piece, bool):
        return str(piece).lower()
    if isinstance(piece, str | bytes):
        text = ascii(piece[: 2 * _LONGEST_QUOTE]).removeprefix("b")
    else:
        text = ascii(piece)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def listing(items: Iterable[str]) -> str:
    """The first few of the items, which are already quoted."""
    shown = list(islice(items, LONGEST_LIST + 1))
    return ", ".join(shown[:LONGEST_LIST]) + (" and more" if len(shown) > LONGEST_LIST else "")


def describe_series(name: str, tags: Mapping[str, str], others: Iterable[Mapping[str, str]]) -> str:
    """A field with the tags that tell it from the others."""
    telling = {key for other in others for key in tags if other.get(key) != tags[key]}
    return " ".join([quote(name), *(quote(f"{key}={tags[key]}") for key in sorted(telling)[:3])])
