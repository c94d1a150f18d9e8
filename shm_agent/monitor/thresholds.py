"""The sizes of motion that a member's data is measured against, in metres of its deformation."""

from shm_agent.members.member import Member
from shm_agent.monitor.settings import MonitorSettings

_SMALLEST_TRIGGER = 0.0005
_RESIDUAL_STRAIN = {"brace": 0.005, "panel": 0.02}
_BREAKING_STRAIN = {"brace": 0.2, "panel": 1.5}
"""A range of core strain or of shear angle. Structural steel tears before it, in a single pull."""


def yield_deformation(member: Member) -> float:
    return member.yield_strain / member.strain_per_reading * member.metres_per_reading


def largest_motion(member: Member) -> float:
    """No two readings of a member that is still in one piece lie further apart."""
    return _BREAKING_STRAIN[member.kind] / member.strain_per_reading * member.metres_per_reading


def residual_limit(member: Member, settings: MonitorSettings) -> float:
    """As strain, unlike the others."""
    return settings.residual_limit or _RESIDUAL_STRAIN[member.kind]


def trigger_of(member: Member, settings: MonitorSettings) -> float:
    """The range that counts as motion."""
    gate = member.sensor.gate * member.metres_per_reading
    return settings.event_trigger or max(yield_deformation(member) / 4, 2 * gate, _SMALLEST_TRIGGER)
