"""The files in deploy/mosquitto, with only their paths and ports changed, on a real Mosquitto."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from paho.mqtt import client as paho

from tests.agents import Agent, Client, brace, native, write_config
from tests.servers import Mosquitto, find_binary, free_port, make_certificates, wait_until
from tests.signals import earthquake, saxey_damage

SHIPPED = Path(__file__).parents[2] / "deploy/mosquitto"
USERS = ("shm-agent", "L1-north", "viewer")


class ShippedBroker(Mosquitto):
    """`ports` maps each port of the shipped files to the one that stands for it."""

    def __init__(self, folder, certificates, files, *, rules="shm.acl", site="pier-7", central=None):
        super().__init__(folder)
        self.ports = {"1883": self.port, "8883": free_port(), "8884": free_port()}
        shutil.copytree(certificates.ca.parent, self.folder / "certs")
        (self.folder / "shm.acl").write_text((SHIPPED / rules).read_text().replace("pier-7", site))
        passwords = self.folder / "shm.passwords"
        passwords.write_text("".join(f"{user}:{user}-secret\n" for user in USERS))
        subprocess.run([find_binary("mosquitto_passwd", "mosquitto"), "-U", passwords], check=True)
        text = "".join((SHIPPED / name).read_text() for name in files)
        text = text.replace("certs/site.", "certs/client.").replace("/etc/mosquitto", str(self.folder))
        text = re.sub(r"(?m)^listener (\d+)$", lambda port: f"listener {self.ports[port[1]]} 127.0.0.1", text)
        if central:
            text = text.replace("central.example.org:8884", f"127.0.0.1:{central.ports['8884']}")
        user = re.findall(r"user .*\n", self.config.read_text())
        start = "".join([*user, f"persistence_location {self.folder}/\n"])
        self.config.write_text(start + text.replace("pier-7", site))


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture
def broker(tmp_path, certificates):
    with ShippedBroker(tmp_path / "broker", certificates, ["shm.conf", "tls.conf"]) as server:
        yield server


def login(broker, user, listen=None):
    return Client(broker.port, listen, lambda client: client.username_pw_set(user, f"{user}-secret"))


class ControlRoom(Client):
    """A viewer with a lasting session, so that it misses nothing while it reconnects."""

    def __init__(self, broker):
        super().__init__(broker.port)
        lasting = paho.Client(paho.CallbackAPIVersion.VERSION2, "control-room", clean_session=False)
        for callback in ("on_connect", "on_subscribe", "on_message"):
            setattr(lasting, callback, getattr(self.paho, callback))
        self.paho.disconnect()
        self.paho = lasting
        lasting.username_pw_set("viewer", "viewer-secret")
        lasting.reconnect_delay_set(0.1, 0.2)
        lasting.connect("127.0.0.1", broker.port)

    def last(self, topic):
        return dict(self.heard).get(topic)


def outcome(broker, user, topic, password=None):
    """What the broker says, on MQTT 5, to a login and then to one message."""
    answers = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    if user:
        client.username_pw_set(user, password or f"{user}-secret")
    client.on_connect = lambda _, __, ___, code, ____: (
        answers.append(code) if code.is_failure else client.publish(topic, "1", 1)
    )
    client.on_publish = lambda _, __, ___, code, ____: answers.append(code)
    client.connect("127.0.0.1", broker.port)
    wait_until(lambda: (client.loop(0.05), answers)[1])
    client.disconnect()
    return "refused" if answers[0].is_failure else "taken"


def test_each_user_writes_only_its_own_topics(broker):
    expected = {
        ("L1-north", "sensors/L1-north"): "taken",
        ("L1-north", "sensors/L1-north/force"): "taken",
        ("L1-north", "sensors/L1-south"): "refused",
        ("L1-north", "shm/pier-7/L1-north/status"): "refused",
        ("shm-agent", "shm/pier-7/L1-north/status"): "taken",
        ("shm-agent", "shm/pier-8/L1-north/status"): "refused",
        ("shm-agent", "sensors/L1-north"): "refused",
        ("viewer", "shm/pier-7/alert"): "refused",
        (None, "sensors/L1-north"): "refused",
    }
    assert {attempt: outcome(broker, *attempt) for attempt in expected} == expected
    assert outcome(broker, "L1-north", "sensors/L1-north", "wrong") == "refused"


def test_an_absent_agent_misses_nothing_and_only_viewers_hear_it(tmp_path, broker, certificates):
    values = earthquake(peak=60)
    mqtt = {"port": broker.ports["8883"], "ca_file": certificates.ca, "username": "shm-agent"}
    config = write_config(tmp_path, [brace("L1-north")], site="pier-7", mqtt=mqtt)
    (tmp_path / "mqtt.password").write_text("shm-agent-secret\n")
    with Agent(config, env={"CREDENTIALS_DIRECTORY": str(tmp_path)}) as agent:
        agent.stop()
        with login(broker, "L1-north") as sensor:
            # More than Mosquitto queues by default, and at the QoS that it does not queue at all.
            *messages, last = native(values, size=2)
            for message in messages:
                sensor.paho.publish("sensors/L1-north", message, qos=0)
            sensor.publish("sensors/L1-north", [last])
        broker.restart()
        with login(broker, "viewer", "#") as viewer, login(broker, "L1-north", "#") as sensor:
            agent.start()
            status = agent.wait_for("L1-north", samples=len(values))
            wait_until(lambda: viewer.alerts("event"))
    assert status["damage"] == pytest.approx(saxey_damage(values), rel=1e-5)
    assert sensor.heard == []


def test_the_bridge_carries_alerts_across_an_outage(tmp_path, certificates):
    site = "shm-agent"  # the common name of the client certificate
    central = ShippedBroker(tmp_path / "central", certificates, ["shm.conf", "tls.conf"], rules="central.acl")
    files = ["bridge.conf", "shm.conf", "tls.conf"]  # in the order of Debian's include_dir
    local = ShippedBroker(tmp_path / "local", certificates, files, site=site, central=central)
    mqtt = {"port": local.ports["8884"], "ca_file": certificates.ca}
    mqtt |= {"cert_file": certificates.client_cert, "key_file": certificates.client_key}
    config = write_config(tmp_path, [brace("L1-north", warning=0.1, critical=0.2)], site=site, mqtt=mqtt)
    values = earthquake(peak=125)

    with central, local, Agent(config) as agent, ControlRoom(central) as room:
        wait_until(lambda: room.last(f"shm/{site}/bridge") == "1")
        wait_until(lambda: room.last(f"shm/{site}/agent") == "online")
        central.stop()
        with login(local, "L1-north") as sensor, login(local, "viewer", "shm/#") as nearby:
            sensor.publish("sensors/L1-north", native(values))
            wait_until(lambda: nearby.alerts("site"), 30)
            agent.stop()
        local.restart()
        central.start()

        raised = {alert["id"] for alert in nearby.alerts()}
        wait_until(lambda: raised <= {alert["id"] for alert in room.alerts()}, 40, "the alerts")
        assert {f"{site}/L1-north/1/damage/{level}" for level in ("warning", "critical")} <= raised
        status = f"shm/{site}/L1-north/status"
        wait_until(lambda: json.loads(room.last(status))["samples"] == len(values), what="the newest status")
        assert json.loads(room.last(status))["damage"] == pytest.approx(saxey_damage(values), rel=1e-5)
        wait_until(lambda: room.last(f"shm/{site}/agent") == "offline")
        local.kill()
        wait_until(lambda: room.last(f"shm/{site}/bridge") == "0")
