"""The report's evidence for each verdict, its verification, and the statements in its audit trail."""

import json
import sqlite3
from contextlib import closing

import pytest

from shm_agent.agent.actions import apply
from shm_agent.agent.assessment import assess_into, offline
from shm_agent.agent.verification import explained
from shm_agent.common.explanation import ExplainedFinding, ExplainedShaking
from shm_agent.common.samples import Block
from shm_agent.report import selection
from shm_agent.report.write import write_report
from shm_agent.settings import load_settings
from shm_agent.store.database import pack, unpack
from shm_agent.store.requests import Request
from tests.agents import brace, command, write_config
from tests.report.sites import MARKUP_ID, Report, counting, feed, report_of
from tests.signals import RATE, START, earthquake, quiet, saxey_damage


def written_by_the_command(config, *flags):
    done = command("report", "--config", config, "-o", path := config.with_name("command.html"), *flags)
    assert done.returncode == 0, done.stderr
    return Report(path)


@pytest.fixture
def shaken(tmp_path):
    with counting(config := write_config(tmp_path, [brace("a")])) as runner:
        feed(runner, "a", earthquake())
    return config


def test_a_page_shows_the_earthquake_its_findings_and_the_gap(site_config):
    report = written_by_the_command(site_config)
    patchy, sound = report.text["patchy"], report.text["sound"]
    # The 400 samples that are missing leave 4.01 s between two that were measured.
    for expected in ("Earthquakes: 1", "event 1: evidence is missing", "coverage FAILED 4.01 s 0 s"):
        assert expected in patchy
    assert "not watching: 1" in patchy
    assert "4 s NOT EXCUSED A shaking falls in it" in patchy
    assert f"measured , damage {saxey_damage(earthquake()):.3f}" in sound
    assert "coverage passed 0 s 0 s" in sound
    printed = command("explain", "patchy", "--config", site_config, "--json").stdout
    assert report.members["patchy"]["explanation"] == json.loads(printed)


def test_an_excused_gap_is_shown_with_its_witness(tmp_path):
    members = [brace("a", partner=MARKUP_ID), brace(MARKUP_ID, topic="b")]
    with counting(config := write_config(tmp_path, members)) as runner:
        feed(runner, MARKUP_ID, quiet(400))
        feed(runner, "a", quiet(50))
        feed(runner, "a", quiet(50), START + 350)
    report = report_of(config)
    assert report.members["a"]["verdict"] == "reuse"
    assert f"5 min excused by {MARKUP_ID} {MARKUP_ID} was watching" in report.text["a"]
    assert MARKUP_ID not in report.html
    assert report.opening.count("each of which is excused") == 1
    assert report.opening.count("has no gap or fault") == 1
    assert "casts doubt" not in report.opening + report.text["a"]


def test_a_long_list_of_gaps_keeps_the_one_without_an_excuse(tmp_path):
    with counting(config := write_config(tmp_path, [brace("a")])) as runner:
        feed(runner, "a", quiet(10), START - 1000)
        for index in range(30):
            feed(runner, "a", quiet(10), START + 100 * index)
    report = report_of(config)
    text = report.text["a"]
    assert "not watching: 30" in text
    assert text.count("NOT EXCUSED") == 1
    assert "18 other times. shm-agent explain" in text
    assert len(report.members["a"]["explanation"]["unwatched"]) == 30


def test_long_lists_keep_what_casts_doubt():
    def finding(outcome):
        return ExplainedFinding("coverage", outcome, None, None, None, "s", None, 0.0, 1.0, "")

    findings = [finding("untested"), *[finding("passed")] * 40]
    assert [each.outcome for each in selection.findings_to_list(findings)] == ["untested", *["passed"] * 15]
    shakings = [ExplainedShaking(n, n + 1, None, 0.01 * n, "measured", n, []) for n in range(30)]
    shakings[0].evidence, shakings[1].evidence = "missing", "inspected"
    assert [each.event for each in selection.shakings_to_list(shakings)] == [0, 1, *range(22, 30)]


def test_the_report_says_that_it_was_verified_or_that_it_was_not(shaken):
    report = written_by_the_command(shaken)
    assert "Verified." in report.opening
    assert report.data["verification"] == {"holds": True, "members": 1, "differences": [], "edited": []}
    report = written_by_the_command(shaken, "--no-verify")
    assert "Not verified." in report.opening
    assert "not verified" in report.closing
    assert report.data["verification"] is None
    assert "Earthquakes: 1" in report.text["a"]


def test_a_stored_result_that_the_record_does_not_give_is_exposed(shaken):
    with closing(sqlite3.connect(shaken.parent / "state/state.db")) as connection, connection:
        (blob,) = connection.execute("SELECT status FROM members").fetchone()
        connection.execute("UPDATE members SET status = ?", [pack(unpack(blob) | {"verdict": "inspect"})])
    report = written_by_the_command(shaken)
    difference = "a: verdict is stored as inspect, and derived as reuse"
    assert report.opening.index("Verification failed") < report.opening.index(difference)
    assert "verification failed" in report.closing
    assert "gives the verdict reuse, and not the stored one" in report.text["a"]
    assert report.data["verification"]["holds"] is False
    assert report.data["verification"]["differences"] == [difference]


def test_a_recording_is_explained_and_needs_no_verification(tmp_path):
    settings = load_settings(write_config(tmp_path, [brace("a"), brace("other")]))
    assess_into(tmp_path, offline(settings, {"a"}), [{"a": Block(earthquake(), 0.0, 1 / RATE)}])
    path, recordings = tmp_path / "a.html", [tmp_path / "test.csv"]
    write_report(settings, path, folder=tmp_path, members=["a"], recordings=recordings, examine=explained)
    report = Report(path)
    assert "Earthquakes: 1" in report.text["a"]
    assert "UTC" not in report.text["a"]
    assert "verified" not in (report.opening + report.closing).lower()


def test_the_audit_trail_numbers_the_statements_and_marks_the_undone(shaken):
    with counting(shaken) as runner:
        apply(runner, Request("inspect", "a", assumed_damage=0.1), 0.0)
        apply(runner, Request("undo", statement=1), 0.0)
    report = report_of(shaken)
    assert [(entry["number"], entry["undone_by"]) for entry in report.data["audit"]] == [(1, 2), (2, None)]
    assert "UTC Undone by statement 2. An inspection" in report.closing
    assert report.closing.count("Undone by") == 1
    assert " 2 a 20" in report.closing
