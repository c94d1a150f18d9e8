"""The last defence: samples that cannot be one member's motion. It needs no compiled code."""

import numpy as np

from shm_agent.common import thresholds as limits
from shm_agent.common.faults import FaultKind
from shm_agent.common.samples import Floats
from shm_agent.members.member import Member
from shm_agent.monitor.thresholds import largest_motion

_ONE_WAVE = 0.95  # the share of the power that a sine has at one frequency


def implausible(deformation: Floats, member: Member, clocked: bool = True) -> FaultKind | None:
    """For consecutive samples in metres. `clocked` is False where they have no times, only an order."""
    values = deformation[np.isfinite(deformation)]
    if len(values) < 2:
        return None
    if _interleaved(values, member.sensor.gate * member.metres_per_reading, clocked):
        return "interleaved"
    return "oversize" if np.ptp(values) > largest_motion(member) else None


def _interleaved(values: Floats, gate: float, clocked: bool) -> bool:
    """Whether the reading keeps leaping, and nearly every leap lands where an earlier one left off."""
    sizes = np.abs(np.diff(values))
    if len(sizes) < limits.FEWEST_LEAPS:
        return False
    # Half the reading's travel is made in steps of this size or more.
    ordered = np.sort(sizes)
    travel = np.cumsum(ordered)
    leap = float(ordered[np.searchsorted(travel, travel[-1] / 2)])
    at = np.flatnonzero(sizes > max(leap / 4, gate))
    if len(at) < limits.FEWEST_LEAPS:
        return False
    left, landed = values[at], values[at + 1]
    for series in range(2, min(limits.MOST_SERIES, len(at) // 4) + 1):
        missed = np.abs(landed[series - 1 :] - left[: 1 - series])
        returns = missed < limits.LEAP_RETURNS * np.minimum(sizes[at][series - 1 :], leap)
        # Without times, exact returns are a list of peaks and valleys: sensors would show some noise.
        if returns.mean() >= limits.MOST_LEAPS_RETURN and (clocked or np.mean(missed > 0) > 0.25):
            return series == 2 or not _one_wave(values[at[0] : at[-1]], series)
    return False


def _one_wave(values: Floats, period: int) -> bool:
    """Whether samples that repeat after `period` are a sine, which is one series however coarse."""
    rows = values[: len(values) // period * period].reshape(-1, period)
    power = np.abs(np.fft.rfft(rows - rows.mean(axis=1, keepdims=True))) ** 2
    return period > 3 and bool(power[:, 1].sum() > _ONE_WAVE * power.sum())
