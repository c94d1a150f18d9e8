"""Finding the broker's window, on made-up time."""

import random
from itertools import accumulate
from types import SimpleNamespace

import pytest

from shm_agent.agent.inflight_window import InflightWindow


def run(arrivals, limit, seconds, shaking=False, interval=30, overshoots=False):
    """The loop in turns of 50 ms, or 10 ms when it has committed. `arrivals` are (time, messages)."""
    window, arrivals = InflightWindow(4096), list(reversed(arrivals))
    seen = SimpleNamespace(longest_queue=0, commits=0, sizes=set())
    now = committed_at = queue = count = 0
    while now < seconds:
        first_came_at = committed_at if queue else arrivals[-1][0] if arrivals else now
        while arrivals and arrivals[-1][0] <= now:
            queue += arrivals.pop()[1]
        sent = queue if overshoots and not count else min(queue, max(limit - count, 0))
        queue, count = queue - sent, count + sent
        window.filled_to(count, first_came_at, now)
        seen.longest_queue = max(seen.longest_queue, queue)
        seen.sizes.add(window.size)
        if window.room <= 0 or window.may_be_full(now, shaking) or now - committed_at >= interval:
            window.emptied(now)
            count, committed_at, seen.commits = 0, now, seen.commits + 1
        now += 0.05 if committed_at < now or not queue else 0.01
    return seen


def regular(period, burst, seconds, since=0):
    return [(since + turn * period, burst) for turn in range(int(seconds / period))]


@pytest.mark.parametrize("shaking", [False, True])
@pytest.mark.parametrize("burst", [1, 16, 800])
def test_no_rhythm_of_the_sensors_passes_for_a_window(burst, shaking):
    for period in range(20, 3000, 37):
        seen = run(regular(period / 1000, burst, 15), 10**9, 15, shaking)
        assert seen.sizes == {4096}, period


@pytest.mark.parametrize("shaking", [False, True])
@pytest.mark.parametrize("limit", [10, 32, 1000])
@pytest.mark.parametrize("before", [[], regular(1, 1, 40)], ids=["at once", "after heartbeats"])
def test_a_fast_stream_queues_little_while_the_window_is_found_and_tried_again(before, limit, shaking):
    seen = run([*before, *regular(0.01, 8, 80, since=len(before))], limit, 120, shaking)
    assert seen.longest_queue < 500
    assert seen.sizes <= {4096, limit}


@pytest.mark.parametrize("limit", [20, 32])
def test_a_broker_that_answers_with_its_whole_queue_as_mosquitto_does(limit):
    seen = run(regular(0.01, 8, 400), limit, 400, overshoots=True)
    assert seen.longest_queue < 500
    assert min(seen.sizes) < 2 * limit


def test_large_bursts_that_fill_the_window_only_together():
    assert run(regular(1, 800, 30), 1000, 30).longest_queue < 1000


@pytest.mark.parametrize("interval", [0.19, 0.5, 30])
def test_a_window_of_one_message_as_on_ejabberd(interval):
    assert run([(0, 100)], 1, 2, interval=interval).sizes == {4096, 1}


def test_a_slow_stream_finds_its_window_too():
    assert run(regular(1, 9, 20), 10, 20).sizes == {4096, 10}


@pytest.mark.parametrize("scatter", [0.0, 1.0], ids=["together", "scattered"])
def test_looking_for_a_window_that_is_not_there_takes_few_commits(scatter):
    chance = random.Random(1)
    phases = [scatter * chance.random() for _ in range(16)]
    seen = run(sorted((second + phase, 1) for second in range(300) for phase in phases), 10**9, 300)
    assert seen.sizes == {4096}
    assert seen.commits <= 300 / 30 + 3


def test_hiccups_in_a_slow_and_even_stream_take_few_commits():
    arrivals = [(time, 1) for time, _ in regular(1 / 16, 1, 300) if time % 7.3 > 0.2]
    assert run(arrivals, 10**9, 300).commits <= 300 / 30 + 1


@pytest.mark.parametrize(("rate", "burst"), [(4, 1), (40, 1), (2.5, 16), (20, 16)])
def test_messages_at_random_times_are_no_window(rate, burst):
    for seed in range(10):
        chance = random.Random(seed)
        times = accumulate(chance.expovariate(rate) for _ in range(int(60 * rate)))
        assert run([(time, burst) for time in times], 10**9, 60).sizes == {4096}, seed


@pytest.mark.parametrize(("count", "later"), [(11, 1), (3, 99)], ids=["exceeded", "after a while"])
def test_a_learnt_window_is_given_up_again(count, later):
    window = InflightWindow(4096)
    for now in (0.0, 0.2, 0.25, 0.6):
        window.emptied(now)
        window.filled_to(10, now, now)
    assert window.size == 10
    window.emptied(1.0)
    window.filled_to(count, later, later)
    assert window.size == 4096
