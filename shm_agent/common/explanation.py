"""What `explain` and `verify` give, and the report shows; see docs/reference/verdict.md."""

from typing import NamedTuple

from msgspec import Struct

from shm_agent.common.faults import FaultKind
from shm_agent.common.findings import Outcome
from shm_agent.common.proof import Evidence
from shm_agent.common.records import Verdict


class ExplainedFinding(Struct):
    rule: str
    outcome: Outcome
    measured: float | None
    threshold: float | None
    witness: str | None
    unit: str
    fault: FaultKind | None
    start: float
    end: float
    words: str
    """What follows from it, as a sentence, or nothing for a plain pass."""


class ExplainedShaking(Struct):
    start: float
    end: float
    pga_g: float | None
    damage: float
    """The member's, with what is estimated or assumed."""
    evidence: Evidence
    event: int | None
    findings: list[ExplainedFinding]


class ExplainedSpan(Struct):
    start: float
    end: float
    excused_by: str | None
    words: str


class Explanation(Struct):
    """Each list is oldest first, with times on the site's clock."""

    id: str
    verdict: Verdict
    damage: float
    lower_bound: bool
    reasons: list[str]
    time_base: str
    since: float | None
    """It answers for what came after this time, or without one for all that the site knows of."""
    earthquakes: list[ExplainedShaking]
    others: list[ExplainedShaking]
    """Smaller shakings and other times about which there is a finding that needs attention."""
    unwatched: list[ExplainedSpan]


class Verification(NamedTuple):
    members: int
    differences: list[str]
    edited: list[str]
    """Members whose config has been edited since. They are compared under the config that counted them."""
