"""Through `assess`: a broken member never reads "reuse", and a sound one is not condemned."""

import json

import numpy as np
import pytest
from scipy.stats import lognorm

from tests.agent.test_assess import assess
from tests.agents import brace, command, write_config
from tests.monitor.test_force import CYCLE, SOUND, WAVES


def assess_values(folder, millimetres, rate, member, force=None):
    columns = {"time (s)": np.arange(len(millimetres)) / rate, "displacement (mm)": millimetres}
    columns |= {} if force is None else {"force (kN)": force}
    rows = np.column_stack(list(columns.values()))
    np.savetxt(folder / "record.csv", rows, "%.6f", ",", header=",".join(columns), comments="")
    result = command("assess", folder / "record.csv", "--config", write_config(folder, [member]), "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_a_brace_that_failed_in_compression(tmp_path):
    status = assess(tmp_path, "brb_PC3SB.csv.gz", yield_length="1981 mm", yield_strain=0.00138)
    assert status["fracture_sign"]["sample"] == pytest.approx(51_800, abs=100)
    assert (status["verdict"], status["governs"]) == ("replace", "low-cycle")
    assert any("compression fell" in reason for reason in status["reasons"])


@pytest.mark.parametrize(("name", "length"), [("PC750A", 4679), ("PC1200B", 4605)])
def test_intact_braces_end_without_a_sign(tmp_path, name, length):
    status = assess(tmp_path, f"brb_{name}.csv.gz", yield_length=f"{length} mm", yield_strain=0.00131)
    assert status["fracture_sign"] is None
    assert any("full strength had returned" in reason for reason in status["reasons"]) == (name == "PC750A")
    assert status["verdict"] != "reuse"


def test_a_panel_fails_at_nine_tenths_of_its_strength(tmp_path):
    size = {"height": "240 mm", "width": "240 mm", "thickness": "12 mm", "steel": "LY235"}
    panel = {key: value for key, value in brace("a").items() if not key.startswith("yield")}
    panel |= size | {"model": "shear-panel-tamai"}
    force = SOUND / 1e3 * np.interp(np.floor(CYCLE), [3, 25], [1, 0.85])
    status = assess_values(tmp_path, 120 * WAVES, 100, panel, force)
    assert (status["verdict"], status["high_cycle_damage"]) == ("replace", None)
    assert any("shear force fell" in reason for reason in status["reasons"])
    assert any("no high-cycle check" in note for note in status["notes"])


def test_maedas_brace_that_broke_without_yielding(tmp_path):
    swings = 0.00085 * 2400 * np.sin(np.arange(8 * 63_900 + 1) * np.pi / 4)
    status = assess_values(tmp_path, swings, 16, brace("a", yield_length="2400 mm", yield_strain=0.00126))
    assert (status["verdict"], status["governs"], status["level"]) == ("replace", "high-cycle", "critical")
    sums = [status[key] for key in ("low_cycle_damage", "high_cycle_damage", "damage")]
    assert sums == pytest.approx([0.36, 1.35, 1.35], abs=0.005)
    assert status["fracture_probability"] == pytest.approx(lognorm(0.37, scale=0.92).cdf(1.35), abs=0.005)
    assert any("below its tested range" in note for note in status["notes"])
