"""One member's sensor floods the broker while the others go through an earthquake."""

import socket
import struct
import threading
from contextlib import contextmanager
from itertools import count

import pytest

from tests.agents import brace, native
from tests.faults.rig import Rig, memory_mb
from tests.servers import HOST
from tests.signals import START, quiet

CONNECT = b"\x10\x11\x00\x04MQTT\x04\x02\x00\x00\x00\x05flood"


def good(number):
    return b'{"t": %.2f, "value": 0.0%d}' % (START + number / 100, number % 7)


def bad(number):
    return b'{"t": "noon", "values": [%d, ' % number


def large(number):
    """The most samples that a message may hold, in the fewest bytes."""
    return b'{"t": %d, "dt": 0.001, "values": [%s0]}' % (START + 100 * number, b"0," * 99_999)


def publish_packet(number, payload):
    body = b"\x00\x0dsensors/flood" + struct.pack(">H", number % 65535 + 1) + payload
    length, header = len(body), [0x32]
    while length > 127:
        length, low = divmod(length, 128)
        header.append(low | 128)
    return bytes([*header, length]) + body


@contextmanager
def flooding(rig, payload, burst, ahead):
    """Publish at QoS 1 from a bare socket, since paho cannot outrun the agent.

    The flood stays `ahead` messages in front of what the agent has stored, or with None, ignores the agent.
    """
    ended = threading.Event()

    def flood(connection):
        for first in count(0, burst):
            while ahead and first - rig.health()["messages"] >= ahead and not ended.wait(0.02):
                pass
            if ended.is_set():
                return
            numbers = range(first, first + burst)
            connection.sendall(b"".join(publish_packet(number, payload(number)) for number in numbers))
            connection.recv(4 * burst, socket.MSG_WAITALL)

    with socket.create_connection((HOST, rig.port)) as connection:
        connection.sendall(CONNECT)
        connection.recv(4, socket.MSG_WAITALL)
        thread = threading.Thread(target=flood, args=[connection], daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()


def test_an_isolated_flood_hides_no_silent_sensor(tmp_path):
    with Rig(tmp_path, queue=100, mqtt={"isolate_topics": True, "window": 100}) as rig:
        rig.members += [brace("flood"), brace("failing", silent_after=2)]
        rig.write_config()
        rig.agent.start()
        with flooding(rig, large, 2, ahead=None):
            rig.wait(lambda: rig.health()["messages"] > 20, "the flood")
            rig.client.publish("sensors/failing", native(quiet(0.1)))
            rig.wait(lambda: rig.agent.status("failing")["samples"], "its last message")
            rig.agent.wait_for("failing", active_faults=["silent"])


@pytest.mark.parametrize("isolated", [False, True], ids=["shared", "isolated"])
@pytest.mark.parametrize(
    ("payload", "burst"), [(good, 500), (bad, 500), (large, 2)], ids=["good", "bad", "large"]
)
def test_a_flood_starves_no_other_member(tmp_path, payload, burst, isolated):
    """On a shared session the broker has room for the flood. On its own, the flood overflows the queue."""
    mqtt = {"isolate_topics": isolated, "window": min(4096, 50 * burst)}
    with Rig(tmp_path, queue=1000 if isolated else 0, mqtt=mqtt, commit_interval=1) as rig:
        rig.members.append(brace("flood"))
        rig.write_config()
        rig.agent.start()
        before = memory_mb(rig.agent.process)
        with flooding(rig, payload, burst, ahead=None if isolated else 25 * burst):
            rig.wait(lambda: rig.health()["messages"] > 20 * burst, "the flood")
            rig.send()
            rig.wait(lambda: len(rig.alerts("damage")) == 6, "the alerts")
            rig.wait_for_stored()
        assert memory_mb(rig.agent.process, "VmHWM") < before + 50
        assert rig.agent.log.count("rejected a message") == (payload is bad)
        rig.assert_undisturbed()
