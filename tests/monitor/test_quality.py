"""Each fault in one synthetic earthquake, live and offline."""

from itertools import pairwise

import numpy as np
import pytest

from shm_agent.common.samples import Block
from tests.monitor.rig import NOW, alerts, blocks, live, monitor, recorded, restarted, seconds
from tests.signals import START, earthquake, quiet, saxey_damage

QUAKE = earthquake()
DAMAGE = saxey_damage(QUAKE)
STROKE = {"range": ["-100 mm", "100 mm"]}


def with_fault(kind, at):
    """Values, times, and the keys that the member needs."""
    values, times, keys = QUAKE.copy(), seconds(QUAKE), STROKE
    if kind == "gap":
        values, times = np.delete(values, np.s_[at : at + 150]), np.delete(times, np.s_[at : at + 150])
    elif kind == "invalid":
        values[at : at + 150] = np.nan
    elif kind == "spike":
        values[at] += 55
    elif kind == "stuck":
        values[at : at + 500] = values[at]
    elif kind == "step":
        values[at:] += 30
    elif kind == "clipping":
        values[at : at + 20] = 100.0
    return values, times, keys


def both_ways(values, times, keys):
    offline = recorded(values, times, **keys).status()
    stream = [
        Block(values[at : at + 37], times=START + times[at : at + 37]) for at in range(0, len(values), 37)
    ]
    online = live(stream, **keys).status()
    for name in ("damage", "samples", "verdict", "faults", "dropped", "events", "lower_bound"):
        assert online[name] == offline[name], name
    return offline


def test_the_clean_earthquake_is_fit_for_reuse():
    status = both_ways(QUAKE, seconds(QUAKE), STROKE)
    assert (status["verdict"], status["faults"], status["events"]) == ("reuse", {}, 1)
    assert status["damage"] == pytest.approx(DAMAGE, rel=1e-5)


@pytest.mark.parametrize("at", [1130, 1400, 1517, 1833, 2200])
@pytest.mark.parametrize("kind", ["gap", "invalid", "spike", "stuck", "step", "clipping"])
def test_no_fault_in_the_shaking_yields_reuse(kind, at):
    status = both_ways(*with_fault(kind, at))
    assert kind in status["faults"]
    hides_motion = kind not in ("spike", "step")
    assert status["verdict"] == ("insufficient-data" if hides_motion else "inspect")
    assert status["lower_bound"] == hides_motion


@pytest.mark.parametrize("kind", ["gap", "invalid", "spike", "stuck"])
def test_a_fault_at_rest_is_recorded_and_leaves_reuse(kind):
    status = both_ways(*with_fault(kind, 100))
    assert kind in status["faults"]
    assert status["verdict"] == "reuse"


@pytest.mark.parametrize("width", [1, 2, 4])
@pytest.mark.parametrize("height", [-400, -30, 45, 1e6])
def test_a_spike_changes_damage_by_less_than_a_thousandth(height, width):
    for at in range(1200, 2000, 53):
        values = QUAKE.copy()
        values[at : at + width] += height
        status = recorded(values, seconds(values)).status()
        assert status["dropped"] == {"spike": width}
        if width == 1:
            assert status["damage"] == pytest.approx(DAMAGE, rel=1e-3)
        assert status["damage"] == pytest.approx(
            saxey_damage(np.delete(values, np.s_[at : at + width])), rel=1e-5
        )


def test_a_step_and_fast_motion_are_counted_as_they_are():
    stepped, _, _ = with_fault("step", 1400)
    for values in (stepped, np.tile([0.0, 60, -60], 40), 60 * np.sin(2 * np.pi * 7 * seconds(QUAKE))):
        status = recorded(values, seconds(values)).status()
        assert (status["samples"], status["dropped"]) == (len(values), {})
        assert status["damage"] == pytest.approx(saxey_damage(values), rel=1e-5)


def test_a_sample_is_held_only_while_it_is_suspect():
    watched, counted = monitor(), []
    for index, value in enumerate([0, 0.1, 0.2, 90, 0.3, 0.4, 0.5]):
        watched.feed([Block([value], START + index / 100)], NOW)
        watched = restarted(watched)
        counted.append(watched.status()["samples"])
    assert counted == [1, 2, 3, 3, 3, 5, 6]


def test_a_held_sample_counts_when_nothing_more_comes():
    watched = live(blocks([0, 0.1, 0.2, 90]))
    watched.wait(6)
    assert watched.status()["max_range"] == pytest.approx(90 / 3800)


def test_a_reading_at_the_stroke_counts_and_one_beyond_does_not():
    status = recorded([0, 100, 0, 100.001, 0, -np.inf], **STROKE).status()
    assert (status["samples"], status["dropped"]) == (4, {"clipping": 1, "invalid": 1})
    assert status["max_range"] == pytest.approx(100 / 3800)


def test_a_record_without_times_gets_no_time_based_screen():
    values, _, _ = with_fault("stuck", 1400)
    values[1200] += 55
    status = recorded(values).status()
    assert (status["samples"], status["faults"], status["time_base"]) == (len(values), {}, "rows")


@pytest.mark.parametrize("resolution", [0.01, 0.1, 0.5])
@pytest.mark.parametrize("noise", [0, 1])
def test_a_coarse_or_noiseless_sensor_is_stuck_only_when_it_is(resolution, noise):
    exact = QUAKE - (1 - noise) * quiet(50, seed=1)
    values = (exact / resolution).round() * resolution
    assert recorded(values, seconds(values)).status()["faults"] == {}
    for frozen in (np.s_[1433:1933], np.s_[1433:], np.s_[:1433]):
        faulty = values.copy()
        faulty[frozen] = faulty[frozen][0]
        assert recorded(faulty, seconds(faulty)).status()["verdict"] == "insufficient-data", frozen


def test_a_recording_that_ends_in_the_shaking_is_incomplete():
    assert recorded(QUAKE[:1500], seconds(QUAKE[:1500])).status()["verdict"] == "insufficient-data"


def test_a_laboratory_test_may_end_in_motion():
    values = 20 * np.sin(2 * np.pi * np.arange(501) / 100)
    assert recorded(values, seconds(values)).status()["verdict"] == "reuse"


def test_silence_in_the_shaking_is_doubt_until_the_backlog_arrives():
    stream = blocks(QUAKE)
    watched = live(stream[:15])
    watched.wait(40)
    assert watched.status()["verdict"] == "insufficient-data"
    live(stream[15:], watched)
    told = [
        (alert.kind, alert.details.get("verdict")) for alert in alerts(watched, "fault", "recovery", "event")
    ]
    assert told == [("fault", None), ("event", "insufficient-data"), ("recovery", None), ("event", "reuse")]
    assert watched.status()["damage"] == pytest.approx(DAMAGE, rel=1e-5)


def test_a_sensor_that_sends_only_nan_from_the_shaking_on_still_raises_its_event():
    values = QUAKE.copy()
    values[1500:] = np.nan
    (alert,) = alerts(live(blocks(values)), "event")
    assert alert.details["verdict"] == "insufficient-data"


def test_a_flapping_sensor_raises_few_alerts_and_keeps_a_small_state():
    values = quiet(3600)
    values[::1000] = np.nan
    watched = live(blocks(values))
    assert [alert.kind for alert in alerts(watched, "fault", "recovery")] == ["fault", "recovery", "fault"]
    assert watched.status()["faults"] == {"invalid": 360}
    assert len(watched.monitor.history.counter.faults.state.recent) <= 24
    live(blocks(quiet(70), START + 3600), watched)
    assert alerts(watched, "fault", "recovery")[-1].kind == "recovery"


@pytest.mark.parametrize("model", ["brb-saxey", "a36-swt"])
@pytest.mark.parametrize("seed", range(6))
def test_any_chunking_and_any_restart_give_the_same_status(seed, model):
    random = np.random.default_rng(seed)
    values = np.concatenate([earthquake(seed=seed), earthquake(peak=70, seed=seed + 1)])
    for at in random.integers(0, len(values) - 300, 12):
        length = random.choice([1, 1, 3, 120])
        values[at : at + length] = random.choice([np.nan, 150, values[at] + 40, values[at]])
    force = 300 * np.tanh(np.nan_to_num(values) / 6)
    whole = live(blocks(values, size=len(values), force=force), model=model, **STROKE)

    pieces, cuts = (
        monitor(model=model, **STROKE),
        np.unique([0, *random.integers(0, len(values), 150), len(values)]),
    )
    stamps = START + np.arange(len(values)) * 0.01
    for first, last in pairwise(cuts):
        pieces.feed([Block(values[first:last], times=stamps[first:last], force=force[first:last])], NOW)
        pieces = restarted(pieces)
    ignored = {"active_faults": None, "notes": None}
    assert pieces.status() | ignored == whole.status() | ignored


def test_a_stroke_written_in_another_unit_still_shows_clipping():
    for limit in range(11, 60):
        status = recorded([0, limit, 0], range=["-1 m", f"{limit / 10} cm"]).status()
        assert (status["samples"], status["faults"]) == (3, {"clipping": 1})


def test_a_slow_sensor_has_the_same_faults_in_any_chunking():
    values, times = quiet(1), 900.0 * np.arange(100)
    values[[20, 21, 22, 70]] = np.nan
    offline = recorded(values, times).status()
    online = live(Block([value], START + time) for time, value in zip(times, values, strict=True)).status()
    assert offline["faults"] == online["faults"] == {"invalid": 2, "gap": 1}
    # An hour in which nobody watched is a doubt at a live site, and only a note on a recording.
    assert (offline["verdict"], online["verdict"]) == ("reuse", "insufficient-data")


@pytest.mark.parametrize("kind", ["gap", "invalid", "spike", "stuck", "step", "clipping"])
def test_the_quick_loop_for_ordinary_samples_decides_as_the_full_one(kind):
    values, times, keys = with_fault(kind, 1400)
    # A stated max_gap turns the quick loop off, and this one is what the agent works out by itself.
    assert recorded(values, times, **keys).status() == recorded(values, times, max_gap=0.1, **keys).status()
