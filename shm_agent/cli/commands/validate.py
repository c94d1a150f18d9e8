"""`shm-agent validate`: recompute the papers' figures, and score other makers' failures."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from shm_agent.cli.options import Json, print_json


def register(app: typer.Typer) -> None:
    app.command()(validate)


def validate(
    as_json: Json = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw damage at failure, as png, svg or pdf.")
    ] = None,
) -> None:
    """Recompute the source papers' figures and score other makers' tests. Exits with 1 on a miss."""
    from shm_agent.monitor.settings import MonitorSettings
    from shm_agent.studies import validation
    from shm_agent.studies.checks import as_document, as_text, bullets
    from shm_agent.studies.failures import NOTES, failures_as_text, outside_failures

    defaults = MonitorSettings()
    replace_from = defaults.replace_at - defaults.min_reserve
    failures = outside_failures(replace_from)
    papers = validation.validate(failures)
    caught = sum(test.reached_replace for test in failures)
    document = as_document(papers)
    document["passed"] &= caught == len(failures)
    document |= {"outside_failures": [asdict(test) for test in failures], "outside_notes": NOTES}
    if plot:
        from shm_agent.studies.failure_plot import save_failure_plot

        save_failure_plot(failures, replace_from, plot)
        typer.echo(f"Wrote {plot}", err=True)
    if as_json:
        print_json(document)
    else:
        total = f'{caught} of {len(failures)} outside failures had reached "replace".'
        lines = [as_text(papers), "", *failures_as_text(failures, replace_from), *bullets(NOTES), "", total]
        typer.echo("\n".join(lines))
    if not document["passed"]:
        raise typer.Exit(1)
