"""The running agent: its throughput beside a bare subscriber, its load, its alert delay and its start.

The broker holds a backlog for each subscriber in turn, so that no publisher competes for the processor.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, show
from tests.agents import Agent, Client, brace, command, write_config
from tests.faults.rig import memory_mb
from tests.servers import Mosquitto, ScriptedInflux, wait_until
from tests.signals import START, earthquake, quiet

MEMBERS = [f"m{number}" for number in range(64)]
PARTS = ("throughput", "steady", "starts")
ROUNDS = 3
DEEP_QUEUE = "max_queued_messages 0\n"

# Counts a backlog at QoS 1, and prints the seconds from its first message to its last.
BARE = """
import sys, time
from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

port, wanted, five = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "5"
count, began = 0, 0.0

def on_message(client, _, message):
    global count, began
    began = began or time.perf_counter()
    count += 1
    if count == wanted:
        print(time.perf_counter() - began)
        client.disconnect()

options = {"protocol": paho.MQTTv5} if five else {"clean_session": False}
client = paho.Client(paho.CallbackAPIVersion.VERSION2, "bare", **options)
client.on_message = on_message
client.on_connect = lambda client, *_: wanted or client.subscribe("sensors/#", 1)
client.on_subscribe = lambda client, *_: client.disconnect()
lasting = Properties(PacketTypes.CONNECT)
lasting.SessionExpiryInterval, lasting.ReceiveMaximum = 3600, 4096
client.connect("127.0.0.1", port, **({"clean_start": False, "properties": lasting} if five else {}))
client.loop_forever()
"""


def bare(port, count, protocol):
    words = [sys.executable, "-c", BARE, str(port), str(count), protocol]
    return subprocess.run(words, capture_output=True, text=True, check=True, timeout=300).stdout


def _fill(port, values, size):
    """The same series for every member, in order of time."""
    with Client(port, listen=None, prepare=lambda client: client.max_inflight_messages_set(0)) as client:
        for first in range(0, len(values), size):
            stamp, block = START + first / 100, values[first : first + size].tolist()
            body = {"t": stamp, "value": block[0]} if size == 1 else {"t": stamp, "dt": 0.01, "values": block}
            sent = [client.paho.publish(f"sensors/{name}", json.dumps(body), 1) for name in MEMBERS]
            if first // size % 50 == 49 or first + size == len(values):
                sent[-1].wait_for_publish(60)


def _agent_run(agent, port, samples):
    """The samples stored and the seconds since it connected, once every member has stored `samples`."""
    done, began, stored = {}, [], {}

    def hear(_, __, message):
        if message.topic.endswith("/status") and len(done) < len(MEMBERS):
            stored[message.topic] = json.loads(message.payload)["samples"]
            if stored[message.topic] >= samples:
                done.setdefault(message.topic, time.perf_counter())
        elif (
            message.topic.endswith("/log/N")
            and b"connected" in message.payload
            and b" shm-" in message.payload
        ):
            began.append(time.perf_counter())

    with Client(port, listen=None) as client:
        client.paho.on_message = hear
        client.paho.subscribe([("shm/+/+/status", 0), ("$SYS/broker/log/N", 0)])
        with agent:
            wait_until(lambda: len(done) == len(MEMBERS), 300, "the backlog to be counted")
    return sum(stored.values()), max(done.values()) - began[0]


def _throughput(folder, size, each, shaken):
    """The backlog runs on past the timed part, as a stream does, so that its end waits for no pause."""
    extra, rates = 128, {"agent": [], "5": [], "3.1.1": []}
    signal = earthquake(peak=20, after=65) if shaken else quiet(100)
    values = np.resize(signal.round(3), size * (each + extra))
    for number in range(ROUNDS):
        for who, results in rates.items():
            here = folder / f"{size}-{shaken}-{number}-{who}"
            here.mkdir()
            with (
                Mosquitto(here, extra=f"{DEEP_QUEUE}log_dest topic\nlog_type notice\n") as broker,
                ScriptedInflux() as influx,
            ):
                settings = {"mqtt": {"port": broker.port}, "influx": {"url": influx.url, "database": "shm"}}
                agent = Agent(write_config(here, [brace(name) for name in MEMBERS], **settings))
                agent.start().stop() if who == "agent" else bare(broker.port, 0, who)
                _fill(broker.port, values, size)
                if who == "agent":
                    samples, seconds = _agent_run(agent, broker.port, size * each)
                    results.append(samples / size / seconds)
                else:
                    results.append(each * len(MEMBERS) / float(bare(broker.port, each * len(MEMBERS), who)))
    best = {who: max(results) for who, results in rates.items()}
    detail = (
        f"{best['agent']:,.0f} messages/s; bare {best['5']:,.0f} on MQTT 5, {best['3.1.1']:,.0f} on 3.1.1"
    )
    name = f"Agent over bare paho, {size} a message, {'an event each 100 s' if shaken else 'at rest'}"
    return Figure(name, best["agent"] / max(best["5"], best["3.1.1"]), "×", 0.6, detail=detail)


def processor_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _steady_with(folder, names, quiet_seconds=60):
    """Members at 200 Hz in real time. After the quiet, each crosses both levels."""
    random, crossed_at, heard_at, used = np.random.default_rng(0), {}, {}, []
    swing = 100 * np.sin(2 * np.pi * np.arange(200) / 200)  # 0.08 of damage: over the next level
    members = [brace(name, warning=0.03, critical=0.1) for name in names]

    folder.mkdir()

    def hear(_, __, message):
        if (alert := json.loads(message.payload))["kind"] == "damage":
            heard_at.setdefault((alert["member"], alert["level"]), time.perf_counter())

    with (
        Mosquitto(folder) as broker,
        ScriptedInflux() as influx,
        Client(broker.port, "shm/+/+/alert") as client,
    ):
        client.paho.on_message = hear
        settings = {"mqtt": {"port": broker.port}, "influx": {"url": influx.url, "database": "shm"}}
        with Agent(write_config(folder, members, **settings)) as agent:
            began, clock = time.perf_counter(), time.time()
            for second in range(5 + quiet_seconds + 32):
                if second in (5, 5 + quiet_seconds):
                    used.append(processor_seconds(agent.process))
                for index, name in enumerate(names):
                    values, turn = random.normal(0, 0.02, 200), second - 5 - quiet_seconds - index % 16
                    level = {0: "warning", 15: "critical"}.get(turn)
                    body = {
                        "t": clock + second,
                        "dt": 0.005,
                        "values": (values + swing * bool(level)).round(3).tolist(),
                    }
                    payload = json.dumps(body)
                    time.sleep(max(0.0, began + second + index / len(names) - time.perf_counter()))
                    if level:
                        crossed_at[name, level] = time.perf_counter()
                    client.paho.publish(f"sensors/{name}", payload, 1)
            wait_until(lambda: heard_at.keys() == crossed_at.keys(), 10, "every alert")
            memory = memory_mb(agent.process, "VmHWM")
    delays = 1e3 * np.array([heard_at[key] - crossed_at[key] for key in crossed_at])
    assert delays.min() > 0
    return 100 * (used[1] - used[0]) / quiet_seconds, memory, delays


def _steady(folder):
    load, memory, delays = _steady_with(folder / "many", MEMBERS)
    small_load, small_memory, _ = _steady_with(folder / "few", MEMBERS[:6])
    spread = f"median {np.median(delays):.0f} ms, {len(delays)} alerts"
    few = f"6 members: {small_load:.2f} % and {small_memory:.0f} MB"
    return [
        Figure("Processor, 64 quiet members at 200 Hz", load, "%", 3, False),
        Figure("Peak resident memory under that load", memory, "MB", 200, False),
        Figure("Alert delay at the 99th percentile", np.percentile(delays, 99), "ms", 250, False, spread),
        Figure("The service's processor time, 64 members over 6", load / small_load, "×", 10, False, few),
    ]


def _best_of(action, times=5):
    def timed():
        began = time.perf_counter()
        action()
        return time.perf_counter() - began

    return min(timed() for _ in range(times))


def _starts(folder):
    with Mosquitto(folder) as broker:
        config = write_config(folder, [brace(name) for name in MEMBERS], mqtt={"port": broker.port})
        agent = Agent(config)
        agent.start().stop()
        online = _best_of(lambda: agent.start().kill())
    return [
        Figure("Warm start to online, 64 members", online, "s", 3, False),
        Figure("--help", _best_of(lambda: command("--help").check_returncode()), "s", 0.5, False),
        Figure(
            "status, 64 members",
            _best_of(lambda: command("status", "-c", config).check_returncode()),
            "s",
            0.5,
            False,
        ),
    ]


def measure(parts=PARTS) -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as name:
        for part in parts:
            (folder := Path(name, part)).mkdir()
            if part == "throughput":
                figures += [
                    _throughput(folder, *case)
                    for case in ((100, 1000, False), (100, 1000, True), (1, 1500, True))
                ]
            else:
                figures += {"steady": _steady, "starts": _starts}[part](folder)
    return figures


if __name__ == "__main__":
    show(measure(sys.argv[1:] or PARTS))
