"""Between a monitor and the review of a shaking: what it observed, and what follows from the finding."""

from typing import TypeVar

import msgspec

from shm_agent.common.faults import BLINDING
from shm_agent.common.records import Event, Fault
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.members.placement import Placement
from shm_agent.monitor.counter import LEAD_IN, each_once
from shm_agent.monitor.findings import ShakingFinding
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.trace import trace
from shm_agent.site.evidence import MemberReview, Observation, ShakingSamples
from shm_agent.site.motion_measures import AROUND, SHORT_GAP
from shm_agent.site.shaking import Shaking

_USUAL = 2 * 86_400.0
_Timed = TypeVar("_Timed", Fault, Event)


class MemberInShaking:
    """One member in one shaking. `start` and `end` are in the member's own time."""

    def __init__(self, monitor: Monitor, shaking: Shaking) -> None:
        self.monitor, self._shaking = monitor, shaking
        self.offset = shaking.offsets.get(monitor.channel.member.id, 0.0)
        self.start, self.end = shaking.start + self.offset, shaking.end + self.offset
        events = monitor.history.events(self.start - 1e-3, self.end + 1e-3)
        self.events = [event for event in events if event.recorded]
        self._stand_ins = [e for e in events if not e.recorded and e.site_event == shaking.number]

    @property
    def called(self) -> bool:
        """Whether it has to answer: it stood there then, and its record of that time is not sealed."""
        monitor = self.monitor
        motion = monitor.history.counter.motion.now
        if self.end <= monitor.history.floor:
            return any(event.open for event in self.events)
        return self.end > monitor.findings.state.since or bool(
            motion.started and motion.first_time <= self.end
        )

    @property
    def behind(self) -> bool:
        """Whether its data has yet to reach the end."""
        return self.monitor.history.counter.sifter.state.position < self.end - LEAD_IN

    def observation(self, synchronised: bool) -> Observation:
        monitor, offset = self.monitor, self.offset
        counter, floor = monitor.history.counter, monitor.history.floor
        start, end = self.start - AROUND, self.end + AROUND
        faults = monitor.shelves.faults.between(start, end)
        for fault in list(faults):
            if fault.kind == "gap" and fault.end - fault.start <= SHORT_GAP:
                start, end = min(start, fault.start - AROUND), max(end, fault.end + AROUND)

        def read() -> ShakingSamples:
            (times, readings, _), still = trace(monitor.channel, start, end, floor)
            if floor >= start and counter.motion.now.started and counter.motion.now.first_time <= floor:
                still.insert(0, (start, floor))
            still = [(first - offset, last - offset) for first, last in still]
            return ShakingSamples(
                times - offset if offset else times, readings * monitor.member.metres_per_reading, still
            )

        faults += self._unwatched()
        lifeless = (monitor.findings.lifeless_from or ALWAYS) < self.start
        member, place = monitor.member, monitor.settings
        assert isinstance(place, Placement)
        return Observation(
            member,
            monitor.settings,
            place.partner,
            abs(place.partner_factor),
            monitor.channel.trigger * member.metres_per_reading,
            read,
            counter.sifter.spacing,
            counter.sifter.state.timed,
            counter.clocked,
            [_shifted(fault, offset) for fault in faults],
            [_shifted(event, offset) for event in self.events],
            synchronised,
            bool(monitor.findings.state.warnings) or (lifeless and not self.events),
            self._usual_range,
        )

    def _usual_range(self) -> float:
        events = self.monitor.shelves.events.between(self.start - _USUAL, self.start - AROUND - SHORT_GAP)
        return max((each.highest - each.lowest for each in events if each.routine), default=0.0)

    def _unwatched(self) -> list[Fault]:
        """Before its first counted sample, and after its newest."""
        monitor = self.monitor
        motion, position = monitor.history.counter.motion.now, monitor.history.counter.sifter.state.position
        if not motion.started:
            return [Fault(0, "silent" if self.behind else "gap", self.start - AROUND, self.end)]
        faults = []
        if motion.first_time > self.start + LEAD_IN:
            faults.append(Fault(0, "gap", self.start - AROUND, motion.first_time))
        broke_off = monitor.channel.state.silent and motion.strong and motion.time <= self.end + LEAD_IN
        if self.behind or broke_off:
            faults.append(Fault(0, "silent", motion.time, max(self.end, motion.time)))
        elif motion.time < self.end - LEAD_IN and not monitor.history.counter.sifter.screen.holding:
            faults.append(Fault(0, "gap", motion.time, position))
        return faults

    def inherited(self, finding: MemberReview, partner: "MemberInShaking") -> MemberReview:
        """For a member without a sensor. Damage goes in proportion to what was counted."""
        own, theirs = (sum(event.damage_added for event in each.events) for each in (self, partner))
        ratio = own / theirs if theirs else self.monitor.member.margin
        estimate = None if finding.estimate is None else finding.estimate * ratio
        return MemberReview(finding.faults, finding.added_damage * ratio, estimate)

    def with_lost_witnesses(self, finding: MemberReview) -> MemberReview:
        """What they showed against it stands, and so does what they excused in a routine shaking."""
        former = self.monitor.findings.about(self._shaking.number)
        if former is None or not former.faults:
            faults = [kind for kind in finding.faults if self._shaking.matters and kind != "dead"]
            return msgspec.structs.replace(finding, faults=faults)
        standing = (kind for kind in former.faults if kind in ("dead", "detached", "mismatch"))
        return msgspec.structs.replace(finding, faults=each_once([*finding.faults, *standing]))

    def conclude(self, finding: MemberReview, whole: bool) -> bool:
        """`whole` is False while the shaking goes on. Returns whether the member is concerned."""
        monitor, shaking, findings = self.monitor, self._shaking, self.monitor.findings
        former = findings.about(shaking.number)
        if not (former or self.events or self._stand_ins or finding.faults or finding.warnings):
            return False
        settled = bool(finding.faults) and findings.is_settled(self.start, self.end, shaking.number)
        faults = [] if settled else finding.faults
        main = max(self.events, key=lambda event: event.damage_added, default=None) or self._stand_in(
            finding, whole, settled
        )
        counted, ongoing = sum(event.damage_added for event in self.events), monitor.shaking and not whole
        entry = ShakingFinding(
            self.start, self.end, faults, "shaking", shaking.number, main.number if main else None
        )
        entry.recorded, entry.event_damage = bool(self.events), main.damage_added if main else 0.0
        entry.added = 0.0 if ongoing else finding.added_damage
        entry.awaited = bool(faults) and monitor.channel.record.end < self.end + AROUND
        if faults and finding.estimate is not None:
            entry.estimate = max(0.0, finding.estimate - counted)
        findings.replace(former, entry)
        monitor.news |= (former.faults if former else []) != faults
        self._warn(finding)
        for stand_in in self._stand_ins if self.events or not finding.faults else ():
            if not stand_in.settled:
                monitor.shelves.events.drop(stand_in)
        for event in self.events:
            self._annotate(event, finding, settled)
        return True

    def _stand_in(self, finding: MemberReview, whole: bool, settled: bool) -> Event | None:
        """The event that stands for a shaking that it missed. None while its backlog may yet come."""
        if not finding.faults:
            return None
        if self._stand_ins:
            event = self._stand_ins[0]
        elif whole and finding.faults != ["silent"] and not settled:
            event = self.monitor.add_unrecorded(self.start, self.end, finding.faults)
        else:
            return None
        event.start, event.end, event.faults, event.site_event = (
            self.start,
            self.end,
            finding.faults,
            self._shaking.number,
        )
        self.monitor.shelves.events.put(event)
        return event

    def _warn(self, finding: MemberReview) -> None:
        """A warning stands until the member has matched its partner in a later event."""
        monitor, warnings = self.monitor, self.monitor.findings.state.warnings
        for kind in finding.warnings:
            warnings[kind] = max(self.end, warnings.get(kind, NEVER))
            monitor.announcer.fault(kind, self.end)
        if finding.recovered:
            for kind in [kind for kind, seen in warnings.items() if seen <= self.end]:
                del warnings[kind]

    def _annotate(self, event: Event, finding: MemberReview, settled: bool) -> None:
        monitor, shaking, before = self.monitor, self._shaking, msgspec.structs.replace(event)
        begins_here = event.start >= self.start - 1e-3
        event.site_event = shaking.number if begins_here else event.site_event or shaking.number
        event.faults = each_once([*event.faults, *finding.faults])
        event.doubted = any(each.event == event.number for each in monitor.findings.doubts) or (
            bool(finding.faults) and not settled
        )
        event.settled = settled or (event.settled and not event.doubted)
        quiet = not shaking.matters and BLINDING.isdisjoint(finding.faults) and not event.doubted
        event.routine = quiet and (begins_here or event.routine)
        if event != before:
            monitor.shelves.events.put(event)


def _shifted(item: _Timed, offset: float) -> _Timed:
    return msgspec.structs.replace(item, start=item.start - offset, end=item.end - offset) if offset else item
