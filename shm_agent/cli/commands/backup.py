"""`shm-agent backup` and `shm-agent restore`."""

from pathlib import Path
from typing import Annotated

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write the copy.")],
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Write a checked copy of the state. Safe while the service runs."""
    from shm_agent.settings import load_settings
    from shm_agent.store.backup import back_up

    back_up(load_settings(config).state_dir, file)
    print(f"Wrote {file}.")


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `backup` wrote.")],
    config: Config = DEFAULT_CONFIG,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Go ahead although the present state holds more damage.")
    ] = False,
) -> None:
    """Put a backup in place of the state, which is kept beside it. Refused while the service runs."""
    from shm_agent.agent.restore import restore_backup
    from shm_agent.settings import load_settings

    for sentence in restore_backup(load_settings(config), file, accept_loss):
        print(sentence)


def register(app: typer.Typer) -> None:
    app.command()(backup)
    app.command()(restore)
