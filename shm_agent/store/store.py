"""The members' counter state and status, and the way in to the rest of the state file."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from shm_agent.common.errors import StateError
from shm_agent.store import database
from shm_agent.store.database import pack, unpack
from shm_agent.store.journal import Journal
from shm_agent.store.outbox import Outbox
from shm_agent.store.receipts import ReceiptLog
from shm_agent.store.requests import Requests
from shm_agent.store.waveforms import Waveforms


class Store:
    """One connection to a state file, for one thread. A `with` block closes it and explains its errors."""

    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        self.path = path
        self._read_only = read_only
        with database.explained(path):
            self._attach()
            try:
                database.check_format(self._connection, path)
            except Exception:
                self._connection.close()
                raise

    @classmethod
    def exists_in(cls, folder: Path) -> bool:
        with database.explained(folder):
            if (folder / database.FILE_NAME).exists():
                return True
            if (folder / database.MARKER_NAME).exists():
                raise StateError(
                    f"{folder / database.FILE_NAME} has gone, and damage would start again from zero; "
                    f"{database.RESTORE}, or to begin anew on purpose, remove the whole folder"
                )
        return False

    @classmethod
    def for_reading(cls, folder: Path) -> Self | None:
        """None if nothing has been stored yet. This works while the service runs."""
        return cls(folder / database.FILE_NAME, read_only=True) if cls.exists_in(folder) else None

    @classmethod
    def for_counting(cls, folder: Path) -> Self:
        """Creates the file if it is new, and checks it. The caller holds `database.ownership`."""
        path = folder / database.FILE_NAME
        with database.explained(path):
            if not cls.exists_in(folder):
                database.create(folder)
            store = cls(path)
            try:
                database.check_pages(store._connection, path)
            except sqlite3.Error:
                store._connection.close()
                raise
        with suppress(OSError), (folder / database.MARKER_NAME).open("x") as marker:
            marker.write(f"{store.get('id')}\n")
        return store

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._connection.close()
        if isinstance(error, sqlite3.Error):
            raise StateError(database.explain(error, self.path)) from None

    def reconnect(self) -> None:
        """After a disk fault: a connection that met a read-only disk may stay read-only."""
        old = self._connection
        self._attach()
        old.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. On a read-only store, one consistent view."""
        self._connection.execute("BEGIN" if self._read_only else "BEGIN IMMEDIATE")
        with self._connection:
            yield

    def get(self, key: str) -> Any:
        row = self._connection.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
        return unpack(row[0]) if row else None

    def put(self, key: str, value: Any) -> None:
        self._connection.execute(
            "INSERT INTO meta VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value "
            "WHERE value != excluded.value",
            (key, pack(value)),
        )

    def statuses(self) -> dict[str, dict[str, Any]]:
        return {
            name: unpack(blob) for name, blob in self._connection.execute("SELECT id, status FROM members")
        }

    def archived(self, member: str) -> list[dict[str, Any]]:
        """The last status of each member that stood in this one's place."""
        query = "SELECT status FROM archive WHERE member = ? ORDER BY installation"
        return [unpack(blob) for (blob,) in self._connection.execute(query, (member,))]

    def load(self, member: str) -> dict[str, Any] | None:
        """A monitor's saved state."""
        query = "SELECT state, bins FROM members LEFT JOIN histograms ON member = id WHERE id = ?"
        if (row := self._connection.execute(query, (member,)).fetchone()) is None:
            return None
        state: dict[str, Any] = unpack(row[0])
        state["count"]["miner"]["histogram"] = unpack(row[1])
        return state

    def save(self, member: str, state: dict[str, Any], status: dict[str, Any], with_histogram: bool) -> None:
        """The histogram is the largest part and holds no damage of its own, so it may be saved less often."""
        histogram = state["count"]["miner"].pop("histogram")
        self._connection.execute(
            "INSERT INTO members VALUES (?, ?, ?) "
            "ON CONFLICT DO UPDATE SET status = excluded.status, state = excluded.state",
            (member, pack(status), pack(state)),
        )
        if with_histogram:
            self._connection.execute(
                "INSERT INTO histograms VALUES (?, ?) ON CONFLICT DO UPDATE SET bins = excluded.bins "
                "WHERE bins != excluded.bins",
                (member, pack(histogram)),
            )

    def archive(self, member: str) -> None:
        """Copy the member as it was last saved into the archive."""
        state = self.load(member)
        if state is not None:
            self._connection.execute(
                "INSERT OR REPLACE INTO archive SELECT id, ?, status, ? FROM members WHERE id = ?",
                (state["monitor"]["installation"], pack(state), member),
            )

    def _attach(self) -> None:
        self._connection = connection = database.connect(self.path, read_only=self._read_only)
        self.outbox = Outbox(connection)
        self.journal = Journal(connection)
        self.waveforms = Waveforms(connection)
        self.requests = Requests(connection)
        self.receipts = ReceiptLog(connection)
