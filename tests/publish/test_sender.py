import logging
import sqlite3
import threading
import time

import pytest

from shm_agent.publish.sender import Backoff, Sender
from tests.servers import wait_until

pytestmark = pytest.mark.usefixtures("hurried")


class Recorder(Sender):
    def __init__(self, connect, failures=0):
        super().__init__("Recorder", "notify", connect)
        self.bodies, self.failures, self.steps = [], failures, 0

    def _send(self, last_try):
        self.steps += 1
        if self.steps <= self.failures:
            raise RuntimeError("json://ann:hunter2@host")
        entries = self._waiting(2)
        self.bodies += [entry.body for entry in entries]
        self._delivered(entries)
        return 0.0 if entries else None

    def _close(self):
        pass


def test_pauses_double_up_to_the_longest(monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr(time, "monotonic", lambda: 1000.0)
    backoff = Backoff(1, 5)
    for pause in (1, 2, 4, 5, 5):
        backoff.fail()
        assert 0.8 * pause <= backoff.remaining <= pause
    backoff.fail(at_least=60)
    assert backoff.remaining == 60
    backoff.reset()
    assert backoff.remaining == 0


def test_an_exception_is_survived_and_logged_once_without_its_text(state, caplog):
    caplog.set_level(logging.INFO)
    state.outbox.add("notify", "a")
    sender = state.run(Recorder(state.connect, failures=4))
    wait_until(lambda: sender.sent and len(caplog.messages) > 1)
    assert sender.problem is None
    assert caplog.messages == [
        "Recorder: unexpected RuntimeError",
        "Recorder recovered from: unexpected RuntimeError",
    ]


def test_a_read_only_database_sends_nothing_twice_and_recovers(state):
    writable = threading.Event()

    def connect():
        mode = "rw" if writable.is_set() else "ro"
        return sqlite3.connect(f"{state.path.as_uri()}?mode={mode}", uri=True, isolation_level=None)

    for body in "abcde":
        state.outbox.add("notify", body)
    sender = state.run(Recorder(connect))
    wait_until(lambda: sender.steps > 6)
    assert "readonly" in sender.problem
    assert state.outbox.depth()["notify"] == 5
    writable.set()
    wait_until(lambda: sender.problem is None)
    assert state.outbox.depth()["notify"] == 0
    assert sender.bodies == list("abcde")


def test_a_database_that_cannot_be_opened_yet(state):
    paths = [state.path / "absent"]
    state.outbox.add("notify", "a")
    sender = state.run(Recorder(lambda: sqlite3.connect(paths[-1], isolation_level=None)))
    assert "unable to open" in wait_until(lambda: sender.problem)
    paths.append(state.path)
    wait_until(lambda: sender.sent == 1)


def test_stop_drains_what_came_without_a_wake(state):
    sender = state.run(Recorder(state.connect))
    wait_until(lambda: sender.steps)
    for body in "abcde":
        state.outbox.add("notify", body)
    sender.stop(10)
    assert sender.bodies == list("abcde")
    assert state.outbox.depth()["notify"] == 0
