"""The thread that drains one channel of the outbox, whatever the network or the disk does."""

import logging
import random
import sqlite3
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from shm_agent.store.outbox import Channel, Outbox, OutboxEntry

log = logging.getLogger(__name__)

IDLE = 5.0
"""Seconds between looks at the outbox without a wake, for entries that another process adds."""
_UNRECORDED_LIMIT = 10_000
_DISK = "disk"
_CRASH = "crash"


class Backoff:
    """Pauses that double after each failure, on the monotonic clock."""

    def __init__(self, first: float, longest: float) -> None:
        self._first = first
        self._longest = longest
        self.reset()

    def reset(self) -> None:
        """Start again after a success."""
        self._pause = self._first
        self._until = 0.0

    def fail(self, at_least: float = 0.0) -> None:
        """Begin the next pause. It varies a little, so that a fleet does not retry in step."""
        self._until = time.monotonic() + max(at_least, self._pause * random.uniform(0.8, 1.0))
        self._pause = min(2 * self._pause, self._longest)

    @property
    def remaining(self) -> float:
        """Seconds until the next try."""
        return max(0.0, self._until - time.monotonic())


class Sender(ABC):
    """A daemon thread with its own connection. `sent` and `rejected` count entries since the start."""

    def __init__(self, name: str, channel: Channel, connect: Callable[[], sqlite3.Connection]) -> None:
        self.sent = 0
        self.rejected = 0
        self.name = name
        self._channel: Channel = channel
        self._connect = connect
        self._connection: sqlite3.Connection | None = None
        self._problems: dict[str, str] = {}
        # Entries that are dealt with but still in the outbox, each with its reason if it was refused.
        self._unrecorded: dict[int, str | None] = {}
        # New bodies that are not stored yet, as for `Outbox.amend`.
        self._amended: dict[int, str] = {}
        self._disk_backoff = Backoff(0.5, 30.0)
        self._crash_backoff = Backoff(0.5, 30.0)
        self._refusal_log = Backoff(60.0, 3600.0)
        self._woken = threading.Event()
        self._deadline: float | None = None
        self._thread = threading.Thread(target=self._run, name=f"{channel}-sender", daemon=True)

    @property
    def problem(self) -> str | None:
        """What now holds delivery up, in words and without secrets."""
        return "; ".join(self._problems.copy().values()) or None

    def start(self) -> None:
        """Start the thread."""
        self._thread.start()

    def wake(self) -> None:
        """Say that there may be new entries. A back-off runs its course."""
        self._woken.set()

    def stop(self, timeout: float = 2.0) -> None:
        """Try once more to drain, and return within `timeout` seconds. What is left stays in the outbox."""
        self._deadline = time.monotonic() + timeout
        self._woken.set()
        if self._thread.is_alive():
            self._thread.join(timeout)

    @abstractmethod
    def _send(self, last_try: bool) -> float | None:
        """Do one piece of work. Return the seconds until the next, or None to wait for a wake.

        `last_try` is true once, on stopping, when a back-off may be cut short.
        """

    @abstractmethod
    def _close(self) -> None:
        """Let go of sockets and processes."""

    @property
    def _outbox(self) -> Outbox:
        if self._connection is None:
            self._connection = self._connect()
        return Outbox(self._connection)

    def _waiting(self, limit: int, past: Mapping[int, int] | None = None) -> list[OutboxEntry]:
        """The next entries, without those that were sent but could not be removed."""
        if len(self._unrecorded) >= _UNRECORDED_LIMIT:
            return []
        entries = self._outbox.peek(self._channel, limit + len(self._unrecorded), past=past)
        return [entry for entry in entries if entry.id not in self._unrecorded][:limit]

    def _delivered(self, entries: Sequence[OutboxEntry]) -> None:
        self._unrecorded.update((entry.id, None) for entry in entries)
        self.sent += len(entries)

    def _refused(self, entries: Sequence[OutboxEntry], reason: str) -> None:
        self._unrecorded.update((entry.id, reason) for entry in entries)
        self.rejected += len(entries)
        if not self._refusal_log.remaining:
            self._refusal_log.fail()
            log.warning("%s: %d set aside so far, the latest because %s", self.name, self.rejected, reason)

    def _retry_in(self, pause: float) -> float | None:
        """What `_send` returns during a back-off, which stopping does not wait for."""
        return pause if self._deadline is None else None

    @property
    def _is_overdue(self) -> bool:
        return self._deadline is not None and time.monotonic() > self._deadline

    def _report(self, source: str, problem: str | None) -> None:
        """Set or clear the problem of one source, and log it if that is a change."""
        before = self._problems.get(source)
        if problem is None and before is not None:
            del self._problems[source]
            log.info("%s recovered from: %s", self.name, before)
        elif problem is not None and problem != before:
            self._problems[source] = problem
            log.warning("%s: %s", self.name, problem)

    def _run(self) -> None:
        while self._deadline is None:
            self._woken.clear()
            pause = self._crash_backoff.remaining or self._step(last_try=False)
            retries = [backoff.remaining or IDLE for backoff in (self._crash_backoff, self._disk_backoff)]
            if self._deadline is None:
                self._woken.wait(min(IDLE if pause is None else pause, IDLE, *retries))
        self._disk_backoff.reset()
        pause = self._step(last_try=True)
        while pause is not None and (left := self._deadline - time.monotonic()) > 0:
            self._woken.wait(min(pause, left))
            self._woken.clear()
            pause = self._step(last_try=False)
        self._close()
        self._disconnect()

    def _step(self, last_try: bool) -> float | None:
        try:
            try:
                pause = self._send(last_try)
            finally:
                self._record()
        except Exception as error:
            self._report(_CRASH, _describe(error))
            self._crash_backoff.fail()
            self._disconnect()
            return None
        self._report(_CRASH, None)
        self._crash_backoff.reset()
        return pause

    def _record(self) -> None:
        """Remove finished entries. If the disk refuses, remember not to send them again."""
        if not (self._unrecorded or self._amended) or self._disk_backoff.remaining:
            return
        try:
            outbox = self._outbox
            with outbox.transaction():
                for entry_id, body in self._amended.items():
                    outbox.amend(entry_id, body)
                outbox.remove(entry_id for entry_id, reason in self._unrecorded.items() if reason is None)
                refused: dict[str, list[int]] = {}
                for entry_id, reason in self._unrecorded.items():
                    if reason is not None:
                        refused.setdefault(reason, []).append(entry_id)
                for reason, ids in refused.items():
                    outbox.set_aside(ids, reason)
        except Exception as error:
            self._report(_DISK, f"cannot note what was sent: {_describe(error)}")
            self._disk_backoff.fail()
            # A connection that was opened on a read-only disk stays read-only.
            self._disconnect()
        else:
            self._unrecorded.clear()
            self._amended.clear()
            self._disk_backoff.reset()
            self._report(_DISK, None)

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(sqlite3.Error):
                self._connection.close()
            self._connection = None


def _describe(error: Exception) -> str:
    if isinstance(error, sqlite3.Error):
        return f"the state database failed ({error})"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    # The text of an unknown error may quote a URL or a header.
    return f"unexpected {type(error).__name__}"
