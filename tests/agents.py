"""The real agent as a process, and a client that plays sensors and listens, for tests and benchmarks."""

import json
import os
import signal
import subprocess
import sys
import threading

from paho.mqtt import client as paho

from shm_agent.agent.overview import overview
from shm_agent.settings import load_settings
from tests.servers import wait_until
from tests.signals import START

BRACE = {"unit": "mm", "model": "brb-saxey", "yield_length": "3800 mm", "yield_strain": 0.0015}


def brace(name, **keys):
    return {"id": name, "topic": f"sensors/{name}", **BRACE, **keys}


def write_config(folder, members, **top):
    """Tables are given as dictionaries: write_config(folder, [brace("a")], mqtt={"port": 1883})."""

    def lines(table):
        return [f"{key} = {json.dumps(value, default=str)}" for key, value in table.items()]

    top = {"site": "lab", **top}
    text = lines({key: value for key, value in top.items() if not isinstance(value, dict)})
    for name, table in top.items():
        text += [f"[{name}]", *lines(table)] if isinstance(table, dict) else []
    for member in members:
        text += ["[[members]]", *lines({k: v for k, v in member.items() if not isinstance(v, dict)})]
        for name, table in member.items():
            text += [f"[members.{name}]", *lines(table)] if isinstance(table, dict) else []
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "agent.toml"
    path.write_text("\n".join(text) + "\n")
    return path


def command(*words, env=None, timeout=120):
    """Run `shm-agent` to its end."""
    return subprocess.run(
        [sys.executable, "-m", "shm_agent", *map(str, words)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | (env or {}),
        check=False,
    )


class Agent:
    """`shm-agent run`. A `with` block starts it, waits until it is online, and ends it."""

    def __init__(self, config, env=None, prefix=()):
        self.config, self.env, self.prefix = config, env or {}, list(prefix)
        self.settings = load_settings(config)
        self.process = None
        self.log = ""

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()

    def start(self, wait=True):
        seen = len(self.log)
        self.process = subprocess.Popen(
            [*self.prefix, sys.executable, "-m", "shm_agent", "run", "--config", self.config],
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | self.env,
        )
        self._reader = threading.Thread(target=self._read, args=[self.process.stderr], daemon=True)
        self._reader.start()
        if wait:
            self.wait_for_log("online: ", after=seen)
        return self

    def _read(self, stream):
        with stream:
            for line in stream:
                self.log += line

    def wait_for_log(self, text, after=0, timeout=120):
        wait_until(lambda: text in self.log[after:] or not self._reader.is_alive(), timeout, repr(text))
        assert text in self.log[after:], self.log

    def stop(self):
        """SIGTERM. Returns the exit code."""
        return self._end(signal.SIGTERM)

    def kill(self):
        return self._end(signal.SIGKILL)

    def _end(self, number):
        self.process.send_signal(number)
        code = self.process.wait(30)
        self._reader.join(5)
        return code

    def status(self, member):
        return next(status for status in overview(self.settings)["members"] if status["id"] == member)

    def wait_for(self, member, timeout=30, **expected):
        """The member's stored status, once it has these values."""

        def matching():
            status = self.status(member)
            return status if expected.items() <= status.items() else None

        try:
            return wait_until(matching, timeout, f"{member} to have {expected}")
        except Exception as error:
            raise AssertionError(f"{error}\n{self.status(member)}\n{self.log}") from None


def native(values, start=START, step=0.01, size=100):
    """A series as native messages."""
    return [
        json.dumps({"t": start + first * step, "dt": step, "values": list(values[first : first + size])})
        for first in range(0, len(values), size)
    ]


class Client:
    """Publishes at QoS 1, and keeps all that the agent publishes in `heard` as (topic, text)."""

    def __init__(self, port, listen="shm/#", prepare=lambda client: None):
        self.heard = []
        self._ready = threading.Event()
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.paho.on_connect = lambda *_: self.paho.subscribe(listen, 1) if listen else self._ready.set()
        self.paho.on_subscribe = lambda *_: self._ready.set()
        self.paho.on_message = lambda _, __, got: self.heard.append((got.topic, got.payload.decode()))
        self.paho.reconnect_delay_set(0.1, 0.2)
        prepare(self.paho)
        self.paho.connect("127.0.0.1", port)

    def __enter__(self):
        self.paho.loop_start()
        assert self._ready.wait(10), "the test client could not connect"
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        self.paho.loop_stop()

    def publish(self, topic, payloads, retain=False):
        """Returns when the broker has them all."""
        for sent in [self.paho.publish(topic, payload, 1, retain) for payload in payloads]:
            sent.wait_for_publish(30)

    def alerts(self, kind=None):
        found = [json.loads(text) for topic, text in self.heard if topic.endswith("/alert")]
        return [alert for alert in found if kind in (None, alert["kind"])]
