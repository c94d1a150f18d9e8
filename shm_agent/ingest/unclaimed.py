"""The topics that messages come on and no member reads."""

import logging

from shm_agent.ingest.payloads.topics import matches
from shm_agent.ingest.subscriber import Subscriber

log = logging.getLogger(__name__)

_KEPT = 10
_LONGEST = 200
_JUDGED = 1000
_DOTS = (
    ". The broker turns . into /, as RabbitMQ does: write / in the member's topic, "
    "or for Sparkplug set mqtt.sparkplug = true in RabbitMQ"
)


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
        name = "".join(letter if letter.isprintable() else "?" for letter in topic[:_LONGEST])
        words = f"messages come on {name}, which no member's topic matches"
        asked_for = (*subscriber.filters, *subscriber.dropped_filters)
        if is_problem := self.problem is None and not any(matches(each, topic) for each in asked_for):
            is_dotted = any(matches(each.replace(".", "/"), topic) for each in asked_for)
            self.problem = words = words + _DOTS * is_dotted
        if is_problem or len(self.topics) < _KEPT:
            self.topics += (name,)
            log.warning("%s", words)
