"""What has happened: events, faults, damage over time, and the audit trail."""

import sqlite3
from collections.abc import Callable

import msgspec

from shm_agent.common.records import AuditEntry, Changes, Event, Fault

FAULTS_KEPT = 5000
"""For each member. Faults near an event are kept beside these."""
_NEAR = 60.0
_NEWEST = 50


class Journal:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def add(self, member: str, installation: int, changes: Changes) -> None:
        run, whose = self._connection, (member, installation)
        if changes.history:
            run.executemany(
                "INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?)",
                [(*whose, *row) for row in changes.history],
            )
        if changes.faults:
            run.executemany(
                "INSERT INTO faults VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0) ON CONFLICT DO UPDATE SET "
                "start = excluded.start, end = excluded.end, "
                "dropped = excluded.dropped, value = excluded.value",
                [(*whose, *msgspec.structs.astuple(fault)) for fault in changes.faults.values()],
            )
        for event in changes.events.values():
            self._save_event(member, installation, event)
            if event.faults:
                # An event is saved with every commit while it is open, so its faults are among the newest.
                run.execute(
                    "UPDATE faults SET in_event = 1 WHERE member = ?1 AND installation = ?2 AND number > "
                    "(SELECT max(number) FROM faults WHERE member = ?1 AND installation = ?2) - ?3 "
                    "AND start <= ?4 AND end >= ?5 AND NOT in_event",
                    (*whose, len(changes.faults) + _NEWEST, event.end + _NEAR, event.start - _NEAR),
                )
        if changes.faults:
            # Only the stretch that has just left the kept range is looked at, however long the record.
            newest = max(changes.faults) - FAULTS_KEPT
            run.execute(
                "DELETE FROM faults WHERE member = ? AND installation = ? "
                "AND number BETWEEN ? AND ? AND NOT in_event",
                (*whose, newest - len(changes.faults), newest),
            )

    def events(self, member: str, installation: int | None = None) -> list[Event]:
        rows = self._connection.execute(
            "SELECT record FROM events WHERE member = ? AND installation = coalesce(?, installation) "
            "ORDER BY number",
            (member, installation),
        )
        return [msgspec.json.decode(record, type=Event) for (record,) in rows]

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

    def revise(
        self,
        member: str,
        installation: int,
        revise_event: Callable[[Event], None],
        revise_damage: Callable[[float], float],
    ) -> None:
        """Bring the past into line with a re-scored count."""
        for event in self.events(member, installation):
            revise_event(event)
            self._save_event(member, installation, event)
        history = [(time, revise_damage(damage)) for time, damage in self.history(member, installation)]
        self.add(member, installation, Changes(history=history))

    def add_audit(self, entry: AuditEntry) -> None:
        self._connection.execute("INSERT INTO audit VALUES (?)", (msgspec.json.encode(entry).decode(),))

    def audit(self) -> list[AuditEntry]:
        rows = self._connection.execute("SELECT record FROM audit ORDER BY rowid")
        return [msgspec.json.decode(record, type=AuditEntry) for (record,) in rows]

    def _save_event(self, member: str, installation: int, event: Event) -> None:
        row = (member, event.number, installation, msgspec.json.encode(event).decode())
        self._connection.execute("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?)", row)
