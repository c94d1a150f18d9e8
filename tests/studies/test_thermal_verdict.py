"""`thermal` against what the agent itself makes of the same movements, and against Wei's Tables 5 and 6."""

import json

import numpy as np
import pytest
import rainflow
from scipy.optimize import brentq

from shm_agent.common.errors import ShmError
from tests import agents
from tests.shared import shared_file
from tests.studies.cli import EXAMPLES, command, document

SYNTHETIC = EXAMPLES / "synthetic-temperatures.csv"
PLAIN = "a36-coffin-manson"


def study(*flags):
    return document("thermal", SYNTHETIC, "--model", PLAIN, "--span", "30m", *flags)


def test_replace_comes_at_half_the_life_unless_the_limits_differ():
    for flags, share in (((), 0.5), (("--replace-at", 0.9, "--min-reserve", 0.2), 0.7)):
        (brace,) = study("--brace-length", "1.5m", "--detail-category", "none", *flags)["braces"]
        assert brace["replace_years"][PLAIN] == pytest.approx(share * brace["life_years"][PLAIN])
        assert brace["governs"][PLAIN] == "low-cycle"


@pytest.mark.parametrize(("category", "governs"), [("100 MPa", "high-cycle"), ("none", "low-cycle")])
def test_the_agent_condemns_the_shortest_core_at_the_design_life(tmp_path, category, governs):
    core = study("--detail-category", category)["shortest_before_replace"][PLAIN]["core_length_m"]
    (brace,) = study("--detail-category", category, "--brace-length", f"{2 * core}m")["braces"]
    assert (brace["replace_years"][PLAIN], brace["governs"][PLAIN]) == (pytest.approx(75, rel=1e-3), governs)

    celsius = np.loadtxt(SYNTHETIC, delimiter=",", skiprows=1, usecols=(1, 2)).ravel()
    rows = np.column_stack([43_200 * np.arange(len(celsius)), -celsius * 1.8 * 6e-6 * 30_000])
    np.savetxt(tmp_path / "year.csv", rows, delimiter=",", header="time (s),displacement (mm)", comments="")
    keys = {"model": PLAIN, "yield_length": f"{core} m", "yield_strain": 0.00124, "detail_category": category}
    config = agents.write_config(tmp_path, [agents.brace("a", **keys)])
    status = json.loads(agents.command("assess", tmp_path / "year.csv", "--config", config, "--json").stdout)
    assert (75 * status["damage"], status["governs"]) == (pytest.approx(0.5, rel=0.01), governs)


@pytest.mark.parametrize(
    ("flags", "words"), [(("--min-reserve", 0.6), "new brace"), (("--detail-category", "100"), "has no unit")]
)
def test_a_slip_in_the_limits_is_named(flags, words):
    with pytest.raises(ShmError, match=words):
        command("thermal", SYNTHETIC, *flags)


@pytest.mark.parametrize(("installed", "paper"), [(30, (3320, 252)), (70, (167, 176)), (100, (84, 136))])
def test_the_papers_tables_5_and_6_come_out_without_hysteresis(installed, paper):
    """The explanation in docs/reference/studies.md, by the rainflow package and a root finder."""
    days = np.loadtxt(shared_file("data/memphis_2012.csv"), delimiter=",", skiprows=1, usecols=(-1, -2))
    strains = 6e-6 * (installed - days.ravel()) / 0.03

    def stress(strain):
        return np.sign(strain) * brentq(lambda s: s / 2e5 + (s / 1097) ** (1 / 0.249) - abs(strain), 0, 2000)

    def damage(side):
        return 2 * np.exp(-brentq(lambda log_life: side(np.exp(log_life)), 0, 80))

    def half_cycle_pair(start, end):
        size, stresses = abs(end - start) / 2, (stress(start), stress(end))
        peak, strength = max(stresses), 1014 - np.mean(stresses)
        morrow = damage(lambda n: strength / 2e5 * n**-0.132 + 0.271 * n**-0.451 - size)
        if peak <= 0:
            return 0, morrow
        return damage(lambda n: 1014**2 / 2e5 * n**-0.264 + 274.8 * n**-0.583 - peak * size), morrow

    cycles = [cycle for cycle in rainflow.extract_cycles(strains) if cycle[0]]
    sums = sum(count * np.array(half_cycle_pair(strains[a], strains[b])) for _, _, count, a, b in cycles)
    assert 1 / sums == pytest.approx(paper, rel=0.11)
