"""From a member's config to the member that the monitor uses."""

import math

from shm_agent.common.units import unit_size
from shm_agent.fatigue import catalogue
from shm_agent.fatigue.curves import (
    Curve,
    CurveInfo,
    Material,
    PowerCurve,
    Scatter,
    StrainLifeRule,
    TableCurve,
    strain_life_curve,
)
from shm_agent.fatigue.high_cycle import DEFAULT_DETAIL_CATEGORY, HighCycleCurve
from shm_agent.members.member import Member
from shm_agent.members.sensor import ASSUMED_FORCE_UNIT, Sensor
from shm_agent.members.spec import PANEL, SAXEY, STRAIN_LIFE_MODELS, MemberSpec
from shm_agent.members.tables import CurveSpec, MaterialSpec

BRACE_LIFE_FACTOR = 0.1
"""What local buckling of a core leaves of plain steel's life (Wei, Ngeljaratan and Bruneau 2019)."""
ALUMINIUM_YIELD_STRAIN = 0.0038
DEFAULT_GATE = 0.2e-3
"""Metres of deformation."""

_RULES: dict[str, StrainLifeRule] = {
    "a36-coffin-manson": "coffin-manson",
    "a36-swt": "swt",
    "a36-morrow": "morrow",
}


def build_member(spec: MemberSpec) -> Member:
    panel = spec.panel() if spec.model == PANEL else None
    # Deformation over this length is the strain: a core's yielding length, or a panel's yielding height.
    length = panel.yielding_height if panel else spec.yield_length or spec.height
    assert length is not None
    yield_strain = panel.yield_angle if panel else spec.yield_strain or ALUMINIUM_YIELD_STRAIN
    metres_per_reading = length if spec.mounting == "strain-gauge" else math.cos(spec.angle or 0.0)
    yield_reading = yield_strain * length / metres_per_reading

    correction = None
    if spec.elastic_correction:
        stretch = spec.elastic_correction.stretch_at_yield(length, yield_strain) / metres_per_reading
        correction = yield_reading + stretch, stretch
    sensor = _sensor(spec, default_gate=min(DEFAULT_GATE / metres_per_reading, yield_reading / 2))
    curve, high_cycle = _curve(spec), _high_cycle(spec, yield_strain)
    return Member(
        id=spec.id,
        description=spec.description,
        kind=spec.kind,
        curve=curve,
        sensor=sensor,
        prior_damage=spec.prior_damage,
        strain_per_reading=metres_per_reading / length,
        metres_per_reading=metres_per_reading,
        yield_strain=yield_strain,
        buckling_strain=panel.buckling_amplitude if panel else None,
        restrainer_capacity=spec.restrainer.capacity(length) if spec.restrainer else None,
        cautions=_cautions(spec, high_cycle, sensor.gate * metres_per_reading / length, yield_strain),
        elastic_correction=correction,
        high_cycle=high_cycle,
        scatter=_scatter(spec, curve),
    )


def _sensor(spec: MemberSpec, default_gate: float) -> Sensor:
    size = unit_size(spec.unit, spec.quantity)
    force_size = unit_size(spec.force_unit or ASSUMED_FORCE_UNIT, "force")
    assert size is not None
    assert force_size is not None
    stroke, zero = spec.range, spec.zero
    if spec.scale < 0:
        stroke = None if stroke is None else (-stroke[1], -stroke[0])
        zero = None if zero is None else 0.0 - zero
    return Sensor(
        quantity=spec.quantity,
        unit=spec.unit,
        unit_size=size,
        factor=size * spec.scale,
        stroke=stroke,
        zero=zero,
        gate=default_gate if spec.gate is None else spec.gate,
        force_factor=force_size * spec.force_scale,
        force_unit=spec.force_unit,
    )


def _curve(spec: MemberSpec) -> Curve:
    life_factor = spec.life_factor or (BRACE_LIFE_FACTOR if spec.model in STRAIN_LIFE_MODELS else 1.0)
    if spec.curve:
        return _makers_curve(spec.curve, life_factor)
    if spec.material:
        return _material_curve(spec.material, _RULES[spec.model], life_factor)
    slenderness = spec.panel().slenderness if spec.model == PANEL else None
    return catalogue.curve(spec.model, life_factor=life_factor, slenderness=slenderness)


def _high_cycle(spec: MemberSpec, yield_strain: float) -> HighCycleCurve | None:
    if spec.detail_category == "none" or not spec.is_steel_brace:
        return None
    return HighCycleCurve(spec.detail_category or DEFAULT_DETAIL_CATEGORY, yield_strain)


def _scatter(spec: MemberSpec, curve: Curve) -> Scatter | None:
    if spec.scatter:
        return Scatter(spec.scatter.median, spec.scatter.log_sd)
    return catalogue.UNKNOWN_MAKE_SCATTER if spec.model == SAXEY else curve.info.scatter


def _makers_curve(table: CurveSpec, life_factor: float) -> Curve:
    info = CurveInfo(
        name=table.name,
        source=table.source,
        tested_range=table.tested_range,
        scatter=Scatter(table.scatter.median, table.scatter.log_sd) if table.scatter else None,
    )
    if table.terms:
        return PowerCurve(info=info, terms=table.range_terms, life_factor=life_factor)
    return TableCurve(info=info, points=table.range_points, life_factor=life_factor)


def _material_curve(table: MaterialSpec, rule: StrainLifeRule, life_factor: float) -> Curve:
    material = Material(elastic_modulus=table.modulus, **table.model_dump(exclude={"name", "modulus"}))
    info = CurveInfo(
        name=f"{table.name} ({rule})",
        source="Constants from the config, in the equations of Wei, Ngeljaratan and Bruneau 2019",
        limits=("The curve is for plain metal; life_factor has to allow for local buckling of the core.",),
    )
    return strain_life_curve(rule, material, info, life_factor)


def _cautions(
    spec: MemberSpec, high_cycle: HighCycleCurve | None, gate_strain: float, yield_strain: float
) -> tuple[str, ...]:
    cautions = []
    if spec.model == PANEL:
        panel = spec.panel()
        cautions += [
            f"The panel is outside the curve's valid range, which the config accepts: {condition}."
            for condition in panel.broken_conditions()
        ]
        cautions += panel.unchecked_conditions()
    if spec.life_factor and spec.life_factor > 1:
        cautions.append(
            f"life_factor makes every life {spec.life_factor:g} times as long as the curve gives."
        )
    if high_cycle is None:
        why = 'detail_category is "none"' if spec.is_steel_brace else "it exists only for steel braces"
        cautions.append(f"There is no high-cycle check ({why}), so wear from wind or traffic may be missed.")
    if gate_strain > 2 * yield_strain:
        cautions.append("The gate is wider than the elastic range, so cycles that yield can go uncounted.")
    elif high_cycle and gate_strain > high_cycle.cut_off:
        cautions.append("The gate is so wide that cycles which do high-cycle damage can go uncounted.")
    return tuple(cautions)
