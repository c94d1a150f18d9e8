"""The `shm-agent` command."""

import io
import pkgutil
import sys
from importlib import import_module

import typer

from shm_agent.cli import commands
from shm_agent.common.errors import ShmError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _root() -> None:
    """Fatigue monitoring for buckling-restrained braces and steel dampers."""


for _module in pkgutil.iter_modules(commands.__path__):
    import_module(f"{commands.__name__}.{_module.name}").register(app)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for an ASCII locale
    try:
        app(prog_name="shm-agent")
    except ShmError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
