"""Fatigue monitoring for buckling-restrained braces and steel dampers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shm_agent.fatigue.catalogue import curve
    from shm_agent.fatigue.miner import DamageAccumulator
    from shm_agent.fatigue.rainflow import count_cycles

__all__ = ["DamageAccumulator", "count_cycles", "curve"]
__version__ = "0.2.0"

_HOMES = {"DamageAccumulator": "miner", "count_cycles": "rainflow", "curve": "catalogue"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that commands which count nothing never load numba."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.fatigue.{_HOMES[name]}"), name)
