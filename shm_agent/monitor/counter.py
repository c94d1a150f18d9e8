"""One pass over a record, in the order of time: screen → motion → count → events.

Its results follow from the record alone, so a saved counter and the record after it give them again.
"""

from collections.abc import Iterable
from typing import Any

import msgspec

from shm_agent.common.faults import INTERFERENCE, each_once
from shm_agent.common.records import Event, HistoryPoint
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.spans import Span
from shm_agent.members.member import Member
from shm_agent.monitor import life
from shm_agent.monitor.faults import FaultLog
from shm_agent.monitor.force import ForceChannel
from shm_agent.monitor.ledger import DamageLedger, Sums
from shm_agent.monitor.motion import WINDOW, MotionDetector, MotionSignal
from shm_agent.monitor.plan import Mark, Period, Plan
from shm_agent.monitor.record_screener import KeptReadings, OutlineReadings, RecordScreener
from shm_agent.monitor.rescoring import Rescoring
from shm_agent.monitor.thresholds import yield_deformation
from shm_agent.monitor.verdict_inputs import Tally
from shm_agent.record.record import DAY, SensorRecord
from shm_agent.record.stretch import Stretch
from shm_agent.record.timed import TOLERANCE, TimedSamples

LEAD_IN = 2 * WINDOW
"""A trigger comes up to this long after motion starts, and the last motion as long after it stops."""
_SLICE = 256  # samples of an event between looks at the damage
_HISTORY_STEP = 5e-4
_WORTH_CHARTING = 1e-4
_USUAL_OVER, _USUAL_UNTIL = 2 * DAY, 50.0
"""Seconds before an event, between which elastic events are its usual ones."""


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
    installation: int = 1
    seen: Span = (ALWAYS, NEVER)
    """The times of the first and the newest counted sample, of this member or of those that it replaced."""
    usual: list[tuple[float, float]] = []
    """The end and the range of each elastic event that may yet be the largest of the usual ones."""
    left: float | None = None
    """The sum of the shifts that events have left, as a reading. Release 0.2.0 did not keep it."""
    weeks: list[tuple[float, float]] = []
    """The seconds outside earthquakes and their damage, at the end of each recent week."""
    week_ends: float = NEVER
    last_yielding: tuple[float, float] = (NEVER, 0.0)
    """The end and the damage of the last event that yielded."""


class MemberCounter:
    """What it finds collects in `events`, `faults.changed` and `history`, for its owner to take.

    A new event has the number 0. `retired` has the last tally of each member that it has seen replaced.
    """

    def __init__(
        self,
        record: SensorRecord,
        plan: Plan,
        saved: dict[str, Any] | None = None,
        histogram: bytes | None = None,
    ) -> None:
        saved = saved or {}
        self.state = msgspec.convert(saved.get("events", {"left": 0.0}), _State)
        self._record, self.plan = record, plan
        self.faults = FaultLog(saved.get("faults"), self.state.installation)
        self.screener = RecordScreener(plan, self.faults.add, saved)
        self._take_on(plan.at(self.screener.state.marked), saved)
        own = self.period.own
        self.ledger = DamageLedger(own.member, own.config, saved.get("count"), histogram=histogram)
        self.events: list[Event] = []
        self.history: list[HistoryPoint] = []
        self.retired: dict[int, tuple[Tally, Member]] = {}
        if self.ledger.rescoring:
            self._follow(self.ledger.rescoring)
        if self.state.left is None:
            # Wherever it stands is put down to its events, if one could have yielded.
            motion = self.motion.now
            stands = (motion.event_rest if self.state.current else motion.rest) + self.ledger.state.bias
            self.state.left = stands if self.state.worst_range > self._yields_at else 0.0
            self.motion.take_rest_for_level()

    def _take_on(self, period: Period, saved: dict[str, Any]) -> None:
        self.period, member = period, period.own.member
        self._yields_at = yield_deformation(member)
        self.motion = MotionDetector.of(period.sensor.member, period.sensor.settings, saved.get("motion"))
        self.force = ForceChannel(self._yields_at, saved.get("force"), kind=member.kind)

    def saved(self, histogram: bool) -> dict[str, Any]:
        return self.screener.saved() | {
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
    def seen(self) -> Span:
        return self.state.seen

    @property
    def position(self) -> float:
        """The time of the last sample that it has taken from the record, counted or not."""
        return self.screener.state.position

    @property
    def clocked(self) -> bool:
        return self._record.state.time_base != "rows"

    def yields_in(self, event: Event) -> bool:
        return event.highest - event.lowest > 2 * self._yields_at

    def tally(self) -> Tally:
        ledger, motion, state, faults = self.ledger, self.motion.now, self.state, self.faults.state
        member, counted, current = self.period.own.member, ledger.counted, state.current
        everyday, left = self._everyday(), (state.left or 0.0) + (self._shift(current) if current else 0.0)
        bands = [fault.value or 0.0 for fault in faults.recent if fault.kind in INTERFERENCE]
        return Tally(
            low_cycle=counted.low + ledger.state.prior,
            high_cycle=counted.high + ledger.state.prior if member.high_cycle else None,
            high_cycle_excess=counted.total - counted.low,
            undecided_tone=ledger.undecided_tone,
            prior_damage=ledger.state.prior,
            carried_damage=ledger.carried_damage,
            installation=state.installation,
            time=self.time,
            samples=ledger.samples,
            max_range=ledger.max_range,
            cumulative_inelastic=ledger.cumulative_inelastic,
            highest_strain=ledger.strain(motion.highest),
            lowest_strain=ledger.strain(motion.lowest),
            residual_strain=ledger.strain(motion.rest),
            highest=ledger.deformation(motion.highest),
            lowest=ledger.deformation(motion.lowest),
            residual=ledger.deformation(motion.rest),
            left_strain=ledger.strain(left - ledger.state.bias),
            left=left * member.metres_per_reading,
            force=self.force.facts(),
            events=state.count,
            worst_counted=max(state.worst_damage, self._as_one_earthquake(current) if current else 0.0),
            wear_rate=life.wear_rate(state.weeks, everyday),
            below_tested=ledger.miner.share_below(member.smallest_tested_range)
            if counted.total > 1e-6
            else 0.0,
            quiet_seconds=everyday[0],
            in_event=current is not None,
            still_shaking=self.still_shaking,
            spacing=self.screener.spacing if self.period.sensor.settings.logging == "continuous" else 0.0,
            paused=self.screener.state.paused_at is not None,
            dropped=dict(faults.dropped),
            faults=dict(faults.counts),
            suggested_gate=max(bands, default=None),
        )

    def _everyday(self) -> tuple[float, float]:
        """The seconds outside events that yield, and the damage in them."""
        state, motion, counted = self.state, self.motion.now, self.ledger.counted
        seconds, in_earthquakes = motion.quiet_seconds + state.elastic_seconds, state.in_events
        if state.current and self.yields_in(state.current):
            in_earthquakes = in_earthquakes.plus(counted.over(state.before))
        elif state.current:
            seconds += motion.time - state.current.start
        return seconds, counted.over(in_earthquakes).total

    def _note_a_week(self, time: float) -> None:
        """Before the first sample of a calendar week. Weeks that were hardly watched run together."""
        state, (seconds, damage) = self.state, self._everyday()
        if seconds - (state.weeks[-1][0] if state.weeks else 0.0) > life.WEEK / 2:
            state.weeks = [*state.weeks, (seconds, damage)][-2 * life.WEEKS_IN_A_RATE :]
        state.week_ends = (time // life.WEEK + 1) * life.WEEK

    def _as_one_earthquake(self, event: Event) -> float:
        """Its damage, with that of the event before it if both yield and only their length parted them."""
        end, damage = self.state.last_yielding
        goes_on = event.start - end < WINDOW and self.yields_in(event)
        return event.damage_added + (damage if goes_on else 0.0)

    def _shift(self, event: Event) -> float:
        """How far the event has left the member from where it stood, as a reading.

        An elastic event leaves nothing. An event may begin and end up to a trigger from rest, so a smaller
        shift than two is left out too, or those of many trains would add up.
        """
        motion = self.motion.now
        shift, could_yield = motion.level - motion.event_from, event.highest - event.lowest > self._yields_at
        return shift if could_yield and abs(shift) > 2 * motion.trigger else 0.0

    @property
    def breaks_off(self) -> bool:
        """Whether the newest sample lies in strong motion, other than steady and elastic vibration."""
        motion, event = self.motion.now, self.state.current
        return bool(event and motion.strong and (self.yields_in(event) or not motion.steady))

    @property
    def still_shaking(self) -> bool:
        """Whether the newest sample lies in the strong part of an event that yields."""
        current = self.state.current
        return bool(current and self.clocked and self.motion.now.cut_short and self.yields_in(current))

    def feed(self, stretch: Stretch) -> None:
        self._take(self.screener.feed(stretch))
        self.faults.trim()

    def catch_up(self, until: float | None = None) -> None:
        """Pass the marks up to a time, or by default up to the record's newest sample."""
        if self.screener.ahead:
            self._take(self.screener.pass_marks(until or self._record.end + TOLERANCE))

    def flush(self) -> None:
        self._take(self.screener.flush())

    def finish(self) -> None:
        """The recording has ended."""
        self.flush()
        self.end_event()

    def _take(self, items: Iterable[KeptReadings | OutlineReadings | Mark]) -> None:
        for item in items:
            if isinstance(item, KeptReadings):
                self._count(item.samples)
                if item.tone is not None:
                    self.ledger.add_tone(item.tone)
                event = self.state.current
                if (
                    event
                    and not len(item.samples.times)
                    and self.clocked
                    and not self.screener.screen.holding
                ):
                    self._update(event)
                    if self.motion.now.is_over(item.until):
                        self._end(event)
            elif isinstance(item, OutlineReadings):
                self._rest(item)
            else:
                self.pass_cut(item)

    def pass_cut(self, mark: Mark) -> None:
        self.end_event()
        if mark.then and mark.kind == "replace":
            self._replace(mark.then)
        elif mark.then:
            self._carry(mark.then)
        elif mark.kind == "rezero" and self.motion.now.started:
            self.ledger.rezero(self.motion.now.value)
        elif mark.kind == "false start":
            self.ledger.forget_readings()
            self._take_on(self.period, {})

    def _replace(self, period: Period) -> None:
        old = self.state
        if self.time is not None:
            self._chart(self.time, always=True)
        self.retired[old.installation] = self.tally(), self.period.own.member
        self.state = _State(installation=old.installation + 1, seen=old.seen, usual=old.usual, left=0.0)
        self.ledger = self.ledger.successor(period.own.member, period.own.config)
        self.faults.begin_anew()
        self._take_on(period, {})

    def _carry(self, period: Period) -> None:
        """Keep the damage as it stands, and count on with other setups."""
        self._take_on(period, {"motion": self.motion.state(), "force": self.force.state()})
        self._follow(self.ledger.carry(period.own.member, period.own.config))

    def end_event(self) -> None:
        """No more of the open event will come."""
        if event := self.state.current:
            if self.clocked and self.motion.now.cut_short and self.breaks_off:
                self.faults.add("unfinished", event.end, event.end, 0, None, self.screener.spacing)
            self._end(event)

    def _count(self, kept: TimedSamples) -> None:
        if not len(kept.times):
            return
        samples = kept._replace(values=self.ledger.from_origin(kept.values))
        timed, clocked, start = self.screener.state.timed, self.clocked, 0
        while start < len(samples.times):
            if samples.times[start] >= self.state.week_ends:
                self._note_a_week(float(samples.times[start]))
            this_week = slice(samples.times.searchsorted(self.state.week_ends))
            stop, found = self.motion.follow(
                samples.times[this_week], samples.values[this_week], start, timed, clocked
            )
            motion, event = self.motion.now, self.state.current
            if found == MotionSignal.STUCK or motion.flat_stuck:
                self.faults.add("stuck", motion.stuck_start, motion.stuck_end, 0, None, self.screener.spacing)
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
        if (event := self.state.current) and samples.times[-1] > self._quiet_until:
            self._end(event)
        if samples.times[0] >= self.state.week_ends:
            self._note_a_week(float(samples.times[0]))
        self.motion.rest_through(samples.times, samples.values, rest.spacing, self.clocked)
        if (motion := self.motion.now).flat_stuck:
            self.faults.add("stuck", motion.stuck_start, motion.stuck_end, 0, None, self.screener.spacing)
        self._add(samples, len(samples.times))
        self.ledger.miner.add_quiet_samples(max(0, rest.count - len(samples.times)))

    @property
    def _quiet_until(self) -> float:
        motion = self.motion.now
        return max(motion.last_motion, motion.resumed) + motion.quiet_time

    def _add(self, samples: TimedSamples, size: int) -> None:
        ledger, (times, values, force) = self.ledger, samples
        self.state.seen = min(self.state.seen[0], float(times[0])), float(times[-1])
        if force is not None and self.period.own.member.estimated_from is None:
            self.force.feed(times, ledger.deformation(values), force, ledger.samples)
        for first in range(0, len(times), size):
            ledger.feed(values[first : first + size])
            self._chart(float(times[min(first + size, len(times)) - 1]))

    def _chart(self, time: float, always: bool = False) -> None:
        damage, last = self.ledger.damage, self.state.history
        if always or not last or damage - last[1] > _HISTORY_STEP * max(1.0, damage) or time - last[0] >= DAY:
            self.state.history = time, damage
            self.history.append(HistoryPoint(time, damage, self.ledger.samples, self.state.installation))

    def _begin(self, time: float) -> None:
        state = self.state
        state.count += 1
        state.before = self.ledger.counted
        state.current = Event(0, time, time, self.ledger.damage, zero=self.ledger.zero)
        state.current.installation, state.current.usual_range = state.installation, self._usual_range(time)
        self.events.append(state.current)

    def _usual_range(self, time: float) -> float:
        """Also forgets the events that a later and larger one makes needless."""
        usual: list[tuple[float, float]] = []
        for end, size in self.state.usual:
            while usual and end < time - _USUAL_UNTIL and usual[-1][1] <= size:
                usual.pop()
            if end > time - _USUAL_OVER:
                usual.append((end, size))
        self.state.usual = usual
        return usual[0][1] if usual and usual[0][0] < time - _USUAL_UNTIL else 0.0

    def _update(self, event: Event) -> None:
        motion, metres = self.motion.now, self.ledger.deformation
        event.highest, event.lowest = metres(motion.event_highest), metres(motion.event_lowest)
        event.residual, event.end = metres(motion.value), motion.last_motion
        event.damage_added = self.ledger.counted.over(self.state.before).total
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
        state.left = (state.left or 0.0) + self._shift(event)
        if self.yields_in(event):
            state.in_events = state.in_events.plus(self.ledger.counted.over(state.before))
        else:
            state.elastic_seconds += event.end - event.start + self.motion.now.quiet_time
            state.usual.append((event.end, event.highest - event.lowest))
        if (damage := self._as_one_earthquake(event)) >= state.worst_damage:
            state.worst_damage, state.worst_range = damage, event.highest - event.lowest
        if self.yields_in(event):
            state.last_yielding = event.end, event.damage_added
        if event.damage_added >= _WORTH_CHARTING:
            self.history.append(
                HistoryPoint(event.start - 1e-3, event.damage_before, None, state.installation)
            )
            self._chart(self.motion.now.time, always=True)

    def _follow(self, rescoring: Rescoring) -> None:
        """Bring everything beside the count into line with a changed config."""
        state, ratio = self.state, rescoring.damage_ratio
        self.motion.stretch(rescoring.stretch)
        self.force.rescale(rescoring.deformation_ratio, rescoring.force_ratio)
        # The worst event sets the reserve, so it follows its own largest cycle if that says more.
        worst = state.worst_damage * max(ratio, rescoring.ratio_at(state.worst_range))
        state.worst_damage = min(worst, max(state.worst_damage, self.ledger.counted.total))
        state.worst_range *= rescoring.deformation_ratio
        state.before, state.in_events = state.before.times(ratio), state.in_events.times(ratio)
        state.last_yielding = state.last_yielding[0], state.last_yielding[1] * ratio
        state.weeks = [(seconds, damage * ratio) for seconds, damage in state.weeks]
        state.left = state.left and state.left * rescoring.stretch
        if state.current:
            rescoring.apply(state.current)
        if rescoring.restarted and self.motion.now.started:
            self.ledger.rezero(self.motion.now.value)
        self.screener.screen.allow_jump()
        state.history = None
