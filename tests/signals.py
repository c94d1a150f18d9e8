"""Synthetic deformations in millimetres at 100 Hz, and their damage by a peer and a root finder."""

from functools import lru_cache

import numpy as np
import rainflow
from scipy.optimize import brentq

START = 1_767_225_600.0
RATE = 100


def quiet(seconds, seed=0):
    return np.random.default_rng(seed).normal(0, 0.02, round(seconds * RATE))


def earthquake(peak=40.0, seed=1, before=10.0, after=15.0):
    """Noise throughout, and 25 s of shaking that is strongest 5 s after it starts."""
    time = np.arange(25 * RATE) / RATE
    envelope = (time / 5) ** 2 * np.exp(2 - 2 * time / 5) * np.cos(np.pi * time / 50)
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, 3)
    waves = sum(
        a * np.sin(2 * np.pi * f * time + p)
        for a, f, p in zip((1, 0.4, 0.2), (0.9, 1.3, 2.1), phases, strict=True)
    )
    shaking = envelope * waves
    values = quiet(before + 25 + after, seed)
    values[round(before * RATE) :][: len(time)] += peak * shaking / abs(shaking).max()
    return values


@lru_cache(100_000)
def saxey_life(strain_range):
    """Saxey et al. 2020, Eq. 5."""
    return np.exp(
        brentq(lambda n: 0.0065 * np.exp(-0.126 * n) + 0.1905 * np.exp(-0.540 * n) - strain_range, -50, 400)
    )


def high_cycle_life(strain_range, yield_strain=0.0015):
    """EN 1993-1-9 for detail category 100, whose knee is at 73.68 MPa and cut-off at 40.47 MPa."""
    stress, knee = 205_000 * min(strain_range, 2 * yield_strain), 100 * 0.4 ** (1 / 3)
    if stress < knee * 0.05**0.2:
        return np.inf
    return 2e6 * (100 / stress) ** 3 if stress >= knee else 5e6 * (knee / stress) ** 5


def saxey_damage(values, yield_length=3800.0, high_cycle=True):
    """Of a brace with the default curves, each cycle on the worse, or without `high_cycle` on Saxey's."""
    cycles = rainflow.extract_cycles(np.asarray(values)[np.isfinite(values)])
    strains = [(size / yield_length, count) for size, _, count, *_ in cycles if size > 0.3]
    return sum(
        count / min(saxey_life(strain), high_cycle_life(strain) if high_cycle else np.inf)
        for strain, count in strains
    )
