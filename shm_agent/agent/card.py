"""One member's column of a logger's card against its record: where it lies, and what it adds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Floats
from shm_agent.common.words import duration, moment
from shm_agent.monitor.plan import Strike
from shm_agent.monitor.sensor_feed import SensorFeed, Uncounted
from shm_agent.record import alignment, matching
from shm_agent.record.clock import YEAR_2000, believable
from shm_agent.record.dating import LEAP
from shm_agent.record.stretch import SampleOrigin, Stretch
from shm_agent.record.timed import TimedSamples

_AT_ONCE = 1 << 18
_MOST_STEP = 4  # triggers, which by default is the deformation at yield
_AT_A_CUT = 60.0  # seconds
_AROUND = 600.0  # seconds of the record that show how its sensor stamps
_CLOCKLESS_REACH = 2.5  # seconds; a time of arrival says only roughly when a sample was taken

Clock = Literal["matched", "given", "unchecked", "guessed"]
"""An overlap shows its offset; the user gave it; the file's dates are believed; or nothing says."""
Mask = NDArray[np.bool_]


@dataclass
class Part:
    """Samples of one run of the logger's clock, with their readings."""

    samples: TimedSamples
    readings: Floats
    dated: bool
    offset: float = 0.0
    clock: Clock = "unchecked"


@dataclass
class Comparison:
    """Of one member's samples in the files with its record."""

    offset: float = 0.0
    clock: Clock = "unchecked"
    drift: float = 0.0
    """Seconds that the file's clock gained on the record's, over the motions that both hold."""
    new: int = 0
    known: int = 0
    unreadable: int = 0
    contradicting: int = 0
    sealed: int = 0
    guessed: int = 0
    """New samples from after a restart of the logger's clock, which nothing shows the time of."""
    missed: bool = False
    """Some samples show motion that can have no place in the record."""
    new_between: tuple[float, float] | None = None
    contradictions: list[tuple[float, float]] = field(default_factory=list)
    """The first few times at which the record has other readings. It keeps them."""

    def sentence(self) -> str:
        span = (
            f", from {moment(self.new_between[0])} to {moment(self.new_between[1])}"
            if self.new_between
            else ""
        )
        parts = [f"{self.new:,} samples are new{span}, and {self.known:,} were known."]
        if self.unreadable:
            parts.append(f"{self.unreadable:,} are unreadable.")
        if self.contradicting:
            since = moment(self.contradictions[0][0])
            parts.append(
                f"{self.contradicting:,} contradict the record, from {since}; the record keeps its own."
            )
        if self.sealed:
            parts.append(f"{self.sealed:,} are older than the record's horizon, and are set aside.")
        if self.guessed:
            parts.append(
                f"The logger's clock restarted, so the time of {self.guessed:,} is a guess: they are "
                "counted, but vouch for no time. If you know it, import that part alone with --start."
            )
        if self.missed:
            parts.append("Some samples show motion that cannot be counted, which puts the member in doubt.")
        return " ".join([*parts, *self._of_the_clock()])

    def _of_the_clock(self) -> Iterator[str]:
        if abs(self.offset) > YEAR_2000 / 2:
            yield f"The file's time 0 is {moment(-self.offset)}."
        elif self.offset:
            size = f"{abs(self.offset):.3f} s" + (
                f" ({duration(abs(self.offset))})" if abs(self.offset) >= 120 else ""
            )
            yield f"The file's clock is {size} {'ahead of' if self.offset > 0 else 'behind'} the record's."
        elif self.clock == "unchecked" and self.new:
            yield "No samples of the record are among them, so its clock and its sensor are unchecked."
        if self.drift:
            yield f"The file's clock drifts by {self.drift:+.3f} s, which is allowed for."


class Card:
    def __init__(
        self,
        sensor: SensorFeed,
        strikes: Sequence[Strike],
        source: SampleOrigin,
        parts: list[Part],
        cuts: Sequence[float] = (),
    ) -> None:
        """`cuts` are the times across which the member's readings need not join."""
        self._cuts = cuts
        self.id, self.parts, self.result = sensor.id, parts, Comparison()
        self._sensor, self._record, self._source = sensor, sensor.record, source
        self._strikes = [(each.start, each.end, each.statement) for each in strikes]

    def drift(self, index: int, given: float | None) -> tuple[Floats, Floats] | None:
        part = self.parts[index]
        times, even = part.samples.times, self._even(part.samples.times[0], part.samples.times[-1])
        plain = alignment.fit_at(even, times, part.readings, given or 0.0)
        if plain.exact or (plain.empty and alignment.joins(even, times - (given or 0.0), part.readings)):
            return None
        return alignment.drift_of(even, times, part.readings, not part.dated, given)

    def take_out_drift(self, index: int, times: Floats, gained: Floats) -> None:
        part, self.result.drift = self.parts[index], float(gained[-1])
        part.samples = part.samples._replace(
            times=part.samples.times - np.interp(part.samples.times, times, gained)
        )

    def place(self, index: int, given: float | None) -> None:
        """Find a part's offset. Refuses a file that seems to be of another sensor or unit."""
        part = self.parts[index]
        times, readings = part.samples.times, part.readings
        even = self._even(times[0], times[-1])
        if given is None:
            plain, fit = alignment.align(even, times, readings, anywhere=not part.dated)
        else:
            plain = alignment.fit_at(even, times, readings, given)
            fit = plain if plain.proved or plain.exact else None
        if fit and given is None and len(self.parts) > 1 and not (part.dated or fit.same_noise):
            fit = None  # A likeness does not date what the user cannot give an offset for.
        self._refuse_another_signal(plain, fit, part)
        edges = None if fit else alignment.step_at_the_edges(even, times - (given or 0.0), readings)
        at_a_cut = any(
            abs(edge - (given or 0.0) - cut) < _AT_A_CUT for cut in self._cuts for edge in times[[0, -1]]
        )
        if edges and not at_a_cut and edges > _MOST_STEP * self._record.keeping.trigger:
            sensor = self._sensor.setup.member.sensor
            raise self._misfit(
                f"it would join it with a step of {edges / sensor.unit_size:.3g} {sensor.unit}. "
                "It seems to be in another unit, or of another sensor"
            )
        if given is not None:
            part.offset, part.clock = given, "given"
        elif (
            other := alignment.counted_elsewhere(even, times, readings, fit.offset if fit else 0.0)
        ) is not None:
            raise self._misfit(
                f"its clock seems to be {other:.1f} s ahead in one part and not in another, so an earthquake "
                "would count twice. Import its parts one by one"
            )
        elif fit:
            part.offset, part.clock = fit.offset if abs(fit.offset) > 1e-4 else 0.0, "matched"

    def compare(self, now: float) -> Iterator[Stretch | Uncounted]:
        """Fills in `result`. Yields what is new, as the record keeps it, and motion that has no place."""
        placed = [part for part in self.parts if part.dated or part.clock != "unchecked"]
        if not placed:
            raise FileError(
                f'the file has no dates, and no overlap with the record of member "{self.id}" shows when '
                "it begins; give --start"
            )
        self.result.offset, self.result.clock = placed[0].offset, placed[0].clock
        self._guess_the_rest(self.parts.index(placed[0]))
        for part in self.parts:
            times, step = part.samples.times, alignment.usual_step(part.samples.times)
            last = float(times[-1]) - part.offset
            if part.clock != "guessed" and not believable(last, max(now, self._record.end), LEAP):
                raise FileError(
                    f"the file ends at {moment(last)}, which cannot be right; give --offset or --timezone"
                )
            source = self._source._replace(offset=-part.offset, guessed=part.clock == "guessed")
            for first in range(0, len(times), _AT_ONCE):
                at, values, force = part.samples.part(first, first + _AT_ONCE)
                some = TimedSamples(at - part.offset, values.copy(), None if force is None else force.copy())
                yield from self._compare(Stretch.of(some, source), part, step, placed)

    def _guess_the_rest(self, first_placed: int) -> None:
        """A part that nothing dates goes on from the one before it, or leads into the first that is dated."""
        for index in (*reversed(range(first_placed)), *range(first_placed + 1, len(self.parts))):
            part, edge = self.parts[index], 0 if index > first_placed else -1
            if not part.dated and part.clock == "unchecked":
                neighbour = self.parts[index - 1 if index > first_placed else index + 1]
                beside = neighbour.samples.times[-1 - edge] - neighbour.offset
                step = alignment.usual_step(part.samples.times) * (1 if index > first_placed else -1)
                part.offset, part.clock = float(part.samples.times[edge] - beside - step), "guessed"

    def _compare(
        self, stretch: Stretch, part: Part, step: float, placed: list[Part]
    ) -> Iterator[Stretch | Uncounted]:
        record, result, times = self._record, self.result, stretch.samples.times
        even, sealed = self._even(stretch.start, stretch.end), times <= record.state.sealed
        lacking = self._lacking(stretch, step, even)
        if stretch.source.guessed:
            for other in placed:
                lacking &= ~_within_a_run(times, other.samples.times, other.offset)
        new, readable = lacking & ~sealed, ~np.isnan(stretch.samples.values)
        differ = record.differing(stretch, even.read(stretch.start, stretch.end)) & ~new & ~sealed
        homeless = (lacking & sealed) | (~lacking & stretch.source.guessed & ~self._is_stored(stretch))
        for run in filter(record.moves, self._runs(stretch, homeless, step)):
            result.missed = True
            yield Uncounted(
                run.start, run.end, "late", earthquake=record.is_strong(run) and not run.source.guessed
            )
        result.sealed += int(sealed.sum())
        result.unreadable += int((~sealed & ~readable).sum())
        result.contradicting += int(differ.sum())
        result.known += int((~sealed & ~differ & readable).sum())
        if differ.any() and len(result.contradictions) < 8:
            result.contradictions.append((float(times[differ][0]), float(times[differ][-1])))
        for piece in (
            piece for run in self._runs(stretch, new, step) for piece in self._worth_keeping(run, even)
        ):
            if part.clock != "given" and not self._sensor.state.timed and record.moves(piece):
                raise FileError(
                    f'member "{self.id}" sends no times, so the motion at {moment(piece.start)} may have '
                    "come late and be counted already. If `shm-agent events` lacks it, give --offset 0"
                )
            inside = slice(times.searchsorted(piece.start), times.searchsorted(piece.end, "right"))
            count = int((new & readable)[inside].sum())
            result.new, result.known = result.new + count, result.known - count
            result.guessed += count if stretch.source.guessed else 0
            result.new_between = (result.new_between or (piece.start,))[0], piece.end
            yield from self._displaced_for_good(piece, part)
            yield piece

    def _displaced_for_good(self, piece: Stretch, part: Part) -> Iterator[Uncounted]:
        """Samples whose time is a guess give way. Motion in them that the card lacks must not vanish."""
        for old in self._record.read(piece.start, piece.end):
            displaced = old.between(piece.start, piece.end) if old.source.guessed else None
            if displaced and not alignment.is_in_the_file(
                self._record, displaced, part.samples.times, part.readings
            ):
                self.result.missed = True
                yield Uncounted(displaced.start, displaced.end, "late")

    def _is_stored(self, stretch: Stretch) -> Mask:
        """Which samples the record has at this very time, as it does when a card is imported again."""
        stored: Mask = np.isin(
            self._record.match(stretch, matching.TimeTolerance(0.0)), (matching.SAME, matching.LIKELY)
        )
        return stored if stretch.source.guessed else np.ones_like(stored)

    def _lacking(self, stretch: Stretch, step: float, even: alignment.EvenRecord) -> Mask:
        """Of two rates the finer counts. Struck samples give way to any but the very same."""
        sensor, record, times = self._sensor, self._record, stretch.samples.times
        reach = max(_CLOCKLESS_REACH, sensor.state.period)
        if sensor.state.timed:
            reach = max(0.55 * min(step, sensor.timeline.state.spacing or step), even.uncertainty)
        leeway = matching.TimeTolerance(reach)
        empty: Mask = record.match(stretch, leeway) == matching.NEW
        if stretch.source.guessed:
            return empty
        lacking: Mask = (
            record.match(stretch, leeway, even.sound(stretch.start - reach, stretch.end + reach))
            == matching.NEW
        )
        for start, end, _ in self._strikes:
            if (struck := stretch.between(start, end)) and not record.differing(struck).any():
                inside = (times >= start - reach) & (times <= end + reach)
                lacking[inside] = empty[inside]
        lacking |= empty
        return lacking

    def _runs(self, stretch: Stretch, chosen: Mask, step: float) -> Iterator[Stretch]:
        """A run takes the place of the record's samples in its time, so it ends where the record has more."""
        index, times = np.flatnonzero(chosen), stretch.samples.times
        if not len(index):
            return
        sound = self._even(stretch.start, stretch.end).sound(stretch.start, stretch.end)
        kept = np.concatenate(
            [np.empty(0), *(old.samples.times[~np.isnan(old.samples.values)] for old in sound)]
        )
        between, pauses = np.diff(kept.searchsorted(times[index])), np.diff(times[index]) > 2.5 * step
        ends = (np.diff(index) > 2) | (between > 1) | ((between > 0) & pauses)
        for first, stop in pairwise([0, *(np.flatnonzero(ends) + 1).tolist(), len(index)]):
            if not np.isnan((part := stretch.samples.part(index[first], index[stop - 1] + 1)).values).all():
                yield Stretch.of(part, stretch.source)

    def _worth_keeping(self, run: Stretch, even: alignment.EvenRecord) -> list[Stretch]:
        """Between the samples of a slower stream, only motion adds anything."""
        pieces = self._record.reduced(run)
        among = (old.samples.between(run.start, run.end).values for old in even.sound(run.start, run.end))
        if any(not np.isnan(values).all() for values in among):
            return [piece for piece in pieces if piece.form == "whole" and not self._record.is_quiet(piece)]
        return pieces

    def _even(self, start: float, end: float) -> alignment.EvenRecord:
        slip = self._sensor.timeline.state.slip
        return alignment.EvenRecord(self._record, slip, start - _AROUND, end + _AROUND, self._strikes)

    def _refuse_another_signal(
        self, plain: alignment.Agreement, fit: alignment.Agreement | None, part: Part
    ) -> None:
        if fit and abs(fit.scale - 1) > alignment.SAME_SCALE:
            raise self._misfit(
                f"where they overlap, it reads {fit.scale:.3g} times as much. It may be in another "
                "unit, or of another sensor; check the column, and the unit in its header"
            )
        if fit and part.dated and plain.empty and not fit.same_noise:
            raise FileError(
                f'the file resembles what member "{self.id}" recorded at '
                f"{moment(part.samples.times[0] - fit.offset)}, but that proves nothing. If it is the same "
                f"motion, give --offset {fit.offset:.3f}; if its clock is right, give --offset 0"
            )
        trigger = self._record.keeping.trigger
        if abs((fit or plain).level) > trigger or (not fit and plain.misfit > trigger / 4):
            raise self._misfit(
                "where their times overlap, the readings differ. It seems to be of another sensor; check "
                "--member and --column, or give --offset if its clock is wrong. If it is the record that is "
                "wrong, undo its import or strike its samples first"
            )

    def _misfit(self, cause: str) -> FileError:
        return FileError(f'the file does not fit the record of member "{self.id}": {cause}')


def _within_a_run(times: Floats, others: Floats, offset: float) -> Mask:
    """Which times lie among the others, whose clock is ahead by `offset`, and not in a pause of theirs."""
    _, distance = matching.nearest(times + offset, others)
    within: Mask = distance < 0.75 * alignment.usual_step(others)
    return within
