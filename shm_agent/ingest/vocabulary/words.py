"""What columns and units are called, in the languages that test rigs and loggers are sold in."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from shm_agent.common.units import UNITS, unit_size

_WORD = re.compile(r"[^\W\d_]+|\d+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")


def fold(text: str) -> str:
    """Text without its case, accents, padding or typographic width."""
    if not text.isascii():
        parts = unicodedata.normalize("NFKD", text)
        text = "".join(part for part in parts if unicodedata.category(part) not in ("Mn", "Cf"))
    return " ".join(text.casefold().split())


def words_of(name: str) -> list[str]:
    """
    >>> words_of("axialDisp_2 (Brücke)")
    ['axial', 'disp', '2', 'brucke']
    """
    return _WORD.findall(fold(_CAMEL_HUMP.sub(" ", name)))


class Words:
    """A set of words to look for in a name. One that ends in * may go on; one in *...* may stand anywhere."""

    def __init__(self, listed: str) -> None:
        patterns = (re.escape(word).replace(r"\*", ".*") for word in fold(listed).split())
        self._pattern = "|".join(patterns)

    def any_in(self, name: str) -> bool:
        return any(re.fullmatch(self._pattern, word) for word in words_of(name))

    def all_of(self, words: Iterable[str]) -> bool:
        return all(re.fullmatch(self._pattern, word) for word in words)


DISPLACEMENT = Words(
    "disp displ* *displacement* dsp deform* defl* elong* extension stroke travel position pos lvdt* drift "
    "crosshead weg *verschiebung* *verformung* traversenweg standardweg deplacement* desplaz* "
    "spostament* desloca* verplaatsing* przemieszcz* posun* перемещ* *変位* *位移* *변위*"
)
STRAIN = Words("strain* dehnung* eps epsilon gamma rotation odkszta* *ひずみ* *应变*")
FORCE = Words(
    "force* load loadcell *kraft fuerza carga forza carico forca kracht obciaz* siła sila сила нагрузка "
    "усилие *荷重* *荷载* *载荷* 力 *하중*"
)
TIME = Words(
    "time times timestamp* datetime date ts epoch unix* utc elapsed uptime runtime millis micros sec secs "
    "seconds milliseconds minutes hours *zeit zeitstempel datum temps tiempo tempo fecha hora heure "
    "tijd tid czas godzina cas время дата *時間* *時刻* *日時* *时间* *日期* *시간*"
)
DATE = Words("date datetime datum fecha day дата *日付* *日時* *日期*")
COUNTER = Words(
    "index idx record rec row line no nr num number n i id sample samples scan point points step count "
    "counter cycle cycles seq sequence unnamed"
)
TEMPERATURE = Words("temp* tmax tmin tavg")
DERIVED = Words(
    "vel* speed rate acc accel* status state flag alarm case factor step cycle* valid quality qc unit units"
)
"""Words that make "load" or "displacement" something else, as in "load step" or "displacement rate"."""
SOURCE = Words(
    "sensor channel device node member topic entity field tag tags tagname name id key variable signal "
    "location measurement metric series station gauge parameter address serial host"
)
STAGE = Words("cycle step stage phase segment block run test")
STATE = Words(
    "state status quality q qc valid flag alarm alert error event* comment* note* remark* message mode phase "
    "stage step segment block run test trial cycle* direction dir marker peak valley max min up down "
    "tension compression push pull loading unloading hold rising falling positive negative"
)
"""Words for what changes along one series, and so need not tell two apart."""
TOTAL = Words(
    "total totals subtotal grand sum average avg mean max min maximum minimum std stdev median count summe "
    "gesamt mittelwert somme moyenne suma razem итого 合計 合计"
)
PLACES = Words(
    "north* south* east* west* nord sud ost left right links rechts top bottom upper lower oben unten mid "
    "middle centre center inner outer front back axial lateral vertical horizontal"
)
_REMARKS = Words(
    "brace actuator cell ch measured corrected laser net raw filtered ok stable elapsed float double real "
    "int integer"
)

_OTHER_UNITS = re.compile(
    r"[mukµμ]?(v|volts?|a|hz|ohms?|g|w|bar|rad|newtons?)|mv/v|(deg|degrees?|°|º) ?[cfk]|celsius|fahrenheit|"
    r"kelvin|[cfk]|(m|c|mm|in|ft)m?/s(ec)?\^?2|gal|counts?|digits|bits?|mils?|thou|rpm|mph|km/h|hpa|%rh|"
    r"kg|tons?|dan|cycles|segments|pct|percent|mmperhr"
)
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "с", "сек", "秒"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds", "мс"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "μsec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "мин"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "μv": 1e-6}
_UNIT_NAME = re.compile(
    r"(eng|engineering|value|measurement|display|physical)?(units?|uom|eu|egu)(s?ofmeasure(ment)?|name|symbol|"
    r"label|text|string|code)?|u|einheit|unite|unidad|unita|単位|单位"
)
_IN_LATIN = {"мм": "mm", "см": "cm", "мкм": "µm", "м": "m", "кн": "kN", "н": "N", "毫米": "mm"}


def seconds_in(unit: str | None) -> float | None:
    """The size of a unit of time, or None if it is something else."""
    return _SECONDS.get(fold(unit or "").rstrip("."))


def in_latin(unit: str) -> str:
    return _IN_LATIN.get(unit.casefold(), unit)


def is_a(kind: str, unit: str | None) -> bool:
    return unit is not None and unit_size(unit, kind) is not None


@lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    if not 0 < len(text) <= 20:
        return False
    return (
        seconds_in(text) is not None
        or _OTHER_UNITS.fullmatch(fold(text)) is not None
        or any(is_a(kind, in_latin(text)) for kind in UNITS if kind != "size")
    )


def unit_ratio(unit: str | None, base: str | None) -> float | None:
    """How many of `base` one `unit` is, or None if they do not measure the same thing.

    >>> unit_ratio("cm", "mm"), unit_ratio("mV", "V"), unit_ratio("kN", "mm")
    (10.0, 0.001, None)
    """
    if unit == base or unit is None or base is None:
        return 1.0 if unit == base else None
    for kind in ("length", "force", "strain", "stress", "angle"):
        size, base_size = unit_size(in_latin(unit), kind), unit_size(in_latin(base), kind)
        if size and base_size:
            return size / base_size
    sizes = [seconds_in(each) for each in (unit, base)]
    if not all(sizes):
        sizes = [_VOLTS.get(fold(each)) for each in (unit, base)]
    if sizes[0] and sizes[1]:
        return sizes[0] / sizes[1]
    return 1.0 if fold(unit) == fold(base) else None


def is_unit_name(name: str) -> bool:
    """Whether a key or a column, such as `units` or `unit_of_measurement`, states the unit beside it."""
    return _UNIT_NAME.fullmatch("".join(words_of(name))) is not None


def is_remark(text: str) -> bool:
    """Whether a text beside a name tells which sensor or value it is, as "north", "B2" and "avg" do."""
    said = [word for word in words_of(text) if not re.fullmatch(r"\d+|[a-z]", word)]
    known = (PLACES, _REMARKS, DISPLACEMENT, STRAIN, FORCE, SOURCE, STATE, TOTAL)
    is_scale = re.search(r"(?i)^[x×*] ?10|\d[./^e]-?\d|^\W*$|^\d+ ?[a-z]", text)
    return not (is_scale or is_unit(text)) and all(
        any(each.all_of([word]) for each in known) for word in said
    )


def is_familiar(name: str) -> bool:
    return any(words.any_in(name) for words in (DISPLACEMENT, STRAIN, FORCE, TIME, TEMPERATURE))
