"""What a user can say about a file, by flags or in a layout. What is left as None is guessed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from shm_agent.ingest.topic_settings import ChannelSettings


class ColumnName(str):
    """A column's name, which is never taken for its position even if it is a number."""


@dataclass(frozen=True)
class ReadOptions:
    """docs/reference/files.md describes the keys of a layout, which bear the names of these fields."""

    column: str | None = None
    force_column: str | None = None
    time_column: str | None = None
    """Each is a name or a position. The force and the time may be "none"."""
    rate: float | None = None
    timezone: str = "UTC"
    day_first: bool | None = None
    field: str | None = None
    """The config's name for the reading: used if a column has it and `column` is not given."""
    force_field: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    series: Sequence[str] = ()
    member: ChannelSettings | None = None
    """Whose `tags`, `missing_values`, `quality_field` and `sample_rate` apply."""
    insists_on_timezone: bool = False
    """Whether even UTC wins over the member's zone."""
    separator: str | None = None
    names_row: int | None = None
    units_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    ends_before: str | None = None
    ignore: tuple[str, ...] = ()
    columns: int | None = None
    wrapped: bool | None = None
    width: int | None = None
    unit: str | None = None
    force_unit: str | None = None
    more_time_columns: tuple[str, ...] = ()
    time_format: str | None = None
    time_unit: str | None = None
    time_origin: str | None = None
    layout: Path | None = None
    """The file that these options were read from."""
    doubts: dict[str, str] | None = None
    """If given, a doubtful file is read all the same. Its doubts are put here, by the key that ends each."""

    @property
    def has_timezone(self) -> bool:
        return self.insists_on_timezone or self.timezone != "UTC"

    @property
    def usual_step(self) -> float | None:
        """By the member's `sample_rate`."""
        return 1 / self.member.sample_rate if self.member and self.member.sample_rate else None

    def for_member(self, member: ChannelSettings) -> "ReadOptions":
        """These options, with the member's config for what they leave open."""
        own = replace(self, field=member.field, force_field=member.force_field, member=member)
        zone = self.timezone if self.has_timezone else member.timezone
        return replace(own, timezone=zone, insists_on_timezone=self.has_timezone)
