"""A recording through the same monitors and site step as a live stream."""

from collections.abc import Container, Iterable, Mapping
from pathlib import Path

from shm_agent.agent.roster import pairs_of, setups_of
from shm_agent.common.samples import Block
from shm_agent.common.status import Status
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.plan import Period, Plan
from shm_agent.monitor.sensor_feed import MOST_IN_MEMORY, SensorFeed
from shm_agent.publish.settings import NotifySettings
from shm_agent.settings import Settings
from shm_agent.site.config_history import ConfigHistory, Posting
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
    setups = setups_of(settings)
    sensors = {spec.id: SensorFeed(setups[spec.id], cap=cap) for spec in settings.sensors}
    monitors = {
        spec.id: Monitor(sensors[spec.sensor], Plan(Period(setups[spec.id], setups[spec.sensor])), spec)
        for spec in settings.members
    }
    config = ConfigHistory(
        {name: Posting(setup.config) for name, setup in setups.items()}, pairs_of(settings)
    )
    site = Site(monitors, config, live=False)
    for blocks in rows:
        for member, block in blocks.items():
            sensors[member].feed([block], None)
            site.collect(member, 0.0)
        site.catch_up()
        for monitor in monitors.values():
            monitor.discard_output()
            while (
                monitor.has_sensor and (time := monitor.history.due_for_sealing()) and site.is_settled(time)
            ):
                monitor.sensor.seal(time)
    site.finish()
    return [monitor.status() for monitor in monitors.values()]


def assess_into(folder: Path, settings: Settings, rows: Rows) -> list[Status]:
    """Also leaves a state file in `folder`, from which a report can be drawn."""
    from shm_agent.agent.site_runner import SiteRunner

    with Store.for_counting(folder) as store:
        runner = SiteRunner(settings.model_copy(update={"roll_up_after": 1e300}), store, live=False)
        for blocks in rows:
            for member, block in blocks.items():
                runner.feed(member, [block], None, 0.0)
            runner.site.catch_up()
            runner.commit(0.0)
            while runner.work():
                pass
        runner.site.finish()
        runner.also_write(lambda: store.put("recording", True))
        statuses = runner.commit_all(0.0)
        return [statuses[spec.id] for spec in settings.members]
