"""A gap of one member is filled after 60 days, in the running agent, while other members raise alerts."""

import json
import logging
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, show
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.samples import Block
from shm_agent.settings import load_settings
from shm_agent.store.store import Store
from tests.agents import Agent, Client, brace, native, write_config
from tests.servers import Mosquitto, ScriptedInflux, wait_until
from tests.signals import earthquake, quiet, saxey_damage

DAYS = 60
OTHERS = [f"m{number}" for number in range(32)]
QUAKE = earthquake(peak=70)


def _age(settings, start, every):
    """An earthquake that lacks 7 s, and then noise, a daily cycle of ±1 mm and a gust every four hours."""
    settings.state_dir.mkdir()
    noise, gust = quiet(3600)[::every] / 2, (earthquake(peak=2) - quiet(50, seed=1))[::every]
    hours, step = np.arange(len(noise)) / len(noise), every / 100
    with Store.for_counting(settings.state_dir) as store:
        runner = SiteRunner(settings, store)
        parts = [Block(QUAKE[:1400:every], start, step), Block(QUAKE[2100::every], start + 21, step)]
        runner.feed("old", parts, None, 0)
        for hour in range(24 * DAYS):
            values = noise + np.interp(hours, [0, 1], np.sin(np.pi * np.array([hour, hour + 1]) / 12))
            values[: len(gust)] += gust * (hour % 4 == 1)
            runner.feed("old", [Block(values, start + 50 + 3600 * hour, step)], None, 0)
            if hour % 6 == 5:
                runner.wind_up()
            while runner.work():
                pass
        runner.wind_up()
        return runner.monitors["old"].status()


def measure(quick=False) -> list[Figure]:
    """The quick form samples at 25 Hz in place of 100, so that the history is made sooner."""
    every = 4 if quick else 1
    logging.disable(logging.WARNING)
    start, heard_at, crossed_at = float(int(time.time()) - DAYS * 86400 - 100), {}, {}
    swing = 100 * np.sin(2 * np.pi * np.arange(101) / 100)

    def hear(_, __, message):
        body = json.loads(message.payload)
        if body.get("kind") == "damage":
            heard_at.setdefault(body["member"], time.perf_counter())
        elif body["id"] == "old" and body["samples"] == before["samples"] + 700 // every:
            heard_at.setdefault("filled", time.perf_counter())

    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as broker, ScriptedInflux() as influx:
        members = [brace("old"), *(brace(other, warning=0.01) for other in OTHERS)]
        settings = {"mqtt": {"port": broker.port}, "influx": {"url": influx.url, "database": "shm"}}
        config = write_config(Path(name), members, **settings)
        before = _age(load_settings(config), start, every)
        with Agent(config) as agent, Client(broker.port, "shm/lab/+/+") as client:
            time.sleep(5)
            client.paho.on_message, began = hear, time.perf_counter()
            client.publish("sensors/old", native(QUAKE[::every], start, every / 100, 100 // every)[14:21])
            for other in OTHERS:
                time.sleep(0.02)
                crossed_at[other] = time.perf_counter()
                client.paho.publish(f"sensors/{other}", native(swing, time.time(), size=101)[0], 1)
            wait_until(lambda: len(heard_at) > len(OTHERS), 60, "the recount and every alert")
            gained = agent.status("old")["damage"] - before["damage"]
    expected = saxey_damage(QUAKE[::every]) - saxey_damage(np.delete(QUAKE, np.s_[1400:2100])[::every])
    assert abs(gained / expected - 1) < 1e-3, (gained, expected)
    delays = [1e3 * (heard_at[other] - crossed_at[other]) for other in OTHERS]
    during = sum(crossed_at[other] < heard_at["filled"] for other in OTHERS)
    counted = f"{before['samples'] / 1e6:.0f} million samples, {before['events']} events"
    return [
        Figure("Filling a gap that is 60 days old", heard_at["filled"] - began, "s", 2, False, counted),
        Figure(
            "The longest delay of another member's alert",
            max(delays),
            "ms",
            250,
            False,
            f"{during} during it",
        ),
    ]


if __name__ == "__main__":
    show(measure())
