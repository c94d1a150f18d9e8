"""One member's view of the messages on its topic."""

from collections.abc import Collection

from shm_agent.common.errors import PayloadError
from shm_agent.common.samples import Block
from shm_agent.ingest.payloads import fields
from shm_agent.ingest.payloads.blocks import Series, SeriesReader, force_for, to_block
from shm_agent.ingest.payloads.documents import as_label
from shm_agent.ingest.payloads.fields import FieldMatch, FieldPath
from shm_agent.ingest.payloads.labels import LabelledReading, LabelWatch
from shm_agent.ingest.payloads.message import DecodedMessage, FieldGroup, PayloadNotice
from shm_agent.ingest.payloads.quoting import listing, quote
from shm_agent.ingest.payloads.sequence import Continuity, as_number
from shm_agent.ingest.payloads.series_identity import SeriesIdentity
from shm_agent.ingest.topic_settings import ChannelSettings


class MemberReader:
    """Picks one member's samples out of decoded messages."""

    def __init__(self, member: str, channel: ChannelSettings) -> None:
        self.member = member
        self.channel = channel
        self.shape: str | None = None
        self.source: SeriesIdentity | None = None
        self.continuity = Continuity()
        self.watch = LabelWatch()
        self.series, self.force = SeriesReader(channel), SeriesReader(channel)
        self._field = FieldPath(channel.field) if channel.field else None
        self._force_field = FieldPath(channel.force_field) if channel.force_field else None
        self._sequence_field = FieldPath(channel.sequence_field) if channel.sequence_field else None
        paths = (channel.field, channel.force_field, channel.time_field, channel.quality_field)
        is_plain = not any([*paths, channel.sequence_field, channel.tags])
        self._has_defaults = is_plain and channel.time_unit in ("auto", "s")

    def takes_native_as_is(self, topic: str) -> bool:
        """Whether a native message on this topic needs none of the choices and checks made here."""
        source = self.source
        is_own = source is not None and source.topic == topic and not source.name
        return self._has_defaults and is_own and not self.watch.own and not self.watch.changes

    def reads_elsewhere(self, topic: str) -> bool:
        """Whether this is one of the other topics under the member's wildcard."""
        return self.source is not None and self.source.topic != topic

    def take(self, topic: str, message: DecodedMessage, now: float) -> list[Block | PayloadError]:
        """The member's samples, and after them any fault that did not keep them from being read."""
        faults = [PayloadError(message.fault)] if message.fault else []
        if message.shape == "number" and faults:  # a text, which may be a reading after all
            if self.channel.tags or self.reads_elsewhere(topic) or self.channel.field not in (None, "value"):
                return [*faults] if self.channel.tags or not self.reads_elsewhere(topic) else []
            faults = []
        records = self._own_records(message)
        if records is None:
            return []
        self.shape = message.shape
        hits = self._find(topic, message, records)
        if not hits:
            return [*faults]
        fields.check_one_series(hits, "field")
        source = self._checked_source(topic, message, hits[0])
        labels = [self.series.labels(hit) for hit in hits]
        self.watch.check(labels, source.field)
        series, parts = self.series.read(message, hits, now, labels)
        self.source = source
        faults += map(PayloadNotice, self.series.take_notices())

        force = force_unit = None
        try:
            force, force_unit = self._force(message, records, hits, series, now)
        except PayloadError as error:  # damage comes from the readings, so they must still count
            faults.append(PayloadNotice(f"the readings were taken without their force: {error}"))
        block = to_block(message, series, force, now)
        block.force_unit = force_unit
        if block.start is None and block.times is None and block.step is None:
            block.step = self.series.usual_step
        if not self._is_new(message, hits[0].record, block):
            return []
        if not (any(labels) or self.watch.messages) and (message.names_its_series or not source.name):
            return [block, *faults]
        sightings = [
            LabelledReading(each, part.start, part.values[0], part.values[-1])
            for each, part in zip(labels, parts, strict=True)
        ]
        return [*self.watch.offer(sightings, block, source.field, now, bool(self.channel.tags)), *faults]

    def _is_new(self, message: DecodedMessage, record: FieldGroup, block: Block) -> bool:
        """Sets what the message's number shows to be lost. False for a repeat that only its number shows."""
        if message.is_retained or not self.channel.reads_sequence:
            return True
        if message.shape == "sparkplug":
            if message.is_repeat:
                return block.start is not None or block.times is not None
            self.continuity.settle(block, self.series.usual_step)
            return True
        number = as_number(self._sequence_field.look_up(record) if self._sequence_field else message.number)
        if message.shape == "binary" and number == 0 and not self.continuity.counts_messages:
            return True
        return number is None or self.continuity.place(block, number, message.payload, self.series.usual_step)

    def _own_records(self, message: DecodedMessage) -> list[FieldGroup] | None:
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

    def _find(self, topic: str, message: DecodedMessage, records: list[FieldGroup]) -> list[FieldMatch]:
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

    def _find_declared(
        self, topic: str, declared: Collection[str], records: list[FieldGroup]
    ) -> list[FieldMatch]:
        """A report by exception holds only what changed, so the choice is made among all declared names."""
        if self._field:
            names = self._field.among(declared)
        else:
            forces = self._force_field.among(declared) if self._force_field else []
            names = [name for name in declared if name not in forces]
        if len(names) == 1:
            return [
                FieldMatch(each, names[0], each.fields[names[0]])
                for each in records
                if names[0] in each.fields
            ]
        if self.reads_elsewhere(topic):
            return []
        raise fields.missing_field("field", None if names else self._field, names or declared)

    def _taken(self, records: list[FieldGroup]) -> set[str]:
        """The fields that other settings use, which therefore are not the reading."""
        taken = {*self.channel.tags, self.channel.time_field or ""}
        for path in (
            self._force_field,
            self._sequence_field,
            self.series.time_field,
            self.series.quality_field,
        ):
            taken.update(hit.name for hit in (path.find(records) if path else ()))
        return taken

    def _checked_source(self, topic: str, message: DecodedMessage, hit: FieldMatch) -> SeriesIdentity:
        """Refuses a second series that comes in messages of its own."""
        is_own = self._field is None and bool(fields.own_fields(message, [hit.record]))
        name = "" if is_own else as_label(hit.name) or "?"
        tags = {
            as_label(key) or "": as_label(text) or "" for key, text in fields.origin_tags(hit.record).items()
        }
        unit = as_label(self.series.unit(hit)) or None
        new = SeriesIdentity(
            topic, "" if is_own else message.shape, name, tags, as_label(hit.record.path), unit
        )
        return self.source.joined(new, self.channel) if self.source else new

    def _force(
        self,
        message: DecodedMessage,
        records: list[FieldGroup],
        hits: list[FieldMatch],
        series: Series,
        now: float,
    ) -> tuple[list[float] | None, str | None]:
        found = self._find_force(message, records, hits[0])
        if not found:
            return None, None
        fields.check_one_series(found, "force_field")
        force, _ = self.force.read(message, found, now)
        unit = force.units[0]
        same_records = [id(hit.record) for hit in hits] == [id(hit.record) for hit in found]
        stated = found[0].record.look_up("force_unit")
        if isinstance(stated, str):
            unit = as_label(stated) or None
        elif unit == series.units[0]:  # one `unit` beside both fields is the reading's
            unit = None
        return force_for(series, force, same_records), unit

    def _find_force(
        self, message: DecodedMessage, records: list[FieldGroup], reading: FieldMatch
    ) -> list[FieldMatch]:
        record = reading.record
        if self._force_field is None:
            if message.shape not in ("native", "binary") or record.fields.get("force") is None:
                return []
            # Beside several members' arrays, nothing says whose force it is.
            is_sole = reading.name in fields.OWN_NAMES or len(fields.numeric_fields(records, ())) == 1
            return (
                [FieldMatch(record, "force", record.fields["force"])]
                if is_sole and reading.name != "force"
                else []
            )
        if found := self._force_field.find(records):
            return [hit for hit in found if hit.record.tags == record.tags] or found
        declared = message.declared
        if message.sparse and (declared is None or self._force_field.among(declared)):
            return []
        names = declared or [hit.name for hit in fields.numeric_fields(records, ())]
        raise fields.missing_field("force_field", self._force_field, names)
