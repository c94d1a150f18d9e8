"""Kills the agent at seeded moments while an earthquake is being published."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.faults.rig import Rig


def kill_repeatedly(folder, seed, kills):
    """Every third kill comes during start-up, the first while there is no state. Returns their numbers."""
    chance, moments = random.Random(seed), Counter()
    # A small window makes for many commits, and so for many kills inside or just after one.
    mqtt = {"window": chance.choice([4, 16, 4096]), "protocol": chance.choice(["5", "3.1.1"])}
    with Rig(folder, seed=seed, mqtt=mqtt, commit_interval=30) as rig, ThreadPoolExecutor(1) as sensors:
        start_up = 1.0
        for kill in range(kills):
            began = time.monotonic()
            if kill % 3 == 0:
                rig.agent.start(wait=False)
                time.sleep(chance.uniform(0.2, 1.0) * start_up)
                assert rig.agent.kill() == -9, rig.agent.log
                moments["starting"] += 1
                continue
            rig.agent.start()
            start_up = min(time.monotonic() - began, 5.0)
            sending = sensors.submit(rig.send, 0.8 * (kill + 1) / kills, seconds=0.5)
            time.sleep(chance.uniform(0.0, 0.7))
            assert rig.agent.kill() == -9, rig.agent.log
            sending.result()
            moments["in an event" if rig.agent.status("timed")["in_event"] else "quiet"] += 1
        rig.agent.start()
        rig.assert_undisturbed()
    return moments
