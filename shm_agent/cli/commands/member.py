"""`shm-agent member ...`: upkeep, each with an entry in the audit trail."""

import math
from typing import Annotated

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config
from shm_agent.cli.requests import At, By, From, Note, To, at_time, send, span_of

Id = Annotated[str, typer.Argument(metavar="ID", help="The member.")]

group = typer.Typer(no_args_is_help=True, help="Upkeep of a member, whether or not the service runs.")


@group.command()
def replace(
    member: Id, config: Config = DEFAULT_CONFIG, at: At = None, by: By = None, note: Note = ""
) -> None:
    """A new member is in place: archive the old one's history and count from zero."""
    send(config, "replace", member, by, note, at=at_time(at))


@group.command()
def pause(member: Id, config: Config = DEFAULT_CONFIG, at: At = None, by: By = None, note: Note = "") -> None:
    """Stop counting before you touch the sensor. End the pause with `rezero`."""
    send(config, "pause", member, by, note, at=at_time(at))


@group.command()
def rezero(
    member: Id, config: Config = DEFAULT_CONFIG, at: At = None, by: By = None, note: Note = ""
) -> None:
    """Take the sensor's next reading as the same deformation as its last, so that no false cycle counts."""
    send(config, "rezero", member, by, note, at=at_time(at))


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
    at: At = None,
    by: By = None,
    note: Note = "",
) -> None:
    """Record an inspection that settles the doubt about the member's events."""
    if math.isnan(assumed_damage):
        raise typer.BadParameter("must be a number", param_hint="--assumed-damage")
    send(config, "inspect", member, by, note, event=event, assumed_damage=assumed_damage, at=at_time(at))


@group.command()
def carry(member: Id, config: Config = DEFAULT_CONFIG, at: At = None, by: By = None, note: Note = "") -> None:
    """After a config change: keep the damage so far as it stands, and count on with the new config."""
    send(config, "carry", member, by, note, at=at_time(at))


@group.command()
def rescale(member: Id, config: Config = DEFAULT_CONFIG, by: By = None, note: Note = "") -> None:
    """After correcting a wrong unit or scale: apply the correction to the whole history."""
    send(config, "rescale", member, by, note)


@group.command()
def strike(
    member: Id, start: From, end: To, config: Config = DEFAULT_CONFIG, by: By = None, note: Note = ""
) -> None:
    """Take false samples out of the count. They are kept, and the report shows who struck them and why."""
    send(config, "strike", member, by, note, **span_of(start, end))


@group.command()
def unstrike(
    member: Id,
    start: From = None,
    end: To = None,
    config: Config = DEFAULT_CONFIG,
    by: By = None,
    note: Note = "",
) -> None:
    """Put struck samples back: those of one time, or all."""
    send(config, "unstrike", member, by, note, **span_of(start, end))


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="member")
