"""Lays imported samples over the record, and takes them out again.

Nothing is thrown away: what a card takes the place of is set aside, and so is a card that is withdrawn.
"""

import math
from collections.abc import Container, Iterator

import msgspec
import numpy as np

from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.common.spans import Span
from shm_agent.record.record import SensorRecord
from shm_agent.record.stretch import Stretch
from shm_agent.record.timed import TOLERANCE


class _State(msgspec.Struct):
    numbered: int = 0
    spans: dict[int, Span] = {}
    """The time that each import reaches over, by the number of its statement."""


class ImportLayers:
    """`shelf` holds what is set aside."""

    def __init__(self, record: SensorRecord, shelf: Shelf[Stretch], saved: object = None) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._record, self._shelf = record, shelf

    def lay(self, stretch: Stretch) -> None:
        """Put samples in the record, in the place of whatever it holds for their time."""
        reach = _reach(stretch)
        for displaced in self._record.take_out(stretch.start - reach, stretch.end + reach):
            self._set_aside(displaced)
        self._record.put_in(stretch)
        if number := stretch.source.imported:
            start, end = self.state.spans.get(number, (ALWAYS, NEVER))
            first = max(stretch.start - reach, math.nextafter(self._record.state.sealed, ALWAYS))
            self.state.spans[number] = min(start, first), max(end, stretch.end + reach)

    def withdraw(self, number: int, undone: Container[int]) -> None:
        """Take an import out, and put back what it had displaced, the newest import's samples first."""
        span = self.state.spans[number]
        for stretch in self._record.take_out(*span, lambda each: each.source.imported == number):
            self._set_aside(stretch)
        waiting = [each for each in self._shelf.between(*span) if each.source.imported not in undone]
        for stretch in sorted(waiting, key=lambda each: -each.source.imported):
            self._shelf.drop(stretch)
            for part, is_free in list(self._cut_by_the_record(stretch)):
                if is_free:
                    self._record.put_in(part)
                else:
                    self._set_aside(part)

    def reinstate(self, number: int) -> None:
        for stretch in self._shelf.between(*self.state.spans[number]):
            if stretch.source.imported == number:
                self._shelf.drop(stretch)
                self.lay(stretch)

    def seal(self, time: float) -> None:
        for stretch in self._shelf.between(NEVER, time):
            self._shelf.drop(stretch)
            if rest := stretch.between(time, ALWAYS):
                self._set_aside(rest)

    def _set_aside(self, stretch: Stretch) -> None:
        self.state.numbered += 1
        self._shelf.put(msgspec.structs.replace(stretch, number=self.state.numbered))

    def _cut_by_the_record(self, stretch: Stretch) -> Iterator[tuple[Stretch, bool]]:
        """Its parts, each with whether the record has nothing for that time."""
        done, reach = NEVER, _reach(stretch)
        for old in self._record.read(stretch.start, stretch.end):
            if covered := old.between(stretch.start - reach, stretch.end + reach):
                first, last = max(done, covered.start - reach), covered.end + reach
                for start, end, is_free in ((done, first, True), (first, last, False)):
                    if part := stretch.between(start, end):
                        yield part, is_free
                done = last
        if part := stretch.between(done, ALWAYS):
            yield part, True


def _reach(stretch: Stretch) -> float:
    """Seconds before its first sample and after its last that it stands for."""
    if stretch.form == "whole" and stretch.count > 1:
        return float(np.median(np.diff(stretch.samples.times))) / 2 + TOLERANCE
    return stretch.spacing / 2 + TOLERANCE
