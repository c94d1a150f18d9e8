"""No stream, however wild, stops a site from counting, storing and reporting."""

import json

import numpy as np
import pytest

from shm_agent.common.samples import Block
from shm_agent.monitor.history import MemberHistory
from shm_agent.report.write import write_report
from tests.agent.bench import Bench
from tests.agents import brace
from tests.monitor.rig import NOW
from tests.signals import START


def wild_block(random, time):
    size = int(random.choice([1, 1, 3, 40]))
    values = random.normal(0, random.choice([0, 0.02, 5, 80]), size).round(int(random.integers(0, 3)))
    if random.random() < 0.2:
        values[random.integers(size)] = random.choice([np.nan, np.inf, -1e308, 1e30, 500])
    force = random.normal(0, random.choice([1, 1e300]), size) if random.random() < 0.3 else None
    extras = {"force": force, "unit": random.choice([None, None, "in", "V"])}
    match random.integers(5):
        case 0:
            return Block(values.tolist(), **extras)
        case 1:
            return Block(values, times=time + np.sort(random.integers(0, 3, size)), **extras)
        case 2:
            return Block(values, times=time + random.normal(0, 0.1, size), **extras)
    return Block(values.tolist(), time, float(random.choice([1e-9, 0.01, 0.01, 900])), **extras)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3, 8))
def test_damage_falls_only_in_a_recount_and_the_status_stays_json(tmp_path, seed, monkeypatch):
    def revise(history, *span):
        damage[history.plan.present.own.config.model] = 0.0
        return original(history, *span)

    original = MemberHistory.revise
    monkeypatch.setattr(MemberHistory, "revise", revise)
    random = np.random.default_rng(seed)
    members = [brace("a"), brace("b", model="a36-swt", range=["-100 mm", "100 mm"])]
    bench = Bench(tmp_path, members, influx={"url": "http://127.0.0.1:1", "database": "shm"})
    time, damage = START, {"brb-saxey": 0.0, "a36-swt": 0.0}
    for step in range(150):
        time += random.choice([0, 0.01, 0.4, 0.4, 1, 20, -0.3, -30])
        stamp = random.choice([time] * 8 + [0.0, -1e9, 9e10])
        member = "ab"[step % 2]
        bench.runner.feed(member, [wild_block(random, stamp) for _ in range(2)], NOW + step, bench.now)
        bench.play(int(random.choice([1, 1, 1, 7])))
        if random.random() < 0.1:
            bench.restart()
        status = json.loads(json.dumps(bench.store.statuses()[member], allow_nan=False))
        assert status["damage"] >= damage[status["model"]] * (1 - 1e-9)
        assert status["samples"] == bench.runner.monitors[member].samples
        damage[status["model"]] = status["damage"]
    write_report(bench.settings, tmp_path / "report.html")
    assert len(json.loads((tmp_path / "report.json").read_text())["members"]) == 2
