"""Both ways of reading PUBLISH packets, against what paho's own publisher and a real broker make."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from shm_agent.ingest.subscriber import Subscriber
from shm_agent.mqtt import link
from shm_agent.mqtt.client import BurstClient, MqttMessage, PlainClient, client_class
from shm_agent.mqtt.settings import MqttSettings
from tests.faults.rig import Rig
from tests.servers import wait_until


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.parametrize("client", [BurstClient, PlainClient])
def test_any_topic_size_and_properties_arrive_whole(mosquitto, monkeypatch, client, protocol):
    monkeypatch.setattr(link, "client_class", lambda: client)
    sent = [
        (topic, bytes(range(256)) * (size // 256) + b"x" * (size % 256), qos, note)
        for topic in ("s/a", "s/橋/" + "b" * 300)
        for size, qos, note in ((0, 1, 0), (1, 0, 5), (127, 1, 200), (65_536, 2, 20_000), (300_001, 1, 0))
    ]
    sender = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    sender.connect("127.0.0.1", mosquitto.port)
    sender.loop_start()
    sender.publish("s/kept", b"1", 1, retain=True).wait_for_publish(10)
    subscriber = Subscriber(MqttSettings(port=mosquitto.port, protocol=protocol), "test", ["s/#"])
    subscriber.start()
    got = []
    try:
        wait_until(lambda: subscriber.subscribed)
        for topic, payload, qos, note in sent:
            properties = Properties(PacketTypes.PUBLISH)
            if note:
                properties.UserProperty = ("note", "n" * note)
            sender.publish(topic, payload, qos, properties=properties).wait_for_publish(10)
        wait_until(
            lambda: (
                got.extend(m for m in subscriber.take() if isinstance(m, MqttMessage)) or len(got) > len(sent)
            )
        )
    finally:
        subscriber.stop()
        sender.disconnect()
        sender.loop_stop()
    assert [(m.topic, m.payload, m.packet_id > 0, m.retained, m.redelivered) for m in got] == [
        ("s/kept", b"1", True, True, False),
        *((topic, payload, qos > 0, False, False) for topic, payload, qos, _ in sent),
    ]


def test_the_pinned_paho_takes_the_fast_way():
    assert client_class() is BurstClient


def paho_without(name, folder):
    """The environment for a copy of paho in which a private name has become another."""
    copy = shutil.copytree(Path(paho.__file__).parents[1], folder / "paho") / "mqtt/client.py"
    text = copy.read_text()
    assert name in text
    copy.write_text(text.replace(name, f"{name}_renamed"))
    return {"PYTHONPATH": f"{folder}:{Path(link.__file__).parents[2]}"}


@pytest.mark.parametrize("name", ["_in_packet", "_packet_queue", "self._protocol"])
def test_another_paho_takes_the_public_way(tmp_path, name):
    code = "from shm_agent.mqtt.client import client_class; print(client_class().__name__)"
    result = subprocess.run(
        [sys.executable, "-c", code], env=paho_without(name, tmp_path), capture_output=True
    )
    assert result.stdout == b"PlainClient\n"


def test_the_public_way_survives_a_kill_between_commit_and_acknowledgement(tmp_path):
    with Rig(tmp_path, proxy={}) as rig:
        rig.agent.env = paho_without("_in_packet", tmp_path / "libraries")
        rig.agent.start()
        rig.proxy.loses_acknowledgements = True
        count = rig.send(0.3)
        rig.wait(lambda: rig.proxy.acknowledged == count, "the acknowledgements that get lost")
        rig.agent.kill()
        rig.proxy.loses_acknowledgements = False
        rig.agent.start()
        rig.assert_undisturbed()
        assert "public interface" in rig.agent.log
