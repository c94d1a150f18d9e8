"""What the demo shows: a live table on a terminal, and plain lines anywhere else."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table

from shm_agent.common.status import Status
from shm_agent.monitor.status import by_urgency
from shm_agent.report.table import plain, status_table

_STYLES = {"critical": "bold red", "warning": "yellow", "info": "green"}
_STEP = 0.1  # of damage, between plain lines


class Display:
    def __init__(self, console: Console, live: Live | None) -> None:
        self._console, self._live = console, live
        self._last_line: tuple[str, int] | None = None
        self._verdicts: dict[str, str] = {}

    def say(self, text: str, style: str = "") -> None:
        self._console.print(plain(text, style), soft_wrap=self._live is None)

    def alert(self, alert: dict[str, Any]) -> None:
        """An event that leaves a member's verdict as it was is no news."""
        whose, verdict = alert.get("member", "site"), alert.get("verdict")
        if verdict == self._verdicts.get(whose, "reuse"):
            return
        why = ""
        if verdict:
            self._verdicts[whose] = verdict
            why = f" {alert['reasons'][0]}" * (verdict == "insufficient-data")
        self.say(f"Alert, {alert['level']}: {whose}: {alert['message']}{why}", _STYLES[alert["level"]])

    def progress(self, phase: str, clock: str, statuses: Sequence[Status]) -> None:
        if self._live:
            heading = plain(f"{phase.capitalize()}  {clock}", "bold")
            self._live.update(Group("", heading, *([_table(statuses)] if statuses else [])), refresh=True)
            return
        worst = max(statuses, key=lambda status: status["damage"], default=None)
        line = phase, int(worst["damage"] / _STEP) if worst else 0
        if line != self._last_line:
            self._last_line = line
            damage = f"; highest damage {worst['damage']:.3f} in {worst['id']}" if worst else ""
            self.say(f"{phase.capitalize()}{clock and f', {clock}'}{damage}")

    def result(self, statuses: Sequence[Status]) -> None:
        if self._live:
            self._live.stop()
        self._console.print("", _table(by_urgency(statuses)), "")


def _table(statuses: Sequence[Status]) -> Table:
    table = status_table(statuses)
    table.columns.pop()  # the time of the newest sample, which would wrap in 80 columns
    return table


@contextmanager
def display() -> Iterator[Display]:
    console = Console(highlight=False)
    if not console.is_interactive:
        yield Display(console, None)
        return
    with Live(console=console, auto_refresh=False, transient=True) as live:
        yield Display(console, live)
