"""What has happened, as people read it: events, faults, damage over time, and the audit trail."""

import sqlite3
from collections.abc import Callable, Iterable

import msgspec

from shm_agent.common.records import AuditEntry, Changes, Event, Fault, RoutineDay


class Journal:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def add_history(self, member: str, installation: int, changes: Changes) -> None:
        whose = member, installation
        if changes.rewritten_from is not None:
            query = "DELETE FROM history WHERE member = ? AND installation = ? AND time >= ?"
            self._connection.execute(query, (*whose, changes.rewritten_from))
        if changes.history:
            rows = [(*whose, point.time, point.damage) for point in changes.history]
            self._connection.executemany("INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?)", rows)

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

    def add_routine_days(self, member: str, installation: int, days: Iterable[RoutineDay]) -> None:
        self._connection.executemany(
            "INSERT INTO routine_days VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET "
            "events = events + excluded.events, damage = damage + excluded.damage, "
            "span = max(span, excluded.span)",
            [(member, installation, *msgspec.structs.astuple(day)) for day in days],
        )

    def faults(self, member: str, installation: int) -> list[Fault]:
        rows = self._connection.execute(
            "SELECT number, kind, start, end, dropped, value FROM faults "
            "WHERE member = ? AND installation = ? ORDER BY start",
            (member, installation),
        )
        return [Fault(*row) for row in rows]

    def history(self, member: str, installation: int) -> list[tuple[float, float]]:
        """Time and damage."""
        query = "SELECT time, damage FROM history WHERE member = ? AND installation = ? ORDER BY time"
        return self._connection.execute(query, (member, installation)).fetchall()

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

    def add_audit(self, entry: AuditEntry) -> None:
        self._connection.execute("INSERT INTO audit VALUES (?)", (msgspec.json.encode(entry).decode(),))

    def audit(self) -> list[AuditEntry]:
        rows = self._connection.execute("SELECT record FROM audit ORDER BY rowid")
        return [msgspec.json.decode(record, type=AuditEntry) for (record,) in rows]
