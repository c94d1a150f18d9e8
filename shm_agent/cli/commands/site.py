"""`shm-agent site ...`: what people know of the whole site, each with an entry in the audit trail."""

from typing import Annotated

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config
from shm_agent.cli.requests import By, From, Note, To, send, span_of, time_of

group = typer.Typer(no_args_is_help=True, help="Say that the site shook, or that it did not.")


@group.command()
def earthquake(
    at: Annotated[
        str, typer.Option(metavar="TIME", help="When the shaking began: ISO 8601 or Unix seconds.")
    ],
    config: Config = DEFAULT_CONFIG,
    by: By = None,
    note: Note = "",
) -> None:
    """The site shook then, so every member must show that it was watching."""
    send(config, "earthquake", "", by, note, start=time_of(at, "--at"))


@group.command()
def calm(
    config: Config = DEFAULT_CONFIG, start: From = None, end: To = None, by: By = None, note: Note = ""
) -> None:
    """Nothing shook while the site was blind. By default, in all such times so far."""
    send(config, "calm", "", by, note, **span_of(start, end))


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="site")
