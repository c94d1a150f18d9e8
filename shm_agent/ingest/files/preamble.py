"""What the lines above a table state about it: its rate, its length, its unit and its time zone."""

import re
from itertools import zip_longest

from shm_agent.ingest.files.cells import kind_of
from shm_agent.ingest.files.columns import Column, Kind, is_time_like, lengths_in
from shm_agent.ingest.files.head import Row, TableHead
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.vocabulary import words
from shm_agent.ingest.vocabulary.dates import ZONE_MENTION, open_zone, zone_in_heading
from shm_agent.ingest.vocabulary.numbers import NumberStyle
from shm_agent.ingest.vocabulary.words import is_a, is_unit, seconds_in, words_of

_FIGURE = (
    r"(?:(?:\s*[\[(]|_| in )(?P<before>[a-zµμ/]{1,9})[\])]?)?"
    r"[\s:=]*(?P<figure>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(?P<unit>[a-zµμ/]*)"
)
_RATE = re.compile(
    rf"(?i)\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|scan rate|abtastrate|messrate|fs|^rate){_FIGURE}"
)
_STEP = re.compile(
    rf"(?i)\b(?:dt|^interval|delta[ _]?[tx]|time[ _]?step|sampl(?:e|ing)[ _]?(?:interval|period)){_FIGURE}"
)
_COUNT = re.compile(
    r"(?i)(?:(?:number of|no\.? of|total|data)[ _])+(?:samples|points|rows|records|scans)[\s:=]+(\d{1,12})"
    r"|(?:npts|ndata|points|rows)[\s:=]+(\d{1,12})|(\d{1,12}) (?:samples|points|rows)"
)
_UNIT = re.compile(
    r"(?i)(?<![a-z])(?:units?(?:.of.measure\w*|.label)?|uom|einheit|unité|単位|单位)[\s:=]+[\[(]?([^\d\s\]),;][^\s\]),;]*)"
)
_FACTOR = re.compile(
    r"(?i)(?:(?<!full.)\bscal(?:e|ing)|fa[ck]tor|multipl[a-z]+|divi[ds][a-z]+|calibration|"
    r"coefficient|\bunits?(?=[\s:=]+[\d.,]+ ?[mcuµμ]?m\b))(?: by| *[\[(][^\])]*[\])])?[\s:=x×*]+"
    r"(?P<figure>[-+]?(?:\d*[.,])?\d+(?:e[-+]?\d+|[:/]\d+)?)(?![-./]?\d)"
)
_ZONE = re.compile(r"(?i)(?:time[ _]?zone|\btz|utc[ _]offset|zeitzone|タイムゾーン|时区)[\s:=]+(\S.*)")
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "sps": 1.0, "s/s": 1.0, "samples/s": 1.0}


def read_preamble(head: TableHead, table: Table) -> None:
    """Fill in what the table states about itself, and the units that its header leaves open."""
    rows = [row for number, row in head.preamble.items() if number not in (head.names_row, head.units_row)]
    lines = [" ".join(row)[:300] for row in rows]
    if len(steps := set(filter(None, map(_stated_step, lines)))) == 1:
        table.steps = dict.fromkeys(range(1, len(head.kinds) + 1), steps.pop())
    for row in (row for row in rows if len(row) >= len(head.kinds) > 2):
        # A row across the table has a step for each column, in words of its own or after a label.
        for number, cell in enumerate(row, 1):
            if step := _stated_step(cell[:80]) or _stated_step(f"{row[0][:80]} {cell[:80]}"):
                table.steps[number] = step
    counts = {int("".join(match.groups(""))) for match in map(_COUNT.fullmatch, lines) if match}
    table.count = counts.pop() if len(counts) == 1 else None
    table.factor = next(filter(None, map(_stated_factor, lines)), None)
    table.zone = _zone(head, lines)
    table.mentioned = lengths_in("\n".join(filter(words.DISPLACEMENT.any_in, lines)))
    stated = {match[1] for line in lines for match in _UNIT.finditer(line) if not seconds_in(match[1])}
    stated = {unit for unit in stated if not words.is_remark(unit)}
    if not (head.names or stated):
        # A header that could not be laid over the columns may still name their unit.
        above = " ".join(line[:300] for line in head.lines[: head.first_row - 1][-2:])
        stated = lengths_in(above)
    if stated:
        # Several lengths, or words that are no unit, stay together, and so are not understood.
        fitting = {unit for unit in stated if is_a("length", unit)} or {u for u in stated if not is_unit(u)}
        pairs = zip_longest(head.units, _for_its_channels(head, " or ".join(sorted(fitting or stated))))
        head.units = [own if own and not words.is_remark(own) else general or "" for own, general in pairs]


def _zone(head: TableHead, lines: list[str]) -> str | None:
    """The zone beside the first time, in the header or in the preamble, unless the times carry their own."""
    header = " ".join(head.names + head.units)
    times = [cell for row in head.body[:1] for cell in row[:50] if kind_of(cell) in (Kind.DATE, Kind.CLOCK)]
    zones = list(map(open_zone, times))
    if None in zones or zone_in_heading(header):
        return None
    zones += [found[1] for found in map(_ZONE.search, lines) if found]
    zones += [found[1] for found in map(ZONE_MENTION.search, [header, *lines]) if found]
    return next(filter(None, zones), None)


def _for_its_channels(head: TableHead, unit: str) -> Row:
    """The unit over each column of numbers whose name does not show another quantity."""
    others = [words.TEMPERATURE, words.DISPLACEMENT if is_a("force", unit) else words.FORCE]
    channels = [
        index
        for index, (kind, name) in enumerate(zip_longest(head.kinds, head.names, fillvalue=""))
        if kind is Kind.NUMBER
        and not (is_time_like(Column(name, None, index + 1)) or any(other.any_in(name) for other in others))
        and not words.COUNTER.all_of(words_of(name) or ["?"])
    ]
    if len(channels) > 1 and channels[0] == 0 and not head.names:
        channels = channels[1:]
    if len(channels) > 1 and is_a("force", unit):
        return []  # It does not say which of them is the force.
    return [unit * (index in channels) for index in range(len(head.kinds))]


def _stated_factor(line: str) -> str | None:
    """The words that give a factor other than 1, unless the line is about another quantity."""
    match = _FACTOR.search(line)
    if match is None or any(other.any_in(line) for other in (words.FORCE, words.TEMPERATURE, words.TIME)):
        return None
    return None if re.fullmatch(r"[-+]?[01]([.,]0*)?(e[-+]?0+|:1)?", match["figure"].lower()) else match[0]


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
