"""One member from samples to status: record → count → the site's proof → verdict → alerts."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from shm_agent.common.proof import Proof
from shm_agent.common.records import Changes, Event, HistoryPoint
from shm_agent.common.samples import Block
from shm_agent.common.shelf import Shelf
from shm_agent.common.status import Status
from shm_agent.members.member import Member
from shm_agent.monitor.alerts import AlertRules
from shm_agent.monitor.history import CountChanges, MemberHistory, Shelves
from shm_agent.monitor.plan import Period, Plan
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.status import status_of
from shm_agent.monitor.verdict_inputs import Tally, VerdictInputs
from shm_agent.monitor.waveforms import WaveformDrawer

_LASTING = 60.0  # seconds of glitches that are worth a second alert


class Monitor:
    """A state machine with no I/O, threads or clock. What it produces collects in `changes` and `shelves`.

    Any number of monitors may read one `sensor`. `settings` holds the limits of the member's verdict.
    """

    def __init__(
        self,
        sensor: SensorFeed,
        plan: Plan,
        settings: MonitorSettings,
        shelves: Shelves | None = None,
        saved: dict[str, Any] | None = None,
    ) -> None:
        saved = saved or {}
        self.settings, self.shelves, self.changes = settings, shelves or Shelves(), Changes()
        self.sensor, self.member = sensor, plan.present.own.member
        self.history = MemberHistory(sensor.record, plan, self.shelves, self.changes, saved)
        self.drawer = WaveformDrawer(self.history, self.changes, saved.get("monitor"))
        self.announcer = AlertRules(self.changes.alerts, saved.get("announced"))
        self.proof = Proof()
        self.clock_offset: float | None = None
        self._uncounted: list[tuple[float, float]] | None = None
        self._announced_with: object = None

    def saved(self) -> dict[str, Any]:
        """All but the sensor, the shelves and the histogram, which are stored on their own."""
        return self.history.saved() | {"monitor": self.drawer.state, "announced": self.announcer.state}

    def follow(self, plan: Plan, settings: MonitorSettings) -> None:
        """Count by this plan from now on, and the past again if it differs there."""
        self.history.follow(plan)
        self.member, self.settings = plan.present.own.member, settings

    def change_sensor(self, sensor: SensorFeed, plan: Plan) -> None:
        """Carry the damage so far, and read another sensor from the plan's last cut on."""
        self.history.change_record(sensor.record, plan)
        self.sensor, self.member = sensor, plan.present.own.member

    @property
    def has_sensor(self) -> bool:
        return self.member.estimated_from is None

    @property
    def installation(self) -> int:
        return self.history.present.state.installation

    @property
    def time(self) -> float | None:
        """Of the newest counted sample."""
        return self.history.present.time

    @property
    def damage(self) -> float:
        return self.history.present.ledger.damage + sum(damage for _, damage in self._uncounted or ())

    @property
    def samples(self) -> int:
        return self.history.present.ledger.samples

    @property
    def open_event(self) -> Event | None:
        return self.history.counter.state.current

    @property
    def stalled(self) -> bool:
        """Whether its samples have stopped coming, or in an event, none has been fit to count for a while."""
        counter = self.history.counter
        unfit = (
            counter.state.current is not None
            and counter.position - counter.seen[1] > counter.motion.now.quiet_time
        )
        return self.sensor.stalled or unfit

    @property
    def shaking(self) -> bool:
        """Whether an event is open and its samples are still coming."""
        return self.history.counter.state.current is not None and not self.stalled

    def uncounted_by(self, time: float) -> float:
        """The damage that had been assumed or estimated by this time."""
        return sum(damage for since, damage in self._uncounted or () if since <= time)

    def collect(self) -> CountChanges | None:
        """Take up what the count has produced, and raise the alerts that need no verdict."""
        counter, announcer = self.history.counter, self.announcer
        counter.catch_up()
        if self.sensor.stalled:
            counter.flush()
        if outcome := self.history.outcome():
            self._take(outcome)
        self.drawer.follow(outcome, self.settings.event_lead, self.stalled)
        time = counter.time or 0.0
        if self.has_sensor and self.sensor.state.silent:
            announcer.fault("silent", time)
        elif announcer.active_faults:
            announcer.sound_data(time, self.proof.warnings)
        announcer.damage(time, self.damage, self.samples, self.settings)
        return outcome

    def discard_output(self) -> None:
        """Where nothing is stored or sent."""
        self.changes.clear()
        self.drawer.state.undrawn.clear()

    def take_clock_offset(self, offset: float | None) -> None:
        self.clock_offset = None if offset is None else round(offset, 1) + 0.0

    def take_proof(self, proof: Proof) -> None:
        """Bring the damage over time, and the alerts that need no verdict, into line with it."""
        same_member = proof.since == self.proof.since
        former, self._uncounted, self.proof = self._uncounted, proof.uncounted, proof
        if former is None or not same_member:
            return
        time, changes = self.time or 0.0, self.changes
        now, before = Counter(self._uncounted), Counter(former)
        shifts = [*(now - before).elements(), *((at, -damage) for at, damage in (before - now).elements())]
        for since, damage in shifts:
            changes.shifts.append((since, damage))
            changes.history = [
                point._replace(damage=point.damage + damage)
                if point.time >= since and point.installation == self.installation
                else point
                for point in changes.history
            ]
        if shifts and self.time is not None:
            changes.history.append(HistoryPoint(time, self.damage, None, self.installation))
        self.announcer.damage_is_now(self.damage, self.settings)
        self.announcer.damage(time, self.damage, self.samples, self.settings)
        if self.has_sensor:
            for kind in proof.warnings:
                self.announcer.fault(kind, time)

    def status(self) -> Status:
        return status_of(self.known(self.history.present.tally(), self.proof), self.member, self.settings)

    def status_of_earlier(self, tally: Tally, member: Member, proof: Proof) -> Status:
        """Of a member that this one has replaced."""
        known = replace(self.known(tally, proof), recounting=False, longest_blind=proof.longest_uninspected)
        return status_of(known, member, self.settings)

    def known(self, tally: Tally, proof: Proof) -> VerdictInputs:
        sensor, history, figures = self.sensor.state, self.history, dict(vars(tally))
        if sensor.missed:
            figures["dropped"] = tally.dropped | {"late": tally.dropped.get("late", 0) + sensor.missed}
            figures["faults"] = {"late": 1} | tally.faults
        since = max(proof.inspected_until, proof.since) + proof.offset
        return VerdictInputs(
            **figures,
            proof=proof,
            recounting=history.may_lack_motion,
            longest_blind=max(history.counter.faults.longest_blind(since), proof.longest_uninspected),
            time_base=self.sensor.record.state.time_base,
            clock_offset=self.clock_offset,
            repeats=self.sensor.timeline.state.repeats,
            set_aside=self.sensor.timeline.state.set_aside,
            struck=[
                {"start": s.start, "end": s.end, "by": s.by, "note": s.note} for s in history.plan.strikes
            ],
            rejected=sensor.rejected,
            last_rejection=sensor.last_rejection,
            active_faults=self.announcer.active_faults,
            notices=sensor.notices,
        )

    @property
    def verdict_is_stale(self) -> bool:
        """Whether something other than new cycles may have changed the verdict since it was announced."""
        return self._grounds != self._announced_with

    def announce_verdict(self, status: Status) -> None:
        self.announcer.verdict(status, at_once=self.verdict_is_stale)
        self._announced_with = self._grounds

    @property
    def _grounds(self) -> object:
        history = self.history
        return self.proof, history.recounts, history.counter.force.changes, self.sensor.stalled

    def _take(self, outcome: CountChanges) -> None:
        changes, installation = self.changes, self.installation
        if revision := outcome.revision:
            since = changes.rewritten_from
            changes.rewritten_from = revision.start if since is None else min(revision.start, since)
            changes.history = [point for point in changes.history if point.time < revision.start]
            self.announcer.damage_is_now(self.damage, self.settings)
        for point in outcome.history:
            if point.installation == installation:
                point = point._replace(damage=point.damage + self.uncounted_by(point.time))
                if point.samples and point.damage <= self.damage:
                    self.announcer.damage(point.time, point.damage, point.samples, self.settings)
            changes.history.append(point)
        if self.has_sensor:
            for fault in outcome.faults:
                self.announcer.fault(fault.kind, fault.end, fault.end - fault.start >= _LASTING)


def warm_up(like: Monitor) -> None:
    """Compile or load the kernels now, so that no real sample waits for that."""
    setup = like.sensor.setup
    mid_stroke = sum(setup.member.sensor.stroke or ()) / 2 / setup.member.sensor.factor
    trial = Monitor(SensorFeed(setup, Shelf()), Plan(Period(setup, setup)), setup.settings)
    trial.sensor.feed([Block(np.full(2000, mid_stroke), 1.0, 0.01, force=np.zeros(2000))], None)
    trial.sensor.saved()
