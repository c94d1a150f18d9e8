"""The site step: gathers what the members have counted, has each shaking reviewed, and announces verdicts."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from shm_agent.common.faults import BLINDING
from shm_agent.common.records import Event
from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.common.status import Status
from shm_agent.members.placement import Placement
from shm_agent.monitor.counter import LEAD_IN
from shm_agent.monitor.findings import BLIND_AFTER, Span
from shm_agent.monitor.history import CountChanges
from shm_agent.monitor.monitor import Monitor
from shm_agent.site.blindness import BLIND_KINDS, BlindTimeLog
from shm_agent.site.clocks import SiteClock
from shm_agent.site.motion_measures import AROUND, warm_up
from shm_agent.site.reviewer import ShakingReviewer
from shm_agent.site.shaking import LONGEST_SHAKING, SAME_SHAKING, Shaking, Shakings
from shm_agent.site.timing import ReviewTiming, is_restless

_MEMBERS_AT_ONCE = 48
_LONGEST_IN_ROWS = 100_000.0
_CLOCKS_EVERY = 5.0


class _State(msgspec.Struct):
    due: list[Span] = []
    """Times whose shakings are to be reviewed again."""
    untold: dict[str, list[int]] = {}
    """Each member's events that wait for their review."""
    partners: dict[str, tuple[str, float]] | None = None
    """Those that the shakings were reviewed with."""


class Site:
    """`now` is a monotonic time in seconds. Blind time is a doubt only at a `live` site."""

    def __init__(
        self,
        monitors: Mapping[str, Monitor],
        shelf: Shelf[Shaking] | None = None,
        saved: dict[str, Any] | None = None,
        *,
        live: bool = True,
    ) -> None:
        saved = saved or {}
        self._state = msgspec.convert(saved.get("site", {}), _State)
        self.shakings = Shakings(shelf or Shelf(), saved.get("shakings"))
        self.blindness = BlindTimeLog(saved.get("blindness"))
        self.monitors, self._live = monitors, live
        self.touched: set[str] = set()
        """The members that have changed. Whoever reads it clears it."""
        self.recounting: set[str] = set()
        self._clock = SiteClock(saved.get("clock"))
        self._covered: dict[str, tuple[int, float]] = {}
        self.timing = ReviewTiming(live, lambda: self.time)
        self._reviewed_at: dict[int, float] = {}
        self._unreviewed: dict[int, bool] = {shaking.number: True for shaking in self.shakings.state.open}
        """Whether someone waits for the review, by shaking."""
        self._reviewer = ShakingReviewer(monitors, self._clock, self._state.untold, self.touched, live)
        self._blind_due: Span | None = None
        self._dark: dict[str, float] = {}
        self._unannounced: set[str] = set()
        self._clocks_at = NEVER
        self.regroup()
        if live:
            warm_up()

    def regroup(self) -> None:
        """The monitors are new, or some of them."""
        self.readers: dict[str, list[Monitor]] = {
            name: [m] for name, m in self.monitors.items() if m.has_sensor
        }
        """For each sensor, the members that read it."""
        for monitor in self.monitors.values():
            monitor.findings.newest_shaking = lambda: self.shakings.state.numbered
            if partner := monitor.member.estimated_from:
                self.readers[partner].append(monitor)
        self._sensors = self.timing.sensors = [readers[0] for readers in self.readers.values()]
        partners: dict[str, tuple[str, float]] = {}
        for monitor in self._sensors:
            place = monitor.settings
            if isinstance(place, Placement) and place.partner:
                partners[monitor.member.id] = place.partner, abs(place.partner_factor)
        if self._state.partners not in (None, partners):
            self._revisit(NEVER, ALWAYS, "")
        self._state.partners = partners
        self._compare_clocks(0.0)
        self._share_blind_time()

    def saved(self) -> dict[str, Any]:
        return {
            "site": self._state,
            "shakings": self.shakings.state,
            "blindness": self.blindness.state,
            "clock": self._clock.state,
        }

    @property
    def shaking(self) -> bool:
        return bool(self.shakings.state.open)

    @property
    def busy(self) -> bool:
        return bool(self.recounting or self._state.due)

    @property
    def time(self) -> float:
        """The newest that any sensor has reached, on the site's clock."""
        ends = (m.channel.record.end - self._clock.offsets.get(m.member.id, 0.0) for m in self._sensors)
        return max(ends, default=NEVER)

    def is_settled(self, time: float) -> bool:
        """Whether no shaking that is still open reaches back to this time."""
        return all(shaking.start - 2 * AROUND > time for shaking in self.shakings.state.open)

    def offset_of(self, monitor: Monitor) -> float:
        return self._clock.offsets.get(monitor.channel.member.id, 0.0)

    def collect(self, member: str, now: float) -> None:
        """Take up what has come of a member's sensor, for every member that reads it."""
        channel = self.monitors[member].channel
        sensor = channel.member.id
        for monitor in self.readers[sensor]:
            for start, end, moved in channel.missed:
                monitor.announcer.fault("late", monitor.time or end)
                if moved and not monitor.findings.is_settled(start, end):
                    monitor.note_missed(start, end, "late")
            if outcome := monitor.collect():
                self._take(monitor, outcome, now)
            if channel.stalled and (event := monitor.open_event) and event.verdict is None:
                self._expect(monitor, event, now)
            self._await(monitor)
            self.touched.add(monitor.member.id)
            if monitor.history.state.stale:
                self.recounting.add(monitor.member.id)
        channel.missed.clear()
        if (dark := channel.state.dark) != self._dark.get(sensor, 0.0):
            self._dark[sensor], end = dark, channel.record.end - self._clock.offsets.get(sensor, 0.0)
            if end > NEVER and (dark > BLIND_AFTER or self.blindness.state.blind):
                self._note_blind(end, end + dark)
            if dark and (event := self.readers[sensor][0].open_event):
                self._revisit(event.end, event.end, sensor)

    def work(self, now: float) -> None:
        """A slice of what is long: a recount, or else the reviews that follow from one."""
        if self.recounting:
            member = min(self.recounting)
            self.monitors[member].history.work()
            self.recounting.discard(member)
            self.collect(member, now)
        elif due := self._state.due:
            start, end = due.pop()
            limit = max(1, _MEMBERS_AT_ONCE // len(self.monitors))
            shakings = self.shakings.near(start + SAME_SHAKING, end - SAME_SHAKING, limit + 1)
            if len(shakings) > limit and shakings[limit - 1].end >= start:
                due.append((shakings[limit - 1].end + 1e-3, end))
                shakings = shakings[:limit]
            for shaking in shakings:
                self._review_again(shaking, now)

    def step(self, now: float, *, at_once: bool = False, ending: bool = True) -> list[Shaking]:
        """Review what is due, or `at_once` all that waits. Returns the shakings that have just ended."""
        if now - self._clocks_at >= _CLOCKS_EVERY or self._clock.state.reference is None:
            self._clocks_at = now
            self._compare_clocks(now)
        ended, count = [], len(self.shakings.state.open)
        for shaking in list(self.shakings.state.open) if not self.recounting or at_once else ():
            urgent = self._unreviewed.get(shaking.number)
            waited = now - self._reviewed_at.get(shaking.number, NEVER)
            if ending and self.timing.has_ended(shaking, self.shakings.longest, now):
                ended += [shaking] * self._end(shaking)
            elif urgent is not None and (at_once or self.timing.may_review(waited, urgent)):
                self._reviewed_at[shaking.number] = now
                self._review(shaking, whole=False)
        if (span := self._blind_due) and self._live:
            self._blind_due = None
            if self.blindness.reckon(*span, self._sensors, self._clock.offsets):
                self._share_blind_time()
        if len(self.shakings.state.open) < count:
            self._announce_held()
        return ended

    def settle(self, now: float) -> None:
        """Do all that waits, however long it takes."""
        while self.busy:
            self.work(now)
        self.step(now, at_once=True, ending=False)

    def catch_up(self) -> None:
        """Between the stretches of a recording, in which no time passes."""
        while self.busy:
            self.work(0.0)
        self.step(0.0)

    def finish(self) -> None:
        """The recording has ended."""
        for monitor in self._sensors:
            monitor.interrupt()
            self.collect(monitor.member.id, 0.0)
        while self.busy:
            self.work(0.0)
        self.end_all()

    def end_all(self) -> list[Shaking]:
        """As `step`, without waiting for more. A shaking in which an event is still open stays so."""
        opened = [event.start - self.offset_of(m) for m in self._sensors if (event := m.open_event)]
        done = [
            shaking for shaking in self.shakings.state.open if all(shaking.end < start for start in opened)
        ]
        ended = [shaking for shaking in done if self._end(shaking)]
        self._announce_held()
        return ended

    def announce(self, monitor: Monitor, status: Status | None = None, *, at_once: bool = False) -> None:
        """Say so if the verdict has changed. In a shaking, only a worn-out member at rest does not wait."""
        member, status = monitor.member.id, status or monitor.status()
        waits = self.shaking and (status["verdict"] != "replace" or monitor.open_event is not None)
        if member in self.recounting or (waits and not at_once):
            self._unannounced.add(member)
            return
        self._unannounced.discard(member)
        monitor.announcer.verdict(status, monitor.news)
        monitor.news = False
        if monitor.changes.alerts:
            self.touched.add(member)

    def _announce_held(self) -> None:
        for member in list(self._unannounced):
            self.announce(self.monitors[member], at_once=True)

    def declare(self, start: float, end: float, now: float) -> None:
        """The site shook then."""
        for shaking in self._cover(start, end, now, True):
            shaking.declared = shaking.matters = True

    def declare_calm(self, spans: Iterable[Span]) -> None:
        """Nothing shook then. That also answers for the step by which a member came back from that time."""
        spans = list(spans)
        self.blindness.declare_calm(spans)
        self._share_blind_time()
        for monitor in self.monitors.values():
            offset = self.offset_of(monitor)
            steps = [
                doubt
                for doubt in monitor.findings.doubts
                for start, end in spans
                if doubt.faults == ["gap"]
                and start <= doubt.start - offset
                and doubt.end - offset <= end + 3.0
                and not any(
                    each.declared for each in self.shakings.near(doubt.start - offset, doubt.end - offset)
                )
            ]
            monitor.findings.settle(list({id(doubt): doubt for doubt in steps}.values()))
            monitor.news = True
            self.touched.add(monitor.member.id)

    def _take(self, monitor: Monitor, outcome: CountChanges, now: float) -> None:
        sensor, offset = monitor.channel.member.id, self.offset_of(monitor)
        if not monitor.history.counter.clocked:
            self.shakings.longest = _LONGEST_IN_ROWS
        if revision := outcome.revision:
            self._covered.pop(monitor.member.id, None)
            self._revisit(revision.start, revision.end, sensor)
            self._note_blind(revision.start - offset, revision.end - offset)
        for event in outcome.withdrawn:
            self._revisit(event.start, event.end, sensor)
        for event in outcome.events:
            if event.open and not monitor.channel.stalled:
                self._cover_event(monitor, event, now, False)
            else:
                self._expect(monitor, event, now)
        for fault in outcome.faults if monitor.has_sensor else ():
            if fault.kind in BLIND_KINDS and (
                fault.end - fault.start > BLIND_AFTER or fault.value is not None
            ):
                self._note_blind(fault.start - offset, fault.end - offset)
            if fault.kind in BLINDING and monitor.open_event and not monitor.findings.doubts:
                self._unreviewed.update((shaking.number, True) for shaking in self.shakings.state.open)
            if fault.kind == "oversize":
                self._cover(fault.start - offset, fault.start - offset, now, True)

    def _expect(self, monitor: Monitor, event: Event, now: float) -> None:
        """An event has ended, or its data has: it is announced after the next review."""
        untold = self._state.untold.setdefault(monitor.member.id, [])
        untold += [event.number] * (event.number not in untold)
        self._cover_event(monitor, event, now, True)

    def _cover_event(self, monitor: Monitor, event: Event, now: float, urgent: bool) -> None:
        member, sensor, offset = monitor.member.id, monitor.channel.member.id, self.offset_of(monitor)
        number, covered = self._covered.get(member, (0, NEVER))
        start = min(covered, event.end) if number == event.number else event.start
        if offset and self._fits_as_stamped(event, start, offset):
            # Data that is always late looks like a slow clock, until it fits a shaking as it is stamped.
            for shaking in self.shakings.near(start, event.end):
                shaking.offsets.pop(sensor, None)
                self.shakings.reopen(shaking)
                offset = 0.0
        if event.open:
            self._covered[member] = event.number, event.end
            self.timing.stirred_at = self.timing.stirred_at if is_restless(monitor) else now
        else:
            self._covered.pop(member, None)
        for shaking in self._cover(start - offset, event.end - offset, now, urgent):
            if offset:
                shaking.offsets[sensor] = offset
            else:
                shaking.offsets.pop(sensor, None)

    def _fits_as_stamped(self, event: Event, start: float, offset: float) -> bool:
        def misfit(shift: float) -> float:
            near = self.shakings.near(start - shift, event.end - shift)
            return min((abs(event.start - shift - shaking.start) for shaking in near), default=ALWAYS)

        shifted = misfit(offset)
        return shifted == ALWAYS or (offset < 0 and misfit(0.0) + LEAD_IN < shifted < LONGEST_SHAKING / 2)

    def _cover(self, start: float, end: float, now: float, urgent: bool) -> list[Shaking]:
        shakings = self.shakings.cover(start, end, self._clock.offsets)
        if urgent:
            self.timing.stirred_at = now
        for shaking in shakings:
            self._reviewed_at.setdefault(shaking.number, now)
            self._unreviewed[shaking.number] = urgent or self._unreviewed.get(shaking.number, False)
        while self.shakings.absorbed:
            self._reviewer.forget(absorbed := self.shakings.absorbed.pop())
            self._reviewed_at.pop(absorbed.number, None)
            self._unreviewed.pop(absorbed.number, None)
        return shakings

    def _await(self, monitor: Monitor) -> None:
        """A member in doubt is heard again when its data has passed the shaking, or stops again."""
        channel = monitor.channel
        for entry in monitor.findings.state.entries:
            reached = channel.record.end >= entry.end + AROUND
            if entry.awaited and (reached or ("silent" in entry.faults and channel.record.end >= entry.end)):
                entry.awaited = False
                self._revisit(entry.start, entry.end, channel.member.id)

    def _revisit(self, start: float, end: float, sensor: str) -> None:
        margin, due = AROUND + abs(self._clock.offsets.get(sensor, 0.0)), self._state.due
        start, end = start - margin, end + margin
        for span in [span for span in due if span[0] <= end and span[1] >= start]:
            due.remove(span)
            start, end = min(start, span[0]), max(end, span[1])
        due.append((start, end))

    def _note_blind(self, start: float, end: float) -> None:
        first, last = self._blind_due or (start, end)
        self._blind_due = min(first, start), max(last, end)

    def _share_blind_time(self) -> None:
        for monitor in self.monitors.values():
            blind = self.blindness.on_clock(self.offset_of(monitor))
            if blind != monitor.findings.site_blind:
                monitor.news |= len(blind) != len(monitor.findings.site_blind)
                monitor.findings.site_blind = blind
                self.touched.add(monitor.member.id)

    def _compare_clocks(self, now: float) -> None:
        """What a sensor has shown before its offset was known moves to its true time."""
        for name, offset in self._clock.follow(self._sensors).items():
            for shaking in list(self.shakings.state.open):
                shaking.offsets[name], self._unreviewed[shaking.number] = offset, True
                for event in self.monitors[name].history.events(shaking.start, shaking.end):
                    for each in self._cover(event.start - offset, event.end - offset, now, True):
                        each.offsets[name] = offset

    def _end(self, shaking: Shaking) -> bool:
        """Returns whether there is anything new to tell of it."""
        self._reviewed_at.pop(shaking.number, None)
        if (doubts := self._review(shaking, whole=True)) is None:
            return False
        news, shaking.told = doubts != shaking.told, doubts
        self.shakings.close(shaking)
        return news

    def _review_again(self, shaking: Shaking, now: float) -> None:
        if not shaking.over:
            self._unreviewed[shaking.number] = True
        elif (doubts := self._review(shaking, whole=True)) is not None:
            if shaking.matters and doubts != shaking.told:
                self.shakings.reopen(shaking)
                self.timing.stirred_at = now
            else:
                self.shakings.close(shaking)

    def _review(self, shaking: Shaking, whole: bool) -> int | None:
        changed = self._unreviewed.pop(shaking.number, None) is not None
        if (doubts := self._reviewer.hear(shaking, whole, changed)) is None:
            self._reviewed_at.pop(shaking.number, None)
            self.shakings.drop(shaking)
        return doubts
