"""`shm-agent events`, `export`, `audit` and `undo`: the stored record."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config, Json, Member, print_json
from shm_agent.cli.requests import By, Note, send
from shm_agent.common.errors import FileError, StateError

if TYPE_CHECKING:
    from shm_agent.common.records import Event
    from shm_agent.settings import Settings
    from shm_agent.store.store import Store


@contextmanager
def opened_state(config: Path) -> Iterator[tuple["Settings", "Store"]]:
    from shm_agent.settings import load_settings
    from shm_agent.store.database import no_state_yet
    from shm_agent.store.store import Store

    settings = load_settings(config)
    if (store := Store.for_reading(settings.state_dir)) is None:
        raise no_state_yet(settings.state_dir)
    with store, store.transaction():
        yield settings, store


def _show(titles: list[str], rows: list[list[str]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    from shm_agent.report.table import plain

    table = Table(*(Column(title, overflow="fold") for title in titles), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(plain, row))
    Console().print(table)


def _words(event: "Event") -> list[tuple[str, bool]]:
    return [
        ("in doubt", event.doubted),
        ("settled", event.settled),
        ("open", event.open),
        ("routine", event.routine),
    ]


def events(config: Config = DEFAULT_CONFIG, member: Member = None, as_json: Json = False) -> None:
    """List the stored events, of one member or of all. Earthquakes and events in doubt come first."""
    import msgspec

    from shm_agent.common.words import duration, moment

    with opened_state(config) as (settings, store):
        specs = [settings.member(member)] if member else settings.members
        found = [(spec.id, event) for spec in specs for event in store.journal.events(spec.id)]
        days = [(spec.id, day) for spec in specs for day in store.journal.routine_days(spec.id)]
    found.sort(key=lambda pair: (pair[1].routine, pair[1].start))
    if as_json:
        parts: dict[str, list[Any]] = {"events": found, "routine_days": days}
        print_json(
            {
                key: [{"member": name} | msgspec.to_builtins(each) for name, each in part]
                for key, part in parts.items()
            }
        )
        return
    rows = [
        [
            *(name, str(event.number), moment(event.start), duration(event.end - event.start)),
            f"{event.damage_added:.4f}" if event.recorded else "not recorded",
            ", ".join([*event.faults, *(word for word, holds in _words(event) if holds)]),
        ]
        for name, event in found
    ]
    rows += [
        [name, f"{day.events} of them", moment(day.start)[:10], "1 day", f"{day.damage_added:.4f}", "routine"]
        for name, day in days
    ]
    _show(["Member", "Event", "Start", "Length", "Damage added", "Faults"], rows)


def export(
    event: Annotated[
        int, typer.Option(metavar="N", min=1, max=2**53, help="Its number, as `events` lists it.")
    ],
    config: Config = DEFAULT_CONFIG,
    member: Member = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.csv", help="By default, stdout.")
    ] = None,
) -> None:
    """Write an event's waveform as CSV."""
    from shm_agent.ingest.files import CsvWriter

    with opened_state(config) as (settings, store):
        name = settings.member(member).id
        waveform = store.waveforms.load(name, event)
    if waveform is None:
        raise StateError(
            f'member "{name}" has no waveform for event {event}; `shm-agent events` lists its events, '
            "but only the newest routine ones keep a waveform, and waveform_cap removes those of the smallest"
        )
    columns = {"time [s]": waveform.times, "deformation [mm]": waveform.deformation * 1e3}
    if waveform.force is not None:
        columns["force [kN]"] = waveform.force / 1e3
    try:
        with output.open("w", newline="", encoding="utf-8") if output else nullcontext(sys.stdout) as stream:
            writer = CsvWriter(stream)
            writer.write_row(columns)
            writer.write_rows(zip(*(column.tolist() for column in columns.values()), strict=True))
    except OSError as error:
        raise FileError(f"cannot write {output or 'the output'}: {error.strerror}") from None


def audit(config: Config = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """List all upkeep and every change of config that touched a member's history."""
    import msgspec

    from shm_agent.common.statements import Statements
    from shm_agent.common.words import moment

    with opened_state(config) as (settings, store):
        entries, undone_by = store.journal.audit(), Statements(store.journal.statements()).undone_by
        archive = [status for spec in settings.members for status in store.archived(spec.id)]
    if as_json:
        listed = [
            msgspec.to_builtins(entry) | {"undone_by": undone_by.get(entry.number)} for entry in entries
        ]
        print_json({"audit": listed, "archive": archive})
        return
    rows = [
        [
            *(str(entry.number), moment(entry.time), entry.member, entry.by),
            f"{entry.message} {entry.note}".strip()
            + (f" (undone by {undone_by[entry.number]})" if entry.number in undone_by else ""),
        ]
        for entry in entries
    ]
    _show(["No.", "Time", "Member", "By", "What"], rows)


def undo(
    number: Annotated[
        int, typer.Argument(metavar="N", min=1, max=2**53, help="Its number, as `audit` lists it.")
    ],
    config: Config = DEFAULT_CONFIG,
    by: By = None,
    note: Note = "",
) -> None:
    """Withdraw a statement, such as an import, an inspection or a replacement. The audit trail keeps both."""
    send(config, "undo", "", by, note, statement=number)


def register(app: typer.Typer) -> None:
    for command in (events, export, audit, undo):
        app.command()(command)
