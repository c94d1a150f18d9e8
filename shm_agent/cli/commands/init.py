"""`shm-agent init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config


def init(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="In place of --config.")] = None,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Write a commented config to start from. An existing file is never overwritten."""
    from shm_agent.settings.template import write_template

    path = file or config
    write_template(path)
    print(f"Wrote {path}. Describe your members in it, then run:")
    print(f"  shm-agent check --config {shlex.quote(str(path))}")


def register(app: typer.Typer) -> None:
    app.command()(init)
