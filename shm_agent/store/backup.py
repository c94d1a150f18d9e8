"""Copies of the state file, and putting one back."""

import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from shm_agent.common.errors import StateError
from shm_agent.store import database
from shm_agent.store.store import Store

_SIDE_FILES = ("", "-wal", "-shm")


def _copy(source: Path, draft: Path, journal_mode: str) -> None:
    """A consistent copy, even of a file that is being written, checked page by page and record by record."""
    try:
        draft.unlink(missing_ok=True)
        with database.explained(source), closing(database.connect(source, read_only=True)) as original:
            database.check_format(original, source)
            database.check_pages(original, source, thorough=True)
            with database.explained(draft), closing(sqlite3.connect(draft)) as copy:
                original.backup(copy)
                copy.execute(f"PRAGMA journal_mode = {journal_mode}")
        with database.explained(source), Store(draft, as_it_is=True) as store:
            for member in store.statuses():
                store.load(member)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise


def back_up(folder: Path, target: Path) -> None:
    """Write one self-contained file. It replaces `target` only once it is whole."""
    source = folder / database.FILE_NAME
    if not Store.exists_in(folder):
        raise StateError(f"{folder} holds no state yet, so there is nothing to back up; check state_dir")
    if target.resolve() in [Path(f"{source.resolve()}{ending}") for ending in _SIDE_FILES]:
        raise StateError(f"{target} is the state itself; name another file")
    draft = target.with_name(f"{target.name}.part")
    with database.explained(target):
        if target.exists() and not _is_a_backup(target):
            raise StateError(
                f"{target} exists and is no backup of shm-agent, so it is left alone; name another file"
            )
        _copy(source, draft, "DELETE")
        database.move_into_place(draft, target)


def _is_a_backup(file: Path) -> bool:
    """Or an empty file, as `mktemp` leaves."""
    if not file.is_file():
        return False
    with file.open("rb") as content:
        header = content.read(72)
    return not header or (header.startswith(b"SQLite format 3\0") and header.endswith(b"SHMA"))


def stage(backup: Path, folder: Path) -> Path:
    """Check a backup and copy it beside the state, ready for `swap_in`. The caller owns the folder."""
    if not backup.is_file():
        raise StateError(f"{backup} is not a file; name one that `shm-agent backup` wrote")
    draft = folder / f"{database.FILE_NAME}.restored"
    with database.explained(draft):
        _copy(backup, draft, "WAL")
        draft.chmod(folder.stat().st_mode & 0o666)
        database.give_to_owner(draft)
    return draft


def swap_in(draft: Path) -> Path | None:
    """Make a staged copy the state. Returns where the former state file, if any, is now kept."""
    target = draft.with_name(database.FILE_NAME)
    with database.explained(target):
        stem = f"replaced-{time.strftime('%Y%m%d-%H%M%S')}"
        names = (target.with_name(f"{stem}-{serial}.db") for serial in range(1, 10_000))
        kept = next(name for name in names if not name.exists())
        # With the marker there, a crash between the two renames cannot look like a new site.
        target.with_name(database.MARKER_NAME).touch()
        for ending in _SIDE_FILES:
            with suppress(FileNotFoundError):
                Path(f"{target}{ending}").rename(f"{kept}{ending}")
        database.move_into_place(draft, target)
    return kept if kept.exists() else None
