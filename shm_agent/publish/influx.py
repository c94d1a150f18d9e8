"""Writes the outbox's points to InfluxDB. A point is set aside only when the fault is its own."""

import re
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing

from shm_agent.common.errors import ShmError
from shm_agent.publish.influx_server import InfluxServer, WriteAnswer
from shm_agent.publish.lines import line
from shm_agent.publish.sender import Backoff, Sender
from shm_agent.publish.settings import InfluxSettings
from shm_agent.store.outbox import OutboxEntry

BATCH = 1000
"""The most points in one request: about 300 kB, which a slow link still carries within the timeout."""
_LARGE_LINE = 4096
"""A server that calls a line under this many characters too large is at fault, not the line."""
_FLAWLESS_LINE = "shm_check ok=1.0"
_SERIES = re.compile(r"(?:[^ \\]+|\\.)*")
_PLACEHOLDER = re.compile(r"shm_member,.* \d{1,9}")
"""The point of a member that has sent nothing yet. It lies in 1970, outside any period of retention."""


def _series(entry: OutboxEntry) -> str:
    """The measurement and its tags."""
    match = _SERIES.match(entry.body)
    return match[0] if match else ""


class InfluxSender(Sender):
    """Sends events and alerts first, then routine points, oldest first. Writing a point twice is harmless.

    A series for which the server has no room is held back in the outbox, while the others go on.
    """

    def __init__(self, settings: InfluxSettings, connect: Callable[[], sqlite3.Connection]) -> None:
        super().__init__("InfluxDB", "influx", connect)
        self._server = InfluxServer(settings)
        self._backoff = Backoff(0.25, 20.0)
        self._slow_backoff = Backoff(5.0, 30.0)
        self._limit_backoff = Backoff(5.0, 30.0)
        self._told_to_wait = False
        self._batch = BATCH
        # What is left of a batch that is being split, the next part last.
        self._parts: list[list[OutboxEntry]] = []
        self._is_split = False
        # A point of each series that is held back, the next to be tried first.
        self._held: dict[str, OutboxEntry] = {}
        # For each lane, the id up to which all is held back.
        self._held_up_to: dict[int, int] = {}

    def _send(self, last_try: bool) -> float | None:
        pause = max(self._backoff.remaining, self._slow_backoff.remaining)
        if pause and (self._told_to_wait or not last_try):
            return self._retry_in(pause)
        if not self._parts and not self._take_batch():
            self._batch = min(2 * self._batch, BATCH)
            return self._retry_in(self._limit_backoff.remaining) if self._held else None
        # All parts go in one step, so that the search for a bad line costs one commit.
        while self._parts and not self._is_overdue:
            if trouble := self._write_part():
                self._report("server", self._server.explain(trouble))
                backoff = self._backoff if trouble.is_passing else self._slow_backoff
                backoff.fail(at_least=trouble.retry_after)
                self._told_to_wait = trouble.retry_after > 0
                if not self._is_split or trouble.is_refusal:
                    self._parts.clear()  # The next try starts afresh, with any new alert in front.
                    self._is_split = False
                return self._retry_in(backoff.remaining)
            self._is_split &= bool(self._parts)
            if not self._is_split:
                self._report("server", None)
                self._backoff.reset()
                self._slow_backoff.reset()
        return 0.0

    def _take_batch(self) -> bool:
        """False if there is nothing more to look at."""
        if self._held and not self._limit_backoff.remaining:
            self._limit_backoff.fail()
            held = next(iter(self._held.values()))
            if self._outbox.holds(held.id):
                self._parts = [[held]]
                return True
            self._release()  # It was thinned out.
        entries = self._waiting(self._batch, self._held_up_to)
        batch: list[OutboxEntry] = []
        for entry in entries:
            if not (self._held and _series(entry) in self._held):
                batch.append(entry)
            elif not batch:
                self._held_up_to[entry.lane] = entry.id
        self._parts = [batch] if batch else []
        return bool(entries)

    def _write_part(self) -> WriteAnswer | None:
        """Deliver, split, hold back or set aside the current part, or return the server's trouble."""
        part = self._parts[-1]
        answer = self._server.write([entry.body for entry in part])
        if len(part) == 1 and answer.is_refusal and not (answer.blames_lines or answer.is_at_limit):
            # Its words do not say whose fault it is. A line is bad if it fails just after a good one passed.
            if not (control := self._server.write([_FLAWLESS_LINE])).is_accepted:
                return control
            answer = self._server.write([part[0].body])
        if answer.is_accepted:
            self._delivered(self._parts.pop())
            if self._held and _series(part[0]) in self._held:
                self._release()
        elif answer.is_at_limit:
            self._hold_or_split(answer)
        elif len(part) > 1 and (answer.is_refusal or answer.status == 413):
            half = len(part) // 2
            self._split(part[:half], part[half:])
            if answer.status == 413:
                self._batch = min(self._batch, half)
        elif answer.blames_lines and "retention" in answer.text and _PLACEHOLDER.fullmatch(part[0].body):
            self._delivered(self._parts.pop())
        elif answer.is_refusal or (answer.status == 413 and len(part[0].body) > _LARGE_LINE):
            self._refused(self._parts.pop(), self._server.explain(answer))
        else:
            return answer
        return None

    def _split(self, first: list[OutboxEntry], second: list[OutboxEntry]) -> None:
        self._parts[-1:] = [second, first]
        self._is_split = True

    def _hold_or_split(self, answer: WriteAnswer) -> None:
        part = self._parts[-1]
        names = list(dict.fromkeys(map(_series, part)))
        if len(names) > 1:
            first = set(names[: len(names) // 2])
            self._split(
                [e for e in part if _series(e) in first], [e for e in part if _series(e) not in first]
            )
            return
        if not self._held:
            self._report("limit", self._server.explain(answer))
            self._limit_backoff.fail()
        self._held.pop(names[0], None)
        self._held[names[0]] = self._parts.pop()[0]

    def _release(self) -> None:
        """Try all that was held back. What still finds no room is held again."""
        self._held.clear()
        self._held_up_to.clear()
        self._limit_backoff.reset()
        self._report("limit", None)

    def _close(self) -> None:
        self._server.close()


def write_test_point(settings: InfluxSettings, site: str) -> None:
    """Write one point to the measurement `shm_check`, or raise ShmError with the cause."""
    settings.require_token()
    with closing(InfluxServer(settings)) as server:
        answer = server.write([line("shm_check", {"site": site}, {"ok": 1.0}, time.time())])
        if not answer.is_accepted:
            raise ShmError(f"InfluxDB: {server.explain(answer)}")
