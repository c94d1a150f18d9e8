"""`undo` leaves the site as it would be had the statement never been made."""

import json

import pytest

from shm_agent.common.errors import ShmError, StateError
from tests.agent.test_crossings import DAMAGE, DOUBT, A, B, load, site, twin, verdicts
from tests.agents import brace, command
from tests.signals import START

FIGURES = ("verdict", "damage", "installation", "samples", "events", "reserve", "struck", "lower_bound")
STATEMENTS = [
    ("replace", "a", {"at": START + 200}),
    ("replace", "s", {}),
    ("pause", "a", {"at": START + 105}),
    ("rezero", "a", {"at": START + 105.3}),
    ("inspect", "b", {"assumed_damage": 0.2}),
    ("strike", "a", {"start": START + 104, "end": START + 112}),
    ("earthquake", "", {"start": START + 300}),
    ("calm", "", {}),
]


def figures(bench):
    verdicts(bench)
    return {name: [status[key] for key in FIGURES] for name, status in bench.store.statuses().items()}


@pytest.mark.parametrize("running", [True, False])
@pytest.mark.parametrize(("action", "member", "more"), STATEMENTS)
def test_a_statement_is_undone_and_its_undoing_too(tmp_path, action, member, more, running):
    bench = site(tmp_path, brace("a"), brace("b"), twin("s", "a"))
    later = (380, 400) if action == "calm" else (320, 400)
    load(bench, (0, 240), later, a=A)
    load(bench, (0, 103), (128, 240), later, b=B)
    before = figures(bench)
    bench.do(action, member, running, **more)
    said = figures(bench)
    assert said != before
    for expected in (before, said, before):
        bench.do("undo", running=running, statement=bench.last_statement)
        assert figures(bench) == expected
    assert bench.store.archived("a") == bench.store.archived("s") == []


def test_an_import_is_undone_and_what_it_displaced_comes_back(tmp_path):
    bench, bump = site(tmp_path, brace("a")), A.copy()
    bump[10_400:10_600] = 80
    load(bench, a=bump)
    bench.do("strike", "a", start=START + 103.995, end=START + 105.995)
    struck = figures(bench)
    load(bench, a=A)
    assert (verdicts(bench), bench.status()["damage"]) == ({"a": "reuse"}, DAMAGE)
    mended = figures(bench)
    for expected in (struck, mended, struck):
        bench.do("undo", statement=bench.last_statement)
        assert figures(bench) == expected
    bench.do("unstrike", "a")
    assert (bench.status()["samples"] > 39_900, bench.status()["peak_tension_mm"]) == (
        True,
        pytest.approx(80, abs=0.1),
    )


def test_undoing_the_only_import_leaves_a_member_without_data(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, a=2 * A)
    bench.do("undo", statement=1)
    assert (verdicts(bench), bench.status()["damage"], bench.events()) == ({"a": DOUBT}, 0, [])
    load(bench, a=A)
    assert (verdicts(bench), bench.status()["damage"]) == ({"a": "reuse"}, DAMAGE)


def test_an_undone_carry_needs_another_decision_or_the_old_config(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, a=A / 10)
    bench.edit([brace("a", unit="cm")])
    bench.do("carry", "a", running=False)
    assert "member rescale a" in bench.do("undo", running=False, statement=2)
    with pytest.raises(StateError, match="member carry a"):
        bench.restart()
    bench.do("rescale", "a", running=False)
    assert (verdicts(bench), bench.status()["damage"]) == ({"a": "reuse"}, DAMAGE)
    bench.edit([brace("a")])
    bench.do("undo", running=False, statement=4)
    bench.restart()
    assert bench.status()["damage"] < 0.001


def test_what_cannot_be_undone_is_refused_with_its_cause(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, a=A)
    bench.restart([brace("a", life_factor=0.9)])
    for seconds in (200, 300):
        bench.do("replace", "a", at=START + seconds)
    for number, cause in ((9, "no statement 9"), (2, "put the config back"), (3, "undo that first")):
        with pytest.raises(ShmError, match=cause):
            bench.do("undo", statement=number)
    bench.do("undo", statement=4)
    bench.seal()
    for number, cause in ((4, "undone already, by statement 5"), (3, "sealed up to"), (1, "sealed up to")):
        with pytest.raises(ShmError, match=cause):
            bench.do("undo", statement=number)


def test_the_audit_trail_keeps_both_entries(tmp_path):
    bench = site(tmp_path)
    load(bench, a=A, b=B)
    assert command("undo", 1, "--by", "me", "--note", "wrong card", "-c", bench.config).returncode == 0
    entries = json.loads(command("audit", "--json", "-c", bench.config).stdout)["audit"]
    assert [(each["number"], each["action"], each["member"], each["undone_by"]) for each in entries] == [
        (1, "import", "a", 2),
        (1, "import", "b", 2),
        (2, "undo", "", None),
    ]
    assert (entries[-1]["by"], entries[-1]["note"]) == ("me", "wrong card")
