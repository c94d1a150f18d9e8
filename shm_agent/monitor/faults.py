"""A sensor's faults, as they follow from its record."""

from typing import Any

import msgspec

from shm_agent.common.faults import UNWATCHED, FaultKind
from shm_agent.common.records import Fault

_REMEMBERED = 12
JOIN = 2.0  # seconds within which two faults of a kind are one
LONG_HOLE = 60.0  # seconds


def concerns_the_site(fault: Fault) -> bool:
    """Whether an earthquake could pass unseen in it, or it may be one.

    A pause has a value if the sensor swung as in an earthquake.
    """
    shook = fault.kind == "gap" and fault.value is not None
    long_hole = fault.kind in UNWATCHED and fault.end - fault.start > LONG_HOLE
    return long_hole or shook or fault.kind == "oversize"


class _State(msgspec.Struct):
    earlier: int = 0
    """The faults that were numbered for the members that this one has replaced."""
    recent: list[Fault] = []
    counts: dict[FaultKind, int] = {}
    dropped: dict[FaultKind, int] = {}
    blind: list[tuple[float, float]] = []
    """Each gap or stuck time that is longer than all after it."""


class FaultLog:
    def __init__(self, saved: dict[str, Any] | None = None, installation: int = 1) -> None:
        self.state, self._installation = msgspec.convert(saved or {}, _State), installation
        self.changed: dict[int, Fault] = {}

    @property
    def numbered(self) -> int:
        return self.state.earlier + sum(self.state.counts.values())

    def begin_anew(self) -> None:
        """For the next member in this one's place."""
        self.state, self._installation = _State(self.numbered), self._installation + 1

    def add(
        self, kind: FaultKind, start: float, end: float, dropped: int, value: float | None, spacing: float
    ) -> None:
        """`spacing` is the usual seconds between samples."""
        state, join = self.state, max(JOIN, 1.5 * spacing)
        fault = next((fault for fault in reversed(state.recent) if fault.kind == kind), None)
        if fault and fault.start - join <= end and start <= fault.end + join:
            fault.start, fault.end = min(fault.start, start), max(fault.end, end)
        else:
            state.counts[kind] = state.counts.get(kind, 0) + 1
            fault = Fault(self.numbered, kind, start, end, installation=self._installation)
            state.recent.append(fault)
        if dropped:
            fault.dropped += dropped
            state.dropped[kind] = state.dropped.get(kind, 0) + dropped
        if value is not None and (fault.value is None or abs(value) > abs(fault.value)):
            fault.value = value
        if kind in ("gap", "stuck"):
            longer = [(a, b) for a, b in state.blind[-_REMEMBERED:] if b - a > fault.end - fault.start]
            state.blind = [*state.blind[:-_REMEMBERED][:1], *longer, (fault.start, fault.end)]
        self.changed[fault.number] = fault

    def touching(self, start: float, end: float) -> list[FaultKind]:
        return [fault.kind for fault in self.state.recent if fault.start <= end and fault.end >= start]

    def longest_blind(self, since: float) -> float:
        return max([0.0, *(end - max(start, since) for start, end in self.state.blind)])

    def trim(self) -> None:
        """Let go of old faults, but for the newest of each kind. The store keeps the longer record."""
        recent = self.state.recent
        if len(recent) > _REMEMBERED:
            newest = {fault.kind: fault.number for fault in recent}.values()
            self.state.recent = [f for f in recent[: -_REMEMBERED // 2] if f.number in newest] + recent[
                -_REMEMBERED // 2 :
            ]
