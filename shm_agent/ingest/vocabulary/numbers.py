"""Numbers as people and loggers write them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from shm_agent.ingest.vocabulary.words import fold, in_latin, is_unit, unit_ratio

_TYPOGRAPHY = {0xFF00 + code: 0x20 + code for code in range(1, 0x5F)} | str.maketrans(
    dict.fromkeys("−–‐‑", "-") | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ") | {"’": "'"}
    | dict.fromkeys("\0\x1a", "\t") | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
)  # fmt: skip
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII) for mark in ".,"
}
_DRESSED = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])? *(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)(?:[eEdD](?P<power>[-+]?\d+))?"
    r"(?(open)\)|(?P<minus>-)?) *(?P<unit>[^\d\s.,:/+-].{0,12})?",
    re.ASCII,
)
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?", re.ASCII)
_SIMPLE = re.compile(r"(\d*)(?:([.,])(\d*))?", re.ASCII)
_MISSING = re.compile(
    r"|[-+]?(nan(\(\w*\))?|inf|infinity|∞|1\.#[a-z]+\d*)|n[/.]?[ad]\.?|<na>|nat|null|nil|none|missing|"
    r"no ?data|invalid|err|error|fault|[-+]?over(flow|load|range)?|under(flow|range)|ovf|ovl|ol|burnout|"
    r"unavailable|unknown|undefined|m|[-+]?f{5,}|[-+?*#._—]+|out of range|time ?out|"
    r"\\n|#[a-z/0 ]{1,10}[!?]?"
)
_HEX = re.compile(r"0x[\da-f]+|(?=.*[a-df]|(?=.*e).{4})(?:[\da-f]{2})+", re.ASCII | re.IGNORECASE)
_LONGEST = 400


class AmbiguousNumberError(Exception):
    """A cell such as 1,234 in a column that does not show which mark is its decimal one."""


@dataclass(frozen=True)
class NumberParts:
    """A cell taken apart."""

    text: str
    """In Python's spelling, with a lone point or comma taken as the decimal mark."""
    mark: str | None
    """The decimal mark that the cell shows or implies."""
    ambiguous: bool
    grouped: bool
    unit: str | None


def plain_text(cell: str) -> str:
    return cell.translate(_TYPOGRAPHY).strip()


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or one of the usual words for "no value"."""
    return len(cell) < 30 and _MISSING.fullmatch(fold(plain_text(cell))) is not None


def take_apart(cell: str) -> NumberParts | None:
    match = _DRESSED.fullmatch(plain_text(cell).removeprefix("'")) if len(cell) < _LONGEST else None
    if match is None or (match["unit"] and not is_unit(match["unit"])):
        return None
    signs = [sign for sign in (match["sign"], match["open"], match["minus"]) if sign]
    if len(signs) > 1:
        return None
    simple, grouped = _SIMPLE.fullmatch(match["digits"]), _GROUPED.fullmatch(match["digits"])
    if simple:
        whole, mark, fraction = simple.groups()
    elif grouped:
        whole, fraction = grouped[1].replace(grouped[2], ""), grouped[4]
        mark = grouped[3] or {".": ",", ",": "."}.get(grouped[2])
    else:
        return None
    return NumberParts(
        text=f"{'-' if signs and signs != ['+'] else ''}{whole}.{fraction or ''}e{match['power'] or 0}",
        mark=mark,
        ambiguous=bool(simple and grouped and not match["power"]),
        grouped=not simple,
        unit=match["unit"] and in_latin(match["unit"]),
    )


def is_hex(text: str) -> bool:
    """Whether a text is bytes in hexadecimal, such as 03E4, and no decimal number."""
    return _HEX.fullmatch(text.strip()) is not None


def read_quantity(text: str) -> tuple[float, str | None] | None:
    """A lone text's number and the unit beside it. NaN if it is missing, and None if unreadable or in doubt.

    >>> [read_quantity(text) for text in ("-  2.5", "1,5 cm", "1,234", "03E4", "n/a")]
    [(-2.5, None), (1.5, 'cm'), None, None, (nan, None)]
    """
    if is_hex(text) and not is_missing(text):
        return None
    if (written := take_apart(text)) is None:
        return (math.nan, None) if is_missing(text) else None
    if (written.ambiguous and written.mark == ",") or (written.grouped and " " in text.strip()[:5]):
        return None
    value = float(written.text)
    return value if math.isfinite(value) else math.nan, written.unit


@dataclass(frozen=True)
class NumberStyle:
    """How one column writes its numbers."""

    mark: str = "."
    has_thousands: bool = False
    """Whether the other mark is known to group thousands."""
    unit: str | None = None
    """The column's unit. A cell with another one of that quantity is converted."""

    def read(self, cell: str) -> float | None:
        """The cell's value, correctly rounded. NaN if it is missing, and None if it is unreadable."""
        if _PLAIN[self.mark].fullmatch(cell):
            value = float(cell.replace(",", "."))
        elif written := take_apart(cell):
            if (ratio := unit_ratio(written.unit or self.unit, self.unit)) is None:
                return None
            text = written.text
            if written.ambiguous and written.mark != self.mark:
                if not self.has_thousands:
                    raise AmbiguousNumberError(cell)
                text = text.replace(".", "")
            value = float(text) * ratio
        else:
            return math.nan if is_missing(cell) else None
        return value if math.isfinite(value) else math.nan


def number_styles(columns: Sequence[Iterable[str]], separator: str, decimal: str | None) -> list[NumberStyle]:
    """Each column's style, from its own cells if they tell, and otherwise from the other columns'."""
    taken = [[written for cell in cells if (written := take_apart(cell))] for cells in columns]
    shown = [Counter(cell.mark for cell in cells if cell.mark and not cell.ambiguous) for cells in taken]
    in_file = _commonest(sum(shown, Counter()))
    has_points = any(cell.mark == "." for cells in taken for cell in cells)
    usual = "," if separator == ";" and not has_points else "."
    styles = []
    for cells, marks in zip(taken, shown, strict=True):
        # A column of 1,234 and 987 beside columns with decimal points counts in thousands.
        is_whole = not marks and in_file == "." and any(cell.mark is None for cell in cells)
        unit = _commonest(Counter(cell.unit for cell in cells))
        styles.append(
            NumberStyle(
                mark=decimal or _commonest(marks) or in_file or usual,
                has_thousands=bool(decimal) or is_whole or any(cell.grouped for cell in cells),
                unit=unit,
            )
        )
    return styles


def _commonest(counts: Counter[str] | Counter[str | None]) -> str | None:
    return counts.most_common(1)[0][0] if counts else None
