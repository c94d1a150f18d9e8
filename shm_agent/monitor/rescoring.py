"""How a changed config has changed the sealed past, which cannot be counted again."""

from collections.abc import Callable
from dataclasses import dataclass

from shm_agent.common.records import Event


@dataclass(frozen=True)
class Rescoring:
    """Each ratio is the new value over the old."""

    damage_ratio: float = 1.0
    """Of the counted damage."""
    fixed_damage: tuple[float, float] = (0.0, 0.0)
    """The damage that was not counted (prior or carried), before and after."""
    stretch: float = 1.0
    """Of readings."""
    deformation_ratio: float = 1.0
    force_ratio: float = 1.0
    ratio_at: Callable[[float], float] = lambda _: 1.0
    """Of the damage that one cycle does, by its old range in metres."""
    restarted: bool = False
    """The count begins again, and the damage so far is carried."""

    @property
    def figures(self) -> tuple[float, float, float, float]:
        return self.damage_ratio, self.deformation_ratio, self.force_ratio, self.fixed_damage[1]

    def after(self, figures: tuple[float, float, float, float] | None) -> "Rescoring":
        """What is left to do after another rescoring of the same past, which had these figures."""
        if figures is None:
            return self
        damage, deformation, force, fixed = figures
        return Rescoring(
            damage_ratio=self.damage_ratio / damage if damage else 1.0,
            fixed_damage=(fixed, self.fixed_damage[1]),
            deformation_ratio=self.deformation_ratio / deformation,
            force_ratio=self.force_ratio / force,
        )

    def damage(self, old: float) -> float:
        """A past total, estimated from the ratio of the whole."""
        before, after = self.fixed_damage
        return max(0.0, old + after - before + max(0.0, old - before) * (self.damage_ratio - 1))

    def apply(self, event: Event) -> None:
        event.damage_before = self.damage(event.damage_before)
        event.damage_added *= self.damage_ratio
        event.highest *= self.deformation_ratio
        event.lowest *= self.deformation_ratio
        event.residual *= self.deformation_ratio
