"""A state file opens whole or is refused. Damage never starts again from zero."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from shm_agent.agent.restore import restore_backup
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.errors import StateError
from shm_agent.common.records import Event, Fault
from shm_agent.settings import load_settings
from shm_agent.store.backup import back_up
from shm_agent.store.database import ownership
from shm_agent.store.store import Store
from shm_agent.store.tables import FAULTS_KEPT, EventTable, FaultTable
from tests.agents import brace, command, write_config
from tests.monitor.rig import NOW, blocks
from tests.signals import START, earthquake, quiet, saxey_damage

QUAKE = earthquake()


def count(settings, values, start=START):
    with ownership(settings.state_dir), Store.for_counting(settings.state_dir) as store:
        runner = SiteRunner(settings, store)
        runner.feed("a", blocks(values, start), NOW, 0)
        return runner.commit_all(0)["a"]


@pytest.fixture
def settings(tmp_path):
    settings = load_settings(write_config(tmp_path, [brace("a")], mqtt={"port": 1}))
    count(settings, QUAKE)
    return settings


def newer(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 99")


def flip_a_bit(path):
    with closing(sqlite3.connect(path)) as connection:
        (state,) = connection.execute("SELECT state FROM members").fetchone()
    content = bytearray(path.read_bytes())
    content[content.index(state[500:540])] ^= 4
    path.write_bytes(content)


HARM = {
    "newer": (newer, "install the newer"),
    "empty": (lambda path: path.write_bytes(b""), "restore a backup"),
    "deleted": (Path.unlink, "has gone"),
    "cut short": (lambda path: path.write_bytes(path.read_bytes()[:30_000]), "restore a backup"),
    "overwritten": (lambda path: path.write_bytes(b"x" * 50_000), "restore a backup"),
    "one bit": (flip_a_bit, "restore a backup"),
}


@pytest.mark.parametrize("harm", HARM)
def test_a_harmed_file_is_refused_left_alone_and_restored(settings, tmp_path, harm):
    path, (do_harm, remedy) = settings.state_dir / "state.db", HARM[harm]
    back_up(settings.state_dir, tmp_path / "copy.db")
    do_harm(path)
    before = path.exists() and path.read_bytes()
    result = command("run", "--config", tmp_path / "agent.toml")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert remedy in result.stderr
    assert before == (path.exists() and path.read_bytes())

    restore_backup(settings, tmp_path / "copy.db", accept_loss=False)
    status = count(settings, quiet(2), START + 50)
    assert status["damage"] == pytest.approx(saxey_damage(QUAKE), rel=1e-5)
    # With only one member's state unreadable, the rest of the file still shows that nothing was missed.
    assert status["verdict"] == ("reuse" if harm == "one bit" else "insufficient-data")


def test_an_older_backup_does_not_quietly_undo_an_earthquake(settings, tmp_path):
    config = ("--config", tmp_path / "agent.toml")
    assert command("backup", tmp_path / "copy.db", *config).returncode == 0
    count(settings, earthquake(peak=60), START + 50)
    assert "--accept-loss" in command("restore", tmp_path / "copy.db", *config).stderr
    assert command("restore", tmp_path / "copy.db", "--accept-loss", *config).returncode == 0

    def verdict():
        return json.loads(command("status", "--json", *config).stdout)["members"][0]["verdict"]

    assert verdict() == "insufficient-data"
    (kept,) = settings.state_dir.glob("replaced-*.db")
    with Store(kept) as former:
        assert former.statuses()["a"]["events"] == 2
    assert command("member", "inspect", "a", *config).returncode == 0
    assert verdict() == "reuse"


def test_a_bad_backup_changes_nothing(settings, tmp_path):
    (tmp_path / "bad.db").write_bytes(b"not a database" * 100)
    with pytest.raises(StateError, match=r"bad\.db"):
        restore_backup(settings, tmp_path / "bad.db", accept_loss=True)
    with pytest.raises(StateError, match="the state itself"):
        back_up(settings.state_dir, settings.state_dir / "state.db")
    assert count(settings, quiet(1), START + 50)["samples"] == len(QUAKE) + 100


def test_old_faults_go_once_they_are_sealed_unless_they_touch_an_event(settings):
    with Store.for_counting(settings.state_dir) as store, store.transaction():
        for numbers in np.arange(1, FAULTS_KEPT + 1001).reshape(-1, 50).tolist():
            faults = [Fault(number, "gap", 1000.0 * number, 1000.0 * number + 1) for number in numbers]
            FaultTable(store, "b").write(faults, [])
            if numbers[0] == 1:
                EventTable(store, "b").write([Event(9, 7000, 7020, 0, faults=["gap"], open=False)], [])
        FaultTable(store, "b").thin(500_500.0)
        assert [fault.number for fault in store.journal.faults("b", 1)] == [
            7,
            *range(501, FAULTS_KEPT + 1001),
        ]
        FaultTable(store, "b").thin(1e9)
        assert [fault.number for fault in store.journal.faults("b", 1)] == [
            7,
            *range(1001, FAULTS_KEPT + 1001),
        ]


@pytest.mark.parametrize("name", ["agent.toml", "state", "state/state.id"])
def test_a_backup_overwrites_nothing_but_a_backup(settings, tmp_path, name):
    target = tmp_path / name
    before = target.is_file() and target.read_bytes()
    with pytest.raises(StateError, match="is no backup"):
        back_up(settings.state_dir, target)
    assert before == (target.is_file() and target.read_bytes())
    for _ in range(2):
        back_up(settings.state_dir, tmp_path / "copy.db")
