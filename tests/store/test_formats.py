"""A state file of each released format opens whole, and counts on. Never rewrite these files.

Format 1 was written with formats/1/agent.toml from the series in its `series.npz`:

- `gap` had the whole of `first` but for its 16th second, with `force`, so it is in doubt.
- `open` had `first` and then the first 15 s of `second`, so an event is open.
- `memory` had the same as `open` on a curve with stress memory.
- `replaced` had `first`, was replaced, and then had the first 5 s of `second`.

Formats 2 and 3 have the same, by formats/write.py. Their `struck` had `first` with the 16th second struck,
and `estimated` has no sensor and the partner `gap`.
"""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from shm_agent import DamageAccumulator, curve
from shm_agent.agent.actions import apply
from shm_agent.agent.restore import restore_backup
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.settings import load_settings
from shm_agent.store.requests import Request
from shm_agent.store.store import Store
from tests.agents import command
from tests.monitor.rig import NOW, blocks
from tests.signals import START, saxey_damage

FOLDER = Path(__file__).parent / "formats" / "1"
FIRST, SECOND, FORCE = (np.load(FOLDER / "series.npz")[name] for name in ("first", "second", "force"))


def opened(folder, number):
    (folder / "state").mkdir()
    shutil.copy(FOLDER.with_name(number) / "state.db", folder / "state")
    return Path(shutil.copy(FOLDER.with_name(number) / "agent.toml", folder))


@pytest.fixture
def config(tmp_path):
    return opened(tmp_path, "1")


def rows(path, table):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(f"SELECT * FROM {table}").fetchall()


def test_it_counts_on_where_it_stopped(config):
    settings = load_settings(config)
    with Store.for_counting(settings.state_dir) as store:
        alerts = [json.loads(entry.body)["id"] for entry in store.outbox.peek("mqtt", 100)]
        runner = SiteRunner(settings, store)
        for member in ("open", "memory"):
            runner.feed(member, blocks(SECOND, START + 50)[10:], NOW, 0)
        status = runner.commit_all(0)

        both = np.r_[FIRST, SECOND]
        assert status["open"]["damage"] == pytest.approx(saxey_damage(both), rel=1e-5)
        assert (status["open"]["samples"], status["open"]["events"], status["open"]["in_event"]) == (
            10_000,
            2,
            False,
        )
        in_one_go = DamageAccumulator(curve("a36-swt", life_factor=0.1), gate=0.2, scale=1 / 3800)
        in_one_go.feed(both - both[0])
        assert status["memory"]["low_cycle_damage"] == pytest.approx(in_one_go.damage)

        kept = np.delete(np.arange(len(FIRST)), np.s_[1500:1600])
        assert status["gap"]["verdict"] == "insufficient-data"
        assert status["gap"]["energy_kj"] == pytest.approx(np.trapezoid(FORCE[kept], FIRST[kept]) / 1000)
        assert np.ptp(store.waveforms.load("open", 2).deformation) * 1000 == pytest.approx(np.ptp(SECOND))
        archived = store.archived("replaced")[0]["low_cycle_damage"]
        assert archived == pytest.approx(saxey_damage(FIRST, high_cycle=False), rel=1e-5)
        assert [entry.action for entry in store.journal.audit()] == ["replace"]
        assert "lab/open/1/damage/warning" in alerts
        assert [json.loads(entry.body)["id"] for entry in store.outbox.peek("mqtt", 100)].count(
            "lab/open/1/damage/warning"
        ) == 1


def test_it_gives_a_status_and_a_report(config):
    status = json.loads(command("status", "--config", config, "--json").stdout)
    assert [member["samples"] for member in status["members"]] == [4900, 6500, 6500, 500]
    assert command("report", "--config", config, "-o", config.with_name("report.html")).returncode == 0
    assert rows(config.parent / "state/state.db", "pragma_user_version") == [(1,)]


def test_migration_keeps_a_copy_and_every_figure_and_unsent_entry(config):
    settings, old = load_settings(config), FOLDER / "state.db"
    shutil.copy(old, original := config.with_name("original.db"))
    with Store(original, as_it_is=True) as store:
        before = store.statuses()
    with Store.for_counting(settings.state_dir) as store:
        assert rows(store.path, "outbox") == rows(original, "outbox") != []
        after = SiteRunner(settings, store).commit_all(0)
        assert [event.doubted for event in store.journal.events("gap")] == [True]
    for name, status in before.items():
        kept = (
            "samples",
            "verdict",
            "events",
            "reserve",
            "residual_mm",
            "energy_kj",
            "faults",
            "time",
        )
        assert {key: after[name][key] for key in kept} == {key: status[key] for key in kept}, name
        assert after[name]["low_cycle_damage"] == pytest.approx(status["damage"], rel=1e-12)
    copy = settings.state_dir / "state-format-1.db"
    assert [rows(copy, table) for table in ("members", "pragma_user_version")] == [
        rows(original, "members"),
        [(1,)],
    ]
    restore_backup(settings, copy, accept_loss=False)
    assert rows(settings.state_dir / "state.db", "pragma_user_version") == [(3,)]


KILLED_AT = """
import os, sys
from pathlib import Path
from shm_agent.store import migration, store

def die_at(connection, path, left=[int(sys.argv[2])], migrate=migration.migrate):
    def count(statement):
        left[0] -= 1
        if not left[0]:
            os._exit(9)
    connection.execute("PRAGMA cache_size = 1")  # so that the transaction reaches the disk unfinished
    connection.set_trace_callback(count)
    migrate(connection, path)

migration.migrate = die_at
store.Store.for_counting(Path(sys.argv[1]))
"""


def test_a_kill_at_any_step_of_the_migration_spoils_nothing(config):
    settings, formats = load_settings(config), []
    for statement in (2, 9, 18, 30, 38, 1000):
        subprocess.run([sys.executable, "-c", KILLED_AT, settings.state_dir, str(statement)], check=False)
        formats += rows(settings.state_dir / "state.db", "pragma_user_version")[0]
    assert (formats[:4], formats[-1]) == ([1] * 4, 3)
    with Store.for_counting(settings.state_dir) as store:
        statuses = SiteRunner(settings, store).commit_all(0)
    assert [status["samples"] for status in statuses.values()] == [4900, 6500, 6500, 500]


def test_sealed_history_takes_no_sample_twice_and_keeps_its_doubt_until_an_inspection(config):
    settings = load_settings(config)
    with Store.for_counting(settings.state_dir) as store:
        runner = SiteRunner(settings, store)
        before = runner.commit_all(0)["gap"]
        for block in blocks(FIRST, force=FORCE) * 2:
            runner.feed("gap", [block], NOW, 0)
        runner.tick(10)
        status = runner.commit(10)["gap"]
        assert (status["damage"], status["samples"], status["set_aside"]) == (before["damage"], 4900, 10_000)
        assert status["verdict"] == "insufficient-data"
        assert apply(runner, Request("inspect", "gap", assumed_damage=0.01)).done
        status = runner.commit(10)["gap"]
        assert (status["verdict"], status["damage"]) == ("reuse", pytest.approx(before["damage"] + 0.01))


@pytest.mark.parametrize("number", ["2", "3"])
def test_a_format_with_a_record_counts_on_and_still_puts_its_past_right(tmp_path, number):
    settings = load_settings(opened(tmp_path, number))
    with Store.for_counting(settings.state_dir) as store:
        runner = SiteRunner(settings, store)
        assert [entry.action for entry in store.journal.audit() + runner.roster.audit] == [
            "replace",
            "strike",
        ]
        for member in ("open", "memory"):
            runner.feed(member, blocks(SECOND, START + 50)[10:], NOW, 0)
        runner.feed("gap", blocks(FIRST, force=FORCE), NOW, 0)
        assert apply(runner, Request("unstrike", "struck")).done
        status, both = runner.commit_all(0), np.r_[FIRST, SECOND]
        expected = dict.fromkeys(("gap", "struck"), saxey_damage(FIRST))
        expected |= {"open": saxey_damage(both), "estimated": 1.5 * saxey_damage(FIRST)}
        assert {name: status[name]["damage"] for name in expected} == pytest.approx(expected, rel=1e-5)
        in_one_go = DamageAccumulator(curve("a36-swt", life_factor=0.1), gate=0.2, scale=1 / 3800)
        in_one_go.feed(both - both[0])
        assert status["memory"]["low_cycle_damage"] == pytest.approx(in_one_go.damage)
        assert status["gap"]["energy_kj"] == pytest.approx(np.trapezoid(FORCE, FIRST) / 1000)
        archived = store.archived("replaced")[0]["low_cycle_damage"]
        assert archived == pytest.approx(saxey_damage(FIRST, high_cycle=False), rel=1e-5)
        assert store.outbox.depth()["influx"] > 10


def test_a_clock_that_steps_back_just_after_the_upgrade_loses_nothing(config):
    settings = load_settings(config)
    with Store.for_counting(settings.state_dir) as store:
        runner = SiteRunner(settings, store)
        for second, block in enumerate(blocks(SECOND, START + 1.5)):
            runner.feed("gap", [block], NOW + 100 + second, second)
        status = runner.commit_all(0)["gap"]
    assert (status["samples"], status["faults"]["clock"]) == (4900 + len(SECOND), 1)
