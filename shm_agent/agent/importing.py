"""Merges a logger's file into the record: compare it, stage what is new, and put that in its place."""

import os
import struct
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO

import msgspec
import numpy as np

from shm_agent.agent.roster import MonitorRoster
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.errors import FileError, StateError
from shm_agent.common.samples import Block, Floats
from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.common.words import duration, moment
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.record import alignment
from shm_agent.record.clock import YEAR_2000, believable
from shm_agent.record.dating import LEAP
from shm_agent.record.matching import NEW, TimeTolerance
from shm_agent.record.record import SensorRecord
from shm_agent.record.stretch import SampleOrigin, Stretch, outline_of
from shm_agent.record.timed import TimedSamples, samples_of
from shm_agent.settings import Settings
from shm_agent.store.database import explained
from shm_agent.store.store import Store

_AT_ONCE = 1 << 18
_MOST_STEP = 4  # triggers, which by default is the deformation at yield
_AROUND = 600.0  # seconds of the record that show how its sensor stamps
_STAGED_IN_A_STEP = 16
_LENGTH = struct.Struct("<I")
_CLOCKLESS_REACH = 2.5  # seconds; a time of arrival says only roughly when a sample was taken


class Spool:
    """One member's samples from the files, on disk, so that a large card needs little memory."""

    def __init__(self, file: BinaryIO, channel: SensorFeed) -> None:
        self._file, self._channel = file, channel
        self.source: SampleOrigin | None = None
        self._has_force = False

    def add(self, block: Block) -> None:
        if block.start is None and block.times is None:
            raise FileError("the file has no times, which `import` needs; name --time-column, or give --rate")
        (times, values, force), channel = samples_of([block]), self._channel
        self.source = source = self.source or SampleOrigin(block.unit, block.force_unit, imported=True)
        factor_for, self._has_force = channel.record.keeping.factor_for, self._has_force or force is not None
        loads = np.full(len(times), np.nan) if force is None else force
        loads = loads * (
            channel.force_factor_for(block.force_unit) / channel.force_factor_for(source.force_unit)
        )
        values = values * (factor_for(block.unit) / factor_for(source.unit))
        with np.errstate(over="ignore"):
            self._file.write(
                np.column_stack((times, values, loads, values * factor_for(source.unit))).tobytes()
            )

    def samples(self) -> tuple[TimedSamples, Floats]:
        """In the order of time, and each once. With them come their readings."""
        self._file.flush()
        rows = np.memmap(self._file, np.float64, "r").reshape(-1, 4).view(np.ndarray)
        if any((np.diff(rows[at : at + _AT_ONCE + 1, 0]) < 0).any() for at in range(0, len(rows), _AT_ONCE)):
            rows = _in_order(rows, self._channel)
        return TimedSamples(rows[:, 0], rows[:, 1], rows[:, 2] if self._has_force else None), rows[:, 3]


def _in_order(rows: Floats, channel: SensorFeed) -> Floats:
    """Files may come in any order, and overlap."""
    rows = rows[rows[:, 0].argsort(kind="stable")]
    same_time = np.diff(rows[:, 0]) < 0.5 * alignment.usual_step(rows[:, 0])
    if (clash := same_time & (abs(np.diff(rows[:, 3])) > channel.trigger / 2)).any():
        raise FileError(
            f"the files hold two readings for {moment(rows[clash.argmax(), 0])}, as if the logger's "
            "clock had stepped back; import the parts one by one, each with its --offset"
        )
    return rows[np.r_[True, ~same_time]]


@dataclass
class Comparison:
    """Of one member's samples in the files with its record."""

    offset: float = 0.0
    clock: str = "unchecked"
    """"matched" where an overlap shows it, "given" by the user, or "unchecked"."""
    new: int = 0
    known: int = 0
    contradicting: int = 0
    sealed: int = 0
    missed: bool = False
    """Some of the sealed ones are new, and show motion."""
    new_between: tuple[float, float] | None = None
    contradictions: list[tuple[float, float]] = field(default_factory=list)
    """The first few times at which the record has other readings. It keeps them."""

    def sentence(self) -> str:
        span = (
            f", from {moment(self.new_between[0])} to {moment(self.new_between[1])}"
            if self.new_between
            else ""
        )
        parts = [f"{self.new:,} samples are new{span}, and {self.known:,} were known."]
        if self.contradicting:
            parts.append(
                f"{self.contradicting:,} contradict the record, from {moment(self.contradictions[0][0])}; "
                "the record keeps its own."
            )
        if self.sealed:
            parts.append(f"{self.sealed:,} are older than the record's horizon, and are set aside.")
        if self.missed:
            parts.append("They show motion that was never counted, which puts the member in doubt.")
        if abs(self.offset) > YEAR_2000 / 2:
            parts.append(f"The file's time 0 is {moment(-self.offset)}.")
        elif self.offset:
            size = f"{abs(self.offset):.3f} s" + f" ({duration(abs(self.offset))})" * (
                abs(self.offset) >= 120
            )
            parts.append(
                f"The file's clock is {size} {'ahead of' if self.offset > 0 else 'behind'} the record's."
            )
        elif self.clock == "unchecked" and self.new:
            parts.append(
                "No samples of the record are among them, so its clock and its sensor are unchecked."
            )
        return " ".join(parts)


def find_offset(
    channel: SensorFeed, name: str, times: Floats, readings: Floats, given: float | None
) -> Comparison:
    """Refuses a file that seems to be of another sensor or unit."""
    dated, record, even = times[0] > YEAR_2000, channel.record, _even(channel, times[0], times[-1])
    if given is not None:
        plain = alignment.fit_at(even, times, readings, given)
        fit = plain if plain.proved or plain.exact else None
    else:
        plain, fit = alignment.align(even, times, readings, anywhere=not dated)
    problem = f'the file does not fit the record of member "{name}"'
    if fit and abs(fit.scale - 1) > alignment.SAME_SCALE:
        raise FileError(
            f"{problem}: where they overlap, it reads {fit.scale:.3g} times as much. It may be in another "
            "unit, or of another sensor; check the column, and the unit in its header"
        )
    if fit and dated and plain.empty and not fit.same_noise:
        raise FileError(
            f'the file resembles what member "{name}" recorded at {moment(times[0] - fit.offset)}, but that '
            f"proves nothing. If it is the same motion, give --offset {fit.offset:.3f}; if its clock is "
            "right, give --offset 0"
        )
    trigger = record.keeping.trigger
    if abs((fit or plain).level) > trigger or (not fit and plain.misfit > trigger / 4):
        raise FileError(
            f"{problem}: where their times overlap, the readings differ. It seems to be of another sensor; "
            "check --member and --column, or give --offset if its clock is wrong"
        )
    if (
        not fit
        and (step := alignment.step_at_the_edges(record, times - (given or 0.0), readings) or 0.0)
        > _MOST_STEP * trigger
    ):
        raise FileError(
            f"{problem}: it would join it with a step of {step / channel.member.sensor.unit_size:.3g} "
            f"{channel.member.sensor.unit}. It seems to be in another unit, or of another sensor"
        )
    if (
        given is None
        and (other := alignment.counted_elsewhere(even, times, readings, fit.offset if fit else 0.0))
        is not None
    ):
        raise FileError(
            f"{problem}: its clock seems to be {other:.1f} s ahead in one part and not in another, so an "
            "earthquake would count twice. Import its parts one by one"
        )
    if given is not None:
        return Comparison(given, "given")
    return Comparison(fit.offset if abs(fit.offset) > 1e-4 else 0.0, "matched") if fit else Comparison()


def compare(
    channel: SensorFeed, samples: TimedSamples, source: SampleOrigin, result: Comparison, now: float
) -> Iterator[Stretch]:
    """Fills in `result`, and yields what is new, as the record would keep it."""
    record, step = channel.record, alignment.usual_step(samples.times)
    if not believable(last := float(samples.times[-1]) - result.offset, max(now, record.end), LEAP):
        raise FileError(
            f"the file ends at {moment(last)}, which cannot be right; give --offset or --timezone"
        )
    for first in range(0, len(samples.times), _AT_ONCE):
        times, values, force = samples.part(first, first + _AT_ONCE)
        part = TimedSamples(times - result.offset, values.copy(), None if force is None else force.copy())
        stretch = Stretch.of(part, source._replace(offset=-result.offset))
        sealed = part.times <= record.state.sealed
        lacking = _lacking(channel, stretch, step)
        new = lacking & ~sealed
        for missed in filter(record.moves, _runs(stretch, lacking & sealed)):
            result.missed = True
            yield outline_of(missed)
        differ = (
            record.differing(
                stretch, _even(channel, stretch.start, stretch.end).read(stretch.start, stretch.end)
            )
            & ~new
            & ~sealed
        )
        result.sealed += int(sealed.sum())
        result.contradicting += int(differ.sum())
        result.known += int((~sealed & ~differ).sum())
        if differ.any() and len(result.contradictions) < 8:
            result.contradictions.append((float(part.times[differ][0]), float(part.times[differ][-1])))
        for piece in (piece for run in _runs(stretch, new) for piece in _worth_keeping(record, run)):
            if result.clock != "given":
                _refuse_if_doubtful(channel, piece)
            count = piece.count - int(np.isnan(piece.samples.values).sum())
            result.new, result.known = result.new + count, result.known - count
            result.new_between = (result.new_between or (piece.start,))[0], piece.end
            yield piece


def _refuse_if_doubtful(channel: SensorFeed, new: Stretch) -> None:
    """New motion must not be some that the record has under another time."""
    record, name = channel.record, channel.member.id
    if not channel.state.timed and record.moves(new):
        raise FileError(
            f'member "{name}" sends no times, so the motion at {moment(new.start)} may have come late '
            "and be counted already. If `shm-agent events` lacks it, give --offset 0"
        )


def _worth_keeping(record: SensorRecord, run: Stretch) -> list[Stretch]:
    """Between the samples of a slower stream, only motion adds anything."""
    pieces = record.reduced(run)
    among = (old.samples.between(run.start, run.end).values for old in record.read(run.start, run.end))
    if any(not np.isnan(values).all() for values in among):
        return [piece for piece in pieces if piece.form == "whole" and not record.is_quiet(piece)]
    return pieces


def _even(channel: SensorFeed, start: float, end: float) -> alignment.EvenRecord:
    return alignment.EvenRecord(channel.record, channel.timeline.state.slip, start - _AROUND, end + _AROUND)


def _lacking(channel: SensorFeed, stretch: Stretch, step: float) -> np.ndarray:
    """Of two rates the finer counts, so a card fills in what a slow stream has left out."""
    if channel.state.timed:
        reach = 0.55 * min(step, channel.timeline.state.spacing or step)
        reach = max(reach, _even(channel, stretch.start, stretch.end).uncertainty)
    else:
        reach = max(_CLOCKLESS_REACH, channel.state.period)
    new: np.ndarray = channel.record.match(stretch, TimeTolerance(reach)) == NEW
    return new


def _runs(stretch: Stretch, chosen: np.ndarray) -> Iterator[Stretch]:
    """Single samples of the record between new ones do not end a run."""
    index = np.flatnonzero(chosen)
    for first, stop in pairwise([0, *(np.flatnonzero(np.diff(index) > 2) + 1).tolist(), len(index)]):
        if stop > first and not np.isnan((part := stretch.samples.pick(index[first:stop])).values).all():
            yield Stretch.of(part, stretch.source)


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
        specs = {name: settings.member(name) for name in members}
        channels = {name: SensorFeed(settings.build(spec), spec, Shelf()) for name, spec in specs.items()}
        spools = {
            name: Spool(stack.enter_context(TemporaryFile(dir=folder)), channels[name]) for name in specs
        }
        for blocks in rows:
            for name, block in blocks.items():
                spools[name].add(block)
        if store := Store.for_reading(settings.state_dir):
            stack.enter_context(store)
            stack.enter_context(store.transaction())
            roster = MonitorRoster(settings, store)
            roster.open_all(None, "refuse", store.load)
            if roster.refusals:
                raise StateError("\n".join(roster.refusals.values()))
            channels = {name: roster.monitors[name].channel for name in specs}
        read = {name: (spool.source, *spool.samples()) for name, spool in spools.items() if spool.source}
        if start is not None:
            offset = min((float(samples.times[0]) for _, samples, _ in read.values()), default=start) - start
        found = _find_offsets(
            channels, {name: (each[1].times, each[2]) for name, each in read.items()}, offset
        )
        for name, (source, samples, _) in read.items():
            for stretch in compare(channels[name], samples, source, found[name], time.time()):
                packed = msgspec.msgpack.encode([name, stretch.pack()])
                staged.write(_LENGTH.pack(len(packed)) + packed)
        staged.flush()
    return found


def _find_offsets(
    channels: Mapping[str, SensorFeed], read: Mapping[str, tuple[Floats, Floats]], given: float | None
) -> dict[str, Comparison]:
    """The columns of a card have one clock, so one member's overlap serves those that have none."""
    found = {name: find_offset(channels[name], name, *columns, given) for name, columns in read.items()}
    if matched := [each.offset for each in found.values() if each.clock == "matched"]:
        common = sorted(matched)[len(matched) // 2]
        for name in [name for name, each in found.items() if each.clock == "unchecked"]:
            found[name] = find_offset(channels[name], name, *read[name], common)
    for name, each in found.items():
        if each.clock == "unchecked" and read[name][0][0] < YEAR_2000:
            raise FileError(
                f'the file has no dates, and no overlap with the record of member "{name}" shows when '
                "it begins; give --start"
            )
    return found


def merge_staged(station: SiteRunner, path: Path, now: float) -> Iterator[None]:
    """In steps. What the live stream has brought meanwhile is left out, so nothing counts twice."""
    with path.open("rb") as file:
        count = 0
        while header := file.read(_LENGTH.size):
            member, packed = msgspec.msgpack.decode(file.read(*_LENGTH.unpack(header)))
            station.release(member)
            channel = station.monitors[member].channel
            for part in list(_still_new(channel, Stretch.unpack(packed))):
                channel.timeline.dating.add_imported(part)
            station.collect(member, now)
            if (count := count + 1) % _STAGED_IN_A_STEP == 0:
                yield


def _still_new(channel: SensorFeed, whole: Stretch) -> Iterator[Stretch]:
    record = channel.record
    if (stretch := whole.between(record.state.sealed, ALWAYS)) is None:
        channel.note_missed(whole, counts=False)
        return
    if stretch.form == "whole":
        new = _lacking(channel, stretch, alignment.usual_step(stretch.samples.times))
        ahead = stretch.samples.times > record.end
        yield from (*_runs(stretch, new & ~ahead), *_runs(stretch, new & ahead))
        return
    free_from = NEVER
    for old in list(record.read(stretch.start, stretch.end)):
        times = old.samples.times
        if old.form == "whole" and not len(
            times := old.samples.between(stretch.start - 1e-3, stretch.end).times
        ):
            continue  # It lies in a hole.
        yield from filter(None, [stretch.between(free_from, times[0] - stretch.spacing / 2)])
        free_from = times[-1] + stretch.spacing / 2
    yield from filter(None, [stretch.between(free_from, ALWAYS)])
