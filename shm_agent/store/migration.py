"""Brings a state file of an earlier format up to the present one."""

import sqlite3
from contextlib import closing
from pathlib import Path

from shm_agent.store import database, format_2, format_3
from shm_agent.store.schema import FORMAT

_STEPS = {2: format_2.convert, 3: format_3.convert}


def keep_a_copy(connection: sqlite3.Connection, path: Path) -> None:
    """As `state-format-N.db`, which the release before can restore. Only the state itself needs one."""
    if path.name != database.FILE_NAME:
        return
    copy = path.with_name(f"state-format-{database.check_format(connection, path)}.db")
    draft = copy.with_suffix(".part")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as target:
        connection.backup(target)
        target.execute("PRAGMA journal_mode = DELETE")
    database.give_to_owner(draft)
    database.move_into_place(draft, copy)


def migrate(connection: sqlite3.Connection, path: Path) -> None:
    """In one transaction."""
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        for number in range(database.check_format(connection, path) + 1, FORMAT + 1):
            _STEPS[number](connection, path)
        connection.execute("DELETE FROM requests")
        connection.execute(f"PRAGMA user_version = {FORMAT}")
