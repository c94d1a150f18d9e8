"""Decides when damage, an event or a verdict is worth an alert. Each is raised once."""

from typing import Any

import msgspec

from shm_agent.common.records import Alert, Changes, Event, Level, Verdict
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.status import Status
from shm_agent.monitor.tally import Tally
from shm_agent.monitor.verdict import NO_DATA

LEVELS: dict[Verdict, Level] = {
    "replace": "critical",
    "insufficient-data": "warning",
    "inspect": "warning",
    "reuse": "info",
}
_RELENT_AFTER = 3600.0


class _State(msgspec.Struct):
    raised: list[Level] = []
    rounds: dict[Level, int] = {}
    """How often damage has fallen back below a level, which only a changed config can cause."""
    verdict: Verdict | None = None
    verdict_time: float = 0.0
    changes: int = 0
    event_key: str = ""


class Announcer:
    def __init__(
        self, changes: Changes, settings: MonitorSettings, saved: dict[str, Any] | None = None
    ) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._alerts = changes.alerts
        self._thresholds: dict[Level, float] = {"warning": settings.warning, "critical": settings.critical}
        self._inputs: object = None

    def damage(self, time: float, tally: Tally) -> None:
        state, damage = self.state, tally.damage
        for level, threshold in self._thresholds.items():
            if damage >= threshold and level not in state.raised:
                state.raised.append(level)
                key = f"{level}-{state.rounds[level] + 1}" if level in state.rounds else level
                message = f"Damage {damage:.3f} has reached the {level} level of {threshold:g}."
                details = {"damage": damage, "threshold": threshold, "samples": tally.samples}
                self._alerts.append(Alert(key, "damage", level, time, message, details))
            elif damage < 0.99 * threshold and level in state.raised:
                state.raised.remove(level)
                state.rounds[level] = state.rounds.get(level, 0) + 1

    def event(self, event: Event, status: Status) -> None:
        """An event that was announced when its data stalled is announced again only with a new verdict."""
        event.verdict = verdict = status["verdict"]
        key = f"{event.number}-{verdict}"
        if key != self.state.event_key:
            self.state.event_key = key
            details: dict[str, Any] = {"event": event.number, "start": event.start, "end": event.end}
            details |= {"damage_added": event.damage_added, "faults": event.faults}
            message = f"Event {event.number} added {event.damage_added:.3f} damage. Verdict: {verdict}."
            self._raise(Alert(key, "event", LEVELS[verdict], event.end, message, details), status)

    def is_news(self, inputs: object) -> bool:
        news, self._inputs = inputs != self._inputs, inputs
        return news

    def verdict(self, status: Status, at_once: bool = False) -> None:
        state, verdict, time = self.state, status["verdict"], status["time"] or 0.0
        if state.verdict is None and (verdict == "reuse" or status["reasons"] == [NO_DATA]):
            return
        # A residual deformation that hovers at its limit must not flap between inspect and reuse.
        relents = (state.verdict, verdict) == (
            "inspect",
            "reuse",
        ) and time - state.verdict_time < _RELENT_AFTER
        if verdict != state.verdict and (at_once or not relents):
            state.changes += 1
            message = f"The verdict is now {verdict}."
            self._raise(Alert(str(state.changes), "verdict", LEVELS[verdict], time, message), status)

    def _raise(self, alert: Alert, status: Status) -> None:
        self.state.verdict, self.state.verdict_time = status["verdict"], alert.time
        alert.details |= {name: status[name] for name in ("verdict", "reasons", "damage", "lower_bound")}
        self._alerts.append(alert)
