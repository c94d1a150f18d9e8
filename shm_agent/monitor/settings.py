"""The limits that a member is screened and judged by."""

from typing import Literal, Self

from pydantic import Field, model_validator

from shm_agent.common.config import Length, Seconds, Section, Velocity


class MonitorSettings(Section):
    warning: float = Field(0.3, gt=0)
    critical: float = Field(0.5, gt=0)
    replace_at: float = Field(0.6, gt=0)
    min_reserve: float = Field(0.1, ge=0)
    residual_limit: float | None = Field(None, gt=0)
    """As strain or radians. The default depends on the kind of member."""
    min_restrainer_margin: float = Field(1.2, gt=0)
    inspect_glitches: bool = True
    max_blind_time: Seconds | None = Field(None, gt=0)
    min_history: Seconds = Field(30 * 86400.0, gt=0)
    min_years_left: float = Field(1.0, ge=0)

    logging: Literal["continuous", "triggered", "on-change"] = "continuous"
    tone: Literal["hum", "motion"] | None = None
    """What a steady tone is that could be mains hum."""
    max_velocity: Velocity = Field(2.0, gt=0)
    max_gap: Seconds | None = Field(None, gt=0)
    stuck_after: Seconds = Field(0.5, gt=0)
    silent_after: Seconds | None = Field(None, gt=0)

    event_trigger: Length | None = Field(None, gt=0)
    event_quiet: Seconds = Field(10.0, ge=3)
    event_lead: Seconds = Field(5.0, ge=0, le=60)

    @model_validator(mode="after")
    def _levels_rise(self) -> Self:
        if self.warning > self.critical:
            raise ValueError(f"warning = {self.warning} is above critical = {self.critical}; lower it")
        return self
