"""The plot of damage at failure, with a row for every series of tests."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from shm_agent.studies.failures import RECORDED_FAILURES, Failure
from shm_agent.studies.fit_plot import BLUE, ORANGE, write_figure
from shm_agent.studies.validation import papers_failures

_GREY = "#6b7280"
_FITTED = {"scatter": " †", "detail_category": " *", None: ""}


def save_failure_plot(failures: list[Failure], replace_from: float, path: Path) -> None:
    saxey, *others = papers_failures().items()
    rows = dict([saxey])
    for test in failures:
        rows.setdefault(f"Braces: {test.series}{_FITTED[test.fitted]}", []).append(test.damage)
    rows["Braces: two recordings †"] = list(RECORDED_FAILURES.values())
    rows |= others

    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlim=(2e-4, 10), ylim=(len(rows) - 0.4, -1))
    for row, damages in enumerate(rows.values()):
        # Neighbours are set a little apart, so that none hides another.
        heights = [row + 0.16 * ((0, 1, -1)[index % 3]) for index in range(len(damages))]
        label = None if row else "Damage as the agent gives it"
        axes.plot(sorted(damages), heights, "o", color=BLUE, markersize=5, alpha=0.85, label=label)
    rescued = [test for test in failures if test.high_cycle_damage > test.low_cycle_damage]
    axes.plot(
        [test.low_cycle_damage for test in rescued],
        [list(rows).index(f"Braces: {test.series}{_FITTED[test.fitted]}") for test in rescued],
        "o",
        color=_GREY,
        fillstyle="none",
        markersize=5,
        label="Without the high-cycle sum",
    )
    axes.axvline(replace_from, color=ORANGE)
    axes.text(replace_from * 1.08, -0.6, f'"replace" from {replace_from:g}', color=ORANGE, va="center")
    axes.set_yticks(range(len(rows)), [f"{name} ({len(damages)})" for name, damages in rows.items()])
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set_xlabel("Damage at failure\n* The curve was fitted to these.   † The default scatter was.")
    axes.grid(color="#e5e5e5", linewidth=0.6)
    axes.legend(loc="lower left")
    write_figure(figure, path)
