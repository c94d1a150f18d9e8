"""Braced buildings under earthquakes, as the true deformation of each brace.

A building has rigid floors that sway both ways and twist. Each storey has four chevrons: two along the
shaking and two across it. Braces follow a Bouc-Wen law, and the ground is Kanai-Tajimi noise.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from shm_agent.common.jit import kernel

RATE = 200
YIELD_STRAIN = 0.0015
SHARED = Path(__file__).resolve().parents[3] / "shared" / "data" / "frames.npz"
_SUBSTEPS = 5
_COSINE = 0.75  # of the braces' slope


@dataclass(frozen=True)
class Quake:
    """`braces` are in mm, in pairs that form a chevron. `core` is their yielding length in mm."""

    name: str
    rate: int
    core: float
    braces: dict[str, np.ndarray]

    @property
    def first_legs(self):
        """The left leg of each chevron. Without chevrons, the member that moves most, if another yields."""
        if legs := [name for name in self.braces if name.endswith("left")]:
            return legs
        *others, most = sorted(self.braces, key=lambda name: np.ptp(self.braces[name]))
        witnessed = any(abs(self.braces[name]).max() > 2 * YIELD_STRAIN * self.core for name in others)
        return [most] if witnessed else []


@dataclass(frozen=True)
class Building:
    storeys: int
    period: float
    core: float
    damping: float = 0.03
    eccentricity: float = 0.0
    """Of the mass, over half the plan's width."""
    across: float = 0.01
    """The ground's motion across the main direction, over that along it."""


BUILDINGS = {
    "stiff": Building(2, 0.3, 1800, damping=0.05),
    "twisting": Building(3, 0.55, 2400, eccentricity=0.25, across=0.3),
    "middle": Building(6, 1.0, 3000),
    "tall": Building(12, 2.2, 3800, damping=0.02),
}


def ground(seconds, soil, pulse, random):
    """Acceleration with a peak of 1. `soil` is a frequency in Hz, and `pulse` a near fault's period."""
    count = seconds * RATE
    time, frequency = np.arange(count) / RATE, np.fft.rfftfreq(count, 1 / RATE)
    layer, slow = 1j * frequency / soil, 1j * frequency / 0.25
    gain = (1 + 1.2 * layer) / (1 + 1.2 * layer + layer**2) * slow**2 / (1 + 1.2 * slow + slow**2)
    share = time / seconds
    envelope = np.minimum(share / 0.1, 1) ** 2 * np.exp(-7 * np.maximum(share - 0.4, 0))
    motion = envelope * np.fft.irfft(gain * np.fft.rfft(random.standard_normal(count)), count)
    motion /= np.abs(motion).max()
    if pulse:
        phase = np.pi * (time - 0.2 * seconds) / pulse
        motion += 0.6 * (1 - 2 * phase**2) * np.exp(-(phase**2))
    return motion / np.abs(motion).max()


@kernel
def _respond(push, stiffness, yields_at, dashpot, eccentricity):
    """Drift and hysteretic force of each storey's four frames. Floors have unit mass and half width."""
    storeys, step = len(stiffness), 1 / (RATE * _SUBSTEPS)
    way, arm = np.array([0, 0, 1, 1]), np.array([1 + eccentricity, eccentricity - 1, 1.0, -1.0])
    speed, force = np.zeros((storeys + 1, 3)), np.zeros((storeys + 1, 3))
    drift, state = np.zeros((storeys, 4)), np.zeros((storeys, 4))
    drifts, states = np.zeros((len(push), storeys, 4)), np.zeros((len(push), storeys, 4))
    for index in range(len(push)):
        for _ in range(_SUBSTEPS):
            force[:] = 0
            for storey in range(storeys):
                for frame in range(4):
                    rate = speed[storey + 1, way[frame]] - speed[storey, way[frame]]
                    rate += arm[frame] * (speed[storey + 1, 2] - speed[storey, 2])
                    drift[storey, frame] += step * rate
                    z, move = state[storey, frame], step * rate / yields_at
                    z = min(max(z + move * (1 - z**4 * (move * z > 0)), -1.0), 1.0)
                    state[storey, frame] = z
                    shear = 0.04 * drift[storey, frame] + 0.96 * yields_at * z + dashpot[1] * rate
                    shear *= stiffness[storey] / 2
                    force[storey + 1, way[frame]] -= shear
                    force[storey, way[frame]] += shear
                    force[storey + 1, 2] -= 1.5 * arm[frame] * shear
                    force[storey, 2] += 1.5 * arm[frame] * shear
            for floor in range(1, storeys + 1):
                for axis in range(3):
                    outer = push[index, axis] if axis < 2 else 0.0
                    speed[floor, axis] += step * (
                        force[floor, axis] - outer - dashpot[0] * speed[floor, axis]
                    )
        drifts[index], states[index] = drift, state
    return drifts, states


def shake(name, seed, ductility):
    """The braces of up to three storeys, under a motion that takes the worst to about this ductility."""
    building, random = BUILDINGS[name], np.random.RandomState(seed)
    seconds, soil = random.choice([25, 40, 60]), random.uniform(1.0, 3.0)
    along = ground(seconds, soil, random.choice([0, 0, 1.5 * building.period]), random)
    push = np.stack([along, building.across * ground(seconds, soil, 0, random)], axis=1)
    push = np.pad(push, ((0, int(RATE * min(60, 1.2 * building.period / building.damping))), (0, 0)))
    # This stiffness gives a straight first mode of the wanted period.
    frequency, floors = 2 * np.pi / building.period, np.arange(1, building.storeys + 1)
    stiffness = frequency**2 * np.cumsum(floors[::-1])[::-1].astype(float)
    dashpot = building.damping * np.array([1.6 * frequency, 0.4 / frequency])
    yields_at, scale = YIELD_STRAIN * building.core / _COSINE, 4000.0
    for _ in range(5):
        drifts, states = _respond(scale * push, stiffness, yields_at, dashpot, building.eccentricity)
        scale *= (ductility * yields_at / np.abs(drifts).max()) ** 0.7
    braces = {}
    storeys = sorted({0, building.storeys // 2, building.storeys - 1})
    for storey, frame, line in [*((s, 0, "A") for s in storeys), (0, 1, "B"), (0, 2, "cross")]:
        # A brace is stronger in compression, so the beam gives way and both legs shorten less.
        sway, sag = _COSINE * drifts[:, storey, frame], 0.04 * yields_at * states[:, storey, frame] ** 2
        braces |= {f"{line}{storey + 1}-left": sway + sag, f"{line}{storey + 1}-right": sag - sway}
    return Quake(f"{name} {seed}", RATE, building.core, braces)


def own_quakes(each):
    ductilities = (24, 14, 34, 9, 28, 19)
    return [
        shake(name, 10 * number + run, ductilities[(run + number) % len(ductilities)])
        for run in range(each)
        for number, name in enumerate(BUILDINGS)
    ]


def shared_quakes():
    """Another program's frame under recorded earthquakes, where that file is present."""
    if not SHARED.exists():
        return []
    names = [f"A{storey}-{side}" for storey in (1, 2, 3, 4) for side in ("left", "right")]
    with np.load(SHARED) as runs:
        return [
            Quake(key, 100, 2400.0, dict(zip(names, runs[key].astype(float), strict=True))) for key in runs
        ]
