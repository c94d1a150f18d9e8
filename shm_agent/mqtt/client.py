"""paho's client with less work for each message."""

import ssl
import struct
from collections.abc import Callable, Sequence
from io import BytesIO

from msgspec import Struct
from paho.mqtt import client as paho
from paho.mqtt.enums import MQTTErrorCode

_READ_SIZE = 65_536
_PUBACK = struct.Struct("!BBH")


class Message(Struct, gc=False):
    topic: str
    payload: bytes
    packet_id: int
    """Zero at QoS 0, which is not acknowledged."""
    redelivered: bool
    retained: bool


class BurstClient(paho.Client):
    """Reads and acknowledges in bulk, and hands each message to `receive` without its MQTT 5 properties.

    paho makes three reads for a message and a write for its acknowledgement, and each passes the
    interpreter lock to the counting thread and back. It also builds a lock and a table of properties for
    every message. Together that costs more than counting it, so this class reaches into paho's private
    methods. pyproject.toml therefore holds paho to the versions that it was tested with.
    """

    receive: Callable[[Message], None] | None = None

    _ahead = BytesIO()
    _ahead_size = 0

    @property
    def has_read_ahead(self) -> bool:
        """Whether input waits that `select` cannot see."""
        connection = self.socket()
        decrypted = isinstance(connection, ssl.SSLSocket) and connection.pending() > 0
        return decrypted or self._ahead.tell() < self._ahead_size

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        """Confirm messages of QoS 1."""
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
        self.receive(Message(topic, bytes(packet[at:]), packet_id, bool(flags & 8), bool(flags & 1)))
        return MQTTErrorCode.MQTT_ERR_SUCCESS
