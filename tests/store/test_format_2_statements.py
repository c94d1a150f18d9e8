"""What people told 0.2.0, and what it found, outlasts the migration. Never rewrite formats/2-spoken.

0.2.0 wrote that file, and the statuses in it are the expected values. An earthquake was reported at 40 s, in
which nothing moved. In a real one at 160 s:

- `sound` and `sealed` recorded all of it, and `sealed` was then sealed.
- `filled` lost two seconds, which were filled from its partner.
- `inspected` lost 17 s, and was inspected with an assumed damage of 0.02.
- `replaced` fell silent in it and `dead` showed nothing. Both were replaced.
- `twin` reads the sensor of `dead`.

The whole site was then dark for three minutes, and was said to have been calm.
"""

import json
import shutil

import pytest

from shm_agent.agent.actions import apply
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.settings import load_settings
from shm_agent.store.requests import Request
from shm_agent.store.store import Store
from tests.agents import command
from tests.store.test_formats import FOLDER, opened, rows

EVENTS = "(SELECT member, number, installation, start, end FROM events ORDER BY member, number)"


@pytest.fixture
def config(tmp_path):
    return opened(tmp_path, "2-spoken")


@pytest.fixture
def original(tmp_path):
    return shutil.copy(FOLDER.with_name("2-spoken") / "state.db", tmp_path / "original.db")


def migrated(config):
    settings = load_settings(config)
    with Store.for_counting(settings.state_dir) as store:
        SiteRunner(settings, store).wind_up()
    return settings.state_dir / "state.db"


def test_every_verdict_stays_and_damage_gains_only_what_the_high_cycle_curve_adds(config, original):
    with Store(original, as_it_is=True) as old, Store(migrated(config)) as new:
        before, after = old.statuses(), new.statuses()
    assert {name: each["verdict"] for name, each in after.items() if each["verdict"] != "reuse"} == {
        "twin": "insufficient-data"
    }
    for name, status in before.items():
        kept = ("verdict", "lower_bound", "installation", "estimated")
        assert {key: after[name][key] for key in kept} == {key: status[key] for key in kept}, name
        assert after[name]["low_cycle_damage"] == pytest.approx(status["damage"], rel=1e-3, abs=1e-6), name
        assert (
            0 <= after[name]["damage"] - after[name]["low_cycle_damage"] <= (status["high_cycle_damage"] or 0)
        )


def test_event_numbers_alerts_and_the_audit_trail_survive(config, original):
    state = migrated(config)
    numbers = ({row[:3] for row in rows(path, EVENTS)} for path in (original, state))
    # The two events either side of the 17 s that `inspected` lost are now one.
    assert next(numbers) - next(numbers) == {("inspected", 2, 1)}
    assert rows(state, "outbox") == rows(original, "outbox") != []
    before, after = ([json.loads(text) for (text,) in rows(path, "audit")] for path in (original, state))
    assert after == [entry | {"number": number} for number, entry in enumerate(before, 1)]
    assert rows(state.with_name("state-format-2.db"), "members") == rows(original, "members")


@pytest.mark.parametrize("migrate", [False, True])
def test_it_is_verified_and_explained_before_and_after_it_is_migrated(config, migrate):
    if migrate:
        migrated(config)
    assert command("verify", "-c", config).returncode == 0
    explained = json.loads(command("explain", "twin", "--json", "-c", config).stdout)
    assert ([each["evidence"] for each in explained["earthquakes"]][-1], explained["others"]) == (
        "missing",
        [],
    )
    assert rows(config.parent / "state/state.db", "pragma_user_version") == [(3 if migrate else 2,)]


def test_an_inherited_doubt_is_settled_by_an_inspection_and_what_was_said_before_stays(config):
    settings = load_settings(config)
    with Store.for_counting(settings.state_dir) as store:
        runner = SiteRunner(settings, store)
        runner.wind_up()
        refused = apply(runner, Request("undo", statement=2))
        assert (refused.done, "earlier release" in refused.message) == (False, True)
        assert apply(runner, Request("inspect", "twin", assumed_damage=0.05)).done
        runner.wind_up()
        status = store.statuses()["twin"]
        assert (status["verdict"], status["damage"]) == ("reuse", pytest.approx(0.05, abs=1e-5))
