"""What a monitor hands to the store, and the store to a report."""

from typing import Any, Literal

from msgspec import Struct

from shm_agent.common.faults import FaultKind
from shm_agent.common.samples import Floats

Level = Literal["info", "warning", "critical"]
Verdict = Literal["replace", "insufficient-data", "inspect", "reuse"]

BY_URGENCY: tuple[Verdict, ...] = ("replace", "insufficient-data", "inspect", "reuse")


class Fault(Struct):
    """One stretch of time with one kind of fault."""

    number: int
    kind: FaultKind
    start: float
    end: float
    dropped: int = 0
    """Samples that were left out of the count."""
    value: float | None = None
    """The most extreme offending reading, in SI."""


class Event(Struct):
    """One member's part in a shaking. Deformations are in metres from the member's zero."""

    number: int
    start: float
    end: float
    damage_before: float
    damage_added: float = 0.0
    highest: float = 0.0
    lowest: float = 0.0
    residual: float = 0.0
    faults: list[FaultKind] = []
    open: bool = True
    recorded: bool = True
    """False when only other members saw it."""
    settled: bool = False
    """An inspection has settled the doubt that its faults raised."""
    verdict: Verdict | None = None
    site_event: int | None = None


class Alert(Struct):
    key: str
    """The same whenever the same thing is raised for this member."""
    kind: Literal["damage", "event", "verdict", "fault", "recovery"]
    level: Level
    time: float
    message: str
    details: dict[str, Any] = {}


class Waveform(Struct):
    """Counted samples: seconds, metres from the member's zero, and newtons."""

    times: Floats
    deformation: Floats
    force: Floats | None


class AuditEntry(Struct):
    time: float
    member: str
    action: str
    message: str
    by: str = ""
    note: str = ""


class Changes(Struct):
    """All that a monitor has produced since it was last stored."""

    alerts: list[Alert] = []
    events: dict[int, Event] = {}
    faults: dict[int, Fault] = {}
    waveforms: list[tuple[int, Waveform]] = []
    history: list[tuple[float, float]] = []
    """Time and damage."""

    def clear(self) -> None:
        for part in (self.alerts, self.events, self.faults, self.waveforms, self.history):
            part.clear()
