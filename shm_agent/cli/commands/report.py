"""`shm-agent report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config, Json


def report(
    config: Config = DEFAULT_CONFIG,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE.html",
            help="The report, with JSON beside it. Without --json, report.html by default.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write the post-event report, whether or not the service runs."""
    from shm_agent.report.write import report_json, write_report
    from shm_agent.settings import load_settings

    settings = load_settings(config)
    if as_json and output is None:
        sys.stdout.buffer.writelines(report_json(settings))
        return
    output = output or Path("report.html")
    data = write_report(settings, output, keep=[config])
    typer.echo(f"Wrote {output}" + f" and {data}" * (data != output), err=as_json)
    if as_json:
        with data.open("rb") as file:
            sys.stdout.buffer.writelines(file)


def register(app: typer.Typer) -> None:
    app.command()(report)
