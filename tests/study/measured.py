"""Real structures in real earthquakes, where their records are present. Each record is one site."""

import numpy as np

from tests.study.frames import SHARED, Quake

FOLDER = SHARED.parent / "measured"
CORE = 2800.0
"""Millimetres, so that a member yields at 4.2 mm."""


def _faded(motion, count):
    """What follows its end: the mirror image, dying away, so that neither value nor speed jumps."""
    count = min(count, len(motion) // 4)
    mirrored = motion[-1] - motion[-2 : -count - 2 : -1]
    return motion[-1] + mirrored * np.cos(np.linspace(0, np.pi / 2, count)) ** 2


def measured_quakes(peaks=(15, 30, 45)):
    """Each record scaled to each peak, in mm. Bridges, a hotel's storeys, and a damper in a laboratory."""
    quakes = []
    for path in sorted(FOLDER.glob("*.npz")):
        if path.stem.startswith(("bridge", "hotel", "damper")):
            with np.load(path) as stored:
                rate = round(float(stored["rate"]))
                channels = {key: stored[key].astype(float) for key in stored if key not in ("rate", "ag")}
            whole = {
                name: np.r_[_faded(motion[::-1], rate)[::-1], motion, _faded(motion, 15 * rate)]
                for name, motion in channels.items()
            }
            whole = {name: motion - motion[0] for name, motion in whole.items()}
            largest = max(abs(motion).max() for motion in whole.values())
            for peak in peaks:
                braces = {name: peak / largest * motion for name, motion in whole.items()}
                quakes.append(Quake(f"{path.stem} at {peak} mm", rate, CORE, braces))
    return quakes
