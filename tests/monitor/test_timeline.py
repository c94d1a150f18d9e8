"""Whatever the sensor's clock does, each sample counts once."""

import numpy as np
import pytest

from shm_agent.common.samples import Block
from tests.monitor.rig import NOW, blocks, live, monitor, restarted
from tests.signals import START, earthquake, quiet, saxey_damage

QUAKE = earthquake()
DAMAGE = saxey_damage(QUAKE)
YEAR = 365 * 86400


def assert_counted_once(watched, values=QUAKE, damage=DAMAGE):
    watched.wait(10)
    status = watched.status()
    assert status["samples"] == len(values)
    assert status["damage"] == pytest.approx(damage, rel=1e-5)
    return status


def shifted(stream, seconds):
    return [Block(block.values, block.start + seconds, block.step) for block in stream]


@pytest.mark.parametrize("seed", [*range(10), 211, 294])
def test_any_resending_and_any_restart_changes_nothing(seed):
    random = np.random.default_rng(seed)
    watched, sent = monitor(), 0
    while sent < len(QUAKE):
        # Go back a random way, and send on from there in blocks of another size.
        first = max(0, sent - int(random.choice([0, 0, 1, 30, 400, 5000])))
        last, size = (
            min(len(QUAKE), sent + int(random.integers(1, 500))),
            int(random.choice([1, 7, 100, 250])),
        )
        stream = blocks(QUAKE[first:last], START + first / 100, max(size, (last - first) // 300))
        watched.feed(stream, NOW) if random.random() < 0.5 else live(stream, watched)
        sent = last
        if random.random() < 0.3:
            watched = restarted(watched)
    status = assert_counted_once(watched)
    assert (status["verdict"], status["faults"]) == ("reuse", {})


def test_scattered_repeats_of_a_long_history_count_once():
    values = quiet(3000)
    stream = blocks(values)
    watched = restarted(live(stream))
    for index in np.random.default_rng(0).integers(0, len(stream), 300):
        watched.feed([stream[index]], NOW)
    live(stream[1000:], watched)
    assert watched.status()["samples"] == len(values)
    assert watched.status()["faults"] == {}


@pytest.mark.parametrize("size", [1, 10, 100])
@pytest.mark.parametrize("jump", [-START + 3, -3600, -8, -8.003, -1, -0.5, 10 * YEAR])
def test_a_clock_that_jumps_for_good_is_flagged_and_loses_nothing(jump, size):
    stream = blocks(QUAKE, size=size)
    cut = 1500 // size
    status = assert_counted_once(live(stream[:cut] + shifted(stream[cut:], jump)))
    assert status["faults"]["clock"] == 1
    assert status["verdict"] == "insufficient-data"
    assert status["time"] == pytest.approx(START + 50, abs=0.1)


@pytest.mark.parametrize("jump", [-START + 3, -3600, -8, 10 * YEAR])
def test_repeats_from_both_sides_of_a_jump_count_once(jump):
    stream = blocks(QUAKE)
    stream = stream[:15] + shifted(stream[15:], jump)
    watched = live(stream[:20])
    assert_counted_once(live(stream[10:], watched))


@pytest.mark.parametrize("jump", [10 * YEAR, -START, 7200])
def test_one_message_from_another_time_does_not_deafen(jump):
    stream = blocks(QUAKE)
    stream[3:4] = shifted(stream[3:4], jump)
    status = assert_counted_once(live(stream + stream[:6]))
    assert "clock" in status["faults"]


def test_a_clock_that_restarts_in_1970_again_and_again():
    watched = monitor()
    for boot in range(3):
        for second, block in enumerate(blocks(quiet(200, seed=boot), start=5.5)):
            watched.feed([block], NOW + 210 * boot + second)
        watched = restarted(watched)
    assert watched.status()["samples"] == 60_000
    assert watched.time == pytest.approx(NOW + 619, abs=2)


def test_a_step_back_into_the_distant_past_is_told_from_a_backlog_by_its_pace():
    watched = monitor()
    watched.feed(blocks(quiet(7200)), START + 7200)
    watched = restarted(watched)
    for second, block in enumerate(blocks(quiet(20, seed=1), START + 3600)):
        watched.feed([block], START + 7201 + second)
    assert watched.status()["samples"] == 722_000


def test_a_clock_that_is_put_right_brings_member_time_back():
    watched = live(blocks(quiet(5), NOW + 5))
    for second, block in enumerate(blocks(quiet(1100, seed=1), NOW)):
        watched.feed([block], NOW + second + 1)
    assert watched.time == pytest.approx(NOW + 1099.99, abs=1e-4)


def test_jitter_between_blocks_loses_nothing_and_is_no_fault():
    random = np.random.default_rng(0)
    stream = [Block(b.values, b.start + random.uniform(-0.03, 0.03), b.step) for b in blocks(QUAKE)]
    status = assert_counted_once(live(stream + stream[-5:]))
    assert (status["verdict"], status["faults"]) == ("reuse", {})


@pytest.mark.parametrize("size", [1, 7, 250])
def test_whole_second_stamps_that_repeat(size):
    values = QUAKE.round(1)
    stamps = START + np.arange(len(values)) // 100
    stream = [
        Block([values[at]], stamps[at])
        if size == 1
        else Block(values[at : at + size], times=stamps[at : at + size])
        for at in range(0, len(values), size)
    ]
    cut = 1430 // size
    watched = live(stream[:cut] + stream[cut // 2 :])
    status = assert_counted_once(watched, values, saxey_damage(values))
    assert (status["verdict"], status["faults"]) == ("reuse", {})


def test_blocks_that_share_a_whole_second_stamp():
    stream = [Block(block.values, block.start // 1, block.step) for block in blocks(QUAKE, size=10)]
    assert assert_counted_once(live(stream))["faults"] == {}


def test_a_slow_sensor_that_sends_each_reading_twice():
    stream = [Block([value], START + second) for second, value in enumerate([0, 0, 1, 1, 0.5]) for _ in "12"]
    assert live(stream).status()["samples"] == 5


def test_a_sliding_window_of_records():
    values, stamps = quiet(1), START + 60 * np.arange(100)
    stream = [
        Block(values[max(0, end - 5) : end], times=stamps[max(0, end - 5) : end]) for end in range(1, 101)
    ]
    assert live(stream).status()["samples"] == 100


def test_a_late_message_goes_in_its_place():
    stream = blocks(QUAKE)
    stream.insert(17, stream.pop(15))
    status = assert_counted_once(live(stream))
    assert (status["verdict"], status["faults"], status["dropped"]) == ("reuse", {}, {})


def test_an_earthquake_that_arrives_between_live_messages_is_counted_as_if_on_time():
    stream, later = blocks(QUAKE), blocks(quiet(200, seed=5), START + 50)
    watched = live(stream[:9] + stream[40:] + later[:150])
    live([block for pair in zip(stream[9:40], later[150:], strict=False) for block in pair], watched)
    status = assert_counted_once(watched, np.r_[QUAKE, quiet(181)])
    assert (status["verdict"], status["events"], status["faults"]) == ("reuse", 1, {})
    assert status["time"] == pytest.approx(START + 230.99)


def test_samples_without_times_survive_the_agent_clock_stepping_back():
    watched = monitor()
    for index, value in enumerate(QUAKE):
        watched.feed([Block([value])], NOW + index / 100 - 3600 * (index > 1400))
    status = assert_counted_once(watched)
    assert (status["verdict"], status["in_event"], status["faults"]) == ("reuse", False, {})


def test_recordings_that_overlap_count_once_and_a_step_back_in_one_counts_whole():
    stamps = START + np.arange(len(QUAKE)) / 100
    watched = monitor()
    watched.feed([Block(QUAKE[:3000], times=stamps[:3000]), Block(QUAKE[1000:], times=stamps[1000:])])
    assert_counted_once(watched)

    watched = monitor()
    watched.feed([Block(QUAKE, times=stamps - 10 * (np.arange(len(QUAKE)) > 4500))])
    assert assert_counted_once(watched)["faults"] == {"clock": 1}


@pytest.mark.parametrize("size", [1, 100])
def test_a_coarse_sensor_that_steps_back_an_hour_loses_no_damage(size):
    watched, values = monitor(), QUAKE.round(1)
    watched.feed(blocks(quiet(3700).round(1), size=1000), NOW)
    live(blocks(values, START + 100, size), watched)
    assert watched.status()["damage"] == pytest.approx(saxey_damage(values), rel=1e-4)
    assert watched.status()["faults"]["clock"] == 1


def test_a_sensor_is_believed_once_the_agent_clock_agrees_with_it():
    watched = monitor()
    for second, block in enumerate(blocks(quiet(10))):
        watched.feed([block], START + second - 25 * YEAR * (second < 5))
    assert (watched.time, watched.status()["samples"]) == (pytest.approx(START + 9.99, abs=1e-4), 1000)
