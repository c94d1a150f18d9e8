"""Brings what a member's events say of themselves into line with the shakings and the member's proof.

No verdict rests on these labels. They are for `events`, the report, InfluxDB and the alerts.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from shm_agent.common.faults import BLINDING, each_once
from shm_agent.common.findings import Finding
from shm_agent.common.proof import Case, Proof
from shm_agent.common.records import Event
from shm_agent.monitor.counter import LEAD_IN
from shm_agent.monitor.history import ROUNDING
from shm_agent.monitor.monitor import Monitor
from shm_agent.site.shakings import Shaking

_RECENT = 120.0  # seconds after an event in which a changed verdict is announced as that event's


def events_in(monitor: Monitor, span: Shaking | Case, offset: float) -> list[Event]:
    return monitor.history.events(span.start + offset, span.end + offset)


def label_shaking(monitor: Monitor, shaking: Shaking) -> list[Event]:
    """Returns the member's recorded events in it."""
    offset, answer = shaking.offsets.get(monitor.sensor.id, 0.0), shaking.answers.get(monitor.sensor.id)
    events = [event for event in events_in(monitor, shaking, offset) if event.recorded]
    findings = answer.findings if answer else []
    for event in events:
        begins_here = event.start >= shaking.start + offset - ROUNDING
        quiet = not shaking.matters and not any(finding.doubtful for finding in findings)
        number = shaking.number if begins_here or event.site_event is None else event.site_event
        labelled = replace(event, site_event=number, routine=quiet and (begins_here or event.routine))
        if event.installation == monitor.installation:
            labelled = _with_findings(
                monitor, labelled, _findings_in(_cases_of(monitor.proof, event, offset))
            )
        elif not event.settled:
            labelled = _with_findings(monitor, labelled, findings)
        _put(monitor, event, labelled)
    return events


def label_case(monitor: Monitor, case: Case) -> None:
    """For a case that is new to the proof, has changed, or has left it."""
    proof = monitor.proof
    for event in events_in(monitor, case, proof.offset):
        cases = _cases_of(proof, event, proof.offset)
        if event.installation < monitor.installation:
            continue
        if event.recorded or any(each.event == event.number for each in cases):
            _put(monitor, event, _with_findings(monitor, event, _findings_in(cases)))
        else:
            monitor.shelves.events.drop(event)


def add_stand_in(monitor: Monitor, case: Case, offset: float) -> bool:
    """Gives a number to a shaking that left no usable samples here, unless its backlog may yet come."""
    if case.event is not None or not set(case.doubts) - {"silent", "restored"}:
        return False
    number, damage = monitor.history.new_number(), monitor.history.counter.ledger.damage
    event = Event(number, case.start + offset, case.end + offset, damage, open=False, recorded=False)
    event.site_event, event.installation = case.shaking, monitor.installation
    monitor.shelves.events.put(event)
    return True


def announce_events(monitor: Monitor, events: Sequence[Event], shaking: Shaking) -> None:
    """Each event that has ended in this shaking, or whose data has: once, and again with a new verdict."""
    end, newest = shaking.end + shaking.offsets.get(monitor.sensor.id, 0.0), monitor.time or 0.0
    for event in events:
        ended = (not event.open or monitor.stalled) and event.end <= end + ROUNDING
        present = event.installation == monitor.installation
        if ended and present and (event.verdict is None or event.end > newest - _RECENT):
            status, former = monitor.status(), event.verdict
            # People are told of an event only in a summary, and no other may follow.
            if shaking.told is not None:
                monitor.announce_verdict(status)
            monitor.announcer.event(event, status)
            if event.verdict != former:
                monitor.shelves.events.put(event)


def _cases_of(proof: Proof, event: Event, offset: float) -> list[Case]:
    return proof.cases_in(event.start - offset - ROUNDING, event.end - offset + ROUNDING)


def _findings_in(cases: Sequence[Case]) -> list[Finding]:
    return [finding for case in cases for finding in case.findings if finding.fault != "restored"]


def _with_findings(monitor: Monitor, event: Event, findings: Sequence[Finding]) -> Event:
    doubtful = [finding for finding in findings if finding.doubtful]
    if not (doubtful or event.faults):
        return replace(event, doubted=False, settled=False)
    own = monitor.shelves.faults.between(event.start - LEAD_IN, event.end) if event.recorded else []
    faults = each_once([*(fault.kind for fault in own), *(finding.fault for finding in doubtful)])
    doubted = any(finding.settled_by is None for finding in doubtful)
    routine = event.routine and not doubted and all(finding.fault not in BLINDING for finding in doubtful)
    return replace(
        event, faults=faults, doubted=doubted, settled=bool(doubtful) and not doubted, routine=routine
    )


def _put(monitor: Monitor, event: Event, labelled: Event) -> None:
    """In place, since an open event is the counter's own."""
    if labelled != event:
        for name in ("site_event", "routine", "faults", "doubted", "settled"):
            setattr(event, name, getattr(labelled, name))
        monitor.shelves.events.put(event)
