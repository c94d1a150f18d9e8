"""The manual against the code: it names every key and field, and each command that it shows exists."""

import ast
import re
from itertools import pairwise
from pathlib import Path

from typer.main import get_command

from shm_agent.cli.app import app
from shm_agent.common.explanation import ExplainedFinding, ExplainedShaking, ExplainedSpan, Explanation
from shm_agent.common.faults import FAULT_WORDS
from shm_agent.common.findings import RULES
from shm_agent.common.status import Status
from shm_agent.settings.sections import MemberSettings

ROOT = Path(__file__).parents[2]
MANUAL = "\n".join(page.read_text() for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])


def test_every_member_key_is_named():
    assert [key for key in MemberSettings.model_fields if not re.search(rf"[`\n.]{key}\b", MANUAL)] == []


def test_every_field_of_a_status_is_named():
    page = (ROOT / "docs/reference/outputs.md").read_text()
    assert [field for field in Status.__annotations__ if f"`{field}`" not in page] == []


def thresholds():
    """Each one's name, value and docstring."""
    body = ast.parse((ROOT / "shm_agent/common/thresholds.py").read_text()).body
    named = [(node, words) for node, words in pairwise(body) if isinstance(node, ast.Assign)]
    return [(node.targets[0].id, f"{node.value.value:g}", words.value.value) for node, words in named]


def table_under(heading):
    section = (ROOT / "docs/reference/rules.md").read_text().split(f"## {heading}")[1].split("\n## ")[0]
    return re.findall(r"^\| `(.+?)` \| (.+?) \| ?(.*?) \|$", section, re.MULTILINE)


def test_the_manual_prints_every_rule_and_every_threshold():
    assert table_under("What each finding") == [(name, *rule) for name, rule in RULES.items()]
    assert table_under("Thresholds") == thresholds()


def test_every_field_of_an_explanation_is_named():
    page = (ROOT / "docs/reference/verdict.md").read_text()
    parts = (Explanation, ExplainedShaking, ExplainedFinding, ExplainedSpan)
    assert [field for part in parts for field in part.__struct_fields__ if f"`{field}`" not in page] == []


def test_every_fault_is_named():
    page = (ROOT / "docs/reference/data-quality.md").read_text()
    assert [kind for kind in FAULT_WORDS if f"`{kind}`" not in page] == []


def test_every_command_that_is_shown_takes_its_flags():
    lines = re.findall(r"(?:^|`|sudo )shm-agent ([a-z][^`#\n]*)", MANUAL.replace("\\\n", ""), re.MULTILINE)
    assert len(lines) > 50
    for line in lines:
        command, words = get_command(app), line.split()
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        flags = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
        assert set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(words))) <= flags, line
