"""Our reading of PUBLISH packets, against what paho's own publisher and a real broker make."""

import pytest
from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from shm_agent.ingest.subscriber import Subscriber
from shm_agent.mqtt.client import Message
from shm_agent.mqtt.settings import MqttSettings
from tests.servers import wait_until


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_any_topic_size_and_properties_arrive_whole(mosquitto, protocol):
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
            lambda: got.extend(m for m in subscriber.take() if isinstance(m, Message)) or len(got) > len(sent)
        )
    finally:
        subscriber.stop()
        sender.disconnect()
        sender.loop_stop()
    assert [(m.topic, m.payload, m.packet_id > 0, m.retained, m.redelivered) for m in got] == [
        ("s/kept", b"1", True, True, False),
        *((topic, payload, qos > 0, False, False) for topic, payload, qos, _ in sent),
    ]
