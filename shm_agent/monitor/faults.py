"""The record of a sensor's faults, and the alerts that it raises without flooding anyone."""

from typing import Any

import msgspec

from shm_agent.common.faults import BLINDING, FAULT_WORDS, FaultKind
from shm_agent.common.records import Alert, Changes, Fault

_REMEMBERED = 24
JOIN = 2.0  # seconds within which two faults of a kind are one
_FIRST_PROBATION = 60.0
_LONGEST_PROBATION = 6 * 3600.0
_FORGIVEN_AFTER = 86_400.0
_EXPLAIN_A_GAP: frozenset[FaultKind] = frozenset({"silent", "invalid", "clipping", "clock"})


class _Episode(msgspec.Struct):
    """A kind of fault, from its alert to its recovery."""

    number: int = 0
    active: bool = False
    last_seen: float = 0.0
    probation: float = 0.0
    """Seconds of sound data that recovery takes. It grows when the fault keeps coming back."""


class _State(msgspec.Struct):
    recent: list[Fault] = []
    forgotten_until: float | None = None
    counts: dict[FaultKind, int] = {}
    dropped: dict[FaultKind, int] = {}
    episodes: dict[FaultKind, _Episode] = {}
    longest_blind: float = 0.0
    restored: bool = False
    """The state comes from a backup, and nobody has vouched for the time since."""


class FaultLog:
    def __init__(self, changes: Changes, saved: dict[str, Any] | None = None) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._changes = changes
        self.spacing = 0.0
        """The usual seconds between samples."""

    @property
    def active(self) -> list[FaultKind]:
        return [kind for kind, episode in self.state.episodes.items() if episode.active]

    def add(
        self,
        kind: FaultKind,
        start: float,
        end: float,
        dropped: int = 0,
        value: float | None = None,
        spacing: float | None = None,
    ) -> None:
        state, join = self.state, max(JOIN, 1.5 * (self.spacing if spacing is None else spacing))
        fault = next((fault for fault in reversed(state.recent) if fault.kind == kind), None)
        if fault and fault.start - join <= end and start <= fault.end + join:
            fault.start, fault.end = min(fault.start, start), max(fault.end, end)
        else:
            state.counts[kind] = state.counts.get(kind, 0) + 1
            fault = Fault(sum(state.counts.values()), kind, start, end)
            state.recent.append(fault)
        if dropped:
            fault.dropped += dropped
            state.dropped[kind] = state.dropped.get(kind, 0) + dropped
        if value is not None and (fault.value is None or abs(value) > abs(fault.value)):
            fault.value = value
        if kind in ("gap", "stuck"):
            state.longest_blind = max(state.longest_blind, fault.end - fault.start)
        self._changes.faults[fault.number] = fault
        if kind != "gap" or _EXPLAIN_A_GAP.isdisjoint(self.active):
            self.raise_alert(kind, end)

    def raise_alert(self, kind: FaultKind, time: float) -> None:
        episode = self.state.episodes.setdefault(kind, _Episode())
        if not episode.active:
            relapse = episode.number > 0 and time - episode.last_seen < _FORGIVEN_AFTER
            longer = min(max(4 * episode.probation, _FIRST_PROBATION), _LONGEST_PROBATION)
            episode.number, episode.active, episode.probation = (
                episode.number + 1,
                True,
                longer if relapse else 0.0,
            )
            message = f"Sensor fault: {FAULT_WORDS[kind]}."
            alert = Alert(f"{kind}-{episode.number}", "fault", "warning", time, message, {"fault": kind})
            self._changes.alerts.append(alert)
        episode.last_seen = max(episode.last_seen, time)

    def note_sound_data(self, time: float) -> None:
        """Samples have been counted up to this time."""
        for kind, episode in self.state.episodes.items():
            if episode.active and time - episode.last_seen > episode.probation + (kind != "silent") * 0.5:
                episode.active = False
                message = f"The sensor has recovered from {FAULT_WORDS[kind]}."
                alert = Alert(f"{kind}-{episode.number}", "recovery", "info", time, message, {"fault": kind})
                self._changes.alerts.append(alert)

    def touching(self, start: float, end: float) -> list[FaultKind]:
        return [fault.kind for fault in self.state.recent if fault.start <= end and fault.end >= start]

    def may_have_forgotten(self, start: float) -> bool:
        """Whether a fault that hides motion, and that `trim` has let go, may have reached past this time."""
        return self.state.forgotten_until is not None and start <= self.state.forgotten_until

    def trim(self) -> None:
        """Let go of old faults, the harmless kinds first. The store keeps the longer record."""
        state = self.state
        if len(state.recent) <= _REMEMBERED:
            return
        old, new = state.recent[: -_REMEMBERED // 2], state.recent[-_REMEMBERED // 2 :]
        blinding = [fault for fault in old if fault.kind in BLINDING]
        if ends := [fault.end for fault in blinding[: -_REMEMBERED // 3]]:
            state.forgotten_until = max(*ends, state.forgotten_until or ends[0])
        state.recent = blinding[-_REMEMBERED // 3 :] + new
