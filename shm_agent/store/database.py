"""The state file: its format, how it is created and checked, and who may write to it."""

import fcntl
import os
import sqlite3
import uuid
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from operator import methodcaller
from pathlib import Path
from typing import Any, Literal

import msgspec

from shm_agent.common.errors import StateError
from shm_agent.store import outbox
from shm_agent.store.dictionary import DICTIONARY
from shm_agent.store.schema import FORMAT, SCHEMA

FILE_NAME = "state.db"
MARKER_NAME = "state.id"
"""Shows that the folder has had a state file, so that a lost one is never taken for a new start."""

_APPLICATION = int.from_bytes(b"SHMA")
_PAGE_BYTES = 1024
"""A commit writes whole pages, and most of what it changes is far smaller than SQLite's usual 4 kB."""
_CHECKPOINT_BYTES = 4_000_000
_CHECK_ALL_BELOW = 32_000_000
_BULK_TABLES = ("waveform_chunks", "outbox", "record")
RESTORE = "restore a backup with `shm-agent restore`"


def pack(value: Any) -> bytes:
    """MessagePack under zlib, whose checksum also shows a flipped bit. numpy's numbers become plain."""
    return zlib.compress(msgspec.msgpack.encode(value, enc_hook=methodcaller("item")), 1)


def pack_member(value: Any) -> bytes:
    """As `pack`, for the state or the status of a member."""
    packer = zlib.compressobj(1, zdict=DICTIONARY)
    return packer.compress(msgspec.msgpack.encode(value, enc_hook=methodcaller("item"))) + packer.flush()


def unpack(blob: bytes) -> Any:
    try:
        unpacker = zlib.decompressobj(zdict=DICTIONARY)
        plain = unpacker.decompress(blob)
        if not unpacker.eof:
            raise zlib.error("it is cut short")
        return msgspec.msgpack.decode(plain)
    except (zlib.error, msgspec.DecodeError, TypeError) as error:
        raise sqlite3.DatabaseError(f"a record fails its checksum: {error}") from None


class StateConnection(sqlite3.Connection):
    """Checkpoints the write-ahead log itself, when a `with` block or `commit` has made it long.

    SQLite up to 3.51.2 can lose a commit if one connection writes while another checkpoints (its WAL-reset
    bug), and its automatic checkpoints run just after the write lock is let go. Ours run under that lock,
    which every thread and process respects. The one on closing is safe: it needs the file to itself.
    """

    path: Path | None = None
    """None if it only reads."""

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> Literal[False]:
        super().__exit__(kind, error, traceback)
        self._checkpoint_if_due()
        return False

    def commit(self) -> None:
        super().commit()
        self._checkpoint_if_due()

    def checkpoint(self) -> None:
        """Copy the log into the file. It raises, without waiting, if another connection is writing."""
        assert self.path is not None
        # SQLite's own modes that take the lock go on without it when it is busy.
        with closing(_open(self.path, "rw", timeout=0.0)) as guard:
            guard.execute("BEGIN IMMEDIATE")
            self.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _checkpoint_if_due(self) -> None:
        # The commit stands whatever happens here, and the next one tries again.
        with suppress(sqlite3.Error, OSError):
            if self.path and os.stat(f"{self.path}-wal").st_size > _CHECKPOINT_BYTES:
                self.checkpoint()


def _open(path: Path, mode: str, timeout: float) -> StateConnection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, timeout=timeout, uri=True, isolation_level=None, factory=StateConnection)


def connect(path: Path, *, read_only: bool = False, durable: bool = True) -> StateConnection:
    """In autocommit mode. Never creates the file."""
    mode = "ro" if read_only else "rw"
    # Reading a file in WAL mode makes two side files, which a user without write access cannot do.
    # They are absent only while nothing has the file open.
    if read_only and not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists():
        mode += "&immutable=1"
    connection = _open(path, mode, timeout=10.0)
    connection.path = None if read_only else path.resolve()  # The log lies beside the real file.
    try:
        connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        connection.execute("PRAGMA secure_delete = OFF")
        connection.execute("PRAGMA wal_autocheckpoint = 0")
        # A log that starts over is cut back to this, so its size tells when a checkpoint is due.
        connection.execute(f"PRAGMA journal_size_limit = {_CHECKPOINT_BYTES}")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def create(folder: Path) -> None:
    """Build the file under another name, so that a crash leaves either none or a whole one."""
    draft = folder / f"{FILE_NAME}.new"
    for leftover in folder.glob(f"{draft.name}*"):
        leftover.unlink()
    with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
        connection.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
        connection.executescript(f"BEGIN; {SCHEMA} {outbox.SCHEMA}")
        connection.execute("INSERT INTO meta VALUES ('id', ?)", (pack(uuid.uuid4().hex[:8]),))
        connection.execute(f"PRAGMA application_id = {_APPLICATION}")
        connection.execute(f"PRAGMA user_version = {FORMAT}")
        connection.execute("COMMIT")
        connection.execute("PRAGMA journal_mode = WAL")
    move_into_place(draft, folder / FILE_NAME)


def give_to_owner(path: Path) -> None:
    """A file that root has made in the state's folder must serve the service's user."""
    if os.geteuid() == 0:
        folder = path.parent.stat()
        os.chown(path, folder.st_uid, folder.st_gid)
        path.chmod(folder.st_mode & 0o666)


def move_into_place(draft: Path, target: Path) -> None:
    """Rename so that neither the content nor the name is lost with the power."""
    with draft.open("rb") as file:
        os.fsync(file.fileno())
    draft.replace(target)
    folder = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def check_format(connection: sqlite3.Connection, path: Path) -> int:
    """Returns the format."""
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if application != _APPLICATION or version < 1:
        raise StateError(f"{path} is empty, damaged or no state file of shm-agent; {RESTORE}")
    if version > FORMAT:
        raise StateError(
            f"{path} has format {version}, and this version reads up to {FORMAT}; "
            f"install the newer shm-agent that wrote it, or {RESTORE}"
        )
    return int(version)


def check_pages(connection: sqlite3.Connection, path: Path, *, thorough: bool = False) -> None:
    """A large file is checked without its bulk tables unless `thorough`, so that a start stays quick."""
    scopes = [""]
    if not thorough and path.stat().st_size > _CHECK_ALL_BELOW:
        tables = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        scopes = [f'("{name}")' for (name,) in tables if name not in _BULK_TABLES]
    for scope in scopes:
        (result,) = connection.execute(f"PRAGMA integrity_check{scope}").fetchone()
        if result != "ok":
            raise sqlite3.DatabaseError(" ".join(result.split())[:200])


def explain(error: sqlite3.Error | OSError, path: Path) -> str:
    """The cause of a storage error, with its remedy."""
    name = getattr(error, "sqlite_errorname", "")
    if isinstance(error, OSError) or name.startswith(
        ("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_IOERR", "SQLITE_FULL")
    ):
        cause = error.strerror if isinstance(error, OSError) else error
        return f"cannot use {path} ({cause}); check for a full or read-only disk, and who may write there"
    if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
        return f"{path} is locked by another program; close that program"
    return f"{path} is damaged ({error}); {RESTORE}"


def damaged_member(path: Path, member: str, error: Exception) -> StateError:
    return StateError(f'{path}: the state of member "{member}" is damaged ({error}); {RESTORE}')


def no_state_yet(folder: Path) -> StateError:
    return StateError(f"{folder} holds no state yet; check state_dir, or start `shm-agent run` first")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise StateError(explain(error, path)) from None


class InUseError(StateError):
    """Another process owns the state."""


@contextmanager
def ownership(folder: Path) -> Iterator[None]:
    """Be the only one to count into this folder. The kernel lets go of the lock however the process ends."""
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(
                f"another shm-agent is already running on {folder}; stop it, or use another state_dir"
            ) from None
        yield
    finally:
        os.close(descriptor)
