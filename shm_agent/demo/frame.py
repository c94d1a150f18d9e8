"""A four-storey braced frame that sways in its first mode, and what its sensors read."""

import math
from collections.abc import Iterator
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
_DROPOUT = 8  # seconds
_BACKLOG_AFTER = 20  # seconds of quiet after the main shock
_NOISE_MM, _NOISE_KN = 0.02, 1.5

SOFTEST, DEAD, DROPS_OUT = "L1-north", "L2-north", "L2-south"


def _brace(length: float, **keys: Any) -> dict[str, Any]:
    return {"model": "brb-saxey", "yield_length": f"{length} m", "yield_strain": _YIELD_STRAIN, **keys}


_PANEL = {"model": "shear-panel-tamai", "height": "240 mm", "width": "240 mm", "thickness": "12 mm"}
_PANEL |= {
    "steel": "LY235",
    "flange_width": "220 mm",
    "flange_thickness": "22 mm",
    "flange_strength": "400 MPa",
}
_SHARES = {
    # Each sensor's deformation over a ground-floor brace's. A chevron's legs move in opposite directions.
    SOFTEST: 1.0,
    "L1-south": 1.0,
    DEAD: 0.0,
    "L2-north-b": -0.7,
    DROPS_OUT: 0.65,
    "L3-brace": 0.45,
    "L3-panel": 0.18,
    "L4-north": 0.25,
    "L4-south": 0.22,
}
_MEMBERS = (
    # The id, the storey, the line, the description and the other keys.
    (SOFTEST, 1, "North", "Short core", _brace(_CORE, prior_damage=_PRIOR_DAMAGE, force_unit="kN")),
    ("L1-north-b", 1, "North", "Short core", _brace(_CORE, partner=SOFTEST)),
    ("L1-south", 1, "South", "Long core, worn before", _brace(2.8, prior_damage=_PRIOR_DAMAGE)),
    ("L1-south-b", 1, "South", "Longer core", _brace(3.6, partner="L1-south")),
    (DEAD, 2, "North", "Its sensor is dead", _brace(3.2, partner="L2-north-b")),
    ("L2-north-b", 2, "North", "Its sensor is sound", _brace(3.2, partner=DEAD)),
    (DROPS_OUT, 2, "South", "Its logger sends a backlog late", _brace(3.2)),
    ("L2-south-b", 2, "South", "", _brace(3.2, partner=DROPS_OUT)),
    ("L3-brace", 3, "North", "", _brace(3.2)),
    ("L3-brace-b", 3, "North", "", _brace(3.2, partner="L3-brace")),
    ("L3-panel", 3, "South", "Shear panel", _PANEL),
    ("L4-north", 4, "North", "", _brace(3.2)),
    ("L4-north-b", 4, "North", "", _brace(3.2, partner="L4-north")),
    ("L4-south", 4, "South", "", _brace(3.2)),
    ("L4-south-b", 4, "South", "", _brace(3.2, partner="L4-south")),
)


def member_tables() -> list[dict[str, Any]]:
    """The [[members]] of the demo's config."""
    return [
        {"id": name, "storey": storey, "line": line, "description": description, **keys}
        | ({"topic": f"sensors/{name}", "unit": "mm"} if name in _SHARES else {})
        for name, storey, line, description, keys in _MEMBERS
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
    """The seconds that the member DROPS_OUT does not send in time."""
    backlog: int
    """The second in which it sends them after all."""
    summary: str

    @property
    def news(self) -> dict[int, str]:
        """What the viewer is told and the agent is not, by second."""
        return {
            0: f"The sensor of {DEAD} is dead, but goes on sending its usual noise.",
            self.dropout.start: f"The logger of {DROPS_OUT} loses its network for {len(self.dropout)} s.",
            self.backlog: f"The logger of {DROPS_OUT} sends the {len(self.dropout)} s that it had kept.",
        }

    def due(self, second: int) -> Iterator[tuple[str, int]]:
        """The messages that are sent in this second: whose, and of which second."""
        for name in self.readings:
            if name != DROPS_OUT or second not in self.dropout:
                yield name, second
        if second == self.backlog:
            yield from ((DROPS_OUT, missed) for missed in self.dropout)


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
        for name, share in _SHARES.items()
    }
    fastest = (
        int(np.abs(np.diff(deformation[: _BEFORE * RATE + len(earthquake.main_shock)])).argmax()) // RATE
    )
    source = f"{earthquake.record}, scaled by {scale:.3g}" if earthquake.record else "a synthetic earthquake"
    phases = [name for name, part in parts for _ in range(len(part) // RATE)]
    return Simulation(
        readings,
        _YIELD_FORCE * strength + noise.normal(0, _NOISE_KN, len(ground)),
        phases,
        range(fastest, fastest + _DROPOUT),
        phases.index("aftershock") - _BETWEEN + _BACKLOG_AFTER,
        f"Simulated data: a four-storey frame under {source} "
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
