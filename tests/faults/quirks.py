"""Rewrites packets in a Proxy, so that Mosquitto behaves like brokers that cannot be run here."""

from itertools import count

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

CONNACK, PUBLISH, PUBACK, SUBSCRIBE, UNSUBSCRIBE = 2, 3, 4, 8, 10


def body_of(packet):
    return packet[1 + VariableByteIntegers.decode(packet[1:])[1] :]


class Quirk:
    """Changes nothing. Either method may raise ConnectionResetError to hang up."""

    def to_client(self, packet):
        return packet

    def to_broker(self, packet):
        return packet


class Announces(Quirk):
    """Puts these properties into each CONNACK of MQTT 5."""

    def __init__(self, **values):
        self._properties = Properties(PacketTypes.CONNACK)
        for name, value in values.items():
            setattr(self._properties, name, value)

    def to_client(self, packet):
        if packet[0] >> 4 != CONNACK:
            return packet
        body = body_of(packet)[:2] + self._properties.pack()
        return bytes([packet[0], len(body)]) + body


class TakesFewAtOnce(Announces):
    """HiveMQ's Receive Maximum, for one publishing client. `most` is how many it ever had in flight."""

    def __init__(self, limit):
        super().__init__(ReceiveMaximum=limit)
        self.most = self._in_flight = 0

    def to_broker(self, packet):
        self._in_flight += packet[0] >> 4 == PUBLISH and bool(packet[0] & 6)
        self.most = max(self.most, self._in_flight)
        return packet

    def to_client(self, packet):
        self._in_flight -= packet[0] >> 4 == PUBACK
        return super().to_client(packet)


class EightFilters(Quirk):
    """AWS IoT hangs up on more in one packet. Every filter must begin with `sensors/`."""

    def to_broker(self, packet):
        if packet[0] >> 4 in (SUBSCRIBE, UNSUBSCRIBE) and packet.count(b"sensors/") > 8:
            raise ConnectionResetError
        return packet


class LowestFreeIds(Quirk):
    """HiveMQ's packet ids, for one subscribing client. A message that is sent again keeps its id."""

    def __init__(self):
        self._ours = {}

    def to_client(self, packet):
        if packet[0] >> 4 != PUBLISH or not packet[0] & 6:
            return packet
        body = body_of(packet)
        at = len(packet) - len(body) + 2 + int.from_bytes(body[:2])
        if (theirs := packet[at : at + 2]) not in self._ours:
            used = set(self._ours.values())
            self._ours[theirs] = next(each for n in count(1) if (each := n.to_bytes(2)) not in used)
        return packet[:at] + self._ours[theirs] + packet[at + 2 :]

    def to_broker(self, packet):
        if packet[0] >> 4 != PUBACK:
            return packet
        theirs = next(theirs for theirs, ours in self._ours.items() if ours == packet[2:4])
        del self._ours[theirs]
        return packet[:2] + theirs + packet[4:]
