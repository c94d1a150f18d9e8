"""A corrected config, and what people do to a member: in an event, twice, and with or without the service."""

import numpy as np
import pytest

from shm_agent.common.errors import ShmError, StateError
from tests.agent.bench import Bench
from tests.agents import brace, command
from tests.monitor.rig import blocks
from tests.signals import START, earthquake, quiet, saxey_damage

HISTORY = np.r_[earthquake(peak=70), earthquake(seed=2)]
LATER = blocks(earthquake(seed=3), START + 100)
FIGURES = (
    "damage",
    "samples",
    "max_range",
    "cumulative_inelastic",
    "peak_tension_mm",
    "residual_mm",
    "reserve",
)
either_way = pytest.mark.parametrize("running", [True, False])


def counted(folder, stream, sealed=False, **keys):
    bench = Bench(folder, [brace("a", **keys)])
    bench.rush(a=stream)
    if sealed:
        sensor = bench.runner.monitors["a"].sensor
        sensor.seal(sensor.record.end)
    bench.runner.wind_up()
    return bench


def figures(bench, names=FIGURES):
    return {name: bench.status()[name] for name in (*names, "worst_event_damage", "events")}


CORRECTIONS = [
    ({}, {"yield_length": "2900 mm"}),
    ({}, {"model": "a36-coffin-manson"}),
    ({}, {"model": "aluminium-6061-t6"}),
    ({}, {"life_factor": 0.5, "yield_strain": 0.002, "prior_damage": 0.05}),
    ({}, {"mounting": "drift", "angle": "40 deg"}),
    ({}, {"zero": "-3 mm"}),
    ({"model": "a36-swt"}, {}),
    ({"model": "a36-swt"}, {"model": "a36-swt", "life_factor": 0.3}),
]
NEED_THE_RECORD = [
    ({}, {"model": "a36-swt"}),
    ({"model": "a36-morrow"}, {"model": "a36-morrow", "yield_length": "3 m"}),
]


@pytest.mark.parametrize(("old", "new"), [*CORRECTIONS, *NEED_THE_RECORD, ({"yield_length": "38000 mm"}, {})])
def test_a_corrected_config_gives_what_it_would_have_all_along_and_can_be_undone(tmp_path, old, new):
    bench, all_along = (
        counted(tmp_path / "a", blocks(HISTORY), **old),
        counted(tmp_path / "b", blocks(HISTORY), **new),
    )
    before = figures(bench)
    bench.restart([brace("a", **new)])
    bench.runner.wind_up()
    assert figures(bench) == pytest.approx(figures(all_along), rel=1e-9)
    for event, expected in zip(bench.events(), all_along.events(), strict=True):
        assert (event.start, event.damage_added) == pytest.approx(
            (expected.start, expected.damage_added), rel=1e-9
        )
        assert len(bench.store.waveforms.load("a", event.number).times) > 2000
    assert bench.store.journal.history("a", 1)[-1][1] == pytest.approx(bench.status()["damage"], rel=1e-4)
    bench.restart()
    assert not bench.runner.roster.audit
    bench.restart([brace("a", **old)])
    bench.runner.wind_up()
    assert figures(bench) == pytest.approx(before, rel=1e-9)
    assert [entry.action for entry in bench.store.journal.audit()] == ["config", "config"]


@pytest.mark.parametrize(("old", "new"), [*CORRECTIONS, ({}, {"yield_length": "38000 mm"})])
def test_sealed_history_is_scored_again_from_its_histogram_and_can_be_undone(tmp_path, old, new):
    bench = counted(tmp_path / "a", blocks(HISTORY), sealed=True, **old)
    all_along = counted(tmp_path / "b", blocks(HISTORY), **new)
    before, events = figures(bench), [event.damage_added for event in bench.events()]
    bench.restart([brace("a", **new)])
    bench.runner.wind_up()
    for name in FIGURES[:-1]:
        assert bench.status()[name] == pytest.approx(all_along.status()[name], rel=0.01), name
    worst = all_along.status()["worst_event_damage"]
    assert 0.97 * worst - 1e-4 < bench.status()["worst_event_damage"] < 1.5 * worst
    assert bench.store.journal.history("a", 1)[-1][1] == pytest.approx(bench.status()["damage"], rel=0.01)
    bench.restart([brace("a", **old)])
    bench.runner.wind_up()
    assert figures(bench) == pytest.approx(before, rel=1e-9)
    assert [event.damage_added for event in bench.events()] == pytest.approx(events)


def test_the_same_config_in_other_units_is_no_change(tmp_path):
    bench = counted(tmp_path, blocks(HISTORY))
    bench.restart([brace("a", yield_length="3.8 m")])
    assert not bench.runner.roster.audit


@either_way
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        *((*pair, "stresses") for pair in NEED_THE_RECORD),
        ({}, {"unit": "cm"}, "rescale a"),
        ({}, {"scale": -1}, "carry"),
    ],
)
def test_what_cannot_be_scored_again_is_refused_and_may_be_carried(tmp_path, old, new, cause, running):
    bench = counted(tmp_path, blocks(HISTORY), sealed=True, **old)
    before = bench.status()["damage"]
    with pytest.raises(StateError, match=cause) as refusal:
        bench.restart([brace("a", **new)])
    assert "member carry a" in str(refusal.value)
    assert "carried over" in bench.do("carry", "a", running)
    with pytest.raises(ShmError, match="no change of config"):
        bench.do("carry", "a", running)
    bench.restart()
    bench.rush(a=blocks(quiet(3) / 10 + 5, START + 100))
    status = bench.status()
    assert status["damage"] == pytest.approx(before)
    assert (status["samples"], status["events"]) == (len(HISTORY) + 300, 2)
    assert any("carried over" in note for note in status["notes"])


@either_way
def test_a_second_carry_adds_to_the_first(tmp_path, running):
    bench = counted(tmp_path, blocks(HISTORY))
    for number, scale in enumerate((10, 0.1)):
        bench.edit([brace("a", scale=scale)])
        bench.do("carry", "a", running)
        bench.rush(a=blocks(earthquake(seed=3) / scale, START + 100 + 50 * number))
    assert bench.status()["damage"] == pytest.approx(
        saxey_damage(HISTORY) + 2 * saxey_damage(earthquake(seed=3)), rel=1e-4
    )


@either_way
@pytest.mark.parametrize(
    ("wrong", "right"), [(10, {"unit": "cm"}), (25.4, {"unit": "in"}), (-1, {"scale": -1})]
)
def test_a_wrong_unit_can_be_put_right_for_the_whole_history(tmp_path, running, wrong, right):
    bench = counted(tmp_path, blocks(HISTORY / wrong))
    bench.edit([brace("a", **right)])
    bench.do("rescale", "a", running)
    assert bench.status()["damage"] == pytest.approx(saxey_damage(HISTORY), rel=1e-5)
    assert bench.status()["peak_tension_mm"] == pytest.approx(HISTORY.max() - HISTORY[0])
    assert bench.status()["events"] == 2


def test_the_running_service_refuses_what_needs_a_restart(tmp_path):
    bench = counted(tmp_path, blocks(HISTORY))
    bench.edit([brace("a", topic="elsewhere", unit="cm"), brace("new")])
    for member in ("a", "new"):
        with pytest.raises(ShmError, match="running agent"):
            bench.do("replace", member)
    assert bench.status()["installation"] == 1


def test_a_narrower_range_drops_no_past_reading_and_a_wider_one_takes_it_back(tmp_path):
    bench = counted(tmp_path / "a", blocks(HISTORY + 100), range=["0 mm", "200 mm"])
    bench.restart([brace("a", range=["-100 mm", "100 mm"])])
    bench.rush(a=blocks([150.0], START + 100))
    assert bench.status()["damage"] == pytest.approx(saxey_damage(HISTORY), rel=1e-5)
    assert bench.status()["dropped"] == {"clipping": 1}

    bench = counted(tmp_path / "b", blocks(HISTORY), range=["-30 mm", "30 mm"])
    assert bench.verdicts() == {"a": "insufficient-data"}
    bench.restart([brace("a", range=["-100 mm", "100 mm"])])
    bench.runner.wind_up()
    assert (bench.status()["damage"], bench.status()["verdict"]) == (
        pytest.approx(saxey_damage(HISTORY), rel=1e-5),
        "reuse",
    )


def test_a_level_that_a_correction_undoes_is_raised_again_with_a_new_id(tmp_path):
    bench = counted(tmp_path, blocks(HISTORY), warning=0.1)
    bench.restart([brace("a", warning=0.1, life_factor=2)])
    bench.rush(a=blocks(earthquake(peak=70), START + 100))
    raised = [alert["id"] for alert in bench.sent("mqtt") if alert["kind"] == "damage"]
    assert raised == ["lab/a/1/damage/warning", "lab/a/1/damage/warning-2"]


@either_way
def test_a_sensor_is_moved_without_a_false_cycle(tmp_path, running):
    bench = counted(tmp_path, blocks(HISTORY))
    for _ in range(2):
        bench.do("pause", "a", running)
    bench.rush(a=blocks(np.interp(np.arange(5000), [0, 1000, 2000, 3000], [0, -80, 160, 120]), START + 100))
    for _ in range(2):
        bench.do("rezero", "a", running)
    later = earthquake(seed=3)
    bench.rush(a=blocks(later + 120, START + 150))
    for _ in range(2):
        status = bench.status()
        assert status["damage"] == pytest.approx(saxey_damage(np.r_[HISTORY, later]), rel=1e-3)
        assert (status["events"], status["verdict"], status["faults"]) == (3, "reuse", {"gap": 1})
        bench.restart([brace("a", max_velocity="3 m/s")])  # A recount finds the pause again.
        bench.runner.wind_up()


@either_way
def test_an_inspection_settles_one_doubt_or_all_and_its_damage_joins_the_reserve(tmp_path, running):
    stream = blocks(HISTORY)
    bench = counted(tmp_path, stream[:15] + stream[16:65] + stream[66:])
    damage, second = bench.status()["damage"], bench.events()[1].damage_added
    with pytest.raises(ShmError, match="in doubt: 1 and 2"):
        bench.do("inspect", "a", running, event=7)
    bench.do("inspect", "a", running, event=1, assumed_damage=0.01)
    assert bench.status()["verdict"] == "insufficient-data"
    bench.do("inspect", "a", running, assumed_damage=0.18)
    bench.restart([brace("a", max_velocity="3 m/s")])
    bench.runner.wind_up()
    status = bench.status()
    assert (status["verdict"], status["lower_bound"]) == ("inspect", False)
    assert (status["damage"], status["reserve"]) == pytest.approx((damage + 0.19, second + 0.18))
    assert [event.settled for event in bench.events()] == [True, True]


def test_assumed_damage_stays_with_its_own_event_during_an_aftershock(tmp_path):
    stream, aftershock = blocks(earthquake(peak=20)), blocks(earthquake(peak=70, seed=4), START + 50)
    bench = counted(tmp_path, stream[:15] + stream[16:] + aftershock[:16])
    with pytest.raises(ShmError, match="still in an event"):
        bench.do("inspect", "a")
    bench.do("inspect", "a", event=1, assumed_damage=0.15)
    bench.rush(a=aftershock[16:])
    first, second = (event.damage_added for event in bench.events())
    assert second == pytest.approx(saxey_damage(earthquake(peak=70, seed=4)), rel=0.02)
    assert bench.status()["reserve"] == pytest.approx(first + 0.15)


def test_an_old_doubt_outlasts_any_number_of_newer_ones(tmp_path):
    spiked = earthquake(peak=10)
    spiked[1500] += 60
    stream = blocks(np.tile(spiked, 36))
    bench = counted(tmp_path, stream[:14] + stream[15:])
    for number in range(6, 37):
        bench.do("inspect", "a", event=number)
    assert bench.status()["verdict"] == "insufficient-data"
    bench.do("inspect", "a")
    assert bench.status()["verdict"] == "reuse"


@either_way
def test_a_new_member_starts_clean_and_does_not_count_the_old_samples(tmp_path, running):
    bench = counted(tmp_path, blocks(HISTORY), prior_damage=0.4)
    for _ in range(2):
        bench.do("replace", "a", running)
    bench.restart()
    bench.rush(a=blocks(HISTORY)[-40:] + LATER)
    status = bench.status()
    assert (status["installation"], status["samples"], status["verdict"]) == (3, 5000, "reuse")
    assert status["damage"] == pytest.approx(saxey_damage(earthquake(seed=3)), rel=1e-5)
    assert [event.number for event in bench.store.journal.events("a", 3)] == [3]
    archived = [status["damage"] for status in bench.store.archived("a")]
    assert archived == pytest.approx([0.4 + saxey_damage(HISTORY), 0], rel=1e-5)


@either_way
def test_a_new_member_has_the_config_that_was_written_for_it(tmp_path, running):
    bench = counted(tmp_path, blocks(HISTORY))
    bench.edit([brace("a", yield_length="1900 mm", unit="cm", prior_damage=0.02)])
    bench.do("replace", "a", running)
    bench.rush(a=blocks(earthquake(seed=3) / 10, START + 100))
    assert bench.status()["damage"] == pytest.approx(0.02 + saxey_damage(earthquake(seed=3), 1900), rel=1e-5)
    assert bench.store.archived("a")[0]["damage"] == pytest.approx(saxey_damage(HISTORY), rel=1e-5)
    assert [entry.action for entry in bench.store.journal.audit()] == ["replace"]


@either_way
@pytest.mark.parametrize("action", ["replace", "pause", "rezero"])
def test_work_in_mid_event_closes_that_event_and_leaves_it_in_doubt(tmp_path, action, running):
    bench = counted(tmp_path, blocks(HISTORY)[:16])
    bench.do(action, "a", running)
    (event,) = bench.events()
    assert (event.open, event.doubted, event.faults) == (False, True, ["unfinished"])
    assert len(bench.store.waveforms.load("a", 1).times) > 900
    bench.play(20)
    assert not bench.runner.site.shaking


@either_way
def test_false_samples_are_struck_and_put_back(tmp_path, running):
    spoilt = np.r_[HISTORY, quiet(40), earthquake(seed=3)]
    spoilt[11_000:11_400] += 90 * np.sin(np.linspace(0, np.pi, 400))
    bench, clean = counted(tmp_path, blocks(spoilt)), saxey_damage(np.delete(spoilt, np.s_[11_000:11_400]))
    for _ in range(2):
        answer = bench.do(
            "strike", "a", running, start=START + 109.999, end=START + 113.991, by="me", note="a bird"
        )
    assert "400" in answer
    status = bench.status()
    assert (status["damage"], status["samples"]) == (pytest.approx(clean, rel=1e-5), len(spoilt) - 400)
    assert (status["verdict"], status["events"]) == ("reuse", 3)
    assert [(each["by"], each["note"]) for each in status["struck"]] == [("me", "a bird")]
    assert [event.number for event in bench.events()] == [1, 2, 4]
    assert bench.store.waveforms.load("a", 3) is None

    bench.do("unstrike", "a", running)
    assert (bench.status()["damage"], bench.status()["struck"]) == (
        pytest.approx(saxey_damage(spoilt), rel=1e-5),
        [],
    )
    with pytest.raises(ShmError, match="no struck samples"):
        bench.do("unstrike", "a", running)
    with pytest.raises(ShmError, match="no samples in that time"):
        bench.do("strike", "a", running, start=START - 99, end=START - 9)


def test_striking_part_of_an_earthquake_is_a_doubt_and_a_strike_in_mid_event_goes_on_counting(tmp_path):
    stream = blocks(earthquake())
    bench = counted(tmp_path, stream[:20])
    bench.do("strike", "a", start=START + 14.999, end=START + 15.991)
    bench.rush(a=stream[20:])
    assert bench.status()["damage"] == pytest.approx(
        saxey_damage(np.delete(earthquake(), np.s_[1500:1600])), rel=1e-5
    )
    assert bench.verdicts() == {"a": "insufficient-data"}
    bench.do("unstrike", "a", start=START, end=START + 15.5)
    assert bench.status()["samples"] == 5000 - 49
    bench.do("unstrike", "a")
    assert bench.verdicts() == {"a": "reuse"}


def test_sealed_samples_cannot_be_struck(tmp_path):
    with pytest.raises(ShmError, match="sealed up to"):
        counted(tmp_path, blocks(HISTORY), sealed=True).do("strike", "a", start=START + 10, end=START + 20)


@pytest.mark.parametrize(("actions", "counts"), [(["replace"], False), (["pause", "rezero"], True)])
def test_work_while_the_sensor_is_dark_comes_after_the_backlog_of_that_time(tmp_path, actions, counts):
    bench = Bench(tmp_path, [brace("a")])
    bench.play(90, a=blocks(quiet(30)))
    for action in actions:
        bench.do(action, "a")
    bench.rush(a=blocks(np.r_[earthquake(), quiet(10), quiet(20) + 25], START + 30))
    status = bench.status()
    assert status["damage"] == pytest.approx(saxey_damage(earthquake()) * counts, rel=1e-4, abs=1e-9)
    assert (status["verdict"], status["residual_mm"]) == ("reuse", pytest.approx(0, abs=0.1))


def test_a_member_without_readings_takes_another_scale_without_a_decision(tmp_path):
    bench = counted(tmp_path, blocks(HISTORY))
    bench.do("replace", "a")
    bench.restart([brace("a", scale=-25)])
    bench.rush(a=blocks(earthquake(seed=3) / 25, START + 100))
    assert bench.status()["damage"] == pytest.approx(saxey_damage(earthquake(seed=3)), rel=1e-5)


def test_status_says_when_its_figures_rest_on_an_earlier_config(tmp_path):
    bench = counted(tmp_path, blocks(HISTORY))
    assert command("status", "-c", bench.config).stderr == ""
    bench.edit([brace("a", life_factor=0.1)])
    assert 'config of "a" has been edited' in command("status", "--json", "-c", bench.config).stderr
    bench.restart()
    bench.settle()
    assert command("status", "-c", bench.config).stderr == ""
