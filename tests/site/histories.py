"""A site whose true motion is known, put through a random history. `make histories` runs 2,000.

The model knows which true samples each sensor's record holds. After every step:

- The stored status is the one that is derived from nothing.
- No member is "reuse" while a known earthquake's damage is missing from it, unless an inspection
  knew of that.
- The counted damage is the `rainflow` package's for the samples that the record holds.

Once all cards are in, no doubt is left and the damage is that of the true motion.
"""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest

from shm_agent.common.errors import ShmError
from tests.agents import brace
from tests.signals import START, saxey_damage
from tests.site.bench import LiveSite, messages

RATE, EPISODE, MOST_EPISODES = 25, 80, 14
"""Samples a second; seconds. An earthquake lasts from the 20th second of an episode to the 44th."""
SAMPLES = RATE * EPISODE
SHARES = {"A": 1.0, "B": 1.0, "C": 0.7, "D": 0.9}
TWINS = {"S": ("A", 1.2), "T": ("B", 0.8)}
LENIENT = {"warning": 50, "critical": 50, "replace_at": 99, "detail_category": "none", "residual_limit": 1}


def time_of(index):
    return START + index / RATE


def peer_damage(values, length=3800):
    """The peer is given only the turning points, and none that noise makes at rest, which saves it time."""
    values = np.where(abs(values) < 0.1, 0, values)
    values = values[np.r_[True, np.diff(values) != 0]]
    turns = np.r_[True, np.diff(values)[1:] * np.diff(values)[:-1] < 0, True][: len(values)]
    return _peer_damage(values[turns].tobytes(), length)


@lru_cache(256)
def _peer_damage(turns, length):
    return saxey_damage(
        np.r_[np.frombuffer(turns), np.frombuffer(turns)[-1] + 1e-9], length, high_cycle=False
    )


def shaking(random):
    time = np.arange(SAMPLES) / RATE - 20
    envelope = np.where((time > 0) & (time < 24), np.sin(np.pi * time / 24) ** 2, 0)
    phases, slow = random.uniform(0, 6, 2), random.uniform(3.5, 4.5)
    return (
        random.uniform(25, 45)
        * envelope
        * (np.sin(slow * time + phases[0]) + 0.3 * np.sin(6.5 * time + phases[1]))
    )


@dataclass
class Said:
    """A statement, with what the model needs of it."""

    number: int
    action: str
    member: str = ""
    at: int = 0
    mask: np.ndarray | None = None
    knew: dict = field(default_factory=dict)
    """For an inspection: by earthquake, the samples that were missing then."""
    undone: bool = False


class History:
    def __init__(self, folder, seed):
        self.random = random = np.random.default_rng(seed)
        self.log, self.said, self.now = [], [], 0
        self.quakes = [episode for episode in range(1, MOST_EPISODES) if random.random() < 0.55]
        motion = np.zeros((MOST_EPISODES, SAMPLES))
        motion[self.quakes] = np.reshape([shaking(random) for _ in self.quakes], (-1, SAMPLES))
        self.noise = {name: random.normal(0, 0.01, motion.size).round(4) for name in SHARES}
        self.truth = {
            name: (share * motion.ravel()).round(4) + self.noise[name] for name, share in SHARES.items()
        }
        self.streamed, self.dead = ({name: np.zeros(motion.size, bool) for name in SHARES} for _ in range(2))
        self.scales = {name: np.ones(motion.size) for name in SHARES}
        self.present, self.known_to_state, self.length = ["A", "B", "C", "S"], {"A", "B", "C", "S"}, 3800
        self.joined_with_prior = {}
        cap = {"record_cap": "240 kB"} if random.random() < 0.2 else {}
        self.bench = LiveSite(folder, self.members(), **cap)
        self.stream(quiet=True)

    # The config.

    def members(self):
        members = []
        for name in self.present:
            keys = LENIENT | {"yield_length": f"{self.length} mm"}
            if name in self.joined_with_prior:
                keys["prior_damage"] = 0
            if name in TWINS:
                keys |= {"partner": TWINS[name][0], "partner_factor": TWINS[name][1]}
                members.append({k: v for k, v in brace(name, **keys).items() if k not in ("topic", "unit")})
            else:
                keys |= {"scale": self.scales[name][-1]} | ({"partner": "A"} if name == "B" else {})
                members.append(brace(name, **keys))
        return members

    @property
    def sensors(self):
        return [name for name in self.present if name in SHARES]

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def a_span(self, episodes=1):
        """Of samples, which mostly begins or ends in an earthquake."""
        past = [each for each in self.quakes if each * SAMPLES < self.now]
        episode = (
            self.pick(past)
            if past and self.random.random() < 0.8
            else self.random.integers(self.now // SAMPLES)
        )
        first = episode * SAMPLES + RATE * self.pick([0, 5, 26, 30, 33])
        return first, min(self.now, first + RATE * self.pick([2, 4, 12, 30, EPISODE * episodes]))

    def a_calm_moment(self):
        """Between two samples, at rest, and no earlier than any cut."""
        latest = max([0, *(each.at for each in self.said if each.action in ("replace", "carry"))])
        episode = self.random.integers(self.now // SAMPLES)
        return max(latest, episode * SAMPLES + RATE * 70)

    def say(self, action, member="", index=0, /, mask=None, **more):
        """Returns None if it is refused for a reason that the model allows."""
        self.log.append((action, member, more))
        try:
            self.bench.do(action, member, running=self.random.random() < 0.6, **more)
        except ShmError as refusal:
            if not any(
                words in str(refusal)
                for words in ("sealed", "no samples", "no struck", "still in an", "undo that", "config back")
            ):
                raise
            return None
        self.said.append(Said(self.bench.last_statement, action, member, index, mask))
        return self.said[-1]

    # The steps.

    def stream(self, quiet=False):
        """One episode, in which a sensor or the whole site may be dark, or a sensor dead."""
        first, self.now = self.now, self.now + SAMPLES
        streams, site_dark = {}, not quiet and self.random.random() < 0.25
        dark = self.pick([(0, 80), (0, 80), (10, 60), (28, 80), (0, 34), (25, 45)])
        for name in self.sensors:
            sent, fate = np.ones(SAMPLES, bool), 1 if quiet else self.random.random()
            if site_dark or fate < 0.25:
                start, end = dark if site_dark else self.pick([(0, 80), (31, 33), (26, 38), (30, 80)])
                sent[start * RATE : end * RATE] = False
            elif fate < 0.33:
                self.dead[name][first : self.now] = first // SAMPLES in self.quakes
            self.streamed[name][first : self.now] = sent
            index = first + np.flatnonzero(sent)
            values = (
                np.where(self.dead[name], self.noise[name], self.truth[name])[index]
                / self.scales[name][index]
            )
            streams[name] = messages(values, times=index / RATE, every=8)
            self.log.append(("stream", name, first // RATE, int(sent.sum()), bool(self.dead[name][first])))
        self.bench.deliver(self.now / RATE, **streams)

    def card(self, name=None, span=None):
        name, (first, stop) = name or self.pick(self.sensors), span or self.a_span(3)
        self.log.append(("card", name, first / RATE, stop / RATE))
        index = np.arange(first, stop)
        if (self.is_counted(name) & ~self.holds(name))[first:stop].any():
            return  # It would contradict the record, until those samples are struck.
        before, had = self.bench.runner.roster.statements.next_number, self.holds(name)
        in_record = self.streamed[name] | self.from_cards(name)
        self.bench.import_(
            time_of(index), offset=0.0, **{name: self.truth[name][index] / self.scales[name][index]}
        )
        if self.bench.runner.roster.statements.next_number > before:
            mask = np.zeros(len(had), bool)
            mask[first:stop] = True
            mask &= ~in_record | (self.dead[name] & ~self.from_cards(name))
            mask &= time_of(np.arange(len(had))) > self.floor(name)
            self.said.append(Said(self.bench.last_statement, "import", name, mask=mask))

    def strike(self, name=None, span=None, action="strike"):
        name, (first, stop) = name or self.pick(self.sensors), span or self.a_span()
        mask = np.zeros(len(self.truth[name]), bool)
        mask[first:stop] = True
        mask &= time_of(np.arange(len(mask))) > self.floor(name)
        mask &= (
            np.arange(len(mask))
            <= np.flatnonzero(np.r_[True, self.streamed[name][1:]] | self.from_cards(name))[-1]
        )
        self.say(action, name, mask=mask, start=time_of(first - 0.5), end=time_of(stop - 0.5))

    def unstrike(self):
        if strikes := self.in_force("strike"):
            self.strike(self.pick(strikes).member, (0, self.now), "unstrike") if self.is_named(
                strikes
            ) else None

    def is_named(self, statements):
        return all(each.member in self.present for each in statements)

    def inspect(self):
        name = self.pick(self.present)
        if said := self.say("inspect", name, self.now, assumed_damage=self.pick([0.0, 0.02])):
            said.knew = {
                quake: ~self.holds(self.sensor_of(name))[self.part(quake)]
                for quake in self.quakes
                if quake in self.known_quakes() or self.shows_yielding(quake)
            }

    def replace(self):
        at = self.a_calm_moment()
        self.say("replace", self.pick(self.present), at, at=time_of(at - 0.5))

    def carry(self):
        name = self.pick(self.sensors)
        if self.streamed[name][self.now - 1]:
            self.scales[name][self.now :] *= 2
            self.bench.edit(self.members())
            assert self.say("carry", name, self.now)

    def pause(self):
        name, at = self.pick(self.sensors), self.random.integers(self.now // SAMPLES) * SAMPLES + RATE * 60
        if self.say("pause", name, at, at=time_of(at - 0.5)):
            assert self.say("rezero", name, at + RATE, at=time_of(at + RATE - 0.5))

    def report_an_earthquake(self):
        if past := [each for each in self.quakes if each * SAMPLES < self.now]:
            quake = self.pick(past)
            self.say("earthquake", "", quake, start=time_of(quake * SAMPLES + 20 * RATE))

    def calm(self):
        self.say("calm")

    def undo(self):
        undoable = [each for each in self.said if each.action not in ("carry", "pause", "rezero", "undo")]
        if undoable and (said := self.pick(undoable)).member in ("", *self.present):
            number = (
                self.bench.runner.roster.statements.undone_by.get(said.number) if said.undone else said.number
            )
            if not (said.undone and said.action in ("import", "replace")) and self.say(
                "undo", statement=number
            ):
                said.undone = not said.undone

    def restart(self):
        self.log.append(("restart",))
        self.bench.restart()

    def edit_the_config(self):
        name = self.pick(["C", "S", "D", "T", "length"])
        if name == "length":
            self.length = 7000 - self.length
        elif name in self.present:
            self.present.remove(name)
        else:
            self.present.append(name)
            if name not in self.known_to_state and self.random.random() < 0.3:
                self.joined_with_prior[name] = self.now
            self.known_to_state.add(name)
        self.log.append(("config", list(self.present), self.length, dict(self.joined_with_prior)))
        self.bench.restart(self.members())

    def seal(self):
        name, site = self.pick(self.sensors), self.bench.runner.site
        self.bench.runner.wind_up()
        if not site.shakings.open and self.streamed[name][self.now - 1]:
            self.log.append(("seal", name))
            self.bench.seal(name)

    # The model.

    def in_force(self, *actions, member=None):
        return [e for e in self.said if e.action in actions and not e.undone and member in (None, e.member)]

    def floor(self, name):
        return self.bench.runner.roster.sensors[name].record.state.sealed

    def sensor_of(self, name):
        return TWINS[name][0] if name in TWINS else name

    def from_cards(self, name):
        return np.any(
            [np.zeros_like(self.dead[name]), *(each.mask for each in self.in_force("import", member=name))], 0
        )

    def is_counted(self, name):
        counted = self.streamed[name].copy()
        for each in self.in_force("import", "strike", "unstrike", member=name):
            if each.action == "import":
                counted |= each.mask
            elif each.action == "strike":
                counted &= ~each.mask
            else:
                counted |= each.mask & (self.streamed[name] | self.from_cards(name))
        return counted

    def holds(self, name):
        """The true samples that count."""
        return self.is_counted(name) & (~self.dead[name] | self.from_cards(name))

    def part(self, quake):
        return slice(quake * SAMPLES + 20 * RATE, quake * SAMPLES + 44 * RATE)

    def share_of(self, name, quake):
        """Of the earthquake's damage, which the sensor's record holds."""
        true, held = self.truth[name][self.part(quake)], self.holds(name)[self.part(quake)]
        return peer_damage(np.r_[0, true[held], 0]) / peer_damage(true) if held.any() else 0.0

    def shows_yielding(self, quake):
        """Whether any record holds a part of it that is beyond yield, however short."""
        held = (self.truth[name][self.part(quake)][self.holds(name)[self.part(quake)]] for name in SHARES)
        return any(abs(values).max(initial=0) > 0.0015 * self.length for values in held)

    def known_quakes(self):
        reported = {each.at for each in self.in_force("earthquake")}
        past = [each for each in self.quakes if each * SAMPLES < self.now]
        return [
            each
            for each in past
            if each in reported or any(self.share_of(name, each) > 0.25 for name in SHARES)
        ]

    def since(self, name):
        return max([0, *(each.at for each in self.in_force("replace", member=name))])

    def lacks(self, name, quake):
        """Whether the member lacks much of this earthquake's damage, and nothing that it could rest on."""
        sensor, missing = self.sensor_of(name), ~self.holds(self.sensor_of(name))[self.part(quake)]
        if quake * SAMPLES < max(self.since(name), self.joined_with_prior.get(name, 0)):
            return False
        inspections = self.in_force("inspect", member=name) + self.in_force("inspect", member=sensor)
        answered = np.any(
            [np.zeros_like(missing), *(each.knew[quake] for each in inspections if quake in each.knew)], 0
        )
        # The earthquake's faint ends are no part of what an inspection names, and do no damage.
        if not (missing & ~answered)[4 * RATE : -4 * RATE].any():
            return False
        return self.share_of(sensor, quake) < 0.8 and not self.bench.status(name)["estimated"] * (
            missing.sum() <= 5 * RATE
        )

    def expected(self, name, samples):
        sensor, since = self.sensor_of(name), self.since(name)
        factor, margin = (TWINS[name][1], 1.5) if name in TWINS else (1, 1)
        values = np.where(self.holds(sensor), self.truth[sensor], self.noise[sensor])[since:][samples[since:]]
        return margin * peer_damage(factor * values, self.length) if len(values) > 2 else 0.0

    def is_counted_in_one_piece(self, name):
        """A carry keeps the length of its time, and splits the residue. Sealed history is in bins."""
        cuts = [
            each
            for each in self.said
            if each.action in ("carry", "replace") and each.member == self.sensor_of(name)
        ]
        joined_late = name == "T" and self.floor("B") > 0
        return not joined_late and not any(each.action == "carry" or name in TWINS for each in cuts)

    def check(self):
        self.bench.settle()
        differences = self.bench.verify()
        assert not differences, differences
        known = self.known_quakes()
        for name in self.present:
            status, monitor = self.bench.status(name), self.bench.runner.monitors[name]
            if status["verdict"] == "reuse":
                assert not [quake for quake in known if self.lacks(name, quake)], name
            if self.is_counted_in_one_piece(name) and not self.in_force("pause"):
                counted = status["damage"] - monitor.uncounted_by(1e300)
                expected = self.expected(name, self.is_counted(self.sensor_of(name)))
                assert counted == pytest.approx(expected, rel=0.02, abs=1e-4), name

    def bring_all_cards(self):
        self.present += [name for name in sorted(self.known_to_state) if name not in self.present]
        self.bench.restart(self.members())
        self.stream(quiet=True)
        for said in self.in_force("pause", "rezero"):
            said.undone = bool(self.say("undo", statement=said.number))
        for name in self.sensors:
            self.strike(name, (0, self.now), "unstrike")
            for episode in np.flatnonzero(self.dead[name][::SAMPLES]):
                if not self.holds(name)[episode * SAMPLES : (episode + 1) * SAMPLES].all():
                    for said in self.in_force("import", member=name):
                        if said.mask[episode * SAMPLES : (episode + 1) * SAMPLES].any():
                            said.undone = bool(self.say("undo", statement=said.number))
                    self.strike(name, (episode * SAMPLES, (episode + 1) * SAMPLES))
            self.card(name, (0, self.now))
        self.bench.deliver(self.now / RATE + 4)
        self.check()
        if all(self.floor(name) < 0 for name in self.sensors):
            for name in self.present:
                status = self.bench.status(name)
                assert (status["verdict"], status["lower_bound"]) == ("reuse", False), (
                    name,
                    status["reasons"],
                )
                if self.is_counted_in_one_piece(name):
                    stated = self.bench.runner.monitors[name].proof.assumed
                    assert not [
                        each
                        for each in stated
                        if self.bench.runner.roster.statements.get(each.statement).spans
                    ]
                    expected = self.expected(name, np.arange(len(self.truth["A"])) < self.now)
                    assert status["damage"] - sum(e.damage for e in stated) == pytest.approx(
                        expected, rel=0.02, abs=1e-4
                    )


STEPS = [
    *[History.stream] * 7, *[History.card] * 3, History.strike, History.unstrike, *[History.inspect] * 2,
    History.replace, History.carry, History.pause, History.report_an_earthquake, History.calm,
    *[History.undo] * 2, History.restart, *[History.edit_the_config] * 2, History.seal,
]  # fmt: skip


def live_through(seed, steps=12):
    with tempfile.TemporaryDirectory() as folder:
        history = History(Path(folder), seed)
        try:
            for _ in range(steps):
                history.pick(STEPS)(history)
                history.check()
            history.bring_all_cards()
        except Exception as error:
            error.add_note(
                "\n".join(map(str, [f"Seed {seed}, with earthquakes in {history.quakes}:", *history.log]))
            )
            raise
        finally:
            history.bench.store.connection.close()


def _failure(seed):
    try:
        live_through(seed)
    except Exception as error:
        return f"seed {seed}: {type(error).__name__} {' '.join(str(error).split())[:300]}"
    return None


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0
    with ProcessPoolExecutor(initializer=logging.disable) as pool:
        failures = [
            print(each, flush=True) for each in pool.map(_failure, range(first, first + count)) if each
        ]
    print(f"{count - len(failures):,} of {count:,} histories hold.")
    sys.exit(bool(failures))
