"""Constant-amplitude test results from a file, as strain ranges and full cycles."""

import re
from dataclasses import dataclass

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.common.units import unit_size
from shm_agent.ingest.files import Column, Table
from shm_agent.ingest.vocabulary.words import words_of
from shm_agent.members.tables import CYCLES_PER, LARGEST_RANGE, RANGE_PER
from shm_agent.studies.inputs import pick_numbers, settle, whole_columns

STRAIN_UNITS = {"percent": 1e-2, "ratio": 1.0, "microstrain": 1e-6}
MOST_TESTS = 10_000
_SMALLEST_RANGE = 1e-4

_MEASURES = {
    "range": r"\branges?\b|\b(δ|delta) ?(ε|γ|eps|epsilon|gamma|strain)(?! ?(t )?2)\b|\bpeak to peak\b",
    "amplitude": r"\b(amp|ampl|amplitudes?)\b|\b(ε|γ|eps|epsilon|gamma) ?a\b|\b(δ|delta) ?(ε|γ|eps) 2\b",
}
# "N" and "Nf" settle nothing: Saxey counts full cycles with them, and Tamai half cycles.
_LIVES = {"cycles": r"(?<!half )\bcycles?\b", "reversals": r"\breversals?\b|\bhalf ?cycles?\b|\b2 n ?f?\b"}
_UNIT_WORDS = {
    "percent": r"\b(percent|per cent|pct)\b",
    "ratio": r"\b(ratio|mm mm|in in|m m|rad|radians)\b",
    "microstrain": r"\b(microstrain|με)\b",
}
_STRAIN = "|".join([*_MEASURES.values(), r"\b(strain|eps|epsilon|ε|gamma|γ|angle)\b"])
_LIFE = "|".join([*_LIVES.values(), r"\b(life|n ?f)\b|^n( n)?$"])
_NOT_TOTAL_STRAIN = r"\b(stress|force|load|displacement|deformation|plastic|elastic|mean strain|rate)\b"


@dataclass(frozen=True)
class Specimens:
    ranges: Floats
    cycles: Floats
    measure: str
    unit: str
    life: str
    """These three say how the file was read."""
    rows_left_out: int


def read_specimens(
    table: Table,
    *,
    strain_column: str | None = None,
    life_column: str | None = None,
    measure: str | None = None,
    unit: str | None = None,
    life: str | None = None,
) -> Specimens:
    strain_like = [
        column for column in table.columns if _has(_STRAIN, column) and _may_be_total_strain(column)
    ]
    strains = pick_numbers(table, strain_column, strain_like, role="strain", flag="--strain-column")
    life_like = [column for column in table.columns if _has(_LIFE, column) and column != strains]
    lives = pick_numbers(table, life_column, life_like, role="life", flag="--life-column")
    if _has(r"\bplastic\b", strains) or _has_other_unit(strains):
        raise table.error(f"{strains.label} is not total strain, which a curve needs. Give --strain-column")

    measure = settle(table, strains, _stated(_MEASURES, strains), measure, "--measure", RANGE_PER)
    unit = settle(table, strains, _stated_units(strains), unit, "--unit", STRAIN_UNITS)
    life = settle(table, lives, _stated(_LIVES, lives), life, "--life", CYCLES_PER)

    # A life of 9999 is a result like any other, and no placeholder.
    sizes, counts = whole_columns(table, table.read_as_written([strains, lives]), MOST_TESTS)
    complete = ~np.isnan(sizes + counts)
    sizes, counts = sizes[complete], counts[complete]
    ranges = sizes * STRAIN_UNITS[unit] * (2 if measure == "amplitude" else 1)
    cycles = counts / (2 if life == "reversals" else 1)
    if len(odd := sizes[(ranges < _SMALLEST_RANGE) | (ranges >= LARGEST_RANGE)]):
        raise table.error(
            f"{strains.label} holds {odd[0]:g}, which as {unit} is no strain of a fatigue test. "
            "Check the figure and its unit"
        )
    if len(odd := counts[(cycles < 0.25) | (cycles > 1e12)]):
        raise table.error(f"{lives.label} holds {odd[0]:g}, which is no life. Correct or remove that row")
    return Specimens(ranges, cycles, measure, unit, life, rows_left_out=int(np.sum(~complete)))


def _has(pattern: str, column: Column) -> bool:
    return re.search(pattern, " ".join(words_of(f"{column.name} {column.unit or ''}"))) is not None


def _stated(patterns: dict[str, str], column: Column) -> set[str]:
    return {meaning for meaning, pattern in patterns.items() if _has(pattern, column)}


def _stated_units(column: Column) -> set[str]:
    size = 1e-2 if "%" in column.name else unit_size(column.unit or "", "strain")
    return _stated(_UNIT_WORDS, column) | {unit for unit, known in STRAIN_UNITS.items() if known == size}


def _has_other_unit(column: Column) -> bool:
    """A unit such as mm, MPa or mrad, which --unit must not be allowed to overrule."""
    return column.unit not in (None, column.name) and not _stated_units(column)


def _may_be_total_strain(column: Column) -> bool:
    return not _has(_NOT_TOTAL_STRAIN, column) and not _has_other_unit(column)
