"""What samples are to the record: new, the same again, or other values for a time that is covered."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Floats
from shm_agent.record.stretch import Stretch
from shm_agent.record.timed import TOLERANCE

NEW, LIKELY, SAME, OTHER = range(4)
"""`LIKELY` lies in an outline and fits it, but is none of the samples that were kept."""

Codes = NDArray[np.int8]
_MISSING, _NEARLY_ALL = 1e30, 0.5
_STAMP_ROUNDING, _ROUNDING = 0.3, 0.003  # of the reach; of the gate and the motion


class TimeTolerance(NamedTuple):
    reach: float
    """Seconds around a kept sample that it covers."""
    slip: float = 0.0
    """Seconds by which a kept sample may lie from its own stamp."""
    ties: bool = False
    """Several samples may bear one stamp."""


def _rounded(values: Floats) -> Floats:
    """To single precision, which a sensor's buffer may have had and its live stream not."""
    return np.nan_to_num(values, nan=_MISSING).clip(-_MISSING, _MISSING).astype(np.float32).astype(np.float64)


def pairs_in(
    times: Floats, values: Floats, known: tuple[Floats, Floats], slip: float = 0.0
) -> NDArray[np.bool_]:
    """For each sample, whether a known one has the same time and value."""
    # Complex numbers sort by real part and then by imaginary part: here by value and then by time.
    pairs, window = np.sort(_rounded(known[1]) + 1j * known[0]), slip + TOLERANCE
    wanted = _rounded(values) + 1j * times
    nearest = pairs[np.searchsorted(pairs, wanted - 1j * window).clip(max=len(pairs) - 1)]
    found: NDArray[np.bool_] = (nearest.real == wanted.real) & (abs(nearest.imag - times) <= window)
    return found


def nearest(times: Floats, among: Floats) -> tuple[NDArray[np.intp], Floats]:
    """For each time, the index of the closest among others, and how far away that is."""
    after = among.searchsorted(times).clip(max=len(among) - 1)
    before = (after - 1).clip(min=0)
    index = np.where(abs(among[before] - times) <= abs(among[after] - times), before, after)
    return index, abs(among[index] - times)


def match(
    times: Floats,
    readings: Floats,
    stretches: Sequence[Stretch],
    readings_of: Callable[[Stretch], Floats],
    gate: float,
    trigger: float,
    leeway: TimeTolerance,
) -> Codes:
    codes = np.zeros(len(times), np.int8)
    for stretch in stretches:
        reach = max(leeway.reach, TOLERANCE)
        first, stop = (
            times.searchsorted(stretch.start - reach),
            times.searchsorted(stretch.end + reach, "right"),
        )
        if first == stop:
            continue
        near, values, known = times[first:stop], readings[first:stop], readings_of(stretch)
        if stretch.form == "whole":
            found = _against_whole(
                near, values, stretch.samples.times, known, gate, leeway._replace(reach=reach)
            )
        else:
            found = _against_outline(near, values, stretch, known, gate, leeway._replace(reach=reach))
        if stretch.source.imported:  # A card may come from another converter, so only other motion differs.
            apart = differing(near, values, [stretch], readings_of, trigger)
            found[(found != NEW) & ~apart] = SAME
        earlier = codes[first:stop]
        codes[first:stop] = np.where((earlier == SAME) | (found == SAME), SAME, np.maximum(earlier, found))
    whole = [stretch for stretch in stretches if stretch.form == "whole"]
    if leeway.slip and whole and len(np.unique(readings)) > _NEARLY_ALL * len(readings) > 4:
        # Jitter may have moved samples off their stamps. Values that nearly all differ still show them.
        kept = (
            np.concatenate([each.samples.times for each in whole]),
            np.concatenate(list(map(readings_of, whole))),
        )
        if 2 * (found_again := pairs_in(times, readings, kept, leeway.slip)).sum() > (codes != NEW).sum():
            codes[found_again] = SAME
    return codes


def _found(
    times: Floats, values: Floats, among: tuple[Floats, Floats], gate: float, leeway: TimeTolerance
) -> NDArray[np.bool_]:
    """As `pairs_in`, but a buffer may round its stamps and readings otherwise than the live stream did."""
    found = pairs_in(times, values, among, max(leeway.slip, _STAMP_ROUNDING * leeway.reach))
    index, distance = nearest(times, among[0])
    near = _rounded(among[1][index])
    rounding = _ROUNDING * min(gate + np.ptp(near), 100 * gate)
    return found | ((distance <= _STAMP_ROUNDING * leeway.reach) & (abs(_rounded(values) - near) <= rounding))


def _against_whole(
    times: Floats, values: Floats, kept: Floats, known: Floats, gate: float, leeway: TimeTolerance
) -> Codes:
    around = slice(
        kept.searchsorted(times[0] - 2 - leeway.reach), kept.searchsorted(times[-1] + 2 + leeway.reach)
    )
    kept, known = kept[around], known[around]
    if not len(kept):
        return np.zeros(len(times), np.int8)
    index, distance = nearest(times, kept)
    codes = np.where(_found(times, values, (kept, known), gate, leeway), SAME, OTHER).astype(np.int8)
    codes[(codes == OTHER) & np.isnan(values)] = LIKELY
    # A reading takes the place of "no reading".
    codes[(distance > leeway.reach) | ((codes == OTHER) & np.isnan(known[index]))] = NEW
    return codes


def _against_outline(
    times: Floats, values: Floats, stretch: Stretch, known: Floats, gate: float, leeway: TimeTolerance
) -> Codes:
    kept, codes = stretch.samples.times, np.full(len(times), LIKELY, np.int8)
    if stretch.form == "outline" and not np.isnan(known).all():
        low, high = np.nanmin(known), np.nanmax(known)
        slack = gate + 1e-6 * max(abs(low), abs(high))
        codes[(values < low - slack) | (values > high + slack)] = OTHER
    # A repeat holds every kept sample that it runs across.
    inset = leeway.slip + (TOLERANCE if leeway.ties else -TOLERANCE)
    index, distance = nearest(kept, times)
    crossed = (kept > times[0] + inset) & (kept < times[-1] - inset) & (distance <= leeway.reach)
    crossed &= ~np.isnan(known)
    codes[index[crossed & ~_found(kept, known, (times, values), gate, leeway)]] = OTHER
    codes[_found(times, values, (kept, known), gate, leeway)] = SAME
    return codes


def varied(values: Floats) -> bool:
    """Whether the values are too varied to match others by chance."""
    return len(set(values[:256].tolist())) > 2


def differing(
    times: Floats,
    readings: Floats,
    stretches: Sequence[Stretch],
    readings_of: Callable[[Stretch], Floats],
    gate: float,
) -> NDArray[np.bool_]:
    """Which readings differ from the record by more than the gate, and than they move between two samples."""
    readings, differ = _rounded(readings), np.zeros(len(times), bool)
    valid, slack = (
        readings < _MISSING / 2,
        gate + (abs(np.gradient(readings)) if len(times) > 1 else 0 * times),
    )
    for old in stretches:
        inside = slice(times.searchsorted(old.start - TOLERANCE), times.searchsorted(old.end + TOLERANCE))
        known, near = readings_of(old), readings[inside]
        if old.form == "whole" and old.source.timed:
            differ[inside] |= abs(near - known[nearest(times[inside], old.samples.times)[0]]) > slack[inside]
        elif old.form == "outline":
            differ[inside] |= (near < known.min() - slack[inside]) | (near > known.max() + slack[inside])
    return differ & valid
