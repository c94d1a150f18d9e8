"""All that is known about a member at one moment, as plain values to judge."""

from dataclasses import dataclass, field

from shm_agent.common.faults import FaultKind
from shm_agent.monitor.force_facts import ForceFacts


@dataclass(frozen=True)
class Doubt:
    """Faults that touch a shaking."""

    event: int | None
    start: float
    faults: list[FaultKind]
    recorded: bool = True
    and_earlier: bool = False


@dataclass(frozen=True)
class Facts:
    """The defaults describe a member that has sent nothing. Quantities are in SI, and strains from zero."""

    damage: float
    installation: int = 1
    time_base: str = "unix"
    time: float | None = None
    samples: int = 0
    repeats: int = 0
    rejected: int = 0
    last_rejection: str | None = None
    max_range: float = 0.0
    cumulative_inelastic: float = 0.0
    highest_strain: float = 0.0
    lowest_strain: float = 0.0
    residual_strain: float = 0.0
    highest: float = 0.0
    lowest: float = 0.0
    residual: float = 0.0
    force: ForceFacts | None = None

    events: int = 0
    worst_event: float = 0.0
    background_damage: float = 0.0
    quiet_seconds: float = 0.0
    prior_damage: float = 0.0
    carried_damage: float = 0.0
    assumed_damage: float = 0.0

    in_event: bool = False
    still_shaking: bool = False
    """The newest sample lies in strong motion, so the rest of the event is unknown."""
    doubts: list[Doubt] = field(default_factory=list)
    restored: bool = False
    longest_blind: float = 0.0
    spacing: float = 0.0
    paused: bool = False
    dropped: dict[FaultKind, int] = field(default_factory=dict)
    faults: dict[FaultKind, int] = field(default_factory=dict)
    active_faults: list[FaultKind] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
