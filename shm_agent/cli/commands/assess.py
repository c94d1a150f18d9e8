"""`shm-agent assess`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from shm_agent.cli import reading
from shm_agent.cli.options import DEFAULT_CONFIG, Config, Files, Json, Member, print_json
from shm_agent.common.errors import ShmError

if TYPE_CHECKING:
    from shm_agent.ingest.files import ReadOptions


@reading.takes_read_options
def assess(
    files: Files,
    config: Config = DEFAULT_CONFIG,
    member: Member = None,
    every: Annotated[
        bool, typer.Option("--all", help="Every member, from the columns that their field or id names.")
    ] = False,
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
    *,
    read: "ReadOptions",
) -> None:
    """Judge one member, or the whole site, from a recording. The stored state is not touched."""
    from shm_agent.settings import load_settings

    if every and member:
        raise ShmError("give either --member or --all")
    settings = load_settings(config)
    spec = None if every else settings.member(member)
    sensor = spec.sensor if spec else None
    sensors = reading.open_for_sensors(files, read, settings, sensor)

    from shm_agent.agent import assessment

    site = assessment.offline(settings, {spec.id, spec.sensor} if spec else None)
    if output is None:
        statuses = assessment.assess(site, sensors.rows)
    else:
        from shm_agent.agent.verification import explained
        from shm_agent.report.output import check_output
        from shm_agent.report.write import write_report

        check_output(output, [*files, config])
        with TemporaryDirectory() as folder:
            statuses = assessment.assess_into(Path(folder), site, sensors.rows)
            write_report(
                settings,
                output,
                folder=Path(folder),
                members=[spec.id] if spec else None,
                recordings=files,
                examine=explained,
            )
    statuses = [status for status in statuses if spec is None or status["id"] == spec.id]
    reading.print_summary(sensors.recording)
    if as_json:
        if spec:
            for notice in statuses[0]["notes"]:
                typer.echo(f"note: {notice}", err=True)
        result = statuses[0] if spec else {"site": settings.site, "members": statuses}
        print_json({**result, "read": sensors.recording.summary.as_dict()})
        return

    from rich.console import Console

    from shm_agent.monitor.status import by_urgency
    from shm_agent.report.table import explanations, status_table

    console = Console(highlight=False)
    console.print(status_table(by_urgency(statuses)))
    for line in explanations(statuses, figures=not every):
        console.print(line, soft_wrap=True)


def register(app: typer.Typer) -> None:
    app.command()(assess)
