"""`shm-agent report`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config, Json

if TYPE_CHECKING:
    from shm_agent.report.examination import Examination
    from shm_agent.settings import Settings
    from shm_agent.store.store import Store


def explained(settings: "Settings", store: "Store", members: list[str]) -> "Examination":
    """For a report that shows each member's evidence, and is not verified."""
    from shm_agent.agent.verification import explanations, open_as_stored
    from shm_agent.report.examination import Examination

    return Examination(explanations(open_as_stored(settings, store), members))


def verified(settings: "Settings", store: "Store", members: list[str]) -> "Examination":
    """Also counts the whole record again. That uses the roster up, so the explanations come first."""
    from shm_agent.agent.verification import explanations, open_as_stored, verify
    from shm_agent.report.examination import Examination

    roster = open_as_stored(settings, store)
    return Examination(explanations(roster, members), verify(settings, store, roster))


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
