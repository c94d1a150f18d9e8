"""Turns what someone says into a statement, or refuses it."""

import math
import time
from typing import Any

import msgspec

from shm_agent.agent.roster import Roster
from shm_agent.common.errors import ShmError
from shm_agent.common.findings import Finding
from shm_agent.common.proof import Case
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.spans import Span, common, merged
from shm_agent.common.statements import CUTS, Answered, Statement
from shm_agent.common.words import duration, listed, moment
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.scoring_config import ScoringConfig, describe, differences, doubt_about
from shm_agent.monitor.sensor_feed import SILENCE
from shm_agent.monitor.setup import Setup
from shm_agent.record.record import SensorRecord
from shm_agent.site.prover import answers_to
from shm_agent.store.requests import Request

_BEFORE_A_QUAKE, _AFTER_A_QUAKE = 10.0, 60.0  # seconds around a stated time
_AHEAD = 60.0  # seconds by which a stated time may be ahead of the agent's clock


class StatementMaker:
    """For one request. `unheard` is the seconds of its member's time that the sensor has yet to send."""

    def __init__(self, roster: Roster, request: Request, unheard: float = 0.0) -> None:
        self._roster, self._site, self._request, self._unheard = roster, roster.site, request, unheard
        self.statement = roster.new_statement(
            request.action, request.member, by=request.by, note=request.note
        )

    def make(self) -> str:
        """Adds the statement to the site, and returns a sentence for the audit trail."""
        sentence: str = getattr(self, f"_{self._request.action}")()
        return sentence

    @property
    def _monitor(self) -> Monitor:
        return self._roster.monitors[self._request.member]

    @property
    def _span(self) -> Span:
        start, end = self._request.start, self._request.end
        return NEVER if start is None else start, ALWAYS if end is None else end

    def _state(self, setup: Setup | None = None, /, **fields: Any) -> None:
        self.statement = msgspec.structs.replace(self.statement, **fields)
        self._roster.state(self.statement, self._request.member, setup)

    def _now(self) -> float:
        """On the site's clock. A live site keeps its sensors' time, which may be a replay's."""
        sensor, offset = self._monitor.sensor, self._site.offset_of(self._monitor)
        newest = max(sensor.record.end, self._monitor.history.floor) + self._unheard
        live = any(monitor.sensor.state.arrival is not None for monitor in self._site.sensors)
        if not live and sensor.record.state.time_base == "unix":
            newest = max(newest, time.time())
        elif newest < self._site.time + offset - SILENCE:
            newest = self._site.time + offset
        return math.nextafter(newest, ALWAYS) - offset

    def _when(self, default: float) -> dict[str, float]:
        """The `at` and `offset` of a statement that changes how samples are counted."""
        monitor, at = self._monitor, self._request.at
        if at is None:
            return {"at": default, "offset": self._site.offset_of(monitor)}
        self._refuse_the_future(at)
        offset = self._site.clock.offsets_at(at).get(monitor.sensor.id, 0.0)
        self._refuse_if_sealed(monitor, at + offset, "give a later --at")
        return {"at": at, "offset": offset}

    def _refuse_the_future(self, at: float) -> None:
        if at > max(time.time(), self._site.time) + _AHEAD:
            raise ShmError(f"{moment(at)} is in the future; times are UTC unless they name a zone")

    def _refuse_if_sealed(self, monitor: Monitor, sensor_time: float, remedy: str) -> None:
        readers = self._site.readers.get(monitor.member.id, [monitor])
        if NEVER < (floor := max(each.history.floor for each in readers)) >= sensor_time:
            raise ShmError(
                f'the history of member "{monitor.member.id}" is sealed up to {moment(floor)}; {remedy}'
            )

    def _own_record(self) -> SensorRecord:
        if partner := self._monitor.member.estimated_from:
            raise ShmError(
                f'member "{self._request.member}" has no sensor; do this to its partner "{partner}"'
            )
        return self._monitor.sensor.record

    def _cut(self, default: float) -> None:
        """From this statement on, the member is counted with the config as it is now."""
        name, monitor = self._request.member, self._monitor
        former, setup = self._roster.setup_of(name).config, self._roster.wanted[name]
        cuts = [each.at for each in self._roster.statements.about(name, *CUTS)]
        fixed = []
        if former.source != setup.config.source:
            if self._request.at is not None:
                raise ShmError(
                    f'member "{name}" can change its sensor only from its newest sample on; leave out --at'
                )
            default, fixed = (
                math.nextafter(self._site.time, ALWAYS),
                _all_that_is_found(monitor, self._roster),
            )
        when = self._when(max([default, *cuts]))
        if cuts and when["at"] < max(cuts):
            raise ShmError(
                f'member "{name}" was replaced or carried at {moment(max(cuts))}; '
                "give a later --at, or undo that first"
            )
        if self._request.action == "replace" and self._request.at is not None and self._was_lost(when["at"]):
            fixed.append(Finding("restore", "untested", when["at"], when["at"], "restored"))
        self._state(setup, former_config=msgspec.to_builtins(former), fixed=fixed, **when)

    def _was_lost(self, at: float) -> bool:
        """Whether a restored backup lacks some of the time that followed."""
        restores = self._roster.statements.about(self._monitor.sensor.id, "restore")
        return any(at < end for each in restores for _, end in each.spans)

    def _replace(self) -> str:
        if self._site.time == NEVER:
            raise ShmError(
                f'member "{self._request.member}" has no history yet, so there is nothing to archive'
            )
        self._cut(self._now())
        return f"The member was replaced at {moment(self.statement.at)}, and the old one is archived."

    def _change(self) -> str:
        if (change := self._roster.change_of(self._request.member)) is None:
            raise ShmError(
                f'member "{self._request.member}" has no change of config that waits for a decision'
            )
        return change

    def _carry(self) -> str:
        """By default the new config holds for all that is not yet counted, such as a new sensor's backlog."""
        change, monitor = self._change(), self._monitor
        newest = max(monitor.sensor.record.end, monitor.history.floor)
        self._cut(math.nextafter(newest, ALWAYS) - self._site.offset_of(monitor))
        return f"{change}. The damage up to {moment(self.statement.at)} was carried over."

    def _rescale(self) -> str:
        change, name = self._change(), self._request.member
        former, setup = self._roster.setup_of(name).config, self._roster.wanted[name]
        if reason := doubt_about(former, setup.config, rescale=True):
            raise ShmError(
                f'member "{name}" cannot be rescaled, since {reason}; use `member carry` or `member replace`'
            )
        fixed = self._roster.doubt_if_enlarged(self._monitor, former, setup.config)
        self._state(setup, former_config=msgspec.to_builtins(former), factor=setup.config.factor, fixed=fixed)
        sealed = " Its sealed part kept too little to be judged at the new size." if fixed else ""
        return f"{change}. The whole history was counted again.{sealed}"

    def _pause(self) -> str:
        self._own_record()
        self._state(**self._when(self._now()))
        self._monitor.announcer.fault("gap", self._monitor.time or 0.0)
        return f"Counting was paused at {moment(self.statement.at)} for work on the sensor."

    def _rezero(self) -> str:
        self._own_record()
        if self._request.at is None and self._monitor.history.present.screener.state.paused_at is not None:
            self._monitor.sensor.note_loss()
        self._state(**self._when(self._now()))
        return (
            f"The sensor was re-zeroed at {moment(self.statement.at)}: "
            "its next reading stands for the same deformation as its last."
        )

    def _strike(self) -> str:
        record, (start, end) = self._own_record(), self._span
        self._refuse_if_sealed(self._monitor, start, "only later samples can be struck")
        if not (count := _samples_in(record, start, end := min(end, record.end))):
            raise ShmError(
                f'member "{self._request.member}" has no samples in that time; '
                "times are UTC unless they name a zone"
            )
        self._state(at=start, spans=[(start, end)])
        return f"The samples from {moment(start)} to {moment(end)} were struck: {count:,}."

    def _unstrike(self) -> str:
        record, (start, end), history = self._own_record(), self._span, self._monitor.history
        start = max(start, math.nextafter(history.floor, ALWAYS))
        spans = [
            (max(start, s.start), min(end, s.end))
            for s in history.plan.strikes
            if s.start <= end and s.end >= start
        ]
        if not spans:
            raise ShmError(
                f'member "{self._request.member}" has no struck samples in that time that are not yet sealed'
            )
        (start, _), (_, end), count = spans[0], spans[-1], sum(_samples_in(record, *span) for span in spans)
        self._state(at=start, spans=[(start, end)])
        return f"The samples from {moment(start)} to {moment(end)} count again: {count:,}."

    def _inspect(self) -> str:
        """It names what it answers: all that is open and had begun by its time, or one event."""
        request, monitor = self._request, self._monitor
        until = ALWAYS if request.at is None else request.at
        self._refuse_the_future(request.at or NEVER)
        cases = [case for case in monitor.proof.cases if answers_to(case) and case.end <= until]
        blind: list[Span] = []
        if request.event is None:
            blind = [(start, min(end, until)) for start, end in self._open_spans() if start < until]
        elif not (cases := [case for case in cases if case.event == request.event]):
            numbers = listed(
                [*dict.fromkeys(str(c.event) for c in monitor.proof.cases if c.doubts and c.event)]
            )
            raise ShmError(
                f'member "{request.member}" has no doubt about event {request.event}; '
                f"in doubt: {numbers or 'none'}"
            )
        answers = [each for case in cases for each in answers_to(case)] + [Answered(*span) for span in blind]
        parts = [*dict.fromkeys(_words_for(case) for case in cases if case.doubts)]
        newest = monitor.history.counter.position - self._site.offset_of(monitor)
        event = monitor.open_event
        if (
            event
            and monitor.history.present.still_shaking
            and request.event in (None, event.number)
            and newest <= until
        ):
            answers.append(Answered(newest, newest, "unfinished", earthquake=True))
            cases = cases or monitor.proof.cases[-1:]
            parts = list(dict.fromkeys([*parts, f"event {event.number}"]))
        if blind:
            parts.append("a time in which it was not watching")
        self._state(
            at=max([self._now(), *(each.end for each in answers)]) if request.at is None else request.at,
            answers=answers,
            assumed_damage=request.assumed_damage,
            of_everything=request.event is None,
            spans=[(case.start, case.end) for case in ([c for c in cases if c.doubts] or cases)[-1:]],
        )
        outcome = f"settled {listed(parts)}" if parts else "found no doubt to settle"
        added = (
            f" and added an assumed damage of {request.assumed_damage:g}" if request.assumed_damage else ""
        )
        return f"An inspection {outcome}{added}."

    def _open_spans(self) -> list[Span]:
        """The unwatched spans that cast doubt: those with no excuse, and any that is too long."""
        unwatched, longest = self._monitor.proof.unwatched, self._monitor.settings.max_blind_time or ALWAYS
        holes = merged((each.start, each.end) for each in unwatched)
        spans = [(each.start, each.end) for each in unwatched if each.excused_by is None]
        return merged(spans + [(start, end) for start, end in holes if end - start > longest])

    def _earthquake(self) -> str:
        at, site = self._request.start or 0.0, self._site
        self._refuse_the_future(at)
        began = min(monitor.history.counter.seen[0] for monitor in site.monitors.values())
        start, end = max(at - _BEFORE_A_QUAKE, min(at, began)), at + _AFTER_A_QUAKE
        self._state(at=at, spans=[(start, min(end, site.time) if site.time > at + _BEFORE_A_QUAKE else end)])
        return f"An earthquake at {moment(at)} was reported."

    def _calm(self) -> str:
        """With both ends given it holds for all that time, and otherwise for the blind time known in it."""
        start, end = self._span
        unwatched = [each for monitor in self._site.monitors.values() for each in monitor.proof.unwatched]
        blind = merged(
            (each.start, each.end) for each in unwatched if each.excused_by is None and not each.swung
        )
        blind = common(blind, [(start, end)])
        stated = (
            [(start, min(end, max(time.time(), self._site.time)))]
            if start > NEVER and end < ALWAYS
            else blind
        )
        self._state(at=stated[0][0] if stated else ALWAYS, spans=stated)
        caveat = _SWUNG if any(each.swung for each in unwatched) else ""
        if not blind:
            return f"The site was said to have been calm. It had no blind time to clear.{caveat}"
        total = duration(sum(last - first for first, last in blind))
        first, last = moment(blind[0][0]), moment(blind[-1][1])
        return f"Nothing shook while the site was blind: {total} between {first} and {last}.{caveat}"

    def _undo(self) -> str:
        statements, number = self._roster.statements, self._request.statement or 0
        if (target := statements.get(number)) is None:
            raise ShmError(f"there is no statement {number}; `shm-agent audit` lists their numbers")
        if number in statements.undone_by:
            raise ShmError(
                f"statement {number} has been undone already, by statement {statements.undone_by[number]}"
            )
        first = statements.first_of(target)
        if first.action in _FOR_GOOD:
            raise ShmError(f"statement {number} cannot be undone: {_FOR_GOOD[first.action]}")
        withdraws, setup = first.number not in statements.undone_by, None
        if first.action in (*CUTS, "rescale"):
            setup = self._setup_without(first) if withdraws else self._roster.wanted.get(first.member)
        imports = [each for each in self._roster.sensors.values() if first.number in each.layers.state.spans]
        since = {each.id: each.layers.state.spans[first.number][0] for each in imports}
        if first.action not in ("inspect", "calm", "earthquake", "import", "rescale"):
            since[first.member] = first.at + first.offset
        for name, start in since.items():
            self._refuse_if_sealed(
                self._roster.monitors[name], start, f"statement {number} can no longer be undone"
            )
        self.statement = msgspec.structs.replace(self.statement, member=first.member, undoes=number)
        self._roster.state(self.statement, first.member, setup)
        for sensor in imports:
            sensor.follow_import(first.number, statements.undone_by)
        return f"Statement {number} ({target.action}) was undone."

    def _setup_without(self, statement: Statement) -> Setup:
        """The member goes back to the config that it was counted with before."""
        name, actions = statement.member, (*CUTS, "rescale")
        if later := [
            each.number
            for each in self._roster.statements.about(name, *actions)
            if each.number > statement.number
        ]:
            raise ShmError(
                f'statement {later[-1]} has changed the history of member "{name}" since; undo that first'
            )
        config = msgspec.convert(statement.former_config, ScoringConfig)
        wanted = self._roster.wanted.get(name)
        if wanted and differences(config, wanted.config) and not doubt_about(config, wanted.config):
            raise ShmError(
                f'the config of member "{name}" has changed {describe(config, wanted.config)}, which would '
                f"then hold for the time before statement {statement.number} too; put the config back first"
            )
        return Setup.from_history(name, config, wanted)


_SWUNG = (
    " A sensor swung as in an earthquake while its counting was paused, and that doubt stays. "
    "Undo the pause, or if it was work on the sensor, run `shm-agent member inspect`."
)
_FOR_GOOD = {
    "config": "it records a change of the config file; put the config back instead",
    "restore": "it records that a backup was restored; `shm-agent member inspect` settles that doubt",
    "earlier": "it was made with an earlier release, which kept too little of it",
}


def _all_that_is_found(monitor: Monitor, roster: Roster) -> list[Finding]:
    """What its present sensor has shown, for a member that is to read another."""
    proof, sensor, found = monitor.proof, monitor.sensor.id, []
    earthquakes = roster.site.shakings.earthquakes
    damages = {each.number: each.answers[sensor].damage for each in earthquakes if sensor in each.answers}
    for case in (case for case in proof.cases if case.shaking is not None):
        damage = damages.get(case.shaking or 0)
        found.append(
            Finding(
                "former-sensor",
                "passed",
                case.start,
                case.end,
                measured=damage,
                witness=sensor if damage is not None else None,
                added=case.added,
            )
        )
        found += [finding for finding in case.findings if finding.doubtful and finding.settled_by is None]
    for each in proof.assumed:
        if (inspection := roster.statements.get(each.statement)) and inspection.member != monitor.member.id:
            found.append(Finding("earlier", "passed", each.time, each.time, added=each.damage))
    return found + [
        f for case in proof.cases for f in case.findings if f.rule == "counted" and not f.settled_by
    ]


def _samples_in(record: SensorRecord, start: float, end: float) -> int:
    parts = (stretch.between(math.nextafter(start, NEVER), end) for stretch in record.read(start, end))
    return sum(part.count for part in parts if part)


def _words_for(case: Case) -> str:
    if case.doubts == ["restored"]:
        return "the time since the backup"
    return f"event {case.event}" if case.event else "a shaking that it did not record"
