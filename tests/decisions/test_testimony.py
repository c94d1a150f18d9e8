"""What a member shows to a review, and what it keeps of the finding. Times count from START."""

from dataclasses import replace

import numpy as np
import pytest

from shm_agent.common.records import Event, Fault
from shm_agent.monitor.findings import ShakingFinding
from shm_agent.site import member_in_shaking
from shm_agent.site.evidence import MemberReview
from shm_agent.site.shaking import Shaking
from tests.decisions.hand import rest, shake, watched
from tests.monitor.rig import NOW, blocks, live
from tests.signals import START


def member(values=None, first=0.0, **keys):
    """By default it has watched for 100 s, and nothing has moved."""
    one = watched(**keys)
    return live(blocks(rest(100) if values is None else values, START + first, size=2000), one).monitor


def heard(monitor, start=40, end=50, offset=0.0, **keys):
    """The times are the member's."""
    shaking = Shaking(7, START + start - offset, START + end - offset, offsets={"a": offset}, **keys)
    return member_in_shaking.MemberInShaking(monitor, shaking)


def with_events(*events, **keys):
    monitor = member(**keys)
    for start, end, damage in events:
        monitor.shelves.events.put(Event(monitor.history.new_number(), START + start, START + end, 0, damage))
    return monitor


def events(monitor):
    return monitor.shelves.events.between()


def spans(items):
    return [(getattr(i, "kind", ""), round(i.start - START, 1), round(i.end - START, 1)) for i in items]


def test_a_member_answers_from_its_joining_or_first_sample_until_it_is_sealed():
    late = member(first=60)
    assert heard(late).called
    late.findings.state.since = START + 50
    assert [heard(late, end=end).called for end in (50, 51)] == [False, True]
    late.findings.state.since = START + 90
    assert [heard(late, end=end).called for end in (59, 60)] == [False, True]
    unheard = watched().monitor
    unheard.findings.state.since = START + 90
    assert not heard(unheard).called
    sealed = with_events((20, 25, 0.1))
    sealed.channel.record.seal(end := sealed.channel.record.end)
    assert [heard(sealed, end=end - START + more).called for more in (0, 1)] == [False, True]
    assert heard(sealed, 20, 25).called


def test_an_observation_is_in_metres_on_the_sites_clock():
    monitor = member(
        np.r_[rest(30), shake(), rest(40)], mounting="drift", angle="60 deg", partner="b", partner_factor=2
    )
    monitor.shelves.faults.put(Fault(1, "spike", START + 45, START + 46))
    monitor.findings.state.warnings["dead"] = 1.0
    seen = heard(monitor, offset=5.0).observation(True)
    times, values, still = seen.read()
    assert (values.max(), times[values.argmax()] - START) == pytest.approx((0.005, 35.25))
    assert (times[0] - START <= 15, times[-1] - START >= 65) == (True, True)
    assert all(last <= START + 35 or first >= START + 38 for first, last in still)
    assert any(first < START + 20 < last for first, last in still)
    assert (spans(seen.faults), round(seen.events[0].start - START)) == ([("spike", 40, 41)], 35)
    assert (seen.partner, seen.partner_factor, seen.member, seen.settings) == (
        "b",
        2,
        monitor.member,
        monitor.settings,
    )
    assert (seen.trigger, seen.spacing) == pytest.approx((5e-4, 0.01), rel=1e-3)
    assert (seen.timed, seen.clocked, seen.synchronised, seen.warned) == (True,) * 4
    assert not heard(member()).observation(False).warned


@pytest.mark.parametrize(
    ("fault", "reach"),
    [
        (None, (80, 130)),
        (("gap", 70, 100), (50, 130)),
        (("gap", 110, 140), (80, 160)),
        (("gap", 110, 141), (80, 130)),
        (("stuck", 110, 140), (80, 130)),
    ],
)
def test_the_trace_reaches_twenty_seconds_past_the_shaking_and_past_a_short_gap(fault, reach):
    monitor = member(np.sin(np.arange(20_000) / 10))
    if fault:
        monitor.shelves.faults.put(Fault(1, fault[0], START + fault[1], START + fault[2]))
    times = heard(monitor, 100, 110).observation(True).read().times
    assert (times[0] - START, times[-1] - START) == pytest.approx(reach, abs=0.1)


@pytest.mark.parametrize(("start", "still"), [(110, [(90, 100)]), (130, [])])
def test_sealed_time_before_a_shaking_counts_as_still(start, still):
    one = live(blocks(rest(100), size=2000), watched())
    one.monitor.channel.record.seal(one.monitor.channel.record.end)
    one.feed(blocks(np.sin(np.arange(6000) / 10), START + 100), NOW)
    found = heard(one.monitor, start, start + 5).observation(True).read().still
    assert [(round(a - START), round(b - START)) for a, b in found] == still


def unwatched(monitor, *times):
    return spans(fault for fault in heard(monitor, *times).observation(True).faults if not fault.number)


def test_time_before_the_first_sample_is_a_gap_and_time_after_the_last_is_silence():
    assert unwatched(watched().monitor) == [("silent", 20, 50)]
    assert [unwatched(member(first=first)) for first in (42, 42.5)] == [[], [("gap", 20, 42.5)]]
    assert [unwatched(member(), 90, end) for end in (101.9, 102.1)] == [[], [("silent", 100, 102.1)]]
    assert ("gap", 20, 50) in unwatched(member(rest(100, np.nan)))
    spoilt = member(np.r_[rest(45), rest(55, np.nan)])
    assert [("gap", 45, 100) in unwatched(spoilt, 40, end) for end in (46.9, 47.1)] == [False, True]


def test_data_that_breaks_off_in_strong_motion_is_silence_once_the_sensor_is_silent():
    broken, still = member(shake()[:1251]), member(rest(12.5))
    assert unwatched(broken, 10, 12) == []
    for monitor in (broken, still):
        monitor.channel.wait(100)
    assert (unwatched(broken, 10, 12), unwatched(broken, 5, 10)) == ([("silent", 12.5, 12.5)], [])
    assert unwatched(still, 10, 12) == []


def test_a_member_without_a_sensor_inherits_in_proportion_to_its_damage():
    own, partner = heard(with_events((40, 44, 0.1), (45, 50, 0.2))), heard(with_events((40, 50, 0.15)))
    found = own.inherited(MemberReview(["gap"], 0.01, 0.3, ["dead"]), partner)
    assert found == MemberReview(["gap"], pytest.approx(0.02), pytest.approx(0.6))
    own.monitor.member = replace(own.monitor.member, margin=1.5)
    assert own.inherited(MemberReview([], 0.5), heard(member())) == MemberReview([], 0.75)


def test_a_finding_goes_to_the_largest_event_and_a_second_review_replaces_the_first():
    monitor = with_events((40, 44, 0.1), (45, 50, 0.2))
    for _ in range(2):
        assert heard(monitor, offset=5.0, matters=True).conclude(MemberReview(["gap"], 0.04, 0.5), True)
    entry = ShakingFinding(
        START + 40, START + 50, ["gap"], "shaking", 7, 2, True, 0.2, 0.04, pytest.approx(0.2)
    )
    assert (monitor.findings.state.entries, monitor.news) == ([entry], True)
    marks = [(e.site_event, e.faults, e.doubted, e.settled, e.routine) for e in events(monitor)]
    assert marks == [(7, ["gap"], True, False, False)] * 2
    monitor.news = False
    heard(monitor).conclude(MemberReview(["gap"], 0.0, 0.1), True)
    assert (monitor.findings.doubts[0].estimate, monitor.news) == (0, False)
    heard(monitor).conclude(MemberReview(), True)
    assert (monitor.findings.state.entries, monitor.news) == ([], True)
    assert [(e.doubted, e.routine) for e in events(monitor)] == [(False, True)] * 2


def test_spliced_damage_waits_until_the_member_has_come_to_rest():
    for values, whole, added in (
        (shake()[:1250], False, 0),
        (shake()[:1250], True, 0.1),
        (shake(), False, 0.1),
    ):
        monitor = member(values)
        heard(monitor, 10, 12).conclude(MemberReview([], 0.1), whole)
        assert monitor.findings.added == added


@pytest.mark.parametrize(("end", "awaited"), [(79, False), (81, True)])
def test_a_doubt_awaits_the_data_up_to_twenty_seconds_after_the_shaking(end, awaited):
    monitor = member()
    heard(monitor, 70, end).conclude(MemberReview(["gap"]), True)
    assert monitor.findings.doubts[0].awaited == awaited


def test_a_missed_shaking_gets_one_event_once_no_backlog_is_expected_and_loses_it_with_the_doubt():
    monitor = member()
    assert not heard(monitor).conclude(MemberReview(), True)
    for kind, whole in (("gap", False), ("silent", True)):
        assert heard(monitor).conclude(MemberReview([kind]), whole)
        assert monitor.findings.doubts == [
            ShakingFinding(START + 40, START + 50, [kind], shaking=7, recorded=False)
        ]
        assert events(monitor) == []
    for kind, end in (("gap", 50), ("dead", 55)):
        heard(monitor, end=end).conclude(MemberReview([kind]), True)
        (event,) = events(monitor)
        assert (event.number, event.end - START, event.faults, event.site_event) == (1, end, [kind], 7)
        assert (event.recorded, monitor.findings.doubts[0].event) == (False, 1)
    heard(monitor).conclude(MemberReview(), True)
    assert events(monitor) == monitor.findings.doubts == []


def test_a_recorded_event_takes_the_place_of_the_stand_in():
    monitor = member()
    heard(monitor).conclude(MemberReview(["gap"]), True)
    monitor.shelves.events.put(Event(2, START + 41, START + 49, 0))
    heard(monitor).conclude(MemberReview(["gap"]), True)
    assert [event.number for event in events(monitor)] == [2]


def test_what_an_inspection_has_settled_is_not_doubted_again():
    monitor, missed = with_events((40, 50, 0.1)), member()
    for each in (monitor, missed):
        each.findings.newest_shaking = lambda: 7
        each.findings.settle([], START + 60)
        assert heard(each).conclude(MemberReview(["gap"]), True)
        assert each.findings.doubts == []
    assert events(missed) == []
    missed.findings.state.vouched_shakings = 6
    heard(missed).conclude(MemberReview(["gap"]), True)
    assert len(missed.findings.doubts) == 1
    for routine in (False, True):
        assert [(e.settled, e.doubted, e.routine) for e in events(monitor)] == [(True, False, routine)]
        heard(monitor).conclude(MemberReview(), True)


def test_an_event_that_began_in_an_earlier_shaking_keeps_what_that_one_found():
    monitor = with_events((20, 50, 0.1))
    heard(monitor).conclude(MemberReview(), True)
    assert (events(monitor)[0].site_event, events(monitor)[0].routine) == (7, False)
    events(monitor)[0].site_event = 6
    monitor.findings.replace(None, ShakingFinding(START + 20, START + 40, ["gap"], shaking=6, event=1))
    heard(monitor).conclude(MemberReview(), True)
    assert (events(monitor)[0].site_event, events(monitor)[0].doubted) == (6, True)
    heard(monitor, 20, 50).conclude(MemberReview(), True)
    assert (events(monitor)[0].site_event, events(monitor)[0].routine) == (7, False)


def test_a_warning_stands_until_the_member_recovers_in_a_later_event():
    monitor = with_events((20, 25, 0.0), (40, 50, 0.0))
    for times in ((60, 70), (40, 50)):
        assert heard(monitor, *times).conclude(MemberReview(warnings=["dead"]), True)
    assert [(a.key, a.time - START) for a in monitor.changes.alerts] == [("dead-1", 70)]
    heard(monitor, 20, 25).conclude(MemberReview(recovered=True), True)
    heard(monitor, 40, 70).conclude(MemberReview(), True)
    assert monitor.findings.state.warnings == {"dead": START + 70}
    heard(monitor, 40, 70).conclude(MemberReview(recovered=True), True)
    assert monitor.findings.state.warnings == {}


def test_a_sensor_that_was_found_dead_is_no_witness_until_it_moves():
    still, moved = member(), with_events((40, 50, 0.0))
    for monitor in (still, moved):
        monitor.findings.replace(None, ShakingFinding(START + 10, START + 20, ["dead"]))
    asked = ((still, 40), (still, 20), (moved, 40))
    assert [heard(monitor, start).observation(True).warned for monitor, start in asked] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    ("former", "matters", "faults"),
    [
        ([], False, []),
        ([], True, ["gap"]),
        (["dead"], False, ["gap", "dead"]),
        (["stuck"], False, ["gap", "dead"]),
        (["detached", "mismatch"], True, ["gap", "dead", "detached", "mismatch"]),
    ],
)
def test_what_lost_witnesses_showed_or_excused_stands(former, matters, faults):
    monitor = member()
    monitor.findings.replace(None, ShakingFinding(START + 40, START + 50, former, shaking=7))
    found = heard(monitor, matters=matters).with_lost_witnesses(MemberReview(["gap", "dead"], 0.1))
    assert found == MemberReview(faults, 0.1)
    assert heard(monitor).with_lost_witnesses(MemberReview()).faults == [k for k in former if k != "stuck"]


def test_a_shaking_takes_only_its_own_events_and_the_faults_near_it():
    monitor = with_events((30, 39.9, 0.1), (40, 50, 0.1), (50.1, 60, 0.1))
    for number, at in enumerate((19, 21, 69, 71), 1):
        monitor.shelves.faults.put(Fault(number, "spike", START + at, START + at))
    seen = member_in_shaking.MemberInShaking(monitor, Shaking(7, START + 40, START + 50)).observation(True)
    assert (spans(seen.events), [fault.number for fault in seen.faults]) == ([("", 40, 50)], [2, 3])


def test_still_stretches_are_on_the_sites_clock():
    plain, ahead = (heard(member(), offset=offset).observation(True).read().still for offset in (0.0, 5.0))
    assert np.array(plain) - np.array(ahead) == pytest.approx(np.full((max(1, len(plain)), 2), 5))


@pytest.mark.parametrize(
    ("end", "routine", "usual"),
    [(-11, True, 0.003), (-8, True, 0), (-11, False, 0), (-172_760, True, 0.003), (-172_761, True, 0)],
)
def test_the_usual_range_is_that_of_the_routine_events_of_the_two_days_before(end, routine, usual):
    monitor = member()
    event = Event(1, START + end - 1, START + end, 0, highest=0.001, lowest=-0.002, routine=routine)
    monitor.shelves.events.put(event)
    assert heard(monitor).observation(True).usual_range() == usual
