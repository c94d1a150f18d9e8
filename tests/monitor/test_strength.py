"""Lost strength, on both sides of each limit. The member yields at a deformation of 1 and a force of 100."""

import numpy as np
import pytest

from shm_agent.monitor.force import ForceChannel
from shm_agent.monitor.force_facts import Fracture


def facts(deformation, force, kind="brace"):
    """One sample a second, with a restart half way."""
    columns, saved = np.array([np.arange(len(force)), deformation, force], float), None
    for first, stop in ((0, len(force) // 2), (len(force) // 2, None)):
        channel = ForceChannel(1.0, saved, kind)
        channel.feed(*columns[:, first:stop].copy(), first)
        saved = channel.state()
    return channel.facts()


def pushed(*forces, sign=1, step=0.01, kind="brace"):
    """To a deformation of 3 in 31 samples, and on with these forces."""
    deformation = np.r_[np.arange(31) / 10, 3 + step * np.arange(1, len(forces) + 1)]
    return facts(sign * deformation, sign * np.r_[np.minimum(np.arange(31) * 10, 100), forces], kind)


def test_energy_is_the_area_under_the_force():
    found = pushed(np.nan, 100, step=0.5)
    assert (found.energy, found.tension, found.compression, found.fracture) == (
        pytest.approx(350),
        100,
        0,
        None,
    )


@pytest.mark.parametrize(
    ("sign", "kind", "limit", "name"),
    [(1, "brace", 70, "tension"), (-1, "brace", 30, "compression"), (-1, "panel", 70, "shear force")],
)
def test_a_drop_is_three_samples_below_a_share_of_the_force_while_it_is_still_pushed(sign, kind, limit, name):
    low, keys = limit - 1, {"sign": sign, "kind": kind}
    assert pushed(low, low, low, **keys).fracture == Fracture(33, 32, 100, low, name, "drop")
    assert pushed(limit, limit, limit, **keys).fracture is pushed(low, low, 100, **keys).fracture is None
    assert [pushed(low, low, low, step=step, **keys).fracture is None for step in (-0.009, -0.011)] == [
        False,
        True,
    ]


def test_softening_is_a_force_below_four_fifths_over_a_quarter_of_the_yield_deformation():
    assert pushed(*[79] * 5, step=0.1).fracture == Fracture(32, 33, 100, 79, "tension", "softening")
    assert pushed(*[79] * 4, step=0.1).fracture is pushed(*[80] * 9, step=0.1).fracture is None


def test_a_sign_is_withdrawn_when_95_per_cent_of_the_force_come_back():
    assert pushed(0, 0, 0, 94, 94, 94).withdrawn is None
    found = pushed(0, 0, 0, 95, 95, 95)
    assert (found.fracture, found.withdrawn) == (None, Fracture(33, 32, 100, 0, "tension", "drop", 36))


def cycled(amplitude, strengths, kind):
    """An elastic and perfectly plastic member, with one strength for each stroke."""
    deformation, force = [0.0], [0.0]
    for stroke, strength in enumerate(strengths):
        for value in np.linspace(deformation[-1], amplitude * (-1) ** stroke, 200)[1:]:
            force.append(float(np.clip(force[-1] + 100 * (value - deformation[-1]), -strength, strength)))
            deformation.append(value)
    return facts(deformation, force, kind).fracture


@pytest.mark.parametrize(
    ("kind", "amplitude", "limit"), [("brace", 6, 75), ("panel", 6, 90), ("panel", 4, 75)]
)
def test_weakening_is_two_strokes_in_a_row_below_a_share_of_an_earlier_one(kind, amplitude, limit):
    found = cycled(amplitude, [100] * 4 + [limit - 1] * 4, kind)
    assert (found.loss, found.force_before, found.force_after) == ("weakening", 100, limit - 1)
    assert cycled(amplitude, [100] * 4 + [limit + 1] * 4, kind) is None
    assert cycled(1.9, [100] * 4 + [50] * 4, kind) is None
