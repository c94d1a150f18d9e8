"""A sensor's clock against the agent's."""

import numpy as np
import pytest

from shm_agent.record.clock import YEAR_2000, ClockWatch, Era, believable
from tests.signals import START


def test_an_offset_is_given_up_at_one_per_cent_once_the_clock_is_right_again():
    times = np.array([100.0, 200, 900])
    assert Era(100, 900, 2).dated(times).tolist() == [102, 202, 902]
    assert Era(100, 900, 2, slews=True).dated(times).tolist() == [102, 201, 900]


@pytest.mark.parametrize(
    ("stamp", "arrival", "expected"),
    [
        (5, None, True),
        (YEAR_2000, START, False),
        (START + 9, START, True),
        (START + 10, START, False),
        (START, 5, True),
    ],
)
def test_a_stamp_is_believed_from_2000_to_a_little_ahead_of_a_clock_that_is_set(stamp, arrival, expected):
    assert believable(stamp, arrival, 10) == expected


@pytest.mark.parametrize(
    ("leads", "lead", "steady"),
    [
        ([7, 7], None, True),
        ([7, 7, 7.5], 7.5, True),
        ([7, 7, 8], None, False),
        ([7, 7, 7, -50], 7, False),
        ([7, 7, 7, 8], 7, False),
        ([7, 7, 7, 8.5], None, False),
        ([-1e5, -1e5, -1e5, -2e5], None, False),
    ],
)
def test_a_lead_is_believed_after_three_windows_and_holds_through_a_backlog(leads, lead, steady):
    watch = ClockWatch()
    for window, each in enumerate(leads):
        watch.note(5 * window + 1 + each, 5 * window + 1)
        watch.note(5 * window + each, 5 * window + 5)
    assert (watch.lead, watch.steady) == (lead, steady)
