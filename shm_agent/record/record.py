"""One sensor's samples by time."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, Literal, NamedTuple, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from shm_agent.common.samples import Floats
from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.record import matching, sealing
from shm_agent.record.reducer import LONGEST_OUTLINE, Margins, Reducer, fits, outlines
from shm_agent.record.stretch import SampleOrigin, Stretch, joined, outline_of
from shm_agent.record.timed import TOLERANCE, TimedSamples, join

DAY = 86_400.0
_PAGE = 64
_MOST_UNREDUCED = 2048
_SMALL = 64  # samples that are not yet worth a row of their own
_MILESTONES = 8  # to the cap, at the least
_MOST_BETWEEN_MILESTONES = 20e6  # bytes
_STRONG = 8  # triggers, which by default is the elastic range


class RecordMark(msgspec.Struct):
    """Something that became of the sensor after the sample at `time`, and that is no one's statement.

    A recording ended, or the config's `range` changed. Pauses and new zeros here are from state format 2.
    """

    time: float
    kind: Literal["break", "pause", "rezero", "range"]
    stroke: tuple[float, float] | None = None
    """For `range`: the one that held until then."""


class RecordMember(Protocol):
    """A member that is counted from this record."""

    def take(self, stretch: Stretch) -> None:
        """These samples are the newest."""

    def revise(self, start: float, end: float, moved: bool) -> None:
        """The past has changed."""

    def seal(self, time: float) -> None:
        """The past up to this milestone will not change any more."""


class RetentionRules(NamedTuple):
    """How a record is kept. Lengths are readings in SI."""

    factor_for: Callable[[str | None], float]
    """From a value in a stated unit to a reading."""
    gate: float
    trigger: float
    margins: Margins | None
    horizon: float
    cap: float
    sparse: bool = False
    """The sensor reports only now and then, so each of its samples covers no more than its own instant."""


class _State(msgspec.Struct):
    numbered: int = 0
    revision: int = 0
    """Counts the changes, so that a reader can tell that it has missed one."""
    end: float = NEVER
    sealed: float = NEVER
    size: int = 0
    since_milestone: int = 0
    day: float = 0.0
    """Of the last milestone."""
    time_base: str = "unix"
    marks: list[RecordMark] = []
    changes: dict[int, int] = {}
    """For each day, how often its past has changed."""
    head: list[list[Any]] = []
    reducer: dict[str, Any] = {}


class SensorRecord:
    """Times are member time: the sensor's own, but for a clock that has jumped. Stretches never overlap.

    The newest stretch grows inside the saved state, so that a sensor at rest adds few rows.
    """

    def __init__(
        self, keeping: RetentionRules, shelf: Shelf[Stretch], saved: dict[str, Any] | None = None
    ) -> None:
        self.state = state = msgspec.convert(saved or {}, _State)
        self.keeping, self._shelf = keeping, shelf
        self.readers: list[RecordMember] = []
        self._reducer = Reducer(keeping.margins, state.reducer)
        self._head: Stretch | None = None
        self._quiet_end: Stretch | None = None
        self._unreduced: list[Stretch] = []
        self._waiting = 0
        for packed in state.head:
            self._file(Stretch.unpack(packed))

    def saved(self) -> _State:
        self.state.head = [stretch.pack() for stretch in self._reduced_head()]
        self.state.reducer = self._reducer.state()
        return self.state

    def _reduced_head(self) -> list[Stretch]:
        self._reduce()
        head = [self._head] if self._head else []
        if quiet := self._quiet_end:
            head += outlines(quiet, self._band(quiet.source))
        return head

    def keep_by(self, keeping: RetentionRules) -> None:
        self._reduce()
        self.keeping, self._reducer.margins = keeping, keeping.margins

    def note_range(self, former: tuple[float, float] | None) -> None:
        """The config's `range` has changed."""
        self.state.marks.append(RecordMark(math.nextafter(self.end, ALWAYS), "range", former))

    @property
    def end(self) -> float:
        return self.state.end

    def moves(self, stretch: Stretch) -> bool:
        """Whether these samples alone span enough for an event."""
        return (
            stretch.samples.span * abs(self.keeping.factor_for(stretch.source.unit)) >= self.keeping.trigger
        )

    def is_quiet(self, stretch: Stretch) -> bool:
        """Whether an outline counts as these samples would."""
        return fits(stretch.samples.span, self._band(stretch.source))

    def readings(self, stretch: Stretch) -> Floats:
        with np.errstate(over="ignore"):
            return stretch.samples.values * self.keeping.factor_for(stretch.source.unit)

    def append(self, stretch: Stretch) -> None:
        """Samples that begin no sooner than the newest so far."""
        state, start = self.state, stretch.start
        full = state.since_milestone > min(self.keeping.cap / _MILESTONES, _MOST_BETWEEN_MILESTONES)
        if start > state.end > state.sealed and (full or start // DAY > state.day):
            self._reduce()
            stretch.milestone, state.since_milestone = True, 0
        if stretch.milestone or state.end == state.sealed:
            state.day = start // DAY
        state.end = stretch.end
        state.revision += 1
        self._unreduced.append(stretch)
        self._waiting += stretch.count + 8
        for reader in self.readers:
            reader.take(stretch)
        if self._waiting > _MOST_UNREDUCED or stretch.form != "whole":
            self._reduce()

    def insert(self, stretch: Stretch, messages: int = 0) -> None:
        """Late samples, which `match` has found new. They make up for so many lost `messages`."""
        self._close()
        times = stretch.samples.times
        around = self._shelf.between(stretch.start, stretch.end)
        # Each whole stretch takes in what falls within it, and what falls between two is one of its own.
        cuts = [int(times.searchsorted(edge)) for old in around for edge in (old.start, old.end + TOLERANCE)]
        for index, (first, stop) in enumerate(pairwise([0, *cuts, len(times)])):
            if stop <= first:
                continue
            part = (
                stretch
                if stop - first == len(times)
                else Stretch.of(stretch.samples.part(first, stop), stretch.source)
            )
            if index % 2:
                self._put_within(around[index // 2], part)
            else:
                self._put_late(part)
        following = self._shelf.between(np.nextafter(stretch.end, ALWAYS), limit=1) if messages else []
        if following and following[0].lost and following[0].start > stretch.end:
            following[0].lost = max(0, following[0].lost - messages)
            self._shelf.put(following[0])
        self.revised(stretch.start, stretch.end, self.moves(stretch))

    def put_in(self, stretch: Stretch) -> None:
        """Samples for a time that has none, wherever that is."""
        if stretch.start > self.end:
            self.append(stretch)
        else:
            self.insert(stretch, messages=stretch.count)

    def take_out(
        self, start: float, end: float, chosen: Callable[[Stretch], bool] = lambda _: True
    ) -> list[Stretch]:
        """Remove and return the samples after `start` and up to `end`, of the `chosen` stretches."""
        start, taken = max(start, self.state.sealed), []
        if start < self.end:
            self._close()
        for old in self._shelf.between(start, end):
            if chosen(old) and (part := old.between(start, end)):
                self._drop(old)
                for rest in filter(None, (old.between(NEVER, start), old.between(end, ALWAYS))):
                    self._put(rest)
                taken.append(part)
        if taken:
            newest = self._shelf.before(ALWAYS)
            self.state.end = max(self.state.sealed, newest.end if newest else NEVER)
            self.revised(taken[0].start, taken[-1].end)
        return taken

    def note_loss_after(self, time: float) -> None:
        """It has come to light that messages are missing after this sample."""
        self._close()
        for old in self._shelf.between(np.nextafter(time, ALWAYS), limit=1):
            if later := old.between(time, ALWAYS):
                self._drop(old)
                later.lost = 1
                for part in filter(None, (old.between(NEVER, time), later)):
                    self._put(part)
                self.revised(time, later.start, moved=False)

    def reduced(self, stretch: Stretch) -> list[Stretch]:
        """Samples that have a gap on either side, as they would be kept."""
        return self._reducer.for_elsewhere().cut(stretch, self._band(stretch.source))[0]

    def revised(self, start: float, end: float, moved: bool = True) -> None:
        state = self.state
        state.revision += 1
        for day in range(int(max(start, end - self.keeping.horizon) // DAY), int(end // DAY) + 1):
            state.changes[day] = state.changes.get(day, 0) + 1
        for reader in self.readers:
            reader.revise(start, end, moved)

    def version(self, start: float, end: float) -> int:
        """A number that grows whenever samples are put into this time or taken out, but for the newest."""
        return sum(self.state.changes.get(day, 0) for day in range(int(start // DAY), int(end // DAY) + 1))

    def match(
        self, stretch: Stretch, leeway: matching.TimeTolerance, among: Iterable[Stretch] | None = None
    ) -> matching.Codes:
        margin = leeway.reach + leeway.slip + TOLERANCE
        around = list(self.read(stretch.start - margin, stretch.end + margin) if among is None else among)
        times, readings = stretch.samples.times, self.readings(stretch)
        return matching.match(
            times, readings, around, self.readings, self.keeping.gate, self.keeping.trigger, leeway
        )

    def differing(self, stretch: Stretch, around: Iterable[Stretch] | None = None) -> NDArray[np.bool_]:
        """A looser test than `match`, for samples from another converter or from other instants."""
        around, gate = (
            list(self.read(stretch.start, stretch.end) if around is None else around),
            max(self.keeping.gate, self.keeping.trigger / 10),
        )
        return matching.differing(stretch.samples.times, self.readings(stretch), around, self.readings, gate)

    def read(
        self, start: float = NEVER, end: float = ALWAYS, *, as_stored: bool = False
    ) -> Iterator[Stretch]:
        """The stretches that touch this time, in order. The record must not change meanwhile.

        `as_stored` gives the newest rest in outline, as a restart would find it.
        """
        seen: set[int] = set()
        newest = self._reduced_head() if as_stored else self._newest()
        while not (newest and newest[0].start < start):
            page = self._shelf.between(start, end, _PAGE + len(seen))
            yield from (stretch for stretch in page if stretch.number not in seen)
            if len(page) < _PAGE + len(seen):
                break
            start = page[-1].end
            seen = {stretch.number for stretch in page if stretch.end == start}
        yield from (stretch for stretch in newest if stretch.end >= start and stretch.start <= end)

    def before(self, time: float) -> Stretch | None:
        """The last stretch that has ended by this time."""
        return next((s for s in reversed(self._newest()) if s.end <= time), None) or self._shelf.before(time)

    def newest_values(self) -> Floats:
        """Those that bear the newest time."""
        last = [stretch.samples.between(self.end - TOLERANCE, ALWAYS) for stretch in self.read(self.end)]
        return join(last).values if last else np.empty(0)

    def seal(self, time: float) -> None:
        """Let go of the samples up to a milestone, or the newest. Outlines stay, to know repeats by."""
        if time >= self.end:
            self._close()
        for reader in self.readers:
            reader.seal(time)
        for old in sealing.summaries(self._taken_up_to(time), self.is_strong, self.keeping.margins is None):
            self._put(old, counts=False)
        self.state.sealed = time
        self.state.changes = {day: n for day, n in self.state.changes.items() if day >= time // DAY - 1}
        self.state.revision += 1

    def is_strong(self, stretch: Stretch) -> bool:
        """Whether it may be part of an earthquake."""
        return (
            stretch.samples.span * abs(self.keeping.factor_for(stretch.source.unit))
            >= _STRONG * self.keeping.trigger
        )

    def _taken_up_to(self, time: float) -> Iterator[Stretch]:
        for old in self._shelf.between(np.nextafter(self.state.sealed, ALWAYS), time):
            if old.end <= time:
                self._drop(old)
                yield old

    def _put_late(self, late: Stretch) -> None:
        for piece in self.reduced(late) if late.form == "whole" else [late]:
            self._put(piece)

    def _put_within(self, old: Stretch, late: Stretch) -> None:
        """Late samples part the stretch whose hole they fill. A few of the stream's own are mixed in."""
        self._drop(old)
        few = late.count < _SMALL and not (late.source.imported or old.source.imported)
        if late.form == "whole" and (few or old.between(late.start - TOLERANCE, late.end + TOLERANCE)):
            self._merge(old, late)
            return
        for part in filter(None, (old.between(NEVER, late.start), old.between(late.end, ALWAYS))):
            self._put(part)
        self._put_late(late)

    @np.errstate(over="ignore")
    def _merge(self, old: Stretch, late: Stretch) -> None:
        ratio = self.keeping.factor_for(late.source.unit) / self.keeping.factor_for(old.source.unit)
        force = late.samples.force if late.source.force_unit == old.source.force_unit else None
        _, distance = matching.nearest(old.samples.times, late.samples.times)
        stays = ~np.isnan(old.samples.values) | (distance > late.spacing / 2 + TOLERANCE)
        both = join(
            [old.samples.pick(stays), TimedSamples(late.samples.times, late.samples.values * ratio, force)]
        )
        self._put(old.holding(both.pick(both.times.argsort(kind="stable"))))

    def _newest(self) -> list[Stretch]:
        return [*filter(None, (self._head, self._quiet_end)), *self._unreduced]

    def _band(self, source: SampleOrigin) -> float:
        """With a very low gate, a recount goes without cycles that are far too small to wear anything."""
        gate, trigger = self.keeping.gate, self.keeping.trigger
        return min(max(gate, trigger / 8), trigger / 2) / abs(self.keeping.factor_for(source.unit))

    def _reduce(self) -> None:
        waiting, self._unreduced, self._waiting = self._unreduced, [], 0
        starts = [
            index
            for index, stretch in enumerate(waiting)
            if not index or not stretch.goes_on_from(waiting[index - 1]) or stretch.form != "whole"
        ]
        for first, stop in pairwise([*starts, len(waiting)]):
            parts, quiet = waiting[first:stop], self._quiet_end
            if quiet and parts[0].form == "whole" and parts[0].goes_on_from(quiet):
                parts, seen = [quiet, *parts], quiet.count
            else:
                self._file_quiet_end()
                seen = 0
            if parts[0].form == "whole":
                band = self._band(parts[0].source)
                parts, self._quiet_end = self._reducer.cut(joined(parts), band, seen=seen, hold=True)
            for part in parts:
                self._file(part)

    def _file_quiet_end(self) -> None:
        if quiet := self._quiet_end:
            self._quiet_end = None
            self._file(quiet)

    def _close(self) -> None:
        """Put all on the shelf."""
        self._reduce()
        self._file_quiet_end()
        if self._head:
            self._put(self._head)
            self._head = None

    def _file(self, stretch: Stretch) -> None:
        head = self._head
        if head and head.form == stretch.form and stretch.goes_on_from(head):
            both = joined([head, stretch])
            if both.form == "whole":
                head, stretch = None, both
            elif (
                both.end - both.start <= LONGEST_OUTLINE
                and stretch.start - head.end <= 2.5 * head.spacing + 0.1
                and self.is_quiet(both)
            ):
                head, stretch = None, outline_of(both)
        if head:
            self._put(head)
        self._head = stretch
        if stretch.form == "whole" and stretch.count >= _SMALL:
            self._put(stretch)
            self._head = None

    def _drop(self, stretch: Stretch) -> None:
        self._shelf.drop(stretch)
        self.state.size -= stretch.size

    def _put(self, stretch: Stretch, counts: bool = True) -> None:
        state = self.state
        state.numbered += 1
        self._shelf.put(msgspec.structs.replace(stretch, number=state.numbered))
        state.size += stretch.size * counts
        state.since_milestone += stretch.size * counts
