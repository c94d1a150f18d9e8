"""Keeps one member's count, events and faults true to the record, whatever becomes of its past."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import msgspec

from shm_agent.common.records import Changes, Event, Fault, HistoryPoint, RoutineDay
from shm_agent.common.shelf import ALWAYS, NEVER, IndexedShelf, Shelf
from shm_agent.members.member import Member
from shm_agent.monitor.counter import MemberCounter
from shm_agent.monitor.faults import concerns_the_site
from shm_agent.monitor.plan import Plan
from shm_agent.monitor.recount import Checkpoint, Recount
from shm_agent.monitor.rescoring import Rescoring
from shm_agent.monitor.scoring_config import ScoringConfig, stored_config
from shm_agent.monitor.thresholds import yield_deformation
from shm_agent.monitor.trace import PastReadings, trace
from shm_agent.monitor.verdict_inputs import Tally
from shm_agent.record.record import DAY, SensorRecord
from shm_agent.record.stretch import Stretch

ROUNDING = 1e-3
"""Seconds by which a time may move on its way to the site's clock and back."""
_AT_HAND, _AT_HAND_EVERY = 3, 30.0  # checkpoints in memory from before gaps, and seconds between them


class Shelves(msgspec.Struct):
    """All of a member that lies beside its saved state."""

    checkpoints: Shelf[Checkpoint] = msgspec.field(default_factory=Shelf)
    events: Shelf[Event] = msgspec.field(default_factory=Shelf)
    faults: IndexedShelf[Fault] = msgspec.field(default_factory=lambda: IndexedShelf(None, concerns_the_site))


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
    lacks_until: float = NEVER
    """The count does not hold its sensor's motion up to this time, and never can."""


class MemberHistory:
    """The live counter takes the newest samples. Another counts a changed past again, and then takes over."""

    def __init__(
        self, record: SensorRecord, plan: Plan, shelves: Shelves, changes: Changes, saved: dict[str, Any]
    ) -> None:
        self._record, self.plan, self._shelves, self._changes = record, plan, shelves, changes
        self.state = msgspec.convert(saved.get("history", {}), _State)
        self.counter = MemberCounter(record, plan, saved.get("counter"), saved.get("histogram"))
        self.recounts = 0
        self.failed = False
        """The recount has raised an error. It stays due, and is tried again when the record next changes."""
        self.retired: dict[int, tuple[Tally, Member]] = {}
        """Members in this one's place that have been counted to their end."""
        self.sealed_rescoring: Rescoring | None = None
        """What a changed config makes of the waveforms and the chart before the base."""
        self._rescored_in_store = self.state.rescored
        self._recount: Recount | None = None
        self._at_hand: deque[Checkpoint] = deque(maxlen=_AT_HAND)
        self._outcome = CountChanges()
        self._ahead: tuple[object, MemberCounter] | None = None
        record.readers.append(self)
        if saved and self.state.revision != record.state.revision:
            self.count_again()

    def saved(self) -> dict[str, Any]:
        self.state.revision = self._record.state.revision
        return {"history": self.state, "counter": self.counter.saved(histogram=False)}

    def stored(self, archived: bool) -> None:
        """What it has produced is in the store. The archive is written again until the site is settled."""
        self.sealed_rescoring = None
        if archived:
            self.retired.clear()

    def count_again(self) -> None:
        self.revise(NEVER, ALWAYS, True)

    def histogram(self) -> bytes:
        packed: bytes = self.counter.ledger.miner.state()["histogram"]
        return packed

    def check(self, plan: Plan) -> None:
        """Raises ValueError, with the cause, if the sealed past cannot be scored by this plan."""
        if base := self._checkpoint_before(NEVER):
            MemberCounter(self._record, plan, base.saved)

    def follow(self, plan: Plan) -> None:
        difference, self.plan = plan.first_difference(self.plan), plan
        if difference:
            self.revise(*difference, True)
            if difference[0] <= self.floor:
                self._rescore_sealed()

    def change_record(self, record: SensorRecord, plan: Plan) -> None:
        """Make the live counter the base, since what lies before the plan's last cut is another sensor's."""
        self.finish_recount()
        cut, counter = plan.cuts[-1], self.counter
        counter.pass_cut(cut)
        self._shelve()
        saved = _plain(counter)
        saved["sifter"] = dict.fromkeys(("position", "marked", "begins"), cut.time)
        del saved["screen"]
        self._record.readers.remove(self)
        record.readers.append(self)
        self._record, self.plan, self.counter = record, plan, MemberCounter(record, plan, saved)
        self.counter.screener.screen.allow_jump()
        self._drop_checkpoints(NEVER, ALWAYS)
        self._keep(self.counter)
        self.state.base = self.state.lacks_until = cut.time
        self.state.oldest = self.state.rescored = None
        self.revise(cut.time, ALWAYS, True)

    def begin_like(self, other: "MemberHistory") -> None:
        """A member that is new to a sensor begins where that record does, with the sealed cycles before."""
        self.state.rolled_until = other.state.rolled_until
        if base := other._checkpoint_before(NEVER):
            saved = base.saved
            whole = saved["events"]["installation"] == 1 and not saved["count"]["tally"]["carried"]
            saved["events"]["installation"] = 1
            saved["count"]["tally"]["prior"] = saved["count"]["tally"]["basis"]["prior_damage"] = 0.0
            try:
                counter = MemberCounter(self._record, self.plan, saved)
            except ValueError:
                counter, whole = MemberCounter(self._record, self.plan, {"sifter": saved["sifter"]}), False
            self._keep(counter)
            self.state.base, self.state.lacks_until = base.end, NEVER if whole else base.end
            if whole:
                for fault in other._shelves.faults.between(NEVER, base.end):
                    self._shelves.faults.put(msgspec.structs.replace(fault))
        self.count_again()

    @property
    def present(self) -> MemberCounter:
        """The live counter, or if marks lie ahead of the newest sample, a copy that has passed them."""
        counter = self.counter
        if not counter.screener.ahead:
            return counter
        key = self.recounts, counter.position, counter.ledger.samples, self.plan
        if self._ahead is None or self._ahead[0] != key:
            self._ahead = key, MemberCounter(self._record, counter.plan, _plain(counter))
            self._ahead[1].catch_up(ALWAYS)
            self.retired |= self._ahead[1].retired
        return self._ahead[1]

    @property
    def may_lack_motion(self) -> bool:
        """Whether a recount is due that could add damage."""
        return self.state.stale is not None and (self.state.stale.moved or self.failed)

    @property
    def floor(self) -> float:
        return NEVER if self.state.base is None else self.state.base

    def events(self, start: float, end: float) -> list[Event]:
        """Those that touch this time."""
        current = self.counter.state.current
        stored = self._shelves.events.between(start - ROUNDING, end + ROUNDING)
        return [current if current and current.number == event.number else event for event in stored]

    def trace(self, start: float, end: float) -> PastReadings:
        return trace(self._record, self.plan, start, end, self.floor)

    def yields_in(self, event: Event) -> bool:
        return event.highest - event.lowest > 2 * yield_deformation(self.plan.at(event.start).own.member)

    def roll_up(self, cutoff: float, is_routine: Callable[[Event], bool]) -> None:
        """Replace the routine events up to this time by a sum for each day."""
        for event in self._shelves.events.between(self.state.rolled_until, cutoff):
            if event.routine and not event.open and event.end <= cutoff and is_routine(event):
                key = event.installation, event.start // DAY * DAY
                day = self._changes.routine_days.setdefault(key, RoutineDay(key[1]))
                day.events, day.damage_added = day.events + 1, day.damage_added + event.damage_added
                day.largest_range = max(day.largest_range, event.highest - event.lowest)
                self._shelves.events.drop(event)
                self._changes.redrawn.add(event.number)
        self.state.rolled_until = cutoff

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
        self._recount, self.failed = None, False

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
        self.failed = True  # until the slice is done
        if self._recount is None:
            start = self._checkpoint_before(stale.start)
            self._drop_checkpoints(math.nextafter(start.end if start else NEVER, ALWAYS), ALWAYS)
            self._recount = Recount(self._restart(start), self._record, self._before)
        if self._recount.step():
            self._take_over(self._recount, stale)
            self.state.stale = self._recount = None
            self.recounts += 1
        self.failed = False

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
        self.retired |= counter.retired
        counter.events, counter.faults.changed, counter.history, counter.retired = [], {}, [], {}

    def _restart(self, checkpoint: Checkpoint | None) -> MemberCounter:
        return MemberCounter(self._record, self.plan, checkpoint.saved if checkpoint else None)

    def _rescore_sealed(self) -> None:
        """Sealed events cannot be counted again, and are scaled as their histogram's damage is."""
        if self.state.base is None:
            return
        base = self._restart(self._checkpoint_before(NEVER))
        fixed = base.ledger.state.prior + base.ledger.carried_damage
        whole = base.ledger.rescoring or Rescoring(fixed_damage=(fixed, fixed))
        if self.sealed_rescoring is None:
            self._rescored_in_store = self.state.rescored
        step, self.state.rescored = whole.after(self.state.rescored), whole.figures
        self.sealed_rescoring = whole.after(self._rescored_in_store)
        for event in self.sealed_events():
            step.apply(event)
            self._shelves.events.put(event)

    @property
    def sealed_installation(self) -> int:
        """The member that was in place when the sealed past ended."""
        later = sum(cut.kind == "replace" and cut.time > self.floor for cut in self.counter.plan.cuts)
        return self.present.state.installation - later

    @property
    def sealed_config(self) -> ScoringConfig | None:
        """The one that the sealed past was judged with, unless a cut has come since."""
        base = self._checkpoint_before(NEVER)
        if base is None or any(cut.time > self.floor for cut in self.plan.cuts):
            return None
        return stored_config(base.saved["count"])

    def sealed_events(self) -> list[Event]:
        ended = (each for each in self._shelves.events.between(NEVER, self.floor) if each.end <= self.floor)
        return [each for each in ended if not each.open and each.installation >= self.sealed_installation]

    def _checkpoint_before(self, time: float) -> Checkpoint | None:
        """The newest from before this time, and at the least the base."""
        until = max(math.nextafter(time, NEVER), self.floor)
        at_hand = [checkpoint for checkpoint in self._at_hand if self.floor <= checkpoint.end <= until]
        return at_hand[-1] if at_hand else self._shelves.checkpoints.before(until)

    def _before(self, counter: MemberCounter, stretch: Stretch) -> None:
        position = counter.position
        if position == NEVER or stretch.start <= position:
            return
        if stretch.milestone and position > self.floor:
            self._keep(counter)
        elif (
            stretch.start - position > 1.5 * counter.screener.spacing > 0
            and position > self._record.end - 20 * _AT_HAND_EVERY
            and (not self._at_hand or position - self._at_hand[-1].end > _AT_HAND_EVERY)
        ):
            self._at_hand.append(Checkpoint.of(counter))

    def _keep(self, counter: MemberCounter) -> None:
        state, position = self.state, counter.position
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
        recorded = (event for event in shelves.events.between(recount.events_since) if event.recorded)
        former = deque(sorted(recorded, key=lambda event: event.start))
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
        self.retired |= counter.retired
        counter.events, counter.faults.changed, counter.history, counter.retired = [], {}, [], {}
        self.counter = counter

    def _succeed(self, event: Event, former: Event | None, revision: Revision) -> None:
        """An event keeps its number, and what has been said about it."""
        touched = event.start - 60 <= revision.end and event.end + 60 >= revision.start
        if former is None:
            elastic = not self.yields_in(event)
            if event.end <= self.state.rolled_until and elastic and not (touched and revision.end < ALWAYS):
                return
            event.number, event.verdict = self.new_number(), None
        else:
            event.number, event.verdict, event.site_event = former.number, former.verdict, former.site_event
            event.settled, event.doubted, event.routine = former.settled, former.doubted, former.routine
            event.faults = event.faults if touched else former.faults
        if event != former:
            self._shelves.events.put(event)
        if former is None or touched or former.verdict is None or _differ(event, former):
            self._outcome.events.append(event)
        if former and event.start != former.start:
            self._changes.withdrawn.append(former)

    def _withdraw(self, event: Event) -> None:
        self._shelves.events.drop(event)
        self._changes.withdrawn.append(event)
        self._outcome.withdrawn.append(event)


def _plain(counter: MemberCounter) -> dict[str, Any]:
    """A copy of its state, as the store would give it back."""
    saved: dict[str, Any] = Checkpoint.of(counter).saved
    return saved


def _differ(event: Event, former: Event) -> bool:
    same_damage = math.isclose(event.damage_added, former.damage_added, rel_tol=1e-6, abs_tol=1e-12)
    return not same_damage or (event.start, event.end, event.open) != (former.start, former.end, former.open)
