"""National Instruments TDMS files."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Floats
from shm_agent.ingest.files import limits
from shm_agent.ingest.files.columns import Column, Kind, bare_unit, name_and_unit, printable
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.summary import FileSummary
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.files.workbook import ask_for_sheet, pick_sheet

_CHUNK_ROWS = 1 << 16
_KINDS = {"f": Kind.NUMBER, "i": Kind.NUMBER, "u": Kind.NUMBER, "M": Kind.DATE}


class TdmsTable(Table):
    """The channels of one group, scaled as the file says."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, [], FileSummary(str(path), "TDMS"), options)
        group = options.sheet
        with self._file() as file:
            names = [each.name for each in file.groups() if any(map(len, each.channels()))]
            if not names:
                raise self.error("has no channels with data. A .tdms_index file needs its .tdms file instead")
            if group is None and len(names) > 1:
                raise self.error(f"several groups hold data. {ask_for_sheet(names)}")
            self._group = names[0] if group is None else pick_sheet(path, names, group)
            channels = file[self._group].channels()
            if len(channels) > limits.COLUMNS:
                raise self.error(f"has more channels than the limit of {limits.COLUMNS}. Export fewer")
            for number, channel in enumerate(channels, 1):
                self._describe(channel, number)
        self.summary.format = f'TDMS, group "{printable(self._group)}"'

    def _describe(self, channel: Any, number: int) -> None:
        properties = channel.properties
        name, unit = name_and_unit(channel.name)
        stated = bare_unit(str(properties.get("unit_string") or properties.get("NI_UnitDescription") or ""))
        kind = _KINDS.get(channel.dtype.kind, Kind.TEXT) if len(channel) else Kind.EMPTY
        self.columns.append(Column(name, stated or unit, number, kind))
        self.lengths[number] = len(channel)
        step = properties.get("wf_increment")
        if isinstance(step, float | int) and 1e-12 < step < 1e12:
            self.steps[number] = float(step)

    def _chunks(
        self, numbers: Sequence[Column], dates: Sequence[Column], labels: Sequence[Column] | None
    ) -> Iterator[list[Floats]]:
        with self._file() as file:
            group = file[self._group].channels()
            channels = [group[column.number - 1] for column in (*numbers, *dates, *(labels or ()))]
            rows = len(channels[0]) if labels is None else max(map(len, channels))
            if max(map(len, channels)) > self.path.stat().st_size:
                raise self.error("states more samples than it has room for. Copy it again")
            for start in range(0, rows, _CHUNK_ROWS):
                count = min(_CHUNK_ROWS, rows - start)
                self.progress = (start + count) / rows
                yield [_floats(channel, start, count) for channel in channels]

    @contextmanager
    def _file(self) -> Iterator[Any]:
        from nptdms import TdmsFile
        from nptdms.log import log_manager

        log_manager.set_level(logging.CRITICAL)
        try:
            with self.path.open("rb") as stream, TdmsFile.open(stream) as file:
                if file.file_status.incomplete_final_segment:
                    self.summary.note("the file was cut short while it was written; its whole part is read")
                yield file
        except FileError:
            raise
        except Exception as error:  # npTDMS raises whatever its parsing runs into
            raise self.error(
                f"is not a readable TDMS file ({printable(str(error))[:200]}). Copy or export it again"
            ) from error


@np.errstate(all="ignore")
def _floats(channel: Any, start: int, count: int) -> Floats:
    """`count` values of a channel, with NaN past its end."""
    values = np.full(count, np.nan)
    if start < len(channel) and channel.dtype.kind in _KINDS:
        data = channel.read_data(start, count)
        if data.dtype.kind == "M":
            data = (data - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        values[: len(data)] = data
        values[np.isinf(values)] = np.nan
    return values
