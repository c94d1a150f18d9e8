"""`shm-agent explain` and `verify`: why a member has its verdict, and that it follows from the record."""

from typing import Annotated

import typer

from shm_agent.cli.commands.history import opened_state
from shm_agent.cli.options import DEFAULT_CONFIG, Config, Json, print_json
from shm_agent.common.errors import StateError


def explain(
    member: Annotated[str, typer.Argument(metavar="ID", help="The member.")],
    config: Config = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Show why a member has its verdict: its evidence for each earthquake, and each unwatched time."""
    import msgspec

    from shm_agent.agent.verification import explanations, open_as_stored
    from shm_agent.report.explanation import explanation_lines

    with opened_state(config) as (settings, store):
        name = settings.member(member).id
        if (found := explanations(open_as_stored(settings, store), [name]).get(name)) is None:
            raise StateError(f'member "{name}" is not in the state yet; start the agent, or import its card')
    if as_json:
        print_json(msgspec.to_builtins(found))
    else:
        print("\n".join(explanation_lines(found)))


def verify(config: Config = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Derive every status from nothing, and compare it with the stored one. Safe while the service runs."""
    from shm_agent.agent import verification
    from shm_agent.report.explanation import verification_lines

    with opened_state(config) as (settings, store):
        found = verification.verify(settings, store, verification.open_as_stored(settings, store))
    if as_json:
        print_json({"holds": not found.differences} | found._asdict())
    else:
        print("\n".join(verification_lines(found)))
    if found.differences:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(explain)
    app.command()(verify)
