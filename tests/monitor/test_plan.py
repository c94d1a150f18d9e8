"""From statements to the marks and strikes that a record is counted by."""

from dataclasses import replace
from math import inf, nextafter

import msgspec
import pytest

from shm_agent.agent.roster import setups_of
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.statements import Statement, Statements
from shm_agent.monitor.plan import Mark, Period, Plan, Strike, plan_of
from shm_agent.record.record import RecordMark
from shm_agent.settings import load_settings
from tests.agents import write_config
from tests.monitor.hand import estimated, setup, table

PLAIN, DOUBLE, TRIPLE = (Period(each, each) for each in (setup(scale=n) for n in (1, 2, 3)))


def said(*statements):
    """Each is an action and its fields, about member "a" unless it names another."""
    return Statements(
        Statement(number, action, **{"member": "a"} | fields)
        for number, (action, fields) in enumerate(statements, 1)
    )


def cut(action, at, former, **more):
    return action, {"at": at, "former_config": msgspec.to_builtins(former.own.config)} | more


def marks(plan):
    return [(mark.time, mark.kind) for mark in plan.marks]


def scales(plan, *times):
    return [round(1e3 * plan.at(time).own.config.factor) for time in times]


def test_each_cut_ends_the_config_that_it_names_on_the_sensors_clock():
    plan = plan_of(TRIPLE, said(cut("carry", 10, PLAIN, offset=1), cut("replace", 20, DOUBLE, offset=2)))
    assert marks(plan) == [(11, "carry"), (22, "replace"), (22, "rezero")]
    assert (scales(plan, 10.9, 11, 21.9, 22), plan.present) == ([1, 2, 2, 3], TRIPLE)


def test_two_cuts_at_one_time_follow_their_numbers():
    plan = plan_of(TRIPLE, said(cut("carry", 10, PLAIN), cut("carry", 10, DOUBLE)))
    assert (scales(plan, 9, 10), plan.cuts[0].then.own.config.factor) == ([1, 3], 0.002)


def test_marks_are_in_the_order_of_time_and_leave_out_what_was_undone_or_is_anothers():
    statements = said(
        ("rezero", {"at": 30}),
        ("pause", {"at": 10, "offset": 2}),
        ("pause", {"at": 40}),
        ("undo", {"undoes": 3}),
        ("pause", {"at": 50, "member": "b"}),
    )
    plan = plan_of(PLAIN, statements, [RecordMark(20, "range", (0, 1))])
    assert plan.marks == [Mark(12, "pause"), Mark(20, "range", (0, 1)), Mark(30, "rezero")]


def test_a_corrected_scale_holds_wherever_the_wrong_one_did_before():
    rescale = cut("rescale", NEVER, DOUBLE, factor=0.003)
    cuts = cut("carry", 10, PLAIN), cut("replace", 20, DOUBLE)
    assert scales(plan_of(TRIPLE, said(*cuts, rescale)), 0, 10, 20) == [1, 3, 3]
    assert scales(plan_of(TRIPLE, said(rescale, *cuts)), 0, 10, 20) == [1, 2, 3]


def test_a_member_without_a_sensor_follows_its_partners_cuts_and_is_not_replaced_with_it(tmp_path):
    def setups(**keys):
        return setups_of(load_settings(write_config(tmp_path, [table(**keys), estimated()])))

    old, new = setups(), setups(scale=2)
    former = Period(old["a"], old["a"])
    same = plan_of(Period(old["e"], old["a"]), said(cut("replace", 10, former)))
    assert marks(same) == [(10, "rezero")]
    rescaled = plan_of(Period(new["e"], new["a"]), said(cut("carry", 10, former)))
    assert (marks(rescaled), scales(rescaled, 9, 10)) == ([(10, "carry")], [1, 2])
    own = said(cut("replace", 10, Period(old["e"], old["a"]), member="e"))
    assert marks(plan_of(Period(old["e"], old["a"]), own)) == [(10, "replace")]


def test_a_later_strike_or_unstrike_cuts_an_earlier_one():
    spans = [
        ("strike", 10, 30),
        ("strike", 15, 20),
        ("unstrike", 25, 40),
        ("strike", 5, 5),
        ("unstrike", 15, 16),
    ]
    statements = said(*((action, {"spans": [span], "by": "me", "note": "why"}) for action, *span in spans))
    assert plan_of(PLAIN, statements).strikes == [
        Strike(*each, "me", "why")
        for each in [
            (5, 5, 4),
            (10, nextafter(15, 0), 1),
            (nextafter(16, inf), 20, 2),
            (nextafter(20, inf), nextafter(25, 0), 1),
        ]
    ]


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({}, None),
        ({"first": DOUBLE}, (NEVER, ALWAYS)),
        ({"first": Period(PLAIN.own, DOUBLE.own)}, (NEVER, ALWAYS)),
        ({"marks": []}, (50, ALWAYS)),
        ({"marks": [Mark(50, "carry", then=TRIPLE)]}, (50, ALWAYS)),
        ({"marks": [Mark(50, "replace", then=DOUBLE)]}, (50, ALWAYS)),
        ({"strikes": [Strike(10, 20, 1), Strike(30, 40, 2)]}, (30, 40)),
        ({"strikes": [Strike(30, 40, 2)]}, (10, 40)),
    ],
)
def test_a_mark_changes_all_after_it_and_a_strike_only_its_own_time(change, difference):
    plan = Plan(PLAIN, [Mark(50, "carry", then=DOUBLE)], [Strike(10, 20, 1)])
    other = replace(plan, **change)
    assert plan.first_difference(other) == other.first_difference(plan) == difference
