"""The plot of a fitted curve among its tests."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from shm_agent.common.errors import ShmError
from shm_agent.studies.fit import FittedTests

FORMATS = (".png", ".svg", ".pdf")
BLUE, ORANGE = "#1f5fa8", "#c2410c"
_REACH_BEYOND_TESTS = 1.4


def save_plot(fit: FittedTests, title: str, path: Path) -> None:
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log")
    smallest, largest = fit.tested_range
    tested = np.geomspace(smallest, largest, 100)
    beyond = np.geomspace(smallest / _REACH_BEYOND_TESTS, largest * _REACH_BEYOND_TESTS, 100)

    axes.plot(fit.cycles, 100 * fit.ranges, "o", color=ORANGE, label=f"Tests ({len(fit.ranges)})", zorder=3)
    axes.plot(fit.life(tested), 100 * tested, color=BLUE, label=fit.equation)
    axes.plot(fit.life(beyond), 100 * beyond, ":", color=BLUE, label="Beyond the tested range")
    if scatter := fit.scatter:
        middle, spread = fit.life(tested) * scatter.median, np.exp(2 * scatter.log_sd)
        label = "±2 standard deviations of log life"
        axes.fill_betweenx(100 * tested, middle / spread, middle * spread, color="#dbe7f6", label=label)

    axes.set_title(title, parse_math=False)
    axes.set_xlabel("Full cycles to failure, N")
    axes.set_ylabel("Strain range, Δε (%)")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    if np.ptp(np.log10(axes.get_xlim())) < 2:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(which="both", color="#e5e5e5", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.legend(loc="upper right")
    write_figure(figure, path)


def write_figure(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise ShmError(f"--plot {path}: the name must end in one of {', '.join(FORMATS)}")
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise ShmError(f"cannot write {path}: {error.strerror}; name another file with --plot") from error
