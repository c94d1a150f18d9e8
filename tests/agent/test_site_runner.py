"""A site of several members with its store, on a clock that the test turns."""

import numpy as np
import pytest

from shm_agent.agent.site_runner import SiteRunner
from shm_agent.monitor.counter import MemberCounter
from shm_agent.monitor.recount import Recount
from shm_agent.settings import load_settings
from shm_agent.store.store import Store
from tests.agent.bench import Bench
from tests.agents import brace, command, write_config
from tests.monitor.rig import NOW, blocks
from tests.signals import START, earthquake, quiet, saxey_damage

QUAKE = blocks(earthquake())


def test_a_member_that_missed_the_shaking_is_in_doubt_however_it_missed_it(tmp_path):
    still = blocks(quiet(50) / 2 + (earthquake() - quiet(50, seed=1)) / 100)  # a frame across the shaking
    streams = {
        "shaken": QUAKE,
        "still": still,
        "dead": still[:5],
        "gap": still[:8] + [None] * 30 + still[38:],
        "frozen": still[:5] + blocks(np.zeros(4500), START + 5),
        "constant": blocks(np.ones(5000)),
        "late-starter": [None] * 20 + still[20:],
        "slow": blocks(np.arange(5) / 100, size=1, step=15),
        "gap-before": still[:2] + [None] * 3 + still[5:],
    }
    bench = Bench(tmp_path, [brace(name) for name in streams])
    bench.play(65, **streams)
    sound = {name for name, verdict in bench.verdicts().items() if verdict != "insufficient-data"}
    assert sound == {"shaken", "still", "gap-before"}
    (summary,) = [notice for notice in bench.sent("notify") if "shaking" in notice["title"]]
    assert summary["title"] == "lab: shaking, 6 insufficient-data, 3 reuse"
    (missed,) = bench.store.journal.events("gap")
    assert (missed.recorded, missed.faults, missed.site_event) == (False, ["gap"], 1)

    bench.restart()
    bench.play(**{name: blocks(quiet(5, seed=9), START + 70) for name in streams if name != "slow"})
    assert {name for name, verdict in bench.verdicts().items() if verdict == "reuse"} == sound


def test_a_backlog_clears_the_doubt_and_brings_one_update(tmp_path):
    bench = Bench(tmp_path, [brace("a"), brace("b")])
    bench.play(70, a=QUAKE + blocks(quiet(20), START + 50), b=QUAKE[:5])
    assert bench.verdicts()["b"] == "insufficient-data"
    bench.runner.feed("b", QUAKE[5:], NOW + 70, 70)
    bench.play(20)
    assert bench.verdicts() == {"a": "reuse", "b": "reuse"}
    assert [notice["title"] for notice in bench.sent("notify") if "shaking" in notice["title"]] == [
        "lab: shaking, 1 insufficient-data, 1 reuse",
        "lab: update on the shaking, 2 reuse",
    ]
    assert [bench.store.journal.events(name)[0].site_event for name in "ab"] == [1, 1]


def test_an_aftershock_is_a_shaking_of_its_own(tmp_path):
    bench = Bench(tmp_path, [brace("a"), brace("b")])
    stream = QUAKE + blocks(earthquake(peak=20, seed=4), START + 50)
    bench.play(105, a=stream, b=stream)
    assert [event.site_event for event in bench.store.journal.events("b")] == [1, 2]
    assert [alert["id"] for alert in bench.sent("mqtt") if alert["kind"] == "site"] == [
        "lab/site/1-1",
        "lab/site/2-1",
    ]


def test_a_whole_site_that_flaps_for_an_hour_sends_few_notices(tmp_path):
    names = list("abcdef")
    stream = [
        block if index % 100 < 50 else None for index, block in enumerate(blocks(quiet(36), size=1, step=1))
    ]
    bench = Bench(tmp_path, [brace(name) for name in names])
    bench.play(**dict.fromkeys(names, stream))
    assert 1 <= len(bench.sent("notify")) <= 5
    assert len(bench.sent("mqtt")) <= 10 * len(names)


def test_an_open_event_survives_a_crash(tmp_path):
    bench = Bench(tmp_path, [brace("a")])
    bench.play(a=QUAKE[:16])
    assert bench.store.journal.events("a")[0].open
    assert bench.verdicts() == {"a": "insufficient-data"}
    bench.restart()
    bench.play(a=QUAKE[12:])
    (event,) = bench.store.journal.events("a")
    assert (event.open, event.verdict) == (False, "reuse")
    assert event.damage_added == pytest.approx(saxey_damage(earthquake()), rel=1e-4)
    assert np.diff(bench.store.waveforms.load("a", 1).times) == pytest.approx(0.01, abs=1e-6)


def test_the_smallest_events_lose_their_waveforms_first(tmp_path):
    peaks = [30, 10, 50, 20, 5]
    bench = Bench(tmp_path, [brace("a")], waveform_cap="65 kB")
    bench.play(a=blocks(np.concatenate([earthquake(peak) for peak in peaks])))
    events = bench.store.journal.events("a")
    kept = [
        peak
        for peak, event in zip(peaks, events, strict=True)
        if bench.store.waveforms.load("a", event.number)
    ]
    assert kept == [30, 50]


def test_a_failed_commit_loses_nothing(tmp_path):
    bench = Bench(tmp_path, [brace("a", warning=0.01)])
    bench.runner.feed("a", QUAKE, NOW, 1)

    def fail():
        raise OSError

    with pytest.raises(OSError, match=r"^$"):
        bench.runner.commit(1, also=fail)
    assert (bench.store.statuses(), bench.sent("mqtt")) == ({}, [])
    bench.runner.commit(2)
    assert [alert["kind"] for alert in bench.sent("mqtt")] == ["damage", "event"]
    assert bench.store.waveforms.load("a", 1)


def test_a_corrected_length_rescores_the_stored_past_and_is_audited(tmp_path):
    Bench(tmp_path, [brace("a")]).play(a=QUAKE)
    bench = Bench(tmp_path, [brace("a", yield_length="3000 mm")])
    bench.play(1)
    expected = pytest.approx(saxey_damage(earthquake(), 3000), rel=0.01)
    assert bench.store.statuses()["a"]["damage"] == expected
    assert bench.store.journal.events("a")[0].damage_added == expected
    assert bench.store.journal.history("a", 1)[-1][1] == expected
    assert [entry.action for entry in bench.store.journal.audit()] == ["config"]


def test_a_change_that_needs_a_decision_stops_the_start_until_it_is_made(tmp_path):
    Bench(tmp_path, [brace("a"), brace("b")]).play(a=QUAKE, b=QUAKE)
    config = write_config(tmp_path, [brace("a", scale=2), brace("b", unit="cm")], mqtt={"port": 1})
    refused = command("run", "--config", config)
    assert refused.returncode == 2
    assert "member carry a" in refused.stderr
    assert "member rescale b" in refused.stderr
    assert "Traceback" not in refused.stderr
    for words in (("carry", "a"), ("replace", "b")):
        assert command("member", *words, "--config", config).returncode == 0
    settings = load_settings(config)
    with Store.for_counting(settings.state_dir) as store:
        damages = [monitor.damage for monitor in SiteRunner(settings, store).monitors.values()]
    assert damages == pytest.approx([saxey_damage(earthquake()), 0], rel=1e-5)


def test_an_aftershock_that_follows_at_once_shares_the_summary(tmp_path):
    values = np.r_[earthquake()[:4100], earthquake(seed=4, before=0)]
    bench = Bench(tmp_path, [brace("a")])
    bench.play(85, a=blocks(values))
    assert len(bench.store.journal.events("a")) == 2
    assert [notice["title"] for notice in bench.sent("notify")] == ["lab: shaking, 1 reuse"]


def test_a_member_that_never_rests_holds_up_no_summary(tmp_path):
    restless = blocks(3 * np.sin(np.arange(40_000)), size=10, step=0.1)
    shaken = blocks(quiet(250), size=10, step=0.1) + blocks(earthquake(), START + 2500)
    bench = Bench(tmp_path, [brace("restless"), brace("shaken", max_gap=1)])
    shaken += blocks(quiet(20, seed=3), START + 2550)
    bench.play(2570, restless=restless, shaken=shaken)
    (summary,) = [notice for notice in bench.sent("notify") if "shaking" in notice["title"]]
    assert "shaken: reuse, damage 0.036" in summary["body"]


def test_the_point_of_a_member_not_yet_heard_never_outranks_a_real_one(tmp_path):
    bench = Bench(tmp_path, [brace("a")], influx={"url": "http://127.0.0.1:1", "database": "shm"})
    bench.play(40)
    bench.play(a=QUAKE)
    lines = [
        entry.body for entry in bench.store.outbox.peek("influx", 1000) if entry.body.startswith("shm_member")
    ]
    by_time = sorted(lines, key=lambda line: int(line.rpartition(" ")[2]))
    assert 'verdict="insufficient-data"' in by_time[0]
    assert "damage=0.036" in by_time[-1]


def test_a_backlog_leaves_the_course_of_its_event_in_influxdb(tmp_path):
    bench = Bench(tmp_path, [brace("a")], influx={"url": "http://127.0.0.1:1", "database": "shm"})
    bench.runner.feed("a", QUAKE, NOW, 1)
    bench.runner.commit(1)
    points = [entry.body for entry in bench.store.outbox.peek("influx", 1000, key="a")]
    assert len(points) >= 5
    for point in points:
        so_far = earthquake()[: round((int(point.rpartition(" ")[2]) / 1e9 - START) * 100) + 1]
        damage = float(point.partition(" damage=")[2].partition(",")[0])
        assert damage == pytest.approx(saxey_damage(so_far), abs=1e-5)


@pytest.mark.parametrize("where", [(Recount, "step"), (MemberCounter, "feed")])
def test_a_defect_in_counting_costs_only_its_members_verdict(tmp_path, monkeypatch, where):
    bench = Bench(tmp_path, [brace("a"), brace("b")])
    bench.runner.survives_defects = True
    bench.play(55, a=QUAKE[:2] + QUAKE[3:], b=QUAKE)
    assert bench.verdicts() == {"a": "reuse", "b": "reuse"}
    with monkeypatch.context() as patch:
        patch.setattr(*where, lambda *_: 1 / 0)
        bench.rush(a=QUAKE[2:3])
    assert bench.verdicts() == {"a": "insufficient-data", "b": "reuse"}


def test_rest_that_a_light_commit_has_only_outlined_is_counted_once_after_a_crash(tmp_path):
    influx = {"url": "http://127.0.0.1:1", "database": "shm", "interval": 5}
    bench = Bench(tmp_path, [brace("a"), brace("loud")], influx=influx)
    streams = {"a": blocks(quiet(90)), "loud": blocks(4 * quiet(90))}
    bench.play(40, **streams)
    bench.runner.commit(bench.now)
    for second in range(40, 55):
        for member, stream in streams.items():
            bench.runner.feed(member, [stream[second]], NOW + second + 1, second + 1)
        bench.runner.commit_promptly(second + 1)
    assert (bench.status("a")["samples"], bench.status("loud")["samples"]) == (4000, 5500)
    for _ in range(2):
        bench.restart()
        bench.settle()
        assert bench.status("a")["samples"] == 5500
    bench.now = 50.0
    bench.play(a=streams["a"][50:] + blocks(earthquake(), START + 90))
    status = bench.status("a")
    assert (status["samples"], status["repeats"], status["faults"]) == (14_000, 500, {})
    assert status["damage"] == pytest.approx(saxey_damage(earthquake()), rel=1e-5)


def test_blocks_that_wait_at_rest_still_give_a_point_for_each_interval(tmp_path):
    bench = Bench(
        tmp_path, [brace("a")], influx={"url": "http://127.0.0.1:1", "database": "shm", "interval": 5}
    )
    bench.play(a=blocks(quiet(100)))
    points = [entry.body for entry in bench.store.outbox.peek("influx", 1000, key="a")]
    times = sorted(int(point.rpartition(" ")[2]) / 1e9 - START for point in points)
    assert times == pytest.approx([*np.arange(0.99, 92, 5), 99.99], abs=1e-4)
    assert all(f"samples={round(100 * time) + 1}" in point for time, point in zip(times, points, strict=True))


def test_a_large_site_stores_its_waveforms_after_its_summary(tmp_path, monkeypatch):
    monkeypatch.setattr("shm_agent.agent.site_runner._LARGE", 1)
    bench, stream = (
        Bench(tmp_path, [brace("a"), brace("b")]),
        blocks(np.r_[quiet(20), earthquake(), quiet(10)]),
    )
    bench.play(a=stream[:58], b=stream[:58])
    assert bench.store.waveforms.load("a", 1) is None
    bench.restart()
    bench.play(len(stream), a=stream[58:], b=stream[58:])
    bench.settle()
    assert bench.sent("notify")[0]["title"] == "lab: shaking, 2 reuse"
    for member in "ab":
        waveform = bench.store.waveforms.load(member, 1)
        assert np.diff(waveform.times) == pytest.approx(0.01, abs=1e-6)
        assert np.ptp(waveform.deformation) * 1000 == pytest.approx(np.ptp(earthquake()))
