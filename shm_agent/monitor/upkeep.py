"""What people do to a member. Each function returns a sentence for the audit trail."""

from dataclasses import replace
from typing import Any

from shm_agent.common.errors import ShmError
from shm_agent.common.words import listed
from shm_agent.members.member import Member
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.settings import MonitorSettings


def successor(member: Member, settings: MonitorSettings, old: dict[str, Any]) -> Monitor:
    """The monitor of a new member in an old one's place. It still knows which samples were counted."""
    before_its_time = [(watch["start"], watch["end"]) for watch in old["events"]["watches"]]
    inherited = {
        "monitor": {"installation": old["monitor"]["installation"] + 1},
        "timeline": old["timeline"],
        "events": {"numbered": old["events"]["numbered"], "settled": before_its_time},
    }
    # An unchanged prior_damage was the old member's.
    same_prior = member.prior_damage == old["count"]["tally"]["basis"]["prior_damage"]
    monitor = Monitor(replace(member, prior_damage=0.0) if same_prior else member, settings, inherited)
    monitor.tally.state.basis.prior_damage = member.prior_damage
    return monitor


def pause(monitor: Monitor) -> str:
    monitor.finish()
    monitor.state.paused = True
    monitor.faults.raise_alert("gap", monitor.time or 0.0)
    return "Counting was paused for work on the sensor."


def rezero(monitor: Monitor) -> str:
    """The member has not moved, so the next reading stands for the same deformation as the last."""
    monitor.finish()
    if monitor.state.paused:
        monitor.note_loss()
    monitor.state.paused = False
    monitor.screen.allow_jump()
    monitor.tally.rezero(monitor.motion.now.value)
    deformation = 1e3 * monitor.tally.deformation(monitor.motion.now.value)
    return f"The sensor was re-zeroed: its next reading stands for a deformation of {deformation:.2f} mm."


def record_inspection(monitor: Monitor, event: int | None, assumed_damage: float) -> str:
    """Settle one event's doubt, or every doubt. The assumed damage counts as part of the newest of them."""
    state = monitor.events.state
    if state.current and event in (None, state.current.number):
        if monitor.shaking:
            raise ShmError(f'member "{monitor.member.id}" is still in an event; try again when it has ended')
        monitor.finish()
    settled = [doubt for doubt in state.doubts if event in (None, doubt.number)]
    if event is not None and not settled:
        numbers = listed([str(doubt.number) for doubt in state.doubts]) or "none"
        raise ShmError(f'member "{monitor.member.id}" has no doubt about event {event}; in doubt: {numbers}')

    overlapping = [w for w in state.watches if any(d.start <= w.end and d.end >= w.start for d in settled)]
    watches = list(state.watches) if event is None else overlapping
    monitor.events.settle(settled, watches)
    parts = [f"event {doubt.number}" for doubt in settled]
    parts += ["a shaking that it did not record"] * (len(watches) > len(overlapping))
    if event is None:
        parts += ["all earlier events"] * (state.older_doubts is not None)
        state.older_doubts = None
        parts += ["the time since the backup"] * monitor.faults.state.restored
        monitor.faults.state.longest_blind, monitor.faults.state.restored = 0.0, False
    monitor.tally.state.assumed += assumed_damage
    state.worst_damage = max(
        state.worst_damage, assumed_damage + (settled[-1].damage_added if settled else 0.0)
    )
    monitor.announcer.damage(monitor.time or 0.0, monitor.tally)
    monitor.announcer.verdict(monitor.status(), at_once=True)
    outcome = f"settled {listed(parts)}" if parts else "found no doubt to settle"
    return f"An inspection {outcome}" + (
        f" and added an assumed damage of {assumed_damage:g}." if assumed_damage else "."
    )
