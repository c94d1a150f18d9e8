"""A sensor to practise with. It rests until a file named `shake` appears, and then plays an earthquake.

It takes the options of publisher.py. The agent counts the earthquake as real damage.
"""

import math
import random
import time
from pathlib import Path

from publisher import main

PEAK = 65  # mm
DURATION = 12  # seconds
FREQUENCY = 1.5  # Hz
began = -math.inf


def read() -> float:
    global began
    if Path("shake").exists():
        Path("shake").unlink()
        began = time.monotonic()
    seconds = min(time.monotonic() - began, DURATION)
    envelope = math.sin(math.pi * seconds / DURATION) ** 2
    return PEAK * envelope * math.sin(2 * math.pi * FREQUENCY * seconds) + random.gauss(0, 0.02)


if __name__ == "__main__":
    # With a buffer on disk, a real sensor of the same name would send this earthquake again.
    main(read, buffer_path=":memory:")
