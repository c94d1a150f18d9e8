"""Faults of a kind that lie close together are one."""

import pytest

from shm_agent.common.records import Fault
from shm_agent.monitor.faults import FaultLog, concerns_the_site


def logged(*faults, spacing=0.01):
    log = FaultLog()
    for kind, start, end in faults:
        log.add(kind, start, end, 0, None, spacing)
    return log


@pytest.mark.parametrize(
    ("span", "spacing", "count"),
    [
        ((22, 30), 0.01, 1),
        ((22.1, 30), 0.01, 2),
        ((0, 8), 0.01, 1),
        ((0, 7.9), 0.01, 2),
        ((26, 30), 4, 1),
        ((26.1, 30), 4, 2),
    ],
)
def test_faults_are_joined_within_two_seconds_or_a_step_and_a_half(span, spacing, count):
    assert logged(("gap", 10, 20), ("spike", 21, 21), ("gap", *span), spacing=spacing).state.counts == {
        "gap": count,
        "spike": 1,
    }


def test_a_joined_fault_has_all_the_dropped_samples_and_the_most_extreme_reading():
    log = FaultLog()
    for start, dropped, value in ((10, 1, 0.2), (11, 2, -0.3), (9, 4, 0.3), (10, 0, None)):
        log.add("spike", start, start, dropped, value, 0.01)
    assert (log.changed, log.state.dropped) == ({1: Fault(1, "spike", 9, 11, 7, -0.3)}, {"spike": 7})
    assert [log.touching(*span) for span in ((0, 8.9), (0, 9), (11, 12), (11.1, 12))] == [
        [],
        ["spike"],
        ["spike"],
        [],
    ]
    log.begin_anew()
    log.add("spike", 11, 11, 0, None, 0.01)
    assert (log.changed[2], log.state.counts) == (Fault(2, "spike", 11, 11, installation=2), {"spike": 1})


def test_the_longest_blind_time_outlasts_any_number_of_shorter_ones():
    shorter = [("gap", 100 * n, 100 * n + 50 - n) for n in range(2, 40)]
    log = logged(("hum", 0, 900), ("stuck", 0, 80), *shorter)
    assert [log.longest_blind(since) for since in (0, 20, 3800, 4000)] == [80, 60, 12, 0]
    log.trim()
    assert [fault.number for fault in log.state.recent] == [1, 2, 35, 36, 37, 38, 39, 40]


def test_the_site_hears_of_long_holes_swings_in_a_pause_and_impossible_sizes():
    faults = [
        ("clock", 61),
        ("gap", 1, 0, 0.1),
        ("oversize", 0),
        ("gap", 60),
        ("hum", 61),
        ("spike", 1, 0, 0.1),
    ]
    assert [concerns_the_site(Fault(1, kind, 0, *rest)) for kind, *rest in faults] == [True] * 3 + [False] * 3
