"""What every decoder gives: a message as named, still unconverted fields, from which each member picks."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from shm_agent.common.errors import PayloadError


class PayloadNotice(PayloadError):
    """Something is wrong with a message, but none of the member's readings was lost."""


@dataclass(slots=True)
class FieldGroup:
    """The fields that share one time and one origin: a line, a Telegraf metric, a logger's row."""

    fields: Mapping[str, object]
    """By dotted path. A value is a reading, a list of readings, or something else that the message holds."""
    stamp: object = None
    step: object = None
    tags: Mapping[str, str] = field(default_factory=dict)
    """The origin. Records with different tags are different series."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By field."""
    prefixes: tuple[str, ...] = ()
    """What a config may write before a field's name, such as its measurement."""
    context: Mapping[str, object] = field(default_factory=dict)
    """All that a full path can name, for `time_field` and `tags`."""
    envelope: Mapping[str, object] = field(default_factory=dict)
    """The context of the objects whose lists hold this record."""
    path: str = ""
    """Of that list, with a last dot. Records of different lists are different series."""
    may_be_no_time: bool = False
    """The stamp is a lone `t`, which can also mean a temperature."""

    def look_up(self, path: str) -> object:
        """A tag, or what a full path names. None if there is neither."""
        for place in (self.tags, self.context, self.fields, self.envelope):
            if path in place:
                return place[path]
        return None


@dataclass(slots=True)
class DecodedMessage:
    shape: str
    records: list[FieldGroup]
    sparse: bool = False
    """Messages of this shape take turns with what they carry, so a field's absence is no fault."""
    ordered: bool = False
    """The records are in the order of measurement, even where the clock steps back."""
    time_unit: str = "auto"
    relative_below: float | None = None
    """Smaller times count from the message's arrival."""
    declared: Collection[str] | None = None
    """Every numeric field that the sender has, where it has said so."""
    fault: str | None = None
    """Why a part of the message could not be read, although the rest was."""
    number: object = None
    """Its `seq`."""
    payload: bytes = b""
    is_retained: bool = False
    is_repeat: bool = False

    @property
    def names_its_series(self) -> bool:
        """Whether the format tells series apart by itself, so that one of them may repeat a time."""
        return self.shape not in ("native", "json", "tasmota", "chirpstack")
