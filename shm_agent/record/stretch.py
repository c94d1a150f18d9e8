"""The unit that the record is kept in: consecutive samples from one source, whole or in outline."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from shm_agent.common.jit import in_place
from shm_agent.common.samples import Floats
from shm_agent.record.timed import TimedSamples, join

CHECK_EVERY = 10.0
"""Seconds between the samples that an outline keeps, so that a repeat can be told from other data."""

_WORTH_PACKING = 48

Form = Literal["whole", "outline", "landmarks"]
"""An outline keeps the first, last and extreme samples, and one every so often. Within the gate, they count
as all the samples would. Landmarks are single samples from before there was a record, with no extremes."""


class SampleOrigin(NamedTuple):
    unit: str | None = None
    force_unit: str | None = None
    offset: float = 0.0
    """What was added to the sensor's times, because its clock had jumped."""
    timed: bool = True
    """False where the times are those of arrival, or row numbers."""
    step: float | None = None
    """The stated spacing of samples that carry no clock."""
    imported: int = 0
    """The number of the statement that imported them, or 0 for the stream."""
    guessed: bool = False
    """The sensor's clock was lost, and nothing shows when they were taken."""


class Stretch(msgspec.Struct):
    """Values are as the source wrote them, so a corrected config applies to them too."""

    samples: TimedSamples
    source: SampleOrigin
    count: int
    form: Form = "whole"
    lost: int = 0
    """Messages that are known to be missing before it."""
    jump: bool = False
    """The sensor's clock jumped before it."""
    milestone: bool = False
    """Every count is saved before it, for a recount to start from."""
    number: int = 0

    @classmethod
    def of(cls, samples: TimedSamples, source: SampleOrigin, lost: int = 0) -> "Stretch":
        return cls(samples, source, len(samples.times), lost=lost)

    @property
    def start(self) -> float:
        return float(self.samples.times[0])

    @property
    def end(self) -> float:
        return float(self.samples.times[-1])

    @property
    def spacing(self) -> float:
        return (self.end - self.start) / max(1, self.count - 1)

    @property
    def size(self) -> int:
        """Bytes, at the most, once it is stored."""
        return 100 + len(self.samples.times) * (10 if self.samples.force is None else 18)

    def goes_on_from(self, earlier: "Stretch") -> bool:
        """Whether nothing is to be said between the two, so that they may be joined."""
        return self.source == earlier.source and not (self.lost or self.jump or self.milestone)

    def holding(self, samples: TimedSamples, *, first: bool = True, count: int | None = None) -> "Stretch":
        """Other samples in this one's place. Only the `first` part of it keeps what came before."""
        count = len(samples.times) if count is None else count
        if first:
            return msgspec.structs.replace(self, samples=samples, count=count)
        return Stretch(samples, self.source, count, self.form)

    def between(self, start: float, end: float) -> "Stretch | None":
        """The part after `start`, and up to `end`. An outline's samples are taken as evenly spaced."""
        if start < self.start and self.end <= end:
            return self
        if self.form == "whole" or not self.spacing:
            part = self.samples.between(start, end)
            return self.holding(part, first=start < self.start) if len(part.times) else None
        bounds = np.clip([start, end], self.start - self.spacing, self.end)
        first, stop = (np.floor((bounds - self.start) / self.spacing + 1e-3) + 1).astype(int).tolist()
        if stop <= first:
            return None
        edges = np.clip(
            self.start + self.spacing * np.array([first, stop - 1]), np.nextafter(start, end), end
        )
        inner = self.samples.between(edges[0], np.nextafter(edges[1], start))
        ends = self._at(edges)
        part = join([ends.part(0, 1), inner, ends.part(1)]) if stop > first + 1 else ends.part(0, 1)
        return self.holding(part, first=start < self.start, count=stop - first)

    def filled_in(self, size: int) -> Iterator[TimedSamples]:
        """An outline's samples by straight lines, `size` at a time."""
        for first in range(0, self.count, size):
            yield self._at(self.start + self.spacing * np.arange(first, min(first + size, self.count)))

    def _at(self, times: Any) -> TimedSamples:
        known, values, force = self.samples
        loads = None if force is None else np.interp(times, known, force)
        return TimedSamples(times, np.interp(times, known, values), loads)

    def pack(self) -> list[Any]:
        times, values, force = self.samples
        stamps: Any = times.astype("<f8").tobytes()
        if len(times) > _WORTH_PACKING:  # Nearly even times differ in their steps only by their last bits.
            bits = times.view(np.int64)
            steps = bits[1:] - bits[:-1]
            uneven = steps - steps[0]
            if ((small := uneven.astype(np.int8)) == uneven).all():
                stamps = [int(bits[0]), int(steps[0]), small.tobytes()]
        columns = [None if column is None else column.astype("<f8").tobytes() for column in (values, force)]
        flags = [self.count, self.form, self.lost, self.jump, self.milestone, self.number]
        return [stamps, *columns, tuple(self.source), *flags]

    @classmethod
    def unpack(cls, packed: Sequence[Any]) -> "Stretch":
        stamps, values, force, source, *flags = packed
        if isinstance(stamps, bytes):
            times = _floats(stamps)
        else:
            bits = np.empty(len(stamps[2]) + 1, np.int64)
            bits[0], bits[1:] = stamps[0], np.frombuffer(stamps[2], np.int8)
            bits[1:] += stamps[1]
            times = bits.cumsum().view(np.float64)
        samples = TimedSamples(times, _floats(values), None if force is None else _floats(force))
        return cls(samples, SampleOrigin(*source), *flags)


def _floats(content: bytes) -> Any:
    return np.frombuffer(content, "<f8").copy()


def joined(parts: Sequence[Stretch]) -> Stretch:
    """Stretches of one form, each of which goes on from the last."""
    if len(parts) == 1:
        return parts[0]
    return parts[0].holding(join([part.samples for part in parts]), count=sum(part.count for part in parts))


@in_place
def _mark_outline(
    times: Floats, values: Floats, force: Floats, every: float, kept: NDArray[np.bool_]
) -> None:
    cell = -np.inf
    for index in range(len(times)):
        kept[index] = times[index] >= cell
        if kept[index]:
            cell = (np.floor(times[index] / every) + 1) * every
    kept[len(times) - 1] = True
    for column in (values, force):
        low, high, lowest, highest = np.inf, -np.inf, 0, 0
        for index in range(len(column)):
            if column[index] < low:
                low, lowest = column[index], index
            if column[index] > high:
                high, highest = column[index], index
        kept[lowest] = kept[highest] = True


def outline_of(stretch: Stretch, every: float = CHECK_EVERY) -> Stretch:
    times, values, force = samples = stretch.samples
    kept = np.empty(len(times), bool)
    _mark_outline(times, values, values[:0] if force is None else force, every, kept)
    form: Form = "outline" if stretch.form == "whole" else stretch.form
    return msgspec.structs.replace(stretch, samples=samples.pick(kept), form=form)
