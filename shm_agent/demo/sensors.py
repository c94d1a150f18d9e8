"""The demo's MQTT client, which plays the sensors and hears what the agent publishes."""

import json
from collections import Counter, deque
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from shm_agent.common.status import Status
from shm_agent.demo import frame
from shm_agent.demo.ground import RATE
from shm_agent.mqtt import topics
from shm_agent.settings import Settings


class Sensors:
    def __init__(self, settings: Settings) -> None:
        self.online = False
        self.statuses: dict[str, Status] = {}
        """Replaced and never changed, because the network thread writes it."""
        self.alerts: deque[dict[str, Any]] = deque()
        """Those that nobody has taken yet."""
        self.summarised_to = 0.0
        """The end of the newest shaking that the agent has summed up for the site."""
        self._settings = settings
        self._seen: set[str] = set()
        self._sent: Counter[str] = Counter()
        self._client = Client(CallbackAPIVersion.VERSION2, "demo-sensors")
        self._client.on_connect = self._subscribe
        self._client.on_message = self._hear

    def connect(self) -> bool:
        """False while the broker is not up."""
        with suppress(OSError):
            self._client.connect(*self._settings.mqtt.address)
            self._client.loop_start()
            return True
        return False

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, simulation: frame.Simulation, second: int, start: float) -> None:
        """The messages that are due in this second. `start` is the Unix time of the simulation's first."""
        for name, measured in simulation.due(second):
            samples = slice(measured * RATE, (measured + 1) * RATE)
            values = simulation.readings[name][samples].round(3).tolist()
            message = {"t": start + measured, "dt": 1 / RATE, "values": values}
            if name == frame.SOFTEST:
                message["force"] = simulation.force[samples].round(1).tolist()
            self._client.publish(str(self._settings.member(name).topic), json.dumps(message), 1)
            self._sent[name] += len(values)

    @property
    def all_stored(self) -> bool:
        """Whether the agent accounts for every sample that was sent."""
        taken = {name: s["samples"] + sum(s["dropped"].values()) for name, s in self.statuses.items()}
        return all(taken.get(name, 0) >= count for name, count in self._sent.items())

    def _subscribe(self, *_: Any) -> None:
        self._client.subscribe(f"shm/{self._settings.site}/#", 1)

    def _hear(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.topic == topics.presence(self._settings.site):
            self.online = message.payload == b"online"
        elif message.topic.endswith("/status"):
            status = json.loads(message.payload)
            self.statuses = self.statuses | {status["id"]: status}
        elif (alert := json.loads(message.payload))["id"] not in self._seen:
            self._seen.add(alert["id"])
            self.alerts.append(alert)
            if alert["kind"] == "site":
                self.summarised_to = max(self.summarised_to, alert["end"])
