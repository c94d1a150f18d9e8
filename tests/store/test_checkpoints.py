"""SQLite's WAL-reset bug needs a write during a checkpoint. None can happen."""

import os
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from shm_agent.store import database
from shm_agent.store.outbox import Outbox
from shm_agent.store.store import Store

MEGABYTE = "x" * 10**6
WRITE = "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN IMMEDIATE')"


@pytest.fixture
def path(tmp_path):
    database.create(tmp_path)
    return tmp_path / database.FILE_NAME


def add(connection, body=MEGABYTE):
    with (outbox := Outbox(connection)).transaction():
        outbox.add("mqtt", body)


def test_no_other_process_can_write_during_a_checkpoint(path):
    tries = []

    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            tries.append(subprocess.run([sys.executable, "-Sc", WRITE, path], capture_output=True).stderr)

    with closing(database.connect(path, durable=False)) as connection:
        connection.set_trace_callback(try_to_write)
        for _ in range(10):
            add(connection)
    assert [b"database is locked" in error for error in tries] == [True, True]


def test_nothing_is_checkpointed_while_another_connection_writes(path):
    empty = path.stat().st_size
    with closing(database.connect(path)) as first, closing(database.connect(path)) as second:
        for _ in range(6):
            Outbox(first).add("mqtt", MEGABYTE)
        second.execute("BEGIN IMMEDIATE")
        first.commit()
        assert path.stat().st_size == empty
        second.commit()
        assert path.stat().st_size > 6 * len(MEGABYTE)


def test_the_stores_transactions_keep_the_log_short(path):
    with Store(path) as store:
        for _ in range(12):
            with store.transaction():
                store.outbox.add("mqtt", MEGABYTE)
            assert os.stat(f"{path}-wal").st_size < 5.2e6


def test_threads_that_write_and_checkpoint_lose_nothing(path, monkeypatch):
    monkeypatch.setattr(database, "_CHECKPOINT_BYTES", 20_000)

    def write(name):
        with closing(database.connect(path, durable=False)) as connection:
            for number in range(100):
                add(connection, f"{name}{number:>2000}")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, "abc"))
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert connection.execute("SELECT count(DISTINCT body) FROM outbox").fetchone() == (300,)
