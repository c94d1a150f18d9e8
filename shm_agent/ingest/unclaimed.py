"""The topics of messages that held nothing for any member."""

import logging

from shm_agent.ingest.channel import SPARKPLUG_PREFIX
from shm_agent.ingest.payloads.topics import matches
from shm_agent.ingest.subscriber import Subscriber

log = logging.getLogger(__name__)

_KEPT = 10
_LONGEST = 200
_JUDGED = 1000


class UnclaimedTopics:
    """Other threads may read its attributes."""

    def __init__(self) -> None:
        self.messages = 0
        self.topics: tuple[str, ...] = ()
        """The first few, made safe to print."""
        self.problem: str | None = None
        """Set if the broker delivers a topic that nobody subscribed to, which a member is likely to miss."""
        self._judged: set[int] = set()

    def note(self, topic: str, subscriber: Subscriber) -> None:
        self.messages += 1
        if hash(topic) in self._judged or len(self._judged) >= _JUDGED:
            return
        self._judged.add(hash(topic))
        if topic.startswith(SPARKPLUG_PREFIX) and ("BIRTH/" in topic or "DEATH/" in topic):
            return
        name = "".join(letter if letter.isprintable() else "?" for letter in topic[:_LONGEST])
        if len(self.topics) < _KEPT:
            self.topics += (name,)
            log.warning("a message on %s held nothing for any member; check topic, field and tags", name)
        asked_for = (*subscriber.filters, *subscriber.dropped_filters)
        if self.problem is None and not any(matches(each, topic) for each in asked_for):
            self.problem = f"messages come on {name}, which no member's topic matches"
            if any(matches(each.replace(".", "/"), topic) for each in asked_for):
                self.problem += (
                    ". The broker turns . into /, as RabbitMQ does: write / in the member's topic, "
                    "or for Sparkplug set mqtt.sparkplug = true in RabbitMQ"
                )
            log.warning("%s", self.problem)
