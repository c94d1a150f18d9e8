"""Which columns of a recording hold the reading and the force, and their units and quality."""

from collections.abc import Sequence

from shm_agent.ingest.files.columns import Column, Kind, bare_unit, is_time_like, listing, named
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.series import names_sources
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.files.timebase import is_off, leads_rows
from shm_agent.ingest.vocabulary import words
from shm_agent.ingest.vocabulary.missing import QualityFlag, is_quality_name
from shm_agent.ingest.vocabulary.words import is_a, is_unit, is_unit_name, words_of

_MOST_GRADES = 12
_VALUE = words.Words("value values val reading state")


def reading_column(table: Table, options: ReadOptions, member: str | None) -> Column:
    if options.column is not None:
        column = table.find(options.column, role="reading")
        own = named(table.columns, member or "") or configured(table, options.field)
        is_members = options.member and options.layout and options.layout == options.member.layout
        if is_members and own not in ([], [column]):
            raise table.error(f"the member's layout gives {column.label}, but its id or field {listing(own)}")
    else:
        candidates = configured(table, options.field) or _likely_readings(table, options)
        if len(candidates) != 1 and member:
            candidates = named(table.columns, member) or candidates
        column = table.choose(candidates, role="reading", flag="--column")
    if column.kind in (Kind.DATE, Kind.CLOCK):
        raise table.error(f"{column.label} holds times, not readings. Give --column another one")
    return column


def force_column(table: Table, options: ReadOptions, reading: Column) -> Column | None:
    if is_off(options.force_column):
        return None
    if options.force_column is not None:
        return table.find(options.force_column, role="force", flag="--force-column")
    forces = configured(table, options.force_field) or [
        column for column in table.columns if column.kind is Kind.NUMBER and _is_force(column)
    ]
    forces = [column for column in forces if column != reading]
    if len(forces) > 1:
        table.summary.note(f"no force is read; --force-column chooses one of: {listing(forces)}")
    return table.choose(forces, role="force", flag="--force-column") if len(forces) == 1 else None


def configured(table: Table, field: str | None) -> list[Column]:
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
    taken += configured(table, options.force_field)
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
    # Beside a column called "value", as databases export it, these only say whose or how good it is.
    has_value = any(_VALUE.any_in(column.name) for column in others)
    return [column for column in others if not (has_value and _describes_value(column))]


def _describes_value(column: Column) -> bool:
    is_flux = column.name == "table" or (column.name == "result" and column.kind is Kind.EMPTY)
    return is_flux or names_sources(column) or is_quality_name(column.name) or is_unit_name(column.name)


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


def _beside(table: Table, column: Column, sides: Sequence[Column]) -> Column | None:
    """Which of `sides` describes a column: one that bears its name, or else the next one to its right."""
    own = words_of(column.name)
    for side in sides:
        if own and words_of(side.name)[:-1] == own:
            return side
    for other in table.columns[column.number :]:
        if other in sides:
            return None if _owner(table, other) else other
        if other.kind is Kind.NUMBER and not is_quality_name(other.name):
            break
    return None


def _owner(table: Table, side: Column) -> list[Column]:
    return named(table.columns, " ".join(words_of(side.name)[:-1])) if len(words_of(side.name)) > 1 else []


def quality_column(table: Table, options: ReadOptions, reading: Column) -> tuple[Column, QualityFlag] | None:
    stated = options.member.quality_field if options.member else None
    if is_off(stated):
        return None
    if found := configured(table, stated):
        return found[0], QualityFlag(found[0].name, is_stated=True)
    flags = [
        column
        for column in table.columns
        if column != reading
        and column.unit is None
        and (is_quality_name(column.name) or is_quality_name("".join(words_of(column.name)[-1:])))
        and (column.kind is not Kind.NUMBER or len(set(table.first_cells(column))) < _MOST_GRADES)
    ]
    shared = [flag for flag in flags if is_quality_name(flag.name)]
    flags = [flag for flag in flags if flag in shared or _owner(table, flag)]
    flag = _beside(table, reading, flags) or (shared[0] if len(shared) == 1 else None)
    if flag is None:
        return None
    return flag, QualityFlag(flag.name if flag in shared else words_of(flag.name)[-1])


def unit_column(table: Table, column: Column, kind: str) -> Column | None:
    """The column that states each row's unit. `kind` is the quantity that is expected."""
    sides = [
        each for each in table.columns if each.kind in (Kind.TEXT, Kind.EMPTY) and _states_units(table, each)
    ]
    if found := _beside(table, column, sides):
        return found
    after = table.columns[column.number : column.number + 1]
    if (
        column.unit is None
        and after
        and not after[0].name
        and len(cells := set(table.first_cells(after[0]))) == 1
        and (word := cells.pop()).isalpha()
        and not words.is_remark(word)
        and not any(each.name for each in table.columns)
    ):
        return after[0]
    fitting = [side for side in sides if any(is_a(kind, cell) for cell in set(table.first_cells(side)))]
    return fitting[0] if len(fitting) == 1 and column.unit is None and not _owner(table, fitting[0]) else None


def _states_units(table: Table, column: Column) -> bool:
    if is_unit_name(column.name) or words_of(column.name)[-1:] in (["unit"], ["units"], ["uom"]):
        return True
    cells = [bare_unit(cell) for cell in table.first_cells(column)[:200] if cell]
    # One letter is as likely a flag as a unit.
    units = sum(is_unit(cell) and (len(cell) > 1 or cell in "mV%") for cell in cells if cell)
    return units > 0.8 * len(cells)
