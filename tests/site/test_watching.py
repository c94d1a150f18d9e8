"""Clocks, blind time, declared earthquakes, and faults that go on."""

import numpy as np
import pytest

from shm_agent.common.samples import Block
from tests.agents import brace
from tests.signals import START, earthquake, quiet, saxey_damage
from tests.site.bench import LiveSite, messages

QUAKE = earthquake(before=30, after=35)
DESTROYING = earthquake(peak=150, before=30, after=35)


def rest(start, end, rate=10, **more):
    return messages(quiet((end - start) * rate / 100, seed=start), start, rate, **more)


def two(folder, **keys):
    return LiveSite(folder, [brace("a", **keys), brace("b", **keys)])


@pytest.mark.parametrize("clock", [60, -60, 3, -3600, 3600])
def test_a_clock_that_is_off_is_shown_and_neither_hides_nor_makes_a_doubt(tmp_path, clock):
    sent = messages(QUAKE, clock=clock)
    bench = two(tmp_path / "whole").deliver(a=messages(QUAKE), b=sent)
    assert (bench.verdicts(), len(bench.titles())) == ({"a": "reuse", "b": "reuse"}, 1)
    assert bench.status("b")["clock_offset"] == pytest.approx(clock, abs=0.2)
    dark = sent[:25] + messages(quiet(140), 65, clock=clock)
    bench = two(tmp_path / "dark").deliver(a=messages(QUAKE) + messages(quiet(115), 90), b=dark)
    assert bench.doubts() == {"b": {"gap"}}


@pytest.mark.parametrize("clock", [60, -20])
@pytest.mark.parametrize("batch", [3, 90])
def test_an_offset_is_found_in_a_fast_replay_too(tmp_path, clock, batch):
    streams = {"a": messages(QUAKE), "b": messages(QUAKE), "c": messages(QUAKE, clock=clock)}
    bench = LiveSite(tmp_path, [brace(name) for name in streams])
    for at in range(0, 90, batch):
        bench.now += 0.1
        bench.rush(**{name: [block for _, block in sent[at : at + batch]] for name, sent in streams.items()})
    bench.deliver(25)
    assert (bench.doubts(), bench.titles()) == ({}, ["lab: shaking, 3 reuse"])
    assert [bench.status(name)["clock_offset"] for name in streams] == [0, 0, clock]


@pytest.mark.parametrize("period", [0.1, 1])
def test_data_that_only_comes_later_is_judged_as_it_is_stamped(tmp_path, period):
    sent = [block for _, block in messages(np.concatenate([QUAKE, quiet(15)]))]
    bench = LiveSite(tmp_path, [brace("a"), brace("b", partner="a")])
    for index, block in enumerate(sent):
        bench.now += period
        for name, blocks in (("a", [block]), ("b", sent[max(index - 15, 0) : max(index - 14, 0)])):
            bench.runner.feed(name, blocks, START + bench.now, bench.now)
        bench.runner.tick(bench.now)
        bench.runner.commit(bench.now)
    assert bench.deliver(bench.now + 20).doubts() == {}


@pytest.mark.parametrize("loss", ["replaced", "removed"])
@pytest.mark.parametrize("fault", ["gap", "dead", "mismatch"])
def test_a_doubt_outlives_the_member_that_showed_the_earthquake(tmp_path, loss, fault):
    own = {"gap": messages(QUAKE)[:25], "dead": messages(quiet(90)), "mismatch": messages(QUAKE / 2)}[fault]
    bench = LiveSite(tmp_path, [brace("a", partner="b"), brace("b")]).deliver(a=messages(QUAKE), b=own)
    bench.do("replace", "a") if loss == "replaced" else bench.runner.wind_up()
    bench.restart([brace("a", partner="b")] * (loss == "replaced") + [brace("b", life_factor=0.9)])
    assert bench.deliver(b=rest(90, 130, 100)).doubts() == {"b": {fault}}


def test_a_backlog_still_lifts_a_doubt_after_the_witness_is_replaced(tmp_path):
    sent = messages(QUAKE)
    bench = two(tmp_path).deliver(a=sent, b=sent[:25])
    bench.do("replace", "a")
    assert bench.deliver(120, b=sent[25:]).doubts() == {}


def test_an_inspection_does_not_settle_an_earthquake_that_nobody_knew_of(tmp_path):
    calm = rest(0, 200, 50)
    bench = LiveSite(tmp_path, [brace("a")]).deliver(a=calm[:50] + calm[90:])
    bench.do("inspect", "a")
    bench.do("earthquake", start=START + 60)
    assert bench.doubts() == {"a": {"gap"}}
    bench.do("inspect", "a")
    bench.restart([brace("a", life_factor=0.9)])
    assert bench.deliver().doubts() == {}


def test_calm_does_not_undo_a_declared_earthquake(tmp_path):
    bench = LiveSite(tmp_path, [brace("a")]).deliver(a=rest(0, 20) + rest(320, 360))
    bench.do("earthquake", start=START + 100)
    bench.do("calm")
    assert bench.doubts() == {"a": {"gap"}}


def test_a_corrected_partner_factor_is_applied_to_the_past(tmp_path):
    bench = two(tmp_path).deliver(a=messages(QUAKE), b=messages(QUAKE / 2))
    for keys, doubts in (({}, {"b": {"mismatch"}}), ({"partner_factor": 0.5}, {})):
        bench.restart([brace("a"), brace("b", partner="a", **keys)])
        assert bench.deliver(bench.now + 20).doubts() == doubts


def test_people_hear_of_a_verdict_that_a_config_changes_just_after_the_event(tmp_path):
    bench = LiveSite(tmp_path, [brace("a")]).deliver(a=messages(DESTROYING))
    bench.restart([brace("a", yield_length="38000 mm")])
    bench.deliver(bench.now + 20)
    told = [line for notice in bench.sent("notify") for line in notice["verdicts"].get("a", ())]
    assert ("replace" in told[0][:12], "is now reuse" in told[-1]) == (True, True)


def test_a_slow_card_does_not_pass_for_the_fast_sensor_whose_gap_it_fills(tmp_path):
    sent = messages(QUAKE)
    bench = LiveSite(tmp_path, [brace("a")]).deliver(
        a=sent[:25] + messages(QUAKE[2500:6500:50], 25, 2) + sent[65:]
    )
    assert "undersampled" in bench.doubts()["a"]


def test_a_defect_in_the_review_is_a_doubt_and_stops_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("shm_agent.site.answers.review", lambda *_: 1 / 0)
    bench = two(tmp_path).deliver(a=messages(QUAKE), b=messages(QUAKE))
    assert (bench.doubts(), len(bench.titles())) == ({"a": {"unreviewed"}, "b": {"unreviewed"}}, 1)


def test_a_network_that_holds_up_all_sensors_makes_no_offset(tmp_path):
    """Only one of them settles at the new delay before the earthquake."""
    values = np.concatenate([quiet(60), QUAKE])
    time = np.arange(len(values)) / 100
    late, stumbling = 30 * (time > 40), 30 * (time > 40) + np.maximum(time - 40, 0) // 2
    bench = two(tmp_path).deliver(a=messages(values, delays=late), b=messages(values, delays=stumbling))
    assert (bench.doubts(), [bench.status(name)["clock_offset"] for name in "ab"]) == ({}, [0, 0])
    assert len([alert for alert in bench.sent("mqtt") if alert["kind"] == "event"]) == 2


def test_a_gap_in_an_open_event_is_a_doubt_in_the_same_commit(tmp_path):
    sent = messages(QUAKE)
    bench = LiveSite(tmp_path, [brace("a")]).deliver(a=sent[:35])
    bench.runner.feed("a", [sent[38][1]], START + 39.1, 35.1)
    bench.runner.commit(35.1)
    assert bench.doubts() == {"a": {"gap"}}


def test_blind_time_is_a_doubt_for_all_until_someone_vouches_for_it(tmp_path):
    bench = two(tmp_path).deliver(130, a=rest(0, 20), b=rest(0, 20))
    assert set(bench.verdicts().values()) == {"reuse"}
    bench.deliver(200)
    assert set(bench.verdicts().values()) == {"insufficient-data"}
    bench.restart()
    bench.deliver(a=rest(600, 630), b=rest(600, 630))
    assert set(bench.verdicts().values()) == {"insufficient-data"}
    assert any("site calm" in remedy for remedy in bench.status("a")["remedies"])
    bench.do("calm")
    bench.deliver(a=rest(630, 700), b=rest(630, 700))
    assert set(bench.verdicts().values()) == {"reuse"}
    told = [line for notice in bench.sent("notify") for line in notice["verdicts"].get("a", ())]
    assert ["insufficient-data" in line for line in told] == [True, False]


def test_a_sensor_that_is_known_to_be_dead_keeps_no_watch(tmp_path):
    bench = two(tmp_path).deliver(a=messages(quiet(90)), b=messages(QUAKE))
    assert bench.verdicts() == {"a": "insufficient-data", "b": "reuse"}
    bench.deliver(a=rest(90, 400), b=rest(90, 100) + rest(380, 400))
    assert "No member of the site was watching" in bench.status("b")["reasons"][0]


def test_a_backlog_from_one_member_ends_the_blind_time(tmp_path):
    whole = rest(0, 400)
    bench = two(tmp_path).deliver(a=whole[:20] + whole[380:], b=whole[:20] + whole[380:])
    assert set(bench.verdicts().values()) == {"insufficient-data"}
    assert set(bench.deliver(a=whole[20:380]).verdicts().values()) == {"reuse"}


def test_a_restart_that_the_broker_bridged_is_no_blind_time(tmp_path):
    whole = rest(0, 700)
    bench = two(tmp_path).deliver(a=whole[:20], b=whole[:20])
    bench.now = 600.0
    bench.restart()
    bench.deliver(a=whole[20:], b=whole[20:])
    assert (set(bench.verdicts().values()), bench.titles()) == ({"reuse"}, [])


def test_a_declared_earthquake_makes_slow_loggers_and_short_gaps_answer(tmp_path):
    bench = LiveSite(tmp_path, [brace(name) for name in ("whole", "gap", "slow")])
    whole = rest(0, 300, 50)
    bench.deliver(whole=whole, gap=whole[:100] + whole[108:], slow=rest(0, 300, 0.1))
    assert bench.doubts() == {}
    bench.do("earthquake", start=START + 100)
    bench.deliver(whole=rest(300, 320, 50), gap=rest(300, 320, 50), slow=rest(300, 320, 0.1))
    assert bench.doubts() == {"gap": {"gap"}, "slow": {"undersampled"}}
    assert bench.titles() == ["lab: shaking, 2 insufficient-data, 1 reuse"]


def test_a_tension_that_falls_at_rest_is_announced(tmp_path):
    values = np.concatenate([np.linspace(0, 30, 500), np.full(6000, 30.0)]) + quiet(65)
    force = np.where(np.arange(6500) < 5000, np.minimum(values / 5.7, 1) * 1000, 20.0)
    stream = messages(values)
    for index, (_, block) in enumerate(stream):
        block.force = force[100 * index : 100 * index + 100]
    bench = LiveSite(tmp_path, [brace("a", force_unit="kN")]).deliver(a=stream)
    assert bench.verdicts() == {"a": "replace"}
    assert "replace" in bench.sent("notify")[-1]["verdicts"]["a"][0]
    assert [alert["verdict"] for alert in bench.sent("mqtt") if "verdict" in alert][-1] == "replace"


def test_max_blind_time_counts_while_the_sensor_stays_dark(tmp_path):
    bench = LiveSite(tmp_path, [brace("a", max_blind_time="1 h"), brace("b")])
    bench.deliver(a=rest(0, 20), b=rest(0, 3000, 1, every=20))
    assert bench.verdicts() == {"a": "reuse", "b": "reuse"}
    bench.deliver(b=rest(3000, 4000, 1, every=20))
    assert bench.verdicts() == {"a": "insufficient-data", "b": "reuse"}
    assert "insufficient-data" in bench.titles()[-1]
    bench.deliver(72 * 3600)
    assert any("blind for 3 days" in reason for reason in bench.status("a")["reasons"])


def test_an_earthquake_while_the_only_member_is_paused(tmp_path):
    bench = LiveSite(tmp_path, [brace("a")]).deliver(a=rest(0, 20, 100))
    bench.do("pause", "a")
    assert saxey_damage(DESTROYING) > 0.4
    assert bench.deliver(a=messages(DESTROYING, 20)).verdicts() == {"a": "insufficient-data"}
    bench.do("rezero", "a")
    assert bench.deliver(a=rest(110, 130, 100)).verdicts() == {"a": "insufficient-data"}


def test_one_stray_stamp_does_not_vouch_for_a_later_earthquake(tmp_path):
    calm, stray = rest(0, 4200, every=20), (30.0, Block([0.0], START + 3630))
    bench = two(tmp_path).deliver(a=calm, b=[*calm, stray])
    bench.deliver(a=messages(QUAKE, 4200), b=rest(4270, 4290))
    assert bench.doubts() == {"b": {"gap"}}


def test_a_restless_member_hides_no_earthquake_from_a_dead_one(tmp_path):
    wind = 2 * np.sin(2 * np.pi * np.arange(50_000) / 100) + quiet(500)
    wind[36_000:45_000] += DESTROYING
    bench = two(tmp_path).deliver(a=messages(wind), b=messages(wind[:34_000]))
    assert bench.verdicts() == {"a": "replace", "b": "insufficient-data"}
    assert [title for title in bench.titles() if "shaking" in title] == [
        "lab: shaking, 1 replace, 1 insufficient-data"
    ]


def test_a_sensor_that_sends_only_placeholders_is_heard_of_and_is_blind(tmp_path):
    bench = LiveSite(tmp_path, [brace("a")]).deliver(a=rest(0, 20) + messages([np.nan] * 2000, 20, 10))
    assert bench.verdicts() == {"a": "insufficient-data"}
    assert "no numbers" in " ".join(notice["body"] for notice in bench.sent("notify"))


def test_a_site_that_stays_stuck_is_blind(tmp_path):
    bench = LiveSite(tmp_path, [brace("a")]).deliver(a=rest(0, 20, 100) + messages([0.01] * 20_000, 20))
    assert bench.verdicts() == {"a": "insufficient-data"}


def test_people_can_ask_to_hear_that_all_is_well(tmp_path):
    bench = LiveSite(tmp_path, [brace("a")], notify={"urls": ["json://127.0.0.1:1/"], "summary_every": "1 h"})
    assert bench.deliver(a=rest(0, 7300, 1, every=20)).titles() == ["lab: all is well, 1 reuse"] * 2
