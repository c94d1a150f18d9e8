"""Which members nothing can vouch for, as far as the config tells."""

from dataclasses import dataclass, field

from shm_agent.settings import Settings
from shm_agent.site.caveats import caveats, uncompared


@dataclass
class PartnerCoverage:
    """The `coverage` of `check --json`."""

    without_partner: list[str] = field(default_factory=list)
    """Members whose sensor is compared with no other."""
    without_sensor: dict[str, str] = field(default_factory=dict)
    """Each with the partner that it is estimated from."""
    cannot_be_caught: list[str] = field(default_factory=list)


def coverage_of(settings: Settings) -> PartnerCoverage:
    partners = {member.id: member.partner for member in settings.sensors}
    estimated = {member.id: member.partner or "" for member in settings.members if not member.has_sensor}
    return PartnerCoverage(uncompared(partners), estimated, caveats(partners))
