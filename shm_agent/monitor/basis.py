"""The parts of a member's config that its stored history depends on, and what a change to them means."""

import math
from typing import Any

import msgspec

from shm_agent.fatigue.curves import Curve, CurveInfo, Material, PowerCurve, TableCurve, strain_life_curve
from shm_agent.members.member import Member


class Basis(msgspec.Struct):
    model: str
    curve: dict[str, Any]
    range_only: bool
    quantity: str
    factor: float
    force_factor: float
    strain_per_reading: float
    metres_per_reading: float
    yield_strain: float
    elastic_correction: tuple[float, float] | None
    zero: float | None
    gate: float
    prior_damage: float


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
}


def basis_of(member: Member) -> Basis:
    sensor = member.sensor
    return Basis(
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
    )


def curve_of(basis: Basis) -> Curve:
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


def differences(old: Basis, new: Basis) -> list[str]:
    """The names of the fields that differ."""
    return [name for name in _WORDS if not _same(getattr(old, name), getattr(new, name))]


def describe(old: Basis, new: Basis) -> str:
    def words(name: str) -> str:
        before, after = getattr(old, name), getattr(new, name)
        if name == "curve" and old.model != new.model:
            return f"the model from {old.model} to {new.model}"
        if isinstance(before, float) and isinstance(after, float):
            return f"{_WORDS[name]} from {before:.6g} to {after:.6g}"
        return _WORDS[name]

    return ", ".join(map(words, differences(old, new)))


def obstacle(old: Basis, new: Basis, rescale: bool) -> str | None:
    """Why the history cannot be scored again on the new basis, or None if it can."""
    changed = set(differences(old, new))
    if "quantity" in changed or old.factor * new.factor < 0:
        return "the stored cycles were measured in another way"
    if "factor" in changed and not rescale:
        return "it is not known whether the old readings were wrong or the sensor is new"
    if "elastic_correction" in changed or (new.elastic_correction and changed & {"zero", "factor"}):
        return "with an elastic correction, a cycle's strain depends on where it lay, which is not stored"
    same_curve = _same(old.curve | {"life_factor": 1}, new.curve | {"life_factor": 1})
    if not new.range_only and (not same_curve or changed & {"strain_per_reading", "zero", "factor"}):
        return f"{new.model} needs each cycle's stresses, and only ranges are stored"
    return None
