"""Which members a site has had and when, and how each is counted. Times are on the site's clock."""

from typing import NamedTuple

import msgspec

from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.spans import Span
from shm_agent.monitor.scoring_config import ScoringConfig


class Pair(NamedTuple):
    """Two members with sensors that move in step."""

    member: str
    partner: str
    factor: float
    """The member's deformation over the partner's."""


class Posting(msgspec.Struct):
    config: ScoringConfig
    """The one that it is counted with now. Earlier ones are in the statements that ended them."""
    joined: float = NEVER
    """The site's newest sample when it was first in the config."""
    states_prior: bool = False
    """Its `prior_damage` stands for all that came before it joined."""
    inherited: bool = False
    """It was in a state of an earlier format, and does not answer for what came before it joined."""
    absences: list[Span] = []
    """When the config did not name it. The last one has no end if it has not come back."""

    @property
    def has_left(self) -> bool:
        return bool(self.absences) and self.absences[-1][1] == ALWAYS

    def was_absent(self, time: float) -> bool:
        return time <= self.joined or any(start < time <= end for start, end in self.absences)


class ConfigHistory(msgspec.Struct):
    members: dict[str, Posting] = {}
    pairs: list[Pair] = []
    """Those of the config, and those that it had with a member that has left."""
