"""What a user can say about a file that the file does not say itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from shm_agent.ingest.topic_settings import ChannelSettings


@dataclass(frozen=True)
class ReadOptions:
    column: str | None = None
    force_column: str | None = None
    """A name or number, or "none" to read no force."""
    time_column: str | None = None
    """A name or number, or "none" to read no times."""
    rate: float | None = None
    """Samples a second. Overrides the file's times."""
    timezone: str = "UTC"
    """Of dates that name no zone."""
    day_first: bool | None = None
    field: str | None = None
    """The config's name for the reading: used if a column has it and `column` is not given."""
    force_field: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    """Either "." or ","."""
    sheet: str | None = None
    """A workbook's sheet or a TDMS file's group, by name or number."""
    series: Sequence[str] = ()
    """Where sensors share a column, the rows to read: each is COLUMN=VALUE, or the value alone."""
    member: ChannelSettings | None = None
    """Whose `tags`, `missing_values`, `quality_field` and `sample_rate` apply."""
    insists_on_timezone: bool = False
    """Whether even UTC wins over the member's zone."""

    def for_member(self, member: ChannelSettings) -> "ReadOptions":
        """These options, with the member's config for what they leave open."""
        zone = self.timezone if self.insists_on_timezone or self.timezone != "UTC" else member.timezone
        return replace(self, field=member.field, force_field=member.force_field, timezone=zone, member=member)
