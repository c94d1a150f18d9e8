"""deploy/sensor/publisher.py, adapted as a user would, against a real Mosquitto."""

import json
import runpy
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import count, pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.agents import Agent, Client, brace, write_config
from tests.servers import Mosquitto, find_binary, free_port, wait_until
from tests.signals import saxey_damage

PUBLISHER = Path(__file__).parents[2] / "deploy/sensor/publisher.py"
COUNTING = "import itertools\nread = itertools.count().__next__"
# Rest, and from the 100th reading ten swings of 40 mm. Each reading differs from all others.
SHAKING = """
import itertools
numbers = itertools.count()
def read():
    n = next(numbers)
    return 40 * math.sin(n * math.pi / 25) * (100 < n < 600) + n / 10000
"""


def adapt(folder, read, last=""):
    top, mark, rest = PUBLISHER.read_text().partition("# Nothing below needs changing.")
    assert mark
    rest = rest.replace('if __name__ == "__main__":', f'{last}\nif __name__ == "__main__":')
    (folder / "publisher.py").write_text(f"{top}{read}\n{rest}")


@contextmanager
def publishing(folder, port, *options):
    words = [sys.executable, "publisher.py", "a", "--broker", f"127.0.0.1:{port}", *options]
    with (folder / "log").open("w") as log, subprocess.Popen(words, cwd=folder, stderr=log) as process:
        try:
            yield lambda text: wait_until(lambda: text in (folder / "log").read_text(), 30, repr(text))
        finally:
            process.terminate()
    assert process.returncode == 0, (folder / "log").read_text()


def blocks(client):
    """Each once, in the order of first arrival. A repeat must be the same to the letter."""
    return [json.loads(text) for text in dict.fromkeys(text for _, text in list(client.heard))]


def readings(client):
    return [value for block in blocks(client) for value in block["values"]]


def test_an_earthquake_during_an_outage_of_the_broker_counts_once(tmp_path):
    adapt(tmp_path, SHAKING)
    with Mosquitto(tmp_path / "broker", persistence=True) as broker:
        config = write_config(tmp_path, [brace("a")], mqtt={"port": broker.port}, commit_interval=0.5)
        with Agent(config) as agent, Client(broker.port, "sensors/a") as client:
            with publishing(tmp_path, broker.port) as wait_for_log:
                wait_until(lambda: len(readings(client)) >= 200, 30)
                broker.stop()
                wait_for_log("readings wait")
                time.sleep(3)
                broker.start()
                wait_until(lambda: agent.status("a")["samples"] >= 800, 60)
            status = agent.status("a")
    n = np.arange(status["samples"])
    truth = 40 * np.sin(n * np.pi / 25) * ((n > 100) & (n < 600)) + n / 10000
    assert status["damage"] == pytest.approx(saxey_damage(truth), rel=1e-3)
    assert status["repeats"] >= 200
    assert status["rejected"] == 0


def test_what_a_killed_broker_had_acknowledged_is_sent_again_also_after_a_restart(tmp_path, mosquitto):
    adapt(tmp_path, COUNTING)
    began = time.time()
    with publishing(tmp_path, mosquitto.port) as wait_for_log:
        wait_for_log("sending to sensors/a")
        time.sleep(2)  # several blocks are acknowledged, with no one there to take them
        mosquitto.kill()
        wait_for_log("readings wait")
        time.sleep(2)
    mosquitto.start()
    with Client(mosquitto.port, "sensors/a") as client, publishing(tmp_path, mosquitto.port):
        # Reading 0 is the publisher's trial of read(), so each run starts at 1.
        wait_until(lambda: readings(client).count(1) == 2, 30)
    heard, values = blocks(client), readings(client)
    restart = values.index(1, 1)
    assert restart >= 200
    assert values == [*range(1, restart + 1), *range(1, len(values) - restart + 1)]
    assert [block["seq"] for block in heard] == list(range(len(heard)))
    assert began < heard[0]["t"] < heard[-1]["t"] < time.time()
    assert all(b["t"] > a["t"] + (len(a["values"]) - 1) * a["dt"] for a, b in pairwise(heard))


def test_what_the_broker_has_had_for_long_is_forgotten(tmp_path, mosquitto):
    adapt(tmp_path, COUNTING, last="KEEP_SENT = 0")
    with Client(mosquitto.port, "sensors/a") as client, publishing(tmp_path, mosquitto.port):
        wait_until(lambda: len(blocks(client)) >= 3, 30)
    with Client(mosquitto.port, "sensors/a") as client, publishing(tmp_path, mosquitto.port):
        assert wait_until(lambda: blocks(client), 30)[0]["seq"] >= 1


def test_a_refused_login_or_topic_is_named_and_loses_nothing(tmp_path):
    adapt(tmp_path, COUNTING)
    rules, password = tmp_path / "rules", tmp_path / "password"
    rules.write_text("user a\ntopic write elsewhere\n")
    with Mosquitto(tmp_path / "broker", users={"a": "secret"}, extra=f"acl_file {rules}") as broker:
        for text, refused in (("wrong", "the login"), ("\ufeffsecret\r\n", "sensors/a")):
            password.write_text(text)
            with publishing(tmp_path, broker.port, "--password-file", password) as wait_for_log:
                wait_for_log(f"{refused} was refused: Not authorized")
        rules.write_text("user a\ntopic readwrite sensors/a\n")
        broker.restart()
        with (
            Client(broker.port, "sensors/a", lambda paho: paho.username_pw_set("a", "secret")) as client,
            publishing(tmp_path, broker.port, "--password-file", password),
        ):
            wait_until(lambda: readings(client).count(1) >= 2, 30)
    assert blocks(client)[0]["seq"] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [([], "write read()"), (["--rate", "0"], "--rate from 1"), (["--broker", "pi"], "HOST:PORT, such as")],
)
def test_a_mistake_at_the_start_is_named(tmp_path, options, cause):
    words = [sys.executable, PUBLISHER, "a", "--broker", f"127.0.0.1:{free_port()}", *options]
    result = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=60, check=False)
    assert result.returncode != 0
    assert cause in result.stderr


def test_a_failed_reading_is_missing_and_a_delay_moves_the_stamps(monkeypatch):
    sample, now, numbers, delivered = runpy.run_path(PUBLISHER)["sample"], [0.0], count(), []

    def sleep(seconds):
        now[0] += seconds

    def read():
        number = next(numbers)
        sleep(2.0 if number == 5 else 0)
        return {1: float("inf"), 2: None}.get(number, number) if number != 3 else 1 / 0

    def deliver(block):
        delivered.append((block["t"], block["values"]))
        if len(delivered) == 3:
            raise KeyboardInterrupt

    clock = SimpleNamespace(monotonic=lambda: now[0], time=lambda: 1000 + now[0], sleep=sleep)
    monkeypatch.setitem(sample.__globals__, "time", clock)
    with pytest.raises(KeyboardInterrupt):
        sample(read, 4, deliver)
    assert delivered == [(1000, [0, None, None, None]), (1001, [4, 5]), (1003.25, [6, 7, 8, 9])]


def test_a_full_buffer_keeps_the_oldest(monkeypatch):
    buffer = runpy.run_path(PUBLISHER)["Buffer"](":memory:")
    monkeypatch.setitem(buffer.fill.__globals__, "MOST_BLOCKS", 2)
    for second in range(4):
        buffer.arriving.put({"t": second})
    buffer.fill()
    assert [buffer.after(seq) for seq in (-1, 0, 1)] == [(0, '{"seq":0,"t":0}'), (1, '{"seq":1,"t":1}'), None]
    buffer.file.close()


def test_the_unit_verifies(tmp_path):
    text = PUBLISHER.with_name("shm-sensor@.service").read_text()
    unit = tmp_path / "shm-sensor@a.service"
    unit.write_text(text.replace("/opt/shm-agent/current/bin/python", sys.executable))
    words = [find_binary("systemd-analyze", "systemd"), "verify", "--recursive-errors=no", "--man=no", unit]
    result = subprocess.run(words, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
