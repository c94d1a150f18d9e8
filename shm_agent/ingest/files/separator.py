"""Which character separates the cells of a text file."""

import re
from collections.abc import Sequence
from itertools import pairwise

from shm_agent.ingest.files.cells import COMMENT, SPACES, VALUES, kind_of, split_line
from shm_agent.ingest.files.columns import Kind
from shm_agent.ingest.files.source import LayoutError
from shm_agent.ingest.vocabulary.words import in_latin, is_a

_CANDIDATES = ("\t", ";", "|", ",")
_ONE_COLUMN = "\t"
_DECLARED = re.compile(r'"?sep=([\t;|,: ])"?[\t;,]*', re.IGNORECASE)
_TWO_WHOLE_NUMBERS = re.compile(r"\s*([-+]?\d{1,18})(?:,(\d+(?:[eE][-+]?\d+)?))?\s*", re.ASCII)
_NUMBERED_NAME = re.compile(r"([^\W\d]+ )+\d{1,4}")
_DIGIT = re.compile(r"\d")


def find_separator(lines: Sequence[str], decimal: str | None) -> str:
    """The separator that leaves the most digits inside well-formed numbers and dates."""
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        return declared[1]
    with_digits = [line[:2000] for line in lines if _DIGIT.search(line) and not COMMENT.match(line)]
    lower_half = with_digits[max(0, min(len(with_digits) // 2, len(with_digits) - 3)) :]
    # In a short file, the words of a long preamble must not outweigh the rows.
    rows = [line for line in lower_half if not re.search(r"[^\W\d]{2}", line)]
    rows = rows if 3 * len(rows) >= len(lower_half) > 4 else lower_half
    sample = rows[:: max(1, len(rows) // 40)]
    best = max(_CANDIDATES, key=lambda each: (_score(sample, each), any(each in line for line in sample)))
    # Spaces also explain the digits in a title or a footer, so they compete on the table's lines alone.
    separated = [line for line in sample if best in line]
    contested = separated if 3 * len(separated) >= len(sample) else sample
    has_spaces = 2 * sum(len(line.split()) > 1 for line in contested) >= len(contested)
    if has_spaces and _score(contested, SPACES) > _score(contested, best):
        return SPACES
    if best == "," and _score(contested, _ONE_COLUMN) >= _score(contested, ","):
        return _ONE_COLUMN if _is_decimal_comma(lines, decimal) else ","
    return best


def _score(lines: Sequence[str], separator: str) -> float:
    return sum(_digits_explained(line, separator) for line in lines)


def _digits_explained(line: str, separator: str) -> float:
    total = 0.0
    for cell in split_line(line, separator):
        if (kind := kind_of(cell)) in VALUES or (separator in line and _NUMBERED_NAME.fullmatch(cell)):
            # "5 123" is a number, but more likely two.
            total += len(_DIGIT.findall(cell)) * (0.9 if kind is Kind.NUMBER and " " in cell else 1)
    return total


def _is_decimal_comma(lines: Sequence[str], decimal: str | None) -> bool:
    """Whether lines such as 1,25 hold one number each, and not two."""
    matches = [_TWO_WHOLE_NUMBERS.fullmatch(line) for line in lines]
    pairs = [match for match in matches if match and match[2]]
    if not pairs:
        with_commas = [line for line in lines[len(lines) // 2 :] if "," in line and _DIGIT.search(line)]
        return all(kind_of(line) is Kind.NUMBER and not line.endswith(",") for line in with_commas)
    if decimal:
        return decimal == ","
    first = next(index for index, match in enumerate(matches) if match)
    heading = next((split_line(line, ",") for line in reversed(lines[:first]) if line.strip()), [])
    # A comma may stand between a name and its unit, as in "Weg, mm".
    if len(heading) == 2 and not any(
        is_a(kind, in_latin(heading[1])) for kind in ("length", "force", "strain")
    ):
        return False
    if any(pair[1] == "-0" or re.match(r"0\d|\d+[eE]", pair[2]) for pair in pairs):
        return True
    steps = {int(later[1]) - int(earlier[1]) for earlier, later in pairwise(pairs)}
    if len(pairs) > 2 and min(steps) > 0:
        return False
    if heading:
        return True
    raise LayoutError(
        f'"{pairs[0][0].strip()}" may be one number with a decimal comma, or two columns. '
        'Give --decimal "," for one number, or --decimal "." for two columns'
    )
