"""What a force channel adds: dissipated energy, peak forces and a sign of fracture."""

from typing import Any, NamedTuple

import numpy as np

from shm_agent.common.jit import in_place
from shm_agent.common.samples import Floats
from shm_agent.monitor.facts import ForceFacts, Fracture
from shm_agent.monitor.kernel_state import Record, fields_of, layout, new_record

_STRENGTH_LEFT = 0.7
# Shares of the yield deformation. The second is too little to explain that loss elastically.
_PULL_ENDS, _STILL_PULLING = 0.1, 0.03


class Forces(NamedTuple):
    """The kernel's state, in metres, newtons and joules. Tension is positive."""

    samples: float
    energy: float
    tension: float
    compression: float
    fracture_time: float
    fracture_sample: float
    """Counted from 1, and 0 while there is no sign."""
    fracture_from: float
    fracture_to: float
    deformation: float
    force: float
    force_before: float
    roughness: float
    shortest: float
    longest: float
    strongest: float
    pull_force: float
    pull_reach: float


_STATE = layout(*Forces._fields)


@in_place
def _follow(
    record: Record, times: Floats, deformations: Floats, forces: Floats, yields_at: float, counted: int
) -> None:
    state: Any = record[0]
    for index in range(len(times)):
        deformation, force = deformations[index], forces[index]
        if not abs(force) < 1e100:
            continue
        if not state.samples:
            state.deformation = state.shortest = state.longest = state.pull_reach = deformation
            state.force = state.force_before = force
        state.samples += 1
        state.energy += 0.5 * (force + state.force) * (deformation - state.deformation)
        state.tension, state.compression = max(state.tension, force), max(state.compression, -force)
        state.shortest, state.longest = min(state.shortest, deformation), max(state.longest, deformation)
        state.roughness += 0.02 * (abs(force - 2 * state.force + state.force_before) - state.roughness)

        # A force counts only when three samples in a row bear it out, so one bad reading proves nothing.
        at_least = min(force, state.force, state.force_before)
        at_most = max(force, state.force, state.force_before)
        state.strongest = max(state.strongest, at_least)
        state.pull_reach = max(state.pull_reach, deformation)
        if state.pull_reach - deformation > _PULL_ENDS * yields_at:
            state.pull_force, state.pull_reach = at_least, deformation
        state.pull_force = max(state.pull_force, at_least)
        if (
            not state.fracture_sample
            and at_most < _STRENGTH_LEFT * state.pull_force
            and state.pull_reach - deformation <= _STILL_PULLING * yields_at
            and state.pull_force > 0.5 * state.strongest > 0
            and state.longest - state.shortest > yields_at
            and state.energy > 0  # else the force's sign is reversed
            and state.roughness < 0.35 * state.pull_force  # else the channel is only noise
        ):
            state.fracture_time, state.fracture_sample = times[index], max(1, counted + index - 1)
            state.fracture_from, state.fracture_to = state.pull_force, force
        state.deformation, state.force_before, state.force = deformation, state.force, force


class ForceChannel:
    """Energy is the trapezoid sum of force over deformation (Tinker 2011, Eq. 94, with its sign corrected).

    The sign of fracture is a loss of 30 % of the tension within one pull, while the member is not unloading.
    """

    def __init__(self, yield_deformation: float, saved: dict[str, Any] | None = None) -> None:
        self._yield_deformation = yield_deformation
        self._record = new_record(_STATE, saved or {})

    def state(self) -> dict[str, Any] | None:
        return fields_of(self._record) if self.now.samples else None

    @property
    def now(self) -> Forces:
        return Forces._make(self._record.item())

    def facts(self) -> ForceFacts | None:
        now = self.now
        if not now.samples:
            return None
        sign = Fracture(now.fracture_time, int(now.fracture_sample), now.fracture_from, now.fracture_to)
        return ForceFacts(now.energy, now.tension, now.compression, sign if sign.sample else None)

    def feed(self, times: Floats, deformation: Floats, force: Floats, counted: int) -> None:
        _follow(
            self._record, times, deformation, np.ascontiguousarray(force), self._yield_deformation, counted
        )

    def rescale(self, deformation: float, force: float) -> None:
        """Past deformations and forces were too small by these factors."""
        for name in ("deformation", "shortest", "longest", "pull_reach", "energy"):
            self._record[name] *= deformation
        for name in (
            "energy",
            "tension",
            "compression",
            "force",
            "force_before",
            "roughness",
            "strongest",
            "pull_force",
        ):
            self._record[name] *= force
        if force < 0:
            record = self._record
            record["tension"], record["compression"] = -record["compression"], -record["tension"]
            record["roughness"] *= -1
            record["strongest"] = record["pull_force"] = 0
