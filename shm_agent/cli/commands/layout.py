"""`shm-agent layout`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shm_agent.cli import reading

if TYPE_CHECKING:
    from shm_agent.ingest.files import ReadOptions


@reading.takes_read_options
def layout(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A logger's file.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="LAYOUT.toml", help="Write it down, to edit and use again."),
    ] = None,
    *,
    read: "ReadOptions",
) -> None:
    """Show how a logger's file would be read, and write that down as a layout."""
    from shm_agent.cli.layout_view import lines_of
    from shm_agent.commission.assumptions import assumptions, layout_text
    from shm_agent.commission.preview import preview
    from shm_agent.settings.template import write_new

    seen = preview(file, read)
    found = assumptions(seen)
    for line in lines_of(seen, found):
        print(reading.as_text(line))
    if output is not None:
        write_new(output, layout_text(seen, found).encode(), "logger.toml")
        print(reading.as_text(f"Wrote {output}. Edit it, and look again with --layout {output}."))


def register(app: typer.Typer) -> None:
    app.command()(layout)
