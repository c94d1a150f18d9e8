"""Things that span a time, whether they are stored already or wait for the next commit."""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Generic, Protocol, TypeVar

NEVER, ALWAYS = -1e300, 1e300
"""Times before and after all others. JSON and SQLite have no infinity."""


class Dated(Protocol):
    @property
    def number(self) -> int: ...
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...


Item = TypeVar("Item", bound=Dated)


class ShelfTable(Protocol[Item]):
    """Where a shelf's items are stored. Both reads go by the items' ends, and only as far as is asked."""

    def forwards(self, start: float, end: float) -> Iterable[Item]:
        """Those that touch this time."""

    def backwards(self, end: float) -> Iterable[Item]:
        """Those that have ended by this time, the newest first."""

    def write(self, items: Iterable[Item], dropped: Iterable[int]) -> None: ...


class Shelf(Generic[Item]):
    """Reads see every change at once, and the table sees them at `write`. Without one, all stays in memory.

    An item that has changed must be put again.
    """

    def __init__(self, table: ShelfTable[Item] | None = None) -> None:
        self._table = table
        self._unsaved: dict[int, tuple[float, Item]] = {}
        self._by_end: list[tuple[float, int]] = []
        self._dropped: set[int] = set()

    @property
    def unsaved(self) -> list[Item]:
        return [self._unsaved[number][1] for _, number in self._by_end]

    def put(self, item: Item) -> None:
        self._forget(item.number)
        self._dropped.discard(item.number)
        self._unsaved[item.number] = item.end, item
        insort(self._by_end, (item.end, item.number))

    def drop(self, item: Item) -> None:
        self._forget(item.number)
        if self._table:
            self._dropped.add(item.number)

    def between(self, start: float = NEVER, end: float = ALWAYS, limit: int | None = None) -> list[Item]:
        """The first `limit` items that touch this time, in the order of their ends."""
        later = self._by_end[bisect_left(self._by_end, (start,)) :]
        found = [*islice((item for _, n in later if (item := self._unsaved[n][1]).start <= end), limit)]
        if self._table:
            found += islice(filter(self._stands, self._table.forwards(start, end)), limit)
            found.sort(key=_order)
        return found[:limit]

    def before(self, time: float) -> Item | None:
        """The last item that has ended by this time."""
        count = bisect_left(self._by_end, (time, ALWAYS))
        found = [self._unsaved[self._by_end[count - 1][1]][1]] if count else []
        if self._table:
            found += islice(filter(self._stands, self._table.backwards(time)), 1)
        return max(found, key=_order, default=None)

    def write(self) -> None:
        """Inside a transaction. Nothing is forgotten until `written`, since it may fail."""
        if self._table and (self._unsaved or self._dropped):
            self._table.write(self.unsaved, self._dropped)

    def written(self) -> None:
        if self._table and (self._unsaved or self._dropped):
            self._unsaved, self._by_end, self._dropped = {}, [], set()

    def _stands(self, stored: Item) -> bool:
        return stored.number not in self._unsaved and stored.number not in self._dropped

    def _forget(self, number: int) -> None:
        if known := self._unsaved.pop(number, None):
            del self._by_end[bisect_left(self._by_end, (known[0], number))]


class IndexedShelf(Shelf[Item]):
    """A shelf that keeps the few items which are `wanted` at hand, beginning with the `stored` ones."""

    def __init__(
        self, table: ShelfTable[Item] | None, wanted: Callable[[Item], bool], stored: Iterable[Item] = ()
    ) -> None:
        super().__init__(table)
        self._wanted = wanted
        self.at_hand = {item.number: item for item in stored if wanted(item)}
        self.version = 0
        """Grows whenever `at_hand` changes."""

    def put(self, item: Item) -> None:
        super().put(item)
        self.version += self.at_hand.pop(item.number, None) is not None
        if self._wanted(item):
            self.at_hand[item.number] = item
            self.version += 1

    def drop(self, item: Item) -> None:
        super().drop(item)
        self.version += self.at_hand.pop(item.number, None) is not None


def _order(item: Dated) -> tuple[float, float, int]:
    return item.end, item.start, item.number
