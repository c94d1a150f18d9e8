"""The papers' figures, recomputed through the members and the counter that a running agent uses.

Braces here yield over 1,000 mm, so that a value in millimetres is a strain in thousandths.
"""

import math
import statistics
from dataclasses import replace

import numpy as np

from shm_agent.common.units import INCH, KIP
from shm_agent.fatigue.catalogue import UNKNOWN_MAKE_SCATTER, curve, shear_panel_constants
from shm_agent.fatigue.curves import A36, Scatter
from shm_agent.members.panel import STEELS, Panel
from shm_agent.members.spec import MemberSpec
from shm_agent.studies.checks import Paper, PaperFigure, half_cycle_life, member, reversals, run
from shm_agent.studies.failures import RECORDED_FAILURES, Failure
from shm_agent.studies.restrainer import Bending, kimura_rigidity, shear_flow
from shm_agent.studies.thermal import FAHRENHEIT_PER_CELSIUS, Bridge

_MM_PER_CENT = 10

# Saxey's Tables 2, 3 and 5: rainflow cycles, mean range in per cent, η and D.
_CONSTANT_AMPLITUDE_TESTS = {
    "A1": (2072.5, 0.509, 5573, 0.78),
    "B1": (2346.5, 0.530, 6780, 1.00),
    "C1": (2278.5, 0.519, 6719, 0.92),
    "A2": (201.5, 1.568, 3346, 1.26),
    "B2": (174.5, 1.570, 2867, 1.09),
    "C2": (243.5, 1.517, 3957, 1.41),
    "A3": (16.5, 4.027, 808, 0.76),
    "B3": (22.5, 4.153, 1126, 1.09),
    "C3": (31.5, 3.956, 1542, 1.39),
    "B6": (11.5, 4.936, 694, 0.79),
    "B7": (14.5, 4.934, 875, 1.01),
    "B8": (10.5, 4.846, 624, 0.71),
    "B5": (9.5, 5.855, 687, 0.93),
}
_VARIABLE_AMPLITUDE_DAMAGE = {"A5": 1.13, "C5": 1.11, "A4": 1.29, "B4": 1.05, "C4": 0.77}

_WEI_HISTORY = (-20, 10, -30, 50, -10, 30, -40, 40, -20)
_WEI_STRESSES = (-403.3, 342.6, -449.4, 513.5, -385.2, 421.5, -485.8, 483.3, -415.4)

# Tamai's Eq. 5b-f: the band of slenderness, and C.
_PANEL_FITS = {
    "5b": (0.150, 0.165, 2.40),
    "5c": (0.299, 0.303, 2.27),
    "5d": (0.339, 0.355, 2.17),
    "5e": (0.500, 0.505, 1.94),
    "5f": (0.655, 0.707, 1.52),
}
# Tamai's Table 3: damage of one earthquake block, blocks, half cycles at constant amplitude, and the sum.
_PANEL_TESTS = {
    "1 DOF, El Centro": (0.0208, 31, 31.5, 0.9625),
    "1 DOF, Taft": (0.0185, 37, 21.5, 0.9014),
    "standard, El Centro": (0.0117, 56, 19.5, 0.8519),
    "standard, Taft": (0.0120, 54, 27.5, 0.9254),
    "disturbed, El Centro": (0.0294, 21, 39.5, 1.0158),
    "disturbed, Taft": (0.0280, 22, 27.5, 0.8934),
}
_PANEL_TEST_LIFE = 99.1

# Tinker's Tables 22 and 23: amplitudes in per cent, and cycles.
_COUPONS = ((2, 24), (3, 18), (4, 11))
_ALUMINIUM_TESTS = {
    "Tinker 2011 *": _COUPONS,
    "6061-T651": ((1.45, 282), (2.5, 71)),
    "6060-T6, another alloy": ((1.0, 14), (1.4, 5)),
}
_KSI = KIP / INCH**2


def validate(failures: list[Failure]) -> list[Paper]:
    return [_saxey(), _wei(failures), _tamai(), _tinker()]


def papers_failures() -> dict[str, list[float]]:
    """Damage at failure in the tests behind each model. A star marks those that its curve was fitted to."""
    life = curve("aluminium-6061-t6").cycles_to_failure
    return {
        "Braces: Saxey 2020 *": _saxeys_damages(),
        "Panels: Tamai and Kasai": [test[-1] for test in _PANEL_TESTS.values()],
        **{
            f"Aluminium: {name}": [cycles / life(size / 50) for size, cycles in tests]
            for name, tests in _ALUMINIUM_TESTS.items()
        },
    }


def _saxeys_damages() -> list[float]:
    return [*(test[-1] for test in _CONSTANT_AMPLITUDE_TESTS.values()), *_VARIABLE_AMPLITUDE_DAMAGE.values()]


def _scatter_checks(name: str, scatter: Scatter | None, damages: list[float]) -> list[PaperFigure]:
    assert scatter is not None
    logs, title = np.log(damages), f"Scatter of {len(damages)} {name}"
    return [
        PaperFigure(f"{title}: median D", scatter.median, None, 0.01, math.exp(statistics.mean(logs))),
        PaperFigure(f"{title}: log sd", scatter.log_sd, None, 0.01, statistics.stdev(logs)),
    ]


def _cycles(*steps: tuple[float, int]) -> list[float]:
    """Symmetric cycles, from (amplitude in per cent, count)."""
    return [sign * size * _MM_PER_CENT for size, count in steps for _ in range(count) for sign in (1, -1)]


def _saxey() -> Paper:
    brace = member(model="brb-saxey", yield_length="1000 mm", yield_strain=0.00152)
    damages, inelastic = [], []
    for name, (cycles, size, eta, damage) in _CONSTANT_AMPLITUDE_TESTS.items():
        miner = run(brace, reversals(0, size * _MM_PER_CENT, round(2 * cycles)))
        damages.append(PaperFigure(f"Tables 3, 5: D of {name}", miner.damage, damage, 0.025))
        inelastic.append(
            PaperFigure(f"Table 2: η of {name}", miner.cumulative_inelastic or 0, eta, 0.05 * eta)
        )

    # A5 broke in the first 2 % cycle of its seventh run.
    ramp = (0.15, 2), (0.5, 2), (1.0, 2), (1.5, 2)
    protocols = {
        "A5": ([0, *_cycles(*ramp, (2.0, 2)) * 6, *_cycles(*ramp), 2.0 * _MM_PER_CENT], 1.08),
        "C5": ([0, *_cycles((0.25, 1000), (0.75, 113))], 0.99),
    }
    variable = [
        PaperFigure(
            f"Table 4: D of {name}", run(brace, values).damage, _VARIABLE_AMPLITUDE_DAMAGE[name], 0.01, own
        )
        for name, (values, own) in protocols.items()
    ]

    spread = _scatter_checks("tests", brace.curve.info.scatter, _saxeys_damages())
    return Paper(
        "Saxey et al. 2020: brb-saxey",
        [*damages, *inelastic, *variable, *spread],
        notes=(
            "Each test runs at its mean range. The yield strain of 0.00152 is inferred from Table 2.",
            "A5 and C5 follow the nominal protocols; the real amplitudes were a few per cent larger.",
        ),
        not_reproduced=("Table 4, specimens A4, B4 and C4: their earthquake histories are not published.",),
    )


def _wei(failures: list[Failure]) -> Paper:
    plain, swt, morrow = (
        member(model=model, yield_length="1000 mm", yield_strain=0.00124, life_factor=1)
        for model in ("a36-coffin-manson", "a36-swt", "a36-morrow")
    )
    checks = [
        PaperFigure(f"Table 1: 2N at amplitude {size / 1000:g}", half_cycle_life(plain, size), life, 0.1)
        for size, life in ((15, 852.4), (20, 423.2), (30, 160.8), (40, 81.8), (45, 62.2))
    ]
    checks += [
        PaperFigure("Table 1: D, Coffin-Manson", run(plain, _WEI_HISTORY).damage, 0.05497, 1e-5, 0.05498),
        PaperFigure("Table 2: D, Smith-Watson-Topper", run(swt, _WEI_HISTORY).damage, 0.0447, 1e-4, 0.0438),
        PaperFigure("Table 3: D, Morrow", run(morrow, _WEI_HISTORY).damage, 0.05516, 1e-4, 0.0551),
    ]
    for index, expected in enumerate(_WEI_STRESSES):
        # The saved state ends with the stress at the newest sample, in units of K'.
        stresses = np.frombuffer(run(swt, (0, *_WEI_HISTORY[: index + 1])).state()["stresses"], "<f8")
        stress = float(stresses[-1]) * A36.cyclic_strength_coefficient / 1e6
        checks.append(
            PaperFigure(f"Fig. 4: stress at {'ABCDEFGHI'[index]}, MPa", stress, None, 0.1, expected)
        )
    checks.append(PaperFigure("Transition life, 2N", A36.transition_reversals, 261_100, 100))

    bridge = Bridge(deck_area=3150 * INCH**2, core_area=3 * INCH**2)
    cooling = np.array([40 / FAHRENHEIT_PER_CELSIUS])
    for equation, expected in {9: 0.0160, 13: 0.0123, 17: 0.0128, 19: 0.0153, 21: 0.0158}.items():
        strain = float(replace(bridge, equation=equation).strain(cooling, brace_ratio=0.03)[0])
        checks.append(PaperFigure(f"Eq. {equation}: thermal strain", strain, expected, 1e-4))
    outside = [*(test.damage for test in failures if test.fitted == "scatter"), *RECORDED_FAILURES.values()]
    checks += _scatter_checks("outside tests", UNKNOWN_MAKE_SCATTER, outside)
    return Paper(
        "Wei, Ngeljaratan and Bruneau 2019: a36-coffin-manson, a36-swt, a36-morrow, thermal",
        checks,
        notes=(
            "life_factor is 1. The paper's stresses are off its own equations by up to 28 MPa.",
            "The thermal example comes out with a core of 3 in², not the 4 in² that is printed.",
        ),
        not_reproduced=(
            "Table 4 needs a year of weather, which is not installed: run `shm-agent thermal` on NOAA's "
            "2012 records for Memphis or Seattle, with --life-factor 1.",
            "Tables 5 and 6 (thermal life with mean stress) take each stress from the first-loading curve, "
            "against the paper's text. We keep its stated equations; see docs/reference/studies.md.",
        ),
    )


def _tamai() -> Paper:
    plain = {"height": "240 mm", "width": "240 mm", "thickness": "12 mm"}
    stiffened = {"height": "400 mm", "width": "400 mm", "thickness": "9 mm", "stiffener_thickness": "9 mm"}
    stiffeners = {"horizontal_stiffeners": 1, "vertical_stiffeners": 1}
    checks = [
        *_panel_checks("240 mm panel", {**plain}, (0.2055, 2.3866, 0.4417), 90.61),
        *_panel_checks(
            "400 mm stiffened panel", {**stiffened, **stiffeners}, (0.2232, 2.3562, 0.4338), 72.90
        ),
    ]
    for equation, (low, high, power) in _PANEL_FITS.items():
        checks.append(
            PaperFigure(f"Eq. {equation}: C", shear_panel_constants((low + high) / 2)[0], power, 0.08)
        )
    for count in (1, 2):
        wide, tall = (
            Panel(*size, 0.009, STEELS["LY235"], count, count, 0.009, 0.09).rigidity_ratio or math.nan
            for size in ((0.4, 0.7), (0.7, 0.4))
        )
        checks.append(
            PaperFigure(f"Eq. 8b, n = {count}: upright / on its side", wide / tall, None, 1e-9, 1.0)
        )

    # The sum is the same on any curve, so a plain panel stands in, at amplitudes with the paper's lives.
    panel = member(model="shear-panel-tamai", steel="LY235", **plain)
    power, failure_angle = shear_panel_constants(0.20546)
    amplitude = 240 * failure_angle * (2 * _PANEL_TEST_LIFE) ** (-1 / power)
    for name, (block, blocks, half_cycles, total) in _PANEL_TESTS.items():
        damage = block * blocks + half_cycles / half_cycle_life(panel, amplitude)
        checks.append(PaperFigure(f"Table 3: ΣD, {name}", damage, total, 0.001))
    return Paper(
        "Tamai and Kasai: shear-panel-tamai",
        checks,
        notes=(
            "Table 3 checks only the summing: it takes the paper's damage for each earthquake block, and "
            "adds the last half cycles on another panel at the amplitude that has the paper's life of 99.1.",
        ),
        not_reproduced=(
            "Table 3's earthquake blocks and its life of 99.1 half cycles: we have neither the histories "
            "nor the specimen's dimensions.",
        ),
    )


def _panel_checks(
    name: str, size: dict[str, object], constants: tuple[float, float, float], life: float
) -> list[PaperFigure]:
    keys = {"model": "shear-panel-tamai", "steel": "LY235", **size}
    panel = MemberSpec.model_validate({"id": "specimen", "unit": "mm", **keys}).panel()
    computed = panel.slenderness, *shear_panel_constants(panel.slenderness)
    half_cycles = half_cycle_life(member(**keys), 0.05 * panel.height * 1000)
    return [
        *(
            PaperFigure(f"{name}: {symbol}", value, None, 1e-4, expected)
            for symbol, value, expected in zip(("x", "C", "γf"), computed, constants, strict=True)
        ),
        PaperFigure(f"{name}: 2N at 0.05 rad", half_cycles, None, 0.01, life),
    ]


def _tinker() -> Paper:
    model = "aluminium-6061-t6"
    coupon = member(model=model, yield_length="1000 mm")
    checks = [
        PaperFigure(
            f"Table 22: N at {size} %", half_cycle_life(coupon, size * _MM_PER_CENT) / 2, life, 0.15 * life
        )
        for size, life in _COUPONS
    ]
    brace = member(
        model=model,
        unit="in",
        yield_length="96 in",
        yield_strain=0.9 * 35 / 10_100,
        mounting="drift",
        angle="40 deg",
        elastic_correction={"brace_length": "190 in", "area_ratio": 0.5},
    )
    checks.append(
        PaperFigure("Eq. 25: core strain", run(brace, [0, 156 * 0.004545]).max_range, 0.0042, 5e-5, 0.0041)
    )
    for moment, rigidity in ((0, 225_000), (252, 460_200), (459, 653_400)):
        restrainer = {
            "modulus": "2800 ksi",
            "second_moment": f"{rigidity / 2800} in4",
            "end_moment": f"{moment} kip*in",
            "fibre_distance": "5 in",
            "bending_stress": "15 ksi",
        }
        capacity = member(model=model, yield_length="96 in", restrainer=restrainer).restrainer_capacity or 0
        checks.append(PaperFigure(f"Table 13: kip carried by {rigidity:,} kip·in²", capacity / KIP, 241, 0.1))
    core, span, unit = 96 * INCH, 122 * INCH, KIP * INCH**2
    for force, rigidity in ((260, 745_000), (277, 794_000)):
        computed = kimura_rigidity(force * KIP, span) / unit
        checks.append(PaperFigure(f"Table 13: Kimura for {force} kip, kip·in²", computed, rigidity, 500))
    computed = Bending(2800 * _KSI, 15 * _KSI, 5 * INCH).one_degree_rigidity(241 * KIP, core, span) / unit
    checks.append(PaperFigure("Table 13: one degree of freedom, kip·in²", computed, 449_300, 100, 407_500))
    flow = shear_flow(2.75 * 9.58 * INCH**3, 30 * _KSI, 5.38 * INCH, core, span) * INCH / KIP
    checks.append(PaperFigure("Table 14: shear flow, kip/in", flow, 12.8, 0.05))
    return Paper(
        "Tinker 2011: aluminium-6061-t6 (indicative), mounting, restrainer",
        checks,
        notes=(
            "The thesis gives three coupons and no curve; ours is a fit to them.",
            "Euler in Table 13 is checked backwards: each rigidity must carry the design load.",
        ),
        not_reproduced=(
            "Table 13's one-degree-of-freedom figure: the thesis's equations give the reference.",
        ),
    )
