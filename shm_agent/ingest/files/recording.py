"""One or more files as one history: of a sensor, or of every member that they hold."""

import tempfile
from collections import Counter, deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Block, Floats
from shm_agent.ingest.files.columns import listing
from shm_agent.ingest.files.formats import open_table
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.places import place_of_one, places_of_members
from shm_agent.ingest.files.samples import SampleReader
from shm_agent.ingest.files.series import key_columns
from shm_agent.ingest.files.summary import LineCount, Summary
from shm_agent.ingest.files.timebase import is_off
from shm_agent.ingest.topic_settings import ChannelSettings
from shm_agent.ingest.vocabulary.words import fold

Blocks = dict[str, Block]
_BLOCKS_AHEAD = 2
_ONLY = ""


def open_recording(paths: Sequence[Path], options: ReadOptions) -> "Recording":
    """Settle the columns and the time base of every file before any is read through. Raises FileError."""
    return Recording(paths, options, None)


def open_site_recording(
    paths: Sequence[Path], options: ReadOptions, members: Mapping[str, ChannelSettings]
) -> "SiteRecording":
    """The same for every member, given by its id, whose `field` or id names a column or a series."""
    if options.column is not None or not (options.force_column is None or is_off(options.force_column)):
        raise FileError(
            "--column and --force-column fit one member only. Give --member, or set each one's field"
        )
    return SiteRecording(paths, options, members)


class _History:
    def __init__(
        self, paths: Sequence[Path], options: ReadOptions, members: Mapping[str, ChannelSettings] | None
    ) -> None:
        if not paths:
            raise FileError("no file was given")
        if options.rate is not None and not 1e-9 <= options.rate <= 1e9:
            raise FileError(
                f"--rate {options.rate} is not a sample rate. Give the samples a second, such as 200"
            )
        self._files = files = [_File(Path(path), options, members) for path in paths]
        self._sizes = [file.table.path.stat().st_size for file in files]
        self.summary = Summary([file.table.summary for file in files])
        self.found = [name for name in members or () if any(name in file.readers for file in files)]
        """The ids of the members that the files hold."""
        self.not_found = {name: why for name, why in files[0].absent.items() if name not in self.found}
        """For each of the others, the reason."""
        if members is not None:
            self.summary.members = {"found": self.found, "not_found": self.not_found}
        readers = [reader for file in files for reader in file.readers.values()]
        if not readers:
            reasons = [f"{name}: {why}" for name, why in self.not_found.items() if "bears its id" not in why]
            raise files[0].table.error(
                f"no column is named by a member's id or field{''.join(f' ({why})' for why in reasons[:1])}. "
                f"Give --member, or set each member's field to one of: {listing(files[0].table.columns)}"
            )
        self.absolute_time = all(reader.time_base == "dates" for reader in readers)
        seen = set()
        for file in files:
            if (path := file.table.path.resolve()) in seen and not self.absolute_time:
                file.table.summary.note("this file is given more than once, and is counted each time")
            seen.add(path)
        for name in self.found or [_ONLY]:
            _check_sequence([file for file in files if name in file.readers], name)

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        done = sum(file.table.progress * size for file, size in zip(self._files, self._sizes, strict=True))
        return done / sum(self._sizes)

    def _stretches(self) -> Iterator[Blocks]:
        last: dict[str, float | None] = {}
        for file in self._files:
            for name, reader in file.readers.items():
                after = last.get(name)
                if reader.time and reader.time.absolute and after is not None and reader.time.first <= after:
                    file.table.summary.note("it overlaps the file before it in time")
                reader.start(after)
            yield from _read_ahead(file.stretches())
            last |= {name: reader.last for name, reader in file.readers.items()}


class Recording(_History):
    """Iterating gives the samples in blocks, in constant memory."""

    def __iter__(self) -> Iterator[Block]:
        return (blocks[_ONLY] for blocks in self._stretches())


class SiteRecording(_History):
    """Iterating gives each stretch of rows as a block for each member that has samples in it."""

    def __iter__(self) -> Iterator[Blocks]:
        return self._stretches()


def _check_sequence(files: list["_File"], name: str) -> None:
    """One sensor's files must be of one kind, and in order."""
    for earlier, later in pairwise(files):
        first, second = earlier.readers[name], later.readers[name]
        if first.time_base != second.time_base:
            raise FileError(
                f"{earlier.table.path} has {first.time_base} but {later.table.path} has "
                f"{second.time_base}. Give --rate to join them by their order alone"
            )
        if fold(first.place.reading.name) != fold(second.place.reading.name):
            later.table.summary.note(f"the file before it gave {first.place.reading.label}")
    ordered = sorted(
        files, key=lambda file: t.first if (t := file.readers[name].time) and t.absolute else 0.0
    )
    if ordered != files:
        order = " ".join(str(file.table.path) for file in ordered)
        raise FileError(f"the files are not in order of time. Give them in this order: {order}")


class _File:
    """One file of a recording, with a reader for each sensor that is wanted from it."""

    def __init__(
        self, path: Path, options: ReadOptions, members: Mapping[str, ChannelSettings] | None
    ) -> None:
        each = {name: options.for_member(member) for name, member in (members or {}).items()}
        zones: set[str] = set()
        self.table = table = open_table(
            path,
            day_first=options.day_first,
            timezone=options.timezone,
            encoding=options.encoding,
            decimal=options.decimal,
            sheet=options.sheet,
        )
        keys, summary = key_columns(table), table.summary
        self.absent: dict[str, str] = {}
        if members is None:
            each, places = {_ONLY: options}, {_ONLY: place_of_one(table, options, keys)}
        else:
            places, self.absent = places_of_members(table, each, keys)
            summary.columns = {name: place.reading.label for name, place in places.items()}
            summary.columns |= {f"{name}, force": at.force.label for name, at in places.items() if at.force}
            zones = {each[name].timezone for name in places}
            table.use_timezone(min(zones, default="UTC"))
        keys = [key for key in keys if not any(key in (at.reading, at.force) for at in places.values())]
        self.readers = {name: SampleReader(table, each[name], place, keys) for name, place in places.items()}
        readers = self.readers.values()
        if len(zones) > 1 and any(reader.time and reader.time.as_dates for reader in readers):
            raise table.error("its members have different time zones. Give the file's own with --timezone")
        self._newest_first = any(reader.newest_first for reader in readers)
        if self._newest_first:
            summary.note("the rows are newest first, and are read from the last to the first")
        if options.rate is not None:
            summary.columns.pop("time", None)
        self._summarise()

    def _summarise(self) -> None:
        """The unit and the rate, where the sensors agree on them."""
        units = {reader.unit for reader in self.readers.values()}
        rates = {reader.step and float(f"{1 / reader.step:.7g}") for reader in self.readers.values()}
        self.table.summary.unit = units.pop() if len(units) == 1 else None
        self.table.summary.rate = rates.pop() if len(rates) == 1 else None

    def stretches(self) -> Generator[Blocks, None, None]:
        readers, summary = self.readers, self.table.summary
        if not readers:
            return
        stamps = {reader.stamps for reader in readers.values() if reader.stamps}
        uses = Counter(column for reader in readers.values() for column in reader.place.columns)
        uses.update(column for time in stamps for column in time.columns[time.as_dates :])
        numbers = list(uses)
        dates = list({time.column for time in stamps if time.as_dates})
        labels = list(dict.fromkeys(column for reader in readers.values() for column in reader.labels))
        chunks = self.table.read_rows(numbers, dates, labels)
        for chunk in _reversed(chunks) if self._newest_first else chunks:
            arrays = iter(chunk)
            cells, dated, texts = (dict(zip(each, arrays, strict=False)) for each in (numbers, dates, labels))
            times = {time: time.read(cells | dated if time.as_dates else cells) for time in stamps}
            blocks = {}
            for name, reader in readers.items():
                # A reader works in place, so it gets a copy of a column that another reads too.
                is_shared = not reader.place.selection and any(
                    uses[each] > 1 for each in reader.place.columns
                )
                own = {each: cells[each].copy() for each in reader.place.columns} if is_shared else cells
                if block := reader.block(own, times[reader.stamps] if reader.stamps else None, texts):
                    blocks[name] = block
            if blocks:
                yield blocks
        used = [reader.finish() for reader in readers.values()]
        if len(used) == 1 and (unused := summary.rows_used - used[0]) > 0:
            is_long = any(reader.place.selection for reader in readers.values())
            summary.skipped["another series" if is_long else "no time and no reading"] = LineCount(unused)
            summary.rows_used = used[0]
        self._summarise()


def _read_ahead(blocks: Generator[Blocks, None, None]) -> Iterator[Blocks]:
    """Parse the next block on another core while the caller counts this one."""
    with closing(blocks), ThreadPoolExecutor(1, "file reader") as reader:
        block = next(blocks, None)  # on this thread, because it may import numba
        coming = deque(reader.submit(next, blocks, None) for _ in range(_BLOCKS_AHEAD))
        while block is not None:
            yield block
            block = coming.popleft().result()
            coming.append(reader.submit(next, blocks, None))


def _reversed(chunks: Iterator[list[Floats]]) -> Iterator[list[Floats]]:
    """The rows from last to first, by way of a temporary file so that memory stays constant."""
    try:
        with tempfile.TemporaryFile() as spool:
            places = []
            for chunk in chunks:
                places.append(spool.tell())
                np.save(spool, np.stack(chunk)[:, ::-1])
            for place in reversed(places):
                spool.seek(place)
                yield list(np.load(spool))
    except OSError as error:
        raise FileError(
            f"cannot turn the rows round in a temporary file: {error}. Sort them oldest first, or set TMPDIR"
        ) from error
