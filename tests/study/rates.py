"""How much damage slow sampling hides, for the table in docs/guides/sensors.md. The counter is a peer's."""

import numpy as np

from tests.signals import saxey_damage
from tests.study.frames import own_quakes

RATES = (1, 2, 5, 10, 20, 50, 100)
_NOTABLE = 0.02  # damage from which a brace is included


def shortfalls(quakes):
    """A row for each damaged brace and a column for each rate: the share of its damage that is missed."""
    random, rows = np.random.RandomState(0), []
    for quake in quakes:
        for motion in quake.braces.values():
            if (true := saxey_damage(motion, quake.core)) >= _NOTABLE:
                steps = [quake.rate // rate for rate in RATES]
                rows.append(
                    [1 - saxey_damage(motion[random.randint(n) :: n], quake.core) / true for n in steps]
                )
    return np.array(rows)


def table(quakes):
    missed = 100 * shortfalls(quakes)
    lines = [f"Damage missed in {len(missed)} braces, in %", f"{'Hz':8}" + "".join(f"{r:7}" for r in RATES)]
    for name, figures in {"Median": np.median(missed, axis=0), "Worst": missed.max(axis=0)}.items():
        lines.append(f"{name:8}" + "".join(f"{figure:7.1f}" for figure in figures))
    return "\n".join(lines)


if __name__ == "__main__":
    print(table(own_quakes(3)))
