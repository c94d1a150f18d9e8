"""Groups the members' events into shakings of the whole site. Times are on the site's clock."""

from typing import Any

import msgspec

from shm_agent.common.shelf import Shelf

SAME_SHAKING = 10.0  # seconds between members' events
LONGEST_SHAKING = 300.0
"""Seconds. Motion that goes on for longer is the next shaking, so a restless member holds up no verdict."""


class Shaking(msgspec.Struct):
    number: int
    start: float
    end: float
    over: bool = False
    summaries: int = 0
    matters: bool = False
    cut: bool = False
    """It grows no more, although a restless member goes on moving."""
    declared: bool = False
    """Someone has said that the site shook then."""
    offsets: dict[str, float] = {}
    """How far each clock that was off was ahead of the site's."""
    heard: int = 0
    """The most members that have answered for it at once."""
    told: int | None = None
    """A checksum of the doubts that its last summary was sent with."""


class _State(msgspec.Struct):
    numbered: int = 0
    open: list[Shaking] = []


class Shakings:
    """Those that are over lie on the shelf."""

    def __init__(self, shelf: Shelf[Shaking], saved: dict[str, Any] | None = None) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._shelf = shelf
        self.longest = LONGEST_SHAKING
        self.absorbed: list[Shaking] = []
        """Those that have become part of another. Whoever reads it clears it."""
        for shaking in [shaking for shaking in self.state.open if shaking.over]:
            self.close(shaking)

    def near(self, start: float, end: float, limit: int | None = None) -> list[Shaking]:
        start, end = start - SAME_SHAKING, end + SAME_SHAKING
        found = [shaking for shaking in self.state.open if shaking.start <= end and shaking.end >= start]
        return sorted(found + self._shelf.between(start, end, limit), key=lambda shaking: shaking.start)

    def cover(self, start: float, end: float, offsets: dict[str, float]) -> list[Shaking]:
        """The shakings that hold this time, made or widened as need be, and open."""
        for shaking in self.state.open:
            if shaking.start <= start and end <= shaking.end:
                return [shaking]
        near = self.near(start, end)
        growing = near and not any(each.cut for each in near)
        if growing and max(end, *(each.end for each in near)) - min(start, near[0].start) <= self.longest:
            first, *others = sorted(near, key=lambda shaking: shaking.number)
            first.start, first.end = min(start, near[0].start), max(end, *(each.end for each in near))
            for other in others:
                first.declared |= other.declared
                self.drop(other)
                self.absorbed.append(other)
            return [self.reopen(first)]
        holding = []
        for shaking in near:
            holding += self._make(start, shaking.start, offsets) if start < shaking.start else []
            reach = max(shaking.end, min(end, shaking.start + self.longest))
            if shaking is near[-1] and start <= reach and not shaking.cut:
                shaking.end = reach
            if shaking.end > start and shaking.start <= end:
                holding.append(self.reopen(shaking))
            start = max(start, shaking.end)
        return holding + (self._make(start, end, offsets) if start < end or not holding else [])

    def reopen(self, shaking: Shaking) -> Shaking:
        if shaking.over:
            self._shelf.drop(shaking)
            shaking.over = False
            self.state.open.append(shaking)
        return shaking

    def close(self, shaking: Shaking) -> None:
        """Also keeps the changes to one that was over already."""
        self.state.open = [each for each in self.state.open if each is not shaking]
        shaking.over = True
        self._shelf.put(shaking)

    def drop(self, shaking: Shaking) -> None:
        self.state.open = [each for each in self.state.open if each is not shaking]
        self._shelf.drop(shaking)

    def first_in_row(self, shaking: Shaking) -> int:
        """The number of the first of those that matter and follow one another without a pause."""
        while (
            (earlier := self._shelf.before(shaking.start))
            and earlier.matters
            and earlier.end == shaking.start > earlier.start
        ):
            shaking = earlier
        return shaking.number

    def forget_routine(self, start: float, end: float) -> None:
        """Those that left no doubt, and in which all stayed elastic."""
        for shaking in self._shelf.between(start, end):
            if not shaking.matters and not shaking.told and shaking.end <= end:
                self._shelf.drop(shaking)

    def _make(self, start: float, end: float, offsets: dict[str, float]) -> list[Shaking]:
        made: list[Shaking] = []
        while start < end or not made:
            self.state.numbered += 1
            made.append(
                Shaking(self.state.numbered, start, min(end, start + self.longest), offsets=dict(offsets))
            )
            start = made[-1].end
        self.state.open += made
        return made
