"""The real agent, on a broker and a state of its own, where it can reach nothing of a real site's."""

import json
import os
import select
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import SecretStr

from shm_agent.common.errors import ShmError
from shm_agent.demo import frame, supervisor
from shm_agent.publish.settings import InfluxSettings
from shm_agent.settings import load_settings

SITE = "demo"
HOST = "127.0.0.1"
_INFLUX = "SHM_INFLUX__"
_FROM_SYSTEMD = ("CREDENTIALS_DIRECTORY", "NOTIFY_SOCKET", "WATCHDOG_USEC")
_STOP_SECONDS = 20.0


def isolate_environment(influx: InfluxSettings | None) -> None:
    """Leave in this process's environment no setting but InfluxDB's, which `influx` replaces if given.

    The environment also keeps a token out of the demo's config file.
    """
    for name in list(os.environ):
        stays = influx is None and name.upper().startswith(_INFLUX)
        if (name.upper().startswith("SHM_") and not stays) or name in _FROM_SYSTEMD:
            del os.environ[name]
    if influx is None:
        return
    for key, value in influx.model_dump(exclude_none=True).items():
        text = value.get_secret_value() if isinstance(value, SecretStr) else str(value)
        os.environ[_INFLUX + key.upper()] = f"{text} B" if key == "outbox_cap" else text


class Sandbox:
    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin is not None
        assert process.stdout is not None
        self._orders, self._answers = process.stdin, process.stdout
        if not (folder := os.fsdecode(self._answers.readline().removesuffix(b"\n"))):
            raise ShmError("the demo cannot make a temporary folder; set TMPDIR to a folder with free space")
        self._folder = Path(folder)
        config = self._folder / supervisor.CONFIG
        config.write_text(_config_text(), encoding="utf-8")
        try:
            self.settings = load_settings(config)
        except ShmError as error:
            raise ShmError(str(error).replace(str(config), f"the {_INFLUX} variables")) from None
        self._orders.write(b"start\n")

    def check(self) -> None:
        if self._has_ended(0):
            raise self.failure("the demo's agent stopped")

    def stop(self) -> None:
        """In good order. The state stays until the sandbox is left."""
        self.check()
        self._orders.write(b"stop\n")
        if not self._has_ended(_STOP_SECONDS) or self._answers.readline() != b"0\n":
            raise self.failure("the demo's agent did not stop in good order")

    def failure(self, problem: str) -> ShmError:
        log = ""
        with suppress(OSError):
            log = (self._folder / supervisor.LOG).read_text(encoding="utf-8", errors="replace")
        return ShmError("\n".join([f"{problem}; run the demo again. Its log ends:", *log.splitlines()[-8:]]))

    def _has_ended(self, wait: float) -> bool:
        return bool(select.select([self._answers], [], [], wait)[0])


@contextmanager
def sandbox() -> Iterator[Sandbox]:
    """Leaving it closes the supervisor's input, and waits until the supervisor has cleared up."""
    # A session of its own keeps Ctrl-C, and a signal to the whole group, away from the supervisor.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", supervisor.__name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        start_new_session=True,
    ) as process:
        try:
            yield Sandbox(process)
        finally:
            assert process.stdin is not None
            process.stdin.close()
            process.wait()  # After Ctrl-C, Popen itself would wait only a quarter of a second.


def _config_text() -> str:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        port = probe.getsockname()[1]
    lines = [f'site = "{SITE}"', "[mqtt]", "embedded = true", f'host = "{HOST}"', f"port = {port}"]
    for member in frame.member_tables():
        lines += ["[[members]]", *(f"{key} = {json.dumps(value)}" for key, value in member.items())]
    return "\n".join(lines) + "\n"
