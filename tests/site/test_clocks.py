"""The site's clock, from how far each sensor's steadily leads the agent's."""

from types import SimpleNamespace

import msgspec
import pytest

from shm_agent.common.shelf import ALWAYS, Shelf
from shm_agent.record.clock import ClockWatch
from shm_agent.site.clocks import SiteClock
from shm_agent.site.shakings import Shaking, Shakings
from tests.monitor.hand import watched


class Clocks:
    def __init__(self):
        self.shakings, self.saved = Shakings(Shelf()), None
        self.monitors = {name: watched(name=name).monitor for name in "abc"}

    def hear(self, newest=1000, **leads):
        """After a restart. Returns from when the offsets are new, and the clock."""
        for name, monitor in self.monitors.items():
            sensor, lead = monitor.sensor, leads.get(name)
            sensor.state.arrival, sensor.record.state.end = newest, newest + (lead or 0)
            sensor.timeline.state.clock = ClockWatch(lead, int(name in leads))
        clock = SiteClock(self.saved, self.shakings)
        since = clock.follow(list(self.monitors.values()))
        self.saved = msgspec.to_builtins(clock.state)
        return SimpleNamespace(since=since, clock=clock, offsets=clock.offsets)


@pytest.mark.parametrize(
    ("leads", "offsets"),
    [
        ([{"a": 1.9, "b": 2, "c": -60}], {"b": 2, "c": -60}),
        ([{"a": 100, "b": -90, "c": -89}], {"a": 189}),
        ([{"a": 100, "b": 160}, {"a": 50, "b": 100}], {"b": 50}),
        ([{"a": 100, "b": 160}, {"c": 0}], {"a": 100, "b": 160}),
        ([{"a": 0, "b": 60}, {"c": -30}], {"b": 60, "c": -30}),
        ([{"a": 0, "b": 60}, {"a": -30, "b": 30}], {"b": 60}),
    ],
)
def test_it_is_the_agents_clock_if_any_sensor_agrees_and_else_that_of_the_first_heard(leads, offsets):
    clocks = Clocks()
    assert [clocks.hear(**each) for each in leads][-1].offsets == offsets


def test_a_first_offset_reaches_five_minutes_back_and_each_holds_for_what_shook_under_it():
    clocks = Clocks()
    assert clocks.hear(a=0, b=-60).since == 700
    assert clocks.hear(1500, a=0, b=-60.4).since == ALWAYS
    clocks.shakings.put(Shaking(1, 2100, 2120))
    for newest, lead in ((2000, 10), (3000, 20), (4000, 30)):
        found = clocks.hear(newest, a=0, b=lead)
        assert found.since == newest
    clock = found.clock
    assert [clock.offsets_at(time) for time in (699, 700, 2000, 3500, 4000)] == [
        {"b": n} for n in (0, -60, 10, 10, 30)
    ]
    assert [clock.offset_of("b", time) for time in (639, 640, 2009, 2010)] == [0, -60, -60, 10]
    assert [clock.is_known(name, time) for name, time in (("a", 700), ("c", 700), ("c", 699))] == [
        True,
        False,
        True,
    ]
    assert (clock.largest_offset, clocks.monitors["b"].clock_offset) == (60, 30)


def test_clocks_that_agree_change_nothing():
    assert Clocks().hear(a=0, b=1).since == ALWAYS
