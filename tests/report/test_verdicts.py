"""The verdicts on a terminal and as CSV."""

import csv
import io

import pytest

from shm_agent.agent.overview import overview
from shm_agent.report.table import explanations, what_needs_doing
from shm_agent.settings import load_settings
from tests.agents import brace, command, write_config
from tests.report.sites import MARKUP, MARKUP_ID
from tests.signals import START


@pytest.fixture
def sound(site_config):
    return next(
        status for status in overview(load_settings(site_config))["members"] if status["id"] == "sound"
    )


def text(lines):
    return "\n".join(line.plain for line in lines)


def test_status_opens_with_what_needs_doing(site_config):
    lines = command("status", "--config", site_config).stdout.splitlines()
    assert lines[:4] == [
        "To do",
        "  Replace: worn.",
        f"  Recover the missing data, or inspect: patchy and {MARKUP_ID}.",
        "  Inspect: tired.",
    ]


def test_a_sound_site_needs_nothing_unless_its_service_or_a_sensor_does(sound):
    agent = {"time": START, "problems": []}
    assert text(what_needs_doing([sound], agent, START + 60)) == "Nothing needs doing.\n"
    assert "Check that the service runs" in text(what_needs_doing([sound], agent, START + 3600))
    assert "Agent: no broker" in text(what_needs_doing([sound], agent | {"problems": ["no broker"]}, START))
    assert "moves freely" in text(what_needs_doing([sound | {"active_faults": ["stuck"]}], agent, START))
    many = [sound | {"id": f"m{n}", "remedies": ["Tighten the mount."]} for n in range(200)]
    shown = text(what_needs_doing(many, agent, START))
    assert shown.count("Tighten") == 1
    assert "m11 and 188 more: Tighten the mount." in shown


def test_what_bears_on_the_damage_is_said(sound):
    status = sound | {"partner": "twin", "partner_estimate": 0.4321, "clock_offset": -61.0, "set_aside": 1200}
    status |= {"struck": [{"start": START, "end": START + 60, "by": "site team", "note": "a hammer"}]}
    status |= {"governs": "high-cycle", "damage": 0.25, "low_cycle_damage": 0.002, "high_cycle_damage": 0.25}
    status |= {"estimated": True, "fracture_probability": 3e-65}
    shown = text(explanations([status], figures=True))
    for expected in (
        *("sound (estimated)", "twin suggests a damage of about 0.432", "61 s behind", "1,200"),
        "to 2026-01-01 00:01:00 UTC were struck from the count by site team. Why: a hammer",
        "Low-cycle sum: 0.002. High-cycle sum, the larger: 0.250.",
        "Small cycles do most of the damage",
        "Probability of fracture now: below 0.1 %.",
    ):
        assert expected in shown


def test_both_commands_give_the_same_verdicts_as_csv(site_config, tmp_path):
    printed = command("status", "--config", site_config, "--csv").stdout
    assert command("report", "--config", site_config, "--csv").stdout == printed
    for _ in range(2):
        assert command("report", "--config", site_config, "-o", tmp_path / "v.CSV").returncode == 0
    assert (tmp_path / "v.CSV").read_text(encoding="utf-8-sig") == printed
    rows = {row["id"]: row for row in csv.DictReader(io.StringIO(printed))}
    assert list(rows) == ["worn", "patchy", MARKUP_ID, "tired", "alloy", "sound"]
    assert (rows["patchy"]["lower_bound"], rows["sound"]["description"]) == ("true", MARKUP)
    for status in overview(load_settings(site_config))["members"]:
        row = rows[status["id"]]
        assert (row["verdict"], float(row["damage"])) == (status["verdict"], status["damage"])


def test_a_spreadsheet_gets_text_as_text(tmp_path):
    config = write_config(tmp_path, [brace("=1*2", topic="a", storey="-1", description='@Süd,\n"x"')])
    command("report", "--config", config, "-o", output := tmp_path / "v.csv")
    assert output.read_bytes().startswith(b"\xef\xbb\xbf")
    (row,) = csv.DictReader(io.StringIO(output.read_text(encoding="utf-8-sig")))
    assert (row["id"], row["storey"], row["description"]) == ("'=1*2", "'-1", '\'@Süd,\n"x"')


@pytest.mark.parametrize(
    ("name", "option", "message"),
    [
        ("braces.csv", "--csv", "is no list of verdicts"),
        ("a.html", "--csv", ".csv"),
        ("a.csv", "--json", "choose one"),
    ],
)
def test_no_other_file_is_overwritten_by_the_verdicts(site_config, tmp_path, name, option, message):
    (schedule := tmp_path / "braces.csv").write_text("id,topic\n")
    done = command("report", "--config", site_config, option, "-o", tmp_path / name)
    assert done.returncode == 2
    assert message in done.stderr
    assert (list(tmp_path.iterdir()), schedule.read_text()) == ([schedule], "id,topic\n")
