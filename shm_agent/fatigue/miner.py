"""Miner's damage sum over a stream: the state, how it is saved, and how it is scored again."""

import hashlib
import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shm_agent.common.samples import Floats
from shm_agent.fatigue import histogram as binning
from shm_agent.fatigue.curves import Curve, require_positive
from shm_agent.fatigue.high_cycle import HighCycleCurve
from shm_agent.fatigue.rainflow import COUNTER, POINT, Rows, reach_of, with_room
from shm_agent.fatigue.reversals import BLOCK, checked_gate, float_chunks
from shm_agent.fatigue.scoring import LEDGER, MOST_DAMAGE, accumulate, load_curve, load_high_cycle

_FORMAT = 1
_COUNTER_KEYS = ("anchor", "tip", "direction", "samples")
_LEDGER_KEYS = ("closed_damage", "closed_inelastic")
_HISTOGRAM_ROW = np.dtype([("range", "f8"), ("count", "f8"), ("damage", "f8")])
_FLOAT = np.dtype(np.float64)
_RESCORING_TOLERANCE = 0.01
_NEGLIGIBLE_DAMAGE = 1e-6


def _digest(*parts: object) -> str:
    """Equal for equal constants, even where another processor has rounded their last digits differently."""
    rounded = json.loads(json.dumps(parts), parse_float=lambda text: f"{float(text):.10e}")
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:16]


def _shape(curve: Curve) -> dict[str, Any]:
    return {key: value for key, value in curve.definition().items() if key != "life_factor"}


def _peaks(residue: Floats, direction: float) -> NDArray[np.bool_]:
    """Which points are peaks. They alternate with valleys, up to a tip in the given direction."""
    return np.resize([direction > 0, direction <= 0], len(residue))[::-1]


class DamageAccumulator:
    """Counts rainflow cycles in a stream and sums their damage, D = Σ count/N.

    Values and `gate` are in the caller's units, and strain is value × `scale`. Any chunking, and any save and
    restore, gives the same result bit for bit. Use one accumulator from one thread at a time. With a
    `high_cycle` curve, the same cycles also make a second sum, `high_cycle_damage`. In `combined_damage` each
    cycle counts on the curve that gives it the shorter life.

    >>> from shm_agent import curve
    >>> miner = DamageAccumulator(curve("brb-saxey"))
    >>> miner.feed([0.0, 0.02, 0.0])
    >>> round(1 / miner.damage, 1)
    94.5
    """

    def __init__(
        self,
        curve: Curve,
        gate: float = 0.0,
        *,
        scale: float = 1.0,
        yield_strain: float | None = None,
        high_cycle: HighCycleCurve | None = None,
    ) -> None:
        require_positive("scale", scale)
        if yield_strain is not None:
            require_positive("yield_strain", yield_strain)
        self._curve, self._high_cycle = curve, high_cycle
        self._scale = float(scale)
        self._yield_strain = None if yield_strain is None else float(yield_strain)
        # Kernels take the arrays. Their only rows are views, for access by name.
        self._counters, self._ledgers = np.zeros(1, COUNTER), np.zeros(1, LEDGER)
        self._counter, self._ledger = self._counters[0], self._ledgers[0]
        self._counter["gate"], self._counter["scale"] = checked_gate(gate), scale
        self._ledger["elastic_range"] = 2 * (self._yield_strain or math.inf) / self._scale
        self._table, self._first_loading = load_curve(curve, self._ledger)
        load_high_cycle(high_cycle, self._scale, self._ledger)
        self._stack = np.zeros(2, POINT)
        self._bins = binning.empty_bins()
        self._damage = self._high_cycle_damage = self._excess = self._inelastic = self._largest = 0.0

    def feed(self, values: ArrayLike) -> None:
        """Take the next values of the stream. NaN and infinities are skipped."""
        if type(values) is np.ndarray and values.dtype is _FLOAT and values.ndim == 1 and values.flags.carray:
            self._accumulate(values)
        else:
            for chunk in float_chunks(values):
                self._accumulate(chunk)

    def add_quiet_samples(self, count: int) -> None:
        """Add to `samples` the values that were not fed because they could not change the count."""
        if count < 0 or (count and not self.samples):
            raise ValueError(f"cannot add {count} quiet samples; give 0 or more, after feeding a first value")
        self._counter["samples"] += count

    def _accumulate(self, values: Floats) -> None:
        while True:
            taken, *sums = accumulate(
                values,
                self._counters,
                self._stack,
                self._ledgers,
                self._table,
                self._first_loading,
                self._bins,
            )
            self._damage, self._high_cycle_damage, self._excess, self._inelastic, self._largest = sums
            if taken == len(values):
                return
            values = values[taken:]
            self._stack = with_room(self._stack, int(self._counter["depth"]) + min(len(values), BLOCK) + 2)

    @property
    def curve(self) -> Curve:
        return self._curve

    @property
    def damage(self) -> float:
        """Closed cycles, plus the residue as half cycles."""
        return self._damage / self._curve.life_factor

    @property
    def high_cycle(self) -> HighCycleCurve | None:
        return self._high_cycle

    @property
    def high_cycle_damage(self) -> float | None:
        """The same cycles on the `high_cycle` curve, to which no life factor applies. None without one."""
        return None if self._high_cycle is None else self._high_cycle_damage

    @property
    def high_cycle_excess(self) -> float:
        """What the high-cycle curve adds to `damage`, from the cycles to which it gives the shorter life."""
        return self._excess

    @property
    def combined_damage(self) -> float:
        """One Miner sum, with each cycle on its worse curve. Without a `high_cycle` curve it is `damage`."""
        return self.damage + self._excess

    @property
    def samples(self) -> int:
        """How many finite values were fed."""
        return int(self._counter["samples"])

    @property
    def max_range(self) -> float:
        """The largest range as strain, the residue included."""
        return self._largest * self._scale

    @property
    def cumulative_inelastic(self) -> float | None:
        """η = Σ count·max(0, 2Δε/εy − 4) (Saxey et al. 2020, Eqs. 1 and 2). None without `yield_strain`."""
        if self._yield_strain is None:
            return None
        return 2 * self._inelastic * self._scale / self._yield_strain

    @cached_property
    def _basis(self) -> str:
        return _digest(_shape(self._curve), self._scale, self._yield_strain)

    @property
    def _residue(self) -> Rows:
        """The open reversals and the tip."""
        return self._stack[: self._counter["depth"] + 1]

    @property
    def _high_cycle_basis(self) -> list[float] | None:
        curve = self._high_cycle
        return None if curve is None else [float(curve.detail_category), float(curve.yield_strain)]

    @np.errstate(over="ignore")
    def share_below(self, strain_range: float) -> float:
        """The share of `damage` that comes from smaller cycles than this, to the width of a bin."""
        if self.max_range < strain_range:
            return float(self.max_range > 0)
        if not self._damage or not strain_range:
            return 0.0
        size, residue = strain_range / self._scale, self._residue
        still_open = np.diff(residue["damage"])[np.abs(np.diff(residue["value"])) < size].sum()
        return min(1.0, (binning.damage_below(self._bins, size) + float(still_open)) / self._damage)

    @np.errstate(over="ignore")
    def histogram(self, *, high_cycle: bool = False) -> Rows:
        """The mean `range` as strain, the `count` and the `damage` of each bin in use, with the residue.

        With `high_cycle`, damage is that of the high-cycle curve at the bin's mean range.
        """
        bins, residue = self._bins.copy(), self._residue
        sizes = np.abs(np.diff(residue["value"]))
        binning.add_cycles(bins, sizes, np.full(len(sizes), 0.5), np.diff(residue["damage"]))
        means, counts, damages = binning.occupied(bins)
        rows = np.empty(len(means), _HISTOGRAM_ROW)
        rows["range"], rows["count"] = means * self._scale, counts
        if not high_cycle:
            rows["damage"] = damages / self._curve.life_factor
        elif self._high_cycle is None:
            raise ValueError("this accumulator has no high-cycle curve")
        else:
            rows["damage"] = counts * self._high_cycle.cycle_damage(rows["range"])
        return rows

    def state(self, *, histogram: bool = True) -> dict[str, Any]:
        """All that `restore` needs, as plain values.

        No sum depends on the key "histogram", which is the slow part. A caller that leaves it out
        puts an earlier one in its place before `restore`.
        """
        residue = self._residue
        state = {
            "format": _FORMAT,
            "basis": self._basis,
            **{key: self._counter[key].item() for key in _COUNTER_KEYS},
            **{key: self._ledger[key].item() for key in _LEDGER_KEYS},
            "residue": residue["value"].astype("<f8").tobytes(),
            "stresses": b"" if self._curve.range_only else residue["stress"].astype("<f8").tobytes(),
            "high_cycle_basis": self._high_cycle_basis,
            "closed_high_cycle": self._ledger["closed_high_cycle"].item(),
            "closed_excess": [self._ledger["closed_excess"].item(), float(self._curve.life_factor)],
        }
        if histogram:
            state["histogram"] = binning.pack(self._bins)
        return state

    @classmethod
    def restore(
        cls,
        state: Mapping[str, Any],
        curve: Curve,
        gate: float = 0.0,
        *,
        scale: float = 1.0,
        yield_strain: float | None = None,
        high_cycle: HighCycleCurve | None = None,
    ) -> Self:
        """Go on from a `state()`. Only the gate, the life factor and `high_cycle` may have changed.

        A high-cycle sum that the state lacks, or has for another curve, is worked out from the histogram.
        So is its excess, also for another life factor.
        """
        restored = cls(curve, gate, scale=scale, yield_strain=yield_strain, high_cycle=high_cycle)
        if state.get("format") != _FORMAT:
            raise ValueError(
                f"the saved state has format {state.get('format')!r}; this version reads {_FORMAT}"
            )
        if state.get("basis") != restored._basis:
            raise ValueError(
                "the state was saved with another curve, scale or yield strain;"
                " restore it with those, then call rescored()"
            )
        try:
            restored._load(state)
        except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"the saved state is damaged ({error}); restore a backup") from error
        return restored

    def _load(self, state: Mapping[str, Any]) -> None:
        counter = self._counter
        for record, keys in ((counter, _COUNTER_KEYS), (self._ledger, _LEDGER_KEYS)):
            for key in keys:
                record[key] = state[key]
        values = np.frombuffer(state["residue"], "<f8")
        stresses = (
            np.zeros(len(values)) if self._curve.range_only else np.frombuffer(state["stresses"], "<f8")
        )
        peaks = _peaks(values, counter["direction"])
        if (
            len(values) != len(stresses)
            or counter["direction"] not in ((-1, 1) if len(values) > 1 else (0,))
            or np.any(np.where(peaks[1:], values[1:] < values[:-1], values[1:] > values[:-1]))
            or not np.all(np.isfinite([counter["anchor"], counter["tip"], values[0], *values]))
            or not all(state[key] >= 0 for key in ("samples", *_LEDGER_KEYS))
        ):
            raise ValueError("its values do not fit together")
        self._bins = binning.unpack(state["histogram"])
        if _digest(state.get("high_cycle_basis")) != _digest(self._high_cycle_basis):
            self._score_bins_on_high_cycle()
        elif self._high_cycle is not None:
            if not state["closed_high_cycle"] >= 0:
                raise ValueError("its high-cycle sum is negative or no number")
            self._ledger["closed_high_cycle"] = state["closed_high_cycle"]
            self._take_excess(*state.get("closed_excess", (0.0, None)))
        self._set_residue(values, stresses)

    @np.errstate(over="ignore")
    def _score_bins_on_high_cycle(self) -> None:
        """Within 0.1 %, but for the one bin across the cut-off, which counts wholly or not at all."""
        if self._high_cycle is not None:
            sizes, counts, _ = binning.occupied(self._bins)
            damages = counts * self._high_cycle.cycle_damage(sizes * self._scale)
            self._ledger["closed_high_cycle"] = damages.sum()
            self._take_excess(0.0, None)

    @np.errstate(over="ignore")
    def _take_excess(self, excess: float, life_factor: float | None) -> None:
        """Of the closed cycles. It holds only for the life factor that it was summed with.

        Otherwise it is their high-cycle sum, less what the bins show the first curve to hold of that.
        """
        if not excess >= 0:
            raise ValueError("its high-cycle excess is negative or no number")
        if life_factor != self._curve.life_factor and self._high_cycle is not None:
            sizes, counts, damages = binning.occupied(self._bins)
            high_cycle = counts * self._high_cycle.cycle_damage(sizes * self._scale)
            shared = np.minimum(high_cycle, damages / self._curve.life_factor).sum()
            excess = max(0.0, self._ledger["closed_high_cycle"] - shared)
        self._ledger["closed_excess"] = excess

    def _set_residue(self, values: Floats, stresses: Floats) -> None:
        self._stack = with_room(self._stack, len(values))
        self._counter["depth"] = len(values) - 1
        self._residue["value"], self._residue["stress"] = values, stresses
        peaks = _peaks(values, self._counter["direction"])
        self._residue["reach"] = list(map(reach_of, values.tolist(), peaks.tolist()))
        self._accumulate(np.empty(0))

    def __reduce__(self) -> tuple[object, ...]:
        gate = float(self._counter["gate"])
        return _unpickle, (self.state(), self._curve, gate, self._scale, self._yield_strain, self._high_cycle)

    @np.errstate(over="ignore", invalid="ignore")
    def rescored(
        self,
        curve: Curve,
        *,
        scale: float,
        yield_strain: float | None,
        stretch: float = 1.0,
        high_cycle: HighCycleCurve | None = None,
    ) -> "DamageAccumulator":
        """The same history under other settings, within 1 %. This accumulator and the gate stay as they are.

        `stretch` first multiplies every value that was fed. Damage is exact if the strains and the curve,
        apart from its life factor, stay the same. Raises ValueError if the history is too coarse to tell.
        That is so where the new curve needs stresses and a cycle has closed, where much of the damage lies
        at a curve's threshold or beyond the bins, and where an older histogram lacks over 1 % of it.
        The result has a high-cycle sum only if `high_cycle` is given.
        """
        require_positive("the size of stretch", abs(stretch))
        result = DamageAccumulator(
            curve, self._counter["gate"], scale=scale, yield_strain=yield_strain, high_cycle=high_cycle
        )
        factors = {"anchor": stretch, "tip": stretch, "direction": np.sign(stretch), "samples": 1}
        for key, factor in factors.items():
            result._counter[key] = self._counter[key] * factor
        values = self._residue["value"] * stretch
        old, new = self._ledger, result._ledger

        sizes, counts, damages = binning.occupied(self._bins)
        new_scale = scale * (abs(stretch) if curve.range_only else stretch)
        if _shape(curve) == _shape(self._curve) and math.isclose(new_scale, self._scale, rel_tol=1e-12):
            new["closed_damage"], stresses = old["closed_damage"], self._residue["stress"]
        elif curve.range_only:
            new["closed_damage"], damages = self._closed_damage_on(curve, new_scale)
            stresses = np.zeros(len(values))
        elif old["closed_damage"] == 0 and len(counts) == 0:
            # No cycle has closed, so the residue is the whole history, and its stresses can be traced anew.
            tracer = DamageAccumulator(curve, scale=scale)
            tracer.feed(values)
            values, stresses = tracer._residue["value"], tracer._residue["stress"]
        else:
            raise ValueError(
                f"{curve.info.name} needs the stress in every past cycle, and only their ranges are kept"
            )

        def inelastic_sum(ranges: Floats, ledger: np.void) -> float:
            return float(np.sum(counts * np.fmax(ranges - ledger["elastic_range"], 0)))

        # What the bins cannot account for is carried over, so an unchanged yield strain loses nothing.
        unbinned = max(0.0, old["closed_inelastic"] - inelastic_sum(sizes, old))
        new["closed_inelastic"] = inelastic_sum(sizes * abs(stretch), new) + unbinned * abs(stretch)
        binning.add_cycles(result._bins, sizes * abs(stretch), counts, damages)
        if high_cycle == self._high_cycle and math.isclose(abs(new_scale), self._scale, rel_tol=1e-12):
            new["closed_high_cycle"] = old["closed_high_cycle"]
            same_shape = _shape(curve) == _shape(self._curve)
            result._take_excess(old["closed_excess"], self._curve.life_factor if same_shape else None)
        else:
            result._score_bins_on_high_cycle()
        result._set_residue(values, stresses)
        return result

    def _closed_damage_on(self, curve: Curve, scale: float) -> tuple[float, Floats]:
        """The closed cycles' damage on a range-only curve at a life factor of 1: in all, and by bin."""

        def damage_at(sizes: Floats) -> Floats:
            return curve.life_factor / np.maximum(curve.cycles_to_failure(sizes * scale), 1 / MOST_DAMAGE)

        sizes, counts, old_damages = binning.occupied(self._bins)
        damages = counts * damage_at(sizes)
        binned = float(damages.sum())
        whole = binned + float(damage_at(np.abs(np.diff(self._residue["value"]))).sum()) / 2
        # A histogram that was restored from an older save lacks some cycles. They keep their share of damage.
        missing = max(0.0, float(self._ledger["closed_damage"] - old_damages.sum()))
        carried = missing * (whole / known if (known := self._damage - missing) > 0 else 1.0)
        error = carried + binning.scoring_error(self._bins, self._largest, damage_at)
        if not error <= max(_RESCORING_TOLERANCE * whole, _NEGLIGIBLE_DAMAGE * curve.life_factor):
            reason = "lacks some of the cycles" if carried > error / 2 else "is too coarse for this curve"
            raise ValueError(
                f"the history cannot be scored on {curve.info.name} within 1 %: its histogram {reason}"
            )
        return binned + carried, damages


def _unpickle(
    state: dict[str, Any],
    curve: Curve,
    gate: float,
    scale: float,
    yield_strain: float | None,
    high_cycle: HighCycleCurve | None = None,
) -> DamageAccumulator:
    return DamageAccumulator.restore(
        state, curve, gate, scale=scale, yield_strain=yield_strain, high_cycle=high_cycle
    )
