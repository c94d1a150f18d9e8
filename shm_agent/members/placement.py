"""The keys of a `[[members]]` table that say where it stands, and which member moves with it."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from shm_agent.common.config import Section
from shm_agent.members.keys import Number, Scale

Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class Placement(Section):
    storey: Label | None = None
    line: Label | None = None
    partner: Label | None = None
    """The id of a member that moves in step with this one."""
    partner_factor: Scale = 1.0
    """This member's deformation over the partner's. The sign does not matter."""
    partner_margin: Annotated[Number, Field(ge=1, le=100)] = 1.5
    """Multiplies the counted damage of a member without a sensor."""
