"""`shm-agent outbox`: what a server or a recipient has refused."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config, Json, print_json

if TYPE_CHECKING:
    from shm_agent.store.outbox import Outbox

group = typer.Typer(no_args_is_help=True, help="Messages that were refused and set aside.")

_NAMES = {"influx": "InfluxDB", "mqtt": "MQTT", "notify": "Notifications"}
_MOST_REASONS = 20


@contextmanager
def _outbox(config: Path, *, read_only: bool = False) -> Iterator["Outbox"]:
    from shm_agent.settings import load_settings
    from shm_agent.store import database
    from shm_agent.store.store import Store

    folder = load_settings(config).state_dir
    if not Store.exists_in(folder):
        raise database.no_state_yet(folder)
    with Store(folder / database.FILE_NAME, read_only=read_only) as store, store.transaction():
        yield store.outbox


@group.command("list")
def list_refused(config: Config = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Say what is set aside, and why. The JSON holds each message whole."""
    with _outbox(config, read_only=True) as outbox:
        refused = outbox.refused()
    if as_json:
        print_json(
            [{"channel": channel, "reason": why, "body": entry.body} for channel, entry, why in refused]
        )
        return
    counts = Counter(f"{_NAMES[channel]}: {why}" for channel, _, why in refused).most_common(_MOST_REASONS)
    for cause, count in counts:
        print(f"{count:>6}  {cause}")
    if others := len(refused) - sum(count for _, count in counts):
        print(f"{others:>6}  for other reasons, which --json gives")
    if not refused:
        print("Nothing is set aside.")


@group.command()
def resend(config: Config = DEFAULT_CONFIG) -> None:
    """Queue all that is set aside again. The service sends it, now or when it next runs."""
    with _outbox(config) as outbox:
        count = outbox.resend()
    print(f"Queued {count} again." if count else "Nothing is set aside.")


@group.command()
def discard(config: Config = DEFAULT_CONFIG) -> None:
    """Delete all that is set aside. Damage, events and verdicts stay as they are."""
    with _outbox(config) as outbox:
        count = outbox.discard()
    print(f"Discarded {count}." if count else "Nothing is set aside.")


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="outbox")
