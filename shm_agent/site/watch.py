"""When each sensor was watching, and so who can excuse a member's unwatched time. Times are the site's."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from shm_agent.common.faults import UNWATCHED
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.spans import Span, common, merged, without
from shm_agent.common.statements import Statements
from shm_agent.monitor.counter import LEAD_IN
from shm_agent.monitor.faults import JOIN
from shm_agent.monitor.monitor import Monitor
from shm_agent.site.clocks import SiteClock
from shm_agent.site.shakings import Shaking

_CLOCK_KNOWN_AFTER = 30.0  # seconds of a live stream


class Watch(NamedTuple):
    """One member's. Holes of under a minute are left out."""

    first: float
    newest: float
    holes: list[Span]
    shook: list[Span]
    """The holes in which a paused sensor swung as in an earthquake."""
    slow: bool
    """Its logger is too slow to see an earthquake."""
    just_begun: bool = False
    """It has only just been heard, so how its clock stands to the others' is not known yet."""


class Shift(NamedTuple):
    """A span of the site's time, and a sensor that was watching all through it, if any was."""

    start: float
    end: float
    sensor: str | None


def suspect_until(sensor: str, test: Shaking | None, statements: Statements) -> float:
    """Until when a shaking leaves a sensor suspect, if no later one shows it to have recovered."""
    if test is None or not test.answers[sensor].suspects_the_sensor:
        return NEVER
    ends = [
        each.at
        for each in statements.about(sensor, "inspect", "replace")
        if each.at >= test.start
        and (
            each.action == "replace" or any(a.start <= test.end and a.end >= test.start for a in each.answers)
        )
    ]
    return min(ends, default=ALWAYS)


def has_just_begun(monitor: Monitor) -> bool:
    counter, live = monitor.history.counter, monitor.sensor.state.arrival is not None
    return live and counter.position - counter.seen[0] < _CLOCK_KNOWN_AFTER


def watch_of(monitor: Monitor, clock: SiteClock, tests: Sequence[Shaking], statements: Statements) -> Watch:
    """`tests` are the shakings in which its sensor became suspect or recovered."""
    sensor, counter = monitor.sensor, monitor.history.counter
    offset = clock.offsets.get(sensor.id, 0.0)
    first, newest = clock.site_time(sensor.id, counter.seen[0]), counter.position - offset
    faults = [fault for fault in monitor.shelves.faults.at_hand.values() if fault.kind in UNWATCHED]
    holes = [
        (clock.site_time(sensor.id, fault.start), clock.site_time(sensor.id, fault.end, resumes=True))
        for fault in faults
    ]
    shook = [hole for hole, fault in zip(holes, faults, strict=True) if fault.value is not None]
    if first < ALWAYS and not counter.screener.screen.holding:
        # Struck samples at the end of the record have no gap yet, since no counted sample follows them.
        dark_until = min(newest, sensor.state.heard_until - offset) + sensor.state.dark
        holes.append((counter.seen[1] - offset, max(newest, dark_until)))
    for test, following in zip(tests, [*(test.start for test in tests[1:]), ALWAYS], strict=False):
        if any(
            f.fault in ("dead", "detached") and f.outcome == "failed"
            for f in test.answers[sensor.id].findings
        ):
            holes.append((test.end, min(following, newest, suspect_until(sensor.id, test, statements))))
    slow = sensor.setup.settings.logging == "continuous" and counter.screener.spacing > LEAD_IN
    return Watch(
        first,
        newest,
        merged((hole for hole in holes if hole[1] > hole[0]), JOIN),
        shook,
        slow,
        has_just_begun(monitor),
    )


class Shifts:
    """Who was watching when, from the site's first sample on. A sensor vouches only for its samples."""

    def __init__(self, watches: Sequence[tuple[str, Watch]]) -> None:
        self.start = min((watch.first for _, watch in watches), default=ALWAYS)
        shifts, blind = [], [(self.start, ALWAYS)]
        for sensor, watch in watches:
            if watched := without((watch.first, watch.newest), watch.holes):
                shifts += [Shift(*span, sensor) for span in common(blind, watched)]
                blind = common(blind, without((NEVER, ALWAYS), watched))
        self.all = sorted(shifts + [Shift(*span, None) for span in blind], key=lambda shift: shift.start)

    def during(self, start: float, end: float) -> Iterator[Shift]:
        for index in range(bisect_right(self.all, start, key=lambda shift: shift.end), len(self.all)):
            if (shift := self.all[index]).start >= end:
                return
            yield Shift(max(start, shift.start), min(end, shift.end), shift.sensor)

    def differs_from(self, other: "Shifts") -> float:
        """The time from which the two differ."""
        for ours, theirs in zip(self.all, other.all, strict=False):
            if ours != theirs:
                same_start = (ours.start, ours.sensor) == (theirs.start, theirs.sensor)
                return min(ours.end, theirs.end) if same_start else min(ours.start, theirs.start)
        return ALWAYS
