"""The numbers and flags by which a device says "no reading"."""

import math
import re
from bisect import bisect
from collections import deque
from collections.abc import Iterable

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.ingest.vocabulary.numbers import is_missing, read_quantity
from shm_agent.ingest.vocabulary.words import Words, fold, words_of

OVERLOAD = 1e30
"""Instruments write 9.9e37 or the largest float32 when they are out of range."""
_NEIGHBOURS = 16
_NINES = [
    float(f"{'9' * (digits - 1)}{last}e-{decimals}")
    for digits in range(3, 11)
    for decimals in range(digits - (1 if digits > 4 else 2))
    for last in ("9876" if digits > 5 and decimals else "9")
]
_FULL_REGISTERS: list[float] = [8190, 8191, 2**23 - 1, 2**23, 2**24 - 1, 2**31 - 1, 2**31, 2**32 - 1]
_FULL_REGISTERS += [full / scale for full in (2**15 - 1, 2**15, 2**16 - 1) for scale in (1, 10, 100)]
_SIZES = [*_NINES, *_FULL_REGISTERS, 6999, 7999]
_SIZES += [single for size in _NINES if (single := float(np.float32(size))) % 1]
_PLACEHOLDERS = frozenset([*_SIZES, *(-size for size in _SIZES), -999.25, -1e6])
_MARKS = sorted({*_PLACEHOLDERS, -OVERLOAD, OVERLOAD})
_SMALLEST = min(_SIZES)


class MissingValues:
    """Finds the placeholders in one series, which it is given in order. `own` is its `missing_values`."""

    def __init__(self, own: Iterable[float | str] = ()) -> None:
        texts = [str(value) for value in own]
        numbers = [found[0] for found in map(read_quantity, texts) if found and math.isfinite(found[0])]
        self._words = frozenset(map(fold, texts))
        self._own = frozenset([*numbers, *(float(np.float32(n)) for n in numbers if abs(n) < OVERLOAD)])
        self._suspects = _PLACEHOLDERS | self._own if self._own else _PLACEHOLDERS
        self._marks = sorted({*_MARKS, *self._own}) if self._own else _MARKS
        self._recent: deque[float] = deque(maxlen=_NEIGHBOURS)

    def is_word(self, text: str) -> bool:
        """Whether a text says "no reading", in the usual words or the sensor's own."""
        return is_missing(text) or fold(text) in self._words

    def plain_range(self, value: float) -> tuple[float, float]:
        """The nearest placeholders below and above a reading. Between them, `blank` finds nothing."""
        place = min(max(bisect(self._marks, value), 1), len(self._marks) - 1)
        return self._marks[place - 1], self._marks[place]

    def note(self, values: list[float]) -> None:
        """Take in readings that are known to lie in a `plain_range`."""
        self._recent.extend(values[-_NEIGHBOURS:])

    def blank(self, values: list[float] | Floats) -> list[float]:
        """Turn placeholders into NaN in place, and say which were found.

        >>> MissingValues().blank([25.0, -999.9999, 25.1]), MissingValues().blank([-990.0, -999.0, -1010.0])
        ([-999.9999], [])
        """
        if isinstance(values, list):
            is_plain = self._suspects.isdisjoint(values) and math.hypot(*values) < OVERLOAD
        else:
            is_plain = (
                not self._own and -_SMALLEST < values.min(initial=0) <= values.max(initial=0) < _SMALLEST
            )
        if is_plain:
            self._recent.extend(values[-_NEIGHBOURS:])
            return []
        array = np.array(values, dtype=np.float64)
        found = self._blank(array)
        values[:] = array.tolist() if isinstance(values, list) else array
        return found

    def _blank(self, values: Floats) -> list[float]:
        values[np.abs(values) >= OVERLOAD] = np.nan
        is_suspect = np.isin(values, list(self._suspects))
        is_sound = ~is_suspect & ~np.isnan(values)
        recent = [value for value in self._recent if not math.isnan(value)]
        sound = np.concatenate([recent, values[is_sound]])
        self._recent.extend(sound[-_NEIGHBOURS:])
        rows = np.flatnonzero(is_suspect)
        if len(sound) and len(rows):
            # A signal in microns can pass through -999 by itself, and then the readings around it lead there.
            places, place_of = np.unique(len(recent) + np.cumsum(is_sound)[rows], return_inverse=True)
            around = sound.take(places[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS), mode="clip")
            low, high = around.min(axis=1)[place_of], around.max(axis=1)[place_of]
            suspects = values[rows]
            is_far = np.maximum(low - suspects, suspects - high) >= 0.2 * np.abs(suspects)
            rows = rows[is_far | np.isin(suspects, list(self._own))]
        found: list[float] = np.unique(values[rows]).tolist()
        values[rows] = np.nan
        return found


_FLAG_NAME = re.compile(
    r"(is|has|data|value|sensor|opc(ua|da)?)?"
    r"(q|qc|qual|quality|status|valid|validity|ok|good|invalid|bad|err|error|fault)(code|flag|symbol)?"
)
_SAYS_SOUND = Words("valid validity ok good healthy online connected")
_SAYS_FAULTY = Words("invalid bad err error* fault* fail* stale")
_GRADES = Words("q qual quality")
_GOOD = Words("good* ok okay valid normal success* online healthy fine pass* gut")
_BAD = Words(
    "bad* uncertain* invalid err error fault faulty fail* stale offline disconnected timeout nok unavailable"
)
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_OPC_DA_GOOD = (192, 216)
_OPC_UA_NOT_GOOD = 0x40000000


def is_quality_name(name: str) -> bool:
    """Whether a key or a column, such as `q` or `StatusCode`, usually grades the reading beside it."""
    return _FLAG_NAME.fullmatch("".join(words_of(name))) is not None


class QualityFlag:
    """Reads one series' flag, in order.

    A flag that `quality_field` states must say "good". One found by its name must plainly say "bad".
    """

    def __init__(self, name: str, *, is_stated: bool = False) -> None:
        self._is_stated = is_stated
        self._says_faulty = _SAYS_FAULTY.any_in(name)
        self._says_sound = _SAYS_SOUND.any_in(name) and not self._says_faulty
        self._is_grade = _GRADES.any_in(name)
        self._good_code: float | None = None
        self._is_measured = False
        """Whether it has shown a fraction, and so is a measurement that merely has a flag's name."""

    def is_bad(self, flag: object) -> bool:
        """
        >>> [QualityFlag("q").is_bad(flag) for flag in (True, False, "Good", "BadTimeout", 0x80310000)]
        [False, True, False, True, True]
        """
        if isinstance(flag, dict):  # OPC UA's {"Code": ..., "Symbol": ...}
            return any(map(self.is_bad, flag.values()))
        if isinstance(flag, str):
            text = fold(flag[:80])
            if re.fullmatch(r"0x[\da-f]+|-?\d+(\.\d*)?", text):
                flag = int(text, 16) if "x" in text else float(text)
            elif text in _TRUTH:
                flag = _TRUTH[text]
            else:
                return self._is_bad_word(" ".join(words_of(flag[:80])))
        if isinstance(flag, bool):
            is_telling = self._says_sound or self._is_grade or self._is_stated
            return flag if self._says_faulty else is_telling and not flag
        return isinstance(flag, int | float) and self._is_bad_code(flag)

    def _is_bad_word(self, text: str) -> bool:
        is_denied = text.startswith(("no ", "not"))
        if _BAD.any_in(text) or _GOOD.any_in(text):
            return _BAD.any_in(text) != is_denied
        return self._is_stated and text not in ("", "none", "null")

    def _is_bad_code(self, code: float) -> bool:
        self._is_measured = self._is_measured or (code % 1 > 0 and not self._is_stated)
        if self._is_measured:
            return False
        if _OPC_UA_NOT_GOOD <= abs(code) < 2**32:
            return True
        if self._says_sound or self._says_faulty:
            return code == 0 if self._says_sound else code == 1 or (self._is_stated and code != 0)
        # Zero is good in OPC UA and bad in OPC DA or a yes-or-no flag, so the other codes must show which.
        if code in _OPC_DA_GOOD or (code == 1 and self._is_grade):
            self._good_code = max(code, self._good_code or 0)
            return False
        if self._good_code is not None and code < self._good_code:
            return True
        return self._is_stated and code not in (0, 100, 200)
