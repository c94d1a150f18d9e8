import math
import tomllib

import numpy as np
import pytest

from shm_agent.common.errors import ShmError
from shm_agent.studies.fit import fit_curve
from tests.members.examples import BRACE, member
from tests.studies.cli import EXAMPLES, command, document

SAXEY = EXAMPLES / "saxey-2020-tests.csv"
# On Δε = 0.2·N^−0.5.
RANGES, CYCLES = np.array([0.005, 0.01, 0.02, 0.04]), np.array([1600, 400, 100, 25])


def equation_5(cycles):
    return 0.0065 * cycles**-0.126 + 0.1905 * cycles**-0.540


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def results(tmp_path, header, strains=RANGES, lives=CYCLES, name="tests.csv"):
    rows = (f"{strain},{life}\n" for strain, life in zip(strains, lives, strict=True))
    (tmp_path / name).write_text(f"{header}\n{''.join(rows)}", encoding="utf-8")
    return tmp_path / name


def loaded(printed):
    """The curve of a member whose table ends in what `fit` printed."""
    return member(BRACE | tomllib.loads(f"[[members]]\n{printed}")["members"][0]).curve


def test_saxeys_tests_give_a_config_within_a_quarter_of_equation_5(tmp_path):
    result = command("fit", SAXEY)
    curve = loaded(result.stdout)
    cycles = np.geomspace(9.8, 2850, 50)
    assert equation_5(cycles[[0, -1]]) == pytest.approx([0.06, 0.005], rel=0.01)
    assert curve.cycles_to_failure(equation_5(cycles)) == pytest.approx(cycles, rel=0.25)
    assert curve.info.tested_range == (0.00509, 0.05855)
    assert curve.info.scatter.log_sd == pytest.approx(0.21, abs=0.05)
    assert "11 used" in result.stderr
    assert (tmp_path / "saxey-2020-tests-fit.png").read_bytes().startswith(b"\x89PNG")


def test_two_terms_are_found_where_the_results_bend():
    cycles = np.geomspace(10, 1e6, 8)
    assert np.ravel(fit_curve(equation_5(cycles), cycles).terms) == pytest.approx(
        [0.0065, -0.126, 0.1905, -0.540], rel=1e-3
    )
    assert len(fit_curve(equation_5(cycles), cycles, 1).terms) == 1


@pytest.mark.parametrize("term_count", [None, 2])
def test_scatter_about_a_straight_line(term_count):
    # Each level has one life e^0.2 too long and one as much too short: sd = √(8 × 0.04/6).
    fit = fit_curve(np.tile(RANGES, 2), np.r_[CYCLES * math.exp(0.2), CYCLES * math.exp(-0.2)], term_count)
    assert fit.terms == ((0.2, -0.5),)
    assert (fit.scatter.median, fit.scatter.log_sd) == (1, 0.231)


@pytest.mark.parametrize(
    ("header", "strain_factor", "life_factor", "flags"),
    [
        ("Strain amplitude (%),Reversals", 50, 2, ""),
        ("strain_amplitude_pct,half_cycles", 50, 2, ""),
        ("Δε (mm/mm),Full cycles", 1, 1, ""),
        ("Δε/2 (µε),2Nf", 5e5, 2, ""),
        ("Amplitude %,N", 50, 1, "--life cycles"),
        ("strain,Nf", 0.5, 1, "--measure amplitude --unit ratio --life cycles"),
        (
            "a,b",
            100,
            2,
            "--measure range --unit percent --life reversals --strain-column a --life-column 2",
        ),
    ],
)
def test_every_convention_gives_the_same_curve(tmp_path, header, strain_factor, life_factor, flags):
    path = results(tmp_path, header, RANGES * strain_factor, CYCLES * life_factor)
    fitted = document("fit", path, "-o", "plot.svg", *flags.split())
    assert fitted["terms"] == [[0.2, -0.5]]
    assert fitted["scatter"] is None


@pytest.mark.parametrize(
    ("header", "strains", "lives", "flags", "message"),
    [
        ("strain (%),cycles", RANGES * 100, CYCLES, "", "--measure range or --measure amplitude"),
        ("strain range,cycles", RANGES, CYCLES, "", "--unit percent or --unit ratio"),
        ("strain range (%),Nf", RANGES * 100, CYCLES, "", "--life cycles or --life reversals"),
        ("range (%),cycles", RANGES * 100, CYCLES, "--measure amplitude", "means --measure range"),
        ("stress range (MPa),cycles", RANGES * 1e4, CYCLES, "", "--strain-column"),
        ("range (mm),cycles", RANGES * 100, CYCLES, "--strain-column 1 --unit percent", "not total strain"),
        ("range,cycles", RANGES * 100, CYCLES, "--unit ratio", "0.5, which as ratio is no strain"),
        ("range,cycles", RANGES * 10, CYCLES * 1000, "--unit ratio", "fits no brace or panel"),
        ("range (%),cycles", RANGES * 100, [1600, 400, 0, 25], "", "holds 0, which is no life"),
        ("range (%),cycles", RANGES * 100, CYCLES[::-1], "", "no fatigue curve"),
        ("range (%),cycles", RANGES * 100, ["many"] * 4, "", "holds no plain numbers"),
        ("range (%),cycles", [1, 1.01, 1.02], [400, 380, 420], "", "there are 3 at 1"),
        ("range (%),cycles", RANGES * 100, CYCLES, "--terms 2", "needs 6 tests"),
        ("range (%),cycles", RANGES * 100, CYCLES, "--plot tests.csv", "must end in"),
        ("range (%),cycles", RANGES * 100, CYCLES, "--plot absent/plot.svg", "cannot write"),
    ],
)
def test_nothing_is_guessed(tmp_path, header, strains, lives, flags, message):
    with pytest.raises(ShmError, match=message):
        command("fit", results(tmp_path, header, strains, lives), *flags.split())


def test_an_incomplete_row_is_reported_and_a_files_name_stays_text(tmp_path):
    name = 'a "b" $\\c$.csv'
    path = results(tmp_path, "range (%),cycles", [*RANGES * 100, 0.2], [*CYCLES, "n/a"], name)
    printed = command("fit", path, "-o", "plot.svg").stdout
    assert "lack of a strain or a life: 1" in printed
    assert loaded(printed).info.source == f"Fitted to 4 tests in {name}"
