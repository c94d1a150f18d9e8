"""The `member` object of `status`, `assess`, MQTT and the report; see docs/reference/outputs.md."""

from typing import Literal, NotRequired, TypedDict

from shm_agent.common.faults import FaultKind
from shm_agent.common.records import Verdict


class FractureSign(TypedDict):
    time: float
    sample: int


class Struck(TypedDict):
    """Samples that someone has taken out of the count."""

    start: float
    end: float
    by: str
    note: str


class Status(TypedDict):
    id: str
    description: str
    kind: Literal["brace", "panel"]
    storey: str | None
    line: str | None
    has_sensor: bool
    partner: str | None
    model: str
    indicative: bool
    installation: int
    time: float | None
    time_base: str
    clock_offset: float | None
    """Seconds by which the sensor's clock is ahead of the site's."""

    damage: float
    low_cycle_damage: float
    high_cycle_damage: float | None
    governs: Literal["low-cycle", "high-cycle"]
    lower_bound: bool
    estimated: bool
    partner_estimate: float | None
    """The damage that the partner suggests, while the member's own is in doubt."""
    damage_with_tone: float | None
    """The damage if a tone that was taken out is motion, until the config says what it is."""
    level: str
    verdict: Verdict
    reasons: list[str]
    remedies: list[str]
    notes: list[str]

    remaining_life: float
    reserve: float
    limits: dict[str, float | None]
    events: int
    in_event: bool
    worst_event_damage: float
    events_left: int | None
    years_left: float | None
    years_basis_days: float
    fracture_probability: float | None
    fracture_probability_next: float | None

    max_range: float
    beyond_tested_range: bool
    cumulative_inelastic: NotRequired[float]
    peak_tension: float
    peak_compression: float
    peak_tension_mm: float
    peak_compression_mm: float
    peak_ductility: float
    residual_strain: float
    residual_mm: float
    event_residual_mm: float
    energy_kj: float | None
    peak_tension_kn: float | None
    peak_compression_kn: float | None
    restrainer_margin: float | None
    fracture_sign: FractureSign | None

    samples: int
    repeats: int
    set_aside: int
    struck: list[Struck]
    rejected: int
    last_rejection: str | None
    dropped: dict[FaultKind, int]
    faults: dict[FaultKind, int]
    active_faults: list[FaultKind]
