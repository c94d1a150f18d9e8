"""A member's counted damage, what it had before, and how sealed history follows a changed config."""

from typing import Any, NamedTuple

import msgspec
import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.fatigue.miner import DamageAccumulator
from shm_agent.members.member import Member
from shm_agent.monitor.rescoring import Rescoring
from shm_agent.monitor.scoring_config import ScoringConfig, curve_of, differences, obstacle, stored_config

_AT_ONCE = 256  # samples; a counter keeps room for its largest block, which adds up over a site


class Sums(NamedTuple):
    """The two Miner sums. The larger governs."""

    low: float = 0.0
    high: float = 0.0

    def plus(self, other: "Sums") -> "Sums":
        return Sums(self.low + other.low, self.high + other.high)

    def over(self, other: "Sums") -> "Sums":
        return Sums(max(0.0, self.low - other.low), max(0.0, self.high - other.high))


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
    carried_samples: int = 0
    carried_inelastic: float = 0.0
    carried_range: float = 0.0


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
        carried_high = state.carried if state.carried_high is None else state.carried_high
        margin, high = state.basis.margin, miner.high_cycle_damage
        return Sums(
            miner.damage * margin + state.carried, 0.0 if high is None else high * margin + carried_high
        )

    @property
    def damage(self) -> float:
        return max(self.counted) + self.state.prior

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
        before, fixed = max(self.counted) - state.carried, state.prior + state.carried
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
        state.basis, state.bias, state.resume_at = new, state.bias * stretch, state.resume_at * stretch
        if state.origin is not None:
            state.origin *= stretch
        if not state.rezeroed and not self.miner.samples:
            state.origin = new.zero
        elif not state.rezeroed and state.origin is not None:
            state.bias = 0.0 if new.zero is None else state.origin - new.zero
        return Rescoring(
            damage_ratio=(max(self.counted) - state.carried) / before if before > 0 else 1.0,
            stretch=stretch,
            deformation_ratio=stretch * new.metres_per_reading / old.metres_per_reading,
            force_ratio=new.force_factor / old.force_factor,
            fixed_damage=(fixed, state.prior + state.carried),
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
        state.carried, state.carried_high = self.counted
        self._member, state.basis = member, config
        self.miner = self._new_miner()
        return Rescoring(stretch=old.metres_per_reading / config.metres_per_reading, restarted=True)

    def successor(self, member: Member, config: ScoringConfig) -> "DamageLedger":
        """The ledger of a new member in this one's place. An unchanged `prior_damage` was this one's."""
        ledger = DamageLedger(member, config)
        if config.prior_damage == self.state.basis.prior_damage:
            ledger.state.prior = 0.0
        return ledger
