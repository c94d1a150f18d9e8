"""Gathers the facts from a monitor's parts."""

from typing import TYPE_CHECKING

from shm_agent.common.faults import BLINDING, FaultKind
from shm_agent.monitor.facts import Doubt, Facts

if TYPE_CHECKING:
    from shm_agent.monitor.monitor import Monitor


def facts_of(monitor: "Monitor") -> Facts:
    tally, motion, events, faults = (
        monitor.tally,
        monitor.motion.now,
        monitor.events.state,
        monitor.faults.state,
    )
    current = events.current
    in_events = events.total_damage + (current.damage_added if current else 0.0)
    return Facts(
        damage=tally.damage,
        installation=monitor.state.installation,
        time_base=monitor.state.time_base,
        time=monitor.time,
        samples=tally.samples,
        repeats=monitor.timeline.repeats,
        rejected=monitor.state.rejected,
        last_rejection=monitor.state.last_rejection,
        max_range=tally.max_range,
        cumulative_inelastic=tally.cumulative_inelastic,
        highest_strain=tally.strain(motion.highest),
        lowest_strain=tally.strain(motion.lowest),
        residual_strain=tally.strain(motion.rest),
        highest=tally.deformation(motion.highest),
        lowest=tally.deformation(motion.lowest),
        residual=tally.deformation(motion.rest),
        force=monitor.force.facts(),
        events=events.count,
        worst_event=max(events.worst_damage, current.damage_added if current else 0.0),
        background_damage=max(0.0, tally.miner.damage + tally.state.carried - in_events),
        quiet_seconds=motion.quiet_seconds,
        prior_damage=tally.state.prior,
        carried_damage=tally.state.carried,
        assumed_damage=tally.state.assumed,
        in_event=current is not None,
        still_shaking=monitor.state.time_base != "rows" and motion.cut_short,
        doubts=_doubts(monitor),
        restored=faults.restored,
        longest_blind=faults.longest_blind,
        spacing=monitor.faults.spacing,
        paused=monitor.state.paused,
        dropped=faults.dropped,
        faults=faults.counts,
        active_faults=monitor.faults.active,
        notices=monitor.state.notices,
    )


def _doubts(monitor: "Monitor") -> list[Doubt]:
    events = monitor.events.state
    doubts = [Doubt(event.number, event.start, event.faults, event.recorded) for event in events.doubts]
    if older := events.older_doubts:
        doubts.insert(0, Doubt(None, older.start, older.faults, and_earlier=True))
    if event := events.current:
        fell_silent: list[FaultKind] = (
            ["silent"] if monitor.state.silent and monitor.motion.now.strong else []
        )
        if faults := event.faults + fell_silent:
            doubts.append(Doubt(event.number, event.start, faults))
    for watch in events.watches:
        explained = any(d.start >= watch.start and not BLINDING.isdisjoint(d.faults) for d in doubts)
        if not explained and (
            faults := monitor.events.blind_spots(watch, monitor.motion.now, monitor.faults.spacing)
        ):
            doubts.append(Doubt(None, watch.start, faults, recorded=False))
    return doubts
