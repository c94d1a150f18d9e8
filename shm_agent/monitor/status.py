"""The `member` object of `status`, `assess`, MQTT and the report. Nothing here needs numba."""

from collections.abc import Iterable, Iterator

from shm_agent.common.faults import FAULT_WORDS, INTERFERENCE, REMEDIES
from shm_agent.common.records import BY_URGENCY
from shm_agent.common.status import Status
from shm_agent.common.words import duration, listed
from shm_agent.members.member import Member
from shm_agent.members.placement import Placement
from shm_agent.monitor import life
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.verdict import (
    Doubt,
    beyond_tested_range,
    has_undecided_tone,
    is_mostly_dropped,
    is_too_slow,
    judge,
    restrainer_margin,
    wear_to_come,
    years_left,
)
from shm_agent.monitor.verdict_inputs import VerdictInputs

_AFTER_BLIND_TIME = (
    "Merge the loggers' cards with `shm-agent import`. "
    "If nothing shook in that time, run `shm-agent site calm`."
)
_AFTER_DROPS = (
    "Check the sensor, `unit`, `scale` and `range`. Once it reads well, take the bad time out with "
    "`shm-agent member strike`."
)
_AFTER_A_TONE = (
    "Find out whether the member vibrates, by hand or with the machines switched off. Then set "
    'tone = "motion" or tone = "hum" for its sensor.'
)
_LIMITS = (
    "warning",
    "critical",
    "replace_at",
    "min_reserve",
    "residual_limit",
    "min_restrainer_margin",
    "min_years_left",
)
_LONG_BLIND = 10.0


def level_of(damage: float, settings: MonitorSettings) -> str:
    return "critical" if damage >= settings.critical else "warning" if damage >= settings.warning else "ok"


def limits_of(settings: MonitorSettings) -> dict[str, float | None]:
    return {name: getattr(settings, name) for name in _LIMITS}


def status_of(known: VerdictInputs, member: Member, settings: MonitorSettings) -> Status:
    info, damage, force = member.curve.info, known.damage, known.force
    verdict, reasons, reserve, lower_bound, doubts = judge(known, member, settings)
    sign = force.fracture if force else None
    limit, scatter = (0.0, None) if sign else (settings.replace_at, member.scatter)
    place = settings if isinstance(settings, Placement) else Placement()
    low = known.low_cycle + known.uncounted
    high = None if known.high_cycle is None else known.high_cycle + known.uncounted
    estimates = [doubt.case.estimate for doubt in doubts if doubt.case.estimate is not None]
    status: Status = {
        "id": member.id,
        "description": member.description,
        "kind": member.kind,
        "storey": place.storey,
        "line": place.line,
        "has_sensor": member.estimated_from is None,
        "partner": place.partner,
        "model": info.name,
        "indicative": info.indicative,
        "installation": known.installation,
        "time": known.time,
        "time_base": known.time_base,
        "clock_offset": known.clock_offset,
        "damage": damage,
        "low_cycle_damage": low,
        "high_cycle_damage": high,
        "governs": "high-cycle" if (high or 0.0) > low else "low-cycle",
        "lower_bound": lower_bound,
        "estimated": member.estimated_from is not None or known.proof.added > 0,
        "partner_estimate": damage + sum(estimates) if estimates else None,
        "damage_with_tone": damage + known.undecided_tone if has_undecided_tone(known) else None,
        "level": level_of(damage, settings),
        "verdict": verdict,
        "reasons": reasons,
        "remedies": _remedies(known, doubts),
        "notes": _notes(known, member),
        "remaining_life": max(0.0, 1.0 - damage),
        "reserve": reserve,
        "limits": limits_of(settings),
        "events": known.events,
        "in_event": known.in_event,
        "worst_event_damage": known.worst_event,
        "events_left": life.events_left(damage + wear_to_come(known, settings), limit, known.worst_event),
        "years_left": years_left(known, limit, settings),
        "years_basis_days": known.quiet_seconds / 86400,
        "fracture_probability": life.fracture_probability(damage, scatter),
        "fracture_probability_next": (
            life.fracture_probability(damage + known.worst_event, scatter) if known.events else None
        ),
        "max_range": known.max_range,
        "beyond_tested_range": beyond_tested_range(known, member),
        "peak_tension": max(0.0, known.highest_strain),
        "peak_compression": max(0.0, -known.lowest_strain),
        "peak_tension_mm": max(0.0, 1e3 * known.highest),
        "peak_compression_mm": max(0.0, -1e3 * known.lowest),
        "peak_ductility": max(known.highest_strain, -known.lowest_strain, 0.0) / member.yield_strain,
        "residual_strain": known.residual_strain,
        "residual_mm": 1e3 * known.residual,
        "event_residual_mm": 1e3 * known.left,
        "energy_kj": force.energy / 1e3 if force else None,
        "peak_tension_kn": force.tension / 1e3 if force else None,
        "peak_compression_kn": force.compression / 1e3 if force else None,
        "restrainer_margin": restrainer_margin(known, member),
        "fracture_sign": {"time": sign.time, "sample": sign.sample} if sign else None,
        "samples": known.samples,
        "repeats": known.repeats,
        "set_aside": known.set_aside,
        "struck": known.struck,
        "rejected": known.rejected,
        "last_rejection": known.last_rejection,
        "dropped": dict(known.dropped),
        "faults": dict(known.faults),
        "active_faults": list(known.active_faults),
    }
    if member.kind == "brace":
        status["cumulative_inelastic"] = known.cumulative_inelastic
    return status


def unheard_status(member: Member, settings: MonitorSettings) -> Status:
    """For a member that is in the config and not yet in the state."""
    prior = member.prior_damage
    return status_of(
        VerdictInputs(prior, prior if member.high_cycle else None, prior_damage=prior), member, settings
    )


def by_urgency(statuses: Iterable[Status]) -> list[Status]:
    return sorted(statuses, key=lambda status: (BY_URGENCY.index(status["verdict"]), -status["damage"]))


def damage_words(status: Status) -> str:
    return f"{'≥ ' if status['lower_bound'] else ''}{status['damage']:.5f}"


def _remedies(known: VerdictInputs, doubts: list[Doubt]) -> list[str]:
    kinds = [*(kind for doubt in doubts for kind in doubt.faults), *known.proof.warnings]
    remedies = list(dict.fromkeys(REMEDIES[kind] for kind in kinds))
    if any(span.excused_by is None for span in known.proof.unwatched):
        remedies.append(_AFTER_BLIND_TIME)
    if is_mostly_dropped(known):
        remedies.append(_AFTER_DROPS)
    if has_undecided_tone(known):
        remedies.append(_AFTER_A_TONE)
    return remedies


def _notes(known: VerdictInputs, member: Member) -> list[str]:
    """What the reader should know although it does not decide the verdict."""
    return [
        *_about_the_model(known, member),
        *_about_the_sensor(known, member),
        *_about_the_damage(known),
        *known.notices,
    ]


def _about_the_model(known: VerdictInputs, member: Member) -> Iterator[str]:
    if member.curve.info.indicative:
        yield f"The curve {member.curve.info.name} is indicative only."
    if member.estimated_from:
        yield (
            f"It has no sensor. Its damage is estimated from the motion of {member.estimated_from}, "
            f"with a margin of {member.margin:g}."
        )
    yield from member.cautions
    if note := member.below_tested_note(known.below_tested):
        yield note


def _about_the_sensor(known: VerdictInputs, member: Member) -> Iterator[str]:
    if known.proof.warnings:
        yield f"Small events point to {listed([FAULT_WORDS[kind] for kind in known.proof.warnings])}."
    if known.paused:
        yield "Counting is paused for work on the sensor; end the pause with `shm-agent member rezero`."
    if known.active_faults:
        yield f"Not yet recovered from {listed([FAULT_WORDS[kind] for kind in known.active_faults])}."
    if known.suggested_gate:
        gate = f"{known.suggested_gate / member.sensor.unit_size:.2g} {member.sensor.unit}"
        kinds = listed([FAULT_WORDS[kind] for kind in known.faults if kind in INTERFERENCE])
        yield f'The sensor has shown {kinds}, which is not counted. Mend it, or set gate = "{gate}".'
    if known.longest_blind > _LONG_BLIND and known.time_base != "rows":
        yield (
            f"The sensor was once blind for {duration(known.longest_blind)}. "
            "A shaking that no member recorded in such a time is not in this result."
        )
    if is_too_slow(known):
        yield (
            f"Samples come {duration(known.spacing)} apart, too slowly to catch the peaks of an earthquake. "
            "Slow movement, such as the weather's, is counted in full."
        )


def _about_the_damage(known: VerdictInputs) -> Iterator[str]:
    for amount, words in (
        (known.prior_damage, "from before monitoring began"),
        (known.carried_damage, "carried over from an earlier config"),
        (known.proof.assumed_damage, "assumed after inspections"),
        (known.proof.added, "estimated from a partner's motion in short gaps, with a margin"),
    ):
        if amount:
            yield f"Damage includes {amount:.3f} {words}."
