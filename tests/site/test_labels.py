"""What events say of themselves follows the shakings and the proof."""

import pytest

from shm_agent.common.findings import Finding
from shm_agent.common.proof import Case, Proof
from shm_agent.common.records import Event
from shm_agent.site import labels
from shm_agent.site.shakings import Answer, Shaking
from tests.monitor.hand import watched

AHEAD = 5.0
"""Seconds of the sensor's clock. All times here are the site's."""


def with_events(*spans, **keys):
    monitor = watched().monitor
    for start, end in spans:
        number = monitor.history.new_number()
        monitor.shelves.events.put(Event(number, start + AHEAD, end + AHEAD, 0, **{"open": False} | keys))
    return monitor


def events(monitor):
    return monitor.shelves.events.between()


def case(fault, settled_by=None, **more):
    return Case(
        40, 50, [Finding("coverage", "failed", 41, 42, fault, settled_by=settled_by)], shaking=7, **more
    )


def shaking(*findings, matters=False, **more):
    return Shaking(7, 40, 50, matters, offsets={"a": AHEAD}, answers={"a": Answer(list(findings))}, **more)


@pytest.mark.parametrize(
    ("cases", "matters", "expected"),
    [
        ([], False, ([], False, False, True)),
        ([], True, ([], False, False, False)),
        ([case("gap")], False, (["gap"], True, False, False)),
        ([case("gap", 1)], False, (["gap"], False, True, False)),
        ([case("restored")], True, ([], False, False, False)),
    ],
)
def test_every_event_of_a_shaking_gets_its_number_and_its_findings(cases, matters, expected):
    monitor = with_events((30, 39.9), (40, 44), (45, 50), (50.1, 60))
    monitor.proof = Proof(cases, offset=AHEAD)
    found = labels.label_shaking(
        monitor, shaking(*(f for each in cases for f in each.findings), matters=matters)
    )
    assert [(e.faults, e.doubted, e.settled, e.routine) for e in found] == [expected] * 2
    assert [event.site_event for event in events(monitor)] == [None, 7, 7, None]


def test_a_doubt_that_leaves_the_proof_leaves_the_event():
    monitor, found = with_events((40, 50)), []
    for cases in ([case("gap")], [case("gap", 1)], []):
        monitor.proof = Proof(cases, offset=AHEAD)
        labels.label_case(monitor, case("gap"))
        found += [(e.faults, e.doubted, e.settled) for e in events(monitor)]
    assert found == [(["gap"], True, False), (["gap"], False, True), ([], False, False)]


@pytest.mark.parametrize(("number", "routine", "expected"), [(None, False, 7), (6, False, 6), (6, True, 6)])
def test_an_event_that_began_in_an_earlier_shaking_keeps_what_that_one_found(number, routine, expected):
    (event,) = labels.label_shaking(with_events((20, 50), site_event=number, routine=routine), shaking())
    assert (event.site_event, event.routine) == (expected, routine)


def test_a_missed_shaking_gets_an_event_once_no_backlog_is_expected_and_loses_it_with_the_doubt():
    monitor = with_events()
    for one in (case("silent"), case("restored"), case("gap", 1), case("gap", event=1)):
        assert not labels.add_stand_in(monitor, one, AHEAD)
    assert labels.add_stand_in(monitor, case("gap"), AHEAD)
    assert events(monitor) == [Event(1, 45, 55, 0, open=False, recorded=False, site_event=7)]
    for cases, left in (([case("gap", event=1)], [["gap"]]), ([case("gap", event=2)], [])):
        monitor.proof = Proof(cases, offset=AHEAD)
        labels.label_case(monitor, case("gap"))
        assert [event.faults for event in events(monitor)] == left


@pytest.mark.parametrize(
    ("end", "keys", "told"),
    [(50, {}, 1), (50.1, {}, 0), (50, {"open": True}, 0), (50, {"installation": 0}, 0)],
)
def test_an_event_is_announced_once_when_it_has_ended_in_the_shaking(end, keys, told):
    monitor = with_events((40, end), **keys)
    for _ in range(2):
        labels.announce_events(monitor, events(monitor), shaking())
    assert [alert.key for alert in monitor.changes.alerts] == ["1-insufficient-data"] * told
