"""The kinds of sensor fault, and the words for each."""

from typing import Literal

FaultKind = Literal["invalid", "clipping", "spike", "step", "gap", "stuck", "late", "clock", "silent"]

FAULT_WORDS: dict[FaultKind, str] = {
    "invalid": "readings that are no numbers",
    "clipping": "readings at or beyond the sensor's stroke",
    "spike": "a spike",
    "step": "a lasting step",
    "gap": "a gap in the data",
    "stuck": "a stuck sensor",
    "late": "samples that came too late to count",
    "clock": "a jump of the sensor's clock",
    "silent": "a silent sensor",
}
BLINDING: frozenset[FaultKind] = frozenset({"clipping", "gap", "stuck", "late", "clock", "silent"})
"""The faults that can hide motion."""
