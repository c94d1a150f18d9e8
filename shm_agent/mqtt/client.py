"""paho's client, with less work for each message where its private parts allow."""

import logging
import socket
import ssl
import struct
from collections.abc import Callable, Sequence
from functools import cache
from io import BytesIO
from typing import Any

from msgspec import Struct
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

log = logging.getLogger(__name__)

_READ_SIZE = 65_536
_PUBACK = struct.Struct("!BBH")


class MqttMessage(Struct, gc=False):
    topic: str
    payload: bytes
    packet_id: int
    """Zero at QoS 0, which is not acknowledged."""
    redelivered: bool
    retained: bool


class PlainClient(paho.Client):
    """Hands each message to `receive`, and leaves its acknowledgement to the caller. Uses nothing private."""

    receive: Callable[[MqttMessage], None] | None = None

    def __init__(self, client_id: str, protocol: Any, clean_session: bool | None = None) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=clean_session,
            protocol=protocol,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self.on_message = _pass_on
        self.on_socket_register_write = lambda *_: None  # makes paho queue packets until `loop_write`

    @property
    def has_read_ahead(self) -> bool:
        """Whether input waits that `select` cannot see."""
        connection = self.socket()
        return isinstance(connection, ssl.SSLSocket) and connection.pending() > 0

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        """Confirm messages of QoS 1."""
        for packet_id in packet_ids:
            self.ack(packet_id, 1)


def _pass_on(client: Any, _: Any, message: paho.MQTTMessage) -> None:
    try:
        topic = message.topic
    except UnicodeDecodeError as error:
        topic = bytes(error.object).decode(errors="replace")
    if client.receive:
        packet_id = message.mid if message.qos == 1 else 0
        client.receive(MqttMessage(topic, bytes(message.payload), packet_id, message.dup, message.retain))


class BurstClient(PlainClient):
    """Reads and acknowledges in bulk, and skips a message's MQTT 5 properties.

    paho makes three reads for a message and a write for its acknowledgement, and each passes the
    interpreter lock to the counting thread and back. It also builds a lock and a table of properties for
    every message. Together that costs more than counting it, so this class reaches into paho's private
    methods, and is used only if it passes a trial on the paho that is installed.
    """

    _ahead = BytesIO()
    _ahead_size = 0

    @property
    def has_read_ahead(self) -> bool:
        return self._ahead.tell() < self._ahead_size or super().has_read_ahead

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        packets = b"".join([_PUBACK.pack(paho.PUBACK, 2, packet_id) for packet_id in packet_ids])
        self._packet_queue(paho.PUBACK, packets, packet_ids[-1], 1)

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._ahead.read(bufsize):
            return data
        data = super()._sock_recv(max(bufsize, _READ_SIZE))
        self._ahead, self._ahead_size = BytesIO(data), len(data)
        return self._ahead.read(bufsize)

    def _handle_publish(self) -> MQTTErrorCode:
        """A PUBLISH packet is its topic, a packet id above QoS 0, properties on MQTT 5, and the payload."""
        flags, packet = self._in_packet["command"], self._in_packet["packet"]
        qos, packet_id = flags >> 1 & 3, 0
        if self.receive is None or qos > 1:
            return super()._handle_publish()
        try:
            at = 2 + (packet[0] << 8 | packet[1])
            topic = packet[2:at].decode(errors="replace")
            if qos:
                packet_id, at = packet[at] << 8 | packet[at + 1], at + 2
            if self._protocol == paho.MQTTv5:
                length = shift = 0
                while True:
                    byte, at = packet[at], at + 1
                    length, shift = length | (byte & 127) << shift, shift + 7
                    if byte < 128:
                        break
                at += length
        except IndexError:
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        self.receive(MqttMessage(topic, bytes(packet[at:]), packet_id, bool(flags & 8), bool(flags & 1)))
        return MQTTErrorCode.MQTT_ERR_SUCCESS


@cache
def client_class() -> type[PlainClient]:
    """The fastest client that works with the installed paho."""
    try:
        if _passes_trial(paho.MQTTv311, b"") and _passes_trial(paho.MQTTv5, b"\x02\x01\x01"):
            return BurstClient
    except Exception:
        log.debug("the trial of paho's private methods failed", exc_info=True)
    log.warning("this version of paho-mqtt differs inside, so its slower public interface is used")
    return PlainClient


def _passes_trial(protocol: Any, properties: bytes) -> bool:
    """Whether two messages, played to a BurstClient by a stand-in for a broker, are read and confirmed."""
    sent = [MqttMessage("a/b", b"1.5", 258, True, False), MqttMessage("a/b", b"", 3, False, True)]
    received: list[MqttMessage] = []
    client = BurstClient("trial", protocol)
    client.receive = received.append
    ours, brokers = socket.socketpair()
    with ours, brokers:
        ours.setblocking(False)
        brokers.setblocking(False)
        client._sock = ours
        for message in sent:
            body = b"\x00\x03a/b" + message.packet_id.to_bytes(2) + properties + message.payload
            brokers.sendall(bytes([0x32 | message.redelivered << 3 | message.retained, len(body)]) + body)
        failed = any(client.loop_read() for _ in sent)
        client.acknowledge([message.packet_id for message in sent])
        client.loop_write()
        return not failed and received == sent and brokers.recv(99) == b"\x40\x02\x01\x02\x40\x02\x00\x03"
