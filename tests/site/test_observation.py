"""What a sensor shows to a review. Times count from START."""

import numpy as np
import pytest

from shm_agent.common.records import Event, Fault
from shm_agent.site.observation import observe
from tests.monitor.hand import marked, rest, sealed, shake, watched
from tests.monitor.rig import NOW, blocks, live
from tests.signals import START


def member(values=None, first=0.0, **keys):
    """By default it has watched for 100 s, and nothing has moved."""
    return live(blocks(rest(100) if values is None else values, START + first, size=2000), watched(**keys))


def seen(one, start=40, end=50, offset=0.0, **facts):
    """The times are the sensor's."""
    facts = {"synchronised": True, "suspect": False, "is_excerpt": False} | facts
    return observe(one.monitor, (START + start - offset, START + end - offset), offset, **facts)


def spans(items):
    return [(getattr(i, "kind", ""), round(i.start - START, 1), round(i.end - START, 1)) for i in items]


def unwatched(*asked, **facts):
    return spans(fault for fault in seen(*asked, **facts).faults if not fault.number)


def test_an_observation_is_in_metres_on_the_sites_clock():
    one = member(np.r_[rest(30), shake(), rest(40)], mounting="drift", angle="60 deg")
    one.monitor.shelves.faults.put(Fault(1, "spike", START + 45, START + 46))
    found = seen(one, offset=5.0, suspect=True)
    times, values, still, spacing, timed = found.read()
    assert (values.max(), times[values.argmax()] - START) == pytest.approx((0.005, 35.25))
    assert (times[0] - START <= 15, times[-1] - START >= 65) == (True, True)
    assert all(last <= START + 35 or first >= START + 38 for first, last in still)
    assert np.array(seen(one).read().still) - still == pytest.approx(np.full((max(1, len(still)), 2), 5))
    assert (spans(found.faults), round(found.events[0].start - START)) == ([("spike", 40, 41)], 35)
    assert (found.member, found.settings) == (one.member, one.settings)
    assert (found.trigger, spacing) == pytest.approx((5e-4, 0.01), rel=1e-3)
    assert (timed, found.clocked, found.synchronised, found.suspect) == (True,) * 4


@pytest.mark.parametrize(
    ("fault", "reach"),
    [
        (("gap", 70, 100), (50, 130)),
        (("gap", 110, 140), (80, 160)),
        (("gap", 110, 141), (80, 130)),
        (("stuck", 110, 140), (80, 130)),
    ],
)
def test_the_trace_reaches_twenty_seconds_past_the_shaking_and_past_a_short_gap(fault, reach):
    one = member(np.sin(np.arange(20_000) / 10))
    one.monitor.shelves.faults.put(Fault(1, fault[0], START + fault[1], START + fault[2]))
    times = seen(one, 100, 110).read().times
    assert (times[0] - START, times[-1] - START) == pytest.approx(reach, abs=0.1)


def test_the_trace_ends_at_the_cuts_around_the_shaking():
    one = member(np.sin(np.arange(10_000) / 10))
    for time in (35, 55):
        marked(one, "carry", START + time)
    times = seen(one).read().times
    assert (times[0] - START, times[-1] - START) == pytest.approx((35, 55), abs=0.1)


@pytest.mark.parametrize(("start", "still"), [(110, [(90, 100)]), (130, [])])
def test_sealed_time_before_a_shaking_counts_as_still(start, still):
    one = sealed(member())
    one.feed(blocks(np.sin(np.arange(6000) / 10), START + 100), NOW)
    assert [
        (round(a - START), round(b - START)) for a, b in seen(one, start, start + 5).read().still
    ] == still


def test_time_before_the_first_sample_is_a_gap_and_time_after_the_last_is_silence():
    assert unwatched(watched()) == [("silent", 20, 50)]
    assert [unwatched(member(first=first)) for first in (38, 38.5)] == [[], [("gap", 20, 38.5)]]
    assert [unwatched(member(first=first), is_excerpt=True) for first in (42, 42.5)] == [
        [],
        [("gap", 20, 42.5)],
    ]
    assert [unwatched(member(), 90, end) for end in (101.9, 102.1)] == [[], [("silent", 100, 102.1)]]
    assert ("gap", 20, 50) in unwatched(member(rest(100, np.nan)))
    spoilt = member(np.r_[rest(45), rest(55, np.nan)])
    assert [("gap", 45, 100) in unwatched(spoilt, 40, end) for end in (46.9, 47.1)] == [False, True]


def test_data_that_breaks_off_in_strong_motion_is_silence_once_the_sensor_is_silent():
    broken, still = member(shake()[:1251]), member(rest(12.5))
    assert unwatched(broken, 10, 12) == []
    for one in (broken, still):
        one.monitor.sensor.wait(100)
    assert (unwatched(broken, 10, 12), unwatched(broken, 5, 10)) == ([("silent", 12.5, 12.5)], [])
    assert unwatched(still, 10, 12) == []


def test_a_shaking_takes_only_its_own_events_and_the_faults_near_it_and_its_digest_follows_them():
    one = member()
    shelves, digests = one.monitor.shelves, [seen(one).digest]
    for number, (start, end) in enumerate([(30, 39.9), (40, 50), (50.1, 60)], 1):
        shelves.events.put(Event(number, START + start, START + end, 0))
        digests.append(seen(one).digest)
    for number, at in enumerate((19, 21, 69, 71), 1):
        shelves.faults.put(Fault(number, "spike", START + at, START + at))
        digests.append(seen(one).digest)
    assert (spans(seen(one).events), [fault.number for fault in seen(one).faults]) == ([("", 40, 50)], [2, 3])
    assert (np.diff(digests) != 0).tolist() == [False, True, False, False, True, True, False]
    for time, changes in ((71, False), (69, True)):
        before = seen(one := member()).digest
        assert (seen(marked(one, "rezero", START + time)).digest != before) == changes
