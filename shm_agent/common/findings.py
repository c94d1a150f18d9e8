"""What a rule has found, and the rules' names with what each one measures."""

from typing import Literal, NamedTuple

from msgspec import Struct

from shm_agent.common.faults import FaultKind

Outcome = Literal["passed", "failed", "untested"]


class Finding(Struct, frozen=True, omit_defaults=True):
    """One rule's result for one sensor. Times are on the site's clock."""

    rule: str
    outcome: Outcome
    start: float
    end: float
    fault: FaultKind | None = None
    """What is wrong. With the outcome "passed", the finding is a waiver of that fault."""
    measured: float | None = None
    threshold: float | None = None
    witness: str | None = None
    """The member whose sensor it rests on, or "statement N"."""
    minor: bool = False
    """It failed in a motion too small to matter, so it is a warning and no doubt."""
    added: float = 0.0
    """Damage that was not measured, and is counted from a partner's motion."""
    estimate: float | None = None
    """The damage that a partner's motion suggests to be missing. It is not counted."""
    most_added: float = 0.0
    """A bound: the damage that may be missing, as a share of what was counted in the shaking."""
    most_range: float = 0.0
    """A bound: the largest range that there may have been, as a reading in SI."""
    most_residual: float = 0.0
    """A bound: the residual deformation that may have been wiped out, as a reading in SI."""
    settled_by: int | None = None
    """The number of the statement that answers it."""

    @property
    def doubtful(self) -> bool:
        """Whether it casts doubt, unless a statement answers it."""
        return self.fault is not None and self.outcome != "passed" and not self.minor

    @property
    def bounded(self) -> bool:
        """Whether it passed with a bound, which the verdict must weigh."""
        return bool(self.most_added or self.most_range or self.most_residual)

    @property
    def needs_attention(self) -> bool:
        """Whether an inspection has something to answer."""
        return self.doubtful or self.minor or self.bounded


class Rule(NamedTuple):
    measures: str
    unit: str = ""


RULES = {
    "coverage": Rule("Time that the sensor did not measure", "s"),
    "glitch": Rule("Readings that were dropped or leapt"),
    "plausible": Rule("Range of the readings, against what would tear the member", "mm"),
    "one-series": Rule("Whether the readings are one series, and not several mixed"),
    "spikes": Rule("Times that the reading leapt away and came back"),
    "largest-step": Rule("Largest step between two slow samples, as a share of the range"),
    "hidden-peaks": Rule("Share of the damage that peaks between the samples could add"),
    "flat-peaks": Rule("Height of the peak that a flat top could hide", "mm"),
    "alive": Rule("Range in its livelier seconds while the witnesses moved most, against that at rest", "mm"),
    "stillness": Rule("Time for which it stood still while the witness moved", "s"),
    "interference": Rule("Range of the hum or noise that was taken out", "mm"),
    "partner-share": Rule("Motion as a share of the partner's"),
    "partner-stillness": Rule("Time for which it stood still while the partner moved", "s"),
    "partner-fill": Rule("Time that is filled in from the partner's motion", "s"),
    "partner-elastic": Rule("The partner's swing in the gap, against the yield deformation", "mm"),
    "at-rest": Rule("Range beside the gap, against what counts as motion", "mm"),
    "elastic-edges": Rule("Swing beside the gap, against the yield deformation", "mm"),
    "site-watching": Rule("Share of the site's sensors that watched the gap and stayed elastic"),
    "knock": Rule("Length of the only motion on the site", "s"),
    "tare": Rule("Step across a gap at rest, which may have wiped out a residual deformation", "mm"),
    "recovered": Rule("Whether a sensor that was suspect has moved as it should again"),
    "enlarged": Rule("Factor by which a changed config enlarges motion that was sealed at its old size"),
    "former-sensor": Rule("Damage of the member whose sensor it read then, which must not have grown since"),
    "sealed": Rule("Time that the kept events and gaps of a sealed record do not show to be measured", "s"),
    "on-file": Rule("Whether anything is on file for the member at that time"),
    "counted": Rule("Whether samples that showed motion could be counted"),
    "restore": Rule("Whether anything is known of the time since the backup"),
    "earlier": Rule("What an earlier release or config found, which can no longer be derived"),
    "statement": Rule("What someone has said"),
    "review": Rule("Whether the agent's own review ran without an error"),
}
