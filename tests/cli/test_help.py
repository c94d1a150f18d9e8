"""`--help`, as a user sees it."""

import re

import typer
from typer.testing import CliRunner

from shm_agent.cli.app import app
from shm_agent.cli.help import TASKS


def help_of(*words):
    result = CliRunner().invoke(app, [*words, "--help"])
    assert result.exit_code == 0, result.output
    return result.output


def every_command(node, words=()):
    yield words
    for word, child in getattr(node, "commands", {}).items():
        yield from every_command(child, (*words, word))


def test_every_command_stands_under_a_task():
    panels = dict(re.findall(r"╭─ (.*?) ─+╮(.*?)╰", help_of(), re.DOTALL))
    assert list(panels) == ["Options", *TASKS], "add the new command to TASKS in cli/help.py"
    listed = {task: re.findall(r"^│ (\w+)", panels[task], re.MULTILINE) for task in TASKS}
    assert listed["After an earthquake"][0] == "status"
    assert {name for names in listed.values() for name in names} == set(typer.main.get_command(app).commands)


def test_no_flag_shows_a_type():
    pages = {words: help_of(*words) for words in every_command(typer.main.get_command(app))}
    assert [words for words, page in pages.items() if "<bool" in page] == []
    assert re.search(r"--json +Print JSON", pages["status",])
    assert re.search(r"--by +NAME", pages["member", "inspect"])
