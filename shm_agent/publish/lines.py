"""Points in InfluxDB's line protocol.

The protocol has no escape for a line break, nor for a backslash that ends a tag or stands before one
of its separators. Those become look-alikes (␊, ␍ and ＼), so that text can never end a tag or start a point.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from math import isfinite

_LOOK_ALIKES = {"\n": "␊", "\r": "␍", "\0": "␀"}
_MEASUREMENT = str.maketrans(_LOOK_ALIKES | {",": r"\,", " ": r"\ ", "\t": "␉"})
_NAME = _MEASUREMENT | str.maketrans({"=": r"\="})
_STRING = str.maketrans(_LOOK_ALIKES | {"\\": r"\\", '"': r"\""})
_AMBIGUOUS_BACKSLASH = re.compile(r'\\(?=[\\,= "]|\Z)')


def line(
    measurement: str,
    tags: Mapping[str, str | None],
    fields: Mapping[str, float | bool | str | None],
    time: float,
) -> str:
    """One point at a Unix time, or "" if no field has a value.

    Every number is written as a float, since one integer in a float field is a type conflict.

    >>> line("shm_member", {"site": "pier 7"}, {"damage": 0, "years": None}, 1.5)
    'shm_member,site=pier\\\\ 7 damage=0.0 1500000000'
    """
    written = []
    for name, value in fields.items():
        if not isinstance(value, float):
            if value is None:
                continue
            if isinstance(value, str):
                written.append(f'{_name(name)}="{_encodable(value).translate(_STRING)}"')
                continue
            if type(value).__name__ == "bool":  # By name, to take in numpy's without importing it.
                written.append(f"{_name(name)}={'true' if value else 'false'}")
                continue
        if isfinite(value):
            written.append(f"{_name(name)}={float(value)!r}")
    if not written:
        return ""
    return f"{_series(measurement, tuple(tags.items()))} {','.join(written)} {round(time * 1e6) * 1000}"


@lru_cache(maxsize=4096)
def _series(measurement: str, tags: tuple[tuple[str, str | None], ...]) -> str:
    pairs = [f"{_name(name)}={_name(value)}" for name, value in sorted(tags) if value]
    return ",".join([_unambiguous(measurement).translate(_MEASUREMENT), *pairs])


@lru_cache(maxsize=1024)
def _name(text: str) -> str:
    return _unambiguous(text).translate(_NAME)


def _unambiguous(text: str) -> str:
    return _AMBIGUOUS_BACKSLASH.sub("＼", _encodable(text))


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()
