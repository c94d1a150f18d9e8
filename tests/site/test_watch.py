"""Who was watching when. Sensors send one sample a second, and their times count from START."""

import pytest

from shm_agent.common.findings import Finding
from shm_agent.common.records import Fault
from shm_agent.common.samples import Block
from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.common.statements import Answered, Statement, Statements
from shm_agent.site.clocks import SiteClock
from shm_agent.site.shakings import Answer, Shaking, Shakings
from shm_agent.site.watch import Shifts, Watch, suspect_until, watch_of
from tests.monitor.hand import watched
from tests.signals import START


def sensor(*faults, last=1000, step=1.0, **keys):
    one = watched(**keys)
    one.feed([Block([0.0] * int(last / step + 1), START, step)], START + last)
    for number, (kind, start, end, *value) in enumerate(faults, 1):
        one.monitor.shelves.faults.put(Fault(number, kind, START + start, START + end, 0, *value))
    return one.monitor


def watch(monitor, *tests, said=()):
    clock = SiteClock({"known": {"a": START}}, Shakings(Shelf()))
    return watch_of(monitor, clock, tests, Statements(said))


def shaking(start, fault, outcome="failed", **more):
    findings = [Finding("alive", outcome, start, start + 10, fault, **more)]
    return Shaking(1, start, start + 10, answers={"a": Answer(findings)})


def shifts(**watches):
    return Shifts(
        [(name, Watch(first, newest, holes, [], False)) for name, (first, newest, *holes) in watches.items()]
    )


def test_holes_are_the_faults_that_vouch_for_nothing_joined_within_two_seconds():
    faults = ("gap", 100, 200), ("stuck", 202, 300), ("clock", 303, 400), ("spike", 500, 900)
    assert watch(sensor(*faults)) == Watch(0, 1000, [(100, 300), (303, 400)], [], False)


def test_a_swing_in_a_pause_is_a_hole_however_short():
    found = watch(sensor(("gap", 100, 110, 0.02), ("gap", 300, 310)))
    assert found.holes == found.shook == [(100, 110)]


def test_silence_is_a_hole_up_to_the_present():
    monitor = sensor(last=200)
    monitor.sensor.wait(700)
    assert watch(monitor)[:3] == (0, 200, [(200, 900)])


@pytest.mark.parametrize(
    ("keys", "slow"),
    [({"step": 2}, False), ({"step": 2.5}, True), ({"step": 10, "logging": "triggered"}, False)],
)
def test_a_continuous_logger_is_slow_beyond_two_seconds(keys, slow):
    assert watch(sensor(**keys)).slow == slow


def test_a_live_sensor_has_just_begun_for_thirty_seconds():
    assert [watch(sensor(last=last)).just_begun for last in (29, 30)] == [True, False]


@pytest.mark.parametrize("fault", ["dead", "detached"])
def test_a_dead_sensor_does_not_watch_until_it_recovers_or_is_replaced(fault):
    monitor, dead = sensor(), shaking(190, fault)
    assert watch(monitor, dead).holes == [(200, 1000)]
    assert watch(monitor, dead, shaking(600, None, "passed")).holes == [(200, 600)]
    assert watch(monitor, dead, said=[Statement(1, "replace", "a", 500)]).holes == [(200, 500)]
    assert watch(monitor, shaking(190, "mismatch", minor=True)).holes == []


@pytest.mark.parametrize(
    ("action", "at", "answers", "until"),
    [
        ("replace", 99, [], ALWAYS),
        ("replace", 100, [], 100),
        ("inspect", 500, [], ALWAYS),
        ("inspect", 500, [(90, 99), (111, 120)], ALWAYS),
        ("inspect", 500, [(90, 100)], 500),
        ("inspect", 500, [(110, 120)], 500),
    ],
)
def test_a_sensor_is_suspect_until_it_is_replaced_or_that_shaking_is_inspected(action, at, answers, until):
    said = Statements([Statement(1, action, "a", at, answers=[Answered(*each) for each in answers])])
    assert suspect_until("a", shaking(100, "dead"), said) == until
    assert suspect_until("a", shaking(100, "gap"), said) == suspect_until("a", None, said) == NEVER


def test_the_site_is_blind_where_every_sensor_is_and_after_the_newest_sample():
    found = shifts(a=(10, 900, (100, 500)), b=(0, 1000, (300, 700)), c=(ALWAYS, NEVER))
    assert found.all == [
        (0, 10, "b"), (10, 100, "a"), (100, 300, "b"), (300, 500, None), (500, 900, "a"), (900, 1000, "b"),
        (1000, ALWAYS, None),
    ]  # fmt: skip
    assert list(found.during(100, 500)) == [(100, 300, "b"), (300, 500, None)]
    assert list(found.during(299, 301)) == [(299, 300, "b"), (300, 301, None)]


def test_shifts_differ_from_the_first_time_that_another_watches():
    former = shifts(a=(0, 900, (100, 500)))
    others = [shifts(a=(0, 900, (100, 500))), shifts(a=(0, 950, (100, 500))), shifts(a=(0, 900, (100, 400))),
              shifts(a=(5, 900)), shifts(b=(0, 950))]  # fmt: skip
    assert [former.differs_from(each) for each in others] == [ALWAYS, 900, 400, 0, 0]
