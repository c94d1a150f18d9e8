"""The brace schedule: a spreadsheet with one member to a row, read as `[[members]]` tables."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from shm_agent.common.errors import ConfigError, FileError
from shm_agent.ingest.files.columns import bare_unit, name_and_unit
from shm_agent.ingest.files.grid import read_grids
from shm_agent.ingest.vocabulary.numbers import take_apart
from shm_agent.ingest.vocabulary.words import fold, is_unit, words_of
from shm_agent.settings.keys import Shape, member_keys
from shm_agent.settings.messages import ScheduleRow, Table, printable

_OTHER_NAMES = {
    **dict.fromkeys(("member", "member_id", "brace", "brace_id", "mark", "brace_mark", "name"), "id"),
    **dict.fromkeys(("story", "floor", "level"), "storey"),
    **dict.fromkeys(("grid", "gridline", "grid_line"), "line"),
    "units": "unit",
}
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "no", "row")
_TOTALS = ("total", "totals", "subtotal", "grand total", "sum", "summe")
_NOTHING = ("", "-", "–", "—", "n/a")
_SPOILT = re.compile(r"#[A-Z/0]{3,8}[!?]?|#{3,}|\d{4}-\d\d-\d\d 00:00:00")
_BETWEEN_ITEMS = re.compile(r"\s*(?:;|,\s|\sto\s|\.\.\.?|…)\s*")
_FEET_AND_INCHES = re.compile(
    r"""(?x) (?: (\d{1,4}) \s* (?:['′’]|ft) [\s-]* )?
    (?: (\d{1,4} (?:\.\d+)?)?? [\s-]* (?: (\d{1,2}) [/⁄] ([1-9]\d?) )? \s* (?:["”]|''|in) )?"""
)
_MOST_MEMBERS = 10_000


class _Heading(NamedTuple):
    key: str
    """Dotted, for a key of a sub-table."""
    shape: Shape
    unit: str | None


def read_schedule(path: Path, sheet: str | None) -> list[tuple[Table, ScheduleRow]]:
    """Each member's keys, and where they stand."""
    try:
        grids = read_grids(path, sheet, _is_header)
    except FileError as error:
        raise ConfigError(str(error).replace("Give --sheet", "Set schedule_sheet to")) from None
    if len(grids) > 1:
        names = ", ".join(f'"{name}"' for name in grids)
        raise ConfigError(
            printable(f"{path}: several sheets list members; set schedule_sheet to one of {names}")
        )
    if not grids:
        raise ConfigError(
            f"{path}: has no header; name the columns in a row at the top, such as id, topic and yield_length"
        )
    return list(_Sheet(path, *grids.values(), is_workbook="" not in grids).members())


def _key_of(name: str) -> str:
    return ".".join("_".join(words_of(part)) for part in name.split(".")).strip(".")


def _is_header(row: list[str]) -> bool:
    keys = [_key_of(name_and_unit(cell)[0]) for cell in row[:200] if cell]
    known = {_OTHER_NAMES.get(key, key) for key in keys} & member_keys().keys()
    return "id" in known and len(known) > 1


def _letter(index: int) -> str:
    """A column as a spreadsheet names it.

    >>> _letter(0), _letter(26)
    ('A', 'AA')
    """
    return (_letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


class _Sheet:
    def __init__(self, path: Path, rows: list[list[str]], *, is_workbook: bool) -> None:
        self._path = path
        self._is_workbook = is_workbook
        self._top = top = next(index for index, row in enumerate(rows) if _is_header(row))
        self._names = rows[top]
        self._body = [(number, row) for number, row in enumerate(rows[top + 1 :], top + 2) if any(row)]
        units: list[str] = []
        if self._body and all(is_unit(bare_unit(cell) or "s") for cell in self._body[0][1]):
            units = self._body.pop(0)[1]
        self._headings: dict[int, _Heading] = {}
        for index, name in enumerate(self._names):
            if heading := self._heading(index, name, bare_unit("".join(units[index : index + 1]))):
                self._headings[index] = heading
        self._id_at = next(index for index, heading in self._headings.items() if heading.key == "id")
        if len(self._body) > _MOST_MEMBERS:
            raise ConfigError(
                f"{path}: has more rows than the limit of {_MOST_MEMBERS:,}; check the file's name"
            )
        numbers = [
            take_apart(cell)
            for _, row in self._body
            for index, cell in enumerate(row)
            if index in self._headings and self._headings[index].shape == "number"
        ]
        self._marks = {each.mark for each in numbers if each and each.mark and not each.ambiguous}

    def _error(self, number: int, index: int, problem: str) -> ConfigError:
        return ConfigError(printable(f"{self._path}: row {number}, column {_letter(index)}: {problem}"))

    def _heading(self, index: int, text: str, unit_below: str | None) -> _Heading | None:
        name, unit = name_and_unit(text)
        keys, key = member_keys(), _key_of(name)
        if text.startswith("#") or key in _REMARKS or not key:
            return None
        if key not in keys and unit:
            key = key.removesuffix(f"_{_key_of(unit)}").removesuffix("_in")
        if _OTHER_NAMES.get(key, key) not in map(_key_of, self._names):
            key = _OTHER_NAMES.get(key, key)
        key = next((known for known in keys if re.sub("[._]", "", known) == re.sub("[._]", "", key)), key)
        if key.startswith("tags."):
            return _Heading(f"tags.{text.partition('.')[2]}", "text", None)
        if key not in keys:
            close = get_close_matches(key[:60], keys, 1, 0.7)
            hint = (
                f"did you mean {close[0]}?"
                if close
                else "to keep the column as a remark, start its name with #"
            )
            raise self._error(self._top + 1, index, f'"{text[:80]}" is not a known key; {hint}')
        if any(key == other.key for other in self._headings.values()):
            raise self._error(self._top + 1, index, f"{key} has two columns; remove one")
        return _Heading(key, keys[key], unit or unit_below)

    def members(self) -> Iterator[tuple[Table, ScheduleRow]]:
        letters = {heading.key: _letter(index) for index, heading in self._headings.items()}
        rows_by_id: dict[str, int] = {}
        for number, row in self._body:
            if not self._is_member(row):
                continue
            member: Table = {}
            for index, cell in enumerate(row):
                if fold(cell) in _NOTHING:
                    continue
                if heading := self._headings.get(index):
                    try:
                        _put(member, heading.key, self._value(heading, cell))
                    except ValueError as error:
                        raise self._error(number, index, f'{heading.key} = "{cell[:80]}" {error}') from None
                elif index > self._id_at and not "".join(self._names[index : index + 1]):
                    problem = (
                        "has no name above it; if a comma split the cell before it, put that cell in quotes"
                    )
                    raise self._error(number, index, f'"{cell[:80]}" {problem}')
            if "id" in member and (first := rows_by_id.setdefault(member["id"], number)) != number:
                raise self._error(
                    number, self._id_at, f'row {first} has id = "{member["id"]}" too; give each its own'
                )
            yield member, ScheduleRow(self._path, number, letters)

    def _is_member(self, row: list[str]) -> bool:
        """A row that names a member is never passed over, since nobody would then watch that member."""
        filled = [index for index, cell in enumerate(row) if cell]
        first = row[filled[0]]
        is_comment = re.match(r"#\s|//", first) or (first.startswith("#") and len(filled) == 1)
        is_total = fold(first).rstrip(":") in _TOTALS
        is_title = len(filled) == 1 and filled != [self._id_at]
        is_rule = not re.search(r"\w", "".join(row))
        is_remark = not any(index in self._headings for index in filled)
        return not (is_comment or is_total or is_title or is_rule or is_remark or _is_header(row))

    def _value(self, heading: _Heading, cell: str) -> Any:
        if _SPOILT.fullmatch(cell) and heading.key != "description":
            raise ValueError("is a spreadsheet's error or date; format the cell as text, and type it again")
        if heading.shape == "text":
            return cell.removesuffix(".0") if heading.key == "storey" else cell
        if heading.shape == "number":
            return self._number(cell, heading.unit)
        with suppress(ValueError, RecursionError):
            if cell.startswith(("[", "{")):
                return tomllib.loads(f"value = {cell}")["value"]
        items = _BETWEEN_ITEMS.split(cell.strip("[]{} "))
        if heading.shape == "table":
            pairs = [item.partition("=") for item in items]
            if not all(value for _, _, value in pairs):
                raise ValueError("is no table; write its keys as in name = value; other = value")
            return {key.strip(): value.strip(' "') for key, _, value in pairs}
        if cell.startswith("±"):
            items = [f"-{cell[1:]}", cell[1:]]
        last = take_apart(items[-1])
        return [self._number(item, (last and last.unit) or heading.unit) for item in items]

    def _number(self, cell: str, unit: str | None) -> str:
        """In the config's spelling. What is no number is left for the key's own check to refuse."""
        written = take_apart(cell)
        if written is None:
            return _in_inches(cell) or cell
        digits = written.text
        if written.ambiguous and self._marks != {written.mark} and (self._marks or written.mark == ","):
            if len(self._marks) != 1:
                raise ValueError("may have a decimal mark or a thousands separator; leave the separator out")
            digits = digits.replace(".", "")
        if self._is_workbook and written.unit == "%" != unit:
            return f"{float(digits) / 100:.15g}"  # A spreadsheet shows any plain ratio so.
        return f"{float(digits):.15g} {written.unit or unit or ''}".strip()


def _in_inches(cell: str) -> str | None:
    """A length as an American drawing gives it.

    >>> _in_inches("13'-1 1/2\\""), _in_inches("13 ft 6 in"), _in_inches("11/16 in"), _in_inches("13'-14\\"")
    ('157.5 in', '162 in', '0.6875 in', None)
    """
    spaced = re.sub("([¼-¾⅛-⅞])", r" \1", cell)
    text = unicodedata.normalize("NFKC", spaced.replace("″", '"'))
    match = _FEET_AND_INCHES.fullmatch(text) if len(text) < 40 else None
    if match is None or not any(match.groups()):
        return None
    feet, inches, over, under = (float(part or 0) for part in match.groups())
    if (feet and inches >= 12) or (under and over >= under):
        return None
    return f"{12 * feet + inches + over / (under or 1):.15g} in"


def _put(table: Table, key: str, value: Any) -> None:
    outer, dot, inner = key.partition(".")
    if dot and isinstance(table.setdefault(outer, {}), dict) and outer == "tags":
        table[outer][inner] = value
    elif dot and isinstance(table[outer], dict):
        _put(table[outer], inner, value)
    elif outer in table:
        raise ValueError(f"is given beside another column for {outer}; keep one of them")
    else:
        table[key] = value
