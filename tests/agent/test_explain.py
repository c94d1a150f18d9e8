"""`explain`, `verify` and `undo`, as commands."""

import json

import pytest

from shm_agent.store.database import pack_member
from tests.agent.test_crossings import DAMAGE, DOUBT, A, B, load, site, twin
from tests.agents import brace, command
from tests.monitor.rig import blocks
from tests.signals import START


@pytest.fixture
def bench(tmp_path):
    """`a` lacks most of the earthquake, and later 50 s of calm. `s` reads the sensor of `b`."""
    bench = site(tmp_path, brace("a"), brace("b"), twin("s", "b"))
    load(bench, (0, 103), (128, 250), (300, 400), a=A)
    load(bench, b=B)
    return bench


def test_explain_gives_the_evidence_the_findings_and_the_excuses(bench):
    explained = json.loads(command("explain", "a", "--json", "-c", bench.config).stdout)
    (earthquake,) = explained["earthquakes"]
    (failed,) = [each for each in earthquake["findings"] if each["outcome"] == "failed"]
    assert (explained["verdict"], earthquake["evidence"], failed["rule"]) == (DOUBT, "missing", "coverage")
    assert failed["measured"] == pytest.approx(128 - 103, abs=0.02)
    spans = [
        (each["start"] - START, each["end"] - START, each["excused_by"]) for each in explained["unwatched"]
    ]
    assert spans == [(pytest.approx(103, abs=0.02), 128, None), (pytest.approx(250, abs=0.02), 300, "a")]
    text = command("explain", "a", "-c", bench.config).stdout
    assert all(words in text for words in ("evidence is missing", "coverage FAILED", "NOT EXCUSED"))


def test_each_kind_of_evidence_is_named(bench):
    bench.do("inspect", "a")
    evidence = {name: bench.explain(name).earthquakes[0].evidence for name in "abs"}
    assert evidence == {"a": "inspected", "b": "measured", "s": "estimated"}
    assert bench.explain("a").unwatched[0].excused_by == "statement 3"
    assert bench.explain("b").earthquakes[0].damage == DAMAGE


def test_explain_names_a_member_that_is_not_there(bench):
    done = command("explain", "x", "-c", bench.config)
    assert (done.returncode, '"x"' in done.stderr, "Traceback" in done.stderr) == (2, True, False)


@pytest.mark.parametrize("wrong", [{"verdict": "reuse"}, {"damage": 0.0}])
def test_verify_finds_a_status_that_does_not_follow_from_the_record(bench, wrong):
    bench.store.connection.execute(
        "UPDATE members SET status = ? WHERE id = 'a'", (pack_member(bench.status() | wrong),)
    )
    done = command("verify", "--json", "-c", bench.config)
    (difference,) = json.loads(done.stdout)["differences"]
    assert (done.returncode, difference.split(" is ")[0]) == (1, f"a: {next(iter(wrong))}")


def test_verify_finds_a_stored_answer_that_the_rules_do_not_give(bench):
    shakings = bench.runner.site.shakings
    (shaking,) = shakings.earthquakes
    shaking.answers["a"] = shaking.answers["b"]
    shakings.put(shaking)
    bench.runner.commit(bench.now)
    bench.restart()
    bench.runner.wind_up()
    assert bench.status()["verdict"] == "reuse"
    assert f"a: verdict is stored as reuse, and derived as {DOUBT}" in bench.verify()


def test_a_card_that_ends_a_long_silence_leaves_no_blind_time_after_its_own_end(tmp_path):
    bench = site(tmp_path, brace("a"))
    bench.play(400, a=blocks(A[:6000]))
    assert bench.verdicts() == {"a": DOUBT}
    load(bench, a=A)
    assert (bench.verdicts(), bench.explain().unwatched) == ({"a": "reuse"}, [])
