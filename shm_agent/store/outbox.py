"""What is still to be sent, kept in the same database and transaction as the counts.

The table has no index, since each index would cost the SD card more pages on every commit. Instead
the top bits of an id name a lane, so a lane is one range of the table, in the order of adding.
"""

import sqlite3
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

Channel = Literal["influx", "mqtt", "notify"]

SET_ASIDE_LIMIT = 1000
"""How many refused entries are kept. Older ones are only counted."""

_LANE_BITS = 56
# Routine points come last: they sort behind events and alerts, and append to the end of the table.
_LANES: dict[Channel, range] = {"mqtt": range(1), "notify": range(1, 2), "influx": range(2, 4)}
_ROUTINE = 3
_THIN_TO = 0.85
"""Thinning leaves this share of the cap, so that it runs rarely."""

SCHEMA = f"""
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY,
    size INTEGER NOT NULL,
    key TEXT NOT NULL,
    body TEXT NOT NULL
);
CREATE TABLE outbox_lanes (
    lane INTEGER PRIMARY KEY,
    added INTEGER NOT NULL DEFAULT 0,
    entries INTEGER NOT NULL DEFAULT 0,
    size INTEGER NOT NULL DEFAULT 0,
    thinned INTEGER NOT NULL DEFAULT 0
);
INSERT INTO outbox_lanes (lane) VALUES (0), (1), (2), (3);
CREATE TABLE outbox_set_aside (
    number INTEGER PRIMARY KEY,
    key TEXT NOT NULL,
    body TEXT NOT NULL,
    reason TEXT NOT NULL
);
CREATE TRIGGER outbox_added AFTER INSERT ON outbox BEGIN
    UPDATE outbox_lanes SET added = added + 1, entries = entries + 1, size = size + new.size
    WHERE lane = new.id >> {_LANE_BITS};
END;
CREATE TRIGGER outbox_removed AFTER DELETE ON outbox BEGIN
    UPDATE outbox_lanes SET entries = entries - 1, size = size - old.size
    WHERE lane = old.id >> {_LANE_BITS};
END;
"""
_ROW_OVERHEAD = 24
"""Bytes that SQLite spends on a row beside its text."""


class Entry(NamedTuple):
    """One thing to send. No id is ever used twice."""

    id: int
    key: str
    body: str


class Totals(NamedTuple):
    """The bytes now waiting, and how many entries were ever thinned out or set aside."""

    size: int
    thinned: int
    set_aside: int


class Outbox:
    """The queues of all channels, on one connection in autocommit mode.

    A change joins the caller's open transaction, or else is a transaction of its own.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        # Triggers need statement journals. On disk, those of thinning would quadruple a day's writes.
        connection.execute("PRAGMA temp_store = MEMORY")

    def add(self, channel: Channel, body: str, *, key: str = "", routine: bool = False) -> None:
        """Queue `body`. A routine point of the series `key` is sent last and may be thinned out."""
        if routine and channel != "influx":
            raise ValueError("only InfluxDB points can be routine")
        if channel == "influx" and not body:
            return
        lane = _ROUTINE if routine else _LANES[channel].start
        size = len(body.encode()) + len(key.encode()) + _ROW_OVERHEAD
        self._connection.execute(
            "INSERT INTO outbox VALUES (? + (SELECT added + 1 FROM outbox_lanes WHERE lane = ?), ?, ?, ?)",
            (lane << _LANE_BITS, lane, size, key, body),
        )

    def peek(self, channel: Channel, limit: int, *, key: str | None = None, after: int = 0) -> list[Entry]:
        """The next entries with an id above `after`: oldest first, but routine points behind all others."""
        lanes = _LANES[channel]
        rows = self._connection.execute(
            "SELECT id, key, body FROM outbox WHERE id > ? AND id < ? AND key = coalesce(?, key) "
            "ORDER BY id LIMIT ?",
            (max(after, lanes.start << _LANE_BITS), lanes.stop << _LANE_BITS, key, limit),
        )
        return [Entry(*row) for row in rows]

    def keys(self, channel: Channel) -> set[str]:
        """The keys that have entries waiting. This reads the whole channel."""
        lanes = _LANES[channel]
        rows = self._connection.execute(
            "SELECT DISTINCT key FROM outbox WHERE id > ? AND id < ?",
            (lanes.start << _LANE_BITS, lanes.stop << _LANE_BITS),
        )
        return {key for (key,) in rows}

    def remove(self, ids: Iterable[int]) -> None:
        """Forget entries that were delivered. An id that is already gone is ignored."""
        if rows := [(entry_id,) for entry_id in ids]:
            with self.transaction():
                self._connection.executemany("DELETE FROM outbox WHERE id = ?", rows)

    def set_aside(self, ids: Iterable[int], reason: str) -> None:
        """Move entries that can never be delivered to the table `outbox_set_aside`."""
        if not (ids := list(ids)):
            return
        with self.transaction():
            self._connection.executemany(
                "INSERT INTO outbox_set_aside (key, body, reason) "
                "SELECT key, body, ? FROM outbox WHERE id = ?",
                [(reason, entry_id) for entry_id in ids],
            )
            self.remove(ids)
            self._connection.execute(
                "DELETE FROM outbox_set_aside WHERE number <= (SELECT max(number) FROM outbox_set_aside) - ?",
                (SET_ASIDE_LIMIT,),
            )

    def depth(self) -> dict[str, int]:
        """How many entries wait on each channel."""
        entries = dict(self._connection.execute("SELECT lane, entries FROM outbox_lanes").fetchall())
        return {channel: sum(entries[lane] for lane in lanes) for channel, lanes in _LANES.items()}

    def totals(self) -> Totals:
        """Figures for the agent's health, as cheap as `depth`."""
        query = (
            "SELECT sum(size), sum(thinned), (SELECT coalesce(max(number), 0) FROM outbox_set_aside) "
            "FROM outbox_lanes"
        )
        return Totals(*self._connection.execute(query).fetchone())

    def thin(self, cap_bytes: float) -> int:
        """Drop routine points if the outbox is over its cap, and return how many.

        The points that stand closest to their successor go first, the oldest among equals. So a long
        outage ends up evenly spaced, and a stretch that is already thin is not rewritten.
        """
        size = self.totals().size
        if size <= cap_bytes:
            return 0
        excess = size - _THIN_TO * cap_bytes
        with self.transaction():
            dropped = []
            for _, (ids, sizes) in sorted(self._routine_by_spacing().items()):
                for entry_id, entry_size in zip(ids, sizes, strict=True):
                    if excess <= 0:
                        break
                    excess -= entry_size
                    dropped.append(entry_id)
            if dropped:
                self._drop_and_pack(dropped)
                self._connection.execute(
                    "UPDATE outbox_lanes SET thinned = thinned + ? WHERE lane = ?", (len(dropped), _ROUTINE)
                )
        return len(dropped)

    def _drop_and_pack(self, ids: list[int]) -> None:
        """Write thinned stretches anew. Plain deletes leave half-empty pages, and a file twice the cap."""
        dropped = set(ids)
        last = 0
        for first in sorted(ids):
            if first > last:
                query = "SELECT id, size, key, body FROM outbox WHERE id >= ? ORDER BY id LIMIT 1000"
                rows = self._connection.execute(query, (first,)).fetchall()
                last = rows[-1][0]
                self._connection.execute("DELETE FROM outbox WHERE id BETWEEN ? AND ?", (first, last))
                kept = (row for row in rows if row[0] not in dropped)
                self._connection.executemany("INSERT INTO outbox VALUES (?, ?, ?, ?)", kept)

    def _routine_by_spacing(self) -> dict[int, tuple["array[int]", "array[int]"]]:
        """Ids and sizes of all routine points but the newest of each series, by spacing.

        A point has spacing n if it shares a slot of 2^n nanoseconds, and none smaller, with its successor.
        Dropping all spacings up to n leaves the last point of each such slot.
        """
        groups: dict[int, tuple[array[int], array[int]]] = {}
        newest: dict[str, tuple[int, int, int]] = {}
        seen: Counter[str] = Counter()
        rows = self._connection.execute(
            "SELECT id, size, key, substr(body, -21) FROM outbox WHERE id > ?", (_ROUTINE << _LANE_BITS,)
        )
        for entry_id, size, series, tail in rows:
            try:
                time = int(tail.rpartition(" ")[2])
            except ValueError:  # A line without a time: its place in the series stands in.
                time = seen[series] = seen[series] + 1
            if series in newest:
                previous_id, previous_size, previous_time = newest[series]
                spacing = (time ^ previous_time).bit_length()
                if spacing not in groups:
                    groups[spacing] = array("q"), array("i")
                groups[spacing][0].append(previous_id)
                groups[spacing][1].append(previous_size)
            newest[series] = entry_id, size, time
        return groups

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make several changes one, or join the transaction that is open."""
        if self._connection.in_transaction:
            yield
            return
        self._connection.execute("BEGIN IMMEDIATE")
        with self._connection:
            yield
