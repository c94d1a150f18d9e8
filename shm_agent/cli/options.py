"""Options and output that several commands share."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from shm_agent.ingest.channel import ChannelSettings
    from shm_agent.ingest.files import Recording

DEFAULT_CONFIG = Path("agent.toml")

Config = Annotated[
    Path, typer.Option("--config", "-c", envvar="SHM_CONFIG", metavar="FILE", help="The config file.")
]
Member = Annotated[
    str | None, typer.Option("--member", "-m", metavar="ID", help="Needed if there are several.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="One history, oldest first.")]
MemberTimezone = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="Of dates that name none. By default the member's.",
        rich_help_panel="Reading files",
    ),
]


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def mute_log() -> None:
    """For a command that reports the network's problems in its own output."""
    logging.getLogger("shm_agent").addHandler(logging.NullHandler())


def open_member_recording(
    files: list[Path], member: "ChannelSettings", *, timezone: str | None, **options: Any
) -> "Recording":
    """`options` are the command's `ReadOptions`. The member's config supplies the rest."""
    from shm_agent.ingest.files import ReadOptions, open_recording

    options |= {"field": member.field, "force_field": member.force_field}
    return open_recording(files, ReadOptions(timezone=timezone or member.timezone, **options))
