import json
from dataclasses import replace

import pytest

from shm_agent.fatigue import catalogue
from shm_agent.members import build, panel
from shm_agent.studies.checks import PaperFigure
from tests.studies.cli import command, document


def test_every_figure_is_reproduced():
    report = document("validate")
    assert [check["name"] for check in report["checks"] if not check["passed"]] == []
    assert len({check["source"] for check in report["checks"]}) == 4
    assert any("A4, B4 and C4" in gap for gap in report["not_reproduced"])


def test_a_figure_is_printed_beside_the_papers():
    result = command("validate")
    row = next(line for line in result.stdout.splitlines() if "D of C2" in line)
    computed, paper = row.split("C2")[1].split()[:2]
    assert (float(computed), paper) == (pytest.approx(1.405, abs=5e-4), "1.41")
    assert "Cannot be reproduced" in result.stdout


def test_a_wrong_curve_is_a_miss(monkeypatch):
    right = catalogue.curve

    def too_long_lived(name, **options):
        curve = right(name, **options)
        return replace(curve, life_factor=1.05) if name == "brb-saxey" else curve

    monkeypatch.setattr(catalogue, "curve", too_long_lived)
    result = command("validate")
    assert result.exit_code == 1
    assert "MISS" in result.stdout


def test_a_wrong_geometry_is_a_miss(monkeypatch):
    monkeypatch.setattr(panel, "MODULUS", 200e9)
    result = command("validate", "--json")
    assert result.exit_code == 1
    missed = [check["name"] for check in json.loads(result.stdout)["checks"] if not check["passed"]]
    assert "240 mm panel: x" in missed


def test_not_a_number_is_a_miss():
    assert not PaperFigure("any", float("nan"), 1.0, 0.1).passed


def test_every_outside_failure_has_reached_replace_and_says_what_was_fitted_to_it(tmp_path):
    failures = document("validate", "--plot", tmp_path / "plot.svg")["outside_failures"]
    assert [test["reached_replace"] for test in failures] == [True] * 17
    assert [test["fitted"] for test in failures] == ["scatter"] * 8 + [None] * 5 + ["detail_category"] * 4
    damages = [test["damage"] for test in (*failures[:8], *failures[13:])]
    by_peer = [1.17, 1.29, 1.38, 0.65, 0.66, 1.48, 1.19, 0.73, 1.35, 0.99, 1.06, 0.81]
    assert damages == pytest.approx(by_peer, abs=0.007)
    assert "6060-T6" in (tmp_path / "plot.svg").read_text()


def test_without_the_high_cycle_sum_four_broken_braces_are_missed(monkeypatch):
    monkeypatch.setattr(build, "DEFAULT_DETAIL_CATEGORY", 500e6)
    result = command("validate")
    assert (result.exit_code, result.stdout.count("MISS")) == (1, 4)
    assert "13 of 17" in result.stdout
