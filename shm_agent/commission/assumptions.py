"""What was assumed in reading a file, what else it could be, and the layout that writes it down."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace

from shm_agent.commission.preview import Preview
from shm_agent.ingest.files import Column, Kind, Table
from shm_agent.ingest.files.columns import is_time_like, named
from shm_agent.ingest.files.options import ColumnName
from shm_agent.ingest.files.samples import SampleReader
from shm_agent.ingest.files.timebase import TimeColumn
from shm_agent.ingest.vocabulary.dates import needs_order
from shm_agent.ingest.vocabulary.words import is_unit, seconds_in
from shm_agent.settings.layout import KEYS, toml_value
from shm_agent.settings.messages import printable

_LISTED = 8
_WIDTH = 100
_WHERE_ROWS_ARE = ("names_row", "units_row", "first_row", "columns")
_TO_FILL_IN: dict[str, tuple[object, str]] = {
    "names_row": (1, "another line with the columns' names, or 0 for none"),
    "units_row": (0, "another line with their units, or 0 for none"),
    "first_row": (2, "another first line of data; last_row or ends_before gives its end"),
    "wrapped": (True, "false, if each column is a series of its own"),
    "column": (2, "another name or position of the reading"),
    "unit": ("mm", 'another, such as "cm", "in" or "0.01 mm"'),
    "force_unit": ("kN", 'another, such as "N" or "kip"'),
    "time_column": (1, 'another name or position, or "none" with a rate'),
    "time_unit": ("s", "ns, us, ms, s, min, h or d"),
    "timezone": ("UTC", 'a zone such as "Asia/Tokyo" or "+09:00"'),
    "rate": (100, "another number of samples a second"),
}


@dataclass(frozen=True)
class Assumption:
    key: str
    value: object
    alternative: str
    is_written: bool = True
    """If not, the layout has it as a comment, and it stays open."""
    doubt: str | None = None

    @property
    def line(self) -> str:
        return f"{self.key} = {toml_value(self.value)}"


def assumptions(seen: Preview) -> list[Assumption]:
    """In the order of a layout's keys. What is in doubt is never written as if it were known."""
    found = {each.key: each for each in _of_the_table(seen.table)} if seen.table else {}
    if seen.table and seen.reader:
        found |= {each.key: each for each in _of_the_sensor(seen.table, seen.reader)}
    else:
        found = {key: _open(key) for key in ("names_row", "units_row", "first_row", "column")} | found
    # A doubt about the shape of the table taints all that was made out from it.
    if seen.refusal or {"wrapped", "first_row"} & seen.doubts.keys():
        found = {key: replace(each, is_written=False) for key, each in found.items()}
    if "column" in seen.doubts:
        found |= {key: replace(found[key], is_written=False) for key in found.keys() - _WHERE_ROWS_ARE}
    for key, value in _stated(seen):
        found[key] = Assumption(key, value, "")
    for key, doubt in seen.doubts.items():
        found[key] = replace(found.get(key) or _open(key), is_written=False, doubt=doubt)
    return [found[key] for key in KEYS if key in found]


def layout_text(seen: Preview, found: list[Assumption]) -> str:
    lines = _comment(f"How shm-agent reads files like {seen.path.name}. Lines count from 1.")
    lines += _comment("A key with # before it is left open. docs/reference/files.md lists all keys.")
    if seen.refusal:
        lines += _comment(f"TO DECIDE: {seen.refusal}.")
    for each in found:
        if each.doubt:
            lines += _comment(f"TO DECIDE: {each.doubt}.")
        setting = each.line if each.is_written else f"#{each.line}"
        lines.append(f"{setting:<27} # or {printable(each.alternative)}" if each.alternative else setting)
    return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), _WIDTH)]


def _open(key: str) -> Assumption:
    return Assumption(key, *_TO_FILL_IN[key], is_written=False)


def _stated(seen: Preview) -> Iterator[tuple[str, object]]:
    """What the flags and the layout say already."""
    options = seen.options

    def column(text: str) -> str | int:
        is_position = text.isascii() and text.isdigit() and text[0] != "0"
        return int(text) if is_position and not isinstance(text, ColumnName) else text

    for key in KEYS:
        value = getattr(options, key)
        if value is None or value == () or (key == "timezone" and not options.has_timezone):
            continue
        if key == "time_column" and options.more_time_columns:
            yield key, [column(each) for each in (value, *options.more_time_columns)]
        elif key == "decimal":
            yield key, {"point": ".", "comma": ","}.get(value.lower(), value)
        else:
            yield key, column(value) if key.endswith("column") else value


def _of_the_table(table: Table) -> Iterator[Assumption]:
    layout = table.layout
    if layout.names_row is None:
        return  # It has no header, or its format fixes the rows.
    if table.separator:
        yield Assumption("separator", table.separator, 'another of , ; | : "\\t" and " "', is_written=False)
    for key in ("names_row", "units_row", "first_row"):
        yield Assumption(key, getattr(layout, key), _TO_FILL_IN[key][1])


def _of_the_sensor(table: Table, reader: SampleReader) -> Iterator[Assumption]:
    reading, force, time = reader.place.reading, reader.place.force, reader.time
    numbers = [each for each in table.columns if each.kind is Kind.NUMBER and not is_time_like(each)]
    others = [each for each in numbers if each != reading and not (time and each in time.columns)]
    yield Assumption("column", _name(table, reading), _choices(others) or _TO_FILL_IN["column"][1])
    if isinstance(_name(table, reading), int) and table.layout.names_row is not None:
        yield Assumption("columns", len(table.columns), "leave it out, to read files of any width")
    if reader.unit and is_unit(reader.unit):
        yield Assumption("unit", reader.unit, "leave it out, to take whichever unit a file states")
    else:
        yield Assumption("unit", "mm", "another; if left open, the member's unit", is_written=False)
    if force:
        yield Assumption("force_column", _name(table, force), '"none"')
    if time:
        yield from _of_the_time(table, time)
    elif table.options.rate is None:
        left = f"the header's {1 / reader.step:g} Hz" if reader.step else "the member's sample_rate"
        rate = float(f"{1 / reader.step:.7g}") if reader.step else 100
        yield Assumption("rate", rate, f"a time_column; if left open, {left}", is_written=False)


def _of_the_time(table: Table, time: TimeColumn) -> Iterator[Assumption]:
    others = [each for each in table.columns if is_time_like(each) and each not in time.columns]
    choices = ", or ".join(filter(None, [_choices(others), '"none" with a rate']))
    yield Assumption("time_column", _name(table, time.column), choices)
    order = table.date_orders.get(time.column.number)
    if order in ("dmy", "mdy") and any(map(needs_order, table.first_cells(time.column)[:1])):
        yield Assumption("day_first", order == "dmy", "false" if order == "dmy" else "true")
    if time.as_dates:
        left = "the zone that the file states, or else the member's"
        yield Assumption(
            "timezone", table.options.timezone, f"another; if left open, {left}", is_written=False
        )
    elif time.column.kind is Kind.NUMBER and not table.options.more_time_columns:
        units = _TO_FILL_IN["time_unit"][1]
        unit = min(
            units.replace(",", "").split(), key=lambda each: abs((seconds_in(each) or 0) * time.ticks - 1)
        )
        yield Assumption("time_unit", unit, units if time.absolute else f"{units}; time_origin makes dates")


def _name(table: Table, column: Column) -> str | int:
    """By name if that tells it from the rest, so that a file with other columns is refused."""
    is_plain = column.name.lower() not in ("", "none") and named(table.columns, column.name) == [column]
    return column.name if is_plain else column.number


def _choices(columns: list[Column]) -> str:
    shown = [f"{each.number} ({each.name[:24]})" if each.name else str(each.number) for each in columns]
    return ", ".join(shown[:_LISTED] + ["..."] * (len(shown) > _LISTED))
