"""`shm-agent fit`: a fatigue curve from constant-amplitude tests."""

import json
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shm_agent.cli import reading
from shm_agent.cli.quantities import panel_option
from shm_agent.common.errors import FileError, ShmError

if TYPE_CHECKING:
    from shm_agent.fatigue.curves import Curve

_UNLESS_STATED = ", if the header does not say."
_FILE = "Reading files"


class Measure(StrEnum):
    RANGE = "range"
    AMPLITUDE = "amplitude"


class Unit(StrEnum):
    PERCENT = "percent"
    RATIO = "ratio"
    MICROSTRAIN = "microstrain"


class Life(StrEnum):
    CYCLES = "cycles"
    REVERSALS = "reversals"


def register(app: typer.Typer) -> None:
    app.command()(fit)


def fit(
    file: Annotated[Path, typer.Argument(metavar="TESTS", help="A strain and a life for each specimen.")],
    measure: Annotated[Measure | None, typer.Option(help=f"What the strains are{_UNLESS_STATED}")] = None,
    unit: Annotated[Unit | None, typer.Option(help=f"Of the strains{_UNLESS_STATED}")] = None,
    life: Annotated[Life | None, typer.Option(help=f"What the lives count{_UNLESS_STATED}")] = None,
    terms: Annotated[
        int | None, typer.Option(min=1, max=2, help="Power terms. By default the results decide.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Fit only the life factor of this built-in curve.")
    ] = None,
    slenderness: Annotated[
        float | None, typer.Option(metavar="X", help="Of the panels, for --model shear-panel-tamai.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option("--plot", "-o", help="A png, svg or pdf file. By default NAME-fit.png in this folder."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    strain_column: Annotated[str | None, panel_option(_FILE, "NAME|N", "The column of strains.")] = None,
    life_column: Annotated[str | None, panel_option(_FILE, "NAME|N", "The column of lives.")] = None,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    sheet: reading.Sheet = None,
) -> None:
    """Fit a fatigue curve and its scatter to test results, plot it, and print it as config."""
    from shm_agent.ingest.files import open_table
    from shm_agent.studies.calibration import Calibration, calibrate
    from shm_agent.studies.fit import CurveFit, fit_curve
    from shm_agent.studies.fit_plot import save_plot
    from shm_agent.studies.specimens import read_specimens

    built_in = _built_in(model, slenderness, terms)
    table = open_table(file, encoding=encoding, decimal=decimal, sheet=sheet)
    tests = read_specimens(
        table, strain_column=strain_column, life_column=life_column, measure=measure, unit=unit, life=life
    )
    table.summary.note(f"strains are read as {tests.measure}s ({tests.unit}), and lives as {tests.life}")
    reading.print_summary(table)
    try:
        result: CurveFit | Calibration
        results = tests.ranges, tests.cycles
        result = calibrate(built_in, *results) if built_in else fit_curve(*results, terms)
    except FileError as error:
        raise table.error(str(error)) from error
    notes = list(result.notes)
    if tests.rows_left_out:
        notes.append(f"Rows left out, for lack of a strain or a life: {tests.rows_left_out}.")
    name = "".join(filter(str.isprintable, file.name))
    plot = plot or Path(f"{file.stem}-fit.png")
    save_plot(result, name, plot)
    typer.echo(f"Wrote {plot}", err=True)

    config = result.config_block(name)
    if as_json:
        constants: dict[str, Any] = (
            {"terms": result.terms}
            if isinstance(result, CurveFit)
            else {
                "model": model,
                "life_factor": result.curve.life_factor,
                "measured_log_sd": result.measured_log_sd,
            }
        )
        document = {
            "measure": "range",
            "life": "cycles",
            **constants,
            "tested": result.tested_range,
            "scatter": result.scatter and asdict(result.scatter),
            "tests": [
                {"range": size, "cycles": cycles, "damage": damage}
                for size, cycles, damage in zip(result.ranges, result.cycles, result.damages, strict=True)
            ],
            "notes": notes,
            "config": config,
            "plot": str(plot),
            "file": table.summary.as_dict(),
        }
        typer.echo(json.dumps(document, indent=2))
        return
    comments = [
        f"{result.equation}, with Δε a strain range and N in full cycles.",
        f"On it, the tests failed at damages from {result.damages.min():.2f} to {result.damages.max():.2f}.",
        *notes,
        f"Put this {'in' if built_in else 'at the end of'} a [[members]] table, in place of its model.",
    ]
    typer.echo("\n".join([*(f"# {comment}" for comment in comments), config]))


def _built_in(model: str | None, slenderness: float | None, terms: int | None) -> "Curve | None":
    from shm_agent.fatigue.catalogue import curve
    from shm_agent.members.spec import PANEL

    if (model == PANEL) != (slenderness is not None):
        raise ShmError(f"--model {PANEL} and --slenderness go together; give both, or neither")
    if model is None:
        return None
    if terms is not None:
        raise ShmError("--terms shapes a curve of your own; leave out either it or --model")
    try:
        return curve(model, slenderness=slenderness)
    except ValueError as error:
        raise ShmError(f"--model: {error}") from error
