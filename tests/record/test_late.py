"""Late and repeated samples at a site: doubts, alerts, points, the horizon and the cap."""

import json
import time

import numpy as np
import pytest

from shm_agent import DamageAccumulator, curve
from shm_agent.common.samples import Block
from tests.agent.bench import Bench
from tests.agents import Agent, Client, brace, command, native, write_config
from tests.monitor.rig import NOW, blocks, live, monitor, restarted
from tests.servers import wait_until
from tests.shared import shared_file
from tests.signals import START, earthquake, quiet, saxey_damage

DAY = 86400
QUAKE = earthquake(peak=70)
STREAM = blocks(QUAKE)
DAMAGE = pytest.approx(saxey_damage(QUAKE), rel=1e-5)


def verdict_alerts(bench):
    return [(alert["kind"], alert["verdict"]) for alert in bench.sent("mqtt") if "verdict" in alert]


@pytest.mark.parametrize("first", [0, 3, 14])
def test_a_buffer_that_is_sent_again_fills_the_gap_and_counts_once(tmp_path, first):
    bench = Bench(tmp_path, [brace("a")])
    bench.play(55, a=STREAM[:14] + STREAM[21:])
    assert bench.verdicts() == {"a": "insufficient-data"}
    for _ in range(2):
        bench.restart()
        bench.play(a=STREAM[first:])
        bench.play(10)
    status = bench.status()
    assert (status["damage"], status["samples"], status["faults"], status["set_aside"]) == (
        DAMAGE,
        5000,
        {},
        0,
    )
    assert verdict_alerts(bench) == [("event", "insufficient-data"), ("verdict", "reuse"), ("event", "reuse")]
    (event,) = bench.events()
    assert (event.number, event.faults, event.doubted, event.damage_added) == (
        1,
        [],
        False,
        pytest.approx(status["damage"], rel=1e-4),
    )
    assert np.diff(bench.store.waveforms.load("a", 1).times) == pytest.approx(0.01, abs=1e-6)
    assert bench.store.journal.faults("a", 1) == []


@pytest.mark.parametrize("model", ["a36-swt", "a36-morrow"])
def test_stress_memory_follows_the_order_of_time_and_not_of_arrival(tmp_path, model):
    values = np.r_[QUAKE, quiet(700) + QUAKE[-1], earthquake(seed=2)]
    stream = blocks(values)
    bench = Bench(tmp_path, [brace("a", model=model)])
    for part in (stream[:12], stream[30:], stream[12:30]):
        bench.rush(a=part)
    in_order = DamageAccumulator(curve(model, life_factor=0.1), gate=0.2, scale=1 / 3800)
    in_order.feed(values - values[0])
    assert (bench.status()["low_cycle_damage"], bench.status()["samples"]) == (
        pytest.approx(in_order.damage, rel=1e-9),
        len(values),
    )


def test_rest_is_kept_in_outline_and_counts_the_same_again(tmp_path):
    drift = 3 * np.sin(np.linspace(0, 9, 720_000))
    bench = Bench(tmp_path, [brace("a")])
    values = drift + quiet(7200) / 2
    for first in range(0, len(values), 3000):
        bench.rush(a=blocks(values[first : first + 3000], START + first / 100))
    (size,) = bench.store.connection.execute("SELECT sum(length(body)) FROM record").fetchone()
    assert size < 0.01 * values.nbytes
    before = bench.status()
    bench.restart([brace("a", max_velocity="3 m/s")])
    bench.settle()
    for name in (
        "damage",
        "samples",
        "max_range",
        "peak_tension_mm",
        "residual_mm",
        "years_basis_days",
        "events",
    ):
        assert bench.status()[name] == pytest.approx(before[name], rel=1e-5), name
    assert before["max_range"] == pytest.approx(np.ptp(values) / 3800)


def days_of_rest(bench, first, last):
    for day in range(first, last):
        times = START + DAY * day + np.arange(60, DAY + 60, 60.0)
        bench.rush(a=[Block(quiet(14.4, seed=day), times=times)])
        bench.play(4)


def test_beyond_the_horizon_samples_are_set_aside_and_the_rest_is_still_exact(tmp_path):
    bench = Bench(tmp_path, [brace("a", max_gap="1 h")], record_horizon="3 d")
    bench.rush(a=STREAM[:5] + STREAM[8:])
    days_of_rest(bench, 0, 6)
    later = blocks(earthquake(seed=2), START + 6 * DAY + 1)
    bench.rush(a=later[:15] + later[16:])
    bench.restart()
    for block in STREAM + later:
        bench.rush(a=[block])
    bench.play(6)
    status = bench.status()
    assert status["damage"] == pytest.approx(saxey_damage(np.r_[QUAKE, 0, earthquake(seed=2)]), rel=1e-5)
    assert (status["set_aside"], status["samples"], status["verdict"]) == (
        5000,
        4700 + 6 * 1440 + 5000,
        "reuse",
    )
    assert "clock" not in status["faults"]


def test_an_earthquake_that_comes_after_its_time_is_sealed_is_a_doubt(tmp_path):
    bench = Bench(tmp_path, [brace("a", max_gap="1 h")], record_horizon="1 d")
    bench.rush(a=blocks(quiet(10), START - 80))
    days_of_rest(bench, 0, 4)
    assert bench.verdicts() == {"a": "reuse"}
    bench.rush(a=STREAM)
    assert (bench.status()["verdict"], bench.status()["dropped"]) == ("insufficient-data", {"late": 5000})


def test_the_record_stays_under_its_cap_and_loses_no_damage(tmp_path):
    bench = Bench(tmp_path, [brace("a", life_factor=100)], record_cap="400 kB", waveform_cap="0 B")
    for number in range(30):
        bench.rush(a=blocks(QUAKE, START + 50 * number))
        bench.play(4)
    (size,) = bench.store.connection.execute(
        "SELECT sum(length(body)) FROM record WHERE kind = 'samples'"
    ).fetchone()
    assert size < 400e3 + QUAKE.nbytes
    bench.rush(a=[block for number in range(30) for block in blocks(QUAKE, START + 50 * number)])
    status = bench.status()
    assert (status["samples"], status["events"]) == (150_000, 30)
    assert status["low_cycle_damage"] == pytest.approx(
        saxey_damage(np.tile(QUAKE, 30), high_cycle=False) / 100, rel=1e-5
    )


def test_a_long_recount_goes_in_slices_and_on_after_a_crash(tmp_path):
    tail = np.tile(earthquake(peak=3), 120)
    bench = Bench(tmp_path, [brace("a"), brace("b")])
    bench.rush(a=blocks(quiet(10), START - 10) + blocks(tail, START + 50, 5000))
    bench.runner.feed("a", STREAM, NOW, 0)
    bench.runner.commit(0)
    assert "counted again" in bench.status()["reasons"][0]
    bench.restart()
    bench.runner.feed("a", blocks(quiet(5), START + 6050), NOW, 0)
    bench.settle()
    assert bench.status()["samples"] == 1000 + 5000 + len(tail) + 500
    assert bench.status()["low_cycle_damage"] == pytest.approx(
        saxey_damage(np.r_[QUAKE, tail], high_cycle=False), rel=1e-5
    )


def test_one_stamp_an_hour_ahead_moves_nothing_and_does_not_take_the_true_samples_place():
    stream = blocks(quiet(3700))
    stray = Block(quiet(1, seed=4).tolist(), START + 3610, 0.01)
    watched = live([*stream[:10], stray, *stream[10:20]])
    watched.wait(10)
    watched = restarted(watched)
    assert watched.time == pytest.approx(START + 19.99)
    watched.feed(stream[20:], NOW)
    status = watched.status()
    assert (status["samples"], status["set_aside"], status["verdict"]) == (370_000, 100, "reuse")


@pytest.mark.parametrize("seed", range(3))
def test_messages_in_any_order_over_many_minutes(seed):
    values = np.r_[quiet(100), QUAKE, quiet(150, seed=3)]
    stream = blocks(values, size=500)
    watched = live(stream[index] for index in np.random.default_rng(seed).permutation(len(stream)))
    watched.wait(20)
    status = watched.status()
    assert (status["damage"], status["samples"], status["faults"], status["verdict"]) == (
        DAMAGE,
        30_000,
        {},
        "reuse",
    )


def test_a_known_loss_is_a_gap_whatever_max_gap_says_until_its_messages_come():
    stream = blocks(QUAKE, size=1)
    stream[1517].lost = 17
    watched = live([*stream[1000:1500], *stream[1517:2000]], max_gap="1 h")
    watched.feed(stream[2000:], NOW)
    for lacking in (stream[1500:1516], stream[1516:1517]):
        assert watched.status()["verdict"] == "insufficient-data"
        live(lacking, watched)
    assert (watched.status()["verdict"], watched.status()["faults"]) == ("reuse", {})


def test_two_neighbours_that_change_places_leave_no_gap():
    stream = [Block([value], START + index / 20) for index, value in enumerate(QUAKE[::5])]
    stream[300], stream[301] = stream[301], stream[300]
    stream[300].lost = 1
    assert live(stream).status()["faults"] == {}


def test_blocks_that_lose_their_time_in_a_backlog_keep_their_place():
    stream = [
        Block(block.values, None, 0.01) if 15 <= index < 18 else block for index, block in enumerate(STREAM)
    ]
    status = live(stream).status()
    assert (status["damage"], status["faults"], status["time"]) == (DAMAGE, {}, pytest.approx(START + 49.99))


def test_equal_readings_under_whole_second_stamps_all_count_and_stay_json():
    status = live(Block([300.0], START + index // 10) for index in range(30)).status()
    assert json.loads(json.dumps(status))["samples"] == 30


def test_points_in_influxdb_follow_a_backlog_and_a_strike(tmp_path, mosquitto, influxdb):
    influx = {"url": influxdb.url, "api": "v1", "database": "recount", "interval": 5}
    config = write_config(tmp_path, [brace("a")], mqtt={"port": mosquitto.port}, influx=influx)
    influxdb.create_database("recount")
    messages = native(np.r_[QUAKE, quiet(60)])

    def after_the_quake():
        query = f"SELECT damage FROM shm_member WHERE time > {int(START + 45)}s"
        return [point["damage"] for point in influxdb.query("recount", query)]

    with Agent(config) as agent, Client(mosquitto.port) as client:
        for first in (50, 70, 90):
            client.publish("sensors/a", messages[:9] * (first == 50) + messages[first : first + 20])
            agent.wait_for("a", samples=900 + (first - 30) * 100)
        wait_until(lambda: len(after_the_quake()) >= 3)
        client.publish("sensors/a", messages[9:50])
        wait_until(lambda: all(damage == DAMAGE for damage in after_the_quake()), 30, "the new damage")
        assert (
            len(influxdb.query("recount", f"SELECT damage FROM shm_member WHERE time < {int(START + 35)}s"))
            > 5
        )

        struck = command(
            "member", "strike", "a", "--from", START + 9, "--to", "2026-01-01T00:00:40Z", "-c", config
        )
        assert "is 0.00000; the verdict is reuse" in struck.stdout, struck.stderr
        wait_until(lambda: max(after_the_quake()) < 1e-6, 30, "the damage to fall")
        wait_until(lambda: influxdb.query("recount", "SELECT * FROM shm_event")[0]["verdict"] == "withdrawn")


def test_the_brace_test_with_a_third_held_back_and_all_sent_again_across_a_kill(tmp_path, mosquitto):
    rows = np.genfromtxt(shared_file("data/brb_PC160.csv"), delimiter=",", names=True, deletechars="")
    messages = native(rows["Deformation[in]"])
    late = set(np.random.default_rng(0).choice(len(messages), len(messages) // 3, replace=False).tolist())
    order = sorted(range(len(messages)), key=late.__contains__)
    member = brace("a", unit="in", yield_length="176 in", yield_strain=0.251 / 176)
    with (
        Agent(write_config(tmp_path, [member], mqtt={"port": mosquitto.port})) as agent,
        Client(mosquitto.port) as client,
    ):
        client.publish("sensors/a", [messages[index] for index in order])
        agent.wait_for("a", samples=34_100)
        client.publish("sensors/a", messages[:200])
        agent.kill()
        client.publish("sensors/a", messages[200:])
        agent.start()
        wait_until(lambda: agent.status("a")["repeats"] >= 34_100, 60)
        status = agent.status("a")
    assert (status["low_cycle_damage"], status["samples"]) == (pytest.approx(0.62091, abs=5e-6), 34_100)
    assert (status["faults"], status["lower_bound"]) == ({}, False)


def test_a_buffer_that_rounds_its_stamps_and_readings_is_still_a_repeat():
    values = np.r_[quiet(40, seed=2), QUAKE]
    watched = live(blocks(values, size=128, step=1 / 128))
    again = [
        Block(np.round(b.values, 3), round(b.start, 3), b.step) for b in blocks(values, size=50, step=1 / 128)
    ]
    status = live(again, watched).status()
    assert (status["damage"], status["samples"], status["faults"]) == (DAMAGE, len(values), {})


@pytest.mark.parametrize("again", [blocks(QUAKE, START + 0.004), blocks(QUAKE[::2], size=50, step=0.02)])
def test_the_same_earthquake_at_other_instants_is_not_counted_again(again):
    status = live(again[9:], live(STREAM)).status()
    assert (status["damage"], status["events"]) == (pytest.approx(saxey_damage(QUAKE), rel=1e-3), 1)


@pytest.mark.parametrize("resent", [False, True])
def test_late_readings_under_whole_second_stamps(resent):
    values = QUAKE[::5]
    stream = [Block([value], START + index // 20) for index, value in enumerate(values)]
    status = live(stream[:290] + stream[400:] + stream[290:400] + stream * resent).status()
    assert (status["damage"], status["samples"]) == (pytest.approx(saxey_damage(values), rel=1e-5), 1000)


@pytest.mark.parametrize("steady", [False, True])
def test_a_stamp_that_is_a_little_ahead_does_not_spoil_the_earthquake_that_comes_then(steady):
    stream = blocks(np.r_[quiet(40), QUAKE])
    stream.insert(25, Block(quiet(1, seed=4).tolist(), START + 55, 0.01))
    watched = monitor()
    for second, block in enumerate(stream):
        watched.feed([block], NOW + steady * (second - (second >= 25)))
    status = watched.status()
    assert (status["damage"], status["samples"], status["verdict"]) == (DAMAGE, 9000, "reuse")


def sealed(folder, stream):
    bench = Bench(folder, [brace("a")])
    bench.rush(a=stream)
    record = bench.runner.monitors["a"].sensor.record
    record.seal(record.end)
    bench.play(5)
    return bench


def test_a_buffer_that_covers_a_sealed_gap_is_not_taken_for_a_new_clock(tmp_path):
    bench = sealed(tmp_path, STREAM[:13] + STREAM[20:])
    before = bench.status()["damage"]
    bench.play(60, a=STREAM)
    assert (bench.status()["damage"], bench.status()["set_aside"]) == (before, 5000)


@pytest.mark.parametrize("imported", [False, True])
def test_an_earthquake_in_a_short_sealed_gap_is_a_doubt(tmp_path, imported):
    bench = sealed(tmp_path, blocks(quiet(20), START - 20) + blocks(quiet(20), START + 50))
    assert bench.verdicts() == {"a": "reuse"}
    bench.import_(START + np.arange(5000) / 100, a=QUAKE) if imported else bench.play(a=STREAM)
    assert bench.verdicts() == {"a": "insufficient-data"}


def test_a_clock_that_steps_back_into_sealed_time_loses_no_earthquake(tmp_path):
    bench = sealed(tmp_path, blocks(np.r_[QUAKE, quiet(200)]))
    bench.play(a=blocks(earthquake(seed=2), START + 100))
    assert bench.status()["damage"] == pytest.approx(saxey_damage(np.r_[QUAKE, earthquake(seed=2)]), rel=1e-4)


def test_a_clock_that_counts_from_its_start_restarts_after_the_record_and_not_before(tmp_path):
    bench = Bench(tmp_path, [brace("a")])
    bench.play(220, a=blocks(quiet(20), 300.0))
    bench.play(a=blocks(QUAKE, 2.0))
    status = bench.status()
    assert (status["damage"], status["time"]) == (DAMAGE, pytest.approx(NOW + 270, abs=1))
    assert "was watching" in status["reasons"][0]


@pytest.mark.parametrize("backlog", [0, 600])
def test_without_times_a_stop_is_a_gap_unless_the_brokers_backlog_is_as_long(tmp_path, backlog):
    bench, stream = Bench(tmp_path, [brace("a")]), [Block([value]) for value in quiet(10)]
    bench.play(a=stream[:300])
    bench.store.put("health", {"time": time.time() - 600})
    bench.restart()
    bench.now += 600
    bench.rush(a=stream[300 : 300 + backlog])
    bench.play(a=stream[-20:])
    assert bench.verdicts() == {"a": "reuse" if backlog else "insufficient-data"}
