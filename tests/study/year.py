"""An ordinary year: gusts, dropouts and the day's warmth, and no earthquake."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from shm_agent.common.samples import Block
from tests.agents import brace
from tests.signals import START
from tests.site.bench import LiveSite

GUSTS, DROPOUTS = 200, 5
"""In a day."""
_DAY, _RATE = 86_400, 10
_BATCH = 432
"""Seconds in a message, which keeps the year short enough to run."""


class Year(NamedTuple):
    verdicts: dict[str, str]
    events: int
    notices: list[str]
    megabytes: float
    """Of state for each member, beside the samples of the record, which has its own cap."""

    def is_quiet(self, days):
        return (
            set(self.verdicts.values()) == {"reuse"} and len(self.notices) <= days / 7 and self.megabytes <= 5
        )


def _sway(random):
    """Gusts with a range of 1 to 3 mm for 5 to 15 s, on a daily cycle of ±3 mm.

    Twice that size and length would truly wear a brace out within the year, by high-cycle fatigue.
    """
    motion = 3 * np.sin(2 * np.pi * np.arange(_DAY * _RATE) / (_DAY * _RATE))
    for start in random.randint(0, (_DAY - 30) * _RATE, GUSTS):
        share = np.linspace(0, 1, random.randint(5, 16) * _RATE)
        waves = np.sin(2 * np.pi * random.uniform(0.6, 0.8) * np.arange(len(share)) / _RATE)
        motion[start : start + len(share)] += random.uniform(0.5, 1.5) * np.sin(np.pi * share) ** 2 * waves
    return motion


def _day_of_messages(day, members, random):
    """Each dropout takes one member's samples, or everyone's."""
    times, motion = day * _DAY + np.arange(_DAY * _RATE) / _RATE, _sway(random)
    heard = {name: np.ones(len(times), bool) for name in members}
    for start in random.randint(0, (_DAY - 20) * _RATE, DROPOUTS):
        length = random.randint(2, 21) * _RATE
        for name in members if random.uniform() < 0.5 else [random.choice(members)]:
            heard[name][start : start + length] = False
    streams = {}
    for name, kept in heard.items():
        readings = (motion + random.normal(0, 0.01, len(times))).round(3)
        parts = (slice(at, at + _BATCH * _RATE) for at in range(0, len(times), _BATCH * _RATE))
        streams[name] = [
            (float(times[p][-1]) + 1, Block(readings[p][kept[p]], times=START + times[p][kept[p]]))
            for p in parts
        ]
    return streams


def live_through(days, members=("north", "south")):
    """The members are no partners, so each must answer for its gaps alone."""
    random = np.random.RandomState(0)
    with tempfile.TemporaryDirectory() as folder:
        site = LiveSite(
            Path(folder), [brace(name, silent_after="30 min", event_trigger="0.8 mm") for name in members]
        )
        with site.store:
            for day in range(days):
                site.deliver(**_day_of_messages(day, members, random))
                site.store.outbox.remove([entry.id for entry in site.store.outbox.peek("mqtt", 100_000)])
            ask = site.store.connection.execute
            (size,) = ask("SELECT sum(pgsize) FROM dbstat WHERE name NOT LIKE '%record%'").fetchone()
            (beside,) = ask("SELECT total(length(body)) FROM record WHERE kind != 'samples'").fetchone()
            events = sum(status["events"] for status in site.store.statuses().values())
            return Year(site.verdicts(), events, site.titles(), (size + beside) / 1e6 / len(members))
