"""Work that can wait: sealing the record, rolling routine events up by day, and a large site's waveforms."""

from collections.abc import Callable

from shm_agent.common.records import RoutineDay
from shm_agent.common.shelf import NEVER
from shm_agent.monitor.monitor import Monitor
from shm_agent.record.record import DAY
from shm_agent.site.site import Site
from shm_agent.store.store import Store

DRAWN_AT_ONCE = 100


class Housekeeping:
    def __init__(
        self, site: Site, store: Store, roll_up_after: float, also_write: Callable[[Callable[[], None]], None]
    ) -> None:
        self._site, self._store, self._after, self._also_write = site, store, roll_up_after, also_write
        self._due: set[str] = set()
        self._undrawn: set[str] = set()
        self.may_draw = True
        self.drawn = 0
        """Members whose waveforms have been made since the last commit."""

    @property
    def busy(self) -> bool:
        return bool(self._due) or self._draws

    @property
    def _draws(self) -> bool:
        return bool(self._undrawn) and self.may_draw and not self._site.shaking and self.drawn < DRAWN_AT_ONCE

    def consider(self, monitor: Monitor) -> None:
        if monitor.has_undrawn:
            self._undrawn.add(monitor.member.id)
        if self._seal_at(monitor) is not None or self._cutoff(monitor) > monitor.history.state.rolled_until:
            self._due.add(monitor.member.id)

    def work(self) -> None:
        """One member's turn. Nothing may be under recount."""
        if self._draws:
            self._site.monitors[member := self._undrawn.pop()].draw_waiting()
            self._site.touched.add(member)
            self.drawn = self.drawn + 1 if self._undrawn else DRAWN_AT_ONCE
        if not self._due:
            return
        monitor = self._site.monitors[self._due.pop()]
        if (cutoff := self._cutoff(monitor)) > monitor.history.state.rolled_until:
            self._roll_up(monitor, cutoff)
        elif (time := self._seal_at(monitor)) is not None:
            monitor.channel.record.seal(time)
        self._site.touched |= {each.member.id for each in self._site.readers[monitor.channel.member.id]}
        self.consider(monitor)

    def _seal_at(self, monitor: Monitor) -> float | None:
        """Not while a shaking that needs those samples waits for its review."""
        time = monitor.history.due_for_sealing() if monitor.has_sensor else None
        return time if time is not None and self._site.is_settled(time) else None

    def _cutoff(self, monitor: Monitor) -> float:
        end = monitor.channel.record.end
        return (end - self._after) // DAY * DAY if end > NEVER and monitor.history.counter.clocked else NEVER

    def _roll_up(self, monitor: Monitor, cutoff: float) -> None:
        state, days = monitor.history.state, dict[float, RoutineDay]()
        for event in monitor.shelves.events.between(state.rolled_until, cutoff):
            if event.routine and not event.open and event.end <= cutoff:
                day = days.setdefault(start := event.start // DAY * DAY, RoutineDay(start))
                day.events, day.damage_added = day.events + 1, day.damage_added + event.damage_added
                day.largest_range = max(day.largest_range, event.highest - event.lowest)
                monitor.shelves.events.drop(event)
                monitor.changes.redrawn.add(event.number)
        self._site.shakings.forget_routine(state.rolled_until, cutoff)
        state.rolled_until = cutoff
        if days:
            member, installation = monitor.member.id, monitor.installation
            self._also_write(
                lambda: self._store.journal.add_routine_days(member, installation, days.values())
            )
