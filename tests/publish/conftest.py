import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest

from shm_agent.publish import sender
from shm_agent.store.outbox import SCHEMA, Outbox


@pytest.fixture
def state(tmp_path):
    """An outbox on disk, `connect` for its senders, and `run`, which starts one until the test ends."""
    path = tmp_path / "state.db"
    senders = []

    def connect():
        connection = sqlite3.connect(path, isolation_level=None)
        connection.execute("PRAGMA synchronous = OFF")
        return connection

    def run(sender):
        senders.append(sender)
        sender.start()
        return sender

    with closing(connect()) as connection:
        connection.executescript("PRAGMA journal_mode = WAL;" + SCHEMA)
        yield SimpleNamespace(path=path, sql=connection, outbox=Outbox(connection), connect=connect, run=run)
        for running in senders:
            running.stop(0.1)


@pytest.fixture
def hurried(monkeypatch):
    """Makes every back-off a hundredth as long. A server's Retry-After keeps its length."""
    create = sender.Backoff.__init__
    monkeypatch.setattr(
        sender.Backoff, "__init__", lambda self, first, last: create(self, first / 100, last / 100)
    )
