"""The report of 200 members that all need attention, after a main shock and an aftershock."""

import logging
import resource
import tempfile
import time
from pathlib import Path

from benchmarks.figures import Figure, show
from tests.agents import command
from tests.report.sites import tower


def _children_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def measure() -> list[Figure]:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        config = tower(Path(folder), storeys=20, lines="ABCDE", worst=True)
        began, used = time.monotonic(), _children_seconds()
        command("report", "--config", config, "-o", page := Path(folder, "report.html")).check_returncode()
        seconds, used = time.monotonic() - began, _children_seconds() - used
        html, data = (path.stat().st_size / 1e6 for path in (page, page.with_suffix(".json")))
    return [
        Figure(
            "A report with a full page for each of 200 members",
            seconds,
            "s",
            10,
            False,
            f"{used:.1f} s of CPU",
        ),
        Figure("Its size", html, "MB", 5, False, f"and {data:.1f} MB of JSON beside it"),
    ]


if __name__ == "__main__":
    show(measure())
