"""Replace, insufficient data, inspect or reuse: the first rule that holds wins."""

from collections.abc import Iterator
from typing import NamedTuple

from shm_agent.common.faults import BLINDING, FAULT_WORDS
from shm_agent.common.records import Verdict
from shm_agent.common.words import duration, listed, moment
from shm_agent.members.member import Member
from shm_agent.monitor.facts import Doubt, Facts
from shm_agent.monitor.settings import MonitorSettings

NO_DATA = "No sample has been counted."
RESTORED = (
    "The state was restored from a backup, and what happened after it is unknown. Damage is a lower bound."
)
_DOUBTS_NAMED = 3
_RESIDUAL_LIMITS = {"brace": 0.005, "panel": 0.02}


class Judgement(NamedTuple):
    verdict: Verdict
    reasons: list[str]
    """Those of the winning rule, and then of any later rule that also holds."""
    reserve: float
    lower_bound: bool


def judge(facts: Facts, member: Member, settings: MonitorSettings) -> Judgement:
    reserve = max(facts.worst_event, settings.min_reserve)
    missing = list(_missing_data(facts, settings))
    rules: list[tuple[Verdict, list[str]]] = [
        ("replace", list(_worn_out(facts, reserve, settings))),
        ("insufficient-data", missing),
        ("inspect", list(_worrying(facts, member, settings))),
    ]
    reasons = [reason for _, found in rules for reason in found]
    verdict: Verdict = next((verdict for verdict, found in rules if found), "reuse")
    sound = (
        f"Damage {facts.damage:.3f} is below the warning level of {settings.warning:g}, and with a reserve "
        f"of {reserve:.3f} it stays below the replace limit of {settings.replace_at:g}. "
        "No fault casts doubt on an event."
    )
    return Judgement(verdict, reasons or [sound], reserve, bool(missing))


def strain_words(strain: float, member: Member) -> str:
    return f"{strain:.4f} rad" if member.kind == "panel" else f"{100 * strain:.2f} %"


def beyond_tested_range(facts: Facts, member: Member) -> bool:
    tested = member.curve.info.tested_range
    return tested is not None and facts.max_range > tested[1] * (1 + 1e-9)


def restrainer_margin(facts: Facts, member: Member) -> float | None:
    """The restrainer's capacity over the peak compression."""
    if member.restrainer_capacity is None or facts.force is None or facts.force.compression <= 0:
        return None
    return min(member.restrainer_capacity / facts.force.compression, 1e6)


def _worn_out(facts: Facts, reserve: float, settings: MonitorSettings) -> Iterator[str]:
    if facts.damage + reserve >= settings.replace_at:
        source = "the largest event so far" if reserve > settings.min_reserve else "the minimum"
        yield (
            f"Damage {facts.damage:.3f} plus a reserve of {reserve:.3f} for the next earthquake ({source}) "
            f"reaches the replace limit of {settings.replace_at:g}."
        )
    if facts.force and (sign := facts.force.fracture):
        yield sign.reason(facts.time_base)


def _missing_data(facts: Facts, settings: MonitorSettings) -> Iterator[str]:
    if not facts.samples:
        yield NO_DATA
    if facts.still_shaking:
        yield "The data ends in strong shaking, so the event is incomplete. Damage is a lower bound."
    if facts.restored:
        yield RESTORED
    blinding = [doubt for doubt in facts.doubts if not BLINDING.isdisjoint(doubt.faults)]
    yield from _doubt_sentences(blinding, facts, "Damage is a lower bound.")
    if settings.max_blind_time and facts.longest_blind > settings.max_blind_time:
        yield (
            f"The sensor was blind for {duration(facts.longest_blind)}, more than the "
            f"{duration(settings.max_blind_time)} allowed. Damage is a lower bound."
        )


def _doubt_sentences(doubts: list[Doubt], facts: Facts, consequence: str) -> Iterator[str]:
    for doubt in doubts[-_DOUBTS_NAMED:]:
        yield f"{_touched(doubt, facts)} {consequence}"
    if len(doubts) > _DOUBTS_NAMED:
        yield "The same holds for earlier events; `shm-agent events` lists them."


def _touched(doubt: Doubt, facts: Facts) -> str:
    faults = listed([FAULT_WORDS[kind] for kind in doubt.faults])
    if doubt.and_earlier:
        return f"Events up to {moment(doubt.start, facts.time_base)} are touched by {faults}."
    name = "The shaking" if doubt.event is None else f"Event {doubt.event}"
    seen = "is touched by" if doubt.recorded else "was not recorded whole here, because of"
    return f"{name} at {moment(doubt.start, facts.time_base)} {seen} {faults}."


def _worrying(facts: Facts, member: Member, settings: MonitorSettings) -> Iterator[str]:
    if facts.damage >= settings.warning:
        yield f"Damage {facts.damage:.3f} has reached the warning level of {settings.warning:g}."
    if (tested := member.curve.info.tested_range) and beyond_tested_range(facts, member):
        yield (
            f"The largest range, {strain_words(facts.max_range, member)}, is beyond the "
            f"{strain_words(tested[1], member)} that the curve was tested to."
        )
    if member.buckling_strain is not None and facts.max_range / 2 > member.buckling_strain:
        yield (
            f"The largest amplitude, {strain_words(facts.max_range / 2, member)}, is beyond the "
            f"{strain_words(member.buckling_strain, member)} at which the panel buckles in shear."
        )
    if (margin := restrainer_margin(facts, member)) is not None and margin < settings.min_restrainer_margin:
        yield (
            f"The restrainer's capacity against buckling is {margin:.2f} times the peak compression, "
            f"below the margin of {settings.min_restrainer_margin:g}."
        )
    limit = settings.residual_limit or _RESIDUAL_LIMITS[member.kind]
    if abs(facts.residual_strain) >= limit:
        yield (
            f"The residual deformation, {1e3 * facts.residual:.1f} mm or "
            f"{strain_words(facts.residual_strain, member)}, "
            f"has reached the limit of {strain_words(limit, member)}."
        )
    if settings.inspect_glitches:
        glitches = [doubt for doubt in facts.doubts if BLINDING.isdisjoint(doubt.faults)]
        yield from _doubt_sentences(glitches, facts, "Check the sensor and its mount.")
