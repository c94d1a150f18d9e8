"""How one member's record is to be counted: with which config when, and without which samples.

A plan follows from the statements and the config's history alone. Times are the sensor's.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import msgspec

from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.spans import Span
from shm_agent.common.statements import CUTS, Statement, Statements
from shm_agent.monitor.scoring_config import ScoringConfig, differences
from shm_agent.monitor.setup import Setup
from shm_agent.record.record import RecordMark


class Period(NamedTuple):
    """The setups of a member and of the member whose sensor it reads, between two cuts."""

    own: Setup
    sensor: Setup


class Mark(NamedTuple):
    """Something that takes effect after the sample at `time`."""

    time: float
    kind: Literal["break", "pause", "rezero", "range", "replace", "carry", "false start"]
    stroke: tuple[float, float] | None = None
    """For `range`: the one that held until then."""
    then: Period | None = None
    """For `replace` and `carry`."""


class Strike(NamedTuple):
    """Takes out the samples of this time that the record held when the statement was made."""

    start: float
    end: float
    statement: int
    by: str = ""
    note: str = ""


@dataclass(frozen=True)
class Plan:
    first: Period
    marks: list[Mark] = field(default_factory=list)
    """In the order of time."""
    strikes: list[Strike] = field(default_factory=list)

    @cached_property
    def cuts(self) -> list[Mark]:
        return [mark for mark in self.marks if mark.then]

    @property
    def present(self) -> Period:
        return self.at(ALWAYS)

    def at(self, time: float) -> Period:
        return next((cut.then for cut in reversed(self.cuts) if cut.then and cut.time <= time), self.first)

    def first_difference(self, other: "Plan") -> Span | None:
        """From when to when the two count otherwise, or None if they never do."""
        if _figures(self.first) != _figures(other.first):
            return NEVER, ALWAYS
        ours, theirs = ([(*mark[:3], _figures(mark.then)) for mark in plan.marks] for plan in (self, other))
        spans = [(m[0], ALWAYS) for m in ours + theirs if ours.count(m) != theirs.count(m)]
        spans += [strike[:2] for strike in set(self.strikes) ^ set(other.strikes)]
        return (min(start for start, _ in spans), max(end for _, end in spans)) if spans else None


def _figures(period: Period | None) -> tuple[int, int] | None:
    return None if period is None else (period.own.digest, period.sensor.digest)


def plan_of(present: Period, statements: Statements, marks: Sequence[RecordMark] = ()) -> Plan:
    """`marks` are those of the sensor's record."""
    name, sensor = present.own.member.id, present.sensor.member.id
    own_past, sensor_past = _past(present.own, statements), _past(present.sensor, statements)
    cuts = sorted({each.number: each for each, _ in own_past + sensor_past}.values(), key=_order)

    def until(cut: Statement | None) -> Period:
        own, reads = (
            next((setup for each, setup in past if cut and _order(each) >= _order(cut)), now)
            for past, now in zip((own_past, sensor_past), present, strict=True)
        )
        if name == sensor:
            return Period(own, own)
        # Only another scale makes the past of its partner's sensor differ from the present.
        reads = present.sensor if present.own.reading(reads) is present.own else reads
        return Period(own.reading(reads), reads)

    periods = [until(cut) for cut in (*cuts, None)]
    planned = [Mark(mark.time, mark.kind, mark.stroke) for mark in marks]
    for cut, before, after in zip(cuts, periods, periods[1:], strict=False):
        time = cut.at + cut.offset
        if (cut.member, cut.action) == (name, "replace"):
            planned.append(Mark(time, "replace", then=after))
        elif cut.member == name or differences(before.own.config, after.own.config):
            planned.append(Mark(time, "carry", then=after))
    for each in statements.about(sensor, "pause", "rezero", "replace"):
        planned.append(Mark(each.at + each.offset, "pause" if each.action == "pause" else "rezero"))
    return Plan(periods[0], sorted(planned, key=lambda mark: mark.time), _strikes(statements, sensor))


def _order(statement: Statement) -> tuple[float, int]:
    return statement.at, statement.number


def _past(present: Setup, statements: Statements) -> list[tuple[Statement, Setup]]:
    """Each cut with the setup that held until then. A corrected scale holds wherever the wrong one did."""
    name, past = present.member.id, []
    for cut in sorted(statements.about(name, *CUTS), key=_order):
        config = msgspec.convert(cut.former_config, ScoringConfig)
        for rescale in statements.about(name, "rescale"):
            if rescale.number > cut.number and (rescale.former_config or {})["factor"] == config.factor:
                config.factor = rescale.factor or config.factor
        past.append((cut, Setup.from_history(name, config, present)))
    return past


def _strikes(statements: Statements, sensor: str) -> list[Strike]:
    strikes: list[Strike] = []
    for each in statements.about(sensor, "strike", "unstrike"):
        ((start, end),) = each.spans
        strikes = list(_outside(strikes, start, end))
        if each.action == "strike":
            strikes.append(Strike(start, end, each.number, each.by, each.note))
    return sorted(strikes)


def _outside(strikes: list[Strike], start: float, end: float) -> Iterator[Strike]:
    """What is left of them beside this time."""
    for strike in strikes:
        if strike.start < start:
            yield strike._replace(end=min(strike.end, math.nextafter(start, NEVER)))
        if strike.end > end:
            yield strike._replace(start=max(strike.start, math.nextafter(end, ALWAYS)))
