"""Restores a backup without letting the time since it pass for sound data."""

import sqlite3
import time
from contextlib import suppress
from pathlib import Path

from shm_agent.common.errors import StateError
from shm_agent.common.records import AuditEntry
from shm_agent.common.status import Status
from shm_agent.common.words import moment
from shm_agent.monitor.status import as_restored
from shm_agent.monitor.stored import marked_as_restored
from shm_agent.store import backup
from shm_agent.store.database import InUseError, ownership
from shm_agent.store.store import Store

_NOTICEABLE = 1e-3


def _present(folder: Path) -> dict[str, Status] | None:
    """None if there is no state that can be read, which is the usual reason to restore."""
    with suppress(StateError, sqlite3.Error):
        if store := Store.for_reading(folder):
            with store:
                return store.statuses()
    return None


def _loses(now: Status, then: Status | None) -> bool:
    if then is None:
        return bool(now["damage"] > _NOTICEABLE or now["events"])
    more = now["damage"] > then["damage"] + _NOTICEABLE or now["events"] > then["events"]
    return bool(
        more
        or now["installation"] > then["installation"]
        or (now["lower_bound"] and now["samples"] and not then["lower_bound"])
    )


def restore_backup(folder: Path, file: Path, accept_loss: bool) -> list[str]:
    """Returns sentences for the user."""
    try:
        with ownership(folder):
            return _restore(folder, file, accept_loss)
    except InUseError:
        raise StateError(f"the agent is running on {folder}; stop it, restore, and start it again") from None


def _restore(folder: Path, file: Path, accept_loss: bool) -> list[str]:
    present = _present(folder) or {}
    draft = backup.stage(file, folder)
    try:
        with Store(draft) as store:
            restored = store.statuses()
            losses = [name for name, status in present.items() if _loses(status, restored.get(name))]
            if losses and not accept_loss:
                raise StateError(
                    f"the present state holds damage or events of {', '.join(losses)} that {file} lacks; "
                    "use a newer backup, or add --accept-loss"
                )
            with store.transaction():
                for name, status in restored.items():
                    until = "no sample" if status["time"] is None else moment(status["time"])
                    message = f"The state was restored from {file.name}, which reaches to {until}."
                    if name in losses:
                        message += (
                            f" The state that it replaced had a damage of {present[name]['damage']:.3f}."
                        )
                    store.journal.add_audit(AuditEntry(time.time(), name, "restore", message))
                # A member whose later life is unknown, or known to be worse, is in doubt until inspected.
                doubtful = [name for name in restored if name in losses or name not in present]
                for name in doubtful:
                    if state := store.load(name):
                        store.save(name, marked_as_restored(state), as_restored(restored[name]))
        kept = backup.swap_in(draft)
    finally:
        draft.unlink(missing_ok=True)
    sentences = [f"Restored the state from {file}."]
    sentences += [f"The former state is kept as {kept}."] * bool(kept)
    return sentences + [
        f"{', '.join(doubtful)}: the time since the backup is in doubt; see `shm-agent member inspect`."
    ] * bool(doubtful)
