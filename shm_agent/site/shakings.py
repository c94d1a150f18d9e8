"""The site's shakings: members' events grouped by time, with each sensor's answer.

Times are on the site's clock.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import msgspec

from shm_agent.common.findings import Finding
from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.common.spans import Span, merged
from shm_agent.monitor.counter import LEAD_IN

SAME_SHAKING = 10.0  # seconds between members' events
LONGEST_SHAKING = 300.0
"""Seconds. Motion that goes on for longer is the next shaking, so a restless member holds up no verdict."""


class Severity(IntEnum):
    ROUTINE = 0
    EARTHQUAKE = 1
    """Some member yielded, or may have."""
    DECLARED = 2
    """Someone has said that the site shook then, so no gap is waived."""


class Answer(msgspec.Struct, omit_defaults=True):
    """What was found about one sensor in one shaking. It holds for every member that reads the sensor."""

    findings: list[Finding] = []
    digest: int = 0
    """Of the sensor's own data, as it was reviewed."""
    judged: tuple[float, float, Severity] = (ALWAYS, NEVER, Severity.ROUTINE)
    """The start, end and severity that the shaking had then."""
    damage: float = 0.0
    """What the sensor's own member was counted to have taken."""
    yielded: bool = False
    strong: bool = False
    """It yielded, or a fault may hide that it did."""

    @property
    def suspects_the_sensor(self) -> bool:
        return any(f.minor or (f.doubtful and f.fault in ("dead", "detached")) for f in self.findings)

    @property
    def changes_trust(self) -> bool:
        return self.suspects_the_sensor or any(finding.rule == "recovered" for finding in self.findings)

    @property
    def concerns_the_verdict(self) -> bool:
        return any(finding.needs_attention or finding.added for finding in self.findings)


class Shaking(msgspec.Struct):
    number: int
    start: float
    end: float
    matters: bool = False
    """It is an earthquake."""
    declared: bool = False
    offsets: dict[str, float] = {}
    """How far each clock that was off was ahead of the site's."""
    answers: dict[str, Answer] = {}
    """By sensor. In a routine shaking, only of those of which there is something to say."""
    digest: int = 0
    """Of all that the answers follow from."""

    # The rest is about telling people, and no verdict rests on it.
    over: bool = False
    summaries: int = 0
    told: int | None = None
    """A checksum of the doubts that its last summary was sent with."""


class Motion(NamedTuple):
    """An event, or another time at which the site is known to have shaken, on its sensor's clock."""

    start: float
    end: float
    sensor: str = ""
    offset: float = 0.0


def on_site_clock(motions: Sequence[Motion]) -> list[Motion]:
    """Each with the offset that was applied to it.

    Data that is always late looks like a slow clock, so motion that fits the others' only as it is
    stamped stays where it is.
    """
    others = merged(((each.start, each.end) for each in motions if not each.offset), SAME_SHAKING)

    def misfit(motion: Motion, shift: float) -> float:
        start, end = motion.start - shift, motion.end - shift
        near = (a for a, b in others if a - SAME_SHAKING <= end and b + SAME_SHAKING >= start)
        return min((abs(start - first) for first in near), default=ALWAYS)

    def placed(motion: Motion) -> Motion:
        stamped, shifted = misfit(motion, 0.0), misfit(motion, motion.offset)
        fits_better = motion.offset < 0 and stamped + LEAD_IN < shifted < LONGEST_SHAKING / 2
        if fits_better or stamped < shifted == ALWAYS:
            return motion._replace(offset=0.0)
        return motion._replace(start=motion.start - motion.offset, end=motion.end - motion.offset)

    return [placed(motion) if motion.offset else motion for motion in motions]


def grouped(spans: Iterable[Span], longest: float = LONGEST_SHAKING) -> Iterator[Span]:
    """
    >>> list(grouped([(0, 20), (25, 40), (60, 700)]))
    [(0, 40), (60, 360.0), (360.0, 660.0), (660.0, 700)]
    """
    for start, end in merged(spans, SAME_SHAKING):
        while end - start > longest:
            yield start, (start := start + longest)
        yield start, end


def _order(shaking: Shaking) -> tuple[float, int]:
    return shaking.start, shaking.number


class Shakings:
    """All lie on the shelf. Those that a verdict can rest on are also at hand, in the order of time."""

    def __init__(self, shelf: Shelf[Shaking]) -> None:
        self.shelf = shelf
        self.earthquakes: list[Shaking] = []
        self.concerning: dict[str, list[Shaking]] = {}
        """By sensor: the routine ones with a finding that concerns a verdict."""
        self.testing: dict[str, list[Shaking]] = {}
        """By sensor: those in which it became suspect, or recovered."""
        self.open: dict[int, Shaking] = {}
        self.newest_end = NEVER
        for shaking in shelf.between():
            self._index(shaking)

    def put(self, shaking: Shaking) -> None:
        """A new one, or the one that is at hand under its number."""
        self.drop(shaking)
        self.shelf.put(shaking)
        self._index(shaking)

    def drop(self, shaking: Shaking) -> None:
        self.shelf.drop(shaking)
        self.open.pop(shaking.number, None)
        for index in self._indexes_of(shaking):
            at = bisect_left(index, _order(shaking), key=_order)
            if at < len(index) and index[at].number == shaking.number:
                del index[at]

    def close(self, shaking: Shaking, told: int) -> None:
        shaking.over, shaking.told = True, told
        self.put(shaking)

    def reopen(self, shaking: Shaking) -> None:
        shaking.over = False
        self.put(shaking)

    def count_summary(self, shaking: Shaking) -> int:
        shaking.summaries += 1
        self.shelf.put(shaking)
        return shaking.summaries

    def is_routine(self, shaking: Shaking) -> bool:
        """Whether it may be forgotten."""
        return shaking.over and not self._indexes_of(shaking)

    def last_test(self, sensor: str, before: float) -> Shaking | None:
        tests = self.testing.get(sensor, [])
        count = bisect_left(tests, (before, 0), key=_order)
        return tests[count - 1] if count else None

    def first_in_row(self, shaking: Shaking) -> int:
        """The number of the first of the earthquakes that follow one another without a pause."""
        for earlier in reversed(self.earthquakes):
            if earlier.end == shaking.start > earlier.start:
                shaking = earlier
        return shaking.number

    def _index(self, shaking: Shaking) -> None:
        self.newest_end = max(self.newest_end, shaking.end)
        if not shaking.over:
            self.open[shaking.number] = shaking
        for index in self._indexes_of(shaking):
            insort(index, shaking, key=_order)

    def _indexes_of(self, shaking: Shaking) -> list[list[Shaking]]:
        indexes = [self.earthquakes] if shaking.matters else []
        for sensor, answer in shaking.answers.items():
            if answer.concerns_the_verdict and not shaking.matters:
                indexes.append(self.concerning.setdefault(sensor, []))
            if answer.changes_trust:
                indexes.append(self.testing.setdefault(sensor, []))
        return indexes
