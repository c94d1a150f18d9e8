"""A broker inside the agent's own process tree, for a demo or a bench."""

from collections.abc import Iterator
from contextlib import contextmanager

from shm_agent.common.errors import ConfigError
from shm_agent.mqtt.settings import MqttSettings


@contextmanager
def embedded_broker(settings: MqttSettings, max_payload: int) -> Iterator[None]:
    """Runs rumqttd as a child that ends with this process. It speaks MQTT 3.1.1 and stores nothing."""
    from iotcore import Broker

    host, port = settings.address
    try:
        broker = Broker(
            port=port, listen="127.0.0.1" if host == "localhost" else host, max_payload_size=max_payload
        )
        broker.start()
    except (OSError, RuntimeError, ValueError) as error:
        raise ConfigError(
            f"[mqtt] cannot start the embedded broker on {host}:{port} ({error}); "
            "choose a free port and an address of this machine, or set embedded = false"
        ) from None
    try:
        yield
    finally:
        broker.stop()
