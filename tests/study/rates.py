"""How much damage slow sampling hides, for the table in docs/guides/sensors.md. The counter is a peer's."""

import numpy as np
from scipy.signal import resample_poly

from tests.signals import saxey_damage
from tests.study.frames import own_quakes
from tests.study.measured import measured_quakes

RATES = (1, 2, 5, 10, 20, 50, 100)
_FINE = 400  # samples a second, to which a record is interpolated so that its peaks are whole
_NOTABLE = 0.02  # damage from which a member is included
_DRAWS = 4  # of where the samples fall


def shortfalls(quakes):
    """A row for each draw of each damaged member and a column for each rate: the share of damage missed."""
    random, rows = np.random.RandomState(0), []
    for quake in quakes:
        for motion in quake.braces.values():
            fine = resample_poly(motion, _FINE, quake.rate, padtype="edge")
            if (true := saxey_damage(fine, quake.core)) >= _NOTABLE:
                steps = [_FINE // rate for rate in RATES]
                rows += [
                    [1 - saxey_damage(fine[random.randint(n) :: n], quake.core) / true for n in steps]
                    for _ in range(_DRAWS)
                ]
    return np.array(rows)


def table(name, quakes):
    missed = 100 * shortfalls(quakes)
    lines = [f"Damage missed in {len(missed) // _DRAWS} members of {name}, in %"]
    lines.append(f"{'Hz':8}" + "".join(f"{rate:7}" for rate in RATES))
    for title, figures in {"Median": np.median(missed, axis=0), "Worst": missed.max(axis=0)}.items():
        lines.append(f"{title:8}" + "".join(f"{figure:7.1f}" for figure in figures))
    return "\n".join(lines)


def tables():
    sets = {"measured structures": measured_quakes(peaks=[45]), "simulated buildings": own_quakes(3)}
    return [table(name, quakes) for name, quakes in sets.items() if quakes]


if __name__ == "__main__":
    print(*tables(), sep="\n")
