"""Requests as the runner carries them out. Times count from START."""

import time

import numpy as np
import pytest

from shm_agent.agent.actions import apply
from shm_agent.common.errors import ShmError
from shm_agent.store.requests import Answer, Request
from tests.agent.bench import Bench
from tests.agent.sites import broken, doubts, site
from tests.monitor.hand import SHAKE, estimated, rest, shake, swings, table
from tests.monitor.rig import blocks
from tests.signals import START

ESTIMATED = estimated()


def test_a_strike_is_audited_announced_and_answered_with_its_outcome(tmp_path):
    bench = site(tmp_path, a=[(0, np.r_[shake(), shake(40)])], b=[(0, np.r_[shake(), shake()])])
    answer = bench.do("strike", "a", start=START + 35, by="me", note="a bird")
    (entry,) = bench.store.journal.audit()
    assert (entry.member, entry.action, entry.by, entry.note) == ("a", "strike", "me", "a bird")
    assert [(each["by"], each["note"]) for each in bench.status()["struck"]] == [("me", "a bird")]
    assert entry.time == pytest.approx(time.time(), abs=60)
    # Half cycles of 10, 5 × 20, 50, 5 × 80 and 40 mm.
    assert (
        answer
        == f"a: {entry.message}\na: Damage was 0.47750 and is 0.02750; the verdict is insufficient-data.\n"
        "This is statement 1."
    )
    assert bench.sent("mqtt")[-1]["verdict"] == "insufficient-data"
    assert "again: 501.\na: Damage was 0.02750" in bench.do("unstrike", "a", end=START + 40)
    assert "and is 0.47750; the verdict is replace." in bench.do("unstrike", "a", start=START + 40)


def test_an_import_is_answered_with_each_members_outcome(tmp_path):
    bench = site(tmp_path, a=broken(), b=broken())
    answers, do = [], bench.do
    bench.do = lambda *words, **more: answers.append(do(*words, **more))
    bench.import_(START + np.arange(3000) / 100, offset=0.0, a=shake(), b=shake())
    outcome = "Damage was 0.01750 and is 0.02750; the verdict is reuse."
    assert answers == [f"a: {outcome}\nb: {outcome}\nThis is statement 1."]
    assert [(entry.member, entry.action) for entry in bench.store.journal.audit()] == [
        ("a", "import"),
        ("b", "import"),
    ]


@pytest.mark.parametrize(("action", "damage"), [("carry", SHAKE), ("rescale", 4 * SHAKE)])
def test_the_running_service_takes_on_one_edited_member_for_a_decision_only(tmp_path, action, damage):
    bench = site(tmp_path, a=[(0, shake())], b=[(0, shake())])
    with pytest.raises(ShmError, match="no change of config"):
        bench.do(action, "a")
    bench.edit([table("a", scale=2), table("b", scale=2)])
    bench.do("inspect", "a")
    request = Request(action, "a", digests={"a": bench.settings.member("a").digest()})
    assert "cannot take on" in apply(bench.runner, request).message
    assert bench.do(action, "a").startswith("a: The config has changed the unit or scale")
    assert [spec.scale for spec in bench.runner.settings.members] == [2, 1]
    assert [bench.status(name)["damage"] for name in "ab"] == pytest.approx([damage, SHAKE])
    assert [entry.action for entry in bench.store.journal.audit()] == ["inspect", "config"]


def test_the_running_service_refuses_a_new_member_and_a_new_topic(tmp_path):
    bench = site(tmp_path, a=[(0, rest(1))])
    answer = apply(bench.runner, Request("pause", "b", digests={"b": ""}))
    assert (answer.done, 'no member "b"' in answer.message) == (False, True)
    bench.edit([table(topic="elsewhere")])
    with pytest.raises(ShmError, match='cannot take on the edited config of member "a"'):
        bench.do("carry", "a")


def test_an_inspection_holds_for_estimated_members_with_their_margin(tmp_path):
    bench = site(tmp_path, ESTIMATED | {"partner_margin": 1.5}, a=broken() + broken(30) + broken(60))
    assert doubts(bench) == doubts(bench, "e") == [1, 2, 3]
    bench.do("inspect", "e", event=3, assumed_damage=0.01)
    assert bench.do("inspect", "a", event=2, assumed_damage=0.02).startswith(
        "a: An inspection settled event 2"
    )
    assert (doubts(bench), doubts(bench, "e")) == ([1, 3], [1])
    bench.do("inspect", "a")
    assert bench.verdicts() == {"a": "reuse", "e": "reuse"}
    monitors = bench.runner.monitors.values()
    assert [monitor.proof.assumed_damage for monitor in monitors] == pytest.approx([0.02, 0.04])
    assert [monitor.proof.inspected_until - START for monitor in monitors] == pytest.approx([89.99] * 2)


@pytest.mark.parametrize("now", [40, 240])
def test_an_inspection_reaches_to_the_present_of_a_silent_sensor_too(tmp_path, now):
    bench = Bench(tmp_path, [table()])
    for second in range(40):
        bench.runner.feed("a", blocks(rest(1), START + second), START + second + 1, second + 1)
    bench.now = now
    bench.do("inspect", "a")
    assert bench.runner.monitors["a"].proof.inspected_until - START == pytest.approx(now, abs=0.1)


@pytest.mark.parametrize("member", ["a", "e"])
def test_an_open_event_is_inspected_only_once_its_samples_have_stopped(tmp_path, member):
    bench = site(tmp_path, ESTIMATED, a=[*broken(), (30, shake()[:1250])])
    bench.do("inspect", member, event=1)
    for event in (None, 2):
        with pytest.raises(ShmError, match="still in an event"):
            bench.do("inspect", member, event=event)
    bench.do("inspect", member, running=False)
    assert bench.status(member)["verdict"] == "reuse"
    assert doubts(bench, member) == []


def test_a_pause_and_a_rezero_reach_the_sensor(tmp_path):
    bench = site(tmp_path, ESTIMATED, a=[(0, rest(10))])
    assert "paused" in bench.do("pause", "a")
    assert "re-zeroed" in bench.do("rezero", "a")
    with pytest.raises(ShmError, match='do this to its partner "a"'):
        bench.do("pause", "e")


@pytest.mark.parametrize(("edited", "damage"), [({}, 0), ({"prior_damage": 0.2, "life_factor": 0.5}, 0.2)])
def test_a_replaced_member_is_archived_as_it_was_counted(tmp_path, edited, damage):
    bench = Bench(tmp_path, [table(prior_damage=0.1), table("b")])
    assert apply(bench.runner, Request("replace", "a")) == Answer(
        False, 'member "a" has no history yet, so there is nothing to archive'
    )
    bench.rush(a=blocks(shake()[:1400]), b=blocks(shake()))
    bench.edit([table(**{"prior_damage": 0.1} | edited), table("b")])
    assert "the old one is archived" in bench.do("replace", "a")
    (old,) = bench.store.archived("a")
    assert (old["damage"], old["in_event"]) == (pytest.approx(0.1 + SHAKE), False)
    assert [event.open for event in bench.store.journal.events("a", 1)] == [False]
    assert (bench.status()["damage"], bench.status()["installation"]) == (damage, 2)
    assert bench.runner.monitors["a"].proof.since - START == pytest.approx(13.99)
    assert [entry.action for entry in bench.store.journal.audit()] == ["replace"]


@pytest.mark.parametrize(
    ("at", "span", "doubted"),
    [
        (5, (0, 65), ""),
        (35, (25, 95), ""),
        (45, (35, 105), "b"),
        (115, (105, 175), "b"),
        (180, (170, 200), ""),
        (195, (185, 255), "a, b"),
        (-100, (-100, -40), "a, b"),
    ],
)
def test_a_reported_earthquake_runs_from_ten_seconds_before_to_a_minute_after(tmp_path, at, span, doubted):
    bench = site(tmp_path, a=[(0, rest(200))], b=[(0, rest(100)), (110, rest(90))])
    answer = bench.do("earthquake", start=START + at)
    assert answer.startswith("An earthquake at 202")
    assert answer.split("\n")[0].endswith(
        f"In doubt: {doubted}." if doubted else "Every member was watching."
    )
    (shaking,) = bench.runner.site.shakings.shelf.between(START - 999, START + 999)
    assert (shaking.start - START, shaking.end - START) == pytest.approx(span, abs=0.1)


def test_an_earthquake_names_only_its_own_doubts_and_is_not_to_come(tmp_path):
    bench = site(tmp_path, a=[*broken(), (30, rest(300)), *broken(330)])
    assert "Every member was watching." in bench.do("earthquake", start=START + 150)
    with pytest.raises(ShmError, match="in the future"):
        bench.do("earthquake", start=time.time() + 120)
    bench.seal()
    assert "In doubt: a." in bench.do("earthquake", start=START + 250)
    assert "was reported" in bench.do("earthquake", start=time.time() + 30)


def test_calm_clears_the_blind_time_within_its_limits(tmp_path):
    bench = site(tmp_path, a=[(start, rest(10)) for start in (0, 610, 1220, 1830)])
    assert "no blind time" in bench.do("calm", start=START + 610, end=START + 619)
    assert bench.do("calm", start=START + 300, end=START + 910) == (
        "Nothing shook while the site was blind: 10 min between 2026-01-01 00:05:00 UTC and "
        "2026-01-01 00:15:10 UTC.\nThis is statement 2."
    )
    assert bench.verdicts() == {"a": "insufficient-data"}
    assert "20 min between 2026-01-01 00:00:09 UTC and 2026-01-01 00:30:30 UTC" in bench.do("calm")
    assert bench.verdicts() == {"a": "reuse"}
    assert bench.sent("mqtt")[-1]["verdict"] == "reuse"


def test_an_import_takes_on_the_edited_config_of_each_of_its_members(tmp_path):
    bench = site(tmp_path, a=broken(), b=broken())
    bench.edit([table("a"), table("b", life_factor=0.5)])
    bench.import_(START + np.arange(3000) / 100, offset=0.0, a=shake(), b=shake())
    assert [bench.status(name)["damage"] for name in "ab"] == pytest.approx([SHAKE, 2 * SHAKE])


def test_a_request_in_a_shaking_is_judged_and_announced_at_once(tmp_path):
    bench = site(tmp_path, a=[(0, rest(40))], b=[(0, np.r_[rest(10), swings(1, 30)])])
    bench.restart([table("a", warning=0.1), table("b")])
    bench.do("inspect", "a", assumed_damage=0.15)
    assert bench.runner.site.shaking
    assert [alert["verdict"] for alert in bench.sent("mqtt") if alert["kind"] == "verdict"] == ["inspect"]


def test_a_request_sends_the_members_point_at_once(tmp_path):
    influx = {"url": "http://127.0.0.1:1", "api": "v1", "database": "lab"}
    bench = Bench(tmp_path, [table()], influx=influx)
    bench.rush(a=blocks(rest(5)))
    bench.do("inspect", "a", assumed_damage=0.125)
    assert any("damage=0.125," in entry.body for entry in bench.store.outbox.peek("influx", 99))


def test_the_backlog_of_a_replaced_member_is_not_the_new_ones(tmp_path):
    bench = Bench(tmp_path, [table()])
    for second in range(40):
        bench.runner.feed("a", blocks(rest(1), START + second), START + second + 1, second + 1)
    bench.now = 100
    bench.do("replace", "a")
    assert bench.runner.monitors["a"].proof.since - START == pytest.approx(100, abs=0.1)
    bench.runner.feed("a", blocks(np.r_[shake(), rest(30), shake()], START + 40), START + 130, 130)
    bench.settle()
    assert bench.status()["damage"] == pytest.approx(SHAKE)


def test_a_member_that_is_stored_without_samples_can_be_replaced(tmp_path):
    bench = site(tmp_path, a=[], b=[(0, rest(5))])
    bench.do("replace", "a")
    assert bench.status()["installation"] == 2
