"""A member's counted damage, what it had before, and how sealed history follows a changed config."""

from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.fatigue.miner import DamageAccumulator
from shm_agent.members.member import Member
from shm_agent.monitor.rescoring import Rescoring
from shm_agent.monitor.scoring_config import ScoringConfig, curve_of, differences, obstacle, stored_config
from shm_agent.monitor.tones import Tones, ToneScorer

_AT_ONCE = 256  # samples; a counter keeps room for its largest block, which adds up over a site


class Sums(NamedTuple):
    """The Miner sum on each curve, and what the high-cycle curve adds where it gives the shorter life."""

    low: float = 0.0
    high: float = 0.0
    excess: float = 0.0

    @property
    def total(self) -> float:
        """One sum, with each cycle on its worse curve. Sums from release 0.2.0 have no `excess`."""
        return max(self.low + self.excess, self.high)

    def plus(self, other: "Sums") -> "Sums":
        return Sums(self.low + other.low, self.high + other.high, self.excess + other.excess)

    def times(self, factor: float) -> "Sums":
        return Sums(self.low * factor, self.high * factor, self.excess * factor)

    def over(self, other: "Sums") -> "Sums":
        low, high = max(0.0, self.low - other.low), max(0.0, self.high - other.high)
        return Sums(low, high, min(high, max(0.0, self.excess - other.excess)))


class _State(msgspec.Struct):
    basis: ScoringConfig
    origin: float | None = None
    """The reading that the count takes as zero."""
    bias: float = 0.0
    """What a corrected `zero` adds to a counted value. The count itself must not jump."""
    resume_at: float = 0.0
    """The counted value that the next reading stands for, while there is no origin."""
    rezeroed: bool = False
    prior: float = 0.0
    carried: float = 0.0
    carried_high: float | None = None
    carried_excess: float | None = None
    carried_samples: int = 0
    carried_inelastic: float = 0.0
    carried_range: float = 0.0
    tones: Tones = []
    carried_tone: Sums = Sums()
    """What the tones from before a carry would have done as motion, if the config did not say."""


def stored_miner(saved: dict[str, Any], member: Member, histogram: bytes | None = None) -> DamageAccumulator:
    """The count as it was saved, on the curve of that time."""
    config, state = stored_config(saved), {"histogram": histogram or b""} | saved["miner"]
    return DamageAccumulator.restore(
        state,
        curve_of(config),
        member.sensor.gate,
        scale=config.strain_per_reading,
        yield_strain=config.yield_strain,
        high_cycle=member.high_cycle,
    )


class DamageLedger:
    """A saved ledger is scored again from its histogram if `config` differs.

    Raises ValueError, with the cause, if that cannot be done.
    """

    def __init__(
        self,
        member: Member,
        config: ScoringConfig,
        saved: dict[str, Any] | None = None,
        *,
        histogram: bytes | None = None,
    ) -> None:
        self._member = member
        self.rescoring: Rescoring | None = None
        if saved is None:
            self.state = _State(config, origin=member.sensor.zero, prior=member.prior_damage)
            self.miner = self._new_miner()
            return
        self.state = msgspec.convert(saved["tally"], _State)
        self.miner, old = stored_miner(saved, member, histogram), self.state.basis
        if differences(old, config):
            self.rescoring = self._adopt(old, config)
        self.state.basis = config

    def saved(self, histogram: bool) -> dict[str, Any]:
        return {"tally": self.state, "miner": self.miner.state(histogram=histogram)}

    @property
    def counted(self) -> Sums:
        """All that was counted here, without the prior damage."""
        state, miner = self.state, self.miner
        own = Sums(miner.damage, miner.high_cycle_damage or 0.0, miner.high_cycle_excess)
        if (state.basis.rules or {}).get("tone") == "motion":  # Sealed samples cannot be counted again.
            own = own.plus(self._tone)
        return own.times(state.basis.margin).plus(self._carried)

    @property
    def _carried(self) -> Sums:
        """Older states kept fewer of the sums, and their damage was the largest of those."""
        low, high, excess = self.state.carried, self.state.carried_high, self.state.carried_excess
        high = low if high is None else high
        return Sums(low, high, max(0.0, high - low) if excess is None else excess)

    @property
    def carried_damage(self) -> float:
        return self._carried.total

    @property
    def damage(self) -> float:
        return self.counted.total + self.state.prior

    @property
    def undecided_tone(self) -> float:
        """The damage that was taken out as hum, while the config does not say whether it was."""
        basis = self.state.basis
        return 0.0 if (basis.rules or {}).get("tone") else self._tone.total * basis.margin

    def add_tone(self, cycles: Floats) -> None:
        """`cycles` are counted by their ranges, which are `TONE_RANGES` of the sensor's own member."""
        self.state.tones = self._tone_scorer.added(self.state.tones, cycles)

    @property
    def _tone(self) -> Sums:
        state = self.state
        return (
            state.carried_tone.plus(Sums(*self._tone_scorer.sums(state.tones)))
            if state.tones
            else state.carried_tone
        )

    @cached_property
    def _tone_scorer(self) -> ToneScorer:
        return ToneScorer(self._member, self.state.basis.share)

    @property
    def samples(self) -> int:
        return self.miner.samples + self.state.carried_samples

    @property
    def max_range(self) -> float:
        return max(self.miner.max_range, self.state.carried_range)

    @property
    def cumulative_inelastic(self) -> float:
        return (self.miner.cumulative_inelastic or 0.0) + self.state.carried_inelastic

    @property
    def zero(self) -> float:
        """The reading at which the member is not deformed."""
        return (self.state.origin or 0.0) - self.state.bias

    def from_origin(self, readings: Floats) -> Floats:
        if self.state.origin is None:
            self.state.origin = float(readings[0]) - self.state.resume_at
        return readings - self.state.origin

    def feed(self, values: Floats) -> None:
        values = self._member.effective(values)
        for first in range(0, len(values), _AT_ONCE):
            self.miner.feed(values[first : first + _AT_ONCE])

    def deformation(self, values: Any) -> Any:
        """Metres from the member's zero, for counted values."""
        return (values + self.state.bias) * self._member.metres_per_reading

    def strain(self, value: float) -> float:
        member, value = self._member, value + self.state.bias
        if member.elastic_correction:
            value = float(member.effective(np.array([value]))[0])
        return value * member.strain_per_reading

    def rezero(self, value: float) -> None:
        """Take the next reading to stand for this counted value."""
        self.state.origin, self.state.resume_at, self.state.rezeroed = None, value, True

    def _new_miner(self) -> DamageAccumulator:
        member = self._member
        return DamageAccumulator(
            member.curve,
            member.sensor.gate,
            scale=member.strain_per_reading,
            yield_strain=member.yield_strain,
            high_cycle=member.high_cycle,
        )

    def _adopt(self, old: ScoringConfig, new: ScoringConfig) -> Rescoring:
        state, member, stretch = self.state, self._member, abs(new.factor / old.factor)
        carried = self.carried_damage
        before, fixed = self.counted.total - carried, state.prior + carried
        if not self.miner.samples:
            self.miner = self._new_miner()
        elif reason := obstacle(old, new):
            raise ValueError(reason)
        else:
            self.miner = self.miner.rescored(
                member.curve,
                scale=new.strain_per_reading,
                yield_strain=new.yield_strain,
                stretch=stretch,
                high_cycle=member.high_cycle,
            )

        def ratio_at(metres: float) -> float:
            reading = metres / old.metres_per_reading
            old_life = curve_of(old).cycles_to_failure(reading * old.strain_per_reading) / old.margin
            new_life = member.curve.cycles_to_failure(reading * stretch * new.strain_per_reading) / new.margin
            return old_life / new_life if 0 < new_life < np.inf and old_life < np.inf else 1.0

        self._take_prior_damage(old, new)
        state.tones = [(reading * stretch, cycles) for reading, cycles in state.tones]
        vars(self).pop("_tone_scorer", None)
        state.basis, state.bias, state.resume_at = new, state.bias * stretch, state.resume_at * stretch
        if state.origin is not None:
            state.origin *= stretch
        if not state.rezeroed and not self.miner.samples:
            state.origin = new.zero
        elif not state.rezeroed and state.origin is not None:
            state.bias = 0.0 if new.zero is None else state.origin - new.zero
        return Rescoring(
            damage_ratio=(self.counted.total - carried) / before if before > 0 else 1.0,
            stretch=stretch,
            deformation_ratio=stretch * new.metres_per_reading / old.metres_per_reading,
            force_ratio=new.force_factor / old.force_factor,
            fixed_damage=(fixed, state.prior + carried),
            ratio_at=ratio_at if self.miner.samples else lambda _: 1.0,
        )

    def _take_prior_damage(self, old: ScoringConfig, new: ScoringConfig) -> None:
        # An unchanged key may belong to a member that has since been replaced.
        if new.prior_damage != old.prior_damage:
            self.state.prior = new.prior_damage

    def carry(self, member: Member, config: ScoringConfig) -> Rescoring:
        """Keep the damage as it stands, and begin a new count with another config."""
        state, old = self.state, self.state.basis
        self._take_prior_damage(old, config)
        state.carried_samples, state.carried_range = self.samples, self.max_range
        state.carried_inelastic = self.cumulative_inelastic
        undecided = self._tone if self.undecided_tone else Sums()
        state.carried, state.carried_high, state.carried_excess = self.counted
        self._member, state.basis, state.tones, state.carried_tone = member, config, [], undecided
        vars(self).pop("_tone_scorer", None)
        self.miner = self._new_miner()
        return Rescoring(stretch=old.metres_per_reading / config.metres_per_reading, restarted=True)

    def forget_readings(self) -> None:
        """Those so far were wrong, so the count begins again."""
        self.miner = self._new_miner()
        self.state.origin = None if self.state.rezeroed else self._member.sensor.zero

    def successor(self, member: Member, config: ScoringConfig) -> "DamageLedger":
        """The ledger of a new member in this one's place. An unchanged `prior_damage` was this one's."""
        ledger = DamageLedger(member, config)
        if config.prior_damage == self.state.basis.prior_damage:
            ledger.state.prior = 0.0
        return ledger
