"""The samples of each event, under a cap on their total size."""

import sqlite3
import struct
import zlib
from collections.abc import Sequence
from contextlib import closing
from itertools import groupby
from operator import itemgetter

import numpy as np

from shm_agent.common.records import Changes, Event, Waveform
from shm_agent.common.samples import Floats

_CHUNK_OVERHEAD = 32
_HEADER = struct.Struct("<B?6xdd")
ROUTINE_KEPT = 20
"""For each member: the routine events whose waveforms are kept."""
_EVEN = 1e-6  # seconds


def _table(parts: Sequence[Waveform]) -> Floats:
    """Rows of times, deformations and, if any part has them, forces."""
    columns = [[part.times for part in parts], [part.deformation for part in parts]]
    if any(part.force is not None for part in parts):
        columns.append(
            [np.full(len(part.times), np.nan) if part.force is None else part.force for part in parts]
        )
    return np.array([np.concatenate(column) for column in columns], "<f8")


def _waveform(table: Floats) -> Waveform:
    return Waveform(table[0], table[1], table[2] if len(table) > 2 else None)


def _encode(table: Floats) -> bytes:
    """The number of columns, the first and last time, and the columns. Evenly spaced times are left out."""
    times = table[0]
    even = bool(np.abs(times - np.linspace(times[0], times[-1], len(times))).max() < _EVEN)
    header = _HEADER.pack(len(table), even, times[0], times[-1])
    # Stored and not deflated: noise hardly shrinks, an earthquake is no time to spend on it, and zlib's
    # frame still gives a checksum.
    return zlib.compress(header + table[even:].tobytes(), 0)


def _decode(blob: bytes) -> Waveform:
    try:
        plain = zlib.decompress(blob)
    except zlib.error as error:
        raise sqlite3.DatabaseError(f"a waveform fails its checksum: {error}") from None
    columns, even, first, last = _HEADER.unpack_from(plain)
    table = np.frombuffer(plain, "<f8", offset=_HEADER.size).reshape(columns - even, -1)
    return _waveform(np.vstack((np.linspace(first, last, table.shape[1]), table)) if even else table)


class Waveforms:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def add(self, member: str, changes: Changes, events: Sequence[Event]) -> None:
        """`events` are those that have changed."""
        run = self._connection.execute
        for event in changes.redrawn:
            self._delete(
                run("SELECT id FROM waveforms WHERE member = ? AND event = ?", (member, event)).fetchall()
            )
        for event, parts in groupby(changes.waveforms, itemgetter(0)):
            run("INSERT OR IGNORE INTO waveforms (member, event) VALUES (?, ?)", (member, event))
            blob = _encode(_table([part for _, part in parts]))
            growing = (
                "UPDATE waveforms SET size = size + ? WHERE member = ? AND event = ? AND NOT cut RETURNING id"
            )
            for (waveform,) in run(growing, (len(blob) + _CHUNK_OVERHEAD, member, event)).fetchall():
                run("INSERT INTO waveform_chunks VALUES (?, ?)", (waveform, blob))
        for each in events:
            run(
                "UPDATE waveforms SET damage = ?, span = ?, open = ?, routine = ? "
                "WHERE member = ? AND event = ?",
                (each.damage_added, each.highest - each.lowest, each.open, each.routine, member, each.number),
            )
        if any(each.routine for each in events):
            older = (
                "SELECT id FROM waveforms WHERE member = ? AND routine ORDER BY event DESC LIMIT -1 OFFSET ?"
            )
            self._delete(run(older, (member, ROUTINE_KEPT)).fetchall())

    def _delete(self, waveforms: list[tuple[int]]) -> None:
        self._connection.executemany("DELETE FROM waveform_chunks WHERE waveform = ?", waveforms)
        self._connection.executemany("DELETE FROM waveforms WHERE id = ?", waveforms)

    def keep_under(self, cap: float) -> None:
        """Delete the waveforms of the smallest events first. Their records stay.

        An open event has yet to show its size. It displaces only smaller ones, and is cut short if the
        open events alone overfill the cap.
        """
        run = self._connection.execute
        (total,) = run("SELECT size FROM waveform_total").fetchone()
        growing, doomed = 0, []
        with closing(run("SELECT id, size, open FROM waveforms ORDER BY damage, span, id")) as smallest_first:
            while total > cap and (row := smallest_first.fetchone()):
                waveform, size, is_open = row
                total -= size
                if is_open:
                    growing += size
                else:
                    doomed.append((waveform,))
        self._delete(doomed)
        if growing > cap:
            run("UPDATE waveforms SET cut = 1 WHERE open")

    def load(self, member: str, event: int) -> Waveform | None:
        rows = self._connection.execute(
            "SELECT samples FROM waveforms JOIN waveform_chunks ON waveform = id "
            "WHERE member = ? AND event = ? ORDER BY waveform_chunks.rowid",
            (member, event),
        )
        parts = [_decode(blob) for (blob,) in rows]
        return _waveform(_table(parts)) if parts else None

    def rescale(self, member: str, events: Sequence[int], deformation: float, force: float) -> None:
        run = self._connection.execute
        chunks = "SELECT waveform_chunks.rowid FROM waveforms JOIN waveform_chunks ON waveform = id"
        for event in events:
            for (row,) in run(f"{chunks} WHERE member = ? AND event = ?", (member, event)).fetchall():
                (blob,) = run("SELECT samples FROM waveform_chunks WHERE rowid = ?", (row,)).fetchone()
                table = _table([_decode(blob)])
                table[1] *= deformation
                table[2:] *= force
                run("UPDATE waveform_chunks SET samples = ? WHERE rowid = ?", (_encode(table), row))
