"""What the review of one shaking is given, and what it finds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import Struct

from shm_agent.common.faults import FaultKind
from shm_agent.common.records import Event, Fault
from shm_agent.common.samples import Floats
from shm_agent.members.member import Member
from shm_agent.monitor.settings import MonitorSettings


class ShakingSamples(NamedTuple):
    """Screened samples from about 20 s before a shaking to 20 s after, and one more at each end."""

    times: Floats
    deformation: Floats
    still: list[tuple[float, float]]
    """Stretches that were fully sampled and held only noise, of which there are a few samples."""


@dataclass(frozen=True)
class Observation:
    """One member's data around a shaking. Times are on the site's clock, and lengths in metres."""

    member: Member
    settings: MonitorSettings
    partner: str | None
    partner_factor: float
    trigger: float
    read: Callable[[], ShakingSamples]
    """A large site's traces do not all fit in memory, so the review may ask for one more than once."""
    spacing: float
    timed: bool
    """False if the times are those of arrival."""
    clocked: bool
    """False if the times are only row numbers."""
    faults: list[Fault]
    """Those that touch the trace. Data that stops short is "silent", and time not watched is a "gap"."""
    events: list[Event]
    synchronised: bool
    """The offset of its clock is known."""
    warned: bool
    """Earlier events have pointed to a bad sensor, so it is no witness."""
    usual_range: Callable[[], float] = float
    """The largest of its recent routine events."""


class MemberReview(Struct):
    faults: list[FaultKind] = []
    """What casts doubt on the member, after waivers."""
    added_damage: float = 0.0
    """What the partner's motion adds in short gaps, with the margin."""
    estimate: float | None = None
    """The shaking's damage by the partner's motion, for a member that stays in doubt."""
    warnings: list[FaultKind] = []
    """Seen in a small event, where it casts no doubt yet."""
    recovered: bool = False
    """It was `warned` of, and has now moved as much as its partner."""


class Review(Struct):
    findings: dict[str, MemberReview] = {}
    """Only for the members of which there is something to say."""
    matters: bool = False
    """Some member yielded, or may have."""
