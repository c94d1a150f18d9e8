"""Many samples through the real broker and agent, with an earthquake in every thousand seconds."""

import json
import math
import time
from statistics import median

import numpy as np
import pytest

from tests.faults.rig import Rig, memory_mb
from tests.faults.streams import Stream
from tests.signals import RATE, START, earthquake, saxey_damage

MEMBERS = 4
MESSAGE = 1000
MOST_GROWTH_MB = 5


def repeated_damage(values, rounds):
    """From the second round on, each closes the same cycles."""
    two, three = (saxey_damage(np.tile(values, times)) for times in (2, 3))
    return two + (rounds - 2) * (three - two)


def soak(folder, samples, seed):
    """Returns the figures, having checked the count, the events and the memory."""
    records = {
        f"member-{number}": earthquake(peak=15, seed=seed + number, before=100, after=875).round(3)
        for number in range(MEMBERS)
    }
    length = 1000 * RATE
    rounds = max(4, math.ceil(samples / MEMBERS / length))
    texts = {name: list(map(json.dumps, one.reshape(-1, MESSAGE).tolist())) for name, one in records.items()}
    with Rig(folder, {name: Stream(one, []) for name, one in records.items()}, commit_interval=1) as rig:
        rig.agent.start()
        began, memory = time.monotonic(), []
        for done in range(rounds):
            for index in range(length // MESSAGE):
                start = START + (done * length + index * MESSAGE) / RATE
                for name in records:
                    payload = f'{{"t": {start}, "dt": 0.01, "values": {texts[name][index]}}}'
                    last = rig.client.paho.publish(f"sensors/{name}", payload, 1)
            last.wait_for_publish(60)
            behind = (done - 3) * MEMBERS * length // MESSAGE
            rig.wait(lambda behind=behind: rig.health()["messages"] >= behind, "the agent to catch up")
            memory.append(memory_mb(rig.agent.process))
        for name, values in records.items():
            status = rig.agent.wait_for(name, 120, samples=rounds * length)
            assert status["damage"] == pytest.approx(repeated_damage(values, rounds), rel=1e-4)
            assert (status["events"], status["faults"]) == (rounds, {})
        seconds, peak = time.monotonic() - began, memory_mb(rig.agent.process, "VmHWM")
        rig.wait(
            lambda: len({alert["id"] for alert in rig.alerts("event")}) == MEMBERS * rounds, "the events"
        )
        rig.wait_for_alerts({alert["id"] for alert in rig.alerts()})

    quarters = [median(part) for part in np.array_split(memory, 4)]
    assert quarters[-1] - quarters[1] < MOST_GROWTH_MB, quarters
    return {
        "samples": MEMBERS * rounds * length,
        "events": MEMBERS * rounds,
        "seconds": round(seconds),
        "median MB in each quarter": [round(float(quarter), 1) for quarter in quarters],
        "peak MB": round(peak, 1),
    }
