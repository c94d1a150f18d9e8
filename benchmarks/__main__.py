"""Every benchmark, or those that are named: `python -m benchmarks kernels service`.

`--quick` makes fewer and shorter rounds, and leaves out the slowest, to end within five minutes.
"""

import platform
import sys
from importlib import import_module
from inspect import signature

from benchmarks.figures import show

QUICK = ("kernels", "building", "record", "report")
ALL = (*QUICK, "files", "service", "scaling")

print(f"{platform.machine()}, Python {platform.python_version()}")
missed = False
quick, names = "--quick" in sys.argv, [word for word in sys.argv[1:] if word != "--quick"]
for name in names or (QUICK if quick else ALL):
    measure = import_module(f"benchmarks.{name}").measure
    figures = measure(quick=True) if quick and "quick" in signature(measure).parameters else measure()
    show(figures)
    missed |= not all(figure.met for figure in figures)
sys.exit(missed)
