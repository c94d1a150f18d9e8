"""`shm-agent assess`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from shm_agent.cli import reading
from shm_agent.cli.options import (
    DEFAULT_CONFIG,
    Config,
    Files,
    Json,
    Member,
    MemberTimezone,
    open_member_recording,
    print_json,
)


def assess(
    files: Files,
    config: Config = DEFAULT_CONFIG,
    member: Member = None,
    as_json: Json = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "--report",
            "-o",
            metavar="FILE.html",
            help="Also write a report, with JSON beside it.",
        ),
    ] = None,
    column: reading.Column = None,
    force_column: reading.ForceColumn = None,
    time_column: reading.TimeColumn = None,
    rate: reading.Rate = None,
    timezone: MemberTimezone = None,
    day_first: reading.DayFirst = None,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    sheet: reading.Sheet = None,
) -> None:
    """Judge one member from a recording. The stored state is not touched."""
    from shm_agent.settings import load_settings

    settings = load_settings(config)
    spec = settings.member(member)
    recording = open_member_recording(
        files,
        spec,
        column=column,
        force_column=force_column,
        time_column=time_column,
        rate=rate,
        timezone=timezone,
        day_first=day_first,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )

    from shm_agent.agent import assessment

    blocks = reading.with_progress(recording)
    if output is None:
        status = assessment.assess(spec, blocks)
    else:
        from shm_agent.report.output import check_output
        from shm_agent.report.write import write_report

        check_output(output, [*files, config])
        with TemporaryDirectory() as folder:
            status = assessment.assess_into(Path(folder), spec, blocks, settings.waveform_cap)
            write_report(settings, output, folder=Path(folder), members=[spec.id], recordings=files)
    reading.print_summary(recording)
    if as_json:
        for notice in status["notes"]:
            typer.echo(f"note: {notice}", err=True)
        print_json(status | {"read": recording.summary.as_dict()})
        return

    from rich.console import Console

    from shm_agent.report.table import explanations, status_table

    console = Console(highlight=False)
    console.print(status_table([status]))
    for line in explanations([status], figures=True):
        console.print(line, soft_wrap=True)


def register(app: typer.Typer) -> None:
    app.command()(assess)
