"""Members without a sensor, which are counted from a partner's."""

import json

import numpy as np
import pytest

from shm_agent.common.errors import ConfigError, ShmError
from shm_agent.settings import load_settings
from tests.agent.bench import Bench
from tests.agents import brace, command, write_config
from tests.monitor.rig import blocks
from tests.shared import shared_file
from tests.signals import START, earthquake, quiet, saxey_damage

QUAKE = earthquake(peak=50)
STREAM = blocks(QUAKE)


def unsensed(name, partner, **keys):
    return {
        key: value
        for key, value in brace(name, partner=partner, **keys).items()
        if key not in ("topic", "unit")
    }


MEMBERS = [unsensed("b", "a", partner_factor=-0.8, yield_length="3000 mm"), brace("a")]
ESTIMATE = pytest.approx(1.5 * saxey_damage(0.8 * QUAKE, 3000), rel=1e-4)


def test_it_is_counted_on_its_own_geometry_with_a_margin_and_marked(tmp_path):
    bench = Bench(tmp_path, MEMBERS, influx={"url": "http://127.0.0.1:1", "database": "shm"})
    bench.play(55, a=STREAM)
    status = bench.status("b")
    assert (status["damage"], status["estimated"], status["has_sensor"], status["verdict"]) == (
        ESTIMATE,
        True,
        False,
        "reuse",
    )
    assert status["peak_tension_mm"] == pytest.approx(0.8 * (QUAKE.max() - QUAKE[0]))
    assert {alert["member"]: alert["estimated"] for alert in bench.sent("mqtt") if "member" in alert} == {
        "a": False,
        "b": True,
    }
    assert any(
        "member=b" in entry.body and "estimated=true" in entry.body
        for entry in bench.store.outbox.peek("influx", 999)
    )
    assert not bench.status("a")["estimated"]


@pytest.mark.parametrize("cure", ["backlog", "inspection"])
def test_it_inherits_its_partners_doubt_and_loses_it_with_the_partner(tmp_path, cure):
    bench = Bench(tmp_path, MEMBERS)
    bench.play(55, a=STREAM[:15] + STREAM[17:])
    assert set(bench.verdicts().values()) == {"insufficient-data"}
    before = bench.status("b")["damage"]
    bench.restart()
    if cure == "backlog":
        bench.rush(a=STREAM[15:17])
    else:
        bench.do("inspect", "a", assumed_damage=0.02)
    assert set(bench.verdicts().values()) == {"reuse"}
    if cure == "backlog":
        assert bench.status("b")["damage"] == ESTIMATE
    else:  # Its strain is 0.8 × 3800 / 3000 of the partner's, and damage goes with its power of 1.85 to 3.
        assert 0.03 * 1.0133**1.85 < bench.status("b")["damage"] - before < 0.03 * 1.0133**3


@pytest.mark.parametrize("sealed", [False, True])
def test_one_that_joins_later_or_returns_gets_the_partners_whole_past(tmp_path, sealed):
    bench = Bench(tmp_path, [brace("a")])
    bench.play(55, a=STREAM)
    if sealed:
        sensor = bench.runner.monitors["a"].sensor
        sensor.seal(sensor.record.end)
        bench.runner.wind_up()
    bench.restart(MEMBERS)
    bench.runner.wind_up()
    assert bench.status("b")["damage"] == pytest.approx(ESTIMATE.expected, rel=0.01 if sealed else 1e-4)
    bench.restart([brace("a")])
    bench.rush(a=blocks(QUAKE, START + 50))
    bench.restart(MEMBERS)
    bench.settle()
    assert bench.status("b")["damage"] == pytest.approx(
        1.5 * saxey_damage(0.8 * np.tile(QUAKE, 2), 3000), rel=0.01
    )


@pytest.mark.parametrize("running", [True, False])
@pytest.mark.parametrize("replaced", ["a", "b"])
def test_either_may_be_replaced_without_the_other(tmp_path, replaced, running):
    bench = Bench(tmp_path, MEMBERS)
    bench.play(55, a=STREAM)
    bench.do("replace", replaced, running)
    bench.rush(a=blocks(QUAKE + 40 * (replaced == "a"), START + 50))
    own, estimated = (np.tile(QUAKE, 1 if name == replaced else 2) for name in "ab")
    assert bench.status("a")["damage"] == pytest.approx(saxey_damage(own), rel=1e-3)
    assert bench.status("b")["damage"] == pytest.approx(1.5 * saxey_damage(0.8 * estimated, 3000), rel=1e-3)


@pytest.mark.parametrize("running", [True, False])
def test_it_follows_a_strike_and_a_corrected_unit_of_its_partner(tmp_path, running):
    bench = Bench(tmp_path, MEMBERS)
    bench.rush(a=blocks(np.r_[QUAKE, QUAKE] / 10))
    bench.edit([MEMBERS[0], brace("a", unit="cm")])
    bench.do("rescale", "a", running)
    bench.do("strike", "a", running, start=START + 55, end=START + 95)
    assert bench.status("b")["damage"] == ESTIMATE
    with pytest.raises(ShmError, match='do this to its partner "a"'):
        bench.do("pause", "b", running)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ([brace("a"), unsensed("b", "a"), unsensed("c", "b")], "no chain or circle"),
        ([unsensed("a", "b"), unsensed("b", "a")], "no chain or circle"),
        ([brace("a", partner="a")], "the member itself"),
        ([brace("a", partner="x")], "no member's id"),
    ],
)
def test_chains_and_circles_are_refused(tmp_path, members, cause):
    with pytest.raises(ConfigError, match=cause):
        load_settings(write_config(tmp_path, members))


def frame(run):
    rest = np.zeros((8, 1500))
    return np.hstack((rest + run[:, :1], run, run[:, -1:] + rest))


def frame_members():
    core = {"yield_length": "2400 mm"}
    return [each for n in range(4) for each in (brace(f"L{n}", **core), unsensed(f"R{n}", f"L{n}", **core))]


def test_every_right_brace_of_the_frames_is_estimated_from_the_left(tmp_path):
    runs, ratios = np.load(shared_file("data/frames.npz")), []
    for name in runs.files:
        braces = frame(runs[name].astype(float))
        braces[::2] += np.random.default_rng(0).normal(0, 0.01, braces[::2].shape)
        bench = Bench(tmp_path / name, frame_members(), waveform_cap="0 B")
        bench.rush(**{f"L{n}": blocks(braces[2 * n], size=5000) for n in range(4)})
        truths = [saxey_damage(braces[2 * n + 1], 2400) for n in range(4)]
        ratios += [bench.status(f"R{n}")["damage"] / true for n, true in enumerate(truths) if true > 0.02]
    assert len(ratios) > 80
    assert 1 <= min(ratios) <= max(ratios) <= 2


def test_one_file_judges_the_site_as_the_live_agent_does(tmp_path):
    columns = {"L0": QUAKE, "L1": earthquake(peak=110, seed=2), "L2": quiet(50)}
    bench = Bench(tmp_path, frame_members())
    bench.play(70, **{name: blocks(values) for name, values in columns.items()})
    table = np.column_stack((START + np.arange(5000) / 100, *columns.values()))
    np.savetxt(tmp_path / "card.csv", table, "%.6f", ",", header="time,L0,L1,L2", comments="")
    for flags in ((), ("-o", tmp_path / "card.html")):
        result = command("assess", tmp_path / "card.csv", "--all", "--json", "-c", bench.config, *flags)
        members = {status["id"]: status for status in json.loads(result.stdout)["members"]}
        assert {name: status["verdict"] for name, status in members.items()} == bench.verdicts()
        for name, status in members.items():
            assert status["damage"] == pytest.approx(bench.status(name)["damage"], rel=1e-6, abs=1e-12)
    assert list(bench.verdicts().values()) == ["reuse"] * 2 + ["replace"] * 2 + ["insufficient-data"] * 4
    one = command("assess", tmp_path / "card.csv", "-m", "R1", "--column", "L1", "--json", "-c", bench.config)
    assert json.loads(one.stdout)["damage"] == pytest.approx(members["R1"]["damage"])


@pytest.mark.parametrize("replaced", "ab")
def test_a_backlog_from_before_a_replacement_counts_for_the_other_member_alone(tmp_path, replaced):
    bench = Bench(tmp_path, MEMBERS)
    bench.play(90, a=blocks(quiet(30)))
    bench.do("replace", replaced)
    bench.restart()
    bench.rush(a=blocks(np.r_[QUAKE, quiet(30)], START + 30))
    expected = {"a": pytest.approx(saxey_damage(QUAKE), rel=1e-4), "b": ESTIMATE}
    assert {name: bench.status(name)["damage"] for name in "ab"} == expected | {
        replaced: pytest.approx(0, abs=1e-9)
    }


def test_one_that_is_replaced_during_work_on_its_partners_sensor_does_not_count_that_work(tmp_path):
    bench = Bench(tmp_path, MEMBERS)
    bench.play(a=blocks(quiet(30)))
    bench.do("pause", "a")
    bench.do("replace", "b")
    bench.play(a=blocks(np.r_[quiet(5), np.linspace(0, 60, 500), quiet(5) + 60], START + 30))
    assert bench.status("b")["damage"] == pytest.approx(0, abs=1e-9)
