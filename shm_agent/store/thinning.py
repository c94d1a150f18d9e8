"""Which routine entries to drop from a full outbox, so that what is left is evenly spaced in time."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable


def closest(rows: Iterable[tuple[int, int, str, int | None]], excess: float) -> list[int]:
    """The ids that free `excess` bytes, from rows of (id, size, series, time in ns) in the order of adding.

    A row has spacing n if it shares a slot of 2^n nanoseconds, and none smaller, with the next of its series.
    The smallest spacings go first, the oldest among equals, which leaves the last row of each such slot.
    So a stretch that is already thin is not touched, and the newest of a series always stays.
    """
    ids: dict[int, array[int]] = defaultdict(lambda: array("q"))
    sizes: dict[int, array[int]] = defaultdict(lambda: array("i"))
    newest: dict[str, tuple[int, int, int]] = {}
    seen: Counter[str] = Counter()
    for entry_id, size, series, time in rows:
        if time is None:  # Its place in the series stands in.
            time = seen[series] = seen[series] + 1
        if series in newest:
            previous_id, previous_size, previous_time = newest[series]
            spacing = (time ^ previous_time).bit_length()
            ids[spacing].append(previous_id)
            sizes[spacing].append(previous_size)
        newest[series] = entry_id, size, time
    dropped: list[int] = []
    for spacing in sorted(ids):
        for entry_id, size in zip(ids[spacing], sizes[spacing], strict=True):
            if excess <= 0:
                return dropped
            excess -= size
            dropped.append(entry_id)
    return dropped
