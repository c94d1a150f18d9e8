"""`shm-agent status`."""

import sys
import time
from typing import Annotated

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config, Json, print_json


def status(
    config: Config = DEFAULT_CONFIG,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the verdicts as CSV.")] = False,
) -> None:
    """Show what needs doing, and each member's verdict, whether or not the service runs."""
    from shm_agent.agent.overview import edited_members, overview
    from shm_agent.common.words import listed, moment
    from shm_agent.settings import load_settings

    settings = load_settings(config)
    if edited := edited_members(settings):
        names = listed([f'"{name}"' for name in edited]) if len(edited) <= 5 else f"{len(edited)} members"
        print(
            f"warning: the config of {names} has been edited; restart the agent to apply it", file=sys.stderr
        )
    if as_csv:
        from shm_agent.cli.verdict_csv import print_verdicts, refuse_with_json

        refuse_with_json(as_json)
        print_verdicts(settings)
        return
    site = overview(settings)
    if as_json:
        print_json(site)
        return

    from rich.console import Console

    from shm_agent.monitor.status import by_urgency
    from shm_agent.report.table import explanations, plain, status_table, what_needs_doing

    console, agent = Console(highlight=False), site["agent"]
    stored = f"as stored at {moment(agent['time'])}" if agent else "where the service has not run yet"
    if not console.is_terminal:
        console.width = max(console.width, 250)  # A member keeps to one line, for grep.
    for line in what_needs_doing(site["members"], agent, time.time()):
        console.print(line, soft_wrap=True)
    console.print(plain(f"Site {site['site']}, {stored}"), status_table(by_urgency(site["members"])))
    for line in explanations(site["members"]):
        console.print(line, soft_wrap=True)
    for each in site["left"]:
        words = f"{each['id']} has left the config, at a damage of {each['damage']:.5f}. Its history is kept."
        console.print(plain(words), soft_wrap=True)


def register(app: typer.Typer) -> None:
    app.command()(status)
