"""Any mix of loss, repeats, reordering, restarts, imports, strikes and upkeep counts as sorted samples do."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from shm_agent.common.errors import ShmError
from tests.agent.bench import Bench
from tests.agents import brace
from tests.monitor.rig import NOW, blocks
from tests.signals import START, earthquake, saxey_damage

VALUES = earthquake(peak=60, before=12, after=21)
COUNT = len(VALUES)
TIMES = START + np.arange(COUNT) * 0.01
spans = st.tuples(st.integers(0, COUNT // 20 - 1), st.integers(1, 120)).map(
    lambda pair: (20 * pair[0], min(COUNT, 20 * (pair[0] + pair[1])))
)


class History(RuleBasedStateMachine):
    @initialize(gate=st.sampled_from(["0 mm", "0.2 mm"]))
    def start(self, gate):
        self.folder, self.gate, self.length = Path(tempfile.mkdtemp()), gate, 3800
        self.bench = Bench(self.folder, self.members())
        self.have, self.struck = np.zeros(COUNT, bool), np.zeros(COUNT, bool)
        self.unacknowledged, self.since = [], 0

    def members(self):
        return [brace("a", gate=self.gate, yield_length=f"{self.length} mm")]

    def teardown(self):
        if hasattr(self, "bench"):
            self.check()
            self.bench.store.connection.close()
            shutil.rmtree(self.folder)

    def deliver(self, messages):
        for message in messages:
            self.bench.runner.feed("a", message, NOW, self.bench.now)
        self.unacknowledged += messages

    @rule(span=spans, size=st.sampled_from([20, 100, 260]), order=st.randoms(), how=st.integers(0, 3))
    def send(self, span, size, order, how):
        first, stop = span
        stream = blocks(VALUES[first:stop], START + first * 0.01, size)
        kept = [index for index in range(len(stream)) if how != 1 or order.random() < 0.7]
        for index in kept:
            self.have[first + index * size : min(stop, first + (index + 1) * size)] = True
        if how == 2:
            order.shuffle(kept)
        self.deliver([[stream[index] for index in kept]] if how == 3 else [[stream[index]] for index in kept])

    @rule()
    def commit(self):
        self.bench.runner.commit(self.bench.now)
        self.unacknowledged = []

    @rule()
    def crash(self):
        again, self.unacknowledged = self.unacknowledged, []
        self.bench.restart()
        self.deliver(again)

    @rule(span=spans)
    def import_a_card(self, span):
        self.commit()
        self.bench.import_(TIMES[slice(*span)], a=VALUES[slice(*span)].round(12))
        # A strike holds for what the record had then, and not for what a later card adds.
        self.struck[slice(*span)] &= self.have[slice(*span)]
        self.have[slice(*span)] = True

    @precondition(lambda self: self.have.any())
    @rule(span=spans, running=st.booleans(), undo=st.booleans())
    def strike(self, span, running, undo):
        self.commit()
        first, stop = span[0], min(span[1], np.flatnonzero(self.have)[-1] + 1)
        between = {"start": START + first * 0.01 - 0.004, "end": START + span[1] * 0.01 - 0.006}
        try:
            self.bench.do("unstrike" if undo else "strike", "a", running, **between)
        except ShmError:
            return
        self.struck[max(first, self.since) : stop] = not undo

    @precondition(lambda self: self.have.any())
    @rule()
    def inspect(self):
        self.commit()
        self.bench.do("inspect", "a", running=False)

    @rule(length=st.sampled_from([3000, 3800]))
    def correct_the_config(self, length):
        self.commit()
        self.length = length
        self.bench.restart(self.members())

    @precondition(lambda self: self.have.any())
    @rule(running=st.booleans())
    def replace(self, running):
        self.commit()
        self.since = np.flatnonzero(self.have)[-1] + 1
        self.bench.do("replace", "a", running, at=START + self.since * 0.01 - 0.005)

    @rule()
    def check(self):
        self.bench.play(20)
        self.bench.settle()
        self.unacknowledged = []
        counted = VALUES[self.since :][(self.have & ~self.struck)[self.since :]]
        status = self.bench.status()
        assert status["samples"] == len(counted)
        # The peer has no gate, so it is compared where small cycles do not show.
        expected = saxey_damage(counted, self.length) if len(counted) > 2 else 0.0
        assert status["damage"] == pytest.approx(expected, rel=1e-6, abs=1e-9)
        if self.have.all() and not self.struck.any() and not self.since:
            assert not status["lower_bound"]


TestAnyHistory = History.TestCase
TestAnyHistory.settings = settings(max_examples=40, stateful_step_count=14, phases=[Phase.generate])
