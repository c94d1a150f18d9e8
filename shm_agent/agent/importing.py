"""Merges a logger's file into the record: compare it, stage what is new, and put that in its place."""

import os
import struct
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO

import msgspec
import numpy as np

from shm_agent.agent.card import Card, Comparison, Part
from shm_agent.agent.roster import Roster, setups_of
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.errors import FileError, StateError
from shm_agent.common.samples import Block, Floats
from shm_agent.common.shelf import Shelf
from shm_agent.common.words import moment
from shm_agent.monitor.sensor_feed import SensorFeed, Uncounted
from shm_agent.record import alignment
from shm_agent.record.clock import YEAR_2000
from shm_agent.record.record import DAY
from shm_agent.record.stretch import SampleOrigin, Stretch
from shm_agent.record.timed import TimedSamples, samples_of
from shm_agent.settings import Settings
from shm_agent.store.database import explained
from shm_agent.store.store import Store

_AT_ONCE = 1 << 18
_STAGED_IN_A_STEP = 16
_LENGTH = struct.Struct("<I")
_RESTARTED = 365 * DAY  # A clock that steps back by more has lost its date.


class Spool:
    """One member's samples from the files, on disk, so that a large card needs little memory."""

    def __init__(self, file: BinaryIO, sensor: SensorFeed) -> None:
        self._file, self._setup = file, sensor.setup
        self.source: SampleOrigin | None = None
        self._has_force = False
        self._rows, self._restarts = 0, [0]

    def add(self, block: Block) -> None:
        if block.start is None and block.times is None:
            raise FileError("the file has no times, which `import` needs; name --time-column, or give --rate")
        (times, values, force), setup = samples_of([block]), self._setup
        self.source = source = self.source or SampleOrigin(block.unit, block.force_unit)
        self._has_force |= force is not None
        loads = np.full(len(times), np.nan) if force is None else force
        loads = loads * (setup.force_factor_for(block.force_unit) / setup.force_factor_for(source.force_unit))
        values = values * (setup.factor_for(block.unit) / setup.factor_for(source.unit))
        with np.errstate(over="ignore"):
            self._file.write(
                np.column_stack((times, values, loads, values * setup.factor_for(source.unit))).tobytes()
            )
        if block.restart:
            self._restarts.append(self._rows)
        self._rows += len(times)

    def parts(self) -> list[Part]:
        """In the file's order: all that bears dates as one part, and each run of a clock that has none."""
        self._file.flush()
        rows = np.memmap(self._file, np.float64, "r").reshape(-1, 4).view(np.ndarray)
        cuts = {*self._restarts, len(rows)}
        for at in range(0, len(rows), _AT_ONCE):
            cuts.update(
                (at + 1 + np.flatnonzero(abs(np.diff(rows[at : at + _AT_ONCE + 1, 0])) > _RESTARTED)).tolist()
            )
        runs = list(pairwise(sorted(cuts)))
        newest = max(rows[stop - 1, 0] for _, stop in runs)
        dated = [
            run
            for run in runs
            if rows[run[0], 0] > max(YEAR_2000, min(newest, time.time()) - 10 * _RESTARTED)
        ]
        parts = []
        for first, stop in (run for run in runs if run not in dated[1:]):
            some = rows[first:stop]
            if is_dated := (first, stop) in dated:
                together = sum(b - a for a, b in dated) == dated[-1][1] - first
                some = (
                    rows[first : dated[-1][1]] if together else np.concatenate([rows[a:b] for a, b in dated])
                )
            some = self._in_order(some)
            samples = TimedSamples(some[:, 0], some[:, 1], some[:, 2] if self._has_force else None)
            parts.append(Part(samples, some[:, 3], is_dated))
        return parts

    def _in_order(self, rows: Floats) -> Floats:
        """Files may come in any order, and overlap."""
        if not any(
            (np.diff(rows[at : at + _AT_ONCE + 1, 0]) < 0).any() for at in range(0, len(rows), _AT_ONCE)
        ):
            return rows
        rows = rows[rows[:, 0].argsort(kind="stable")]
        same_time = np.diff(rows[:, 0]) < 0.5 * alignment.usual_step(rows[:, 0])
        if (clash := same_time & (abs(np.diff(rows[:, 3])) > self._setup.trigger / 2)).any():
            raise FileError(
                f"the files hold two readings for {moment(rows[clash.argmax(), 0])}, as if the logger's "
                "clock had stepped back; import the parts one by one, each with its --offset"
            )
        return rows[np.r_[True, ~same_time]]


def prepare(
    settings: Settings,
    members: Sequence[str],
    rows: Iterable[Mapping[str, Block]],
    staged: BinaryIO,
    offset: float | None,
    start: float | None,
) -> dict[str, Comparison]:
    """Reads the files once, compares them with the stored record, and writes what is new to `staged`."""
    # The state's disk has room, where a Pi's /tmp may be memory.
    folder = settings.state_dir if os.access(settings.state_dir, os.W_OK) else None
    with ExitStack() as stack:
        stack.enter_context(explained(settings.state_dir))
        setups = setups_of(settings)
        sensors = {name: SensorFeed(setups[name], Shelf()) for name in members}
        spools = {
            name: Spool(stack.enter_context(TemporaryFile(dir=folder)), sensors[name]) for name in members
        }
        for blocks in rows:
            for name, block in blocks.items():
                spools[name].add(block)
        strikes, cuts = {}, {}
        if store := Store.for_reading(settings.state_dir):
            stack.enter_context(store)
            stack.enter_context(store.transaction())
            roster = Roster(settings, store)
            if refusals := roster.follow(settings):
                raise StateError("\n".join(refusals.values()))
            sensors, plans = roster.sensors, {name: roster.monitors[name].history.plan for name in members}
            strikes = {name: plan.strikes for name, plan in plans.items()}
            cuts = {
                n: [m.time for m in plan.marks if m.then or m.kind == "rezero"] for n, plan in plans.items()
            }
        cards = [
            Card(sensors[name], strikes.get(name, []), spool.source, spool.parts(), cuts.get(name, []))
            for name, spool in spools.items()
            if spool.source
        ]
        if start is not None:
            offset = min((float(card.parts[0].samples.times[0]) for card in cards), default=start) - start
        _place(cards, offset)
        for card in cards:
            for each in card.compare(time.time()):
                packed = msgspec.msgpack.encode([card.id, each.pack() if isinstance(each, Stretch) else each])
                staged.write(_LENGTH.pack(len(packed)) + packed)
        staged.flush()
    return {card.id: card.result for card in cards}


def _place(cards: Sequence[Card], given: float | None) -> None:
    """The columns of a card have one clock, so what one member's overlap shows of it serves the others."""
    for index in range(max((len(card.parts) for card in cards), default=0)):
        some = [card for card in cards if index < len(card.parts)]
        stated = given if index == 0 else None
        if drifts := list(filter(None, (card.drift(index, stated) for card in some))):
            for card in some:
                card.take_out_drift(index, *max(drifts, key=lambda drift: len(drift[0])))
        for card in some:
            card.place(index, stated)
        if matched := sorted(
            card.parts[index].offset for card in some if card.parts[index].clock == "matched"
        ):
            for card in [card for card in some if card.parts[index].clock == "unchecked"]:
                card.place(index, matched[len(matched) // 2])


def merge_staged(runner: SiteRunner, path: Path, statement: int, now: float) -> Iterator[None]:
    """In steps. The card takes the place of what has come meanwhile, so nothing counts twice."""
    with path.open("rb") as file:
        count = 0
        while header := file.read(_LENGTH.size):
            member, packed = msgspec.msgpack.decode(file.read(*_LENGTH.unpack(header)))
            runner.release(member)
            sensor = runner.monitors[member].sensor
            if isinstance(packed, dict):
                sensor.note_uncounted(msgspec.convert(packed | {"imported": statement}, Uncounted))
            else:
                stretch = Stretch.unpack(packed)
                stretch.source = stretch.source._replace(imported=statement)
                sensor.lay(stretch)
            runner.collect(member, now)
            if (count := count + 1) % _STAGED_IN_A_STEP == 0:
                yield
