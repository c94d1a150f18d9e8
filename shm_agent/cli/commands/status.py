"""`shm-agent status`."""

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config, Json, print_json


def status(config: Config = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Show each member's damage and verdict, whether or not the service runs."""
    from shm_agent.agent.overview import overview
    from shm_agent.settings import load_settings

    site = overview(load_settings(config))
    if as_json:
        print_json(site)
        return

    from rich.console import Console

    from shm_agent.common.words import moment
    from shm_agent.monitor.status import by_urgency
    from shm_agent.report.table import explanations, plain, status_table

    console, agent = Console(highlight=False), site["agent"]
    stored = f"as stored at {moment(agent['time'])}" if agent else "where the service has not run yet"
    console.print(plain(f"Site {site['site']}, {stored}"), status_table(by_urgency(site["members"])))
    for line in explanations(site["members"]):
        console.print(line, soft_wrap=True)
    for problem in agent["problems"] if agent else ():
        console.print(plain(f"Agent: {problem}", "yellow"), soft_wrap=True)


def register(app: typer.Typer) -> None:
    app.command()(status)
