"""The fast path for our own shapes in their usual form, which carry nearly all traffic.

Anything unusual, valid or not, is left to the general path, which also words the rejections.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, Self

import msgspec
from msgspec import Meta

from shm_agent.common.samples import Block
from shm_agent.ingest.payloads.limits import MAX_NAME_LENGTH, MAX_SAMPLES, MAX_STEP
from shm_agent.ingest.payloads.member_reader import MemberReader
from shm_agent.ingest.vocabulary.dates import UNSET_TIMES
from shm_agent.ingest.vocabulary.missing import OVERLOAD

# A sample takes at least two bytes, so a payload of this size is within every limit.
_LARGEST_PAYLOAD = 2 * MAX_SAMPLES
_UNUSUAL = (msgspec.DecodeError, ValueError)
_ANY = (-OVERLOAD, OVERLOAD)
_NO_FORCE = (-1.0, 1.0)
_SEARCHES = 16
_UNSET_TIMES = frozenset(UNSET_TIMES)


@lru_cache(maxsize=256)
def _decoder(readings: tuple[float, float], forces: tuple[float, float]) -> Callable[[bytes], Any]:
    """Takes only values between their bounds, which msgspec checks far faster than Python could."""
    reading: Any = Annotated[float, Meta(gt=readings[0], lt=readings[1])]
    force: Any = Annotated[float, Meta(gt=forces[0], lt=forces[1])]
    unit = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
    fields: list[Any] = [
        ("t", Annotated[float, Meta(gt=0, lt=1e10)]),
        ("dt", Annotated[float, Meta(gt=0, le=MAX_STEP / 10)], None),
        ("values", Annotated[list[reading], Meta(min_length=1)], None),
        ("value", reading, None),
        ("seq", Annotated[int, Meta(ge=0, le=2**62)], None),
        ("force", list[force] | force, None),
        ("unit", unit, None),
        ("force_unit", unit, None),
    ]
    native = msgspec.defstruct("Native", fields, forbid_unknown_fields=True, gc=False)
    return msgspec.json.Decoder(native | reading).decode


class NativeReader:
    """Reads for a member that needs none of the choices of the general path, and shares its state.

    While its readings stay between two placeholders, they need not be searched for one.
    """

    def __init__(self, reader: MemberReader) -> None:
        self.member, self._reader = reader.member, reader
        self._step, self._clock = reader.series.usual_step, reader.series.clock
        self._missing, self._missing_force = reader.series.parser.missing, reader.force.parser.missing
        self._continuity = reader.continuity
        self._unit: str | None = None
        self._decode = _decoder(_ANY, _ANY)
        self._searches = 1  # messages to search before bounds are tried again
        self._last: tuple[list[float], list[float] | None] | None = None

    def refreshed(self) -> Self:
        """Call it after the general path has had a message, which may have stated another unit."""
        self._unit = self._reader.source.unit if self._reader.source else None
        return self

    def read(self, payload: bytes) -> Block | None:
        """None if the message needs the general path."""
        try:
            if len(payload) > _LARGEST_PAYLOAD:
                raise ValueError
            message = self._decode(payload)
        except _UNUSUAL:
            return None if self._searches else self._read_unbounded(payload)
        force = None
        if type(message) is float:
            self._reader.shape, block = "number", Block(values := [message], None, self._step)
        else:
            start, step, values = message.t, message.dt, message.values
            if (values is None) is (message.value is None) or start in _UNSET_TIMES:
                return None
            if values is None:
                values = [message.value]
            elif step is None and len(values) > 1 and not 0 < ((step := self._step) or 0) <= MAX_STEP / 10:
                return None
            if (unit := message.unit) is not None and unit != self._unit:
                return None
            block = Block(values, start, step, None, None, unit)
            if (force := message.force) is not None:
                block.force = force = [force] if type(force) is float else force
                if len(force) != len(values):
                    return None
                block.force_unit = message.force_unit
            if (number := message.seq) is not None:
                pace = step or self._step or 0.0
                if not self._continuity.follows(number, start, start + (len(values) - 1) * pace, pace):
                    self._continuity.place(block, number, payload, self._step)
            self._reader.shape = "native"
            self._clock.previous = start
        if self._searches:
            self._search(values, force)
        else:
            self._last = values, force
        return block

    def _read_unbounded(self, payload: bytes) -> Block | None:
        if self._last:
            self._missing.note(self._last[0])
            self._missing_force.note(self._last[1] or [])
        self._decode, self._searches, self._last = _decoder(_ANY, _ANY), _SEARCHES, None
        return self.read(payload)

    def _search(self, values: list[float], force: list[float] | None) -> None:
        self._searches -= 1
        if not self._searches:
            forces = self._missing_force.plain_range(force[-1]) if force else _NO_FORCE
            self._decode = _decoder(self._missing.plain_range(values[-1]), forces)
        self._missing.blank(values)
        if force:
            self._missing_force.blank(force)
