"""Draws the status page's report in a child process, which takes its memory with it when it ends."""

import logging
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

log = logging.getLogger(__name__)

FRESH_FOR = 10.0
LONGEST_DRAWING = 240.0
_MOST_WAITING = 4
_COMMAND = (sys.executable, "-P", "-m", "shm_agent", "report", "--html-only", "--no-verify")
_FOR_SYSTEMD = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")


class NoReportError(Exception):
    """Its text is fit for anyone who can reach the page."""


class ReportProcess:
    """For any number of threads. One child runs at a time, and all who wait for it get its report."""

    def __init__(self, config: Path) -> None:
        self._config = config.absolute()
        self._places = threading.BoundedSemaphore(_MOST_WAITING)
        self._turn = threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._report: int | None = None
        self._fresh_until = 0.0

    def open(self) -> int:
        """A descriptor for the caller to close. Others share its position, so read it with `os.pread`."""
        if not self._places.acquire(blocking=False):
            raise NoReportError("The report is being drawn for others. Try again in a moment.")
        try:
            with self._turn:
                # A failure is remembered too, so that reloading cannot keep a core busy.
                if time.monotonic() >= self._fresh_until and not self._closed:
                    self._forget()
                    self._report = self._draw()
                    self._fresh_until = time.monotonic() + FRESH_FOR
                if self._report is None:
                    raise NoReportError("The report could not be drawn. The agent's log says why.")
                return os.dup(self._report)
        finally:
            self._places.release()

    def close(self) -> None:
        self._closed = True
        while not self._turn.acquire(timeout=0.05):
            if child := self._child:
                child.kill()
        self._forget()
        self._turn.release()

    def _forget(self) -> None:
        if self._report is not None:
            os.close(self._report)
            self._report = None

    def _draw(self) -> int | None:
        """The file is removed at once and lives on as a descriptor, so a crash leaves none behind."""
        try:
            with TemporaryDirectory(prefix="shm-report-") as folder:
                output = Path(folder, "report.html")
                if (problem := self._run(output)) is None:
                    return os.open(output, os.O_RDONLY)
        except OSError as error:
            problem = str(error)
        if not self._closed:
            log.warning("the status page's report could not be drawn: %s", problem)
        return None

    def _run(self, output: Path) -> str | None:
        """What went wrong, if anything."""
        with subprocess.Popen(
            [*_COMMAND, "--config", self._config, "-o", output],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env={name: value for name, value in os.environ.items() if name not in _FOR_SYSTEMD},
        ) as child:
            self._child = child
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, child.pid, 19)
            with suppress(OSError):  # Short of memory, the kernel then ends the child and not the service.
                Path(f"/proc/{child.pid}/oom_score_adj").write_text("1000")
            try:
                _, errors = child.communicate(timeout=LONGEST_DRAWING)
            except subprocess.TimeoutExpired:
                child.kill()
                return f"it took more than {LONGEST_DRAWING:.0f} s; run `shm-agent report` instead"
        if child.returncode == 0:
            return None
        return errors.decode(errors="replace").strip()[-1000:] or f"exit code {child.returncode}"
