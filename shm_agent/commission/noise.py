"""A sensor's noise and sample rate, from a short stretch in which the member may drift or move."""

import math
from typing import NamedTuple

import numpy as np

from shm_agent.common.samples import Floats

FEWEST_SAMPLES = 16
_ORDER = 4
_NORMAL_MAD = 1.4826
_GATE_DEVIATIONS = 8.0  # from one end of the noise to the other: ±4 σ holds all but 1 sample in 16,000
_GATE_STEPS = 2.5  # of a coarse sensor's resolution, so that a flicker to either side stays inside


class Noise(NamedTuple):
    deviation: float
    gate: float
    """The turn-back that this noise hardly ever reaches."""


def measure_noise(values: Floats) -> Noise | None:
    """In the unit of the values. None if there are too few.

    The difference of order k of white noise has the variance C(2k, k)·σ², while drift and motion that is
    sampled well all but vanish from it. Differences far beyond their median size are spikes or steps.
    """
    values = values[np.abs(values) < 1e100]
    if len(values) < FEWEST_SAMPLES:
        return None
    steps = np.diff(values)
    changes = steps[steps != 0]
    # A coarse sensor mostly repeats itself, and the median alone would call it free of noise.
    flickers = len(changes) < 0.9 * len(steps) and (changes[1:] * changes[:-1] < 0).sum() >= 3
    resolution = float(np.abs(changes).min()) if flickers else 0.0
    sizes = np.abs(np.diff(values, _ORDER))
    usual = sizes[sizes <= 4 * max(_NORMAL_MAD * float(np.median(sizes)), 4 * resolution)]
    deviation = math.sqrt(float(np.mean(usual**2)) / math.comb(2 * _ORDER, _ORDER))
    return Noise(deviation, max(_GATE_DEVIATIONS * deviation, _GATE_STEPS * resolution))


def measure_rate(times: Floats, timed: bool) -> float | None:
    """Samples a second, from the sensor's own times or from times of arrival."""
    stamps, counts = np.unique(times, return_counts=True)
    if len(stamps) < 2:
        return None
    if timed and len(stamps) == len(times):
        return 1 / float(np.median(np.diff(stamps)))
    if timed and len(stamps) > 2:  # Stamps are coarser than samples, and the first and last are not full.
        return float(counts[1:-1].sum() / (stamps[-1] - stamps[1]))
    return float(counts[1:].sum() / (stamps[-1] - stamps[0]))
