"""`shm-agent member ...`: upkeep, each with an entry in the audit trail."""

import getpass
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config

Id = Annotated[str, typer.Argument(metavar="ID", help="The member.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who did it. By default, your login.")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="For the audit trail.")]

group = typer.Typer(no_args_is_help=True, help="Upkeep of a member, whether or not the service runs.")


def _submit(config: Path, action: Any, member: str, by: str | None, note: str, **more: Any) -> None:
    from shm_agent.agent.upkeep import submit
    from shm_agent.settings import load_settings
    from shm_agent.store.requests import Request

    with suppress(KeyError, OSError):
        by = by or os.environ.get("SUDO_USER") or getpass.getuser()
    by, note = (text.encode(errors="replace").decode() for text in (by or "", note))
    print(f"{member}: {submit(load_settings(config), Request(action, member, by, note, **more))}")


@group.command()
def replace(member: Id, config: Config = DEFAULT_CONFIG, by: By = None, note: Note = "") -> None:
    """A new member is in place: archive the old one's history and count from zero."""
    _submit(config, "replace", member, by, note)


@group.command()
def pause(member: Id, config: Config = DEFAULT_CONFIG, by: By = None, note: Note = "") -> None:
    """Stop counting before you touch the sensor. End the pause with `rezero`."""
    _submit(config, "pause", member, by, note)


@group.command()
def rezero(member: Id, config: Config = DEFAULT_CONFIG, by: By = None, note: Note = "") -> None:
    """Take the sensor's next reading as the same deformation as its last, so that no false cycle counts."""
    _submit(config, "rezero", member, by, note)


@group.command()
def inspect(
    member: Id,
    config: Config = DEFAULT_CONFIG,
    event: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=2**53, help="Settle only this event.")
    ] = None,
    assumed_damage: Annotated[
        float, typer.Option(metavar="D", min=0, max=10, help="Damage to add for what was not recorded.")
    ] = 0.0,
    by: By = None,
    note: Note = "",
) -> None:
    """Record an inspection that settles the doubt about the member's events."""
    if math.isnan(assumed_damage):
        raise typer.BadParameter("must be a number", param_hint="--assumed-damage")
    _submit(config, "inspect", member, by, note, event=event, assumed_damage=assumed_damage)


@group.command()
def carry(member: Id, config: Config = DEFAULT_CONFIG, by: By = None, note: Note = "") -> None:
    """After a config change: keep the damage so far as it stands, and count on with the new config."""
    _submit(config, "carry", member, by, note)


@group.command()
def rescale(member: Id, config: Config = DEFAULT_CONFIG, by: By = None, note: Note = "") -> None:
    """After correcting a wrong unit or scale: apply the correction to the whole history."""
    _submit(config, "rescale", member, by, note)


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="member")
