"""Events, faults and the chart stay true to the record when its past changes. Times count from START."""

from dataclasses import replace

import numpy as np
import pytest

from shm_agent.common.records import Event
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.monitor.history import Revision
from shm_agent.monitor.plan import Strike
from shm_agent.record.record import DAY
from tests.monitor.hand import SHAKE, corrected, marked, rest, sealed, shake, watched
from tests.monitor.rig import blocks
from tests.signals import START


def send(one, values, start=0.0):
    one.feed(blocks(values, START + start, size=1000), START + start + len(values) / 100)
    return one


def daily(days, values=None, **keys):
    one = watched(**keys)
    for day in range(days):
        send(one, shake() if values is None else values, day * DAY)
    return one


def checkpoint_days(one):
    return [(each.end - START) // DAY for each in one.monitor.shelves.checkpoints.between()]


def recounted(one, start=-DAY, end=1e9):
    """The outcome, with the changes emptied first."""
    history = one.monitor.history
    one.changes.clear()
    history.revise(START + start, START + end, True)
    history.finish_recount()
    return history.outcome()


def numbers(events):
    return [event.number for event in events]


def strike(one, start, end):
    """In the place of any other strike."""
    history = one.monitor.history
    history.follow(replace(history.plan, strikes=[Strike(START + start, START + end, 1)]))


def test_revisions_that_wait_are_joined():
    history = watched().monitor.history
    for revision in ((20, 30, False), (10, 25, True), (15, 18, False)):
        history.revise(*revision)
    assert history.state.stale == Revision(10, 30, True)


def test_a_recount_starts_from_the_last_day_before_the_change_and_replaces_the_chart_from_there():
    one = daily(4)
    assert checkpoint_days(one) == [0, 1, 2]
    one.events[1].verdict = None
    outcome = recounted(one, 2 * DAY + 11, 2 * DAY + 12)
    assert checkpoint_days(one) == [0, 1, 2]
    assert outcome.revision == Revision(START + 2 * DAY + 11, START + 2 * DAY + 12, True)
    assert min(point.time for point in outcome.history) == pytest.approx(START + 2 * DAY + 12, abs=1)
    assert (numbers(outcome.events), numbers(one.events)) == ([3], [1, 2, 3, 4])
    assert (one.changes.withdrawn, outcome.withdrawn) == ([], [])
    assert one.monitor.history.outcome() is None


def test_two_recounts_before_anyone_looks_give_one_outcome_without_doubles():
    one = daily(3)
    history = one.monitor.history
    history.revise(START + DAY, START + 3 * DAY, True)
    history.finish_recount()
    outcome = recounted(one, 2 * DAY, 2 * DAY + 20)
    assert outcome.revision == Revision(START + DAY, START + 3 * DAY, True)
    assert numbers(outcome.events) == [2, 3]
    assert len({point.time for point in outcome.history}) == len(outcome.history)
    assert {(point.time - START) // DAY for point in outcome.history} == {1, 2}


@pytest.mark.parametrize(
    ("start", "end", "told"), [(-99, -50.5, []), (-99, -49.5, [1]), (73, 99, [1]), (76, 99, [])]
)
def test_an_event_within_a_minute_of_a_change_is_judged_again(start, end, told):
    one = daily(1)
    (event,) = one.events
    event.faults, event.settled, event.doubted, event.routine, event.site_event = (
        ["dead"],
        True,
        True,
        True,
        9,
    )
    assert numbers(recounted(one, start, end).events) == told
    (event,) = one.events
    assert (event.verdict, event.settled, event.doubted, event.routine) == ("reuse", True, True, True)
    assert (event.site_event, event.faults) == (9, [] if told else ["dead"])


def test_a_struck_event_is_withdrawn_and_later_ones_keep_their_numbers():
    one = daily(3)
    strike(one, DAY + 5, DAY + 20)
    outcome = recounted(one, DAY + 5, DAY + 20)
    assert numbers(outcome.withdrawn) == numbers(one.changes.withdrawn) == [2]
    assert (numbers(one.events), numbers(outcome.events)) == ([1, 3], [])
    assert one.events[1].damage_before == pytest.approx(SHAKE, abs=1e-3)
    strike(one, 2 * DAY + 5, 2 * DAY + 20)
    outcome = recounted(one, DAY, 3 * DAY)
    assert (numbers(one.events), numbers(outcome.withdrawn), outcome.events[-1].verdict) == (
        [1, 4],
        [3],
        None,
    )


def test_an_event_that_now_begins_later_is_withdrawn_from_its_old_time():
    one = daily(1)
    strike(one, 9, 10.99)
    recounted(one, 9, 11)
    starts = [(e.number, round(e.start - START)) for e in (*one.changes.withdrawn, *one.events)]
    assert starts == [(1, 10), (1, 11)]


def test_an_event_far_from_the_change_is_told_again_if_its_damage_differs_or_it_was_never_told():
    one = daily(4)
    one.events[1].damage_added *= 1.00001
    one.events[2].verdict = None
    one.events[3].end += 1
    assert numbers(recounted(one, -999, -900).events) == [2, 3, 4]


def test_a_stand_in_outlasts_a_recount():
    one = daily(1)
    stand_in = Event(one.monitor.history.new_number(), START + 60, START + 65, 0, open=False, recorded=False)
    one.monitor.shelves.events.put(stand_in)
    recounted(one)
    assert [(event.number, event.recorded) for event in one.events] == [(1, True), (2, False)]


@pytest.mark.parametrize(("amplitude", "end", "back"), [(1, -900, False), (1, 20, True), (10, -900, True)])
def test_an_elastic_event_that_was_rolled_up_comes_back_only_if_it_was_changed(amplitude, end, back):
    one = daily(2, shake(amplitude))
    one.monitor.history.state.rolled_until = one.events[0].end
    for event in one.events:
        one.monitor.shelves.events.drop(event)
    recounted(one, -999, end)
    assert [(event.start - START) // DAY for event in one.events] == [0] * back + [1]


def test_late_samples_take_away_their_gap_and_no_other():
    one = watched()
    for start in (0, 20, DAY, DAY + 20, DAY + 40):
        send(one, rest(10), start)

    def gaps():
        return [round(fault.start - START) for fault in one.monitor.shelves.faults.between()]

    assert gaps() == [10, 30, DAY + 10, DAY + 30]
    send(one, rest(10), DAY + 30)
    assert gaps() == [10, 30, DAY + 10]
    send(one, rest(10), 10)
    assert gaps() == [30, DAY + 10]


def test_a_recent_gap_is_filled_without_counting_the_whole_day_again():
    one = watched()
    for start in (0, 100, 200):
        send(one, shake(), start)
    # An event that has lost its verdict is told again by any recount that passes it.
    for change, passed in ((150, [3]), (50, [2, 3]), (20, [1, 2, 3])):
        for event in one.events:
            event.verdict = None
        assert numbers(recounted(one, change, change).events) == passed


def test_samples_that_come_during_a_recount_are_counted_once():
    one = daily(2)
    one.monitor.history.revise(START, START + 1, True)
    one.monitor.sensor.feed(blocks(shake(), START + 2 * DAY), START + 2 * DAY + 30)
    assert checkpoint_days(one) == [0]
    one.step()
    assert (one.monitor.samples, one.monitor.damage) == (9000, pytest.approx(0.0875))
    assert (checkpoint_days(one), numbers(one.events)) == ([0, 1], [1, 2, 3])


def test_the_oldest_day_is_due_for_sealing_past_the_horizon_or_the_cap():
    one = daily(4)
    history, record = one.monitor.history, one.monitor.sensor.record
    ends, keeping = [each.end for each in one.monitor.shelves.checkpoints.between()], record.keeping
    for limit, due in [
        ({"horizon": 3 * DAY}, None),
        ({"horizon": 3 * DAY - 1}, ends[0]),
        ({"cap": record.state.size}, None),
        ({"cap": record.state.size - 1}, ends[0]),
    ]:
        record.keeping = keeping._replace(**limit)
        assert history.due_for_sealing() == due
    record.keeping = keeping._replace(horizon=1.0)
    history.revise(START, START + 1, True)
    assert history.due_for_sealing() is None
    record.seal(ends[1])
    assert (history.floor, history.due_for_sealing(), checkpoint_days(one)) == (ends[1], ends[2], [1, 2])
    history.seal(ends[0])
    recounted(one)
    assert (history.floor, history.due_for_sealing(), checkpoint_days(one)) == (ends[1], ends[2], [1, 2])
    assert (one.monitor.damage, numbers(one.events)) == (pytest.approx(0.1175), [1, 2, 3, 4])
    for _ in range(2):
        record.seal(record.end)
        assert (history.floor, history.due_for_sealing(), checkpoint_days(one)) == (record.end, None, [3])


def test_a_member_that_has_missed_a_change_of_the_record_counts_again():
    one = daily(1)
    assert watched(one.stored()).monitor.history.state.stale is None
    saved, *others = one.stored()
    saved["history"]["revision"] -= 1
    assert watched((saved, *others)).monitor.history.state.stale == Revision(NEVER, ALWAYS, True)


def test_each_correction_scales_the_sealed_past_from_the_one_that_is_stored():
    assert corrected(daily(1), life_factor=2).monitor.history.sealed_rescoring is None
    one = sealed(daily(1, prior_damage=0.1))
    for life_factor, ratio in ((0.5, 2), (0.125, 4), (1.0, 0.125)):
        one.monitor.history.stored(archived=True)
        corrected(one, prior_damage=0.1, life_factor=3)
        rescoring = corrected(one, prior_damage=0.1, life_factor=life_factor).monitor.history.sealed_rescoring
        assert (rescoring.damage_ratio, *rescoring.fixed_damage) == pytest.approx((ratio, 0.1, 0.1), rel=1e-3)
        assert one.monitor.damage == pytest.approx(0.1 + SHAKE / life_factor, rel=1e-3)
        assert one.events[0].damage_added == pytest.approx(SHAKE / life_factor, rel=0.01)


def test_a_carry_is_a_cut_that_a_recount_passes_again():
    one = marked(daily(3), "carry", scale=2)
    send(one, shake(5), 3 * DAY)
    recounted(one)
    assert (one.monitor.history.floor, numbers(one.events)) == (NEVER, [1, 2, 3, 4])
    assert (one.monitor.damage, one.monitor.samples) == (pytest.approx(0.0875 + SHAKE), 12_000)


@pytest.mark.parametrize("is_sealed", [False, True])
def test_a_new_member_takes_on_its_partners_past_with_its_own_curve_and_prior_damage(is_sealed):
    partner, new = daily(2, prior_damage=0.2).monitor, watched(prior_damage=0.1, life_factor=0.5).monitor
    if is_sealed:
        partner.sensor.record.seal(partner.history.state.oldest)
    new = type(new)(partner.sensor, new.history.plan, new.settings)
    new.history.begin_like(partner.history)
    new.history.finish_recount()
    for _ in range(2):
        assert (new.damage, new.history.floor) == (pytest.approx(0.215, rel=1e-3), partner.history.floor)
        new.history.revise(NEVER, ALWAYS, True)
        new.history.finish_recount()


def test_an_open_event_goes_on_through_a_restart_and_a_recount():
    values = shake()
    one = watched(send(watched(), values[:1250]).stored())
    assert one.events[0] is one.monitor.open_event
    recounted(one)
    send(one, values[1250:], 12.5)
    assert [(e.number, e.open, e.damage_added) for e in one.events] == [
        (1, False, pytest.approx(SHAKE, rel=0.01))
    ]


def test_faults_are_handed_on_once_and_survive_a_restart():
    one = watched()
    one.monitor.sensor.feed(blocks(np.r_[rest(1), np.nan, rest(1)]), START + 3)
    assert [fault.kind for fault in one.monitor.history.outcome().faults] == ["invalid"]
    assert one.monitor.history.outcome() is None
    assert watched(one.stored()).status()["faults"] == {"invalid": 1}


def test_a_recount_keeps_the_many_faults_that_reach_into_it_from_before():
    one = send(watched(), rest(10))
    for day in (1, 2):
        for start in range(0, 300, 20):
            send(one, rest(10), day * DAY + start)
    before = one.monitor.shelves.faults.between()
    for day in (2, 1, 0):
        recounted(one, day * DAY + 5)
        assert (len(before), one.monitor.shelves.faults.between()) == (30, before)


def test_an_outcome_may_hold_only_an_event_or_only_a_fault():
    one = send(watched(), np.r_[rest(10), shake(1)[1000:1300]])
    one.monitor.sensor.feed(blocks(rest(1), START + 13), START + 14)
    assert numbers(one.monitor.history.outcome().events) == [1]
    send(one, rest(20), 14)
    one.monitor.sensor.feed(blocks(rest(1), START + 50), START + 51)
    assert [fault.kind for fault in one.monitor.history.outcome().faults] == ["gap"]


def test_cycles_from_before_a_restart_are_scored_again_once_they_are_sealed():
    one = watched(daily(1).stored())
    one.monitor.sensor.record.seal(one.monitor.sensor.record.end)
    assert corrected(one, yield_length="500 mm").monitor.damage == pytest.approx(4 * SHAKE, rel=1e-3)


def test_a_new_member_lacks_the_sealed_motion_that_its_own_curve_cannot_score():
    partner, new = sealed(daily(1)).monitor, watched(model="a36-swt", curve=None).monitor
    new = type(new)(partner.sensor, new.history.plan, new.settings)
    new.history.begin_like(partner.history)
    new.history.finish_recount()
    assert (new.damage, new.history.state.lacks_until) == (0, partner.sensor.record.end)


def test_only_the_routine_events_that_have_ended_by_the_cutoff_are_rolled_up():
    one = daily(1, np.r_[shake(1), shake(1.5), shake(1), shake(1), shake(1)])
    for event in one.events:
        event.routine = event.number != 3
    damage = sum(event.damage_added for event in one.events[:2])
    one.monitor.history.roll_up(START + 132, lambda event: event.number != 4)
    (day,) = one.changes.routine_days.values()
    assert (day.start, day.events, day.damage_added, day.largest_range) == (
        START,
        2,
        damage,
        pytest.approx(0.003),
    )
    assert (numbers(one.events), one.changes.redrawn) == ([3, 4, 5], {1, 2})
