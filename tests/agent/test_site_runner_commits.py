"""What one commit stores, and when blocks are counted."""

import time

import numpy as np
import pytest

from shm_agent.common.errors import StateError
from shm_agent.common.records import AuditEntry
from tests.agent.bench import Bench
from tests.monitor.hand import SHAKE, estimated, rest, shake, table
from tests.monitor.rig import blocks
from tests.signals import START


def site(folder, names="a", **top):
    return Bench(folder, [table(name) for name in names], **top)


INFLUX = {"url": "http://127.0.0.1:1", "api": "v1", "database": "lab"}
"""A runner only queues its points."""


def points(bench, name="shm_member"):
    """The last line for each time, in whole seconds from START."""
    lines = [entry.body for entry in sorted(bench.store.outbox.peek("influx", 10_000), key=lambda e: e.id)]
    return {round(int(line.split()[-1]) / 1e9 - START): line for line in lines if line.startswith(name)}


def send(bench, values, start=0.0, member="a", size=1000):
    bench.now = start + len(values) / 100
    bench.runner.feed(member, blocks(values, START + start, size), START + bench.now, bench.now)


def steady(bench, seconds=40):
    """Long enough on time for blocks at rest to be gathered."""
    for second in range(seconds):
        send(bench, rest(1), second)
    bench.runner.commit(bench.now)
    send(bench, rest(1), seconds)
    return bench.runner, bench.runner.monitors["a"]


def test_the_sites_own_state_is_stored(tmp_path):
    bench = site(tmp_path)
    for start, values in ((0, shake()), (1000, rest(10))):
        send(bench, values, start)
        bench.runner.wind_up()
    bench.restart()
    assert [round(b.end - b.start) for b in bench.runner.monitors["a"].proof.unwatched] == [970]
    send(bench, shake(), 1010)
    bench.runner.wind_up()
    assert bench.status()["verdict"] == "insufficient-data"
    assert [event.site_event for event in bench.events()] == [1, 2]
    assert [each.number for each in bench.runner.site.shakings.shelf.between(START, START + 2000)] == [1, 2]
    summaries = [alert["id"] for alert in bench.sent("mqtt") if alert["kind"] == "site"]
    assert summaries == ["lab/site/1-1", "lab/site/2-1"]


def test_a_commit_stores_everything_or_nothing_and_nothing_twice(tmp_path):
    bench, written = site(tmp_path, "ab"), []
    runner, store = bench.runner, bench.store
    assert set(runner.commit(0)) == {"a", "b"}
    send(bench, shake() + 7)
    runner.roster.audit.append(AuditEntry(1.0, "a", "inspect", "Looked."))
    runner.also_write(lambda: written.append(store.put("extra", 1)))
    with pytest.raises(ZeroDivisionError):
        runner.commit(30, also=lambda: 1 / 0)
    assert (bench.status()["samples"], bench.events(), store.get("extra")) == (0, [], None)
    assert runner.commit(30)["a"]["damage"] == pytest.approx(SHAKE)
    assert (runner.commit(30), runner.has_news, runner.urgent) == ({}, False, False)
    assert set(runner.commit_all(30)) == {"a", "b"}
    assert (len(written), store.get("extra"), len(store.journal.audit())) == (2, 1, 1)
    assert store.journal.history("a", 1)[-1][1] == pytest.approx(SHAKE)
    assert store.waveforms.load("a", 1).deformation.max() == pytest.approx(0.01)
    bench.restart()
    assert bench.runner.monitors["a"].damage == pytest.approx(SHAKE)


def test_first_data_an_audit_entry_a_write_and_an_alert_are_each_urgent(tmp_path):
    bench = site(tmp_path)
    runner = bench.runner
    for cause, urgent in [
        (lambda: None, False),
        (lambda: send(bench, rest(1)), True),
        (lambda: send(bench, rest(1), 1), False),
        (lambda: runner.roster.audit.append(AuditEntry(1.0, "", "calm", "")), True),
        (lambda: runner.also_write(lambda: None), True),
        (lambda: send(bench, shake(1), 2) or runner.step(32), True),
        (lambda: send(bench, rest(1), 40), True),
    ]:
        cause()
        assert runner.urgent == urgent
        runner.commit(bench.now)


def test_a_histogram_is_saved_when_it_has_gained_damage_or_an_hour_has_passed(tmp_path):
    bench = site(tmp_path)

    def saved(now, commit=bench.runner.commit):
        bench.store.connection.execute("DELETE FROM histograms")
        bench.runner.changed.add("a")
        commit(now)
        return bench.store.connection.execute("SELECT count(*) FROM histograms").fetchone()[0]

    assert [saved(100), saved(101), saved(3700), saved(3701), saved(3702, bench.runner.commit_all)] == [
        1,
        0,
        0,
        1,
        1,
    ]
    send(bench, shake(0.2))
    assert [saved(3703), saved(3704)] == [1, 0]
    bench.runner.monitors["a"].history.count_again()
    bench.runner.collect("a", 3705)
    assert saved(3705) == 1


def test_the_last_commit_draws_an_open_event_up_to_its_newest_samples(tmp_path):
    bench = site(tmp_path)
    send(bench, shake()[:1250])
    bench.runner.wind_up()
    assert bench.store.waveforms.load("a", 1).times[-1] - START == pytest.approx(12.5, abs=0.05)


@pytest.mark.parametrize(
    ("act", "counted"),
    [
        (lambda runner: runner.tick(46), False),
        (lambda runner: runner.tick(99, listening=False), False),
        (lambda runner: runner.release("b"), False),
        (lambda runner: runner.step(42), False),
        (lambda runner: runner.tick(46.1), True),
        (lambda runner: runner.release(), True),
        (lambda runner: runner.step(42, at_once=True), True),
        (lambda runner: runner.commit(42), True),
    ],
)
def test_blocks_at_rest_wait_for_the_next_commit_or_a_stall(tmp_path, act, counted):
    bench = site(tmp_path, "ab")
    runner, monitor = steady(bench)
    send(bench, rest(1), 41)
    assert (runner.has_news, monitor.samples < 4200) == (True, True)
    act(runner)
    assert (monitor.samples == 4200) == counted
    assert monitor.sensor.state.arrival == START + monitor.samples / 100


def test_motion_is_counted_at_once_after_what_waited_and_so_is_everyones_rest_while_it_shakes(tmp_path):
    bench = site(tmp_path, "ab")
    runner, monitor = steady(bench)
    send(bench, shake()[:1200], 30, "b")
    send(bench, rest(1), 41)
    assert monitor.samples == 4200
    assert [runner.is_heard(each) for each in runner.monitors.values()] == [True, True]


@pytest.mark.parametrize(("sensors", "wait"), [(128, 0), (130, 0.39)])
def test_only_a_large_site_lets_blocks_wait_while_it_shakes(tmp_path, sensors, wait):
    bench = site(tmp_path, ["a", *(f"m{n}" for n in range(sensors - 1))])
    runner, monitor = steady(bench)
    for second, values in enumerate(np.split(shake()[1000:1300], 3), 41):
        send(bench, values, second)
    assert (runner.gather_in_motion, monitor.samples < 4400) == (pytest.approx(wait), bool(wait))
    runner.tick(44)
    assert (monitor.samples < 4400) == bool(wait)
    runner.step(44)
    assert monitor.samples == 4400


def test_silence_counts_from_the_last_message_and_includes_the_time_that_the_agent_was_away(tmp_path):
    bench = site(tmp_path)
    send(bench, rest(10), size=100)
    for now, dark in ((39, 0), (50, 40)):
        bench.runner.tick(now)
        assert bench.runner.monitors["a"].sensor.state.dark == dark
    assert [alert.get("fault") for alert in bench.sent("mqtt")] == []
    bench.runner.commit(50)
    assert [alert["fault"] for alert in bench.sent("mqtt")] == ["silent"]
    for ago, away in ((None, 40), (1000, 1040), (-1000, 40)):
        bench.store.put("health", ago and {"time": time.time() - ago})
        bench.restart()
        for now in (500, 600):
            bench.runner.tick(now)
        assert bench.runner.monitors["a"].sensor.state.dark == pytest.approx(100 + away, abs=10)


def test_a_decision_opens_its_own_member_while_another_still_waits_for_one(tmp_path):
    bench = site(tmp_path, "ab")
    bench.rush(a=blocks(shake()), b=blocks(shake()))
    bench.edit([table(name, scale=2) for name in "ab"])
    with pytest.raises(StateError, match=r'(?s)^member "a".*`\nmember "b"'):
        bench.restart()
    bench.do("carry", "a", running=False)
    with pytest.raises(StateError, match=r'^member "b"'):
        bench.restart()
    (entry,) = bench.store.journal.audit()
    assert (entry.member, entry.action) == ("a", "config")
    assert (entry.time, "carried over" in entry.message) == (pytest.approx(time.time(), abs=60), True)


def test_a_correction_scales_the_sealed_events_waveforms_and_chart(tmp_path):
    bench = site(tmp_path)
    send(bench, shake())
    bench.runner.wind_up()
    bench.runner.monitors["a"].sensor.record.seal(START + 30)
    send(bench, shake(), 30)
    bench.runner.wind_up()
    bench.edit([table(scale=2)])
    bench.do("rescale", "a", running=False)
    assert [event.damage_added for event in bench.events()] == pytest.approx([4 * SHAKE, 0.12], rel=0.02)
    peaks = [bench.store.waveforms.load("a", number).deformation.max() for number in (1, 2)]
    assert peaks == pytest.approx([0.02, 0.02], rel=1e-3)
    chart = bench.store.journal.history("a", 1)
    assert max(damage for when, damage in chart if when < START + 30) == pytest.approx(4 * SHAKE, rel=0.01)


def test_a_recount_is_worked_off_in_slices_and_a_commit_finishes_a_short_one(tmp_path):
    bench = site(tmp_path)
    send(bench, shake())
    send(bench, shake(), 90)
    bench.runner.wind_up()
    send(bench, shake(), 30)
    assert bench.runner.commit(120)["a"]["damage"] == pytest.approx(0.0875)
    send(bench, shake(), 60)
    assert bench.runner.work()
    while bench.runner.work():
        pass
    assert bench.runner.monitors["a"].damage == pytest.approx(0.1175)


def test_a_defect_in_counting_stops_a_command_and_puts_the_services_member_in_doubt(tmp_path, caplog):
    bench = site(tmp_path, "ab")
    bench.rush(a=blocks(rest(5)), b=blocks(rest(5)))
    bench.runner.monitors["a"].sensor.feed = None
    with pytest.raises(TypeError):
        send(bench, rest(1), 5)
    bench.runner.survives_defects = True
    for second in (5, 6):
        send(bench, rest(1), second)
    bench.runner.commit(7)
    assert bench.verdicts() == {"a": "insufficient-data", "b": "reuse"}
    assert caplog.text.count("could not be counted") == 1


def test_blocks_that_waited_get_a_point_for_every_interval(tmp_path):
    bench = site(tmp_path, influx=INFLUX)
    runner, _ = steady(bench)
    for second in range(41, 85):
        send(bench, rest(1), second)
    runner.commit(85)
    times = sorted(time for time in points(bench) if time > 0)
    assert (times[-1] >= 81, max(np.diff(times)) < 20) == (True, True)


def test_points_are_remembered_through_a_restart_and_written_again_after_a_correction(tmp_path):
    bench = site(tmp_path, influx=INFLUX)
    for start, values in ((0, shake()), (30, rest(30)), (60, rest(30))):
        send(bench, values, start)
        bench.runner.wind_up()
    assert ("damage=0.027" in points(bench)[60], list(points(bench, "shm_event"))) == (True, [10])
    bench.restart([table(life_factor=0.25)])
    for _ in range(2):
        bench.runner.commit(90)
        bench.runner.work()
    damage = float(points(bench)[60].split("damage=")[1].split(",")[0])
    assert damage == pytest.approx(4 * SHAKE, rel=0.01)


def test_a_tick_ends_a_shaking_also_while_blocks_wait_and_at_a_large_site(tmp_path):
    for name, gathers in (("small", 0.0), ("large", 0.4)):
        bench = site(tmp_path / name)
        bench.runner.gather_in_motion = gathers
        send(bench, shake())
        for now in (30, 33.5):
            assert bench.runner.site.shaking
            bench.runner.tick(now)
        assert not bench.runner.site.shaking


def test_winding_up_finishes_a_long_recount_and_reviews_an_open_event(tmp_path):
    bench = site(tmp_path, "abcdefg")
    for name in "abcdefg":
        send(bench, shake()[:1100], 0, name)
        send(bench, shake()[1200:], 12, name)
    bench.runner.wind_up()
    for name in "abcdefg":
        send(bench, shake()[1100:1200], 11, name)
    bench.runner.wind_up()
    assert set(bench.verdicts().values()) == {"reuse"}
    assert not bench.runner.site.busy


def test_a_defect_in_a_recount_costs_only_that_member(tmp_path):
    bench = site(tmp_path, "ab")
    for name in "ab":
        send(bench, rest(5), 10, name)
        send(bench, rest(5), 0, name)
    bench.runner.survives_defects, bench.runner.monitors["a"].history.work = True, None
    bench.settle()
    assert (bench.verdicts(), bench.status("b")["samples"]) == (
        {"a": "insufficient-data", "b": "reuse"},
        1000,
    )


def test_an_estimated_member_waits_for_its_partners_decision(tmp_path):
    bench = Bench(tmp_path, [table(), estimated(partner_margin=1)])
    bench.rush(a=blocks(shake()))
    bench.edit([table(scale=2), estimated(partner_margin=1)])
    bench.do("carry", "e", running=False)
    with pytest.raises(StateError, match=r'^member "a"'):
        bench.restart()
    assert bench.status("e")["damage"] == pytest.approx(SHAKE)


def test_blocks_that_wait_through_a_light_commit_are_counted_once_after_a_crash(tmp_path):
    bench = site(tmp_path)
    runner, monitor = steady(bench)
    runner.commit(41)
    for second in (41, 42):
        send(bench, rest(1), second)
    runner.commit_promptly(41.1)
    assert monitor.samples < 4300
    for _ in range(2):
        bench.restart()
        bench.runner.commit(0)
        assert (bench.status()["samples"], bench.status()["faults"]) == (4300, {})


@pytest.mark.parametrize(
    ("share", "light", "waits"), [(0.69, True, True), (0.71, True, False), (0, False, False)]
)
def test_blocks_wait_through_light_commits_for_most_of_the_commit_interval(tmp_path, share, light, waits):
    bench = site(tmp_path)
    runner, monitor = steady(bench)
    runner.commit(41)
    for second in (41, 42):
        send(bench, rest(1), second)
    commit = runner.commit_promptly if light else runner.commit
    commit(41 + share * bench.settings.commit_interval)
    assert (monitor.samples < 4300) == waits


def test_a_sensor_is_unheard_once_it_is_silent_and_its_clock_is_known(tmp_path):
    bench = site(tmp_path, "ab")
    runner, monitor = steady(bench)
    for now, away, unheard in ((71, 0, 0), (72, 0, 31), (72, 100, 131)):
        runner.commit(now)
        monitor.sensor.away = runner.monitors["b"].sensor.away = away
        assert [runner.unheard(each) for each in runner.monitors.values()] == [unheard, 0]


def test_old_routine_events_are_rolled_up_while_there_is_work_to_do(tmp_path):
    bench = site(tmp_path, "ab", roll_up_after="1 h")
    for start, values in ((0, shake(1)), (2 * 86_400, rest(1))):
        for name in "ab":
            send(bench, values, start, name)
        bench.runner.wind_up()
    assert bench.runner.work()
    bench.settle()
    for name in "ab":
        (day,) = bench.store.journal.routine_days(name)
        assert (day.events, day.damage_added, bench.events(name)) == (
            1,
            pytest.approx(SHAKE / 100, rel=0.1),
            [],
        )
