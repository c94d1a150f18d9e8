"""Restores a backup without letting the time since it pass for sound data."""

import sqlite3
import time
import uuid
from contextlib import suppress
from pathlib import Path

from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.errors import StateError
from shm_agent.common.findings import Finding
from shm_agent.common.status import Status
from shm_agent.common.words import moment
from shm_agent.settings import Settings
from shm_agent.store import backup
from shm_agent.store.database import InUseError, ownership
from shm_agent.store.store import Store

_NOTICEABLE = 1e-3


def _present(folder: Path) -> tuple[dict[str, Status], dict[str, float]]:
    """Each member's status, and the latest time of its points. A state that cannot be read gives none."""
    statuses, latest = {}, {}
    with suppress(StateError, sqlite3.Error):
        if store := Store.for_reading(folder):
            with store:
                statuses = store.statuses()
                for name in statuses:
                    if "latest" in (points := (store.load(name) or {}).get("points") or {}):
                        latest[name] = points["latest"]
    return statuses, latest


def _loses(now: Status, then: Status | None) -> bool:
    if then is None:
        return bool(now["damage"] > _NOTICEABLE or now["events"])
    more = now["damage"] > then["damage"] + _NOTICEABLE or now["events"] > then["events"]
    return bool(
        more
        or now["installation"] > then["installation"]
        or (now["lower_bound"] and now["samples"] and not then["lower_bound"])
    )


def restore_backup(settings: Settings, file: Path, accept_loss: bool) -> list[str]:
    """Returns sentences for the user."""
    folder = settings.state_dir
    try:
        with ownership(folder):
            return _restore(settings, file, accept_loss)
    except InUseError:
        raise StateError(f"the agent is running on {folder}; stop it, restore, and start it again") from None


def _restore(settings: Settings, file: Path, accept_loss: bool) -> list[str]:
    present, latest = _present(settings.state_dir)
    draft = backup.stage(file, settings.state_dir)
    try:
        with Store(draft) as store:
            restored = store.statuses()
            losses = [name for name, status in present.items() if _loses(status, restored.get(name))]
            if losses and not accept_loss:
                raise StateError(
                    f"the present state holds damage or events of {', '.join(losses)} that {file} lacks; "
                    "use a newer backup, or add --accept-loss"
                )
            # A member whose later life is unknown, or known to be worse, is in doubt until it is inspected.
            doubtful = [name for name in restored if name in losses or name not in present]
            lost_until = max((status["time"] or 0.0 for status in present.values()), default=time.time())
            runner = SiteRunner(settings, store, deciding="")
            for name, status in restored.items():
                until = "no sample" if status["time"] is None else moment(status["time"])
                message = f"The state was restored from {file.name}, which reaches to {until}."
                if name in losses:
                    message += f" The state that it replaced had a damage of {present[name]['damage']:.3f}."
                _state_restore(runner, name, message, lost_until if name in doubtful else None)
            epoch = f"~{uuid.uuid4().hex[:6]}"
            runner.also_write(lambda: store.put("epoch", epoch))
            runner.dispatcher.after_a_restore(dict.fromkeys(restored, time.time()) | latest, epoch)
            runner.dispatcher.say_left(restored.keys() - runner.monitors.keys())
            runner.wind_up()
        kept = backup.swap_in(draft)
    finally:
        draft.unlink(missing_ok=True)
    sentences = [f"Restored the state from {file}."]
    if kept:
        sentences.append(f"The former state is kept as {kept}.")
    if doubtful:
        sentences.append(
            f"{', '.join(doubtful)}: the time since the backup is in doubt; see `shm-agent member inspect`."
        )
    return sentences


def _state_restore(runner: SiteRunner, member: str, message: str, lost_until: float | None) -> None:
    """Without `lost_until`, nothing of the member is known to be lost."""
    roster, monitor = runner.roster, runner.site.monitors[member]
    newest = max(runner.site.time, monitor.proof.since, 0.0)
    spans = [] if lost_until is None else [(newest, max(newest, lost_until))]
    fixed = [Finding("restore", "untested", start, start, "restored") for start, _ in spans]
    roster.state(statement := roster.new_statement("restore", member, at=newest, spans=spans, fixed=fixed))
    roster.record(statement, member, message)
    monitor.announcer.forget_verdict()
