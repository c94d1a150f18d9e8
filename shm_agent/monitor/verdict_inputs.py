"""All that is known about a member at one moment, as plain values to judge."""

from dataclasses import dataclass, field

from shm_agent.common.faults import FaultKind
from shm_agent.common.status import Struck
from shm_agent.monitor.force_facts import ForceFacts


@dataclass(frozen=True)
class Doubt:
    """Faults that touch a shaking."""

    event: int | None
    start: float
    faults: list[FaultKind]
    recorded: bool = True
    and_earlier: bool = False
    estimate: float | None = None


@dataclass(frozen=True)
class VerdictInputs:
    """The defaults describe a member that has sent nothing. Quantities are in SI, and strains from zero."""

    low_cycle: float
    high_cycle: float | None = None
    installation: int = 1
    time_base: str = "unix"
    time: float | None = None
    samples: int = 0
    repeats: int = 0
    set_aside: int = 0
    struck: list[Struck] = field(default_factory=list)
    clock_offset: float | None = None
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
    background: tuple[float, float] = (0.0, 0.0)
    """What each sum has gained in `quiet_seconds`."""
    below_tested: float = 0.0
    quiet_seconds: float = 0.0
    prior_damage: float = 0.0
    carried_damage: float = 0.0
    assumed_damage: float = 0.0
    spliced_damage: float = 0.0

    in_event: bool = False
    still_shaking: bool = False
    """The newest sample lies in strong motion, so the rest of the event is unknown."""
    doubts: list[Doubt] = field(default_factory=list)
    site_blind: list[tuple[float, float]] = field(default_factory=list)
    warnings: list[FaultKind] = field(default_factory=list)
    recounting: bool = False
    inspected: float | None = None
    restored: bool = False
    longest_blind: float = 0.0
    spacing: float = 0.0
    paused: bool = False
    dropped: dict[FaultKind, int] = field(default_factory=dict)
    faults: dict[FaultKind, int] = field(default_factory=dict)
    active_faults: list[FaultKind] = field(default_factory=list)
    suggested_gate: float | None = None
    """As a reading, where hum or noise is being left out."""
    notices: list[str] = field(default_factory=list)

    @property
    def damage(self) -> float:
        return max(self.low_cycle, self.high_cycle or 0.0)
