"""The shakings follow the members' events, whatever becomes of those. Times count from START."""

import numpy as np
import pytest

from tests.agent.sites import broken, doubts, send, site
from tests.monitor.hand import rest, shake, swings
from tests.signals import START


def shakings(bench):
    """Each one's number, the second in which it starts, and whether it is an earthquake."""
    return [(s.number, round(s.start - START), s.matters) for s in bench.runner.site.shakings.shelf.between()]


def test_a_late_shaking_gets_the_next_number_and_a_struck_one_is_withdrawn(tmp_path):
    bench = site(tmp_path, a=[(0, shake(1)), (60, shake())])
    assert shakings(bench) == [(1, 10, False), (2, 70, True)]
    send(bench, a=[(30, shake())])
    assert shakings(bench) == [(1, 10, False), (3, 40, True), (2, 70, True)]
    bench.do("strike", "a", start=START + 35, end=START + 50)
    assert (shakings(bench), bench.verify()) == ([(1, 10, False), (2, 70, True)], [])


def test_a_late_event_that_joins_two_shakings_leaves_the_older_number(tmp_path):
    bench = site(tmp_path, a=[(0, np.r_[shake(1), shake(1)])], b=[])
    assert shakings(bench) == [(1, 10, False), (2, 40, False)]
    send(bench, b=[(0, np.r_[rest(20), swings(10, 15), rest(25)])])
    assert (shakings(bench), [event.site_event for event in bench.events()]) == ([(1, 10, True)], [1, 1])


def test_more_shakings_than_one_slice_holds_are_each_derived_once(tmp_path):
    bench = site(tmp_path, a=[(0, np.tile(shake(1)[900:2500], 70))], b=[], c=[], d=[])
    assert [(number, start) for number, start, _ in shakings(bench)] == [
        (n + 1, 1 + 16 * n) for n in range(70)
    ]


def test_only_a_shaking_whose_inputs_have_changed_is_reviewed_again(tmp_path):
    bench = site(tmp_path, a=[(0, np.r_[shake(), shake()])])
    derivation = bench.runner.site.derivation
    for trusts, reviewed in ((True, []), (False, [(1, 1), (2, 2)])):
        derivation.trusts_digests = trusts
        derivation.go_back_to(START)
        assert derivation.is_due
        assert ([(old.number, new.number) for old, new in derivation.advance()], derivation.is_due) == (
            reviewed,
            False,
        )
    derivation.go_back_to(START)
    assert [new.number for _, new in derivation.advance(until=START + 30)] == [1]
    assert derivation.state.since - START == pytest.approx(40, abs=0.1)


def test_a_reported_earthquake_goes_with_its_statement(tmp_path):
    bench = site(tmp_path, a=[(0, rest(50)), (60, rest(90))])
    bench.do("earthquake", start=START + 55)
    assert (shakings(bench), bench.verdicts()) == ([(1, 45, True)], {"a": "insufficient-data"})
    bench.do("undo", statement=1)
    assert (shakings(bench), bench.verdicts(), bench.events()) == ([], {"a": "reuse"}, [])


def test_what_was_found_of_two_sealed_shakings_stands_when_they_become_one(tmp_path):
    bench = site(tmp_path, a=[(0, shake()), *broken(30)], b=[])
    bench.seal()
    send(bench, b=[(0, np.r_[rest(20), swings(10, 15), rest(25)])])
    assert (shakings(bench), len(doubts(bench)), bench.verify()) == ([(1, 10, True)], 1, [])
    (joined,) = bench.runner.site.shakings.earthquakes
    assert (joined.answers["a"].yielded, joined.answers["a"].strong) == (True, True)
