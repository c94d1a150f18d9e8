"""How a command asks the running service for something: a row that the service answers in its own commit."""

import sqlite3
from typing import Literal

import msgspec


class Request(msgspec.Struct):
    action: Literal["replace", "pause", "rezero", "inspect", "carry", "rescale"]
    member: str
    by: str = ""
    note: str = ""
    event: int | None = None
    assumed_damage: float = 0.0


class Answer(msgspec.Struct):
    done: bool
    message: str


class Requests:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def add(self, request: Request) -> int:
        query = "INSERT INTO requests (request) VALUES (?)"
        return self._connection.execute(query, (msgspec.json.encode(request).decode(),)).lastrowid or 0

    def oldest(self) -> tuple[int, Request] | None:
        query = "SELECT id, request FROM requests WHERE answer IS NULL ORDER BY id LIMIT 1"
        row = self._connection.execute(query).fetchone()
        return (row[0], msgspec.json.decode(row[1], type=Request)) if row else None

    def answer(self, number: int, answer: Answer) -> None:
        query = "UPDATE requests SET answer = ? WHERE id = ?"
        self._connection.execute(query, (msgspec.json.encode(answer).decode(), number))

    def answer_to(self, number: int) -> Answer | None:
        row = self._connection.execute("SELECT answer FROM requests WHERE id = ?", (number,)).fetchone()
        return msgspec.json.decode(row[0], type=Answer) if row and row[0] else None

    def remove(self, number: int) -> None:
        self._connection.execute("DELETE FROM requests WHERE id = ?", (number,))
