"""The picture of the building, the walk through it, and the report of a large site."""

import csv
import re

import numpy as np
import pytest

from shm_agent.agent.overview import overview
from shm_agent.report import places, selection
from shm_agent.report.elevations import draw_building
from shm_agent.report.live import latest_minute
from shm_agent.settings import load_settings
from tests.agents import brace, command, write_config
from tests.report.sites import report_of


@pytest.mark.parametrize(
    "upwards",
    [
        ["-2", "-1", "0", "1", "1.5", "2", "10"],
        ["B2F", "B1F", "1F", "M1F", "2F", "11F", "RF", "PH1"],
        ["Basement", "Lower ground", "Ground floor", "Mezzanine", "First floor", "Second floor", "Roof"],
        ["Level -1", "Level 1", "Level 2", "Level 10"],
        ["L-1", "L-2", "L-10"],
        ["１階", "２階", "１０階"],
        ["G", "1st", "2nd", "3rd", "12th"],
    ],
)
def test_storeys_stand_by_height_however_they_are_listed(upwards):
    for listed in (upwards, upwards[::-1], sorted(upwards)):
        assert places.storeys_upwards(listed) == upwards


def test_storeys_whose_names_tell_no_height_follow_the_config():
    assert places.storeys_upwards(["Parking", "Shops", None, "Flats", "Shops"]) == [
        "Parking",
        "Shops",
        "Flats",
    ]
    assert places.storeys_upwards(["Parking", "1", "Plant", "2"]) == ["Parking", "1", "Plant", "2"]


def building_of(folder, members):
    settings = load_settings(write_config(folder, members))
    return draw_building(settings.members, {status["id"]: status for status in overview(settings)["members"]})


def test_every_member_has_room_of_its_own_or_is_named_as_left_out(tmp_path):
    crowd = [brace(f"crowd{n}", storey=2, line="A") for n in range(40)]
    others = [brace("no-line", storey=1), brace("no-storey", line="A"), brace("top", storey=3, line="A")]
    building = building_of(tmp_path, crowd + others)
    assert [elevation.title for elevation in building.elevations] == ["Line A", "No line given"]
    slots = building.elevations[0].slots
    assert len({(slot.x, slot.y) for slot in slots}) == 41
    top, middle, _ = building.storeys
    assert {slot.status["id"] for slot in slots if slot.y < middle.top} == {"top"}
    assert max(slot.y for slot in slots) < top.height + middle.height
    assert [status["id"] for status in building.unplaced] == ["no-storey"]
    assert building_of(tmp_path, [brace("a"), brace("b", line="A")]) is None


def test_partners_lean_against_each_other(tmp_path):
    bay = {"storey": 1, "line": "A"}
    members = [
        brace("a", **bay),
        brace("b", **bay),
        brace("b2", partner="b", **bay),
        brace("a2", partner="a", **bay),
    ]
    (elevation,) = building_of(tmp_path, members).elevations
    drawn = [(slot.status["id"], slot.rising) for slot in elevation.slots]
    assert drawn == [("a", True), ("a2", False), ("b", True), ("b2", False)]


def test_a_storey_is_a_lower_bound_if_any_member_is(tower_config):
    settings = load_settings(tower_config)
    statuses = {status["id"]: status | {"lower_bound": False} for status in overview(settings)["members"]}
    statuses["2B-left"]["lower_bound"] = True
    *_, second, first = draw_building(settings.members, statuses).storeys
    assert (second.worst["id"][:2], second.worst["lower_bound"], first.worst["lower_bound"]) == (
        "2A",
        True,
        False,
    )


def test_a_large_site_has_pages_only_for_those_that_need_attention(tower_config):
    report = report_of(tower_config)
    due = [name for name, member in report.members.items() if member["verdict"] != "reuse"]
    assert {"1A-left", "2B-left"} <= set(due)
    assert list(report.text) == due
    walk, others = report.opening.partition("Inspection list")[2].split("that can be reused")
    assert re.findall(r"\d+ (\d\w-\w+) Line", walk) == sorted(due)
    assert "Check the sensor" in walk.partition("2B-left")[2]
    assert re.findall(r"(\d\w-\w+) Storey", others) == [name for name in report.members if name not in due]
    targets = re.findall(r' id="(member-\d+)"', report.html)
    assert sorted(targets) == sorted(set(re.findall(r'href="#(member-\d+)"', report.html)))
    assert len(targets) == 32


def test_figures_are_left_out_beyond_the_most_urgent(tower_config, monkeypatch):
    monkeypatch.setattr(selection, "MOST_DRAWN", 1)
    first, *others = report_of(tower_config).text.values()
    assert "Damage over time" in first
    assert not any("Damage over time" in text for text in others)
    assert any("Figures are drawn for the 1 most urgent" in text for text in others)


def test_the_latest_minute_keeps_its_peak_and_breaks_at_a_gap():
    times = np.r_[np.arange(0, 100, 0.01), np.arange(110, 120, 0.01)]
    millimetres = np.zeros(len(times))
    millimetres[[100, 9000, 9999]] = 99.0, 4.0, np.nan
    trace = latest_minute(times, millimetres)
    assert (trace.span, trace.path.count("M")) == (4.0, 2)
    assert "L120 0" in trace.path
    assert latest_minute(np.array([5.0]), np.array([1.0])).newest == 1.0
    assert latest_minute(np.array([0.0, 1, 2, 40, 41]), np.zeros(5)).path.count("M") == 1
    assert latest_minute(np.array([5.0]), np.array([np.nan])) is None


def test_the_report_says_which_sensors_nothing_checks(tmp_path):
    estimated = {key: value for key, value in brace("follower", partner="alone").items() if key != "topic"}
    members = [brace("left"), brace("right", partner="left"), brace("alone"), estimated]
    report = report_of(write_config(tmp_path, members))
    assert report.data["uncompared_members"] == ["alone"]
    assert "alone has no partner" in report.opening
    assert "both partners share cannot be caught" in report.opening
    assert [name for name, text in report.text.items() if "No partner's sensor" in text] == ["alone"]


def test_every_output_marks_the_members_without_a_sensor(tower_config):
    report = report_of(tower_config)
    estimated = {name for name in report.members if name.endswith("right")}
    drawn = re.findall(
        r'<a href="#member-\d+" class="[\w-]+ estimated"[^>]*>\s*<title>([\w-]+):', report.html
    )
    assert set(drawn) == estimated
    assert {name for name, text in report.text.items() if " estimated " in text} == estimated & set(
        report.text
    )
    assert report.opening.count("estimated from the motion of") == 1
    table = command("status", "--config", tower_config).stdout
    assert set(re.findall(r"^([\w-]+) .* est\. ", table, re.MULTILINE)) == estimated
    assert table.count("estimated from the motion of") == 1 + len(estimated & set(report.text))
    rows = csv.DictReader(command("status", "--config", tower_config, "--csv").stdout.splitlines())
    assert {row["id"] for row in rows if row["estimated"] == "true"} == estimated
