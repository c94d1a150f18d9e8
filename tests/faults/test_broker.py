"""The broker restarts, overflows, repeats itself, or is stricter or older than Mosquitto."""

import pytest

from tests.agents import brace, native
from tests.faults.rig import Rig
from tests.faults.streams import Stream, bare, interleaved, timed
from tests.signals import quiet

BEFORE_ANY_ROUTINE_COMMIT = {"commit_interval": 600}


def restart_broker(rig, end, meanwhile):
    """The agent comes back last, when the streams have gone on to the share `meanwhile`."""
    seen = len(rig.agent.log)
    end()
    rig.agent.wait_for_log("cannot connect", after=seen)
    rig.agent.wait_for_log("offline", after=seen)
    with rig.agent_frozen():
        rig.broker.start()
        rig.connect_client()
        rig.send(meanwhile)
    rig.agent.wait_for_log("online: ", after=seen)


def test_a_restart_with_the_session_loses_nothing(tmp_path):
    with Rig(tmp_path, persistence=True, proxy={}) as rig:
        rig.agent.start()
        rig.proxy.loses_acknowledgements = True
        rig.send(0.15)
        rig.wait_for_stored()
        rig.broker.stop()
        rig.agent.wait_for_log("hung up")
        with rig.agent_frozen():
            rig.proxy.loses_acknowledgements = False
            rig.broker.start()
            rig.connect_client()
            rig.send(0.5)
        rig.assert_undisturbed()


def test_a_restart_without_the_session_is_a_gap(tmp_path):
    with Rig(tmp_path) as rig:
        rig.agent.start()
        rig.send(0.2)
        rig.wait_for_stored()
        restart_broker(rig, rig.broker.kill, meanwhile=0.3)
        rig.assert_loss_is_flagged((0.2, 0.3))
        assert "no session for us" in rig.agent.log


def test_a_broker_that_comes_back_with_an_old_copy_of_the_session_is_a_gap(tmp_path):
    with Rig(tmp_path, {"bare": bare(3)}, persistence=True) as rig:
        rig.agent.start()
        rig.send(0.05)
        rig.wait_for_stored()
        restart_broker(rig, rig.broker.stop, meanwhile=0.2)
        rig.wait_for_stored()
        rig.sent = 0.3  # These died with the broker.
        restart_broker(rig, rig.broker.kill, meanwhile=0.4)
        rig.assert_loss_is_flagged((0.2, 0.3))
        assert "no session for us" not in rig.agent.log


def test_a_lost_session_is_remembered_across_a_kill(tmp_path):
    with Rig(tmp_path, {"bare": bare(3)}, **BEFORE_ANY_ROUTINE_COMMIT) as rig:
        rig.agent.start()
        rig.send(0.2)
        rig.wait_for_stored()
        restart_broker(rig, rig.broker.kill, meanwhile=0.3)
        rig.wait(lambda: not rig.query("SELECT * FROM receipts"), "the new session to be stored")
        rig.agent.kill()
        rig.agent.start()
        rig.assert_loss_is_flagged((0.2, 0.3))


@pytest.mark.parametrize("kind", [timed, bare])
def test_a_full_queue_is_a_gap(tmp_path, kind):
    streams = {kind.__name__: kind(1)}
    with Rig(tmp_path, streams, queue=len(interleaved(streams, 0, 0.2))) as rig:
        rig.agent.start().stop()
        rig.send(0.3)
        rig.agent.start()
        rig.wait_for_stored(lost=(0.2, 0.3))
        rig.assert_loss_is_flagged((0.2, 0.3))


def test_broken_connections_leave_no_acknowledgement_for_the_next(tmp_path):
    with Rig(tmp_path, proxy={}, mqtt={"window": 50}) as rig:
        rig.agent.start()
        for share in (0.2, 0.4, 0.6):
            delivered = rig.proxy.delivered
            rig.send(share)
            rig.wait(lambda delivered=delivered: rig.proxy.delivered > delivered, "delivery")
            rig.proxy.cut()
        rig.assert_undisturbed()


@pytest.mark.parametrize("refusal", ["answer", "hang up"])
def test_a_broker_with_only_3_1_1_and_a_strict_window_of_20(tmp_path, refusal):
    with Rig(tmp_path, proxy={"window": 20, "refuse_5": refusal}, **BEFORE_ANY_ROUTINE_COMMIT) as rig:
        rig.agent.start()
        rig.send(0.4)
        rig.agent.kill()
        rig.agent.start()
        rig.assert_undisturbed()
        assert rig.proxy.refused
        assert "WARNING MQTT" not in rig.agent.log


@pytest.mark.parametrize("delay", [0.0, 0.15], ids=["near", "distant"])
def test_a_small_window_on_mqtt_5_is_learnt(tmp_path, delay):
    # At one window for each pause in the stream, this would take over a minute.
    values, window = quiet(60), 5
    streams = {"calm": Stream(values, native(values, size=25 if not delay else 60))}
    with Rig(tmp_path, streams, proxy={"window": window, "delay": delay}, **BEFORE_ANY_ROUTINE_COMMIT) as rig:
        rig.agent.start()
        rig.send()
        assert rig.wait_for_stored()["calm"]["faults"] == {}
        assert f"only {window} messages" in rig.agent.log


def test_a_small_window_on_mqtt_5_does_not_hold_up_an_earthquake(tmp_path):
    with Rig(tmp_path, proxy={"window": 10}, **BEFORE_ANY_ROUTINE_COMMIT) as rig:
        rig.agent.start()
        rig.assert_undisturbed()


def test_a_small_window_is_learnt_while_another_topic_keeps_flowing(tmp_path):
    values = quiet(60)
    streams = {"calm": Stream(values, native(values))}
    options = {"proxy": {"window": 5}, "mqtt": {"isolate_topics": True}}
    with Rig(tmp_path, streams, **options, **BEFORE_ANY_ROUTINE_COMMIT) as rig:
        rig.members.append(brace("chatty"))
        rig.write_config()
        rig.agent.start()
        rig.send()

        def chat_until_nearly_stored():
            rig.client.paho.publish("sensors/chatty", "0.0")
            return rig.agent.status("calm")["samples"] > 0.9 * len(values)

        rig.wait(chat_until_nearly_stored, "the backlog")
        assert rig.wait_for_stored()["calm"]["faults"] == {}


def test_the_embedded_broker(tmp_path):
    with Rig(tmp_path, mqtt={"embedded": True}) as rig:
        rig.agent.start()
        rig.connect_client()
        rig.assert_undisturbed()


def test_the_embedded_broker_ends_with_a_killed_agent_and_the_loss_is_a_gap(tmp_path):
    with Rig(tmp_path, mqtt={"embedded": True}) as rig:
        rig.agent.start()
        rig.connect_client()
        rig.send(0.2)
        rig.wait_for_stored()
        rig.agent.kill()
        rig.wait(lambda: not rig.client.paho.is_connected(), "the broker to end")
        rig.sent = 0.3
        rig.agent.start()
        rig.connect_client()
        rig.assert_loss_is_flagged((0.2, 0.3))


def test_retained_and_repeated_messages_count_once(tmp_path):
    with Rig(tmp_path, proxy={}) as rig:
        rig.client.publish("sensors/bare", ["55.5"], retain=True)
        rig.agent.start()
        rig.send(0.25)
        for topic, payload in dict(reversed(interleaved(rig.streams, 0.25, 1))).items():
            rig.client.publish(topic, [payload], retain=True)
        rig.sent = 0.25 + 1e-9
        rig.send(0.4)
        rig.wait_for_stored()
        seen = len(rig.agent.log)
        rig.proxy.cut()
        rig.agent.wait_for_log("connected again", after=seen)
        again = [payload for _, payload in interleaved({"timed": rig.streams["timed"]}, 0, 0.4)]
        rig.client.publish("sensors/timed", [again[-1], *again[-5:], *again, again[7]])
        rig.assert_undisturbed()
        assert rig.agent.status("timed")["repeats"] == 50 * (len(again) + 7)


def test_a_subscription_that_the_config_has_dropped_is_ended(tmp_path):
    with Rig(tmp_path, mqtt={"protocol": "3.1.1"}) as rig:
        rig.members.append(brace("gone"))
        rig.write_config()
        rig.agent.start().stop()
        rig.client.publish("sensors/gone", native(quiet(50)))
        rig.send(0.3)
        rig.members.pop()
        rig.write_config()
        rig.agent.start()
        rig.wait_for_stored()
        rig.client.publish("sensors/gone", native(quiet(7)))
        rig.assert_undisturbed()
        assert rig.health()["unclaimed"] == 50
