"""The account of what was read, and of what was not."""

from dataclasses import asdict, dataclass, field
from typing import Any

_LINES_KEPT = 5


@dataclass
class LineCount:
    """How many rows had one fault, and the first of their line numbers."""

    count: int = 0
    lines: list[int] = field(default_factory=list)

    def add(self, line: int) -> None:
        self.count += 1
        if len(self.lines) < _LINES_KEPT:
            self.lines.append(line)

    def __str__(self) -> str:
        if not self.lines:
            return str(self.count)
        more = ", ..." if self.count > len(self.lines) else ""
        return f"{self.count} (line{'s' * (self.count > 1)} {', '.join(map(str, self.lines))}{more})"


@dataclass
class FileSummary:
    """One file. The counts are complete once the file has been read to its end."""

    path: str
    format: str
    encoding: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    """The columns in use, by what they are used for."""
    unit: str | None = None
    rate: float | None = None
    rows_used: int = 0
    skipped: dict[str, LineCount] = field(default_factory=dict)
    """Rows left out, by reason."""
    unreadable: dict[str, LineCount] = field(default_factory=dict)
    """Rows kept with a missing value in place of a cell, by reason."""
    notices: list[str] = field(default_factory=list)

    @property
    def rows_skipped(self) -> int:
        return sum(tally.count for tally in self.skipped.values())

    def skip(self, reason: str, line: int) -> None:
        self.skipped.setdefault(reason, LineCount()).add(line)

    def doubt(self, reason: str, line: int) -> None:
        self.unreadable.setdefault(reason, LineCount()).add(line)

    def note(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    def restart(self) -> None:
        self.rows_used = 0
        self.skipped = {}
        self.unreadable = {}

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"rows_skipped": self.rows_skipped}


@dataclass
class Summary:
    """The files of one recording, in order."""

    files: list[FileSummary]
    members: dict[str, Any] = field(default_factory=dict)
    """For a whole site: the ids that were `found`, and the reason for each that was `not_found`."""

    def as_dict(self) -> dict[str, Any]:
        return {"files": [file.as_dict() for file in self.files]} | self.members
