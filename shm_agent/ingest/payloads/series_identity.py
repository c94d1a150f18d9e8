"""The series that a member has been reading. Another one must not be counted into the same history."""

from msgspec import Struct

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.limits import MAX_TAGS
from shm_agent.ingest.payloads.quoting import describe_series, quote
from shm_agent.ingest.topic_settings import ChannelSettings
from shm_agent.ingest.vocabulary.words import is_unit, unit_ratio


class SeriesIdentity(Struct):
    topic: str
    shape: str
    name: str
    """The field. Empty for the `values` or `value` of our own shapes."""
    tags: dict[str, str]
    path: str | None = None
    """Of the list that holds the field's records. State format 1 did not keep it."""
    unit: str | None = None

    def joined(self, new: "SeriesIdentity", channel: ChannelSettings) -> "SeriesIdentity":
        """What is known of the series after a further message. Refuses one of a second series."""
        if channel.tags:  # they say which sensor this is, wherever it publishes
            new.topic, new.tags = self.topic, self.tags
        if new == self:
            return self
        if new.topic != self.topic:
            raise PayloadError(
                f"this member reads topic {quote(self.topic)}, and {quote(new.topic)} would mix a second "
                "sensor into it; write the exact topic, or set tags"
            )
        other_field = self._is_other_field(new, channel.field)
        tags = [self.tags, new.tags]
        if not (new.unit and is_unit(new.unit)):
            new.unit = self.unit
        elif self.unit and is_unit(self.unit) and unit_ratio(new.unit, self.unit) is None:
            tags = [self.tags | {"unit": self.unit}, new.tags | {"unit": new.unit}]
        if other_field or any(tags[0].get(key, text) != text for key, text in tags[1].items()):
            raise PayloadError(
                f"this member reads {describe_series(self.field, tags[0], tags)}, and "
                f"{describe_series(new.field, tags[1], tags)} would mix a second series into it; "
                f"set {'field' if other_field else 'tags'} to pick one"
            )
        if len(self.tags) + len(new.tags) <= 2 * MAX_TAGS:
            new.tags = self.tags | new.tags
        if self.path and not new.path:  # or a lone reading between two lists would let the second one in
            new.path, new.name, new.shape = self.path, self.name, self.shape
        return self if new == self else new

    @property
    def field(self) -> str:
        return f"{self.path or ''}{self.name}" or "value"

    def _is_other_field(self, new: "SeriesIdentity", field: str | None) -> bool:
        if self.path and new.path and self.path != new.path:
            return True
        if new.name in ("", self.name) or (field and self.path is None and new.path):
            return False
        # A replay writes the field just as the config does, in a shape of its own.
        return new.shape == self.shape or field not in (self.name, new.name)
