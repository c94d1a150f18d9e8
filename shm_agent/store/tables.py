"""The tables behind a member's shelves: its record, its events and its faults, each by time."""

from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from typing import Any, Generic

import msgspec

from shm_agent.common.records import Event, Fault
from shm_agent.common.shelf import Item
from shm_agent.store.database import pack, unpack
from shm_agent.store.store import Store

FAULTS_KEPT = 5000
"""For each member. Those that are not sealed, are long, or lie near an event are kept beside these."""
_NEAR = 60.0
_NOTABLE = "(end - start > 60 OR kind = 'oversize' OR (kind = 'gap' AND value IS NOT NULL))"


class RecordTable(Generic[Item]):
    """Items of one kind that do not overlap, unless they `may_overlap`. `member` is "" for the site's own."""

    def __init__(
        self,
        store: Store,
        member: str,
        kind: str,
        decode: Callable[[Any], Item],
        encode: Callable[[Item], Any] = lambda item: item,
        may_overlap: bool = False,
    ) -> None:
        self._store, self._whose, self._decode, self._encode = store, (member, kind), decode, encode
        self._may_overlap = may_overlap

    def forwards(self, start: float, end: float) -> Iterator[Item]:
        rows = self._store.connection.execute(
            "SELECT start, body FROM record WHERE member = ? AND kind = ? AND end >= ? AND start <= ? "
            "ORDER BY end, start, number",
            (*self._whose, start, end if self._may_overlap else 1e308),
        )
        return (self._decode(unpack(body)) for _, body in takewhile(lambda row: row[0] <= end, rows))

    def backwards(self, end: float) -> Iterator[Item]:
        rows = self._store.connection.execute(
            "SELECT body FROM record WHERE member = ? AND kind = ? AND end <= ? "
            "ORDER BY end DESC, start DESC, number DESC",
            (*self._whose, end),
        )
        return (self._decode(unpack(body)) for (body,) in rows)

    def write(self, items: Iterable[Item], dropped: Iterable[int]) -> None:
        run, whose = self._store.connection.executemany, self._whose
        run("DELETE FROM record WHERE member = ? AND kind = ? AND number = ?", ((*whose, n) for n in dropped))
        rows = ((*whose, item.number, item.start, item.end, pack(self._encode(item))) for item in items)
        run("INSERT OR REPLACE INTO record VALUES (?, ?, ?, ?, ?, ?)", rows)


class _MemberTable(Generic[Item]):
    _NAME = _COLUMNS = ""

    def __init__(self, store: Store, member: str) -> None:
        self._store, self._member = store, member

    def forwards(self, start: float, end: float) -> Iterator[Item]:
        return self._select("end >= ? AND start <= ? ORDER BY end", start, end)

    def backwards(self, end: float) -> Iterator[Item]:
        return self._select("end <= ? ORDER BY end DESC", end)

    def _select(self, clause: str, *values: float) -> Iterator[Item]:
        table = f"{self._NAME} INDEXED BY {self._NAME}_by_time"
        query = f"SELECT {self._COLUMNS} FROM {table} WHERE member = ? AND {clause}"
        return map(self._item, self._store.connection.execute(query, (self._member, *values)))

    def _item(self, row: tuple[Any, ...]) -> Item:
        raise NotImplementedError

    def _drop(self, numbers: Iterable[int]) -> None:
        query = f"DELETE FROM {self._NAME} WHERE member = ? AND number = ?"
        self._store.connection.executemany(query, ((self._member, number) for number in numbers))


class EventTable(_MemberTable[Event]):
    _NAME, _COLUMNS = "events", "record"

    def _item(self, row: tuple[Any, ...]) -> Event:
        return msgspec.json.decode(row[0], type=Event)

    def write(self, items: Iterable[Event], dropped: Iterable[int]) -> None:
        run = self._store.connection.execute
        self._drop(dropped)
        for event in items:
            record = msgspec.json.encode(event).decode()
            row = self._member, event.number, event.installation, record, event.start, event.end
            run("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?)", row)
            if event.faults and not event.routine:
                run(
                    "UPDATE faults INDEXED BY faults_by_time SET in_event = 1 "
                    "WHERE member = ? AND end >= ? AND start <= ? AND NOT in_event",
                    (self._member, event.start - _NEAR, event.end + _NEAR),
                )


class FaultTable(_MemberTable[Fault]):
    _NAME, _COLUMNS = "faults", "number, kind, start, end, dropped, value, installation"

    def _item(self, row: tuple[Any, ...]) -> Fault:
        return Fault(*row)

    def write(self, items: Iterable[Fault], dropped: Iterable[int]) -> None:
        self._drop(dropped)
        self._store.connection.executemany(
            "INSERT INTO faults VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0) "
            "ON CONFLICT DO UPDATE SET kind = excluded.kind, start = excluded.start, end = excluded.end, "
            "dropped = excluded.dropped, value = excluded.value, installation = excluded.installation",
            [(self._member, *msgspec.structs.astuple(fault)) for fault in items],
        )

    def notable(self) -> Iterator[Fault]:
        """At the least, all that concern the site."""
        return self._select(_NOTABLE)

    def thin(self, sealed_until: float) -> None:
        self._store.connection.execute(
            f"DELETE FROM faults WHERE member = ?1 AND end <= ?2 AND NOT in_event AND NOT {_NOTABLE} "
            "AND number <= (SELECT max(number) FROM faults WHERE member = ?1) - ?3",
            (self._member, sealed_until, FAULTS_KEPT),
        )
