"""Opens a site as it is stored, and brings it into line with the config and with each new statement."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import msgspec

from shm_agent.common.errors import StateError
from shm_agent.common.findings import Finding
from shm_agent.common.records import AuditEntry
from shm_agent.common.shelf import ALWAYS, NEVER, IndexedShelf, Shelf
from shm_agent.common.statements import CUTS, Statement, Statements
from shm_agent.monitor.faults import concerns_the_site
from shm_agent.monitor.history import Shelves
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.plan import Period, Plan, plan_of
from shm_agent.monitor.recount import Checkpoint
from shm_agent.monitor.scoring_config import (
    MOST_ENLARGED,
    ScoringConfig,
    describe,
    differences,
    doubt_about,
    enlargement,
)
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.setup import Setup
from shm_agent.record.stretch import Stretch
from shm_agent.settings import Settings
from shm_agent.site.config_history import ConfigHistory, Pair, Posting
from shm_agent.site.shakings import Shaking
from shm_agent.site.site import Site
from shm_agent.store.database import damaged_member
from shm_agent.store.store import Store
from shm_agent.store.tables import EventTable, FaultTable, RecordTable


def setups_of(settings: Settings) -> dict[str, Setup]:
    """For each member of the config, those with a sensor first."""
    specs = {spec.id: spec for spec in settings.members}
    return {
        spec.id: Setup.of(
            settings.build(spec), specs[spec.sensor], 1.0 if spec.has_sensor else abs(spec.partner_factor)
        )
        for spec in sorted(settings.members, key=lambda spec: not spec.has_sensor)
    }


def pairs_of(settings: Settings) -> list[Pair]:
    return [
        Pair(spec.id, spec.partner, abs(spec.partner_factor)) for spec in settings.sensors if spec.partner
    ]


class Roster:
    """It has every member that the state holds, also those that have left the config.

    It only reads the store. What is to be stored collects in the site, in `unsaved` and in `audit`.
    """

    def __init__(self, settings: Settings, store: Store, live: bool = True) -> None:
        self.settings, self._store = settings, store
        self.config = msgspec.convert(store.get("config_history") or {}, ConfigHistory)
        self.statements = Statements(store.journal.statements())
        self.unsaved: list[Statement] = []
        self.audit: list[AuditEntry] = []
        self.monitors: dict[str, Monitor] = {}
        self.sensors: dict[str, SensorFeed] = {}
        self.points: dict[str, Any] = {}
        """What each member's saved state holds about its points in InfluxDB."""
        self.wanted, self._specs = setups_of(settings), {spec.id: spec for spec in settings.members}
        self._setups = {
            name: Setup.from_history(name, posting.config, self.wanted.get(name))
            for name, posting in self.config.members.items()
        }
        states = {name: store.load(name) or {} for name in self._setups}
        for opens in (self._open_sensor, self._open_member):
            for name, saved in states.items():
                try:
                    opens(name, saved)
                except (ValueError, KeyError, TypeError) as error:
                    raise damaged_member(store.path, name, error) from error
        table = RecordTable(store, "", "shakings", partial(msgspec.convert, type=Shaking), may_overlap=True)
        self.site = Site(
            self.monitors, self.config, self.statements, Shelf(table), store.get("site"), live=live
        )

    def saved(self, name: str) -> dict[str, Any]:
        """A sensor's record stays with its member, even if that has come to read another."""
        saved = self.monitors[name].saved()
        return saved | {"sensor": self.sensors[name].saved()} if name in self.sensors else saved

    def follow(self, settings: Settings, leave_alone: str | None = None) -> dict[str, str]:
        """Take on a config. A member whose change needs a decision stays as it is, and gets a refusal."""
        if settings is not self.settings:
            self.settings, self.wanted = settings, setups_of(settings)
            self._specs = {spec.id: spec for spec in settings.members}
        before, now, refusals = self._outline(), self.site.time, {}
        for name, setup in self.wanted.items():
            if name not in self.monitors or self._is_blank_and_moved(name, setup):
                if setup.config.source in ("", *self.sensors):
                    self._join(name, setup, now)
            elif name != leave_alone and (problem := self._take_on(name, setup)):
                refusals[name] = problem
        self._note_absences(now)
        kept = [pair for pair in self.config.pairs if not {pair.member, pair.partner} <= self._specs.keys()]
        self.config.pairs = pairs_of(settings) + kept
        if self._outline() != before:
            self.site.regroup()
            self.site.derive_from(NEVER)
        return refusals

    def _note_absences(self, now: float) -> None:
        for name, posting in self.config.members.items():
            if name in self._specs:
                posting.states_prior = "prior_damage" in self._specs[name].model_fields_set
            if posting.has_left and name in self._specs:
                posting.absences[-1] = posting.absences[-1][0], now
            elif not posting.has_left and name not in self._specs:
                posting.absences.append((now, ALWAYS))

    def new_statement(self, action: str, member: str = "", **more: Any) -> Statement:
        return Statement(self.statements.next_number, action, member, **more)

    def state(self, statement: Statement, member: str = "", setup: Setup | None = None) -> None:
        """Add a statement, and count the `member` that it bears on by its new plan, perhaps with a new setup.

        If that cannot be done, it raises and changes nothing.
        """
        setups = self._setups | {member: setup} if setup else self._setups
        try:
            self._check(member, setups, Statements([*self.statements.all, statement]))
        except ValueError as error:
            raise StateError(self._refusal(member, str(error))) from None
        self.unsaved.append(statement)
        self.site.add(statement)
        if member:
            self._replan(member, setups[member])

    def record(self, statement: Statement, member: str, message: str) -> None:
        action = "config" if statement.action in ("carry", "rescale") else statement.action
        self.audit.append(
            AuditEntry(time.time(), member, action, message, statement.by, statement.note, statement.number)
        )

    def doubt_if_enlarged(self, monitor: Monitor, old: ScoringConfig, new: ScoringConfig) -> list[Finding]:
        """Sealed motion was judged at its old size, at which an earthquake may have seemed a gust."""
        factor = enlargement(monitor.history.sealed_config or old, new)
        if monitor.history.floor == NEVER or factor <= MOST_ENLARGED:
            return []
        sealed = monitor.history.floor - self.site.offset_of(monitor)
        return [Finding("enlarged", "failed", sealed, sealed, "sealed", factor, MOST_ENLARGED)]

    def change_of(self, name: str) -> str | None:
        """How the config differs from the one that the member is counted with, as the start of a sentence."""
        old, new = self._setups[name].config, self.wanted[name].config
        return f"The config has changed {describe(old, new)}" if differences(old, new) else None

    def setup_of(self, name: str) -> Setup:
        return self._setups[name]

    def _outline(self) -> bytes:
        return msgspec.msgpack.encode(self.config)

    def _open_sensor(self, name: str, saved: dict[str, Any]) -> None:
        setup = self._setups[name]
        if setup.config.source and "sensor" in saved:  # Members that have left may still read it.
            formers = (
                msgspec.convert(cut.former_config, ScoringConfig)
                for cut in self.statements.about(name, *CUTS)
            )
            setup = Setup.from_history(name, [config for config in formers if not config.source][-1])
        if name not in self.sensors and not setup.config.source:
            kinds = ("samples", "aside")
            shelf, aside = (
                Shelf(RecordTable(self._store, name, kind, Stretch.unpack, Stretch.pack, kind == "aside"))
                for kind in kinds
            )
            cap, horizon = self.settings.record_cap / len(self.settings.sensors), self.settings.record_horizon
            self.sensors[name] = SensorFeed(setup, shelf, aside, saved.get("sensor"), cap, horizon)

    def _open_member(self, name: str, saved: dict[str, Any]) -> None:
        store, faults = self._store, FaultTable(self._store, name)
        shelves = Shelves(
            Shelf(RecordTable(store, name, "checkpoints", partial(msgspec.convert, type=Checkpoint))),
            Shelf(EventTable(store, name)),
            IndexedShelf(faults, concerns_the_site, faults.notable()),
        )
        plan = self._plan(name, self._setups, self.statements)
        self.points[name] = saved.get("points")
        self.monitors[name] = Monitor(
            self.sensors[plan.present.sensor.member.id], plan, self._limits(name), shelves, saved
        )

    def _limits(self, name: str) -> MonitorSettings:
        """A member that has left keeps those that it was last judged by."""
        if name in self._specs:
            return self._specs[name]
        return MonitorSettings().model_copy(update=self._store.status(name)["limits"])

    def _plan(self, name: str, setups: Mapping[str, Setup], statements: Statements) -> Plan:
        source = setups[name].config.source or name
        sensor = self.sensors.get(source)
        reads = sensor.setup if sensor and setups[source].config.source else setups[source]
        return plan_of(Period(setups[name], reads), statements, sensor.record.state.marks if sensor else ())

    def _readers(self, name: str) -> list[Monitor]:
        """The member, and those that read its sensor."""
        return self.site.readers.get(name, [self.monitors[name]] if name else [])

    def _join(self, name: str, setup: Setup, now: float) -> None:
        if former := self.monitors.get(name):
            former.sensor.record.readers.remove(former.history)
            self.sensors.pop(name, None)
        self._setups[name] = setup
        self.config.members.setdefault(name, Posting(setup.config, now)).config = setup.config
        self._open_sensor(name, {})
        self._open_member(name, {})
        if setup.config.source and self.monitors[name].sensor.record.end > NEVER:
            source = self.monitors[setup.config.source]
            self.monitors[name].history.begin_like(source.history)
            partners = self._setups[source.member.id].config
            if fixed := self.doubt_if_enlarged(source, partners, setup.config):
                message = "It joined, and yields far sooner than its partner, whose past is sealed."
                self._note_config(name, message, fixed, source.history.sealed_config or partners)

    def _note_config(self, name: str, message: str, fixed: list[Finding], judged_with: ScoringConfig) -> None:
        """The `fixed` doubts hold for as long as the config is far from the one that judged the past."""
        former = msgspec.to_builtins(judged_with) if fixed else None
        self.unsaved.append(
            statement := self.new_statement("config", name, fixed=fixed, former_config=former)
        )
        self.statements.add(statement)
        self.record(statement, name, message)

    def _is_blank_and_moved(self, name: str, setup: Setup) -> bool:
        """Whether it is to read another sensor, and has never had a sample."""
        monitor = self.monitors[name]
        alone = len(monitor.sensor.record.readers) == 1 or not monitor.has_sensor
        return (
            self._setups[name].config.source != setup.config.source
            and monitor.sensor.record.end == NEVER
            and alone
        )

    def _take_on(self, name: str, setup: Setup) -> str | None:
        """Apply a member's config to its whole history. Returns a refusal if that needs a decision."""
        monitor, old, change = self.monitors[name], self._setups[name].config, self.change_of(name)
        if change is None:
            self.config.members[name].config = setup.config
            if monitor.settings is not self._specs[name] or self._setups[name] is not setup:
                self._replan(name, setup)
            return None
        history = monitor.history
        since = max([history.floor, *(cut.time for cut in history.plan.cuts)])
        has_readings = monitor.sensor.record.end > since or history.present.ledger.miner.samples
        try:
            if (reason := doubt_about(old, setup.config)) and (
                has_readings or old.source != setup.config.source
            ):
                raise ValueError(reason)
            self._check(name, self._setups | {name: setup}, self.statements)
        except ValueError as error:
            return self._refusal(name, str(error))
        fixed = self.doubt_if_enlarged(monitor, old, setup.config) if since == history.floor else []
        judged_with = history.sealed_config or old
        self._replan(name, setup)
        history.finish_recount()
        message = f"{change}. Counted again, the damage is {history.present.ledger.damage:.5f}."
        self._note_config(name, message, fixed, judged_with)
        return None

    def _check(self, name: str, setups: Mapping[str, Setup], statements: Statements) -> None:
        """Raises ValueError if the sealed past of any member that reads its sensor cannot follow."""
        for monitor in self._readers(name):
            reader = monitor.member.id
            if setups[reader].config.source == self._setups[reader].config.source:
                monitor.history.check(self._plan(reader, setups, statements))

    def _replan(self, name: str, setup: Setup) -> None:
        moved, readers = setup.config.source != self._setups[name].config.source, self._readers(name)
        self._setups[name], self.config.members[name].config = setup, setup.config
        if not setup.config.source:
            self._open_sensor(name, {})
            self.sensors[name].configure(setup)
        if moved:
            plan = self._plan(name, self._setups, self.statements)
            self.monitors[name].change_sensor(self.sensors[plan.present.sensor.member.id], plan)
            self.site.regroup()
        for monitor in readers:
            reader = monitor.member.id
            monitor.follow(
                self._plan(reader, self._setups, self.statements), self._specs.get(reader, monitor.settings)
            )

    def _refusal(self, name: str, cause: str) -> str:
        old, new = self._setups[name].config, self.wanted[name].config
        options = ["put the config back as it was"]
        if doubt_about(old, new) and not doubt_about(old, new, rescale=True):
            options.append(f"if the old unit or scale was a mistake, run `shm-agent member rescale {name}`")
        options += [
            f"keep the damage so far as it stands and count on from there: `shm-agent member carry {name}`",
            f"if this is a new member, archive the old one: `shm-agent member replace {name}`",
        ]
        problem = f"{self.change_of(name) or 'Its config would change'}. The history cannot follow: {cause}."
        return f'member "{name}": {problem} Do one of these:' + "".join(f"\n  - {line}" for line in options)
