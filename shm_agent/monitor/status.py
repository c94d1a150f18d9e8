"""The `member` object of `status`, `assess`, MQTT and the report. Nothing here needs numba."""

from collections.abc import Iterable, Iterator
from typing import Any

from shm_agent.common.faults import FAULT_WORDS
from shm_agent.common.records import BY_URGENCY
from shm_agent.common.words import duration, listed
from shm_agent.members.member import Member
from shm_agent.monitor import life
from shm_agent.monitor.facts import Facts
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.verdict import RESTORED, beyond_tested_range, judge, restrainer_margin

Status = dict[str, Any]
_LIMITS = (
    "warning",
    "critical",
    "replace_at",
    "min_reserve",
    "residual_limit",
    "min_restrainer_margin",
)
_LONG_BLIND = 10.0
_SLOW_SAMPLING = 0.25


def level_of(damage: float, settings: MonitorSettings) -> str:
    return "critical" if damage >= settings.critical else "warning" if damage >= settings.warning else "ok"


def limits_of(settings: MonitorSettings) -> dict[str, float | None]:
    return {name: getattr(settings, name) for name in _LIMITS}


def status_of(facts: Facts, member: Member, settings: MonitorSettings) -> Status:
    info, damage, force = member.curve.info, facts.damage, facts.force
    verdict, reasons, reserve, lower_bound = judge(facts, member, settings)
    sign = force.fracture if force else None
    limit, scatter = (0.0, None) if sign else (settings.replace_at, info.scatter)
    status = {
        "id": member.id,
        "description": member.description,
        "kind": member.kind,
        "storey": getattr(settings, "storey", None),
        "line": getattr(settings, "line", None),
        "has_sensor": getattr(settings, "has_sensor", True),
        "partner": getattr(settings, "partner", None),
        "clock_offset": None,
        "low_cycle_damage": damage,
        "high_cycle_damage": None,
        "governs": "low-cycle",
        "estimated": False,
        "partner_estimate": None,
        "remedies": [],
        "set_aside": 0,
        "struck": [],
        "model": info.name,
        "indicative": info.indicative,
        "installation": facts.installation,
        "time": facts.time,
        "time_base": facts.time_base,
        "damage": damage,
        "lower_bound": lower_bound,
        "level": level_of(damage, settings),
        "verdict": verdict,
        "reasons": reasons,
        "notes": list(_notes(facts, member)),
        "remaining_life": max(0.0, 1.0 - damage),
        "reserve": reserve,
        "limits": limits_of(settings),
        "events": facts.events,
        "in_event": facts.in_event,
        "worst_event_damage": facts.worst_event,
        "events_left": life.events_left(damage, limit, facts.worst_event),
        "years_left": life.years_left(
            damage, limit, facts.background_damage, facts.quiet_seconds, settings.min_history
        ),
        "years_basis_days": facts.quiet_seconds / 86400,
        "fracture_probability": life.fracture_probability(damage, scatter),
        "fracture_probability_next": (
            life.fracture_probability(damage + facts.worst_event, scatter) if facts.events else None
        ),
        "max_range": facts.max_range,
        "beyond_tested_range": beyond_tested_range(facts, member),
        "peak_tension": max(0.0, facts.highest_strain),
        "peak_compression": max(0.0, -facts.lowest_strain),
        "peak_tension_mm": max(0.0, 1e3 * facts.highest),
        "peak_compression_mm": max(0.0, -1e3 * facts.lowest),
        "peak_ductility": max(facts.highest_strain, -facts.lowest_strain, 0.0) / member.yield_strain,
        "residual_strain": facts.residual_strain,
        "residual_mm": 1e3 * facts.residual,
        "energy_kj": force.energy / 1e3 if force else None,
        "peak_tension_kn": force.tension / 1e3 if force else None,
        "peak_compression_kn": force.compression / 1e3 if force else None,
        "restrainer_margin": restrainer_margin(facts, member),
        "fracture_sign": {"time": sign.time, "sample": sign.sample} if sign else None,
        "samples": facts.samples,
        "repeats": facts.repeats,
        "rejected": facts.rejected,
        "last_rejection": facts.last_rejection,
        "dropped": dict(facts.dropped),
        "faults": dict(facts.faults),
        "active_faults": facts.active_faults,
    }
    if member.kind == "brace":
        status["cumulative_inelastic"] = facts.cumulative_inelastic
    return status


def unheard_status(member: Member, settings: MonitorSettings) -> Status:
    """For a member that is in the config and not yet in the state."""
    return status_of(Facts(member.prior_damage, prior_damage=member.prior_damage), member, settings)


def as_restored(status: Status) -> Status:
    """What a stored status becomes when its state is marked as restored."""
    worn_out = status["verdict"] == "replace"
    reasons = [] if status["verdict"] == "reuse" else status["reasons"]
    return status | {
        "verdict": "replace" if worn_out else "insufficient-data",
        "reasons": [*reasons, RESTORED] if worn_out else [RESTORED, *reasons],
        "lower_bound": True,
    }


def by_urgency(statuses: Iterable[Status]) -> list[Status]:
    return sorted(statuses, key=lambda status: (BY_URGENCY.index(status["verdict"]), -status["damage"]))


def damage_words(status: Status) -> str:
    return f"{'≥ ' * status['lower_bound']}{status['damage']:.5f}"


def _notes(facts: Facts, member: Member) -> Iterator[str]:
    """What the reader should know although it does not decide the verdict."""
    if member.curve.info.indicative:
        yield f"The curve {member.curve.info.name} is indicative only."
    yield from member.cautions
    if facts.paused:
        yield "Counting is paused for work on the sensor; end the pause with `shm-agent member rezero`."
    if facts.active_faults:
        yield f"Not yet recovered from {listed([FAULT_WORDS[kind] for kind in facts.active_faults])}."
    if facts.longest_blind > _LONG_BLIND and facts.time_base != "rows":
        yield (
            f"The sensor was once blind for {duration(facts.longest_blind)}. "
            "A shaking that no member recorded in such a time is not in this result."
        )
    if facts.events and facts.spacing > _SLOW_SAMPLING and facts.time_base != "rows":
        yield f"Samples come {duration(facts.spacing)} apart, too slowly to catch the peaks of an earthquake."
    for amount, words in (
        (facts.prior_damage, "from before monitoring began"),
        (facts.carried_damage, "carried over from an earlier config"),
        (facts.assumed_damage, "assumed after inspections"),
    ):
        if amount:
            yield f"Damage includes {amount:.3f} {words}."
    yield from facts.notices
