"""Work that can wait: sealing the record, rolling routine events up by day, and a large site's waveforms."""

from collections.abc import Callable, Iterable
from functools import partial
from statistics import median_low

from shm_agent.common.records import Event
from shm_agent.common.shelf import NEVER
from shm_agent.monitor.monitor import Monitor
from shm_agent.record.record import DAY
from shm_agent.site.shakings import LONGEST_SHAKING
from shm_agent.site.site import Site
from shm_agent.store.store import Store
from shm_agent.store.tables import FaultTable

DRAWN_AT_ONCE = 100


class Housekeeping:
    def __init__(
        self, site: Site, store: Store, roll_up_after: float, also_write: Callable[[Callable[[], None]], None]
    ) -> None:
        self._site, self._store, self._after, self._also_write = site, store, roll_up_after, also_write
        self._to_seal: set[str] = set()
        self._to_roll: list[Monitor] = []
        self._undrawn: set[str] = set()
        self._cutoff = NEVER
        self.may_draw = True
        self.drawn = 0
        """Members whose waveforms have been made since the last commit."""

    @property
    def busy(self) -> bool:
        return bool(self._to_seal or self._to_roll) or self._draws

    @property
    def _draws(self) -> bool:
        return bool(self._undrawn) and self.may_draw and not self._site.shaking and self.drawn < DRAWN_AT_ONCE

    def consider(self, monitors: Iterable[Monitor]) -> None:
        """After a commit, those that it has stored."""
        self.drawn, newest = 0, NEVER
        for monitor in monitors:
            if monitor.drawer.state.undrawn:
                self._undrawn.add(monitor.member.id)
            if self._seal_at(monitor) is not None:
                self._to_seal.add(monitor.member.id)
            newest = max(newest, monitor.sensor.record.end)
        if newest - self._after >= self._cutoff + DAY:
            self._consider_rolling_up()

    def _consider_rolling_up(self) -> None:
        """By the middle one of the sensors' times, so that one wild clock rolls nothing up."""
        site = self._site
        heard = [each for each in site.sensors if each.time is not None and each.history.counter.clocked]
        ends = [each.sensor.record.end - site.offset_of(each) for each in heard]
        cutoff = (median_low(ends) - self._after) // DAY * DAY if ends else NEVER
        if cutoff > self._cutoff and site.is_settled(cutoff):
            self._cutoff = cutoff
            self._to_roll = [
                each for each in site.monitors.values() if each.history.state.rolled_until < cutoff
            ]

    def work(self) -> None:
        """One member's turn. Nothing may be under recount."""
        site = self._site
        if self._draws:
            site.monitors[member := self._undrawn.pop()].drawer.draw()
            site.unreported.add(member)
            self.drawn = self.drawn + 1 if self._undrawn else DRAWN_AT_ONCE
        if self._to_roll:
            self._roll_up(self._to_roll.pop())
        elif self._to_seal:
            self._seal(site.monitors[self._to_seal.pop()])

    def _seal_at(self, monitor: Monitor) -> float | None:
        """Not while a shaking that needs those samples waits for its review."""
        time = monitor.history.due_for_sealing() if monitor.has_sensor else None
        return time if time is not None and self._site.is_settled(time) else None

    def _seal(self, monitor: Monitor) -> None:
        if (time := self._seal_at(monitor)) is None:
            return
        monitor.sensor.seal(time)
        for reader in self._site.readers[monitor.member.id]:
            self._site.unreported.add(name := reader.member.id)
            self._also_write(partial(FaultTable(self._store, name).thin, time))
        self._to_seal.add(monitor.member.id)

    def _roll_up(self, monitor: Monitor) -> None:
        """An event stays if its shaking does, so that the shaking can still be derived."""
        site, shakings = self._site, self._site.shakings
        since = monitor.history.state.rolled_until - LONGEST_SHAKING
        stored = [each for each in shakings.shelf.between(since, self._cutoff) if each.end <= self._cutoff]
        routine = {each.number: each for each in stored if shakings.is_routine(each)}

        def is_routine(event: Event) -> bool:
            return event.site_event in routine or event.site_event is None

        monitor.history.roll_up(self._cutoff + site.offset_of(monitor), is_routine)
        site.unreported.add(monitor.member.id)
        if not self._to_roll:
            for shaking in routine.values():
                shakings.drop(shaking)
