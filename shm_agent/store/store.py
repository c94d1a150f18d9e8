"""The members' counter state and status, and the way in to the rest of the state file."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from shm_agent.common.errors import StateError
from shm_agent.common.status import Status
from shm_agent.store import database, migration
from shm_agent.store.database import pack, pack_member, unpack
from shm_agent.store.journal import Journal
from shm_agent.store.outbox import Outbox
from shm_agent.store.receipts import ReceiptLog
from shm_agent.store.requests import Requests
from shm_agent.store.schema import FORMAT
from shm_agent.store.waveforms import Waveforms


class Store:
    """One connection to a state file, for one thread. A `with` block closes it and explains its errors.

    An older format is migrated, or for reading a private copy of it, unless it is wanted `as_it_is`.
    """

    def __init__(self, path: Path, *, read_only: bool = False, as_it_is: bool = False) -> None:
        self.path = path
        self._read_only = read_only
        with database.explained(path):
            self._attach()
            try:
                self.format_is_old = database.check_format(self._connection, path) < FORMAT
                if self.format_is_old and not as_it_is:
                    self._migrate()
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
                database.give_to_owner(path)
            with cls(path, as_it_is=True) as unchecked:
                database.check_pages(unchecked._connection, path)
            store = cls(path)
        with suppress(OSError), (folder / database.MARKER_NAME).open("x") as marker:
            marker.write(f"{store.get('id')}\n")
            database.give_to_owner(folder / database.MARKER_NAME)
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

    def statuses(self) -> dict[str, Status]:
        return {
            name: unpack(blob) for name, blob in self._connection.execute("SELECT id, status FROM members")
        }

    def status(self, member: str) -> Status:
        (blob,) = self._connection.execute("SELECT status FROM members WHERE id = ?", (member,)).fetchone()
        status: Status = unpack(blob)
        return status

    def archived(self, member: str) -> list[Status]:
        """The last status of each member that stood in this one's place."""
        query = "SELECT status FROM archive WHERE member = ? ORDER BY installation"
        return [unpack(blob) for (blob,) in self._connection.execute(query, (member,))]

    def load(self, member: str) -> dict[str, Any] | None:
        """A member's saved state, with its histogram under that key."""
        query = "SELECT state, bins FROM members LEFT JOIN histograms ON member = id WHERE id = ?"
        row = self._connection.execute(query, (member,)).fetchone()
        return {**unpack(row[0]), "histogram": unpack(row[1])} if row else None

    def save(
        self, member: str, state: dict[str, Any], status: Status, histogram: bytes | None = None
    ) -> None:
        self._connection.execute(
            "INSERT INTO members VALUES (?, ?, ?) "
            "ON CONFLICT DO UPDATE SET status = excluded.status, state = excluded.state",
            (member, pack_member(status), pack_member(state)),
        )
        if histogram is not None:
            self._connection.execute(
                "INSERT INTO histograms VALUES (?, ?) ON CONFLICT DO UPDATE SET bins = excluded.bins "
                "WHERE bins != excluded.bins",
                (member, pack(histogram)),
            )

    def archive(self, status: Status) -> None:
        """Keep the last status of a member that has been replaced."""
        row = status["id"], status["installation"], pack(status), pack({})
        self._connection.execute("INSERT OR REPLACE INTO archive VALUES (?, ?, ?, ?)", row)

    def unarchive(self, member: str, installation: int) -> None:
        """This installation is the present one, as after the undoing of a replacement."""
        self._connection.execute(
            "DELETE FROM archive WHERE member = ? AND installation >= ?", (member, installation)
        )

    @property
    def connection(self) -> sqlite3.Connection:
        """For the tables of this package. It changes with `reconnect`."""
        return self._connection

    def _migrate(self) -> None:
        if not self._read_only:
            migration.keep_a_copy(self._connection, self.path)
        else:
            original, copy = self._connection, sqlite3.connect("", isolation_level=None)
            original.backup(copy)
            original.close()
            self._attach(copy)
        migration.migrate(self._connection, self.path)

    def _attach(self, connection: sqlite3.Connection | None = None) -> None:
        self._connection = connection = connection or database.connect(self.path, read_only=self._read_only)
        self.outbox = Outbox(connection)
        self.journal = Journal(connection)
        self.waveforms = Waveforms(connection)
        self.requests = Requests(connection, self.path.parent)
        self.receipts = ReceiptLog(connection)
