"""The `shm-agent` command."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module

import typer

from shm_agent import __version__
from shm_agent.cli.help import CommandsByTask
from shm_agent.common.errors import ShmError

_COMMANDS = (
    *("demo", "init", "check", "run", "status", "report", "history", "assess", "replay", "layout"),
    *("backup", "fit", "thermal", "restrainer", "validate", "member", "site", "importing", "alert", "outbox"),
    "explain",
)

app = typer.Typer(
    cls=CommandsByTask, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"shm-agent {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Fatigue monitoring for buckling-restrained braces and steel dampers."""


for _name in _COMMANDS:
    import_module(f"shm_agent.cli.commands.{_name}").register(app)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for an ASCII locale
    # Nothing here uses threads in BLAS, and starting them costs time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing numba makes a great many lasting objects, and collections would walk them again and again.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="shm-agent")
    except ShmError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
