"""The keys of a `[[members]]` table that say where the member's samples come from."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from shm_agent.common.config import ConfigPath, Section
from shm_agent.ingest.zones import parse_timezone

SPARKPLUG_PREFIX = "spBv1.0/"
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def _check_timezone(name: str) -> str:
    parse_timezone(name)
    return name


def _check_topic(topic: str) -> str:
    if not topic.strip():
        raise ValueError('is empty; write the topic that the sensor publishes to, such as "sensors/L1-north"')
    if _UNPRINTABLE.search(topic):
        raise ValueError("has a control character, which MQTT forbids; remove it")
    if topic != topic.strip():
        raise ValueError("starts or ends with a space, which MQTT takes as part of the name; remove it")
    if len(topic.encode()) > 65535:
        raise ValueError("is longer than the 65,535 bytes that MQTT allows")
    if topic.startswith(("$share/", "$queue/")):
        raise ValueError("is a shared subscription, which gives us only some samples; write the plain topic")
    levels = topic.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and ("+" in level or "#" in level) for level in levels):
        raise ValueError("has a misplaced wildcard; + must fill a whole level, and # the whole last level")
    if topic.startswith(SPARKPLUG_PREFIX) and not _names_sparkplug_data(levels):
        raise ValueError(
            'is no Sparkplug data topic; write "spBv1.0/GROUP/NDATA/NODE" or '
            '"spBv1.0/GROUP/DDATA/NODE/DEVICE" (births are followed without being named)'
        )
    return topic


def _names_sparkplug_data(levels: list[str]) -> bool:
    if levels[-1] == "#":
        return len(levels) <= 3 or (len(levels) <= 5 and levels[2] in ("NDATA", "DDATA", "+"))
    kind = {4: "NDATA", 5: "DDATA"}.get(len(levels))
    return kind is not None and levels[2] in (kind, "+")


def _check_name(name: str) -> str:
    if not name.strip():
        raise ValueError('is empty; write a name or a dotted path such as "VL53L0X.Distance"')
    return name


def _whole_number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _plain_micro(value: object) -> object:
    return "us" if value in ("µs", "μs") else value


def _hertz(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("is not a rate; write samples a second, such as 100")
    return value.strip().removesuffix("Hz").strip() if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _number_or_word(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError('is no reading; write what the sensor sends, such as [8190, "ERR"]')
    return value


_Text = Annotated[str, BeforeValidator(_whole_number_as_text)]
_Path = Annotated[_Text, AfterValidator(_check_name)]


class ChannelSettings(Section):
    """Which topic carries a member's readings, and where in its messages they are."""

    topic: Annotated[str, AfterValidator(_check_topic)] = ""
    """Empty for a member without a sensor."""
    field: _Path | None = None
    """Name or dotted path of the reading. Needed when a message holds several numbers."""
    force_field: _Path | None = None
    tags: dict[str, _Text] = Field(default_factory=dict)
    """Picks one series where a topic carries several."""
    time_field: _Path | None = None
    """Dotted path of the time, or "none" to ignore the message's time."""
    time_unit: Annotated[Literal["auto", "s", "ms", "us", "ns"], BeforeValidator(_plain_micro)] = "auto"
    timezone: Annotated[str, AfterValidator(_check_timezone)] = "UTC"
    """Of written times that state no zone."""
    sample_rate: Annotated[float, Field(ge=1e-6, le=1e9), BeforeValidator(_hertz)] | None = None
    """In Hz. Spaces the samples of a message that states no `dt`."""
    missing_values: Annotated[
        tuple[Annotated[float | str, BeforeValidator(_number_or_word)], ...], BeforeValidator(_as_list)
    ] = ()
    """The sensor's own numbers and words for "no reading", as it sends them: before `scale`."""
    quality_field: _Path | None = None
    """The field or column that says whether a reading is good, where it has no usual name."""
    sequence_field: _Path | None = None
    """Dotted path of the number that counts the messages, or "none" to ignore `seq`."""
    number_format: Literal["decimal", "hex", "signed-hex"] = "decimal"
    """Of readings that come as text."""
    layout: ConfigPath | None = Field(None, exclude=True)
    """Of its logger's files. It changes no result of a running service, and so is in no digest."""
    sparkplug_rebirth: bool = False
    """Ask a Sparkplug node to repeat its birth when its aliases are unknown."""

    @property
    def reads_sequence(self) -> bool:
        return (self.sequence_field or "").lower() != "none"
