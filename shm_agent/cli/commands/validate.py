"""`shm-agent validate`: recompute the papers' figures."""

import json
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(validate)


def validate(as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False) -> None:
    """Recompute the source papers' figures, and exit with 1 if any is missed."""
    from shm_agent.studies import validation
    from shm_agent.studies.checks import as_document, as_text

    papers = validation.validate()
    document = as_document(papers)
    typer.echo(json.dumps(document, indent=2, allow_nan=False) if as_json else as_text(papers))
    if not document["passed"]:
        raise typer.Exit(1)
