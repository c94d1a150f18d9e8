"""Units of measure. Inside the program every quantity is in SI base units."""

import math
import re
import unicodedata

INCH = 0.0254
POUND_FORCE = 4.4482216152605
KIP = 1000 * POUND_FORCE

_LENGTH = {"mm": 1e-3, "m": 1.0, "cm": 1e-2, "um": 1e-6, "nm": 1e-9, "in": INCH, "ft": 12 * INCH}
_LENGTH |= {"dm": 0.1, "mil": INCH / 1000}
_FORCE = {"kN": 1e3, "N": 1.0, "MN": 1e6, "kip": KIP, "lbf": POUND_FORCE, "kgf": 9.80665, "tf": 9806.65}
_TIME = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}

UNITS: dict[str, dict[str, float]] = {
    "length": _LENGTH,
    "strain": {"microstrain": 1e-6, "strain": 1.0, "%": 1e-2, "um/m": 1e-6, "mm/m": 1e-3, "mm/mm": 1.0},
    "force": _FORCE,
    "stress": {"MPa": 1e6, "GPa": 1e9, "kPa": 1e3, "Pa": 1.0, "N/mm2": 1e6}
    | {"ksi": KIP / INCH**2, "psi": POUND_FORCE / INCH**2},
    "area": {f"{name}2": size**2 for name, size in _LENGTH.items()},
    "second moment": {f"{name}4": size**4 for name, size in _LENGTH.items()},
    "moment": {f"{f}*{n}": a * b for f, a in _FORCE.items() for n, b in _LENGTH.items()},
    "rigidity": {f"{f}*{n}2": a * b**2 for f, a in _FORCE.items() for n, b in _LENGTH.items()},
    "velocity": {f"{n}/{t}": a / b for n, a in _LENGTH.items() for t, b in _TIME.items()},
    "angle": {"deg": math.pi / 180, "rad": 1.0},
    "duration": _TIME,
    "size": {"MB": 1e6, "kB": 1e3, "GB": 1e9, "B": 1.0},
}

_SPELLINGS = {
    **{
        f"{prefix}{word}{plural}": f"{letter}m"
        for prefix, letter in {"": "", "milli": "m", "centi": "c", "micro": "u", "nano": "n"}.items()
        for word in ("meter", "metre")
        for plural in ("", "s")
    },
    **dict.fromkeys(("inch", "inches", '"'), "in"),
    **dict.fromkeys(("foot", "feet"), "ft"),
    **dict.fromkeys(("micron", "microns"), "um"),
    **dict.fromkeys(("ue", "uε", "ustrain"), "microstrain"),
    **dict.fromkeys(("m/m", "in/in", "ratio"), "strain"),
    **dict.fromkeys(("lb", "lbs"), "lbf"),
    **dict.fromkeys(("°", "degree", "degrees"), "deg"),
    **dict.fromkeys(("day", "days"), "d"),
    **dict.fromkeys(("newton", "newtons"), "n"),
    **dict.fromkeys(("mils", "thou"), "mil"),
    "kips": "kip",
    "sec": "s",
}
_BY_LOWER_CASE = {kind: {name.lower(): size for name, size in t.items()} for kind, t in UNITS.items()}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)


def unit_size(unit: str, kind: str) -> float | None:
    """The SI size of a unit however it is spelt, or None if it is no unit of that kind.

    >>> unit_size("[µm]", "length"), unit_size("V", "length")
    (1e-06, None)
    """
    text = unicodedata.normalize("NFKC", unit).strip().strip("[]()").strip().removesuffix(".")
    if kind == "force" and text == "mN":
        return 1e-3
    text = re.sub(r"\s*[·⋅*\- ]\s*", "*", text.lower().replace("μ", "u").replace("^", ""))
    return _BY_LOWER_CASE[kind].get(_SPELLINGS.get(text, text))


def parse_quantity(value: object, kind: str) -> float:
    """Read a number with its unit as SI. A ValueError's text follows `key = value`.

    >>> parse_quantity("250 mm", "length")
    0.25
    """
    usual = next(iter(UNITS[kind]))
    is_text_or_number = isinstance(value, str | int | float) and not isinstance(value, bool)
    match = _QUANTITY.fullmatch(str(value).replace("−", "-")) if is_text_or_number else None
    if match is None:
        raise ValueError(f'is not a {kind}; write a number and a unit, such as "10 {usual}"')
    number, unit = match.groups()
    if not unit:
        raise ValueError(f'has no unit; write "{number} {usual}"')
    if unit.startswith(","):
        raise ValueError("has a comma; write a decimal point and no thousands separator")
    size = unit_size(unit, kind)
    if size is None:
        raise ValueError(f"has no {kind} unit; use one such as {', '.join(list(UNITS[kind])[:8])}")
    if not math.isfinite(result := float(number) * size):
        raise ValueError("is too large")
    return result
