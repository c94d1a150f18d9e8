"""What the headers of particular loggers say, and what any preamble says about rate and unit."""

import re
from collections.abc import Sequence

from shm_agent.ingest.files.cells import split_line
from shm_agent.ingest.files.columns import Kind
from shm_agent.ingest.files.header import read_header
from shm_agent.ingest.files.layout import Layout, Row, find_layout
from shm_agent.ingest.files.separator import find_separator
from shm_agent.ingest.vocabulary.numbers import NumberStyle, take_apart
from shm_agent.ingest.vocabulary.words import (
    COUNTER,
    DISPLACEMENT,
    FORCE,
    TEMPERATURE,
    TIME,
    is_a,
    is_unit,
    seconds_in,
    words_of,
)

_FIGURE = r"[\s:=]*(?P<figure>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(?P<unit>[a-zµμ/]*)"
_STATED_UNIT = r"(?:(?:\s*[\[(]|_| in )(?P<before>[a-zµμ/]{1,9})[\])]?)?"
_RATE = re.compile(
    rf"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|scan rate|abtastrate|messrate|fs|^rate)"
    rf"{_STATED_UNIT}{_FIGURE}",
    re.IGNORECASE,
)
_STEP = re.compile(
    rf"\b(?:dt|^interval|delta[ _]?t|time[ _]?step|sampl(?:e|ing)[ _]?(?:interval|period))"
    rf"{_STATED_UNIT}{_FIGURE}",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"(?<![a-z])(?:units?(?:.of.measure\w*)?|uom|einheit|unité)[\s:=]+[\[(]?([^\s\]),;]+)",
    re.IGNORECASE,
)
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "sps": 1.0, "s/s": 1.0, "samples/s": 1.0}
_LVM_HEADER_END = "***End_of_Header***"


def layout_of(lines: Sequence[str], separator: str | None, decimal: str | None) -> Layout:
    """The layout of a text file whose first lines these are."""
    opening = next((line for line in lines if line.strip()), "").lstrip('"')
    if opening.startswith("LabVIEW Measurement") and (layout := _labview(lines, separator)):
        return layout
    if opening.startswith("HBM_CATMAN") and "SEPARATOR: 9" in map(str.strip, lines[:10]):
        separator = "\t"
    separator = separator or find_separator(lines, decimal)
    if opening.startswith("TOA5") and (layout := _campbell(lines, separator)):
        return layout
    if opening.startswith("HBM_CATMAN") and (layout := _catman(lines, separator)):
        return layout
    layout = find_layout(lines, separator)
    read_header(layout)
    _read_preamble(layout)
    return layout


def _campbell(lines: Sequence[str], separator: str) -> Layout | None:
    """A line about the station, then names, units and how each value was processed."""
    filled = [index for index, line in enumerate(lines) if line.strip()][:4]
    if len(filled) < 4:
        return None
    layout = find_layout(lines, separator, filled[3] + 1)
    layout.format = "Campbell TOA5"
    layout.names = layout.preamble[filled[1]]
    layout.units = ["" if unit in ("TS", "RN") else unit for unit in layout.preamble[filled[2]]]
    return layout


def _catman(lines: Sequence[str], separator: str) -> Layout | None:
    """Names and units come first, then some thirty lines about each channel, then a blank line."""
    rows = [split_line(line, separator) for line in lines[:200]]
    names = next((index for index, row in enumerate(rows[:-1]) if len(row) > 1), None)
    blank = next((index for index in range((names or 0) + 2, len(rows)) if not lines[index].strip(" ")), None)
    if names is None or blank is None:
        return None
    layout = find_layout(lines, separator, blank + 1)
    if any(row and all(map(take_apart, row)) for row in rows[names + 2 : blank]):
        return None  # exported without the channel details, so that blank line lies among the data
    layout.format = "HBM catman"
    layout.names, layout.units = rows[names], rows[names + 1]
    for row in rows[names:blank]:
        layout.steps |= {number: step for number, cell in enumerate(row, 1) if (step := _stated_step(cell))}
    return layout


def _labview(lines: Sequence[str], separator: str | None) -> Layout | None:
    """Rows of a key and a value for each channel, and then the names, from X_Value on."""
    separator = separator or ("," if any(line.startswith("Separator,") for line in lines[:10]) else "\t")
    names = next((index for index, line in enumerate(lines) if line.startswith("X_Value")), None)
    ends = [index for index, line in enumerate(lines[:names]) if line.startswith(_LVM_HEADER_END)]
    if names is None and not ends:
        return None
    layout = find_layout(lines, separator, 1 + (ends[:2][-1] if names is None else names))
    keyed = {row[0]: row for row in layout.preamble if row}
    layout.format = "LabVIEW LVM"
    layout.names = keyed.get("X_Value", [])
    layout.units = ["", *keyed.get("Y_Unit_Label", [])[1:]]
    is_time = "Frequency" not in keyed.get("X_Dimension", [])
    for index, name in enumerate(layout.names):
        if name == "X_Value" and is_time:
            layout.units += [""] * (index + 1 - len(layout.units))
            layout.units[index] = "s"
    for number, cell in enumerate(keyed.get("Delta_X", []), 1):
        if is_time and (step := _positive(cell)):
            layout.steps[number] = step
    return layout


def _read_preamble(layout: Layout) -> None:
    lines = [" ".join(row)[:300] for row in layout.preamble if row not in (layout.names, layout.units)]
    steps = {step for line in lines if (step := _stated_step(line))}
    if len(steps) == 1:
        layout.steps = dict.fromkeys(range(1, len(layout.kinds) + 1), steps.pop())
    stated = {match[1] for line in lines for match in _UNIT.finditer(line) if not seconds_in(match[1])}
    units = {unit for unit in stated if is_unit(unit)}
    if len(units) == 1 and not layout.units:
        layout.units = _for_its_channels(layout, units.pop())
    elif stated and not layout.units:
        shown = ", ".join(f'"{unit[:20]}"' for unit in sorted(stated)[:5])
        layout.notices.append(f"the preamble's unit is not understood, and is not used: {shown}")


def _for_its_channels(layout: Layout, unit: str) -> Row:
    """The unit over each column of numbers whose name does not show another quantity."""
    names = layout.names + [""] * len(layout.kinds)
    others = [TIME, TEMPERATURE, *([DISPLACEMENT] if is_a("force", unit) else [FORCE])]
    channels = [
        index
        for index, (kind, name) in enumerate(zip(layout.kinds, names, strict=False))
        if kind is Kind.NUMBER
        and not (name.lower() == "t" or any(other.any_in(name) for other in others))
        and not COUNTER.all_of(words_of(name) or ["?"])
    ]
    if len(channels) > 1 and channels[0] == 0 and not layout.names:
        channels = channels[1:]
    if len(channels) > 1 and not is_a("length", unit):
        layout.notices.append(f'the preamble names the unit "{unit}" but not its column, so it is not used')
        return []
    return [unit * (index in channels) for index in range(len(layout.kinds))]


def _stated_step(text: str) -> float | None:
    if (match := _RATE.search(text)) and (figure := _positive(match["figure"])):
        hertz = _HERTZ.get((match["unit"] or match["before"] or "").lower())
        return None if hertz is None else 1 / (figure * hertz)
    if (match := _STEP.search(text)) and (figure := _positive(match["figure"])):
        seconds = seconds_in(match["unit"] or match["before"] or "s")
        return None if seconds is None else figure * seconds
    return None


def _positive(cell: str) -> float | None:
    value = NumberStyle("," if "," in cell else ".", has_thousands=True).read(cell)
    return value if value is not None and 1e-12 < value < 1e12 else None
