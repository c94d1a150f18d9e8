"""The whole config, put together from the sections that each folder declares."""

import hashlib
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from shm_agent.common.config import Bytes, ConfigPath, Seconds, Section
from shm_agent.common.errors import ConfigError
from shm_agent.ingest.topic_settings import ChannelSettings
from shm_agent.members.build import build_member
from shm_agent.members.member import Member
from shm_agent.members.placement import Label, Placement, on_partners_sensor
from shm_agent.members.spec import MemberSpec
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.mqtt.settings import MqttSettings
from shm_agent.publish.settings import InfluxSettings, NotifySettings

_LONGEST_NAME = 100


def _topic_level(name: str) -> str:
    if not 0 < len(name) <= _LONGEST_NAME or name != name.strip():
        raise ValueError(f"must have 1 to {_LONGEST_NAME} characters, and no space at either end")
    if not name.isprintable() or set(name) & set("/+#\\"):
        raise ValueError("becomes part of MQTT topics and InfluxDB tags; leave out / + # \\ and line breaks")
    return name


Name = Annotated[str, AfterValidator(_topic_level)]

_LATER_KEYS = {"min_years_left", "tone"}


class MemberSettings(MemberSpec, ChannelSettings, MonitorSettings, Placement):
    id: Name

    @property
    def has_sensor(self) -> bool:
        return bool(self.topic)

    @property
    def sensor(self) -> str:
        """The id of the member whose sensor it reads."""
        return self.id if self.topic else self.partner or ""

    def digest(self) -> str:
        """A key that came after release 0.2.0 is left out while it is not set, so an upgrade is no edit."""
        unset = _LATER_KEYS - self.model_fields_set
        return hashlib.sha256(self.model_dump_json(exclude=unset).encode()).hexdigest()[:16]

    @model_validator(mode="before")
    @classmethod
    def _no_sensor_needs_no_unit(cls, keys: Any) -> Any:
        return {"unit": "mm"} | keys if isinstance(keys, dict) and "topic" not in keys else keys

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if not self.topic and self.partner is None:
            raise ValueError(
                'topic is missing; write where its sensor publishes, such as topic = "sensors/L1-north". '
                "A member without a sensor needs a partner"
            )
        return self


class WebSettings(Section):
    """Without this section, no status page is served."""

    host: str = "127.0.0.1"
    port: int = Field(8080, ge=1, le=65535)


class Settings(Section):
    site: Name
    state_dir: ConfigPath = Field(Path("state"), validate_default=True)
    commit_interval: Seconds = Field(30.0, gt=0, le=600)
    waveform_cap: Bytes = Field(500e6, ge=0)
    record_horizon: Seconds = Field(90 * 86400.0, gt=0)
    record_cap: Bytes = Field(2e9, gt=0)
    roll_up_after: Seconds = Field(7 * 86400.0, gt=0)
    mqtt: MqttSettings = Field(default_factory=MqttSettings)
    influx: InfluxSettings | None = None
    notify: NotifySettings = Field(default_factory=NotifySettings)
    web: WebSettings | None = None
    members: tuple[MemberSettings, ...]
    schedule: ConfigPath | None = None
    """A spreadsheet of further members. `load_settings` has added them to `members`."""
    schedule_sheet: Label | None = None

    @model_validator(mode="after")
    def _members_differ(self) -> Self:
        if not self.members:
            raise ValueError("there is no member; add a [[members]] table, or a row to the schedule")
        name, count = Counter(member.id for member in self.members).most_common(1)[0]
        if count > 1:
            raise ValueError(f'{count} members have id = "{name}"; give each its own')
        return self

    @model_validator(mode="after")
    def _partners_have_sensors(self) -> Self:
        members = {member.id: member for member in self.members}
        for member in self.members:
            if member.partner is None:
                continue
            problem = f'member "{member.id}": its partner'
            if member.partner == member.id:
                raise ValueError(f"{problem} is the member itself; name another that moves in step with it")
            if member.partner not in members:
                raise ValueError(f"{problem} is no member's id; check its spelling")
            if not members[member.partner].has_sensor:
                raise ValueError(
                    f"{problem} has no sensor itself, and partners may form no chain or circle; "
                    "name a member that has a topic"
                )
        return self

    @property
    def sensors(self) -> tuple[MemberSettings, ...]:
        """The members that have a sensor of their own."""
        return tuple(member for member in self.members if member.has_sensor)

    def member(self, name: str | None) -> MemberSettings:
        """By id. With only one member, the id may be left out."""
        if name is None and len(self.members) == 1:
            return self.members[0]
        for member in self.members:
            if member.id == name:
                return member
        problem = "choose a member with --member" if name is None else f'the config has no member "{name}"'
        raise ConfigError(f"{problem}; its members are {', '.join(member.id for member in self.members)}")

    def build(self, spec: MemberSettings) -> Member:
        """One without a sensor reads its partner's."""
        if spec.has_sensor:
            return build_member(spec)
        return on_partners_sensor(build_member(spec), spec, build_member(self.member(spec.partner)))

    def digest(self) -> str:
        """Of all that decides a result: the site and its members. No secret or address goes into it."""
        return hashlib.sha256(self.model_dump_json(include={"site", "members"}).encode()).hexdigest()[:16]
