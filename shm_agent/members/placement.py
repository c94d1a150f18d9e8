"""Where a member stands, and which member moves with it."""

from dataclasses import replace
from typing import Annotated

from pydantic import BeforeValidator, Field

from shm_agent.common.config import Section
from shm_agent.members.keys import Number, Scale
from shm_agent.members.member import Member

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


def on_partners_sensor(member: Member, placement: Placement, partner: Member) -> Member:
    """A member without a sensor, which takes its partner's readings and keeps its own geometry and curve."""
    metres = partner.metres_per_reading * abs(placement.partner_factor)
    ratio, correction = metres / member.metres_per_reading, member.elastic_correction
    return replace(
        member,
        sensor=partner.sensor,
        metres_per_reading=metres,
        strain_per_reading=member.strain_per_reading * ratio,
        elastic_correction=correction and (correction[0] / ratio, correction[1] / ratio),
        estimated_from=partner.id,
        margin=placement.partner_margin,
    )
