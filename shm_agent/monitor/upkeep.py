"""What people do to a member. Each function returns a sentence for the audit trail."""

import math

from msgspec.structs import replace

from shm_agent.common.errors import ShmError
from shm_agent.common.records import HistoryPoint
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.words import listed, moment
from shm_agent.monitor.findings import AssumedDamage, ShakingFinding
from shm_agent.monitor.monitor import Monitor
from shm_agent.record.record import SensorRecord, Strike, UpkeepMark


def sensors_record(monitor: Monitor) -> SensorRecord:
    if partner := monitor.member.estimated_from:
        raise ShmError(f'member "{monitor.member.id}" has no sensor; do this to its partner "{partner}"')
    return monitor.channel.record


def pause(monitor: Monitor, unheard: float) -> str:
    """The sensor has yet to send the last `unheard` seconds, which lie before the pause."""
    record = sensors_record(monitor)
    monitor.channel.timeline.release()
    record.mark(UpkeepMark(record.end + unheard, "pause"))
    monitor.announcer.fault("gap", monitor.time or 0.0)
    return "Counting was paused for work on the sensor."


def rezero(monitor: Monitor, unheard: float) -> str:
    """The member has not moved, so the next reading stands for the same deformation as the last."""
    record, counter = sensors_record(monitor), monitor.history.counter
    monitor.channel.timeline.release()
    if counter.sifter.state.paused_at is not None:
        monitor.note_loss()
    record.mark(UpkeepMark(record.end + unheard, "rezero"))
    counter.catch_up()
    deformation = 1e3 * counter.ledger.deformation(counter.motion.now.value)
    return f"The sensor was re-zeroed: its next reading stands for a deformation of {deformation:.2f} mm."


def strike(monitor: Monitor, start: float, end: float, by: str, note: str) -> str:
    record, name = sensors_record(monitor), monitor.member.id
    end, count = min(end, record.end), _samples_in(record, start, end)
    if start <= monitor.history.floor:
        raise ShmError(
            f'the history of member "{name}" is sealed up to {moment(monitor.history.floor)}; '
            "only later samples can be struck"
        )
    if not count:
        raise ShmError(f'member "{name}" has no samples in that time; times are UTC unless they name a zone')
    record.state.strikes = sorted(
        [*_outside(record.state.strikes, start, end), Strike(start, end, by, note)],
        key=lambda each: each.start,
    )
    record.revised(start, end)
    return f"The samples from {moment(start)} to {moment(end)} were struck: {count:,}."


def unstrike(monitor: Monitor, start: float, end: float) -> str:
    record = sensors_record(monitor)
    start = max(start, math.nextafter(monitor.history.floor, ALWAYS))
    touched = [each for each in record.state.strikes if each.start <= end and each.end >= start]
    if not touched:
        raise ShmError(
            f'member "{monitor.member.id}" has no struck samples in that time that are not yet sealed'
        )
    start, end = max(start, touched[0].start), min(end, touched[-1].end)
    count = sum(_samples_in(record, max(start, each.start), min(end, each.end)) for each in touched)
    record.state.strikes = _outside(record.state.strikes, start, end)
    record.revised(start, end)
    return f"The samples from {moment(start)} to {moment(end)} count again: {count:,}."


def _samples_in(record: SensorRecord, start: float, end: float) -> int:
    parts = (stretch.between(math.nextafter(start, NEVER), end) for stretch in record.read(start, end))
    return sum(part.count for part in parts if part)


def _outside(strikes: list[Strike], start: float, end: float) -> list[Strike]:
    """What is left of them beside this time."""
    before, after = math.nextafter(start, NEVER), math.nextafter(end, ALWAYS)
    parts = (
        part
        for each in strikes
        for part in (replace(each, end=min(each.end, before)), replace(each, start=max(each.start, after)))
    )
    return [part for part in parts if part.start <= part.end]


def doubts_about(monitor: Monitor, event: int | None) -> list[ShakingFinding]:
    doubts = monitor.findings.doubts
    found = [doubt for doubt in doubts if event in (None, doubt.event)]
    if event is not None and not found:
        numbers = listed([*dict.fromkeys(str(doubt.event) for doubt in doubts if doubt.event)]) or "none"
        raise ShmError(f'member "{monitor.member.id}" has no doubt about event {event}; in doubt: {numbers}')
    return found


def record_inspection(
    monitor: Monitor, doubts: list[ShakingFinding], until: float | None, assumed_damage: float
) -> str:
    """Settle these doubts, or everything `until` a time. The assumed damage is part of the newest of them."""
    findings = monitor.findings
    parts = [*dict.fromkeys(_words_for(doubt) for doubt in doubts)]
    if until is not None:
        parts += ["a time in which the site was blind"] * bool(findings.blind)
        parts += ["the time since the backup"] * findings.state.restored
        until = max([until, *(doubt.end for doubt in doubts), *(each.end for each in findings.blind)])
    findings.settle(doubts, until)
    for doubt in doubts:
        for event in monitor.history.events(doubt.start, doubt.end):
            if event.doubted:
                event.settled, event.doubted = True, False
                monitor.shelves.events.put(event)
    time = monitor.time or 0.0
    if assumed_damage:
        newest = doubts[-1] if doubts else ShakingFinding(time, time)
        findings.state.assumed.append(AssumedDamage(time, assumed_damage, newest.event, newest.event_damage))
        if monitor.time is not None:
            monitor.changes.history.append(HistoryPoint(time, monitor.damage))
    monitor.news = True
    outcome = f"settled {listed(parts)}" if parts else "found no doubt to settle"
    added = f" and added an assumed damage of {assumed_damage:g}" * bool(assumed_damage)
    return f"An inspection {outcome}{added}."


def _words_for(doubt: ShakingFinding) -> str:
    if doubt.cause == "earlier":
        return "all earlier events"
    return f"event {doubt.event}" if doubt.event else "a shaking that it did not record"
