"""Derives the site's shakings from its members' events, and has those reviewed whose inputs have changed.

Everything before one time, `since`, is up to date. Whatever changes moves that time back, and the walk
from there reviews only the shakings whose digest differs. Times are on the site's clock.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from zlib import crc32

import msgspec

from shm_agent.common.findings import Finding
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.spans import Span
from shm_agent.common.statements import CUTS, Statements
from shm_agent.monitor.counter import LEAD_IN
from shm_agent.monitor.monitor import Monitor
from shm_agent.site.answers import Sensor, answers_for
from shm_agent.site.clocks import SiteClock
from shm_agent.site.config_history import ConfigHistory
from shm_agent.site.observation import REACH, observe
from shm_agent.site.shakings import (
    LONGEST_SHAKING,
    SAME_SHAKING,
    Answer,
    Motion,
    Severity,
    Shaking,
    Shakings,
    grouped,
    on_site_clock,
)
from shm_agent.site.watch import suspect_until

_EVENTS_AT_ONCE, _SENSORS_AT_ONCE = 256, 64  # in one slice of the walk
_LONGEST_IN_ROWS = 100_000.0


class _State(msgspec.Struct):
    numbered: int = 0
    since: float = ALWAYS
    adopting: bool = False
    """The state is from an earlier format, whose judgement of the sealed past is taken over."""


class Derivation:
    """Without `trusts_digests`, every shaking that can be is reviewed again."""

    def __init__(
        self,
        monitors: Mapping[str, Monitor],
        config: ConfigHistory,
        statements: Statements,
        shakings: Shakings,
        clock: SiteClock,
        saved: dict[str, Any] | None,
    ) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._monitors, self._config, self._statements = monitors, config, statements
        self._shakings, self._clock = shakings, clock
        self.trusts_digests = True

    @property
    def is_due(self) -> bool:
        return self.state.since < ALWAYS

    @property
    def longest(self) -> float:
        in_rows = any(not monitor.history.counter.clocked for monitor in self._monitors.values())
        return _LONGEST_IN_ROWS if in_rows else LONGEST_SHAKING

    def reaches(self, time: float) -> bool:
        """Whether a sample at this time, on any sensor's clock, has a bearing on a known shaking."""
        return time - REACH - self._clock.largest_offset <= self._shakings.newest_end

    def go_back_to(self, time: float) -> None:
        """Something has changed from this time on, on any sensor's clock."""
        time = max(NEVER, time - REACH - 2 * self._clock.largest_offset)
        if time < self.state.since:
            following = self._shakings.shelf.between(time, limit=1)
            self.state.since = min([time, *(shaking.start for shaking in following)])

    def advance(self, until: float = ALWAYS) -> list[tuple[Shaking | None, Shaking | None]]:
        """One slice of the walk, over shakings that end by `until`. Returns each change, as old and new."""
        state, changes, reviewed = self.state, [], 0
        spans, motions, rest = self._next_spans()
        unmatched = {each.number: each for each in self._shakings.shelf.between(state.since, rest)}
        stored = [each for each in unmatched.values() if each.start >= state.since]
        done = state.since
        for start, end in spans:
            if reviewed >= _SENSORS_AT_ONCE or end > until:
                rest = start
                break
            formers = [each for each in stored if _share_time((start, end), each)]
            former = min((each for each in formers if each.number in unmatched), key=_number, default=None)
            shaking = self._judge((start, end), motions, former, formers)
            unmatched.pop(shaking.number, None)
            done = end
            if shaking is not former:
                changes.append(self._store(former, shaking))
                reviewed += len(self._monitors)
        for gone in stored:
            if gone.number in unmatched and (gone.end < rest or gone.start < done):
                changes.append(self._store(gone, None))
        state.since, state.adopting = rest, state.adopting and rest < ALWAYS
        return changes

    def _store(self, old: Shaking | None, new: Shaking | None) -> tuple[Shaking | None, Shaking | None]:
        if old:
            self._shakings.drop(old)
        if new:
            self._shakings.put(new)
        return old, new

    def _next_spans(self) -> tuple[list[Span], list[Motion], float]:
        """The next shakings, the motions in them, and the time from which there may be more."""
        since, margin, longest = self.state.since, self._clock.largest_offset, self.longest
        limit = max(4, _EVENTS_AT_ONCE // len(self._monitors))
        while True:
            motions, known_until = list(self._reported(since)), ALWAYS
            for monitor in self._monitors.values():
                events = monitor.shelves.events.between(since - 2 * margin, limit=limit)
                if len(events) == limit:
                    known_until = min(known_until, events[-1].end - 2 * margin)
                times = [(event.start, event.end) for event in events if event.recorded]
                times += [
                    (f.start, f.start)
                    for f in monitor.shelves.faults.at_hand.values()
                    if f.kind == "oversize"
                ]
                times += [(each.start, each.end) for each in self._uncounted_earthquakes(monitor)]
                for start, end in times:
                    sensor = self._sensor_at(monitor, start)
                    motions.append(Motion(start, end, sensor, self._clock.offset_of(sensor, start)))
            motions = [each for each in on_site_clock(motions) if each.end > since or each.start >= since]
            spans = list(grouped(((max(since, each.start), each.end) for each in motions), longest))
            # A shaking is whole if no event that has not been read could lengthen it.
            whole = [(a, b) for a, b in spans if min(b + SAME_SHAKING, a + longest) < known_until]
            rest = min([known_until, *(start for start, _ in spans[len(whole) :])])
            if rest > since:
                return whole, motions, rest
            limit *= 4

    def _sensor_at(self, monitor: Monitor, time: float) -> str:
        """The sensor that the member read at this time, and whose clock its events of then are on."""
        name = monitor.member.id
        if time <= monitor.history.state.lacks_until:
            for cut in self._statements.about(name, *CUTS):
                if time <= cut.at + cut.offset and cut.former_config:
                    return cut.former_config["source"] or name
        return monitor.sensor.id

    def _reported(self, since: float) -> Iterator[Motion]:
        for statement in self._statements.about("", "earthquake"):
            yield from (Motion(start, end) for start, end in statement.spans if end >= since)

    def _uncounted_earthquakes(self, monitor: Monitor) -> list[Any]:
        undone = self._statements.undone_by
        return [
            each for each in monitor.sensor.state.uncounted if each.earthquake and each.imported not in undone
        ]

    def _judge(
        self, span: Span, motions: Sequence[Motion], former: Shaking | None, formers: Sequence[Shaking]
    ) -> Shaking:
        """`former` is the stored shaking whose number it takes, and is returned if nothing has changed."""
        start, end = span
        inside = [each for each in motions if each.start <= end and each.end >= start]
        offsets = self._clock.offsets_at(start) | {each.sensor: each.offset for each in inside}
        offsets = {sensor: offset for sensor, offset in offsets.items() if offset}
        declared = any(each.sensor == "" for each in inside)
        sensors = self._sensors(span, offsets)
        lost = [
            name
            for name in {each.sensor for each in inside}
            if name and self._shows_an_earthquake(name, span)
        ]
        inputs = declared, bool(lost), self._config.pairs, [each.seen.digest for each in sensors.values()]
        digest = crc32(repr(inputs).encode())
        if former and former.digest == digest and self.trusts_digests:
            return former
        for name, sensor in sensors.items():
            sensors[name] = sensor._replace(kept=self._kept(name, sensor, span, formers))
        answers, severity = answers_for(span, declared or bool(lost), sensors, self._config.pairs)
        # A sensor that no member has any more cannot be reviewed again.
        gone = {n: a for each in formers for n, a in each.answers.items() if not self._monitors[n].has_sensor}
        matters = severity > Severity.ROUTINE or any(answer.strong for answer in gone.values())
        if former is None:
            self.state.numbered += 1
        shaking = former or Shaking(self.state.numbered, start, end)
        return msgspec.structs.replace(
            shaking, start=start, end=end, matters=matters, declared=declared, offsets=offsets,
            answers=answers | gone, digest=digest,
        )  # fmt: skip

    def _sensors(self, span: Span, offsets: Mapping[str, float]) -> dict[str, Sensor]:
        """Those that have a part in a shaking."""
        sensors, start = {}, span[0]
        firsts = (m.history.counter.seen[0] - offsets.get(m.sensor.id, 0.0) for m in self._monitors.values())
        is_excerpt = min(firsts) >= start - 2 * LEAD_IN
        readers: dict[str, list[Monitor]] = {}
        for monitor in self._monitors.values():
            if not monitor.has_sensor:
                readers.setdefault(monitor.sensor.id, []).append(monitor)
        for name, monitor in self._monitors.items():
            offset = offsets.get(name, 0.0)
            if monitor.has_sensor and self._takes_part(monitor, span, offset):
                test = self._shakings.last_test(name, start)
                seen = observe(
                    monitor,
                    span,
                    offset,
                    readers.get(name, ()),
                    synchronised=self._clock.is_known(name, start),
                    suspect=suspect_until(name, test, self._statements) > start,
                    is_excerpt=is_excerpt,
                )
                sensors[name] = Sensor(seen, monitor.history.floor - offset, None)
        return sensors

    def _shows_an_earthquake(self, sensor: str, span: Span) -> bool:
        """Whether a card has shown one then, in a time that was sealed, so that it could not be counted."""
        uncounted = self._uncounted_earthquakes(self._monitors[sensor])
        return any(each.start <= span[1] and each.end >= span[0] for each in uncounted)

    def _takes_part(self, monitor: Monitor, span: Span, offset: float) -> bool:
        """A member that the config did not name then has a part only if it has samples of that time."""
        if not self._config.members[monitor.member.id].was_absent(span[0]):
            return True
        start, end = span[0] + offset, span[1] + offset
        return monitor.history.floor >= end or any(monitor.sensor.record.read(start, end))

    def _kept(self, name: str, sensor: Sensor, span: Span, formers: Sequence[Shaking]) -> Answer | None:
        """Its earlier answers for this time as one."""
        if self.state.adopting and sensor.sealed_until >= span[1]:
            strong = any(each.matters and not each.declared for each in formers)
            strong |= any(map(self._monitors[name].history.yields_in, sensor.seen.events))
            return Answer([Finding("earlier", "passed", *span)], 0, (*span, Severity.DECLARED), strong=strong)
        answers = [each.answers[name] for each in formers if name in each.answers]
        if len(answers) < 2:
            return answers[0] if answers else None
        starts, ends, severities = zip(*(answer.judged for answer in answers), strict=True)
        return Answer(
            [finding for answer in answers for finding in answer.findings],
            judged=(min(starts), max(ends), min(severities)),
            damage=sum(answer.damage for answer in answers),
            yielded=any(answer.yielded for answer in answers),
            strong=any(answer.strong for answer in answers),
        )


def _share_time(span: Span, shaking: Shaking) -> bool:
    """Two that merely follow one another share none."""
    start, end = max(span[0], shaking.start), min(span[1], shaking.end)
    return start < end or (start == end and (span[0] == span[1] or shaking.start == shaking.end))


def _number(shaking: Shaking) -> int:
    return shaking.number
