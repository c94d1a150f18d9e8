"""`shm-agent import`."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from shm_agent.cli import reading
from shm_agent.cli.options import DEFAULT_CONFIG, Config, Files, Json, print_json
from shm_agent.cli.requests import By, Note, request, time_of
from shm_agent.common.errors import ShmError

if TYPE_CHECKING:
    from shm_agent.ingest.files import ReadOptions


@reading.takes_read_options
def import_files(
    files: Files,
    config: Config = DEFAULT_CONFIG,
    member: Annotated[
        str | None,
        typer.Option(
            "--member", "-m", metavar="ID", help="By default, each whose field or id names a column."
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what it would do, and change nothing.")
    ] = False,
    offset: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="By which the file's clock is ahead, if no overlap shows it."),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="When its first sample was taken, if it has no dates.")
    ] = None,
    as_json: Json = False,
    by: By = None,
    note: Note = "",
    *,
    read: "ReadOptions",
) -> None:
    """Merge a logger's file into the history, by time. What is known already counts once."""
    from shm_agent.settings import load_settings

    if offset is not None and (start is not None or not math.isfinite(offset)):
        raise ShmError("give either --start, or --offset as a number of seconds")
    begins = None if start is None else time_of(start, "--start")
    settings = load_settings(config)
    if member and not (spec := settings.member(member)).has_sensor:
        raise ShmError(f'member "{member}" has no sensor; import the file for its partner "{spec.partner}"')
    every = member is None and len(settings.sensors) > 1
    sensors = reading.open_for_sensors(
        files, read, settings, None if every else member or settings.sensors[0].id
    )

    from shm_agent.agent.handover import submit, waiting
    from shm_agent.agent.importing import prepare

    with waiting(settings.state_dir, dry_run) as ticket:
        found = prepare(settings, sensors.found, sensors.rows, ticket, offset, begins)
        reading.print_summary(sensors.recording)
        names = ", ".join(file.name for file in files).encode(errors="replace").decode()
        imported = {
            name: f"Imported {names}. {each.sentence()}"
            for name, each in found.items()
            if each.new or each.missed
        }
        lines = [f"{name}: {each.sentence()}" for name, each in found.items()]
        if not as_json:
            print("\n".join(lines), flush=True)
        if dry_run or not imported:
            outcome = "Nothing was changed" + (": this was a dry run." if dry_run else ".")
        else:
            outcome = submit(settings, request("import", "", by, note, imported=imported), ticket)
    if as_json:
        members = [{"id": name} | asdict(each) for name, each in found.items()]
        print_json(
            {
                "members": members,
                "dry_run": dry_run,
                "message": outcome,
                "read": sensors.recording.summary.as_dict(),
            }
        )
    else:
        print(outcome)


def register(app: typer.Typer) -> None:
    app.command("import")(import_files)
