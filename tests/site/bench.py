"""A site whose messages come when they would in life, so that the agent can compare clocks."""

from collections import defaultdict

import numpy as np

from shm_agent.common.samples import Block
from tests.agent.bench import Bench
from tests.signals import START


def messages(values, start=0.0, rate=100, *, times=None, clock=0.0, delays=0.0, every=1):
    """Pairs of an arrival and a block of `every` seconds. Times count from START, and `clock` is ahead."""
    times = start + np.arange(len(values)) / rate if times is None else np.asarray(times, float)
    batches, arrivals = ((when + 1e-6) // every * every + every for when in (times, times + delays))
    edges = np.flatnonzero((np.diff(batches) != 0) | (np.diff(arrivals) != 0)) + 1
    parts = zip([0, *edges], np.split(np.array(values, float), edges), np.split(times, edges), strict=True)
    return [
        (float(arrivals[at]), Block(part, times=START + clock + when))
        for at, part, when in parts
        if len(part)
    ]


class LiveSite(Bench):
    def deliver(self, until=0.0, /, **streams):
        """Each member's `messages`, and then let time pass up to `until`."""
        due = defaultdict(lambda: defaultdict(list))
        for member, stream in streams.items():
            for arrival, block in stream:
                due[max(arrival, self.now)][member].append(block)
        for arrival in sorted(due):
            self._wait(arrival)
            for member, blocks in due[arrival].items():
                self.runner.feed(member, blocks, START + arrival + 0.02, arrival)
            self._tick()
        self._wait(max(float(until), self.now))
        self._tick()
        self.settle()
        self._tick()
        return self

    def _wait(self, until):
        began = self.now
        while (step := max(3.0, (self.now - began) // 3)) < until - self.now:
            self.now += step
            self._tick()
        self.now = until

    def _tick(self):
        self.runner.tick(self.now)
        if self.runner.urgent:
            self.runner.commit(self.now)

    def verdicts(self):
        return {name: status["verdict"] for name, status in self.store.statuses().items()}

    def doubts(self):
        """The kinds of fault that cast doubt on each member."""
        monitors = self.runner.monitors.items()
        kinds = {name: {kind for case in m.proof.cases for kind in case.doubts} for name, m in monitors}
        return {name: found for name, found in kinds.items() if found}

    def titles(self):
        return [notice["title"] for notice in self.sent("notify")]
