"""A measured figure beside its target."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    target: float
    higher_is_better: bool = True
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.value >= self.target if self.higher_is_better else self.value <= self.target


def show(figures: Sequence[Figure]) -> None:
    for figure in figures:
        target = f"{'≥' if figure.higher_is_better else '≤'} {figure.target:g}"
        print(
            f"{'met ' if figure.met else 'MISS'}  {figure.name:<58} {figure.value:8.3g} {figure.unit:<4}"
            f"({target})  {figure.detail}",
            flush=True,
        )
