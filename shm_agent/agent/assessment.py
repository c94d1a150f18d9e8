"""A recording through the same monitor as a live stream."""

from collections.abc import Iterable
from pathlib import Path

from shm_agent.common.samples import Block
from shm_agent.members.build import build_member
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.status import Status
from shm_agent.settings import MemberSettings
from shm_agent.store.store import Store


def assess(spec: MemberSettings, blocks: Iterable[Block]) -> Status:
    """Keeps nothing but the result, so memory stays constant."""
    monitor = Monitor(build_member(spec), spec, detail=False)
    for block in blocks:
        monitor.feed([block])
        monitor.changes.clear()
    monitor.finish()
    return monitor.status()


def assess_into(folder: Path, spec: MemberSettings, blocks: Iterable[Block], waveform_cap: float) -> Status:
    """Also leaves a state file in `folder`, from which a report can be drawn."""
    monitor = Monitor(build_member(spec), spec)
    with Store.for_counting(folder) as store:

        def save() -> None:
            with store.transaction():
                store.save(spec.id, monitor.saved(), monitor.status(), with_histogram=True)
                store.journal.add(spec.id, monitor.state.installation, monitor.changes)
                store.waveforms.add(spec.id, monitor.changes)
                store.waveforms.keep_under(waveform_cap)
            monitor.changes.clear()

        for block in blocks:
            monitor.feed([block])
            save()
        monitor.finish()
        save()
    return monitor.status()
