"""Replace, insufficient data, inspect or reuse: the first rule that holds wins.

Only this module sees the limits and the accumulated damage. Where a rule has passed with a bound, it is
here that the bound is weighed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from shm_agent.common.faults import BLINDING, FAULT_WORDS, MEANINGLESS, FaultKind, each_once
from shm_agent.common.findings import Finding
from shm_agent.common.proof import Case
from shm_agent.common.records import Verdict
from shm_agent.common.thresholds import LEAST_RATE, LEAST_TONE_DAMAGE
from shm_agent.common.words import duration, listed, moment
from shm_agent.members.member import Member
from shm_agent.monitor import life
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.thresholds import residual_limit
from shm_agent.monitor.verdict_inputs import VerdictInputs

NO_DATA = "No sample has been counted."
RESTORED = (
    "The state was restored from a backup, and what happened after it is unknown. Damage is a lower bound."
)
_DOUBTS_NAMED = 3


class Doubt(NamedTuple):
    case: Case
    faults: list[FaultKind]


class Judgement(NamedTuple):
    verdict: Verdict
    reasons: list[str]
    """Those of the winning rule, and then of any later rule that also holds."""
    reserve: float
    lower_bound: bool
    doubts: list[Doubt]


def judge(known: VerdictInputs, member: Member, settings: MonitorSettings) -> Judgement:
    reserve = max(known.worst_event, settings.min_reserve)
    doubts = _doubts(known, member, settings)
    missing = list(_missing_data(known, doubts, settings))
    meaningless = any(not MEANINGLESS.isdisjoint(doubt.faults) for doubt in doubts)
    rules: list[tuple[Verdict, list[str]]] = [
        ("replace", list(_worn_out(known, reserve, settings, counts=not meaningless))),
        ("insufficient-data", missing),
        (
            "inspect",
            [
                *_wearing(known, settings),
                *_strained(known, member, settings),
                *_glitches(known, doubts, settings),
            ],
        ),
    ]
    reasons = [reason for _, found in rules for reason in found]
    verdict: Verdict = next((verdict for verdict, found in rules if found), "reuse")
    return Judgement(verdict, reasons or [_sound(known, reserve, settings)], reserve, bool(missing), doubts)


def _sound(known: VerdictInputs, reserve: float, settings: MonitorSettings) -> str:
    sentence = (
        f"Damage {known.damage:.3f} is below the warning level of {settings.warning:g}, and with a reserve "
        f"of {reserve:.3f} it stays below the replace limit of {settings.replace_at:g}. "
    )
    if is_too_slow(known):
        sentence += "Its logger is too slow to see an earthquake, so this holds only if there has been none. "
    faulty = any(finding.fault for case in known.proof.cases for finding in case.findings)
    if faulty or known.proof.unwatched or not BLINDING.isdisjoint(known.faults):
        return (
            sentence + "Its data has gaps or faults, each of which is excused; `shm-agent explain` says why."
        )
    return sentence + "No fault casts doubt on an event."


def _doubts(known: VerdictInputs, member: Member, settings: MonitorSettings) -> list[Doubt]:
    """The findings that failed, and those with a bound that the verdict cannot bear."""
    cases = [
        (case, [f for f in case.findings if f.bounded and not f.settled_by]) for case in known.proof.cases
    ]
    most = [(case, case.damage * sum(f.most_added for f in bounds)) for case, bounds in cases if bounds]
    most_damage = known.damage + sum(more for _, more in most)
    most_in_one = max([known.worst_event, *(known.proof.damage_in(case) + more for case, more in most)])
    tips = _wear(most_damage, most_in_one, settings) > _wear(known.damage, known.worst_event, settings)

    def matters(finding: Finding) -> bool:
        most_range, most_residual = (
            member.strain_per_reading * reading for reading in (finding.most_range, finding.most_residual)
        )
        return (
            (tips and finding.most_added > 0)
            or known.max_range <= _largest_sound_range(member) < most_range
            or most_residual >= residual_limit(member, settings)
        )

    doubts = (
        Doubt(case, each_once([*case.doubts, *(f.fault for f in bounds if matters(f))]))
        for case, bounds in cases
    )
    return [doubt for doubt in doubts if doubt.faults]


def _wear(damage: float, worst_event: float, settings: MonitorSettings) -> int:
    """2 if this much calls for "replace", 1 if for "inspect", and otherwise 0."""
    if damage + max(worst_event, settings.min_reserve) >= settings.replace_at:
        return 2
    return int(damage >= settings.warning)


def years_left(known: VerdictInputs, limit: float, settings: MonitorSettings) -> float | None:
    """None until the member has been watched for long enough to know its rate of wear."""
    if known.quiet_seconds < settings.min_history:
        return None
    return life.years_left(known.damage, limit, known.wear_rate)


def wear_to_come(known: VerdictInputs, settings: MonitorSettings) -> float:
    """The everyday damage of the years that a member must have left."""
    if known.quiet_seconds < settings.min_history:
        return 0.0
    return known.wear_rate * life.YEAR * settings.min_years_left


def is_too_slow(known: VerdictInputs) -> bool:
    return known.time_base != "rows" and known.spacing > 1 / LEAST_RATE


def is_mostly_dropped(known: VerdictInputs) -> bool:
    return _dropped(known) > known.samples > 0


def _dropped(known: VerdictInputs) -> int:
    return sum(count for kind, count in known.dropped.items() if kind != "late")


def has_undecided_tone(known: VerdictInputs) -> bool:
    return known.undecided_tone >= LEAST_TONE_DAMAGE


def _largest_sound_range(member: Member) -> float:
    """The range of strain beyond which a member is to be inspected."""
    tested = member.curve.info.tested_range
    return min(tested[1] if tested else math.inf, 2 * (member.buckling_strain or math.inf))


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


def _missing_data(known: VerdictInputs, doubts: list[Doubt], settings: MonitorSettings) -> Iterator[str]:
    if not known.samples:
        yield NO_DATA
    if is_mostly_dropped(known):
        yield (
            f"Most of its samples were dropped as impossible: {_dropped(known):,} of "
            f"{_dropped(known) + known.samples:,}. Damage is a lower bound."
        )
    if known.still_shaking and not known.proof.end_is_inspected:
        yield "The data ends in strong shaking, so the event is incomplete. Damage is a lower bound."
    if known.recounting:
        yield "The record has changed, and is being counted again. Damage is a lower bound until then."
    blinding = [doubt for doubt in doubts if not BLINDING.isdisjoint(doubt.faults)]
    yield from _doubt_sentences(blinding, known, "Damage is a lower bound.")
    if blind := [span for span in known.proof.unwatched if span.excused_by is None]:
        start, end = blind[-1].start, blind[-1].end
        others = f", nor {len(blind) - 1} times before" if len(blind) > 1 else ""
        yield (
            f"No member of the site was watching for {duration(end - start)} from "
            f"{moment(start, known.time_base)}{others}, so an earthquake may have gone unseen. "
            "Damage is a lower bound."
        )
        if any(span.swung for span in blind):
            yield "Its sensor swung as in an earthquake while counting was paused."
    if settings.max_blind_time and known.longest_blind > settings.max_blind_time:
        yield (
            f"The sensor was blind for {duration(known.longest_blind)}, more than the "
            f"{duration(settings.max_blind_time)} allowed. Damage is a lower bound."
        )


def _doubt_sentences(doubts: list[Doubt], known: VerdictInputs, consequence: str) -> Iterator[str]:
    for doubt in doubts[-_DOUBTS_NAMED:]:
        if doubt.faults == ["restored"]:
            yield RESTORED
        elif MEANINGLESS.isdisjoint(doubt.faults):
            yield f"{_touched(doubt, known)} {consequence}"
        else:
            yield f"{_touched(doubt, known)} The damage may be wrong either way."
    if len(doubts) > _DOUBTS_NAMED:
        yield "The same holds for earlier events; `shm-agent explain` lists them."


def _touched(doubt: Doubt, known: VerdictInputs) -> str:
    faults = listed([FAULT_WORDS[kind] for kind in doubt.faults])
    case = doubt.case
    name = "The shaking" if case.event is None else f"Event {case.event}"
    seen = "is touched by" if case.recorded else "was not recorded whole here, because of"
    return f"{name} at {moment(case.start, known.time_base)} {seen} {faults}."


def _wearing(known: VerdictInputs, settings: MonitorSettings) -> Iterator[str]:
    if known.damage >= settings.warning:
        yield f"Damage {known.damage:.3f} has reached the warning level of {settings.warning:g}."
    years = years_left(known, settings.replace_at, settings)
    if years is not None and 0 < years < settings.min_years_left:
        yield (
            f"At the present rate of wear it reaches the replace limit in {duration(years * life.YEAR)}, "
            f"which is under min_years_left = {settings.min_years_left:g}."
        )
    if has_undecided_tone(known):
        yield (
            f"A steady tone was left out as mains hum, but may be motion. Damage is {known.damage:.6f} "
            f"without it, and about {known.damage + known.undecided_tone:.6f} with it."
        )


def _strained(known: VerdictInputs, member: Member, settings: MonitorSettings) -> Iterator[str]:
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
    if abs(known.left_strain) >= limit:
        yield (
            f"The residual deformation that events have left, {1e3 * known.left:.1f} mm or "
            f"{member.strain_words(known.left_strain)}, "
            f"has reached the limit of {member.strain_words(limit)}."
        )
    sign = known.force.withdrawn if known.force else None
    if sign and (sign.returned or 0.0) > known.proof.inspected_until + known.proof.offset:
        yield sign.reason(known.time_base)


def _glitches(known: VerdictInputs, doubts: list[Doubt], settings: MonitorSettings) -> Iterator[str]:
    if settings.inspect_glitches:
        glitches = [doubt for doubt in doubts if BLINDING.isdisjoint(doubt.faults)]
        yield from _doubt_sentences(glitches, known, "Check the sensor and its mount.")
