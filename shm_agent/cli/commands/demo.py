"""`shm-agent demo`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer


def demo(
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE.AT2", help="A PEER ground motion, in place of the synthetic one."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="Also write to the InfluxDB of this config."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="The report, with JSON beside it.")
    ] = Path("demo-report.html"),
) -> None:
    """Shake a simulated frame, count it with the real agent, and write the report."""
    from shm_agent.demo.run import run_demo

    # An exit, unlike the default, gives the terminal its cursor back and waits for the clearing up.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    run_demo(output, record, config)


def register(app: typer.Typer) -> None:
    app.command()(demo)
