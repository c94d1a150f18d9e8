"""What a broker allows, as it says on accepting an MQTT 5 connection. On 3.1.1 it says nothing."""

from typing import NamedTuple, Self

from paho.mqtt.properties import Properties

PACKET_OVERHEAD = 10
"""The most bytes that a PUBLISH has beside its topic and payload, or a SUBSCRIBE beside its filters."""


class BrokerLimits(NamedTuple):
    in_flight: int = 65_535
    """How many of our messages may be unacknowledged."""
    packet_size: int = 268_435_455
    qos: int = 1
    retains: bool = True
    wildcards: bool = True
    session_expiry: int | None = None
    """Seconds, if they are not those that we asked for."""

    @classmethod
    def from_connack(cls, properties: Properties | None) -> Self:
        usual = cls()
        return cls(
            getattr(properties, "ReceiveMaximum", usual.in_flight),
            getattr(properties, "MaximumPacketSize", usual.packet_size),
            min(getattr(properties, "MaximumQoS", usual.qos), usual.qos),
            bool(getattr(properties, "RetainAvailable", True)),
            bool(getattr(properties, "WildcardSubscriptionAvailable", True)),
            getattr(properties, "SessionExpiryInterval", None),
        )
