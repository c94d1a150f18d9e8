import json
import re

import numpy as np
import pytest

from shm_agent import __version__
from shm_agent.agent.actions import apply
from shm_agent.agent.assessment import assess_into, offline
from shm_agent.agent.overview import overview
from shm_agent.common.errors import ShmError
from shm_agent.common.records import Changes, Event, Fault, HistoryPoint
from shm_agent.common.samples import Block
from shm_agent.monitor.life import LONGEST
from shm_agent.report import wording
from shm_agent.report.output import write_whole
from shm_agent.report.write import write_report
from shm_agent.settings import load_settings
from shm_agent.store.requests import Request
from shm_agent.store.store import Store
from shm_agent.store.tables import EventTable, FaultTable
from tests.agents import brace, command, write_config
from tests.report.sites import MARKUP, MARKUP_ID, Report, counting, feed, report_of
from tests.shared import shared_file
from tests.signals import RATE, START, earthquake, quiet, saxey_damage

DAY = 86400


@pytest.fixture(scope="module")
def report(site_config):
    return report_of(site_config)


def test_members_are_ranked_by_urgency(report):
    assert [(name, member["verdict"]) for name, member in report.members.items()] == [
        ("worn", "replace"),
        ("patchy", "insufficient-data"),
        (MARKUP_ID, "insufficient-data"),
        ("tired", "inspect"),
        ("alloy", "reuse"),
        ("sound", "reuse"),
    ]
    places = [report.opening.partition("most urgent first")[2].index(name) for name in report.members]
    assert places == sorted(places)


def test_json_holds_each_member_object_whole(report, site_config):
    for status in overview(load_settings(site_config))["members"]:
        assert status.items() <= report.members[status["id"]].items()
    patchy = report.members["patchy"]
    assert [event["faults"] for event in patchy["event_log"]] == [["gap"]]
    (gap,) = patchy["fault_log"]
    assert (gap["start"] - START, gap["end"] - START) == pytest.approx((14, 18), abs=0.02)
    assert report.data["audit"][0]["note"] == MARKUP


def test_a_member_shows_what_an_engineer_checks(report):
    text, after = report.text["worn"], 0.52 + saxey_damage(earthquake())
    assert f"Damage 0.520 before, {after:.3f} after" in text
    for expected in (
        *report.members["worn"]["reasons"],
        *report.members["worn"]["notes"],
        *("Event 1, 2026-01-01", "Damage over time", "Cycles against the curve", "Hysteresis in event 1"),
        *("Saxey et al. 2020", "Mean strain is ignored", "gussets", "welds", "bolts", "casing"),
        "Years need 30 days",
    ):
        assert expected in text
    assert "Hysteresis" not in report.text["tired"]


def test_it_ends_with_the_audit_trail_and_room_to_sign(report, site_config):
    for expected in ("re-zeroed", "policy", "Signature", __version__, load_settings(site_config).digest()):
        assert expected in report.closing


def test_doubt_is_shown_wherever_the_number_is(report):
    bound = f"≥ {report.members['patchy']['damage']:.3f}"
    assert bound in report.opening
    for expected in (bound, "1 − damage ≤", "Shaded: a gap in the data", "fracture now not known"):
        assert expected in report.text["patchy"]
    assert report.opening.count("indicative") == 1
    for expected in ("Remaining life, on an", "Miner sum, on an", "cycles to failure, on an"):
        assert f"{expected} indicative curve" in report.text["alloy"]
    assert not {"≥", "≤", "indicative"} & set(report.text["tired"].split())


def test_without_state_nothing_is_cleared_and_none_is_made(tmp_path):
    report = report_of(write_config(tmp_path, [brace("a", prior_damage=0.1)]))
    assert "can clear no member" in report.opening
    assert (report.members["a"]["verdict"], report.members["a"]["damage"]) == ("insufficient-data", 0.1)
    assert not (tmp_path / "state").exists()


def test_an_earthquake_that_a_member_missed_is_among_its_events(tmp_path):
    with counting(config := write_config(tmp_path, [brace("missed"), brace("witness")])) as runner:
        feed(runner, "witness", np.r_[earthquake(), quiet(15)])
        feed(runner, "missed", quiet(5))
        feed(runner, "missed", quiet(5), START + 60)
    assert "unknown not recorded here; a gap in the data" in report_of(config).text["missed"]


def test_open_and_sparse_members(tmp_path):
    config = write_config(tmp_path, [brace(name) for name in ("open", "single", "flat")])
    with counting(config) as runner:
        feed(runner, "open", earthquake()[: 16 * RATE])
        feed(runner, "single", [1.0])
        feed(runner, "flat", np.zeros(500))
    report = report_of(config)
    assert "The event is still open" in report.text["open"]
    assert "1 sample counted" in report.text["single"]
    assert "No event has been recorded" in report.text["flat"]


def test_an_evicted_waveform_is_explained(tmp_path):
    config = write_config(tmp_path, [brace("a")], waveform_cap="0 MB")
    with counting(config) as runner:
        feed(runner, "a", earthquake())
    assert "its waveform is no longer stored" in report_of(config).text["a"]


def test_years_of_history_show_the_events_that_matter(tmp_path):
    config = write_config(tmp_path, [brace("a")])
    events = {
        n: Event(n, START - n * DAY, START - n * DAY + 9, 0.0, 1e-6, open=False) for n in range(10, 3010)
    }
    events[500].damage_added, events[900].faults, events[900].doubted = 0.123, ["stuck"], True
    faults = {n: Fault(n, "spike", START - n * DAY + 99, START - n * DAY + 99, 1) for n in range(1, 4001)}
    history = [HistoryPoint(START - hours * 3600.0, 0.0) for hours in range(1, 70_000)]
    with counting(config) as runner:
        feed(runner, "a", earthquake())
    settings = load_settings(config)
    with Store.for_counting(settings.state_dir) as store, store.transaction():
        EventTable(store, "a").write(events.values(), [])
        FaultTable(store, "a").write(faults.values(), [])
        store.journal.add_history("a", 1, Changes(history=history))
    write_report(settings, tmp_path / "report.html")  # No record bears these out, so none is examined.
    report = Report(tmp_path / "report.html")
    for expected in ("0.123", "a stuck sensor", "Event 1, 2026", "2,991 other events", "3,992 other faults"):
        assert expected in report.text["a"]
    assert len(report.members["a"]["event_log"]) == 3001
    assert len(report.html) < 60_000


def test_a_year_of_gusts_neither_hides_the_earthquake_nor_fills_the_page(tmp_path):
    config, shock = write_config(tmp_path, [brace("a")]), earthquake(60)
    with counting(config) as runner:
        for day in range(-300, 65, 5):
            feed(runner, "a", earthquake(2) if day else shock, START + day * DAY)
            runner.wind_up()
            while runner.work():
                pass
    report = report_of(config)
    member, text = report.members["a"], report.text["a"]
    assert member["routine_days"]
    assert member["damage"] - member["damage_before"] == pytest.approx(saxey_damage(shock), rel=0.01)
    assert "72 routine events" in text
    assert re.findall(r"Event (\d+), 20", text) == ["61"]
    assert report.html.count('<th data-title="Event">') == 2


def test_small_cycles_are_drawn_against_the_curve_that_governs(tmp_path):
    config = write_config(tmp_path, [brace("a", detail_category="36 MPa")])
    with counting(config) as runner:
        feed(runner, "a", np.r_[quiet(5), 2 * np.sin(np.arange(20_000) * np.pi / 20), quiet(20)])
    text = report_of(config).text["a"]
    for expected in ("High-cycle sum, the larger", "failure on the high-cycle curve", "category 36 MPa"):
        assert expected in text


def test_struck_samples_are_owned_up_to(tmp_path):
    config = write_config(tmp_path, [brace("a")])
    with counting(config) as runner:
        feed(runner, "a", earthquake())
        apply(runner, Request("strike", "a", MARKUP_ID, "a ladder", start=START + 1, end=START + 3), 0.0)
        apply(runner, Request("earthquake", by="owner", start=START + 15), 0.0)
    report = report_of(config)
    assert f"00:00:03 UTC were struck from the count by {MARKUP_ID}. Why: a ladder" in report.text["a"]
    assert "The whole site" in report.closing


def test_before_means_before_the_latest_earthquake_and_its_aftershocks(tmp_path):
    config = write_config(tmp_path, [brace("a")])
    old, main, after = earthquake(60, seed=2), earthquake(50), earthquake(10, seed=3)
    with counting(config) as runner:
        for values, days in ((old, -100), (main, 0), (after, 2), (earthquake(3), 30)):
            feed(runner, "a", values, START + days * DAY)
    assert report_of(config).members["a"]["damage_before"] == pytest.approx(saxey_damage(old), rel=1e-3)


def test_a_replaced_member_starts_a_clean_page(tmp_path):
    config = write_config(tmp_path, [brace("a")])
    with counting(config) as runner:
        feed(runner, "a", earthquake())
        runner.commit_all(0.0)
        apply(runner, Request("replace", "a"), 0.0)
    report = report_of(config)
    assert f"replaced at a damage of {saxey_damage(earthquake()):.3f}" in report.text["a"]
    assert report.members["a"]["event_log"] == []


def test_a_config_that_the_state_does_not_rest_on_is_pointed_out(tmp_path):
    with counting(write_config(tmp_path, [brace("a"), brace("gone")])) as runner:
        feed(runner, "a", earthquake())
    report = report_of(write_config(tmp_path, [brace("a", model="a36-swt")]))
    assert "the model from brb-saxey to a36-swt" in report.text["a"]
    assert "The state also holds gone" in report.opening


@pytest.mark.parametrize(("timing", "axis"), [({}, "Row"), ({"start": 0.0, "step": 0.01}, "Time, s")])
def test_a_recording_keeps_its_own_time_base(tmp_path, timing, axis):
    settings = load_settings(write_config(tmp_path, [brace("a"), brace("other")]))
    assess_into(tmp_path, offline(settings, {"a"}), [{"a": Block(earthquake(), **timing)}])
    source = tmp_path / "test.csv"
    write_report(settings, tmp_path / "a.html", folder=tmp_path, members=["a"], recordings=[source])
    report = Report(tmp_path / "a.html")
    assert list(report.members) == ["a"]
    assert "From test.csv" in report.opening
    assert f"{axis} Deformation, mm" in report.text["a"]
    assert "UTC" not in report.text["a"]


def test_a_fractured_brace_is_promised_no_life(tmp_path):
    member = brace("a", unit="in", yield_length="176 in", yield_strain=0.251 / 176, force_unit="kip")
    recording, config = shared_file("data/brb_PC160.csv"), write_config(tmp_path, [member])
    done = command(
        "assess", recording, "-c", config, "--column", "Deformation[in]", "-o", tmp_path / "a.html"
    )
    assert done.returncode == 0, done.stderr
    text = Report(tmp_path / "a.html").text["a"]
    for expected in ("Replace", "0.621", "Sign of fracture row 33,6", "Hysteresis"):
        assert expected in text
    assert "Probability of fracture" not in text


@pytest.mark.parametrize(
    ("years", "days", "shown", "seasonal"),
    [(LONGEST, 400, "no measurable wear", False), (1234.5, 45, "1,200", True), (2.34, 45, "2.3", True)],
)
def test_years_say_what_they_rest_on(report, years, days, shown, seasonal):
    status = report.members["sound"] | {"years_left": years, "years_basis_days": days}
    assert dict(wording.life_rows(status))["Years at the present rate"] == shown
    basis = wording.years_basis(status, 30 * DAY)
    assert f"{days} days" in basis
    assert ("season" in basis) == seasonal


def test_command_prints_json_and_writes_files(site_config, tmp_path):
    alone = command("report", "--config", site_config, "--json")
    both = command("report", "--config", site_config, "--json", "-o", tmp_path / "only.json")
    assert json.loads(alone.stdout)["members"] == json.loads(both.stdout)["members"]
    assert [path.name for path in tmp_path.iterdir()] == ["only.json"]
    command("report", "--config", site_config, "--html-only", "-o", tmp_path / "page.html")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["only.json", "page.html"]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("agent.toml", "must end in .html"),
        ("state/state.db", "must end in .html"),
        ("link.html", "link to another kind"),
        ("recording.html", "is an input"),
        ("notes.html", "is no report"),
        ("folder.html", "is a folder"),
        ("absent/report.html", "there is no folder"),
        ("long" * 80 + ".html", "cannot be written"),
    ],
    ids=lambda value: value[:20],
)
def test_nothing_but_a_report_is_overwritten(tmp_path, output, message):
    config = write_config(tmp_path, [brace("a")])
    with counting(config):
        pass
    (tmp_path / "link.html").symlink_to(tmp_path / "state" / "state.db")
    (tmp_path / "recording.json").write_text("1\n2\n")
    (tmp_path / "notes.json").write_text("{}")
    (tmp_path / "folder.html").mkdir()

    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    before = files()
    with pytest.raises(ShmError, match=message):
        write_report(load_settings(config), tmp_path / output, recordings=[tmp_path / "recording.json"])
    assert files() == before


def test_a_full_disk_leaves_the_earlier_report_whole(tmp_path):
    def parts():
        yield b"half"
        raise OSError(28, "No space left on device")

    (earlier := tmp_path / "report.html").write_text("earlier")
    with pytest.raises(ShmError, match="No space left"):
        write_whole(earlier, parts())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
