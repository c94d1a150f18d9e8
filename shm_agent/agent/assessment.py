"""A recording through the same monitors and site step as a live stream."""

from collections.abc import Container, Iterable, Mapping
from pathlib import Path

from shm_agent.common.samples import Block
from shm_agent.common.status import Status
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.sensor_feed import MOST_IN_MEMORY, SensorFeed
from shm_agent.publish.settings import NotifySettings
from shm_agent.settings import Settings
from shm_agent.site.site import Site
from shm_agent.store.store import Store

Rows = Iterable[Mapping[str, Block]]
"""For each stretch of a recording, its block for each sensor."""


def offline(settings: Settings, members: Container[str] | None = None) -> Settings:
    """A site of these members, or of all, which sends nothing."""
    kept = tuple(spec for spec in settings.members if members is None or spec.id in members)
    return settings.model_copy(update={"members": kept, "influx": None, "notify": NotifySettings()})


def assess(settings: Settings, rows: Rows) -> list[Status]:
    """Keeps only the newest of the record, so memory stays constant."""
    cap = max(MOST_IN_MEMORY / len(settings.sensors), MOST_IN_MEMORY / 12)
    channels = {spec.id: SensorFeed(settings.build(spec), spec, cap=cap) for spec in settings.sensors}
    monitors = {}
    for spec in settings.members:
        channel = channels[spec.sensor]
        monitors[spec.id] = Monitor(
            channel.member if spec.has_sensor else settings.build(spec), spec, channel, detail=False
        )
    site = Site(monitors, live=False)
    for blocks in rows:
        for member, block in blocks.items():
            monitors[member].feed([block])
            site.collect(member, 0.0)
        site.catch_up()
        for monitor in monitors.values():
            monitor.changes.clear()
            while (
                monitor.has_sensor and (time := monitor.history.due_for_sealing()) and site.is_settled(time)
            ):
                monitor.channel.record.seal(time)
    site.finish()
    return [monitor.status() for monitor in monitors.values()]


def assess_into(folder: Path, settings: Settings, rows: Rows) -> list[Status]:
    """Also leaves a state file in `folder`, from which a report can be drawn."""
    from shm_agent.agent.site_runner import SiteRunner

    with Store.for_counting(folder) as store:
        station = SiteRunner(settings.model_copy(update={"roll_up_after": 1e300}), store, live=False)
        for blocks in rows:
            for member, block in blocks.items():
                station.feed(member, [block], None, 0.0)
            station.site.catch_up()
            station.commit(0.0)
            while station.work():
                pass
        station.site.finish()
        return list(station.commit(0.0, final=True).values())
