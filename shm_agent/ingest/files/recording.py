"""One or more files as one history: of a sensor, or of every member that they hold."""

import re
import shlex
import tempfile
from collections import Counter, deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Block, Floats
from shm_agent.ingest.files.cells import STARTS_WITH_VALUE
from shm_agent.ingest.files.columns import listing
from shm_agent.ingest.files.delimited import OTHER_TABLE
from shm_agent.ingest.files.formats import open_source, open_table
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.places import place_of_one, places_of_members
from shm_agent.ingest.files.rows import COMMENTED_OUT
from shm_agent.ingest.files.samples import SampleReader
from shm_agent.ingest.files.series import key_columns
from shm_agent.ingest.files.source import LayoutError
from shm_agent.ingest.files.summary import FileSummary, LineCount, Summary
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.files.timebase import is_off
from shm_agent.ingest.topic_settings import ChannelSettings
from shm_agent.ingest.vocabulary.dates import DAY, UNSET_TIMES
from shm_agent.ingest.vocabulary.words import fold, is_a
from shm_agent.ingest.zones import parse_timezone

Blocks = dict[str, Block]
_BLOCKS_AHEAD = 2
_ONLY = ""
_OF_ONE_SENSOR: dict[str, Any] = dict.fromkeys(
    ("column", "force_column", "unit", "force_unit", "series", "field", "force_field", "member", "layout")
)
_PLAIN_ZONE = re.compile(r"\w+/[\w/-]+|(UTC|GMT)?([-+]\d\d?(:\d\d)?|[-+]\d{4})?")
"""Not CET, which may or may not follow summer time, and not -300, which may be minutes."""
_STRAY_SHARE, _STRAY_LINES = 0.1, 50  # A file is no one table if both of these are passed.
_UNREAD_AT_END = 10  # So many unreadable rows at a file's end may be the rest of the recording.
_COMMENTED_ROWS = 10  # So many may hold a whole earthquake.


def open_recording(paths: Sequence[Path], options: ReadOptions) -> "Recording":
    """Settle the columns and the time base of every file before any is read through. Raises FileError."""
    return Recording(paths, options, None)


def open_site_recording(
    paths: Sequence[Path],
    options: ReadOptions,
    members: Mapping[str, ChannelSettings],
    layouts: Mapping[str, ReadOptions] | None = None,
) -> "SiteRecording":
    """The same for every member whose `field`, id or own options in `layouts` name a column or a series."""
    if options.column is not None or not (options.force_column is None or is_off(options.force_column)):
        raise FileError(
            "--column and --force-column, or those of --layout, fit one member only. "
            "Give --member, or set each one's field"
        )
    each = {name: (layouts or {}).get(name, options).for_member(member) for name, member in members.items()}
    return SiteRecording(paths, options, each)


class _History:
    def __init__(
        self, paths: Sequence[Path], options: ReadOptions, members: Mapping[str, ReadOptions] | None
    ) -> None:
        if not paths:
            raise FileError("no file was given")
        if options.rate is not None and not 1e-9 <= options.rate <= 1e9:
            raise FileError(
                f"--rate {options.rate} is not a sample rate. Give the samples a second, such as 200"
            )
        files, empty = _open_all([Path(path) for path in paths], options, members)
        self.files = files
        self._sizes = [file.table.path.stat().st_size for file in files]
        self.summary = Summary([file.table.summary for file in files] + empty)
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
        done = sum(file.table.progress * size for file, size in zip(self.files, self._sizes, strict=True))
        return done / sum(self._sizes)

    def _stretches(self) -> Iterator[Blocks]:
        earlier: dict[str, SampleReader] = {}
        for file in self.files:
            with _with_the_way_out(file.table.path, file.table.options):
                for name, reader in file.readers.items():
                    reader.start(earlier.get(name))
                yield from _read_ahead(file.stretches())
            earlier |= {name: reader for name, reader in file.readers.items() if reader.last is not None}


class Recording(_History):
    """Iterating gives the samples in blocks, in constant memory."""

    def __iter__(self) -> Iterator[Block]:
        return (blocks[_ONLY] for blocks in self._stretches())


class SiteRecording(_History):
    """Iterating gives each stretch of rows as a block for each member that has samples in it."""

    def __iter__(self) -> Iterator[Blocks]:
        return self._stretches()


@contextmanager
def _with_the_way_out(path: Path, options: ReadOptions) -> Iterator[None]:
    try:
        yield
    except LayoutError as error:
        words = ["shm-agent", "layout", path, *(["--layout", options.layout] if options.layout else [])]
        raise LayoutError(f"{error}.\nTo see how it is read, run: {shlex.join(map(str, words))}") from None


def _open_all(
    paths: Sequence[Path], options: ReadOptions, members: Mapping[str, ReadOptions] | None
) -> tuple[list["_File"], list[FileSummary]]:
    """A file that holds no more lines than the others' header is empty, and stops nothing."""
    opened: list[_File | LayoutError] = []
    for path in paths:
        try:
            with _with_the_way_out(path, options):
                opened.append(_open(path, options, members))
        except LayoutError as error:
            opened.append(error)
    read = [each for each in opened if isinstance(each, _File)]
    is_timed = any(each.has_times for each in read)
    files, empty = [], []
    for path, each in zip(paths, opened, strict=True):
        # The numbers in a preamble may have passed for a table, though not for one with times.
        is_odd = isinstance(each, LayoutError) or each.has_times < is_timed
        if is_odd and any(_is_within_header(path, other.table) for other in read):
            empty.append(FileSummary(str(path), "empty", notices=["it holds no rows"]))
        elif isinstance(each, LayoutError):
            raise each
        else:
            files.append(each)
    return files, empty


def _is_within_header(path: Path, other: Table) -> bool:
    """Whether a file has no more lines, and no more of numbers, than another has down to its first row."""
    with suppress(FileError):
        lines = open_source(path, encoding=other.options.encoding, sheet=other.options.sheet).head()
        figures = sum(bool(STARTS_WITH_VALUE.match(line)) for line in lines)
        return len(lines) <= (other.layout.first_row or 1) and figures <= other.figures_above + 1
    return False


def _open(path: Path, options: ReadOptions, members: Mapping[str, ReadOptions] | None) -> "_File":
    """By the one layout of the members that the file fits, or else for those who have none."""
    own = {name: each for name, each in (members or {}).items() if each.layout != options.layout}
    plain = members and {name: each for name, each in members.items() if name not in own}
    loggers: dict[ReadOptions, list[str]] = {}
    for name, each in own.items():
        loggers.setdefault(replace(each, **_OF_ONE_SENSOR), []).append(name)
    fitting, misfits = [], dict[str, LayoutError]()
    for names in loggers.values():
        try:
            file = _File(path, own[names[0]], {**(plain or {}), **{name: own[name] for name in names}})
            fitting += [file] if file.readers.keys() & names else []
        except LayoutError as error:
            misfits |= dict.fromkeys(names, error)
    if len(fitting) > 1:
        raise FileError(f"{path}: fits the layouts of several loggers. Give --member")
    if misfits and not (fitting or plain):
        raise next(iter(misfits.values()))
    file = fitting[0] if fitting else _File(path, options, plain)
    file.absent |= {name: f"its layout does not fit: {why}" for name, why in misfits.items()}
    return file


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
    units = {unit for file in files if (unit := file.readers[name].unit) and is_a("length", unit)}
    for file in files:
        file.readers[name].mentioned |= units
    firsts = {file: time.first for file in files if (time := file.readers[name].time) and time.absolute}
    # A clock that has lost its date tells nothing about the order.
    dated = [file for file, first in firsts.items() if all(abs(first - unset) > DAY for unset in UNSET_TIMES)]
    if (ordered := sorted(dated, key=firsts.__getitem__)) != dated:
        order = " ".join(str(file.table.path) for file in ordered)
        raise FileError(f"the files are not in order of time. Give them in this order: {order}")


def _take_its_zone(table: Table, *, is_given: bool) -> str | None:
    """The zone that a file states wins over the member's. Gives it back if it is not understood."""
    if table.zone is None or is_given:
        return None
    with suppress(ValueError):
        if _PLAIN_ZONE.fullmatch(table.zone) and parse_timezone(table.zone):
            table.use_timezone(table.zone)
            return None
    return None if table.options.has_timezone else table.zone


class _File:
    """One file of a recording, with a reader for each sensor that is wanted from it."""

    def __init__(self, path: Path, options: ReadOptions, members: Mapping[str, ReadOptions] | None) -> None:
        each, zones = members or {}, set[str]()
        is_given = options.insists_on_timezone if options.member else options.has_timezone
        self.table = table = open_table(path, options)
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
        unknown_zone = _take_its_zone(table, is_given=is_given)
        keys = [key for key in keys if not any(key in (at.reading, at.force) for at in places.values())]
        self.readers = {name: SampleReader(table, each[name], place, keys) for name, place in places.items()}
        readers = self.readers.values()
        self.has_times = any(reader.time for reader in readers)
        has_dates = any(reader.time and reader.time.as_dates for reader in readers)
        if has_dates and unknown_zone:
            table.doubt("timezone", f'it states the time zone "{unknown_zone[:40]}", which is not understood')
        if has_dates and len(zones) > 1:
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

    def _check_end(self) -> None:
        """What lies below the last sample must not be the rest of the recording, since no gap would show."""
        table, summary = self.table, self.table.summary
        remedy = "A layout can end the data above them, with last_row or ends_before"
        dropped = max(reader.dropped_at_end for reader in self.readers.values())
        for reason, tally in summary.unreadable.items():
            if tally.lines and min(dropped, tally.count) >= _UNREAD_AT_END:
                raise table.error(f"its last {dropped} rows cannot be read; {reason}: {tally}. {remedy}")
        if table.has_rival and (tally := summary.skipped[OTHER_TABLE]).count > _STRAY_LINES:
            raise table.error(
                f"a second table has a column of the same name, in these lines: {tally}. {remedy}"
            )

    def _check_extent(self) -> None:
        """Nearly every line must belong to the table, and the rows must be as many as the header states."""
        table, summary, rows = self.table, self.table.summary, self.table.summary.rows_used
        tallies = summary.skipped | summary.unreadable
        if (hidden := tallies.get(COMMENTED_OUT)) and hidden.count >= _COMMENTED_ROWS:
            raise table.error(
                f"rows of data are commented out: {hidden}. Take their marks away, or leave them out with "
                'a layout that has ignore = "#"'
            )
        reasons = (OTHER_TABLE, "text", "too many or too few cells")
        strays = sum(tallies[reason].count for reason in reasons if reason in tallies)
        problem = None
        if table.is_second:
            problem = f"another table stands above the one that begins on line {table.layout.first_row}"
        elif strays > max(_STRAY_LINES, _STRAY_SHARE * (rows + strays)):
            problem = f"{strays} of its lines do not belong to the table, which has {rows} rows"
        elif table.count and abs(rows - table.count) > 1 and "repeated header" not in tallies:
            problem = f"the header states {table.count} values, but the file holds {rows}"
        if problem and table.options.first_row:
            summary.note(problem)
        elif problem:
            table.doubt("first_row", problem)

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
        ordered = _reversed(chunks) if self._newest_first else chunks
        for time in (time for time in stamps if time.tick):
            at = len(numbers) + dates.index(time.column) if time.as_dates else numbers.index(time.column)
            ordered = _in_whole_ticks(ordered, at)
        for chunk in ordered:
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
                blocks[name] = reader.blocks(own, times[reader.stamps] if reader.stamps else None, texts)
            for parts in zip_longest(*blocks.values()):
                yield {name: block for name, block in zip(blocks, parts, strict=True) if block}
        self._check_extent()
        self._check_end()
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


def _in_whole_ticks(chunks: Iterator[list[Floats]], stamps: int) -> Iterator[list[Floats]]:
    """The same rows, in chunks that do not end among rows with one value in the array at `stamps`."""
    held = next(chunks, [])
    for chunk in chunks:
        changes = np.flatnonzero(np.diff(held[stamps]))
        cut = changes[-1] + 1 if len(changes) else len(held[stamps]) * (len(held[stamps]) > 100_000)
        if cut:
            yield [each[:cut] for each in held]
        held = [np.concatenate([each[cut:], more]) for each, more in zip(held, chunk, strict=True)]
    yield from [held] if held else []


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
