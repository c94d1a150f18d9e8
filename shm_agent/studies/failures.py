"""Braces of other makers that were cycled until they broke, scored as a member with the defaults would be.

The tests are those of Wei, Ngeljaratan and Bruneau 2019, Tables 10 and 11. That table prints Nakamura's
ranges under the heading of amplitudes, as its own column of lives shows, so they are halved here.
"""

from dataclasses import dataclass

import numpy as np

from shm_agent.studies.checks import member, run

_SCATTER, _DETAIL_CATEGORY = "scatter", "detail_category"
# The yield strain, the default that was fitted to the series, and amplitudes in per cent with their cycles.
_SERIES = {
    "Usami 2011, Wang 2012": (0.00139, _SCATTER, ((1, 111), (2, 29), (3, 14), (3.5, 5), (4, 4))),
    "Nakamura 2000": (0.00126, _SCATTER, ((1, 140), (0.75, 211), (0.2, 4050))),
    "Maeda 1998, yielding": (
        0.00126,
        None,
        ((0.72, 534), (0.485, 1481), (0.375, 3100), (0.285, 8650), (0.215, 24_250)),
    ),
    "Maeda 1998, elastic": (
        0.00126,
        _DETAIL_CATEGORY,
        ((0.085, 63_900), (0.0425, 376_000), (0.03, 1_140_000), (0.017, 5_350_000)),
    ),
}
RECORDED_FAILURES = {"PC160": 0.62, "PC3SB": 0.62}
"""Damage at the sign of fracture in two recordings of the project gaaraujo/BRB-Calibration."""
_CYCLES_AT_ONCE = 50_000

NOTES = (
    "The default detail_category was fitted to Maeda's four elastic tests, so they prove nothing about it.",
    "The default scatter was fitted to the eight tests marked so, and to two recordings that failed at 0.62. "
    "They prove nothing about the probability of fracture. The scatter plays no part in the verdict, and "
    "neither the curve nor the replace limit was fitted to the 13 tests that yielded.",
    "All are second-hand, from Wei's Table 11. Nakamura's strains there are ranges, and are halved here.",
)


@dataclass(frozen=True)
class Failure:
    series: str
    amplitude: float
    cycles: int
    low_cycle_damage: float
    high_cycle_damage: float
    damage: float
    reached_replace: bool
    fitted: str | None
    """The default that was fitted to this test."""


def outside_failures(replace_from: float) -> list[Failure]:
    """`replace_from` is the damage at which the verdict turns to "replace"."""
    failures = []
    for series, (yield_strain, fitted, tests) in _SERIES.items():
        brace = member(model="brb-saxey", yield_length="1000 mm", yield_strain=yield_strain)
        for per_cent, cycles in tests:
            swing = np.array([per_cent, -per_cent]) / 100 / brace.strain_per_reading
            miner = run(brace, [0])
            for done in range(0, cycles, _CYCLES_AT_ONCE):
                miner.feed(np.tile(swing, min(_CYCLES_AT_ONCE, cycles - done)))
            miner.feed([0.0])
            sums = miner.damage, miner.high_cycle_damage or 0.0
            damage = miner.combined_damage
            failures.append(
                Failure(series, per_cent / 100, cycles, *sums, damage, damage >= replace_from, fitted)
            )
    return failures


def failures_as_text(failures: list[Failure], replace_from: float) -> list[str]:
    lines = [
        f'Other makers\' braces on brb-saxey: damage at failure, where "replace" comes at {replace_from:g}',
        f"  {'':<22}{'Amplitude':>10}{'Cycles':>11}{'Low-cycle':>11}{'High-cycle':>11}"
        "  Verdict  Default fitted",
    ]
    lines += [
        f"  {test.series:<22}{100 * test.amplitude:>8g} %{test.cycles:>11,}{test.low_cycle_damage:>#11.3g}"
        f"{test.high_cycle_damage:>#11.3g}"
        f"  {'replace' if test.reached_replace else 'MISS':<9}{test.fitted or '-'}"
        for test in failures
    ]
    return lines
