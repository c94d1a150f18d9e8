"""What people hear: an earthquake once, a changed verdict, a fault that lasts, and that all is well."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from shm_agent.common.faults import FAULT_WORDS, GLITCHES, INTERFERENCE
from shm_agent.common.records import BY_URGENCY, Level
from shm_agent.common.status import Status
from shm_agent.common.words import duration, listed, moment
from shm_agent.monitor.status import by_urgency

_LEVELS: tuple[Level, ...] = ("info", "warning", "critical")
_MOST_LINES = 40
_LONGEST_HOLD = 60.0  # seconds that an urgent line waits for the shaking to end
_DROPOUT = 40.0  # seconds after a gust in which missing data may yet prove harmless
_GATHER_FAULTS = 3.0
_FAULT_PAUSES = (0.0, 0.0, 60.0, 600.0)  # before each message about faults, until there is an hour of calm
_CALM = 3600.0
_PASSING = GLITCHES | {"gap", "late", "clock"}
"""Faults that are over when they are seen, unless their alert says that they are `lasting`."""


class DueNotice(msgspec.Struct):
    title: str
    body: str
    level: Level
    verdicts: dict[str, list[str]] = {}
    """For each member, the lines of `body` that state its verdict."""


class _Line(msgspec.Struct):
    text: str
    level: Level
    urgent: bool
    member: str = ""
    verdict: str | None = None


class _State(msgspec.Struct):
    lines: list[_Line] = []
    left_out: int = 0
    told: dict[str, str] = {}
    """The verdict that people last heard for each member."""
    told_faults: dict[str, list[str]] = {}
    summarised: dict[int, dict[str, str]] = {}
    """The verdicts last sent for each recent shaking."""
    since_round: float = 0.0
    """Seconds that the agent has run since its last periodic summary."""


class NoticeBatcher:
    """Lines wait here, in the stored state, until they go out together. `now` is a monotonic time.

    With `summary_every`, in seconds, people get a summary of `statuses()` that often.
    """

    def __init__(
        self,
        site: str,
        saved: dict[str, Any] | None = None,
        summary_every: float | None = None,
        statuses: Callable[[], Sequence[Status]] = tuple,
    ) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self._site, self._summary_every, self._statuses = site, summary_every, statuses
        self._waiting_since: float | None = None
        self._fault_messages = 0
        self._last_fault_message = self._gust_at = -_CALM
        self._new_event = False
        self._now: float | None = None

    def add(self, alert: dict[str, Any], in_summary: bool) -> None:
        """`in_summary` says that a summary will tell of this member's event, unless it is `routine`."""
        kind, member, lines = alert["kind"], alert.get("member", ""), self.state.lines
        self._new_event |= kind == "event"
        if kind == "site" or (kind == "event" and in_summary and not alert.get("routine")):
            return
        verdict = alert.get("verdict") if kind in ("event", "verdict") else None
        if verdict:
            lines[:] = [line for line in lines if not (line.verdict and line.member == member)]
            # After an upgrade nobody knows what people have heard, so a first change of verdict is news.
            if verdict == self.state.told.get(member, "reuse" if kind == "event" else None):
                self._waiting_since = self._waiting_since if lines else None
                return
            if verdict == "insufficient-data":
                self.state.told.setdefault(member, "reuse")
        if member and "fault" in alert and not self._is_news(member, alert):
            return
        text = " ".join([f"{member or 'Agent'}: {alert['message']}", *alert.get("reasons", ())])
        lines.append(_Line(text, alert["level"], kind not in ("fault", "recovery"), member, verdict))
        if len(lines) > _MOST_LINES and (minor := next((line for line in lines if not line.urgent), None)):
            lines.remove(minor)
            self.state.left_out += 1

    def forget_verdicts(self) -> None:
        """What people last heard is not known."""
        self.state.told.clear()

    def _is_news(self, member: str, alert: dict[str, Any]) -> bool:
        """A recovery is news only if its fault was. Hum comes and goes, and is told once."""
        fault, told = alert["fault"], self.state.told_faults.setdefault(member, [])
        if alert["kind"] == "recovery":
            news = fault in told and fault not in INTERFERENCE
            if news:
                told.remove(fault)
            return news
        news = fault not in told and (fault not in _PASSING or bool(alert.get("lasting")))
        if news:
            told.append(fault)
        return news

    def due(self, shaking: bool, now: float) -> DueNotice | None:
        state, lines = self.state, self.state.lines
        state.since_round += 0.0 if self._now is None or not self._summary_every else now - self._now
        self._now = now
        if shaking or self._new_event:
            self._gust_at, self._new_event = now, False
        if not lines:
            return self._round() if self._summary_every and state.since_round >= self._summary_every else None
        self._waiting_since = now if self._waiting_since is None else self._waiting_since
        waited, calm_for = now - self._waiting_since, now - self._last_fault_message
        if urgent := [line for line in lines if line.urgent]:
            may_pass = all(line.verdict == "insufficient-data" for line in urgent)
            if waited < _LONGEST_HOLD and (shaking or (may_pass and now - self._gust_at < _DROPOUT)):
                return None
        else:
            if calm_for >= _CALM:
                self._fault_messages = 0
            pause = _FAULT_PAUSES[min(self._fault_messages, len(_FAULT_PAUSES) - 1)]
            if (shaking and waited < _LONGEST_HOLD) or waited < _GATHER_FAULTS or calm_for < pause:
                return None
            self._fault_messages, self._last_fault_message = self._fault_messages + 1, now
        level = max((line.level for line in lines), key=_LEVELS.index)
        subject = lines[0].text.partition(". ")[0] if len(lines) == 1 else f"{len(lines)} alerts"
        verdicts = {line.member: [line.text] for line in lines if line.verdict}
        state.told |= {line.member: line.verdict for line in lines if line.verdict}
        return DueNotice(f"{self._site}: {subject}", "\n".join(self._take_lines()), level, verdicts)

    def summary(self, number: int, start: float, end: float, statuses: Sequence[Status]) -> DueNotice | None:
        """None if the same verdicts have been sent for this shaking before, and no others since."""
        state = self.state
        self._gust_at, self._new_event = -_CALM, False
        verdicts: dict[str, str] = {status["id"]: status["verdict"] for status in statuses}
        earlier = state.summarised.get(number)
        if earlier == verdicts and all(state.told.get(name, was) == was for name, was in verdicts.items()):
            return None
        state.summarised = dict([*state.summarised.items()][-2:]) | {number: verdicts}
        title = f"{'update on the ' if earlier else ''}shaking, {_tally(statuses)}"
        return self._overview(title, [f"Shaking from {moment(start)}, for {end - start:.0f} s."], statuses)

    def _round(self) -> DueNotice:
        self.state.since_round, statuses = 0.0, self._statuses()
        told = self.state.told_faults
        faulty = {
            status["id"]: [
                FAULT_WORDS[kind] for kind in status["active_faults"] if kind in told[status["id"]]
            ]
            for status in statuses
            if status["id"] in told
        }
        troubles = [f"{member} has {listed(faults)}." for member, faults in faulty.items() if faults]
        well = not troubles and all(status["verdict"] == "reuse" for status in statuses)
        title = f"{'all is well' if well else 'needs attention'}, {_tally(statuses)}"
        opening = (
            f"This summary comes every {duration(self._summary_every or 0)}. If it stops, see to the agent."
        )
        return self._overview(title, [opening, *troubles], statuses)

    def _overview(self, title: str, opening: list[str], statuses: Sequence[Status]) -> DueNotice:
        """Every member's verdict, and then the other lines that were waiting."""
        state = self.state
        stated = {status["id"]: _member_line(status) for status in by_urgency(statuses)}
        state.told |= {status["id"]: status["verdict"] for status in statuses}
        state.lines = [line for line in state.lines if not (line.verdict and line.member in stated)]
        verdicts = {status["verdict"] for status in statuses}
        level: Level = "critical" if "replace" in verdicts else "info" if verdicts <= {"reuse"} else "warning"
        level = max([level, *(line.level for line in state.lines)], key=_LEVELS.index)
        lines = [*opening, *stated.values()]
        if held := self._take_lines():
            lines += ["", "Alerts in that time:", *held]
        by_member = {member: [line] for member, line in stated.items()}
        return DueNotice(f"{self._site}: {title}", "\n".join(lines), level, by_member)

    def _take_lines(self) -> list[str]:
        state = self.state
        texts = [line.text for line in state.lines]
        if state.left_out:
            texts.append(f"And {state.left_out} earlier notices of sensor faults.")
        state.lines, state.left_out, self._waiting_since = [], 0, None
        return texts


def _tally(statuses: Sequence[Status]) -> str:
    verdicts = [status["verdict"] for status in statuses]
    return ", ".join(f"{verdicts.count(verdict)} {verdict}" for verdict in BY_URGENCY if verdict in verdicts)


def _member_line(status: Status) -> str:
    damage = f"{'at least ' if status['lower_bound'] else ''}{status['damage']:.3f}"
    why = "" if status["verdict"] == "reuse" else f" {status['reasons'][0]}"
    curve = " (indicative curve)" if status["indicative"] else ""
    return f"{status['id']}: {status['verdict']}, damage {damage}{curve}.{why}"
