"""What a broker says in CONNACK and DISCONNECT, and habits of brokers that Mosquitto is made to take on."""

import json

import pytest

from shm_agent.mqtt.settings import MqttSettings
from shm_agent.publish.mqtt import Delivery, Publisher
from tests.agents import Agent, Client, brace, native, write_config
from tests.faults.proxy import Proxy
from tests.faults.quirks import Announces, EightFilters, LowestFreeIds, TakesFewAtOnce
from tests.faults.rig import Rig
from tests.faults.streams import Stream, bare, timed
from tests.servers import Mosquitto, wait_until
from tests.signals import earthquake, quiet


def wait_for_problem(rig, words):
    rig.wait(lambda: any(words in problem for problem in rig.health()["problems"]), words)
    assert words in rig.agent.log


def published(port, deliveries, **settings):
    publisher = Publisher(MqttSettings(port=port, **settings), "out", "shm/lab/agent")
    for delivery in deliveries:
        publisher.send(delivery)
    publisher.start()
    try:
        wait_until(lambda: all(delivery.done.is_set() for delivery in deliveries), 30)
    finally:
        publisher.stop()
    return publisher


def test_the_publisher_keeps_to_the_receive_maximum(mosquitto):
    with Proxy(mosquitto.port, quirk=TakesFewAtOnce(10)) as proxy:
        published(proxy.port, [Delivery("shm/lab/alert", str(number)) for number in range(100)])
    assert proxy.quirk.most == 10


@pytest.mark.parametrize(("protocol", "words"), [("5", "at most 500 bytes"), ("3.1.1", "hangs up on some")])
def test_a_message_that_is_too_large_holds_up_no_other(tmp_path, protocol, words):
    texts = ["first", "x" * 600, "y" * 450, "last"]
    with Mosquitto(tmp_path, extra="max_packet_size 500") as broker, Client(broker.port) as client:
        deliveries = [Delivery("shm/lab/alert", text) for text in texts]
        publisher = published(broker.port, deliveries, protocol=protocol)
        wait_until(lambda: ("shm/lab/alert", "last") in client.heard)
    assert {text for topic, text in client.heard if topic.endswith("alert")} == {*texts} - {texts[1]}
    assert [bool(delivery.refusal) for delivery in deliveries] == [False, True, False, False]
    assert words in publisher.shortfalls[0]


def test_alerts_go_out_without_qos_1_and_retained_messages(tmp_path):
    with Mosquitto(tmp_path / "broker", extra="retain_available false\nmax_qos 0") as broker:
        config = write_config(tmp_path, [brace("a", warning=0.02)], mqtt={"port": broker.port})
        with Client(broker.port) as client, Agent(config) as agent:
            for message in native(earthquake(peak=90)):
                client.paho.publish("sensors/a", message)
            wait_until(lambda: client.alerts("damage"), 30)
            wait_until(lambda: "shm/lab/a/status" in dict(client.heard))
            agent.kill()
            wait_until(lambda: dict(client.heard)["shm/lab/agent"] == "offline")
    for words in ("retains no messages", "takes only QoS 0", "grants only QoS 0 for sensors/a"):
        assert agent.log.count(words) == 1


def test_alerts_over_the_packet_size_are_set_aside_in_plain_view(tmp_path):
    with Rig(tmp_path, {"timed": timed(1)}, proxy={"quirk": Announces(MaximumPacketSize=100)}) as rig:
        rig.agent.start()
        rig.send()
        rig.wait_for_stored()
        wait_for_problem(rig, "at most 100 bytes")
        rig.wait(lambda: rig.health()["outbox_set_aside"] and not rig.health()["ok"], "health to say so")
        assert dict(rig.client.heard) == {"shm/lab/agent": "online"}


def test_a_short_session_and_a_takeover_are_named(tmp_path):
    with Rig(tmp_path, {"bare": bare(3)}, proxy={"quirk": Announces(SessionExpiryInterval=300)}) as rig:
        rig.agent.start()
        wait_for_problem(rig, "a session for only 300 s")
        rig.send(0.3)
        rig.wait_for_stored()
        rig.proxy.dismiss(0x8E)
        wait_for_problem(rig, "another client has taken over the id")
        rig.sent = 0.4  # The other client got these.
        rig.assert_loss_is_flagged((0.3, 0.4))


def test_a_rival_is_suspected_where_the_broker_gives_no_reason(mosquitto):
    rivals = [Publisher(MqttSettings(port=mosquitto.port, protocol="3.1.1"), "same") for _ in range(2)]
    for rival in rivals:
        rival.start()
    try:
        (words,) = wait_until(lambda: rivals[0].shortfalls or rivals[1].shortfalls, 30)
    finally:
        for rival in rivals:
            rival.stop()
    assert "our id is in use twice" in words


def test_filters_come_and_go_eight_at_a_time(tmp_path):
    streams = {f"m{number}": Stream(quiet(1), native(quiet(1))) for number in range(20)}
    with Rig(tmp_path, streams, proxy={"quirk": EightFilters()}) as rig:
        rig.agent.start()
        rig.send()
        rig.wait_for_stored()
        rig.agent.stop()
        del rig.members[1:]
        rig.write_config()
        rig.agent.start()
        rig.client.publish("sensors/m0", [json.dumps({"t": 2e9, "value": 0})])
        rig.wait(lambda: rig.health()["messages"] == 1, "the message")
        assert "MQTT" not in rig.agent.log


def test_the_lowest_free_packet_id_is_no_loss(tmp_path):
    with Rig(tmp_path, proxy={"quirk": LowestFreeIds(), "window": 50}, mqtt={"window": 50}) as rig:
        rig.agent.start()
        rig.send(0.5, seconds=1)
        rig.proxy.cut()
        rig.assert_undisturbed()
        assert "dropped" not in rig.agent.log


def test_a_topic_that_no_member_reads_is_named(tmp_path):
    with Rig(tmp_path, {"a": bare(1)}) as rig:
        rig.members = [brace("a", topic="sensors/+/a"), brace("b", topic="sensors/b/+")]  # sensors/+/+
        rig.write_config()
        rig.agent.start()
        rig.client.publish("sensors/c/d", ["1"] * 3)
        rig.wait(lambda: "sensors/c/d" in rig.health()["unclaimed_topics"], "the messages")
        assert (rig.health()["unclaimed_topics"], rig.health()["problems"]) == ("sensors/c/d", [])
        assert rig.agent.log.count("on sensors/c/d, which no member") == 1
