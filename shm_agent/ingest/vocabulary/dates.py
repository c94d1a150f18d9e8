"""Dates and clock times in their many spellings, as Unix seconds."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from shm_agent.common.errors import FileError
from shm_agent.ingest.vocabulary.numbers import plain_text
from shm_agent.ingest.vocabulary.words import fold
from shm_agent.ingest.zones import parse_timezone

Order = Literal["dmy", "mdy", "ymd"]
DAY = 86400
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_DAYS_AT_EPOCH = 25569
_LABVIEW_SECONDS_AT_EPOCH = 2082844800
CAMPBELL_EPOCH = 631152000
"""The Unix time of 1990, from which a Campbell logger counts its SECONDS."""
UNSET_TIMES = (
    *(datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1, 1601, 1900, 1904, 1970, 1980, 1990, 2000)),
    *(-_SPREADSHEET_DAYS_AT_EPOCH * DAY, 315964800, -1, 2**31 - 1, 2**32 - 1, 253402300799),
)
"""In Unix seconds, what clocks give before they are set: their own zero, or their greatest value."""

_MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "jst": 9, "kst": 9}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
ZONE_MENTION = re.compile(
    rf"\b((?:UTC|GMT) ?[-+]\d[\d:]*|(?:Africa|America|Asia|Australia|Europe|Pacific)/[\w/]+|"
    rf"{'|'.join(name.upper() for name, hours in _ZONE_HOURS.items() if hours)})\b"
)
DAY_COUNTS = {"spreadsheet": _SPREADSHEET_DAYS_AT_EPOCH, "matlab": 719529}
"""The number that each gives to 1 January 1970."""
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,2}):(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?P<zone>[a-z]{1,4}\b|(?:utc|gmt)(?=[-+]))? ?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?(?: [a-z]{3,4})?)?(?P<year> ?\d{4})?$",
    re.ASCII,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)-?(\d\d)-?(\d\d)[t_ -]?(\d\d)[-.]?(\d\d)[-.]?(\d\d)?(\D.*)?", re.ASCII)
_DURATION = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,6}):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_IN_FIGURES = re.compile(r"(\d{1,4}) ?([-/. 年년]) ?(\d\d?) ?(?:\2|[月월]) ?(\d{1,4})[.日일]?", re.ASCII)
_EIGHT_FIGURES = re.compile(r"((?:19|20)\d\d)()(\d\d)(\d\d)", re.ASCII)
_WITH_MONTH = re.compile(
    r"(?:(\d{1,4})(?:st|nd|rd|th)?[-/. ]*)?([a-z]{3,10})[-/., ]*(\d{1,4})"
    r"(?:(?:st|nd|rd|th)?[-/., ]+(\d{2,4}))?",
    re.ASCII,
)


def zone_named(name: str) -> tzinfo:
    """A zone such as UTC, Asia/Tokyo or +09:00."""
    try:
        return parse_timezone(name.strip())
    except ValueError as error:
        raise FileError(f'--timezone "{name}" is unknown. Write UTC, Asia/Tokyo or +09:00') from error


def zone_in_heading(heading: str) -> tzinfo | None:
    """The zone in a heading such as "Date Time, GMT-05:00" or "time_utc"."""
    match = re.search(r"(?<![A-Z])(?:UTC|GMT)(?:[-+][01]?\d(?::?[0-5]\d)?)?(?![A-Z\d+-])", heading.upper())
    return zone_named(match[0]) if match else None


def ticks_in_second(unit: float) -> float:
    return float(round(1 / unit)) if unit < 1 else 1 / unit


def epoch_scale(number: float, unit: float | None = None) -> tuple[float, float] | None:
    """(ticks a second, seconds to subtract) if a number is a date since 1989, counted in s, ms, µs or ns."""
    for ticks in (1.0, 1e3, 1e6, 1e9) if unit is None else (ticks_in_second(unit),):
        if 6e8 < number / ticks < 2.9e9:
            return ticks, 0.0
    if unit in (None, 1.0) and 3.1e9 < number < 4.2e9:
        return 1.0, _LABVIEW_SECONDS_AT_EPOCH
    return None


def read_clock(cell: str) -> float | None:
    """Seconds in a time of day or a duration: 13:05, 1:05:09 PM, 100:00:00.5, or 05:09.3 in minutes."""
    text = fold(plain_text(cell[:60]))
    if match := _DURATION.fullmatch(text):
        days, first, second, third, fraction = match.groups()
        whole = int(first) * 60 + int(second)
        if third or not fraction:
            whole = whole * 60 + int(third or 0)
        return int(days or 0) * DAY + whole + _fraction(fraction)
    match = _CLOCK.match(text)
    whole_seconds = _seconds_of_day(match) if match else None
    return None if match is None or whole_seconds is None else whole_seconds + _fraction(match["fraction"])


def is_date(cell: str) -> bool:
    day, _ = _split(cell)
    return _days(day, "dmy") is not None or _days(day, "mdy") is not None


def has_clock(cell: str) -> bool:
    return _split(cell)[1] is not None


def needs_order(cell: str) -> bool:
    """Whether a date is in figures with the year last."""
    match = _IN_FIGURES.fullmatch(_WEEKDAY.sub("", _split(cell)[0]))
    return match is not None and len(match[1]) <= 2


def shown_order(cells: Iterable[str]) -> tuple[Order | None, str | None]:
    """The order that the first telling date shows. Failing that, a date that depends on the order."""
    doubtful = None
    for cell in cells:
        day, _ = _split(cell)
        day_first, month_first = _days(day, "dmy"), _days(day, "mdy")
        if day_first != month_first:
            if day_first is None or month_first is None:
                return ("mdy" if day_first is None else "dmy"), None
            doubtful = doubtful or day
    return None, doubtful


def is_year_first(cells: Sequence[str]) -> bool:
    """Whether dates such as 24/01/15 end in the day, which shows in that part changing most often."""
    found = [_IN_FIGURES.fullmatch(_split(cell)[0]) for cell in cells]
    parts = [(match[1], match[3], match[4]) for match in found if match and len(match[1] + match[4]) == 4]
    first, middle, last = (sum(a[index] != b[index] for a, b in pairwise(parts)) for index in range(3))
    return last > max(first, middle)


class DateReader:
    """Reads one column's dates, in file order."""

    def __init__(self, order: Order, zone: tzinfo) -> None:
        self._order = order
        self._zone = zone
        self._previous = -math.inf
        self.twice: datetime | None = None
        """The first date, if it lies in an hour that comes twice and no step back has shown in which."""

    def read(self, cell: str) -> float | None:
        day, clock = _split(cell)
        days = _days(day, self._order)
        seconds = _seconds_of_day(clock) if clock else 0
        if days is None or seconds is None:
            return None
        wall = days * DAY + seconds
        fraction = _fraction(clock["fraction"]) if clock else 0.0
        offset = _stated_offset(clock) if clock else None
        return (self._local(wall) if offset is None else wall - offset) + fraction

    def read_as(self, form: str, cell: str) -> float | None:
        """By a format of `strptime`. A cell of figures that has lost its leading zeros gets them back."""
        parts, cells = form.split(), cell.split()
        if len(parts) == len(cells):
            widths = (len(part) if re.fullmatch("(%[dmyHMS])+", part) else 0 for part in parts)
            cell = " ".join(map(str.zfill, cells, widths))
        try:
            moment = datetime.strptime(cell, form)
        except ValueError:
            return None
        return moment.timestamp() if moment.tzinfo else self.read_count((moment - _EPOCH).total_seconds(), 1)

    def read_number(self, number: float) -> float | None:
        """A date kept as an epoch count, or as a spreadsheet's count of days."""
        if scale := epoch_scale(number):
            return number / scale[0] - scale[1]
        return self.read_count(number, DAY, _SPREADSHEET_DAYS_AT_EPOCH) if 10_000 < number < 80_000 else None

    def read_count(self, number: float, size: float, days_at_epoch: int = 0) -> float | None:
        """A count of units of `size` seconds, on the zone's own clock."""
        seconds = round((number - days_at_epoch * DAY / size) * size, 3 if size == DAY else 6)
        return self._local(int(seconds // 1)) + seconds % 1 if abs(seconds) < 1e10 else None

    def _local(self, wall: int) -> float:
        if self._zone is UTC:
            return wall
        moment = (_EPOCH + timedelta(seconds=wall)).replace(tzinfo=self._zone)
        seconds = moment.timestamp()
        if seconds < self._previous:
            # When summer time ends an hour comes twice, and the step back marks its second run.
            seconds, self.twice = max(seconds, moment.replace(fold=1).timestamp()), None
        elif self._previous == -math.inf and moment.replace(fold=1).timestamp() > seconds:
            self.twice = moment
        self._previous = seconds
        return seconds


def open_zone(cell: str) -> str | None:
    """None if a date states a zone that we know. Otherwise the zone that it names, or else ""."""
    clock = _split(cell)[1]
    return None if clock and _stated_offset(clock) is not None else ((clock and clock["zone"]) or "").upper()


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    text = cell[:80].lower().strip() if cell.isascii() else plain_text(cell[:80]).lower()
    if ":" not in text and (compact := _COMPACT.fullmatch(text)):
        year, month, day, hour, minute, second, rest = compact.groups()
        text = f"{year}-{month}-{day} {hour}:{minute}:{second or '00'}{rest or ''}"
    clock = _CLOCK.search(text)
    if clock is None:
        return text, None
    day = text[: clock.start()].removesuffix(" at ").rstrip(" t_,-")
    return (f"{day} {clock['year'].strip()}" if clock["year"] else day), clock


@lru_cache(maxsize=4096)
def _days(text: str, order: Order) -> int | None:
    """Days since 1970."""
    text = _WEEKDAY.sub("", text)
    if match := _IN_FIGURES.fullmatch(text) or _EIGHT_FIGURES.fullmatch(text):
        first, _, middle, last = match.groups()
        if len(first) > 2 or int(first) > 31 or order == "ymd":
            year, month, day = first, int(middle), last
        else:
            year, month, day = (last, int(middle), first) if order == "dmy" else (last, int(first), middle)
    elif match := _WITH_MONTH.fullmatch(fold(text).replace(" de ", " ")):
        figures = [part for part in (match[1], match[3], match[4]) if part]
        months = [at for at, names in enumerate(_MONTHS, 1) if match[2].startswith(tuple(names.split()))]
        if len(figures) != 2 or not months:
            return None
        month = months[0]
        year, day = figures if len(figures[0]) == 4 else figures[::-1]
    else:
        return None
    full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    if len(year) not in (2, 4) or not 1600 < full_year < 3000:
        return None
    try:
        return (date(full_year, month, int(day)) - _EPOCH.date()).days
    except ValueError:
        return None


def _seconds_of_day(clock: re.Match[str]) -> int | None:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    seconds = hour * 3600 + minute * 60 + second
    return seconds if minute < 60 and second <= 60 and seconds <= DAY else None


def _stated_offset(clock: re.Match[str]) -> int | None:
    if clock["sign"]:
        seconds = int(clock["zone_hour"]) * 3600 + int(clock["zone_minute"] or 0) * 60
        return -seconds if clock["sign"] == "-" else seconds
    hours = _ZONE_HOURS.get(clock["zone"])
    return None if hours is None else hours * 3600


def _fraction(digits: str | None) -> float:
    return float(f"0.{digits}") if digits else 0.0
