"""A member's damage: the running count, what was carried or assumed, and re-scoring after a config change."""

from typing import Any, Literal

import msgspec
import numpy as np

from shm_agent.common.errors import StateError
from shm_agent.common.samples import Floats
from shm_agent.fatigue.curves import Curve
from shm_agent.fatigue.miner import DamageAccumulator
from shm_agent.fatigue.rainflow import Rows
from shm_agent.members.member import Member
from shm_agent.monitor.basis import Basis, basis_of, curve_of, describe, differences, obstacle
from shm_agent.monitor.rescoring import Rescoring

OnChange = Literal["refuse", "carry", "rescale"]
"""What to do when a changed config cannot be applied to the history by itself."""


class _State(msgspec.Struct):
    basis: Basis
    origin: float | None = None
    """The reading that the count takes as zero."""
    bias: float = 0.0
    """What a corrected `zero` adds to a counted value. The count itself must not jump."""
    resume_at: float = 0.0
    """The counted value that the next reading stands for, while there is no origin."""
    rezeroed: bool = False
    prior: float = 0.0
    assumed: float = 0.0
    carried: float = 0.0
    carried_samples: int = 0
    carried_inelastic: float = 0.0
    carried_range: float = 0.0


def _restore(saved: dict[str, Any], basis: Basis, gate: float) -> DamageAccumulator:
    return DamageAccumulator.restore(
        saved["miner"], curve_of(basis), gate, scale=basis.strain_per_reading, yield_strain=basis.yield_strain
    )


class Tally:
    def __init__(
        self, member: Member, saved: dict[str, Any] | None = None, on_change: OnChange = "refuse"
    ) -> None:
        self._member = member
        self.rescoring: Rescoring | None = None
        basis = basis_of(member)
        if saved is None:
            self.state = _State(basis, origin=member.sensor.zero, prior=member.prior_damage)
            self.miner = self._new_miner()
            return
        self.state = msgspec.convert(saved["tally"], _State)
        old = self.state.basis
        self.miner = _restore(saved, old, basis.gate)
        if differences(old, basis):
            self.rescoring = self._adopt(old, basis, on_change)
            self.state.basis = basis

    def saved(self) -> dict[str, Any]:
        return {"tally": self.state, "miner": self.miner.state()}

    @property
    def damage(self) -> float:
        return self.miner.damage + self._fixed_damage

    @property
    def _fixed_damage(self) -> float:
        return self.state.prior + self.state.carried + self.state.assumed

    @property
    def samples(self) -> int:
        return self.miner.samples + self.state.carried_samples

    @property
    def max_range(self) -> float:
        return max(self.miner.max_range, self.state.carried_range)

    @property
    def cumulative_inelastic(self) -> float:
        return (self.miner.cumulative_inelastic or 0.0) + self.state.carried_inelastic

    def from_origin(self, readings: Floats) -> Floats:
        if self.state.origin is None:
            self.state.origin = float(readings[0]) - self.state.resume_at
        return readings - self.state.origin

    def feed(self, values: Floats) -> None:
        self.miner.feed(self._member.effective(values))

    def deformation(self, values: Any) -> Any:
        """Metres from the member's zero, for counted values."""
        return (values + self.state.bias) * self._member.metres_per_reading

    def strain(self, value: float) -> float:
        member = self._member
        return float(member.effective(np.array([value + self.state.bias]))[0]) * member.strain_per_reading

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
        )

    def _adopt(self, old: Basis, new: Basis, on_change: OnChange) -> Rescoring:
        change = f"The config has changed {describe(old, new)}"
        if on_change == "carry":
            return self._carry(old, new, change)
        stretch = new.factor / old.factor
        try:
            if reason := obstacle(old, new, rescale=on_change == "rescale"):
                raise ValueError(reason)
            rescored = self.miner.rescored(
                self._member.curve,
                scale=new.strain_per_reading,
                yield_strain=new.yield_strain,
                stretch=stretch,
            )
        except ValueError as error:
            raise StateError(
                self._refusal(old, new, f"{change}. The history cannot follow: {error}.")
            ) from None

        def ratio_at(metres: float) -> float:
            reading = metres / old.metres_per_reading
            old_life = curve_of(old).cycles_to_failure(reading * old.strain_per_reading)
            new_life = self._member.curve.cycles_to_failure(reading * stretch * new.strain_per_reading)
            return old_life / new_life if 0 < new_life < np.inf and old_life < np.inf else 1.0

        state, before, fixed = self.state, self.miner.damage, self._fixed_damage
        self._take_prior_damage(old, new)
        self.miner = rescored
        state.bias, state.resume_at = state.bias * stretch, state.resume_at * stretch
        if state.origin is not None:
            state.origin *= stretch
        if not state.rezeroed and not rescored.samples:
            state.origin = new.zero
        elif not state.rezeroed and state.origin is not None:
            state.bias = 0.0 if new.zero is None else state.origin - new.zero
        return Rescoring(
            f"{change}. Scored again, the counted damage of {before:.5f} became {rescored.damage:.5f}.",
            damage_ratio=rescored.damage / before if before else 1.0,
            stretch=stretch,
            deformation_ratio=stretch * new.metres_per_reading / old.metres_per_reading,
            force_ratio=new.force_factor / old.force_factor,
            fixed_damage=(fixed, self._fixed_damage),
            ratio_at=ratio_at,
        )

    def _take_prior_damage(self, old: Basis, new: Basis) -> None:
        # An unchanged key may belong to a member that has since been replaced.
        if new.prior_damage != old.prior_damage:
            self.state.prior = new.prior_damage

    def _carry(self, old: Basis, new: Basis, change: str) -> Rescoring:
        state = self.state
        self._take_prior_damage(old, new)
        state.carried += self.miner.damage
        state.carried_samples, state.carried_range = self.samples, self.max_range
        state.carried_inelastic = self.cumulative_inelastic
        self.miner = self._new_miner()
        return Rescoring(
            f"{change}. Damage of {state.carried:.5f} was carried over, and the count began again.",
            stretch=old.metres_per_reading / new.metres_per_reading,
            restarted=True,
        )

    def _refusal(self, old: Basis, new: Basis, problem: str) -> str:
        member = self._member.id
        options = ["put the config back as it was"]
        if obstacle(old, new, rescale=False) and not obstacle(old, new, rescale=True):
            options.append(f"if the old unit or scale was a mistake, run `shm-agent member rescale {member}`")
        options += [
            f"keep the damage so far as it stands and count on from there: `shm-agent member carry {member}`",
            f"if this is a new member, archive the old one: `shm-agent member replace {member}`",
        ]
        return f'member "{member}": {problem} Do one of these:' + "".join(f"\n  - {line}" for line in options)


def stored_histogram(saved: dict[str, Any]) -> tuple[Curve, Rows]:
    """The curve that a saved monitor was scored on, and its cycles by strain range."""
    basis = msgspec.convert(saved["count"]["tally"]["basis"], Basis)
    miner = _restore(saved["count"], basis, basis.gate)
    return miner.curve, miner.histogram()
