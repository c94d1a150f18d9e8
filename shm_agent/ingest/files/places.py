"""Finding sensors in a table: one that a command names, or every member of a site."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from shm_agent.common.errors import FileError
from shm_agent.ingest.files.channels import configured, force_column, reading_column
from shm_agent.ingest.files.columns import Column, Kind, listing, named
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.samples import SensorColumns
from shm_agent.ingest.files.series import names_sources, select
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.files.timebase import is_off


def place_of_one(table: Table, options: ReadOptions, keys: Sequence[Column]) -> SensorColumns:
    member = getattr(options.member, "id", None)
    reading = reading_column(table, options, member)
    keys = [key for key in keys if key != reading]
    # Looking for a name among the labels takes a pass through the file, so the table must look long.
    is_long = any(names_sources(key) or len(set(table.first_cells(key))) > 1 for key in keys)
    selection = select(table, keys, options, [name for name in (options.field, member) if name and is_long])
    for column, codes in selection.items():
        if not codes:
            raise table.error(
                f"no row of {column.label} has the member's tags. Give --series, or another file"
            )
        table.summary.note(f'only the rows with "{table.label(codes[0])[:60]}" in {column.label} are read')
    return SensorColumns(reading, force_column(table, options, reading), selection)


def places_of_members(
    table: Table, members: Mapping[str, ReadOptions], keys: Sequence[Column]
) -> tuple[dict[str, SensorColumns], dict[str, str]]:
    """The members that the table holds, and for each of the others the reason."""
    places, absent, by_field = {}, {}, set()
    for member, options in members.items():
        field = options.field
        own = (named(table.columns, f"{member} {field}") if field else []) or named(table.columns, member)
        columns = [
            each for each in own or configured(table, field) if each.kind not in (Kind.DATE, Kind.CLOCK)
        ]
        if options.column is not None:
            columns = [reading_column(table, options, member)]
        selection = select(table, keys, options, [] if own else [name for name in (field, member) if name])
        is_picked = len(selection) > len(select(table, keys, replace(options, member=None), []))
        if not columns and is_picked:
            try:
                columns = [reading_column(table, options, None)]
            except FileError as error:
                absent[member] = str(error).removeprefix(f"{table.path}: ")
                continue
        if len(columns) > 1:
            absent[member] = f"several columns bear its name: {listing(columns)}"
        elif not columns or not all(selection.values()):
            absent[member] = "no column or series bears its id" + (
                f' or its field "{field}"' if field else ""
            )
        else:
            places[member] = SensorColumns(columns[0], None, selection)
            by_field |= set() if own else {member}
    for member, reason in _ambiguous(places, members, by_field).items():
        absent[member] = reason
        del places[member]
    return _with_forces(table, places, members), absent


def _sensor(options: ReadOptions) -> object:
    """Equal for members that read one sensor."""
    return options.member and (options.member.topic, options.field, *sorted(options.member.tags.items()))


def _ambiguous(
    places: dict[str, SensorColumns], members: Mapping[str, ReadOptions], by_field: set[str]
) -> dict[str, str]:
    """A `field` that several sensors share, each on its own topic, tells nothing about whose a column is."""
    sharing: dict[Column, list[str]] = defaultdict(list)
    for member, place in places.items():
        sharing[place.reading].append(member)
    reasons = {}
    for column, claimants in sharing.items():
        for member in claimants:
            own = places[member].selection
            for other in (each for each in claimants if _sensor(members[each]) != _sensor(members[member])):
                theirs = places[other].selection
                is_as_exact = all(theirs.get(key) == codes for key, codes in own.items())
                if is_as_exact and (member in by_field or other not in by_field):
                    reasons[member] = (
                        f'{column.label} fits "{other}" as well; nothing bears this member\'s id'
                    )
                    break
    return reasons


def _with_forces(
    table: Table, places: dict[str, SensorColumns], members: Mapping[str, ReadOptions]
) -> dict[str, SensorColumns]:
    """A force is never guessed, since it could be another member's."""
    forces: dict[str, Column] = {}
    for member in places:
        name, stated = members[member].force_field, members[member].force_column
        found = named(table.columns, f"{member} {name or 'force'}") or configured(table, name)
        if stated is not None:
            found = [] if is_off(stated) else [table.find(stated, role="force", flag="force_column")]
        if len(found) == 1:
            forces[member] = found[0]
    for member, force in forces.items():
        readings = {places[other].reading for other, column in forces.items() if column == force}
        if len(readings) == 1:
            places[member] = replace(places[member], force=force)
        else:
            table.summary.note(f"{force.label} fits the force_field of several members, so it is not read")
    return places
