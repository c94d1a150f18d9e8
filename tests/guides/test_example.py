"""The worked example in "After an earthquake": its commands as printed, and its figures against a peer."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from shm_agent.settings import load_settings
from tests.signals import saxey_damage

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "guides/after-an-earthquake.md").read_text()
EXAMPLE = DOCS / "examples/outage"


def run(line, folder):
    program, *words = shlex.split(line)
    assert program == "shm-agent"
    done = subprocess.run(
        [sys.executable, "-m", "shm_agent", *words], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def as_in_the_table(member):
    return f"`{member['verdict']}`, {'≥ ' * member['lower_bound']}{member['damage']:.2f}"


def test_the_commands_give_what_the_page_says(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "outage", ignore=shutil.ignore_patterns("state"))
    boxes = re.findall(r"```sh\n(?:cd docs/examples/outage\n)?(.*?)```", PAGE, re.DOTALL)
    rows = re.findall(r"^\| `(L1-\w+)` \| (.*) \| (.*) \|$", PAGE, re.MULTILINE)
    for column, (box, name) in enumerate(zip(boxes, ("received.csv", "card.csv"), strict=True)):
        printed = "".join(run(line, folder) for line in box.splitlines())
        members = {
            member["id"]: member for member in json.loads(run("shm-agent status --json", folder))["members"]
        }
        assert {id: as_in_the_table(member) for id, member in members.items()} == {
            id: cells[column] for id, *cells in rows
        }
        readings = np.loadtxt(EXAMPLE / name, delimiter=",", skiprows=1, usecols=(1, 2))
        for values, spec in zip(readings.T, load_settings(EXAMPLE / "agent.toml").members, strict=True):
            assert members[spec.id]["damage"] == pytest.approx(
                spec.prior_damage + saxey_damage(values), rel=1e-3
            )

    known, new = re.search(rf"{len(readings):,} readings, (\S+) were known and (\S+) are new", PAGE).groups()
    assert re.search(rf"{new} samples are new.* {known} were known", printed)
    assert (folder / "report.html").exists()
    alone = json.loads(run(re.search(r"`(shm-agent assess .*?)`", PAGE)[1] + " --json", folder))["members"]
    assert {member["id"]: as_in_the_table(member) for member in alone} == {id: after for id, _, after in rows}


def test_the_manuals_explanation_is_that_of_the_example(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "outage", ignore=shutil.ignore_patterns("state"))
    page = (DOCS / "reference/verdict.md").read_text()
    run("shm-agent import received.csv", folder)
    run("shm-agent site earthquake --at 2026-01-01T00:00:10Z", folder)
    assert f"```text\n{run('shm-agent explain L1-north', folder)}```" in page
    found = json.loads(run("shm-agent explain L1-north --json", folder))
    finding, gap = map(json.loads, re.search(r"```json\n(.*?)```", page, re.DOTALL)[1].splitlines())
    (earthquake,), (unwatched,) = found["earthquakes"], found["unwatched"]
    (failed,) = [each for each in earthquake["findings"] if each["outcome"] == "failed"]
    assert {key: failed[key] for key in finding} == pytest.approx(finding)
    assert gap.items() <= unwatched.items()
