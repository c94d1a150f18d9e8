"""TLS and logins against a real Mosquitto and a real InfluxDB, and where the secrets do not end up."""

import base64

import pytest

from shm_agent.commission.check import check
from shm_agent.commission.replay import replay
from shm_agent.common.samples import Block
from shm_agent.settings import load_settings
from tests.agents import Agent, brace, command, write_config
from tests.servers import InfluxDB, Mosquitto, Webhook, free_port, make_certificates, wait_until
from tests.signals import earthquake

MQTT_SECRET, INFLUX_SECRET, HOOK_SECRET = "mqtt-hunter2", "influx-hunter2", "hook-hunter2"
LOGIN = {"username": "agent", "password": MQTT_SECRET}
QUAKE = earthquake(peak=125)


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="module")
def misnamed(tls):
    """Signed by the trusted authority, but for another name than 127.0.0.1."""
    return type(tls)(**vars(tls) | {"server_cert": tls.client_cert, "server_key": tls.client_key})


@pytest.fixture(scope="module")
def broker(tmp_path_factory, tls):
    with Mosquitto(tmp_path_factory.mktemp("broker"), tls=tls, users={"agent": MQTT_SECRET}) as server:
        yield server


@pytest.fixture(scope="module")
def https(tmp_path_factory, tls):
    with InfluxDB(tmp_path_factory.mktemp("https"), tls=tls, auth=("admin", INFLUX_SECRET)) as server:
        yield server


def shake(agent):
    settings = agent.settings
    replay(settings, settings.members[0], [Block(QUAKE)], start="now", speed=0, notice=print)
    return agent.wait_for("a", samples=len(QUAKE))


def finding(folder, name, **tables):
    config = write_config(folder, [brace("a")], **{"mqtt": {"port": free_port()}} | tables)
    checked = check(load_settings(config), config, 0, lambda finding: None)
    (found,) = [f"{each.result}: {each.message}" for each in checked.checks if each.name == name]
    assert "hunter2" not in found
    return found


def test_passwords_over_tls_and_no_secret_anywhere(tmp_path, tls, broker, https):
    url = https.url.replace("://", f"://admin:{INFLUX_SECRET}@")
    with Webhook([401] * 20) as hook:  # refused, so the notice stays in the state and the failure is logged
        config = write_config(
            tmp_path,
            [brace("a")],
            mqtt={"port": broker.port, "ca_file": tls.ca, **LOGIN},
            influx={"url": url, "database": "secure", "ca_file": tls.ca},
            notify={"urls": [f"json://user:{HOOK_SECRET}@127.0.0.1:{hook.port}/{HOOK_SECRET}"]},
        )
        https.create_database("secure")
        with Agent(config) as agent:
            shake(agent)
            query = f"SELECT * FROM shm_member WHERE samples = {len(QUAKE)}"
            wait_until(lambda: https.query("secure", query), 30)
            agent.wait_for_log("HTTP 401", timeout=30)
            results = [
                command(*words, "--config", config)
                for words in (["check", "--listen", 0], ["status"], ["status", "--json"])
            ]
    assert [result.returncode for result in results] == [0, 0, 0]
    assert "over TLS" in results[0].stdout
    places = [agent.log.encode(), *((result.stdout + result.stderr).encode() for result in results)]
    places += [file.read_bytes() for file in (tmp_path / "state").rglob("*") if file.is_file()]
    for secret in (b"hunter2", base64.b64encode(f"admin:{INFLUX_SECRET}".encode())):
        assert not any(secret in place for place in places)


def test_a_client_certificate(tmp_path, tls):
    with Mosquitto(tmp_path / "broker", tls=tls, client_certs=True) as broker:
        mqtt = {"port": broker.port, "ca_file": tls.ca}
        without = finding(tmp_path, "mqtt", mqtt=mqtt)
        assert without.startswith("failed")
        assert "client certificate" in without
        mqtt |= {"cert_file": tls.client_cert, "key_file": tls.client_key}
        with Agent(write_config(tmp_path, [brace("a")], mqtt=mqtt)) as agent:
            assert shake(agent)["damage"] > 0


def test_the_agent_refuses_what_it_cannot_trust(tmp_path, misnamed, https):
    with Mosquitto(tmp_path / "broker", tls=misnamed, users={"agent": MQTT_SECRET}) as broker:
        mqtt = {"port": broker.port, "ca_file": misnamed.ca, **LOGIN}
        influx = {"url": https.url, "database": "untrusted", "username": "admin", "password": INFLUX_SECRET}
        agent = Agent(write_config(tmp_path, [brace("a", prior_damage=0.4)], mqtt=mqtt, influx=influx))
        try:
            agent.start(wait=False).wait_for_log("certificate is not trusted (IP address mismatch")
            agent.wait_for_log(f"cannot reach {https.url}")
        finally:
            agent.kill()
        assert "New client connected" not in broker.log.read_text()
    assert "online" not in agent.log
    assert "hunter2" not in agent.log
    assert "untrusted" not in str(https.query("", "SHOW DATABASES"))


def test_the_brokers_certificate_and_password(tmp_path, tls, broker):
    mqtt = {"port": broker.port, "tls": True, **LOGIN}
    assert "certificate is not trusted" in finding(tmp_path, "mqtt", mqtt=mqtt)
    assert finding(tmp_path, "mqtt", mqtt=mqtt | {"verify": False}).startswith("warning")
    wrong = mqtt | {"ca_file": tls.ca, "password": "wrong-hunter2"}
    assert "check username and password" in finding(tmp_path, "mqtt", mqtt=wrong)
    assert "ca_file: cannot use" in finding(tmp_path, "mqtt", mqtt=mqtt | {"ca_file": "absent.crt"})


def test_influxdbs_certificate_and_password(tmp_path, tls, misnamed, https):
    influx = {"url": https.url, "database": "secure", "username": "admin", "password": "wrong-hunter2"}
    assert "certificate" in finding(tmp_path, "influx", influx=influx)
    assert "401" in finding(tmp_path, "influx", influx=influx | {"ca_file": tls.ca})
    with Webhook(tls=misnamed) as impostor:
        found = finding(tmp_path, "influx", influx=influx | {"url": impostor.url, "ca_file": tls.ca})
    assert found.startswith("failed")
    assert impostor.requests == []
