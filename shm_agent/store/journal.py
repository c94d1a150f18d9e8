"""What has happened, as people read it: events, faults, damage over time, and the audit trail."""

import sqlite3
from collections.abc import Callable, Iterable

import msgspec

from shm_agent.common.records import AuditEntry, Changes, Event, Fault, RoutineDay
from shm_agent.common.statements import Statement
from shm_agent.store.database import pack, unpack


class Journal:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def add_history(self, member: str, installation: int, changes: Changes) -> None:
        """The damage over time and the daily sums. `installation` is the present member's."""
        run = self._connection.execute
        for since, damage in changes.shifts:
            query = (
                "UPDATE history SET damage = damage + ? WHERE member = ? AND installation = ? AND time >= ?"
            )
            run(query, (damage, member, installation, since))
        if changes.rewritten_from is not None:
            run("DELETE FROM history WHERE member = ? AND time >= ?", (member, changes.rewritten_from))
        if changes.history:
            rows = [(member, point.installation, point.time, point.damage) for point in changes.history]
            self._connection.executemany("INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?)", rows)
        for (whose, _), day in changes.routine_days.items():
            run(
                "INSERT INTO routine_days VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET "
                "events = events + excluded.events, damage = damage + excluded.damage, "
                "span = max(span, excluded.span)",
                (member, whose, *msgspec.structs.astuple(day)),
            )

    def events(self, member: str, installation: int | None = None) -> list[Event]:
        rows = self._connection.execute(
            "SELECT record FROM events WHERE member = ? AND installation = coalesce(?, installation) "
            "ORDER BY start, number",
            (member, installation),
        )
        return [msgspec.json.decode(record, type=Event) for (record,) in rows]

    def routine_days(self, member: str, installation: int | None = None) -> list[RoutineDay]:
        rows = self._connection.execute(
            "SELECT start, events, damage, span FROM routine_days "
            "WHERE member = ? AND installation = coalesce(?, installation) ORDER BY start",
            (member, installation),
        )
        return [RoutineDay(*row) for row in rows]

    def faults(self, member: str, installation: int) -> list[Fault]:
        rows = self._connection.execute(
            "SELECT number, kind, start, end, dropped, value, installation FROM faults "
            "WHERE member = ? AND installation = ? ORDER BY start",
            (member, installation),
        )
        return [Fault(*row) for row in rows]

    def history(self, member: str, installation: int | None = None) -> list[tuple[float, float]]:
        """Time and damage."""
        query = (
            "SELECT time, damage FROM history WHERE member = ? AND installation = coalesce(?, installation)"
        )
        return self._connection.execute(f"{query} ORDER BY time", (member, installation)).fetchall()

    def revise_history(
        self, member: str, installation: int, until: float, revise: Callable[[float], float]
    ) -> None:
        """Bring the sealed part of the damage over time into line with a changed config."""
        rows = [
            (member, installation, time, revise(damage))
            for time, damage in self.history(member, installation)
            if time <= until
        ]
        self._connection.executemany("INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?)", rows)

    def add_statements(self, statements: Iterable[Statement], audit: Iterable[AuditEntry]) -> None:
        for statement in statements:
            self._connection.execute(
                "INSERT INTO statements VALUES (?, ?)", (statement.number, pack(statement))
            )
        for entry in audit:
            self._connection.execute("INSERT INTO audit VALUES (?)", (msgspec.json.encode(entry).decode(),))

    def statements(self) -> list[Statement]:
        rows = self._connection.execute("SELECT body FROM statements ORDER BY number")
        return [msgspec.convert(unpack(body), Statement) for (body,) in rows]

    def audit(self) -> list[AuditEntry]:
        rows = self._connection.execute("SELECT record FROM audit ORDER BY rowid")
        return [msgspec.json.decode(record, type=AuditEntry) for (record,) in rows]
