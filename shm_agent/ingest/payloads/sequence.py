"""What the numbers of a stream's messages show: losses, repeats and restarts."""

from zlib import crc32

from msgspec import Struct

from shm_agent.common.samples import Block

REMEMBERED = 4096
"""Messages without times that are known again by their number and checksum."""
_WRAPS = (2**8, 2**15, 2**16, 2**31, 2**32)
_LOST_AT_A_WRAP = 32  # a number that falls back from further below a wrap is a restart
_MOST_RUNS = 8
_SEAM = 1.5  # steps between two samples that leave no room for a third
_AWAITED = b"\0\1"


def as_number(raw: object) -> int | None:
    if isinstance(raw, str) and raw.isascii() and raw.isdigit() and len(raw) < 19:
        return int(raw)
    is_whole = type(raw) is int or (type(raw) is float and raw.is_integer())
    return int(raw) if is_whole and isinstance(raw, int | float) and 0 <= raw < 2**63 else None


def _missed(last: int, number: int) -> int | None:
    """How many messages lie between two, or None if the sender has begun again."""
    if number > last:
        return min(number - last - 1, 2**31)
    across = next((size for size in _WRAPS if last < size), 2**64) - 1 - last + number
    return across if across <= _LOST_AT_A_WRAP else None


class Arrivals(Struct, array_like=True):
    """Follows numbers by the order of arrival, for messages whose times cannot place them."""

    size: int = 0
    """Where the numbers wrap. It is known only for Sparkplug, whose order its times can mend."""
    newest: int | None = None
    previous: int | None = None
    checksums: bytearray = bytearray()
    """Two bytes for each number."""

    def take(self, number: int, payload: bytes) -> int | None:
        """How many messages are missing just before this one. None for a repeat."""
        checksum = (crc32(payload) % 0xFFFE + 2).to_bytes(2)
        newest, previous, slot = self.newest, self.previous, self._slot(number)
        if newest is None:
            missed: int | None = 0
        else:
            missed = (number - newest - 1) % self.size if self.size else _missed(newest, number)
            if missed != 0 and self.checksums[slot] == checksum:
                return None
            if number < newest and missed != 0 and self.checksums[slot] == _AWAITED:
                self.checksums[slot], self.previous = checksum, number
                return int(not self.size and previous != number - 1)
            if number == newest:  # a sender that does not count
                missed = 0
            for skipped in range(max(number - min(missed or 0, REMEMBERED - 1), 0), number):
                self.checksums[self._slot(skipped)] = _AWAITED
        self.checksums[slot] = checksum
        self.newest = self.previous = number
        # Without times, a restart or a return from a backlog is a break of unknown length.
        return 1 if missed is None else missed or int(not self.size and previous != newest)

    def _slot(self, number: int) -> slice:
        place = 2 * (number % REMEMBERED)
        self.checksums.extend(bytes(max(place + 2 - len(self.checksums), 0)))
        return slice(place, place + 2)


class _Run(Struct, array_like=True, gc=False):
    """Messages with no loss between them."""

    first: int
    last: int
    start: float
    end: float
    step: float
    """Between samples, where the sender or the config states it. Otherwise 0."""
    pause: float = 0.0
    """Before the last message."""

    def extend(self, number: int, start: float, end: float, step: float) -> None:
        self.last, self.pause, self.end, self.step = number, start - self.end, end, step

    def loss_before(self, start: float, missed: int | None) -> int:
        """A message that goes on seamlessly has lost nothing. `missed` is None after a sender's restart."""
        if missed is None:
            return int(start - self.end > _SEAM * (self.step or self.pause))
        return 0 if self.step and start - self.end <= _SEAM * self.step else missed


class Continuity(Struct, array_like=True):
    """Finds the losses in one member's stream."""

    runs: list[_Run] = []
    """The one that was last added to comes last. Times place a message among them in any order of arrival."""
    arrivals: Arrivals | None = None
    counts_messages: bool = False
    """Whether the number has ever gone up by one. If not, it counts something else."""
    pending: int | None = 0
    """Messages that a Sparkplug node has lost since the member's last. None if it was only away."""

    @property
    def has_begun(self) -> bool:
        return bool(self.runs) or self.arrivals is not None or self.pending != 0

    def follows(self, number: int, start: float, end: float, step: float) -> bool:
        """Takes the message if it is simply the next one."""
        if not self.runs or (run := self.runs[-1]).last + 1 != number:
            return False
        run.extend(number, start, end, step)
        self.counts_messages = True
        return True

    def place(self, block: Block, number: int, payload: bytes, usual_step: float | None) -> bool:
        """Sets the block's `lost`. False if it is a repeat that only its number shows."""
        if (span := _span(block, usual_step)) is not None:
            lost: int | None = 0 if self.follows(number, *span) else self._place_by_time(number, *span)
        else:
            self.arrivals = self.arrivals or Arrivals()
            self.counts_messages |= self.arrivals.newest == number - 1
            if (lost := self.arrivals.take(number, payload)) is not None and self.runs:
                self.runs[-1].last += self.runs[-1].last + 1 == number  # its clock was unset for a moment
                lost = 0
        block.lost = (lost or 0) if self.counts_messages else 0
        return lost is not None

    def _place_by_time(self, number: int, start: float, end: float, step: float) -> int:
        before = max((run for run in self.runs if run.start <= start), key=lambda run: run.end, default=None)
        if before and start <= before.end and before.first <= number <= before.last:
            return 0
        lost, missed = 0, _missed(before.last, number) if before else None
        if before and missed == 0:
            self.runs.remove(before)
            self.runs.append(before)
            if not self.follows(number, start, end, step):  # a wrap
                before.first = number
                before.extend(number, start, end, step)
            return 0
        if before and start >= before.end:
            lost = before.loss_before(start, missed)
        if len(self.runs) >= _MOST_RUNS:
            self.runs.remove(min(self.runs, key=lambda run: run.end))
        self.runs.append(_Run(number, number, start, end, step))
        return lost

    def expect(self, missed: int | None) -> None:
        """Notes a break in the numbers of the member's Sparkplug node, which count all of its devices."""
        self.pending = (self.pending or 0) + missed if missed else self.pending or None

    def settle(self, block: Block, usual_step: float | None) -> None:
        """Gives a Sparkplug block the loss that its node has had."""
        if (span := _span(block, usual_step)) is None:
            block.lost, self.pending = 1 if self.pending is None else self.pending, 0
        elif not self.runs:
            self.runs, self.pending = [_Run(0, 0, *span)], 0
        elif span[1] <= (run := self.runs[0]).end:  # historical values; live ones may be missing too
            block.lost = self.pending or 0
        else:
            block.lost = run.loss_before(span[0], self.pending)
            self.pending = self.pending if span[0] < run.end else 0
            run.extend(0, *span)


def _span(block: Block, usual_step: float | None) -> tuple[float, float, float] | None:
    """The first and last time, and the step."""
    step = block.step or usual_step or 0.0
    if block.times is not None:
        return float(min(block.times)), float(max(block.times)), step
    return None if block.start is None else (block.start, block.start + (len(block.values) - 1) * step, step)
