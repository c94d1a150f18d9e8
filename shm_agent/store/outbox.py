"""What is still to be sent, kept in the same database and transaction as the counts.

The table has no index, since each index would cost the SD card more pages on every commit. Instead
the top bits of an id name a lane, so a lane is one range of the table, in the order of adding.
"""

import math
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Literal, NamedTuple

from shm_agent.store import thinning

Channel = Literal["influx", "mqtt", "notify"]

DEFAULT_CAP = 100e6
ROUTINE_ALERTS_CAP = 2e6
"""Bytes of routine MQTT alerts, about 5,000. Alerts keep their order, so a grave one waits behind these."""
SET_ASIDE_LIMIT = 10_000
"""How many refused routine points are kept. Older ones count as thinned. All else is kept."""

_LANE_BITS = 56
_ROUTINE_POINTS, _ROUTINE_ALERTS = 3, 4
_LANES: dict[Channel, tuple[int, ...]] = {
    "mqtt": (0, _ROUTINE_ALERTS),
    "notify": (1,),
    "influx": (2, _ROUTINE_POINTS),
}
_CHANNELS = {lane: channel for channel, lanes in _LANES.items() for lane in lanes}
_TIME = {
    _ROUTINE_POINTS: "substr(body, -21)",
    _ROUTINE_ALERTS: "CASE WHEN json_valid(body) THEN cast(json_extract(body, '$.time') * 1e9 AS INT) END",
}
"""SQL for a text that ends in an entry's time, in nanoseconds."""
_THIN_TO = 0.85
"""Thinning leaves this share of the cap, so that it runs rarely."""
_ASIDE = 1 << 62
"""Added to the id of an entry that is set aside, for its `number`. Format 1 counted from 1 instead."""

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


class OutboxEntry(NamedTuple):
    """One thing to send. No id is ever used twice."""

    id: int
    key: str
    body: str

    @property
    def lane(self) -> int:
        return self.id >> _LANE_BITS


class Refused(NamedTuple):
    """An entry that is set aside. Format 1 did not keep its id, and a negative one stands in."""

    channel: Channel
    entry: OutboxEntry
    reason: str


class OutboxTotals(NamedTuple):
    """The bytes now waiting, how many entries were ever thinned out, and how many are now set aside."""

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
        """Queue `body`. Only a routine entry may be thinned out, among the others of the series `key`."""
        lanes = _LANES[channel]
        if routine and len(lanes) == 1:
            raise ValueError("a notice to people cannot be routine")
        if channel == "influx" and not body:
            return
        lane = lanes[-1] if routine else lanes[0]
        if lane == _ROUTINE_ALERTS:  # The schema has no row for this lane.
            self._connection.execute("INSERT OR IGNORE INTO outbox_lanes (lane) VALUES (?)", (lane,))
        # A channel's lanes share one count, so that the low bits of their ids give the order of adding.
        self._connection.execute(
            "INSERT INTO outbox "
            "VALUES (? + (SELECT sum(added) + 1 FROM outbox_lanes WHERE lane IN (?, ?)), ?, ?, ?)",
            (lane << _LANE_BITS, lanes[0], lanes[-1], _size(key, body), key, body),
        )

    def peek(
        self, channel: Channel, limit: int, *, key: str | None = None, past: Mapping[int, int] | None = None
    ) -> list[OutboxEntry]:
        """The next entries, oldest first, but routine points behind all others.

        `past` gives, for any lane, an id up to which its entries are left out.
        """
        entries: list[OutboxEntry] = []
        # A routine alert carries a verdict too, and must not arrive after a newer one.
        in_order = channel == "mqtt"
        for lane in _LANES[channel]:
            first, last = _span(lane)
            rows = self._connection.execute(
                "SELECT id, key, body FROM outbox WHERE id > ? AND id <= ? AND key = coalesce(?, key) "
                "ORDER BY id LIMIT ?",
                ((past or {}).get(lane, first), last, key, limit if in_order else limit - len(entries)),
            )
            entries += map(OutboxEntry._make, rows)
        if in_order:
            entries.sort(key=lambda entry: entry.id % (1 << _LANE_BITS))
        return entries[:limit]

    def holds(self, entry_id: int) -> bool:
        return bool(self._connection.execute("SELECT 1 FROM outbox WHERE id = ?", (entry_id,)).fetchone())

    def remove(self, ids: Iterable[int]) -> None:
        """Forget entries that were delivered. An id that is already gone is ignored."""
        if rows := [(entry_id,) for entry_id in ids]:
            with self.transaction():
                self._connection.executemany("DELETE FROM outbox WHERE id = ?", rows)

    def amend(self, entry_id: int, body: str) -> None:
        """Give an entry another body in its old place, whether it waits or is set aside. "" removes it."""
        execute, numbers = self._connection.execute, (entry_id + _ASIDE, -entry_id)
        with self.transaction():
            row = execute("SELECT key FROM outbox WHERE id = ?", (entry_id,)).fetchone()
            if row:
                self.remove([entry_id])
                if body:
                    self._insert(OutboxEntry(entry_id, row[0], body))
            elif body:
                execute("UPDATE outbox_set_aside SET body = ? WHERE number IN (?, ?)", (body, *numbers))
            else:
                execute("DELETE FROM outbox_set_aside WHERE number IN (?, ?)", numbers)

    def withdraw(self, key: str, since: float, until: float = math.inf) -> None:
        """Drop a series' unsent routine points within these Unix times, lest they overwrite newer ones."""
        with self.transaction():
            for table, column, offset in (("outbox", "id", 0), ("outbox_set_aside", "number", _ASIDE)):
                rows = self._connection.execute(
                    f"SELECT {column}, {_TIME[_ROUTINE_POINTS]} FROM {table} "
                    f"WHERE {column} BETWEEN ? AND ? AND key = ?",
                    (*_span(_ROUTINE_POINTS, offset), key),
                )
                # Points bear whole microseconds.
                first, last = since * 1e6 - 0.6, until * 1e6 + 0.6
                stale = [(row,) for row, tail in rows if first <= (_time(tail) or 0) / 1e3 <= last]
                self._connection.executemany(f"DELETE FROM {table} WHERE {column} = ?", stale)

    def set_aside(self, ids: Iterable[int], reason: str) -> None:
        """Keep entries that were refused for good out of the way, until `resend` or `discard`."""
        if not (ids := list(ids)):
            return
        with self.transaction():
            self._connection.executemany(
                "INSERT INTO outbox_set_aside SELECT id + ?, key, body, ? FROM outbox WHERE id = ?",
                [(_ASIDE, reason, entry_id) for entry_id in ids],
            )
            self.remove(ids)
            surplus = self._connection.execute(
                "DELETE FROM outbox_set_aside WHERE number IN (SELECT number FROM outbox_set_aside "
                "WHERE number BETWEEN ? AND ? ORDER BY number DESC LIMIT -1 OFFSET ?)",
                (*_span(_ROUTINE_POINTS, _ASIDE), SET_ASIDE_LIMIT),
            )
            self._count_thinned(_ROUTINE_POINTS, surplus.rowcount)

    def refused(self, channel: Channel | None = None) -> list[Refused]:
        """What is set aside, in the order of adding for each lane."""
        lanes = _LANES[channel] if channel else _CHANNELS
        found = []
        for span in [(0, _ASIDE), *(_span(lane, _ASIDE) for lane in lanes)]:
            query = "SELECT * FROM outbox_set_aside WHERE number > ? AND number <= ? ORDER BY number"
            for number, key, body, reason in self._connection.execute(query, span):
                entry = OutboxEntry(number - _ASIDE if span[0] else -number, key, body)
                guess: Channel = "influx" if body.startswith("shm_") else "notify"
                found.append(Refused(_CHANNELS.get(entry.lane, guess), entry, reason))
        return [each for each in found if channel in (None, each.channel)]

    def set_aside_problem(self) -> str | None:
        """For the agent's health: that something is set aside, and what to do."""
        query = "SELECT reason FROM outbox_set_aside ORDER BY number LIMIT 1"
        if not (row := self._connection.execute(query).fetchone()):
            return None
        count = self.totals().set_aside
        return (
            f"{'1 message is' if count == 1 else f'{count:,} messages are'} set aside undelivered "
            f"({row[0]}); mend the cause and run `shm-agent outbox resend`"
        )

    def resend(self) -> int:
        """Put all that is set aside back in its old place in the queue, and return how many."""
        with self.transaction():
            for channel, entry, _ in self.refused():
                if entry.id > 0:
                    self._insert(entry)
                else:  # Of format 1's points, only the routine ones had a key.
                    routine = channel == "influx" and bool(entry.key)
                    self.add(channel, entry.body, key=entry.key, routine=routine)
            return self.discard()

    def discard(self) -> int:
        """Delete all that is set aside, and return how many."""
        with self.transaction():
            return self._connection.execute("DELETE FROM outbox_set_aside").rowcount

    def depth(self) -> dict[str, int]:
        """How many entries wait on each channel."""
        entries = dict(self._connection.execute("SELECT lane, entries FROM outbox_lanes").fetchall())
        return {channel: sum(entries.get(lane, 0) for lane in lanes) for channel, lanes in _LANES.items()}

    def totals(self) -> OutboxTotals:
        """Figures for the agent's health, cheap enough for every commit."""
        query = "SELECT sum(size), sum(thinned), (SELECT count(*) FROM outbox_set_aside) FROM outbox_lanes"
        return OutboxTotals(*self._connection.execute(query).fetchone())

    def thin(self, cap_bytes: float = DEFAULT_CAP) -> int:
        """Drop routine entries if the outbox is over its cap, and return how many."""
        sizes = dict(self._connection.execute("SELECT lane, size FROM outbox_lanes").fetchall())
        # Routine alerts have a share of their own, so that neither server's absence starves the other.
        alerts_cap = min(ROUTINE_ALERTS_CAP, cap_bytes / 2)
        dropped = self._thin_lane(_ROUTINE_ALERTS, sizes.get(_ROUTINE_ALERTS, 0), alerts_cap)
        size = self.totals().size if dropped else sum(sizes.values())
        return dropped + self._thin_lane(_ROUTINE_POINTS, size, cap_bytes)

    def _thin_lane(self, lane: int, size: int, cap_bytes: float) -> int:
        if size <= cap_bytes:
            return 0
        with self.transaction():
            rows = self._connection.execute(
                f"SELECT id, size, key, {_TIME[lane]} FROM outbox WHERE id BETWEEN ? AND ?", _span(lane)
            )
            timed = ((entry_id, length, key, _time(tail)) for entry_id, length, key, tail in rows)
            dropped = thinning.closest(timed, size - _THIN_TO * cap_bytes)
            self._drop_and_pack(dropped)
            self._count_thinned(lane, len(dropped))
        return len(dropped)

    def _count_thinned(self, lane: int, count: int) -> None:
        if count:
            query = "UPDATE outbox_lanes SET thinned = thinned + ? WHERE lane = ?"
            self._connection.execute(query, (count, lane))

    def _insert(self, entry: OutboxEntry) -> None:
        row = entry.id, _size(entry.key, entry.body), entry.key, entry.body
        self._connection.execute("INSERT INTO outbox VALUES (?, ?, ?, ?)", row)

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

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make several changes one, or join the transaction that is open."""
        if self._connection.in_transaction:
            yield
            return
        self._connection.execute("BEGIN IMMEDIATE")
        with self._connection:
            yield


def _span(lane: int, offset: int = 0) -> tuple[int, int]:
    """The bounds of a lane's ids. The lower one is never used."""
    return offset + (lane << _LANE_BITS), offset + (lane + 1 << _LANE_BITS) - 1


def _size(key: str, body: str) -> int:
    return len(body.encode()) + len(key.encode()) + _ROW_OVERHEAD


def _time(tail: object) -> int | None:
    try:
        return int(str(tail).rpartition(" ")[2])
    except ValueError:
        return None
