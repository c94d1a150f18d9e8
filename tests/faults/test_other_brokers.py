"""The fault scenarios on real brokers other than Mosquitto.

SHM_BROKERS names them, and `make brokers` runs them all. Without it, RabbitMQ runs the first few.
"""

import os

import numpy as np
import pytest

from tests.agents import command
from tests.brokers import Aedes, Ejabberd, RabbitMQ
from tests.faults.rig import Rig
from tests.faults.streams import Stream, bare, timed
from tests.signals import saxey_damage

KINDS = {"rabbitmq": RabbitMQ, "ejabberd": Ejabberd, "aedes": Aedes}
CHOSEN = os.environ.get("SHM_BROKERS", "").split()
slow = pytest.mark.skipif(not CHOSEN, reason="run by `make brokers`")


@pytest.fixture(scope="module", params=CHOSEN or ["rabbitmq"])
def broker(request, tmp_path_factory):
    with KINDS[request.param](tmp_path_factory.mktemp(request.param)) as server:
        yield server


def only_on(kind, broker):
    if not isinstance(broker, kind):
        pytest.skip(f"only {kind.__name__} does this")


def assert_once_or_flagged(rig):
    """For a stream without times that the broker's repeats may leave open."""
    rig.send()
    values = rig.streams["bare"].values
    rig.client.publish("sensors/bare", ["0.123", "the end"])
    status = rig.agent.wait_for("bare", 60, rejected=1)
    if status["faults"].get("gap"):
        assert status["verdict"] != "reuse"
    else:
        assert status["damage"] == pytest.approx(saxey_damage(np.append(values, 0.123)), rel=1e-5)


def test_broken_connections(tmp_path, broker):
    with Rig(tmp_path, broker=broker, proxy={}, commit_interval=30) as rig:
        rig.agent.start()
        for share in (0.2, 0.4, 0.6):
            delivered = rig.proxy.delivered
            rig.send(share)
            rig.wait(lambda delivered=delivered: rig.proxy.delivered > delivered + 25, "delivery")
            rig.proxy.cut()
        rig.assert_undisturbed()


def test_a_kill_between_the_commit_and_the_acknowledgement(tmp_path, broker):
    with Rig(tmp_path, broker=broker, proxy={}) as rig:
        rig.agent.start()
        rig.send(0.3)
        rig.wait_for_stored()
        rig.proxy.loses_acknowledgements, before = True, rig.proxy.acknowledged
        rig.send(0.4)
        rig.wait(lambda: rig.proxy.acknowledged > before, "the acknowledgements that get lost")
        rig.agent.kill()
        rig.proxy.cut()
        rig.proxy.loses_acknowledgements = False
        rig.agent.start()
        rig.assert_undisturbed()


def test_a_dot_in_a_topic_is_named(tmp_path, broker):
    only_on(RabbitMQ, broker)
    with Rig(tmp_path, {"hall.1": timed(1)}, broker=broker) as rig:
        rig.agent.start()
        rig.send(0.1)
        (problem,) = rig.wait(lambda: rig.health()["problems"], "the problem")
    assert "messages come on sensors/hall/1" in problem
    assert "turns . into /" in problem


@slow
def test_a_periodic_stream_without_times_over_broken_connections(tmp_path, broker):
    values = np.tile([0.0, 40.0, 0.0, -40.0], 60)
    with Rig(tmp_path, {"bare": Stream(values, list(map(str, values)))}, broker=broker, proxy={}) as rig:
        rig.agent.start()
        for share in (0.2, 0.4, 0.6):
            rig.send(share)
            rig.proxy.cut()
        assert_once_or_flagged(rig)


@slow
def test_a_stop_and_a_backlog(tmp_path, broker):
    with Rig(tmp_path, broker=broker) as rig:
        rig.agent.start()
        rig.send(0.3)
        assert rig.agent.stop() == 0
        rig.send(0.7)
        rig.agent.start()
        rig.assert_undisturbed()


@slow
@pytest.mark.parametrize("end", ["stop", "kill"])
def test_the_broker_restarts(tmp_path, broker, end):
    """RabbitMQ keeps the session. For the others, what is sent before the agent is back is a gap."""
    with Rig(tmp_path, broker=broker) as rig:
        rig.agent.start()
        rig.send(0.2)
        rig.wait_for_stored()
        with rig.agent_frozen():
            getattr(broker, end)()
            broker.start()
            rig.connect_client()
            rig.send(0.3)
        if isinstance(broker, RabbitMQ):
            rig.assert_undisturbed()
        else:
            rig.wait(lambda: rig.agent.log.count("online: ") == 2, "the new session")
            rig.assert_loss_is_flagged((0.2, 0.3))


@slow
def test_check(tmp_path, broker):
    with Rig(tmp_path, {"bare": bare(1)}, broker=broker) as rig:
        result = command("check", "--config", rig.agent.config, "--listen", 0)
    assert "subscribed and published" in result.stdout
    assert ("a session for only 300 s" in result.stdout) == isinstance(broker, Ejabberd)
