"""The parts of a member's config that its stored history depends on, and what a change to them means."""

import math
from typing import Any, Literal

import msgspec

from shm_agent.fatigue.curves import Curve, CurveInfo, Material, PowerCurve, TableCurve, strain_life_curve
from shm_agent.members.member import Member
from shm_agent.monitor.settings import MonitorSettings


class ScoringConfig(msgspec.Struct):
    model: str
    curve: dict[str, Any]
    range_only: bool
    quantity: Literal["length", "strain"]
    factor: float
    force_factor: float
    strain_per_reading: float
    metres_per_reading: float
    yield_strain: float
    elastic_correction: tuple[float, float] | None
    zero: float | None
    gate: float
    prior_damage: float
    source: str = ""
    """The partner whose sensor is read, if the member has none."""
    margin: float = 1.0
    rules: dict[str, Any] | None = None
    """The keys that screen samples and find events. Format 1 did not store them."""
    kind: Literal["brace", "panel"] = "brace"
    share: float = 1.0
    """The member's deformation over that of the member whose sensor it reads."""


_WORDS = {
    "curve": "the curve or its life factor",
    "quantity": "the kind of sensor",
    "factor": "the unit or scale",
    "force_factor": "the force's unit or scale",
    "strain_per_reading": "the geometry (strain per unit of reading)",
    "metres_per_reading": "the mounting (deformation per unit of reading)",
    "yield_strain": "yield_strain",
    "elastic_correction": "the elastic correction",
    "zero": "zero",
    "gate": "gate",
    "prior_damage": "prior_damage",
    "source": "whose sensor it reads",
    "margin": "partner_margin",
    "rules": "how samples are screened or summed",
}

MOST_ENLARGED = 2.0
"""The factor by which a config may enlarge sealed motion, against yield, without a doubt."""

RULES = ("logging", "max_velocity", "max_gap", "stuck_after", "event_trigger", "event_quiet")


def scoring_config_of(member: Member, settings: MonitorSettings, share: float = 1.0) -> ScoringConfig:
    """`settings` are those of the member that has the sensor."""
    sensor, rules = member.sensor, {name: getattr(settings, name) for name in RULES}
    rules |= {"range": sensor.stroke, "high_cycle": member.high_cycle and member.high_cycle.detail_category}
    if settings.tone:  # Left out otherwise, so that configs from before this key stay equal.
        rules["tone"] = settings.tone
    return ScoringConfig(
        member.curve.info.name,
        msgspec.json.decode(msgspec.json.encode(member.curve.definition())),
        member.curve.range_only,
        sensor.quantity,
        sensor.factor,
        sensor.force_factor,
        member.strain_per_reading,
        member.metres_per_reading,
        member.yield_strain,
        member.elastic_correction,
        sensor.zero,
        sensor.gate,
        member.prior_damage,
        member.estimated_from or "",
        member.margin,
        msgspec.json.decode(msgspec.json.encode(rules)),
        member.kind,
        share,
    )


def stored_config(ledger: dict[str, Any]) -> ScoringConfig:
    """Of a saved damage ledger."""
    return msgspec.convert(ledger["tally"]["basis"], ScoringConfig)


def curve_of(basis: ScoringConfig) -> Curve:
    """The curve that the history was scored on, which the config may no longer name."""
    constants, info = basis.curve, CurveInfo(basis.model)
    life_factor = constants["life_factor"]
    if constants["kind"] == "power":
        return PowerCurve(
            info=info, terms=constants["terms"], threshold=constants["threshold"], life_factor=life_factor
        )
    if constants["kind"] == "table":
        return TableCurve(info=info, points=constants["points"], life_factor=life_factor)
    return strain_life_curve(constants["kind"], Material(**constants["material"]), info, life_factor)


def _same(old: Any, new: Any) -> bool:
    """Equal but for rounding, so that "3.8 m" is "3800 mm"."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    if isinstance(old, list | tuple) and isinstance(new, list | tuple):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, int | float) and isinstance(new, int | float):
        return math.isclose(old, new, rel_tol=1e-9)
    return bool(old == new)


def differences(old: ScoringConfig, new: ScoringConfig) -> list[str]:
    """The names of the fields that differ."""
    names = [name for name in _WORDS if name != "rules" or old.rules is not None]
    return [name for name in names if not _same(getattr(old, name), getattr(new, name))]


def describe(old: ScoringConfig, new: ScoringConfig) -> str:
    def words(name: str) -> str:
        before, after = getattr(old, name), getattr(new, name)
        if name == "curve" and old.model != new.model:
            return f"the model from {old.model} to {new.model}"
        if isinstance(before, float) and isinstance(after, float):
            return f"{_WORDS[name]} from {before:.6g} to {after:.6g}"
        return _WORDS[name]

    return ", ".join(map(words, differences(old, new)))


def doubt_about(old: ScoringConfig, new: ScoringConfig, rescale: bool = False) -> str | None:
    """Why the past readings may not mean what the new config says, or None if they do."""
    changed = set(differences(old, new))
    if new.source and "source" not in changed:  # Its partner answers for what the readings mean.
        return None
    if changed & {"quantity", "source"}:
        return "the stored cycles were measured in another way"
    if "factor" in changed and not rescale:
        return "it is not known whether the old readings were wrong or the sensor is new"
    return None


def enlargement(old: ScoringConfig, new: ScoringConfig) -> float:
    """The factor by which the same readings come nearer to yield."""
    before, after = (abs(each.factor) * each.strain_per_reading / each.yield_strain for each in (old, new))
    return round(after / before, 9)


def obstacle(old: ScoringConfig, new: ScoringConfig) -> str | None:
    """Why sealed history, of which only a histogram is left, cannot be scored again. None if it can."""
    changed = set(differences(old, new))
    if old.factor * new.factor < 0:
        return "the sealed cycles were measured in another way"
    if "elastic_correction" in changed or (new.elastic_correction and changed & {"zero", "factor"}):
        return (
            "with an elastic correction, a sealed cycle's strain depends on where it lay, which is not kept"
        )
    same_curve = _same(old.curve | {"life_factor": 1}, new.curve | {"life_factor": 1})
    if not new.range_only and (not same_curve or changed & {"strain_per_reading", "zero", "factor"}):
        return f"{new.model} needs each cycle's stresses, and of sealed history only ranges are kept"
    return None
