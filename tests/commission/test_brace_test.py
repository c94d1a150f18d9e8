"""A full-scale brace test, from its file through replay, Mosquitto and the agent into InfluxDB."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.agents import Agent, Client, brace, command, write_config
from tests.servers import wait_until
from tests.shared import shared_file

ROWS, FRACTURE_ROW = 34_100, 33_638
DAMAGE = pytest.approx(0.62091, abs=5e-6)  # by the rainflow package and an exact root finder
MEMBER = brace("PC160", unit="in", yield_length="176 in", yield_strain=0.251 / 176, gate="0 in")


def arguments(config):
    return shared_file("data/brb_PC160.csv"), "--config", config, "--column", "Deformation[in]"


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    config = write_config(tmp_path_factory.mktemp("assess"), [MEMBER])
    return json.loads(command("assess", *arguments(config), "--json").stdout)


def test_assess(assessed):
    assert (assessed["low_cycle_damage"], assessed["samples"]) == (DAMAGE, ROWS)
    assert (assessed["verdict"], assessed["dropped"]) == ("replace", {})


@pytest.mark.parametrize("killed", [False, True])
def test_live(tmp_path, mosquitto, influxdb, assessed, killed):
    database = f"brace_test_{killed}"
    influx = {"url": influxdb.url, "api": "v1", "database": database}
    config = write_config(tmp_path, [MEMBER], mqtt={"port": mosquitto.port}, influx=influx)
    influxdb.create_database(database)
    query = "SELECT * FROM shm_member WHERE member = 'PC160' ORDER BY time DESC LIMIT 1"

    with Client(mosquitto.port) as client, Agent(config) as agent, ThreadPoolExecutor(1) as pool:
        replay = pool.submit(command, "replay", *arguments(config), "--speed", 150 if killed else 0)
        if killed:
            wait_until(lambda: agent.status("PC160")["samples"] > 8_000, 60, "a part to be counted")
            agent.kill()
            assert agent.status("PC160")["samples"] < ROWS
            agent.start()
        assert replay.result().returncode == 0, replay.result().stderr
        status = agent.wait_for("PC160", samples=ROWS)
        (point,) = wait_until(
            lambda: [row for row in influxdb.query(database, query) if row["samples"] == ROWS], 30
        )
        wait_until(lambda: any(alert["level"] == "critical" for alert in client.alerts("damage")))

    assert "100 Hz" in replay.result().stderr
    assert point["damage"] == pytest.approx(assessed["damage"], rel=1e-9)
    assert (status["verdict"], status["dropped"], status["rejected"]) == ("replace", {}, 0)
    for name in ("damage", "max_range", "cumulative_inelastic", "energy_kj"):
        assert status[name] == pytest.approx(assessed[name], rel=1e-9), name
    assert status["fracture_sign"]["sample"] == assessed["fracture_sign"]["sample"]
    alerts = {alert["id"]: alert for alert in client.alerts("damage")}  # delivery is at least once
    assert [alert["level"] for alert in alerts.values()] == ["warning", "critical"]
    assert all(alert["samples"] < FRACTURE_ROW for alert in alerts.values())
