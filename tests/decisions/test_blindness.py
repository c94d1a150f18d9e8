"""The times in which no sensor was watching. Sensors send once a second, and times count from START."""

import msgspec
import pytest

from shm_agent.common.records import Event, Fault
from shm_agent.common.samples import Block
from shm_agent.monitor.findings import BlindTime
from shm_agent.site.blindness import BlindTimeLog
from tests.decisions.hand import watched
from tests.signals import START


def sensor(*blind, first=0, last=1000, step=1.0, name="a", **keys):
    one = watched(name=name, **keys)
    one.feed([Block([0.0] * int((last - first) / step + 1), START + first, step)], START + last)
    for number, (start, end, *rest) in enumerate(blind, 1):
        kind, value = rest or ("gap", None)
        one.monitor.shelves.faults.put(Fault(number, kind, START + start, START + end, 0, value))
    return one.monitor


def spans(blindness):
    return [(b.start - START, b.end - START, *["shook"] * b.shook) for b in blindness.state.blind]


def reckoned(*sensors, start=-500, end=5000, **offsets):
    blindness = BlindTimeLog()
    assert blindness.reckon(START + start, START + end, sensors, offsets) == bool(blindness.state.blind)
    return spans(blindness)


def test_the_site_is_blind_where_all_are_for_more_than_two_minutes():
    assert reckoned(sensor((100, 220), (300, 421), (500, 900, "spike", None))) == [(300, 421)]
    assert reckoned(sensor((100, 500)), sensor((300, 700, "stuck", 1.0), name="b")) == [(300, 500)]
    assert reckoned(sensor((100, 500)), sensor(name="b")) == []
    assert reckoned(sensor((100, 500)), watched().monitor) == [(100, 500)]
    assert reckoned(watched().monitor) == []


def test_gaps_within_two_seconds_are_one_and_a_swing_in_a_pause_counts_however_short():
    assert reckoned(sensor((100, 200), (202, 300), (303, 400))) == [(100, 300)]
    assert reckoned(sensor((100, 400), (150, 200, "stuck", None))) == [(100, 400)]
    swung = sensor((100, 110, "gap", 0.02), (111, 120), (300, 310), (311, 320, "gap", 0.02))
    assert reckoned(swung, sensor((0, 900), name="b")) == [(100, 120, "shook"), (300, 320, "shook")]
    assert reckoned(swung, sensor((120, 300), name="b")) == []


def test_a_sensor_watches_from_its_first_sample_until_it_falls_silent():
    assert reckoned(sensor((100, 500)), sensor(first=400, name="b")) == [(100, 400)]
    stopped = sensor(last=200, name="b")
    assert reckoned(sensor((100, 500)), stopped) == []
    stopped.channel.wait(700)
    assert reckoned(sensor((100, 500)), stopped) == [(200, 500)]
    assert reckoned(stopped) == [(200, 900)]
    assert reckoned(stopped, b=50) == [(150, 850)]


def test_a_clock_that_is_ahead_is_put_right():
    ahead = sensor((3000, 3200), (3201, 3400), first=3000, last=4000)
    assert reckoned(ahead, start=0, end=1000, a=3000) == [(0, 400)]


@pytest.mark.parametrize(
    ("keys", "watches"),
    [({"step": 1}, True), ({"step": 10}, False), ({"step": 10, "logging": "triggered"}, True)],
)
def test_a_slow_logger_watches_only_where_none_is_faster(keys, watches):
    assert reckoned(sensor((100, 500)), sensor(name="b", **keys)) == [(100, 500)] * (not watches)
    assert reckoned(sensor((100, 500), **keys)) == [(100, 500)]


@pytest.mark.parametrize(("time", "left"), [(97, 2), (98, 1), (302, 1), (303, 2)])
def test_late_data_clears_the_blind_time_that_it_touches(time, left):
    blindness = BlindTimeLog()
    blindness.reckon(START, START + 1000, [sensor((100, 300), (600, 800))], {})
    assert not blindness.reckon(START + 200, START + 201, [sensor((100, 300))], {})
    assert blindness.reckon(START + time, START + time, [sensor()], {}) == (left == 1)
    assert spans(blindness) == [(100, 300), (600, 800)][-left:]


def test_calm_is_cut_out_of_blind_time_for_good():
    blindness, one = BlindTimeLog(), sensor((100, 900))
    blindness.reckon(START, START + 1000, [one], {})
    blindness.declare_calm([(START + 300, START + 400)])
    blindness.declare_calm([(START + 600, START + 800)])
    assert spans(blindness) == [(100, 300), (400, 600)]
    blindness = BlindTimeLog(msgspec.to_builtins(blindness.state))
    assert not blindness.reckon(START, START + 1000, [one], {})
    assert spans(blindness) == [(100, 300), (400, 600)]


@pytest.mark.parametrize("count", [64, 65, 67])
def test_the_oldest_blind_times_merge_and_none_is_lost(count):
    blindness = BlindTimeLog()
    blindness.state.blind = [BlindTime(START + 1000 * n, START + 1000 * n + 200) for n in range(count)]
    blindness.declare_calm([])
    old = count - 64
    kept = [(1000 * n, 1000 * n + 200) for n in range(old, count)]
    assert spans(blindness) == [(0, 1000 * old - 800)] * bool(old) + kept


def test_a_dead_sensor_does_not_watch_until_it_next_moves():
    dead = sensor(name="b")
    dead.findings.state.warnings["dead"] = START + 200
    assert reckoned(sensor((100, 900)), dead) == [(200, 900)]
    for number, (start, recorded) in enumerate([(200, True), (400, False), (600, True)], 1):
        dead.shelves.events.put(Event(number, START + start, START + start + 9, 0, recorded=recorded))
    assert reckoned(sensor((100, 900)), dead) == [(200, 600)]
    assert reckoned(sensor((100, 900)), dead, end=520, b=100) == [(100, 500)]
