"""`shm-agent check`."""

from dataclasses import asdict
from typing import Annotated

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config, Json, mute_log, print_json
from shm_agent.common.errors import ShmError

_LONGEST_LISTEN = 86_400


def check(
    config: Config = DEFAULT_CONFIG,
    listen: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to listen to the sensors. 0 does not.")
    ] = 10.0,
    as_json: Json = False,
) -> None:
    """Try the config, the state, InfluxDB, the broker and the sensors. A running agent is not disturbed."""
    from shm_agent.settings import load_settings

    if not 0 <= listen <= _LONGEST_LISTEN:
        raise ShmError(f"--listen {listen:g} is out of range; give 0 to {_LONGEST_LISTEN} seconds")
    settings = load_settings(config)

    from rich.console import Console

    from shm_agent.commission import check as checking
    from shm_agent.commission.display import coverage_lines, finding_lines, sighting_lines

    console = Console(highlight=False, soft_wrap=True, quiet=as_json)

    def tell(finding: checking.CheckResult) -> None:
        console.print(*finding_lines(finding), sep="\n")

    mute_log()
    checked = checking.check(settings, config, listen, tell)
    for sighting in checked.members:
        console.print(*sighting_lines(sighting), sep="\n")
    console.print("", *coverage_lines(checked.coverage), sep="\n")
    if as_json:
        print_json({"ok": checked.ok, **asdict(checked)})
    if not checked.ok:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(check)
