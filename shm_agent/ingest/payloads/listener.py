"""One member's view of the messages on its topic."""

from collections.abc import Collection
from dataclasses import dataclass

from shm_agent.common.errors import PayloadError
from shm_agent.common.samples import Block
from shm_agent.ingest.channel import ChannelSettings
from shm_agent.ingest.payloads import fields
from shm_agent.ingest.payloads.blocks import Series, SeriesReader, force_for, to_block
from shm_agent.ingest.payloads.documents import as_label
from shm_agent.ingest.payloads.fields import FieldPath, Hit
from shm_agent.ingest.payloads.limits import MAX_TAGS
from shm_agent.ingest.payloads.message import Message, Record
from shm_agent.ingest.payloads.quoting import describe_series, listing, quote


@dataclass(slots=True)
class Source:
    """The series that a member has been reading. Another one must not be counted into the same history."""

    topic: str
    shape: str
    name: str
    """The field. Empty for the `values` or `value` of our own shapes."""
    tags: dict[str, str]


class Listener:
    """Picks one member's samples out of decoded messages."""

    def __init__(self, member: str, channel: ChannelSettings) -> None:
        self.member = member
        self.channel = channel
        self.shape: str | None = None
        self.source: Source | None = None
        self._reader = SeriesReader(channel)
        self.usual_step = self._reader.usual_step
        self._field = FieldPath(channel.field) if channel.field else None
        self._force_field = FieldPath(channel.force_field) if channel.force_field else None
        settings = (channel.field, channel.force_field, channel.time_field, channel.tags)
        self._has_defaults = not any(settings) and channel.time_unit in ("auto", "s")

    def takes_native_as_is(self, topic: str) -> bool:
        """Whether a native message on this topic needs none of the choices and checks made here."""
        source = self.source
        return self._has_defaults and source is not None and source.topic == topic and not source.name

    def reads_elsewhere(self, topic: str) -> bool:
        """Whether this is one of the other topics under the member's wildcard."""
        return self.source is not None and self.source.topic != topic

    def take(self, topic: str, message: Message, now: float) -> list[Block | PayloadError]:
        """The member's samples, and after them any fault that did not keep them from being read."""
        records = self._own_records(message)
        if records is None:
            return []
        self.shape = message.shape
        hits = self._find(topic, message, records)
        if not hits:
            return [PayloadError(message.fault)] if message.fault else []
        fields.check_one_series(hits, "field")
        source = self._checked_source(topic, message, hits[0])
        if message.shape == "array" and isinstance(hits[0].raw, list) and self.usual_step is None:
            raise PayloadError(
                'the message is a bare list; set sample_rate if it is a run of samples, or field = "N" '
                "to take item N, counted from 0"
            )
        series = self._reader.read(message, hits, now)
        self.source = source

        faults = [PayloadError(message.fault)] if message.fault else []
        force = force_unit = None
        try:
            force, force_unit = self._force(message, records, hits, series, now)
        except PayloadError as error:  # damage comes from the readings, so they must still count
            faults.append(PayloadError(f"the readings were taken without their force: {error}"))
        block = to_block(message, series, force, now)
        block.force_unit = force_unit
        if block.start is None and block.times is None and block.step is None:
            block.step = self.usual_step
        return [block, *faults]

    def _own_records(self, message: Message) -> list[Record] | None:
        """None if the message is another sensor's."""
        tags = self.channel.tags
        if not tags:
            return message.records
        if records := fields.with_tags(message.records, tags):
            return records
        # Until the member's first sample, a tag that no record has is more likely a misspelling.
        for key in tags if self.source is None and message.records else ():
            if all(record.look_up(key) is None for record in message.records):
                known = listing(
                    map(quote, dict.fromkeys(key for each in message.records for key in each.tags))
                )
                raise PayloadError(f"the message has no tag {quote(key)}; its tags are: {known or 'none'}")
        return [] if message.fault else None

    def _find(self, topic: str, message: Message, records: list[Record]) -> list[Hit]:
        if message.declared is not None:
            return self._find_declared(topic, message.declared, records)
        if self._field:
            hits = self._field.find(records)
        else:
            hits = fields.own_fields(message, records) or fields.numeric_fields(records, self._taken(records))
            if len(hits) == 1 and fields.is_list_item(hits[0].name):
                hits = []
        # Before the first sample, an absent field is more likely a misspelling than another message's turn.
        is_expected = message.sparse and (self.source or not records or message.shape == "sparkplug")
        if hits or is_expected or self.reads_elsewhere(topic):
            return hits
        raise fields.missing_field(
            "field", self._field, (hit.name for hit in fields.numeric_fields(records, ()))
        )

    def _find_declared(self, topic: str, declared: Collection[str], records: list[Record]) -> list[Hit]:
        """A report by exception holds only what changed, so the choice is made among all declared names."""
        if self._field:
            names = self._field.among(declared)
        else:
            forces = self._force_field.among(declared) if self._force_field else []
            names = [name for name in declared if name not in forces]
        if len(names) == 1:
            return [Hit(each, names[0], each.fields[names[0]]) for each in records if names[0] in each.fields]
        if self.reads_elsewhere(topic):
            return []
        raise fields.missing_field("field", None if names else self._field, names or declared)

    def _taken(self, records: list[Record]) -> set[str]:
        """The fields that other settings use, which therefore are not the reading."""
        taken = {*self.channel.tags, self.channel.time_field or ""}
        for path in (self._force_field, self._reader.time_field):
            taken.update(hit.name for hit in (path.find(records) if path else ()))
        return taken

    def _checked_source(self, topic: str, message: Message, hit: Hit) -> Source:
        """Refuses a second series that comes in messages of its own."""
        is_own = self._field is None and bool(fields.own_fields(message, [hit.record]))
        name = "" if is_own else as_label(hit.name) or "?"
        tags = {as_label(key) or "": as_label(text) or "" for key, text in hit.record.tags.items()}
        new = Source(topic, "" if is_own else message.shape, name, tags)
        old = self.source
        if old is None:
            return new
        if self.channel.tags:  # they say which sensor this is, wherever it publishes
            new.topic, new.tags = old.topic, old.tags
        if new.topic != old.topic:
            raise PayloadError(
                f"this member reads topic {quote(old.topic)}, and {quote(topic)} would mix a second sensor "
                "into it; write the exact topic, or set tags"
            )
        other_field = new.name not in ("", old.name) and (self._field is None or new.shape == old.shape)
        if other_field or any(old.tags.get(key, text) != text for key, text in new.tags.items()):
            raise PayloadError(
                f"this member reads {describe_series(old.name or 'value', old.tags, [new.tags])}, and "
                f"{describe_series(hit.name, new.tags, [old.tags])} would mix a second series into it; "
                f"set {'field' if other_field else 'tags'} to pick one"
            )
        if len(old.tags) + len(new.tags) <= 2 * MAX_TAGS:
            new.tags = old.tags | new.tags
        return old if new == old else new

    def _force(
        self, message: Message, records: list[Record], hits: list[Hit], series: Series, now: float
    ) -> tuple[list[float] | None, str | None]:
        found = self._find_force(message, records, hits[0])
        if not found:
            return None, None
        fields.check_one_series(found, "force_field")
        force = self._reader.read(message, found, now)
        same_records = [id(hit.record) for hit in hits] == [id(hit.record) for hit in found]
        stated = found[0].record.look_up("force_unit")
        if isinstance(stated, str):
            force.unit = as_label(stated) or None
        elif force.unit == series.unit:  # one `unit` beside both fields is the reading's
            force.unit = None
        return force_for(series, force, same_records), force.unit

    def _find_force(self, message: Message, records: list[Record], reading: Hit) -> list[Hit]:
        record = reading.record
        if self._force_field is None:
            if message.shape not in ("native", "binary") or record.fields.get("force") is None:
                return []
            # Beside several members' arrays, nothing says whose force it is.
            is_sole = reading.name in fields.OWN_NAMES or len(fields.numeric_fields(records, ())) == 1
            return (
                [Hit(record, "force", record.fields["force"])] if is_sole and reading.name != "force" else []
            )
        if found := self._force_field.find(records):
            return [hit for hit in found if hit.record.tags == record.tags] or found
        declared = message.declared
        if message.sparse and (declared is None or self._force_field.among(declared)):
            return []
        names = declared or [hit.name for hit in fields.numeric_fields(records, ())]
        raise fields.missing_field("force_field", self._force_field, names)
