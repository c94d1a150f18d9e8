"""What others may ask of a monitor's saved state without running it."""

from typing import TYPE_CHECKING, Any

from shm_agent.members.member import Member
from shm_agent.monitor.scoring_config import describe, differences, scoring_config_of, stored_config
from shm_agent.monitor.settings import MonitorSettings

if TYPE_CHECKING:
    from shm_agent.fatigue.curves import Curve
    from shm_agent.fatigue.rainflow import Rows


def config_change(saved: dict[str, Any], member: Member, sensor_settings: MonitorSettings) -> str | None:
    """How the config differs from the one that the damage was counted with."""
    old, new = stored_config(saved["counter"]["count"]), scoring_config_of(member, sensor_settings)
    return describe(old, new) if differences(old, new) else None


def stored_histogram(
    saved: dict[str, Any], member: Member, high_cycle: bool = False
) -> tuple["Curve", "Rows"]:
    """The curve that the member was scored on, and its cycles by strain range. This loads numba."""
    from shm_agent.monitor.ledger import stored_miner

    miner = stored_miner(saved["counter"]["count"], member, saved["histogram"])
    return miner.curve, miner.histogram(high_cycle=high_cycle)
