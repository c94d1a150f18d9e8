"""Options and output that several commands share."""

import json
import logging
from pathlib import Path
from typing import Annotated, Any

import typer

DEFAULT_CONFIG = Path("agent.toml")

Config = Annotated[
    Path, typer.Option("--config", "-c", envvar="SHM_CONFIG", metavar="FILE", help="The config file.")
]
Member = Annotated[
    str | None, typer.Option("--member", "-m", metavar="ID", help="Needed if there are several.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="One history, oldest first.")]


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def mute_log() -> None:
    """For a command that reports the network's problems in its own output."""
    logging.getLogger("shm_agent").addHandler(logging.NullHandler())
