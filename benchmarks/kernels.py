"""The speed of the counting kernels beside their peers: python -m benchmarks.kernels"""

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import rfcnt
import typhoon
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder
from scipy.signal import lfilter

from benchmarks.figures import Figure, show
from shm_agent import DamageAccumulator, count_cycles, curve
from shm_agent.common.samples import Floats
from shm_agent.fatigue.high_cycle import DEFAULT_DETAIL_CATEGORY, HighCycleCurve

SAMPLES = 2_000_000
ROUNDS = 9
RFCNT_CLASSES = 256
SAXEY = curve("brb-saxey")
HIGH_CYCLE = HighCycleCurve(DEFAULT_DETAIL_CATEGORY, yield_strain=0.0015)


def signals() -> dict[str, Floats]:
    """Strains with a standard deviation of 0.2 %. The response is of a 2 Hz, 2 % damped mode at 100 Hz."""
    random = np.random.default_rng(7)
    angle, damping = 2 * np.pi * 2 / 100, 0.02
    decay = np.exp(-damping * angle)
    response = lfilter([1], [1, -2 * decay * np.cos(angle), decay**2], random.standard_normal(SAMPLES))
    response /= response.std()
    return {
        "white noise": 0.002 * random.standard_normal(SAMPLES),
        "narrow band": 0.002 * response,
        "narrow band with 2 % noise": 0.002 * (response + 0.02 * random.standard_normal(SAMPLES)),
    }


def best_rates(runs: dict[str, Callable[[], object]], rounds: int = ROUNDS) -> dict[str, float]:
    """Millions of samples a CPU second. The runs take turns, so a busy machine slows them alike."""
    best = dict.fromkeys(runs, np.inf)
    for _ in range(rounds):
        for name, run in runs.items():
            started = time.process_time()
            run()
            best[name] = min(best[name], time.process_time() - started)
    return {name: SAMPLES / seconds / 1e6 for name, seconds in best.items()}


def our_damage(values: Floats, name: str = "brb-saxey", gate: float = 0.0) -> float:
    """Both sums are kept, as for a steel brace. The named curve's is returned."""
    miner = DamageAccumulator(curve(name), gate, high_cycle=HIGH_CYCLE)
    miner.feed(values)
    return miner.damage


def count_with_pylife(values: Floats) -> FourPointDetector:
    return FourPointDetector(recorder=LoopValueRecorder()).process(values)


def count_with_rfcnt(values: Floats, lowest: float, class_width: float) -> dict[str, Floats]:
    return rfcnt.rfc(
        values,
        class_width,
        class_count=RFCNT_CLASSES,
        class_offset=lowest - class_width / 2,
        hysteresis=0.0,
        residual_method=rfcnt.ResidualMethod.NONE,
        spread_damage=rfcnt.SDMethod.NONE,
    )


def require_close(what: str, ours: Floats | float, theirs: Floats | float) -> None:
    if np.shape(ours) != np.shape(theirs) or not np.allclose(ours, theirs, rtol=1e-6, atol=0):
        raise SystemExit(f"the results differ, so nothing is timed: {what}: {ours} and {theirs}")


def check_peers(values: Floats, rfcnt_result: dict[str, Floats]) -> None:
    """typhoon is left out, because it miscounts. rfcnt bins its cycles, so its reversals are compared."""
    detector = count_with_pylife(values)
    closed = np.abs(detector.recorder.values_to - detector.recorder.values_from)
    residue = np.abs(np.diff(detector.residuals))
    damage = np.sum(1 / SAXEY.cycles_to_failure(closed)) + np.sum(0.5 / SAXEY.cycles_to_failure(residue))
    require_close("damage beside pyLife's", our_damage(values), damage)
    cycles, travels = count_cycles(values), np.abs(np.diff(rfcnt_result["tp"][:, 1]))
    ours = 2 * np.array([cycles["count"].sum(), np.sum(cycles["count"] * cycles["range"])])
    require_close("half cycles and travel beside rfcnt's", ours, np.array([len(travels), travels.sum()]))


def beside_peers(name: str, values: Floats) -> Figure:
    class_width = np.ptp(values) / (RFCNT_CLASSES - 1)
    run_rfcnt = partial(count_with_rfcnt, values, values.min(), class_width)
    check_peers(values, run_rfcnt())
    peers = {
        "pyLife": partial(count_with_pylife, values),
        "typhoon": partial(typhoon.rainflow, values.astype(np.float32), bin_size=class_width),
        "rfcnt": run_rfcnt,
    }
    rates = best_rates({"ours": partial(our_damage, values), **peers})
    ratio = rates["ours"] / max(rates[peer] for peer in peers)
    return Figure(f"Count and damage / fastest peer, {name}", ratio, "×", 2, detail=describe(rates))


def quiet_beside_sum() -> Figure:
    values = 1e-6 * np.random.default_rng(8).standard_normal(SAMPLES)
    run = partial(our_damage, values, gate=5e-5)
    require_close("damage of a quiet signal", run(), 0.0)
    rates = best_rates({"ours": run, "numpy.sum": values.sum}, rounds=5 * ROUNDS)
    ratio = rates["ours"] / rates["numpy.sum"]
    return Figure("Quiet signal / numpy.sum", ratio, "×", 0.4, detail=describe(rates))


def stress_beside_range_only(name: str, values: Floats) -> Figure:
    swt = curve("a36-swt")
    # The two paths give different damage by design, but must count the same cycles.
    miners = DamageAccumulator(swt), DamageAccumulator(SAXEY)
    for miner in miners:
        miner.feed(values)
    require_close("cycles with stress memory", *(miner.histogram()["count"] for miner in miners))
    rates = best_rates(
        {"SWT": partial(our_damage, values, swt.info.name), "range only": partial(our_damage, values)}
    )
    ratio = rates["SWT"] / rates["range only"]
    return Figure(f"Smith-Watson-Topper / range only, {name}", ratio, "×", 0.25, detail=describe(rates))


def describe(rates: dict[str, float]) -> str:
    return ", ".join(f"{name} {rate:.0f}" for name, rate in rates.items()) + " million samples/s"


def measure() -> list[Figure]:
    os.environ["RAYON_NUM_THREADS"] = "1"  # typhoon would otherwise use every core.
    series = signals()
    return [
        *(beside_peers(name, values) for name, values in series.items()),
        quiet_beside_sum(),
        *(stress_beside_range_only(name, values) for name, values in series.items()),
    ]


if __name__ == "__main__":
    show(measure())
