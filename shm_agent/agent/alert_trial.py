"""Tries the alert channels from outside the service, touching neither its state nor its session."""

import time
import uuid

import msgspec

from shm_agent.common.errors import ShmError
from shm_agent.mqtt import topics
from shm_agent.publish.influx import write_test_point
from shm_agent.publish.mqtt import Delivery, Publisher
from shm_agent.publish.notify import send_test
from shm_agent.settings import Settings

_PATIENCE = 12.0
_MESSAGE = "This is a test of the alert channels. No action is needed."


def try_alert_channels(settings: Settings) -> list[tuple[str, str | None]]:
    """Each channel's name, with its problem or None."""
    results = [(f"MQTT {topics.alert(settings.site)}", _try_mqtt(settings))]
    if settings.influx:
        try:
            write_test_point(settings.influx, settings.site)
            results.append((f"InfluxDB {settings.influx.url}", None))
        except ShmError as error:
            results.append((f"InfluxDB {settings.influx.url}", str(error)))
    return results + send_test(settings.notify, f"{settings.site}: test alert", _MESSAGE)


def _try_mqtt(settings: Settings) -> str | None:
    token, site = uuid.uuid4().hex[:8], settings.site
    alert = {"id": f"{site}/test/{token}", "site": site, "kind": "test", "level": "info", "time": time.time()}
    publisher = Publisher(settings.mqtt, f"shm-test-{token}")
    delivery = publisher.send(
        Delivery(topics.alert(site), msgspec.json.encode(alert | {"message": _MESSAGE}))
    )
    publisher.start()
    deadline = time.monotonic() + _PATIENCE
    while not delivery.done.wait(0.05) and not publisher.problem and time.monotonic() < deadline:
        pass
    problem = delivery.refusal if delivery.done.is_set() else publisher.problem or "the broker did not answer"
    publisher.stop()
    return problem
