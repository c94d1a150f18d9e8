"""What is written down of what someone says, and what is refused. Times count from START."""

import time

import numpy as np
import pytest

from shm_agent.common.errors import ShmError
from shm_agent.common.statements import Answered
from tests.agent.sites import broken, doubts, send, site
from tests.monitor.hand import SHAKE, estimated, rest, shake, table
from tests.signals import START
from tests.site.bench import LiveSite, messages


def last(bench):
    return bench.store.journal.statements()[-1]


def times(spans):
    return [(round(start - START, 1), round(end - START, 1)) for start, end in spans]


def test_strikes_include_both_ends_and_a_later_one_cuts_an_earlier(tmp_path):
    bench = site(tmp_path, a=[(0, shake())])
    answer = bench.do("strike", "a", start=START + 10, end=START + 12, by="first")
    assert "00:00:10 UTC to 2026-01-01 00:00:12 UTC were struck: 201." in answer
    assert "were struck: 1." in bench.do("strike", "a", start=START + 11, end=START + 11, by="second")
    assert "00:00:29 UTC were struck: 1,750." in bench.do("strike", "a", start=START + 12.5, by="third")
    struck = [(round(each["end"] - START), each["by"]) for each in bench.status()["struck"]]
    assert (struck, bench.status()["samples"]) == (
        [(11, "first"), (11, "second"), (12, "first"), (30, "third")],
        1049,
    )
    assert "count again: 2." in bench.do("unstrike", "a", start=START + 12, end=START + 12.5)
    for action, start, end in (("unstrike", 12.1, 12.4), ("strike", 12.102, 12.108)):
        with pytest.raises(ShmError, match=r"no (struck )?samples in that time"):
            bench.do(action, "a", start=START + start, end=START + end)
    assert "00:00:10 UTC to 2026-01-01 00:00:29 UTC count again: 1,949." in bench.do("unstrike", "a")
    assert (bench.status()["samples"], bench.status()["struck"]) == (3000, [])


def test_nothing_is_said_or_unsaid_of_sealed_time(tmp_path):
    bench = site(tmp_path, a=[(0, rest(10))])
    bench.do("strike", "a", start=START + 5, end=START + 6)
    bench.seal()
    newest = bench.runner.monitors["a"].sensor.record.end
    for action, more, words in [
        ("strike", {"start": newest}, "sealed up to 2026-01-01 00:00:09 UTC; only later"),
        ("unstrike", {}, "not yet sealed"),
        *((action, {"at": newest}, "give a later --at") for action in ("pause", "rezero", "replace")),
    ]:
        with pytest.raises(ShmError, match=words):
            bench.do(action, "a", **more)
    with pytest.raises(ShmError, match="statement 1 can no longer be undone"):
        bench.do("undo", statement=1)
    assert bench.last_statement == 1


@pytest.mark.parametrize("action", ["pause", "rezero", "replace", "inspect"])
def test_a_statement_holds_from_its_stated_time_or_the_newest_sample_and_never_from_the_future(
    tmp_path, action
):
    bench = site(tmp_path, a=[(0, rest(10))])
    bench.do(action, "a", at=START + 4, by="me", note="why")
    assert (last(bench).at, last(bench).offset, last(bench).by, last(bench).note) == (
        START + 4,
        0,
        "me",
        "why",
    )
    bench.do(action, "a")
    assert 0 < last(bench).at - bench.runner.site.time < 1e-3
    with pytest.raises(ShmError, match="in the future"):
        bench.do(action, "a", at=time.time() + 3600)


@pytest.mark.parametrize("paused", [True, False])
def test_a_rezero_keeps_the_deformation(tmp_path, paused):
    bench = site(tmp_path, a=[(0, np.r_[rest(10), np.linspace(0, 40, 100), rest(19, 40)])])
    if paused:
        bench.do("pause", "a")
        assert [alert["fault"] for alert in bench.sent("mqtt") if alert["kind"] == "fault"] == ["gap"]
        send(bench, a=[(30, rest(1, 90))])
    bench.do("rezero", "a")
    send(bench, a=[(30 + paused, rest(5, -70))])
    assert (bench.status()["residual_mm"], bench.status()["damage"]) == pytest.approx((40, 0.02))


def test_work_that_is_recorded_later_takes_out_only_its_own_time(tmp_path):
    bench = site(tmp_path, a=[(0, np.r_[shake(), rest(5, 90), rest(25, 50)])])
    bench.do("pause", "a", at=START + 29)
    bench.do("rezero", "a", at=START + 40)
    assert (bench.status()["damage"], bench.status()["residual_mm"]) == pytest.approx((SHAKE, 0))


def test_an_inspection_names_what_it_answers_and_marks_only_those_events(tmp_path):
    bench = site(tmp_path, a=broken() + broken(30) + broken(60))
    with pytest.raises(ShmError, match=r"about event 7; in doubt: 1, 2 and 3$"):
        bench.do("inspect", "a", event=7)
    assert "settled event 2 and added an assumed damage of 0.1." in bench.do(
        "inspect", "a", event=2, assumed_damage=0.1
    )
    gap = Answered(pytest.approx(START + 41, abs=0.02), pytest.approx(START + 42, abs=0.02), "gap", True)
    assert (last(bench).answers, last(bench).of_everything) == ([gap], False)
    assert [(e.settled, e.doubted) for e in bench.events()] == [(False, True), (True, False), (False, True)]
    assert bench.status()["reserve"] == pytest.approx(0.1 + bench.events()[1].damage_added)
    assert "settled event 1." in bench.do("inspect", "a", at=START + 50)
    assert (doubts(bench), last(bench).of_everything) == ([3], True)
    assert "settled event 3." in bench.do("inspect", "a")
    assert "found no doubt to settle and added" in bench.do("inspect", "a", assumed_damage=0.05)
    assert bench.runner.monitors["a"].proof.assumed_damage == pytest.approx(0.15)
    with pytest.raises(ShmError, match=r"in doubt: none$"):
        bench.do("inspect", "a", event=2)


def test_an_inspection_answers_blind_time_up_to_its_own_time(tmp_path):
    bench = site(tmp_path, a=[(start, rest(10)) for start in (0, 610, 1220)])
    assert "settled a time in which it was not watching." in bench.do("inspect", "a", at=START + 300)
    assert times((each.start, each.end) for each in last(bench).answers) == [(10, 300)]
    assert bench.verdicts() == {"a": "insufficient-data"}
    bench.do("inspect", "a")
    assert times((each.start, each.end) for each in last(bench).answers) == [(300, 610), (620, 1220)]
    assert bench.verdicts() == {"a": "reuse"}


def test_an_inspection_answers_an_excused_span_only_if_it_is_longer_than_is_allowed(tmp_path):
    bench = site(tmp_path, table("b", max_blind_time="200 s"), a=[(0, rest(500))])
    send(bench, b=[(start, rest(10)) for start in (0, 160, 490)])
    assert bench.verdicts()["b"] == "insufficient-data"
    bench.do("inspect", "b")
    assert times((each.start, each.end) for each in last(bench).answers) == [(170, 490)]
    assert bench.verdicts()["b"] == "reuse"


def test_an_inspection_does_not_answer_an_earthquake_that_comes_to_light_later(tmp_path):
    bench = site(tmp_path, a=[(0, rest(10)), (610, rest(10))])
    bench.do("inspect", "a")
    bench.do("earthquake", start=START + 300)
    assert (bench.verdicts(), times(last(bench).spans)) == ({"a": "insufficient-data"}, [(290, 360)])


def test_a_cut_comes_after_the_one_before_and_they_are_undone_from_the_newest(tmp_path):
    bench = site(tmp_path, a=[(0, np.r_[shake(), shake()])])
    bench.do("replace", "a", at=START + 30)
    with pytest.raises(ShmError, match="replaced or carried at 2026-01-01 00:00:30"):
        bench.do("replace", "a", at=START + 29)
    assert (bench.status()["damage"], bench.status()["installation"]) == (pytest.approx(SHAKE), 2)
    bench.do("replace", "a")
    with pytest.raises(ShmError, match="statement 2 has changed the history"):
        bench.do("undo", statement=1)
    for number in (2, 1):
        assert f"Statement {number} (replace) was undone." in bench.do("undo", statement=number)
    assert (bench.status()["damage"], bench.status()["installation"]) == (pytest.approx(0.0575), 1)
    for number, words in ((1, "undone already, by statement 4"), (9, "no statement 9")):
        with pytest.raises(ShmError, match=words):
            bench.do("undo", statement=number)
    bench.do("undo", statement=4)
    assert (bench.status()["installation"], last(bench).member, bench.verify()) == (2, "a", [])


@pytest.mark.parametrize("action", ["carry", "rescale"])
def test_an_undone_decision_brings_back_the_former_config_and_asks_for_another(tmp_path, action):
    bench = site(tmp_path, a=[(0, shake())])
    bench.edit([table(scale=2)])
    bench.do(action, "a")
    send(bench, a=[(30, shake())])
    assert "Before the agent next starts" in bench.do("undo", statement=1)
    assert bench.status()["damage"] == pytest.approx(0.0575)


def test_a_member_that_comes_to_read_another_sensor_keeps_its_damage_and_its_doubts(tmp_path):
    bench = site(tmp_path, a=[(0, np.r_[shake(), shake()])], b=[(0, shake()), *broken(30)])
    before = bench.status("b")["damage"]
    bench.edit([table(), estimated("b", partner_margin=1)])
    with pytest.raises(ShmError, match="leave out --at"):
        bench.do("carry", "b", running=False, at=START + 5)
    bench.do("carry", "b", running=False)
    send(bench, a=[(60, shake())])
    assert (bench.status("b")["damage"], doubts(bench, "b")) == (pytest.approx(before + SHAKE), [2])
    kept = [(each.rule, each.outcome, each.fault) for each in last(bench).fixed]
    assert kept == [("former-sensor", "passed", None)] * 2 + [("coverage", "failed", "gap")]
    bench.restart()
    bench.do("inspect", "b")
    assert (bench.verdicts()["b"], bench.verify()) == ("reuse", [])


def test_a_statement_is_on_the_sites_clock_and_takes_effect_on_the_sensors(tmp_path):
    bench, values = LiveSite(tmp_path, [table(), table("b")]), np.r_[rest(30), shake()]
    bench.deliver(a=messages(values, clock=3600, every=2), b=messages(values, every=2))
    for action, at, expected in (("replace", START + 35, 35), ("rezero", None, 60)):
        bench.do(action, "a", at=at)
        assert (last(bench).at - START, last(bench).offset) == pytest.approx((expected, 3600), abs=0.1)
    assert (bench.status()["damage"], bench.status()["samples"]) == pytest.approx((SHAKE, 2500), rel=0.01)
    bench.restart()
    bench.runner.wind_up()
    assert bench.runner.site.clock.offsets == {"a": pytest.approx(3600, abs=0.1)}
    assert bench.status()["clock_offset"] == pytest.approx(3600, abs=0.1)
    bench.edit([table(scale=2), table("b")])
    bench.do("carry", "a")
    assert last(bench).at - START == pytest.approx(60, abs=0.1)
    bench.edit([table(scale=3), table("b")])
    bench.do("rescale", "a")
    with pytest.raises(ShmError, match="statement 4 has changed the history"):
        bench.do("undo", statement=3)
