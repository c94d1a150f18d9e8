"""Every benchmark, or those that are named: `python -m benchmarks kernels service`."""

import platform
import sys
from importlib import import_module

from benchmarks.figures import show

print(f"{platform.machine()}, Python {platform.python_version()}")
missed = False
for name in sys.argv[1:] or ("kernels", "files", "service", "scaling", "report"):
    figures = import_module(f"benchmarks.{name}").measure()
    show(figures)
    missed |= not all(figure.met for figure in figures)
sys.exit(missed)
