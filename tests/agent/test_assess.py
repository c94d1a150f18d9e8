"""`assess` on real recordings. The expected values are by the rainflow package and a root finder."""

import json

import pytest

from tests.agents import brace, command, write_config
from tests.shared import shared_file

KIP_INCH = 4.4482216152605 * 0.0254  # kJ


def assess(folder, name, *flags, **keys):
    config = write_config(folder, [brace("a", **keys)])
    result = command("assess", shared_file(f"data/{name}"), "--config", config, "--json", *flags)
    assert result.returncode == 0, result.stderr
    assert not (folder / "state").exists()
    return json.loads(result.stdout)


@pytest.mark.parametrize("flags", [(), ("--rate", 200)])
def test_the_brace_that_fractured(tmp_path, flags):
    status = assess(
        tmp_path, "brb_PC160.csv", *flags, yield_length="176 in", yield_strain=0.251 / 176, gate="0 mm"
    )
    assert (status["verdict"], status["samples"], status["dropped"]) == ("replace", 34_100, {})
    assert status["low_cycle_damage"] == pytest.approx(0.62091, abs=5e-6)
    assert status["cumulative_inelastic"] == pytest.approx(1063.0, abs=0.05)
    assert status["energy_kj"] / KIP_INCH == pytest.approx(48_070, abs=1)
    assert (status["events_left"], status["fracture_probability"]) == (0, None)
    assert status["fracture_sign"]["sample"] == pytest.approx(33_638, abs=5)


def test_the_brace_that_did_not(tmp_path):
    status = assess(
        tmp_path, "brb_PC250.csv", yield_length="179.4 in", yield_strain=0.255 / 179.4, gate="0 mm"
    )
    assert status["low_cycle_damage"] == pytest.approx(0.24736, abs=5e-6)
    assert status["energy_kj"] / KIP_INCH == pytest.approx(29_853, abs=1)
    assert status["fracture_sign"] is None


def test_daily_thermal_cycles_raise_no_event(tmp_path):
    status = assess(tmp_path, "zion_crackmeter_TOA5.dat", "--column", "Disp_Lower")
    assert (status["samples"], status["events"], status["verdict"]) == (5753, 0, "reuse")


def test_a_blocked_laser_is_flagged_and_never_counts(tmp_path):
    status = assess(
        tmp_path, "catman_openLAB_bridge.txt", "--column", "LWA_4 CH=45", range=["-50 mm", "50 mm"]
    )
    assert status["dropped"]["clipping"] + status["samples"] == 10_398
    assert status["faults"].keys() == {"clipping", "gap"}
    assert status["max_range"] * 3800 < 50
    assert status["verdict"] == "insufficient-data"
