"""What the commands that change history share: who did it, when, and how it reaches the agent."""

import getpass
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shm_agent.common.errors import ShmError

if TYPE_CHECKING:
    from shm_agent.store.requests import Action, Request

By = Annotated[str | None, typer.Option(metavar="NAME", help="Who did it. By default, your login.")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="For the audit trail.")]
From = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="ISO 8601, in UTC unless it names a zone, or Unix seconds."),
]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="The end, which is included.")]
At = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="When it happened on site, if not now: ISO 8601 or Unix seconds."),
]


def at_time(text: str | None) -> float | None:
    return None if text is None else time_of(text, "--at")


def time_of(text: str, flag: str) -> float:
    from shm_agent.ingest.zones import parse_time

    return parse_time(text, "UTC", flag)


def span_of(start: str | None, end: str | None) -> dict[str, float | None]:
    first = None if start is None else time_of(start, "--from")
    last = None if end is None else time_of(end, "--to")
    if first is not None and last is not None and last < first:
        raise ShmError(f"--to {end} is before --from {start}; exchange them")
    return {"start": first, "end": last}


def request(action: "Action", member: str, by: str | None, note: str, **more: Any) -> "Request":
    from shm_agent.store.requests import Request

    with suppress(KeyError, OSError):
        by = by or os.environ.get("SUDO_USER") or getpass.getuser()
    by, note = (text.encode(errors="replace").decode() for text in (by or "", note))
    return Request(action, member, by, note, **more)


def send(config: Path, action: "Action", member: str, by: str | None, note: str, **more: Any) -> None:
    from shm_agent.agent.handover import submit
    from shm_agent.settings import load_settings

    print(submit(load_settings(config), request(action, member, by, note, **more)))
