"""The block of samples that every source gives and every monitor takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(slots=True)
class Block:
    """One or more consecutive readings of one sensor, as the source wrote them.

    A missing reading is NaN. Times are seconds: Unix time, or from the start of a recording.
    They come in one of three ways:

    - `start` and `step`: evenly spaced. A single sample needs only `start`.
    - `times`: one finite time for each sample. They may repeat or step back.
    - Neither: no time base. `step` alone gives the spacing of samples that carry no clock.

    Decoders leave short series as lists, which the monitor joins into one array for many messages.
    """

    values: Sequence[float] | Floats
    start: float | None = None
    step: float | None = None
    times: Sequence[float] | Floats | None = None
    force: Sequence[float] | Floats | None = None
    unit: str | None = None
    """The unit that the source states for `values`, in its own spelling."""
    force_unit: str | None = None
    lost: int = 0
    """How many messages or rows are known to be missing just before this block."""
    restart: bool = False
    """The source's clock started again or leapt just before this block, so the time between is unknown."""
