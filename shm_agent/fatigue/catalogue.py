"""The published curves, by name."""

from dataclasses import replace

from shm_agent.fatigue.curves import (
    A36,
    Curve,
    CurveInfo,
    PowerCurve,
    Scatter,
    StrainLifeRule,
    strain_life_curve,
)

_SHEAR_PANEL = "shear-panel-tamai"
UNKNOWN_MAKE_SCATTER = Scatter(median=0.92, log_sd=0.37)
"""Damage on `brb-saxey` at ten failures of other makers' braces, which `validate` lists."""


def _saxey() -> Curve:
    """Δε = 0.0065·N^−0.126 + 0.1905·N^−0.540 (Saxey et al. 2020, Eq. 5)."""
    info = CurveInfo(
        name="brb-saxey",
        source="Saxey et al. 2020, Eq. 5",
        tested_range=(0.005, 0.06),
        scatter=Scatter(median=1.01, log_sd=0.21),
        limits=(
            "The curve and its scatter come from one maker's braces.",
            "Mean strain is ignored; a brace with a 1 % compressive mean broke at a damage of 0.71.",
        ),
    )
    return PowerCurve(info=info, terms=((0.0065, -0.126), (0.1905, -0.540)))


def _a36(rule: StrainLifeRule) -> Curve:
    info = CurveInfo(
        name=f"a36-{rule}",
        source="Wei, Ngeljaratan and Bruneau 2019",
        limits=("The curve is for plain steel; local buckling leaves a brace about a tenth of that life.",),
    )
    return strain_life_curve(rule, A36, info)


def _aluminium() -> Curve:
    """N = 0.5186·(εa − 0.0038)^−0.9416, our fit to Tinker 2011, Table 22, solved for the range 2εa."""
    info = CurveInfo(
        name="aluminium-6061-t6",
        source="Fitted to Tinker 2011, Table 22",
        tested_range=(0.04, 0.08),
        indicative=True,
        limits=(
            "The curve is indicative: it is fitted to three coupons, and to no brace.",
            "Other tests of this alloy lasted three times as long, but coupons of 6060-T6 broke at "
            "damages of about 0.1 and 0.2.",
            "Cycles below the yield strain of 0.38 % add no damage.",
        ),
    )
    exponent = -1 / 0.9416
    return PowerCurve(info=info, terms=((2 * 0.5186**-exponent, exponent),), threshold=2 * 0.0038)


def shear_panel_constants(slenderness: float) -> tuple[float, float]:
    """C = 2.74 − 1.72x and γf = 0.534 − 0.449x in radians (Tamai and Kasai, Eq. 6)."""
    return 2.74 - 1.72 * slenderness, 0.534 - 0.449 * slenderness


def _shear_panel(slenderness: float) -> Curve:
    """2N = ½(γa/γf)^−C half cycles (Tamai and Kasai, Eq. 5a), solved for the range 2γa in radians."""
    power, failure_angle = shear_panel_constants(slenderness)
    if not (slenderness > 0 and failure_angle > 0):
        raise ValueError(
            f"slenderness is {slenderness:g}; the curve exists only between 0 and 1.189,"
            " and was tested from 0.15 to 0.30"
        )
    info = CurveInfo(
        name=_SHEAR_PANEL,
        source="Tamai and Kasai, Eqs. 5a and 6",
        tested_range=(0.0, 0.22),
        limits=(
            "Failure means that the panel's strength has fallen to 90 %.",
            "The curve holds for a slenderness from 0.15 to 0.30 and amplitudes up to 0.11 rad.",
        ),
    )
    return PowerCurve(info=info, terms=((2 * failure_angle * 4 ** (-1 / power), -1 / power),))


_FIXED = {
    fixed.info.name: fixed
    for fixed in (_saxey(), _a36("coffin-manson"), _a36("swt"), _a36("morrow"), _aluminium())
}
NAMES = (*_FIXED, _SHEAR_PANEL)


def curve(name: str, *, life_factor: float = 1.0, slenderness: float | None = None) -> Curve:
    """A published curve. The shear panel's needs the panel's `slenderness`.

    >>> round(curve("brb-saxey").cycles_to_failure(0.02), 1)
    94.5
    """
    if name not in NAMES:
        raise ValueError(f"there is no curve named {name!r}; choose from {', '.join(NAMES)}")
    if name == _SHEAR_PANEL:
        if slenderness is None:
            raise ValueError(f'{name} depends on the panel; write curve("{name}", slenderness=0.2)')
        return replace(_shear_panel(slenderness), life_factor=life_factor)
    if slenderness is not None:
        raise ValueError(f"slenderness belongs to {_SHEAR_PANEL}; leave it out for {name}")
    return replace(_FIXED[name], life_factor=life_factor)
