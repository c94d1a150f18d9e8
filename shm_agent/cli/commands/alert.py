"""`shm-agent alert test`."""

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config

group = typer.Typer(no_args_is_help=True, help="The alert channels.")


@group.command("test")
def try_channels(config: Config = DEFAULT_CONFIG) -> None:
    """Send a test alert on every channel, and say which took it."""
    from shm_agent.agent.alert_trial import try_alert_channels
    from shm_agent.settings import load_settings

    results = try_alert_channels(load_settings(config))
    for channel, problem in results:
        print(f"{'FAILED' if problem else 'ok':<7}{channel}{f': {problem}' if problem else ''}")
    if any(problem for _, problem in results):
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="alert")
