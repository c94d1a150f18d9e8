"""Gathers what the verdict needs from a member's parts."""

from shm_agent.common.faults import INTERFERENCE, FaultKind
from shm_agent.common.shelf import NEVER
from shm_agent.members.member import Member
from shm_agent.monitor.findings import Findings
from shm_agent.monitor.history import MemberHistory
from shm_agent.monitor.ledger import Sums
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.monitor.verdict_inputs import Doubt, VerdictInputs


def inputs_of(
    member: Member,
    installation: int,
    channel: SensorFeed,
    history: MemberHistory,
    findings: Findings,
    active_faults: list[FaultKind],
) -> VerdictInputs:
    counter, record, said = history.counter, channel.record.state, findings.state
    ledger, motion, events, faults = counter.ledger, counter.motion.now, counter.state, counter.faults.state
    counted, current, stale = ledger.counted, events.current, history.state.stale
    assumed, spliced = findings.assumed, findings.added
    beside = ledger.state.prior + assumed + spliced
    yields = bool(current and counter.yields_in(current))
    background = counted.over(events.in_events.plus(counted.over(events.before) if yields else Sums()))
    longest_blind = counter.faults.longest_blind(said.vouched)
    if channel.state.silent and record.end > NEVER:
        longest_blind = max(longest_blind, record.end + channel.state.dark - max(record.end, said.vouched))
    dropped, kinds = dict(faults.dropped), dict(faults.counts)
    if channel.state.missed:
        dropped["late"], kinds["late"] = dropped.get("late", 0) + channel.state.missed, kinds.get("late", 1)
    return VerdictInputs(
        low_cycle=counted.low + beside,
        high_cycle=counted.high + beside if member.high_cycle else None,
        installation=installation,
        time_base=record.time_base,
        time=counter.time,
        samples=ledger.samples,
        repeats=channel.timeline.state.repeats,
        set_aside=channel.timeline.state.set_aside,
        struck=[{"start": s.start, "end": s.end, "by": s.by, "note": s.note} for s in record.strikes],
        clock_offset=findings.clock_offset,
        rejected=channel.state.rejected,
        last_rejection=channel.state.last_rejection,
        max_range=ledger.max_range,
        cumulative_inelastic=ledger.cumulative_inelastic,
        highest_strain=ledger.strain(motion.highest),
        lowest_strain=ledger.strain(motion.lowest),
        residual_strain=ledger.strain(motion.rest),
        highest=ledger.deformation(motion.highest),
        lowest=ledger.deformation(motion.lowest),
        residual=ledger.deformation(motion.rest),
        force=counter.force.facts(),
        events=events.count,
        worst_event=max(events.worst_damage, current.damage_added if current else 0.0, findings.worst_event),
        background=background,
        below_tested=ledger.miner.share_below(member.smallest_tested_range) if max(counted) > 1e-6 else 0.0,
        quiet_seconds=motion.quiet_seconds
        + events.elastic_seconds
        + (motion.time - current.start if current and not yields else 0.0),
        prior_damage=ledger.state.prior,
        carried_damage=ledger.state.carried,
        assumed_damage=assumed,
        spliced_damage=spliced,
        in_event=current is not None,
        still_shaking=counter.clocked and motion.cut_short and yields,
        doubts=[
            Doubt(each.event, each.start, each.faults, each.recorded, each.cause == "earlier", each.estimate)
            for each in findings.doubts
        ],
        site_blind=[(each.start, each.end) for each in findings.blind],
        warnings=list(said.warnings),
        recounting=bool(stale and stale.moved),
        inspected=said.vouched if said.vouched > NEVER else None,
        restored=said.restored,
        longest_blind=longest_blind,
        spacing=counter.sifter.spacing if channel.settings.logging == "continuous" else 0.0,
        paused=counter.sifter.state.paused_at is not None,
        dropped=dropped,
        faults=kinds,
        active_faults=active_faults,
        suggested_gate=max((f.value or 0.0 for f in faults.recent if f.kind in INTERFERENCE), default=None),
        notices=channel.state.notices,
    )
