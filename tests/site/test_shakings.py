"""Events are grouped into shakings, and those that a verdict can rest on are at hand."""

import pytest

from shm_agent.common.findings import Finding
from shm_agent.common.shelf import Shelf
from shm_agent.site.shakings import Answer, Motion, Shaking, Shakings, grouped, on_site_clock


def answer(fault, outcome="failed", rule="coverage", **more):
    return Answer([Finding(rule, outcome, 0, 1, fault, **more)])


def numbers(shakings):
    return [each.number for each in shakings]


def test_motions_ten_seconds_apart_are_one_shaking_of_five_minutes_at_the_most():
    assert list(grouped([(30, 40), (0, 20), (50.1, 60)])) == [(0, 40), (50.1, 60)]
    assert list(grouped([(0, 300), (400, 701)])) == [(0, 300), (400, 700), (700, 701)]


@pytest.mark.parametrize(
    ("start", "offset", "placed"),
    [
        (160, 60, 100),
        (100, 5, 95),
        (100, 60, 100),
        (100, 30, 70),
        (100, 30.1, 100),
        (100, -2, 102),
        (100, -2.1, 100),
        (95, -5, 100),
        (500, -60, 560),
    ],
)
def test_a_clock_is_put_right_unless_the_motion_fits_the_others_only_as_it_is_stamped(start, offset, placed):
    other = Motion(100, 120, "b")
    assert on_site_clock([Motion(start, start + 20, "a", offset), other]) == [
        Motion(placed, placed + 20, "a", start - placed),
        other,
    ]


@pytest.mark.parametrize(
    ("one", "concerns", "tests"),
    [
        (answer("gap"), True, False),
        (answer("gap", "passed"), False, False),
        (answer("gap", "passed", added=0.1), True, False),
        (answer("dead"), True, True),
        (answer("detached"), True, True),
        (answer("dead", "passed"), False, False),
        (answer("mismatch", minor=True), True, True),
        (answer(None, "passed", "recovered"), False, True),
    ],
)
def test_a_routine_shaking_may_be_forgotten_once_it_is_over_unless_something_rests_on_it(
    one, concerns, tests
):
    shakings, shaking = Shakings(Shelf()), Shaking(1, 0, 10, answers={"a": one})
    shakings.put(shaking)
    assert (shakings.is_routine(shaking), shakings.open) == (False, {1: shaking})
    shakings.close(shaking, 7)
    for each in (shakings, Shakings(shakings.shelf)):
        assert (each.concerning.get("a", []), each.testing.get("a", [])) == (
            [shaking] * concerns,
            [shaking] * tests,
        )
        assert (each.is_routine(shaking), each.open, shaking.told) == (not (concerns or tests), {}, 7)
    shakings.reopen(shaking)
    assert (list(shakings.open), shakings.count_summary(shaking), shakings.count_summary(shaking)) == (
        [1],
        1,
        2,
    )


def test_earthquakes_are_kept_in_the_order_of_time_and_know_their_row():
    shakings, dead = Shakings(Shelf()), {"a": answer("dead")}
    for number, start, end in [(1, 601, 700), (2, 300, 600), (3, 0, 300), (4, 700, 700)]:
        shakings.put(Shaking(number, start, end, matters=True, answers=dead))
    assert (numbers(shakings.earthquakes), shakings.concerning, shakings.newest_end) == (
        [3, 2, 1, 4],
        {},
        700,
    )
    assert [shakings.first_in_row(each) for each in shakings.earthquakes] == [3, 3, 1, 1]
    assert [shakings.last_test("a", time).number for time in (300, 301, 999)] == [3, 2, 4]
    assert shakings.last_test("a", 0) is shakings.last_test("b", 999) is None
    shakings.drop(shakings.earthquakes[1])
    assert numbers(shakings.earthquakes) == numbers(shakings.testing["a"]) == [3, 1, 4]
    assert numbers(shakings.shelf.between()) == [3, 1, 4]
