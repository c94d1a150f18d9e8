"""All that is known about a member at one moment, as plain values to judge."""

from dataclasses import dataclass, field

from shm_agent.common.faults import FaultKind
from shm_agent.common.proof import Proof
from shm_agent.common.status import Struck
from shm_agent.monitor.force_facts import ForceFacts


@dataclass(frozen=True)
class Tally:
    """What the count shows. The defaults describe a member that has sent nothing.

    Quantities are in SI, and strains are from the member's zero.
    """

    low_cycle: float
    """With the prior and the carried damage, as is `high_cycle`."""
    high_cycle: float | None = None
    high_cycle_excess: float = 0.0
    """What the high-cycle curve adds to `low_cycle`, from the cycles to which it gives the shorter life."""
    undecided_tone: float = 0.0
    """The damage of a tone that was taken out, if it was motion. The config does not say."""
    prior_damage: float = 0.0
    carried_damage: float = 0.0
    installation: int = 1
    time: float | None = None
    samples: int = 0
    max_range: float = 0.0
    cumulative_inelastic: float = 0.0
    highest_strain: float = 0.0
    lowest_strain: float = 0.0
    residual_strain: float = 0.0
    highest: float = 0.0
    lowest: float = 0.0
    residual: float = 0.0
    left_strain: float = 0.0
    left: float = 0.0
    """The part of the residual deformation that events have left, and not the weather."""
    force: ForceFacts | None = None

    events: int = 0
    worst_counted: float = 0.0
    wear_rate: float = 0.0
    """The damage in a second, outside earthquakes."""
    below_tested: float = 0.0
    quiet_seconds: float = 0.0
    in_event: bool = False
    still_shaking: bool = False
    """The newest sample lies in strong motion, so the rest of the event is unknown."""

    spacing: float = 0.0
    paused: bool = False
    dropped: dict[FaultKind, int] = field(default_factory=dict)
    faults: dict[FaultKind, int] = field(default_factory=dict)
    suggested_gate: float | None = None
    """As a reading, where hum or noise is being left out."""


@dataclass(frozen=True)
class VerdictInputs(Tally):
    """The count, the proof, and the state of the sensor."""

    proof: Proof = field(default_factory=Proof)
    recounting: bool = False
    longest_blind: float = 0.0
    time_base: str = "unix"
    clock_offset: float | None = None
    repeats: int = 0
    set_aside: int = 0
    struck: list[Struck] = field(default_factory=list)
    rejected: int = 0
    last_rejection: str | None = None
    active_faults: list[FaultKind] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    @property
    def uncounted(self) -> float:
        return self.proof.added + self.proof.assumed_damage

    @property
    def damage(self) -> float:
        return self.low_cycle + self.high_cycle_excess + self.uncounted

    @property
    def worst_event(self) -> float:
        return max(self.worst_counted, self.proof.worst_event)
