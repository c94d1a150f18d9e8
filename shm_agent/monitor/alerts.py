"""Decides when damage, a fault, an event or a verdict is worth an alert. Each is raised once."""

from collections.abc import Container
from typing import Any

import msgspec

from shm_agent.common.faults import FAULT_WORDS, GLITCHES, FaultKind
from shm_agent.common.records import Alert, Event, Level, Verdict
from shm_agent.common.status import Status
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.verdict import NO_DATA

LEVELS: dict[Verdict, Level] = {
    "replace": "critical",
    "insufficient-data": "warning",
    "inspect": "warning",
    "reuse": "info",
}
_RELENT_AFTER = 3600.0
_FIRST_PROBATION = 60.0
_LONGEST_PROBATION = 6 * 3600.0
_FORGIVEN_AFTER = 86_400.0
_EXPLAIN_A_GAP: frozenset[FaultKind] = frozenset({"silent", "invalid", "clipping", "clock"})


class _Episode(msgspec.Struct):
    """A kind of fault, from its alert to its recovery."""

    number: int = 0
    active: bool = False
    lasting: bool = False
    last_seen: float = 0.0
    probation: float = 0.0
    """Seconds of sound data that recovery takes. It grows when the fault keeps coming back."""


class _State(msgspec.Struct):
    raised: list[Level] = []
    rounds: dict[Level, int] = {}
    """How often damage has fallen back below a level, which only a recount can cause."""
    verdict: Verdict | None = None
    verdict_time: float = 0.0
    unknown: bool = False
    changes: int = 0
    episodes: dict[FaultKind, _Episode] = {}


def _thresholds(limits: MonitorSettings) -> dict[Level, float]:
    return {"warning": limits.warning, "critical": limits.critical}


class AlertRules:
    def __init__(self, alerts: list[Alert], saved: dict[str, Any] | None = None) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._alerts = alerts
        self.active_faults = [kind for kind, episode in self.state.episodes.items() if episode.active]

    def damage(self, time: float, damage: float, samples: int, limits: MonitorSettings) -> None:
        state = self.state
        for level, threshold in _thresholds(limits).items():
            if damage >= threshold and level not in state.raised:
                state.raised.append(level)
                key = f"{level}-{state.rounds[level] + 1}" if level in state.rounds else level
                message = f"Damage {damage:.3f} has reached the {level} level of {threshold:g}."
                details = {"damage": damage, "threshold": threshold, "samples": samples}
                self._alerts.append(Alert(key, "damage", level, time, message, details))

    def damage_is_now(self, damage: float, limits: MonitorSettings) -> None:
        """A level that a recount has undone may be raised again."""
        state = self.state
        for level in [level for level in state.raised if damage < 0.99 * _thresholds(limits)[level]]:
            state.raised.remove(level)
            state.rounds[level] = state.rounds.get(level, 0) + 1

    def fault(self, kind: FaultKind, time: float, lasting: bool = False) -> None:
        if kind == "gap" and not _EXPLAIN_A_GAP.isdisjoint(self.active_faults):
            return
        episode = self.state.episodes.setdefault(kind, _Episode())
        if not episode.active:
            relapse = episode.number > 0 and time - episode.last_seen < _FORGIVEN_AFTER
            longer = min(max(4 * episode.probation, _FIRST_PROBATION), _LONGEST_PROBATION)
            episode.number, episode.active, episode.probation = episode.number + 1, True, longer * relapse
            self.active_faults.append(kind)
            message = f"Sensor fault: {FAULT_WORDS[kind]}."
            self._alerts.append(
                Alert(f"{kind}-{episode.number}", "fault", "warning", time, message, {"fault": kind})
            )
            episode.lasting = False
        if lasting and not episode.lasting and kind in GLITCHES:
            episode.lasting, message = True, f"Sensor fault that goes on: {FAULT_WORDS[kind]}."
            details = {"fault": kind, "lasting": True}
            self._alerts.append(
                Alert(f"{kind}-{episode.number}-lasting", "fault", "warning", time, message, details)
            )
        episode.last_seen = max(episode.last_seen, time)

    def sound_data(self, time: float, standing: Container[FaultKind]) -> None:
        """Samples have been counted up to this time. The `standing` faults do not show in them."""
        for kind in list(self.active_faults):
            episode = self.state.episodes[kind]
            if (
                kind not in standing
                and time - episode.last_seen > episode.probation + (kind != "silent") * 0.5
            ):
                episode.active = False
                self.active_faults.remove(kind)
                message = f"The sensor has recovered from {FAULT_WORDS[kind]}."
                self._alerts.append(
                    Alert(f"{kind}-{episode.number}", "recovery", "info", time, message, {"fault": kind})
                )

    def event(self, event: Event, status: Status) -> None:
        """An event that was announced when its data stalled is announced again only with a new verdict."""
        if (verdict := status["verdict"]) == event.verdict:
            return
        key = f"{event.number}-{verdict}"
        if event.verdict is not None:  # It may come back to a verdict, and an id names one alert.
            self.state.changes += 1
            key += f"-{self.state.changes}"
        event.verdict = verdict
        details: dict[str, Any] = {"event": event.number, "start": event.start, "end": event.end}
        details |= {"damage_added": event.damage_added, "faults": event.faults}
        details["routine"] = event.routine and verdict == (self.state.verdict or "reuse")
        message = f"Event {event.number} added {event.damage_added:.3f} damage. Verdict: {verdict}."
        self._raise(Alert(key, "event", LEVELS[verdict], event.end, message, details), status)

    def forget_verdict(self) -> None:
        """What was last announced is not known, so the next verdict is announced whatever it is."""
        self.state.unknown = True

    def verdict(self, status: Status, at_once: bool) -> None:
        state, verdict, time = self.state, status["verdict"], status["time"] or 0.0
        goes_without_saying = state.verdict is None and (verdict == "reuse" or status["reasons"] == [NO_DATA])
        if (verdict == state.verdict or goes_without_saying) and not state.unknown:
            return
        # A residual deformation that hovers at its limit must not flap between inspect and reuse.
        relents = state.verdict == "inspect" and verdict == "reuse"
        if at_once or not relents or time - state.verdict_time >= _RELENT_AFTER:
            state.changes += 1
            message = f"The verdict is now {verdict}."
            self._raise(Alert(str(state.changes), "verdict", LEVELS[verdict], time, message), status)

    def _raise(self, alert: Alert, status: Status) -> None:
        self.state.verdict, self.state.verdict_time = status["verdict"], alert.time
        self.state.unknown = False
        alert.details |= {
            "verdict": status["verdict"],
            "reasons": status["reasons"],
            "damage": status["damage"],
        }
        alert.details["lower_bound"] = status["lower_bound"]
        self._alerts.append(alert)
