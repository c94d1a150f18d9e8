from dataclasses import replace
from math import copysign, exp

import numpy as np
import pytest
import rainflow

from shm_agent import curve
from shm_agent.fatigue.curves import A36, strain_life_curve
from tests.fatigue.support import INFO, bisect, fed, rough_signal

WEI_STRAINS = [-0.02, 0.01, -0.03, 0.05, -0.01, 0.03, -0.04, 0.04, -0.02]
WEI_STRESSES = [-403.3, 342.6, -449.4, 513.5, -385.2, 421.5, -485.8, 483.3, -415.4]


def first_loading(strain):
    return copysign(bisect(lambda mpa: abs(strain) - mpa / 2e5 - (mpa / 1097) ** (1 / 0.249), 0, 5e3), strain)


def stress_path(strains):
    """MPa at each sample, by walking the branches from the virgin state with no rainflow stack."""
    turns, previous, heading, stresses = [], 0.0, 0.0, []
    for strain in strains:
        if (strain - previous) * heading < 0:
            turns.append((previous, stresses[-1]))
        heading, previous = strain - previous or heading, strain
        while turns:
            # A branch ends where its parent began, or else at the mirror image of its own start.
            branch_end = turns[-2][0] if len(turns) > 1 else -turns[0][0]
            if (strain - branch_end) * heading < 0:
                break
            del turns[-2:]
        if turns:
            stresses.append(turns[-1][1] + 2 * first_loading((strain - turns[-1][0]) / 2))
        else:
            stresses.append(first_loading(strain))
    return stresses


def reversals_to_failure(rule, amplitude, stresses):
    def excess(log_life):
        life = exp(log_life)
        if rule == "swt":
            return 1014**2 / 2e5 * life**-0.264 + 0.271 * 1014 * life**-0.583 - max(stresses) * amplitude
        return (1014 - sum(stresses) / 2) / 2e5 * life**-0.132 + 0.271 * life**-0.451 - amplitude

    return exp(bisect(excess, -20, 200))


def reference_damage(rule, strains):
    stresses = stress_path(strains)
    return sum(
        2 * count / reversals_to_failure(rule, size / 2, (stresses[start], stresses[end]))
        for size, _, count, start, end in rainflow.extract_cycles(strains)
    )


def test_the_reference_gives_the_known_stresses():
    assert stress_path(WEI_STRAINS) == pytest.approx(WEI_STRESSES, abs=0.05)


@pytest.mark.parametrize(
    ("name", "damage", "digits"),
    [("a36-coffin-manson", 0.05498, 5), ("a36-swt", 0.0438, 4), ("a36-morrow", 0.0551, 4)],
)
def test_weis_example(name, damage, digits):
    assert round(fed(WEI_STRAINS, curve(name)).damage, digits) == damage
    assert round(fed(WEI_STRAINS, curve(name, life_factor=0.1)).damage / 10, digits) == damage


@pytest.mark.parametrize("rule", ["swt", "morrow"])
@pytest.mark.parametrize("seed", range(12))
def test_memory_agrees_with_a_walk_along_the_branches(rule, seed):
    strains = rough_signal(seed, 80) + [0, 0.02, -0.02][seed % 3]
    expected = reference_damage(rule, strains.tolist())
    assert fed(strains, curve(f"a36-{rule}")).damage == pytest.approx(expected, rel=1e-6, abs=1e-30)
    in_millimetres = fed(strains * 4096, curve(f"a36-{rule}"), scale=1 / 4096)
    assert in_millimetres.damage == pytest.approx(expected, rel=1e-6, abs=1e-30)


@pytest.mark.parametrize("rule", ["swt", "morrow"])
def test_a_gate_leaves_the_stresses_of_the_true_extremes(rule):
    path = np.interp(np.linspace(0, 8, 4001), range(9), WEI_STRAINS)
    rippled = path + 2e-4 * (np.arange(len(path)) % 2) * np.sign(np.gradient(path))
    rippled = np.clip(
        rippled, *np.sort([WEI_STRAINS[:-1], WEI_STRAINS[1:]], axis=0)[:, np.arange(4001) * 8 // 4001]
    )
    miner = fed(rippled, curve(f"a36-{rule}"), gate=5e-4)
    assert miner.damage == pytest.approx(reference_damage(rule, WEI_STRAINS), rel=1e-6)
    assert fed(rippled).histogram()["count"].sum() > 100


def test_swt_sees_no_damage_in_compression():
    assert fed([-0.02, -0.0195, -0.02, -0.0195], curve("a36-swt")).damage == 0


def test_a_mean_stress_above_the_fatigue_strength_breaks_the_material():
    weak = strain_life_curve("morrow", replace(A36, fatigue_strength_coefficient=300e6), INFO)
    assert fed([0.05, 0.0499], weak).damage >= 1
