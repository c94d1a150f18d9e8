"""Kills the agent, or cuts its power, at seeded moments while an earthquake is being published."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.faults.forked import ForkedAgent
from tests.faults.power import Disk
from tests.faults.rig import Rig
from tests.signals import saxey_damage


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


def kill_and_cut(server, folder, seed, kills, broker=None):
    """Many quick ends of a forked agent: at a random time, or just before or after one of its syncs.

    Half are power cuts. A plain kill leaves what was not synced at the mercy of the next cut.
    `broker` is one that already runs, in Mosquitto's place.
    """
    chance, moments = random.Random(seed), Counter()
    mqtt = {"window": chance.choice([4, 16, 4096]), "protocol": chance.choice(["5", "3.1.1"])}
    top = {
        "broker": broker,
        "mqtt": {"protocol": "3.1.1"} if broker else mqtt,
        "commit_interval": chance.choice([0.05, 0.2, 30]),
    }
    with Rig(folder, seed=seed, **top) as rig, ThreadPoolExecutor(1) as sensors:
        disk = Disk(rig.agent.settings.state_dir)
        agent = rig.agent = ForkedAgent(server, rig.agent.config, disk.env)
        for kill in range(kills):
            aim, pause = (
                chance.choice(["start", "sync", "sync", "sync", "time", "time"]),
                chance.uniform(0, 0.3),
            )
            share = chance.choice([None, None, None, 0.0, 0.5, 0.95])
            disk.stop_at(chance.randint(1, 16) * (aim == "start"))
            seen = len(agent.log)
            agent.start(wait=False)
            rig.wait(lambda seen=seen: "online: " in agent.log[seen:] or not agent.is_alive, "a start")
            is_online = "online: " in agent.log[seen:]
            disk.stop_at(chance.randint(1, 4) * (aim == "sync"))
            # The broker keeps nothing for an agent that has never subscribed.
            until = 0.8 * (kill + 1) / kills if "online: " in agent.log else 0.0
            sending = sensors.submit(rig.send, until, seconds=0.2 * is_online)
            end = time.monotonic() + (0.6 if aim == "sync" else pause)
            while agent.is_alive and time.monotonic() < end:
                time.sleep(0.005)
            when = "at a random time" if agent.is_alive else "at a sync" if is_online else "while starting"
            assert agent.kill() == -9, agent.log
            if share is not None:
                disk.cut(random.Random(f"{seed} {kill}"), share)
            sending.result()
            moments[f"{'kill' if share is None else 'power cut'} {when}"] += 1
        disk.stop_at(None)
        agent.start()
        rig.send()
        for member, status in rig.wait_for_stored().items():
            assert status["damage"] == pytest.approx(saxey_damage(rig.streams[member].values), rel=1e-5)
        try:
            rig.assert_undisturbed()
        except AssertionError as error:
            reasons = [agent.status(member)["reasons"] for member in rig.streams]
            error.add_note(f"seed {seed} counted exactly, but: {reasons}")
            error.add_note(f"faults: {rig.query('SELECT * FROM faults')}")
            raise
        assert rig.query("PRAGMA integrity_check") == [("ok",)]
    return moments
