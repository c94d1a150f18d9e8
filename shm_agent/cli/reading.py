"""What the commands that read files share: options, a progress bar, and the account of what was read."""

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from shm_agent.common.samples import Block
    from shm_agent.ingest.files import FileSummary, Recording, Table


def _option(flag: str, metavar: str | None, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel="Reading files"
    )
    return option


Column = Annotated[str | None, _option("--column", "NAME|N", "The column of readings. N starts at 1.")]
ForceColumn = Annotated[str | None, _option("--force-column", "NAME|N", "The column of forces, or none.")]
TimeColumn = Annotated[str | None, _option("--time-column", "NAME|N", "The column of times, or none.")]
Rate = Annotated[float | None, _option("--rate", "HZ", "Samples a second, in place of the file's times.")]
Timezone = Annotated[str, _option("--timezone", "ZONE", "Of dates that name none: Asia/Tokyo, or +09:00.")]
DayFirst = Annotated[bool | None, _option("--day-first/--month-first", None, "How to read 01/02/2024.")]
Encoding = Annotated[str | None, _option("--encoding", "NAME", "Such as cp1250, if names come out garbled.")]
Decimal = Annotated[str | None, _option("--decimal", ".|,", "The decimal mark, if 1,234 is in doubt.")]
Sheet = Annotated[str | None, _option("--sheet", "NAME|N", "A workbook's sheet, or a TDMS file's group.")]


def with_progress(recording: "Recording") -> Iterator["Block"]:
    """The recording's blocks, under a progress bar if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield from recording
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Reading", total=1.0)
        for block in recording:
            yield block
            progress.update(task, completed=recording.progress)


def print_summary(source: "Recording | Table") -> None:
    """Say on stderr what was read. Call it after reading, when the counts are complete."""
    from shm_agent.ingest.files import Summary

    summary = source.summary
    for file in summary.files if isinstance(summary, Summary) else [summary]:
        for line in _lines(file):
            # Plain print, with no control characters: nothing in a file can act as markup.
            print("".join(sign if sign.isprintable() else "?" for sign in line), file=sys.stderr)


def _lines(file: "FileSummary") -> Iterator[str]:
    yield f"Read {file.path} ({', '.join(filter(None, [file.format, file.encoding]))})"
    for role, label in file.columns.items():
        yield f"  {role}: {label}"
    if file.rate:
        yield (
            f"  rate: {file.rate:g} Hz"
            if file.rate >= 1
            else f"  rate: a row each {round(1 / file.rate, 2):g} s"
        )
    yield f"  rows: {file.rows_used} used, {file.rows_skipped} skipped"
    for reason, tally in file.skipped.items():
        yield f"  skipped, {reason}: {tally}"
    for reason, tally in file.unreadable.items():
        yield f"  taken as missing, {reason}: {tally}"
    for notice in file.notices:
        yield f"  notice: {notice}"
