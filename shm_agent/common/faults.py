"""The kinds of sensor fault, the words for each, and what to do about it."""

from collections.abc import Iterable
from typing import Literal

FaultKind = Literal[
    "invalid", "clipping", "spike", "step", "gap", "stuck", "late", "clock", "silent",
    "unreachable", "hum", "noise", "dead", "detached", "stop", "undersampled", "mismatch", "unrecorded",
    "interleaved", "oversize", "unreviewed", "unfinished", "absent", "sealed", "restored",
]  # fmt: skip

_IMPORT = "If the logger has its own copy, merge it with `shm-agent import`."

_WORDS_AND_REMEDIES: dict[FaultKind, tuple[str, str]] = {
    "invalid": ("readings that are no numbers", "Check the sensor's cable, supply and target."),
    "clipping": (
        "readings at or beyond the sensor's stroke",
        "Move the sensor to mid-stroke, or fit one with a longer stroke. Check `range`.",
    ),
    "spike": ("a spike", "Check the sensor's connectors and the shield of its cable."),
    "step": ("a lasting step", "Check whether the sensor has slipped in its mount."),
    "gap": ("a gap in the data", f"Check the logger's power and network. {_IMPORT}"),
    "stuck": ("a stuck sensor", "Check that the sensor moves freely, and that the logger reads it anew."),
    "late": ("samples that came too late to count", "Have the logger send its backlog sooner."),
    "clock": ("a jump of the sensor's clock", "Set the logger's clock by NTP or GPS."),
    "silent": ("a silent sensor", f"Check the sensor's power, network and topic. {_IMPORT}"),
    "unreachable": (
        "readings that the member could not reach",
        "If they are the sensor's word for no reading, list them in `missing_values`. Set `range`.",
    ),
    "hum": ("mains hum", "Shield the sensor's cable and earth it at one end, or widen `gate`."),
    "noise": ("electrical noise", "Check the sensor's supply and the shield of its cable, or widen `gate`."),
    "dead": (
        "a sensor that showed no motion while others did",
        "Move the sensor by hand and watch its reading. Check its supply, and both ends of its mount.",
    ),
    "detached": (
        "a sensor that let go in mid-motion",
        "Fix the sensor's wire or rod to the member again, then run `shm-agent member rezero`.",
    ),
    "stop": (
        "peaks cut flat by a stop or a converter's limit",
        "Give the sensor more travel or the converter a wider span, and set `range` to what it can follow.",
    ),
    "undersampled": (
        "sampling too slow for the motion",
        "Sample at least 15 times in each period of the building, without averaging; 50 Hz suits most.",
    ),
    "mismatch": (
        "less motion than its partner's",
        "Check both sensors' mounts, and their `unit`, `scale` and `partner_factor`.",
    ),
    "unrecorded": (
        "a triggered record that has not come",
        f"Check the logger's trigger level and the length of its records. {_IMPORT}",
    ),
    "unfinished": ("data that ends in strong motion", f"Find the rest of the recording. {_IMPORT}"),
    "absent": (
        "a time for which it has no record",
        "If it was fitted or first monitored since, state its `prior_damage` (0 will do). If it is an old "
        "member under a new id, put the id back. Otherwise inspect it.",
    ),
    "sealed": (
        "sealed samples that cannot be judged again",
        "Inspect the member, and record that with `shm-agent member inspect`.",
    ),
    "restored": (
        "a restored backup",
        "Import the loggers' cards since the backup, inspect it, and run `shm-agent member inspect`.",
    ),
    "interleaved": (
        "samples that look like several series mixed together",
        "Give the member one series: pick it with `field`, `tags` or a topic of its own.",
    ),
    "oversize": (
        "motion of an impossible size",
        "Check `unit`, `scale` and the member's dimensions, and that the right column or field is read.",
    ),
    "unreviewed": (
        "an error in the agent's own review",
        "Report the error in the agent's log, and look at the event's waveform yourself.",
    ),
}
FAULT_WORDS: dict[FaultKind, str] = {kind: words for kind, (words, _) in _WORDS_AND_REMEDIES.items()}
REMEDIES: dict[FaultKind, str] = {kind: remedy for kind, (_, remedy) in _WORDS_AND_REMEDIES.items()}

GLITCHES: frozenset[FaultKind] = frozenset({"invalid", "spike", "step", "unreachable"})
"""The faults that hide no motion, but speak of a poor sensor."""
INTERFERENCE: frozenset[FaultKind] = frozenset({"hum", "noise"})
"""The faults that cast no doubt."""
BLINDING: frozenset[FaultKind] = frozenset(FAULT_WORDS) - GLITCHES - INTERFERENCE
"""The faults that can hide motion."""
UNWATCHED: frozenset[FaultKind] = frozenset({"gap", "stuck", "clock"})
"""The faults in whose time a sensor vouches for nothing."""
MISSING_DATA: frozenset[FaultKind] = frozenset(
    {"gap", "silent", "unfinished", "unrecorded", "absent", "sealed"}
)
"""The names that one lack of samples may go by, as more comes to be known."""
MEANINGLESS: frozenset[FaultKind] = frozenset({"interleaved", "oversize"})
"""The faults after which the counted damage is no bound either way, so it cannot call for "replace"."""


def each_once(kinds: Iterable[FaultKind | None]) -> list[FaultKind]:
    """In the order in which they are named to people."""
    present = set(kinds)
    return [kind for kind in FAULT_WORDS if kind in present] if present else []
