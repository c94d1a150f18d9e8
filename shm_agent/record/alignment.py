"""How a logger's file lies against the record: its clock's offset, and whether it is the same sensor's."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.record.matching import nearest
from shm_agent.record.record import SensorRecord
from shm_agent.record.stretch import Stretch

SEARCHED = 26 * 3600.0
"""Seconds that a file's clock may be off. That takes in every time zone."""
_PROOF, _FEWEST = 0.98, 12  # the correlation that shows one signal, and the swings that it needs
SAME_SCALE = 0.05
_TEMPLATE, _TEMPLATES = 48, 8
_NEARBY = 2.0  # seconds of offset, within which there are few places for a chance fit
_TOUCHING = 0.025  # seconds
_AT_ONCE = 1 << 18
_MOST_PAIRS = 400_000
_WINDOW = 30.0
_MOST_DRIFT = 2e-4  # seconds a second; a crystal is within 1e-4


class Agreement(NamedTuple):
    """Of the file's readings against the record's, where both have one."""

    offset: float
    """Seconds by which the file's clock is ahead."""
    correlation: float
    scale: float
    level: float
    """By how much the file reads higher."""
    misfit: float
    """The deviation of the difference."""
    swings: int
    """A few smooth ones fit many a place, so proof needs many, or the very same noise."""
    same_noise: bool

    @property
    def proved(self) -> bool:
        enough = _FEWEST // 3 if abs(self.offset) <= _NEARBY else _FEWEST
        return (self.swings >= enough or self.same_noise) and abs(self.correlation) >= _PROOF

    @property
    def empty(self) -> bool:
        """There was nothing to compare."""
        return not (self.correlation or self.misfit or self.level)

    @property
    def exact(self) -> bool:
        return self.correlation > 0.99999 and abs(self.scale - 1) < 1e-3


class _Place(NamedTuple):
    offset: float
    sole: bool
    """False for cycles that repeat without noise, which fit in many places."""


class EvenRecord:
    """The record as a card would have it: where the live stamps jitter or come in bursts, evenly spaced.

    It leaves out what vouches for nothing: samples whose time is a guess, and those that are struck.
    `strikes` has the start, the end and the statement of each.
    """

    def __init__(
        self,
        record: SensorRecord,
        slip: float,
        start: float,
        end: float,
        strikes: Sequence[tuple[float, float, int]],
    ) -> None:
        self.strikes = strikes
        self.record, self.uncertainty = record, slip
        """Seconds by which a sample may lie from its stamp."""
        wholes = (
            each for each in record.read(start, end) if each.form == "whole" and not each.source.imported
        )
        steps = np.concatenate([np.empty(0), *(np.diff(each.samples.times) for each in islice(wholes, 50))])
        if record.keeping.margins and len(steps := np.sort(steps[steps <= 2.5])) and steps[-1]:
            longest = float(steps[np.searchsorted(steps.cumsum(), steps.sum() / 2)])
            self.uncertainty = max(slip, 0.55 * longest * (longest > 2 * steps.mean()))

    def sound(self, start: float, end: float) -> Iterator[Stretch]:
        """As they are stamped."""
        for stretch in self.record.read(start, end):
            done = ALWAYS if stretch.source.guessed else NEVER
            for first, last, statement in self.strikes:
                if first <= stretch.end and last >= stretch.start and stretch.source.imported < statement:
                    yield from filter(None, [stretch.between(done, np.nextafter(first, NEVER))])
                    done = max(done, last)
            yield from filter(None, [stretch.between(done, ALWAYS)])

    def read(self, start: float, end: float) -> Iterator[Stretch]:
        for stretch in self.sound(start, end):
            times = stretch.samples.times
            if self.uncertainty and stretch.form == "whole" and not stretch.source.imported:
                pieces = np.split(times, np.flatnonzero(np.diff(times) > 3 * self.uncertainty + 0.1) + 1)
                stretch = stretch.holding(
                    stretch.samples._replace(times=np.concatenate(list(map(_even, pieces))))
                )
            yield stretch


def _even(times: Floats) -> Floats:
    rows = np.arange(len(times))
    return times[0] + np.polyval(np.polyfit(rows, times - times[0], 1), rows) if len(times) > 2 else times


def align(
    even: EvenRecord, times: Floats, readings: Floats, anywhere: bool
) -> tuple[Agreement, Agreement | None]:
    """The fit with the clocks as they are, and the one that proves the same signal, if any does.

    A file whose times are not dates may lie `anywhere`.
    """
    plain = fit_at(even, times, readings, 0.0)
    if plain.exact or (plain.proved and plain.same_noise):
        return plain, plain
    if plain.empty and not anywhere and joins(even, times, readings):
        return plain, None
    fits = [plain] if plain.proved else []
    start, end = (-1e300, 1e300) if anywhere else (times[0] - SEARCHED, times[-1] + SEARCHED)
    for template in _templates(even, start, end):
        if fit := _best_fit(even, template, times, readings):
            # Another earthquake of the same shape is no reason to call the file's unit wrong.
            if fit.proved and abs(fit.scale - 1) < SAME_SCALE:
                fits.append(fit)
            if fit.proved and fit.same_noise:
                return plain, fit
    if not fits and not anywhere and plain.misfit == 0:
        # The very same samples under another date would otherwise count twice.
        for template in _templates(even, -1e300, 1e300):
            if (fit := _best_fit(even, template, times, readings)) and fit.proved and fit.same_noise:
                return plain, fit
    return plain, max(fits, key=lambda fit: round(abs(fit.correlation), 4), default=None)


def _best_fit(
    even: EvenRecord, template: tuple[Floats, Floats], times: Floats, readings: Floats
) -> Agreement | None:
    if (place := _best_place(*template, times, readings)) is None:
        return None
    fit = fit_at(even, times, readings, place.offset)
    return fit._replace(same_noise=fit.same_noise and place.sole)


def fit_at(even: EvenRecord, times: Floats, readings: Floats, offset: float) -> Agreement:
    """Where most samples are the very same, the others are left out, so a false reading spoils nothing."""
    step, ours, theirs, count = usual_step(times), [], [], 0
    for stretch in even.read(times[0] - offset, times[-1] - offset):
        kept, known = stretch.samples.times + offset, even.record.readings(stretch)
        around = slice(max(0, int(times.searchsorted(kept[0])) - 1), int(times.searchsorted(kept[-1])) + 2)
        if (
            stretch.source.timed
            and (count < _MOST_PAIRS or even.record.moves(stretch))
            and len(near := times[around])
        ):
            values = np.interp(kept, near, readings[around])
            index, distance = nearest(kept, near)
            values = np.where(distance < 1e-3 * step, readings[around][index], values)
            both = (distance <= 0.51 * step) & np.isfinite(values) & (abs(known) < 1e100)
            ours.append(known[both])
            theirs.append(values[both])
            count += int(both.sum())
    if not count:
        return Agreement(offset, 0.0, 1.0, 0.0, 0.0, 0, False)
    x, y = np.concatenate(ours), np.concatenate(theirs)
    agree = abs(y - x) <= max(even.record.keeping.gate, even.record.keeping.trigger / 10)
    if agree.mean() > 0.5 and (most := _fit(x[agree], y[agree], offset)).proved and most.same_noise:
        return most
    return _fit(x, y, offset)


def _fit(x: Floats, y: Floats, offset: float) -> Agreement:
    level, misfit, correlation = float(np.median(y - x)), float(np.std(y - x)), _correlation(x, y)
    apart = x - np.median(x)
    swings = int(np.count_nonzero(np.diff(np.sign(apart[abs(apart) > 0.03 * np.ptp(x)]))))
    scale = float(np.sign(correlation) * y.std() / x.std()) if correlation else 1.0
    # Fourth differences hold little but the noise, and their signs do not heed the few large ones.
    signs = np.sign(np.diff(x, 4)) * np.sign(np.diff(y, 4))
    same_noise = bool(np.count_nonzero(signs) >= 2 * _FEWEST and abs(signs.sum()) > 0.8 * abs(signs).sum())
    return Agreement(offset, correlation, scale, level, misfit, swings, same_noise)


def _correlation(x: Floats, y: Floats) -> float:
    """Zero where the values are too few, or too coarse, to show anything."""
    return float(np.corrcoef(x, y)[0, 1]) if len(np.unique(x)) >= 4 and np.ptp(y) else 0.0


def counted_elsewhere(even: EvenRecord, times: Floats, readings: Floats, offset: float) -> float | None:
    """Another offset under which the file has the very samples of a motion, as after a clock's step."""
    for at, template in _templates(even, times[0] - offset - SEARCHED, times[-1] - offset + SEARCHED):
        if np.ptp(template) >= even.record.keeping.trigger:
            if _holds(times, readings, at + offset, template, 0.1):
                continue
            other = _best_place(at, template, times, readings)
            if (
                other
                and other.sole
                and abs(other.offset - offset) > _NEARBY
                and _holds(times, readings, at + other.offset, template, 1e-4)
            ):
                return other.offset
    return None


def _holds(times: Floats, readings: Floats, at: Floats, template: Floats, share: float) -> bool:
    """To this share of the template's range."""
    near = slice(max(0, int(times.searchsorted(at[0])) - 1), int(times.searchsorted(at[-1])) + 2)
    found = np.interp(at, times[near], readings[near], np.nan, np.nan)
    return bool(np.allclose(found, template, rtol=0, atol=share * np.ptp(template)))


def joins(even: EvenRecord, times: Floats, readings: Floats) -> bool:
    """Whether the file, as it is stamped, goes on from the record or leads into it."""
    step = step_at_the_edges(even, times, readings)
    return step is not None and step <= even.record.keeping.trigger


def step_at_the_edges(even: EvenRecord, times: Floats, readings: Floats) -> float | None:
    """The least by which the file's first and last readings differ from the record's next to them, if any."""
    steps = []
    for index in (0, -1):
        for stretch in even.sound(times[index] - _TOUCHING, times[index] + _TOUCHING):
            (at,), (distance,) = nearest(times[[index]], stretch.samples.times)
            if distance <= _TOUCHING:
                steps.append(abs(even.record.readings(stretch)[at] - readings[index]))
    return min((float(step) for step in steps if step == step), default=None)


def usual_step(times: Floats) -> float:
    steps = np.diff(times[:20_000])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


def _templates(even: EvenRecord, start: float, end: float) -> Iterator[tuple[Floats, Floats]]:
    """A few samples from where the record moves most, and from beside its longest gaps and its end."""
    moving: list[tuple[float, Floats, Floats]] = []
    edges: list[tuple[float, Floats, Floats]] = []
    last = None
    for stretch in even.read(start, end):
        times, readings = stretch.samples.times, even.record.readings(stretch)
        times, readings = times[abs(readings) < 1e100], readings[abs(readings) < 1e100]
        if not stretch.source.timed or len(times) < _FEWEST:
            continue
        if even.record.moves(stretch):
            moving = sorted([*moving, (stretch.samples.span, *_around_the_peak(times, readings))], key=_size)
            del moving[_TEMPLATES // 2 :]
        steps = np.diff(times, prepend=last[0][-1] if last else times[0] - 1e9)
        if steps[at := int(steps.argmax())] > _WINDOW / 2 or stretch.form == "whole":
            before = (times[:at], readings[:at]) if at or not last else last
            edges += [(steps[at], times[at:][:_TEMPLATE], readings[at:][:_TEMPLATE])]
            edges += [(steps[at], before[0][-_TEMPLATE:], before[1][-_TEMPLATE:])]
            edges = sorted(edges, key=_size)[:_TEMPLATES]
        last = times, readings
    ending = [(0.0, last[0][-_TEMPLATE:], last[1][-_TEMPLATE:])] if last else []
    for _, times, readings in (*moving, *ending, *edges):
        if len(times) >= _FEWEST and np.ptp(readings):
            yield times, readings


def _around_the_peak(times: Floats, readings: Floats) -> tuple[Floats, Floats]:
    peak = times[abs(readings - np.median(readings)).argmax()]
    near = np.flatnonzero(abs(times - peak) < _WINDOW / 6)
    near = near[:: max(1, len(near) // _TEMPLATE)]
    return times[near], readings[near]


def _motion_in(record: SensorRecord, stretch: Stretch) -> tuple[Floats, Floats] | None:
    """A template of a stretch's motion, if it has enough of one."""
    readings = record.readings(stretch)
    valid = abs(readings) < 1e100
    if not record.moves(stretch) or not stretch.source.timed or valid.sum() < _FEWEST:
        return None
    at, template = _around_the_peak(stretch.samples.times[valid], readings[valid])
    return (at, template) if len(at) >= _FEWEST and np.ptp(template) else None


def is_in_the_file(record: SensorRecord, stretch: Stretch, times: Floats, readings: Floats) -> bool:
    """Whether the file holds this stretch's motion, under whatever time."""
    if (motion := _motion_in(record, stretch)) is None:
        return True
    place = _best_place(*motion, times, readings)
    return place is not None and _holds(times, readings, motion[0] + place.offset, motion[1], SAME_SCALE)


def drift_of(
    even: EvenRecord, times: Floats, readings: Floats, anywhere: bool, given: float | None
) -> tuple[Floats, Floats] | None:
    """Times of the file, and how far its clock has run ahead by each, from the motions that both hold.

    None if the clock keeps its offset, or fewer than two motions show it.
    """
    start, end = (NEVER, ALWAYS) if anywhere else (times[0] - SEARCHED, times[-1] + SEARCHED)
    places = (
        _best_place(*each, times, readings) for each in islice(_templates(even, start, end), _TEMPLATES // 2)
    )
    found = chain([] if anywhere else [0.0], (place.offset for place in places if place))
    for offset in found if given is None else [given]:
        at, offsets = _anchors(even, times, readings, offset)
        if len(at) >= 2:
            return (at, offsets - offsets[0]) if np.ptp(offsets) >= usual_step(times) / 2 else None
    return None


def _anchors(even: EvenRecord, times: Floats, readings: Floats, offset: float) -> tuple[Floats, Floats]:
    """The file's times of the record's motions and the offset of each, if most lie near this `offset`."""
    step, anchors, motions = usual_step(times), [], 0
    reach = _MOST_DRIFT * (times[-1] - times[0]) + 2 * step
    for stretch in even.read(times[0] - offset, times[-1] - offset):
        if motion := _motion_in(even.record, stretch):
            near = slice(*times.searchsorted([motion[0][0] + offset - reach, motion[0][-1] + offset + reach]))
            if near.stop - near.start > _FEWEST:
                motions += 1
                if place := _best_place(*motion, times[near], readings[near]):
                    anchors.append((motion[0].mean() + place.offset, place.offset))
    at, offsets = np.array(sorted(anchors)).reshape(-1, 2).T
    # A motion that fits a neighbouring cycle disagrees with the others by more than any clock drifts.
    agree = abs(offsets - offsets[:, None]) <= _MOST_DRIFT * abs(at - at[:, None]) + step / 2
    sound = agree.sum(axis=1) > motions / 2
    return at[sound], offsets[sound]


def _size(template: tuple[float, Floats, Floats]) -> float:
    return -template[0]


def _best_place(at: Floats, template: Floats, times: Floats, readings: Floats) -> _Place | None:
    """Slides the template along the file's rows. None if it correlates nowhere."""
    step = usual_step(times)
    rows = np.round((at - at[0]) / step).astype(int)
    wanted = (template - template.mean()) / (template.std() * np.sqrt(len(template)))
    best, where, perfect = _PROOF - 0.03, None, 0
    for first in range(0, len(times) - rows[-1], _AT_ONCE):
        part = np.nan_to_num(readings[first : first + _AT_ONCE + rows[-1]], posinf=0, neginf=0)
        part, count = part - np.median(part[::97]), len(part) - rows[-1]
        product, total, squares = np.zeros((3, count))
        for row, weight in zip(rows, wanted, strict=True):
            shifted = part[row : row + count]
            product += weight * shifted
            total += shifted
            squares += shifted * shifted
        spread = squares - total * total / len(rows)
        scores = np.abs(product) / np.sqrt(np.where(spread > 1e-9 * squares + 1e-30, spread, np.inf))
        perfect += int(np.count_nonzero(scores > 1 - 1e-10))
        if scores.max() > best:
            best, where = float(scores.max()), first + int(scores.argmax())
    if where is None:
        return None
    # The two need not have been sampled at the same instants.
    near = slice(max(0, where - 2), where + rows[-1] + 3)
    trials = times[where] - at[0] + step * np.array(sorted(np.arange(-10, 11) / 20, key=abs))
    shapes = [np.interp(at + trial, times[near], np.nan_to_num(readings[near])) for trial in trials]
    scores = np.array([abs(wanted @ shape) / (shape.std() or np.inf) for shape in shapes])
    return _Place(float(trials[scores.argmax()]), perfect < 2)
