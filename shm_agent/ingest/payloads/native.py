"""The fast path for our own shapes in their usual form, which carry nearly all traffic.

Anything unusual, valid or not, is left to the general path, which also words the rejections.
"""

import msgspec

from shm_agent.common.samples import Block
from shm_agent.ingest.payloads.limits import LATEST_TIME, MAX_NAME_LENGTH, MAX_SAMPLES, MAX_STEP

# A sample takes at least two bytes, so a payload of this size is within every limit.
_LARGEST_PAYLOAD = 2 * MAX_SAMPLES


class _Native(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    t: float
    dt: float | None = None
    values: list[float] | msgspec.UnsetType = msgspec.UNSET
    value: float | msgspec.UnsetType = msgspec.UNSET
    force: list[float] | float | msgspec.UnsetType = msgspec.UNSET
    unit: str | None = None
    force_unit: str | None = None


_decode = msgspec.json.Decoder(_Native | float).decode
_UNSET = msgspec.UNSET


def decode_native(payload: bytes, usual_step: float | None) -> tuple[str, Block] | None:
    """The shape's name and the samples, or None if the message needs the general path."""
    if len(payload) > _LARGEST_PAYLOAD:
        return None
    try:
        message = _decode(payload)
    except (msgspec.DecodeError, ValueError):
        return None
    if isinstance(message, float):
        return "number", Block([message], None, usual_step)

    start, step, values = message.t, message.dt, message.values
    if not 0.0 <= start < LATEST_TIME / 2 or (step is not None and not 0.0 < step <= MAX_STEP / 10):
        return None
    if values is _UNSET:
        if message.value is _UNSET:
            return None
        values = [message.value]
    elif not values or message.value is not _UNSET:
        return None
    elif step is None and len(values) > 1:
        if usual_step is None or usual_step > MAX_STEP / 10:
            return None
        step = usual_step
    block = Block(values, start, step)

    if (force := message.force) is not _UNSET:
        block.force = forces = [force] if isinstance(force, float) else force
        if len(forces) != len(values):
            return None
        if message.force_unit:
            block.force_unit = message.force_unit[:MAX_NAME_LENGTH]
    if message.unit:
        block.unit = message.unit[:MAX_NAME_LENGTH]
    return "native", block
