"""Plays spoilt earthquakes through the agent, and counts the verdicts that are wrong."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tests.agents import brace
from tests.site.bench import LiveSite, messages
from tests.study.frames import YIELD_STRAIN
from tests.study.rows import at_rest_around, sampled

MOST_FALSE_ALARMS = 0.02
_NOTABLE = 0.005  # the least damage whose loss counts


@dataclass
class Score:
    runs: int = 0
    reusable: int = 0
    """Runs in which "reuse" is right, and the damage within 5 %."""
    false_reuses: list = field(default_factory=list)
    false_alarms: list = field(default_factory=list)

    def add(self, name, clean, found):
        self.runs += 1
        least = min(0.8 * clean["damage"], clean["damage"] - _NOTABLE)
        short = found["damage"] < least and not found["lower_bound"]
        if short or (found["verdict"] == "reuse" and clean["verdict"] != "reuse"):
            self.false_reuses.append(
                f"{name}: {found['damage']:.3f} for {clean['damage']:.3f}, {clean['verdict']}"
            )
        if (
            clean["verdict"] == "reuse"
            and abs(found["damage"] - clean["damage"]) <= 0.05 * clean["damage"] + 1e-4
        ):
            self.reusable += 1
            if found["verdict"] != "reuse":
                self.false_alarms.append(f"{name}: {found['reasons'][0]}")

    def keeps(self, promise):
        few_alarms = len(self.false_alarms) <= MOST_FALSE_ALARMS * self.reusable
        return promise == "none" or (not self.false_reuses and (few_alarms or promise != "sound"))


def statuses_after(quake, signals, partners, random):
    members, streams = [], {}
    for name, signal in signals.items():
        sent, readings = signal.read(random)
        keys = {"yield_length": f"{quake.core} mm", "yield_strain": YIELD_STRAIN, **sent.keys}
        if partners and name.endswith("left"):
            keys["partner"] = name.replace("left", "right")
        members.append(brace(name, **keys))
        delays = 0 if sent.delays is None else sent.delays
        streams[name] = messages(readings, times=sent.times, clock=sent.clock, delays=delays, every=3)
    with tempfile.TemporaryDirectory() as folder:
        bench = LiveSite(Path(folder), members)
        with bench.store:
            bench.deliver(**streams)
            return bench.store.statuses()


def clean_statuses(quake):
    signals = {name: at_rest_around(motion, quake.rate) for name, motion in quake.braces.items()}
    return statuses_after(quake, signals, False, np.random.RandomState(0))


def score(row, quakes, cleans):
    """Where one leg of each chevron is spoilt, the other leg counts only if its verdict goes wrong."""
    total = Score()
    for number, (quake, clean) in enumerate([*zip(quakes, cleans, strict=True)] * row.draws):
        random, signals = np.random.RandomState(number), {}
        if not (spoilt := quake.braces if row.whole_site else quake.first_legs):
            continue
        for name, motion in quake.braces.items():
            signal = sampled(row.rate)(at_rest_around(motion, quake.rate), np.random.RandomState(0))
            signals[name] = row.spoil(signal, random) if name in spoilt else signal
        for name, found in statuses_after(quake, signals, row.partners, random).items():
            if name in spoilt or found["verdict"] != clean[name]["verdict"]:
                total.add(f"{quake.name}, {name}", clean[name], found)
    return total
