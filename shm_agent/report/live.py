"""The status page, with each member's latest minute of readings."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.common.status import Status
from shm_agent.monitor.status import by_urgency
from shm_agent.report import thinning
from shm_agent.report.elevations import draw_building
from shm_agent.report.pages import template

if TYPE_CHECKING:
    from shm_agent.settings import MemberSettings

Readings = Callable[[str], tuple[Floats, Floats]]
"""From a member's id to its newest samples, thinned: seconds, and deformation in millimetres.

A NaN marks a gap. A long step does not, because few samples are kept of a sensor at rest.
"""

_MINUTE = 60.0
_WIDTH, _HEIGHT = 240, 60  # as in the template's viewBox
_COLUMNS = 60
_LEAST_SPAN_MM = 0.5  # so that noise does not look like motion
_REST = 10
"""A page is reused for so many times the processor time that it took, which leaves the counting its core."""


@dataclass(frozen=True)
class Sparkline:
    path: str
    newest: float
    span: float
    """Both in millimetres."""
    end: float


def latest_minute(times: Floats, millimetres: Floats) -> Sparkline | None:
    """The minute up to the newest reading. None if there is no reading."""
    known = np.isfinite(times + millimetres)
    if not known.any():
        return None
    end = float(times[known][-1])
    shown = known & (times >= end - _MINUTE) & (times <= end)
    times, millimetres, pieces = times[shown], millimetres[shown], np.cumsum(~known)[shown]
    kept = thinning.peaks(times, millimetres, _COLUMNS)
    times, millimetres = times[kept], millimetres[kept]
    low, high = float(millimetres.min()), float(millimetres.max())
    across = _WIDTH * (1 + (times - end) / _MINUTE)
    down = _HEIGHT * (0.5 - (millimetres - (low + high) / 2) / max(high - low, _LEAST_SPAN_MM))
    apart = np.diff(pieces[kept], prepend=-1) > 0
    points = zip(apart.tolist(), *np.rint([across, down]).astype(int).tolist(), strict=True)
    path = "".join(f"M{x} {y}h0" if starts else f"L{x} {y}" for starts, x, y in points)
    return Sparkline(path, float(millimetres[-1]), high - low, end)


class StatusPage:
    """For any number of threads."""

    def __init__(self, site: str, members: Sequence["MemberSettings"], readings: Readings | None) -> None:
        self._site, self._members, self._readings = site, members, readings
        self._turn = threading.Lock()
        self._main, self._fresh_until = "", 0.0

    def render(self, statuses: Mapping[str, Status], agent: dict[str, Any], nonce: str) -> str:
        main = template("status_main.html")
        with self._turn:
            if time.monotonic() >= self._fresh_until:
                began = time.thread_time()
                self._main = main.render(self._content(statuses), agent=agent)
                rest = _REST * (time.thread_time() - began)
                self._fresh_until = time.monotonic() + rest if rest > 1 else 0.0
            return template("status.html").render(name=self._site, main=self._main, nonce=nonce)

    def _content(self, statuses: Mapping[str, Status]) -> dict[str, Any]:
        specs = {spec.id: spec for spec in self._members if spec.id in statuses}
        sensors = [name for name, spec in specs.items() if spec.has_sensor]
        read = self._readings
        return {
            "statuses": by_urgency(statuses[name] for name in specs),
            "specs": specs,
            # By the config's order, so that a link still holds when the ranking changes.
            "anchors": {spec.id: f"member-{number}" for number, spec in enumerate(self._members, 1)},
            "building": draw_building(self._members, statuses),
            "traces": {name: latest_minute(*read(name)) for name in sensors} if read else None,
        }
