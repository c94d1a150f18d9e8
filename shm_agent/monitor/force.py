"""What a force channel adds: dissipated energy, peak forces and signs of fracture."""

from typing import Any, Literal, get_args

import numpy as np

from shm_agent.common.kernel_state import Record, fields_of, new_record
from shm_agent.common.samples import Floats
from shm_agent.monitor.force_facts import ForceFacts, Fracture, Loss
from shm_agent.monitor.strength import CHANNEL, SIDE, SIGN, STROKE, STROKE_ROWS, WITHDRAWN, follow, stroke_row

_DEFORMATIONS = {"deformation", "longest_stroke", "furthest", "push_reach", "strong_reach", "tip", "length"}
_FORCES = {
    *("force", "force_before", "force_after", "roughness", "peak", "strongest"),
    *("push_force", "top", "sure_top", "swing"),
}


class ForceChannel:
    """Energy is the trapezoid sum of force over deformation (Tinker 2011, Eq. 94, with its sign corrected).

    Samples may be left out where neither deformation nor force changes. A change of force needs three
    samples before it and three after it to count.
    """

    def __init__(
        self,
        yield_deformation: float,
        saved: dict[str, Any] | None = None,
        kind: Literal["brace", "panel"] = "brace",
    ) -> None:
        self._yield_deformation, self._is_panel = yield_deformation, kind == "panel"
        if saved and "channel" not in saved:
            saved = _from_format_1(saved)
        saved = saved or {"channel": {}, "sides": [{}] * 2, "signs": [{}] * 3, "strokes": [[], []]}
        self._channel = new_record(CHANNEL, saved["channel"])
        self._sides = np.concatenate([new_record(SIDE, side) for side in saved["sides"]])
        self._signs = np.concatenate([new_record(SIGN, sign) for sign in saved["signs"]])
        self._strokes = _stroke_table(saved["strokes"])

    def state(self) -> dict[str, Any] | None:
        if not self._channel["samples"][0]:
            return None
        return {
            "channel": fields_of(self._channel),
            "sides": [fields_of(side) for side in self._sides[:, None]],
            "signs": [fields_of(sign) for sign in self._signs[:, None]],
            "strokes": self._stroke_lists(),
        }

    @property
    def changes(self) -> int:
        """Grows whenever a sign is raised or withdrawn. Cheap enough to read after every message."""
        return int(self._channel["changes"][0])

    def facts(self) -> ForceFacts | None:
        channel = self._channel[0]
        if not channel["samples"]:
            return None
        standing = [sign for side in range(2) if (sign := self._sign(side, side))]
        tension, compression = self._sides["peak"].tolist()
        return ForceFacts(
            float(channel["energy"]),
            tension,
            compression,
            min(standing, key=lambda sign: sign.sample, default=None),
            self._sign(WITHDRAWN, int(channel["withdrawn_side"]), float(channel["returned"])),
        )

    def feed(self, times: Floats, deformation: Floats, force: Floats, counted: int) -> None:
        """`counted` is the number of the member's samples that came before these."""
        follow(
            *(self._channel, self._sides, self._signs, self._strokes),
            *(times, deformation, np.ascontiguousarray(force)),
            *(self._yield_deformation, self._is_panel, counted),
        )

    def rescale(self, deformation: float, force: float) -> None:
        """Past deformations and forces were too small by these factors. The first is positive."""
        self._channel["energy"] *= deformation * force
        for record in (self._channel, self._sides, self._signs, self._strokes):
            for name in record.dtype.names or ():
                record[name] *= deformation if name in _DEFORMATIONS else abs(force) if name in _FORCES else 1
        if force < 0:
            # What was learnt of each side's strength belongs to the other's movements, so it is learnt anew.
            for name in ("force", "force_before"):
                self._channel[name] *= -1
            for name in ("peak", "strongest"):
                self._sides[name] = self._sides[name][::-1].copy()
            for name in ("push_force", "top", "sure_top", "length", "weak"):
                self._sides[name] = 0
            self._strokes["swing"] = 0
        self._strokes = _stroke_table(self._stroke_lists())

    def _stroke_lists(self) -> list[list[list[float]]]:
        return [[list(row) for row in rows[rows["swing"] > 0].tolist()] for rows in self._strokes]

    def _sign(self, row: int, side: int, returned: float | None = None) -> Fracture | None:
        time, sample, before, after, loss = self._signs[row].item()
        if not sample:
            return None
        name: Any = "shear force" if self._is_panel else ("tension", "compression")[side]
        return Fracture(time, int(sample), before, after, name, get_args(Loss)[int(loss)], returned)


def _stroke_table(sides: list[list[list[float]]]) -> Record:
    table = np.zeros((2, STROKE_ROWS), STROKE)
    for rows, strokes in zip(table, sides, strict=True):
        for stroke in sorted(strokes, key=lambda stroke: stroke[1]):
            rows[stroke_row(stroke[0])] = tuple(stroke)
    return table


def _from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1 followed only tension, and kept no strokes."""
    here = old["deformation"]
    tension = {"peak": old["tension"], "strongest": old["strongest"], "furthest": old["longest"]}
    tension |= {"push_force": old["pull_force"], "push_reach": old["pull_reach"]}
    tension |= {"strong_reach": old["pull_reach"], "tip": here}
    compression = {"peak": old["compression"], "strongest": old["compression"], "furthest": -old["shortest"]}
    compression |= {"push_reach": -here, "strong_reach": -here, "tip": -here}
    sign = {"time": old["fracture_time"], "sample": old["fracture_sample"]}
    sign |= {"force_before": old["fracture_from"], "force_after": old["fracture_to"]}
    kept = ("samples", "energy", "deformation", "force", "force_before", "roughness")
    return {
        "channel": {name: old[name] for name in kept},
        "sides": [tension, compression],
        "signs": [sign, {}, {}],
        "strokes": [[], []],
    }
