"""Short visits to the broker, which leave a running agent's session alone."""

import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from shm_agent.common.errors import ShmError
from shm_agent.ingest.subscriber import Subscriber
from shm_agent.mqtt.link import Link
from shm_agent.mqtt.settings import MqttSettings

POLL = 0.02
EMBEDDED_IS_DOWN = "the embedded broker is part of the agent, which is not running; start `shm-agent run`"
_PATIENCE = 25.0  # seconds: time for MQTT 5 to go unanswered twice, and for 3.1.1 to be tried

AnyLink = TypeVar("AnyLink", bound=Link)


class BrokerError(ShmError):
    """The broker cannot be reached, or will not do what is asked."""

    def __init__(self, settings: MqttSettings, problem: str) -> None:
        self.problem = problem
        super().__init__(f"MQTT {address(settings)}: {problem}")


def address(settings: MqttSettings) -> str:
    host, port = settings.address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def throwaway_id(purpose: str) -> str:
    """Within the 23 characters that every broker must accept."""
    return f"shm-{purpose}-{uuid.uuid4().hex[:8]}"


@contextmanager
def connected(link: AnyLink) -> Iterator[AnyLink]:
    """Unlike the service, a command gives up at the first failure."""
    link.start()
    try:
        deadline = time.monotonic() + _PATIENCE
        while not link.connected:
            if link.problem or time.monotonic() > deadline:
                raise BrokerError(link.settings, _why_not(link))
            time.sleep(POLL)
        yield link
    finally:
        link.stop()


@contextmanager
def subscribed(settings: MqttSettings, purpose: str, filters: Sequence[str]) -> Iterator[Subscriber]:
    """If the broker refuses a filter, the subscriber's `problem` says so."""
    with connected(Subscriber(settings, throwaway_id(purpose), filters, lasting=False)) as subscriber:
        deadline = time.monotonic() + _PATIENCE
        while not subscriber.subscribed and not subscriber.problem:
            if time.monotonic() > deadline:
                raise BrokerError(settings, "the subscription got no answer; see the broker's log")
            time.sleep(POLL)
        yield subscriber


def _why_not(link: Link) -> str:
    if link.settings.embedded and (link.problem or "").startswith("cannot connect"):
        return EMBEDDED_IS_DOWN
    return link.problem or "no answer; check host, port and tls"
