"""Curves, signals and slow reference implementations for the fatigue tests."""

import numpy as np
import rainflow

from shm_agent import DamageAccumulator, curve
from shm_agent.fatigue.catalogue import NAMES
from shm_agent.fatigue.curves import CurveInfo, PowerCurve, TableCurve

INFO = CurveInfo("maker")
SAXEY = curve("brb-saxey")
CURVES = {name: curve(name, slenderness=0.2055 if "panel" in name else None) for name in NAMES} | {
    "table": TableCurve(
        info=INFO, points=((0.002, 1e6), (0.0101, 900), (0.0102, 700), (0.05, 20), (0.08, 2))
    ),
    "steep": PowerCurve(info=INFO, terms=((0.02, -0.06),), life_factor=0.5),
}
RANGE_ONLY = {name: model for name, model in CURVES.items() if model.range_only}


def fed(values, model=SAXEY, gate=0.0, **options):
    miner = DamageAccumulator(model, gate, **options)
    miner.feed(values)
    return miner


def rough_signal(seed, length):
    """Strains with drift, noise, and, for an even seed, the ties and plateaus of a coarse converter."""
    random = np.random.default_rng(seed)
    values = random.normal(size=length) + np.cumsum(random.normal(size=length)) / 4 + random.normal()
    return (values if seed % 2 else np.round(values * 2) / 2) / 256


def merged(cycles):
    """{(range, mean): count}, without zero ranges."""
    totals = {}
    for size, mean, count, *_ in cycles:
        if size:
            key = round(float(size), 9), round(float(mean), 9)
            totals[key] = totals.get(key, 0) + count
    return totals


def peer_cycles(values):
    """The ranges and the counts that the `rainflow` package finds."""
    return np.array([(size, count) for size, _, count, *_ in rainflow.extract_cycles(values)]).T


def exact_damage(values, model):
    sizes, counts = peer_cycles(values)
    return np.sum(counts / model.cycles_to_failure(sizes))


def bisect(function, low, high):
    """The root of a falling function."""
    for _ in range(70):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return low
