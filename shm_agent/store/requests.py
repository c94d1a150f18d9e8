"""How a command asks the running service for something: a row that the service answers in its own commit."""

import fcntl
import os
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Literal

import msgspec

Action = Literal[
    "replace", "pause", "rezero", "inspect", "carry", "rescale", "strike", "unstrike",
    "import", "earthquake", "calm", "undo",
]  # fmt: skip
_TICKET = "request-"
_TAKEN = ""


class Request(msgspec.Struct):
    action: Action
    member: str = ""
    """Empty for the whole site."""
    by: str = ""
    note: str = ""
    event: int | None = None
    assumed_damage: float = 0.0
    start: float | None = None
    end: float | None = None
    imported: dict[str, str] = {}
    """The sentence for each member that the ticket holds samples for."""
    digests: dict[str, str] = {}
    """Of the config of each member concerned, as the command has read it."""
    ticket: str = ""
    at: float | None = None
    """When it happened on site. By default, now."""
    statement: int | None = None
    """The one to undo."""


class Answer(msgspec.Struct):
    done: bool
    message: str


@contextmanager
def ticket(folder: Path) -> Iterator[BinaryIO]:
    """A file that shows a command to be waiting, and carries what it imports.

    The kernel lets go of its lock however the command ends, so a hung-up request is never carried out.
    """
    path = folder / f"{_TICKET}{uuid.uuid4().hex}"
    try:
        with path.open("x+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            os.fchmod(file.fileno(), 0o644)
            yield file
    finally:
        path.unlink(missing_ok=True)


def _is_held(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        pass
    return False


class Requests:
    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self._connection, self._folder = connection, folder

    def add(self, request: Request) -> int:
        query = "INSERT INTO requests (request) VALUES (?)"
        return self._connection.execute(query, (msgspec.json.encode(request).decode(),)).lastrowid or 0

    def oldest(self) -> tuple[int, Request] | None:
        """Of those that someone still waits for."""
        query = "SELECT id, request FROM requests WHERE answer IS NULL ORDER BY id"
        for number, text in self._connection.execute(query).fetchall():
            request = msgspec.json.decode(text, type=Request)
            if _is_held(self._folder / request.ticket) and request.ticket:
                return number, request
        return None

    def take(self, number: int) -> None:
        """In the commit of its first change, so that it is never carried out twice."""
        self._connection.execute("UPDATE requests SET answer = ? WHERE id = ?", (_TAKEN, number))

    def answer(self, number: int, answer: Answer) -> None:
        query = "UPDATE requests SET answer = ? WHERE id = ?"
        self._connection.execute(query, (msgspec.json.encode(answer).decode(), number))

    def answer_to(self, number: int) -> tuple[bool, Answer | None]:
        """Whether the service is at work on it, and its answer."""
        row = self._connection.execute("SELECT answer FROM requests WHERE id = ?", (number,)).fetchone()
        text = row[0] if row else None
        return text == _TAKEN, msgspec.json.decode(text, type=Answer) if text else None

    def remove(self, number: int) -> None:
        self._connection.execute("DELETE FROM requests WHERE id = ?", (number,))

    def clear_abandoned(self) -> None:
        """At a start: what was hung up, and what the service before was cut off in."""
        for number, text, answer in self._connection.execute(
            "SELECT id, request, answer FROM requests"
        ).fetchall():
            name = msgspec.json.decode(text, type=Request).ticket
            if answer == _TAKEN or not (name and _is_held(self._folder / name)):
                self.remove(number)
        for path in self._folder.glob(f"{_TICKET}*"):
            with suppress(OSError):
                if not _is_held(path):
                    path.unlink()
