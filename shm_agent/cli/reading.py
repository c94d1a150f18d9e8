"""What the commands that read files share: options, a progress bar, and the account of what was read."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Protocol, TypeVar

import typer

if TYPE_CHECKING:
    from shm_agent.common.samples import Block
    from shm_agent.ingest.files import FileSummary, ReadOptions, Summary, Table
    from shm_agent.settings import MemberSettings, Settings

_Item = TypeVar("_Item", covariant=True)


class _Readable(Iterable[_Item], Protocol):
    summary: "Summary"

    @property
    def progress(self) -> float: ...


def _option(flag: str, metavar: str | None, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel="Reading files"
    )
    return option


Column = Annotated[str | None, _option("--column", "NAME|N", "The column of readings. N starts at 1.")]
ForceColumn = Annotated[str | None, _option("--force-column", "NAME|N", "The column of forces, or none.")]
TimeColumn = Annotated[str | None, _option("--time-column", "NAME|N", "The column of times, or none.")]
Rate = Annotated[float | None, _option("--rate", "HZ", "Samples a second, in place of the file's times.")]
Timezone = Annotated[
    str | None, _option("--timezone", "ZONE", "Of dates that name none. By default the member's.")
]
Series = Annotated[
    list[str] | None, _option("--series", "COLUMN=VALUE", "The rows to read, where sensors share a column.")
]
DayFirst = Annotated[bool | None, _option("--day-first/--month-first", None, "How to read 01/02/2024.")]
Encoding = Annotated[str | None, _option("--encoding", "NAME", "Such as cp1250, if names come out garbled.")]
Decimal = Annotated[str | None, _option("--decimal", ".|,", "The decimal mark, if 1,234 is in doubt.")]
Layout = Annotated[
    Path | None, _option("--layout", "FILE.toml", "How the files are laid out. By default the member's.")
]
Sheet = Annotated[str | None, _option("--sheet", "NAME|N", "A workbook's sheet, or a TDMS file's group.")]


_OPTIONS = {
    "layout": Layout,
    "column": Column,
    "force_column": ForceColumn,
    "time_column": TimeColumn,
    "series": Series,
    "rate": Rate,
    "timezone": Timezone,
    "day_first": DayFirst,
    "encoding": Encoding,
    "decimal": Decimal,
    "sheet": Sheet,
}


def takes_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every reading option as a flag. It gets them in its keyword argument `read`."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        from shm_agent.ingest.files import ReadOptions

        given = {name: value for name in _OPTIONS if (value := arguments.pop(name, None)) is not None}
        read = ReadOptions(**given, insists_on_timezone="timezone" in given)
        if read.layout:
            from shm_agent.settings.layout import with_layout

            read = with_layout(read, read.layout)
        command(**arguments, read=read)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "read"]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _OPTIONS.items()
    ]
    with_options.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in own + flags}
    return with_options


class SensorFiles(NamedTuple):
    recording: _Readable[object]
    found: list[str]
    rows: Iterator[dict[str, "Block"]]
    """For each stretch of the files, its block for each sensor."""


def _with_own_layout(read: "ReadOptions", member: "MemberSettings") -> "ReadOptions":
    """The member's layout applies, unless --layout gave another."""
    from shm_agent.settings.layout import with_layout

    return with_layout(read, member.layout) if member.layout and not read.layout else read


def options_for(read: "ReadOptions", member: "MemberSettings") -> "ReadOptions":
    """The flags, then the layout, then the member's config."""
    options = _with_own_layout(read, member)
    # Only a column that the member's own layout gives is checked against its id and field.
    is_chosen = read.column is not None or read.layout is not None
    return options.for_member(member.model_copy(update={"layout": None}) if is_chosen else member)


def open_for_sensors(
    files: list[Path], read: "ReadOptions", settings: "Settings", sensor: str | None
) -> SensorFiles:
    """For one member's sensor, or for each whose field or id names a column."""
    from shm_agent.ingest.files import open_recording, open_site_recording

    if sensor is None:
        members = {spec.id: spec for spec in settings.sensors}
        layouts = {name: _with_own_layout(read, spec) for name, spec in members.items()}
        site = open_site_recording(files, read, members, layouts)
        return SensorFiles(site, site.found, with_progress(site))
    recording = open_recording(files, options_for(read, settings.member(sensor)))
    return SensorFiles(recording, [sensor], ({sensor: block} for block in with_progress(recording)))


def with_progress(recording: _Readable[_Item]) -> Iterator[_Item]:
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


def print_summary(source: "_Readable[object] | Table") -> None:
    """Say on stderr what was read. Call it after reading, when the counts are complete."""
    from shm_agent.ingest.files import Summary

    summary = source.summary
    if not isinstance(summary, Summary):
        summary = Summary([summary])
    absent = [f'Not found: "{name}": {why}' for name, why in summary.members.get("not_found", {}).items()]
    for line in [*(line for file in summary.files for line in summary_lines(file)), *absent]:
        print(as_text(line), file=sys.stderr)


def as_text(line: str) -> str:
    """For a plain print, with no control characters: nothing in a file can act as markup."""
    return "".join(sign if sign.isprintable() else "?" for sign in line)


def summary_lines(file: "FileSummary") -> Iterator[str]:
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
