"""How the cost grows with members and with history: counting and committing, without the network."""

import itertools
import logging
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, show
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.samples import Block
from shm_agent.settings import load_settings
from shm_agent.store.store import Store
from tests.agents import brace, write_config
from tests.signals import START, earthquake, quiet

ROUNDS = 9
DAY = 86_400
STREAM = np.r_[earthquake(peak=3), quiet(70)].reshape(-1, 100).tolist()


class Site:
    def __init__(self, folder, members):
        influx = {"url": "http://127.0.0.1:8086", "database": "shm"}  # only the outbox is filled
        settings = load_settings(
            write_config(folder, [brace(f"m{n}") for n in range(members)], influx=influx)
        )
        settings.state_dir.mkdir()
        self.runner = SiteRunner(settings, Store.for_counting(settings.state_dir))
        self.time = START

    def age(self, days):
        """Each day has a thermal cycle, a small event with a spike in it, and a gap."""
        random = np.random.default_rng(0)
        for day in range(days):
            values = earthquake(peak=random.uniform(1, 6), seed=day) + random.uniform(-1, 1)
            values[1500] += 80
            self.time += DAY
            for member in self.runner.monitors:
                self.runner.feed(member, [Block(values, self.time, 0.01)], self.time, self.time)
            for later in (5, 10):
                self.runner.tick(self.time + later, listening=False)
            self.runner.commit(self.time)
        self.time += 50
        return self

    def seconds_for_two_minutes(self):
        """Processor time for two minutes of messages with one event, committed as the service would."""
        runner, began = self.runner, time.process_time()
        for second, values in enumerate(STREAM, 1):
            for member in runner.monitors:
                runner.feed(member, [Block(values, self.time, 0.01)], self.time, self.time)
            runner.tick(self.time)
            if runner.urgent or runner.site.shaking or second % 30 == 0:
                runner.commit(self.time)
            self.time += 1
        return time.process_time() - began


def _ratio(larger, smaller):
    rounds = [(larger.seconds_for_two_minutes(), smaller.seconds_for_two_minutes()) for _ in range(ROUNDS)]
    large, small = np.min(rounds, axis=0)
    return large / small, f"{1e3 * large:.0f} and {1e3 * small:.0f} ms"


def measure() -> list[Figure]:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        folders = (Path(name, str(number)) for number in itertools.count())
        members, members_detail = _ratio(Site(next(folders), 160), Site(next(folders), 16))

        def seconds_to_age(site, days):
            began = time.process_time()
            site.age(days)
            return time.process_time() - began

        old, young = Site(next(folders), 4), Site(next(folders), 4)
        decade, year = seconds_to_age(old, 3650), seconds_to_age(young, 365)
        late, late_detail = _ratio(old, Site(next(folders), 4).age(1))
    return [
        Figure("Counting and committing alone, 160 members over 16", members, "×", 10, False, members_detail),
        Figure(
            "Cost of ten years of daily events over one",
            decade / year,
            "×",
            10,
            False,
            f"{decade:.1f} and {year:.2f} s",
        ),
        Figure("Cost of a sample in year ten over day one", late, "×", 1, False, late_detail),
    ]


if __name__ == "__main__":
    show(measure())
