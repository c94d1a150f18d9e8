"""Which columns of a recording hold the reading and the force."""

from collections.abc import Sequence

from shm_agent.ingest.files.columns import Column, Kind, listing, named
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.files.timebase import is_off, is_time_like, leads_rows
from shm_agent.ingest.vocabulary import words
from shm_agent.ingest.vocabulary.words import is_a, words_of


def reading_column(table: Table, options: ReadOptions) -> Column:
    if table.mixed_by:
        raise table.error(
            f"the rows of several sensors take turns, as {table.mixed_by.label} shows. "
            "Save one sensor's rows to a file, or give each sensor its own column"
        )
    if options.column is not None:
        column = table.find(options.column, role="reading")
    else:
        candidates = _configured(table, options.field) or _likely_readings(table, options)
        column = table.choose(candidates, role="reading", flag="--column")
    if column.kind in (Kind.DATE, Kind.CLOCK):
        raise table.error(f"{column.label} holds times, not readings. Give --column another one")
    return column


def force_column(table: Table, options: ReadOptions, reading: Column) -> Column | None:
    if is_off(options.force_column):
        return None
    if options.force_column is not None:
        return table.find(options.force_column, role="force", flag="--force-column")
    forces = _configured(table, options.force_field) or [
        column for column in table.columns if column.kind is Kind.NUMBER and _is_force(column)
    ]
    forces = [column for column in forces if column != reading]
    if len(forces) > 1:
        table.summary.note(f"no force is read; --force-column chooses one of: {listing(forces)}")
    return table.choose(forces, role="force", flag="--force-column") if len(forces) == 1 else None


def _configured(table: Table, field: str | None) -> list[Column]:
    """The columns that bear a payload field's name, or the last part of its dotted path."""
    if field is None:
        return []
    return named(table.columns, field) or named(table.columns, field.rpartition(".")[2])


def _likely_readings(table: Table, options: ReadOptions) -> Sequence[Column]:
    taken = [
        table.find(wanted, role=role, flag=f"--{role}-column")
        for role, wanted in (("time", options.time_column), ("force", options.force_column))
        if wanted is not None and not is_off(wanted)
    ]
    taken += _configured(table, options.force_field)
    # A sensor that is dead at first is still a candidate, or its neighbour would be taken in its place.
    numeric = [
        column
        for column in table.columns
        if (column.kind is Kind.NUMBER or (column.kind is Kind.EMPTY and column.name))
        and column not in taken
        and not is_time_like(column)
    ]
    if displacements := [column for column in numeric if _is_displacement(column)]:
        return displacements
    others = [column for column in numeric if not _is_force(column) and not _is_aside(column)]
    if len(others) > 1 and others[0].number == 1 and not others[0].name and leads_rows(table, others[0]):
        others = others[1:]
    return others


def _is_displacement(column: Column) -> bool:
    if words.DERIVED.any_in(column.name):
        return False
    is_other_quantity = any(is_a(kind, column.unit) for kind in ("force", "velocity", "stress"))
    return is_a("length", column.unit) or (words.DISPLACEMENT.any_in(column.name) and not is_other_quantity)


def _is_force(column: Column) -> bool:
    if column.unit is not None:
        return is_a("force", column.unit)
    is_something_else = words.DERIVED.any_in(column.name) or words.DISPLACEMENT.any_in(column.name)
    return words.FORCE.any_in(column.name) and not is_something_else


def _is_aside(column: Column) -> bool:
    """Whether a column's name shows that it only numbers the rows, or comments on them."""
    parts = [word for word in words_of(column.name) if word != "0"]
    is_counter = column.name == "#" or (bool(parts) and words.COUNTER.all_of(parts))
    return (is_counter and parts not in (["sample"], ["count"])) or parts == ["comment"]
