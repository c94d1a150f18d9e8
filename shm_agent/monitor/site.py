"""Groups the members' events into shakings of the whole site, and tells every member about each."""

from collections.abc import Mapping
from typing import Any

import msgspec

from shm_agent.common.records import Event
from shm_agent.monitor.monitor import Monitor

_SAME_SHAKING = 10.0  # seconds between members' events
_GRACE = 3.0  # seconds to wait after the last member has come to rest
_GRACE_FOR_LAGGARDS = 10.0
_REMEMBERED = 8
LONGEST_SHAKING = 300.0
"""Seconds. A member that moves for longer is restless, and must not keep the others' verdicts waiting."""


class Shaking(msgspec.Struct):
    number: int
    start: float
    end: float
    over: bool = False
    summaries: int = 0
    told: tuple[float, float] | None = None
    """The start and end that the members know of."""


class _State(msgspec.Struct):
    numbered: int = 0
    recent: list[Shaking] = []
    restless: dict[str, float] = {}
    """The newest motion of each restless member."""


class Site:
    """`now` is a monotonic time in seconds."""

    def __init__(self, monitors: Mapping[str, Monitor], saved: dict[str, Any] | None = None) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._monitors = monitors
        self._active_at: dict[int, float] = {}

    @property
    def shaking(self) -> bool:
        return any(not shaking.over for shaking in self.state.recent)

    def note(self, member: str, event: Event, now: float) -> None:
        """Take in a member's new or longer event."""
        if event.settled or (not event.recorded and event.site_event is not None):
            return
        state, end = self.state, min(event.end, event.start + LONGEST_SHAKING)
        goes_on = event.start - state.restless.get(member, -1e300) < _SAME_SHAKING
        if goes_on or end < event.end:
            state.restless[member] = max(event.end, state.restless.get(member, end))
        else:
            state.restless.pop(member, None)
        if goes_on:
            return
        for shaking in reversed(state.recent):
            near = event.start - _SAME_SHAKING <= shaking.end and end + _SAME_SHAKING >= shaking.start
            # Once a shaking is over, only a backlog from within it may join, and not the next one.
            if shaking.number == event.site_event or (
                event.site_event is None and near and (not shaking.over or event.start <= shaking.end)
            ):
                break
        else:
            if event.site_event is not None:
                return
            state.numbered += 1
            shaking = Shaking(state.numbered, event.start, end)
            state.recent = [*state.recent[1 - _REMEMBERED :], shaking]
        if event.site_event is None or end > shaking.end:
            shaking.over = False
            self._active_at[shaking.number] = now
        event.site_event = shaking.number
        shaking.start, shaking.end = min(shaking.start, event.start), max(shaking.end, end)

    def review(self, now: float) -> tuple[bool, list[Shaking]]:
        """Returns whether the members were told anything, and the shakings that have just ended."""
        told, ended = False, []
        for shaking in self.state.recent:
            if shaking.over:
                continue
            if self._has_ended(shaking, now):
                shaking.over = True
                ended.append(shaking)
                self._active_at.pop(shaking.number, None)
            known_start, known_end = shaking.told or (shaking.start, -1e300)
            if shaking.over or shaking.start < known_start or shaking.end > known_end + 1:
                shaking.told, told = (shaking.start, shaking.end), True
                for monitor in self._monitors.values():
                    monitor.witness(shaking.number, shaking.start, shaking.end, shaking.over)
        return told, ended

    def _has_ended(self, shaking: Shaking, now: float) -> bool:
        monitors = self._monitors.values()
        # An aftershock that follows at once holds this one open too, or its verdicts would be incomplete.
        if any(monitor.shaking and monitor.member.id not in self.state.restless for monitor in monitors):
            self._active_at[shaking.number] = now
        all_heard = all((monitor.time or 0.0) >= shaking.end or monitor.state.silent for monitor in monitors)
        calm_for = now - self._active_at.setdefault(shaking.number, now)
        return calm_for >= (_GRACE if all_heard else _GRACE_FOR_LAGGARDS)
