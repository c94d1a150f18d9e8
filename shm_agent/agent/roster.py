"""Opens a site's monitors from the store, and again when a member is replaced or its config has changed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import msgspec

from shm_agent.common.errors import StateError
from shm_agent.common.shelf import NEVER, Shelf
from shm_agent.monitor.history import OnChange, Shelves
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.recount import Checkpoint
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.monitor.stored import installation_of, successor_of
from shm_agent.record.record import UpkeepMark
from shm_agent.record.stretch import Stretch
from shm_agent.settings import MemberSettings, Settings
from shm_agent.store.database import damaged_member, pack, unpack
from shm_agent.store.store import Store
from shm_agent.store.tables import EventTable, FaultTable, RecordTable


def _shelves(store: Store, member: str, installation: int) -> Shelves:
    return Shelves(
        Shelf(RecordTable(store, member, "samples", Stretch.unpack, Stretch.pack)),
        Shelf(RecordTable(store, member, "checkpoints", partial(msgspec.convert, type=Checkpoint))),
        Shelf(EventTable(store, member, installation)),
        Shelf(FaultTable(store, member, installation)),
    )


def snapshot(monitor: Monitor) -> dict[str, Any]:
    """A copy of its state, as the store would give it back."""
    saved: dict[str, Any] = unpack(pack(monitor.saved() | {"histogram": monitor.histogram()}))
    return saved


class MonitorRoster:
    """`monitors` is in the config's order. One that could not be opened is missing, and has a refusal."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings, self._store = settings, store
        self.monitors: dict[str, Monitor] = {}
        self.refusals: dict[str, str] = {}
        self.newcomers: list[Monitor] = []
        self._sensor_count = len(settings.sensors)

    def open_all(
        self, decided: str | None, decision: OnChange, load: Callable[[str], dict[str, Any] | None]
    ) -> None:
        """The `decision` about a changed config holds for one member, and for those that read its sensor."""
        opened: dict[str, Monitor] = {}
        for spec in sorted(self.settings.members, key=lambda spec: not spec.has_sensor):
            partner = None if spec.has_sensor else opened.get(spec.sensor)
            if not spec.has_sensor and partner is None:
                continue
            concerned = decided in (spec.id, spec.sensor)
            try:
                opened[spec.id] = self._open(
                    spec, load(spec.id), partner, decision if concerned else "refuse"
                )
            except StateError as refusal:
                self.refusals[spec.id] = str(refusal)
        self.monitors |= {spec.id: opened[spec.id] for spec in self.settings.members if spec.id in opened}
        if decided in opened:
            self._seal_if_carried(opened[decided])

    def reopen(self, settings: Settings, member: str, decision: OnChange) -> list[Monitor]:
        """With another config. Returns the new monitors, or raises and leaves all as it was."""
        former, old = self.settings, self.monitors[member]
        readers = [each for each in self.monitors.values() if each.member.estimated_from == member]
        self.settings = settings
        try:
            partner = None if old.has_sensor else self.monitors[old.channel.member.id]
            first = self._open(settings.member(member), snapshot(old), partner, decision, old)
        except StateError:
            self.settings = former
            raise
        monitors = [first]
        for each in readers:
            opener = partial(self._open, settings.member(each.member.id), partner=first, former=each)
            try:
                monitors.append(opener(saved=snapshot(each), on_change=decision))
            except StateError:
                monitors.append(opener(saved=snapshot(each), on_change="carry"))
        if partner:
            old.channel.record.readers.remove(old.history)
        self.monitors |= {each.member.id: each for each in monitors}
        self._seal_if_carried(first)
        return monitors

    def succeed(self, old: Monitor, since: float, same_prior: bool, unheard: float) -> Monitor:
        """A new member in this one's place. The record goes on, so repeats are still known."""
        name, record = old.member.id, old.channel.record
        if old.has_sensor:
            record.seal(record.end)
        record.readers.remove(old.history)
        shelves = _shelves(self._store, name, old.installation + 1)
        shelves.stretches, shelves.checkpoints = old.shelves.stretches, old.shelves.checkpoints
        new = Monitor(old.member, old.settings, old.channel, shelves, successor_of(snapshot(old), since))
        if same_prior:  # An unchanged prior_damage was the old member's.
            new.history.counter.ledger.state.prior = 0.0
        sifter = new.history.counter.sifter.state
        sifter.begins = record.end + unheard  # What the sensor has yet to send is the old member's.
        sifter.paused_at = None if old.has_sensor else old.history.counter.sifter.state.paused_at
        new.history.begin_here()
        if old.has_sensor:
            record.mark(UpkeepMark(sifter.begins, "rezero"))
        self.monitors[name] = new
        return new

    def _open(
        self,
        spec: MemberSettings,
        saved: dict[str, Any] | None,
        partner: Monitor | None,
        on_change: OnChange,
        former: Monitor | None = None,
    ) -> Monitor:
        settings, member = self.settings, self.settings.build(spec)
        try:
            shelves = former.shelves if former else _shelves(self._store, spec.id, installation_of(saved))
            if partner:
                channel = partner.channel
            else:
                cap = settings.record_cap / self._sensor_count
                channel = SensorFeed(
                    member, spec, shelves.stretches, (saved or {}).get("sensor"), cap, settings.record_horizon
                )
            monitor = Monitor(
                member,
                spec,
                channel,
                shelves,
                saved,
                on_change=on_change,
                changes=former.changes if former else None,
            )
        except (ValueError, KeyError, TypeError) as error:
            raise damaged_member(self._store.path, spec.id, error) from error
        if saved is None and partner and channel.record.end > NEVER:
            monitor.begin_like(partner)
        elif saved is None:
            self.newcomers.append(monitor)
        return monitor

    def _seal_if_carried(self, monitor: Monitor) -> None:
        """Samples from before must not be counted with a config that was not theirs."""
        record = monitor.channel.record
        if monitor.has_sensor and monitor.history.floor == record.end > record.state.sealed:
            record.seal(record.end)
