"""Spans of time, as a start and an end in seconds."""

from collections.abc import Iterable, Sequence
from typing import Protocol

Span = tuple[float, float]


class Timed(Protocol):
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...


def overlap(one: Timed, other: Timed, margin: float = 0.0) -> bool:
    """Whether the two touch, or lie within `margin` seconds of each other."""
    return one.start <= other.end + margin and one.end >= other.start - margin


def merged(spans: Iterable[Span], apart: float = 0.0) -> list[Span]:
    """In order, with those that are no further `apart` than this made one.

    >>> merged([(5, 6), (0, 2), (3, 4)], apart=1), merged([(5, 6), (0, 2), (1, 4)])
    ([(0, 6)], [(0, 4), (5, 6)])
    """
    result: list[Span] = []
    for start, end in sorted(spans):
        if result and start <= result[-1][1] + apart:
            result[-1] = result[-1][0], max(result[-1][1], end)
        else:
            result.append((start, end))
    return result


def common(these: Sequence[Span], those: Sequence[Span]) -> list[Span]:
    """What two lists of spans share. Each is in order, and has none that overlap.

    >>> common([(0, 4), (6, 9)], [(3, 7)])
    [(3, 4), (6, 7)]
    """
    shared, ours, theirs = [], 0, 0
    while ours < len(these) and theirs < len(those):
        start, end = max(these[ours][0], those[theirs][0]), min(these[ours][1], those[theirs][1])
        if start < end:
            shared.append((start, end))
        if these[ours][1] < those[theirs][1]:
            ours += 1
        else:
            theirs += 1
    return shared


def without(span: Span, others: Iterable[Span]) -> list[Span]:
    """What is left of a span beside the others.

    >>> without((0, 10), [(8, 12), (2, 3)])
    [(0, 2), (3, 8)]
    """
    (start, end), left = span, []
    for first, last in sorted(others):
        if first < end and last > start:
            if first > start:
                left.append((start, first))
            start = last
    return [*left, (start, end)] if start < end else left
