"""The running agent, against a real Mosquitto and a real InfluxDB."""

import json
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

from shm_agent.store.store import Store
from tests.agents import Agent, Client, brace, command, native, write_config
from tests.servers import Webhook, free_port, wait_until
from tests.signals import START, earthquake, quiet, saxey_damage


def test_an_earthquake_reaches_every_channel(tmp_path, mosquitto, influxdb):
    strong, mild = earthquake(peak=125), earthquake(peak=30, seed=2)
    influx = {"url": influxdb.url, "api": "v1", "database": "every_channel"}
    members = [brace("strong", warning=0.1, critical=0.2), brace("mild"), brace("dead")]
    with Webhook() as hook, Client(mosquitto.port) as client:
        config = write_config(
            tmp_path,
            members,
            mqtt={"port": mosquitto.port},
            influx=influx,
            notify={"urls": [hook.apprise_url]},
        )
        with Agent(config) as agent:
            wait_until(lambda: ("shm/lab/agent", "online") in client.heard)
            client.publish("sensors/dead", native(quiet(5)))
            for one, other in zip(native(strong), native(mild), strict=True):
                client.publish("sensors/strong", [one])
                client.publish("sensors/mild", [other])
            (summary,) = wait_until(lambda: client.alerts("site"), 30)
            (notice,) = wait_until(lambda: hook.messages, 30)
            assert agent.stop() == 0
        wait_until(lambda: client.heard[-1] == ("shm/lab/agent", "offline"))

    assert summary["verdicts"] == {"strong": "replace", "mild": "reuse", "dead": "insufficient-data"}
    assert notice["title"] == "lab: shaking, 1 replace, 1 insufficient-data, 1 reuse"
    assert "critical level" in notice["message"]
    assert len(hook.messages) == 1
    assert [alert["id"] for alert in client.alerts("damage")] == [
        "lab/strong/1/damage/warning",
        "lab/strong/1/damage/critical",
    ]
    assert {alert["member"] for alert in client.alerts("event")} == {"strong", "mild"}

    retained = json.loads(dict(client.heard)["shm/lab/strong/status"])
    printed = json.loads(command("status", "--config", config, "--json").stdout)["members"][0]
    assert retained == printed
    assert printed["damage"] == pytest.approx(saxey_damage(strong), rel=1e-5)
    query = "SELECT * FROM shm_member WHERE member = 'strong' AND site = 'lab' ORDER BY time DESC LIMIT 1"
    (point,) = influxdb.query("every_channel", query)
    assert (point["damage"], point["samples"]) == (printed["damage"], len(strong))
    assert point["time"] / 1e9 == pytest.approx(START + (len(strong) - 1) / 100, abs=1e-3)
    assert len(influxdb.query("every_channel", "SELECT * FROM shm_event")) == 2
    assert len(influxdb.query("every_channel", "SELECT * FROM shm_alert WHERE kind = 'damage'")) == 2
    health = influxdb.query("every_channel", "SELECT * FROM shm_agent")[0]
    assert {"lag_s", "outbox_depth", "rejected", "memory_mb", "disk_free_mb"} <= health.keys()


def test_bad_payloads_are_counted_logged_rarely_and_acknowledged(tmp_path, mosquitto):
    unreachable = {"url": f"http://127.0.0.1:{free_port()}", "api": "v1", "database": "shm"}
    mqtt = {"port": mosquitto.port, "protocol": "3.1.1"}
    config = write_config(tmp_path, [brace("a")], mqtt=mqtt, influx=unreachable)
    with Agent(config) as agent, Client(mosquitto.port) as client:
        client.publish("sensors/a", [b"\xff\x00", "{", '{"t": "x", "values": 3}', ""] * 25 + native(quiet(3)))
        status = agent.wait_for("a", samples=300)
    assert status["rejected"] == 100
    assert agent.log.count("rejected a message") == 1


def test_bare_numbers_count_once_across_a_kill(tmp_path, mosquitto):
    values = earthquake(peak=60)[1000:1900]
    config = write_config(tmp_path, [brace("a")], mqtt={"port": mosquitto.port})
    with Agent(config) as agent, Client(mosquitto.port) as client:
        client.publish("sensors/a", map(str, values[:500]))
        agent.kill()
        client.publish("sensors/a", map(str, values[500:]))
        agent.start()
        status = agent.wait_for("a", samples=len(values))
    assert status["damage"] == pytest.approx(saxey_damage(values), rel=1e-5)


def test_upkeep_while_it_runs(tmp_path, mosquitto):
    config = write_config(tmp_path, [brace("a")], mqtt={"port": mosquitto.port})
    values = earthquake(peak=60)
    messages = native(values)

    def member(*words):
        result = command("member", *words, "--config", config, "--by", "engineer")
        assert result.returncode == 0, result.stderr
        return agent.status("a")

    with Agent(config) as agent, Client(mosquitto.port) as client:
        client.publish("sensors/a", messages[:14] + messages[16:])
        before = agent.wait_for("a", samples=len(values) - 200, verdict="insufficient-data")
        settled = member("inspect", "a", "--assumed-damage", "0.05")
        assert (settled["verdict"], settled["damage"]) == ("reuse", pytest.approx(before["damage"] + 0.05))

        member("rezero", "a")
        client.publish("sensors/a", native(quiet(2) + 90, START + 50))
        rezeroed = agent.wait_for("a", samples=len(values))
        assert (rezeroed["damage"], rezeroed["events"]) == (pytest.approx(settled["damage"]), 1)

        assert member("replace", "a")["damage"] == 0
        client.publish("sensors/a", messages[-3:] + native(quiet(1), START + 52))
        assert agent.wait_for("a", samples=100)["installation"] == 2

        assert command("backup", tmp_path / "copy.db", "--config", config).returncode == 0
        assert "agent is running" in command("restore", tmp_path / "copy.db", "--config", config).stderr

    record = json.loads(command("audit", "--config", config, "--json").stdout)
    assert [(entry["action"], entry["by"]) for entry in record["audit"]] == [
        (action, "engineer") for action in ("inspect", "rezero", "replace")
    ]
    assert record["archive"][0]["damage"] == rezeroed["damage"]
    exported = command("export", "--event", 1, "--config", config).stdout.splitlines()
    assert exported[0] == '"time [s]","deformation [mm]"'
    assert np.ptp(np.loadtxt(exported[1:], delimiter=",")[:, 1]) == pytest.approx(before["max_range"] * 3800)


def test_systemd_hears_ready_and_the_watchdog_without_a_broker(tmp_path):
    config = write_config(tmp_path, [brace("a")], mqtt={"port": free_port()})
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"shm-test-{free_port()}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(120)
        agent = Agent(config, env={"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "1000000"}).start(wait=False)
        try:
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        finally:
            agent.kill()
    assert "cannot connect" in agent.log
    assert "online" not in agent.log


def test_alert_test_tries_each_channel(tmp_path, mosquitto):
    influx = {"url": f"http://127.0.0.1:{free_port()}", "api": "v1", "database": "shm"}
    with Webhook() as hook, Client(mosquitto.port) as client:
        config = write_config(
            tmp_path,
            [brace("a")],
            mqtt={"port": mosquitto.port},
            influx=influx,
            notify={"urls": [hook.apprise_url]},
        )
        result = command("alert", "test", "--config", config)
        assert wait_until(lambda: client.alerts("test"))
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["ok", "FAILED", "ok"]
    assert (result.returncode, len(hook.messages)) == (1, 1)
    assert not (tmp_path / "state").exists()


def test_a_request_that_is_hung_up_is_dropped_and_an_edited_config_is_taken_on(tmp_path, mosquitto):
    mqtt = {"port": mosquitto.port}
    config = write_config(tmp_path, [brace("a")], mqtt=mqtt)
    with Agent(config) as agent, Client(mosquitto.port) as client:
        client.publish("sensors/a", native(earthquake()))
        agent.wait_for("a", samples=5000)
        agent.process.send_signal(signal.SIGSTOP)
        words = [sys.executable, "-m", "shm_agent", "member", "replace", "a", "--config", config]
        with subprocess.Popen(words) as hung_up, Store.for_reading(agent.settings.state_dir) as store:
            wait_until(store.requests.oldest)
            hung_up.send_signal(signal.SIGHUP)
        agent.kill()
        agent.start()

        write_config(tmp_path, [brace("a", scale=2)], mqtt=mqtt)
        assert "was counted again" in command("member", "rescale", "a", "--config", config).stdout
        status = agent.status("a")
        assert (status["installation"], status["damage"]) == (
            1,
            pytest.approx(saxey_damage(2 * earthquake()), rel=1e-5),
        )
        write_config(tmp_path, [brace("a", yield_length="1900 mm")], mqtt=mqtt)
        assert command("member", "replace", "a", "--config", config).returncode == 0
        client.publish("sensors/a", native(earthquake(), START + 50))
        status = agent.wait_for("a", installation=2, samples=5000)
    assert status["damage"] == pytest.approx(saxey_damage(earthquake(), 1900), rel=1e-5)
    assert not list(agent.settings.state_dir.glob("request-*"))
