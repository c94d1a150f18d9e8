"""The short form of `make study`: each row on one chevron and the cross frame of two buildings."""

from dataclasses import replace

import pytest

from tests.signals import saxey_damage
from tests.study.frames import shake
from tests.study.rows import ROWS
from tests.study.trial import clean_statuses, score
from tests.study.year import live_through


@pytest.fixture(scope="module")
def frames():
    quakes = [shake("stiff", 0, 24), shake("twisting", 11, 34)]
    lines = [("A1", "cross1"), ("B1",)]
    quakes = [
        replace(
            quake, braces={name: motion for name, motion in quake.braces.items() if name.startswith(kept)}
        )
        for quake, kept in zip(quakes, lines, strict=True)
    ]
    return quakes, [clean_statuses(quake) for quake in quakes]


def test_the_clean_results_are_those_of_a_peer_and_worth_spoiling(frames):
    for quake, clean in zip(*frames, strict=True):
        for name, motion in quake.braces.items():
            assert clean[name]["damage"] == pytest.approx(
                saxey_damage(motion, quake.core), rel=0.01, abs=1e-4
            )
    verdicts = {status["verdict"] for clean in frames[1] for status in clean.values()}
    assert "reuse" in verdicts
    assert verdicts & {"inspect", "replace"}


@pytest.mark.parametrize("row", [row for row in ROWS if row.promise != "none"], ids=lambda row: row.name)
def test_each_row_keeps_its_promise(frames, row):
    found = score(row, *frames)
    assert found.keeps(row.promise), found


def test_the_study_sees_a_false_reuse_where_there_is_one(frames):
    (row,) = [row for row in ROWS if row.name == "A scale of 0.1"]
    assert len(score(row, *frames).false_reuses) == 2


def test_two_ordinary_days_need_no_attention():
    lived = live_through(2)
    assert (lived.is_quiet(2), lived.events > 700) == (True, True), lived
