"""A building of 1,000 members in real time, at rest and in an earthquake, beside a bare subscriber."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, show
from benchmarks.service import BARE, DEEP_QUEUE, bare, processor_seconds
from tests.agents import Agent, Client, brace, write_config
from tests.faults.rig import memory_mb
from tests.servers import Mosquitto, ScriptedInflux
from tests.signals import earthquake, quiet

MEMBERS = [f"m{number}" for number in range(1000)]
SETTLING, SHAKING, AFTER = 20, 36, 60  # seconds; the events close 10 s after the last motion


def measure(quick=False) -> list[Figure]:
    at_rest = 30 if quick else 60
    values = np.r_[quiet(SETTLING + at_rest), earthquake(before=0, after=SHAKING + AFTER - 25)].round(3)
    texts = [json.dumps(second) for second in values.reshape(-1, 100).tolist()]
    sent_at, heard, used = [], {}, {}

    def hear(_, __, message):
        heard.setdefault("summary", (time.perf_counter(), json.loads(message.payload)))

    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name), extra=DEEP_QUEUE) as broker,
        ScriptedInflux() as influx,
        Client(broker.port, "shm/lab/alert", lambda client: client.max_inflight_messages_set(0)) as client,
    ):
        client.paho.on_message = hear
        settings = {"mqtt": {"port": broker.port}, "influx": {"url": influx.url, "database": "shm"}}
        bare(broker.port, 0, "5")
        words = [sys.executable, "-c", BARE, str(broker.port), str(10**9), "5"]
        with (
            Agent(write_config(Path(name), map(brace, MEMBERS), **settings)) as agent,
            subprocess.Popen(words) as peer,
        ):
            try:
                began, clock = time.perf_counter(), time.time()
                for second, text in enumerate(texts):
                    used[second] = processor_seconds(agent.process), processor_seconds(peer)
                    payload = f'{{"t": {clock + second}, "dt": 0.01, "values": {text}}}'
                    for index, member in enumerate(MEMBERS):
                        time.sleep(max(0.0, began + second + index / len(MEMBERS) - time.perf_counter()))
                        client.paho.publish(f"sensors/{member}", payload, 1)
                    sent_at.append(time.perf_counter())
                    if heard and second > SETTLING + at_rest + SHAKING:
                        break
                memory = memory_mb(agent.process, "VmHWM")
            finally:
                peer.kill()

    def load(first, seconds):
        return 100 * (np.subtract(used[first + seconds], used[first])) / seconds

    (resting, peer_load), (shaking, _) = load(SETTLING, at_rest), load(SETTLING + at_rest, SHAKING)
    arrived, summary = heard["summary"]
    assert set(summary["verdicts"].values()) == {"reuse"}, (agent.status("m999"), agent.log[-2000:])
    closed = sent_at[int(summary["end"] - clock + 10.01)]
    detail = f"{resting:.1f} and {peer_load:.1f} % of a core"
    return [
        Figure("1,000 members at rest, over a bare subscriber", resting / peer_load, "×", 1.5, False, detail),
        Figure("The same while all shake, over rest", shaking / resting, "×", 3, False, f"{shaking:.1f} %"),
        Figure("Their peak resident memory", memory, "MB", 350, False),
        Figure("From the last event's close to the site's summary", arrived - closed, "s", 10, False),
    ]


if __name__ == "__main__":
    show(measure("--quick" in sys.argv))
