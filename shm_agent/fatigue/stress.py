"""Stress at each reversal, with material memory (Wei, Ngeljaratan and Bruneau 2019).

The rainflow stack is the material's memory: a loop that leaves the stack is one that the material forgets.
Stresses in the kernels are in units of the cyclic strength coefficient K'.
"""

import math

import numpy as np
from numpy.typing import NDArray

from shm_agent.common.jit import inlined
from shm_agent.fatigue.curves import Material
from shm_agent.fatigue.tables import Table, look_up, power_sum_table


def first_loading_table(material: Material) -> Table:
    """Gives σ/K' at a strain, from Ramberg and Osgood's ε = σ/E + (σ/K')^(1/n')."""
    return power_sum_table(material.first_loading_terms)


@inlined
def stress_at(value: float, stack: NDArray[np.void], depth: int, scale: float, first_loading: Table) -> float:
    """The stress on reaching `value` from the top of a stack whose closed loops are gone.

    The two oldest points of a stack are the extremes of the whole history. So only a value that has cleared
    all but one of them can be the largest strain so far, which lies on the first-loading curve. Any other
    lies on the Masing branch from the top: that curve, doubled in both stress and strain.
    """
    if depth == 0 or (depth == 1 and abs(value) >= abs(stack[0]["value"])):
        return math.copysign(look_up(first_loading, abs(value) * scale), value)
    origin = stack[depth - 1]
    change = value - origin["value"]
    stress: float = origin["stress"] + math.copysign(
        2 * look_up(first_loading, abs(change) * scale / 2), change
    )
    return stress
