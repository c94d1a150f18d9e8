"""A small process that owns the demo's folder and agent, and clears both away however the demo ends.

It prints the folder's path, starts the agent at the first line of its input, asks it to stop at the second,
and prints its exit code. Its input ends when the demo does, even by `kill -9`.
"""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

CONFIG, LOG = "agent.toml", "agent.log"


def _say(line: object) -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), os.fsencode(f"{line}\n"))


def _keep_agent(folder: Path) -> None:
    with (folder / LOG).open("wb") as log:
        agent = subprocess.Popen(
            [sys.executable, "-P", "-m", "shm_agent", "run", "--config", folder / CONFIG],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            process_group=0,
        )
    try:
        threading.Thread(target=lambda: _say(agent.wait()), daemon=True).start()
        for _ in sys.stdin:
            agent.terminate()
    finally:
        if agent.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(agent.pid, signal.SIGKILL)  # the agent and its broker
            agent.wait()


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with TemporaryDirectory(prefix="shm-demo-") as folder:
        _say(folder)
        if sys.stdin.readline():
            _keep_agent(Path(folder))


if __name__ == "__main__":
    main()
