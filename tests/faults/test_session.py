"""What a session reads into a broker's packet ids and pauses, on made-up time."""

from types import SimpleNamespace

import pytest

from shm_agent.agent.session import Session
from shm_agent.agent.window import PAUSE, Window
from shm_agent.mqtt.client import Message


@pytest.mark.parametrize(
    ("packet_ids", "losses"),
    [
        ([*range(1, 30), *range(45, 60)], [45]),
        ([*range(65_520, 65_536), *range(1, 20)], []),
        ([*range(65_520, 65_531), *range(4, 20)], [4]),
        ([*range(65_530, 65_536), 1, 2, 3, 9], [9]),
        ([*range(1, 101), *range(1, 101)], []),
        ([number * 7919 % 65_535 + 1 for number in range(100)], []),
        ([*range(1, 20), 0, 0, 20], []),
    ],
    ids=["dropped", "wrapped", "dropped across the wrap", "just after it", "reused", "scattered", "QoS 0"],
)
def test_only_a_break_in_a_sequence_is_a_loss(packet_ids, losses):
    session = Session(SimpleNamespace(), [])
    messages = [Message("sensors/a", b"1.0", number, False, False) for number in packet_ids]
    assert [
        one.packet_id for one in messages if session.is_new(one) and session.follows_a_loss(one)
    ] == losses


@pytest.mark.parametrize("burst", [1, 16])
def test_no_rhythm_of_the_sensors_passes_for_a_window(burst):
    for period in range(1, 100):  # in turns of 50 ms
        window, count = Window(4096), 0
        for turn in range(20 * period):
            now = turn / 20
            if turn % period == 0:
                count += burst
                window.filled_to(count, now, now)
            if window.may_be_full(now, shaking=False):
                window.emptied(now)
                count = 0
            assert window.size == 4096, period


@pytest.mark.parametrize(("count", "later"), [(11, 1), (3, 4000)], ids=["exceeded", "an hour on"])
def test_a_learnt_window_is_given_up_again(count, later):
    window = Window(4096)
    for now in (0.0, PAUSE + 0.1, 2 * (PAUSE + 0.1)):
        window.emptied(now)
        window.filled_to(10, now, now)
    assert window.size == 10
    window.emptied(now)
    window.filled_to(count, now + later, now + later)
    assert window.size == 4096
