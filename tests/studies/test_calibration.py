import tomllib

import pytest

from shm_agent.common.errors import ShmError
from tests.members.examples import BRACE, PANEL, member
from tests.studies.cli import command, document

SAXEY = ("--model", "brb-saxey")


@pytest.fixture
def results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(*rows):
        lines = ["strain amplitude (%),cycles", *(f"{size:.2f},{cycles}" for size, cycles in rows)]
        (tmp_path / "tests.csv").write_text("\n".join(lines))
        return tmp_path / "tests.csv"

    return write


def test_a_makers_few_tests_give_a_config_that_the_member_takes(results):
    # On Saxey's curve these score 1.17, 1.30, 1.41, 0.68 and 0.71: a geometric mean of 1.01.
    path = results((1, 111), (2, 29), (3, 14), (3.5, 5), (4, 4))
    brace = member(BRACE | tomllib.loads(command("fit", path, *SAXEY).stdout))
    assert brace.curve.life_factor == pytest.approx(1.01, abs=0.006)
    assert (brace.scatter.median, brace.scatter.log_sd) == (1, pytest.approx(0.346, abs=0.005))
    assert path.with_name("tests-fit.png").stat().st_size > 10_000


def test_plain_steel_needs_the_tenth_that_wei_found(results):
    # Wei's Table 1 has 211.6 and 40.9 cycles at these amplitudes.
    found = document("fit", results((2, 29), (4, 4)), "--model", "a36-coffin-manson")
    assert found["life_factor"] == pytest.approx((29 / 211.6 * 4 / 40.9) ** 0.5, abs=0.001)


def test_tests_that_happen_to_agree_promise_no_small_scatter(results):
    two = document("fit", results((1, 47), (1, 48)), *SAXEY)
    assert (two["measured_log_sd"], two["scatter"]["log_sd"]) == (pytest.approx(0.015, abs=0.001), 0.21)
    one = document("fit", results((1, 47.25)), *SAXEY)
    assert (one["life_factor"], one["scatter"]) == (0.5, None)
    assert "outside the range" in document("fit", results((4, 4)), *SAXEY)["notes"][-1]


def test_a_panel_gets_a_probability_from_its_makers_tests(results):
    flags = "--model", "shear-panel-tamai", "--slenderness", 0.2055
    config = document("fit", results((5, 45.3 / 2), (5, 45.3 * 2)), *flags)["config"]
    panel = member(PANEL | tomllib.loads(config))
    assert (panel.curve.life_factor, panel.scatter.log_sd) == pytest.approx((1, 0.98), abs=0.005)


@pytest.mark.parametrize(
    ("row", "flags", "words"),
    [
        ((1, 100), ("--model", "saxy"), "choose from"),
        ((1, 100), ("--model", "shear-panel-tamai"), "go together"),
        ((1, 100), (*SAXEY, "--terms", 1), "leave out"),
        ((1, 1e6), SAXEY, "times as long"),
        ((0.3, 1e4), ("--model", "aluminium-6061-t6"), "no damage"),
        ((1, 100), (), "with --model"),
    ],
)
def test_a_slip_is_named(results, row, flags, words):
    with pytest.raises(ShmError, match=words):
        command("fit", results(row), *flags)
