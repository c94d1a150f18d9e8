"""How far each sensor's clock is ahead of the site's."""

from collections.abc import Mapping
from typing import Any

import msgspec

_LEAST_OFFSET = 2.0  # seconds; less may be the network's delay


class _State(msgspec.Struct):
    known: dict[str, float] = {}
    reference: float | None = None
    """How far the site's clock is ahead of the agent's."""


class SiteClock:
    """It is the agent's clock if any sensor agrees with that, or else that of the first sensors heard."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self.state = msgspec.convert(saved or {}, _State)
        self.offsets: dict[str, float] = {}
        """Those that are large enough to be applied."""
        self.compare({})

    def compare(self, leads: Mapping[str, float]) -> None:
        """Takes the leads over the agent's clock that are steady now. The other sensors keep their offsets.

        Leads from different times are never compared, since a held-up network changes them all.
        """
        state, known = self.state, self.state.known
        familiar = [name for name in leads if name in known]
        if any(abs(lead) < _LEAST_OFFSET for lead in leads.values()):
            if state.reference and all(abs(leads[name] - known[name]) >= _LEAST_OFFSET for name in familiar):
                known.update({name: offset + state.reference for name, offset in known.items()})
            state.reference = 0.0
        elif familiar:
            # Data is late more often than clocks leap, so the least delayed sensor is believed.
            state.reference = max(leads[name] - known[name] for name in familiar)
        elif leads and state.reference != 0:
            state.reference = min(leads.values(), key=abs)
        known.update({name: lead - (state.reference or 0.0) for name, lead in leads.items()})
        self.offsets = {name: offset for name, offset in known.items() if abs(offset) >= _LEAST_OFFSET}

    def is_known(self, sensor: str) -> bool:
        """Where no clock has been measured, as in a recording, all are taken to agree."""
        return sensor in self.state.known or not self.offsets
