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
            help="The report, with JSON beside it. By default report.html. FILE.csv gives the verdicts.",
        ),
    ] = None,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Give only the verdicts, as CSV.")] = False,
    html_only: Annotated[bool, typer.Option("--html-only", help="Write no JSON beside the report.")] = False,
    no_verify: Annotated[
        bool, typer.Option("--no-verify", help="Do not count the record again. The report says so.")
    ] = False,
) -> None:
    """Write the post-event report, whether or not the service runs."""
    from shm_agent.report.write import report_json, write_report
    from shm_agent.settings import load_settings

    settings = load_settings(config)
    if as_csv or (output and output.suffix.lower() == ".csv"):
        from shm_agent.cli.verdict_csv import print_verdicts, refuse_with_json, write_verdicts

        refuse_with_json(as_json)
        if output is None:
            print_verdicts(settings)
        else:
            write_verdicts(settings, output)
            typer.echo(f"Wrote {output}")
        return
    from shm_agent.agent.verification import explained, verified

    examine = explained if no_verify else verified
    if as_json and output is None:
        sys.stdout.buffer.writelines(report_json(settings, examine))
        return
    output = output or Path("report.html")
    data = write_report(settings, output, keep=[config], with_json=as_json or not html_only, examine=examine)
    typer.echo(f"Wrote {output}" + f" and {data}" * (data != output), err=as_json)
    if as_json:
        with data.open("rb") as file:
            sys.stdout.buffer.writelines(file)


def register(app: typer.Typer) -> None:
    app.command()(report)
