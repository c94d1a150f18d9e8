"""What people have said about a site. Statements are only ever added, and `undo` is one more."""

from collections.abc import Iterable
from typing import Any

from msgspec import Struct

from shm_agent.common.faults import FaultKind
from shm_agent.common.findings import Finding
from shm_agent.common.shelf import NEVER
from shm_agent.common.spans import Span

CUTS = ("replace", "carry")
"""The actions after which a member is counted anew, perhaps with another config."""


class Answered(Struct, frozen=True):
    """One thing that an inspection answers: a finding, or without a `fault` an unwatched span."""

    start: float
    end: float
    fault: FaultKind | None = None
    earthquake: bool = False
    """It was known to be part of an earthquake."""
    bound: bool = False
    """It had passed with a bound, so no damage was known to be missing."""


class Statement(Struct, omit_defaults=True):
    """Times are on the site's clock, but for the spans of a strike and an import, which are the sensor's."""

    number: int
    action: str
    member: str = ""
    """Empty for the whole site."""
    at: float = NEVER
    """When it took effect on site."""
    offset: float = 0.0
    """Seconds by which the clock of the member's sensor was then ahead of the site's."""
    by: str = ""
    note: str = ""
    spans: list[Span] = []
    answers: list[Answered] = []
    assumed_damage: float = 0.0
    of_everything: bool = False
    """An inspection that was not limited to one event."""
    except_for: list[str] = []
    """Members that read the same sensor, and for which an inspection does not hold."""
    fixed: list[Finding] = []
    """Findings that nothing else on file would give."""
    former_config: dict[str, Any] | None = None
    """The member's scoring config until then."""
    factor: float | None = None
    """For `rescale`: the corrected factor from a value to a reading."""
    undoes: int | None = None


class Statements:
    """All of a site's statements, in the order of their numbers."""

    def __init__(self, statements: Iterable[Statement] = ()) -> None:
        self.all = list(statements)
        self._sort()

    @property
    def next_number(self) -> int:
        return self.all[-1].number + 1 if self.all else 1

    def add(self, statement: Statement) -> None:
        self.all.append(statement)
        self._sort()

    def get(self, number: int) -> Statement | None:
        return next((statement for statement in self.all if statement.number == number), None)

    def first_of(self, statement: Statement) -> Statement:
        """The statement that an `undo` is about in the end, or any other statement itself."""
        while statement.undoes is not None and (undone := self.get(statement.undoes)):
            statement = undone
        return statement

    def about(self, member: str, *actions: str) -> list[Statement]:
        """Those in force about one member, or with "" about the site. Without `actions`, of every kind."""
        return [each for each in self._in_force.get(member, ()) if not actions or each.action in actions]

    def _sort(self) -> None:
        """The newest `undo` counts first, since it may withdraw another."""
        self.undone_by: dict[int, int] = {}
        for statement in reversed(self.all):
            if statement.undoes is not None and statement.number not in self.undone_by:
                self.undone_by[statement.undoes] = statement.number
        self._in_force: dict[str, list[Statement]] = {}
        for statement in self.all:
            if statement.number not in self.undone_by:
                self._in_force.setdefault(statement.member, []).append(statement)
