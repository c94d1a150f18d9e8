"""Replace, insufficient data, inspect or reuse: the first rule that holds wins."""

from collections.abc import Iterator
from typing import NamedTuple

from shm_agent.common.faults import BLINDING, FAULT_WORDS, MEANINGLESS
from shm_agent.common.records import Verdict
from shm_agent.common.words import duration, listed, moment
from shm_agent.members.member import Member
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.thresholds import residual_limit
from shm_agent.monitor.verdict_inputs import Doubt, VerdictInputs

NO_DATA = "No sample has been counted."
RESTORED = (
    "The state was restored from a backup, and what happened after it is unknown. Damage is a lower bound."
)
_DOUBTS_NAMED = 3


class Judgement(NamedTuple):
    verdict: Verdict
    reasons: list[str]
    """Those of the winning rule, and then of any later rule that also holds."""
    reserve: float
    lower_bound: bool


def judge(known: VerdictInputs, member: Member, settings: MonitorSettings) -> Judgement:
    reserve = max(known.worst_event, settings.min_reserve)
    missing = list(_missing_data(known, settings))
    meaningless = any(not MEANINGLESS.isdisjoint(doubt.faults) for doubt in known.doubts)
    rules: list[tuple[Verdict, list[str]]] = [
        ("replace", list(_worn_out(known, reserve, settings, counts=not meaningless))),
        ("insufficient-data", missing),
        ("inspect", list(_worrying(known, member, settings))),
    ]
    reasons = [reason for _, found in rules for reason in found]
    verdict: Verdict = next((verdict for verdict, found in rules if found), "reuse")
    sound = (
        f"Damage {known.damage:.3f} is below the warning level of {settings.warning:g}, and with a reserve "
        f"of {reserve:.3f} it stays below the replace limit of {settings.replace_at:g}. "
        "No fault casts doubt on an event."
    )
    return Judgement(verdict, reasons or [sound], reserve, bool(missing))


def beyond_tested_range(known: VerdictInputs, member: Member) -> bool:
    tested = member.curve.info.tested_range
    return tested is not None and known.max_range > tested[1] * (1 + 1e-9)


def restrainer_margin(known: VerdictInputs, member: Member) -> float | None:
    """The restrainer's capacity over the peak compression."""
    if member.restrainer_capacity is None or known.force is None or known.force.compression <= 0:
        return None
    return min(member.restrainer_capacity / known.force.compression, 1e6)


def _worn_out(known: VerdictInputs, reserve: float, settings: MonitorSettings, counts: bool) -> Iterator[str]:
    if counts and known.damage + reserve >= settings.replace_at:
        source = "the largest event so far" if reserve > settings.min_reserve else "the minimum"
        yield (
            f"Damage {known.damage:.3f} plus a reserve of {reserve:.3f} for the next earthquake ({source}) "
            f"reaches the replace limit of {settings.replace_at:g}."
        )
    if known.force and (sign := known.force.fracture):
        yield sign.reason(known.time_base)


def _missing_data(known: VerdictInputs, settings: MonitorSettings) -> Iterator[str]:
    if not known.samples:
        yield NO_DATA
    if known.still_shaking:
        yield "The data ends in strong shaking, so the event is incomplete. Damage is a lower bound."
    if known.recounting:
        yield "The record has changed, and is being counted again. Damage is a lower bound until then."
    if known.restored:
        yield RESTORED
    blinding = [doubt for doubt in known.doubts if not BLINDING.isdisjoint(doubt.faults)]
    yield from _doubt_sentences(blinding, known, "Damage is a lower bound.")
    if known.site_blind:
        start, end = known.site_blind[-1]
        others = f", nor {len(known.site_blind) - 1} times before" * (len(known.site_blind) > 1)
        yield (
            f"No member of the site was watching for {duration(end - start)} from "
            f"{moment(start, known.time_base)}{others}, so an earthquake may have gone unseen. "
            "Damage is a lower bound."
        )
    if settings.max_blind_time and known.longest_blind > settings.max_blind_time:
        yield (
            f"The sensor was blind for {duration(known.longest_blind)}, more than the "
            f"{duration(settings.max_blind_time)} allowed. Damage is a lower bound."
        )


def _doubt_sentences(doubts: list[Doubt], known: VerdictInputs, consequence: str) -> Iterator[str]:
    for doubt in doubts[-_DOUBTS_NAMED:]:
        unfit = not MEANINGLESS.isdisjoint(doubt.faults)
        yield f"{_touched(doubt, known)} {'The damage may be wrong either way.' if unfit else consequence}"
    if len(doubts) > _DOUBTS_NAMED:
        yield "The same holds for earlier events; `shm-agent events` lists them."


def _touched(doubt: Doubt, known: VerdictInputs) -> str:
    faults = listed([FAULT_WORDS[kind] for kind in doubt.faults])
    if doubt.and_earlier:
        return f"Events up to {moment(doubt.start, known.time_base)} are touched by {faults}."
    name = "The shaking" if doubt.event is None else f"Event {doubt.event}"
    seen = "is touched by" if doubt.recorded else "was not recorded whole here, because of"
    return f"{name} at {moment(doubt.start, known.time_base)} {seen} {faults}."


def _worrying(known: VerdictInputs, member: Member, settings: MonitorSettings) -> Iterator[str]:
    if known.damage >= settings.warning:
        yield f"Damage {known.damage:.3f} has reached the warning level of {settings.warning:g}."
    if (tested := member.curve.info.tested_range) and beyond_tested_range(known, member):
        yield (
            f"The largest range, {member.strain_words(known.max_range)}, is beyond the "
            f"{member.strain_words(tested[1])} that the curve was tested to."
        )
    if member.buckling_strain is not None and known.max_range / 2 > member.buckling_strain:
        yield (
            f"The largest amplitude, {member.strain_words(known.max_range / 2)}, is beyond the "
            f"{member.strain_words(member.buckling_strain)} at which the panel buckles in shear."
        )
    if (margin := restrainer_margin(known, member)) is not None and margin < settings.min_restrainer_margin:
        yield (
            f"The restrainer's capacity against buckling is {margin:.2f} times the peak compression, "
            f"below the margin of {settings.min_restrainer_margin:g}."
        )
    limit = residual_limit(member, settings)
    if abs(known.residual_strain) >= limit:
        yield (
            f"The residual deformation, {1e3 * known.residual:.1f} mm or "
            f"{member.strain_words(known.residual_strain)}, "
            f"has reached the limit of {member.strain_words(limit)}."
        )
    if known.force and (sign := known.force.withdrawn) and (sign.returned or 0.0) > (known.inspected or 0.0):
        yield sign.reason(known.time_base)
    if settings.inspect_glitches:
        glitches = [doubt for doubt in known.doubts if BLINDING.isdisjoint(doubt.faults)]
        yield from _doubt_sentences(glitches, known, "Check the sensor and its mount.")
