import shutil

import pytest

from shm_agent.agent.site_runner import SiteRunner
from shm_agent.settings import load_settings
from shm_agent.store.store import Store
from tests.fatigue.test_high_cycle import peer_damage
from tests.store.test_formats import FIRST, FOLDER, SECOND


def test_a_released_history_gets_its_high_cycle_sum_from_its_histogram(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(FOLDER / "state.db", tmp_path / "state")
    shutil.copy(FOLDER / "agent.toml", tmp_path)
    settings = load_settings(tmp_path / "agent.toml")
    with Store.for_counting(settings.state_dir) as store:
        runner = SiteRunner(settings, store)
        statuses = {name: runner.monitors[name].status() for name in ("open", "memory")}
    expected = peer_damage([value / 3800 for value in (*FIRST, *SECOND[:1500])])
    assert [status["high_cycle_damage"] for status in statuses.values()] == pytest.approx(
        [expected] * 2, 0.01
    )
