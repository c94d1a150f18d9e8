"""A state file of each released format opens whole, and counts on. Never rewrite these files.

Format 1 was written with formats/1/agent.toml from the series in its `series.npz`:

- `gap` had the whole of `first` but for its 16th second, with `force`, so it is in doubt.
- `open` had `first` and then the first 15 s of `second`, so an event is open.
- `memory` had the same as `open` on a curve with stress memory.
- `replaced` had `first`, was replaced, and then had the first 5 s of `second`.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from shm_agent import DamageAccumulator, curve
from shm_agent.agent.station import Station
from shm_agent.settings import load_settings
from shm_agent.store.store import Store
from tests.agents import command
from tests.monitor.rig import NOW, blocks
from tests.signals import START, saxey_damage

FOLDER = Path(__file__).parent / "formats" / "1"
FIRST, SECOND, FORCE = (np.load(FOLDER / "series.npz")[name] for name in ("first", "second", "force"))


@pytest.fixture
def config(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(FOLDER / "state.db", tmp_path / "state")
    return Path(shutil.copy(FOLDER / "agent.toml", tmp_path))


def test_it_counts_on_where_it_stopped(config):
    settings = load_settings(config)
    with Store.for_counting(settings.state_dir) as store:
        alerts = [json.loads(entry.body)["id"] for entry in store.outbox.peek("mqtt", 100)]
        station = Station(settings, store)
        for member in ("open", "memory"):
            station.feed(member, blocks(SECOND, START + 50)[10:], NOW, 0)
        status = station.commit(0, final=True)

        both = np.r_[FIRST, SECOND]
        assert status["open"]["damage"] == pytest.approx(saxey_damage(both), rel=1e-5)
        assert (status["open"]["samples"], status["open"]["events"], status["open"]["in_event"]) == (
            10_000,
            2,
            False,
        )
        in_one_go = DamageAccumulator(curve("a36-swt", life_factor=0.1), gate=0.2, scale=1 / 3800)
        in_one_go.feed(both - both[0])
        assert status["memory"]["damage"] == pytest.approx(in_one_go.damage)

        kept = np.delete(np.arange(len(FIRST)), np.s_[1500:1600])
        assert status["gap"]["verdict"] == "insufficient-data"
        assert status["gap"]["energy_kj"] == pytest.approx(np.trapezoid(FORCE[kept], FIRST[kept]) / 1000)
        assert np.ptp(store.waveforms.load("open", 2).deformation) * 1000 == pytest.approx(np.ptp(SECOND))
        assert store.archived("replaced")[0]["damage"] == pytest.approx(saxey_damage(FIRST), rel=1e-5)
        assert [entry.action for entry in store.journal.audit()] == ["replace"]
        assert "lab/open/1/damage/warning" in alerts
        assert [json.loads(entry.body)["id"] for entry in store.outbox.peek("mqtt", 100)].count(
            "lab/open/1/damage/warning"
        ) == 1


def test_it_gives_a_status_and_a_report(config):
    status = json.loads(command("status", "--config", config, "--json").stdout)
    assert [member["samples"] for member in status["members"]] == [4900, 6500, 6500, 500]
    assert command("report", "--config", config, "-o", config.with_name("report.html")).returncode == 0
