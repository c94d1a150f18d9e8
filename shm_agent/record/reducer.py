"""Decides which samples the record keeps whole: all that stir, and a margin around them.

A second of samples stirs when its range reaches the gate, or stands out from the sensor's usual noise. So a
motion is kept even if a wrong scale makes it look small. The rest needs only its outline.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.jit import in_place
from shm_agent.common.kernel_state import Record, fields_of, layout, new_record
from shm_agent.common.samples import Floats
from shm_agent.record.stretch import Stretch, outline_of

LONGEST_OUTLINE = 300.0
FEWEST_OUTLINED = 32
_MOST_WHOLE = 8192
_AROUND_A_GAP = 2.0  # seconds
_SLOW = 2.0  # seconds between samples that are too few to be worth reducing
_NO_FORCE = np.empty(0)

_STATE = layout("time", "value", "force", "spacing", "noise", "force_noise", "keep_until", "lively", "flat")
_UNKNOWN = {"time": -1e300, "value": np.nan, "force": np.nan, "noise": -1.0, "keep_until": -1e300}


class Margins(NamedTuple):
    """Seconds that are kept whole around a stir, and the shortest pause that is a gap."""

    before: float
    after: float
    gap: float


@in_place
def _mark(
    record: Record, times: Floats, values: Floats, force: Floats, start: int, band: float,
    before: float, after: float, gap: float, whole: NDArray[np.bool_],
) -> None:  # fmt: skip
    state: Any = record[0]
    last_time, last_value, last_force, spacing = state.time, state.value, state.force, state.spacing
    index, marked = start, 0
    while index < len(times):
        first, until = index, np.floor(times[index]) + 1
        low = high = last_value if abs(last_value) < np.inf else values[index]
        weakest = strongest = last_force
        changes, broken = 0, False
        while index < len(times) and (index == first or times[index] < until):
            time, value = times[index], values[index]
            step = time - last_time
            if not (step <= min(max(2.5 * spacing, 0.1), gap, _SLOW) and abs(value) < 1e100):
                broken = True
            if 0 < step <= _SLOW:
                spacing += 0.125 * (step - spacing) if spacing else step
            low, high, changes = min(low, value), max(high, value), changes + (value != last_value)
            if len(force) and abs(force[index]) < 1e100:
                last_force = force[index]
                weakest = min(weakest, last_force) if weakest == weakest else last_force
                strongest = max(strongest, last_force) if strongest == strongest else last_force
            last_time, last_value = time, value
            index += 1

        size, force_size = high - low, strongest - weakest
        stirs = size > 0 and (size >= band or (state.noise >= 0 and size > max(2 * state.noise, band / 8)))
        stirs |= force_size > 3 * state.force_noise + 0.01 * abs(last_force)
        if size < band:
            grown = size if state.noise < 0 else 1.02 * state.noise + 0.002 * band
            state.noise = max(min(size, grown), 0.995 * state.noise)
        if force_size >= 0:
            grown = 1.02 * state.force_noise if state.force_noise else force_size
            state.force_noise = max(min(force_size, grown), 0.995 * state.force_noise)
        if index - first >= 8:  # A sensor that freezes or thaws is kept whole there, to be found again.
            lively, flat = 2 * changes > index - first, changes == 0
            stirs |= (flat and state.lively > 0) or (lively and state.flat > 0)
            state.lively = 2 if lively else state.lively - 1
            state.flat = 2 if flat else state.flat - 1

        if stirs or broken:
            state.keep_until = max(state.keep_until, last_time + (after if stirs else _AROUND_A_GAP))
            since = times[max(first - 1, 0)] - (before if stirs else _AROUND_A_GAP)
            back = first - 1
            while back >= marked and times[back] >= since:
                whole[back] = True
                back -= 1
            marked = index if stirs else marked
        if times[first] <= state.keep_until:
            whole[first:index] = True
    state.time, state.value, state.force, state.spacing = last_time, last_value, last_force, spacing


class Reducer:
    """`band` is the gate, in the units of the values. Without `margins`, everything is kept whole."""

    def __init__(self, margins: Margins | None, saved: dict[str, Any] | None = None) -> None:
        self.margins = margins
        self._record = new_record(_STATE, saved or _UNKNOWN)

    def state(self) -> dict[str, Any]:
        return fields_of(self._record)

    def for_elsewhere(self) -> "Reducer":
        """One that knows the same noise, for samples that do not go on from the last."""
        return Reducer(
            self.margins, _UNKNOWN | {name: float(self._record[0][name]) for name in ("noise", "force_noise")}
        )

    def cut(
        self, stretch: Stretch, band: float, *, seen: int = 0, hold: bool = False
    ) -> tuple[list[Stretch], Stretch | None]:
        """The stretches to keep. With `hold`, also the quiet end, which a stir may yet want whole.

        The first `seen` samples are such an end from the call before. Otherwise the end is an edge.
        """
        times, values, force = samples = stretch.samples
        whole = np.zeros(len(times), bool)
        if self.margins is None:
            whole[:] = True
        else:
            loads = _NO_FORCE if force is None else force
            _mark(self._record, times, values, loads, seen, band, *self.margins, whole)
            whole[0] |= bool(stretch.lost or stretch.jump)
            if not hold:
                whole[times.searchsorted(times[-1] - _AROUND_A_GAP) :] = True
        edges = [0, *(np.flatnonzero(whole[1:] != whole[:-1]) + 1).tolist(), len(times)]
        held = None
        if self.margins and not whole[-1]:
            first = int(times.searchsorted(times[-1] - self.margins.before - 1))
            first = first if first - edges[-2] >= FEWEST_OUTLINED else edges[-2]
            held = stretch.holding(samples.pick(np.arange(first, len(times))), first=first == 0)
            edges[-1] = first
        kept: list[Stretch] = []
        for first, stop in pairwise(edges):
            if stop > first:
                part = stretch.holding(samples.part(first, stop), first=first == 0)
                kept += _in_pieces(part) if whole[first] else outlines(part, band)
        return kept, held


def _in_pieces(stretch: Stretch) -> Iterator[Stretch]:
    for first in range(0, stretch.count, _MOST_WHOLE):
        yield stretch.holding(stretch.samples.part(first, first + _MOST_WHOLE), first=first == 0)


def outlines(stretch: Stretch, band: float) -> Iterator[Stretch]:
    """Quiet samples as outlines, each of which stays inside the band."""
    times, values, _ = samples = stretch.samples
    first = 0
    while first < len(times):
        ahead = values[first : times.searchsorted(times[first] + LONGEST_OUTLINE, "right")]
        count = len(ahead)
        if not fits(float(ahead.max() - ahead.min()), band):
            spans = np.maximum.accumulate(ahead) - np.minimum.accumulate(ahead)
            count = int(np.searchsorted(spans, band) if band else np.searchsorted(spans, 0, "right"))
        part = stretch.holding(samples.part(first, first + max(count, FEWEST_OUTLINED)), first=first == 0)
        yield outline_of(part) if count >= FEWEST_OUTLINED else part
        first += part.count


def fits(span: float, band: float) -> bool:
    return span < band or span == 0
