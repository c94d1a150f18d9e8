"""One pass over a record, in the order of time: screen → motion → count → events.

Its results follow from the record alone, so a saved counter and the record after it give them again.
"""

from collections.abc import Iterable
from typing import Any

import msgspec

from shm_agent.common.faults import FAULT_WORDS, FaultKind
from shm_agent.common.records import Event, HistoryPoint
from shm_agent.members.member import Member
from shm_agent.monitor.faults import FaultLog
from shm_agent.monitor.force import ForceChannel
from shm_agent.monitor.ledger import DamageLedger, Sums
from shm_agent.monitor.motion import WINDOW, MotionSignal
from shm_agent.monitor.record_screener import KeptReadings, OutlineReadings, RecordScreener
from shm_agent.monitor.rescoring import Rescoring
from shm_agent.monitor.scoring_config import ScoringConfig
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.monitor.thresholds import yield_deformation
from shm_agent.record.record import DAY, UpkeepMark
from shm_agent.record.stretch import Stretch
from shm_agent.record.timed import TimedSamples

LEAD_IN = 2 * WINDOW
"""A trigger comes up to this long after motion starts, and the last motion as long after it stops."""
_SLICE = 256  # samples of an event between looks at the damage
_HISTORY_STEP = 5e-4
_WORTH_CHARTING = 1e-4


def each_once(kinds: Iterable[FaultKind]) -> list[FaultKind]:
    present = set(kinds)
    return [kind for kind in FAULT_WORDS if kind in present] if present else []


class _State(msgspec.Struct):
    count: int = 0
    current: Event | None = None
    before: Sums = Sums()
    """The counted damage when the open event began."""
    in_events: Sums = Sums()
    """Of those that yield. The elastic ones are part of everyday wear."""
    elastic_seconds: float = 0.0
    worst_damage: float = 0.0
    worst_range: float = 0.0
    history: tuple[float, float] | None = None


class MemberCounter:
    """What it finds collects in `events`, `faults.changed` and `history`, for its owner to take.

    A new event has the number 0.
    """

    def __init__(
        self,
        member: Member,
        config: ScoringConfig,
        channel: SensorFeed,
        saved: dict[str, Any] | None = None,
        *,
        histogram: bytes | None = None,
        carry: bool = False,
    ) -> None:
        saved = saved or {}
        self.state = msgspec.convert(saved.get("events", {}), _State)
        self._record, self._quiet = channel.record, channel.settings.event_quiet
        self._has_force = member.estimated_from is None
        self.faults = FaultLog(saved.get("faults"))
        self.sifter = RecordScreener(channel, self.faults.add, saved)
        self.motion = channel.new_motion(saved.get("motion"))
        self.ledger = DamageLedger(member, config, saved.get("count"), histogram=histogram, carry=carry)
        self._yields_at = yield_deformation(member)
        self.force = ForceChannel(self._yields_at, saved.get("force"), kind=member.kind)
        self.events: list[Event] = []
        self.history: list[HistoryPoint] = []
        if self.ledger.rescoring:
            self._follow(self.ledger.rescoring)

    def saved(self, histogram: bool) -> dict[str, Any]:
        return self.sifter.saved() | {
            "events": self.state,
            "motion": self.motion.state(),
            "count": self.ledger.saved(histogram),
            "force": self.force.state(),
            "faults": self.faults.state,
        }

    @property
    def time(self) -> float | None:
        """Of the newest counted sample."""
        return self.motion.now.time if self.motion.now.started else None

    @property
    def clocked(self) -> bool:
        return self._record.state.time_base != "rows"

    def yields_in(self, event: Event) -> bool:
        return event.highest - event.lowest > 2 * self._yields_at

    def feed(self, stretch: Stretch) -> None:
        self._take(self.sifter.feed(stretch))
        self.faults.trim()

    def catch_up(self) -> None:
        """Follow what has been done to the sensor since its newest sample."""
        self._take(self.sifter.pass_marks(self._record.end))

    def flush(self) -> None:
        self._take(self.sifter.flush())

    def _take(self, items: Iterable[KeptReadings | OutlineReadings | UpkeepMark]) -> None:
        for item in items:
            if isinstance(item, KeptReadings):
                self._count(item.samples)
                event = self.state.current
                if event and not len(item.samples.times) and self.clocked and not self.sifter.screen.holding:
                    self._update(event)
                    if item.until - event.end > self._quiet:
                        self._end(event)
            elif isinstance(item, OutlineReadings):
                self._rest(item)
            else:
                self.end_event()
                if item.kind == "rezero" and self.motion.now.started:
                    self.ledger.rezero(self.motion.now.value)

    def end_event(self) -> None:
        """No more of the open event will come."""
        if event := self.state.current:
            if self.clocked and self.motion.now.cut_short:
                self.faults.add("unfinished", event.end, event.end, 0, None, self.sifter.spacing)
            self._end(event)

    def _count(self, kept: TimedSamples) -> None:
        if not len(kept.times):
            return
        samples = kept._replace(values=self.ledger.from_origin(kept.values))
        timed, clocked, start = self.sifter.state.timed, self.clocked, 0
        while start < len(samples.times):
            stop, found = self.motion.follow(samples.times, samples.values, start, timed, clocked)
            motion, event = self.motion.now, self.state.current
            if found == MotionSignal.STUCK or motion.flat_stuck:
                self.faults.add("stuck", motion.stuck_start, motion.stuck_end, 0, None, self.sifter.spacing)
            if stop > start:
                self._add(samples.part(start, stop), _SLICE if event else stop - start)
            if event and found == MotionSignal.END:
                self._close(event)
            elif event:
                self._update(event)
            elif found == MotionSignal.START:
                self._begin(motion.event_start)
            start = stop

    def _rest(self, rest: OutlineReadings) -> None:
        samples = rest.samples._replace(values=self.ledger.from_origin(rest.samples.values))
        if (event := self.state.current) and samples.times[-1] - event.end > self._quiet:
            self._end(event)
        self.motion.rest_through(samples.times, samples.values, rest.spacing, self.clocked)
        if (motion := self.motion.now).flat_stuck:
            self.faults.add("stuck", motion.stuck_start, motion.stuck_end, 0, None, self.sifter.spacing)
        self._add(samples, len(samples.times))
        self.ledger.miner.add_quiet_samples(max(0, rest.count - len(samples.times)))

    def _add(self, samples: TimedSamples, size: int) -> None:
        ledger, (times, values, force) = self.ledger, samples
        if force is not None and self._has_force:
            self.force.feed(times, ledger.deformation(values), force, ledger.samples)
        for first in range(0, len(times), size):
            ledger.feed(values[first : first + size])
            self._chart(float(times[min(first + size, len(times)) - 1]))

    def _chart(self, time: float, always: bool = False) -> None:
        damage, last = self.ledger.damage, self.state.history
        if always or not last or damage - last[1] > _HISTORY_STEP * max(1.0, damage) or time - last[0] >= DAY:
            self.state.history = time, damage
            self.history.append(HistoryPoint(time, damage, self.ledger.samples))

    def _begin(self, time: float) -> None:
        state = self.state
        state.count += 1
        state.before = self.ledger.counted
        state.current = Event(0, time, time, self.ledger.damage, zero=self.ledger.zero)
        self.events.append(state.current)

    def _update(self, event: Event) -> None:
        motion, metres = self.motion.now, self.ledger.deformation
        event.highest, event.lowest = metres(motion.event_highest), metres(motion.event_lowest)
        event.residual, event.end = metres(motion.value), motion.last_motion
        # An earthquake on a brace that wind has worn adds most to the sum that does not govern.
        event.damage_added = max(self.ledger.counted.over(self.state.before))
        event.faults = each_once(event.faults + self.faults.touching(event.start - LEAD_IN, event.end))
        if not self.events or self.events[-1] is not event:
            self.events.append(event)

    def _end(self, event: Event) -> None:
        self.motion.end_event()
        self._close(event)

    def _close(self, event: Event) -> None:
        state = self.state
        self._update(event)
        event.open, state.current = False, None
        if self.yields_in(event):
            state.in_events = state.in_events.plus(self.ledger.counted.over(state.before))
        else:
            state.elastic_seconds += event.end - event.start + self._quiet
        if event.damage_added >= state.worst_damage:
            state.worst_damage, state.worst_range = event.damage_added, event.highest - event.lowest
        if event.damage_added >= _WORTH_CHARTING:
            self.history.append(HistoryPoint(event.start - 1e-3, event.damage_before, None))
            self._chart(self.motion.now.time, always=True)

    def _follow(self, rescoring: Rescoring) -> None:
        """Bring everything beside the count into line with a changed config."""
        state, ratio = self.state, rescoring.damage_ratio
        self.motion.stretch(rescoring.stretch)
        self.force.rescale(rescoring.deformation_ratio, rescoring.force_ratio)
        # The worst event sets the reserve, so it follows its own largest cycle if that says more.
        worst = state.worst_damage * max(ratio, rescoring.ratio_at(state.worst_range))
        state.worst_damage = min(worst, max(state.worst_damage, *self.ledger.counted))
        state.worst_range *= rescoring.deformation_ratio
        state.before, state.in_events = (
            Sums(s.low * ratio, s.high * ratio) for s in (state.before, state.in_events)
        )
        if state.current:
            rescoring.apply(state.current)
        if rescoring.restarted:
            self.ledger.rezero(self.motion.now.value)
        self.sifter.screen.allow_jump()
        state.history = None
