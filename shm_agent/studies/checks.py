"""One recomputed figure beside the published one, and the means of computing it as a user's member would."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shm_agent.fatigue.miner import DamageAccumulator
from shm_agent.members.build import build_member
from shm_agent.members.member import Member
from shm_agent.members.spec import MemberSpec

_BULLET = textwrap.TextWrapper(96, initial_indent="  * ", subsequent_indent="    ", break_on_hyphens=False)


@dataclass(frozen=True)
class PaperFigure:
    name: str
    computed: float
    paper: float | None
    tolerance: float
    reference: float | None = None
    """An independent calculation, where the paper's figure is missing, rounded or off its own equations."""

    @property
    def expected(self) -> float:
        expected = self.paper if self.reference is None else self.reference
        assert expected is not None
        return expected

    @property
    def passed(self) -> bool:
        return bool(abs(self.computed - self.expected) <= self.tolerance)


@dataclass(frozen=True)
class Paper:
    source: str
    checks: list[PaperFigure]
    notes: tuple[str, ...] = ()
    """Why figures differ from the paper's."""
    not_reproduced: tuple[str, ...] = ()


def member(**keys: object) -> Member:
    """The member of a `[[members]]` table with these keys, which counts every reversal."""
    return build_member(MemberSpec.model_validate({"id": "specimen", "unit": "mm", "gate": "0 mm"} | keys))


def run(specimen: Member, values: ArrayLike) -> DamageAccumulator:
    """Count sensor values, in the member's unit."""
    miner = DamageAccumulator(
        specimen.curve,
        specimen.sensor.gate,
        scale=specimen.strain_per_reading,
        yield_strain=specimen.yield_strain,
        high_cycle=specimen.high_cycle,
    )
    miner.feed(specimen.effective(np.asarray(values, dtype=np.float64) * specimen.sensor.factor))
    return miner


def reversals(low: float, high: float, half_cycles: int) -> list[float]:
    """A constant-amplitude history."""
    return [high if index % 2 else low for index in range(half_cycles + 1)]


def half_cycle_life(specimen: Member, amplitude: float) -> float:
    """Half cycles to failure at this amplitude of the sensor's value."""
    return 1 / run(specimen, [-amplitude, amplitude]).damage


def as_document(papers: list[Paper]) -> dict[str, Any]:
    checks = [
        {
            "source": paper.source,
            **asdict(check),
            "computed": check.computed if math.isfinite(check.computed) else None,
            "passed": check.passed,
        }
        for paper in papers
        for check in paper.checks
    ]
    return {
        "passed": all(check["passed"] for check in checks),
        "checks": checks,
        "notes": [note for paper in papers for note in paper.notes],
        "not_reproduced": [gap for paper in papers for gap in paper.not_reproduced],
    }


def as_text(papers: list[Paper]) -> str:
    lines = []
    for paper in papers:
        lines += [paper.source, _row("", ("Computed", "Paper", "Reference", "Within"), "")]
        for check in paper.checks:
            figures = map(_figure, (check.computed, check.paper, check.reference, check.tolerance))
            lines.append(_row(check.name, figures, "ok" if check.passed else "MISS"))
        remarks = [*paper.notes, *(f"Cannot be reproduced: {gap}" for gap in paper.not_reproduced)]
        lines += bullets(remarks)
        lines.append("")
    results = [check.passed for paper in papers for check in paper.checks]
    lines += [
        "A reference is an independent calculation. Where there is one, it is the figure to meet.",
        f"{sum(results)} of {len(results)} figures reproduced, {results.count(False)} missed.",
    ]
    return "\n".join(lines)


def bullets(remarks: Iterable[str]) -> list[str]:
    return [_BULLET.fill(remark) for remark in remarks]


def _row(name: str, cells: Iterable[str], result: str) -> str:
    return f"  {name:<44}{''.join(f'{cell:>11}' for cell in cells)}  {result}".rstrip()


def _figure(value: float | None) -> str:
    return "-" if value is None else np.format_float_positional(float(f"{value:.5g}"), trim="-")
