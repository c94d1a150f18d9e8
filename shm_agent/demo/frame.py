"""A three-storey braced frame that sways in its first mode, and what its six sensors read."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.demo.ground import GRAVITY, RATE, Earthquake

_PERIOD = 0.45  # seconds
_DAMPING = 0.04
_HARDENING = 0.03
_PARTICIPATION = 0.35  # deformation of a ground-floor brace for one unit of the mode's displacement
_YIELD_STRAIN = 0.0015
_CORE = 2.0  # metres: the yielding length of the brace that wears most
_YIELD_FORCE = 900.0  # kN
_PRIOR_DAMAGE = 0.15
_ADDED_DAMAGE = 0.40
_SUBSTEPS = 2
_BEFORE, _BETWEEN, _AFTER = 15, 30, 20  # quiet seconds
_DROPOUT = 5  # seconds
_NOISE_MM, _NOISE_KN = 0.02, 1.5

SOFTEST, DROPS_OUT = "L1-north", "L2-north"


def _brace(length: float, **keys: Any) -> dict[str, Any]:
    return {"model": "brb-saxey", "yield_length": f"{length} m", "yield_strain": _YIELD_STRAIN, **keys}


_PANEL = {"model": "shear-panel-tamai", "height": "240 mm", "width": "240 mm", "thickness": "12 mm"}
_PANEL |= {
    "steel": "LY235",
    "flange_width": "220 mm",
    "flange_thickness": "22 mm",
    "flange_strength": "400 MPa",
}
_MEMBERS = (
    # The id, the description, its deformation over a ground-floor brace's, and its config.
    (SOFTEST, "Ground floor, short core", 1.0, _brace(_CORE, prior_damage=_PRIOR_DAMAGE, force_unit="kN")),
    ("L1-south", "Ground floor, long core", 1.0, _brace(2.8, prior_damage=_PRIOR_DAMAGE)),
    (DROPS_OUT, "Second storey, north bay", 0.7, _brace(3.2)),
    ("L2-south", "Second storey, south bay", 0.65, _brace(3.2)),
    ("L3-brace", "Top storey, north bay", 0.35, _brace(3.2)),
    ("L3-panel", "Top storey, shear panel", 0.18, _PANEL),
)


def member_tables() -> list[dict[str, Any]]:
    """The [[members]] of the demo's config."""
    return [
        {"id": name, "description": description, "topic": f"sensors/{name}", "unit": "mm", **keys}
        for name, description, _, keys in _MEMBERS
    ]


@dataclass(frozen=True)
class Simulation:
    readings: dict[str, Floats]
    """Millimetres, by member."""
    force: Floats
    """Kilonewtons in the member SOFTEST."""
    phases: list[str]
    """What is happening in each second."""
    dropout: range
    """The seconds that the member DROPS_OUT does not send."""
    summary: str


def simulate(earthquake: Earthquake) -> Simulation:
    parts = [
        ("quiet", np.zeros(_BEFORE * RATE)),
        ("main shock", earthquake.main_shock),
        ("quiet", np.zeros(_BETWEEN * RATE)),
        ("aftershock", earthquake.aftershock),
        ("quiet", np.zeros(_AFTER * RATE)),
    ]
    parts = [(name, np.pad(part, (0, -len(part) % RATE))) for name, part in parts]
    ground = np.concatenate([part for _, part in parts])
    scale = _scale_for_damage(ground)
    deformation, strength = respond(scale * ground)

    noise = np.random.RandomState(1)
    readings = {
        name: 1e3 * share * deformation + noise.normal(0, _NOISE_MM, len(ground))
        for name, _, share, _ in _MEMBERS
    }
    fastest = (
        int(np.abs(np.diff(deformation[: _BEFORE * RATE + len(earthquake.main_shock)])).argmax()) // RATE
    )
    source = f"{earthquake.record}, scaled by {scale:.3g}" if earthquake.record else "a synthetic earthquake"
    return Simulation(
        readings,
        _YIELD_FORCE * strength + noise.normal(0, _NOISE_KN, len(ground)),
        [name for name, part in parts for _ in range(len(part) // RATE)],
        range(fastest, fastest + _DROPOUT),
        f"Simulated data: a three-storey frame under {source} "
        f"(peak {scale * np.abs(ground).max() / GRAVITY:.2f} g), and an aftershock.",
    )


def respond(ground: Floats) -> tuple[Floats, Floats]:
    """A ground-floor brace's deformation u in metres, and its force over its yield force.

    ü + 2ζωu̇ + ω²(αu + (1 − α)·uy·z) = −Γ·ground, with Bouc-Wen hysteresis of exponent 2:
    dz = (1 − z²)·du/uy while loading, and du/uy while unloading.
    """
    frequency, yields_at, step = 2 * math.pi / _PERIOD, _YIELD_STRAIN * _CORE, 1 / (RATE * _SUBSTEPS)
    spring, dashpot = frequency**2 * yields_at, 2 * _DAMPING * frequency
    position = velocity = hysteretic = strength = 0.0
    history = []
    for push in (-_PARTICIPATION * ground).tolist():
        for _ in range(_SUBSTEPS):
            velocity += step * (push - dashpot * velocity - spring * strength)
            position += step * velocity
            move = step * velocity / yields_at
            if move * hysteretic > 0:
                # The exact solution, which unlike Euler's step cannot overshoot |z| = 1.
                move = math.tanh(move)
                hysteretic = (hysteretic + move) / (1 + hysteretic * move)
            elif (hysteretic := hysteretic + move) * move > 0:
                hysteretic = math.tanh(hysteretic)
            strength = _HARDENING * position / yields_at + (1 - _HARDENING) * hysteretic
        history.append((position, strength))
    positions, strengths = np.array(history).T.copy()
    return positions, strengths


def _scale_for_damage(ground: Floats) -> float:
    """The factor on the ground motion that wears the softest brace past the critical level, and no more."""
    from shm_agent import DamageAccumulator, curve

    usual = GRAVITY / float(np.abs(ground).max())
    low, high = usual / 50, usual * 50
    for _ in range(16):
        scale = math.sqrt(low * high)
        miner = DamageAccumulator(curve("brb-saxey"))
        miner.feed(respond(scale * ground)[0] / _CORE)
        if abs(miner.damage / _ADDED_DAMAGE - 1) < 0.02:
            break
        low, high = (scale, high) if miner.damage < _ADDED_DAMAGE else (low, scale)
    return scale
