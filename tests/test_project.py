"""What holds the project together: import directions, docstring examples and the manual's links."""

import ast
import doctest
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

from tests.agents import brace, write_config

ROOT = Path(__file__).resolve().parents[1]
SOURCES = sorted((ROOT / "shm_agent").rglob("*.py"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]

BELOW_THE_SERVICE = {
    "common": set(),
    "fatigue": set(),
    "members": {"fatigue"},
    "record": set(),
    "monitor": {"fatigue", "members", "record"},
    "site": {"fatigue", "members", "record", "monitor"},
    "mqtt": set(),
    "ingest": {"mqtt"},
    "store": set(),
    "publish": {"mqtt", "store"},
    "studies": {"fatigue", "members", "ingest"},
    "settings": {"members", "monitor", "mqtt", "ingest", "publish"},
    "report": {"fatigue", "members", "monitor", "site", "store", "settings"},
}
MAY_IMPORT = BELOW_THE_SERVICE | {
    "agent": {*BELOW_THE_SERVICE},
    "commission": {*BELOW_THE_SERVICE, "agent"},
    "demo": {*BELOW_THE_SERVICE, "agent"},
    "cli": {*BELOW_THE_SERVICE, "agent", "commission", "demo"},
}


def test_imports_point_one_way():
    wrong = []
    for path in SOURCES:
        folder, *rest = path.relative_to(ROOT / "shm_agent").parts
        for node in ast.walk(ast.parse(path.read_text())) if rest else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("shm_agent."):
                allowed = MAY_IMPORT[folder] | {folder, "common"}
                wrong += [f"{path.name}: {node.module}"] * (node.module.split(".")[1] not in allowed)
    assert not wrong


def test_no_modules_import_one_another_in_a_circle():
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    imports = {
        name: {
            imported
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom)
            for imported in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
            if imported in names
        }
        for name, path in names.items()
    }
    assert len(list(TopologicalSorter(imports).static_order())) == len(names)


def test_docstring_examples_run():
    names = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for path in SOURCES
        if ">>> " in path.read_text()
    ]
    results = [doctest.testmod(import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("words", [["--help"], ["status"]])
def test_quick_commands_load_no_numba(tmp_path, words):
    write_config(tmp_path, [brace("a")])
    command = [sys.executable, "-X", "importtime", "-m", "shm_agent", *words]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "typer" in result.stderr
    assert "numba" not in result.stderr


def test_every_link_in_the_manual_leads_somewhere():
    broken = []
    for page in PAGES:
        for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            titles = (
                re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if heading and path.exists() else []
            )
            anchors = {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}
            broken += [f"{page.name}: {target}#{heading}"] * (
                not path.exists() or heading not in {"", *anchors}
            )
    assert not broken


def test_the_readme_lists_every_page_and_the_tutorial_first():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme] == []
    assert "tutorial.md)" in "".join(readme.splitlines()[:12])
