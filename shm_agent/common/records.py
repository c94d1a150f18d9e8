"""What a monitor hands to the store, and the store to a report."""

from typing import Any, Literal, NamedTuple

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
    installation: int = 1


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
    doubted: bool = False
    """Its faults put the member in doubt. Many could not matter, and do not."""
    routine: bool = False
    """The whole site stayed elastic."""
    zero: float = 0.0
    """The reading, in SI, at which the member was not deformed."""
    installation: int = 1
    usual_range: float = 0.0
    """Metres: the largest range of the member's elastic events in the two days before."""


class RoutineDay(Struct):
    """The routine events of one day, rolled up."""

    start: float
    events: int = 0
    damage_added: float = 0.0
    largest_range: float = 0.0


class HistoryPoint(NamedTuple):
    time: float
    damage: float
    samples: int | None = None
    installation: int = 1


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
    number: int = 0
    """Of its statement, which may have an entry for each of several members."""


class Changes(Struct):
    """What a monitor has produced since it was last stored, beside what lies on its shelves."""

    alerts: list[Alert] = []
    withdrawn: list[Event] = []
    """Events that no longer begin when they did."""
    redrawn: set[int] = set()
    """Events whose stored waveform no longer holds."""
    waveforms: list[tuple[int, Waveform]] = []
    rewritten_from: float | None = None
    """The stored damage over time no longer holds from this time on."""
    history: list[HistoryPoint] = []
    routine_days: dict[tuple[int, float], RoutineDay] = {}
    """By installation and start: what is to be added to each day's sums."""
    shifts: list[tuple[float, float]] = []
    """Times from which the stored damage over time is to be raised, and by how much."""

    def clear(self) -> None:
        for part in (self.alerts, self.withdrawn, self.redrawn, self.waveforms, self.history, self.shifts):
            part.clear()
        self.routine_days.clear()
        self.rewritten_from = None
