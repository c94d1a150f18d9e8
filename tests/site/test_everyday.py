"""Trains, machines, summers and broken sensors: the ten years in which there is no earthquake."""

import numpy as np
import pytest
from scipy.signal import lsim

from shm_agent.agent.assessment import assess
from shm_agent.common.samples import Block
from shm_agent.settings import load_settings
from tests.agent.test_crossings import twin
from tests.agents import brace, write_config
from tests.monitor.test_verdict import PANEL
from tests.shared import shared_file
from tests.signals import START, earthquake, quiet, saxey_damage
from tests.site.bench import LiveSite, messages

QUAKE = earthquake(before=30, after=35)
DAY = 86_400


@pytest.fixture
def assessed(tmp_path):
    def statuses(rate=100, keys=None, **signals):
        members = [{k: v for k, v in brace(name, **keys or {}).items() if v is not None} for name in signals]
        blocks = {name: Block(np.array(values, float), START, 1 / rate) for name, values in signals.items()}
        return {each["id"]: each for each in assess(load_settings(write_config(tmp_path, members)), [blocks])}

    return statuses


def verdicts(statuses):
    return {status["verdict"] for status in statuses.values()}


def machine(millimetres, hertz, seconds=120, rate=50):
    """From peak to peak. It starts after 20 s, and stops 20 s before the end."""
    time = np.arange((seconds + 40) * rate) / rate
    running = np.interp(time, [20, 23, seconds + 17, seconds + 20], [0, 1, 1, 0])
    return millimetres / 2 * running * np.sin(2 * np.pi * hertz * time) + quiet(len(time) / 100) / 2


def ringing(push, hertz, damping, peak, rate=100):
    omega, time = 2 * np.pi * hertz, np.arange(len(push)) / rate
    motion = lsim(([1], [1, 2 * damping * omega, omega**2]), push, time)[1]
    return peak * motion / abs(motion).max() + quiet(len(push) / 100) / 2


def test_a_train_leaves_transducers_and_gauges_sound(assessed):
    """The gauges' strain is turned into the deformation of a core. S33 is broken."""
    with np.load(shared_file("data/measured/railway_truss.npz")) as truss:
        signals = {key: truss[key] * (3800 if key[0] == "S" else 1) for key in truss if key != "rate"}
    found = assessed(250, **signals)
    assert found.pop("S33")["verdict"] != "reuse"
    assert verdicts(found) == {"reuse"}


def test_many_trains_leave_no_residual_deformation(assessed):
    passing = np.interp(np.arange(2000) / 50, [10, 16, 20, 22], [0, 20, 20, 0])
    found = assessed(50, a=np.tile(passing, 30) + quiet(600))["a"]
    assert (found["verdict"], found["events"], found["event_residual_mm"]) == ("reuse", 30, 0)


@pytest.mark.parametrize("damping", [0.1, 0.25])
@pytest.mark.parametrize("hertz", [0.7, 3])
def test_a_pulse_that_dies_at_once_is_no_sensor_that_let_go(assessed, hertz, damping):
    time = np.arange(7000) / 100 - 30
    push = np.sin(2 * np.pi * hertz * time) * (abs(time) < 1 / hertz)
    pulse = ringing(push, hertz, damping, 35)
    assert verdicts(assessed(a=pulse)) == {"reuse"}
    assert verdicts(assessed(a=pulse, b=ringing(push, hertz, damping, 12))) == {"reuse"}


@pytest.mark.parametrize("size", [3, 15, 60])
def test_a_broken_sensor_is_no_witness_against_those_at_rest(assessed, size):
    broken = quiet(90) + 2 * size * np.random.default_rng(0).uniform(-3, 3, 9000) * (
        abs(np.arange(9000) - 4000) < 900
    )
    found = assessed(broken=broken, a=quiet(90, 1), b=quiet(90, 2))
    assert found.pop("broken")["verdict"] != "reuse"
    assert verdicts(found) == {"reuse"}


@pytest.mark.parametrize("fault", ["spike", "gap", "stop"])
def test_a_sensor_with_a_fault_that_makes_no_motion_up_still_shows_another_to_be_dead(assessed, fault):
    at = np.arange(9000)
    witness = {
        "spike": QUAKE + 90 * (at == 3500),
        "gap": np.where(abs(at - 3500) < 100, np.nan, QUAKE),
        "stop": QUAKE.clip(-20, 20),
    }[fault]
    assert assessed(a=quiet(90), b=witness)["a"]["verdict"] == "insufficient-data"


@pytest.mark.parametrize("at", [[3500], [3300, 3710, 4100], [5000, 5001]])
def test_a_wiper_that_drops_out_slowly_enough_to_pass_the_screen_is_flagged(assessed, at):
    values = QUAKE.copy()
    values[at] -= 12
    found = assessed(a=values)["a"]
    assert (found["verdict"], "a spike" in found["reasons"][0]) == ("inspect", True)


def test_a_tone_that_could_be_hum_gives_both_figures_until_the_config_says_which(tmp_path):
    values = machine(1.2, 10.05)
    true, stream = saxey_damage(values), messages(values, rate=50)
    bench = LiveSite(tmp_path, [brace("a"), twin("s", "a")]).deliver(a=stream[:70])
    bench.restart()
    bench.deliver(a=stream[70:])
    status = bench.status("a")
    assert (status["verdict"], status["damage"] < 0.1 * true) == ("inspect", True)
    assert status["damage_with_tone"] == pytest.approx(true, rel=0.35)
    assert (bench.verdicts()["s"], 'tone = "motion"' in status["remedies"][0]) == ("inspect", True)
    bench.do("inspect", "a")
    assert (bench.verdicts()["a"], bench.verify()) == ("inspect", [])
    for tone, damage in (("motion", true), ("hum", status["damage"])):
        bench.restart([brace("a", tone=tone), twin("s", "a")])
        bench.settle()
        found = bench.status("a")
        assert (set(bench.verdicts().values()), found["damage_with_tone"]) == ({"reuse"}, None)
        assert found["damage"] == pytest.approx(damage, rel=0.01)


def test_a_sealed_tone_that_turns_out_to_be_motion_is_added_to_the_damage(tmp_path):
    bench = LiveSite(tmp_path, [brace("a")]).deliver(a=messages(machine(1.2, 10.05), rate=50))
    with_tone = bench.status("a")["damage_with_tone"]
    bench.seal()
    bench.restart([brace("a", tone="motion")])
    bench.settle()
    assert (bench.status("a")["damage"], bench.verify()) == (pytest.approx(with_tone, rel=0.01), [])


def test_hum_too_small_to_do_damage_needs_no_attention(assessed):
    """The cut-off of this core is at 0.75 mm."""
    for millimetres, verdict in ((0.6, "reuse"), (0.9, "inspect")):
        found = assessed(200, a=machine(millimetres, 50.3, rate=200))["a"]
        assert (found["verdict"], found["faults"]) == (verdict, {"hum": 1})


@pytest.mark.parametrize("hertz", [7, 13, 16.3, 23])
def test_a_machine_that_cannot_be_the_mains_is_counted(assessed, hertz):
    values = machine(1.2, hertz)
    assert assessed(50, a=values)["a"]["damage"] == pytest.approx(saxey_damage(values), rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_a_stiff_panel_that_rings_is_counted(assessed, seed):
    random = np.random.default_rng(seed)
    push = np.r_[np.zeros(4000), random.normal(size=6000) * np.hanning(6000), np.zeros(4000)]
    values = ringing(push, 10 + 0.7 * seed, 0.05, 2, rate=200)[::4]
    found, counted = (assessed(50, PANEL | tone, a=values)["a"] for tone in ({}, {"tone": "motion"}))
    assert found["damage"] == pytest.approx(counted["damage"], rel=0.05)


@pytest.mark.parametrize(("seconds", "verdict"), [(10, "insufficient-data"), (30, "reuse")])
def test_data_may_end_in_elastic_vibration_that_has_long_stopped_growing(assessed, seconds, verdict):
    assert assessed(50, a=machine(1.5, 6.1)[: 50 * (23 + seconds)])["a"]["verdict"] == verdict


def test_under_a_year_of_life_is_inspect_and_leaves_room_for_no_event(assessed):
    values = machine(1.5, 6.1)
    found = assessed(50, {"min_history": "1 min"}, a=values)["a"]
    assert (found["verdict"], found["events_left"]) == ("inspect", 0)
    assert found["years_left"] == pytest.approx(0.6 / saxey_damage(values) * 160 / (365.25 * DAY), rel=0.02)
    assert assessed(50, {"min_history": "1 min", "min_years_left": 0}, a=values)["a"]["verdict"] == "reuse"


def test_a_machine_that_comes_after_calm_years_sets_the_rate(assessed):
    """Read each hour, a swing of 5 mm every four hours stands in for it."""
    swings = np.tile([0, 2.5, 0, -2.5], 6 * 7 * 6)
    found = assessed(1 / 3600, a=np.r_[np.zeros(24 * 700), swings])["a"]
    assert found["years_left"] == pytest.approx(0.6 / saxey_damage(swings) * 42 / 365.25, rel=0.05)


def test_wind_and_an_earthquake_add_up(assessed):
    values = np.r_[machine(7, 2.03, 300, rate=100), QUAKE]
    found = assessed(a=values)["a"]
    assert found["damage"] == pytest.approx(saxey_damage(values), rel=1e-3)
    assert found["low_cycle_damage"] == pytest.approx(saxey_damage(values, high_cycle=False), rel=1e-3)
    assert found["damage"] > 1.1 * max(found["low_cycle_damage"], found["high_cycle_damage"])


def test_real_weather_on_a_long_deck_reaches_nobody(tmp_path):
    with np.load(shared_file("data/measured/air_temperature.npz")) as weather:
        celsius = weather["celsius"].astype(float)
    times = np.arange(0, 200 * DAY, 600.0)
    values = -1.08 * (np.interp(times, 3600 * np.arange(len(celsius)), celsius) - celsius[0])
    stream = messages(values + quiet(len(times) / 100), times=times, every=2 * DAY)
    bench = LiveSite(tmp_path, [brace("a", silent_after="9 d")]).deliver(a=stream)
    status = bench.status("a")
    assert (status["verdict"], bench.titles(), abs(values).max() > 19) == ("reuse", [], True)
    assert "too slow to see an earthquake" in status["reasons"][0]


@pytest.mark.parametrize(
    ("weather", "shifts", "verdict"),
    [(25, [0], "reuse"), (25, [-20], "inspect"), (0, [10, 10], "inspect"), (0, [10, -10], "reuse")],
)
def test_the_residual_is_what_earthquakes_left_wherever_the_weather_has_put_it(
    assessed, weather, shifts, verdict
):
    """The limit is at 19 mm."""
    values = np.linspace(0, weather, 20_000)
    for shift in shifts:
        values = np.r_[values, values[-1] + QUAKE / 2 + np.interp(np.arange(9000), [3300, 3800], [0, shift])]
    found = assessed(a=values)["a"]
    assert (found["verdict"], found["event_residual_mm"]) == (verdict, pytest.approx(sum(shifts), abs=0.5))


@pytest.mark.parametrize("size", [1, 7, 100])
@pytest.mark.parametrize(
    ("wrong", "offset", "keys"), [(6, 1000, {}), (40, 77, {}), (20, 1000, {"zero": "1000 mm"})]
)
def test_a_few_wrong_readings_at_boot_are_dropped_and_anchor_nothing(tmp_path, wrong, offset, keys, size):
    values = np.r_[np.zeros(wrong), offset + QUAKE[2000:6500]]
    stream = [(at / 100, Block(values[at : at + size], START + at / 100, 0.01)) for at in range(0, 200, size)]
    rest = len(stream) * size
    bench = LiveSite(tmp_path, [brace("a", **keys)]).deliver(a=stream + messages(values[rest:], rest / 100))
    status = bench.status("a")
    assert (status["verdict"], sum(status["dropped"].values()), bench.verify()) == ("reuse", wrong, [])
    assert (status["damage"], status["residual_mm"]) == (
        pytest.approx(saxey_damage(QUAKE), rel=1e-3),
        pytest.approx(0, abs=0.2),
    )


def test_a_stream_that_is_mostly_dropped_is_never_reuse(assessed):
    for dropped, verdict in ((900, "reuse"), (1100, "insufficient-data")):
        assert assessed(a=np.r_[quiet(10), np.full(dropped, 8190)])["a"]["verdict"] == verdict


@pytest.mark.parametrize(("hertz", "millimetres"), [(2, 1.2), (6, 1.2), (12.3, 3), (31, 2)])
@pytest.mark.parametrize("interference", ["hum", "noise"])
def test_hum_or_noise_hides_no_motion_that_comes_under_it(assessed, interference, hertz, millimetres):
    motion = machine(millimetres, hertz, rate=100)
    hum = 0.25 * np.sin(2 * np.pi * 59.97 * np.arange(len(motion)) / 100)
    values = motion + (hum if interference == "hum" else 10 * quiet(len(motion) / 100, 3))
    found = assessed(100, {"tone": "hum", "yield_length": "3000 mm"}, a=values)["a"]
    assert (interference in found["faults"], found["damage"] > 0.8 * saxey_damage(motion, 3000)) == (
        True,
        True,
    )


@pytest.mark.parametrize("keys", [{"detail_category": "50 MPa"}, {"yield_length": "2500 mm"}])
def test_a_sealed_tone_follows_a_corrected_config(tmp_path, keys):
    damages = []
    for name, before in (("corrected", {}), ("right", keys)):
        bench = LiveSite(tmp_path / name, [brace("a", **before)])
        bench.deliver(a=messages(machine(1.2, 10.05), rate=50)).seal()
        bench.restart([brace("a", tone="motion", **keys)])
        bench.settle()
        damages.append(bench.status("a")["damage"])
    assert damages[0] == pytest.approx(damages[1], rel=0.01)


@pytest.mark.parametrize("sign_of_life", ["blip", "step", "first tremor"])
def test_one_sign_of_life_does_not_make_a_dead_sensor_sound(assessed, sign_of_life):
    at = np.arange(9000)
    dead = {"blip": 0.4 * (at == 3500), "step": 0.3 * (at > 3500), "first tremor": QUAKE * (at < 3025)}
    assert assessed(a=dead[sign_of_life] + quiet(90, 7), b=QUAKE)["a"]["verdict"] == "insufficient-data"


@pytest.mark.parametrize("stop", ["bounces", "gives", "below yield"])
def test_a_stop_need_not_be_perfectly_flat_nor_beyond_yield(assessed, stop):
    flat = QUAKE.clip(-20, 20)
    values = {
        "bounces": flat
        + np.isin(np.arange(9000), flat.argmax() + 1)
        - np.isin(np.arange(9000), flat.argmin() + 1),
        "gives": flat + 0.02 * (QUAKE - flat),
        "below yield": QUAKE.clip(-4, 4),
    }[stop]
    assert "peaks cut flat" in assessed(a=values + quiet(90, 7), b=QUAKE)["a"]["reasons"][0]


def test_an_earthquake_keeps_its_whole_reserve_where_a_long_event_is_cut(assessed):
    values = machine(2, 1.3, 1900)
    values[50 * 1785 :][:4500] += QUAKE[::2]
    found = assessed(50, {"detail_category": "none"}, a=values)["a"]
    assert (found["events"], found["worst_event_damage"]) == (2, pytest.approx(found["damage"], rel=0.01))
