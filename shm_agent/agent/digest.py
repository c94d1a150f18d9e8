"""Messages for people: one for an earthquake, and few for a sensor that flaps."""

from collections.abc import Sequence
from typing import Any

import msgspec

from shm_agent.common.records import BY_URGENCY, Level
from shm_agent.common.words import moment
from shm_agent.monitor.status import Status, by_urgency

_LEVELS: tuple[Level, ...] = ("info", "warning", "critical")
_MOST_LINES = 40
_LONGEST_HOLD = 60.0  # seconds that an urgent line waits for the shaking to end
_GATHER_FAULTS = 3.0
_FAULT_PAUSES = (0.0, 0.0, 60.0, 600.0)  # before each message about faults, until there is an hour of calm
_CALM = 3600.0


class Notice(msgspec.Struct):
    title: str
    body: str
    level: Level


class _Line(msgspec.Struct):
    text: str
    level: Level
    urgent: bool


class _State(msgspec.Struct):
    lines: list[_Line] = []
    left_out: int = 0
    restless: dict[str, str] = {}
    """The verdict last sent for each member whose event outlasted its summary."""
    summarised: dict[int, dict[str, str]] = {}
    """The verdicts last sent for each recent shaking."""


class Digest:
    """Lines wait here, in the stored state, until they go out together."""

    def __init__(self, site: str, saved: dict[str, Any] | None = None) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._site = site
        self._waiting_since: float | None = None
        self._fault_messages = 0
        self._last_fault_message = -_CALM

    def add(self, alert: dict[str, Any], in_summary: bool) -> None:
        """`in_summary` says that a summary will tell of this member's event."""
        if alert["kind"] == "site" or (alert["kind"] == "event" and in_summary):
            return
        if alert["kind"] == "event" and self.state.restless.get(alert["member"]) == alert["verdict"]:
            return
        if alert["kind"] == "event":
            self.state.restless[alert["member"]] = alert["verdict"]
        lines = self.state.lines
        text = " ".join([f"{alert.get('member', 'Agent')}: {alert['message']}", *alert.get("reasons", ())])
        lines.append(_Line(text, alert["level"], alert["kind"] not in ("fault", "recovery")))
        if len(lines) > _MOST_LINES and (minor := next((line for line in lines if not line.urgent), None)):
            lines.remove(minor)
            self.state.left_out += 1

    def due(self, shaking: bool, now: float) -> Notice | None:
        lines = self.state.lines
        if not lines:
            return None
        self._waiting_since = now if self._waiting_since is None else self._waiting_since
        waited, calm_for = now - self._waiting_since, now - self._last_fault_message
        if any(line.urgent for line in lines):
            if shaking and waited < _LONGEST_HOLD:
                return None
        else:
            if calm_for >= _CALM:
                self._fault_messages = 0
            pause = _FAULT_PAUSES[min(self._fault_messages, len(_FAULT_PAUSES) - 1)]
            if shaking or waited < _GATHER_FAULTS or calm_for < pause:
                return None
            self._fault_messages, self._last_fault_message = self._fault_messages + 1, now
        level = max((line.level for line in lines), key=_LEVELS.index)
        subject = lines[0].text.partition(". ")[0] if len(lines) == 1 else f"{len(lines)} alerts"
        return Notice(f"{self._site}: {subject}", "\n".join(self._take_lines()), level)

    def summary(self, number: int, start: float, end: float, statuses: Sequence[Status]) -> Notice | None:
        """None if the same verdicts have been sent for this shaking before."""
        state = self.state
        verdicts = {status["id"]: status["verdict"] for status in statuses}
        earlier = state.summarised.get(number)
        if earlier == verdicts:
            return None
        state.summarised = dict([*state.summarised.items()][-2:]) | {number: verdicts}
        counts = [(verdict, [*verdicts.values()].count(verdict)) for verdict in BY_URGENCY]
        tally = ", ".join(f"{count} {verdict}" for verdict, count in counts if count)
        lines = [f"Shaking from {moment(start)}, for {end - start:.0f} s."]
        for status in by_urgency(statuses):
            damage = f"{'at least ' * status['lower_bound']}{status['damage']:.3f}"
            why = "" if status["verdict"] == "reuse" else f" {status['reasons'][0]}"
            curve = " (indicative curve)" * status["indicative"]
            lines.append(f"{status['id']}: {status['verdict']}, damage {damage}{curve}.{why}")
        level: Level = "critical" if counts[0][1] else "info" if counts[-1][1] == len(verdicts) else "warning"
        level = max([level, *(line.level for line in state.lines)], key=_LEVELS.index)
        if held := self._take_lines():
            lines += ["", "Alerts in that time:", *held]
        return Notice(
            f"{self._site}: {'update on the ' if earlier else ''}shaking, {tally}", "\n".join(lines), level
        )

    def _take_lines(self) -> list[str]:
        state = self.state
        texts = [line.text for line in state.lines]
        texts += [f"And {state.left_out} earlier notices of sensor faults."] * bool(state.left_out)
        state.lines, state.left_out, self._waiting_since = [], 0, None
        return texts
