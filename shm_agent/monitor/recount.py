"""Counts a record again from a checkpoint, a slice at a time, so that nobody else has to wait."""

from collections.abc import Callable, Iterator
from math import nextafter
from operator import methodcaller
from typing import Any

import msgspec

from shm_agent.common.shelf import ALWAYS
from shm_agent.monitor.counter import MemberCounter
from shm_agent.record.record import SensorRecord
from shm_agent.record.stretch import Stretch, joined

_SLICE = 100_000  # samples
_A_STRETCH = 300  # samples that take as long to count as a stretch does to fetch


class Checkpoint(msgspec.Struct):
    """A counter that has taken every sample up to `end`, and none after."""

    number: int
    start: float
    end: float
    packed: bytes

    @classmethod
    def of(cls, counter: MemberCounter, number: int = 0) -> "Checkpoint":
        position = counter.position
        return cls(
            number,
            position,
            position,
            msgspec.msgpack.encode(counter.saved(True), enc_hook=methodcaller("item")),
        )

    @property
    def saved(self) -> dict[str, Any]:
        saved: dict[str, Any] = msgspec.msgpack.decode(self.packed)
        return saved


class Recount:
    """It is void once the record changes at or before `position`."""

    def __init__(
        self,
        counter: MemberCounter,
        record: SensorRecord,
        before_each: Callable[[MemberCounter, Stretch], None],
    ) -> None:
        self.counter, self.since = counter, counter.position
        event = counter.state.current
        self.events_since = min(self.since, event.start) if event else nextafter(self.since, ALWAYS)
        self.faults_before = counter.faults.numbered
        counter.faults.changed |= {fault.number: fault for fault in counter.faults.state.recent}
        counter.events += [event] if event else []
        self._record, self._before_each = record, before_each

    @property
    def position(self) -> float:
        return self.counter.position

    def step(self) -> bool:
        """Returns whether the counter has reached the newest sample."""
        left = _SLICE
        for stretch, cost in self._stretches():
            # It stops only where no stamp lies on both sides, and no later than the record is settled.
            if left <= 0 and self.position < stretch.start and stretch.number:
                return False
            self._before_each(self.counter, stretch)
            self.counter.feed(stretch)
            left -= cost
        self.counter.catch_up()
        return True

    def _stretches(self) -> Iterator[tuple[Stretch, int]]:
        """Outlines that go on from one another come as one."""
        rest: list[Stretch] = []
        since = self.position
        for whole in self._record.read(since):
            if (stretch := whole.between(since, ALWAYS)) is None:
                continue
            if rest and not (_continues(stretch, rest[-1]) and len(rest) * _A_STRETCH < _SLICE // 2):
                yield joined(rest), len(rest) * _A_STRETCH
                rest = []
            if stretch.form == "whole":
                yield stretch, stretch.count + 4 * _A_STRETCH
            else:
                rest.append(stretch)
        if rest:
            yield joined(rest), 0


def _continues(stretch: Stretch, earlier: Stretch) -> bool:
    evenly = abs(stretch.spacing - earlier.spacing) < 0.01 * earlier.spacing
    close = stretch.start - earlier.end < 2 * earlier.spacing
    return stretch.form != "whole" and stretch.goes_on_from(earlier) and evenly and close
