"""A member must show that it measured an earthquake, and needs show little of a gust."""

import numpy as np
import pytest

from shm_agent.common.faults import FAULT_WORDS, REMEDIES
from shm_agent.common.samples import Block
from shm_agent.site import review
from tests.agents import brace
from tests.signals import earthquake, quiet, saxey_damage
from tests.site.bench import LiveSite, messages

QUAKE = earthquake(before=30, after=35)
TIME = np.arange(len(QUAKE)) / 100
STILL = quiet(90, seed=5)


def gust(peak=2.5, seed=0):
    """From 30 to 60 s."""
    envelope = np.sin(np.pi * np.clip((TIME - 30) / 30, 0, 1)) ** 0.5 * (TIME < 60)
    return peak * envelope * np.sin(2 * np.pi * 1.3 * TIME) + quiet(90, seed)


def without(values, *holes, **more):
    kept = np.all([(start > TIME) | (end <= TIME) for start, end in holes], axis=0)
    return messages(values[kept], times=TIME[kept], **more)


def site(folder, keys=None, **streams):
    members = [brace(name, **(keys or {}).get(name, {})) for name in streams]
    sent = {name: s if isinstance(s, list) else messages(s) for name, s in streams.items()}
    return LiveSite(folder, members).deliver(**sent)


PAIRED = {"a": {"partner": "b"}}
SPOILT = {
    "dead": STILL,
    "detached": np.where(TIME < 35.3, QUAKE, STILL),
    "stop": QUAKE.clip(-25, 25) + STILL,
    "undersampled": messages(QUAKE[::25], rate=4),
    "oversize": 25.4 * QUAKE,
    "interleaved": np.where(np.arange(9000) % 2, 15 + STILL, STILL),
}


@pytest.mark.parametrize("kind", SPOILT)
def test_each_fault_is_named_with_its_remedy(tmp_path, kind):
    bench = site(tmp_path, a=SPOILT[kind], b=QUAKE)
    status = bench.status("a")
    assert bench.verdicts() == {"a": "insufficient-data", "b": "reuse"}
    assert FAULT_WORDS[kind] in " ".join(status["reasons"])
    assert (status["lower_bound"], REMEDIES[kind] in status["remedies"]) == (True, True)


@pytest.mark.parametrize("kind", ["stop", "undersampled"])
def test_these_need_no_second_member(tmp_path, kind):
    assert kind in site(tmp_path, a=SPOILT[kind]).doubts()["a"]


@pytest.mark.parametrize(("rate", "doubts"), [(2, {"a": {"undersampled"}}), (50, {})])
def test_messages_without_times_are_judged_by_their_arrivals(tmp_path, rate, doubts):
    stream = [(index / rate, Block([value])) for index, value in enumerate(QUAKE[2500 : 7000 : 100 // rate])]
    assert site(tmp_path, a=stream).doubts() == doubts


def test_a_slow_list_of_peaks_still_wears_a_member_out(tmp_path):
    assert site(tmp_path, a=messages([0, *[60, -60] * 30, 0] + [0] * 40, rate=2)).verdicts() == {
        "a": "replace"
    }


@pytest.mark.parametrize("names", ["a", "abc"])
def test_half_a_windy_hour_full_of_dropouts_reaches_nobody(tmp_path, names):
    random, times = np.random.default_rng(3), np.arange(36_000) / 20
    wind = np.concatenate([gust(random.uniform(1, 3), seed)[::5] for seed in range(20)])
    kept = {name: np.ones(len(times), bool) for name in names}
    for start in 20 * (np.arange(20, 1750, 83)):
        length = 20 * random.integers(2, 21)
        for name in names if random.uniform() < 0.5 else [random.choice(list(names))]:
            kept[name][start : start + length] = False
    bench = site(tmp_path, **{name: messages(wind[on], times=times[on]) for name, on in kept.items()})
    assert (set(bench.verdicts().values()), bench.titles()) == ({"reuse"}, [])
    assert {alert["verdict"] for alert in bench.sent("mqtt") if "verdict" in alert} == {"reuse"}


@pytest.mark.parametrize(("seconds", "rings"), [(0.3, 0), (1, 0), (0.3, 30)])
def test_a_sensor_that_its_spring_pulls_home_has_let_go(tmp_path, seconds, rings):
    since = np.maximum(TIME - 35.3, 0)
    pulled = np.where(
        since > 0, QUAKE[3530] * np.exp(-since / seconds) * np.cos(rings * since) + STILL, QUAKE
    )
    assert site(tmp_path, a=pulled, b=QUAKE).doubts() == {"a": {"detached"}}


@pytest.mark.parametrize("leap", [0, 3])
def test_a_dead_sensor_that_also_loses_a_message_is_still_dead(tmp_path, leap):
    assert "dead" in site(tmp_path, a=without(STILL + leap * (TIME > 49), (48, 50)), b=QUAKE).doubts()["a"]


def test_a_return_in_the_tail_of_more_than_the_usual_gust_is_a_doubt(tmp_path):
    hidden = without(QUAKE, (31, 45))
    assert site(tmp_path / "calm", a=hidden).doubts() == {"a": {"gap"}}
    windy = messages(gust(), -180) + messages(quiet(90), -90) + without(gust(), (28, 56))
    windy = [(arrival + 180, block) for arrival, block in windy]
    assert site(tmp_path / "windy", a=windy).doubts() == {}


def test_a_frame_across_the_shaking_is_sound_and_no_witness(tmp_path):
    across = QUAKE / 100 + STILL / 2
    assert site(tmp_path / "seen", a=QUAKE, b=across).doubts() == {}
    assert site(tmp_path / "dark", a=without(QUAKE, (25, 70)), b=2 * across + QUAKE / 100).doubts() == {
        "a": {"gap"}
    }


def test_a_site_too_large_to_hold_all_its_traces_gets_the_same_review(tmp_path, monkeypatch):
    streams = {name: SPOILT[name] for name in ("dead", "detached", "stop")}
    streams |= {"a": without(QUAKE, (33, 35)), "b": QUAKE, "c": 0.7 * QUAKE}
    keys = {name: {"partner": "b"} for name in "ac"}
    held = site(tmp_path / "held", keys, **streams)
    monkeypatch.setattr(review, "_TRACES_AT_ONCE", 2)
    assert site(tmp_path / "released", keys, **streams).store.statuses() == held.store.statuses()
    assert (len(held.doubts()), held.status("a")["estimated"]) == (4, True)


def test_a_partner_that_gusts_have_shown_to_be_bad_is_no_witness(tmp_path):
    bench = site(tmp_path, PAIRED, a=gust(), b=gust() / 10 + STILL / 2)
    dark = [(arrival, block) for arrival, block in messages(QUAKE, 90) if not 115 < arrival < 160]
    assert bench.deliver(a=dark, b=messages(QUAKE / 10, 90)).doubts() == {"a": {"gap"}}


def test_one_sensor_that_slips_makes_no_other_dead(tmp_path):
    assert site(tmp_path, a=STILL + 30 * (TIME > 40), b=quiet(90)).doubts() == {"a": {"step"}}


@pytest.mark.parametrize("keys", [PAIRED, {"b": {"partner": "a"}}])
def test_of_two_partners_the_one_that_moved_too_little_is_doubted(tmp_path, keys):
    bench = site(tmp_path, keys, a=-0.7 * QUAKE, b=QUAKE)
    assert bench.doubts() == {"a": {"mismatch"}}
    assert bench.status("a")["partner_estimate"] == pytest.approx(saxey_damage(QUAKE), rel=0.01)


def test_a_partner_factor_holds_both_ways(tmp_path):
    keys = {"a": {"partner": "b", "partner_factor": -0.5}}
    assert site(tmp_path / "right", keys, a=QUAKE / 2, b=QUAKE).doubts() == {}
    assert site(tmp_path / "wrong", keys, a=QUAKE, b=QUAKE).doubts() == {"b": {"mismatch"}}


@pytest.mark.parametrize(("kind", "share"), [("dead", 0), ("mismatch", 0.3)])
def test_a_gust_warns_of_a_bad_sensor_once_and_a_later_one_clears_it(tmp_path, kind, share):
    bench = site(tmp_path, PAIRED, a=share * gust() + STILL, b=gust())
    bench.deliver(a=messages(share * gust() + STILL, 90), b=messages(gust(), 90))
    assert bench.verdicts() == {"a": "reuse", "b": "reuse"}
    assert FAULT_WORDS[kind] in " ".join(bench.status("a")["notes"])
    assert [FAULT_WORDS[kind] in title for title in bench.titles()] == [True]
    bench.deliver(a=messages(gust(seed=1), 180), b=messages(gust(), 180))
    assert FAULT_WORDS[kind] not in " ".join(bench.status("a")["notes"])


@pytest.mark.parametrize("clock", [0, 0.4, 1.5, -60])
def test_a_short_gap_is_filled_from_the_partner_with_a_margin(tmp_path, clock):
    bench = site(tmp_path, PAIRED, a=without(-QUAKE, (33, 35), (38, 41), clock=clock), b=QUAKE + STILL)
    status = bench.status("a")
    assert (status["verdict"], status["estimated"], status["lower_bound"]) == ("reuse", True, False)
    assert status["damage"] == pytest.approx(1.25 * saxey_damage(QUAKE), rel=0.02)


@pytest.mark.parametrize(
    ("own", "partners"),
    [
        (without(QUAKE, (33, 39)), QUAKE),
        (without(QUAKE, (33, 35)), without(QUAKE, (34, 36))),
        (without(QUAKE, (33, 35)), np.interp(1.2 * TIME - 6, TIME, QUAKE)),
    ],
    ids=["too long", "shared", "no agreement"],
)
def test_other_gaps_stay_in_doubt(tmp_path, own, partners):
    status = site(tmp_path, PAIRED, a=own, b=partners).status("a")
    assert (status["verdict"], status["estimated"]) == ("insufficient-data", False)


DARK = without(gust(), (10, 80))
HARMLESS = {
    "own data on both sides": (None, {"a": without(gust(), (35, 55))}),
    "all at once": (None, dict.fromkeys("ab", without(gust(), (45, 65)))),
    "a partner": (PAIRED, {"a": DARK, "b": gust()}),
    "most of the site": (None, {"a": DARK, "b": gust(), "c": gust(1)}),
    "a knock": (None, {"a": DARK, "b": STILL + np.exp(-(((TIME - 40) / 0.3) ** 2))}),
    "a spike": (None, {"a": gust() + 90 * (TIME == 40)}),
    "a slow logger": (None, {"a": messages(STILL[::1500], rate=1 / 15), "b": gust()}),
    "sampled at 2 Hz": (None, {"a": messages(gust(5)[::50], rate=2)}),
    "a tare": (None, {"a": without(STILL + 8 * np.minimum(TIME / 40, 1) * (TIME < 60), (55, 75))}),
}


@pytest.mark.parametrize("name", HARMLESS)
def test_a_fault_in_a_harmless_event_raises_no_doubt(tmp_path, name):
    keys, streams = HARMLESS[name]
    bench = site(tmp_path, keys, **streams)
    assert set(bench.verdicts().values()) == {"reuse"}
    assert not [title for title in bench.titles() if "silent" not in title]


SHIFTED = gust() + 2 * (TIME > 45)


@pytest.mark.parametrize(
    "streams",
    [
        {"a": without(gust(), (33, 68))},
        {"a": without(SHIFTED, (35, 55))},
        {"a": DARK, "b": gust()},
        {"a": without(SHIFTED + 8 * (TIME > 45), (10, 80)), "b": gust(), "c": gust()},
        {"a": without(gust(), (35, 55)), "b": without(SHIFTED, (35, 55))},
    ],
    ids=[
        "too long",
        "displaced",
        "half of the site",
        "displaced, against most of the site",
        "another displaced",
    ],
)
def test_without_evidence_the_doubt_stays(tmp_path, streams):
    assert site(tmp_path, **streams).doubts()["a"] == {"gap"}


def test_thermal_drift_across_one_members_outage_is_harmless(tmp_path):
    hours = np.arange(0, 12 * 3600, 1.0)
    drift = -3 * np.cos(2 * np.pi * hours / 86400) + quiet(432)
    on = (hours < 7200) | (hours > 36_000)
    bench = LiveSite(tmp_path, [brace("a", yield_length="2400 mm"), brace("b")])
    bench.deliver(
        a=messages(drift[on], times=hours[on], every=600), b=messages(drift, times=hours, every=600)
    )
    assert (bench.verdicts(), bench.status("a")["events"]) == ({"a": "reuse", "b": "reuse"}, 1)


def test_hum_is_a_note_with_a_gate_and_no_event_or_damage(tmp_path):
    bench = site(tmp_path, {"a": {"tone": "hum"}}, a=np.sin(2 * np.pi * 60 * TIME + 1) + STILL)
    status = bench.status("a")
    assert (status["verdict"], status["events"], status["damage"] < 1e-6) == ("reuse", 0, True)
    assert any("mains hum" in note and 'gate = "2.' in note for note in status["notes"])
    assert bench.titles() == ["lab: a: Sensor fault: mains hum."]


def test_a_record_that_begins_just_before_its_trigger_is_whole(tmp_path):
    times = np.union1d(np.arange(0, 90, 10), TIME[3000:6000])
    stream = messages(np.interp(times, TIME, 3 * QUAKE), times=times)
    assert site(tmp_path, {"a": {"logging": "triggered"}}, a=stream).doubts() == {}


def triggered(record, heartbeat=10):
    """Ten minutes of heartbeats, with the earthquake's record in them or not."""
    times = np.union1d(np.arange(0, 600, heartbeat), TIME[2500:6000] if record else [])
    return messages(np.interp(times, TIME, QUAKE), times=times)


@pytest.mark.parametrize("heartbeat", [10, 250])
@pytest.mark.parametrize("record", [True, False])
def test_a_triggered_logger_owes_a_record_but_is_not_silent_between_heartbeats(tmp_path, record, heartbeat):
    keys = {name: {"logging": "triggered"} for name in "ab"}
    bench = site(tmp_path, keys, a=triggered(record, heartbeat), b=triggered(True, heartbeat))
    assert bench.doubts() == ({} if record else {"a": {"unrecorded"}})
    assert (bench.verdicts()["b"], [title[:12] for title in bench.titles()]) == ("reuse", ["lab: shaking"])
