"""One member on the bench, as a site of its own, with its record in memory."""

import numpy as np

from shm_agent.common.samples import Block
from shm_agent.common.shelf import Shelf
from shm_agent.members.build import build_member
from shm_agent.monitor.history import Shelves
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.plan import Period, Plan
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.monitor.setup import Setup
from shm_agent.settings import MemberSettings
from shm_agent.site.config_history import ConfigHistory, Posting
from shm_agent.site.site import Site
from shm_agent.store.database import pack, unpack
from tests.agents import brace
from tests.signals import START

NOW = START + 3600


class Watched:
    """`stored` is what another one has left."""

    def __init__(self, spec, stored=None, live=True):
        saved, site, shelves, self._stretches, self._shakings = stored or (
            {},
            None,
            Shelves(),
            Shelf(),
            Shelf(),
        )
        self.member, self.settings = build_member(spec), spec
        setup = Setup.of(self.member, spec)
        sensor = SensorFeed(setup, self._stretches, saved=saved.get("sensor"), cap=1e12)
        self.monitor = Monitor(sensor, Plan(Period(setup, setup)), spec, shelves, saved)
        self.changes, self.now = self.monitor.changes, 0.0
        config = ConfigHistory({spec.id: Posting(setup.config)})
        self.site = Site({spec.id: self.monitor}, config, None, self._shakings, site, live=live)

    def feed(self, blocks, arrival=None):
        self.monitor.sensor.feed(blocks, arrival)
        self.step()

    def wait(self, idle):
        self.now += idle
        self.monitor.sensor.wait(idle)
        self.step()

    def step(self):
        self.site.collect(self.member.id, self.now)
        while self.site.busy:
            self.site.work(self.now)
        self.site.step(self.now)
        self.monitor.drawer.draw()
        if self.monitor.verdict_is_stale:
            self.site.announce(self.monitor)

    def finish(self):
        self.site.finish()

    def status(self):
        self.site.settle(self.now)
        return self.monitor.status()

    def stored(self):
        monitor = self.monitor
        saved = monitor.saved() | {"sensor": monitor.sensor.saved(), "histogram": monitor.history.histogram()}
        site = unpack(pack(self.site.saved()))
        return unpack(pack(saved)), site, monitor.shelves, self._stretches, self._shakings

    @property
    def time(self):
        return self.monitor.time

    @property
    def events(self):
        return self.monitor.history.events(-1e300, 1e300)


def monitor(saved=None, name="a", live=True, **keys):
    keys = {key: value for key, value in brace(name, **keys).items() if value is not None}
    return Watched(MemberSettings.model_validate(keys), saved, live)


def stored(watched):
    """As the store would give it back."""
    return watched.stored()


def restarted(watched):
    return Watched(watched.settings, watched.stored())


def blocks(values, start=START, size=100, step=0.01, force=None):
    return [
        Block(
            np.asarray(values[at : at + size], float).tolist(),
            start + at * step,
            step,
            force=None if force is None else force[at : at + size],
        )
        for at in range(0, len(values), size)
    ]


def live(stream, watched=None, **keys):
    """Feed one message at a time."""
    watched = watched or monitor(**keys)
    for block in stream:
        watched.feed([block], NOW)
    return watched


def recorded(values, times=None, force=None, **keys):
    watched = monitor(live=False, **keys)
    watched.feed([Block(np.array(values, float), times=times, force=force)])
    watched.finish()
    return watched


def seconds(values):
    return np.arange(len(values)) / 100


def alerts(watched, *kinds):
    return [alert for alert in watched.changes.alerts if alert.kind in kinds]
