"""A table's columns: their names and units, and finding the one that a user means."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

from shm_agent.ingest.vocabulary import words
from shm_agent.ingest.vocabulary.words import fold, is_unit, words_of

_BRACKETS = re.compile(r"[\[(（［【{<]([^\[\]()（）［］【】{}<>]{0,40})[\])）］】}>]")
_LENGTH = re.compile(
    r"(?<![\d/:])(?<!\d )(?<![^\W\d_])"
    r"([mcuµμ]m|(?:milli|centi|micro)met(?:er|re)s?|inch(?:es)?|thou|mils|мм|см|мкм)(?![^\W_]|/)"
    r"|[\[(](in|m|ft)[\])]"
)
_FACTOR = re.compile(r"(?<=[ (\[])[x×*] ?(1[0e]|0[.,]0*1)[-+\d]*(?=[)\]]?$)")
_SUFFIX = re.compile(r"(.*[^\s_,/.-])(\s+in\s+|\s*[,/]\s*|[\s_.-]+)([^\s_,/.-]+)")
_SCALED_UNIT = re.compile(r"[x×*]?\s*\d[\d.,/^eE+-]*\s*(\D+)")
_SAFE_SUFFIXES = frozenset(
    ("mm", "cm", "um", "μm", "inch", "inches", "kn", "kip", "kips", "lbf", "kgf", "mpa", "ksi", "rad", "mrad")
) | {"microstrain", "ue", "%", "°c", "°f", "degc", "degf", "mv", "volts", "мм", "кн"}
_AFTER_A_NAME = re.compile(r"(?:[,/]| in )\s*([^\W\d_]+)$")
_TAG = re.compile(r"([^\W\d_]{2,})[-_ ]?\d\d?")
_CHANNEL_NUMBER = re.compile(r"\s+CH=\d+$")
_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\x9f\ufeff]")
_LISTED = 40


class Kind(StrEnum):
    """What a column's first rows hold."""

    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"
    TEXT = "text"
    EMPTY = "empty"


@dataclass(frozen=True)
class Column:
    name: str
    """Without its unit in brackets. Empty if the file gives none."""
    unit: str | None
    number: int
    """From 1."""
    kind: Kind = Kind.NUMBER

    @property
    def label(self) -> str:
        if self.name:
            return f'"{self.name[:80]}" (column {self.number}{f", {self.unit}" if self.unit else ""})'
        return f"column {self.number} ({self.unit})" if self.unit else f"column {self.number}"


def is_time_like(column: Column) -> bool:
    if column.kind in (Kind.DATE, Kind.CLOCK) or words.seconds_in(column.unit):
        return True
    if column.unit is not None and is_unit(column.unit):
        return False
    name = fold(column.name)
    if name == "s":
        return column.number == 1  # elsewhere it is the usual symbol for a distance
    if name in ("t", "ms", "x_value", "year", "month", "day", "hour", "minute", "second"):
        return True
    return words.TIME.any_in(column.name) and not words.DISPLACEMENT.any_in(column.name)


def strange_unit(column: Column) -> str | None:
    """What stands where a column's unit would, if it is neither a unit nor a remark that we know."""
    after = _AFTER_A_NAME.search(column.name) if words.is_familiar(column.name) else None
    match = _BRACKETS.search(column.name) or after
    if factor := _FACTOR.search(column.name):
        return factor[0]
    texts = [] if is_unit(column.unit or "") else [column.unit, match[1] if match else None]
    return next((text for text in texts if text and not (is_unit(text) or _names_sensor(text))), None)


def _names_sensor(text: str) -> bool:
    """Whether it is a known remark, or a word with a short number after it, as in BRB1 or SP-3."""
    tag = _TAG.fullmatch(text)
    return words.is_remark(text) or (tag is not None and not is_unit(tag[1]))


def lengths_in(text: str) -> set[str]:
    """The units of length that a text mentions, but not those that belong to a number or a compound unit."""
    return {words.in_latin("".join(found)) for found in _LENGTH.findall(text)}


def printable(text: str) -> str:
    return " ".join(_CONTROL.sub(" ", text).split())


def bare_unit(text: str) -> str | None:
    """A unit row's cell without its brackets, or None if it says that there is no unit."""
    text = printable(text)[:40].rstrip(",;")
    if match := _BRACKETS.fullmatch(text):
        text = match[1].strip()
    return None if fold(text) in ("", "-", "--", "1", "none", "unit", "units") else words.in_latin(text)


def name_and_unit(heading: str, others: Sequence[str] = ()) -> tuple[str, str | None]:
    """Split a heading. `others` are the headings beside it.

    >>> name_and_unit("Deformation[in]"), name_and_unit("disp_mm"), name_and_unit("Disp (north)")
    (('Deformation', 'in'), ('disp_mm', 'mm'), ('Disp (north)', None))
    """
    heading = printable(heading)[:200]
    for match in reversed(list(_BRACKETS.finditer(heading))):
        inside = match[1].strip().removeprefix("in ")
        if _is_remark(inside, heading[: match.start()]):
            continue
        scaled = _SCALED_UNIT.fullmatch(inside)
        is_last_square = match[0][0] == "[" and match.end() == len(heading) and not inside.isdigit()
        if is_unit(inside) or is_last_square or (scaled and is_unit(scaled[1])):
            name = f"{heading[: match.start()]} {heading[match.end() :]}"
            return " ".join(name.split()).strip("_") or heading, bare_unit(inside)
    if fold(heading) in _SAFE_SUFFIXES:
        return heading, bare_unit(heading)
    return heading, _suffix_unit(heading.partition(" (")[0], others)


def _is_remark(inside: str, name: str) -> bool:
    """Whether what looks like a unit cannot be one of this quantity, as in Temp (min) or Disp (N)."""
    if words.seconds_in(inside):
        quantities = (words.DISPLACEMENT, words.FORCE, words.STRAIN, words.TEMPERATURE)
        return any(quantity.any_in(name) for quantity in quantities) and not words.TIME.any_in(name)
    return inside in ("N", "W", "C", "F", "K") and words.DISPLACEMENT.any_in(name)


def _suffix_unit(heading: str, others: Sequence[str]) -> str | None:
    match = _SUFFIX.fullmatch(heading)
    if match is None:
        return None
    stem, joint, suffix = match.groups()
    stem_words = words_of(stem)
    if not stem_words:
        return None
    if len(stem_words) > 1 and (stem_words[-1] in _SAFE_SUFFIXES or stem_words[-1] == "per"):
        return None  # half of a compound unit, as in stiffness_kN_mm
    if fold(suffix) in _SAFE_SUFFIXES or ("," in joint and is_unit(suffix)):
        return words.in_latin(suffix)
    # A short suffix may be a place (north, middle, inner) or a statistic, so the name must call for a unit.
    if words.seconds_in(suffix) and (words.TIME.any_in(stem) or stem_words == ["t"]):
        return None if stem_words == ["t"] and suffix.lower() in ("min", "std") else suffix
    if suffix in ("m", "in", "ft") and words.DISPLACEMENT.any_in(stem):
        has_opposite = suffix == "in" and any(words_of(other)[-1:] == ["out"] for other in others)
        return None if has_opposite else suffix
    if suffix in ("N", "n", "lb", "lbs") and words.FORCE.any_in(stem):
        return f"k{suffix}" if stem_words[-1] == "k" and suffix in "Nn" else suffix  # kN, split into words
    if suffix.upper() in ("C", "F") and words.TEMPERATURE.any_in(stem):
        return f"°{suffix.upper()}"
    return None


@lru_cache(maxsize=1 << 15)
def _letters(text: str) -> str:
    """A name's letters and figures. Numbers stay apart, so that B1-11 is not B11-1."""
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words_of(text)))


def _stem(column: Column) -> str:
    """A name without a unit suffix, a catman channel number or a TDMS group."""
    name = _letters(_CHANNEL_NUMBER.sub("", column.name))
    return name.removesuffix(_letters(column.unit or "")) or name


def named(columns: Sequence[Column], wanted: str) -> list[Column]:
    """The columns that go by this name, under the strictest comparison that finds any."""
    exact, folded, letters, split = wanted.strip(), fold(wanted), _letters(wanted), name_and_unit(wanted)
    comparisons: list[Callable[[Column], bool]] = [
        lambda column: column.name == exact,
        lambda column: fold(column.name) == folded,
        lambda column: _letters(f"{column.name} {column.unit or ''}") == letters,
        lambda column: letters in (_letters(column.name), _stem(column)),
        lambda column: (column.name, column.unit) == split,
    ]
    for matches in comparisons if letters else comparisons[:2]:
        if found := [column for column in columns if column.name and matches(column)]:
            return found
    return []


def hinted(columns: Sequence[Column], hints: Sequence[str]) -> list[Column]:
    """The columns whose name is a hint; failing that, has one as a word; failing that, has one inside."""
    keys = {_letters(hint) for hint in hints} - {""}
    comparisons: list[Callable[[Column], bool]] = [
        lambda column: bool(keys & {_letters(column.name), _stem(column)}),
        lambda column: bool(keys & set(words_of(column.name))),
        lambda column: any(key in _letters(column.name) for key in keys if len(key) > 3),
    ]
    for matches in comparisons:
        if found := [column for column in columns if matches(column)]:
            return found
    return []


def listing(columns: Sequence[Column]) -> str:
    more = f" and {len(columns) - _LISTED} more" if len(columns) > _LISTED else ""
    return ", ".join(column.label for column in columns[:_LISTED]) + more
