"""Short visits to the broker, which leave a running agent's session alone."""

import json
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from shm_agent.common.errors import ShmError
from shm_agent.ingest.subscriber import Subscriber
from shm_agent.mqtt import topics
from shm_agent.mqtt.link import HUNG_UP, BrokerLink
from shm_agent.mqtt.settings import MqttSettings
from shm_agent.publish.mqtt import Delivery, Publisher

POLL = 0.02
EMBEDDED_IS_DOWN = "the embedded broker is part of the agent, which is not running; start `shm-agent run`"
_PATIENCE = 25.0  # seconds: time for MQTT 5 to go unanswered twice, and for 3.1.1 to be tried
_LARGE_MESSAGE = 2000  # bytes: as large as a status or an alert with a few reasons

AnyLink = TypeVar("AnyLink", bound=BrokerLink)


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


class _TrialPublisher(Publisher):
    """Asks for all that the agent's connections do, and leaves neither a message nor a session behind."""

    _will = ""

    def _prepare(self, client: paho.Client) -> Properties:
        super()._prepare(client)
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = int(self.settings.session_expiry)
        return properties

    def _opened(self, client: paho.Client, session_present: bool) -> None:
        super()._opened(client, session_present)
        self._note_session_expiry()

    def _farewell(self) -> Properties:
        properties = Properties(PacketTypes.DISCONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = 0
        return properties


def try_publishing(settings: MqttSettings, site: str) -> list[str]:
    """Returns the broker's shortfalls, and raises if alerts or statuses could not be sent."""
    topic, text = topics.check(site), "A test of the connection. No action is needed."
    trials = Delivery(topic, json.dumps({"message": text}).ljust(_LARGE_MESSAGE)), Delivery(topic, "", True)
    try:
        with connected(_TrialPublisher(settings, throwaway_id("check"), topic)) as publisher:
            deadline = time.monotonic() + _PATIENCE
            for delivery in trials:
                if not publisher.send(delivery).done.wait(max(0.0, deadline - time.monotonic())):
                    raise BrokerError(settings, publisher.problem or f"a message on {topic} got no answer")
                if delivery.refusal:
                    raise BrokerError(settings, delivery.refusal)
            return publisher.shortfalls
    except BrokerError as error:
        problem = error.problem
        if problem == HUNG_UP or problem.startswith("the broker refused the connection"):
            problem = f"the broker refuses our last will; allow QoS 1 and retained messages under shm/{site}/"
        raise BrokerError(settings, f"subscribing works, but alerts cannot be published: {problem}") from None


def _why_not(link: BrokerLink) -> str:
    if link.settings.embedded and (link.problem or "").startswith("cannot connect"):
        return EMBEDDED_IS_DOWN
    return link.problem or "no answer; check host, port and tls"
