"""Run a command in this process."""

import json
from pathlib import Path

from typer.testing import CliRunner

from shm_agent.cli.app import app

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"


def command(*arguments):
    """The result of `shm-agent ARGUMENTS`. A user's mistake is raised as a ShmError."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def document(*arguments):
    result = command(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)
