"""Starts `shm-agent run` in milliseconds, as a fork of a process that has loaded its code and kernels."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest.mock import patch

from tests.agents import Agent, brace, write_config
from tests.faults.power import build_library
from tests.servers import free_port


class ForkServer(ExitStack):
    """Runs one agent at a time, with the library for power cuts loaded."""

    def __init__(self):
        super().__init__()
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self._line, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        config = write_config(folder, [brace("a")], mqtt={"port": free_port()})
        environment = {"LD_PRELOAD": str(build_library(folder)), "OPENBLAS_NUM_THREADS": "1"}
        with theirs:
            server = subprocess.Popen(
                [sys.executable, "-m", __name__, config],
                stdin=theirs,
                env=os.environ | environment,
                cwd=Path(__file__).parents[2],
            )
        self.enter_context(server)
        self.enter_context(self._line)

    def ask(self, request, descriptors=()):
        socket.send_fds(self._line, [json.dumps(request).encode()], descriptors)
        return int(self._line.recv(100))


class _Fork:
    """As much of Popen as Agent uses. The server reaps it only when asked, so its id stays its own."""

    def __init__(self, server, request, stderr):
        self._server, self.returncode = server, None
        self.pid = server.ask(request, [stderr])

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def wait(self, timeout):
        if self.returncode is None:
            self.returncode = self._server.ask({"wait": self.pid})
        return self.returncode


class ForkedAgent(Agent):
    """`prelude` is Python for it to run first."""

    def __init__(self, server, config, env=None, prelude=""):
        super().__init__(config, env)
        self._server, self._prelude = server, prelude

    def start(self, wait=True):
        seen, (reading, writing) = len(self.log), os.pipe()
        request = {"config": str(self.config), "env": self.env, "prelude": self._prelude}
        self.process = _Fork(self._server, request, writing)
        os.close(writing)
        self._reader = threading.Thread(target=self._read, args=[os.fdopen(reading)], daemon=True)
        self._reader.start()
        if wait:
            self.wait_for_log("online: ", after=seen)
        return self

    @property
    def is_alive(self):
        return self._reader.is_alive()


def _run(config):
    from shm_agent.cli.app import app

    app(["run", "--config", config], standalone_mode=False)


def _serve():
    with patch("shm_agent.agent.service.Service.run"):
        _run(sys.argv[1])
    line, child = socket.socket(fileno=0), None
    while (received := socket.recv_fds(line, 10_000, 1))[0]:
        request, descriptors = json.loads(received[0]), received[1]
        if "wait" in request:
            answer, child = os.waitstatus_to_exitcode(os.waitpid(request["wait"], 0)[1]), None
        elif child := os.fork():
            answer = child
            os.close(descriptors[0])
        else:
            try:
                os.dup2(descriptors[0], 2)
                os.environ.update(request["env"])
                exec(request["prelude"], {})
                _run(request["config"])
                os._exit(0)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
        line.send(str(answer).encode())
    if child:
        with suppress(OSError):
            os.kill(child, 9)


if __name__ == "__main__":
    _serve()
