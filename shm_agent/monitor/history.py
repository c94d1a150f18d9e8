"""Keeps one member's count, events and faults true to the record, whatever becomes of its past."""

import math
from collections import deque
from typing import Any, Literal

import msgspec

from shm_agent.common.errors import StateError
from shm_agent.common.records import Changes, Event, Fault, HistoryPoint
from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.members.member import Member
from shm_agent.monitor.counter import MemberCounter
from shm_agent.monitor.ledger import stored_samples
from shm_agent.monitor.recount import Checkpoint, Recount
from shm_agent.monitor.rescoring import Rescoring
from shm_agent.monitor.scoring_config import (
    ScoringConfig,
    describe,
    differences,
    doubt_about,
    scoring_config_of,
    stored_config,
)
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.record.stretch import Stretch

OnChange = Literal["refuse", "carry", "rescale"]
"""What to do when a changed config cannot be applied to the history by itself."""

_AT_HAND, _AT_HAND_EVERY = 3, 30.0  # checkpoints in memory from before gaps, and seconds between them


class Shelves(msgspec.Struct):
    """All of a member that lies beside its saved state."""

    stretches: Shelf[Stretch] | None = None
    checkpoints: Shelf[Checkpoint] = msgspec.field(default_factory=Shelf)
    events: Shelf[Event] = msgspec.field(default_factory=Shelf)
    faults: Shelf[Fault] = msgspec.field(default_factory=Shelf)

    @classmethod
    def in_memory(cls) -> "Shelves":
        """With a record that is reduced, as a stored one is."""
        return cls(Shelf())

    def each(self) -> list[Shelf[Any]]:
        return [shelf for shelf in (self.stretches, self.checkpoints, self.faults, self.events) if shelf]


class Revision(msgspec.Struct):
    """A change of the record between two times."""

    start: float
    end: float
    moved: bool


class CountChanges(msgspec.Struct):
    """What has become of the events and faults since this was last taken."""

    events: list[Event] = []
    """New, or with other times or damage."""
    withdrawn: list[Event] = []
    faults: list[Fault] = []
    """In the newest samples."""
    history: list[HistoryPoint] = []
    revision: Revision | None = None
    """A recount has ended, and `history` is all that holds from its start on."""


class _State(msgspec.Struct):
    numbered: int = 0
    checkpoints: int = 0
    base: float | None = None
    """The time of the checkpoint before which nothing is counted again. None is the record's start."""
    oldest: float | None = None
    """The time of the next checkpoint after it."""
    rescored: tuple[float, float, float, float] | None = None
    """How the events before the base have been scaled since it was made."""
    stale: Revision | None = None
    revision: int = 0
    rolled_until: float = NEVER


class MemberHistory:
    """The live counter takes the newest samples. Another counts a changed past again, and then takes over."""

    def __init__(
        self,
        member: Member,
        channel: SensorFeed,
        shelves: Shelves,
        changes: Changes,
        saved: dict[str, Any] | None,
    ) -> None:
        self._member, self._channel, self._record = member, channel, channel.record
        self._shelves, self._changes = shelves, changes
        self.config = scoring_config_of(member, channel.settings)
        self.state = msgspec.convert(saved or {}, _State)
        self._recount: Recount | None = None
        self._at_hand: deque[Checkpoint] = deque(maxlen=_AT_HAND)
        self._outcome = CountChanges()
        self.counter = self._new_counter()
        self.sealed_rescoring: Rescoring | None = None
        """What a changed config makes of the events and the chart before the base."""

    def resume(self, saved: dict[str, Any], histogram: bytes | None, on_change: OnChange) -> str | None:
        """Go on from a saved counter. Returns a sentence if the config has changed."""
        old = stored_config(saved["count"])
        if not differences(old, self.config):
            self.counter = self._new_counter(saved, histogram=histogram)
            if self.state.revision != self._record.state.revision:
                self.revise(self.floor, ALWAYS, True)
            return None
        change = f"The config has changed {describe(old, self.config)}"
        if on_change == "carry":
            self.counter = self._new_counter(saved, histogram=histogram, carry=True)
            self.begin_here()
            carried = max(self.counter.ledger.counted)
            return f"{change}. Damage of {carried:.5f} was carried over, and the count began again."
        try:
            has_readings = self._record.end > self.floor or stored_samples(saved["count"])
            if reason := doubt_about(old, self.config, on_change == "rescale") if has_readings else None:
                raise ValueError(reason)
            base = self._restart(self._checkpoint_before(NEVER))
        except ValueError as error:
            raise StateError(self._refusal(old, f"{change}. The history cannot follow: {error}.")) from None
        if self.state.base is not None:
            fixed = base.ledger.state.prior + base.ledger.state.carried
            rescoring = base.ledger.rescoring or Rescoring(fixed_damage=(fixed, fixed))
            self.sealed_rescoring, self.state.rescored = (
                rescoring.after(self.state.rescored),
                rescoring.figures,
            )
        self.revise(NEVER, ALWAYS, True)
        self.finish_recount()
        return f"{change}. Counted again, the damage is {self.counter.ledger.damage:.5f}."

    def begin_here(self) -> None:
        """Make the live counter the base: what lies before is another config's, or another member's."""
        position, state = self.counter.sifter.state, self.state
        position.position, position.marks = self._record.end, len(self._record.state.marks)
        self._drop_checkpoints(NEVER, ALWAYS)
        self._keep(self.counter)
        state.base, state.oldest, state.rescored, state.stale = self._record.end, None, None, None

    def begin_like(self, other: "MemberHistory") -> None:
        """A member without a sensor begins where its partner's record does, with the sealed cycles before."""
        if (base := other._checkpoint_before(NEVER)) is not None:
            try:
                counter = self._restart(base)
            except ValueError:
                counter = self._new_counter(base.saved, carry=True)
            counter.ledger.state.prior = self._member.prior_damage
            self._keep(counter)
            self.state.base = base.end
        self.revise(NEVER, ALWAYS, True)
        self.finish_recount()

    def saved(self) -> _State:
        self.state.revision = self._record.state.revision
        return self.state

    @property
    def floor(self) -> float:
        return NEVER if self.state.base is None else self.state.base

    def events(self, start: float, end: float) -> list[Event]:
        current = self.counter.state.current
        stored = self._shelves.events.between(start, end)
        return [current if current and current.number == event.number else event for event in stored]

    def new_number(self) -> int:
        self.state.numbered += 1
        return self.state.numbered

    def take(self, stretch: Stretch) -> None:
        if self.state.stale is None:
            self._before(self.counter, stretch)
        self.counter.feed(stretch)

    def revise(self, start: float, end: float, moved: bool) -> None:
        if stale := self.state.stale:
            start, end, moved = min(start, stale.start), max(end, stale.end), moved or stale.moved
        self.state.stale = Revision(start, end, moved)
        self._recount = None

    def seal(self, time: float) -> None:
        self.finish_recount()
        if time >= self._record.end:
            self._keep(self.counter)
        if time > self.floor and (base := self._shelves.checkpoints.before(time)):
            self._drop_checkpoints(NEVER, math.nextafter(base.end, NEVER))
            later = self._shelves.checkpoints.between(math.nextafter(base.end, ALWAYS), limit=1)
            self.state.base, self.state.oldest = base.end, later[0].end if later else None
            self.state.rescored = None

    def due_for_sealing(self) -> float | None:
        """The milestone up to which the record is past its horizon or its cap."""
        record, oldest = self._record, self.state.oldest
        if oldest is None or self.state.stale:
            return None
        over = record.end - oldest > record.keeping.horizon or record.state.size > record.keeping.cap
        return oldest if over else None

    def work(self) -> None:
        """Do a slice of the recount, if one is due."""
        if (stale := self.state.stale) is None:
            return
        if self._recount is None:
            start = self._checkpoint_before(stale.start)
            self._drop_checkpoints(math.nextafter(start.end if start else NEVER, ALWAYS), ALWAYS)
            self._recount = Recount(self._restart(start), self._record, self._before)
        if self._recount.step():
            self._take_over(self._recount, stale)
            self.state.stale = self._recount = None

    def finish_recount(self) -> None:
        while self.state.stale:
            self.work()

    def outcome(self) -> CountChanges | None:
        """Put what the live counter has found on the shelves. None if nothing has happened."""
        self._shelve()
        outcome = self._outcome
        if outcome.events or outcome.faults or outcome.history or outcome.revision:
            self._outcome = CountChanges()
            return outcome
        return None

    def _shelve(self) -> None:
        counter, outcome = self.counter, self._outcome
        for event in counter.events:
            event.number = event.number or self.new_number()
            self._shelves.events.put(event)
        for fault in counter.faults.changed.values():
            self._shelves.faults.put(fault)
        outcome.events += counter.events
        outcome.faults += counter.faults.changed.values()
        outcome.history += counter.history
        counter.events, counter.faults.changed, counter.history = [], {}, []

    def _new_counter(self, saved: dict[str, Any] | None = None, **options: Any) -> MemberCounter:
        return MemberCounter(self._member, self.config, self._channel, saved, **options)

    def _restart(self, checkpoint: Checkpoint | None) -> MemberCounter:
        return self._new_counter(checkpoint.saved if checkpoint else None)

    def _checkpoint_before(self, time: float) -> Checkpoint | None:
        """The newest from before this time, and at the least the base."""
        until = max(math.nextafter(time, NEVER), self.floor)
        at_hand = [checkpoint for checkpoint in self._at_hand if self.floor <= checkpoint.end <= until]
        return at_hand[-1] if at_hand else self._shelves.checkpoints.before(until)

    def _before(self, counter: MemberCounter, stretch: Stretch) -> None:
        position = counter.sifter.state.position
        if position == NEVER or stretch.start <= position:
            return
        if stretch.milestone and position > self.floor:
            self._keep(counter)
        elif (
            stretch.start - position > 1.5 * counter.sifter.spacing > 0
            and position > self._record.end - 20 * _AT_HAND_EVERY
            and (not self._at_hand or position - self._at_hand[-1].end > _AT_HAND_EVERY)
        ):
            self._at_hand.append(Checkpoint.of(counter))

    def _keep(self, counter: MemberCounter) -> None:
        state, position = self.state, counter.sifter.state.position
        for twin in self._shelves.checkpoints.between(position, position):
            self._shelves.checkpoints.drop(twin)
        state.checkpoints += 1
        self._shelves.checkpoints.put(Checkpoint.of(counter, state.checkpoints))
        if position > self.floor and (state.oldest is None or position < state.oldest):
            state.oldest = position

    def _drop_checkpoints(self, start: float, end: float) -> None:
        for checkpoint in self._shelves.checkpoints.between(start, end):
            self._shelves.checkpoints.drop(checkpoint)
        self._at_hand = deque((each for each in self._at_hand if not start <= each.end <= end), _AT_HAND)
        if self.state.oldest is not None and start <= self.state.oldest <= end:
            self.state.oldest = None

    def _take_over(self, recount: Recount, revision: Revision) -> None:
        self._shelve()
        counter, shelves, outcome = recount.counter, self._shelves, self._outcome
        former = deque(sorted(shelves.events.between(recount.events_since), key=lambda event: event.start))
        outcome.events = [event for event in outcome.events if event.end < recount.events_since]
        for event in counter.events:
            while former and former[0].end < event.start:
                self._withdraw(former.popleft())
            self._succeed(
                event, former.popleft() if former and former[0].start <= event.end else None, revision
            )
        for event in former:
            self._withdraw(event)

        for fault in shelves.faults.between(recount.since):
            if fault.number > recount.faults_before and fault.number not in counter.faults.changed:
                shelves.faults.drop(fault)
            elif counter.faults.changed.get(fault.number) == fault:
                del counter.faults.changed[fault.number]
        for fault in counter.faults.changed.values():
            shelves.faults.put(fault)

        since = max(revision.start, math.nextafter(recount.since, ALWAYS))
        outcome.history = [point for point in outcome.history if point.time < since]
        outcome.history += [point for point in counter.history if point.time >= since]
        earlier = outcome.revision or Revision(since, revision.end, True)
        outcome.revision = Revision(min(earlier.start, since), max(earlier.end, revision.end), True)
        counter.events, counter.faults.changed, counter.history = [], {}, []
        self.counter = counter

    def _succeed(self, event: Event, former: Event | None, revision: Revision) -> None:
        """An event keeps its number, and what has been said about it."""
        touched = event.start - 60 <= revision.end and event.end + 60 >= revision.start
        if former is None:
            elastic = not self.counter.yields_in(event)
            if event.end <= self.state.rolled_until and elastic and not (touched and revision.end < ALWAYS):
                return
            event.number, event.verdict = self.new_number(), None
        else:
            event.number, event.verdict, event.site_event = former.number, former.verdict, former.site_event
            event.settled, event.doubted, event.routine = former.settled, former.doubted, former.routine
            event.faults = event.faults if touched else former.faults
        if event != former:
            self._shelves.events.put(event)
        if (
            former is None
            or not former.recorded
            or touched
            or former.verdict is None
            or _differ(event, former)
        ):
            self._outcome.events.append(event)
        elif not event.open and not math.isclose(event.damage_before, former.damage_before, rel_tol=1e-6):
            self._changes.concluded[event.number] = event
        if former and event.start != former.start:
            self._changes.withdrawn.append(former)

    def _withdraw(self, event: Event) -> None:
        if event.recorded:
            self._shelves.events.drop(event)
            self._changes.withdrawn.append(event)
            self._outcome.withdrawn.append(event)

    def _refusal(self, old: ScoringConfig, problem: str) -> str:
        member = self._member.id
        options = ["put the config back as it was"]
        if doubt_about(old, self.config, rescale=False) and not doubt_about(old, self.config, rescale=True):
            options.append(f"if the old unit or scale was a mistake, run `shm-agent member rescale {member}`")
        options += [
            f"keep the damage so far as it stands and count on from there: `shm-agent member carry {member}`",
            f"if this is a new member, archive the old one: `shm-agent member replace {member}`",
        ]
        return f'member "{member}": {problem} Do one of these:' + "".join(f"\n  - {line}" for line in options)


def _differ(event: Event, former: Event) -> bool:
    same_damage = math.isclose(event.damage_added, former.damage_added, rel_tol=1e-6, abs_tol=1e-12)
    return not same_damage or (event.start, event.end, event.open) != (former.start, former.end, former.open)
