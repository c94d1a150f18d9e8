"""Keeps every member's proof equal to what the shakings, the watches and the statements give."""

from collections.abc import Iterable, Mapping

from shm_agent.common.proof import Proof
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.statements import Statements
from shm_agent.monitor.faults import JOIN, LONG_HOLE
from shm_agent.monitor.monitor import Monitor
from shm_agent.site import labels
from shm_agent.site.clocks import SiteClock
from shm_agent.site.config_history import ConfigHistory
from shm_agent.site.prover import Prover, tenure_of
from shm_agent.site.shakings import Shaking, Shakings
from shm_agent.site.watch import Shifts, Watch, has_just_begun, watch_of

_ALL_WATCHED = Shifts([])


class Proofs:
    """A proof is derived again when its `_key` changes, or a shaking or shift that it rests on."""

    def __init__(
        self,
        monitors: Mapping[str, Monitor],
        config: ConfigHistory,
        statements: Statements,
        shakings: Shakings,
        clock: SiteClock,
        live: bool,
    ) -> None:
        self._monitors, self._config, self._statements = monitors, config, statements
        self._shakings, self._clock, self._live = shakings, clock, live
        self._provers: dict[str, tuple[object, Prover]] = {}
        self._watches: dict[str, Watch] = {}
        self._keys: dict[str, object] = {}
        self._due: set[str] = set()
        self._shifts, self._last_hole_end = _ALL_WATCHED, NEVER
        self._has_quick = False

    @property
    def are_due(self) -> bool:
        return bool(self._due)

    def renew(self) -> set[str]:
        """After a statement or a change of config. Returns the members whose proof has changed."""
        self._provers.clear()
        return self.follow(exactly=True)

    def notice(self, monitor: Monitor) -> None:
        """Its count has gone on."""
        if self._key(monitor) != self._keys.get(monitor.member.id):
            self._due.add(monitor.member.id)

    def follow(self, shakings: Iterable[Shaking] = (), *, exactly: bool = False) -> set[str]:
        """Take up changed shakings and all that has been noticed, or to be exact, every member.

        Returns the members whose proof has changed.
        """
        due, self._due = set(self._monitors) if exactly else self._due, set()
        for shaking in shakings:
            concerned = (
                n for n, m in self._monitors.items() if shaking.matters or m.sensor.id in shaking.answers
            )
            due.update(concerned)
        if not due:
            return due
        due |= self._follow_watches(due)
        return {name for name in due if self._prove(self._monitors[name])}

    def of_earlier(self, monitor: Monitor, back: int) -> Proof:
        name = monitor.member.id
        tenure = tenure_of(monitor, self._config.members[name], self._statements, back)
        prover = Prover(monitor, tenure, self._statements, self._shakings)
        return prover.prove(self._watches[name], self._shifts, self._offset(monitor))

    def _key(self, monitor: Monitor) -> object:
        sensor, counter = monitor.sensor, monitor.history.counter
        return (
            (monitor.shelves.faults.version, monitor.history.recounts, counter.seen[0], sensor.state.dark),
            [(each.start, each.end) for each in sensor.state.uncounted],
            (self._offset(monitor), has_just_begun(monitor), self._newest_that_matters(monitor)),
        )

    def _newest_that_matters(self, monitor: Monitor) -> float | None:
        """The time of the sensor's newest sample, if a proof can depend on it. Mostly none does."""
        counter, watch = monitor.history.counter, self._watches.get(monitor.member.id)
        could_excuse = counter.position - self._offset(monitor) < self._last_hole_end - LONG_HOLE
        if could_excuse or monitor.proof.end_is_inspected or counter.position - counter.seen[1] > LONG_HOLE:
            return counter.position
        if watch and watch.holes and watch.holes[-1][0] + JOIN < watch.newest <= watch.holes[-1][1]:
            return counter.position // LONG_HOLE  # The hole of a dead sensor grows with its samples.
        return None

    def _offset(self, monitor: Monitor) -> float:
        return self._clock.offsets.get(monitor.sensor.id, 0.0)

    def _follow_watches(self, due: set[str]) -> set[str]:
        """Returns the members with a hole in a time whose shifts have changed."""
        for name, monitor in self._monitors.items():
            if name in due:
                tests = self._shakings.testing.get(monitor.sensor.id, [])
                self._watches[name] = watch_of(monitor, self._clock, tests, self._statements)
            elif not (watch := self._watches[name]).holes or watch.holes[-1][1] < watch.newest:
                self._watches[name] = watch._replace(
                    newest=monitor.history.counter.position - self._offset(monitor)
                )
        if not self._live:
            return set()
        watches = [(n, self._watches[n]) for n, monitor in self._monitors.items() if monitor.has_sensor]
        # A logger that is too slow for an earthquake keeps the watch only where none is faster.
        heard = [
            watch
            for name, watch in watches
            if watch.first < ALWAYS and not self._config.members[name].has_left
        ]
        self._has_quick = any(not watch.slow for watch in heard)
        former, self._shifts = (
            self._shifts,
            Shifts([p for p in watches if not (p[1].slow and self._has_quick)]),
        )
        ends = {name: self._last_hole(watch) for name, watch in self._watches.items()}
        self._last_hole_end = max(ends.values(), default=NEVER)
        changed_from = self._shifts.differs_from(former)
        return {name for name, end in ends.items() if end > changed_from}

    def _last_hole(self, watch: Watch) -> float:
        if watch.slow and self._has_quick:
            return watch.newest
        return max([watch.first if watch.first < ALWAYS else NEVER, *(end for _, end in watch.holes[-1:])])

    def _prove(self, monitor: Monitor) -> bool:
        """Returns whether its proof has changed."""
        name, offset = monitor.member.id, self._offset(monitor)
        tenure = tenure_of(monitor, self._config.members[name], self._statements)
        grounds = tenure, monitor.history.recounts
        if name not in self._provers or self._provers[name][0] != grounds:
            self._provers[name] = grounds, Prover(monitor, tenure, self._statements, self._shakings)
        prover, watch, former = self._provers[name][1], self._watches[name], monitor.proof
        if self._live and watch.slow and self._has_quick:
            watch = watch._replace(
                holes=[(watch.first, max([watch.newest, *(end for _, end in watch.holes)]))]
            )
        proof = prover.prove(watch, self._shifts, offset)
        whole = (
            case for case in proof.cases if case.event is None and case.shaking not in self._shakings.open
        )
        if numbered := [case for case in whole if labels.add_stand_in(monitor, case, offset)]:
            for case in numbered:
                prover.forget(case.shaking)
            proof = prover.prove(watch, self._shifts, offset)
        monitor.take_proof(proof)
        self._keys[name] = self._key(monitor)
        if proof.cases != former.cases:
            for ours, theirs in ((former, proof), (proof, former)):
                for case in ours.cases:
                    if case not in theirs.cases_in(case.start, case.start):
                        labels.label_case(monitor, case)
        return proof != former
