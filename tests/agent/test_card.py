"""A logger's card against a record with a gap. Times count from START."""

import numpy as np
import pytest

from shm_agent.agent.card import Comparison
from shm_agent.common.errors import FileError
from tests.agent.sites import site
from tests.monitor.hand import rest, shake
from tests.signals import START, earthquake

MOTION = earthquake(10)
"""50 s. The record lacks the 200 samples from 20 s on."""
TIMES = np.arange(5000) / 100


@pytest.fixture
def bench(tmp_path):
    return site(tmp_path, a=[(0, MOTION[:2000]), (22, MOTION[2200:])])


def figures(found):
    return found.new, found.known, found.unreadable, found.contradicting, found.sealed, found.guessed


@pytest.mark.parametrize("offset", [START, START + 0.25, START + 7.25, START - 3600, 0])
def test_a_card_is_placed_by_its_overlap_and_fills_the_gap_once(bench, offset):
    found = bench.import_(TIMES + offset, a=MOTION)["a"]
    assert (figures(found), found.clock, found.missed) == ((200, 4800, 0, 0, 0, 0), "matched", False)
    assert found.offset == pytest.approx(offset - START, abs=1e-3)
    assert np.array(found.new_between) - START == pytest.approx([20, 21.99], abs=1e-3)
    assert (bench.status()["samples"], bench.verdicts()) == (5000, {"a": "reuse"})
    assert figures(bench.import_(TIMES + offset, a=MOTION)["a"]) == (0, 5000, 0, 0, 0, 0)


def test_unreadable_and_contradicting_samples_are_counted_apart(bench):
    card = MOTION.copy()
    card[1000:1003], card[1500:1502] = np.nan, card[1500:1502] + 1
    found = bench.import_(TIMES + START + 5, offset=5.0, a=card)["a"]
    assert (figures(found), found.clock, found.offset) == ((200, 4795, 3, 2, 0, 0), "given", 5)
    assert found.contradictions == [(START + 15, START + 15.01)]


@pytest.mark.parametrize(
    ("times", "card", "words"),
    [
        (TIMES + START, 2 * MOTION, "reads 2 times as much"),
        (TIMES + START, MOTION + 3, "readings differ"),
        (TIMES + START, earthquake(10, seed=5), "another sensor"),
        (TIMES[:100] + START + 50, rest(1, 30), "step of 30 mm"),
        (TIMES[:3000], shake(), "give --start"),
        (TIMES[:3000] + 4 * START, shake(), "cannot be right"),
    ],
    ids=["unit", "level", "motion", "step", "undated", "future"],
)
def test_a_card_that_does_not_fit_is_refused_and_changes_nothing(bench, times, card, words):
    with pytest.raises(FileError, match=words):
        bench.import_(times, a=card)
    assert (bench.status()["samples"], bench.store.journal.statements()) == (4800, [])


def test_a_card_of_another_time_is_believed(bench):
    found = bench.import_(TIMES[:3000] + START + 100, a=shake())["a"]
    assert (figures(found), found.clock, found.offset) == ((3000, 0, 0, 0, 0, 0), "unchecked", 0)


def test_motion_that_a_sealed_gap_lacks_is_a_doubt_and_is_not_counted(bench):
    bench.do("inspect", "a")
    bench.seal()
    found = bench.import_(TIMES + START, offset=0.0, a=MOTION)["a"]
    assert (figures(found), found.missed) == ((0, 0, 0, 0, 5000, 0), True)
    assert (bench.status()["samples"], bench.verdicts()) == (4800, {"a": "insufficient-data"})


def test_what_follows_a_restart_of_the_cards_clock_is_counted_as_a_guess(bench):
    found = bench.import_(np.r_[TIMES + START, TIMES[:3000]], a=np.r_[MOTION, shake()])["a"]
    assert figures(found) == (3200, 4800, 0, 0, 0, 3000)
    assert bench.events()[-1].start - START == pytest.approx(60, abs=0.1)


def test_struck_samples_do_not_come_back_with_a_card_that_has_the_same(bench):
    bench.do("strike", "a", start=START + 15, end=START + 16)
    assert bench.import_(TIMES + START, offset=0.0, a=MOTION)["a"].new == 200
    assert (bench.status()["samples"], bench.verdicts()) == (4899, {"a": "insufficient-data"})


@pytest.mark.parametrize(
    ("found", "ending"),
    [
        (Comparison(known=1200), "0 samples are new, and 1,200 were known."),
        (
            Comparison(new=1, clock="matched", new_between=(START, START + 5)),
            "00:00:05 UTC, and 0 were known.",
        ),
        (Comparison(new=1), "its clock and its sensor are unchecked."),
        (Comparison(unreadable=3), "known. 3 are unreadable."),
        (
            Comparison(contradicting=2, contradictions=[(START, START + 5)]),
            "00:00:00 UTC; the record keeps its own.",
        ),
        (Comparison(sealed=4), "4 are older than the record's horizon, and are set aside."),
        (Comparison(guessed=4), "import that part alone with --start."),
        (Comparison(missed=True), "puts the member in doubt."),
        (Comparison(offset=0.5), "clock is 0.500 s ahead of the record's."),
        (Comparison(offset=-120), "clock is 120.000 s (2 min) behind the record's."),
        (Comparison(offset=-START), "time 0 is 2026-01-01 00:00:00 UTC."),
        (Comparison(drift=0.25), "drifts by +0.250 s, which is allowed for."),
    ],
)
def test_the_comparison_is_put_in_words(found, ending):
    assert found.sentence().endswith(ending)
