"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass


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
