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


def installation_of(saved: dict[str, Any] | None) -> int:
    return int(saved["monitor"]["installation"]) if saved else 1


def stored_prior(saved: dict[str, Any]) -> float:
    """The `prior_damage` of the config that it was saved with."""
    return stored_config(saved["counter"]["count"]).prior_damage


def marked_as_restored(saved: dict[str, Any]) -> dict[str, Any]:
    """The time since the state was saved is in doubt, until an inspection."""
    kept = {key: part for key, part in saved.items() if key != "histogram"}
    return kept | {"findings": saved["findings"] | {"restored": True}}


def successor_of(saved: dict[str, Any], since: float) -> dict[str, Any]:
    """What a new member in this one's place begins with. Event numbers go on."""
    return {
        "monitor": {"installation": installation_of(saved) + 1},
        "history": {key: saved["history"][key] for key in ("numbered", "checkpoints")},
        "findings": {"since": since},
    }
