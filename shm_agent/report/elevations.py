"""The picture of the building: an elevation of each line, and damage by storey. Lengths are in CSS pixels."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from shm_agent.common.status import Status
from shm_agent.report import places

if TYPE_CHECKING:
    from shm_agent.settings import MemberSettings

_MOST_NAMED = 30
"""Up to so many members, each has room for its id and damage."""
_MOST_BAYS = 5000
_LONGEST_STOREY, _LONGEST_ID = 10, 12
_LETTER = 7


@dataclass(frozen=True)
class Scale:
    """The room for one member, and how many stand side by side before a storey takes another row."""

    width: int
    height: int
    abreast: int
    named: bool


@dataclass(frozen=True)
class Slot:
    status: Status
    place: str
    x: int
    y: int
    rising: bool
    """Neighbours lean against each other."""

    @property
    def label(self) -> str:
        name = self.status["id"]
        return name if len(name) <= _LONGEST_ID else f"{name[:3]}…{name[4 - _LONGEST_ID :]}"


@dataclass(frozen=True)
class Elevation:
    title: str
    width: int
    slots: list[Slot]


@dataclass(frozen=True)
class Storey:
    label: str
    top: int
    height: int
    statuses: list[Status]

    @property
    def worst(self) -> Status:
        """The member with the highest damage, which is a lower bound for the storey if any member's is."""
        worst = max(self.statuses, key=lambda status: status["damage"])
        return {**worst, "lower_bound": any(status["lower_bound"] for status in self.statuses)}


@dataclass(frozen=True)
class Building:
    scale: Scale
    storeys: list[Storey]
    """From the top down."""
    elevations: list[Elevation]
    unplaced: list[Status]

    @property
    def height(self) -> int:
        return sum(storey.height for storey in self.storeys)

    @property
    def margin(self) -> int:
        """Room for the storeys' names."""
        return 8 + _LETTER * max(len(storey.label) for storey in self.storeys)

    @property
    def full_damage(self) -> float:
        """Where the damage axis ends."""
        statuses = (status for storey in self.storeys for status in storey.statuses)
        most = max(max(status["damage"], status["limits"]["replace_at"] or 1.0) for status in statuses)
        return math.ceil(10 * float(most)) / 10


def draw_building(members: Sequence["MemberSettings"], statuses: Mapping[str, Status]) -> Building | None:
    """Of those `members` that have a status. None if none has a storey, or the names form no grid."""
    walk = [spec for spec in places.walking_order(members) if spec.id in statuses]
    bays: dict[str, dict[str, list[MemberSettings]]] = defaultdict(lambda: defaultdict(list))
    for spec in walk:
        if spec.storey:
            bays[spec.storey][spec.line or ""].append(spec)
    lines = places.lines_in_order(line for storey in bays.values() for line in storey)
    if not 0 < len(bays) * len(lines) <= _MOST_BAYS:
        return None
    scale = Scale(112, 62, 4, True) if len(walk) <= _MOST_NAMED else Scale(40, 30, 8, False)

    storeys, top = [], 0
    slots: dict[str, list[Slot]] = {line: [] for line in lines}
    for label, storey in reversed(bays.items()):
        for line, specs in storey.items():
            for index, spec in enumerate(specs):
                row, column = divmod(index, scale.abreast)
                x, y = column * scale.width, top + row * scale.height
                slots[line].append(Slot(statuses[spec.id], places.place_of(spec), x, y, column % 2 == 0))
        height = scale.height * math.ceil(max(map(len, storey.values())) / scale.abreast)
        short = label if len(label) <= _LONGEST_STOREY else f"{label[:4]}…{label[5 - _LONGEST_STOREY :]}"
        storeys.append(Storey(short, top, height, [statuses[s.id] for bay in storey.values() for s in bay]))
        top += height
    elevations = [
        Elevation(places.titled("Line", line), scale.width + max(slot.x for slot in drawn), drawn)
        for line, drawn in slots.items()
    ]
    return Building(scale, storeys, elevations, [statuses[spec.id] for spec in walk if not spec.storey])
