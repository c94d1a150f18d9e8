"""`shm-agent init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config


def init(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="In place of --config.")] = None,
    config: Config = DEFAULT_CONFIG,
    schedule: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a spreadsheet of members: braces.csv or braces.xlsx."),
    ] = None,
) -> None:
    """Write a commented config to start from. An existing file is never overwritten."""
    from shm_agent.common.errors import ConfigError
    from shm_agent.settings.template import schedule_line, write_schedule, write_template

    path = file or config
    if schedule is None:
        write_template(path)
        print(f"Wrote {path}. Describe your members in it, then run:")
    elif path.is_file():
        write_schedule(schedule)
        print(f"Wrote {schedule}. Add this line at the top of {path}:\n  {schedule_line(path, schedule)}")
        print("Put your members in place of the examples, one to a row, then run:")
    else:
        write_schedule(schedule)
        try:
            write_template(path, schedule)
        except ConfigError:
            schedule.unlink()  # it would block the next try
            raise
        print(f"Wrote {path} and {schedule}. Describe your members in {schedule}, one to a row, then run:")
    print(f"  shm-agent check --config {shlex.quote(str(path))}")


def register(app: typer.Typer) -> None:
    app.command()(init)
